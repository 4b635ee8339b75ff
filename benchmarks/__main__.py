"""`make bench`: each figure beside its baseline. `docs/performance.md` has the current ones."""

import argparse
import io
import subprocess
import sys

from benchmarks import cost, decoding, faults, footprint, latency
from benchmarks.rig.processes import confine_lsl, scratch

_BENCHMARKS = {
    "latency": latency.main,
    "bed": cost.one_bed,
    "monitor": cost.bed_with_monitor,
    "boards": cost.many_boards,
    "headroom": cost.headroom,
    "clients": cost.many_clients,
    "decode": decoding.main,
    # A process of its own: it grows large, and the others' children would inherit that peak.
    "reading": lambda: subprocess.run([sys.executable, "-m", "benchmarks.reading"], check=True),
    "faults": faults.main,
    "footprint": footprint.main,
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(_BENCHMARKS)}")
names = parser.parse_args().names
if unknown := set(names) - _BENCHMARKS.keys():
    parser.error(f"no benchmark is named {', '.join(unknown)}")
if isinstance(sys.stdout, io.TextIOWrapper):
    sys.stdout.reconfigure(line_buffering=True)
with scratch() as folder:
    confine_lsl(folder)
    for name in names or _BENCHMARKS:
        _BENCHMARKS[name]()

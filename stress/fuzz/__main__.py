"""`python -m stress.fuzz`"""

import argparse
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from emi_daemon._internal.cli.exits import exit_code
from emi_daemon.errors import EmiError
from stress.fuzz.targets import TARGETS

_FOLDER = Path("build/fuzz")
_HANG_SECONDS = 10
_LINES_SHOWN = 25


def _fuzz(name: str, seconds: int) -> bool:
    """libFuzzer ends its process, so each target gets one of its own."""
    corpus, log = _FOLDER / name, _FOLDER / f"{name}.log"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(TARGETS[name].seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    options = {
        "max_total_time": seconds,
        "timeout": _HANG_SECONDS,
        "max_len": 2048,
        "artifact_prefix": f"{corpus}-",
    }
    command = [sys.executable, "-m", "stress.fuzz.worker", name, str(corpus)]
    with log.open("wb") as output:
        flags = [f"-{key}={value}" for key, value in options.items()]
        failed = subprocess.call(command + flags, stdout=output, stderr=output)
    text = log.read_text(errors="replace")
    if failed or not (done := re.search(r"#(\d+)\s+DONE\s+cov: (\d+)", text)):
        print(f"{name}: FAILED, see {log}", *text.splitlines()[-_LINES_SHOWN:], sep="\n  ")
        return False
    print(f"{name}: no finding in {done[1]} inputs, which reached {done[2]} branches", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m stress.fuzz", description="Fuzz each target in turn, with atheris."
    )
    parser.add_argument(
        "targets", nargs="*", metavar="TARGET", help=f"default: {', '.join(TARGETS)}"
    )
    parser.add_argument("--seconds", type=int, default=60, help="for each target; default: 60")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="run one saved input instead")
    args = parser.parse_args()
    if unknown := set(args.targets) - TARGETS.keys():
        parser.error(f"unknown target {min(unknown)!r}; choose from {', '.join(TARGETS)}")
    if args.seconds < 1:
        parser.error("--seconds must be 1 or more")
    names = args.targets or list(TARGETS)
    if args.replay:
        for name in names:
            TARGETS[name].check(args.replay.read_bytes())
            print(f"{name}: no finding")
        return 0
    if not find_spec("atheris"):
        raise EmiError("atheris is not installed; run 'make fuzz' or 'pip install atheris'")
    results = [_fuzz(name, args.seconds) for name in names]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(exit_code("fuzz", main))

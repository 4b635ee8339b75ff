"""`python -m stress.soak`"""

import argparse
import asyncio
import random
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from itertools import groupby
from pathlib import Path
from subprocess import CalledProcessError

import msgspec

from emi_daemon._internal.cli.exits import exit_code
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON
from stress import loop_disk
from stress.soak import usage
from stress.soak.audit import Problem, audit
from stress.soak.notes import Notes
from stress.soak.plan import DEVICES, DISK, SUBJECT, plan
from stress.soak.rig import LOG, RECORDINGS, Rig

_NOTES = "notes.msgpack"
_SETTLE_SECONDS = 10
_DISK_MB, _DISK_MB_A_MINUTE = 32, 6
_PROBLEMS_SHOWN = 10


async def _soak(folder: Path, seed: int, seconds: float, devices: list[str]) -> Notes:
    if lack := loop_disk.why_unavailable():
        print(f"Leaving out the disk faults (full, frozen, read-only): mounting a disk {lack}.")
    megabytes = None if lack else round(_DISK_MB + _DISK_MB_A_MINUTE * seconds / 60)
    rig, absent = Rig(folder, seed, megabytes, devices), DEVICES.keys() - devices

    async def watch(readings: list[usage.Usage], count: int) -> None:
        for _ in range(count):
            await asyncio.sleep(1)
            if reading := rig.daemon.usage():
                readings.append(reading)

    async with rig.running():
        await watch(rig.notes.calm_usage, usage.CALM_READINGS)
        rig.notes.start = time.time()
        async with asyncio.TaskGroup() as tasks:
            faults = [f for f in plan(seed, seconds, with_disk=not lack) if f.target not in absent]
            strikes = [tasks.create_task(rig.strike(fault)) for fault in faults]
            while not all(strike.done() for strike in strikes):
                await watch(rig.notes.usage, 1)
        await watch(rig.notes.usage, _SETTLE_SECONDS)
    return rig.notes


def _report(folder: Path) -> list[str]:
    """Print the figures of a soak that ran to its end, and return its problems."""
    notes = msgspec.msgpack.decode((folder / _NOTES).read_bytes(), type=Notes)
    log = (folder / LOG).read_text()
    if event := re.search(r"^(.{19}) warning (clock_step|suspend) ", log, re.MULTILINE):
        return [f"the PC's clock was set, or the PC slept, at {event[1]}; run the soak again"]
    result = audit(notes, folder / RECORDINGS, log)
    kinds = Counter(fault.kind for fault in notes.faults)
    print(
        f"{kinds.total()} faults struck:", ", ".join(f"{n} {k}" for k, n in sorted(kinds.items()))
    )
    # A table for each monitor, and one for the devices that have a single signal.
    for monitor, group in groupby(result.figures, lambda signal: signal.rpartition(".")[0]):
        columns = {signal.rpartition(".")[2][:9]: result.figures[signal] for signal in group}
        print(f"{monitor:26}", *(f"{heading:>9}" for heading in columns))
        for name in next(iter(columns.values())):
            print(f"{name:26}", *(f"{figures[name]:9}" for figures in columns.values()))
    summary, leaks = usage.judge(notes.calm_usage, notes.usage)
    print(summary)

    lines = []
    for check, problems in result.problems.items():
        lines += [_explain(notes, problem) for problem in problems[:_PROBLEMS_SHOWN]]
        if len(problems) > _PROBLEMS_SHOWN:
            lines.append(f"{check}: {len(problems) - _PROBLEMS_SHOWN} more")
    return lines + leaks


def _explain(notes: Notes, problem: Problem) -> str:
    source, when, text = problem
    near = ", ".join(
        f"{fault.kind} {fault.start - notes.start:.2f}-{fault.end - notes.start:.2f}"
        for fault in notes.faults_of(source, DAEMON, DISK, SUBJECT)
        if fault.start - 2 < when < fault.end + 10
    )
    clock = time.strftime("%H:%M:%S", time.localtime(when))
    return f"{source} at {when - notes.start:.2f} s ({clock}): {text} [{near}]"


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m stress.soak",
        description="Trouble the real daemon with random faults, then audit its recordings.",
    )
    parser.add_argument("--minutes", type=float, default=20, help="default: 20")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="default: random")
    parser.add_argument(
        "--devices", nargs="+", choices=DEVICES, default=list(DEVICES), help="default: all"
    )
    parser.add_argument("--keep", action="store_true", help="keep the files even after a pass")
    parser.add_argument("--audit", type=Path, metavar="FOLDER", help="only audit kept files again")
    args = parser.parse_args()
    if not 0 < args.minutes < float("inf"):
        parser.error("--minutes must be above 0")

    folder, problems = args.audit or Path(tempfile.mkdtemp(prefix="emi-soak-")), []
    if not args.audit:
        print(f"Soaking for {args.minutes:g} min with --seed {args.seed}, in {folder}", flush=True)
        try:
            notes = asyncio.run(_soak(folder, args.seed, 60 * args.minutes, args.devices))
            (folder / _NOTES).write_bytes(msgspec.msgpack.encode(notes))
        except* (OSError, EmiError, CalledProcessError) as errors:
            problems.append(f"the soak was cut short: {errors.exceptions[0]!r}")
    problems = problems or _report(folder)
    print(*problems, "FAILED" if problems else "PASSED", sep="\n")
    if not (problems or args.keep or args.audit):
        shutil.rmtree(folder)
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(exit_code("soak", main))

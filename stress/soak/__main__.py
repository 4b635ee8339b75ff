"""`python -m stress.soak`"""

import argparse
import asyncio
import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

from emi_daemon._internal import recording
from emi_daemon._internal.cli.exits import exit_code
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Event, Gap, Samples
from stress.soak import usage
from stress.soak.audit import Audit
from stress.soak.plan import HARMLESS, Fault, plan
from stress.soak.rig import Rig

_SETTLE_SECONDS = 8
_COLUMNS = ("sent", "recorded", "in counted gaps", "in open gaps", "before the start", "gaps")
_PROBLEMS_SHOWN = 10


class Soak:
    def __init__(self, folder: Path, seed: int, seconds: float) -> None:
        self.problems: list[str] = []
        self.ran_to_its_end = False
        self._rig, self._plan, self._seconds = Rig(folder, seed), plan(seed, seconds), seconds
        self._readings: list[usage.Usage] = []
        self._streaming = self._start = self._end = 0.0

    async def run(self) -> None:
        async with self._rig.running() as daemon:
            self._streaming = time.time()
            try:
                await self._watch(daemon.pid, usage.CALM_READINGS)
                self._start = time.time()
                async with asyncio.TaskGroup() as tasks:
                    for fault in self._plan:
                        tasks.create_task(self._rig.strike(fault))
                    await self._watch(daemon.pid, round(self._seconds) + _SETTLE_SECONDS)
                self.ran_to_its_end = True
            except* (OSError, EmiError) as errors:
                self.problems.append(f"the daemon failed: {errors.exceptions[0]}")
            self._end = time.time()
        if daemon.returncode:
            self.problems.append(f"the daemon ended with status {daemon.returncode}")
        log = self._rig.log.read_text().splitlines()
        self.problems += [f"in the log: {line}" for line in log if " error " in line[:26]]

    async def _watch(self, pid: int, seconds: int) -> None:
        for _ in range(seconds):
            await asyncio.sleep(1)
            self._readings.append(usage.Usage.of(pid))

    def report(self) -> None:
        print(f"{len(self._rig.struck)} faults struck.")
        print("device", *(f"{name:>9}" for name in _COLUMNS), "worst time error", sep="  ")
        for name, audit in self._audits().items():
            cells = (f"{audit.totals[column]:>{max(9, len(column))}}" for column in _COLUMNS)
            print(f"{name:6}", *cells, f"{audit.worst_time_error:14.3f} s", sep="  ")
            self.problems += [self._explain(name, *p) for p in audit.problems[:_PROBLEMS_SHOWN]]
            if len(audit.problems) > _PROBLEMS_SHOWN:
                self.problems.append(f"{name}: {len(audit.problems) - _PROBLEMS_SHOWN} more")
        summary, problems = usage.judge(self._readings)
        print(summary)
        self.problems += problems

    def _audits(self) -> dict[str, Audit]:
        audits = {
            name: Audit(ledger.sent, [f[:2] for f in self._faults(name) if f.kind not in HARMLESS])
            for name, ledger in self._rig.ledgers.items()
        }
        for path in recording.find_recordings([self._rig.recordings]):
            for message in recording.read(
                path,
                types=[Samples, Gap, Event],
                devices=audits,
                on_damage=lambda damage: self.problems.append(f"{damage.path} is damaged"),
            ):
                audits[message.device].take(message)
        for audit in audits.values():
            audit.finish(self._streaming, self._end)
        return audits

    def _faults(self, *targets: str) -> list[Fault]:
        return sorted(fault for fault in self._rig.struck if fault.target in targets)

    def _explain(self, device: str, when: float, problem: str) -> str:
        near = ", ".join(
            f"{fault.kind} {fault.start - self._start:.2f}-{fault.end - self._start:.2f}"
            for fault in self._faults(device, DAEMON)
            if fault.start - 2 < when < fault.end + 10
        )
        clock = time.strftime("%H:%M:%S", time.localtime(when))
        return f"{device} at {when - self._start:.2f} s ({clock}): {problem} [{near}]"


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m stress.soak",
        description="Trouble the real daemon with random faults, then audit its recordings.",
    )
    parser.add_argument("--minutes", type=float, default=20, help="default: 20")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6), help="default: random")
    parser.add_argument("--keep", action="store_true", help="keep the files even after a pass")
    args = parser.parse_args()
    if not 0 < args.minutes < float("inf"):
        parser.error("--minutes must be above 0")

    folder = Path(tempfile.mkdtemp(prefix="emi-soak-"))
    print(f"Soaking for {args.minutes:g} min with --seed {args.seed}, in {folder}", flush=True)
    soak = Soak(folder, args.seed, 60 * args.minutes)
    asyncio.run(soak.run())
    if soak.ran_to_its_end:
        soak.report()
    print(*soak.problems, "FAILED" if soak.problems else "PASSED", sep="\n")
    if not (soak.problems or args.keep):
        shutil.rmtree(folder)
    return 1 if soak.problems else 0


if __name__ == "__main__":
    sys.exit(exit_code("soak", main))

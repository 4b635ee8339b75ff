"""Holds the recordings on the disk against the soak's own notes."""

import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from emi_daemon.messages import DAEMON
from stress.soak.audit.gaps import Break, check_gaps, find_breaks
from stress.soak.audit.losses import Losses
from stress.soak.audit.recorded import Problem, Recorded, RecordedSignal
from stress.soak.audit.subjects import check_subjects
from stress.soak.audit.times import check_times, tolerance
from stress.soak.notes import Notes
from stress.soak.plan import DISK

__all__ = ["Audit", "Problem", "audit"]

_START_SECONDS = 10.0
_LOG_SECONDS = 2.0  # the log has whole seconds, and a sink's state is read a little later


class Audit(NamedTuple):
    problems: dict[str, list[Problem]]
    """For each check."""
    figures: dict[str, dict[str, int]]
    """For each signal."""


def audit(notes: Notes, folder: Path, log: str) -> Audit:
    recorded = Recorded(folder, notes.sent)
    signals = recorded.signals.values()
    breaks = {signal.name: find_breaks(signal) for signal in signals}
    losses = Losses(recorded, breaks, notes)
    problems = {
        "files": recorded.problems,
        "gaps": [p for signal in signals for p in check_gaps(signal, breaks[signal.name])],
        "times": [p for signal in signals for p in check_times(signal, notes)],
        "subjects": list(check_subjects(recorded, notes)),  # after the times, whose slack it uses
        "breaks": list(losses.check_breaks()),
        "markers": list(losses.check_markers()),
        "exits": list(losses.check_exits()),
        "daemon": list(_check_daemon(notes, log)),
    }
    return Audit(problems, {d.name: _figures(d, breaks[d.name]) for d in signals})


def _check_daemon(notes: Notes, log: str) -> Iterator[Problem]:
    for process in notes.processes:
        if (seconds := process.answered - process.started) > _START_SECONDS:
            yield Problem(DAEMON, process.started, f"the daemon took {seconds:.1f} s to start")
    disk_faults = notes.faults_of(DISK)
    for stamp, error, trace in re.findall(r"^(.{19}) error +(.*)(\nTraceback)?", log, re.MULTILINE):
        when = time.mktime(time.strptime(stamp, "%Y-%m-%d %H:%M:%S"))
        is_expected = any(f.start - _LOG_SECONDS < when < f.end + _LOG_SECONDS for f in disk_faults)
        # What piled up during a long SIGSTOP can overflow the soak's small buffer.
        is_overflow = "the buffer is full" in error and any(
            f.kind == "sigstop" and abs(when - f.end) < _LOG_SECONDS for f in notes.faults
        )
        if trace or not (is_expected or is_overflow):
            yield Problem(DAEMON, when, f"in the log: {error}")


def _figures(signal: RecordedSignal, breaks: Sequence[Break]) -> dict[str, int]:
    blocks, counted = signal.blocks, sum(each.counted for each in breaks)
    before = 0 if breaks[0].before else breaks[0].lost - breaks[0].counted
    errors = [abs(block.error) for block in blocks if not block.announced]
    return {
        "sent": signal.rows_sent,
        "recorded": sum(block.rows for block in blocks),
        "  under no subject": sum(b.rows for b in blocks if b.owner.subject is None),
        "  unconfirmed": sum(b.rows for b in blocks if b.owner.subject and b.owner.unconfirmed),
        "  known to be off in time": sum(block.rows for block in blocks if block.announced),
        "in counted gaps": counted,
        "in open gaps": sum(each.lost for each in breaks) - counted - before,
        "before the start": before,
        "gaps": len(signal.gaps),
        "worst other time, ms": round(1000 * max(errors, default=0)),
        "tolerance, ms": round(1000 * tolerance(signal)),
    }

"""Steps of the wall clock in a session, and how far they move the times before them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal import recording
from emi_daemon._internal.recording import RecordingInfo
from emi_daemon._internal.sessions.catalogue import Part
from emi_daemon._internal.sessions.grouping import HEAD_MESSAGES, is_first_status
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.timing.host_clock import CLOCK_AHEAD, CLOCK_STEP
from emi_daemon.messages import DAEMON, Event, Samples

_BACKLOG_US = 60_000_000  # samples that were measured this long before a step can come after it
_AHEAD_US = 2_000_000  # samples can be timed ahead of the clock by as much


@dataclass(frozen=True)
class _TimeJump:
    """The recorded times before `at_us` lack `size_us`."""

    at_us: int
    size_us: int


@dataclass(frozen=True)
class _ForwardStep:
    t_us: int
    host: _TimeJump
    signals: dict[str, _TimeJump]


class ClockSteps:
    """Parts that one daemon process recorded, and their way to its last setting of the clock.

    Where the clock was never set, the parts of several processes make one.
    """

    def __init__(self, parts: Sequence[Part], events: Iterable[Event]) -> None:
        self.parts = tuple(parts)
        self.files = _files_of(parts)
        self._ahead_us = 0
        self._steps: list[_ForwardStep] = []
        for event in events:
            size_us = whole_number(event, "step_us") - self._ahead_us
            self._ahead_us = whole_number(event, "ahead_us")
            if size_us > 0 and not self._ahead_us:
                self._steps.append(self._forward_step(event, size_us))

    def shift_us(self, t_us: int, signal: str | None = None) -> int:
        """Return what to add to a time of the host, or to one that came from a signal's sample."""
        jumps = (step.signals.get(signal or "", step.host) for step in self._steps)
        return sum(jump.size_us for jump in jumps if t_us < jump.at_us) - self._ahead_us

    def shifts_us(self, t_us: NDArray[np.int64], signal: str) -> NDArray[np.int64]:
        """Do as `shift_us` for many times."""
        shifts = np.full(len(t_us), -self._ahead_us, np.int64)
        for step in self._steps:
            jump = step.signals.get(signal, step.host)
            shifts[t_us < jump.at_us] += jump.size_us
        return shifts

    def recorded_range(self, start_us: int | None, end_us: int | None) -> TimeRange:
        """Return the recorded times that can move into a range."""
        return TimeRange(
            None if start_us is None else self._recorded_us(start_us, -_BACKLOG_US),
            None if end_us is None else self._recorded_us(end_us, _BACKLOG_US),
        )

    def files_in(self, recorded: TimeRange) -> list[Path]:
        return [info.path for info in self.files if recorded.overlaps(info.start_us, info.end_us)]

    def _recorded_us(self, t_us: int, doubt_us: int) -> int:
        t_us += self._ahead_us
        for step in reversed(self._steps):
            if t_us + doubt_us < step.t_us:
                sizes = [jump.size_us for jump in (step.host, *step.signals.values())]
                t_us -= max(sizes) if doubt_us < 0 else min(sizes)
        return t_us

    def _forward_step(self, event: Event, size_us: int) -> _ForwardStep:
        """Find where each signal jumps. Samples come late, so only the recorded order tells."""
        around = TimeRange(event.t_us - size_us - _BACKLOG_US, event.t_us + _BACKLOG_US)
        before: dict[str, Samples] = {}
        after: dict[str, Samples] = {}
        has_stepped = False
        for path in self.files_in(around):
            for message in recording.read(path, types=[Samples, Event], **vars(around)):
                if not isinstance(message, Samples):
                    has_stepped |= message == event
                elif len(message.data) and has_stepped:
                    after.setdefault(recording.signal_name(message), message)
                elif len(message.data):
                    before[recording.signal_name(message)] = message
        # A released daemon did not tell a new session that it was ahead, and so jumped less.
        if before:
            pause_us = event.t_us - min(map(recording.last_row_us, before.values()))
            size_us = max(0, pause_us) if pause_us < size_us - _AHEAD_US else size_us
        host = _TimeJump(event.t_us - size_us // 2, size_us)
        signals = {name: _jump(host, before.get(name), after.get(name)) for name in before | after}
        return _ForwardStep(event.t_us, host, signals)


def _jump(host: _TimeJump, before: Samples | None, after: Samples | None) -> _TimeJump:
    """Return the jump between two packets. It is smaller for a signal that was timed ahead."""
    at_us, size_us = host.at_us, host.size_us
    if before:
        last_us, period_us = recording.last_row_us(before), round(1e6 / before.rate)
        at_us = max(at_us, last_us + period_us + 2)  # past the gap that may follow it
        if after and after.t_us - size_us <= last_us:
            size_us = max(0, after.t_us - last_us - period_us)
    return _TimeJump(min(at_us, after.t_us) if after else at_us, size_us)


def split_by_clock(parts: Sequence[Part]) -> list[ClockSteps]:
    """Group a session's parts, so that the recorded times of each group follow one clock."""
    events = {info.path: _clock_events(info.path) for info in _files_of(parts)}
    was_set = any(events.values())
    groups: list[list[Part]] = []
    for part in parts:
        is_next_file = not groups or part.info.path != groups[-1][-1].info.path
        is_restart = was_set and is_next_file and started_us(part) is not None
        if not groups or part.follows_clock_set_back or is_restart:
            groups.append([])
        groups[-1].append(part)
    return [
        ClockSteps(group, [event for info in _files_of(group) for event in events[info.path]])
        for group in groups
    ]


def started_us(part: Part) -> int | None:
    """Return when the daemon started, if this is the first file that it wrote."""
    head = islice(recording.read(part.info.path), HEAD_MESSAGES)
    return next((message.t_us for message in head if is_first_status(message)), None)


def whole_number(event: Event, key: str) -> int:
    """Return a detail of an event, or 0 if it is no count or span that a recording can hold."""
    value = event.details.get(key)
    return value if isinstance(value, int) and abs(value) < 2**53 else 0


def _files_of(parts: Iterable[Part]) -> list[RecordingInfo]:
    return list({part.info.path: part.info for part in parts}.values())


def _clock_events(path: Path) -> list[Event]:
    events = recording.read(path, types=[Event], devices=[DAEMON])
    return [e for e in events if isinstance(e, Event) and e.name in (CLOCK_STEP, CLOCK_AHEAD)]

"""The monitor's relative time, which wraps after six days and begins anew when it starts."""

import math
from collections import deque

from protocols.intellivue._codes import TICKS_PER_SECOND, ObjectClass
from protocols.intellivue._packets import PollResult

MAX_STEP_SECONDS = 3600
"""A time stamp that is further ahead than this belongs to another clock."""

_MAX_AGE_SECONDS = 600  # averaged numerics have the time of their measurement
_RESTART_SECONDS = 3
_MAX_WAVE_DELAY_SECONDS = 3.0
_OBSERVATIONS_KEPT = 64
_SAME_ARRIVAL_SECONDS = 0.1
_MAX_OFF_PACE_SECONDS = 0.15


def ticks_between(earlier: int, later: int) -> int:
    return (later - earlier + 2**31) % 2**32 - 2**31


def came_together(earlier: float, later: float) -> bool:
    """Return whether two messages with these host times may be of one read."""
    return later - earlier < _SAME_ARRIVAL_SECONDS


class ClockOffset:
    """The host's time less the monitor's, going by the least delayed of the recent messages."""

    def __init__(self) -> None:
        self._observed: deque[tuple[float, float]] = deque(maxlen=_OBSERVATIONS_KEPT)
        self._last_periodic: dict[ObjectClass, tuple[float, float]] = {}
        self.seconds = math.inf
        self.is_known = False
        """Whether two results of a periodic poll came at the monitor's pace. A backlog does not
        show its own age, and the answer to a request repeats values that are up to a second old."""

    def observe(self, result: PollResult, seconds: float) -> None:
        """Learn that the monitor's clock had reached `seconds` when it sent `result`."""
        if (sent_by := result.sent_by) is None:
            return
        if result.sequence_number and not self.is_known:
            monitor, host = self._last_periodic.get(result.object_class, (seconds, sent_by))
            step = seconds - monitor
            self.is_known = abs(sent_by - host - step) < _MAX_OFF_PACE_SECONDS < step
            self._last_periodic[result.object_class] = seconds, sent_by
        # A backlog takes one place, so that it does not push out the messages that were on time.
        if self._observed and came_together(self._observed[-1][1], sent_by):
            monitor, host = self._observed[-1]
            if sent_by - seconds < host - monitor:
                self._observed[-1] = seconds, sent_by
        else:
            self._observed.append((seconds, sent_by))
        self.seconds = min(host - monitor for monitor, host in self._observed)


class MonitorClock:
    """Turns time stamps into seconds that neither wrap nor restart, and those into host time."""

    def __init__(self) -> None:
        self._stamp: int | None = None  # the furthest
        self._ticks = 0
        self.forget_host_time()

    @property
    def furthest_seconds(self) -> float:
        return self._ticks / TICKS_PER_SECOND

    @property
    def knows_host_time(self) -> bool:
        return self._of_present.is_known

    def seconds(self, stamp: int) -> float:
        step = 0 if self._stamp is None else ticks_between(self._stamp, stamp)
        if not -_MAX_AGE_SECONDS <= step / TICKS_PER_SECOND <= MAX_STEP_SECONDS:
            self.forget_host_time()
            step = _RESTART_SECONDS * TICKS_PER_SECOND
        if step < 0:
            return (self._ticks + step) / TICKS_PER_SECOND
        self._stamp, self._ticks = stamp, self._ticks + step
        return self.furthest_seconds

    def begin_association(self, stamp: int, sent_by: float | None) -> None:
        """Take the time of a new association, at which a step back can only be a restart."""
        self.forget_host_time()
        if self._stamp is not None:
            step = stamp - self._stamp
            self._ticks += step if step >= 0 else _RESTART_SECONDS * TICKS_PER_SECOND
        self._stamp = stamp
        if sent_by is not None:
            self._offset_at_association = sent_by - self.furthest_seconds

    def observe(self, result: PollResult, seconds: float) -> None:
        """Learn from the arrival of a result with this time."""
        is_wave = result.object_class is ObjectClass.WAVE
        (self._of_waves if is_wave else self._of_present).observe(result, seconds)

    def measured_by(self, seconds: float, sent_by: float | None) -> float | None:
        """Return the latest host time at which a sample with this time can have been measured.

        Waves leave the monitor over a second late, which only the other messages' times show.
        """
        if sent_by is None:
            return None
        offset = self._of_present.seconds
        if self._of_waves.is_known:  # the others may have stopped long ago, or have another clock
            offset = max(offset, self._of_waves.seconds - _MAX_WAVE_DELAY_SECONDS)
        elif not self.knows_host_time:  # all came in a backlog, but the association began before
            offset = min(offset, self._offset_at_association)
        return min(sent_by, seconds + offset)

    def forget_host_time(self) -> None:
        self._of_present, self._of_waves = ClockOffset(), ClockOffset()
        self._offset_at_association = math.inf

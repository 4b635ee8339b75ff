"""Times for readings that belong to no sample, from the device's own clock."""

import math
from collections.abc import Sequence

from protocols import DeviceTime, Reading, Values

_MAX_STEP_BACK_SECONDS = 30.0  # records of different kinds overtake each other; more is a new clock
_MAX_BACKLOG_SECONDS = 300.0
_MIN_STEP_SECONDS = 2e-6
_MIN_BACKLOG_SECONDS = 1.5  # more than a clock with whole seconds can be off


class DeviceClock:
    """Maps `DeviceTime` to the host's seconds.

    A log begins at 0. Live, the newest values of a read are from now and the others that much
    older, so the device's clock may be wrong, drift or be set. But the newest part of a backlog
    can be missing, so that is dated from the last values before it.
    """

    def __init__(self) -> None:
        self.log_seconds: float | None = None
        self._origin = self._furthest = 0.0
        self._read: Sequence[Reading] = ()
        self._values_times: dict[int, float] = {}
        self._is_backlog = self._goes_on = False
        self._was_silent = False  # since the last values
        self._read_at = self._values_read_at = self._furthest_dated = -math.inf
        self._dated: tuple[float, float] | None = None  # a read's time, and that of its readings
        self._latest: tuple[float, float] | None = None  # the device's and the host's, of values

    def set(self, time: DeviceTime, read: Sequence[Reading], now: float | None) -> None:
        """Take `time`, which is one of the readings that came together in `read`."""
        if now is None:
            self._set_in_log(time.seconds)
            return
        if read is not self._read:
            self._read, self._values_times = read, _times_of_values(read)
            self._note_read(read, now)
        has_values = id(time) in self._values_times
        age = max(self._values_times.values()) - time.seconds if has_values else 0.0
        seconds = now - min(age, _MAX_BACKLOG_SECONDS)
        if (due := self._due(time, now)) < seconds - _MIN_BACKLOG_SECONDS:
            # Waveforms are older than the events before them, whose order must stay.
            seconds = due if has_values else max(due, self._furthest_dated)
        if has_values:
            if self._latest:
                step = 0 if time.seconds == self._latest[0] else _MIN_STEP_SECONDS
                seconds = max(seconds, self._latest[1] + step)
            self._latest, self._goes_on = (time.seconds, seconds), True
            self._values_read_at = now
        self._dated, self._furthest_dated = (now, seconds), max(seconds, self._furthest_dated)

    def interrupt(self) -> None:
        """Note that the device's data has ended. Its clock may then stand still, or restart."""
        self._goes_on = False

    def _note_read(self, read: Sequence[Reading], now: float) -> None:
        """Decide whether a read is a backlog, or a piece of one."""
        times = [reading.seconds for reading in read if isinstance(reading, DeviceTime)]
        is_long = max(times) - min(times) > _MIN_BACKLOG_SECONDS
        self._was_silent |= now - self._read_at > _MIN_BACKLOG_SECONDS
        self._read_at = now
        if not (self._latest and self._values_times):
            self._is_backlog |= is_long or self._was_silent
            return
        waited = now - self._values_read_at
        step = max(self._values_times.values()) - self._latest[0]
        # Some devices send several seconds in every read. If all those counted as backlogs, one
        # step of the device's clock would leave their times early for good.
        keeps_pace = abs(waited - step) < min(_MIN_BACKLOG_SECONDS, waited / 2)
        is_piece = step > 0 if self._was_silent else step > waited
        self._is_backlog, self._was_silent = (is_long or is_piece) and not keeps_pace, False

    def _due(self, time: DeviceTime, now: float) -> float:
        """Return the time that the last values give a reading of a backlog, or else `now`."""
        if not (self._is_backlog and self._goes_on and self._latest):
            return now
        step = time.seconds - self._latest[0]
        return self._latest[1] + max(0.0, step) if step > -_MAX_STEP_BACK_SECONDS else now

    def host_seconds(self, now: float | None) -> float | None:
        """Return the time of the current reading. None in a log without a device's clock."""
        if now is None:
            return self.log_seconds
        return self._dated[1] if self._dated and self._dated[0] == now else now

    def _set_in_log(self, seconds: float) -> None:
        if self.log_seconds is None:
            self._origin = seconds
        elif seconds - self._origin < self._furthest - _MAX_STEP_BACK_SECONDS:
            self._origin = seconds - self._furthest - 1
        self.log_seconds = max(0.0, seconds - self._origin)
        self._furthest = max(self._furthest, self.log_seconds)


def _times_of_values(read: Sequence[Reading]) -> dict[int, float]:
    """Return the seconds of each `DeviceTime` that dates values, by the object's id."""
    found: dict[int, float] = {}
    time: DeviceTime | None = None
    for reading in read:
        if isinstance(reading, DeviceTime):
            time = reading
        elif time and isinstance(reading, Values):
            found[id(time)] = time.seconds
    return found

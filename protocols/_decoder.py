"""Bytes to readings. Live acquisition, log decoding and replay all go through a `Decoder`."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, Generic, TypeVar

import numpy as np
from msgspec.structs import asdict
from numpy.typing import NDArray

from protocols._descriptions import ValueDescription
from protocols._invalid import split_by_validity, without_invalid_channels
from protocols._readings import INVALID, Alarm, Event, Gap, Reading, RunEnd, Samples, Signal
from protocols._settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)

# A sensor may be off for hours before it is first put on. That is no loss of this run.
_MAX_LEADING_INVALID_SECONDS = 60


class Decoder(ABC, Generic[SettingsT]):
    """Reads what one device sends, from any point in the stream.

    Invariants: no bytes make it raise, its memory is bounded, and how the bytes are cut into
    calls never changes the readings.
    """

    may_join = False
    """Set by a caller that needs no packet boundaries. Joining `Samples` is then allowed."""

    value_descriptions: Mapping[str, ValueDescription] = {}
    """For the names in `Values`. Set them on the class, or add them with `describe_value`."""

    active_alarms: tuple[Alarm, ...] = ()

    def __init__(self, settings: SettingsT) -> None:
        self.settings = settings
        self.counters: Counter[str] = Counter(frames=0, bad_frames=0, discarded_bytes=0)
        self.identity: dict[str, str | int] = {}
        self.warnings: dict[str, str] = {}
        """Sentences for the user, by subject. Set one while it holds, and remove it after."""
        self.next_index: int | None = None
        """The index that the unnamed signal's next sample should have. None between runs."""
        self._named_runs: dict[str, tuple[Signal, int]] = {}  # each one's signal and next index
        self._leading_invalid: Counter[str] = Counter()

    @abstractmethod
    def feed(self, data: bytes, now: float | None = None) -> list[Reading]:
        """Take bytes that arrived at `now`, in seconds on the host's clock. A log has no time."""

    def flush(self) -> list[Reading]:
        """The input ended: give up anything that waited for later bytes."""
        return []

    def emit_samples(
        self,
        signal: Signal,
        data: NDArray[np.integer[Any]],
        measured_by: float | None,
        missing: int = 0,
        invalid: NDArray[np.bool_] | None = None,
    ) -> list[Reading]:
        """Return the readings for `data`, which follows `missing` lost samples.

        `invalid` marks rows, or single values, that the device does not vouch for. Such rows
        become gaps. A named signal begins a new run when its rate, scale or channels change.
        """
        if invalid is None or not invalid.any():
            return self._emit_valid(signal, data, measured_by, missing)
        signal, data, invalid_rows = without_invalid_channels(signal, data, invalid)
        readings: list[Reading] = []
        for start, end, is_invalid in split_by_validity(invalid_rows):
            if is_invalid:
                readings += self._emit_invalid(signal.name, end - start, missing)
            else:
                earlier = (len(data) - end) / signal.rate
                last_row_by = None if measured_by is None else measured_by - earlier
                readings += self._emit_valid(signal, data[start:end], last_row_by, missing)
            missing = 0
        return readings

    def end_run(self, reason: str, signal: str | None = None) -> list[Reading]:
        """Close the current run of one signal, or those of all signals."""
        names = [name for name in self.running_signals() if signal in (None, name)]
        for name in names:
            self._named_runs.pop(name, None)
        if "" in names:
            self.next_index = None
        if signal is None:
            self._leading_invalid.clear()
        else:
            del self._leading_invalid[signal]
        return [RunEnd(reason, signal)] if names else []

    def running_signals(self) -> list[str]:
        """Return the names of the signals that are in a run."""
        return [*self._named_runs] if self.next_index is None else ["", *self._named_runs]

    def describe_value(self, name: str, description: ValueDescription) -> None:
        """Add or replace a value's description, before the value is first given."""
        if self.value_descriptions.get(name) != description:
            self.value_descriptions = {**self.value_descriptions, name: description}

    def set_alarms(self, alarms: Iterable[Alarm]) -> list[Reading]:
        """Take all the alarms that the device shows now. Returns events for those that changed."""
        before, now = _by_identity(self.active_alarms), _by_identity(alarms)
        self.active_alarms = tuple(now.values())
        ended = [Event("alarm_ended", asdict(a)) for key, a in before.items() if key not in now]
        return [*ended, *(Event("alarm", asdict(a)) for key, a in now.items() if key not in before)]

    def _emit_valid(
        self, signal: Signal, data: NDArray[Any], measured_by: float | None, missing: int
    ) -> list[Reading]:
        name = signal.name
        readings: list[Reading] = []
        if name in self._named_runs and self._named_runs[name][0] != signal:
            readings, missing = self.end_run("changed", name), 0
        index = self._next_index_of(name) or 0
        if self._leading_invalid and (leading := self._leading_invalid.pop(name, 0)):
            index = min(leading, round(_MAX_LEADING_INVALID_SECONDS * signal.rate))
            readings.append(Gap(0, index, INVALID, name))
        if missing:
            readings.append(Gap(index, missing, signal=name))
        readings.append(Samples(signal, index + missing, data, measured_by))
        if name:
            self._named_runs[name] = signal, index + missing + len(data)
        else:
            self.next_index = index + missing + len(data)
        return readings

    def _emit_invalid(self, name: str, rows: int, missing: int) -> list[Reading]:
        index = self._next_index_of(name)
        if index is None:  # a run begins with its first valid sample
            self._leading_invalid[name] += missing + rows
            return []
        if name:
            self._named_runs[name] = self._named_runs[name][0], index + missing + rows
        else:
            self.next_index = index + missing + rows
        lost = [Gap(index, missing, signal=name)] if missing else []
        return [*lost, Gap(index + missing, rows, INVALID, name)]

    def _next_index_of(self, name: str) -> int | None:
        if not name:
            return self.next_index
        return self._named_runs[name][1] if name in self._named_runs else None


def _by_identity(alarms: Iterable[Alarm]) -> dict[tuple[str, str], Alarm]:
    return {(alarm.code or alarm.text, alarm.priority): alarm for alarm in alarms}

"""One CSV table of a session's values, heart rates and markers, on an even time grid."""

import pickle
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.common.topics import device_of, signal_name
from emi_daemon._internal.descriptions import description_of
from emi_daemon._internal.export.csv import publish_csv
from emi_daemon._internal.export.csv_text import BYTE_ORDER_MARK, lines, time_cell
from emi_daemon._internal.export.folder import Target
from emi_daemon._internal.recording import last_row_us
from emi_daemon._internal.sessions.columns import Series, ends_values, first_row_us, table_column
from emi_daemon._internal.sessions.derivation import Derivation, DerivationBySignal
from emi_daemon.messages import Beat, Marker, Message, Samples, Values
from protocols import ValueDescription

_HEART_RATE = "heart_rate"
_OF_BEATS = ValueDescription("Heart rate", "/min")
_LATEST_MESSAGE_US = 600_000_000  # a block of a slow signal comes long after its first row
_LONGEST_PAUSE_US = 86_400_000_000  # a clock that was set by years must not fill the disk
_ROWS_AT_ONCE = 3600

_Column = tuple[str, str]
"""A device or signal, and the name of its value."""


class _Readings:
    """One value's readings, from the last one that is in a finished row on."""

    def __init__(self) -> None:
        self._readings: list[tuple[int, float | None]] = []

    def add(self, t_us: int, value: float | None) -> None:
        self._readings.append((t_us, value))

    def take(self, last_us: int) -> Series:
        """Return them, and forget those that no later row can hold."""
        self._readings.sort(key=lambda reading: reading[0])
        times, values = zip(*self._readings, strict=True)
        series = Series(np.array(times, np.int64), np.array(values, float))
        del self._readings[: max(0, int(series.t_us.searchsorted(last_us, "right")) - 1)]
        return series


class IntervalTable:
    """Collects readings from messages in flat memory, since a decoded log has no session to read.

    The cells follow from `table_column`, like those of the session reader's `table`.
    """

    def __init__(self, target: Target, interval_s: float) -> None:
        self._target, self._range = target, target.options.time_range
        self._step_us = round(interval_s * 1e6)
        self._values: dict[_Column, _Readings] = {}
        self._heart_rates: dict[str, _Readings] = {}
        self._ends_us: dict[str, list[int]] = {}
        self._with_recorded_beats: set[str] = set()
        self._detectors = DerivationBySignal(lambda: Derivation(beats=True))
        self._markers: list[Marker] = []
        self._first_us, self._last_us = 2**63, -(2**63)
        self._next_row_us: int | None = None
        self._scratch = target.folder.scratch()
        self._blocks = 0
        self._filled: set[_Column] = set()

    def write(self, message: Message) -> None:
        if not message.retained:
            self._advance(message)
        signal = signal_name(message)
        if ends_values(message):
            self._ends_us.setdefault(signal, []).append(message.t_us)
        if isinstance(message, Values):
            for name, value in message.values.items():
                self._values.setdefault((signal, name), _Readings()).add(message.t_us, value)
        elif isinstance(message, Marker):
            self._markers += [message] * self._range.holds(message.t_us)
        elif isinstance(message, Beat):
            if signal not in self._with_recorded_beats:
                self._with_recorded_beats.add(signal)
                self._heart_rates.pop(signal, None)
            self._add_beat(message)
        elif signal not in self._with_recorded_beats:
            self._add_detected(self._detectors.messages(message))

    def finish(self) -> None:
        self._add_detected(self._detectors.last_beats())
        if self._first_us <= self._last_us and self._range.overlaps(self._first_us, self._last_us):
            self._make_rows(self._last_us + 1, is_last=True)
        if not self._blocks:
            return
        columns = {column: each for column, each in self._columns() if self._is_shown(column, each)}
        titles = [
            f"{source}.{name}" + (f" ({each.unit})" if each.unit else "")
            for (source, name), each in columns.items()
        ]
        file, count = self._target.folder.draft(), 0
        file.write(BYTE_ORDER_MARK + lines([["time", "t_us", "time_s", *titles, "markers"]]))
        self._scratch.seek(0)
        for _ in range(self._blocks):
            times, cells, markers = pickle.load(self._scratch)
            if not count:
                start_us = times[0]
            table = [map(time_cell, times), times, (_number((t - start_us) / 1e6) for t in times)]
            table += [map(_number, cells.get(c, np.full(len(times), np.nan))) for c in columns]
            file.write(lines(zip(*table, markers, strict=True)))
            count += len(times)
        self._scratch.close()
        publish_csv(self._target, self._target.origin.stem(start_us, "table"), file, count)

    def _advance(self, message: Message) -> None:
        """Make the rows that nothing which is yet to come can change."""
        if self._first_us <= self._last_us < message.t_us - _LONGEST_PAUSE_US:
            self._make_rows(self._last_us + 1, is_last=True)
            self._first_us, self._next_row_us = message.t_us, None
        last_us = last_row_us(message) if isinstance(message, Samples) else message.t_us
        self._first_us, self._last_us = (
            min(self._first_us, message.t_us),
            max(self._last_us, last_us),
        )
        made_us = self._first_us if self._next_row_us is None else self._next_row_us
        if self._last_us - made_us > 2 * _LATEST_MESSAGE_US + self._step_us:
            self._make_rows(self._last_us - _LATEST_MESSAGE_US - self._step_us)

    def _make_rows(self, before_us: int, is_last: bool = False) -> None:
        step_us, end_us = self._step_us, self._range.end_us
        before_us = before_us if end_us is None else min(before_us, end_us)
        if self._next_row_us is None:
            self._next_row_us = first_row_us(self._range.start_us, self._first_us, step_us)
        rows = range(self._next_row_us, before_us, step_us)
        if is_last and not rows and not self._blocks and self._range.holds(self._last_us):
            rows = range(self._last_us, self._last_us + 1, step_us)  # shorter than one interval
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            grid_us = np.array(rows[start : start + _ROWS_AT_ONCE], np.int64)
            cells = {column: self._sample(column, grid_us) for column, _ in self._columns()}
            self._filled.update(c for c, values in cells.items() if not np.isnan(values).all())
            pickle.dump((grid_us.tolist(), cells, self._take_markers(grid_us)), self._scratch)
            self._blocks += 1
            self._next_row_us = int(grid_us[-1]) + step_us

    def _columns(self) -> Iterator[tuple[_Column, ValueDescription]]:
        for device, name in sorted(self._values, key=lambda column: column[0]):
            yield (device, name), description_of(name, self._target.descriptions.get(device, {}))
        for signal in sorted(self._heart_rates):
            if (signal, _HEART_RATE) not in self._values:
                yield (signal, _HEART_RATE), _OF_BEATS

    def _is_shown(self, column: _Column, description: ValueDescription) -> bool:
        display = description.display
        return display == "main" or (display != "hidden" and column in self._filled)

    def _sample(self, column: _Column, grid_us: NDArray[np.int64]) -> NDArray[np.float64]:
        source, name = column
        reported = self._values.get(column)
        of_beats = self._heart_rates.get(source) if name == _HEART_RATE else None
        return table_column(
            grid_us,
            name,
            self._target.descriptions.get(source, {}),
            reported=reported.take(grid_us[-1]) if reported else None,
            of_beats=of_beats.take(grid_us[-1]) if of_beats else None,
            ends_us=self._ends_us.get(device_of(source), ()),
        )

    def _take_markers(self, grid_us: NDArray[np.int64]) -> list[str]:
        """Return for each row the markers from its time until the next row's."""
        end_us, texts = grid_us[-1] + self._step_us, [list[str]() for _ in grid_us]
        for marker in sorted(self._markers, key=lambda each: each.t_us):
            if marker.t_us < end_us:
                texts[max(0, (marker.t_us - int(grid_us[0])) // self._step_us)].append(marker.text)
        self._markers = [marker for marker in self._markers if marker.t_us >= end_us]
        return [" | ".join(each) for each in texts]

    def _add_detected(self, messages: Iterable[Message]) -> None:
        for beat in messages:
            if isinstance(beat, Beat) and signal_name(beat) not in self._with_recorded_beats:
                self._add_beat(beat)

    def _add_beat(self, beat: Beat) -> None:
        self._heart_rates.setdefault(signal_name(beat), _Readings()).add(beat.t_us, beat.heart_rate)


def _number(value: float) -> float | int | None:
    if np.isnan(value):
        return None
    return int(value) if value.is_integer() else float(value)

"""How far one signal's samples move: after the start of each run, and around each slip.

Elsewhere the recorded times are as good as later ones could make them, so no packets are read.
Times here already follow the clock's steps.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal import recording
from emi_daemon._internal.common.topics import device_of
from emi_daemon._internal.recording import PacketTimes
from emi_daemon._internal.sessions.clock_steps import ClockSteps, whole_number
from emi_daemon._internal.timing.settling import Ahead, Settling
from emi_daemon._internal.timing.signal_timeline import TIME_AHEAD, TIME_SLIP
from emi_daemon.messages import Event, Gap, Message, Status
from protocols import State

_SECOND_US = 1_000_000
_LONGEST_SETTLING_S = 720
_READ_SECONDS = (75, 150, 480, 780)  # each only if the one before was too short
_NEARBY_US = 900 * _SECOND_US  # nothing further away has a say in a time
_BEFORE_US, _AFTER_US = 2 * _SECOND_US, 5 * _SECOND_US
_MAX_DRIFT = 0.03
_ROUNDING_US = 2


class TimeReports:
    """The messages that tell where a run may begin or times are off. Each file is read once."""

    def __init__(self, clock: ClockSteps) -> None:
        self._clock = clock
        self._by_file: dict[Path, list[Message]] = {}

    def near(self, first_us: int, last_us: int) -> Iterator[Message]:
        recorded = self._clock.recorded_range(first_us - _NEARBY_US, last_us + _NEARBY_US)
        for path in self._clock.files_in(recorded):
            if path not in self._by_file:
                messages = recording.read(path, types=[Event, Gap, Status])
                self._by_file[path] = list(filter(_is_time_report, messages))
            yield from (each for each in self._by_file[path] if recorded.holds(each.t_us))


def _is_time_report(message: Message) -> bool:
    if isinstance(message, Status):
        return message.state == State.STREAMING and not message.retained
    if isinstance(message, Gap):
        return recording.ends_run(message)
    return isinstance(message, Event) and message.name in (TIME_AHEAD, TIME_SLIP)


class _Slip(NamedTuple):
    since_index: int
    told_index: int
    """The first row whose recorded time has the step."""
    step_us: int


class _Shifts(NamedTuple):
    """Columns with an entry for each packet, by time."""

    run: NDArray[np.int64]
    first_index: NDArray[np.int64]
    t_us: NDArray[np.int64]
    last_row_us: NDArray[np.int64]
    shift_us: NDArray[np.int64]


_NO_SHIFTS = _Shifts(*np.zeros((5, 0), np.int64))


class SignalTimes:
    """The shifts of one signal. They are worked out near the times that are asked for."""

    def __init__(self, signal: str, clock: ClockSteps, reports: TimeReports) -> None:
        self._signal, self._clock, self._reports = signal, clock, reports
        self._probes: dict[int, list[tuple[int, int]]] = {}
        self._settlings: dict[tuple[int, int], _Shifts] = {}
        self._shifts = _NO_SHIFTS
        self._loaded, self._moved = range(0), range(0)

    def may_move(self, first_us: int, last_us: int) -> bool:
        """Return whether any time in this span can have a shift."""
        if first_us not in self._loaded or last_us not in self._loaded:
            self._load(first_us - 10 * _SECOND_US, last_us + 60 * _SECOND_US)
        return last_us >= self._moved.start and first_us < self._moved.stop

    def shifts_us(self, t_us: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return for each time the shift of the packet that holds it."""
        if not len(t_us) or not self.may_move(int(t_us.min()), int(t_us.max())):
            return np.zeros(len(t_us), np.int64)
        shifts = self._shifts
        packets = np.searchsorted(shifts.t_us, t_us, "right") - 1
        is_held = (packets >= 0) & (t_us <= shifts.last_row_us[packets] + _ROUNDING_US)
        return np.where(is_held, shifts.shift_us[packets], 0)

    def shift_of_row_us(self, run: int, index: int, near_us: int) -> int:
        """Return the shift of a row. One that is missing moves with the packet before it."""
        self.may_move(near_us, near_us)
        if not len(own := np.flatnonzero(self._shifts.run == run)):
            return 0
        packet = int(np.searchsorted(self._shifts.first_index[own], index, "right")) - 1
        return int(self._shifts.shift_us[own[max(0, packet)]])

    def _load(self, first_us: int, last_us: int) -> None:
        reports = self._own_reports(first_us, last_us)
        keys: dict[tuple[int, int], None] = {}
        if first_us - _NEARBY_US <= self._first_us:
            keys.update(dict.fromkeys(self._starts_near(self._first_us)))
        for report in reports:
            t_us = self._time_of(report)
            if isinstance(report, Event) and report.name == TIME_SLIP:
                keys.update(dict.fromkeys(self._slip_at(t_us, report)))
            elif not isinstance(report, Event) or (whole_number(report, "run"), -1) not in keys:
                keys.update(dict.fromkeys(self._starts_near(t_us)))
        shifts = self._shifts = _in_order([self._settlings[key] for key in keys])
        self._loaded, self._moved = range(first_us, last_us + 1), range(0)
        if len(shifts.t_us):
            self._moved = range(shifts.t_us[0], shifts.last_row_us[-1] + _ROUNDING_US + 1)

    @cached_property
    def _first_us(self) -> int:
        t_us = self._clock.files[0].start_us
        return t_us + self._clock.shift_us(t_us, self._signal)

    def _own_reports(self, first_us: int, last_us: int) -> list[Message]:
        device = device_of(self._signal)
        return [
            report
            for report in self._reports.near(first_us, last_us)
            if recording.signal_name(report) in (self._signal, device)
        ]

    def _time_of(self, report: Message) -> int:
        signal = None if isinstance(report, Status) else self._signal
        return report.t_us + self._clock.shift_us(report.t_us, signal)

    def _starts_near(self, t_us: int) -> list[tuple[int, int]]:
        """Work out the start of each run that is still young at a time, and return their keys."""
        if t_us not in self._probes:
            packets, keys = self._packets(t_us - _BEFORE_US, t_us + _AFTER_US), []
            for n in np.unique(packets.run, return_index=True)[1]:
                run, age_s = int(packets.run[n]), packets.first_index[n] / packets.rate[n]
                if 0 <= age_s < _LONGEST_SETTLING_S:
                    keys.append((run, -1))
                    if (run, -1) not in self._settlings:
                        self._settlings[run, -1] = self._settle(run, None, t_us, age_s)
            self._probes[t_us] = keys
        return self._probes[t_us]

    def _slip_at(self, t_us: int, event: Event) -> list[tuple[int, int]]:
        """Work out a slip, and return its key if its samples are there."""
        run, slip = whole_number(event, "run"), _slip(event)
        key = (run, slip.since_index)
        if key not in self._settlings:
            rates = self._packets(t_us - _BEFORE_US, t_us + _AFTER_US).rate
            age_s = (slip.told_index - slip.since_index) / rates[0] if len(rates) else -1
            is_usable = 0 <= age_s < _LONGEST_SETTLING_S
            self._settlings[key] = self._settle(run, slip, t_us, age_s) if is_usable else _NO_SHIFTS
        return [key]

    def _settle(self, run: int, slip: _Slip | None, t_us: int, age_s: float) -> _Shifts:
        """Return the shifts from a run's start or a slip, which was `age_s` before `t_us`."""
        origin, origin_us = slip.since_index if slip else 0, t_us - round(age_s * 1e6)
        events = [
            report
            for report in self._own_reports(origin_us, origin_us)
            if isinstance(report, Event) and whole_number(report, "run") == run
        ]
        slips = [_slip(event) for event in events if event.name == TIME_SLIP]
        announced = [
            Ahead(whole_number(event, "index"), whole_number(event, "error_us"))
            for event in events
            if event.name == TIME_AHEAD
        ]
        next_slip = min((s.since_index for s in slips if s.since_index > origin), default=2**62)
        steps_us = slip.step_us if slip else sum(each.step_us for each in slips) if age_s else 0
        start_us = origin_us - steps_us - round(age_s * _MAX_DRIFT * 1e6) - 2 * _BEFORE_US

        for seconds in _READ_SECONDS:
            packets = self._packets(
                start_us, max(t_us + _AFTER_US, origin_us + seconds * _SECOND_US)
            )
            ends = packets.first_index + packets.rows
            is_own = (packets.run == run) & (ends > origin) & (ends <= next_slip)
            is_young = packets.first_index - origin < _LONGEST_SETTLING_S * packets.rate
            if not _is_one_count(packets, own := np.flatnonzero(is_own & is_young)):
                return _NO_SHIFTS
            first, stop = int(own[0]), int(own[-1]) + 1
            _, index, rows, times_us, rates = _select(packets, own)
            slipped_us = _slipped_us(index, times_us, rates[0], slip)
            settling = Settling(index, rows, times_us + slipped_us, rates[0], origin, announced)
            if settling.is_settled or stop < len(ends):
                break
        has_ended = stop == len(ends) or not is_own[stop]
        return _with_neighbours(packets, first, slipped_us + settling.shifts_us(has_ended))

    def _packets(self, start_us: int, end_us: int) -> PacketTimes:
        recorded, topic = self._clock.recorded_range(start_us, end_us), f"{self._signal}.samples"
        paths = self._clock.files_in(recorded)
        found = [recording.read_packet_times(path, topic, **vars(recorded)) for path in paths]
        if not found:
            return PacketTimes(*np.zeros((5, 0), np.int64))
        packets = PacketTimes(*map(np.concatenate, zip(*found, strict=True)))
        t_us = packets.t_us + self._clock.shifts_us(packets.t_us, self._signal)
        return _select(packets._replace(t_us=t_us), np.flatnonzero(packets.rows))


def _select(packets: PacketTimes, positions: NDArray[np.intp]) -> PacketTimes:
    return PacketTimes._make(column[positions] for column in packets)


def _slip(event: Event) -> _Slip:
    return _Slip(*(whole_number(event, key) for key in ("since_index", "index", "step_us")))


def _is_one_count(packets: PacketTimes, own: NDArray[np.intp]) -> bool:
    """Return whether these packets stand together, and rise as the timeline's do."""
    return (
        len(own) > 0
        and own[-1] - own[0] == len(own) - 1
        and all((np.diff(column[own]) > 0).all() for column in (packets.first_index, packets.t_us))
        and (packets.rate[own] == packets.rate[own[0]]).all()
    )


def _slipped_us(
    index: NDArray[np.int64], t_us: NDArray[np.int64], rate: float, slip: _Slip | None
) -> NDArray[np.int64]:
    """Return a slip's step for the packets before it was told, as far as they have room."""
    shifts = np.zeros(len(index), np.int64)
    if slip and 0 < (told := int(np.searchsorted(index, slip.told_index))) < len(index):
        counted_us = round((index[told] - index[told - 1]) * 1e6 / rate)
        shifts[:told] = max(0, min(slip.step_us, t_us[told] - t_us[told - 1] - counted_us))
    return shifts


def _with_neighbours(packets: PacketTimes, first: int, shifts_us: NDArray[np.int64]) -> _Shifts:
    """Return the packets that move, from `first` on, between one that stays on either side."""
    if not len(moved := np.flatnonzero(shifts_us)):
        return _NO_SHIFTS
    all_shifts = np.zeros(len(packets.t_us), np.int64)
    all_shifts[first : first + len(shifts_us)] = shifts_us
    length_us = np.rint((packets.rows - 1) * (1e6 / packets.rate)).astype(np.int64)
    columns = (packets.run, packets.first_index, packets.t_us, packets.t_us + length_us, all_shifts)
    return _Shifts(*(each[max(0, first - 1) : first + moved[-1] + 2].copy() for each in columns))


def _in_order(tables: list[_Shifts]) -> _Shifts:
    """Join tables, and hold back any packet that would begin before the last one ends."""
    columns = _Shifts(*map(np.concatenate, zip(_NO_SHIFTS, *tables, strict=True)))
    # A packet that moves in one table can be a neighbour in another.
    order = np.lexsort((columns.shift_us == 0, columns.t_us))
    once = order[np.unique(columns.t_us[order], return_index=True)[1]]
    shifts = _Shifts(*(column[once] for column in columns))
    lengths_us = np.minimum(shifts.last_row_us[:-1] + _ROUNDING_US, shifts.t_us[1:])
    earliest_us = np.append(0, (lengths_us - shifts.t_us[:-1]).cumsum())[: len(once)]
    t_us = earliest_us + np.maximum.accumulate(shifts.t_us + shifts.shift_us - earliest_us)
    return shifts._replace(shift_us=t_us - shifts.t_us)

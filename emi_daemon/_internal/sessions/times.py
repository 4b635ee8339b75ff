"""A session with the times that later packets and the last setting of the clock show to be true."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from emi_daemon._internal import recording
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.recording import Damage, SampleBlock, packets_of
from emi_daemon._internal.sessions.catalogue import Part, RecordedSession
from emi_daemon._internal.sessions.clock_steps import (
    ClockSteps,
    split_by_clock,
    started_us,
    whole_number,
)
from emi_daemon._internal.sessions.gaps import damage_end_us, is_damage, with_every_gap
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.signal_times import SignalTimes, TimeReports
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.timing.settling import largest_shift_us
from emi_daemon.messages import DAEMON, Beat, Contact, Event, Gap, Message, Samples, Values

CLOCK_SET_BACK_EVENT = "clock_set_back"
"""All before it was moved back by `shift_us`, the least that keeps the times in order."""

_EDGE_US = 10_000_000  # what is first or last after correction was so within this before


class CorrectedTimes:
    """Corrects one session's times. It reads what it needs when it is first needed."""

    def __init__(self, session: RecordedSession) -> None:
        self._session = session

    @cached_property
    def span(self) -> tuple[int, int]:
        """The first and the last time."""
        return self._periods[0].first_us(), self._periods[-1].last_us()

    def read(
        self,
        query: Query,
        on_damage: Callable[[Damage], None] = lambda _damage: None,
        on_progress: Callable[[Part, int], None] = lambda _part, _position: None,
    ) -> Iterator[Message]:
        """As `read_session`, with the query's range and every time corrected."""
        messages = self._messages(query, on_damage, on_progress)
        if len(self._periods) > 1 and query.wants(Samples) and query.wants(Gap):
            return with_every_gap(messages)
        return messages

    def recorded_range(self, part: Part, time_range: TimeRange) -> TimeRange:
        """Return a range of a part's recorded times that holds all of a corrected range."""
        return self._period_of(part).recorded_range(time_range)

    def of_values(self, part: Part, topic: str, t_us: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return the corrected times for the recorded ones of a part's `values` messages."""
        return self._period_of(part).sample_times_us(topic.rpartition(".")[0], t_us)

    @cached_property
    def _periods(self) -> list["_ClockPeriod"]:
        clocks = split_by_clock(self._session.parts)
        sessions = self._session.divided(clock.parts for clock in clocks)
        periods = list(map(_ClockPeriod, sessions, clocks))
        for later, earlier in pairwise(reversed(periods)):
            earlier.move_before(later)
        return periods

    def _period_of(self, part: Part) -> "_ClockPeriod":
        return next(period for period in self._periods if part in period.session.parts)

    def _messages(
        self,
        query: Query,
        on_damage: Callable[[Damage], None],
        on_progress: Callable[[Part, int], None],
    ) -> Iterator[Message]:
        has_begun = False
        for period in self._periods:
            event = period.set_back_event
            if event and query.wants(Event) and query.time_range.holds(event.t_us):
                yield event
            wants_state = not has_begun
            for message in period.read(query, on_damage, on_progress):
                if wants_state or not message.retained:
                    has_begun |= not message.retained
                    yield message


class _ClockPeriod:
    """The parts of a session whose recorded times follow one clock."""

    def __init__(self, session: RecordedSession, clock: ClockSteps) -> None:
        self.session = session
        self.set_back_event: Event | None = None
        self._clock, self._reports = clock, TimeReports(clock)
        self._signals: dict[str, SignalTimes] = {}
        self._order_shift_us = 0

    def first_us(self) -> int:
        first_us = self.session.span[0]
        times = self._times_in(TimeRange(None, first_us + _EDGE_US))
        return min((first for first, _ in times), default=self._host_time_us(first_us))

    def last_us(self) -> int:
        last_us = self.session.span[1]
        times = self._times_in(TimeRange(last_us - _EDGE_US, last_us + 1))
        return max((last for _, last in times), default=self._host_time_us(last_us))

    def move_before(self, later: "_ClockPeriod") -> None:
        """Move back by the least that ends this period before the next, if it does not."""
        first_part = later.session.parts[0]
        start_us = later._host_time_us(started_us(first_part) or first_part.span[0])
        self._order_shift_us = later._order_shift_us
        if self._host_time_us(self.session.span[1]) < start_us:
            return
        first_us = later.first_us()
        if (shift_us := self.last_us() + 1 - first_us) > 0:
            self._order_shift_us -= shift_us
            later.set_back_event = Event(
                topic=f"{DAEMON}.event",
                t_us=first_us,
                name=CLOCK_SET_BACK_EVENT,
                details={"shift_us": shift_us},
            )

    def read(
        self,
        query: Query,
        on_damage: Callable[[Damage], None],
        on_progress: Callable[[Part, int], None],
    ) -> Iterator[Message]:
        wanted = query.time_range

        def tell(damage: Damage) -> None:
            start_us, end_us = (
                t and self._host_time_us(t) for t in (damage.start_us, damage.end_us)
            )
            if wanted.overlaps(start_us or -(2**63), end_us or 2**63):
                on_damage(replace(damage, start_us=start_us, end_us=end_us))

        recorded = replace(query, time_range=self.recorded_range(wanted))
        messages = self._corrected(read_session(self.session, recorded, tell, on_progress))
        return messages if wanted == TimeRange() else _within(wanted, messages)

    def recorded_range(self, time_range: TimeRange) -> TimeRange:
        def widened(t_us: int | None, direction: int) -> int | None:
            if t_us is None:
                return None
            t_us -= self._order_shift_us
            events = [each for each in self._reports.near(t_us, t_us) if isinstance(each, Event)]
            sizes = [whole_number(e, key) for e in events for key in ("error_us", "step_us")]
            return t_us + direction * largest_shift_us(max([0, *sizes]))

        start_us, end_us = widened(time_range.start_us, -1), widened(time_range.end_us, 1)
        return self._clock.recorded_range(start_us, end_us)

    def sample_times_us(self, signal: str, t_us: NDArray[np.int64]) -> NDArray[np.int64]:
        t_us = t_us + self._clock.shifts_us(t_us, signal)
        return t_us + self._signal(signal).shifts_us(t_us) + self._order_shift_us

    def _times_in(self, recorded: TimeRange) -> Iterator[tuple[int, int]]:
        """Yield the first and the last corrected time of each live message."""
        query = Query(time_range=recorded, join=True)
        messages = read_session(replace(self.session, added_markers=()), query)
        for message in self._corrected(each for each in messages if not each.retained):
            if isinstance(message, Samples):
                yield message.t_us, recording.last_row_us(message)
            elif not is_damage(message):
                yield message.t_us, message.t_us

    def _corrected(self, messages: Iterable[Message]) -> Iterator[Message]:
        for message in messages:
            if isinstance(message, SampleBlock):
                signal = recording.signal_name(message)
                yield from _retimed(message, self.sample_times_us(signal, message.packet_t_us))
                continue
            if is_damage(message):
                until = iso_time(self._host_time_us(damage_end_us(message)))
                message = structs.replace(message, details=message.details | {"until": until})
            t_us = self._time_of(message)
            yield message if t_us == message.t_us else structs.replace(message, t_us=t_us)

    def _time_of(self, message: Message) -> int:
        row = _row_of(message)
        if row is None and not isinstance(message, Samples | Values | Contact | Beat):
            return self._host_time_us(message.t_us)
        name = recording.signal_name(message)
        signal, t_us = self._signal(name), message.t_us + self._clock.shift_us(message.t_us, name)
        if row:
            t_us += signal.shift_of_row_us(*row, t_us)
        elif signal.may_move(t_us, t_us):
            t_us += int(signal.shifts_us(np.array([t_us]))[0])
        return t_us + self._order_shift_us

    def _host_time_us(self, t_us: int) -> int:
        return t_us + self._clock.shift_us(t_us) + self._order_shift_us

    def _signal(self, name: str) -> SignalTimes:
        if name not in self._signals:
            self._signals[name] = SignalTimes(name, self._clock, self._reports)
        return self._signals[name]


def _row_of(message: Message) -> tuple[int, int] | None:
    """Return the run and index of the sample that gave a gap, beat or event its time."""
    if isinstance(message, Gap | Beat) and message.index is not None:
        return message.run, message.index
    if isinstance(message, Event) and {"run", "index"} <= message.details.keys():
        return whole_number(message, "run"), whole_number(message, "index")
    return None


def _retimed(block: SampleBlock, t_us: NDArray[np.int64]) -> Iterator[SampleBlock]:
    """Yield the block with new packet times, in several where a slip now falls within it."""
    shifts_us = t_us - block.packet_t_us
    if not shifts_us.any():
        yield block
        return
    period_us = 1e6 / block.rate
    steps_us = np.diff(t_us) - block.packet_rows[:-1] * period_us
    breaks = np.flatnonzero(np.abs(steps_us) > recording.tolerance_us(period_us)) + 1
    block = structs.replace(block, packet_t_us=t_us)
    for first, stop in pairwise([0, *breaks.tolist(), len(t_us)]):
        yield packets_of(block, first, stop)


def _within(wanted: TimeRange, messages: Iterable[Message]) -> Iterator[Message]:
    """Leave out what was read only because its corrected time was not yet known."""
    until_end = TimeRange(None, wanted.end_us)
    for message in messages:
        if isinstance(message, SampleBlock):
            yield from _packets_within(wanted, message)
        elif isinstance(message, Samples):
            if len(message.data) and wanted.overlaps(message.t_us, recording.last_row_us(message)):
                yield message
        elif is_damage(message):
            if wanted.overlaps(message.t_us, damage_end_us(message)):
                yield message
        elif message.retained or isinstance(message, Contact):  # the state at the start
            if until_end.holds(message.t_us):
                yield message
        elif wanted.holds(message.t_us):
            yield message


def _packets_within(wanted: TimeRange, block: SampleBlock) -> Iterator[SampleBlock]:
    first, stop = 0, len(block.packet_t_us)
    if wanted.start_us is not None:
        last_rows_us = block.packet_t_us + np.rint((block.packet_rows - 1) * (1e6 / block.rate))
        first = int(np.searchsorted(last_rows_us, wanted.start_us))
    if wanted.end_us is not None:
        stop = int(np.searchsorted(block.packet_t_us, wanted.end_us))
    if first < stop:
        yield packets_of(block, first, stop)


class RecordedTimes:
    """Leaves the times as the daemon gave them, behind the methods of `CorrectedTimes`."""

    def __init__(self, session: RecordedSession) -> None:
        self.span = session.span
        self._session = session

    def read(self, query: Query, on_damage: Callable[[Damage], None]) -> Iterator[Message]:
        return read_session(self._session, query, on_damage)

    def recorded_range(self, _part: Part, time_range: TimeRange) -> TimeRange:
        return time_range

    def of_values(self, _part: Part, _topic: str, t_us: NDArray[np.int64]) -> NDArray[np.int64]:
        return t_us

"""One signal of a session: its samples, with leads or a filter, and its beats."""

import warnings
from collections.abc import Callable, Iterator
from itertools import chain

from emi_daemon._internal.common.topics import device_of, signal_name
from emi_daemon._internal.recording import last_row_us
from emi_daemon._internal.sessions.derivation import Derivation
from emi_daemon._internal.sessions.gaps import MissingRows
from emi_daemon._internal.sessions.message_reader import Query
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.sessions.waveform import SamplesOrMissing, SignalChange, lay_out
from emi_daemon.messages import Beat, Contact, Event, Gap, Message, Samples, Status
from protocols._readings import INVALID

Read = Callable[[Query], Iterator[Message]]

_MAX_STEP_ROWS = 1.5  # drift and its correction must not look like a missing row


class SignalReader:
    def __init__(self, name: str, read: Read) -> None:
        self._name, self._read = name, read

    def pieces(
        self, time_range: TimeRange, leads: bool, filter: str | None
    ) -> Iterator[SamplesOrMissing | SignalChange]:
        """Yield the rows in the range. The first is a `SignalChange`, even if there are no rows.

        A gap that the range begins or ends in is part of it. The time before the signal's first
        sample and after its last is not, unless the device sent invalid samples then.
        """
        invalid: list[Gap] = []
        pieces = lay_out(_noting_invalid(self._derived(time_range, leads, filter), invalid))
        first = next(pieces, None)
        if not isinstance(first, Samples):
            yield from self._without_samples(time_range, leads, filter)
            return
        yield SignalChange(first, "")
        yield from self._missing_before(first, time_range.start_us, invalid)
        last = first
        for piece in chain([first], pieces):
            if isinstance(piece, Samples):
                last = piece
                invalid.clear()
            yield piece
        yield from self._missing_after(last, time_range.end_us, invalid)

    def detect_beats(self, time_range: TimeRange) -> Iterator[Beat]:
        derivation = Derivation(beats=True)
        messages = self._messages((Samples, Gap, Contact, Status, Event), time_range.with_warm_up())
        found = chain.from_iterable(map(derivation.beats, messages))
        yield from (beat for beat in found if time_range.holds(beat.t_us))
        yield from (beat for beat in derivation.last_beats() if time_range.holds(beat.t_us))

    def recorded_beats(self, time_range: TimeRange) -> Iterator[Beat]:
        return (m for m in self._messages((Beat,), time_range) if isinstance(m, Beat))

    def _derived(self, time_range: TimeRange, leads: bool, filter: str | None) -> Iterator[Message]:
        derivation = Derivation(leads=leads, filters=[filter] if filter else [], warn=warnings.warn)
        wide = time_range.with_warm_up() if filter else time_range
        for message in self._messages((Samples, Gap, Status, Event), wide):
            if not isinstance(message, Samples):
                yield message
            elif kept := time_range.trim(derivation.variants(message)[0]):
                yield kept

    def _messages(self, types: tuple[type[Message], ...], within: TimeRange) -> Iterator[Message]:
        """Yield the signal's own messages, and those about its whole device."""
        device = device_of(self._name)
        for message in self._read(
            Query(types=types, devices=[device], time_range=within, join=True)
        ):
            is_per_signal = isinstance(message, Samples | Gap | Beat)
            if signal_name(message) == (self._name if is_per_signal else device):
                yield message

    def _first_samples(
        self, within: TimeRange, leads: bool = False, filter: str | None = None
    ) -> Samples | None:
        return next(
            (m for m in self._derived(within, leads, filter) if isinstance(m, Samples)), None
        )

    def _without_samples(
        self, time_range: TimeRange, leads: bool, filter: str | None
    ) -> Iterator[MissingRows | SignalChange]:
        if not (first := self._first_samples(TimeRange(), leads, filter)):
            return
        yield SignalChange(first, "")
        start_us, end_us = time_range.start_us, time_range.end_us
        if start_us is None or end_us is None or first.t_us >= start_us:
            return
        rows = round((end_us - start_us) * first.rate / 1e6)
        if rows and self._first_samples(TimeRange(end_us, None)):
            yield MissingRows(start_us, end_us, rows, self._reason_before(end_us))

    def _missing_before(
        self, first: Samples, start_us: int | None, invalid: list[Gap]
    ) -> list[MissingRows]:
        period_us = 1e6 / first.rate
        rows = max([0, *(first.index - gap.index for gap in invalid if gap.run == first.run)])
        if start_us is not None and (room := int((first.t_us - start_us) / period_us)):
            next_to_it = TimeRange(first.t_us - round(_MAX_STEP_ROWS * period_us), start_us)
            if room == 1 and self._first_samples(next_to_it):
                return []
            rows = room if self._first_samples(TimeRange(None, start_us)) else min(rows, room)
        t_us = first.t_us - round(rows * period_us)
        return (
            [MissingRows(t_us, first.t_us, rows, self._reason_before(first.t_us))] if rows else []
        )

    def _missing_after(
        self, last: Samples, end_us: int | None, invalid: list[Gap]
    ) -> list[MissingRows]:
        last_us, period_us = last_row_us(last), 1e6 / last.rate
        ends = (gap.index + (gap.missing or 0) for gap in invalid if gap.run == last.run)
        rows = max([0, *(end - last.index - len(last.data) for end in ends)])
        if end_us is not None:
            room = int((end_us - 1 - last_us) / period_us)
            next_to_it = TimeRange(end_us, last_us + round(_MAX_STEP_ROWS * period_us))
            if not room or (room == 1 and self._first_samples(next_to_it)):
                return []
            rows = room if self._first_samples(TimeRange(end_us, None)) else min(rows, room)
        span = (last_us + round(period_us), last_us + round((rows + 1) * period_us))
        return (
            [MissingRows(*span, rows, self._reason_before(span[0] + round(period_us / 2)))]
            if rows
            else []
        )

    def _reason_before(self, end_us: int) -> str:
        gaps = [m for m in self._messages((Gap,), TimeRange(None, end_us)) if isinstance(m, Gap)]
        return gaps[-1].reason if gaps else "not_recorded"


def _noting_invalid(messages: Iterator[Message], invalid: list[Gap]) -> Iterator[Message]:
    for message in messages:
        if isinstance(message, Gap) and message.reason == INVALID:
            invalid.append(message)
        yield message

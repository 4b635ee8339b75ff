"""When the samples of a waveform record were measured, going by the records around it.

A record can wait behind others on the line: up to a second at 19200 baud, and the queue then takes
seconds to clear. Its arrival is too late a time to begin a run with, because times never go back.
"""

import math
from typing import NamedTuple

from protocols.ge_s5._blocks import Block
from protocols.ge_s5._framing import MAX_SUBRECORDS, MainType, Record
from protocols.ge_s5._sequence import MAX_WAVEFORM_STEP_SECONDS, Order
from protocols.ge_s5._waveform_types import SIGNALS

BURST_SECONDS = 0.03
"""More than the time for which a USB adapter holds bytes."""

_MAX_WAIT_SECONDS = 8.0
_MAX_WAITING_RECORDS = 64
_ANSWER_SECONDS = 5.0
_MAX_CLOCK_RATIO = 1.0005  # of the host's seconds to the monitor's
_MAX_CLOCK_DISAGREEMENT_SECONDS = 1.0  # the monitor's clock has whole seconds


class Arrival(NamedTuple):
    """A record as it came from the line. `sent_by` is None in a log."""

    record: Record
    sent_by: float | None
    follows_idle_line: bool
    """Whether it came alone, after a time without bytes."""
    order: Order
    lost_records: int | None
    blocks: list[tuple[int, Block | None]]
    """The type and block of each known waveform in it. A malformed block is None."""


class _Entry:
    """A waveform record, with the latest time by which its last samples were measured."""

    def __init__(self, arrival: Arrival, sent_by: float) -> None:
        self.arrival = arrival
        self.sent_by = self.measured_by = sent_by
        self.previous: tuple[_Entry, float] | None = None
        """The last record with one of its waveforms, and the least seconds since that one."""


class WaveformDating:
    """Moves each waveform record's `sent_by` back to when its last samples were measured.

    The monitor sends at a fixed interval, so the record before shows that time, even across a loss
    that was counted. After a start or a pause, records wait for one that finds the line idle, and
    are dated back from there. Values and alarms overtake them.
    """

    def __init__(self) -> None:
        self._waiting: list[_Entry] = []
        self._last: dict[int, _Entry] = {}  # by waveform type
        self._asked_at = -math.inf

    @property
    def is_waiting(self) -> bool:
        return bool(self._waiting)

    def note_request(self, now: float) -> None:
        """Note that the waveforms will pause. The record that tells of that may get lost."""
        self._asked_at = now

    def take(self, arrival: Arrival) -> list[Arrival]:
        """Return the records that are ready to be read."""
        if arrival.sent_by is None:
            return [arrival]
        ready = self.flush() if arrival.order is Order.AFTER_RESTART else []
        if self._has_waited_enough(arrival.sent_by):
            ready = self._release()
        if arrival.record.main_type != MainType.WAVEFORMS:
            return [*ready, arrival]
        is_dated = self._add(_Entry(arrival, arrival.sent_by))
        return ready + self._release() if is_dated else ready

    def flush(self) -> list[Arrival]:
        """Return the waiting records as they came, and forget the stream."""
        waiting, self._waiting, self._last = self._waiting, [], {}
        return [entry.arrival for entry in waiting]

    def _add(self, entry: _Entry) -> bool:
        """Date a record by the one before it. Returns whether its time is known."""
        arrival = entry.arrival
        blocks = [block for _, block in arrival.blocks if block]
        has_paused = bool(blocks) and all(block.follows_gap for block in blocks)
        # Lost records look like an idle line. After a pause, the count may be a new one.
        is_dated = arrival.follows_idle_line and (has_paused or arrival.order is Order.NEXT)
        if known := [block for block in blocks if block.type in self._last]:
            block = max(known, key=lambda b: (not b.follows_gap, SIGNALS[b.type].rate))
            last = self._last[block.type]
            seconds = self._seconds_between(last, entry, block)
            entry.previous = last, seconds or block.seconds
            if seconds is not None:
                is_dated = is_dated or not self._waiting
                # Records that keep the monitor's pace are in no queue, however late they seem.
                if abs(entry.sent_by - last.sent_by - seconds) > BURST_SECONDS:
                    due = last.measured_by + seconds * _MAX_CLOCK_RATIO
                    entry.measured_by = min(entry.sent_by, due)
        if arrival.order is not Order.NEXT:
            self._last.clear()
        self._last |= {block.type: entry for block in blocks}
        self._waiting.append(entry)
        return is_dated

    def _seconds_between(self, last: _Entry, entry: _Entry, block: Block) -> float | None:
        """Return the time from the end of a waveform's last block to that of `block`, if known."""
        earlier, later, lost = last.arrival.record, entry.arrival.record, entry.arrival.lost_records
        by_clock = later.time - earlier.time
        if block.follows_gap:
            return None
        if entry.arrival.order is Order.NEXT:
            return block.seconds if by_clock <= MAX_WAVEFORM_STEP_SECONDS else None
        has_all_waveforms = max(len(earlier.subrecords), len(later.subrecords)) < MAX_SUBRECORDS
        if (
            lost is None
            or not has_all_waveforms
            or entry.sent_by < self._asked_at + _ANSWER_SECONDS
        ):
            return None
        seconds = (lost + 1) * block.seconds
        return seconds if abs(seconds - by_clock) < _MAX_CLOCK_DISAGREEMENT_SECONDS else None

    def _has_waited_enough(self, now: float) -> bool:
        if not self._waiting:
            return False
        seconds = now - self._waiting[0].sent_by
        return seconds > _MAX_WAIT_SECONDS or len(self._waiting) >= _MAX_WAITING_RECORDS

    def _release(self) -> list[Arrival]:
        """Return the waiting records, each dated no later than the ones after it allow."""
        waiting, self._waiting = self._waiting, []
        for entry in reversed(waiting):
            if entry.previous:
                last, seconds = entry.previous
                last.measured_by = min(last.measured_by, entry.measured_by - seconds)
                entry.previous = None
        return [entry.arrival._replace(sent_by=entry.measured_by) for entry in waiting]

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
    may_be_late: bool = False
    """Whether nothing has shown how long it waited."""


class _Entry:
    """A waveform record, with the latest time by which its last samples were measured."""

    def __init__(self, arrival: Arrival, sent_by: float) -> None:
        self.arrival = arrival
        self.blocks = [block for _, block in arrival.blocks if block]
        self.sent_by = self.measured_by = sent_by
        has_paused = bool(self.blocks) and all(block.follows_gap for block in self.blocks)
        # Lost records look like an idle line. After a pause, the count may be a new one.
        self.is_prompt = arrival.follows_idle_line and (has_paused or arrival.order is Order.NEXT)
        self.may_be_late = not self.is_prompt
        self.step: _Step | None = None

    @property
    def is_full(self) -> bool:
        """Whether more waveforms of the same time may follow in the next record."""
        return len(self.arrival.record.subrecords) == MAX_SUBRECORDS


class _Step(NamedTuple):
    """The time from the last samples of an earlier record to those of a later one."""

    earlier: _Entry
    seconds: float
    is_exact: bool
    """Otherwise the monitor may have paused, and it took at least that long."""


class WaveformDating:
    """Moves each waveform record's `sent_by` back to when its last samples were measured.

    The monitor sends at a fixed interval, so the record before shows that time, even across a loss
    that was counted. After a start or a pause, records wait for one that finds the line idle, and
    are dated back from there. Values and alarms overtake them.
    """

    def __init__(self) -> None:
        self._waiting: list[_Entry] = []
        self._newest: _Entry | None = None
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

        entry = _Entry(arrival, arrival.sent_by)
        step = entry.step = self._step_to(entry)
        goes_on = False
        if step and step.is_exact:
            goes_on = not self._waiting
            entry.may_be_late &= step.earlier.may_be_late
            # Records that keep the monitor's pace are in no queue, however late they seem.
            off_pace = abs(entry.sent_by - step.earlier.sent_by - step.seconds)
            if off_pace > min(BURST_SECONDS, step.seconds):
                due = step.earlier.measured_by + step.seconds * _MAX_CLOCK_RATIO
                entry.measured_by = min(entry.sent_by, due)
        self._remember(entry)
        return ready + self._release() if goes_on or entry.is_prompt else ready

    def flush(self) -> list[Arrival]:
        """Return the waiting records as they came, and forget the stream."""
        waiting, self._waiting, self._newest, self._last = self._waiting, [], None, {}
        return [entry.arrival._replace(may_be_late=True) for entry in waiting]

    def _remember(self, entry: _Entry) -> None:
        if entry.arrival.order is not Order.NEXT:
            self._last.clear()
        self._last |= {block.type: entry for block in entry.blocks}
        self._newest = entry
        self._waiting.append(entry)

    def _step_to(self, entry: _Entry) -> _Step | None:
        """Return the step from the last record that tells something of this one's time."""
        if self._newest and _is_rest_of(self._newest, entry):
            entry.is_prompt = True
            return _Step(self._newest, 0.0, is_exact=True)
        known = [block for block in entry.blocks if block.type in self._last]
        if not known:
            return None
        block = max(known, key=lambda each: (not each.follows_gap, SIGNALS[each.type].rate))
        earlier, lost = self._last[block.type], entry.arrival.lost_records
        by_clock = entry.arrival.record.time - earlier.arrival.record.time
        if entry.arrival.order is Order.NEXT:
            is_exact = by_clock <= MAX_WAVEFORM_STEP_SECONDS and not block.follows_gap
            return _Step(earlier, block.seconds, is_exact)
        may_have_paused = block.follows_gap or entry.sent_by < self._asked_at + _ANSWER_SECONDS
        if lost is not None and not (may_have_paused or earlier.is_full or entry.is_full):
            seconds = (lost + 1) * block.seconds
            if abs(seconds - by_clock) < _MAX_CLOCK_DISAGREEMENT_SECONDS:
                return _Step(earlier, seconds, is_exact=True)
        return _Step(earlier, block.seconds, is_exact=False)

    def _has_waited_enough(self, now: float) -> bool:
        if not self._waiting:
            return False
        seconds = now - self._waiting[0].sent_by
        return seconds > _MAX_WAIT_SECONDS or len(self._waiting) >= _MAX_WAITING_RECORDS

    def _release(self) -> list[Arrival]:
        """Return the waiting records, each dated no later than the ones after it allow."""
        waiting, self._waiting = self._waiting, []
        for entry in reversed(waiting):
            if entry.step:
                earlier, seconds, is_exact = entry.step
                earlier.measured_by = min(earlier.measured_by, entry.measured_by - seconds)
                earlier.may_be_late &= entry.may_be_late or not is_exact
                entry.step = None  # or each record would keep all the earlier ones alive
        return [
            entry.arrival._replace(sent_by=entry.measured_by, may_be_late=entry.may_be_late)
            for entry in waiting
        ]


def _is_rest_of(first: _Entry, entry: _Entry) -> bool:
    """Return whether `entry` holds the waveforms for which a prompt `first` had no room."""
    follows_at_once = entry.arrival.order is Order.NEXT and not entry.is_prompt
    if not (first.is_prompt and first.is_full and follows_at_once):
        return False
    return not {block.type for block in first.blocks} & {block.type for block in entry.blocks}

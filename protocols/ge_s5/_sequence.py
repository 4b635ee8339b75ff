"""Whether a record follows the last one of its main type, going by its number and time."""

from collections import deque
from enum import Enum, auto

from protocols._repeats import WINDOW
from protocols.ge_s5._framing import Record

MAX_WAVEFORM_STEP_SECONDS = 3
"""Waveform records are at most 1 s apart. Their times are whole seconds, and they can queue."""

_NUMBERS = 256
_MAX_LATE_RECORDS = 8
_MAX_LATE_SECONDS = 60


class Order(Enum):
    NEXT = auto()
    AFTER_LOSS = auto()
    AFTER_RESTART = auto()
    """The monitor's count or clock began anew."""
    REPEATED = auto()
    LATE = auto()


class RecordSequence:
    """Follows the records of one main type, each of which has its own count.

    A record holds its time, so a restart never looks like a repeat and none has to be held back.
    """

    def __init__(self) -> None:
        self.skipped = 0
        """How many numbers the last record passed over."""
        self.seconds = 0
        """How long after the one before it the last record was sent."""
        self._last: tuple[int, int] | None = None  # number and time
        self._recent: deque[int] = deque(maxlen=WINDOW)
        self._unread: set[int] = set()  # numbers, since the last record

    def note_unread(self, record: Record) -> None:
        """Note a record that is not read, such as a trend. It may or may not share the count."""
        self._unread.add(record.number)

    def judge(self, record: Record) -> Order:
        digest = hash(record)
        if digest in self._recent:
            return Order.REPEATED
        self._recent.append(digest)
        number, time = self._last or (record.number - 1, record.time)
        step, seconds = (record.number - number) % _NUMBERS, record.time - time
        if step >= _NUMBERS - _MAX_LATE_RECORDS and -_MAX_LATE_SECONDS <= seconds <= 0:
            return Order.LATE
        self._last = record.number, record.time
        between = {(number + n) % _NUMBERS for n in range(1, step)}
        self.skipped, self.seconds = len(between - self._unread), seconds
        self._unread.clear()
        if seconds < -MAX_WAVEFORM_STEP_SECONDS:
            return Order.AFTER_RESTART
        return Order.AFTER_LOSS if self.skipped else Order.NEXT

    def lost_records(self, most_per_second: float) -> int | None:
        """Return how many records are missing before the last one, if the numbers can tell.

        They cannot if there was time for the count to go round, or too little for it to get there.
        """
        most = (self.seconds + 1) * most_per_second
        return self.skipped if self.skipped <= most < self.skipped + _NUMBERS else None

"""Messages that wait for a sink or its disk, and the account of those that found no room."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

import msgspec

from emi_daemon._internal.common.topics import signal_name
from emi_daemon._internal.recording.losses import LossNote, LossTally, gap_for, loss_note
from emi_daemon.messages import Gap, Marker, Message, Raw, Samples, Session, Status

# The share of the buffer up to which each kind is taken. Raw bytes repeat what the samples say,
# and what is rare and cannot be had again has the last tenth to itself.
_SHARES: dict[type[Message], float] = {Raw: 0.25, Marker: 1.0, Gap: 1.0, Status: 1.0}
_USUAL_SHARE = 0.9
_SESSION_SHARE = 2.0
_FILLING_SHARE = 0.05
_RESUME = 0.8
"""Of a kind's share. Without this margin a slow disk would cut the signal into crumbs."""

_OBJECT_BYTES = 350
_ARRAY_BYTES = 250
_DICTIONARY_BYTES = 750


class Backlog:
    """A queue of bounded size. When it is full the oldest messages stay, and the loss is queued.

    Lost samples become a gap, and other messages a count in an event. Both have `reason`, and
    come before the next change of session.
    """

    def __init__(self, limit_bytes: float, reason: str) -> None:
        self._limit, self._reason = limit_bytes, reason
        self._room_for_all = _SHARES[Raw] * limit_bytes
        self._queue: deque[Message] = deque()
        self._refusing: set[float] = set()
        self._gaps: dict[str, Gap] = {}
        self._others = LossTally(reason)
        self._written_session: Session | None = None
        self._session: Session | None = None
        self.size = 0
        self.lost_in_all = 0
        """Messages of any kind."""
        self.lost_raw = 0
        """Messages of raw bytes."""
        self.lost_samples = 0
        """Rows."""
        self.lost_messages = 0
        """Live messages other than samples and gaps."""

    def __len__(self) -> int:
        return len(self._queue)

    def __iter__(self) -> Iterator[Message]:
        """Yield all that waits, with the losses that are not queued yet."""
        yield from (*self._queue, *self._loss_records())
        if self._session:
            yield self._session

    @property
    def is_filling(self) -> bool:
        return self.size > _FILLING_SHARE * self._limit

    @property
    def is_refusing(self) -> bool:
        """Whether any kind of message would be refused."""
        return bool(self._refusing)

    @property
    def is_losing(self) -> bool:
        """Whether anything was lost since there last was room for all kinds."""
        return bool(self._gaps or self._others)

    @property
    def is_full(self) -> bool:
        """Whether more than raw bytes are being lost."""
        return bool(self._gaps) or _USUAL_SHARE in self._refusing

    def add(self, message: Message) -> None:
        if type(message) is Session:
            self._add_session(message)
        elif self.size < self._room_for_all and not (self._refusing or self._gaps or self._session):
            self._queue.append(message)  # the usual case, with the fewest calls
            self.size += _cost(message)
        elif self._session or not self._has_room(_SHARES.get(type(message), _USUAL_SHARE)):
            self.lose(message)
        else:
            if (
                self._gaps
                and isinstance(message, Samples | Gap)
                and signal_name(message) in self._gaps
            ):
                self._push(self._gaps.pop(signal_name(message)))
            self._push(message)

    def lose(self, message: Message) -> None:
        """Count a message as lost, and leave word of it in its place."""
        self.count(message)
        if isinstance(message, Samples):
            self._widen_gap(message, len(message.data))
        elif isinstance(message, Gap):
            self._widen_gap(message, message.missing)
        else:
            self._others.add(message)

    def count(self, lost: Message) -> None:
        """Count a message as lost, and no more."""
        self.lost_in_all += 1
        self.lost_raw += isinstance(lost, Raw)
        if isinstance(lost, Samples):
            self.lost_samples += len(lost.data)
        elif not isinstance(lost, Gap) and not lost.retained:
            self.lost_messages += 1

    def peek(self, limit: int) -> list[Message]:
        """Return the oldest messages, up to the next change of subject."""
        batch: list[Message] = []
        for message in islice(self._queue, limit):
            if batch and type(message) is Session:
                break
            batch.append(message)
        return batch

    def discard(self, count: int) -> None:
        """Drop the oldest `count` messages, which have been passed on."""
        for _ in range(count):
            self.size -= _cost(message := self._queue.popleft())
            if type(message) is Session:
                self._written_session = message
        if count and self._has_room(_SHARES[Raw]):
            self._refusing.clear()
            self._write_loss_records()
            if session := self._session:
                self._session = None
                self._push(session)

    def count_as_lost(self) -> None:
        """Count what waits here as lost, since it will never reach the disk."""
        for message in self._queue:
            self.count(message)

    def add_note(self, note: LossNote) -> None:
        """Queue what an earlier sink could not write, whatever the limit."""
        for message in note:
            self._push(message)

    def replace_note(self, note: LossNote, shorter: LossNote) -> None:
        """Put `shorter` in the place of `note`, which was added first and still waits whole."""
        for _ in note:
            self.size -= _cost(self._queue.popleft())
        self._queue.extendleft(reversed(shorter))
        self.size += sum(map(_cost, shorter))

    def as_note(self, earlier: Iterable[Message] = ()) -> LossNote:
        """Return the note that would tell of losing `earlier` and all that waits here."""
        sessions = [self._written_session] if self._written_session else []
        return loss_note([*earlier, *sessions, *self._queue, *self._loss_records()])

    def _add_session(self, session: Session) -> None:
        """Add a change of subject. It is never lost: at worst it waits, and nothing passes it."""
        if self._session:
            self.lose(self._session)
        if self._session or self.size >= _SESSION_SHARE * self._limit:
            self._session = session
        else:
            self._write_loss_records()
            self._push(session)

    def _has_room(self, share: float) -> bool:
        if self.size < share * self._limit * (_RESUME if share in self._refusing else 1):
            self._refusing.discard(share)
            return True
        self._refusing.add(share)
        return False

    def _push(self, message: Message) -> None:
        self._queue.append(message)
        self.size += _cost(message)

    def _widen_gap(self, lost: Samples | Gap, length: int | None) -> None:
        gap = self._gaps.get(signal_name(lost)) or gap_for(lost, 0, self._reason)
        is_counted = length is not None and gap.missing is not None and gap.run == lost.run
        missing = lost.index + (length or 0) - gap.index if is_counted else None
        self._gaps[signal_name(lost)] = msgspec.structs.replace(gap, missing=missing)

    def _loss_records(self) -> list[Message]:
        return [*self._gaps.values(), *self._others.events()]

    def _write_loss_records(self) -> None:
        for record in self._loss_records():
            self._push(record)
        self._gaps.clear()
        self._others.clear()


def _cost(message: Message) -> int:
    """Return about the memory that a message keeps in use."""
    if type(message) is Samples:  # `isinstance` is several times slower for these classes
        return _OBJECT_BYTES + _ARRAY_BYTES + message.data.nbytes
    if type(message) is Raw:
        return _OBJECT_BYTES + len(message.data)
    if type(message) is Marker:
        return _OBJECT_BYTES + 4 * len(message.text)
    return _OBJECT_BYTES + _DICTIONARY_BYTES

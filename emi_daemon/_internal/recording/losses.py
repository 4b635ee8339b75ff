"""The messages by which a file tells of data that it lacks."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol, TypeAlias, TypeVar, runtime_checkable

from msgspec.structs import replace

from emi_daemon._internal.recording.continuity import signal_name
from emi_daemon.messages import DAEMON, Event, Gap, Marker, Message, Samples, Session

LOSS_EVENT = "recording_loss"
STORAGE_EVENT = "storage_changed"
FIRST_SEQS = "first_seqs"
"""The detail of a note's tally that has each topic's first `seq`, until the note is checked."""

_MARKER_BYTES = 16 * 1024  # of one note, which must fit the room that is reserved for it
_MARKER_OVERHEAD = 90

NotedMessage: TypeAlias = Gap | Marker | Event
LossNote: TypeAlias = list[Session | NotedMessage]
"""Messages that a sink can write in place of those that it lost, each after its session."""

MessageT = TypeVar("MessageT", bound=Message)


@runtime_checkable
class NotesLosses(Protocol):
    """A sink that buffers for a failing disk, and can say what ending now would cost."""

    def unwritten(self) -> LossNote:
        """Return the note for what waits in the buffer. It is empty while the disk keeps up."""

    def accept_note(self, note: LossNote) -> None:
        """Take the note that an earlier sink left. It comes before any other message."""


def gap_for(lost: Samples | Gap, missing: int | None, reason: str) -> Gap:
    topic = f"{signal_name(lost)}.gap"
    return Gap(
        topic=topic, t_us=lost.t_us, run=lost.run, index=lost.index, missing=missing, reason=reason
    )


def loss_event(counts: dict[str, int], start_us: int, end_us: int, reason: str) -> Event:
    details = {"messages": counts, "end_us": end_us, "reason": reason}
    return Event(topic=f"{DAEMON}.event", t_us=start_us, name=LOSS_EVENT, details=details)


class LossTally:
    """Counts lost messages by topic, until they are told in one event."""

    def __init__(self, reason: str) -> None:
        self._reason = reason
        self._counts: Counter[str] = Counter()
        self._start_us = self._end_us = 0

    def __bool__(self) -> bool:
        return bool(self._counts)

    def add(self, message: Message) -> None:
        t_us = message.t_us
        if not self._counts:
            self._start_us = self._end_us = t_us
        self._start_us, self._end_us = min(self._start_us, t_us), max(self._end_us, t_us)
        self._counts[message.topic] += 1

    def events(self) -> list[Event]:
        """Return the event that tells of them, if there are any."""
        counts = dict(self._counts)
        return [loss_event(counts, self._start_us, self._end_us, self._reason)] if counts else []

    def clear(self) -> None:
        self._counts.clear()


def loss_note(messages: Iterable[Message]) -> LossNote:
    """Return the note for `messages`, which will not be written and may hold an earlier note.

    It has a gap where each signal breaks off, the markers, and a count of all other messages.
    """
    note: LossNote = []
    marker_bytes = 0
    for session, lost in by_session(messages):
        kept: LossNote = []
        gaps: dict[str, Gap] = {}
        tally, first_seqs = LossTally("disk"), dict[str, int]()
        for message in lost:
            if isinstance(message, Marker):
                marker_bytes += len(message.text.encode()) + _MARKER_OVERHEAD
            if isinstance(message, Samples | Gap) and signal_name(message) not in gaps:
                gaps[signal_name(message)] = gap_for(message, None, "disk")
            match message:
                case Marker() if marker_bytes <= _MARKER_BYTES:
                    kept.append(message)
                case Event() if message.name == LOSS_EVENT:
                    kept.append(message)
                case Gap(reason="disk"):
                    pass
                case _:
                    tally.add(message)
                    if message.seq:
                        first_seqs.setdefault(message.topic, message.seq)
        kept += [replace(e, details={**e.details, FIRST_SEQS: first_seqs}) for e in tally.events()]
        note += [replace(session, retained=True)] if session else []
        note += sorted([*gaps.values(), *kept], key=lambda message: message.t_us)
    return note


def by_session(
    messages: Iterable[Session | MessageT],
) -> Iterator[tuple[Session | None, Sequence[MessageT]]]:
    """Yield the live messages of each session that has any."""
    session: Session | None = None
    live: list[MessageT] = []
    for message in messages:
        if isinstance(message, Session):
            if live:
                yield session, live
            session, live = message, []
        elif not message.retained:
            live.append(message)
    if live:
        yield session, live

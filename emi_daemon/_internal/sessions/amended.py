"""Recorded messages as a session's amendments would have them."""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from emi_daemon._internal.recording import last_row_us, signal_name
from emi_daemon._internal.sessions.catalogue import RecordedSession
from emi_daemon._internal.sessions.gaps import GapFinder, gap_within
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.messages import Contact, Gap, Marker, Message, Samples, Session, Status

REASSIGNED = "reassigned"
"""The reason of a gap for rows that an amendment gave to another session."""

State = Session | Status | Contact
"""What is recorded only when it changes, and so holds on after a cut."""


class AmendedMessages:
    """Keeps what lies in a session's own times, under its subject and with its added markers.

    Each of its ranges opens with the state that held there, dated at the cut. The first has that
    as retained messages, like a recording. A later one has what changed meanwhile.
    """

    def __init__(self, session: RecordedSession, markers: Sequence[Marker]) -> None:
        self._session = session
        self._is_cut = any(p.start_us is not None or p.end_us is not None for p in session.parts)
        self._markers = list(reversed(markers))
        self._untold: dict[str, State] = {}
        self._told: dict[str, State] = {}
        self._first_range: TimeRange | None = None
        self._last_ranges: dict[str, TimeRange] = {}
        self._rates: dict[tuple[str, int], float] = {}  # by signal and run
        self._gaps = GapFinder()

    def take(self, message: Message, ranges: Sequence[TimeRange]) -> Iterator[Message]:
        """Yield what becomes of `message`, from a recording in which the session has `ranges`."""
        if isinstance(message, Session):
            message = self._relabelled(message)
        for kept in self._cut(message, ranges) if self._is_cut else (message,):
            if self._markers and not kept.retained:
                until_us = last_row_us(kept) if isinstance(kept, Samples) else kept.t_us
                while self._markers and self._markers[-1].t_us <= until_us:
                    yield self._markers.pop()
            yield kept

    def finish(self) -> Iterator[Message]:
        """Yield the markers that are later than every message."""
        while self._markers:
            yield self._markers.pop()

    def _relabelled(self, message: Session) -> Session:
        session = self._session
        if message.subject != session.subject:
            message = replace(message, unconfirmed=session.unconfirmed_from_us is not None)
        session_id = message.session_id and session.session_id
        return replace(message, subject=session.subject, session_id=session_id)

    def _cut(self, message: Message, ranges: Sequence[TimeRange]) -> Iterator[Message]:
        if isinstance(message, State):
            self._untold[message.topic] = message
        elif isinstance(message, Samples):
            self._rates[signal_name(message), message.run] = message.rate
        for own in ranges:
            if (kept := self._trimmed(message, own)) is None:
                continue
            self._first_range = self._first_range or own
            if isinstance(kept, State):
                self._told[kept.topic] = self._untold.pop(kept.topic)
            yield from self._opening_state(own)
            if isinstance(kept, Samples | Gap):
                signal = signal_name(kept)
                gap = self._gaps.gap_before(kept, REASSIGNED)
                if gap and own.start_us is not None and own != self._last_ranges[signal]:
                    yield gap
                self._last_ranges[signal] = own
            yield kept

    def _trimmed(self, message: Message, own: TimeRange) -> Message | None:
        """Return the part of `message` that is in `own`."""
        if isinstance(message, Gap):
            return gap_within(message, self._rates.get((signal_name(message), message.run)), own)
        return own.trim(message)

    def _opening_state(self, own: TimeRange) -> Iterator[Message]:
        for topic, state in list(self._untold.items()):
            told = self._told.get(topic)
            if own.start_us is not None and state.t_us < own.start_us:
                dated = replace(state, t_us=own.start_us, retained=own == self._first_range)
            elif _is_another_device(told, state):  # a status can be later than its samples
                dated = state
            else:
                continue
            self._told[topic] = self._untold.pop(topic)
            if told is None or _content(told) != _content(state):
                yield dated


def _is_another_device(told: State | None, state: State) -> bool:
    return (
        isinstance(told, Status) and isinstance(state, Status) and told.identity != state.identity
    )


def _content(state: State) -> State:
    return replace(state, t_us=0, seq=0, retained=False)

"""Reading a session's messages from all its files, with a gap or an event for every loss."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

from emi_daemon._internal import recording
from emi_daemon._internal.common.identity import SERIAL_NUMBER
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.recording import Damage, NeedsCounts
from emi_daemon._internal.sessions.amended import AmendedMessages
from emi_daemon._internal.sessions.catalogue import Part, RecordedSession
from emi_daemon._internal.sessions.gaps import DAMAGE_EVENT, gaps_across_cut, with_every_gap
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.messages import (
    DAEMON,
    Contact,
    Event,
    Gap,
    Marker,
    Message,
    Raw,
    Samples,
    Session,
    Status,
    Values,
)

__all__ = ["DAMAGE_EVENT", "Query", "read_session"]


@dataclass(frozen=True, kw_only=True)
class Query:
    """What to read of a session."""

    types: Collection[type[Message]] | None = None
    """None for all but `Raw`."""
    devices: Collection[str] | None = None
    """None for all. The daemon's own messages always come."""
    time_range: TimeRange = field(default_factory=TimeRange)
    """In recorded times. Samples that reach into it come whole, after the state at its start."""
    join: bool = False
    """Whether samples come as `SampleBlock`s, which is far faster."""
    needs_counts: NeedsCounts = True
    """With `join`, the blocks of a signal that does not may hold zeros."""

    def wants(self, kind: type[Message]) -> bool:
        return kind is not Raw if self.types is None else kind in self.types


def read_session(
    session: RecordedSession,
    query: Query,
    on_damage: Callable[[Damage], None] = lambda _damage: None,
    on_progress: Callable[[Part, int], None] = lambda _part, _position: None,
) -> Iterator[Message]:
    """Yield a session's messages in recorded order and with their recorded times.

    A damaged region comes as the `daemon.event` `damage`, whatever the types. If the query has
    both samples and gaps, every break in a count has a gap, also those that the daemon could not
    record. `on_progress` gets the position in a part's file: 0 before the part's first message.
    """
    time_range = query.time_range
    added = session.added_markers if query.wants(Marker) else ()
    amended = AmendedMessages(session, [m for m in added if time_range.holds(m.t_us)])
    reader = _PartReader(session, query, amended, on_damage, on_progress)
    has_every_gap = query.wants(Samples) and query.wants(Gap)
    for parts in _unbroken_reads(session.parts, time_range):
        messages = reader.messages(parts)
        yield from with_every_gap(messages) if has_every_gap else messages
    yield from amended.finish()


def _unbroken_reads(parts: Sequence[Part], time_range: TimeRange) -> list[list[Part]]:
    """Return the parts in the range. After a clock set back, the range can be passed again."""
    reads: list[list[Part]] = [[]]
    has_left_range = False
    for part in parts:
        if part.follows_clock_set_back and has_left_range:
            reads.append([])
        first_us, last_us = part.span
        if time_range.overlaps(first_us, last_us):
            reads[-1].append(part)
        has_left_range = not time_range.holds(last_us)
    return reads


class _PartReader:
    def __init__(
        self,
        session: RecordedSession,
        query: Query,
        amended: AmendedMessages,
        on_damage: Callable[[Damage], None],
        on_progress: Callable[[Part, int], None],
    ) -> None:
        self._session, self._query, self._amended = session, query, amended
        self._on_damage, self._on_progress = on_damage, on_progress
        self._devices = None if query.devices is None else [*query.devices, DAEMON]
        self._identities: dict[str, object] = {}

    def messages(self, parts: Sequence[Part]) -> Iterator[Message]:
        wants_gaps = self._query.wants(Gap)
        for before, part in zip((None, *parts), parts, strict=False):
            start_us = part.start_us
            if start_us is None and before and before.span[1] < before.info.end_us:
                start_us = part.span[0]  # the time between them is another session's
            ranges = [TimeRange(start_us, part.end_us)]
            self._on_progress(part, 0)
            for message in self._recorded(part, ranges[0], is_first=before is None):
                for kept in self._amended.take(message, ranges):
                    if wants_gaps or not isinstance(kept, Gap):
                        yield kept

    def _recorded(self, part: Part, own: TimeRange, is_first: bool) -> Iterator[Message]:
        """Yield one file's messages. The first, and one after a cut, also yields the state."""
        query, wanted = self._query, self._query.time_range.within(own)
        is_opening = is_first or own.start_us is not None
        opening = self._state_before(part, wanted.start_us) if is_opening else []
        if query.wants(Gap) and own.start_us is not None and wanted.holds(own.start_us):
            rests = gaps_across_cut(self._session, part)
            opening += (g for g in rests if self._devices is None or g.device in self._devices)
        damages: list[Damage] = []
        messages = recording.read_with_identities(
            part.info.path,
            types=query.types,
            devices=self._devices,
            start_us=wanted.start_us,
            end_us=wanted.end_us,
            on_damage=damages.append,
            on_progress=lambda position: self._on_progress(part, position),
            join=query.join,
            needs_counts=query.needs_counts,
        )
        if opening:
            messages = chain(opening, (m for m in messages if m not in opening))
        for message in messages:
            if damages:
                yield from self._damage_events(damages, part)
            # Every file repeats the last state. Repeated values may be another subject's.
            is_new = not message.retained
            if isinstance(message, Status):  # the file that told of another device may be gone
                if not query.wants(Status):
                    continue
                is_new |= message.identity != self._identities.get(message.device)
                self._identities[message.device] = message.identity
            if is_new or (is_opening and not isinstance(message, Values)):
                yield message
        yield from self._damage_events(damages, part)

    def _state_before(self, part: Part, t_us: int | None) -> list[Message]:
        """Return the last contact, and for a part that is cut its session and statuses too."""
        kinds = (Contact,) if part.start_us is None else (Session, Status, Contact)
        types = [kind for kind in kinds if self._query.wants(kind)]
        if t_us is None or not types:
            return []
        latest: dict[tuple[str, bool], Message] = {}
        for state in recording.read(
            part.info.path, types=types, devices=self._devices, end_us=t_us
        ):
            # A device that is away has no identity, and the last one must still be known.
            key = (state.topic, isinstance(state, Status) and SERIAL_NUMBER in state.identity)
            latest.pop(key, None)
            latest[key] = state
        return list(latest.values())

    def _damage_events(self, damages: list[Damage], part: Part) -> Iterator[Message]:
        while damages:
            self._on_damage(damage := damages.pop(0))
            start_us, end_us = (
                damage.start_us or part.info.start_us,
                damage.end_us or part.info.end_us,
            )
            start_us, end_us = max(start_us, part.start_us or 0), min(end_us, part.end_us or end_us)
            details = {"until": iso_time(end_us)}
            yield Event(topic=f"{DAEMON}.event", t_us=start_us, name=DAMAGE_EVENT, details=details)

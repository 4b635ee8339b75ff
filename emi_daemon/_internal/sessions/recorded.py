"""A session as the catalogue finds it: whose it is, and which parts of which files it has."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path

from emi_daemon._internal import recording
from emi_daemon._internal.recording import RecordingInfo
from emi_daemon._internal.sessions.amendments import AddComment, Amendment, SetSubject
from emi_daemon._internal.sessions.segments import Segment, span_within
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.timing.session_cut import SESSION_ENDED
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Event, Marker, Samples, Status

_LONGEST_WAIT_US = 10_000_000  # at a change of session, with room for a daemon that is behind


@dataclass(frozen=True)
class Part:
    """A recording, or the range of its recorded times that an amendment gives to a session."""

    info: RecordingInfo
    """With the subject as recorded, but `unconfirmed` only if nothing has confirmed it since."""
    start_us: int | None = None
    end_us: int | None = None
    """Exclusive. None leaves that side uncut."""
    follows_clock_set_back: bool = False
    """Its times begin before those of the part before it end."""
    follows_other_session: bool = False
    """An amendment gave time between it and the part before it to another session."""

    @property
    def span(self) -> tuple[int, int]:
        """The first and the last time in it."""
        return span_within(self.info, TimeRange(self.start_us, self.end_us))


@dataclass(frozen=True)
class RecordedSession:
    session_id: str
    bed: str
    subject: str | None
    parts: tuple[Part, ...]
    """In recorded order."""
    added_markers: tuple[Marker, ...] = ()
    """Those of amendments, by time."""
    amendments: tuple[Amendment, ...] = ()
    """Those that were applied to it, in their order."""
    amendment_problems: tuple[str, ...] = ()
    """Warnings of amendments beside it that cannot be read. They leave its subject unconfirmed."""
    copy_of: str | None = None
    """The id of another of the sessions found, which is the same one as recorded elsewhere."""
    segments: tuple[Segment, ...] = field(default=(), repr=False, compare=False)
    """All the time that is its own, recorded yet or not. For making amendments."""

    @cached_property
    def span(self) -> tuple[int, int]:
        """The first and the last time, as recorded. It ends where the next session begins."""
        *others, latest = sorted(self.parts, key=lambda part: part.span[1])
        end_us = min(latest.span[1], _end_of_own_messages(latest.info.path, latest.info.end_us))
        end_us = max(end_us, latest.span[0], *(part.span[1] for part in others))
        return min(part.span[0] for part in self.parts), end_us

    @property
    def comments(self) -> tuple[AddComment, ...]:
        return tuple(each for each in self.amendments if isinstance(each, AddComment))

    @property
    def has_amended_subject(self) -> bool:
        return any(isinstance(each, SetSubject) for each in self.amendments)

    @property
    def unconfirmed_from_us(self) -> int | None:
        """From when on the subject may be the wrong one."""
        if self.amendment_problems:
            return self.span[0]
        return next((part.span[0] for part in self.parts if part.info.unconfirmed), None)

    def split_where_clock_was_set_back(self) -> list["RecordedSession"]:
        """Return it in pieces, in each of which the recorded times rise."""
        pieces: list[list[Part]] = []
        for part in self.parts:
            if not pieces or part.follows_clock_set_back:
                pieces.append([])
            pieces[-1].append(part)
        return self.divided(pieces)

    def divided(self, groups: Iterable[Sequence[Part]]) -> list["RecordedSession"]:
        """Return a session for each group of its parts. An added marker goes to the nearest."""
        sessions = [replace(self, parts=tuple(parts)) for parts in groups]

        def nearest(marker: Marker) -> RecordedSession:
            t_us = marker.t_us
            return min(sessions, key=lambda each: max(0, each.span[0] - t_us, t_us - each.span[1]))

        return [
            replace(each, added_markers=tuple(m for m in self.added_markers if nearest(m) is each))
            for each in sessions
        ]


@lru_cache(maxsize=8192)  # the viewer lists its archive again and again
def _end_of_own_messages(path: Path, end_us: int) -> int:
    """Return a file's last time, without the wait at a change of session.

    During the wait, the file still gets the bytes and statuses of the devices. Any other message
    after `session_ended`, such as a gap that tells of a loss, does make the session longer.
    """
    with suppress(EmiError, OSError):  # whoever reads the file reports that
        ending = recording.read(
            path, types=[Event], devices=[DAEMON], start_us=end_us - _LONGEST_WAIT_US
        )
        cuts_us = [m.t_us for m in ending if isinstance(m, Event) and m.name == SESSION_ENDED]
        if cuts_us:
            return max(
                recording.last_row_us(message) if isinstance(message, Samples) else message.t_us
                for message in recording.read(path, start_us=cuts_us[-1])
                if not isinstance(message, Status)
            )
    return end_us

"""Which recordings the daemon made in one session, before any amendment."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from emi_daemon._internal import recording
from emi_daemon._internal.recording import RecordingInfo
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.errors import EmiError
from emi_daemon.messages import Event, Gap, Marker, Message, Session, Status

LONGEST_UNNAMED_PAUSE_S = 300.0
OVERLAP_US = 10_000_000  # files of one daemon overlap by as much as its devices lag

HEAD_MESSAGES = 64  # a file begins with its session and the state of each device
_LARGEST_LOSS_NOTE_BYTES = 2**16


class GroupedFile:
    """A recording, with what its label and first messages tell. Those are read only on demand."""

    def __init__(self, info: RecordingInfo) -> None:
        self.info = info
        self.follows_clock_set_back = False

    @cached_property
    def number(self) -> int:
        return recording.label_of(self.info.path).number

    @cached_property
    def key(self) -> str:
        """What amendments call it: its session's id, or without one its place in its series."""
        info = self.info
        return info.session_id or f"{info.series}/{self.number if info.series else info.start_us}"

    @cached_property
    def is_loss_note(self) -> bool:
        """Whether it only tells of gaps or a loss. It may have been written long afterwards."""
        with suppress(OSError):
            if self.info.path.stat().st_size > _LARGEST_LOSS_NOTE_BYTES:
                return False
        live = [message for message in self._head if not message.retained]
        return any(map(_tells_of_loss, live)) and all(
            _tells_of_loss(message) or isinstance(message, Marker) for message in live
        )

    @cached_property
    def session_times(self) -> set[int]:
        """The times of its `session` messages, which every file of a session repeats."""
        return {message.t_us for message in self._head if isinstance(message, Session)}

    def pause_after_us(self, last: "GroupedFile") -> int:
        return (self._live[0].t_us if self._live else self.info.end_us) - last.info.end_us

    def is_set_back_from(self, last: "GroupedFile") -> bool:
        if self.info.start_us >= last.info.end_us:
            return False
        is_restart = any(map(is_first_status, self._live))
        return self.pause_after_us(last) < (0 if is_restart else -OVERLAP_US)

    @cached_property
    def _head(self) -> list[Message]:
        try:
            return list(islice(recording.read(self.info.path), HEAD_MESSAGES))
        except (EmiError, OSError):  # retention took it meanwhile; whoever reads it reports that
            return []

    @cached_property
    def _live(self) -> list[Message]:
        """The first messages that are in their place. A gap can be much older than its place."""
        return [each for each in self._head if not (each.retained or isinstance(each, Gap))]


def is_first_status(message: Message) -> bool:
    """Return whether it is a device's first status since the daemon started."""
    return isinstance(message, Status) and message.seq == 1 and not message.retained


def _tells_of_loss(message: Message) -> bool:
    is_loss_event = isinstance(message, Event) and message.name == recording.LOSS_EVENT
    return is_loss_event or isinstance(message, Gap)


@dataclass(eq=False)
class FileGroup:
    """The files of one session in one series, in recorded order."""

    last: GroupedFile
    """The one that a later file must follow. Loss notes are passed over."""
    files: list[GroupedFile] = field(default_factory=list)
    session_id: str = ""

    @property
    def subject(self) -> str | None:
        return self.last.info.subject

    @property
    def source(self) -> tuple[str, str]:
        return _source(self.last.info)

    @cached_property
    def time_range(self) -> TimeRange:
        """All its times. Ask only once it has all its files."""
        infos = [file.info for file in self.files]
        return TimeRange(min(i.start_us for i in infos), max(i.end_us for i in infos) + 1)


def group_files(infos: Iterable[RecordingInfo], longest_unnamed_pause_s: float) -> list[FileGroup]:
    """Group recordings, which come in recorded order. Ids are unique within a series."""
    groups: list[FileGroup] = []
    series: dict[tuple[str, str], _FileGrouper] = {}
    for info in infos:
        if (source := _source(info)) not in series:
            series[source] = _FileGrouper(longest_unnamed_pause_s * 1e6)
        group = series[source].add(GroupedFile(info))
        if len(group.files) == 1:
            groups.append(group)
    taken: set[tuple[tuple[str, str], str]] = set()
    for group in groups:
        first = group.files[0]
        # The session message is in every file up to a restart, and in a ward's copy of them.
        began_us = 0 if group.session_id else min(first.session_times, default=first.info.start_us)
        group.session_id = group.session_id or derived_id(first.info.bed, began_us)
        while (group.source, group.session_id) in taken:
            group.session_id = derived_id(group.session_id, first.info.start_us)
        taken.add((group.source, group.session_id))
    return groups


def derived_id(*facts: object) -> str:
    """Return a session id that is the same whenever the facts are."""
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:32]


def _source(info: RecordingInfo) -> tuple[str, str]:
    return info.bed, info.series  # two PCs may have one bed name


class _FileGrouper:
    """Groups the files that one PC made one after another."""

    def __init__(self, longest_pause_us: float) -> None:
        self._longest_pause_us = longest_pause_us
        self._groups: list[FileGroup] = []
        self._by_id: dict[tuple[str | None, str | None], FileGroup] = {}
        self._current: FileGroup | None = None

    def add(self, file: GroupedFile) -> FileGroup:
        info = file.info
        if not (group := self._group_of(file)):
            self._groups.append(group := FileGroup(file))
        if not (file.is_loss_note and self._current):
            file.follows_clock_set_back = bool(group.files) and file.is_set_back_from(group.last)
            group.last, self._current = file, group
        group.files.append(file)
        if info.session_id:
            group.session_id = info.session_id
            self._by_id[info.session_id, info.subject] = group
        return group

    def _group_of(self, file: GroupedFile) -> FileGroup | None:
        info = file.info
        if known := self._by_id.get((info.session_id, info.subject)):
            return known
        if not info.session_id and file.is_loss_note:
            for group in reversed(self._groups):
                if group.subject == info.subject and any(
                    file.session_times & each.session_times for each in reversed(group.files)
                ):
                    return group
        current = self._current
        return current if current and self._continues(current, file) else None

    def _continues(self, group: FileGroup, file: GroupedFile) -> bool:
        """Infer whether a file goes on with a session, where one of the two has no id."""
        info, last = file.info, group.last
        if info.subject != group.subject or (info.session_id and group.session_id):
            return False
        if info.subject is not None:
            return True
        # Nobody was named, or damage took the name, so only files without a pause belong together.
        return (
            bool(info.software_version and last.info.software_version)
            and not file.is_set_back_from(last)
            and file.pause_after_us(last) <= self._longest_pause_us
            and file.session_times <= last.session_times
        )

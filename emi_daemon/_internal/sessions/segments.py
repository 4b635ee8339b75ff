"""Applies amendments: cuts each recording's time into segments that have one owner each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from emi_daemon._internal.recording import RecordingInfo
from emi_daemon._internal.sessions.amendments import (
    AddComment,
    AddMarker,
    Amendment,
    SetSubject,
    in_order,
)
from emi_daemon._internal.sessions.grouping import LONGEST_UNNAMED_PAUSE_S, FileGroup, GroupedFile
from emi_daemon._internal.sessions.time_range import TimeRange


@dataclass(frozen=True)
class Segment:
    """A range of one file's time. It may lie outside what the file holds."""

    group: FileGroup
    file: GroupedFile
    time_range: TimeRange
    session_id: str
    subject: str | None
    amendments: tuple[Amendment, ...] = ()

    @property
    def has_data(self) -> bool:
        return self.time_range.overlaps(self.file.info.start_us, self.file.info.end_us)

    @property
    def span(self) -> tuple[int, int]:
        return span_within(self.file.info, self.time_range)

    @property
    def subject_changes(self) -> list[SetSubject]:
        return [each for each in self.amendments if isinstance(each, SetSubject)]


class SegmentCutter:
    """Applies the amendments in force, which come in their order."""

    def __init__(self, amendments: Sequence[Amendment]) -> None:
        self._by_key: dict[str, list[Amendment]] = {}
        for amendment in amendments:
            for key in amendment.recordings:
                self._by_key.setdefault(key, []).append(amendment)

    def cut(self, group: FileGroup) -> Iterator[Segment]:
        """Yield the segments of a group's files, which for each file cover all time."""
        keys: dict[Amendment, str] = {}
        before: GroupedFile | None = None
        for file in group.files:
            if self._by_key:
                own = dict.fromkeys(self._by_key.get(file.key, ()), file.key)
                keys = keys | own if before and _inherits(file, before) else own
            segments = [Segment(group, file, TimeRange(), group.session_id, group.subject)]
            # Markers come last, since they go to whoever has their time in the end.
            for amendment in sorted(in_order(keys), key=lambda each: isinstance(each, AddMarker)):
                for amended in amendment.ranges:
                    if keys[amendment] in amended.recordings:
                        segments = list(_amended(segments, amendment, amended.time_range))
            yield from segments
            before = file


def _inherits(file: GroupedFile, before: GroupedFile) -> bool:
    """Return whether what was said of a file without an id also holds for the next of its group.

    An amendment cannot name files that are yet to be recorded. But a missing file between the two
    may have been another subject's.
    """
    if before.info.session_id or not file.info.series:
        return file.key == before.key
    pause_s = (file.info.start_us - before.info.end_us) / 1e6
    is_unbroken = file.info.subject is not None or pause_s <= LONGEST_UNNAMED_PAUSE_S
    is_next = file.number == before.number + 1 or before.is_loss_note
    return file.is_loss_note or (is_next and is_unbroken)


def _amended(
    segments: list[Segment], amendment: Amendment, time_range: TimeRange
) -> Iterator[Segment]:
    for segment in segments:
        if isinstance(amendment, AddMarker):
            is_own = segment.time_range.within(segment.group.time_range).holds(amendment.t_us)
            yield _with(segment, amendment) if is_own else segment
            continue
        ranges = [time_range]
        if time_range.start_us is not None:
            ranges.insert(0, TimeRange(None, time_range.start_us))
        if time_range.end_us is not None:
            ranges.append(TimeRange(time_range.end_us, None))
        for each in ranges:
            if not is_empty(cut := segment.time_range.within(each)):
                piece = replace(segment, time_range=cut)
                yield _with(piece, amendment) if each is time_range else piece


def _with(segment: Segment, amendment: Amendment) -> Segment:
    earlier = segment.amendments
    if isinstance(amendment, SetSubject):
        segment = replace(segment, session_id=amendment.session_id, subject=amendment.new_subject)
        if not amendment.is_whole_session:  # comments stay with the subject that they were about
            earlier = tuple(each for each in earlier if not isinstance(each, AddComment))
    return replace(segment, amendments=(*earlier, amendment))


def span_within(info: RecordingInfo, time_range: TimeRange) -> tuple[int, int]:
    """Return the first and the last time of a recording that are in a range."""
    start_us, end_us = time_range.start_us, time_range.end_us
    return (
        info.start_us if start_us is None else max(info.start_us, start_us),
        info.end_us if end_us is None else min(info.end_us, end_us - 1),
    )


def is_empty(time_range: TimeRange) -> bool:
    start_us, end_us = time_range.start_us, time_range.end_us
    return start_us is not None and end_us is not None and start_us >= end_us

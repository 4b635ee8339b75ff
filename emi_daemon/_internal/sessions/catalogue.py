"""Which recordings make up which session, once amendments are applied."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from emi_daemon._internal import recording
from emi_daemon._internal.recording import RecordingInfo
from emi_daemon._internal.sessions.amendment_files import AmendmentLog, folders_at, read_log
from emi_daemon._internal.sessions.amendments import AddMarker, in_order
from emi_daemon._internal.sessions.copies import pieces_by_session, with_unique_ids
from emi_daemon._internal.sessions.grouping import LONGEST_UNNAMED_PAUSE_S, group_files
from emi_daemon._internal.sessions.recorded import Part, RecordedSession
from emi_daemon._internal.sessions.segments import Segment, SegmentCutter, is_empty
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.messages import DAEMON, Marker

__all__ = ["LONGEST_UNNAMED_PAUSE_S", "Part", "RecordedSession", "list_sessions", "sessions_of"]

_LONGEST_JOINED_PAUSE_US = 30 * 60_000_000  # as long as the daemon resumes a subject by default
_TYPING_ERROR_US = 60_000_000  # times are typed to the minute


def list_sessions(
    paths: Iterable[Path | str],
    warn: Callable[[str], None],
    longest_unnamed_pause_s: float = LONGEST_UNNAMED_PAUSE_S,
) -> list[RecordedSession]:
    """Return the sessions in files and folders, oldest first, or raise `EmiError` for none.

    Recordings with neither a subject nor a session id are not joined across a longer pause.
    """
    paths = list(paths)
    infos = recording.describe_all(paths, warn)
    log = read_log(folders_at([*paths, *(info.path for info in infos)]))
    sessions = amended_sessions(infos, log, longest_unnamed_pause_s)
    for problem in log.problems:
        warn(str(problem))
    for session in sessions:
        if session.copy_of:
            warn(
                f"session {session.session_id} in {session.parts[0].info.path.parent} is another "
                f"copy of session {session.copy_of}; give only one of them to have the data once"
            )
    return sessions


def sessions_of(
    infos: Sequence[RecordingInfo],
    longest_unnamed_pause_s: float = LONGEST_UNNAMED_PAUSE_S,
    *,
    paths: Iterable[Path | str] = (),
) -> list[RecordedSession]:
    """Do as `list_sessions` for recordings that have been described, in recorded order.

    Give the `paths` at which they were found: amendments may lie beside a copy that was passed
    over. Instead of warnings, see each session's `amendment_problems` and `copy_of`.
    """
    log = read_log(folders_at([*paths, *(info.path for info in infos)]))
    return amended_sessions(infos, log, longest_unnamed_pause_s)


def amended_sessions(
    infos: Sequence[RecordingInfo],
    log: AmendmentLog,
    longest_unnamed_pause_s: float = LONGEST_UNNAMED_PAUSE_S,
) -> list[RecordedSession]:
    """Do as `sessions_of` with amendments that have been read."""
    cutter = SegmentCutter(log.in_force())
    places = {info.path: place for place, info in enumerate(infos)}
    series: dict[tuple[str, str], list[Segment]] = {}
    for group in group_files(recording.with_confirmations(infos), longest_unnamed_pause_s):
        series.setdefault(group.source, []).extend(cutter.cut(group))

    def place(segment: Segment) -> tuple[int, int]:
        return places[segment.file.info.path], segment.span[0]

    found = [
        _session(segments)
        for in_series in series.values()
        for segments in _by_owner(sorted(in_series, key=place))
    ]
    found = [
        _session(sorted((s for each in same for s in each.segments), key=place))
        if len(same) > 1
        else same[0]
        for same in pieces_by_session(found)
    ]
    found.sort(key=lambda each: (places[each.parts[0].info.path], each.parts[0].span[0]))
    return _with_problems(with_unique_ids(found), log)


def _by_owner(segments: list[Segment]) -> Iterable[list[Segment]]:
    """Gather the segments of a series by session, leaving out sessions without data."""
    with_data = [segment for segment in segments if segment.has_data]
    owners = {_owner(segment): _owner(segment) for segment in with_data}
    for one, other in _same_subject_neighbours([s for s in with_data if not s.file.is_loss_note]):
        kept, merged = owners[_owner(one)], owners[_owner(other)]
        if kept != merged:
            owners = {key: kept if owner == merged else owner for key, owner in owners.items()}
    gathered: dict[tuple[str, str | None], list[Segment]] = {}
    for segment in segments:
        if owner := owners.get(_owner(segment)):
            gathered.setdefault(owner, []).append(segment)
    return gathered.values()


def _owner(segment: Segment) -> tuple[str, str | None]:
    return segment.session_id, segment.subject


def _same_subject_neighbours(segments: list[Segment]) -> Iterator[tuple[Segment, Segment]]:
    """Yield each segment that an amendment gave to the subject next to it, with that neighbour."""
    for place, segment in enumerate(segments):
        if segment.subject is None or not segment.subject_changes:
            continue
        start_us, end_us = segment.span
        for indexes in (range(place - 1, -1, -1), range(place + 1, len(segments))):
            passed_us = 0
            for other in (segments[index] for index in indexes):
                first_us, last_us = other.span
                if other.subject == segment.subject:
                    if max(first_us - end_us, start_us - last_us) <= _LONGEST_JOINED_PAUSE_US:
                        yield segment, other
                    break
                # A range that was typed a little short leaves a rest of the earlier owner's.
                passed_us += last_us - first_us
                if other.group is not segment.group or passed_us > _TYPING_ERROR_US:
                    break


def _part(segment: Segment) -> Part:
    info = segment.file.info
    start_us, end_us = segment.time_range.start_us, segment.time_range.end_us
    if any(info.start_us <= change.confirms_until_us for change in segment.subject_changes):
        info = replace(info, unconfirmed=False)
    if info.finished:  # otherwise it may yet grow past a cut
        start_us = None if start_us is None or start_us <= info.start_us else start_us
        end_us = None if end_us is None or end_us > info.end_us else end_us
    is_set_back = segment.file.follows_clock_set_back and segment.time_range.holds(info.start_us)
    return Part(info, start_us, end_us, is_set_back)


def _has_other_session_between(before: Segment, after: Segment) -> bool:
    between = TimeRange(before.span[1] + 1, after.span[0])
    if before.time_range.end_us == after.time_range.start_us or is_empty(between):
        return False
    return any(between.within(each.time_range) != between for each in (before, after))


def _session(segments: list[Segment]) -> RecordedSession:
    with_data = [segment for segment in segments if segment.has_data]
    parts = [_part(with_data[0])]
    for before, segment in pairwise(with_data):
        part = _part(segment)
        if _has_other_session_between(before, segment):
            parts.append(replace(part, follows_other_session=True))
        elif parts[-1].info == part.info:
            parts[-1] = replace(parts[-1], end_us=part.end_us)
        else:
            parts.append(part)
    applied = {each.id: each for segment in segments for each in segment.amendments}
    amendments = in_order(applied.values())
    marks = sorted((a for a in amendments if isinstance(a, AddMarker)), key=lambda a: a.t_us)
    # A range that joins a recorded session takes that session's id.
    named = next((s for s in with_data if s.session_id == s.group.session_id), with_data[0])
    return RecordedSession(
        named.session_id,
        max(part.info.bed for part in parts),  # blank where damage took the label
        named.subject,
        tuple(parts),
        tuple(Marker(topic=f"{DAEMON}.marker", t_us=mark.t_us, text=mark.text) for mark in marks),
        tuple(amendments),
        segments=tuple(segments),
    )


def _with_problems(sessions: list[RecordedSession], log: AmendmentLog) -> list[RecordedSession]:
    """Tell the sessions in a folder of its unreadable amendments, or all if it has none."""
    if not log.problems:
        return sessions
    folders = [folders_at(part.info.path for part in session.parts) for session in sessions]
    used = set().union(*folders)
    return [
        replace(
            session,
            amendment_problems=tuple(
                str(problem)
                for problem in log.problems
                if problem.path.parent in own or problem.path.parent not in used
            ),
        )
        for session, own in zip(sessions, folders, strict=True)
    ]

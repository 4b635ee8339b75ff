"""Makes amendments: finds the session that is meant, works out what changes, and appends it."""

import os
import pwd
import secrets
import socket
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from emi_daemon._internal import recording
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.sessions.amendment_files import (
    ID_CHARACTERS,
    AmendmentLog,
    folders_at,
    read_log,
)
from emi_daemon._internal.sessions.amendment_writer import lock_folders
from emi_daemon._internal.sessions.amendments import (
    AddComment,
    AddMarker,
    AmendedRange,
    Amendment,
    SetSubject,
    Undo,
)
from emi_daemon._internal.sessions.catalogue import RecordedSession, amended_sessions
from emi_daemon._internal.sessions.choosing import (
    NoSingleSessionError,
    choose_sessions,
    only_session,
    without_copies,
)
from emi_daemon._internal.sessions.segments import is_empty
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.errors import EmiError


@dataclass(frozen=True)
class SessionChoice:
    """Which session is meant, and which of its times."""

    subject: str | None = None
    session_id: str | None = None
    """Or its beginning."""
    times: Callable[[int, RecordedSession], TimeRange] = lambda _first_us, _session: TimeRange()
    """Gives the range in a session. `first_us` is the start of the first one that may be meant."""


@dataclass(frozen=True)
class AmendResult:
    amendment: Amendment | None
    """None if there was nothing to change."""
    files: list[Path] = field(default_factory=list)
    before: list[RecordedSession] = field(default_factory=list)
    after: list[RecordedSession] = field(default_factory=list)
    """With `before`, the sessions that it changed."""


class Amender:
    """Amends the sessions at some paths. Its calls raise `EmiError` and then change nothing.

    A file that is named stands for its session, so the rest of its folder is read too.
    """

    def __init__(self, paths: Sequence[Path], warn: Callable[[str], None]) -> None:
        named = [copy for copies in recording.find_copies(paths) for copy in copies]
        beside = [
            file
            for folder in folders_at(path for path in paths if not path.is_dir())
            for file in folder.glob("[!.]*.mcap")
            if file.is_file()
        ]
        self._copies = {each[0]: each for each in recording.find_copies([*named, *beside])}
        self._named = {first for first, each in self._copies.items() if {*each} & {*named}}
        self._infos = recording.describe_all(self._copies, warn)
        self._folders = folders_at([*paths, *named])
        self._read_amendments()
        for problem in self.log.problems:
            warn(str(problem))

    def set_subject(self, choice: SessionChoice, subject: str | None) -> AmendResult:
        """Give a session, or a range of it, to a subject. That also confirms it."""
        return self._append(lambda: self._subject_change(choice, subject))

    def mark(self, choice: SessionChoice, text: str) -> AmendResult:
        """Add a marker at the start of the chosen range."""

        def plan() -> Amendment:
            session, time_range = self._choose(choice)
            assert time_range.start_us is not None
            return AddMarker(**self._about(session), t_us=time_range.start_us, text=text)

        return self._append(plan)

    def comment(self, choice: SessionChoice, text: str) -> AmendResult:
        return self._append(lambda: AddComment(**self._about(self._choose(choice)[0]), text=text))

    def undo(self, choice: SessionChoice, amendment_id: str | None) -> AmendResult:
        """Undo an amendment, or without an id the latest one of the chosen sessions."""
        return self._append(lambda: self._undoing(choice, amendment_id))

    def history(self, choice: SessionChoice) -> list[Amendment]:
        """Return the amendments to the recordings of the chosen sessions, undone or not."""
        is_all = choice.subject is choice.session_id is None and self._named == {*self._copies}
        keys = {segment.file.key for each in self._matching(choice) for segment in each.segments}
        return [each for each in self.log.amendments if is_all or each.recordings & keys]

    def _read_amendments(self) -> None:
        self.log: AmendmentLog = read_log(self._folders)
        self._sessions = amended_sessions(self._infos, self.log)

    def _append(self, plan: Callable[[], Amendment | None]) -> AmendResult:
        if unreadable := [problem for problem in self.log.problems if problem.id is None]:
            raise EmiError(f"nothing was amended, since {unreadable[0].path} cannot be read")
        while amendment := plan():
            known, before = self.log.amendments, self._sessions
            with lock_folders(self._places(amendment)) as writer:
                self._read_amendments()
                if self.log.amendments != known:  # another writer came first
                    continue
                files = writer.append(amendment)
                self._read_amendments()
            return AmendResult(
                amendment,
                files,
                [session for session in before if session not in self._sessions],
                [session for session in self._sessions if session not in before],
            )
        return AmendResult(None)

    def _places(self, amendment: Amendment) -> dict[Path, Sequence[Path]]:
        """Return each folder that must hold the amendment, with its recordings."""
        keys = amendment.recordings
        files = {s.file for each in self._sessions for s in each.segments if s.file.key in keys}
        folders = {copy.resolve().parent for f in files for copy in self._copies[f.info.path]}
        if isinstance(amendment, Undo):
            folders |= self.log.folders.get(amendment.undoes, set())
            folders |= {p.path.parent for p in self.log.problems if p.id == amendment.undoes}
        places: dict[Path, list[Path]] = {folder: [] for folder in folders}
        for copies in self._copies.values():
            for copy in copies:
                places.get(copy.resolve().parent, []).append(copy)
        return dict(places)

    def _matching(self, choice: SessionChoice) -> list[RecordedSession]:
        named = [s for s in self._sessions if any(p.info.path in self._named for p in s.parts)]
        return without_copies(choose_sessions(named, choice.subject, choice.session_id))

    def _choose(
        self, choice: SessionChoice, new_subject: str | None = None
    ) -> tuple[RecordedSession, TimeRange]:
        sessions = self._matching(choice)
        ranges = [(session, choice.times(sessions[0].span[0], session)) for session in sessions]
        fitting = [(s, times) for s, times in ranges if _reaches_into(times, s)]
        if not fitting:
            raise NoSingleSessionError("no session has that time", sessions)
        # A range with one end runs to the other end of the session that has that time.
        fitting = [each for each in fitting if _has_only_end(*each)] or fitting
        times = fitting[0][1]
        if new_subject and None not in (times.start_us, times.end_us):
            # A range may run on into the session to which it is given.
            fitting = [each for each in fitting if each[0].subject != new_subject] or fitting
        return only_session([session for session, _ in fitting]), fitting[0][1]

    def _subject_change(self, choice: SessionChoice, subject: str | None) -> Amendment | None:
        session, times = self._choose(choice, subject)
        first_us, last_us = session.span
        if times.end_us is not None and last_us < times.end_us <= session.parts[-1].span[1]:
            times = TimeRange(times.start_us)  # the bytes after its end are no session of their own
        is_whole = times.holds(first_us) and times.holds(last_us)
        doubted = [part for part in session.parts if part.info.unconfirmed]
        if subject == session.subject and not any(times.overlaps(*p.span) for p in doubted):
            return None
        _check_is_unambiguous(times, session)
        keeps_id = is_whole or subject == session.subject
        return SetSubject(
            **self._about(session, times),
            new_subject=subject,
            session_id=session.session_id if keeps_id else str(uuid.uuid4()),
            is_whole_session=is_whole,
            confirms_until_us=last_us,
        )

    def _undoing(self, choice: SessionChoice, wanted: str | None) -> Amendment:
        if wanted and any(problem.id == wanted for problem in self.log.problems):
            return Undo(**self._stamp(), bed="", subject=None, ranges=(), undoes=wanted)
        in_force, history = self.log.in_force(), self.history(choice)
        found = [each for each in history if each in in_force and wanted in (None, each.id)]
        if not found:
            if wanted in self.log.undone():
                raise EmiError(f"amendment {wanted} is undone already")
            if any(each.id == wanted for each in history):
                raise EmiError(f"{wanted} is itself an undo; make the amendment again instead")
            which = f"amendment {wanted!r}" if wanted else "amendment"
            raise EmiError(f"there is no {which} to undo; --list shows them")
        target = found[-1]
        later = in_force[in_force.index(target) + 1 :]
        if blocking := [each.id for each in later if _builds_on(each, target)]:
            raise EmiError(
                f"later amendments build on {target.id}; first undo {', '.join(blocking[::-1])}"
            )
        about = {name: getattr(target, name) for name in ("bed", "subject", "ranges")}
        return Undo(**self._stamp(), **about, undoes=target.id)

    def _about(self, session: RecordedSession, times: TimeRange | None = None) -> dict[str, Any]:
        """Return the fields that every amendment of a session has."""
        keys: dict[TimeRange, dict[str, None]] = {}
        for segment in session.segments:
            if not is_empty(cut := segment.time_range.within(times or TimeRange())):
                keys.setdefault(cut, {})[segment.file.key] = None
        ranges = tuple(
            AmendedRange(tuple(own), cut.start_us, cut.end_us) for cut, own in keys.items()
        )
        return self._stamp() | {
            "bed": session.bed,
            "subject": session.subject,
            "ranges": ranges,
        }

    def _stamp(self) -> dict[str, Any]:
        now_us = time.time_ns() // 1000
        return {
            "id": secrets.token_hex(ID_CHARACTERS // 2),
            "time": iso_time(now_us),
            "user": _user(),
            "host": socket.gethostname(),
            "order": max([now_us, *(each.order + 1 for each in self.log.amendments)]),
        }


def _reaches_into(times: TimeRange, session: RecordedSession) -> bool:
    first_us, last_us = session.span
    recorded = times.within(TimeRange(first_us, last_us + 1))
    return any(not is_empty(recorded.within(each.time_range)) for each in session.segments)


def _has_only_end(session: RecordedSession, times: TimeRange) -> bool:
    """Return whether the range has one end, and that lies in the session."""
    match times.start_us, times.end_us:
        case (int() as t_us, None):
            return _reaches_into(TimeRange(t_us, t_us + 1), session)
        case (None, int() as t_us):
            return _reaches_into(TimeRange(t_us - 1, t_us), session)
    return False


def _check_is_unambiguous(times: TimeRange, session: RecordedSession) -> None:
    """Refuse a cut that would not divide the session into what came before and after it."""
    spans = [piece.span for piece in session.split_where_clock_was_set_back()]
    for cut_us in filter(None, (times.start_us, times.end_us)):
        for place, (start_us, _) in enumerate(spans):
            if start_us < cut_us and any(end_us >= cut_us for _, end_us in spans[:place]):
                raise EmiError(
                    f"the clock was set back in this session and passed {iso_time(cut_us)} twice, "
                    "so it cannot be divided there"
                )


def _builds_on(later: Amendment, earlier: Amendment) -> bool:
    """Return whether `later` named its ranges by the sessions that `earlier` had made."""
    if not (isinstance(earlier, SetSubject) and later.recordings & earlier.recordings):
        return False
    if isinstance(later, AddComment):
        return not (earlier.is_whole_session and later.recordings <= earlier.recordings)
    return isinstance(later, SetSubject)


def _user() -> str:
    try:
        name = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        name = f"uid {os.getuid()}"
    caller = os.environ.get("SUDO_USER", name).encode(errors="replace").decode() or name
    return name if caller == name else f"{caller} (as {name})"

"""Finding sessions for the public reader."""

import warnings
from collections.abc import Iterable
from os import PathLike

from emi_daemon._internal.common.given_paths import given_path
from emi_daemon._internal.sessions.catalogue import list_sessions
from emi_daemon._internal.sessions.choosing import choose_sessions, fitting_sessions, only_session
from emi_daemon._internal.sessions.reader import SessionReader
from emi_daemon._internal.sessions.recorded import RecordedSession

_Path = str | PathLike[str]


def find_sessions(
    paths: _Path | Iterable[_Path],
    subject: str | None = None,
    *,
    bed: str | None = None,
    session_id: str | None = None,
    corrected_times: bool = True,
) -> list[SessionReader]:
    """Return the sessions in recordings and folders of them, oldest first.

    `subject`, `bed` and `session_id` choose among them. Without `corrected_times`, every time is
    as the daemon recorded it. A file that cannot be read is left out with a warning.
    """
    fitting = fitting_sessions(_all_sessions(paths), subject, session_id, bed)
    return [SessionReader(session, corrected_times) for session in fitting]


def open_session(
    paths: _Path | Iterable[_Path],
    subject: str | None = None,
    *,
    bed: str | None = None,
    session_id: str | None = None,
    corrected_times: bool = True,
) -> SessionReader:
    """Return the one session that `find_sessions` finds, or raise an `EmiError`."""
    fitting = choose_sessions(_all_sessions(paths), subject, session_id, bed)
    session = only_session(fitting, "choose one by subject, bed or session_id")
    if session.unconfirmed_from_us is not None:
        doubt = "the subject is unconfirmed, so part of this session may be another subject's"
        warnings.warn(doubt, stacklevel=2)
    return SessionReader(session, corrected_times)


def _all_sessions(paths: _Path | Iterable[_Path]) -> list[RecordedSession]:
    given = [paths] if isinstance(paths, str | PathLike) else paths
    problems: list[str] = []
    sessions = list_sessions([given_path(path).expanduser() for path in given], problems.append)
    for problem in problems:
        warnings.warn(problem, stacklevel=3)
    return sessions

"""Which sessions a subject, bed or id means. Every command and the Python reader choose here."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.sessions.catalogue import LONGEST_UNNAMED_PAUSE_S, list_sessions
from emi_daemon._internal.sessions.recorded import RecordedSession
from emi_daemon._internal.sessions.wording import session_line
from emi_daemon.errors import EmiError

_MAX_LISTED = 30


class NoSingleSessionError(EmiError):
    """None or several fit. Its text lists the `sessions` to choose from."""

    def __init__(self, problem: str, sessions: Sequence[RecordedSession]) -> None:
        lines = [f"  {printable(session_line(session))}" for session in sessions[-_MAX_LISTED:]]
        if (earlier := len(sessions) - len(lines)) > 0:
            lines.append(f"  and {earlier} earlier ones")
        super().__init__("\n".join([f"{problem}:", *lines]))


def fitting_sessions(
    sessions: Sequence[RecordedSession],
    subject: str | None = None,
    session_id: str | None = None,
    bed: str | None = None,
) -> list[RecordedSession]:
    """Return those that fit all that is given. The beginning of an id is enough."""
    fitting = [
        session
        for session in sessions
        if subject in (None, session.subject)
        and bed in (None, session.bed)
        and session.session_id.startswith(session_id or "")
    ]
    return [session for session in fitting if session.session_id == session_id] or fitting


def choose_sessions(
    sessions: Sequence[RecordedSession],
    subject: str | None = None,
    session_id: str | None = None,
    bed: str | None = None,
) -> list[RecordedSession]:
    """Do as `fitting_sessions`, but raise `EmiError` if none fits, or if an id fits several."""
    if not (of_subject := fitting_sessions(sessions, subject)) and subject is not None:
        advice = suggest(subject, {each.subject for each in sessions if each.subject})
        raise EmiError(f"no session has the subject {subject!r}; {advice}")
    which = "no session" if subject is None else f"no session of {subject!r}"
    if not (at_bed := fitting_sessions(of_subject, bed=bed)) and bed is not None:
        advice = suggest(bed, {each.bed for each in of_subject})
        raise EmiError(f"{which} has the bed {bed!r}; {advice}")
    if session_id is None:
        return at_bed
    if not (fitting := fitting_sessions(at_bed, session_id=session_id)):
        raise NoSingleSessionError(f"{which} has the id {session_id!r}; choose from", at_bed)
    return [only_session(fitting, "give more of the id")]


def only_session(
    sessions: Sequence[RecordedSession], advice: str = "choose one with --subject or --session ID"
) -> RecordedSession:
    """Return the one session, or raise an error that lists them. A copy does not count."""
    if len(distinct := without_copies(sessions)) != 1:
        raise NoSingleSessionError(f"{len(distinct)} sessions fit; {advice}", distinct)
    return distinct[0]


def without_copies(sessions: Sequence[RecordedSession]) -> list[RecordedSession]:
    ids = {session.session_id for session in sessions}
    return [session for session in sessions if session.copy_of not in ids]


def list_chosen_sessions(
    paths: Iterable[Path | str],
    subject: str | None,
    session_id: str | None,
    warn: Callable[[str], None],
    longest_unnamed_pause_s: float = LONGEST_UNNAMED_PAUSE_S,
) -> list[RecordedSession]:
    """Do as `choose_sessions` for the sessions in files and folders.

    If the choice fails, the error begins with the warnings: a file that was left out may be why.
    """
    if session_id is not None:  # ids are those of `emictl sessions`, which depend on the pause
        longest_unnamed_pause_s = LONGEST_UNNAMED_PAUSE_S
    warnings: list[str] = []
    sessions = list_sessions(paths, warnings.append, longest_unnamed_pause_s)
    if subject is not None:
        warnings += (
            f"left out: {part.info.path} has a damaged label and may be this subject's"
            for session in sessions
            for part in session.parts
            if session.subject is None and not part.info.software_version
        )
    try:
        chosen = choose_sessions(sessions, subject, session_id)
    except EmiError as error:
        raise EmiError("\n".join([*warnings, str(error)])) from None
    for warning in warnings:
        warn(warning)
    return chosen

"""A session's subject and times as text for people."""

from emi_daemon._internal.common.times import to_datetime
from emi_daemon._internal.sessions.recorded import RecordedSession


def session_line(session: RecordedSession) -> str:
    return f"{marked_subject(session)}  {session.bed}  {local_span(session)}  {session.session_id}"


def marked_subject(session: RecordedSession) -> str:
    marks = ["amended"] * session.has_amended_subject
    marks += ["unconfirmed"] * (session.unconfirmed_from_us is not None)
    return subject_name(session.subject) + (f" ({', '.join(marks)})" if marks else "")


def subject_name(subject: str | None) -> str:
    return "(no subject)" if subject is None else subject


def local_span(session: RecordedSession) -> str:
    return " to ".join(map(local_time, session.span))


def local_time(t_us: int) -> str:
    return f"{to_datetime(t_us).astimezone():%Y-%m-%d %H:%M:%S}"

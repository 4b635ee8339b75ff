"""The amendments that the page can make."""

from collections.abc import Sequence
from typing import Any

import msgspec

from emi_daemon._internal.server.typed_texts import checked_subject, checked_text
from emi_daemon._internal.sessions.amending import Amender, SessionChoice
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.viewer.archive import Archive
from emi_daemon.errors import EmiError


class _Amendment(msgspec.Struct, tag_field="action", forbid_unknown_fields=True):
    ids: Sequence[str]
    """Rows of the archive. They stand for their whole session."""


class Rename(_Amendment, tag="rename"):
    subject: str | None


class Split(_Amendment, tag="split"):
    """Gives all from a time on to another subject."""

    subject: str | None
    from_us: int


class Comment(_Amendment, tag="comment"):
    text: str


AskedAmendment = Rename | Split | Comment


def amend(archive: Archive, asked: AskedAmendment) -> dict[str, Any]:
    """Make the amendment, and return its id and those of the sessions that it leaves. Blocks."""
    session = archive.whole_session(asked.ids)
    amender = Amender(archive.folders(), warn=lambda _text: None)  # the listing has them
    times = TimeRange(asked.from_us if isinstance(asked, Split) else None)
    choice = SessionChoice(session.subject, session.session_id, lambda _first_us, _session: times)
    if isinstance(asked, Comment):
        outcome = amender.comment(choice, checked_text(asked.text, "comment"))
    else:
        subject = None if asked.subject is None else checked_subject(asked.subject)
        if isinstance(asked, Split) and not session.span[0] < asked.from_us <= session.span[1]:
            raise EmiError("the time must be after the session's start, and not after its end")
        if isinstance(asked, Split) and subject == session.subject:
            raise EmiError("the later part must have another subject")
        outcome = amender.set_subject(choice, subject)
    return {
        "amendment": outcome.amendment and outcome.amendment.id,
        "session_ids": [each.session_id for each in outcome.after or [session]],
    }

"""`emictl amend`"""

import argparse
import shlex
from datetime import datetime
from functools import partial
from pathlib import Path

from emi_daemon._internal import recording
from emi_daemon._internal.cli.arguments import add_paths_argument, add_session_options
from emi_daemon._internal.cli.commands.exporting import time_us
from emi_daemon._internal.cli.commands.sessions import warn
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.server.typed_texts import checked_subject, checked_text
from emi_daemon._internal.sessions.amending import (
    Amender,
    AmendResult,
    SessionChoice,
)
from emi_daemon._internal.sessions.amendments import (
    AddComment,
    AddMarker,
    Amendment,
    SetSubject,
    Undo,
)
from emi_daemon._internal.sessions.catalogue import RecordedSession
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.sessions.wording import local_time, session_line, subject_name
from emi_daemon.errors import EmiError

_LATEST = "latest"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_paths_argument(parser)
    action = parser.add_argument_group("what to do").add_mutually_exclusive_group(required=True)
    action.add_argument(
        "--set-subject", metavar="NEW", help="give the session, or --from and --to, to this subject"
    )
    action.add_argument("--no-subject", action="store_true", help="give it to nobody")
    action.add_argument("--mark", metavar="TEXT", help="add a marker --at a time")
    action.add_argument("--comment", metavar="TEXT", help="add a comment on the whole session")
    action.add_argument("--list", action="store_true", help="list the amendments")
    action.add_argument(
        "--undo", nargs="?", const=_LATEST, metavar="ID", help="undo one (default: the latest)"
    )
    which = parser.add_argument_group(
        "which session, and which part",
        "A TIME is a date and time (2026-03-01T14:30), a time of day (14:30), an offset from the "
        "start (90s, 1h30m) or a t_us. It is local unless it ends in Z or a zone such as +01:00.",
    )
    add_session_options(which)
    which.add_argument("--from", dest="start", metavar="TIME", help="the first moment to give")
    which.add_argument("--to", dest="end", metavar="TIME", help="the first moment to leave")
    which.add_argument("--at", metavar="TIME", help="the time of the marker")


def run(args: argparse.Namespace) -> int:
    _check_times(args)
    amender = Amender(args.paths, warn)
    choice = SessionChoice(args.subject, args.session, partial(_time_range, args))
    if args.list:
        _print_history(amender.history(choice), amender.log.undone())
    else:
        _print_outcome(_amend(amender, choice, args), amender.log.amendments)
    return int(args.list and bool(amender.log.problems))


def _check_times(args: argparse.Namespace) -> None:
    if (args.at is None) != (args.mark is None):
        raise EmiError("--mark and --at go together: --at 14:30 --mark TEXT")
    changes_subject = args.set_subject is not None or args.no_subject
    if not changes_subject and (args.start, args.end) != (None, None):
        raise EmiError("--from and --to go with --set-subject or --no-subject")


def _time_range(args: argparse.Namespace, first_us: int, session: RecordedSession) -> TimeRange:
    def parse(text: str, after_us: int | None = None) -> int:
        # A time of day is tried on each session's own day, lest the first day's be taken unasked.
        return time_us(text, lambda: session.span[0] if ":" in text else first_us, after_us)

    if args.at is not None:
        return TimeRange(t_us := parse(args.at), t_us + 1)
    start_us = None if args.start is None else parse(args.start)
    end_us = None if args.end is None else parse(args.end, start_us)
    if start_us is not None and end_us is not None and end_us <= start_us:
        raise EmiError("--to must be later than --from")
    return TimeRange(start_us, end_us)


def _amend(amender: Amender, choice: SessionChoice, args: argparse.Namespace) -> AmendResult:
    if args.undo is not None:
        return amender.undo(choice, None if args.undo == _LATEST else args.undo)
    if args.mark is not None:
        return amender.mark(choice, checked_text(args.mark, "marker"))
    if args.comment is not None:
        return amender.comment(choice, checked_text(args.comment, "comment"))
    if args.no_subject:
        return amender.set_subject(choice, None)
    subject = checked_subject(args.set_subject, "; for none, use --no-subject")
    return amender.set_subject(choice, subject)


def _print_outcome(outcome: AmendResult, amendments: list[Amendment]) -> None:
    if not (amendment := outcome.amendment):
        print("Nothing was amended: that is the subject already.")
        return
    lines = [f"Amendment {amendment.id}: {_action(amendment)}"]
    if isinstance(amendment, Undo):
        lines += (f"  which was: {_action(a)}" for a in amendments if a.id == amendment.undoes)
    before, after = ([*map(session_line, each)] for each in (outcome.before, outcome.after))
    if before != after:
        lines += (f"  was  {line}" for line in before)
    lines += (f"  now  {line}" for line in after)
    lines += (f"Saved in {file}" for file in outcome.files)
    print("\n".join(map(printable, lines)))
    for session in outcome.after:
        info = session.parts[-1].info
        is_open = session.parts[-1].end_us is None and not info.finished
        if is_open and info.subject != session.subject and _is_being_written(info.path):
            new = "--end" if session.subject is None else shlex.quote(session.subject)
            warn(
                "this session is still being recorded. The amendment covers its later recordings "
                f"too, but the daemon still has the old name, {subject_name(info.subject)}, and "
                f"uses it live and in CSV files. To change that, run: emictl session {new}"
            )


def _is_being_written(path: Path) -> bool:
    try:
        with recording.open_recording(path) as file:
            return file.is_held()
    except (EmiError, OSError):
        return False


def _print_history(amendments: list[Amendment], undone: set[str]) -> None:
    for each in amendments:
        when = f"{datetime.fromisoformat(each.time).astimezone():%Y-%m-%d %H:%M:%S}"
        state = "  (undone)" * (each.id in undone)
        print(printable(f"{each.id}  {when}  {each.user} on {each.host}  {_action(each)}{state}"))
    if not amendments:
        print("There are no amendments.")


def _action(amendment: Amendment) -> str:
    whose = f"{subject_name(amendment.subject)} at {amendment.bed}"
    match amendment:
        case Undo():
            return f"undo {amendment.undoes}"
        case AddMarker():
            return f'mark "{amendment.text}" at {local_time(amendment.t_us)} for {whose}'
        case AddComment():
            return f'comment "{amendment.text}" on {whose}'
        case SetSubject():
            if not amendment.is_whole_session:
                starts = [amended.from_us for amended in amendment.ranges]
                ends = [amended.to_us for amended in amendment.ranges]
                if None not in starts:
                    whose += f" from {local_time(min(filter(None, starts), default=0))}"
                if None not in ends:
                    whose += f" until {local_time(max(filter(None, ends), default=0))}"
            if amendment.new_subject == amendment.subject:
                return f"confirm {whose}"
            return f"change {whose} to {subject_name(amendment.new_subject)}"

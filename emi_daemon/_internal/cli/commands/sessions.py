"""`emictl sessions`"""

import argparse
import json
import sys
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from emi_daemon._internal.cli.arguments import add_paths_argument
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.common.topics import device_of
from emi_daemon._internal.sessions.catalogue import RecordedSession, list_sessions
from emi_daemon._internal.sessions.summary import SessionSummary, percent, summarise
from emi_daemon._internal.sessions.wording import local_span, marked_subject


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_paths_argument(parser)
    parser.add_argument("--json", action="store_true", help="print a list of objects")


def run(args: argparse.Namespace) -> int:
    sessions = list_sessions(args.paths, warn)
    if args.json:
        print(json.dumps([_fields(each, summarise(each)) for each in sessions], indent=2))
        return 0
    for session in sessions:
        if session is not sessions[0]:
            print()
        print("\n".join(map(printable, _lines(session, summarise(session)))), flush=True)
    return 0


def _fields(session: RecordedSession, summary: SessionSummary) -> dict[str, Any]:
    start_us, end_us = session.span
    return {
        "session_id": session.session_id,
        "subject": session.subject,
        "unconfirmed": session.unconfirmed_from_us is not None,
        "amended": session.has_amended_subject,
        "bed": session.bed,
        "start": iso_time(start_us),
        "end": iso_time(end_us),
        "start_us": start_us,
        "end_us": end_us,
        "devices": summary.devices,
        "signals": {
            name: {key: getattr(signal, key) for key in ("samples", "missing", "missing_share")}
            for name, signal in summary.signals.items()
        },
        "comments": [
            {"text": each.text, "user": each.user, "time": each.time} for each in session.comments
        ],
        "amendments": [each.id for each in session.amendments],
        "copy_of": session.copy_of,
        "files": list(dict.fromkeys(str(part.info.path) for part in session.parts)),
    }


def _lines(session: RecordedSession, summary: SessionSummary) -> Iterator[str]:
    start_us, end_us = session.span
    duration = timedelta(seconds=round((end_us - start_us) / 1e6))
    shares = [f"{name} {percent(signal.missing_share)}" for name, signal in summary.signals.items()]
    sampled = {device_of(name) for name in summary.signals}
    devices = [name if name in sampled else f"{name} (no samples)" for name in summary.devices]
    is_divided = any(part.follows_other_session for part in session.parts)
    rows = [
        ("bed", session.bed or "unknown"),
        ("time", f"{local_span(session)} ({duration}{', part of it given away' * is_divided})"),
        ("id", session.session_id),
        ("copy of", session.copy_of),
        ("devices", ", ".join(devices) or "none"),
        ("missing", ", ".join(shares)),
        *(("comment", f"{each.text} ({each.user})") for each in session.comments),
    ]
    yield marked_subject(session)
    yield from (f"  {heading:<8} {text}" for heading, text in rows if text)


def warn(warning: str) -> None:
    print(f"emictl: warning: {printable(warning)}", file=sys.stderr)

"""`emictl session`"""

import argparse
import sys

from emi_daemon._internal.cli.commands.recording_warnings import warn_of_devices, warn_of_sinks
from emi_daemon._internal.common.text import printable
from emi_daemon.client import Client

USES_SOCKET = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument(
        "subject",
        nargs="?",
        metavar="SUBJECT",
        help="such as a study number; naming an unconfirmed subject again confirms it",
    )
    choice.add_argument("--end", action="store_true", help="go on in a new file, with no subject")


def run(args: argparse.Namespace) -> int:
    with Client(args.socket) as client:
        before = client.status()
        reply = client.session(args.subject)
    if args.end:
        print("The session has ended.")
    elif before.get("unconfirmed") and before["subject"] == args.subject.strip():
        print(f"The subject {printable(args.subject)} is confirmed.")
    else:
        print(f"The subject is now {printable(args.subject)}.")
    if warning := reply.get("warning"):
        print(f"emictl: warning: {printable(warning)}", file=sys.stderr)
    if not args.end:
        warn_of_devices(before)
    warn_of_sinks(before)
    return 0

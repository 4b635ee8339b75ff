"""`emictl session`"""

import argparse
import sys

from emi_daemon._internal.common.text import printable
from emi_daemon.client import Client

USES_SOCKET = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("subject", nargs="?", metavar="SUBJECT", help="such as a study number")
    choice.add_argument("--end", action="store_true", help="go on in a new file, with no subject")


def run(args: argparse.Namespace) -> int:
    with Client(args.socket) as client:
        reply = client.session(args.subject)
        is_recording = bool(client.status()["sinks"])
    print(
        "The session has ended." if args.end else f"The subject is now {printable(args.subject)}."
    )
    warnings = [reply.get("warning"), not is_recording and "no sink is set up: nothing is recorded"]
    for warning in filter(None, warnings):
        print(f"emictl: {warning}", file=sys.stderr)
    return 0

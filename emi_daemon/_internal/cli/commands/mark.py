"""`emictl mark`"""

import argparse

from emi_daemon._internal.cli.commands.recording_warnings import warn_of_devices, warn_of_sinks
from emi_daemon.client import Client

USES_SOCKET = True


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("text", nargs="+", metavar="TEXT", help="what happened")


def run(args: argparse.Namespace) -> int:
    with Client(args.socket) as client:
        reply = client.mark(" ".join(args.text))
        status = client.status()
    from emi_daemon._internal.cli.commands.show import (
        clock_time,  # after: every millisecond moves the mark
    )

    print(f"Marked at {clock_time(reply['t_us'])}.")
    warn_of_devices(status)
    warn_of_sinks(status)
    return 0

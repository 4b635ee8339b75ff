"""`emictl view`"""

import argparse
import asyncio

from emi_daemon._internal.common.given_paths import given_path
from emi_daemon._internal.recording import describe, find_recordings
from emi_daemon.errors import EmiError, MissingExtraError

USES_SOCKET = True

_PRESETS = ("Induction", "Intubation", "Incision", "Drug given", "Movement")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="*",
        type=given_path,
        metavar="PATH",
        help="review these recordings, or folders of them, with no daemon",
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument(
        "--preset",
        action="append",
        metavar="TEXT",
        help=f"a one-touch marker; may be repeated (default: {', '.join(_PRESETS)})",
    )
    parser.add_argument(
        "--recordings",
        action="append",
        default=[],
        type=given_path,
        metavar="DIR",
        help="a further folder for the archive, beside the daemon's; may be repeated",
    )
    parser.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)"
    )
    parser.add_argument("--port", type=int, help="default: 8612 if it is free, else any free one")


def run(args: argparse.Namespace) -> int:
    try:
        from emi_daemon._internal.viewer import ViewerOptions, serve
    except ImportError as error:
        raise MissingExtraError("the viewer", "view") from error
    presets = [text.strip() for text in args.preset or _PRESETS]
    if not all(text and text.isprintable() for text in presets):
        raise EmiError("a --preset must be one line of text, and not empty")
    if not args.host.strip():
        raise EmiError("--host is empty; give an address of this machine")
    if not 0 <= (args.port or 0) <= 65535:
        raise EmiError("--port must lie between 0 and 65535")
    for folder in args.recordings:
        if not folder.is_dir():
            raise EmiError(f"{folder}: no such folder")
    if args.paths:
        found = find_recordings(args.paths)  # says so now if there are none
        if len(found) == 1:
            describe(found[0])  # or if the only one is no recording
    options = ViewerOptions(
        is_live=not args.paths,
        socket=args.socket,
        recordings=[*args.paths, *args.recordings],
        host=args.host,
        port=args.port,
        presets=presets,
        opens_browser=not args.no_browser,
    )
    asyncio.run(serve(options))
    return 0

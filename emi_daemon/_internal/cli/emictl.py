"""The `emictl` command: picks a subcommand, and imports only that one."""

import argparse
import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from emi_daemon import __version__
from emi_daemon._internal.cli.exits import exit_code
from emi_daemon._internal.cli.parser import Parser

_COMMANDS = {
    "status": "show the devices and sinks",
    "watch": "print live messages",
    "view": "open the viewer, live or on recordings",
    "mark": "put a marker in the recording",
    "session": "begin a session for a subject, or confirm it",
    "start": "start measuring",
    "stop": "stop measuring",
    "ecm": "measure electrode contact; this interrupts the ECG",
    "sessions": "list the sessions in recordings, with the share of samples missing",
    "amend": "correct a recorded session's subject, or add a marker or comment",
    "export": "convert recordings to JSON lines, CSV, EDF+, WFDB or .vital",
    "decode": "decode a capture, a hex log or a recording's raw bytes",
    "verify": "check recordings for gaps and damage",
    "print": "make a PDF sheet of a 12-lead ECG or of a monitor",
    "report": "make a one-page PDF of a session: trends, markers and what is missing",
    "ward": "list or collect the beds on a NATS broker",
    "ports": "list serial ports",
    "probe": "name the device on each serial port; it only listens, unless you agree",
    "diagnose": "try a device, suggest its settings and write a report without patient data",
    "setup": "find the devices, write the config and start the service",
    "install": "install the service's files for this copy of the program",
    "uninstall": "remove the program and the service, but no config or recording",
    "simulate": "serve a simulated device on a pty",
    "service": "run a maintenance job on a device that no daemon holds",
}


def _add_socket_option(parser: argparse.ArgumentParser, default: object) -> None:
    parser.add_argument(
        "--socket",
        type=Path,
        metavar="PATH",
        default=default,
        help="the daemon's socket (default: $EMI_SOCKET, else the service's, yours or the demo's)",
    )


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = Parser(prog="emictl", description="Control emi-daemon and work with its recordings.")
    parser.add_argument("--version", action="version", version=f"emictl {__version__}")
    _add_socket_option(parser, None)
    commands = parser.add_subparsers(
        prog="emictl", dest="command", metavar="COMMAND", required=True
    )
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            add_help=name == chosen,
        )
        if name == chosen:
            module = import_module(f"emi_daemon._internal.cli.commands.{name}")
            module.add_arguments(command)
            if getattr(module, "USES_SOCKET", False):
                _add_socket_option(command, argparse.SUPPRESS)
            command.set_defaults(run=module.run)
    return parser


def _with_known_command(argv: Sequence[str]) -> Sequence[str]:
    """Turn `help [COMMAND]` into `--help`, and refuse an unknown command with a suggestion."""
    parser = Parser("emictl", "emictl COMMAND ...", add_help=False)
    _add_socket_option(parser, None)
    parser.add_argument("words", nargs=argparse.REMAINDER)
    args, other_options = parser.parse_known_args(argv)
    words: list[str] = args.words
    if words[:1] == ["help"]:
        words = argv = [*words[1:2], "--help"]
    if words and not (other_options or words[0] in _COMMANDS or words[0].startswith("-")):
        from emi_daemon._internal.common.suggestions import suggest

        parser.error(f"unknown command {words[0]!r}; {suggest(words[0], _COMMANDS)}")
    return argv


def _run(argv: Sequence[str]) -> int:
    if not argv:
        _parser(None).print_help(sys.stderr)
        return 2
    argv = _with_known_command(argv)
    chosen = _parser(None).parse_known_args(argv)[0].command
    # What is imported stays. Searching it for garbage, now and at the exit, would take 0.1 s.
    gc.disable()
    try:
        parser = _parser(chosen)
    finally:
        gc.freeze()
        gc.enable()
    args = parser.parse_args(argv)
    return int(args.run(args))


def main(argv: Sequence[str] | None = None) -> int:
    return exit_code("emictl", lambda: _run(sys.argv[1:] if argv is None else argv))

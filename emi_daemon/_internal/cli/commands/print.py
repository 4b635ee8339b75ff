"""`emictl print`"""

import argparse

from emi_daemon._internal.cli.arguments import add_paths_argument, add_session_options
from emi_daemon._internal.cli.commands.exporting import time_us
from emi_daemon._internal.cli.commands.pdf_output import add_pdf_arguments, save_pdf
from emi_daemon._internal.dsp import FilterSpec
from emi_daemon._internal.sessions.choosing import list_chosen_sessions
from emi_daemon._internal.sheet import sheet_from_sessions


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_paths_argument(parser)
    parser.add_argument(
        "--from",
        dest="start",
        metavar="TIME",
        help="where the 10 s begin: 2026-03-01T14:30:05, 14:30:05, or an offset from the start "
        "such as 90s (default: the last 10 s)",
    )
    parser.add_argument(
        "--device",
        metavar="NAME",
        help="a device, or one of its waveforms such as monitor.ecg "
        "(default: the one with a 12-lead ECG)",
    )
    add_session_options(parser)
    parser.add_argument(
        "--filter",
        help="such as 0.05-150+notch50 or none (default: the device's filter setting)",
    )
    add_pdf_arguments(parser)


def run(args: argparse.Namespace) -> int:
    warnings: list[str] = []
    sessions = list_chosen_sessions(args.paths, args.subject, args.session, warnings.append)
    first_us = sessions[0].parts[0].span[0]
    sheet = sheet_from_sessions(
        sessions,
        start_us=None if args.start is None else time_us(args.start, lambda: first_us),
        device=args.device,
        spec=None if args.filter is None else FilterSpec.parse(args.filter),
        paper=args.paper,
    )
    save_pdf(sheet, args.out, warnings)
    return 0

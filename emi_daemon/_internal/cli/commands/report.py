"""`emictl report`"""

import argparse

from emi_daemon._internal.cli.arguments import add_paths_argument, add_session_options
from emi_daemon._internal.cli.commands.pdf_output import add_pdf_arguments, save_pdf
from emi_daemon._internal.sessions.choosing import list_chosen_sessions, only_session
from emi_daemon._internal.sheet import make_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_paths_argument(parser)
    add_session_options(parser)
    add_pdf_arguments(parser)


def run(args: argparse.Namespace) -> int:
    warnings: list[str] = []
    sessions = list_chosen_sessions(args.paths, args.subject, args.session, warnings.append)
    save_pdf(make_report(only_session(sessions), args.paper), args.out, warnings)
    return 0

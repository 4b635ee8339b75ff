"""Arguments that several commands take."""

import argparse
import re

from emi_daemon._internal.common.given_paths import given_path

_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def add_paths_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", type=given_path, metavar="PATH", help="a recording, or a folder of them"
    )


def add_session_options(parser: argparse._ActionsContainer) -> None:
    """Add the options that `choose_sessions` takes."""
    parser.add_argument("--subject", help="only this subject's sessions")
    parser.add_argument(
        "--session", metavar="ID", help="only the session with this id; its beginning is enough"
    )


def typed_number(text: str) -> float:
    """Return a number that may have a decimal comma."""
    if _THOUSANDS.fullmatch(text.strip()):
        choices = f"{text.replace(',', '')} or {text.replace(',', '.')}"
        raise argparse.ArgumentTypeError(f"{text!r} can be read in two ways; write {choices}")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None

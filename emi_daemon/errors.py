"""Errors that a user can act on. Commands print them as they are, without a traceback."""

import sys
from pathlib import Path

from emi_daemon._internal.common.installation import PROGRAM

__all__ = ["EmiError", "MissingExtraError"]


class EmiError(Exception):
    """The root of this package's errors. Its text names the cause and, if known, the fix."""


class MissingExtraError(EmiError):
    """An optional feature was used without its packages."""

    def __init__(self, feature: str, extra: str) -> None:
        command = f"pip install '.[{extra}]'"
        if Path(sys.prefix).resolve() == PROGRAM.resolve():  # where the user's pip is not
            command = f"sudo make install EXTRAS={','.join(dict.fromkeys(['view', extra]))}"
        super().__init__(
            f"{feature} needs the '{extra}' extra. In the emi-daemon checkout, run: {command}"
        )

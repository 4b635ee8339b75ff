"""Errors that a user can act on. Commands print them as they are, without a traceback."""

__all__ = ["EmiError", "MissingExtraError"]


class EmiError(Exception):
    """The root of this package's errors. Its text names the cause and, if known, the fix."""


class MissingExtraError(EmiError):
    """An optional feature was used without its packages."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra. In the emi-daemon checkout, run: "
            f"pip install '.[{extra}]'"
        )

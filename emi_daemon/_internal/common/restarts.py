"""Naming and pacing the restarts of a part that raised."""

import time

from emi_daemon.errors import EmiError

_FIRST_PAUSE = 0.25
_LONGEST_PAUSE = 8.0
_HEALTHY_SECONDS = 30.0


def describe(error: BaseException) -> str:
    """An exception in one line."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    text = str(error).partition("\n")[0]
    return text if isinstance(error, EmiError) else f"{type(error).__name__}: {text}"


class Backoff:
    """One failure costs little data. One that repeats costs little CPU and one traceback."""

    def __init__(self) -> None:
        self._pause = _FIRST_PAUSE
        self._last_failure = -_HEALTHY_SECONDS
        self._last_error = ""

    def is_new(self, error: BaseException) -> bool:
        last, self._last_error = self._last_error, describe(error)
        return last != self._last_error

    def next_pause(self) -> float:
        now = time.monotonic()
        is_repeat = now - self._last_failure < _HEALTHY_SECONDS
        self._pause = min(2 * self._pause, _LONGEST_PAUSE) if is_repeat else _FIRST_PAUSE
        self._last_failure = now
        return self._pause

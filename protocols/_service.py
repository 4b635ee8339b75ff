"""Maintenance that is too dangerous for the socket."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from protocols._host import Host


@dataclass(frozen=True, kw_only=True)
class ServiceJob:
    """A host that begins on `START` and ends `STOPPED` if it succeeded, with a `cause` to show."""

    summary: str
    warning: str
    confirmation: str
    """What the user must type to go on."""
    host: Callable[[Any, str | None], Host[Any]]
    """Takes the adapter's settings and the PIN. Raises `ValueError` for a malformed PIN."""
    needs_pin: bool = False

"""The interface of a simulated device."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Scenario:
    """What a simulated device is to act out."""

    quirks: frozenset[str] = frozenset()
    capture: bytes | None = None
    """Real bytes to send in place of the synthetic signal."""
    seed: int = 0


class DeviceModel(ABC):
    """The device's side of the line. Like a host, it is told the time and does no I/O.

    A model shares no framing or parsing with the host, so that they cannot share a bug.
    """

    known_quirks: ClassVar[dict[str, str]] = {}
    """The names that `Scenario.quirks` may hold, each with a description."""

    deadline: float | None = None

    @abstractmethod
    def power_on(self, now: float) -> None:
        """Start, or start again as after a power cut."""

    @abstractmethod
    def receive(self, data: bytes, now: float) -> None:
        """Take one write from the host."""

    @abstractmethod
    def wake(self, now: float) -> list[bytes]:
        """The packets that are due by `now`."""

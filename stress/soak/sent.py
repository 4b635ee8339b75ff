"""What a device measured and when."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple
from zlib import crc32

import numpy as np
from numpy.typing import ArrayLike

from protocols import Settings

DIGEST_BYTES = 4


class Sent(NamedTuple):
    """One packet of samples."""

    time: float
    """Unix seconds, when its first row was measured."""
    period: float
    """Seconds from one row to the next."""
    digest: bytes
    position: int | None = None
    """Of its first row in the measurement, if the packet says."""

    @property
    def rows(self) -> int:
        return len(self.digest) // DIGEST_BYTES


def digest(rows: ArrayLike) -> bytes:
    """Return a checksum for each row, so that a part of a packet can be recognised too."""
    return b"".join(crc32(row).to_bytes(DIGEST_BYTES) for row in np.array(rows, "i8", order="C"))


class Measured(NamedTuple):
    """The rows of one signal in one packet. `time` is the first one's, on the device's clock."""

    signal: str
    time: float
    rate: float
    rows: np.ndarray | Sequence[Sequence[int]]
    position: int | None = None


class PacketReader(ABC):
    """Follows all that one simulated device hears and says, on the device's clock."""

    signals: ClassVar[tuple[str, ...]] = ("",)

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def power_on(self, now: float) -> None:  # noqa: B027 (most need not know)
        """Note that the device starts."""

    def receive(self, data: bytes, now: float) -> None:  # noqa: B027
        """Note a request."""

    @abstractmethod
    def read(self, packet: bytes, due: float) -> Iterator[Measured]:
        """Yield the samples in a packet whose last byte leaves at `due`."""

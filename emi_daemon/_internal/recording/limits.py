"""What a reader accepts, and a writer keeps to. `docs/recording-format.md` states the limits."""

import numpy as np
from mcap.opcode import Opcode
from numpy.typing import NDArray

MAX_CHUNK_BYTES = 72_000_000
"""Stored or uncompressed. The first release could put 1000 serial reads of 64 kB in one chunk."""
MAX_PAYLOAD_BYTES = 2**20
"""Of a message that is stored as JSON or as raw bytes."""
MAX_VALUES = 2**20
"""Rows times channels in one message."""
MAX_SIGNAL_CHANNELS = 1024
MAX_RATE_HZ = 1_000_000
MAX_NESTING = 32
MAX_TIME_US = 2**64 // 1000
MAX_LABEL_BYTES = 2**20
MAX_METADATA_KEYS = 64
MAX_DIGEST_ROWS = 1024
MAX_DIGEST_COLUMNS = 513
"""Of one record: the time, and two for each of 256 values."""

# Reading costs are in bytes. A record costs far more time and memory than its size shows.
_RECORD_COST = 4000
_CHANNEL_BYTE_COST = 100
SUMMARY_BYTE_COST = 2
DIGEST_COLUMN_COST = 4000
MAX_CHUNK_COST = 120_000_000
COST_PER_FILE_BYTE = 1000


class OverLimitError(ValueError):
    """Something is larger than a recording may hold."""


def record_cost(opcode: int, length: int) -> int:
    """Return what parsing a record costs, beyond its bytes."""
    return _RECORD_COST + (_CHANNEL_BYTE_COST * length if opcode == Opcode.CHANNEL else 0)


def record_costs(opcodes: NDArray[np.uint8], lengths: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return `record_cost` for many records."""
    return _RECORD_COST + np.where(opcodes == Opcode.CHANNEL, _CHANNEL_BYTE_COST * lengths, 0)


class ReadBudget:
    """Bounds the work of one pass through a file, however far its chunks inflate.

    It begins with the cost of the largest chunk, and grows with the position in the file.
    With a `cost_per_byte` of 0 it does not grow, and can serve several files.
    """

    def __init__(self, cost_per_byte: int = COST_PER_FILE_BYTE) -> None:
        self.has_refused = False
        self._cost_per_byte = cost_per_byte
        self._spent = 0

    def spend(self, offset: int, cost: int) -> None:
        """Pay for work at `offset` before it is done, or raise `OverLimitError`."""
        if self._spent + cost > MAX_CHUNK_COST + self._cost_per_byte * offset:
            self.has_refused = True
            raise OverLimitError
        self._spent += cost

    def without(self, cost: int) -> "ReadBudget":
        """Return a copy in which `cost` has not been spent."""
        budget = ReadBudget(self._cost_per_byte)
        budget._spent = self._spent - cost
        return budget

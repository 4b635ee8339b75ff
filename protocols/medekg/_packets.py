"""The MED-EKG's packets (application note AN4323, appendix B)."""

from array import array
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

REQ, IND = 0x52, 0x69
START_MEASUREMENT, STOP_MEASUREMENT, NEW_DATA_READY = 0x12, 0x13, 0x14
ID_RANGE = 1 << 16
_INT16 = np.dtype("<i2")


class Error(IntEnum):
    OK = 0
    BUSY = 1
    INVALID_OPCODE = 2


@dataclass(slots=True)
class Confirmation:
    opcode: int
    error: Error
    begins_measurement: bool
    """False for a repeat, and after discarded bytes, where it may be samples that look like one."""


@dataclass(slots=True)
class Indication:
    packet_id: int
    data: NDArray[np.int16]
    heart_rate: int | None
    in_sync: bool
    arrival: float | None


Packet: TypeAlias = Confirmation | Indication


def request(opcode: int) -> bytes:
    return bytes([REQ, opcode])


def parse_indication(packet: bytes, in_sync: bool, arrival: float | None) -> Indication:
    """An odd length ends in the heart rate, which is 0 until the board has found one."""
    length = packet[2]
    rows = (length - 2) // 2
    samples = array("h", packet[5 : 5 + 2 * rows])
    samples.byteswap()  # with cold caches, each call into numpy takes longer than this
    heart_rate = (packet[-1] or None) if length % 2 else None
    packet_id = int.from_bytes(packet[3:5], "big")
    data = np.ndarray((rows, 1), _INT16, samples)
    return Indication(packet_id, data, heart_rate, in_sync, arrival)

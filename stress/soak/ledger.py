"""What each device sent, read from its packets by code that shares nothing with the adapters."""

import re
import struct
import time
from collections.abc import Callable, Sequence
from hashlib import blake2b
from typing import NamedTuple

Rows = Sequence[Sequence[int]]


class Sent(NamedTuple):
    """One packet of samples."""

    time: float
    """Unix seconds, when it left the device."""
    rows: int
    digest: bytes
    position: int | None = None
    """Of its first row in the measurement, if the packet says."""


def digest(rows: Rows) -> bytes:
    return blake2b(repr([list(map(int, row)) for row in rows]).encode(), digest_size=8).digest()


def _emi12(packet: bytes) -> tuple[Rows, int | None]:
    body = re.sub(rb"\xfe(.)", lambda m: bytes([m[1][0] ^ 0x20]), packet[1:-1], flags=re.DOTALL)
    if body[1:3] != b"\x24\x07":
        return [], None
    values, payload = [], iter(body[8:-6])
    for byte in payload:
        high = (byte - 256 if byte > 127 else byte) >> 1
        values.append(high * 256 + next(payload) if byte & 1 else high)
    width = 2 if body[7] & 0x80 else 8
    rows = [values[n : n + width] for n in range(0, len(values), width)]
    counter = body[-5] + (body[-4] << 7) + (body[-3] << 14)
    return rows, (counter - len(rows)) % 2**21


def _csm(packet: bytes) -> tuple[Rows, int | None]:
    return list(struct.iter_unpack("b", packet[28:128])), None


def _medekg(packet: bytes) -> tuple[Rows, int | None]:
    is_data = packet.startswith(b"\x69\x14")
    return list(struct.iter_unpack(">h", packet[5:69])) if is_data else [], None


_READERS: dict[str, Callable[[bytes], tuple[Rows, int | None]]] = {
    "emi12": _emi12,
    "csm": _csm,
    "medekg": _medekg,
}


class Ledger:
    def __init__(self, protocol: str) -> None:
        self.sent: list[Sent] = []
        self._read = _READERS[protocol]

    def note(self, packet: bytes) -> None:
        rows, position = self._read(packet)
        if rows:
            self.sent.append(Sent(time.time(), len(rows), digest(rows), position))

"""The simulated board's own framing, kept apart from the host's so that each checks the other."""

from binascii import crc_hqx
from collections.abc import Iterable, Iterator

_RESERVED = (0xFC, 0xFD, 0xFE)
_MAX_COMMAND = 230


def stuff(data: bytes) -> bytes:
    out = bytearray()
    for byte in data:
        out += bytes([0xFE, byte ^ 0x20]) if byte in _RESERVED else bytes([byte])
    return bytes(out)


def seal(body: bytes) -> bytes:
    return b"\xfc" + stuff(body + crc_hqx(body, 0xFFFF).to_bytes(2, "little")) + b"\xfd"


def is_intact(packet: bytes) -> bool:
    return len(packet) >= 5 and crc_hqx(packet[:-2], 0xFFFF) == packet[-2] + 256 * packet[-1]


def pack_values(values: Iterable[int]) -> bytes:
    out = bytearray()
    for value in values:
        if -64 <= value <= 63:
            out.append(value << 1 & 0xFF)
        else:
            out += bytes([(value >> 8 << 1 | 1) & 0xFF, value & 0xFF])
    return bytes(out)


def septets(value: int, count: int) -> bytes:
    return bytes(value >> 7 * n & 0x7F for n in range(count))


class Receiver:
    """Collects unstuffed packets, their CRC included."""

    def __init__(self) -> None:
        self._packet: bytearray | None = None
        self._escaped = False

    def feed(self, data: bytes) -> Iterator[bytes]:
        for byte in data:
            if byte == 0xFC:
                self._packet, self._escaped = bytearray(), False
            elif self._packet is None or len(self._packet) > _MAX_COMMAND:
                self._packet = None
            elif byte == 0xFD:
                packet, self._packet = bytes(self._packet), None
                yield packet
            elif byte == 0xFE:
                self._escaped = True
            else:
                self._packet.append(byte ^ 0x20 if self._escaped else byte)
                self._escaped = False

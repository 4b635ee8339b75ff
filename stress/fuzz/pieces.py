"""A fuzzer's input as pieces of a stream. Left to itself, it would never get past a CRC."""

from binascii import crc_hqx
from collections.abc import Callable, Iterator
from typing import NamedTuple

_EMI12_CODES = (
    *(0x0100, 0x0150, 0x0200, 0x0300, 0x0400, 0x0500, 0x0600),
    *(0x0701, 0x0718, 0x0724, 0x0726, 0x0752, 0x0753, 0x0724, 0x0724, 0x0999),
)
_REPEATS = 128


class Piece(NamedTuple):
    kind: int
    option: int
    payload: bytes


def pieces(data: bytes) -> Iterator[Piece]:
    """Each is a byte for its kind and option, a byte for its length, and the payload."""
    position = 0
    while position + 2 <= len(data):
        end = position + 2 + data[position + 1]
        yield Piece(data[position] >> 4, data[position] & 15, data[position + 2 : end])
        position = end


def _emi12(option: int, payload: bytes) -> bytes:
    body = payload[:1].ljust(1, b"\0") + _EMI12_CODES[option].to_bytes(2, "little") + payload[1:]
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "little")
    stuffed = (bytes([0xFE, b ^ 0x20] if 0xFC <= b <= 0xFE else [b]) for b in body)
    return b"\xfc" + b"".join(stuffed) + b"\xfd"


def _csm(option: int, payload: bytes) -> bytes:
    body = b"\x01\x7d" + (bytes([option == 0, 0, 0, 0, 2, 11]) + payload).ljust(125, b"\0")[:125]
    return b"\xff" + body + crc_hqx(body, 0xFFFF * (option == 1)).to_bytes(2, "little") + b"\xfe"


def _medekg(option: int, payload: bytes) -> bytes:
    if option < 4:
        return b"\x43\x13\x00" if option == 3 else bytes([0x43, 0x12, 0x01, option])
    length = len(payload) if option == 4 else 0x42 + option % 2
    return bytes([0x69, 0x14, length]) + payload.ljust(length, b"\0")[:length]


_FRAMERS: dict[str, Callable[[int, bytes], bytes]] = {
    "emi12": _emi12,
    "csm": _csm,
    "medekg": _medekg,
}


def as_bytes(piece: Piece, protocol: str | None = None) -> bytes:
    """The payload in a good frame, as it is, or many times over."""
    if protocol and piece.kind % 2:
        return _FRAMERS[protocol](piece.option, piece.payload)
    return piece.payload * (_REPEATS if piece[:2] == (0, 15) else 1)

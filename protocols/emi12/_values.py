"""The ECG payload: values of one byte, or of two if the first is odd (manual 5.5.4.2)."""

from codecs import utf_16_le_decode

import numpy as np
from numpy.typing import NDArray

_INT16 = np.dtype("<i2")

# By a value's first byte, which holds seven signed bits above the flag.
_SEVEN_BITS = bytes((byte >> 1) | (byte & 0x80) for byte in range(256))
_SIGN_BYTE = bytes(0xFF * (byte >> 7) for byte in range(256))
_FLAG = bytes(byte & 1 for byte in range(256))

# By a byte's role: 0 for a whole value, 1 for the first of two bytes, and 2 for the second.
_UNLESS_FIRST = bytes(role != 1 for role in range(256))
_IF_SECOND = bytes(role == 2 for role in range(256))


def unpack(payload: bytes, width: int) -> NDArray[np.int16] | None:
    """The rows in one packet, or None unless it holds whole rows and at least one.

    A loop over the bytes takes three times as long. So does numpy, with the cold caches that each
    packet finds. Here each byte offers three: the byte after it, its seven bits and its sign. The
    first two make a long value, and the last two a short one. Each is held as a 16-bit character
    whose high byte is set if it is not wanted, so that encoding to Latin-1 leaves it out.
    """
    roles = payload.translate(_FLAG).replace(b"\1\1", b"\1\2").replace(b"\1\0", b"\1\2")
    if roles.endswith(b"\1"):
        return None
    offered = bytearray(6 * len(payload))
    offered[0:-6:6], offered[1::6] = payload[1:], roles.translate(_UNLESS_FIRST)
    offered[2::6], offered[3::6] = payload.translate(_SEVEN_BITS), roles.translate(_IF_SECOND)
    offered[4::6], offered[5::6] = payload.translate(_SIGN_BYTE), roles
    widened = bytearray(utf_16_le_decode(offered)[0], "latin-1", "ignore")
    rows, left_over = divmod(len(widened), 2 * width)
    return np.ndarray((rows, width), _INT16, widened) if rows and not left_over else None


def unpack_many(payloads: bytes) -> tuple[NDArray[np.int16], NDArray[np.intp]]:
    """The values in a long string of payloads, and the offsets before, between and after them."""
    # replace() works from the left, so of two odd bytes it always clears the one that is second.
    is_second_byte = b"\0" + payloads.translate(_FLAG).replace(b"\1\1", b"\1\0")
    (edges,) = (~np.frombuffer(is_second_byte, np.bool_)).nonzero()
    pairs = np.ndarray(len(payloads), ">i2", payloads + b"\0", strides=1).astype(np.int16)
    heads = pairs.take(edges[:-1])  # each value's first byte, and the byte after it
    seven_bits = heads >> 9
    return np.where(heads & 0x100, seven_bits << 8 | heads & 0xFF, seven_bits), edges

"""The ECG payload: values of one byte, or of two if the first is odd (manual 5.5.4.2)."""

import numpy as np
from numpy.typing import NDArray

_INT16 = np.dtype("<i2")

# By a value's first byte, which holds seven signed bits above the flag.
_SEVEN_BITS = bytes((byte >> 1) | (byte & 0x80) for byte in range(256))
_SIGN_BYTE = bytes(0xFF * (byte >> 7) for byte in range(256))
_FLAG = bytes(byte & 1 for byte in range(256))


def unpack(payload: bytes, width: int) -> NDArray[np.int16] | None:
    """The rows in one packet, or None unless it holds whole rows and at least one.

    A plain loop: between packets the caches go cold, and then each call into numpy costs more.
    """
    widened, stream = bytearray(), iter(payload)
    try:
        for first in stream:
            if first & 1:
                widened.append(next(stream))
                widened.append(_SEVEN_BITS[first])
            else:
                widened.append(_SEVEN_BITS[first])
                widened.append(_SIGN_BYTE[first])
    except StopIteration:
        return None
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

"""The ECG payload: values of one byte, or of two if the first is odd (manual 5.5.4.2)."""

import numpy as np
from numpy.typing import NDArray

_PARITY = bytes(byte & 1 for byte in range(256))


def _value_table() -> NDArray[np.int16]:
    """The value that begins with any two bytes, read as a big-endian number."""
    first = np.arange(256, dtype=np.uint8).view(np.int8).astype(np.int16)[:, None]
    second = np.arange(256, dtype=np.int16)
    return np.where(first & 1, (first >> 1 << 8) | second, first >> 1).ravel()


_VALUES = _value_table()


def mark_long_values(payload: bytes) -> bytes:
    """1 at each byte that begins a two-byte value, and 0 at all others."""
    # replace() works from the left, so of two odd bytes it always clears the one that is second.
    return payload.translate(_PARITY).replace(b"\1\1", b"\1\0")


def unpack(payload: bytes, marks: bytes) -> NDArray[np.int16]:
    """The values of a payload that does not end in half a value."""
    pairs = np.ndarray(len(payload), ">u2", payload + b"\0", strides=1)
    is_second_byte = np.frombuffer(b"\0" + marks, np.bool_, len(payload))
    return _VALUES.take(pairs.take((~is_second_byte).nonzero()[0]))

"""The ECG payload: values of one or two bytes (manual 5.5.4.2)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray


def unpack(payloads: Sequence[bytes]) -> list[NDArray[np.int16] | None]:
    """Each payload's values, or None for one that ends in half a value.

    An odd first byte has a second byte. So whatever follows an even byte starts a value, and from
    there, starts and second bytes alternate until the next even byte. That finds every start at
    once, in all payloads together.
    """
    if not payloads:
        return []
    # An even byte around each payload starts it afresh, and reads as a value that is left out.
    stream = np.frombuffer(b"\0" + b"\0".join(payloads) + b"\0\0", np.uint8)
    before, first, second = stream[:-2], stream[1:-1], stream[2:]
    position = np.arange(len(first), dtype=np.int32)
    fresh_start = np.maximum.accumulate(np.where(before & 1, 0, position))
    starts = np.flatnonzero((position - fresh_start) & 1 == 0)

    first = first[starts]
    high = (first.view(np.int8) >> 1).astype(np.int16)
    values = np.where(first & 1, (high << 8) | second[starts], high)

    ends = np.cumsum([len(payload) + 1 for payload in payloads]) - 1
    value_ends = np.searchsorted(starts, ends, side="right")
    is_whole = starts[value_ends - 1] == ends
    result = []
    begin = 0
    for end, whole in zip(value_ends.tolist(), is_whole.tolist(), strict=True):
        result.append(values[begin : end - 1] if whole else None)
        begin = end
    return result

"""Many ECG packets at once, which makes a long log several times faster to decode."""

import numpy as np
from msgspec.structs import replace

from protocols.emi12 import _packets as wire
from protocols.emi12._packets import EcgData, Packet
from protocols.emi12._values import unpack_many

# Columns of a packet without its payload.
_COMMAND_MONITOR_AND_ERRORS = [1, 2, 6, 7, 8]
_COUNTER = slice(9, 12)
_COUNTER_WEIGHTS = np.array([1, 1 << 7, 1 << 14])


def join(bodies: list[bytes]) -> list[Packet] | None:
    """The first packet, and the others as one. None unless they bring just the next samples."""
    first, last = wire.parse(bodies[0], None), wire.parse(bodies[-1], None)
    if not (isinstance(first, EcgData) and isinstance(last, EcgData)):
        return None
    if first.errors or first.monitor & wire.PACER_BIT:
        return None
    payloads = [body[8:-4] for body in bodies[1:]]
    if not all(payloads):
        return None
    rims = b"".join([body[:8] + body[-4:] for body in bodies])
    fields = np.frombuffer(rims, np.uint8).reshape(len(bodies), -1)
    if (fields != fields[0])[:, _COMMAND_MONITOR_AND_ERRORS].any():
        return None

    width = first.data.shape[1]
    counted = ((fields[1:, _COUNTER] & 0x7F) @ _COUNTER_WEIGHTS - first.counter) * width
    values, edges = unpack_many(b"".join(payloads))
    # Each payload must end with the very value that its counter names.
    if counted.min() < 0 or counted.max() > len(values):
        return None
    if (edges[counted] != np.cumsum(list(map(len, payloads)))).any():
        return None
    return [first, replace(last, data=values.reshape(-1, width))]

"""Messages to MCAP payloads and back. `docs/recording-format.md` is the specification."""

import struct
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import msgspec
import numpy as np
from mcap.records import Channel
from numpy.typing import NDArray

from emi_daemon import messages
from emi_daemon.errors import EmiError
from emi_daemon.messages import Message, Raw, Samples

_JSON, _SAMPLES, _RAW = "json", "emi-samples", "emi-raw"
_SAMPLES_HEAD = struct.Struct("<qqI")  # run, index, rows
_SEQUENCE_MASK = 2**32 - 1
_LAST_US = 2**64 // 1000

Decoder = Callable[[int, int, bytes], Message]
"""Makes a message of its `seq`, its `t_us` and its payload."""


class UnrecordableError(EmiError):
    """A message holds something that the format cannot."""


class Stream(NamedTuple):
    """What the messages of one MCAP channel share."""

    topic: str
    encoding: str
    metadata: tuple[tuple[str, str], ...]

    def channel(self, channel_id: int) -> Channel:
        return Channel(channel_id, self.topic, self.encoding, dict(self.metadata), schema_id=0)


class Packed(NamedTuple):
    """A message as it is stored. It lasts from `start_us` to `end_us`, its last row."""

    stream: Stream
    seq: int
    start_us: int
    end_us: int
    retained: bool
    payload: bytes


def pack(message: Message) -> Packed:
    start_us = end_us = max(0, message.t_us)
    metadata: tuple[tuple[str, str], ...] = (("type", message.type),)
    # The binary forms have no room for these two; JSON keeps every field.
    is_plain = not message.retained and message.t_us >= 0
    try:
        if isinstance(message, Samples):
            end_us += round(max(0, len(message.data) - 1) * 1e6 / message.rate)
        if not start_us <= end_us <= _LAST_US:
            raise OverflowError
        if is_plain and isinstance(message, Samples) and _holds_counts(message):
            encoding, payload = _SAMPLES, _pack_samples(message)
            metadata += _signal(message.rate, tuple(message.channels), message.unit, message.scale)
        elif is_plain and isinstance(message, Raw):
            encoding, payload = _RAW, bytes(message.data)
            metadata += (("direction", message.direction),)
        else:
            encoding, payload = _JSON, messages.encode(message)[:-1]
    except (ArithmeticError, NotImplementedError, TypeError, ValueError, struct.error) as error:
        # Not the error's text: that may quote a marker.
        problem = f"a message on {message.topic} cannot be recorded ({type(error).__name__})"
        raise UnrecordableError(problem) from error
    stream = Stream(message.topic, encoding, metadata)
    return Packed(stream, message.seq & _SEQUENCE_MASK, start_us, end_us, message.retained, payload)


def decoder(channel: Channel) -> Decoder | None:
    """None for a kind of message that a later version added."""
    metadata = channel.metadata
    if channel.message_encoding == _SAMPLES:
        signal = {
            "topic": channel.topic,
            "rate": msgspec.json.decode(metadata["rate"]),
            "channels": tuple(msgspec.json.decode(metadata["channels"])),
            "unit": metadata["unit"],
            "scale": float(metadata["scale"]),
        }
        return partial(_unpack_samples, signal)
    if channel.message_encoding == _RAW:
        line: dict[str, Any] = {"topic": channel.topic, "direction": metadata["direction"]}
        return lambda seq, t_us, payload: Raw(seq=seq, t_us=t_us, data=payload, **line)
    if channel.message_encoding == _JSON and metadata.get("type") in _KNOWN_TYPES:
        return lambda _seq, _t_us, payload: messages.decode(payload)
    return None


def type_name(kind: type[Message]) -> str:
    return str(kind.__struct_config__.tag)


_KNOWN_TYPES = frozenset(
    type_name(kind) for kind in Message.__subclasses__() if kind.__module__ == messages.__name__
)


def _holds_counts(samples: Samples) -> bool:
    data = samples.data
    fits = data.size > 0 and data.shape[1:] == (len(samples.channels),)
    return fits and data.dtype.kind in "iu" and samples.filter is None


@lru_cache(maxsize=64, typed=True)
def _signal(
    rate: float, channels: tuple[str, ...], unit: str, scale: float
) -> tuple[tuple[str, str], ...]:
    return (
        ("rate", str(rate)),
        ("channels", msgspec.json.encode(channels).decode()),
        ("unit", unit),
        ("scale", str(float(scale))),
    )


def _pack_samples(samples: Samples) -> bytes:
    """Steps between rows are small, so their upper bytes make runs of zeros that zstd removes."""
    steps = samples.data.astype("<i8", order="C")
    steps[1:] -= steps[:-1].copy()
    folded = ((steps << 1) ^ (steps >> 63)).view("<u8").ravel()
    width = max(1, (int(folded.max()).bit_length() + 7) // 8)
    planes: NDArray[np.uint8] = folded.view(np.uint8).reshape(-1, 8)[:, :width].T
    return _SAMPLES_HEAD.pack(samples.run, samples.index, len(steps)) + planes.tobytes()


def _unpack_samples(signal: dict[str, Any], seq: int, t_us: int, payload: bytes) -> Samples:
    run, index, rows = _SAMPLES_HEAD.unpack_from(payload)
    count = rows * len(signal["channels"])
    planes = np.frombuffer(payload, np.uint8, offset=_SAMPLES_HEAD.size).reshape(-1, count)
    widened = np.zeros((count, 8), np.uint8)
    widened[:, : len(planes)] = planes.T
    folded = widened.view("<u8").reshape(rows, -1)
    steps = ((folded >> 1) ^ -(folded & 1)).view(np.int64)
    return Samples(seq=seq, t_us=t_us, run=run, index=index, data=steps.cumsum(axis=0), **signal)

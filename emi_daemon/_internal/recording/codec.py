"""Messages to MCAP payloads and back. `docs/recording-format.md` is the specification."""

import struct
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
from mcap.records import Channel

from emi_daemon import messages
from emi_daemon._internal.recording import limits
from emi_daemon._internal.recording.limits import OverLimitError
from emi_daemon.errors import EmiError
from emi_daemon.messages import Event, Gap, Message, Raw, Samples

_JSON, _SAMPLES, _RAW = "json", "emi-samples", "emi-raw"
_SAMPLES_HEAD = struct.Struct("<qqI")  # run, index, rows
SEQUENCE_MASK = 2**32 - 1
_MAX_CHANNEL_CHARACTERS = 2**16  # so that any one message fits a chunk
_CACHED_KEYS = 1024
_VALUES_AT_ONCE = 2**15  # so that the work stays in the cache, and takes little memory

Decoder = Callable[[int, int, bytes], Message]
"""Makes a message of its `seq`, its `t_us` and its payload, or raises `ValueError`."""


class UnrecordableError(EmiError):
    """A message holds something that the format cannot."""


class ChannelKey(NamedTuple):
    """What the messages of one MCAP channel share."""

    topic: str
    type: str
    encoding: str
    metadata: tuple[tuple[str, str], ...]
    """Beyond the type."""

    def channel(self, channel_id: int) -> Channel:
        metadata = {"type": self.type, **dict(self.metadata)}
        return Channel(channel_id, self.topic, self.encoding, metadata, schema_id=0)


class Packed(msgspec.Struct, frozen=True, gc=False):
    """A message as it is stored. It lasts from `start_us` to `end_us`, its last row."""

    channel_key: ChannelKey
    seq: int
    start_us: int
    end_us: int
    retained: bool
    payload: bytes


@dataclass(frozen=True)
class SamplesDecoder:
    """The decoder of an `emi-samples` channel."""

    signal: dict[str, Any]
    """The fields that all its messages share."""

    def __call__(self, seq: int, t_us: int, payload: bytes) -> Samples:
        return _unpack_samples(self.signal, seq, t_us, payload)


def pack(message: Message) -> Packed:
    """Return a message as it is stored, or raise `UnrecordableError`."""
    return pack_all([message])[0]


def pack_all(batch: Sequence[Message]) -> list[Packed]:
    """Return the messages as they are stored, or raise `UnrecordableError`.

    The counts of all samples are encoded together, since a call to numpy costs more than a packet.
    """
    by_width: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
    for place, message in enumerate(batch):
        if isinstance(message, Samples) and _holds_counts(message):
            by_width[len(message.channels)][place] = message.data
    planes: dict[int, bytes] = {}
    for arrays in by_width.values():
        planes.update(zip(arrays, _encode_counts(list(arrays.values())), strict=True))
    return [_pack(message, planes.get(place)) for place, message in enumerate(batch)]


def _pack(message: Message, planes: bytes | None) -> Packed:
    start_us = end_us = max(0, message.t_us)
    # The binary forms have no room for these two; JSON keeps every field.
    is_plain = not message.retained and message.t_us >= 0
    try:
        if isinstance(message, Samples):
            rows, rate = len(message.data), message.rate
            _check_rows(start_us, rows, message.data.size, rate)
            end_us += round(max(0, rows - 1) * 1e6 / rate)
        if is_plain and planes and isinstance(message, Samples):
            payload = _SAMPLES_HEAD.pack(message.run, message.index, rows) + planes
            signal = (rate, tuple(message.channels), message.unit, message.scale, message.offset)
            key = _samples_key(message.topic, *signal)
        elif is_plain and isinstance(message, Raw):
            _check_size(payload := bytes(message.data))
            key = _raw_key(message.topic, message.direction)
        else:
            _check_size(payload := messages.encode(message)[:-1])
            if message.type in _KNOWN_TYPES:
                _unpack_json(0, 0, payload)  # a field may hold what its type does not allow
            key = _checked_key(message.topic, message.type, _JSON)
        if end_us > limits.MAX_TIME_US:
            raise OverLimitError
    except (ArithmeticError, RuntimeError, TypeError, ValueError, struct.error) as error:
        # Not the error's text: that may quote a marker.
        problem = f"a message on {message.topic} cannot be recorded ({type(error).__name__})"
        raise UnrecordableError(problem) from error
    return Packed(key, message.seq & SEQUENCE_MASK, start_us, end_us, message.retained, payload)


def decoder(channel: Channel) -> Decoder | None:
    """Return a channel's decoder, or None for a kind of message that a later version added.

    Raises `ValueError` if the channel is malformed.
    """
    metadata = channel.metadata
    try:
        if channel.message_encoding == _SAMPLES:
            rate = msgspec.json.decode(metadata["rate"], type=int | float)
            names = msgspec.json.decode(metadata["channels"], type=tuple[str, ...])
            _check_signal(rate, names)
            signal = {"topic": channel.topic, "rate": rate, "channels": names}
            signal |= {"unit": metadata["unit"], "scale": float(metadata["scale"])}
            signal["offset"] = float(metadata.get("offset", 0)) or 0
            return SamplesDecoder(signal)
        if channel.message_encoding == _RAW:
            line = {"topic": channel.topic, "direction": metadata["direction"]}
            return partial(_unpack_raw, line)
    except (KeyError, msgspec.DecodeError) as error:
        raise ValueError("not a whole channel") from error
    if channel.message_encoding == _JSON and metadata.get("type") in _KNOWN_TYPES:
        return _unpack_json
    return None


def type_name(kind: type[Message]) -> str:
    return str(kind.__struct_config__.tag)


_KNOWN_TYPES = frozenset(
    type_name(kind) for kind in Message.__subclasses__() if kind.__module__ == messages.__name__
)


def _holds_counts(samples: Samples) -> bool:
    data = samples.data
    try:
        fits = 0 < data.size <= limits.MAX_VALUES and data.shape[1:] == (len(samples.channels),)
    except TypeError:  # packing it as JSON reports that
        return False
    return fits and data.dtype.kind in "iu" and samples.filter is None


def _checked_key(topic: str, kind: str, encoding: str, **metadata: str) -> ChannelKey:
    if sum(map(len, (topic, kind, *metadata.values()))) > _MAX_CHANNEL_CHARACTERS:
        raise OverLimitError
    return ChannelKey(topic, kind, encoding, tuple(metadata.items()))


@lru_cache(maxsize=_CACHED_KEYS)
def _raw_key(topic: str, direction: str) -> ChannelKey:
    return _checked_key(topic, type_name(Raw), _RAW, direction=direction)


@lru_cache(maxsize=_CACHED_KEYS, typed=True)
def _samples_key(
    topic: str, rate: float, channels: tuple[str, ...], unit: str, scale: float, offset: float
) -> ChannelKey:
    key = _checked_key(
        topic,
        type_name(Samples),
        _SAMPLES,
        rate=str(rate),
        channels=msgspec.json.encode(channels).decode(),
        unit=unit,
        scale=str(float(scale)),
        **({"offset": str(float(offset))} if offset else {}),
    )
    decoder(key.channel(0))  # raises what a reader would
    return key


def _encode_counts(arrays: Sequence[np.ndarray]) -> list[bytes]:
    """Return the planes of each array. All have the same number of columns, and some rows.

    Steps are small, so their upper bytes are zeros that zstd removes.
    """
    if len(arrays) > 1 and sum(array.size for array in arrays) > _VALUES_AT_ONCE:
        half = len(arrays) // 2
        return _encode_counts(arrays[:half]) + _encode_counts(arrays[half:])
    counts = np.concatenate(arrays, dtype=np.int64, casting="unsafe")
    first_rows = np.array([0, *accumulate(map(len, arrays[:-1]))])
    steps = np.empty(counts.shape, np.int64)
    np.subtract(counts[1:], counts[:-1], out=steps[1:])
    steps[first_rows] = counts[first_rows]
    folded = ((steps << 1) ^ (steps >> 63)).view(np.uint64).ravel()
    starts = first_rows * counts.shape[1]
    used_bits = np.bitwise_or.reduceat(folded, starts).tolist()
    widths = [(bits.bit_length() + 7) // 8 or 1 for bits in used_bits]
    planes = [(folded >> 8 * n).astype(np.uint8).tobytes() for n in range(max(widths))]
    bounds = pairwise([*starts.tolist(), len(folded)])
    return [
        b"".join([plane[start:end] for plane in planes[:width]])
        for (start, end), width in zip(bounds, widths, strict=True)
    ]


def _unpack_samples(signal: dict[str, Any], seq: int, t_us: int, payload: bytes) -> Samples:
    if len(payload) <= _SAMPLES_HEAD.size:
        raise ValueError("samples without counts")
    run, index, rows = _SAMPLES_HEAD.unpack_from(payload)
    count = rows * len(signal["channels"])
    _check_rows(t_us, rows, count, signal["rate"])
    planes = np.frombuffer(payload, np.uint8, offset=_SAMPLES_HEAD.size).reshape(-1, count)
    widened = np.zeros((count, 8), np.uint8)
    widened[:, : len(planes)] = planes.T
    folded = widened.view("<u8").reshape(rows, -1)
    steps = ((folded >> 1) ^ -(folded & 1)).view(np.int64)
    return Samples(seq=seq, t_us=t_us, run=run, index=index, data=steps.cumsum(axis=0), **signal)


def _unpack_raw(line: dict[str, Any], seq: int, t_us: int, payload: bytes) -> Raw:
    _check_size(payload)
    return Raw(seq=seq, t_us=t_us, data=payload, **line)


def _unpack_json(_seq: int, _t_us: int, payload: bytes) -> Message:
    _check_size(payload)
    try:
        message = messages.decode(payload)
    except RecursionError:
        raise OverLimitError from None
    if abs(message.t_us) > limits.MAX_TIME_US:
        raise OverLimitError
    if isinstance(message, Samples):
        _check_signal(message.rate, message.channels)
        _check_rows(message.t_us, len(message.data), message.data.size, message.rate)
    elif isinstance(message, Gap) and abs(message.missing or 0) >= 2**63:
        raise OverLimitError
    elif isinstance(message, Event):  # no other type has a field of free form
        _check_nesting(message.details)
    return message


def _check_size(payload: bytes) -> None:
    if len(payload) > limits.MAX_PAYLOAD_BYTES:
        raise OverLimitError


def _check_signal(rate: float, channels: tuple[str, ...]) -> None:
    if not 0 < rate <= limits.MAX_RATE_HZ or len(channels) > limits.MAX_SIGNAL_CHANNELS:
        raise OverLimitError


def _check_rows(t_us: int, rows: int, values: int, rate: float) -> None:
    if max(rows, values) > limits.MAX_VALUES or t_us + rows * 1e6 / rate > limits.MAX_TIME_US:
        raise OverLimitError


def _check_nesting(details: dict[str, Any]) -> None:
    level: list[Any] = [details]
    for _ in range(limits.MAX_NESTING):
        groups = (each.values() if isinstance(each, dict) else each for each in level)
        level = [item for group in groups for item in group if isinstance(item, dict | list)]
        if not level:
            return
    raise OverLimitError

"""Chunks: the unit that is compressed, checksummed, synced and, at worst, lost."""

import struct
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import itemgetter

import zstandard
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk

from emi_daemon._internal.recording.limits import (
    COST_PER_FILE_BYTE,
    MAX_CHUNK_BYTES,
    MAX_CHUNK_COST,
    OverLimitError,
    record_cost,
)
from emi_daemon._internal.recording.records import PREFIX, parse, serialise, split

COMPRESSION = "zstd"
CHUNK_HEAD = struct.Struct("<BQQQQI8sQ")
SIGNATURE = b"\x04\0\0\0zstd"
"""The compression field, by which a chunk is found again after damage."""
SIGNATURE_OFFSET = struct.calcsize("<BQQQQI")

MESSAGE_HEAD = struct.Struct("<HIQQ")
_USUAL_CHANNEL_BYTES = 1024
_CHUNK, _MESSAGE, _CHANNEL = int(Opcode.CHUNK), int(Opcode.MESSAGE), int(Opcode.CHANNEL)
_MESSAGE_START = struct.Struct(PREFIX.format + MESSAGE_HEAD.format[1:])
_LEVEL = 6
_WINDOW_BYTES = 2**16  # a longer reach finds little more in samples, and takes 3 MB of tables
_SHORTEST_MATCH = 6  # shorter ones save no room in samples, and are slow to decompress
_BLOCK_HEADER_BYTES = 3

Stored = tuple[int, int, int, int, int, int]
"""A message in a chunk: channel, seq, first and last time in ns, and its payload's bounds."""


def message_record(channel_id: int, seq: int, start_us: int, end_us: int, payload: bytes) -> bytes:
    length, start_ns, end_ns = MESSAGE_HEAD.size + len(payload), start_us * 1000, end_us * 1000
    return _MESSAGE_START.pack(_MESSAGE, length, channel_id, seq, start_ns, end_ns) + payload


def parse_channel(body: bytes) -> Channel:
    """Return the channel that a record defines, or raise `ValueError`. Nobody may change it."""
    return _cached_channel(body) if len(body) <= _USUAL_CHANNEL_BYTES else parse(Channel.read, body)


@lru_cache(maxsize=512)  # a file defines its channels again and again
def _cached_channel(body: bytes) -> Channel:
    channel: Channel = parse(Channel.read, body)
    return channel


class Contents:
    """The records of a chunk, uncompressed.

    `pay` is given the cost of each record before it is parsed, and may raise `OverLimitError`.
    So does a chunk that costs too much. One that is malformed raises another `ValueError`.
    """

    def __init__(self, data: bytes, pay: Callable[[int], None] = lambda _cost: None) -> None:
        self.data = data
        self.channels: dict[int, Channel] = {}
        self.messages: list[Stored] = []
        self.cost = len(data)
        try:
            self._parse(pay)
        except struct.error as error:
            raise ValueError("not a whole record") from error
        if not self.messages:
            raise ValueError("a chunk without messages")

    def _parse(self, pay: Callable[[int], None]) -> None:
        data = self.data
        for opcode, start, end in split(data):
            cost = record_cost(opcode, end - start)
            self.cost += cost
            if end > len(data):
                raise ValueError("not a whole record")
            if self.cost > MAX_CHUNK_COST:
                raise OverLimitError
            pay(cost)
            if opcode == _MESSAGE:
                if end - start < MESSAGE_HEAD.size:
                    raise ValueError("a message without a head")
                key, seq, start_ns, end_ns = MESSAGE_HEAD.unpack_from(data, start)
                self.messages.append((key, seq, start_ns, end_ns, start + MESSAGE_HEAD.size, end))
            elif opcode == _CHANNEL:
                channel = parse_channel(data[start:end])
                self.channels[channel.id] = channel

    @cached_property
    def start_us(self) -> int:
        return min(self.messages, key=itemgetter(2))[2] // 1000

    @cached_property
    def last_start_us(self) -> int:
        return max(self.messages, key=itemgetter(2))[2] // 1000

    @cached_property
    def end_us(self) -> int:
        return max(self.messages, key=itemgetter(3))[3] // 1000

    def compress(self, index_bytes: int) -> bytes:
        """Return the chunk record. With its indexes, it is long enough to pay for its reading."""
        parameters = zstandard.ZstdCompressionParameters.from_level(
            _LEVEL, source_size=min(len(self.data), _WINDOW_BYTES), min_match=_SHORTEST_MATCH
        )
        frame = zstandard.ZstdCompressor(compression_params=parameters).compress(self.data)
        least = self.cost // COST_PER_FILE_BYTE - CHUNK_HEAD.size - index_bytes + 1
        if len(frame) < least:
            frame = _compress_in_blocks(self.data, least // _BLOCK_HEADER_BYTES + 1)
        chunk = Chunk(
            compression=COMPRESSION,
            data=frame,
            message_start_time=self.start_us * 1000,
            message_end_time=self.last_start_us * 1000,
            uncompressed_crc=zlib.crc32(self.data),
            uncompressed_size=len(self.data),
        )
        return serialise(chunk)

    def indexes(self) -> dict[int, bytes]:
        """Return the message index record of each channel. They follow the chunk in the file."""
        entries: dict[int, list[int]] = defaultdict(list)
        for channel_id, _, start_ns, _, payload_start, _ in self.messages:
            entries[channel_id] += start_ns, payload_start - _MESSAGE_START.size
        return {key: _message_index(key, found) for key, found in entries.items()}


def _message_index(channel_id: int, times_and_offsets: list[int]) -> bytes:
    """Return the record that `mcap` would write, but without a call for each number."""
    count = len(times_and_offsets)
    body = struct.pack(f"<HI{count}Q", channel_id, 8 * count, *times_and_offsets)
    return PREFIX.pack(Opcode.MESSAGE_INDEX, len(body)) + body


def _compress_in_blocks(data: bytes, count: int) -> bytes:
    """Return a zstd frame of at least `count` blocks."""
    stream = zstandard.ZstdCompressor(_LEVEL).compressobj(size=len(data))
    step = max(1, len(data) // count)
    blocks = [
        stream.compress(data[start : start + step])
        + stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
        for start in range(0, len(data), step)
    ]
    return b"".join(blocks) + stream.flush()


@dataclass(frozen=True)
class VerifiedChunk:
    """A chunk in a file whose checksum holds and whose records are whole."""

    offset: int
    length: int
    contents: Contents

    @property
    def cost(self) -> int:
        """What was paid to read it."""
        return self.contents.cost + max(0, self.length - len(self.contents.data))


def parse_head(head: bytes) -> tuple[int, int, int] | None:
    """Return a chunk record's length, uncompressed size and CRC, if its fields agree."""
    if len(head) < CHUNK_HEAD.size:
        return None
    opcode, length, _, _, size, crc, signature, compressed = CHUNK_HEAD.unpack_from(head)
    total = CHUNK_HEAD.size + compressed
    agree = opcode == _CHUNK and signature == SIGNATURE and PREFIX.size + length == total
    return (total, size, crc) if agree and max(size, total) <= MAX_CHUNK_BYTES else None


def inflate(
    frame: bytes, size: int, decompressor: zstandard.ZstdDecompressor, pay: Callable[[int], None]
) -> bytes:
    """Return the content of a zstd frame, after paying for its `size`, or raise `ValueError`."""
    try:
        if not size or zstandard.frame_content_size(frame) not in (size, -1):
            raise ValueError("the sizes disagree")
        pay(size)
        return decompressor.decompress(frame, size)
    except zstandard.ZstdError as error:
        raise ValueError("not a zstd frame") from error

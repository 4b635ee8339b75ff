"""Chunks: the unit that is compressed, checksummed, synced and, at worst, lost."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import zstandard
from mcap.opcode import Opcode
from mcap.records import Channel, Chunk, MessageIndex

from emi_daemon._internal.recording._records import PREFIX, parse, serialise, split

COMPRESSION = "zstd"
CHUNK_HEAD = struct.Struct("<BQQQQI8sQ")
SIGNATURE = b"\x04\0\0\0zstd"
"""The compression field, by which a chunk is found again after damage."""
SIGNATURE_OFFSET = struct.calcsize("<BQQQQI")
MAX_CHUNK_BYTES = 256 * 2**20
"""A size beyond this is damage, and must not be allocated."""

_MESSAGE_HEAD = struct.Struct("<HIQQ")
_LEVEL = 6

Stored = tuple[int, int, int, int, int, int]
"""A message in a chunk: channel, seq, first and last time in ns, and its payload's bounds."""


def message_record(channel_id: int, seq: int, start_us: int, end_us: int, payload: bytes) -> bytes:
    head = _MESSAGE_HEAD.pack(channel_id, seq, start_us * 1000, end_us * 1000)
    return PREFIX.pack(Opcode.MESSAGE, len(head) + len(payload)) + head + payload


class Contents:
    """The records of a chunk, uncompressed."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.channels: dict[int, Channel] = {}
        self.messages: list[Stored] = []
        for opcode, start, end in split(data):
            if opcode == Opcode.MESSAGE:
                key, seq, start_ns, end_ns = _MESSAGE_HEAD.unpack_from(data, start)
                self.messages.append((key, seq, start_ns, end_ns, start + _MESSAGE_HEAD.size, end))
            elif opcode == Opcode.CHANNEL:
                channel = parse(Channel.read, data[start:end])
                self.channels[channel.id] = channel

    @cached_property
    def start_us(self) -> int:
        return min(message[2] for message in self.messages) // 1000

    @cached_property
    def last_start_us(self) -> int:
        return max(message[2] for message in self.messages) // 1000

    @cached_property
    def end_us(self) -> int:
        return max(message[3] for message in self.messages) // 1000

    def compress(self) -> bytes:
        """The chunk record."""
        chunk = Chunk(
            compression=COMPRESSION,
            data=zstandard.compress(self.data, _LEVEL),
            message_start_time=self.start_us * 1000,
            message_end_time=self.last_start_us * 1000,
            uncompressed_crc=zlib.crc32(self.data),
            uncompressed_size=len(self.data),
        )
        return serialise(chunk)

    def indexes(self) -> dict[int, bytes]:
        """The message index record of each channel. They follow the chunk in the file."""
        entries: dict[int, list[tuple[int, int]]] = {}
        for channel_id, _, start_ns, _, payload_start, _ in self.messages:
            offset = payload_start - _MESSAGE_HEAD.size - PREFIX.size
            entries.setdefault(channel_id, []).append((start_ns, offset))
        return {key: serialise(MessageIndex(key, found)) for key, found in entries.items()}


@dataclass(frozen=True)
class Located:
    """A chunk in a file whose checksum holds."""

    offset: int
    length: int
    data: bytes

    @cached_property
    def contents(self) -> Contents:
        return Contents(self.data)


def record_length(head: bytes) -> int | None:
    """The length of the chunk record that begins with `head`, if the fields agree."""
    if len(head) < CHUNK_HEAD.size:
        return None
    opcode, length, _, _, size, _, signature, compressed = CHUNK_HEAD.unpack_from(head)
    total: int = CHUNK_HEAD.size + compressed
    agree = opcode == Opcode.CHUNK and signature == SIGNATURE and PREFIX.size + length == total
    return total if agree and max(size, total) <= MAX_CHUNK_BYTES else None


def decompress(record: bytes, decompressor: zstandard.ZstdDecompressor) -> bytes | None:
    """The records in a chunk record, or None if it is damaged."""
    _, _, _, _, size, crc, _, _ = CHUNK_HEAD.unpack_from(record)
    frame = record[CHUNK_HEAD.size :]
    try:
        if zstandard.frame_content_size(frame) not in (size, -1):
            return None
        data = decompressor.decompress(frame, max_output_size=size)
    except zstandard.ZstdError:
        return None
    return data if data and zlib.crc32(data) == crc else None


def assemble(channels: Iterable[Channel], records: Iterable[bytes]) -> Contents:
    return Contents(serialise(*channels) + b"".join(records))

"""The end of a finished file: the closing label, the index and the footer."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mcap.opcode import Opcode
from mcap.records import (
    Channel,
    ChunkIndex,
    DataEnd,
    MetadataIndex,
    Statistics,
    SummaryOffset,
)

from emi_daemon._internal.recording._chunks import CHUNK_HEAD, COMPRESSION, Contents
from emi_daemon._internal.recording._labels import CLOSING, Label, seal
from emi_daemon._internal.recording._records import MAGIC, PREFIX, parse, serialise, split

FOOTER = struct.Struct("<BQQQI8s")
FOOTER_PREFIX = PREFIX.pack(Opcode.FOOTER, 20)
DATA_END_SIZE = PREFIX.size + 4
_FOOTER_UNCHECKED = 4 + len(MAGIC)
_INDEX_HEAD = struct.Struct("<QQQQI")


def data_end(crc: int) -> bytes:
    return serialise(DataEnd(crc))


@dataclass
class Ledger:
    """What a file holds so far, from which its summary is made."""

    size: int = 0
    crc: int = 0
    channels: dict[int, Channel] = field(default_factory=dict)
    labels: list[MetadataIndex] = field(default_factory=list)
    counts: Counter[int] = field(default_factory=Counter)
    chunk_count: int = 0
    _chunk_indexes: bytearray = field(default_factory=bytearray)
    _start_us: int | None = None
    _last_start_us: int = 0
    _end_us: int = 0
    _overhang_us: int = 0

    def add_bytes(self, data: bytes) -> None:
        self.size += len(data)
        self.crc = zlib.crc32(data, self.crc)

    def add_chunk(
        self, offset: int, length: int, contents: Contents, indexes: Mapping[int, bytes]
    ) -> None:
        position, index_offsets = offset + length, {}
        for channel_id, index in indexes.items():
            index_offsets[channel_id] = position
            position += len(index)
        self._chunk_indexes += serialise(
            ChunkIndex(
                chunk_length=length,
                chunk_start_offset=offset,
                compression=COMPRESSION,
                compressed_size=length - CHUNK_HEAD.size,
                message_start_time=contents.start_us * 1000,
                message_end_time=contents.last_start_us * 1000,
                message_index_length=position - offset - length,
                message_index_offsets=index_offsets,
                uncompressed_size=len(contents.data),
            )
        )
        self.chunk_count += 1
        self.channels.update(contents.channels)
        self.counts.update(message[0] for message in contents.messages)
        if self._start_us is None or contents.start_us < self._start_us:
            self._start_us = contents.start_us
        self._last_start_us = max(self._last_start_us, contents.last_start_us)
        self._end_us = max(self._end_us, contents.end_us)
        self._overhang_us = max(self._overhang_us, contents.end_us - contents.last_start_us)

    def ending(self, label: Label, repaired: bool) -> tuple[bytes, bytes]:
        """The bytes that finish the file: all but the footer, and the footer."""
        is_empty = self._start_us is None
        closing = seal(
            CLOSING,
            {
                **label.fields(),
                "start_us": str(label.created_us if is_empty else self._start_us),
                "end_us": str(label.created_us if is_empty else self._end_us),
                "overhang_us": str(self._overhang_us),
                "repaired": str(repaired).lower(),
            },
        )
        last_data = closing + data_end(zlib.crc32(closing, self.crc))
        start = self.size + len(last_data)
        summary, offsets = b"", []
        for opcode, group in self._groups(MetadataIndex(self.size, len(closing), CLOSING)):
            if group:
                offsets.append(SummaryOffset(opcode, start + len(summary), len(group)))
                summary += group
        footer = FOOTER_PREFIX + struct.pack("<QQ", start, start + len(summary))
        summary += serialise(*offsets)
        crc = zlib.crc32(footer, zlib.crc32(summary))
        return last_data + summary, footer + struct.pack("<I", crc) + MAGIC

    def _groups(self, closing: MetadataIndex) -> Iterator[tuple[Opcode, bytes]]:
        # Other readers need a record for every channel in use, even one that damage destroyed.
        lost = {key: Channel(key, "", "", {}, 0) for key in self.counts}
        channels = lost | self.channels
        statistics = Statistics(
            attachment_count=0,
            channel_count=len(channels),
            channel_message_counts=dict(self.counts),
            chunk_count=self.chunk_count,
            message_count=self.counts.total(),
            message_start_time=(self._start_us or 0) * 1000,
            message_end_time=self._last_start_us * 1000,
            metadata_count=len(self.labels) + 1,
            schema_count=0,
        )
        yield Opcode.CHANNEL, serialise(*channels.values())
        yield Opcode.STATISTICS, serialise(statistics)
        yield Opcode.METADATA_INDEX, serialise(*self.labels, closing)
        yield Opcode.CHUNK_INDEX, bytes(self._chunk_indexes)


class Indexed(NamedTuple):
    """What the summary knows of a chunk."""

    offset: int
    end: int
    """Where its message indexes end."""
    start_us: int
    last_start_us: int
    channel_ids: tuple[int, ...]
    """Empty if unknown."""


class Summary:
    """A summary section whose checksum holds."""

    def __init__(self, start: int, data: bytes) -> None:
        self.start = start
        self._data = data
        self.channels: dict[int, Channel] = {}
        self.closing_offset = 0
        for opcode, begin, end in split(data):
            if opcode == Opcode.CHANNEL:
                channel = parse(Channel.read, data[begin:end])
                self.channels[channel.id] = channel
            elif opcode == Opcode.METADATA_INDEX:
                index = parse(MetadataIndex.read, data[begin:end])
                if index.name == CLOSING:
                    self.closing_offset = index.offset
                    break

    @classmethod
    def check(cls, start: int, tail: bytes) -> "Summary | None":
        """`tail` is the file from `start`, where the footer says the summary begins."""
        crc = FOOTER.unpack(tail[-FOOTER.size :])[4]
        if zlib.crc32(memoryview(tail)[:-_FOOTER_UNCHECKED]) != crc:
            return None
        return cls(start, tail[: -FOOTER.size])

    def chunks(self) -> Iterator[Indexed]:
        data = self._data
        for opcode, begin, _ in split(data):
            if opcode == Opcode.CHUNK_INDEX:
                start_ns, last_ns, offset, length, map_size = _INDEX_HEAD.unpack_from(data, begin)
                layout = "<" + "H8x" * (map_size // 10) + "Q"
                *ids, index_length = struct.unpack_from(layout, data, begin + _INDEX_HEAD.size)
                end = offset + length + index_length
                yield Indexed(offset, end, start_ns // 1000, last_ns // 1000, tuple(ids))

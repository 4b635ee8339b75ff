"""The end of a finished file: the closing label, the index and the footer."""

import struct
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from operator import itemgetter

from mcap.opcode import Opcode
from mcap.records import (
    Channel,
    ChunkIndex,
    DataEnd,
    MetadataIndex,
    Statistics,
    SummaryOffset,
)

from emi_daemon._internal.recording.chunks import CHUNK_HEAD, COMPRESSION, Contents
from emi_daemon._internal.recording.digest import DIGEST_OPCODE, DigestBuilder
from emi_daemon._internal.recording.metadata import CLOSING, FileMetadata, encode_with_crc
from emi_daemon._internal.recording.records import MAGIC, PREFIX, serialise
from emi_daemon._internal.recording.short_index import SHORT_INDEX_OPCODE, ShortIndexBuilder

FOOTER = struct.Struct("<BQQQI8s")
FOOTER_PREFIX = PREFIX.pack(Opcode.FOOTER, 20)
DATA_END_SIZE = PREFIX.size + 4


def data_end(crc: int) -> bytes:
    return serialise(DataEnd(crc))


@dataclass
class SummaryBuilder:
    """What a file holds so far, from which its summary is made."""

    size: int = 0
    crc: int = 0
    channels: dict[int, Channel] = field(default_factory=dict)
    labels: list[MetadataIndex] = field(default_factory=list)
    counts: Counter[int] = field(default_factory=Counter)
    chunk_count: int = 0
    _chunk_indexes: bytearray = field(default_factory=bytearray)
    _digest: DigestBuilder = field(default_factory=DigestBuilder)
    _short_index: ShortIndexBuilder = field(default_factory=ShortIndexBuilder)
    _indexed_bytes: int = 0
    """Those of the chunks whose channels the index tells, with their message indexes."""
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
        chunk_index = serialise(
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
        self._chunk_indexes += chunk_index
        self._short_index.add(chunk_index, indexes)
        self._indexed_bytes += position - offset if indexes else 0
        self.chunk_count += 1
        self.channels.update(contents.channels)
        self._digest.add(contents, self.channels)
        self.counts.update(map(itemgetter(0), contents.messages))
        if self._start_us is None or contents.start_us < self._start_us:
            self._start_us = contents.start_us
        self._last_start_us = max(self._last_start_us, contents.last_start_us)
        self._end_us = max(self._end_us, contents.end_us)
        self._overhang_us = max(self._overhang_us, contents.end_us - contents.last_start_us)

    def ending(self, label: FileMetadata, repaired: bool) -> tuple[bytes, bytes]:
        """Return the bytes that finish the file: all but the footer, and the footer."""
        is_empty = self._start_us is None
        closing = encode_with_crc(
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

    def _groups(self, closing: MetadataIndex) -> Iterator[tuple[int, bytes]]:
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
        yield DIGEST_OPCODE, self._digest.records(self.channels)
        head_bytes = sum(label.offset + label.length for label in self.labels)
        if head_bytes + self._indexed_bytes == self.size:  # so there is no hole
            yield SHORT_INDEX_OPCODE, self._short_index.record()
        yield Opcode.CHUNK_INDEX, bytes(self._chunk_indexes)

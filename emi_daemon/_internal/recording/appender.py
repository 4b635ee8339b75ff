"""Adding chunks to an open file, each one whole or not at all."""

import os
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from emi_daemon._internal.common.disk import write_at
from emi_daemon._internal.recording.chunks import Contents, message_record
from emi_daemon._internal.recording.codec import ChannelKey, Packed, type_name
from emi_daemon._internal.recording.limits import MAX_CHUNK_BYTES, OverLimitError
from emi_daemon._internal.recording.metadata import FileMetadata
from emi_daemon._internal.recording.records import serialise
from emi_daemon._internal.recording.summary import SummaryBuilder
from emi_daemon.messages import Beat, Raw, Samples, Values

# Channels are defined again and again, so that damage to one chunk does not take others with it.
_FIRST_DEFINITIONS = 2
_CHUNKS_BETWEEN_DEFINITIONS = 20
_MAX_BYTES = MAX_CHUNK_BYTES // 4  # ample for any one message, and compression can add bytes
_RAW = type_name(Raw)
_MEASURED = {type_name(kind) for kind in (Samples, Values, Beat)}


class Appender:
    """Appends to a file. After an `OSError` nothing has changed, and a call can be tried again."""

    def __init__(self, descriptor: int, summary: SummaryBuilder) -> None:
        self.descriptor = descriptor
        self.summary = summary
        self._first_id = max([0, *summary.channels, *summary.counts]) + 1
        self._ids: dict[ChannelKey, int] = {}
        self._definitions: Counter[int] = Counter()
        self._defined_in: dict[int, int] = {}

    def add_chunk(self, messages: Sequence[Packed], idle_us: int, sync: bool) -> None:
        """Write `messages` as a chunk or two, or more if those would be over the reader's limits.

        Retained messages are filed under the first live one's time, or else `idle_us`.
        """
        summary = self.summary
        filed_us = next((packed.start_us for packed in messages if not packed.retained), idle_us)
        chunks, parts, offset = [], [], summary.size
        for contents in (
            c for part in _raw_apart(messages) for c in self._assemble(part, filed_us)
        ):
            indexes = contents.indexes()
            index_records = b"".join(indexes.values())
            chunk = contents.compress(len(index_records))
            chunks.append((offset, len(chunk), contents, indexes))
            parts += [chunk, index_records]
            offset += len(chunk) + len(index_records)

        self.add_bytes(b"".join(parts), sync)
        for offset, length, contents, indexes in chunks:
            summary.add_chunk(offset, length, contents, indexes)
            for key in contents.channels:
                self._definitions[key] += 1
                self._defined_in[key] = summary.chunk_count

    def add_bytes(self, data: bytes, sync: bool) -> None:
        self._write([data], sync)
        self.summary.add_bytes(data)

    def finish(self, label: FileMetadata, repaired: bool = False) -> None:
        """Write the summary. The footer is synced last, so a file that has one is whole."""
        self._write(self.summary.ending(label, repaired), sync=True)

    def _assemble(self, messages: Sequence[Packed], filed_us: int) -> list[Contents]:
        records, used = [], dict[ChannelKey, int]()
        for each in messages:
            key = used.get(each.channel_key)
            if key is None:
                key = self._ids.setdefault(each.channel_key, self._first_id + len(self._ids))
                used[each.channel_key] = key
            start_us, end_us = (filed_us,) * 2 if each.retained else (each.start_us, each.end_us)
            records.append(message_record(key, each.seq, start_us, end_us, each.payload))
        channels = [each.channel(key) for each, key in used.items() if self._is_due(key)]
        if sum(map(len, records)) <= _MAX_BYTES:
            with suppress(OverLimitError):
                return [Contents(serialise(*channels) + b"".join(records))]
        half = len(messages) // 2  # `pack` lets no message through that does not fit alone
        return self._assemble(messages[:half], filed_us) + self._assemble(messages[half:], filed_us)

    def _is_due(self, key: int) -> bool:
        if self._definitions[key] < _FIRST_DEFINITIONS:
            return True
        return self.summary.chunk_count - self._defined_in[key] >= _CHUNKS_BETWEEN_DEFINITIONS

    def _write(self, parts: Sequence[bytes], sync: bool) -> None:
        offset = self.summary.size
        try:
            for part in parts:
                write_at(self.descriptor, part, offset)
                offset += len(part)
                if sync:
                    os.fdatasync(self.descriptor)
        except OSError:
            with suppress(OSError):
                os.ftruncate(self.descriptor, self.summary.size)
            raise


def _raw_apart(messages: Sequence[Packed]) -> list[Sequence[Packed]]:
    """Return the raw bytes after all else, so that reading samples need not decompress them.

    Decoding needs their order among statuses, gaps and the like, so with those they stay put.
    """
    raw = [packed for packed in messages if packed.channel_key.type == _RAW]
    measured = [packed for packed in messages if packed.channel_key.type in _MEASURED]
    is_steady = len(raw) + len(measured) == len(messages)
    return [measured, raw] if raw and measured and is_steady else [messages]

"""Frames on the line, and the Datex-Ohmeda record inside each."""

import re
import struct
from collections import Counter
from enum import IntEnum
from itertools import pairwise, takewhile
from typing import NamedTuple

_FLAG = b"\x7e"
_ESCAPED = re.compile(rb"\x7d(.)", re.DOTALL)
_END_OF_LIST = 0xFF

# Length, number, DRI level, time and main type. Eight descriptors of subrecords follow.
_FIELDS = struct.Struct("<HBB2xI4xH")
_DESCRIPTOR = struct.Struct("<HB")
MAX_SUBRECORDS = 8
_HEADER_BYTES = _FIELDS.size + MAX_SUBRECORDS * _DESCRIPTOR.size
_MAX_BODY_BYTES = 2 * (_HEADER_BYTES + 1450 + 1)  # with every byte escaped

RECORD_OVERHEAD_BYTES = _HEADER_BYTES + 3
"""The header, the checksum and two flags."""

REQUEST = 0
"""The subrecord type of a request, in every main type."""


class MainType(IntEnum):
    VALUES = 0
    WAVEFORMS = 1
    ALARMS = 4


class Subrecord(NamedTuple):
    type: int
    data: bytes


class Record(NamedTuple):
    main_type: int
    number: int
    level: int
    time: int
    """When it was sent, in whole seconds on the monitor's clock."""
    subrecords: tuple[Subrecord, ...]
    frame_bytes: int


def frame_request(main_type: MainType, request: bytes) -> bytes:
    """Return the frame of a record that holds one request."""
    fields = _FIELDS.pack(_HEADER_BYTES + len(request), 0, 0, 0, main_type)
    descriptors = _DESCRIPTOR.pack(0, REQUEST) + _DESCRIPTOR.pack(0, _END_OF_LIST)
    record = (fields + descriptors).ljust(_HEADER_BYTES, b"\0") + request
    body = record + bytes([sum(record) % 256])
    return _FLAG + body.replace(b"\x7d", b"\x7d\x5d").replace(_FLAG, b"\x7d\x5e") + _FLAG


class Framer:
    """Finds records between flags. Every byte ends up in a frame or in `discarded_bytes`."""

    def __init__(self, counters: Counter[str]) -> None:
        self._counters = counters
        self._body = b""  # what came since the last flag
        self._is_overlong = False
        self._has_start_flag = False  # a flag that ended no good frame

    def feed(self, data: bytes) -> list[Record]:
        *ended, rest = data.split(_FLAG)
        records = []
        for piece in ended:
            self._extend(piece)
            record = None if self._is_overlong else _parse(self._body)
            if record:
                self._counters["frames"] += 1
                self._body = b""
                records.append(record)
            else:
                self._counters["bad_frames"] += self._is_overlong or len(self._body) > _HEADER_BYTES
                self.flush()
            self._has_start_flag = record is None
        self._extend(rest)
        return records

    def flush(self) -> None:
        """Discard the unfinished frame."""
        self._counters["discarded_bytes"] += len(self._body) + self._has_start_flag
        self._body, self._is_overlong, self._has_start_flag = b"", False, False

    def _extend(self, piece: bytes) -> None:
        self._body += piece
        if self._is_overlong or len(self._body) > _MAX_BODY_BYTES:
            self.flush()
            self._is_overlong = True


def _parse(body: bytes) -> Record | None:
    """Return the record in the bytes between two flags, if its checksum and layout are sound."""
    if len(body) <= _HEADER_BYTES:
        return None
    plain = _ESCAPED.sub(lambda match: bytes([match[1][0] | 0x20]), body)
    record, checksum = plain[:-1], plain[-1]
    if len(record) < _HEADER_BYTES or sum(record) % 256 != checksum:
        return None
    length, number, level, time, main_type = _FIELDS.unpack_from(record)
    descriptors = _DESCRIPTOR.iter_unpack(record[_FIELDS.size : _HEADER_BYTES])
    used = list(takewhile(lambda descriptor: descriptor[1] != _END_OF_LIST, descriptors))
    data = record[_HEADER_BYTES:]
    spans = list(pairwise([*(offset for offset, _ in used), len(data)]))
    if length != len(record) or any(start > end for start, end in spans):
        return None
    subrecords = tuple(
        Subrecord(kind, data[start:end])
        for (_, kind), (start, end) in zip(used, spans, strict=True)
    )
    return Record(main_type, number, level, time, subrecords, len(body) + 2)

"""Many ECG packets at once, which makes a long log several times faster to decode.

Only a packet that brings nothing but the next samples is taken here. All other bytes, and the
first packet of each series, go the usual way, so the result is the same.
"""

from binascii import crc_hqx
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols._repeats import WINDOW
from protocols.emi12 import _packets as wire
from protocols.emi12._framing import CRC_START, END_FLAG, ESCAPE_FLAG, MAX_STUFFED, START_FLAG
from protocols.emi12._packets import Code, EcgData
from protocols.emi12._values import unpack_many

_Numbers = NDArray[np.intp]

_HEAD, _TAIL = 8, 6  # bytes around the payload; the tail is the errors, the counter and the CRC
_ESCAPED = range(0xDC, 0xDF)


class JoinedPackets(NamedTuple):
    """The bytes from `start` to `stop` are so many frames, with the meaning of this one packet."""

    start: int
    stop: int
    frames: int
    packet: EcgData
    last_frames: list[tuple[int, bytes]]
    """The number and body of those that a later repeat is compared with."""


def join_packets(data: bytes) -> Iterator[JoinedPackets]:
    line = np.frombuffer(data, np.uint8)
    starts, ends = _frames(line)
    plain, escapes = _unstuffed(line)
    firsts = starts + 1 - escapes.searchsorted(starts)
    stops = ends - escapes.searchsorted(ends)
    is_ecg = _is_good_ecg(plain, firsts, stops)
    starts, ends, firsts, stops = (each[is_ecg] for each in (starts, ends, firsts, stops))

    values, edges = unpack_many(b"".join(_cut(plain, firsts + _HEAD, stops - _TAIL)))
    offsets = np.append(0, (stops - firsts - _HEAD - _TAIL).cumsum())
    bounds = edges.searchsorted(offsets)
    if (edges.take(bounds, mode="clip") != offsets).any():
        return  # a payload ends in half a value, so those after it were misread

    head, tail = _columns(plain, firsts, _HEAD), _columns(plain, stops - _TAIL, _TAIL)
    number = head[0] | (head[3] & 0x7F) << 8 | (head[4] & 0x7F) << 15
    monitor = head[6] << 8 | head[7]
    counter = (tail[1] & 0x7F) | (tail[2] & 0x7F) << 7 | (tail[3] & 0x7F) << 14
    width = np.where(monitor & wire.THREE_LEAD_BIT, len(wire.LIMB_CHANNELS), len(wire.ALL_CHANNELS))
    rows, left_over = np.divmod(np.diff(bounds), width)
    is_plain = (left_over | tail[0] | monitor & wire.PACER_BIT) == 0
    follows = is_plain[:-1] & is_plain[1:] & (starts[1:] == ends[:-1] + 1)
    follows &= (np.diff(monitor) == 0) & (np.diff(counter) == rows[1:]) & (np.diff(number) == 1)

    (turns,) = np.diff(follows, prepend=False, append=False).nonzero()
    for before, last in turns.reshape(-1, 2).tolist():
        joined = values[bounds[before + 1] : bounds[last + 1]].reshape(-1, width[last])
        packet = EcgData(int(number[last]), int(monitor[last]), 0, int(counter[last]), joined, None)
        kept = slice(max(before, last - WINDOW) + 1, last + 1)
        bodies = _cut(plain, firsts[kept], stops[kept] - 2)
        last_frames = list(zip(number[kept].tolist(), bodies, strict=True))
        start, stop = int(ends[before]) + 1, int(ends[last]) + 1
        yield JoinedPackets(start, stop, last - before, packet, last_frames)


def _frames(line: NDArray[np.uint8]) -> tuple[_Numbers, _Numbers]:
    """Where the start flag and the end flag of each frame are."""
    (flags,) = ((line == ord(START_FLAG)) | (line == ord(END_FLAG))).nonzero()
    is_start = line[flags] == ord(START_FLAG)
    is_frame = is_start[:-1] & ~is_start[1:] & (np.diff(flags) <= MAX_STUFFED + 1)
    return flags[:-1][is_frame], flags[1:][is_frame]


def _unstuffed(line: NDArray[np.uint8]) -> tuple[bytes, _Numbers]:
    """The line without its escape flags, and where they were."""
    (escapes,) = (line[:-1] == ord(ESCAPE_FLAG)).nonzero()
    escaped = line[escapes + 1]
    escapes = escapes[(escaped >= _ESCAPED.start) & (escaped < _ESCAPED.stop)]
    plain = line.copy()
    plain[escapes + 1] ^= 0x20
    return np.delete(plain, escapes).tobytes(), escapes


def _is_good_ecg(plain: bytes, firsts: _Numbers, stops: _Numbers) -> NDArray[np.bool_]:
    crcs = np.array([crc_hqx(body, CRC_START) for body in _cut(plain, firsts, stops - 2)], int)
    (crc_low, crc_high), (low, high) = _columns(plain, stops - 2, 2), _columns(plain, firsts + 1, 2)
    is_ecg = (high << 8 | low == Code.ECG_DATA_TRANSMISSION) & (stops - firsts > _HEAD + _TAIL)
    return np.asarray(is_ecg & (crcs == crc_high << 8 | crc_low))


def _cut(plain: bytes, starts: _Numbers, stops: _Numbers) -> list[bytes]:
    return [plain[start:stop] for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]


def _columns(plain: bytes, starts: _Numbers, count: int) -> _Numbers:
    """Row `n` holds byte `n` after each start."""
    places = starts + np.arange(count)[:, None]
    return np.frombuffer(plain, np.uint8).take(places, mode="clip").astype(np.intp)

"""The waveforms in the monitors' packets, read by code that shares nothing with the adapters.

Times are on the device's clock.
"""

import re
import struct
from collections import deque
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from stress.soak.sent import Measured, PacketReader


def _unescaped(frame: bytes) -> bytes:
    """Return what is between a frame's first and last byte. Both protocols escape alike."""
    return re.sub(rb"\x7d(.)", lambda m: bytes([m[1][0] ^ 0x20]), frame[1:-1], flags=re.DOTALL)


class S5Reader(PacketReader):
    """The simulated monitor measures from a request on, and flags the first block after it."""

    _WAVEFORMS = 1
    _TYPES = (
        (1, "ecg", 300),
        (4, "art", 100),
        (8, "pleth", 100),
        (9, "co2", 25),
        (15, "resp", 25),
        (13, "airway_pressure", 25),
    )
    signals = tuple(name for _, name, _ in _TYPES)

    def power_on(self, now: float) -> None:
        self._requests: deque[tuple[float, bool]] = deque()  # when, and whether it is a start
        self._next_row: dict[str, float] = {}

    def receive(self, data: bytes, now: float) -> None:
        for body in filter(None, data.split(b"\x7e")):
            record = _unescaped(b"~" + body + b"~")
            if record[14] == self._WAVEFORMS:
                self._requests.append((now, record[40] == 0))

    def read(self, packet: bytes, due: float) -> Iterator[Measured]:
        record = _unescaped(packet)
        if record[14] != self._WAVEFORMS:
            return
        table = takewhile(lambda entry: entry[1] != 0xFF, struct.iter_unpack("<hB", record[16:40]))
        offsets, asked_at = {kind: 40 + offset for offset, kind in table}, None
        for kind, name, rate in self._TYPES:
            if kind in offsets:
                count, status = struct.unpack_from("<hH", record, offsets[kind])
                if status & 1:
                    asked_at = asked_at or self._answered_request(count / rate)
                    self._next_row[name] = asked_at + 1 / rate
                rows = np.frombuffer(record, "<i2", count, offsets[kind] + 6).reshape(-1, 1)
                first = self._next_row[name]
                self._next_row[name] += count / rate
                yield Measured(name, first, rate, rows)

    def _answered_request(self, block_seconds: float) -> float:
        """Return the time of the first start that no request ended before a block was full."""
        while True:
            asked_at, is_start = self._requests.popleft()
            if is_start and not (
                self._requests and self._requests[0][0] < asked_at + block_seconds
            ):
                return asked_at


class IntelliVueReader(PacketReader):
    """Blocks have a time stamp, so those that the monitor measured but never sent count too."""

    _TICKS, _BLOCK_TICKS, _POWER_ON_TICKS = 8000, 2048, 100 * 2048
    _RESULT, _LINKED_RESULT, _EXTENDED_POLL, _WAVES = 2, 5, b"\xf1\x3b", 9
    _SAMPLES, _COMPOUND_SAMPLES = 0x096E, 0x0967
    _HANDLES = (0x0100, 0x4BB4, 0x4A14, 0x4A44, 0x50AC, 0x5000)
    signals = ("ecg", "pleth", "art", "cvp", "co2", "resp")

    def power_on(self, now: float) -> None:
        self._on_at = now
        self._next_stamp: dict[str, int] = {}

    def read(self, packet: bytes, due: float) -> Iterator[Measured]:
        message = _unescaped(packet)[4:-2]
        if message[0] != 0xE1 or message[5] not in (self._RESULT, self._LINKED_RESULT):
            return
        action = message[22 if message[5] == self._LINKED_RESULT else 20 :]
        if not action.startswith(self._EXTENDED_POLL):
            return
        stamp, object_class = struct.unpack_from(">I10xH", action, 8)
        for handle, rows in self._blocks(action[26:]) if object_class == self._WAVES else ():
            name = self.signals[self._HANDLES.index(handle)]
            rate = len(rows) * self._TICKS / self._BLOCK_TICKS
            for unsent in range(self._next_stamp.get(name, stamp), stamp, self._BLOCK_TICKS):
                yield Measured(name, self._time(unsent), rate, np.full(rows.shape, -1))
            yield Measured(name, self._time(stamp), rate, rows)
            self._next_stamp[name] = stamp + self._BLOCK_TICKS

    def _time(self, stamp: int) -> float:
        return self._on_at + (stamp - self._POWER_ON_TICKS) / self._TICKS

    def _blocks(self, poll_info: bytes) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each wave's handle and rows. A list begins with its count and its length."""
        for _, objects in _entries(poll_info[4:], 4):
            for head, attributes in _entries(objects, 4):
                for key, value in _entries(attributes, 2):
                    channels = {self._SAMPLES: value, self._COMPOUND_SAMPLES: value[4:]}
                    if listed := channels.get(int.from_bytes(key)):
                        columns = [np.frombuffer(data, ">u2") for _, data in _entries(listed, 4)]
                        yield int.from_bytes(head[:2]), np.column_stack(columns)


def _entries(listed: bytes, head_bytes: int) -> Iterator[tuple[bytes, bytes]]:
    """Yield the head and the content of each entry, which has its length between the two."""
    at = 0
    while at < len(listed):
        start = at + head_bytes + 2
        end = start + int.from_bytes(listed[start - 2 : start])
        yield listed[at : start - 2], listed[start:end]
        at = end

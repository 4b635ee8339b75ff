"""A simulated MED-EKG, which behaves as the vendor's firmware does."""

import re
import struct
from collections.abc import Iterator
from itertools import count
from typing import ClassVar

import numpy as np

from protocols import DeviceModel, Scenario
from protocols._physiology import ecg_microvolts, heart_rate
from protocols.medekg._settings import MedEkgSettings

_SAMPLES = 32
_COUNTS_PER_MICROVOLT = 9
_BEATS_BEFORE_RATE = 4


class MedEkgModel(DeviceModel):
    known_quirks: ClassVar[dict[str, str]] = {
        "already-streaming": "measures before the host connects",
        "busy": "answers the first two starts with BUSY",
        "invalid-opcode": "answers every start with INVALID OPCODE",
        "misses-stop": "misses every other stop",
        "test-build": "sends no heart rate",
        "id-wrap": "the packet ID wraps after 16 packets",
    }

    def __init__(self, settings: MedEkgSettings, scenario: Scenario) -> None:
        self._rate, self._scenario, self._quirks = settings.rate, scenario, scenario.quirks
        self._rng = np.random.default_rng(scenario.seed)
        self._starts_streaming = "already-streaming" in self._quirks

    def power_on(self, now: float) -> None:
        self._ids = count(65520 if "id-wrap" in self._quirks else 0)
        self._busy_answers = 2 if "busy" in self._quirks else 0
        self._stops = 0
        self._outbox: list[bytes] = []
        self._packets: Iterator[bytes] | None = None
        self._next_packet_at = now
        if self._starts_streaming:
            self._starts_streaming = False
            self._start(now)
        self._update_deadline(now)

    def receive(self, data: bytes, now: float) -> None:
        self._outbox = self.wake(now)
        request = data[:2]  # the firmware drops the rest of a transfer
        if request == b"\x52\x12" and not self._packets:
            error = 2 if "invalid-opcode" in self._quirks else int(self._busy_answers > 0)
            self._busy_answers -= 1
            self._outbox.append(bytes([0x43, 0x12, 0x01, error]))
            if not error:
                self._start(now)
        elif request == b"\x52\x13" and self._packets:
            self._stops += 1
            if not ("misses-stop" in self._quirks and self._stops % 2):
                self._packets = None
                self._outbox.append(b"\x43\x13\x00")
        self._update_deadline(now)

    def wake(self, now: float) -> list[bytes]:
        due, self._outbox = self._outbox, []
        while self._packets and self._next_packet_at <= now:
            due.append(next(self._packets, b""))
            self._next_packet_at += _SAMPLES / self._rate
        self._update_deadline(now)
        return list(filter(None, due))

    def _start(self, now: float) -> None:
        self._next_packet_at = now + (_SAMPLES - 1) / self._rate
        if (capture := self._scenario.capture) is not None:
            self._packets = filter(None, re.split(rb"(?=\x69\x14[\x42\x43])", capture))
        else:
            self._packets = self._synthetic(now)

    def _synthetic(self, start: float) -> Iterator[bytes]:
        for first in count(0, _SAMPLES):
            times = start + np.arange(first, first + _SAMPLES) / self._rate
            counts = np.rint(ecg_microvolts(times, self._rng)[:, 0] * _COUNTS_PER_MICROVOLT)
            body = struct.pack(">H32h", next(self._ids) % 65536, *counts.astype(int).tolist())
            if "test-build" not in self._quirks:
                has_rate = first / self._rate > _BEATS_BEFORE_RATE * 60 / heart_rate()
                body += bytes([heart_rate() if has_rate else 0])
            yield bytes([0x69, 0x14, len(body)]) + body

    def _update_deadline(self, now: float) -> None:
        if self._outbox:
            self.deadline = now
        else:
            self.deadline = self._next_packet_at if self._packets else None

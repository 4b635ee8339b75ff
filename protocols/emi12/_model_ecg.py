"""The simulated board's ECG packets, each with the time at which it is complete."""

import re
from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from protocols import Scenario
from protocols._physiology import ecg_microvolts
from protocols.emi12._model_wire import Receiver, is_intact, pack_values, seal, septets, stuff

_CLOSES_AT = 176
_FULL_SCALE = 16383
_MICROVOLTS_PER_COUNT = 2.63
_BLOCK = 50
_TYPICAL_DATASETS = 12


def _datasets(start: float, rate: int, channels: int, scenario: Scenario) -> Iterator[list[int]]:
    rng = np.random.default_rng(scenario.seed)
    for first in count(0, _BLOCK):
        elapsed = np.arange(first, first + _BLOCK) / rate
        counts = ecg_microvolts(start + elapsed, rng) / _MICROVOLTS_PER_COUNT
        ringing = -20000 * np.exp(-elapsed / 0.12) * np.cos(9 * elapsed)
        counts = np.clip(np.rint(counts + ringing[:, None]), -_FULL_SCALE - 1, _FULL_SCALE)
        if "limb-leads-only" in scenario.quirks:
            counts[:, 2:] = -1
        yield from counts[:, :channels].astype(int).tolist()


def synthetic(
    start: float, rate: int, channels: int, scenario: Scenario, next_number: Callable[[], int]
) -> Iterator[tuple[float, bytes]]:
    quirks = scenario.quirks
    datasets = _datasets(start, rate, channels, scenario)
    limbs, chest = (0x00, 0x00) if "limb-leads-only" in quirks else (0x07, 0x7F)
    if "loose-electrode" in quirks:
        chest &= ~0x04
    measured = 0
    while True:
        number = next_number()
        monitor = [0x60 | limbs, chest if channels == 8 else 0x80 | chest & 0x40]
        body = bytearray([number & 0xFF, 0x24, 0x07, *septets(number >> 8, 2), 0, *monitor])
        length, first = 1 + len(stuff(bytes(body))), measured
        while length < _CLOSES_AT:
            values = pack_values(next(datasets))
            body += values
            length += len(stuff(values))
            measured += 1
        end = start + (measured - 1) / rate
        if "pacer" in quirks and _crosses(start + (first - 1) / rate, end, every=1 / 1.2):
            body[6] |= 0x80
        has_error = "error-bits" in quirks and first // (2 * rate) != measured // (2 * rate)
        yield end, seal(bytes(body) + bytes([0x04 * has_error]) + septets(measured, 3))


def _crosses(begin: float, end: float, every: float) -> bool:
    return begin // every != end // every


def replayed(start: float, rate: int, capture: bytes) -> Iterator[tuple[float, bytes]]:
    """The capture byte for byte, damage included, paced by the counters in it."""
    elapsed = 0
    counter: int | None = None
    for piece in filter(None, re.split(rb"(?=\xfc)", capture)):
        packet = next(Receiver().feed(piece), b"")
        if is_intact(packet) and packet[1:3] == b"\x24\x07":
            previous, counter = counter, sum(b << 7 * n for n, b in enumerate(packet[-5:-2]))
            step = counter - (previous or 0)
            elapsed += step if 0 < step < 10 * rate else _TYPICAL_DATASETS
        yield start + elapsed / rate, piece

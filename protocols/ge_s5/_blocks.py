"""The samples in one waveform subrecord."""

import struct
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols.ge_s5._framing import Subrecord
from protocols.ge_s5._waveform_types import ECG12_TYPE, MAX_INVALID_SAMPLE, SIGNALS

ROWS_PER_SET = 5
"""The 12-lead ECG comes in numbered sets of 10 ms."""

_HEADER = struct.Struct("<hH2x")  # the number of samples, and the status
_GAP, _PACER, _LEAD_OFF = 0x1, 0x4, 0x8

_ECG12_HEADER = struct.Struct("<H4xH2xH2x")  # its own size, status 3 and status 5
_SET = np.dtype(
    [
        ("leads", [("first", "<i2"), ("steps", "u1", 4)], 8),
        ("signs", "<u2", 2),
        ("counter", "<u2"),
        ("reserved", "<u2"),
    ]
)
_STEP_MULTIPLIERS = {0: 1, 1: 4, 2: 8, 3: 16}
_THREE_WIRES, _FIVE_WIRES = 0, 1
_COUNTER_MASK = 0x1FFF
_PACER_SHIFT = 13  # above the counter: which of the set's samples has a pulse, from 1


class Block(NamedTuple):
    type: int
    status: int
    data: NDArray[np.int16]
    invalid: NDArray[np.bool_]
    leads: tuple[str, ...] = ()
    """For the 12-lead ECG: those that its cable gives."""
    set_numbers: tuple[int, int] | None = None
    """For the 12-lead ECG: those of the first and the last set."""
    paced_rows: tuple[int, ...] = ()
    """For the 12-lead ECG: those with a pacer pulse."""

    @property
    def follows_gap(self) -> bool:
        return bool(self.status & _GAP)

    @property
    def is_lead_off(self) -> bool:
        return bool(self.status & _LEAD_OFF)

    @property
    def paced(self) -> list[range]:
        """The rows with a pacer pulse. The status only tells that there is one in the block."""
        if self.paced_rows:
            return [range(row, row + 1) for row in self.paced_rows]
        return [range(len(self.data))] if self.status & _PACER else []

    @property
    def seconds(self) -> float:
        return len(self.data) / SIGNALS[self.type].rate


def parse_block(subrecord: Subrecord) -> Block | None:
    """Return the samples of a known waveform type, or None if the subrecord is malformed."""
    kind, content = subrecord
    if len(content) < _HEADER.size:
        return None
    count, status = _HEADER.unpack_from(content)
    if kind == ECG12_TYPE:
        return _parse_ecg12(status, content[_HEADER.size :])
    if not 0 <= 2 * count <= len(content) - _HEADER.size:
        return None
    data = np.frombuffer(content, "<i2", count, _HEADER.size).astype(np.int16).reshape(-1, 1)
    return Block(kind, status, data, data <= MAX_INVALID_SAMPLE)


def _parse_ecg12(status: int, content: bytes) -> Block | None:
    """Each set has every lead's first sample, then four steps whose signs are kept apart."""
    if len(content) < _ECG12_HEADER.size:
        return None
    header_bytes, cable_bits, lead_bits = _ECG12_HEADER.unpack_from(content)
    encoded = content[header_bytes:]
    multiplier, columns = _STEP_MULTIPLIERS.get(lead_bits >> 12), _columns(cable_bits)
    if header_bytes < _ECG12_HEADER.size or len(encoded) % _SET.itemsize:
        return None
    if not encoded or multiplier is None:
        return None
    sets = np.frombuffer(encoded, _SET)
    first = sets["leads"]["first"].astype(np.int32)[:, :, None]
    sign_bits = sets["signs"][:, :, None] >> np.arange(15, -1, -1) & 1
    is_negative = sign_bits.reshape(-1, 2, 8, 2).transpose(0, 2, 1, 3).reshape(-1, 8, 4)
    steps = sets["leads"]["steps"].astype(np.int32) * (1 - 2 * is_negative) * multiplier
    samples = np.concatenate([first, steps], axis=2).cumsum(axis=2)
    invalid = (first <= MAX_INVALID_SAMPLE) | (samples <= MAX_INVALID_SAMPLE) | (samples > 32767)
    used = list(columns.values())
    numbers = sets["counter"] & _COUNTER_MASK
    pulses = enumerate((sets["counter"] >> _PACER_SHIFT).tolist())
    return Block(
        ECG12_TYPE,
        status,
        np.ascontiguousarray(samples.transpose(0, 2, 1).reshape(-1, 8)[:, used], np.int16),
        invalid.transpose(0, 2, 1).reshape(-1, 8)[:, used],
        tuple(columns),
        (int(numbers[0]), int(numbers[-1])),
        tuple(n * ROWS_PER_SET + place - 1 for n, place in pulses if 1 <= place <= ROWS_PER_SET),
    )


def _columns(cable_bits: int) -> dict[str, int]:
    """Return the leads that the cable gives, each with its place in a set."""
    cable = cable_bits >> 1 & 7
    if cable == _THREE_WIRES:
        return {2: {"II": 1}, 3: {"III": 1}}.get(cable_bits >> 7 & 7, {"I": 0})
    if cable == _FIVE_WIRES:
        chest = cable_bits >> 4 & 7
        return {"I": 0, "II": 1, f"V{chest}" if 1 <= chest <= 6 else "V": 2}
    return {lead: place for place, lead in enumerate(SIGNALS[ECG12_TYPE].channels)}

"""One block of a wave's bytes to counts, by the wave's context."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from protocols import Signal
from protocols._invalid import split_by_validity
from protocols.intellivue._attributes import ObservedSamples, SampleFormat, ScaleRange
from protocols.intellivue._codes import TICKS_PER_SECOND, MeasurementState
from protocols.intellivue._names import distinct
from protocols.intellivue._nomenclature import WAVES, numbered
from protocols.intellivue._units import conversion

BLOCK_TICKS = 2048
"""Each result holds 256 ms of every wave."""

_MUST_BE_MASKED = 0x1000
_INVALID_MASK, _PACER_MASK = 1, 2
_PLAIN_FORMAT = SampleFormat(0, 16, 16, 0)
_UNCALIBRATED = ("count", 1.0, 0.0)
_ARBITRARY_UNIT = "a.u."


class Block(NamedTuple):
    signal: Signal
    counts: NDArray[np.int32]
    invalid: NDArray[np.bool_]
    paced: list[range]
    """The rows that are marked as a pacer pulse."""


def is_complete(context: dict[str, Any]) -> bool:
    """Return whether both the static and the dynamic context have come."""
    return {"period", "format", "scale"} <= context.keys()


def read_block(name: str, channels: Sequence[ObservedSamples], context: dict[str, Any]) -> Block:
    """Return the samples. What the context lacks is taken from the size of the block, or left."""
    sample_format = context.get("format", _PLAIN_FORMAT)
    width = 1 if sample_format.bits == 8 else 2
    columns = [np.frombuffer(c.data, f">u{width}", len(c.data) // width) for c in channels]
    rows = max(map(len, columns))
    counts = np.zeros((rows, len(columns)), np.int32)
    invalid = np.ones(counts.shape, np.bool_)
    for n, (channel, column) in enumerate(zip(channels, columns, strict=True)):
        counts[: len(column), n] = column
        invalid[: len(column), n] = bool(channel.state & MeasurementState.NO_VALUE)

    largest = (1 << min(sample_format.significant_bits or 16, 16)) - 1
    is_paced = np.zeros(rows, np.bool_)
    for meaning, fixed in context.get("fixed_values", ()):
        if meaning == _PACER_MASK and fixed > largest:
            # A real monitor's mask has a low bit too, which a sample at full scale would match.
            is_paced |= ((counts & fixed == fixed) & (counts & largest != largest)).any(axis=1)
        if meaning == _INVALID_MASK and fixed:
            invalid |= counts & fixed == fixed
        elif fixed > largest:  # a mark that stands alone, with no measurement under it
            invalid |= counts == fixed
    if sample_format.flags & _MUST_BE_MASKED:
        counts &= largest

    rate = TICKS_PER_SECOND / (context.get("period") or BLOCK_TICKS / rows)
    names = distinct(_channel_name(channel.code, context) for channel in channels)
    calibration = _calibration(channels[0].code, context.get("scale"), context.get("unit", 0))
    paced = [range(start, end) for start, end, is_pulse in split_by_validity(is_paced) if is_pulse]
    return Block(Signal(rate, names, *calibration, name), counts, invalid, paced)


def _channel_name(code: int, context: dict[str, Any]) -> str:
    if wave := WAVES.get(code):
        return wave.channel or context.get("label_text") or wave.name.upper()
    return context.get("label_text") or numbered(code)


@lru_cache(maxsize=256)  # exact fractions are slow, and every block of a wave needs the same
def _calibration(code: int, ends: ScaleRange | None, unit_code: int) -> tuple[str, float, float]:
    """Return the unit, scale and offset."""
    if not (ends and ends.lower and ends.upper):
        return _UNCALIBRATED
    span, counts = ends.upper.exact - ends.lower.exact, ends.upper_count - ends.lower_count
    to_unit = conversion(unit_code, WAVES[code].unit if code in WAVES else None)
    if not (span and counts):
        return _UNCALIBRATED
    scale = span / counts
    offset = (ends.lower.exact - scale * ends.lower_count) * to_unit.factor + to_unit.offset
    return to_unit.unit or _ARBITRARY_UNIT, float(scale * to_unit.factor), float(offset)

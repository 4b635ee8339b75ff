"""Causal filters over a stream of samples."""

import math
from functools import lru_cache

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emi_daemon._internal.common.topics import signal_name
from emi_daemon._internal.dsp.filter_spec import FilterSpec
from emi_daemon._internal.dsp.leads import all_leads, counts_from_zero, is_measured, source
from emi_daemon.messages import Message

# Corners this low are chosen to keep the ST segment, which a steeper high-pass would shift more.
_FIRST_ORDER_BELOW_HZ = 0.2
_LOW_PASS_ORDER = 4
_NOTCH_WIDTH_HZ = 2.0
_DECIMALS = 3  # of a count; more would only lengthen the JSON


class FilterDeriver:
    """One device's `samples` to `filtered`. It starts afresh wherever the indexes jump.

    The first samples import `scipy.signal`, which takes about a second.
    """

    def __init__(self, spec: FilterSpec) -> None:
        self._spec = spec
        self._running: _RunningFilter | None = None

    def feed(self, message: Message) -> list[Message]:
        if not is_measured(message) or not len(message.data):
            return []
        channels, counts = all_leads(message.channels, counts_from_zero(message))
        if self._running is None or self._running.expected != (source(message), message.index):
            self._running = _RunningFilter(
                self._spec.at_rate(message.rate), message.rate, counts[0]
            )
        self._running.expected = source(message), message.index + len(counts)
        filtered = replace(
            message,
            topic=f"{signal_name(message)}.filtered",
            seq=0,
            channels=channels,
            data=self._running.apply(counts),
            filter=self._running.name,
            offset=0,
        )
        return [filtered]


class _RunningFilter:
    """The filter over unbroken samples. It starts as if the first row had always been there."""

    def __init__(self, spec: FilterSpec, rate: float, first_row: NDArray[np.float64]) -> None:
        self.name = str(spec)
        self.expected: tuple[object, ...] = ()
        self._sections = _design(spec, rate)
        self._state = np.zeros((len(self._sections), 2, len(first_row)))
        self._start = first_row
        self._offset = 0.0 if spec.high_pass else first_row

    def apply(self, counts: NDArray[np.float64]) -> NDArray[np.float64]:
        if not len(self._sections):
            return counts
        from scipy.signal import sosfilt

        change, self._state = sosfilt(self._sections, counts - self._start, axis=0, zi=self._state)
        return np.ascontiguousarray(np.round(change + self._offset, _DECIMALS))


@lru_cache(maxsize=64)
def _design(spec: FilterSpec, rate: float) -> NDArray[np.float64]:
    """Second-order sections for a filter that `rate` can carry."""
    from scipy.signal import butter, iirnotch

    sections = [np.empty((0, 6))]
    if spec.high_pass:
        order = 1 if spec.high_pass < _FIRST_ORDER_BELOW_HZ else 2
        sections.append(butter(order, spec.high_pass, "highpass", fs=rate, output="sos"))
    if spec.low_pass:
        sections.append(butter(_LOW_PASS_ORDER, spec.low_pass, fs=rate, output="sos"))
    for hz in spec.notches:
        if math.isclose(hz, rate / 2):
            # Only the lower half of this notch exists, and that is a low-pass.
            sections.append(butter(1, hz - _NOTCH_WIDTH_HZ, fs=rate, output="sos"))
        else:
            sections.append(np.hstack(iirnotch(hz, hz / _NOTCH_WIDTH_HZ, fs=rate)))
    return np.vstack(sections)

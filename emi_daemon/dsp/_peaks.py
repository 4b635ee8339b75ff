"""The first half of QRS detection: bursts of energy in the QRS band, and what they look like."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_BAND_HZ = (6.0, 24.0)
_BAND_FILTER_S = 0.2
_ENVELOPE_S = 0.14
_ALONE_S = 0.18  # a peak is the highest point this far to either side
_SHAPE_S = 0.1  # to either side
_CENTRE_S = 0.05  # the largest deflection lies this close to the peak
_BACKGROUND_S = 1.5
_LARGEST_VALUE = 1e100  # its square still fits a float


@dataclass(frozen=True, slots=True)
class Peak:
    index: int
    height: float
    background: float
    shape: Floats
    slopes: Floats


class PeakFinder:
    """Every value it computes depends on a fixed span of samples, so chunking cannot matter."""

    def __init__(self, rate: float) -> None:
        self._band_filter = _band_filter(rate)
        self._smoother = _window(_ENVELOPE_S * rate)
        self._alone = round(_ALONE_S * rate)
        self._shape = round(_SHAPE_S * rate)
        self._centre = round(_CENTRE_S * rate)
        self._history = round(_BACKGROUND_S * rate)
        self._band_delay = (len(self._band_filter)) // 2
        self._envelope_delay = self._band_delay + len(self._smoother) // 2
        kept = self._history + self._alone + self._envelope_delay
        self._origin = -kept
        self._slopes = np.zeros(kept)
        self._band = np.zeros(kept - self._band_delay)
        self._energy = np.zeros(kept - self._envelope_delay)
        self._last = np.full(1, np.nan)

    def feed(self, samples: Floats) -> list[Peak]:
        count = len(samples)
        samples = np.concatenate((self._last, samples))
        samples[~(np.abs(samples) < _LARGEST_VALUE)] = np.nan
        self._last = samples[-1:]
        slopes = samples[1:] - samples[:-1]
        slopes[np.isnan(slopes)] = 0.0
        self._slopes = np.concatenate((self._slopes, slopes))
        recent = self._slopes[-(count + len(self._band_filter) - 1) :]
        self._band = np.concatenate((self._band, np.convolve(recent, self._band_filter, "valid")))
        recent = self._band[-(count + len(self._smoother) - 1) :]
        energy = np.convolve(recent * recent, self._smoother, "valid")
        self._energy = energy = np.concatenate((self._energy, energy))

        around = energy[self._history - 1 : self._history + count + 1]
        tops = np.flatnonzero((around[1:-1] > around[:-2]) & (around[1:-1] >= around[2:]))
        peaks = [
            self._describe(at)
            for at in (tops + self._history).tolist()
            if energy[at - self._alone : at + self._alone + 1].argmax() == self._alone
        ]
        self._origin += count
        self._slopes, self._band = self._slopes[count:], self._band[count:]
        self._energy = energy[count:]
        return peaks

    def _describe(self, at: int) -> Peak:
        near = self._band[at - self._centre : at + self._centre + 1]
        centre = at - self._centre + int(np.abs(near).argmax())
        past = self._energy[max(at - self._history, -self._origin - self._alone) : at + self._alone]
        return Peak(
            index=max(0, self._origin + centre),
            height=float(self._energy[at]) ** 0.5,
            background=float(np.median(past)) ** 0.5,
            shape=self._band[centre - self._shape : centre + self._shape + 1],
            slopes=self._slopes[centre - self._shape : centre + self._shape + 1],
        )


def _window(samples: float) -> Floats:
    window = np.hanning(2 * round(samples / 2) + 3)[1:-1]
    return window / window.sum()


def _band_filter(rate: float) -> Floats:
    window = _window(_BAND_FILTER_S * rate)
    time = (np.arange(len(window)) - len(window) // 2) / rate
    low, high = (window * np.sinc(2 * hz * time) for hz in _BAND_HZ)
    return np.cumsum(high / high.sum() - low / low.sum())[:-1]

"""The first half of QRS detection: bursts of energy in the QRS band, and what they look like.

Each value here depends on a fixed span of samples, so chunking cannot change it. The filters work
on the slope of the signal: an offset never enters them, and missing samples leave no step.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_BAND_HZ = (9.0, 26.0)  # above P and T waves, below mains hum and most muscle noise
_FILTER_S = 0.2
_ENVELOPE_S = 0.14
_ALONE_S = 0.19  # a peak is the highest point this far to either side
_FASTEST_S = 0.15  # or only this far, if it is about as high as its neighbour: 400 beats a minute
_AS_HIGH = 0.5  # in energy
_CENTRE_S = 0.05  # the largest deflection lies this close to the peak
_SHAPE_TIMES_S = np.linspace(-0.12, 0.12, 25)
_ALIGNMENT_HZ = 400  # shapes are aligned as finely as at this rate
_BACKGROUND_S = 1.5
_LEAKAGE = 0.02  # so much of a strong hum can get through the filters
_FEWEST_STEPS = 3.5  # of the converter, in a wave that is more than flicker
_LARGEST_VALUE = 1e100  # its square still fits a float
_LARGEST_RATIO = 1000.0


@dataclass(frozen=True, slots=True, eq=False)
class Peak:
    """A burst that may be a QRS complex. `height` and `swing` are in the signal's unit."""

    index: int
    found_at: int
    """The number of samples that it took to find it."""
    is_crowded: bool
    """A slightly higher peak is very near, as in a rhythm of 300 a minute."""
    height: float
    """The RMS in the QRS band."""
    swing: float
    """From lowest to highest point of the smoothed wave."""
    contrast: float
    """`height` over the background of the last second or two. Noise alone reaches about 4."""
    prominence: float
    """`height` over the quiet quarter of its own surroundings."""
    isolation: float
    """`height` over the louder of what comes just before and just after."""
    purity: float
    """The share of the raw swing that smoothing leaves. Low for hum and spikes."""
    step: float
    """0 for a wave that returns to where it began, 1 for a step."""
    shape: Floats
    """The smoothed slope, as a unit vector."""

    @property
    def sharpness(self) -> float:
        return self.height / self.swing

    def correlation(self, other: "Peak") -> float:
        return float(self.shape.dot(other.shape))

    def likeness(self, other: "Peak") -> float:
        """1 for the same shape at the same size."""
        return self.correlation(other) - abs(math.log(self.height / other.height)) / 2


class PeakFinder:
    """Reports each peak 0.36 s after it, which the filters and the look ahead take."""

    def __init__(self, rate: float) -> None:
        self.samples_to_next_peak = 1
        """Fewer new samples than this cannot show a peak, as the look ahead has none so soon."""
        self._band_filter, self._smoother, self._shape_samplers = _kernels(rate)
        self._alone = round(_ALONE_S * rate)
        self._fastest = round(_FASTEST_S * rate)
        self._centre = round(_CENTRE_S * rate)
        self._history = round(_BACKGROUND_S * rate)
        band_delay = len(self._band_filter) // 2
        envelope_delay = band_delay + len(self._smoother) // 2
        kept = self._history + self._alone + envelope_delay
        self._delay = self._alone + envelope_delay
        # These three begin at the sample `_origin`. Each filter makes the next one end earlier.
        self._origin = -kept
        self._slopes = np.zeros(kept)
        self._band = np.zeros(kept - band_delay)
        self._energy = np.zeros(kept - envelope_delay)
        self._last_sample = np.full(1, np.nan)

    def feed(self, samples: Floats) -> list[Peak]:
        """`samples` may not be empty."""
        count = len(samples)
        self._filter(samples)
        energy, fastest = self._energy, self._fastest
        new = energy[self._history - 1 :]
        (tops,) = ((new[1:-1] > new[:-2]) & (new[1:-1] >= new[2:])).nonzero()
        highest = [
            at
            for at in (tops + self._history).tolist()
            if energy[at - fastest : at + fastest + 1].argmax() == fastest
        ]
        undecided = self._history + count
        peaks = [self._describe(at) for at in highest if at < undecided]
        ahead = (at - undecided + 1 for at in highest if at >= undecided)
        self.samples_to_next_peak = next(ahead, self._alone)
        self._origin += count
        self._slopes, self._band = self._slopes[count:], self._band[count:]
        self._energy = energy[count:]
        return [peak for peak in peaks if peak]

    def revise(self, samples: Floats) -> None:
        """Replace the last samples that were fed. The first of `samples` must be unchanged."""
        samples = samples[-self._history :]
        if count := len(samples) - 1:
            self._slopes, self._band = self._slopes[:-count], self._band[:-count]
            self._energy, self._last_sample = self._energy[:-count], samples[:1]
            self._filter(samples[1:])
            self.samples_to_next_peak = 1

    def _filter(self, samples: Floats) -> None:
        count = len(samples)
        samples = np.concatenate((self._last_sample, samples))
        samples[np.abs(samples) > _LARGEST_VALUE] = np.nan
        self._last_sample = samples[-1:]
        slopes = samples[1:] - samples[:-1]
        slopes[np.isnan(slopes)] = 0.0
        self._slopes = np.concatenate((self._slopes, slopes))
        recent = self._slopes[-(count + len(self._band_filter) - 1) :]
        self._band = np.concatenate((self._band, np.correlate(recent, self._band_filter)))
        recent = self._band[-(count + len(self._smoother) - 1) :]
        self._energy = np.concatenate((self._energy, np.correlate(recent**2, self._smoother)))

    def _describe(self, at: int) -> Peak | None:
        """None for what cannot have come from a heart."""
        energy, alone = float(self._energy[at]), self._alone
        around = self._energy[at - alone : at + alone + 1]
        highest = int(around.argmax())
        if energy < _AS_HIGH * around[highest]:
            return None
        near = self._band[at - self._centre : at + self._centre + 1]
        centre = at - self._centre + int(np.abs(near).argmax())
        if self._origin + centre < self._centre:
            return None  # cut off by the start, or the amplifier switching on
        sampler = self._shape_sampler(centre)
        reach = sampler.shape[1] // 2
        raw_slopes = self._slopes[centre - reach + 1 : centre + reach + 1]
        slopes = sampler @ raw_slopes
        wave = slopes.cumsum()
        swing, raw_swing = _range(wave), _range(raw_slopes.cumsum())
        if not raw_swing or swing < _LEAKAGE * raw_swing or _is_flicker(raw_slopes, raw_swing):
            return None

        first = max(at - self._history, min(at - alone, -self._origin))
        past = self._energy[first : at + alone]
        flank = alone // 3
        louder_flank = max(around[:flank].sum(), around[-flank:].sum()) / flank
        return Peak(
            index=self._origin + centre,
            found_at=self._origin + at + self._delay + 1,
            is_crowded=highest != alone,
            height=energy**0.5,
            swing=swing,
            contrast=_amplitude_ratio(energy, _quantile(past, 1 / 3)),
            prominence=_amplitude_ratio(energy, _quantile(around, 1 / 4)),
            isolation=_amplitude_ratio(energy, float(louder_flank)),
            purity=swing / raw_swing,
            step=abs(float(wave[-1] - wave[0])) / swing,
            shape=slopes / math.hypot(*slopes.tolist()),
        )

    def _shape_sampler(self, centre: int) -> Floats:
        """Pick the one that is centred on the top of the wave, which can lie between samples."""
        before, top, after = self._band[centre - 1 : centre + 2].tolist()
        bend = before - 2 * top + after
        shift = (before - after) / (2 * bend) if bend else 0.0
        count = len(self._shape_samplers)
        return np.asarray(self._shape_samplers[int(min(max(shift + 0.5, 0) * count, count - 1))])


def _is_flicker(slopes: Floats, swing: float) -> bool:
    """Whether this is a level line on which the converter's last bit moves."""
    moves = slopes[slopes.nonzero()]
    return len(moves) < len(slopes) and bool(swing < _FEWEST_STEPS * np.abs(moves).min())


def _range(values: Floats) -> float:
    return float(values[values.argmax()] - values[values.argmin()])  # faster than max and min


def _quantile(values: Floats, share: float) -> float:
    rank = int(len(values) * share)
    ordered = values.copy()
    ordered.partition(rank)
    return float(ordered[rank])


def _amplitude_ratio(energy: float, other: float) -> float:
    return min(math.sqrt(energy / other), _LARGEST_RATIO) if other else _LARGEST_RATIO


@lru_cache(maxsize=8)
def _kernels(rate: float) -> tuple[Floats, Floats, Floats]:
    """The band-pass, the envelope's smoother, and the matrices from slopes to a shape."""
    reach = round(_FILTER_S / 2 * rate)
    times = np.arange(-reach, reach + 1) / rate
    low, high = (_low_pass(times, hz) for hz in _BAND_HZ)
    band_filter = np.cumsum(high - low)[:-1]  # summed, because its input is the slope

    smoother = np.hanning(2 * round(_ENVELOPE_S / 2 * rate) + 1)

    reach = round((_SHAPE_TIMES_S[-1] + _FILTER_S / 2) * rate)
    times = (np.arange(-reach, reach) + 0.5) / rate - _SHAPE_TIMES_S[:, np.newaxis]
    count = max(1, round(_ALIGNMENT_HZ / rate))
    shifts = ((np.arange(count) + 0.5) / count - 0.5) / rate
    times = times - shifts[:, np.newaxis, np.newaxis]
    samples_per_point = rate * (_SHAPE_TIMES_S[1] - _SHAPE_TIMES_S[0])
    return band_filter, smoother / smoother.sum(), _low_pass(times, _BAND_HZ[1]) * samples_per_point


def _low_pass(times: Floats, hz: float) -> Floats:
    """Taps of a sinc under a Hann window."""
    window = np.cos(np.pi * np.clip(times / _FILTER_S, -0.5, 0.5)) ** 2
    taps = window * np.sinc(2 * hz * times)
    return np.asarray(taps / taps.sum(axis=-1, keepdims=True))

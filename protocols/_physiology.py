"""A believable patient for the simulators. Devices that look at the same time see one heart."""

from __future__ import annotations  # or naming np.random would load it into the daemon

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_BEATS_PER_SECOND = 1.2
_BREATHS_PER_SECOND = 0.25

# The waves P, Q, R, S and T: seconds from the R peak, width in seconds, and height in microvolts
# on each of II, III and V1 to V6.
_CENTRES = np.array([-0.17, -0.024, 0.0, 0.026, 0.25])
_WIDTHS = np.array([0.022, 0.008, 0.010, 0.010, 0.050])
_HEIGHTS = np.array(
    [
        [140, 55, 55, 70, 70, 75, 75, 70],
        [-90, -35, 0, 0, 0, -40, -100, -100],
        [1200, 480, 260, 560, 950, 1500, 1450, 1100],
        [-220, -130, -950, -1350, -900, -520, -260, -130],
        [310, 90, -70, 480, 520, 470, 380, 280],
    ]
)

# The EEG's rhythms under light anaesthesia: hertz and microvolts.
_RHYTHMS = np.array([[0.7, 16], [1.3, 13], [2.9, 9], [5.3, 5], [9.4, 9], [10.3, 7], [18.7, 2]])


def ecg_microvolts(times: Floats, rng: np.random.Generator) -> Floats:
    """A row for each time, with the columns II, III and V1 to V6."""
    breath = np.sin(2 * np.pi * _BREATHS_PER_SECOND * times)
    phase = _BEATS_PER_SECOND * times + 0.03 * breath
    from_peak = ((phase + 0.4) % 1.0 - 0.4) / _BEATS_PER_SECOND
    waves = np.exp(-0.5 * ((from_peak[:, None] - _CENTRES) / _WIDTHS) ** 2)
    clean = (waves[:, :, None] * _HEIGHTS).sum(axis=1) + 30 * breath[:, None]
    return np.asarray(clean + rng.normal(0, 5, clean.shape), dtype=np.float64)


def heart_rate() -> int:
    return round(60 * _BEATS_PER_SECOND)


def eeg_microvolts(times: Floats, rng: np.random.Generator) -> Floats:
    hertz, heights = _RHYTHMS.T
    waxing = 1 + 0.5 * np.sin(times[:, None] * hertz / 7)
    clean = (heights * waxing * np.sin(2 * np.pi * times[:, None] * hertz)).sum(axis=1)
    return np.asarray(clean + rng.normal(0, 3, clean.shape), dtype=np.float64)

"""A streaming QRS detector."""

from collections import deque
from statistics import median

import numpy as np
from numpy.typing import ArrayLike

from emi_daemon.dsp._peaks import PeakFinder


class BeatDetector:
    """Finds heartbeats in one ECG lead, as its samples arrive."""

    def __init__(self, rate_hz: float) -> None:
        self._rate = rate_hz
        self._peaks = PeakFinder(rate_hz)
        self._heights: deque[float] = deque(maxlen=8)
        self._last = 0

    def feed(self, samples: ArrayLike) -> list[int]:
        """Returns the indexes of newly found beats, counted from the first sample ever fed."""
        values = np.asarray(samples, dtype=np.float64)
        beats = []
        for peak in self._peaks.feed(values) if len(values) else ():
            if peak.index - self._last > 2 * self._rate:
                self._heights.clear()
            level = median(self._heights) if self._heights else 0.0
            if peak.height > max(0.35 * level, (2 if level else 5) * peak.background):
                self._heights.append(peak.height)
                self._last = peak.index
                beats.append(peak.index)
        return beats

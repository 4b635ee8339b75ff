"""The second half of QRS detection: which peaks are beats.

The detector either follows a rhythm, weighing each peak against the recent beats, or searches for
one. A search asks much more of a peak, which is why noise and hum give no beats.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from emi_daemon._internal.dsp.p_waves import is_p_wave
from emi_daemon._internal.dsp.peaks import Floats, Peak, PeakFinder
from emi_daemon._internal.dsp.quality import beat_quality
from emi_daemon._internal.dsp.rhythm import Rhythm

RATES_HZ = (60, 20_000)

_BLOCK = 1 << 16  # samples filtered at once, which bounds the memory for a long array
_FOLLOW_S = 2.5  # without a clear beat, before the search begins
_PAUSE_S = 6.0
_REPEAT_S = 4.0
_FAINT, _CLEAR, _STRIKING = 2.0, 4.0, 5.0  # contrast
_ALIKE, _SAME = 0.9, 0.95
_EVEN = 0.15  # of an interval
_NEAR_MISS = -3.0  # evidence
_QRS_SHARPNESS = 0.12
_LEAST_PROMINENCE = 1.5  # a steady tone has 1


class BeatDetector:
    """Finds heartbeats in one ECG lead, sampled at `rate_hz`, as its samples arrive.

    It is made for 100 to 1000 Hz. Unit, offset, polarity and chunking do not matter.
    """

    def __init__(self, rate_hz: float) -> None:
        lowest, highest = RATES_HZ
        if not lowest <= rate_hz <= highest:
            raise ValueError(f"rate_hz must lie between {lowest} and {highest}, not {rate_hz}")
        self._detector = LeadDetector(float(rate_hz))

    def feed(self, samples: ArrayLike) -> list[int]:
        """Returns the indexes of newly found beats, counted from the first sample ever fed.

        `samples` is one-dimensional and of any length. NaN stands for a missing sample. Most
        beats are found 0.36 s after they happen.
        """
        values = np.asarray(samples, dtype=np.float64)
        if values.ndim != 1:
            raise ValueError(f"feed takes one lead as a 1-D array, not the shape {values.shape}")
        return [beat.index for beat in self._detector.feed(values)]


@dataclass(frozen=True, slots=True)
class Detection:
    """A beat, with its quality from 0 to 1. It was known once the samples reached `found_at`."""

    index: int
    quality: float
    found_at: int


class LeadDetector:
    """Finds and rates the beats of one lead, whose first sample has the index `start`.

    `millivolt` is the size of 1 mV in the samples, or 0 if they are not calibrated.
    """

    def __init__(self, rate: float, start: int = 0, millivolt: float = 0.0) -> None:
        self.end = start
        """The index after the last sample that was fed."""
        self._rate, self._start, self._millivolt = rate, start, millivolt
        self._finder = PeakFinder(rate)
        self._recent: deque[Peak] = deque(maxlen=12)
        self._beats: deque[Peak] = deque(maxlen=2)
        self._rhythm: Rhythm | None = None
        self._established: Rhythm | None = None
        self._followed_until = 0.0
        self._near_misses: list[tuple[float, Peak]] = []

    @property
    def next_beat_end(self) -> int:
        """The least `end` at which another beat can be found."""
        return self.end + self._finder.samples_to_next_peak

    def feed(self, samples: Floats) -> list[Detection]:
        found = []
        for first in range(0, len(samples), _BLOCK):
            for peak in self._finder.feed(samples[first : first + _BLOCK]):
                if peak.is_crowded and not self._has_twin(peak):
                    continue
                for beat in self._judge(peak):
                    quality = beat_quality(beat, self._beats, self._recent)
                    found_at = self._start + peak.found_at
                    found.append(Detection(self._start + beat.index, quality, found_at))
                    self._beats.append(beat)
                self._recent.append(peak)
        self.end += len(samples)
        return found

    def revise(self, samples: Floats) -> None:
        """Replace the last samples that were fed. The first of `samples` must be unchanged."""
        self._finder.revise(samples)

    def _judge(self, peak: Peak) -> list[Peak]:
        is_following = peak.index < self._followed_until
        if is_p_wave(peak, self._established, self._millivolt, is_following=is_following):
            if self._rhythm:
                self._rhythm.add_other(peak)
            return []
        if rhythm := self._rhythm:
            evidence = rhythm.evidence(peak, keeps_pace=self._keeps_pace(peak, rhythm))
            if evidence > 0 and _may_join(peak, rhythm, is_following):
                if not rhythm.is_established and rhythm.size(peak) > 2.5:
                    return self._begin(peak)  # the first ones were P or T waves
                return self._continue(rhythm, peak, is_following)
            rhythm.add_other(peak)
            if is_following and evidence > _NEAR_MISS:
                self._near_misses.append((evidence, peak))
            if is_following or self._belongs_to_pause(peak, rhythm):
                return []
        return self._begin(peak) if _is_unmistakable(peak) or self._repeats(peak) else []

    def _begin(self, peak: Peak) -> list[Peak]:
        self._rhythm = Rhythm(self._rate, peak)
        self._beats.clear()
        self._followed_until = peak.index + _FOLLOW_S * self._rate
        self._near_misses.clear()
        return [peak]

    def _continue(self, rhythm: Rhythm, peak: Peak, is_following: bool) -> list[Peak]:
        overlooked = self._overlooked(rhythm, peak) if is_following else []
        self._near_misses.clear()
        for beat in overlooked:
            rhythm.add_beat(beat, is_example=False)
        is_clear = _is_clear(peak, rhythm) or self._keeps_pace(peak, rhythm)
        rhythm.add_beat(peak, is_example=is_clear)
        if is_clear:
            self._followed_until = peak.index + _FOLLOW_S * self._rate
        if rhythm.is_established:
            self._established = rhythm
        return [*overlooked, peak]

    def _overlooked(self, rhythm: Rhythm, beat: Peak) -> list[Peak]:
        """The best near miss, if `beat` shows that there was a hole in the rhythm."""
        first, last = rhythm.last.index + rhythm.interval / 2, beat.index - rhythm.interval / 2
        if last - first < rhythm.interval / 2:
            return []
        misses = [miss for miss in self._near_misses if first < miss[1].index < last]
        return [max(misses, key=lambda miss: miss[0])[1]] if misses else []

    def _belongs_to_pause(self, peak: Peak, rhythm: Rhythm) -> bool:
        """Whether a small peak is a P wave or noise, rather than a beat at a lower gain."""
        if not rhythm.is_established or rhythm.size(peak) > 0.3:
            return False
        if rhythm.correlation(peak) > _SAME:
            return False
        is_blunt = rhythm.sharpness(peak) < 0.75
        return is_blunt or peak.index - rhythm.last.index < _PAUSE_S * self._rate

    def _has_twin(self, peak: Peak) -> bool:
        """Whether the peak before this one looked the same."""
        return bool(self._recent) and peak.likeness(self._recent[-1]) > _ALIKE

    def _keeps_pace(self, peak: Peak, rhythm: Rhythm) -> bool:
        """Whether this is the third of three like, evenly spaced peaks: a tachycardia."""
        if len(self._recent) < 2:
            return False
        first, second = self._recent[-2], self._recent[-1]
        interval = peak.index - second.index
        if abs(second.index - first.index - interval) > _EVEN * interval:
            return False
        return min(peak.likeness(first), peak.likeness(second), rhythm.likeness(peak)) > _ALIKE

    def _repeats(self, peak: Peak) -> bool:
        """Whether this is a beat that is too wide, fast or noisy to be known at first sight."""
        recent = [p for p in self._recent if peak.index - p.index < _REPEAT_S * self._rate]
        twins = [p for p in recent if p.contrast > _FAINT and peak.likeness(p) > _ALIKE]
        if not twins or peak.step > 0.85 or peak.prominence < _LEAST_PROMINENCE:
            return False
        if any(p.height > 2 * peak.height for p in recent if p.index > twins[-1].index):
            return False  # the T wave of something larger
        if min(peak.contrast, twins[-1].contrast) > _STRIKING:
            return True
        return peak.contrast > _FAINT and len(twins) >= 3 and twins[-3:] == recent[-3:]


def _may_join(peak: Peak, rhythm: Rhythm, is_following: bool) -> bool:
    """Only a known and unbroken rhythm vouches for a beat that noise blurs."""
    if is_following:
        return rhythm.is_established or _is_clear(peak, rhythm)
    return _is_clear(peak, rhythm) and peak.isolation > 2


def _is_clear(peak: Peak, rhythm: Rhythm) -> bool:
    if peak.prominence < _LEAST_PROMINENCE:
        return False
    return peak.contrast > _CLEAR or (peak.contrast > _FAINT and rhythm.likeness(peak) > _SAME)


def _is_unmistakable(peak: Peak) -> bool:
    """Not noise, nor the onset of noise, nor hum or a spike, nor a step, nor a T wave."""
    return (
        peak.contrast > _STRIKING
        and peak.isolation > 4
        and peak.purity > 0.5
        and peak.step < 0.6
        and peak.sharpness > _QRS_SHARPNESS
    )

"""Choosing between the beats found on one lead and, while that is noisy, those matched on all."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from emi_daemon._internal.dsp.detector import Detection
from emi_daemon._internal.dsp.heart_rate import AVERAGED_INTERVALS
from emi_daemon._internal.dsp.matching import BeatMatcher, Examples
from emi_daemon._internal.dsp.recent_rows import RecentRows
from emi_daemon._internal.dsp.tracking import BeatTracker

_CLEAR = 0.85  # the quality of a beat that is learned from
_JUDGED_BEATS = 4
_NOISY, _CLEAN = 0.6, 0.88  # their mean quality
_LOOK_BACK_S = 5.0  # for the last clear beat, from which matching starts
_STEP_S = 0.2
_WAIT_S = 0.1  # for a rival to a match
_SAME_BEAT_S = 0.15
_LONGEST_INTERVAL_S = 3.0


@dataclass(frozen=True, slots=True)
class RatedBeat:
    index: int
    quality: float
    is_matched: bool = False
    intervals: Sequence[float] | None = None
    """Of a matched beat: the last intervals in samples, or None if they are in doubt."""


class NoiseFallback:
    """Learns the patient's beats and intervals while the ECG is clean, and uses them in noise."""

    def __init__(self, rows: RecentRows, rate: float, channels: list[int]) -> None:
        self._rows, self._rate, self._channels = rows, rate, channels
        self._examples = Examples(rows, rate)
        self._intervals: deque[float] = deque(maxlen=64)
        self._found: deque[Detection] = deque(maxlen=_JUDGED_BEATS)
        self._last = -1
        self._last_clear = -1
        self._search: tuple[BeatMatcher, BeatTracker] | None = None
        self._next_step = 0

    @property
    def next_step(self) -> int | None:
        """While it matches: the index before which `review` has nothing to report."""
        return self._next_step if self._search else None

    def review(self, found: list[Detection], searched: int) -> list[RatedBeat]:
        """Return the beats to report, given those newly `found` in the rows before `searched`."""
        beats = []
        for beat in found:
            beats += self._match_until(beat.found_at - 1)
            beats += self._take(beat)
        return beats + self._match_until(searched)

    def _take(self, beat: Detection) -> list[RatedBeat]:
        before = self._found[-1] if self._found else None
        self._found.append(beat)
        quality = sum(each.quality for each in self._found) / len(self._found)
        if self._search and quality > _CLEAN:
            self._search = None
        elif not self._search and quality < _NOISY and len(self._intervals) >= AVERAGED_INTERVALS:
            self._begin_matching(beat)
        if self._search or 0 <= self._last > beat.index - _SAME_BEAT_S * self._rate:
            return []
        if min(beat.quality, quality) > _CLEAR:
            self._learn(beat, before)
        self._last = beat.index
        return [RatedBeat(beat.index, beat.quality)]

    def _learn(self, beat: Detection, before: Detection | None) -> None:
        self._examples.add(beat.index)
        if before and before.index == self._last_clear:
            interval = beat.index - before.index
            if interval < _LONGEST_INTERVAL_S * self._rate:
                self._intervals.append(interval)
        self._last_clear = beat.index

    def _begin_matching(self, beat: Detection) -> None:
        start = max(self._last_clear, beat.index - round(_LOOK_BACK_S * self._rate))
        matcher = BeatMatcher(self._rows, self._rate, self._channels, self._examples.beats, start)
        self._search = matcher, BeatTracker(self._rate, start, list(self._intervals))
        self._next_step = beat.found_at

    def _match_until(self, end: int) -> list[RatedBeat]:
        beats = []
        while self._search and self._next_step <= end:
            matcher, tracker = self._search
            for match in matcher.candidates(self._next_step):
                tracker.add(*match)
            tracker.weigh(matcher.searched)
            after = self._last + _SAME_BEAT_S * self._rate
            for index, quality in tracker.beats(
                after, matcher.searched - round(_WAIT_S * self._rate)
            ):
                beats.append(RatedBeat(index, quality, True, tracker.certain_intervals(index)))
                self._last = index
            self._next_step += round(_STEP_S * self._rate)
        return beats

"""Beat detection on one lead at a time, moving to another when that one fails."""

import re
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from emi_daemon._internal.dsp.detector import Detection, LeadDetector
from emi_daemon._internal.dsp.leads import lead_weights
from emi_daemon._internal.dsp.peaks import Floats
from emi_daemon._internal.dsp.recent_rows import HISTORY_S, RecentRows
from emi_daemon.messages import Samples

LATENCY_S = 0.5
_BATCH_S = 0.06  # a call to the detector costs the same for 10 rows as for 100
_BATCHES_PER_REVIEW = 32
_TRIAL_S = 5.0
_QUIET_S = 2.0
_SAME_BEAT_S = 0.2  # two leads place one beat closer than this
_MILLIVOLT = {"uV": 1000.0, "µV": 1000.0, "mV": 1.0, "V": 0.001}

_ECG_CHANNEL = re.compile(r"E[CK]G.*|(?:lead|ML)?[ _-]?(?:I{1,3}|V[1-9])|aV[RLF]", re.IGNORECASE)
_FIRST_CHOICES = ("II", "I", "III")
_ELECTRODES = {"I": "RL", "II": "RF", "III": "LF"}  # other leads need all three, and their own


@lru_cache(maxsize=64)
def ecg_leads(channels: tuple[str, ...]) -> dict[str, Floats]:
    """The leads to look for beats in, best first, each with its weight for every channel."""
    names, weights = lead_weights(channels)
    others = [name for name in channels if _ECG_CHANNEL.fullmatch(name)]
    return {n: weights[:, names.index(n)] for n in (*_FIRST_CHOICES, *others) if n in names}


class LeadChooser:
    """Finds the beats of one run. It works on a fixed grid of indexes, whatever the chunking."""

    def __init__(self, first: Samples, rows: RecentRows, contact: Mapping[str, bool]) -> None:
        self.contact = contact
        self.searched = first.index
        self._rows = rows
        self._start = first.index
        self._rate = first.rate
        self._millivolt = _MILLIVOLT.get(first.unit, 0.0) / abs(first.scale) if first.scale else 0.0
        self._batch = round(_BATCH_S * first.rate)
        self._leads = ecg_leads(first.channels)
        self._beats: deque[int] = deque(maxlen=32)
        self._lead = self._ranking()[0]
        self._detectors = {self._lead: LeadDetector(first.rate, first.index, self._millivolt)}
        self._trial_beats: dict[str, list[Detection]] = {}
        self._given_until = -1.0  # by the lead before this one

    @property
    def next_search(self) -> int:
        """The `stop` at which `search` next looks for beats."""
        return self.searched + self._batch

    def next_useful_search(self, latest: float) -> int:
        """Return the first `stop` at which `search` can find a beat, or that reaches `latest`."""
        stop = int(min(self._detectors[self._lead].next_beat_end, self._next_review(), latest))
        return max(self.next_search, stop + (self._start - stop) % self._batch)

    def search(self, stop: int) -> list[Detection]:
        """Return the beats that the rows before `stop` newly show."""
        beats = []
        whole_batches = stop - (stop - self._start) % self._batch
        while self.searched < whole_batches:
            next_review = self._next_review()
            beats += self._search(min(whole_batches, next_review))
            if self.searched == next_review:
                beats += self._review()
        return beats

    def finish(self) -> list[Detection]:
        """Return the beats in the last moments, for which the detector was still waiting."""
        beats = self._search(self._rows.end + round(LATENCY_S * self._rate))
        return [beat for beat in beats if beat.index < self._rows.end]

    def reread(self, start: int) -> None:
        """Take note that the rows have changed from `start` on."""
        for lead, detector in self._detectors.items():
            if start < detector.end:
                detector.revise(self._rows.read(start - 1, detector.end) @ self._leads[lead])

    def _next_review(self) -> int:
        review = self._batch * _BATCHES_PER_REVIEW
        return self.searched + review - (self.searched - self._start) % review

    def _search(self, stop: int) -> list[Detection]:
        self.searched = stop
        beats = [beat for beat in self._catch_up(self._lead) if beat.index > self._given_until]
        self._beats.extend(beat.index for beat in beats)
        return beats

    def _catch_up(self, lead: str) -> list[Detection]:
        detector = self._detectors[lead]
        return detector.feed(self._rows.read(detector.end, self.searched) @ self._leads[lead])

    def _review(self) -> list[Detection]:
        """Try the last seconds of better leads, or of all the others if this one has gone quiet."""
        ranking = self._ranking()
        latest = self._beats[-1] if self._beats else self._start - 1
        is_quiet = not self._beats or self.searched - latest > _QUIET_S * self._rate
        rivals = ranking if is_quiet else ranking[: ranking.index(self._lead)]
        since = self.searched - round(_TRIAL_S * self._rate)
        for lead in rivals:
            if lead != self._lead and self._is_better(beats := self._try(lead, since), is_quiet):
                self._lead = lead
                self._given_until = latest + _SAME_BEAT_S * self._rate
                beats = [beat for beat in beats if beat.index > self._given_until]
                self._beats.extend(beat.index for beat in beats)
                return [replace(beat, found_at=self.searched) for beat in beats]
        return []

    def _try(self, lead: str, since: int) -> list[Detection]:
        """Return another lead's beats after `since`.

        Its detector starts earlier and is kept, so that it knows that lead's QRS complexes, and
        does not take P waves for them when they have stopped.
        """
        oldest = max(self._start, self.searched - round(HISTORY_S * self._rate))
        if lead not in self._detectors or self._detectors[lead].end < oldest:
            self._detectors[lead] = LeadDetector(self._rate, oldest, self._millivolt)
        beats = self._trial_beats.get(lead, []) + self._catch_up(lead)
        self._trial_beats[lead] = [beat for beat in beats if beat.index > since]
        return self._trial_beats[lead]

    def _is_better(self, beats: list[Detection], is_quiet: bool) -> bool:
        if len(beats) < 2 or self.searched - beats[-1].index > _QUIET_S * self._rate:
            return False
        since = self.searched - _TRIAL_S * self._rate
        return is_quiet or len(beats) >= sum(beat > since for beat in self._beats) - 1

    def _ranking(self) -> list[str]:
        """Contact bits can be wrong, so they only set the order in which leads are tried."""

        def is_off(lead: str) -> bool:
            electrodes = _ELECTRODES.get(lead, ("R", "L", "F", lead))
            return not all(self.contact.get(electrode, True) for electrode in electrodes)

        return sorted(self._leads, key=is_off)

"""Beat messages and the heart rate, from a device's samples."""

import math
from collections import deque
from collections.abc import Mapping

from emi_daemon._internal.common.topics import signal_name
from emi_daemon._internal.dsp.detector import RATES_HZ
from emi_daemon._internal.dsp.heart_rate import RecentIntervals
from emi_daemon._internal.dsp.lead_choice import LATENCY_S, LeadChooser, ecg_leads
from emi_daemon._internal.dsp.leads import is_measured, source
from emi_daemon._internal.dsp.noise_fallback import NoiseFallback, RatedBeat
from emi_daemon._internal.dsp.pacer import SpikeEraser, is_pacer_flag
from emi_daemon._internal.dsp.recent_rows import RecentRows
from emi_daemon.messages import Beat, Contact, Event, Gap, Message, Samples, Status
from protocols import State

_STALE_S = 3.0
_LONGEST_GAP_S = 5.0
_HIDING_GAP_S = 0.06  # a shorter gap cannot hide a QRS complex
_MEASURING = (State.STREAMING, State.STOPPING)


class BeatDeriver:
    """One device's `samples`, `gap`, `contact`, `status` and `pacer` events to `beat`.

    Signals without an ECG channel give nothing.
    """

    def __init__(self) -> None:
        self._contact: Mapping[str, bool] = {}
        self._run: _Run | None = None

    def feed(self, message: Message) -> list[Message]:
        if is_measured(message):
            return self._samples(message) if len(message.data) else []
        match message:
            case Contact():
                self._contact = message.electrodes
            case Event() if self._run and is_pacer_flag(message):
                self._run.flag_pacer(message)
            case Gap(missing=None):
                return self._end_run()
            case Status() if message.state not in _MEASURING:
                return self._end_run()
        return []

    def can_wait(self, samples: Samples) -> bool:
        """Whether feeding these samples later, with the next ones, would delay no beat."""
        run = self._run
        if run is None or samples.run != run.number:
            return False
        return samples.index + len(samples.data) < run.next_search

    def _samples(self, samples: Samples) -> list[Message]:
        ended = self._end_run() if self._run and not self._run.goes_on_with(samples) else []
        if self._run is None:
            lowest, highest = RATES_HZ
            if not ecg_leads(samples.channels) or not lowest <= samples.rate <= highest:
                return ended
            self._run = _Run(samples, self._contact)
        return ended + self._run.add(samples, self._contact)

    def _end_run(self) -> list[Message]:
        run, self._run = self._run, None
        return run.finish() if run else []


class _Run:
    """Turns the beats of one run into messages."""

    def __init__(self, first: Samples, contact: Mapping[str, bool]) -> None:
        self.number = first.run
        self._first = first
        self._source = source(first)
        self._rows = RecentRows(first)
        channels = [n for n, name in enumerate(first.channels) if name in ecg_leads(first.channels)]
        self._eraser = SpikeEraser(self._rows, first.rate, channels)
        self._chooser = LeadChooser(first, self._rows, contact)
        self._noise = NoiseFallback(self._rows, first.rate, channels)
        self._stale = round(_STALE_S * first.rate)
        self._latency = round(LATENCY_S * first.rate)
        self._gaps: deque[range] = deque(maxlen=256)
        self._last_beat: int | None = None
        self._last_quality = 0.0
        self._last_interval = self._last_skipped = -1
        self._intervals = RecentIntervals()
        self.next_search = self._plan_search()
        """Rows that end before this index can give no message, so they are only stored."""

    def goes_on_with(self, samples: Samples) -> bool:
        missing = samples.index - self._rows.end
        longest = _LONGEST_GAP_S * samples.rate
        return source(samples) == self._source and 0 <= missing <= longest

    def flag_pacer(self, event: Event) -> None:
        """Take a `pacer` event, if it names samples of this run."""
        index, count = event.details.get("index"), event.details.get("samples", 1)
        is_of_run = event.details.get("run", self._first.run) == self._first.run
        if is_of_run and isinstance(index, int) and isinstance(count, int):
            self._eraser.flag(index, max(1, count))
            self.next_search = self._plan_search()

    def add(self, samples: Samples, contact: Mapping[str, bool]) -> list[Message]:
        chooser = self._chooser
        if samples.index > self._rows.end:
            self._gaps.append(range(self._rows.end, samples.index))
        chooser.contact = contact
        self._rows.add(samples)
        if self._rows.end < self.next_search:
            return []
        self._erase_spikes()
        found = chooser.search(self._eraser.searchable_until(samples.index))
        beats = self._beats(self._noise.review(found, chooser.searched))
        beats += self._stale_by(chooser.searched - self._latency)
        self.next_search = self._plan_search()
        return beats

    def finish(self) -> list[Message]:
        end = self._rows.end
        self._erase_spikes(is_last=True)
        found = self._noise.review(self._chooser.finish(), self._chooser.searched)
        beats = self._beats([beat for beat in found if beat.index < end])
        return beats + self._stale_by(end) + self._stop(end)

    def _plan_search(self) -> int:
        step = self._noise.next_step
        if step is not None or self._eraser.has_flags:
            return max(self._chooser.next_search, step or 0)
        last_beat = math.inf if self._last_beat is None else self._last_beat
        return self._chooser.next_useful_search(last_beat + self._stale + self._latency + 1)

    def _erase_spikes(self, *, is_last: bool = False) -> None:
        if (changed := self._eraser.erase(is_last=is_last)) is not None:
            self._chooser.reread(changed)

    def _beats(self, beats: list[RatedBeat]) -> list[Message]:
        messages = []
        for beat in beats:
            index = beat.index
            if any(index in gap for gap in self._gaps):
                self._last_skipped = index
                continue
            messages += self._stale_by(index)
            last, self._last_beat = self._last_beat, index
            rr_ms = None
            if index - self._last_interval > self._stale:
                self._intervals.clear()  # beats keep coming, but with gaps between all of them
            if last is not None and not self._may_hide_a_beat(last, index):
                self._last_interval = index
                rr_ms = round((index - last) * 1000 / self._first.rate, 1)
                self._intervals.add(index - last, min(beat.quality, self._last_quality))
            if beat.is_matched:
                self._intervals.replace(beat.intervals if rr_ms else None)
            self._last_quality = beat.quality
            messages.append(self._message(index, beat, rr_ms))
        return messages

    def _may_hide_a_beat(self, after: int, before: int) -> bool:
        long_gaps = (gap for gap in self._gaps if len(gap) >= _HIDING_GAP_S * self._first.rate)
        return self._last_skipped > after or any(after < gap.start <= before for gap in long_gaps)

    def _stale_by(self, index: int) -> list[Message]:
        if self._last_beat is None or index <= self._last_beat + self._stale:
            return []
        return self._stop(self._last_beat + self._stale)

    def _stop(self, at: int) -> list[Message]:
        if self._last_beat is None:
            return []
        self._last_beat = None
        self._intervals.clear()
        return [self._message(at, None, None)]

    def _message(self, at: int, beat: RatedBeat | None, rr_ms: float | None) -> Beat:
        interval = self._intervals.usual()
        return Beat(
            topic=f"{signal_name(self._first)}.beat",
            t_us=self._rows.time_of(at),
            run=self._first.run,
            index=beat.index if beat else None,
            rr_ms=rr_ms,
            heart_rate=round(60 * self._first.rate / interval, 1) if interval else None,
            quality=round(beat.quality, 2) if beat else None,
        )

"""Readings to timed messages, for one device."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

import protocols
from emi_daemon import messages
from emi_daemon._internal.timing.drift import DriftEstimator
from emi_daemon.messages import Message

# A correction may squeeze the step between two packets to this share of a sample period. Any
# more, and the last row of one would not come before the first row of the next.
_MIN_STEP = 0.1
# So a late start takes a while to work off. It is announced from here until it is down to there.
_AHEAD_US, _LEVEL_US = 30_000, 2_000

_Report = protocols.Values | protocols.Contact | protocols.Ecm | protocols.Event


@dataclass
class _Run:
    number: int
    signal: protocols.Signal
    next_index: int
    clock: DriftEstimator = field(default_factory=DriftEstimator)
    last_index: int = 0
    last_t_us: int = 0

    def time_of(self, index: int) -> int:
        """Times near the latest packet, consistent with the times of its rows."""
        return self.last_t_us + round((index - self.last_index) * 1e6 / self.signal.rate)


class Timeline:
    """Gives readings their run and time. Sample times rise strictly, across runs too.

    Whatever an adapter does, no jump in its indexes goes out without a gap.
    """

    def __init__(self, device: str, to_unix_us: Callable[[float], int], first_run: int = 1) -> None:
        self.counters: Counter[str] = Counter(samples=0, gaps=0, missing_samples=0)
        self._device = device
        self._samples_topic = f"{device}.samples"
        self._to_unix_us = to_unix_us
        self._next_run = first_run
        self._run: _Run | None = None
        self._gaps: list[protocols.Gap] = []  # wait for the samples after them, which time them
        self._last_row_us: int | None = None
        self._is_ahead = False

    def convert(self, readings: Sequence[protocols.Reading], now: float | None) -> list[Message]:
        """`now` is the host's time. A log has none: its samples follow on from host time 0."""
        if len(readings) > 1 and now is not None:
            readings = _dated_by_the_last(readings)
        converted: list[Message] = []
        for reading in readings:
            if isinstance(reading, protocols.Samples):
                converted += self._samples(reading)
            elif isinstance(reading, protocols.Gap):
                self._gaps.append(reading)
            elif isinstance(reading, protocols.RunEnd):
                converted += self._end_run(reading.reason)
            else:
                converted.append(self._message(reading, now))
        return converted

    def _message(self, reading: _Report, now: float | None) -> Message:
        device = self._device
        match reading:
            case protocols.Values(values, index):
                t_us = self._time_of(index, now)
                return messages.Values(topic=f"{device}.values", t_us=t_us, values=values)
            case protocols.Contact(contact, index):
                t_us = self._time_of(index, now)
                return messages.Contact(topic=f"{device}.contact", t_us=t_us, electrodes=contact)
            case protocols.Ecm(electrodes, threshold, raw_status):
                return messages.Ecm(
                    topic=f"{device}.ecm",
                    t_us=self._time_of(None, now),
                    electrodes={
                        n: messages.Electrode(e.contact, e.value) for n, e in electrodes.items()
                    },
                    threshold=threshold,
                    raw_status=raw_status,
                )
            case protocols.Event(name, details, index):
                if self._run and index is not None:
                    details = {**details, "run": self._run.number, "index": index}
                t_us = self._time_of(index, now)
                return messages.Event(
                    topic=f"{device}.event", t_us=t_us, name=name, details=details
                )
        raise TypeError(f"an adapter gave a {type(reading).__name__}, which is not a reading")

    def _time_of(self, index: int | None, now: float | None) -> int:
        if self._run and index is not None:
            return self._run.time_of(index)
        if now is None and self._last_row_us is not None:
            return self._last_row_us
        return self._to_unix_us(now or 0.0)

    def _samples(self, samples: protocols.Samples) -> list[Message]:
        signal, index, rows = samples.signal, samples.index, len(samples.data)
        converted: list[Message] = []
        if not rows:
            return converted
        if self._run and (signal != self._run.signal or index < self._run.next_index):
            converted += self._end_run("restart")
        is_first = self._run is None
        run = self._run = self._run or self._begin_run(samples)
        if index > run.next_index and not self._gaps:
            self._gaps.append(protocols.Gap(run.next_index, index - run.next_index))
        if self._gaps and not is_first:
            converted += self._release_gaps(run)

        news = self._place(run, samples, is_first)
        if is_first:
            converted += self._release_gaps(run)
        for event in news:
            converted.append(self._message(event, None))
        self.counters["samples"] += rows
        converted.append(
            messages.Samples(
                topic=self._samples_topic,
                t_us=run.last_t_us,
                run=run.number,
                index=index,
                rate=int(signal.rate) if signal.rate == int(signal.rate) else signal.rate,
                channels=signal.channels,
                unit=signal.unit,
                scale=signal.scale,
                data=samples.data,
            )
        )
        return converted

    def _begin_run(self, samples: protocols.Samples) -> _Run:
        self._next_run += 1
        return _Run(self._next_run - 1, samples.signal, samples.index)

    def _place(
        self, run: _Run, samples: protocols.Samples, is_first: bool
    ) -> list[protocols.Event]:
        """Move the run on to these samples. Returns what a reader must know of their time."""
        rate, rows, index, news = run.signal.rate, len(samples.data), samples.index, []
        if samples.measured_by is not None:
            if slip := run.clock.observe((index + rows - 1) / rate, samples.measured_by):
                since_index = round(slip.since * rate)
                details = {"step_us": round(slip.seconds * 1e6), "since_index": since_index}
                news.append(protocols.Event("time_slip", details, index))
            best_us = self._to_unix_us(run.clock.host_time(index / rate))
        elif not is_first:
            best_us = run.time_of(index)
        elif self._last_row_us is None:
            best_us = self._to_unix_us(0.0)
        else:
            best_us = self._last_row_us + round(1e6 / rate)
        t_us = best_us
        if self._last_row_us is not None:
            t_us = max(t_us, self._last_row_us + max(1, round(_MIN_STEP * 1e6 / rate)))
        if self._is_ahead != (t_us - best_us > (_LEVEL_US if self._is_ahead else _AHEAD_US)):
            self._is_ahead = not self._is_ahead
            error_us = t_us - best_us if self._is_ahead else 0
            news.append(protocols.Event("time_ahead", {"error_us": error_us}, index))
        run.last_index, run.last_t_us, run.next_index = index, t_us, index + rows
        self._last_row_us = run.time_of(run.next_index - 1)
        return news

    def _end_run(self, reason: str) -> Iterator[Message]:
        if run := self._run:
            self._run = None
            yield self._gap(run, protocols.Gap(run.next_index, None, reason))

    def _release_gaps(self, run: _Run) -> Iterator[Message]:
        while self._gaps:
            yield self._gap(run, self._gaps.pop(0))

    def _gap(self, run: _Run, gap: protocols.Gap) -> Message:
        self.counters["gaps"] += 1
        self.counters["missing_samples"] += gap.missing or 0
        return messages.Gap(
            topic=f"{self._device}.gap",
            t_us=run.time_of(gap.index),
            run=run.number,
            index=gap.index,
            missing=gap.missing,
            reason=gap.reason,
        )


def _dated_by_the_last(readings: Sequence[protocols.Reading]) -> list[protocols.Reading]:
    """Of packets that arrive together, the last shows how long the others were held up."""
    dated: list[protocols.Reading] = []
    later: protocols.Samples | None = None
    for reading in reversed(readings):
        if isinstance(reading, protocols.RunEnd):
            later = None
        elif isinstance(reading, protocols.Samples) and reading.measured_by is not None:
            if later and later.measured_by is not None and later.index > reading.index:
                rows = later.index + len(later.data) - reading.index - len(reading.data)
                bound = later.measured_by - rows / reading.signal.rate
                reading = replace(reading, measured_by=min(reading.measured_by, bound))
            later = reading
        dated.append(reading)
    return dated[::-1]

"""Readings to timed messages, for one device."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import protocols
from emi_daemon import messages
from emi_daemon._internal.timing.drift import DriftEstimator
from emi_daemon.messages import Message

# A correction may squeeze the step between two packets to this share of a sample period. Any
# more, and the last row of one would not come before the first row of the next.
_MIN_STEP = 0.1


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
        self._to_unix_us = to_unix_us
        self._next_run = first_run
        self._run: _Run | None = None
        self._gaps: list[protocols.Gap] = []  # wait for the samples after them, which time them
        self._last_row_us: int | None = None

    def convert(self, readings: Iterable[protocols.Reading], now: float | None) -> list[Message]:
        """`now` is the host's time. A log has none: its samples follow on from host time 0."""
        return [message for reading in readings for message in self._convert(reading, now)]

    def _convert(self, reading: protocols.Reading, now: float | None) -> Iterator[Message]:
        device = self._device
        match reading:
            case protocols.Samples():
                if len(reading.data):
                    yield from self._samples(reading)
            case protocols.Gap():
                self._gaps.append(reading)
            case protocols.RunEnd(reason):
                yield from self._end_run(reason)
            case protocols.Values(values, index):
                t_us = self._time_of(index, now)
                yield messages.Values(topic=f"{device}.values", t_us=t_us, values=values)
            case protocols.Contact(contact, index):
                t_us = self._time_of(index, now)
                yield messages.Contact(topic=f"{device}.contact", t_us=t_us, electrodes=contact)
            case protocols.Ecm(electrodes, threshold, raw_status):
                yield messages.Ecm(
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
                yield messages.Event(topic=f"{device}.event", t_us=t_us, name=name, details=details)

    def _time_of(self, index: int | None, now: float | None) -> int:
        if self._run and index is not None:
            return self._run.time_of(index)
        if now is None and self._last_row_us is not None:
            return self._last_row_us
        return self._to_unix_us(now or 0.0)

    def _samples(self, samples: protocols.Samples) -> Iterator[Message]:
        signal, index = samples.signal, samples.index
        if self._run and (signal != self._run.signal or index < self._run.next_index):
            yield from self._end_run("restart")
        is_first = self._run is None
        run = self._run = self._run or self._begin_run(samples)
        if index > run.next_index and not self._gaps:
            self._gaps.append(protocols.Gap(run.next_index, index - run.next_index))
        if not is_first:
            yield from self._release_gaps(run)

        slip = self._place(run, samples, is_first)
        if is_first:
            yield from self._release_gaps(run)
        if slip:
            slipped = protocols.Event("time_slip", {"step_us": round(slip * 1e6)}, index)
            yield from self._convert(slipped, None)
        self.counters["samples"] += len(samples.data)
        yield messages.Samples(
            topic=f"{self._device}.samples",
            t_us=run.last_t_us,
            run=run.number,
            index=index,
            rate=int(signal.rate) if signal.rate == int(signal.rate) else signal.rate,
            channels=signal.channels,
            unit=signal.unit,
            scale=signal.scale,
            data=samples.data,
        )

    def _begin_run(self, samples: protocols.Samples) -> _Run:
        self._next_run += 1
        return _Run(self._next_run - 1, samples.signal, samples.index)

    def _place(self, run: _Run, samples: protocols.Samples, is_first: bool) -> float:
        """Move the run on to these samples. Returns the clock's slip in seconds."""
        rate, rows, slip = run.signal.rate, len(samples.data), 0.0
        if samples.measured_by is not None:
            slip = run.clock.observe((samples.index + rows - 1) / rate, samples.measured_by)
            t_us = self._to_unix_us(run.clock.host_time(samples.index / rate))
        elif not is_first:
            t_us = run.time_of(samples.index)
        elif self._last_row_us is None:
            t_us = self._to_unix_us(0.0)
        else:
            t_us = self._last_row_us + round(1e6 / rate)
        if self._last_row_us is not None:
            t_us = max(t_us, self._last_row_us + max(1, round(_MIN_STEP * 1e6 / rate)))
        run.last_index, run.last_t_us, run.next_index = samples.index, t_us, samples.index + rows
        self._last_row_us = run.time_of(run.next_index - 1)
        return slip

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

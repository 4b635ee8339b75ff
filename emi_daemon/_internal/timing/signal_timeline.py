"""The runs, gaps and sample times of one signal."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import protocols
from emi_daemon import messages
from emi_daemon._internal.timing.drift import DriftEstimator
from emi_daemon.messages import Message
from protocols._readings import INVALID
from protocols._uncertain_time import TIME_UNCERTAIN

TIME_AHEAD, TIME_SLIP = "time_ahead", "time_slip"

# A correction may squeeze the step between two packets to this share of a sample period. Any
# more, and the last row of one would not come before the first row of the next.
_MIN_STEP = 0.1
# So a late start takes a while to work off. It is announced from here until it is down to there.
_AHEAD_US, _LEVEL_US = 30_000, 2_000
_AHEAD_GROWTH = 1.1  # and again when it proves this much larger
_REPEAT_AHEAD_US = 60_000_000
_BACKLOG_SECONDS = 1.0
_MAX_BLOCK_SECONDS = 1.0
# Invalid samples did arrive, so they keep their room. A correction may take this share of it.
_MAX_SQUEEZE_OF_INVALID = 0.01
_MAX_UNTOLD_SECONDS = 2.0  # of invalid samples; they can go on for hours


@dataclass
class _Run:
    number: int
    signal: protocols.Signal
    first_index: int
    next_index: int
    first_measured_by: float | None
    clock: DriftEstimator = field(default_factory=DriftEstimator)
    last_index: int = 0
    last_t_us: int = 0
    invalid_rows: int = 0  # since the last valid one
    observed: protocols.Samples | None = None

    def time_of(self, index: int) -> int:
        """Times near the latest packet, consistent with the times of its rows."""
        return self.last_t_us + round((index - self.last_index) * 1e6 / self.signal.rate)

    @property
    def is_only_a_backlog(self) -> bool:
        """Whether it all came at once, so that nothing shows how long its last packet waited."""
        first, last = self.first_measured_by, self.observed.measured_by if self.observed else None
        if first is None or last is None:
            return False
        seconds = (self.last_index - self.first_index) / self.signal.rate
        return seconds >= _BACKLOG_SECONDS and last - first < _BACKLOG_SECONDS / 2


class SignalTimeline:
    """Gives one signal's samples their run and time, which rises strictly, across runs too.

    Whatever an adapter does, no jump in its indexes goes out without a gap.
    """

    def __init__(
        self,
        device: str,
        name: str,
        to_unix_us: Callable[[float], int],
        run_numbers: Iterator[int],
        counters: Counter[str],
    ) -> None:
        self.last_row_us: int | None = None
        self._device, self._name = device, name
        self._prefix = f"{device}.{name}" if name else device
        self._samples_topic = f"{self._prefix}.samples"
        self._to_unix_us = to_unix_us
        self._run_numbers = run_numbers
        self._counters = counters
        self._run: _Run | None = None
        self._gaps: list[protocols.Gap] = []  # wait for the samples after them, which time them
        self._announced_error_us = 0
        self._announced_at_us = 0
        self._worked_off_us = 0  # since that was announced

    def time_of(self, index: int | None, otherwise_us: int) -> int:
        """Return the time of a sample of the current run."""
        return self._run.time_of(index) if self._run and index is not None else otherwise_us

    def event(self, event: protocols.Event, otherwise_us: int = 0) -> Message:
        details = event.details
        if self._run and event.index is not None:
            details = {**details, "run": self._run.number, "index": event.index}
            details |= {"signal": self._name} if self._name else {}
        t_us = self.time_of(event.index, otherwise_us)
        topic = f"{self._device}.event"
        return messages.Event(topic=topic, t_us=t_us, name=event.name, details=details)

    def gap(self, gap: protocols.Gap) -> list[Message]:
        """Keep a gap for the samples after it. A long one of invalid samples is told in pieces."""
        if gap.reason == INVALID and self._run:
            self._run.invalid_rows += gap.missing or 0
        if gap.reason == INVALID and self._gaps and _continues(self._gaps[-1], gap):
            earlier = self._gaps.pop()
            gap = protocols.Gap(earlier.index, _gap_end(gap) - earlier.index, gap.reason)
        self._gaps.append(gap)
        run = self._run
        if not run or gap.reason != INVALID or gap.index < run.next_index:
            return []
        if (gap.missing or 0) < _MAX_UNTOLD_SECONDS * run.signal.rate:
            return []
        run.next_index = _gap_end(gap)
        return list(self._release_gaps(run))

    def samples(
        self, samples: protocols.Samples, promptest: protocols.Samples, log_seconds: float | None
    ) -> list[Message]:
        """Return the messages for `samples`. In a log, a run begins at `log_seconds` if known."""
        signal, index, rows = samples.signal, samples.index, len(samples.data)
        converted: list[Message] = []
        if not rows:
            return converted
        if self._run and not _can_follow(samples, self._run.signal, self._run.next_index):
            # The adapter did not end the run, so only their indexes tell whose the gaps are.
            ahead = [gap for gap in self._gaps if gap.index < self._run.next_index]
            self._gaps = [gap for gap in self._gaps if gap not in ahead]
            converted += self.end_run("restart", 0)
            self._gaps = ahead
        is_first = self._run is None
        run = self._run = self._run or self._begin_run(samples)
        if index > run.next_index and not self._gaps:
            self._gaps.append(protocols.Gap(run.next_index, index - run.next_index))
        if self._gaps and not is_first:
            converted += self._release_gaps(run)

        news = self._place(run, samples, promptest, is_first, log_seconds)
        if is_first:
            converted += self._release_gaps(run)
        for event in news:
            converted.append(self.event(event))
        self._counters["samples"] += rows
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
                offset=signal.offset or 0,
            )
        )
        return converted

    def _begin_run(self, samples: protocols.Samples) -> _Run:
        number = next(self._run_numbers)
        return _Run(number, samples.signal, samples.index, samples.index, samples.measured_by)

    def _place(
        self,
        run: _Run,
        samples: protocols.Samples,
        promptest: protocols.Samples,
        is_first: bool,
        log_seconds: float | None,
    ) -> list[protocols.Event]:
        """Move the run on to these samples. Returns what a reader must know of their time."""
        rate, rows, index, news = run.signal.rate, len(samples.data), samples.index, []
        earlier_error_us = 0
        if promptest.measured_by is not None:
            if promptest is not run.observed:
                run.observed = promptest
                slip = run.clock.observe(_end(promptest), promptest.measured_by, _end(samples))
                if slip:
                    since_index = round(slip.since * rate)
                    details = {"step_us": round(slip.seconds * 1e6), "since_index": since_index}
                    news.append(protocols.Event(TIME_SLIP, details, index))
            best_us = self._to_unix_us(run.clock.host_time(index / rate))
            if index > run.next_index:  # a gap has room for a correction, which would hide it
                due_us = self._to_unix_us(run.clock.host_time(run.next_index / rate))
                earlier_error_us = run.time_of(run.next_index) - due_us
        elif not is_first:
            best_us = run.time_of(index)
        else:
            # The device's time is that of the first row that it sent, valid or not.
            skipped = index if log_seconds is not None and index <= _MAX_BLOCK_SECONDS * rate else 0
            best_us = self._to_unix_us((log_seconds or 0.0) + skipped / rate)
            if self.last_row_us is not None:
                best_us = max(best_us, self.last_row_us + round(1e6 / rate))
        t_us = best_us
        if self.last_row_us is not None:
            min_step = _MIN_STEP + run.invalid_rows * (1 - _MAX_SQUEEZE_OF_INVALID)
            t_us = max(t_us, self.last_row_us + max(1, round(min_step * 1e6 / rate)))
        run.invalid_rows = 0
        if not is_first:
            self._worked_off_us += max(0, run.time_of(index) - t_us)
        if earlier_error_us > _AHEAD_US:
            news += self._announce_error(earlier_error_us, index)
            self._announced_at_us = t_us if news else self._announced_at_us
        # A new run, or the next session, must not depend on an event that was told long before.
        is_due = is_first or t_us - self._announced_at_us > _REPEAT_AHEAD_US
        if announcement := self._announce_error(t_us - best_us, index, is_due):
            news, self._announced_at_us = news + announcement, t_us
        run.last_index, run.last_t_us, run.next_index = index, t_us, index + rows
        self.last_row_us = run.time_of(run.next_index - 1)
        return news

    def _announce_error(
        self, error_us: int, index: int, is_due: bool = False
    ) -> list[protocols.Event]:
        """A `time_ahead` event if times have become late, much later, or right again."""
        announced_us = self._announced_error_us
        error_then_us = error_us + (self._worked_off_us if announced_us else 0)
        has_grown = error_then_us > announced_us * _AHEAD_GROWTH + _AHEAD_US
        if error_us > _AHEAD_US and (has_grown or is_due):
            self._announced_error_us = error_us
        elif announced_us and error_us <= _LEVEL_US:
            self._announced_error_us = 0
        else:
            return []
        self._worked_off_us = 0
        return [protocols.Event(TIME_AHEAD, {"error_us": self._announced_error_us}, index)]

    def end_run(self, reason: str, now_us: int) -> list[Message]:
        """Return the gaps that still wait for samples, and the open one that closes the run."""
        if not (self._run or self._gaps):
            return []
        gaps, self._gaps = self._gaps, []
        ends = [_gap_end(gap) for gap in gaps]
        ending: list[Message] = []
        if run := self._run:
            number = run.number
            ends.append(run.next_index)
            if run.is_only_a_backlog:
                doubt = protocols.Event(TIME_UNCERTAIN, {}, run.first_index)
                ending.append(self.event(doubt))
        else:  # every sample of this run was lost
            number = next(self._run_numbers)
        gaps.append(protocols.Gap(max(ends), None, reason))
        ending += [self._gap(number, gap, self.time_of(gap.index, now_us)) for gap in gaps]
        self._run = None
        return ending

    def _release_gaps(self, run: _Run) -> Iterator[Message]:
        while self._gaps:
            gap = self._gaps.pop(0)
            yield self._gap(run.number, gap, run.time_of(gap.index))

    def _gap(self, run: int, gap: protocols.Gap, t_us: int) -> Message:
        self._counters["gaps"] += 1
        self._counters["missing_samples"] += gap.missing or 0
        return messages.Gap(
            topic=f"{self._prefix}.gap",
            t_us=t_us,
            run=run,
            index=gap.index,
            missing=gap.missing,
            reason=gap.reason,
        )


def _gap_end(gap: protocols.Gap) -> int:
    return gap.index + (gap.missing or 0)


def _continues(earlier: protocols.Gap, later: protocols.Gap) -> bool:
    return earlier.reason == later.reason and _gap_end(earlier) == later.index


def _end(samples: protocols.Samples) -> float:
    """The time of the last row on the device's clock."""
    return (samples.index + len(samples.data) - 1) / samples.signal.rate


def promptest_packets(
    readings: Sequence[protocols.Reading],
) -> dict[protocols.Samples, protocols.Samples]:
    """Return for each packet of one read the least delayed among it and the later ones of its run.

    That one shows best where the device's clock stands, and the others were held up.
    """
    found: dict[protocols.Samples, protocols.Samples] = {}
    following: dict[str, tuple[protocols.Samples, float]] = {}  # by signal, with the least delay
    for reading in reversed(readings):
        if isinstance(reading, protocols.RunEnd):
            following = {n: f for n, f in following.items() if reading.signal not in (None, n)}
        elif isinstance(reading, protocols.Samples) and reading.measured_by is not None:
            best, delay = reading, reading.measured_by - _end(reading)
            later, least_delay = following.get(reading.signal.name, (reading, math.inf))
            next_index = reading.index + len(reading.data)
            if least_delay <= delay and _can_follow(later, reading.signal, next_index):
                best, delay = found[later], least_delay
            found[reading], following[reading.signal.name] = best, (reading, delay)
    return found


def _can_follow(samples: protocols.Samples, signal: protocols.Signal, next_index: int) -> bool:
    return samples.signal == signal and samples.index >= next_index

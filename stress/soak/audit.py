"""Holds one device's recorded messages against what that device sent."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Sequence

from emi_daemon.messages import Event, Gap, Message, Samples
from stress.soak.ledger import Sent, digest

_SEARCH_SECONDS = 30.0
_TIME_TOLERANCE = 1.0  # a stall of the line can delay the packet that sets a run's time
_LEAD_SECONDS = 1.6  # the last good packet before a fault: one CSM frame, and a stall
_RECOVERY_SECONDS = 5.0  # a time-out that has just begun, a new start, and one packet


class Audit:
    """`excuses` are the spans of time in which a fault may cost samples."""

    def __init__(self, sent: Sequence[Sent], excuses: Iterable[tuple[float, float]]) -> None:
        self.problems: list[tuple[float, str]] = []
        self.totals: Counter[str] = Counter(sent=sum(packet.rows for packet in sent))
        self.worst_time_error = 0.0
        self._sent = sent
        self._excuses = sorted((a - _LEAD_SECONDS, b + _RECOVERY_SECONDS) for a, b in excuses)
        self._next = 0  # the first packet that is not accounted for
        self._first_time = float("inf")
        self._last: Samples | None = None
        self._gaps: list[Gap] = []  # since `_last`

    def take(self, message: Message) -> None:
        match message:
            case Samples():
                self._take_samples(message)
            case Gap():
                self._gaps.append(message)
                self.totals["gaps"] += 1
            case Event(name="unrequested_samples"):
                self.totals["unrequested"] += message.details["samples"]

    def finish(self, start: float, end: float) -> None:
        """By `start` the daemon said that the device streams. At `end` it was told to stop."""
        if self._last is None:
            self.problems.append((end, "nothing was recorded"))
            return
        if self._first_time > start:
            self.problems.append((start, "the recording begins after the streaming did"))
        self._check_run_ended(self._last, end)
        self._check_excused(self._sent[self._next - 1].time, end - _LEAD_SECONDS)
        self.totals["in open gaps"] += sum(packet.rows for packet in self._sent[self._next :])
        unrecorded = self.totals["in open gaps"] + self.totals["before the start"]
        if self.totals["unrequested"] > unrecorded:
            self.problems.append((end, "more samples are called unrequested than went unrecorded"))

    def _take_samples(self, samples: Samples) -> None:
        time = samples.times_us()[-1] / 1e6
        if (place := self._find(samples, time)) is None:
            where = f"run {samples.run}, index {samples.index}"
            self.problems.append((time, f"recorded but never sent, or out of order: {where}"))
            return
        packet, last = self._sent[place], self._last
        lost = sum(skipped.rows for skipped in self._sent[self._next : place])
        if last and last.run == samples.run:
            self._check_within_run(last, samples, lost, packet.time)
        else:
            self._check_new_run(last, samples, lost, packet)
        if last and (self._gaps or lost):
            self._check_excused(self._sent[self._next - 1].time, packet.time)
        if last and samples.t_us <= last.times_us()[-1]:
            self.problems.append((packet.time, "time does not rise"))
        if abs(error := time - packet.time) > _TIME_TOLERANCE:
            self.problems.append((packet.time, f"recorded {error:+.3f} s from its true time"))
        self.worst_time_error = max(self.worst_time_error, abs(error))
        self._first_time = min(self._first_time, packet.time)
        self.totals["recorded"] += packet.rows
        self._next, self._last, self._gaps = place + 1, samples, []

    def _find(self, samples: Samples, time: float) -> int | None:
        """Packets at full scale are alike. Their count tells them apart, or else their time."""
        sent, wanted = self._sent, digest(samples.data.tolist())
        if self._next < len(sent) and not self._gaps and sent[self._next].digest == wanted:
            return self._next
        first, end = (
            bisect_left(sent, time + offset, self._next, key=lambda packet: packet.time)
            for offset in (-_SEARCH_SECONDS, _SEARCH_SECONDS)
        )
        alike = [place for place in range(first, end) if sent[place].digest == wanted]
        counted = [place for place in alike if sent[place].position == samples.index]
        return min(counted or alike, key=lambda place: abs(sent[place].time - time), default=None)

    def _check_within_run(self, last: Samples, samples: Samples, lost: int, time: float) -> None:
        expected = last.index + len(last.data)
        reported = [(gap.run, gap.index, gap.missing) for gap in self._gaps]
        if reported != ([(last.run, expected, lost)] if lost else []):
            self.problems.append((time, f"{lost} samples were lost, but the gaps are {reported}"))
        elif samples.index != expected + lost:
            self.problems.append((time, f"index {samples.index} should be {expected + lost}"))
        self.totals["in counted gaps"] += lost

    def _check_new_run(
        self, last: Samples | None, samples: Samples, lost: int, packet: Sent
    ) -> None:
        if last:
            self._check_run_ended(last, packet.time)
        counted = sum(gap.missing or 0 for gap in self._gaps if gap.run == samples.run)
        if counted != samples.index or counted > lost or packet.position not in (None, counted):
            text = (
                f"a run begins at index {samples.index} after gaps of {counted}, but {lost} "
                f"samples were lost and the device counts {packet.position}"
            )
            self.problems.append((packet.time, text))
        self.totals["in counted gaps"] += counted
        self.totals["in open gaps" if last else "before the start"] += lost - counted

    def _check_run_ended(self, last: Samples, time: float) -> None:
        reported = [(gap.index, gap.missing) for gap in self._gaps if gap.run == last.run]
        if reported != [(last.index + len(last.data), None)]:
            self.problems.append((time, f"run {last.run} does not end in an open gap: {reported}"))

    def _check_excused(self, start: float, end: float) -> None:
        """Without this, one open gap would cover a daemon that never recorded again."""
        excused_until = None
        for first, last in self._excuses:
            if first <= (excused_until or start) <= last:
                excused_until = last
        if end > (excused_until or start):
            text = f"no fault explains a break of {end - start:.3f} s in the recording"
            self.problems.append((start, text))

"""Checks that each loss has a cause, and that a loss to the disk is told."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from math import inf

from emi_daemon.messages import DAEMON
from stress.soak.audit.delays import delays_of
from stress.soak.audit.gaps import Break
from stress.soak.audit.recorded import Problem, Recorded
from stress.soak.notes import Notes, Process
from stress.soak.plan import DISK, Fault

Span = tuple[float, float]

_HARMLESS = frozenset({"bursts", "stalls", "repeats"})
_UNSYNCED_SECONDS = 1.0  # what a crash may cost
_HANG_SECONDS = 2.5  # until the daemon has found that a disk does not answer
_MARKER_TOPIC = f"{DAEMON}.marker"


class Losses:
    """Holds the breaks, the markers and the exit statuses against the faults."""

    def __init__(
        self, recorded: Recorded, breaks: Mapping[str, Sequence[Break]], notes: Notes
    ) -> None:
        self._recorded, self._breaks, self._notes = recorded, breaks, notes
        self._disk_faults = notes.faults_of(DISK)
        self._unsaved = [self._unsaved_of(each) for each in notes.processes if each.was_killed]

    def check_breaks(self) -> Iterator[Problem]:
        """Without this, one open gap would cover a daemon that never recorded again."""
        for signal, breaks in self._breaks.items():
            for each in breaks:
                if each.before:
                    yield from self._check_break(signal, each)
                elif not each.after:
                    yield Problem(signal, self._notes.streaming, "nothing was recorded")
                elif each.after.start > self._notes.streaming:
                    text = "the recording begins after the streaming did"
                    yield Problem(signal, each.after.start, text)

    def check_markers(self) -> Iterator[Problem]:
        found = Counter((marker.text, marker.t_us / 1e6) for marker, _ in self._recorded.markers)
        counts = [e.details["messages"].get(_MARKER_TOPIC, 0) for e in self._recorded.loss_events]
        for text, time in self._notes.markers.items():
            if found[text, time] > 1:
                yield Problem(DAEMON, time, f"{text} is recorded {found[text, time]} times")
            if found[text, time] or self._is_in_gap_of_unsaved_data(time):
                continue
            for number, event in enumerate(self._recorded.loss_events):
                if counts[number] and event.t_us / 1e6 <= time <= event.details["end_us"] / 1e6:
                    counts[number] -= 1
                    break
            else:
                yield Problem(DAEMON, time, f"{text} is lost, and no gap or event says so")

    def check_exits(self) -> Iterator[Problem]:
        losses = list(self._disk_losses())
        for process in self._notes.processes:
            life = (process.started, process.signalled)
            has_lost = any(_overlap(life, loss) for loss in losses)
            ending = (process.signalled, process.ended)
            causes = [*losses, *(fault[:2] for fault in self._disk_faults)]
            may_have_lost = any(_overlap(ending, cause) for cause in causes)
            allowed = {1} if has_lost else {0, 1} if may_have_lost else {0}
            if not process.was_killed and process.status not in allowed:
                loss = "a loss" if has_lost else "no loss"
                text = f"the daemon ended with status {process.status} after {loss} to the disk"
                yield Problem(DAEMON, process.signalled, text)

    def _check_break(self, signal: str, each: Break) -> Iterator[Problem]:
        span = self._span(each)
        excuses = [
            *self._excuses(signal, each),
            *self._told_disk_losses(signal, each),
            *self._unsaved,
        ]
        for start, end in _without(span, _widened(signal, excuses)):
            is_disk = any(_overlap((start, end), fault[:2]) for fault in self._disk_faults)
            lack = "no gap tells of the disk's part in" if is_disk else "no fault explains"
            yield Problem(signal, start, f"{lack} a break of {end - start:.3f} s")
        causes = [f for f in self._faults(signal) if _overlap(span, *_widened(signal, [f[:2]]))]
        # A protocol that cannot count a lost packet ends the run, and calls it `lost`.
        is_restart = not each.is_within_run and {gap.reason for gap in each.gaps} != {"lost"}
        if each.after and is_restart and {f.kind for f in causes} == {"swaps"}:
            yield Problem(signal, span[0], "a late frame was taken for a restart")

    def _span(self, each: Break) -> Span:
        assert each.before
        end = each.after.start if each.after else self._notes.processes[-1].signalled
        return each.before.end, end

    def _faults(self, signal: str) -> list[Fault]:
        return [f for f in self._notes.faults_of(signal, DAEMON) if f.kind not in _HARMLESS]

    def _excuses(self, signal: str, each: Break) -> Iterator[Span]:
        """Yield the times in which a fault other than the disk's may cost samples."""
        yield from (fault[:2] for fault in self._faults(signal))
        yield self._notes.processes[-1].signalled, inf
        if {gap.reason for gap in each.gaps} == {"session"}:  # rows that came after the change
            yield from (f[:2] for f in self._notes.faults_of(signal) if f.kind == "stalls")

    def _told_disk_losses(self, signal: str, each: Break) -> Iterator[Span]:
        """Yield what the `disk` gaps cover. Each session and each process needs its own."""
        notes, delays = self._notes, delays_of(signal)
        ends = [*(n.asked for n in notes.namings if not n.is_confirmation and n.answered)]
        ends += [process.signalled for process in notes.processes]
        for time in (gap.t_us / 1e6 for gap in each.gaps if gap.reason == "disk"):
            for fault in self._disk_faults:
                if _overlap(
                    (time - delays.recovery, time + _UNSYNCED_SECONDS + delays.in_flight),
                    fault[:2],
                ):
                    yield time, min([fault.end, *(end for end in ends if end > time)])

    def _unsaved_of(self, process: Process) -> Span:
        """Return the time before a kill whose loss the daemon had no time to write down."""
        kill = process.signalled
        last_second = (self._notes.before(kill, _UNSYNCED_SECONDS), kill)
        is_disk_out = any(_overlap(last_second, fault[:2]) for fault in self._disk_faults)
        start = self._notes.before(kill, _UNSYNCED_SECONDS + is_disk_out * _HANG_SECONDS)
        return max(start, process.started), process.ended

    def _is_in_gap_of_unsaved_data(self, time: float) -> bool:
        return any(start <= time <= end for start, end in self._unsaved) and any(
            _overlap((time, time), self._span(each))
            for breaks in self._breaks.values()
            for each in breaks
            if each.before and {"disk", "interrupted"} & {gap.reason for gap in each.gaps}
        )

    def _disk_losses(self) -> Iterator[Span]:
        """Yield the times of losses to the disk, whether the recordings tell of them or not."""
        signals = self._recorded.signals.values()
        told = [gap.t_us for signal in signals for gap in signal.gaps if gap.reason == "disk"]
        told += [event.t_us for event in self._recorded.loss_events]
        yield from ((t_us / 1e6, t_us / 1e6) for t_us in told)
        found = {marker.text for marker, _ in self._recorded.markers}
        untold = [(time, time) for text, time in self._notes.markers.items() if text not in found]
        for signal, breaks in self._breaks.items():
            for each in breaks:
                if each.before:
                    untold += _without(
                        self._span(each), _widened(signal, self._excuses(signal, each))
                    )
        yield from (s for s in untold if any(_overlap(s, f[:2]) for f in self._disk_faults))


def _overlap(one: Span, other: Span) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]


def _widened(signal: str, excuses: Iterable[Span]) -> list[Span]:
    delays = delays_of(signal)
    return [(start - delays.in_flight, end + delays.recovery) for start, end in excuses]


def _without(span: Span, others: Iterable[Span]) -> Iterator[Span]:
    """Yield the parts of `span` that none of `others` covers."""
    start, end = span
    for first, last in sorted(others):
        if start < first and start < end:
            yield start, min(first, end)
        start = max(start, last)
    if start < end:
        yield start, end

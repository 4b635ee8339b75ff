"""Checks each sample's time against the simulator's schedule."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise, takewhile

from emi_daemon.messages import DAEMON
from stress.soak.audit.delays import delays_of
from stress.soak.audit.recorded import Block, Problem, RecordedSignal
from stress.soak.notes import Notes

_UNANNOUNCED_SECONDS = 0.030  # `time_ahead` begins here
_BURST_SECONDS = 0.016  # evenly spaced packets hide this much waiting
_CORRECTIONS = 2  # of a sample period each, which can pass before an error is seen in full
_UNANNOUNCED_GROWTH = 1.1  # `time_ahead` comes again when the error proves a tenth larger
_WORKED_OFF = 0.9  # of a sample period, by each message
# A daemon that starts has its ports open for a moment before it can read them.
_HELD_SECONDS = {"stalls": 0.5, "sigkill": 0.5, "sigterm": 0.5}
_UNTOLD_RUN_SECONDS = 1.0  # `time_uncertain` begins here


def tolerance(signal: RecordedSignal) -> float:
    """Return the seconds by which a time may be off with no event. See docs/time.md."""
    unseen = _BURST_SECONDS + delays_of(signal.name).unseen
    return _UNANNOUNCED_SECONDS + unseen + _CORRECTIONS * signal.period


def check_times(signal: RecordedSignal, notes: Notes) -> Iterator[Problem]:
    """Yield a problem for each stretch of wrong times. Sets each block's `announced`."""
    limit, starts = tolerance(signal), [process.started for process in notes.processes]
    # What one process announced and the times that it gave mean nothing to the next.
    for _, group in groupby(signal.blocks, lambda block: bisect_right(starts, block.end)):
        blocks = list(group)
        _apply_events(blocks, limit, signal.period)
        for before, after in pairwise(blocks):
            if after.recorded_start <= before.recorded_end:
                yield Problem(signal.name, after.start, "time does not rise")
    for _, run in groupby(signal.blocks, lambda block: block.run):
        _allow_for_held_run(list(run), signal, notes)
    for is_wrong, group in groupby(signal.blocks, lambda block: _is_wrong(block, limit)):
        if is_wrong:
            blocks = list(group)
            rows, worst = sum(b.rows for b in blocks), max(blocks, key=lambda b: abs(b.error))
            text = (
                f"{rows} samples are recorded up to {worst.error:+.3f} s from their true time, "
                f"with {worst.announced:+.3f} s announced"
            )
            yield Problem(signal.name, blocks[0].start, text)


def _is_wrong(block: Block, limit: float) -> bool:
    early, late = min(block.announced, 0), max(block.announced, 0) * _UNANNOUNCED_GROWTH
    return not early - limit <= block.error <= late + limit


def _apply_events(blocks: Sequence[Block], limit: float, period: float) -> None:
    """Set `announced` from `time_ahead` and `time_slip`.

    A `time_ahead` speaks of the past only if the run's first packet was held up. Then the past
    was later still, by what the messages since have worked off.
    """
    ahead = 0.0
    for _, run in groupby(blocks, lambda block: block.run):
        earlier: list[Block] = []
        for block in run:
            for event in block.events:
                if event.name == "time_ahead":
                    ahead = event.details["error_us"] / 1e6
                    for n, late in enumerate(takewhile(lambda each: each.error > limit, earlier)):
                        worked_off = (len(earlier) - n) * _WORKED_OFF * period if ahead else 0
                        late.announced = max(late.announced, ahead + worked_off)
                elif event.name == "time_slip":
                    for early in earlier:
                        if early.index + early.rows >= event.details["since_index"]:
                            early.announced = -event.details["step_us"] / 1e6
            block.announced = ahead
            earlier.append(block)


def _allow_for_held_run(run: Sequence[Block], signal: RecordedSignal, notes: Notes) -> None:
    """Allow for a run that was held up whole. No host can know how late that is.

    All but the shortest need a `time_uncertain`.
    """
    if run[0].run in signal.uncertain_runs:
        late = delays_of(signal.name).uncertain + _age_if_repeated(run[0], signal, notes)
        for block in run:
            block.announced = max(block.announced, late)
    first, last, unsent = run[0].end, run[-1].end, delays_of(signal.name).unsent
    for fault in notes.faults_of(signal.name, DAEMON):
        held = _HELD_SECONDS.get(fault.kind)
        held = fault.end - fault.start if fault.kind == "sigstop" else held
        if held and fault.start - unsent <= first <= last <= fault.end:
            is_short = last - first <= min(held, _UNTOLD_RUN_SECONDS)
            for block in run if is_short or run[0].run in signal.uncertain_runs else ():
                block.announced = max(block.announced, held)


def _age_if_repeated(first: Block, signal: RecordedSignal, notes: Notes) -> float:
    """Return how old a process's first packet can be, if the line repeated an earlier one."""
    arrival = first.recorded_end
    faults = notes.faults_of(signal.name)
    if not any(f.kind == "repeats" and f.start <= arrival <= f.end for f in faults):
        return 0.0
    return max([0.0, *(p.answered - first.end for p in notes.processes if p.started < arrival)])

"""Checks that a signal's gaps say exactly which samples are missing."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from emi_daemon.messages import Gap
from stress.soak.audit.recorded import Block, Problem, RecordedSignal


class Break(NamedTuple):
    """A place where a signal's recorded samples do not simply go on."""

    before: Block | None
    after: Block | None
    gaps: Sequence[Gap]
    lost: int
    """The rows that were sent in between."""

    @property
    def is_within_run(self) -> bool:
        return bool(self.before and self.after and self.before.run == self.after.run)

    @property
    def counted(self) -> int:
        return sum(gap.missing or 0 for gap in self.gaps)


def find_breaks(signal: RecordedSignal) -> list[Break]:
    """Return the breaks, each with its gaps. A gap may be in any file, even a much later one."""
    gaps = sorted(signal.gaps, key=lambda gap: (gap.run, gap.index, gap.missing is not None))
    keys, breaks, taken = [(gap.run, gap.index) for gap in gaps], [], 0
    for before, after in pairwise([None, *signal.blocks, None]):
        end = len(gaps)
        if after:
            # An open gap at a run's index 0 comes before the run's samples.
            find = bisect_right if after.index == 0 else bisect_left
            end = max(taken, find(keys, (after.run, after.index)))
        sent_before = before.place + before.rows if before else 0
        lost = (after.place if after else signal.rows_sent) - sent_before
        found, taken = Break(before, after, gaps[taken:end], lost), end
        if found.gaps or lost or not found.is_within_run or _index_step(found):
            breaks.append(found)
    return breaks


def check_gaps(signal: RecordedSignal, breaks: Sequence[Break]) -> Iterator[Problem]:
    for each in breaks:
        if block := each.before or each.after:
            check = _within_run if each.is_within_run else _between_runs
            yield from (Problem(signal.name, block.end, text) for text in check(each))
    if signal.unrequested > sum(each.lost for each in breaks if not each.is_within_run):
        time = signal.blocks[-1].end if signal.blocks else 0
        yield Problem(signal.name, time, "more samples are called unrequested than went unrecorded")


def _index_step(each: Break) -> int:
    assert each.before and each.after
    return each.after.index - each.before.index - each.before.rows


def _within_run(each: Break) -> Iterator[str]:
    assert each.before and each.after
    first = each.before.index + each.before.rows
    if _follow(each.gaps, first) != (first + each.lost, []):
        yield f"{each.lost} samples were lost from {first}, but the gaps are {_list(each.gaps)}"
    elif _index_step(each) != each.lost:
        yield f"index {each.after.index} should be {first + each.lost}"


def _between_runs(each: Break) -> Iterator[str]:
    if before := each.before:
        gaps = [gap for gap in each.gaps if gap.run == before.run]
        end, rest = _follow(gaps, before.index + before.rows)
        if not rest or (rest[0].index, rest[0].missing) != (end, None):
            yield f"run {before.run} does not end in an open gap: {_list(gaps)}"
    if after := each.after:
        gaps = [gap for gap in each.gaps if gap.run == after.run and gap.missing is not None]
        # An open gap of the disk's stands for all that follows, other runs included.
        is_covered = any(gap.reason == "disk" and gap.missing is None for gap in each.gaps)
        first = (gaps[0] if gaps else after).index if is_covered else 0
        is_true = after.index <= each.lost and after.position in (None, after.index)
        if _follow(gaps, first) != (after.index, []) or not is_true:
            yield (
                f"a run begins at index {after.index} after the gaps {_list(gaps)}, but "
                f"{each.lost} samples were lost and the device counts {after.position}"
            )
    if each.counted > each.lost:
        yield f"{each.lost} samples were lost, but the gaps are {_list(each.gaps)}"


def _follow(gaps: Sequence[Gap], index: int) -> tuple[int, list[Gap]]:
    """Return the index after the counted gaps that run on from `index`, and the other gaps."""
    rest = list(gaps)
    while rest and rest[0].index == index and (missing := rest[0].missing):
        index += missing
        del rest[0]
    return index, rest


def _list(gaps: Sequence[Gap]) -> list[tuple[int, int | None, str]]:
    return [(gap.index, gap.missing, gap.reason) for gap in gaps]

"""Checks on a list of readings, signal by signal."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.devices.recordable import ReadingFilter
from protocols import Gap, Output, Reading, RunEnd, Samples, Send, Values
from protocols._readings import INVALID

RunBlocks = list[Samples]
"""The blocks of one run of a signal. Their distances from each other are known."""


def comparable(readings: Iterable[Reading]) -> list[object]:
    """Return the readings in a form that `==` can compare."""
    return [(r.signal, r.index, r.data.tolist()) if isinstance(r, Samples) else r for r in readings]


def data_in(readings: Iterable[Reading]) -> list[Samples | Values]:
    return [reading for reading in readings if isinstance(reading, Samples | Values)]


def losses_in(readings: Iterable[Reading]) -> list[Gap | RunEnd]:
    """Return the ends of runs, and the gaps other than those for invalid samples."""
    return [
        r for r in readings if isinstance(r, RunEnd) or (isinstance(r, Gap) and r.reason != INVALID)
    ]


def signals_in(readings: Iterable[Reading]) -> set[str]:
    return {reading.signal.name for reading in readings if isinstance(reading, Samples)}


def values_in(readings: Iterable[Reading]) -> list[tuple[str, str]]:
    """Return each name with its value as text, so that NaN equals itself."""
    given = (reading.values for reading in readings if isinstance(reading, Values))
    return [(name, repr(value)) for values in given for name, value in values.items()]


def sample_count(readings: Iterable[Reading]) -> int:
    return sum(len(reading.data) for reading in readings if isinstance(reading, Samples))


def check_recordable(outputs: Iterable[Output]) -> None:
    readings = ReadingFilter()
    readings.recordable([output for output in outputs if not isinstance(output, Send)])
    assert readings.error is None, str(readings.error)


def check_indexes(outputs: Iterable[Output]) -> None:
    """Within a run, each block or gap must begin where the last one of its signal ended."""
    expected: dict[str, int] = {}
    for output in outputs:
        if isinstance(output, RunEnd):
            expected = {name: at for name, at in expected.items() if not _ends(output, name)}
        elif isinstance(output, Samples | Gap):
            if isinstance(output, Samples):
                name, count = output.signal.name, len(output.data)
            else:
                name, count = output.signal, output.missing or 0
            assert expected.get(name, output.index) == output.index, (
                f"the signal {name!r} jumps from index {expected[name]} to {output.index}"
            )
            expected[name] = output.index + count


def check_samples(received: Sequence[Reading], sent: Sequence[Reading], in_step: set[str]) -> None:
    """Each run that was received must occur in what was sent, with its gaps at their size.

    The signals named in `in_step` were heard from their start, so their first run may not
    be shifted either.
    """
    all_sent = _runs_by_signal(sent)
    for name, runs in _runs_by_signal(received).items():
        truth = _channels(all_sent[name])
        for number, run in enumerate(runs):
            for channel, counts in _channels([run]).items():
                whole = truth.get(channel, np.empty(0))
                if number == 0 and name in in_step:
                    whole = whole[: len(counts)]
                assert _occurs_in(counts, whole), (
                    f"the signal {name!r} has samples that the device did not send, or not at "
                    f"that index, in the channel {channel!r} after index {run[0].index}"
                )


def _ends(end: RunEnd, name: str) -> bool:
    return end.signal in (None, name)


def _runs_by_signal(readings: Iterable[Reading]) -> defaultdict[str, list[RunBlocks]]:
    found: defaultdict[str, list[RunBlocks]] = defaultdict(list)
    running: set[str] = set()
    for reading in readings:
        if isinstance(reading, Samples):
            name = reading.signal.name
            if name not in running:
                running.add(name)
                found[name].append([])
            found[name][-1].append(reading)
        elif isinstance(reading, RunEnd):
            running = {name for name in running if not _ends(reading, name)}
        elif isinstance(reading, Gap) and reading.missing is None:
            running.discard(reading.signal)
    return found


def _placed(runs: Iterable[RunBlocks]) -> Iterator[tuple[int, Samples]]:
    """Yield each block with its position, when the runs are laid end to end."""
    start = 0
    for run in runs:
        for block in run:
            yield start + block.index - run[0].index, block
        start += run[-1].index + len(run[-1].data) - run[0].index


def _channels(runs: Iterable[RunBlocks]) -> dict[str, NDArray[Any]]:
    """Return each channel's counts, with NaN where there are none."""
    placed = list(_placed(runs))
    length = max((at + len(block.data) for at, block in placed), default=0)
    channels: dict[str, NDArray[Any]] = defaultdict(lambda: np.full(length, np.nan))
    for at, block in placed:
        for channel, counts in zip(block.signal.channels, block.data.T, strict=True):
            channels[channel][at : at + len(counts)] = counts
    return channels


def _occurs_in(part: NDArray[Any], whole: NDArray[Any]) -> bool:
    """Whether `part`, in which NaN matches anything, is somewhere in `whole`."""
    known = np.flatnonzero(~np.isnan(part))
    starts = np.arange(max(len(whole) - len(part) + 1, 0))
    for position in known[:: len(known) // 16 + 1]:  # a quick choice of candidates
        starts = starts[whole[starts + position] == part[position]]
    return any((whole[start + known] == part[known]).all() for start in starts)

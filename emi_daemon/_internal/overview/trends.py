"""A session's numbers, in lanes that follow from their descriptions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.descriptions import description_of, fresh_us
from emi_daemon._internal.overview.columns import PlotColumns
from emi_daemon._internal.sessions.columns import Series
from protocols import ValueDescription

DETECTED_RATE = ValueDescription("Heart rate", "/min", display="main")

_USUAL_LANES = 8
_LANES_FOR_EACH_SOURCE = 2  # or the main numbers of a monitor would fill all
_MOST_LINES = 3


class TrendLine(NamedTuple):
    label: str
    series: Series
    """In order of time."""
    fresh_us: int


@dataclass(frozen=True)
class Trend:
    """One lane: a number, or a few of one group that share a scale."""

    source: str
    """The device, or the signal whose beats gave the number."""
    name: str
    """Of its first value. A name means the same on every device."""
    is_detected: bool
    """Whether it comes from beats."""
    label: str
    unit: str
    scale: tuple[float, float]
    lines: tuple[TrendLine, ...]
    is_main: bool
    is_usual: bool = False
    """Whether it is shown unless the user chooses others."""

    @property
    def key(self) -> str:
        return f"{self.source}.{self.name}" + ".detected" * self.is_detected


def trends_of(
    source: str, numbers: Mapping[str, Series], described: Mapping[str, ValueDescription]
) -> list[Trend]:
    """Return the lanes of those numbers that are shown large and were ever defined."""
    lanes: list[list[str]] = []
    open_lanes: dict[tuple[str, str, str], list[str]] = {}
    for name in dict.fromkeys([*described, *numbers]):
        about = description_of(name, described)
        if name not in numbers or about.display not in ("main", "normal"):
            continue
        if not np.isfinite(numbers[name].values).any():
            continue
        kind = (about.group, about.unit, about.display)
        if not about.group or not 0 < len(open_lanes.get(kind, ())) < _MOST_LINES:
            open_lanes[kind] = []
            lanes.append(open_lanes[kind])
        open_lanes[kind].append(name)
    return [_trend(source, names, numbers, described) for names in lanes]


def with_usual_lanes(by_source: Iterable[Sequence[Trend]]) -> list[Trend]:
    """Return all lanes, with labels that tell them apart and with the usual ones marked."""
    sources = [sorted(trends, key=lambda trend: not trend.is_main) for trends in by_source]
    usual = {trend.key for trend in _by_importance(sources)[:_USUAL_LANES]}
    lanes = _with_distinct_labels(list(chain.from_iterable(sources)))
    return [replace(trend, is_usual=trend.key in usual) for trend in lanes]


def _by_importance(sources: Sequence[Sequence[Trend]]) -> list[Trend]:
    """Return each source's first lanes, other main ones, the rest, and last those that repeat."""
    by_name: dict[str, list[Trend]] = {}
    for trend in chain.from_iterable(sources):
        by_name.setdefault(trend.name, []).append(trend)
    chosen = {max(same, key=_minutes_with_readings).key for same in by_name.values()}
    distinct = [[trend for trend in trends if trend.key in chosen] for trends in sources]
    firsts = _by_turns(trends[:_LANES_FOR_EACH_SOURCE] for trends in distinct)
    others = _by_turns(trends[_LANES_FOR_EACH_SOURCE:] for trends in distinct)
    repeats = [trend for trend in _by_turns(sources) if trend.key not in chosen]
    return [*firsts, *sorted(others, key=lambda trend: not trend.is_main), *repeats]


def _by_turns(sources: Iterable[Sequence[Trend]]) -> list[Trend]:
    return list(filter(None, chain.from_iterable(zip_longest(*sources))))


def _minutes_with_readings(trend: Trend) -> int:
    t_us, values = trend.lines[0].series
    return len(np.unique(t_us[np.isfinite(values)] // 60_000_000))


def _with_distinct_labels(trends: Sequence[Trend]) -> list[Trend]:
    """Add to a label where its number comes from, if a lane of the device's own has it too."""
    holders: dict[tuple[str, str, str], Trend] = {}
    for trend in sorted(trends, key=lambda trend: trend.is_detected):
        holders.setdefault((trend.source, trend.label, trend.unit), trend)
    return [
        trend
        if holders[trend.source, trend.label, trend.unit] is trend
        else replace(trend, label=f"{trend.label} ({'beats' if trend.is_detected else trend.name})")
        for trend in trends
    ]


def _trend(
    source: str,
    names: Sequence[str],
    numbers: Mapping[str, Series],
    described: Mapping[str, ValueDescription],
) -> Trend:
    abouts = [description_of(name, described) for name in names]
    lines = tuple(
        TrendLine(about.label, numbers[name], fresh_us(name, described))
        for name, about in zip(names, abouts, strict=True)
    )
    first = abouts[0]
    ends = [end for about in abouts for end in about.range or ()]
    values = np.concatenate([line.series.values for line in lines])
    values = values[np.isfinite(values)]
    return Trend(
        source=source,
        name=names[0],
        is_detected=first is DETECTED_RATE,
        label=first.group if len(lines) > 1 else first.label,
        unit=first.unit,
        scale=_scale(float(values.min()), float(values.max()), ends),
        lines=lines,
        is_main=first.display == "main",
    )


def _scale(low: float, high: float, declared: Sequence[float]) -> tuple[float, float]:
    """Return the declared scale if it holds the values. Its top alone shows a fall of SpO2."""
    bottom, top = min(declared, default=0), max(declared, default=0)
    if bottom < top and bottom <= low and high <= top:
        upper = top - (top - bottom) / 5
        return upper if low >= upper else bottom, top
    return _round_ends(low, high)


def _round_ends(low: float, high: float) -> tuple[float, float]:
    """Return round ends around the values. A steady number must not fill its lane with noise."""
    reach = max(high - low, max(abs(low), abs(high)) / 5) or 1
    power = 10.0 ** math.floor(math.log10(reach / 4))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= reach / 4)
    bottom = math.floor(low / step) * step
    return bottom, max(math.ceil(high / step) * step, bottom + 3 * step)


def reduce_line(line: TrendLine, columns: PlotColumns) -> tuple[NDArray[np.float64], ...]:
    """Return the least, mean and greatest reading in each column.

    A column without a reading has the latest one, for as long as that is fresh.
    """
    held = line.series.sample(columns.middles_us, line.fresh_us)
    low, mean, high = held.copy(), held.copy(), held
    in_range, is_filled, firsts = columns.group(line.series.t_us)
    values = line.series.values[in_range]
    is_defined = np.isfinite(values)
    counts = np.add.reduceat(is_defined, firsts, dtype=np.int64)
    sums = np.add.reduceat(np.where(is_defined, values, 0), firsts)
    mean[is_filled] = sums / np.where(counts, counts, np.nan)
    low[is_filled] = np.fmin.reduceat(values, firsts)
    high[is_filled] = np.fmax.reduceat(values, firsts)
    return low, mean, high

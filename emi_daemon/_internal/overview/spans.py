"""Spans of time in which something held: an alarm, poor contact or a gap."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.descriptions import description_of, fresh_us
from emi_daemon._internal.overview.columns import PlotColumns
from emi_daemon._internal.sessions.columns import Series
from emi_daemon.messages import Contact, Status
from protocols import ValueDescription

PRIORITIES = ("high", "medium", "low")

_FLAG_PRIORITIES = {"alarm": "high", "warning": "medium"}


@dataclass(frozen=True, order=True)
class Span:
    start_us: int
    end_us: int
    text: str
    priority: str = ""
    """Of an alarm: one of `PRIORITIES`."""
    code: str = ""
    """Of an alarm: what tells it from others, if its text can change."""

    @property
    def kind(self) -> tuple[str, str]:
        """What is equal for spans of the same alarm or the same cause."""
        return self.priority, self.code or self.text


def alarm_spans(statuses: Sequence[Status], end_us: int) -> Iterator[Span]:
    """Yield each alarm in one device's statuses, from the first that has it until one lacks it.

    An alarm keeps its first text, though a monitor may put the latest reading into it.
    """
    active: dict[tuple[str, str], Span] = {}
    for status in statuses:
        shown = (
            Span(status.t_us, end_us, alarm["text"], alarm["priority"], alarm.get("code", ""))
            for alarm in status.alarms
        )
        now = {span.kind: span for span in shown}
        for ended in active.keys() - now:
            yield replace(active.pop(ended), end_us=status.t_us)
        active = now | active
    yield from active.values()


def contact_spans(contacts: Sequence[Contact], end_us: int) -> Iterator[Span]:
    ends_us = [*(contact.t_us for contact in contacts[1:]), end_us]
    for contact, until_us in zip(contacts, ends_us, strict=False):
        if off := [name for name, is_on in contact.electrodes.items() if not is_on]:
            yield Span(contact.t_us, until_us, f"{', '.join(off)} off")


def flag_spans(
    flags: Mapping[str, Series], described: Mapping[str, ValueDescription]
) -> Iterator[Span]:
    """Yield the times for which flags of an alarm or a warning were raised."""
    for name, series in flags.items():
        about = description_of(name, described)
        if about.flag in _FLAG_PRIORITIES and about.display != "hidden":
            for times in _while(series.t_us, series.values > 0, fresh_us(name, described)):
                yield Span(*times, about.label, _FLAG_PRIORITIES[about.flag])


def limit_spans(
    values: Mapping[str, Series], described: Mapping[str, ValueDescription]
) -> Iterator[Span]:
    """Yield the times for which a number was beyond a limit that was switched on."""

    def at(name: str | None, t_us: NDArray[np.int64]) -> NDArray[np.float64]:
        if name is None or name not in values:
            return np.full(len(t_us), np.nan)
        return values[name].sample(t_us, fresh_us(name, described))

    for name, (t_us, readings) in values.items():
        about = description_of(name, described)
        for limit, sign, word in ((about.low_limit, -1, "low"), (about.high_limit, 1, "high")):
            if limit is None:
                continue
            is_beyond = sign * (readings - at(limit, t_us)) > 0
            if switch := description_of(limit, described).enabled_by:
                is_beyond &= at(switch, t_us) > 0
            for times in _while(t_us, is_beyond, fresh_us(name, described)):
                yield Span(*times, f"{about.label} {word}", "high")


def _while(
    t_us: NDArray[np.int64], is_true: NDArray[np.bool_], holds_us: int
) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each run of true readings. One holds until the next, if fresh."""
    ends_us = np.minimum(t_us + holds_us, np.append(t_us[1:], t_us[-1:] + holds_us))[is_true]
    if len(starts_us := t_us[is_true]):
        is_break = starts_us[1:] > ends_us[:-1]
        firsts, lasts = starts_us[np.append(True, is_break)], ends_us[np.append(is_break, True)]
        yield from zip(firsts.tolist(), lasts.tolist(), strict=True)


def clipped(spans: Iterable[Span], start_us: int, end_us: int) -> list[Span]:
    """Return the parts of the spans that are in a range, by time."""
    return sorted(
        replace(span, start_us=max(span.start_us, start_us), end_us=min(span.end_us, end_us))
        for span in spans
        if span.end_us > start_us and span.start_us < end_us
    )


def covered_us(spans: Iterable[Span]) -> int:
    """Return for how long at least one of the spans holds."""
    starts_us, ends_us = _without_overlaps(spans)
    return int((ends_us - starts_us).sum())


def covered_shares(spans: Iterable[Span], columns: PlotColumns) -> NDArray[np.float64]:
    """Return the share of each column in which a span holds. None is rounded down to 0."""
    starts_us, ends_us = _without_overlaps(spans)
    if not len(starts_us):
        return np.zeros(columns.count)
    lengths_us = ends_us - starts_us
    times_us = np.column_stack([starts_us, ends_us]).ravel() - columns.start_us
    totals_us = np.column_stack([lengths_us.cumsum() - lengths_us, lengths_us.cumsum()]).ravel()
    until_edges_us = np.interp(np.arange(columns.count + 1) * columns.step_us, times_us, totals_us)
    percents = np.ceil(np.diff(until_edges_us).round() / columns.step_us * 100)
    return np.asarray(percents.clip(0, 100) / 100)


def _without_overlaps(spans: Iterable[Span]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return rising starts and ends that cover the same time."""
    pairs = np.array(sorted((span.start_us, span.end_us) for span in spans), np.int64)
    starts_us, ends_us = pairs.reshape(-1, 2).T
    ends_us = np.maximum.accumulate(ends_us)
    starts_us[1:] = np.maximum(starts_us[1:], ends_us[:-1])
    return starts_us, ends_us


def reduce_spans(spans: Iterable[Span], columns: PlotColumns) -> list[Span]:
    """Return those of some sorted spans that are in range. Equal ones within a column join."""
    kept: list[Span] = []
    places: dict[tuple[str, str], int] = {}
    step_us = columns.step_us
    for span in spans:
        if span.end_us < columns.start_us or span.start_us >= columns.end_us:
            continue
        place = places.get(span.kind)
        if place is not None and span.start_us - kept[place].end_us < step_us:
            kept[place] = replace(kept[place], end_us=max(span.end_us, kept[place].end_us))
        else:
            places[span.kind] = len(kept)
            kept.append(span)
    return kept

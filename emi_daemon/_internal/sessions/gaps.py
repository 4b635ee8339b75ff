"""The gaps that a session's files lack: breaks in a count, and the rest of one after a cut."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple, TypeGuard

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emi_daemon._internal import recording
from emi_daemon._internal.common.times import to_datetime
from emi_daemon._internal.recording import RunPosition, SampleBlock, advance, signal_name
from emi_daemon._internal.sessions.recorded import Part, RecordedSession
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.timing.session_cut import LATE_ROWS, split_gap
from emi_daemon.messages import DAEMON, Event, Gap, Message, Samples

DAMAGE_EVENT = "damage"

_LONGEST_LAG_US = 3_000_000  # by which one device's times trail another's in a recording
_INTENDED_GAPS = ("stopped", "ecm", LATE_ROWS)


class MissingRows(NamedTuple):
    """The rows that would fill a gap."""

    start_us: int
    end_us: int
    rows: int
    reason: str = ""
    """Empty if it was not looked up."""

    def times_us(self, start: int, stop: int) -> NDArray[np.int64]:
        """Return the times of some of its rows, which share its span evenly."""
        step_us = (self.end_us - self.start_us) / max(1, self.rows)
        return np.asarray(
            self.start_us + np.rint(np.arange(start, stop) * step_us).astype(np.int64)
        )


def is_damage(message: Message) -> TypeGuard[Event]:
    return isinstance(message, Event) and message.name == DAMAGE_EVENT and message.device == DAEMON


def is_unintended(gap: Gap) -> bool:
    """Return whether it is a loss, and not a pause that someone asked for."""
    return gap.reason not in _INTENDED_GAPS


def damage_end_us(damage: Event) -> int:
    """Return about when the recording can be read again."""
    until = datetime.fromisoformat(damage.details["until"])
    return (until - to_datetime(0)) // timedelta(microseconds=1)


class GapFinder:
    """Follows the count of each signal."""

    def __init__(self) -> None:
        self._positions: dict[str, RunPosition] = {}

    def gap_before(self, message: Samples | Gap, reason: str) -> Gap | None:
        """Return the gap that is due ahead of `message`, if any, and move on past `message`."""
        position = self._positions.get(signal_name(message))
        advance(self._positions, message)
        return position.gap_before(message, reason) if position else None


def with_every_gap(messages: Iterable[Message]) -> Iterator[Message]:
    """Add the gaps that the daemon could not record: damage, a crash, a file that is gone."""
    finder = GapFinder()
    damaged_until_us: int | None = None
    past_damage: set[str] = set()
    for message in messages:
        if isinstance(message, Samples | Gap):
            signal = signal_name(message)
            is_damaged = damaged_until_us is not None and signal not in past_damage
            if gap := finder.gap_before(message, "damaged" if is_damaged else "not_recorded"):
                yield gap
            if damaged_until_us is not None and not _may_precede(message, damaged_until_us):
                past_damage.add(signal)
        elif is_damage(message):
            damaged_until_us, past_damage = damage_end_us(message), set()
        yield message


def _may_precede(message: Samples | Gap, until_us: int) -> bool:
    """Return whether it may lie before damage that came ahead of it, as only a block can."""
    if not isinstance(message, SampleBlock):
        return False
    return int(message.packet_t_us[-1]) <= until_us + _LONGEST_LAG_US


def gap_within(gap: Gap, rate: float | None, time_range: TimeRange) -> Gap | None:
    """Return the rows of a gap that are in a range. Without a rate, only its start counts."""
    if rate and time_range.start_us is not None:
        gap = split_gap(gap, rate, time_range.start_us)[-1]
    if rate and time_range.end_us is not None:
        gap = split_gap(gap, rate, time_range.end_us)[0]
    return gap if time_range.holds(gap.t_us) else None


def gaps_across_cut(session: RecordedSession, part: Part) -> list[Gap]:
    """Return the rest of each loss that was going on where an amendment begins a part."""
    cut_us = part.start_us
    if cut_us is None or any(each.time_range.end_us == cut_us for each in session.segments):
        return []  # the time before it is the session's own
    group = next(each.group for each in session.segments if each.file.info.path == part.info.path)
    paths = [file.info.path for file in group.files]
    place = paths.index(part.info.path)
    # Files can overlap. The first that reaches the cut stands for those before it.
    is_first = all(file.info.end_us < cut_us for file in group.files[:place])
    until_cut = paths[0 if is_first else place : place + 1]
    latest = {
        signal_name(gap): gap
        for path in until_cut
        for gap in recording.read(path, types=[Gap], end_us=cut_us)
        if isinstance(gap, Gap)
    }
    rests = []
    for gap in filter(is_unintended, latest.values()):
        if gap.missing is not None:
            rate = _rate_of(gap, [*paths[place::-1], *paths[place + 1 :]])
            rests.append(gap_within(gap, rate, TimeRange(cut_us, part.end_us)))
        elif not _has_resumed(gap, cut_us, paths[: place + 1]):
            rests.append(replace(gap, t_us=cut_us))
    return [gap for gap in rests if gap]


def _rate_of(gap: Gap, paths: Iterable[Path]) -> float | None:
    for path in paths:
        packets = recording.read_packet_times(path, f"{signal_name(gap)}.samples")
        if len(rates := packets.rate[packets.run == gap.run]):
            return float(rates[0])
    return None


def _has_resumed(gap: Gap, end_us: int, paths: Sequence[Path]) -> bool:
    """Return whether the gap's signal came back, or the values if it is a gap of values alone."""
    name, times = signal_name(gap), (gap.t_us, end_us)
    samples, values = f"{name}.samples", f"{name}.values"
    if any(samples in recording.topics_in(path) for path in paths):
        return any(len(recording.read_packet_times(p, samples, *times).rows) for p in paths)
    return any(len(recording.read_values(p, values, *times).t_us) for p in paths)

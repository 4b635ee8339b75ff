"""How much of each signal a session has and lacks, worked out without decoding any counts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from emi_daemon._internal import recording
from emi_daemon._internal.common.topics import device_of
from emi_daemon._internal.recording import PacketTimes, RowGrid
from emi_daemon._internal.sessions.gaps import MissingRows, gaps_across_cut, is_unintended
from emi_daemon._internal.sessions.recorded import Part, RecordedSession
from emi_daemon.messages import DAEMON, Event, Gap, Message, Samples, Status
from protocols import State

_SAMPLES = ".samples"
_AWAY = ("disconnected", State.SILENT, State.FAULT)


@dataclass(frozen=True)
class SignalSummary:
    samples: int
    """Rows, however many channels each has."""
    missing: int
    """Rows that would fill the gaps. `docs/amendments.md` says which gaps count."""
    holes: tuple[MissingRows, ...] = field(default=(), compare=False)
    """Where those are."""
    spans: tuple[tuple[int, int], ...] = field(default=(), compare=False)
    """The start and end of each unbroken range of its rows, missing or not."""

    @property
    def missing_share(self) -> float:
        return self.missing / (self.samples + self.missing)


@dataclass(frozen=True)
class SessionSummary:
    devices: tuple[str, ...]
    """Those that were configured or heard from, with samples or not."""
    signals: dict[str, SignalSummary]
    """Those that have samples, by names such as `ecg` and `monitor.pleth`."""


def percent(share: float) -> str:
    """Return a share as text. A loss is never rounded down to none."""
    if not share:
        return "0%"
    return "<0.01%" if share < 1e-4 else f"{share:.2%}"


def summarise(
    session: RecordedSession, packets_of: Callable[[Part, str], PacketTimes] | None = None
) -> SessionSummary:
    """Count the samples of each signal in a session, and those that are missing.

    A caller that has read the packets of each part and signal can give them.
    """
    devices = {name for part in session.parts for name in part.info.devices}
    totals: dict[str, SignalSummary] = {}
    for parts in _unbroken(session.parts):
        counters: dict[str, _RowCounter] = {}
        losses: list[Message] = []
        for part in parts:
            topics = recording.topics_in(part.info.path)
            devices |= {topic.partition(".")[0] for topic in topics}
            for name in (t.removesuffix(_SAMPLES) for t in topics if t.endswith(_SAMPLES)):
                if len((packets := (packets_of or _packets)(part, name)).rows):
                    counters.setdefault(name, _RowCounter()).add(packets)
            losses += [*gaps_across_cut(session, part), *_gaps_events_and_statuses(part)]
        ends_us = [*(counter.end_us for counter in counters.values()), *_ends_of_losses(losses)]
        for name, counter in counters.items():
            gaps = [m for m in losses if isinstance(m, Gap) and recording.signal_name(m) == name]
            statuses = [m for m in losses if isinstance(m, Status) and m.device == device_of(name)]
            opening = counter.missing_before(gaps, statuses, parts[0].span[0])
            closing = counter.missing_after(gaps, statuses, max(ends_us), parts[-1].end_us)
            holes = tuple(hole for hole in (opening, *counter.holes, closing) if hole.rows)
            before = totals.get(name, SignalSummary(0, 0))
            totals[name] = SignalSummary(
                before.samples + counter.rows,
                before.missing + sum(hole.rows for hole in holes),
                before.holes + holes,
                (*before.spans, (opening.start_us, closing.end_us)),
            )
    return SessionSummary(tuple(sorted(devices - {DAEMON})), dict(sorted(totals.items())))


def _unbroken(parts: Sequence[Part]) -> list[list[Part]]:
    """Divide the parts wherever the time between two is not the session's own."""
    groups: list[list[Part]] = []
    for part in parts:
        if not groups or part.follows_clock_set_back or part.follows_other_session:
            groups.append([])
        groups[-1].append(part)
    return groups


def _gaps_events_and_statuses(part: Part) -> Iterator[Message]:
    return recording.read(
        part.info.path, types=[Gap, Event, Status], start_us=part.start_us, end_us=part.end_us
    )


def _ends_of_losses(messages: Iterable[Message]) -> Iterator[int]:
    """Yield until when messages were lost that could not be written."""
    for message in messages:
        if isinstance(message, Event) and message.name == recording.LOSS_EVENT:
            end_us = message.details.get("end_us")
            yield end_us if isinstance(end_us, int) else message.t_us


def _packets(part: Part, signal: str) -> PacketTimes:
    """Return a signal's packets, less the rows that are outside the part."""
    packets = recording.read_packet_times(
        part.info.path, signal + _SAMPLES, part.start_us, part.end_us
    )

    def rows_before(t_us: int) -> np.ndarray:
        rows = np.ceil((t_us - packets.t_us - 0.5) * packets.rate / 1e6)  # times are rounded
        return np.asarray(rows.clip(0, packets.rows), np.int64)

    first = 0 if part.start_us is None else rows_before(part.start_us)
    stop = packets.rows if part.end_us is None else rows_before(part.end_us)
    trimmed = packets._replace(
        first_index=packets.first_index + first,
        rows=stop - first,
        t_us=packets.t_us + np.rint(first * 1e6 / packets.rate).astype(np.int64),
    )
    return PacketTimes._make(column[trimmed.rows > 0] for column in trimmed)


class _RowCounter:
    """Counts one signal's rows, and those that are missing between them."""

    def __init__(self) -> None:
        self.rows = 0
        self.holes: list[MissingRows] = []
        self._first: Samples | None = None
        self._last: PacketTimes | None = None

    @property
    def end_us(self) -> int:
        """When the row after the last one was due."""
        assert self._last
        return int(self._last.t_us[0]) + round(float(self._last.rows[0] * 1e6 / self._last.rate[0]))

    def add(self, packets: PacketTimes) -> None:
        self.rows += int(packets.rows.sum())
        self._first = self._first or _without_counts(packets, 0)
        if self._last:
            packets = PacketTimes._make(map(np.concatenate, zip(self._last, packets, strict=True)))
        counts_on = np.diff(packets.first_index) == packets.rows[:-1]
        for place in np.flatnonzero(~counts_on | (np.diff(packets.run) != 0)).tolist():
            before = _without_counts(packets, place)
            grid = RowGrid(before)
            grid.add(before)
            after = _without_counts(packets, place + 1)
            start_us = min(after.t_us, grid.last_us + round(1e6 / before.rate))
            self.holes.append(MissingRows(start_us, after.t_us, grid.missing_before(after) or 0))
        self._last = PacketTimes._make(column[-1:] for column in packets)

    def missing_before(
        self, gaps: Sequence[Gap], statuses: Sequence[Status], session_start_us: int
    ) -> MissingRows:
        """Return the rows lost before the first one: in gaps, or while the device was away."""
        first = self._first
        assert first
        start_us, reason = min((g.t_us for g in gaps if is_unintended(g)), default=first.t_us), ""
        # If it went away before the session began, the gap is in the earlier session.
        if statuses and statuses[0].retained and statuses[0].state in _AWAY:
            start_us, reason = min(start_us, session_start_us), statuses[0].state
        rows = max(0, round((first.t_us - start_us) * first.rate / 1e6))
        return MissingRows(min(start_us, first.t_us), first.t_us, rows, reason)

    def missing_after(
        self,
        gaps: Sequence[Gap],
        statuses: Sequence[Status],
        others_end_us: int,
        cut_us: int | None,
    ) -> MissingRows:
        """Return the rows lost after the last one: counted, or while other data went on."""
        assert self._last
        rows_per_us = float(self._last.rate[0]) / 1e6
        later = [gap for gap in gaps if gap.t_us > self._last.t_us[0]]
        losses = list(filter(is_unintended, later))
        rows = sum(gap.missing or 0 for gap in losses)
        # A run that outlasts a silence gets its gap only when the device is back.
        reason = (
            statuses[-1].state if statuses and statuses[-1].state in _AWAY and not later else ""
        )
        if reason or any(gap.missing is None for gap in losses):
            rows = max(rows, round((others_end_us - self.end_us) * rows_per_us))
        if cut_us is not None:
            rows = min(rows, max(0, round((cut_us - self.end_us) * rows_per_us)))
        end_us = self.end_us + round(rows / rows_per_us)
        return MissingRows(self.end_us, end_us, rows, reason)


def _without_counts(packets: PacketTimes, place: int) -> Samples:
    """Return a packet as samples with no channels, which is all that `RowGrid` needs."""
    return Samples(
        topic=_SAMPLES,
        t_us=int(packets.t_us[place]),
        run=int(packets.run[place]),
        index=int(packets.first_index[place]),
        rate=float(packets.rate[place]),
        channels=(),
        unit="",
        scale=1,
        data=np.empty((packets.rows[place], 0)),
    )

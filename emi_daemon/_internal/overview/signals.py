"""How well each signal was recorded: its gaps, their causes, and poor contact."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from emi_daemon._internal.overview.spans import Span, clipped, covered_us
from emi_daemon._internal.sessions.summary import SignalSummary, percent
from emi_daemon.messages import Gap, Samples
from protocols._readings import INVALID

_CAUSES = {
    "lost": "lost on the line",
    INVALID: "marked invalid by the device",
    "changed": "settings changed",
    "stopped": "stopped",
    "ecm": "contact check",
    "disconnected": "disconnected",
    "silent": "device silent",
    "fault": "device fault",
    "restart": "device restarted",
    "session": "change of session",
    "disk": "not written to disk",
    "interrupted": "recording interrupted",
    "damaged": "file damaged",
}


@dataclass(frozen=True)
class SignalQuality:
    name: str
    rate: float
    channels: tuple[str, ...]
    recorded: list[Span]
    """From its first sample or loss to its last, without time that is another session's."""
    gaps: list[Span]
    """Each with its cause in words."""
    poor_contact: list[Span]
    missing: str
    """The share of its rows, as `emictl sessions` gives it."""
    causes: dict[str, str]
    """The share that each cause took, the largest first."""
    poor_share: str | None
    """None if the device does not tell the contact of this signal."""


def signal_quality(
    name: str,
    first: Samples,
    summary: SignalSummary,
    gaps: Sequence[Gap],
    poor: Sequence[Span] | None,
) -> SignalQuality:
    """Give each of the summary's holes the cause of the gap that was recorded for it."""
    gaps = sorted(gaps, key=lambda gap: gap.t_us)
    times_us, half_row_us = [gap.t_us for gap in gaps], 5e5 / first.rate
    rows, spans = Counter[str](), []
    for hole in summary.holes:
        place = bisect_left(times_us, hole.start_us - half_row_us)
        near = gaps[max(0, place - 1) : place + 1]
        gap = min(near, key=lambda gap: abs(gap.t_us - hole.start_us), default=None)
        reason = hole.reason or (gap.reason if gap else "not_recorded")
        cause = _CAUSES.get(reason, reason.replace("_", " "))
        rows[cause] += hole.rows
        spans.append(Span(hole.start_us, hole.end_us, cause))
    recorded = [Span(*span, "") for span in summary.spans]
    own_poor = [part for own in recorded for part in clipped(poor or (), own.start_us, own.end_us)]
    total = summary.samples + summary.missing
    poor_us = covered_us([*own_poor, *spans]) - covered_us(spans)
    return SignalQuality(
        name=name,
        rate=first.rate,
        channels=first.channels,
        recorded=recorded,
        gaps=sorted(spans),
        poor_contact=own_poor,
        missing=percent(summary.missing_share),
        causes={cause: percent(count / total) for cause, count in rows.most_common()},
        poor_share=None if poor is None else percent(poor_us / max(1, covered_us(recorded))),
    )

"""Checking every byte of a recording, and accounting for every sample."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from emi_daemon._internal.recording.continuity import signal_name
from emi_daemon._internal.recording.file import RecordingFile, open_recording
from emi_daemon._internal.recording.losses import LOSS_EVENT, STORAGE_EVENT
from emi_daemon._internal.recording.position import RunPosition, advance
from emi_daemon._internal.recording.reader import RecordingInfo, describe, read_in_blocks
from emi_daemon._internal.recording.records import MAGIC
from emi_daemon._internal.recording.sample_block import packets_in
from emi_daemon._internal.recording.scan import Damage
from emi_daemon._internal.recording.summary import DATA_END_SIZE, data_end
from emi_daemon.messages import DAEMON, Event, Gap, Message, Samples

_LOSS_EVENTS = (LOSS_EVENT, "collection_loss", "forwarding_loss", "sink_loss")
_TIME_EVENTS = ("clock_step", "suspend", "time_slip", "time_ahead", "time_uncertain")


@dataclass
class SampleSpan:
    """Samples that follow one another without a break. Both ends are exclusive."""

    signal: str
    run: int
    rate: float
    channels: tuple[str, ...]
    start_us: int
    end_us: int
    start_index: int
    end_index: int


@dataclass(frozen=True)
class CountJump:
    """A break that no gap explains."""

    signal: str
    t_us: int
    missing: int | None
    """Negative if samples repeat. None if a run is followed by another without having ended."""
    between_files: bool
    is_excused: bool
    """It follows a file that was not given, or one that is torn or damaged."""


@dataclass
class FileReport:
    info: RecordingInfo
    number: int
    growing: bool = False
    repaired: bool = False
    timeline: list[SampleSpan | Gap | CountJump] = field(default_factory=list)
    losses: list[Event] = field(default_factory=list)
    time_events: list[Event] = field(default_factory=list)
    storage_changes: list[Event] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    damage: list[Damage] = field(default_factory=list)
    flaws: list[str] = field(default_factory=list)
    """Damage to the file's structure, which costs no message."""

    @property
    def is_torn(self) -> bool:
        return not self.info.finished and not self.growing

    @property
    def is_damaged(self) -> bool:
        jumps = (item for item in self.timeline if isinstance(item, CountJump))
        is_miscounted = any(jump.missing and not jump.is_excused for jump in jumps)
        return bool(self.damage or self.flaws or is_miscounted)


class Verifier:
    """Given files in recorded order, it also checks the boundaries within each series."""

    def __init__(self) -> None:
        self._positions: defaultdict[str, dict[str, RunPosition]] = defaultdict(dict)
        self._last_seen_in: dict[tuple[str, str], FileReport] = {}
        """Like the positions, by series and signal."""

    def check(self, path: Path, on_progress: Callable[[int], None] | None = None) -> FileReport:
        with open_recording(path) as file:
            growing = file.is_held()  # first: a file that is finished meanwhile is not torn
            report = FileReport(describe(path), file.label.number, growing, file.is_repaired)
            has_right_crc = _has_right_crc(file)
            spans: dict[str, SampleSpan] = {}
            for message in read_in_blocks(
                path,
                on_damage=report.damage.append,
                on_progress=on_progress,
                checks_all_chunks=not has_right_crc,  # else those of raw bytes are sound too
                needs_counts=False,
            ):
                self._account(report, spans, message)
            report.flaws = _flaws(file)
        if has_right_crc is False and not report.flaws and not report.damage:
            report.flaws.append("the file's checksum fails, although every message is intact")
        return report

    def _account(self, report: FileReport, spans: dict[str, SampleSpan], message: Message) -> None:
        if not message.retained:
            count = len(packets_in(message)[0]) if isinstance(message, Samples) else 1
            report.counts[message.type] += count
        if isinstance(message, Event):
            if message.name in _LOSS_EVENTS and message.device == DAEMON:
                report.losses.append(message)
            elif message.name in _TIME_EVENTS:
                report.time_events.append(message)
            elif message.name == STORAGE_EVENT and message.device == DAEMON:
                report.storage_changes.append(message)
        elif isinstance(message, Gap):
            self._follow(report, message)
            report.timeline.append(message)
            spans.pop(signal_name(message), None)
        elif isinstance(message, Samples):
            signal, goes_on = signal_name(message), self._follow(report, message)
            if not goes_on or signal not in spans:
                form = (message.run, message.rate, message.channels)
                spans[signal] = SampleSpan(signal, *form, message.t_us, 0, message.index, 0)
                report.timeline.append(spans[signal])
            position = self._positions[report.info.series][signal]
            spans[signal].end_us, spans[signal].end_index = position.t_us, position.index

    def _follow(self, report: FileReport, message: Samples | Gap) -> bool:
        """Move on past `message`, and return whether it came where it was due."""
        series, signal = report.info.series, signal_name(message)
        position = self._positions[series].get(signal)
        missing = position.missing_before(message) if position else 0
        # A write that was given up on a hanging disk may have got through after all.
        is_early_end = isinstance(message, Gap) and message.missing is None and (missing or 0) < 0
        if missing != 0 and not is_early_end:
            seen_in = self._last_seen_in[series, signal]
            between_files = seen_in is not report
            is_excused = between_files and not _adjoins(seen_in, report)
            report.timeline.append(
                CountJump(signal, message.t_us, missing, between_files, is_excused)
            )
        advance(self._positions[series], message)
        self._last_seen_in[series, signal] = report
        return missing == 0


def _adjoins(earlier: FileReport, later: FileReport) -> bool:
    return later.number == earlier.number + 1 and earlier.info.finished and not earlier.damage


def _flaws(file: RecordingFile) -> list[str]:
    flaws = []
    if not file.has_truncated_header and not (file.head and file.bytes_at(0, len(MAGIC)) == MAGIC):
        flaws.append("the head of the file is damaged")
    if file.footer() and not file.closing:
        flaws.append("the index at the end of the file is damaged")
    return flaws


def _has_right_crc(file: RecordingFile) -> bool | None:
    """Return whether the checksum of all data holds, or None if the file has none."""
    if not file.summary:
        return None
    end, crc = file.summary.start - DATA_END_SIZE, 0
    if (stored := file.bytes_at(end, DATA_END_SIZE)) == data_end(0):  # MCAP's "not computed"
        return None
    for block in file.blocks(0, end):
        crc = zlib.crc32(block, crc)
    return stored == data_end(crc)

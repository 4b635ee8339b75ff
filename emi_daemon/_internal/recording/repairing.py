"""Finishing a torn file where it is. No whole chunk is moved, changed or removed."""

import fcntl
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from itertools import chain, islice, pairwise, takewhile
from pathlib import Path

from msgspec.structs import replace

from emi_daemon._internal.recording import file_names
from emi_daemon._internal.recording.appender import Appender
from emi_daemon._internal.recording.chunks import VerifiedChunk
from emi_daemon._internal.recording.codec import pack
from emi_daemon._internal.recording.continuity import signal_name
from emi_daemon._internal.recording.endings import LastMessages, read_endings
from emi_daemon._internal.recording.file import RecordingFile, open_recording
from emi_daemon._internal.recording.limits import ReadBudget
from emi_daemon._internal.recording.metadata import FileMetadata
from emi_daemon._internal.recording.reader import read
from emi_daemon._internal.recording.runs import closing_gaps, in_recorded_order
from emi_daemon._internal.recording.scan import Damage
from emi_daemon._internal.recording.summary import SummaryBuilder
from emi_daemon._internal.recording.writer import start_file
from emi_daemon.errors import EmiError
from emi_daemon.messages import Gap, Message, Samples

_LOOK_AHEAD = 2000
"""Messages of a device in later files, in which a run that goes on must show itself."""
_SESSION_KEYS = ("session_id", "subject")


def is_finished(path: Path) -> bool:
    with open_recording(path) as file:
        return file.footer() is not None


def repair(
    path: Path | str,
    *,
    live_runs: Collection[tuple[str, int]] = (),
    live_devices: Collection[str] = (),
    on_damage: Callable[[Damage], None] = lambda _damage: None,
) -> bool:
    """Finish a torn recording. False if it is finished or still being written.

    Each run that the tear cut off ends in a gap with the reason `interrupted`, unless a later
    file continues it, `live_runs` names its signal and number, or `live_devices` names its device.
    `on_damage` is called for what is left out of the index.
    """
    path = Path(path)
    descriptor = os.open(path, os.O_RDWR)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        # Strict, or a passing read error would become a lasting hole in the index.
        file = RecordingFile(path, descriptor, strict=True)
        file.check_is_recording()
        if file.footer():
            return False
        if file.has_truncated_header:
            return _finish_empty(file)
        recovery = _Recovery(file, on_damage)
        gaps = _lacking_gaps(path, recovery.last.decode(ReadBudget()), live_runs)
        gaps = [gap for gap in gaps if gap.device not in live_devices]

        os.ftruncate(descriptor, recovery.summary.size)
        appender = Appender(descriptor, recovery.summary)
        appender.add_bytes(recovery.missing_tail, sync=False)
        if gaps:
            appender.add_chunk([pack(gap) for gap in gaps], file.label.created_us, sync=False)
        appender.finish(file.label, repaired=True)
        return True
    finally:
        os.close(descriptor)


def _finish_empty(file: RecordingFile) -> bool:
    """Make it an empty recording. Removing it would leave a hole in the numbers."""
    if file.path not in file_names.numbered(file.path.parent)[:-1]:
        return False  # the newest may be a writer's that has yet to lock it
    # It has no time, so it makes no session longer.
    label = FileMetadata(number=file_names.number_of(file.path.name))
    os.ftruncate(file.descriptor, 0)
    start_file(file.descriptor, label).finish(label, repaired=True)
    return True


class _Recovery:
    """Rebuilds the summary that the file's writer would have had."""

    def __init__(self, file: RecordingFile, on_damage: Callable[[Damage], None]) -> None:
        self._file = file
        self.summary = SummaryBuilder(labels=[file.head] if file.head else [])
        self.last = LastMessages()
        self.missing_tail = b""
        """The rest of the last chunk's message indexes, if the tear runs through them."""

        keep = file.data_start
        pieces = chain(file.scan(file.data_start, ReadBudget()), [None])
        for piece, following in pairwise(pieces):
            assert piece
            keep = piece.offset + piece.length
            if isinstance(piece, Damage):
                on_damage(piece)
            else:
                keep += self._add(piece, is_last=following is None)
        for block in file.blocks(0, keep):
            self.summary.add_bytes(block)

    def _add(self, chunk: VerifiedChunk, is_last: bool) -> int:
        """Add a chunk, and return how many bytes of message indexes are intact after the chunk."""
        indexes = chunk.contents.indexes()
        expected = b"".join(indexes.values())
        end = chunk.offset + chunk.length
        intact = len(expected)
        if self._file.bytes_at(end, intact) != expected:
            intact = 0
            if is_last:
                self.missing_tail = expected
            else:
                indexes = {}
        self.last.add(chunk)
        self.summary.add_chunk(chunk.offset, chunk.length, chunk.contents, indexes)
        return intact


def _lacking_gaps(
    path: Path, last: list[Message], live_runs: Collection[tuple[str, int]]
) -> list[Gap]:
    """Return a gap for each run that is going after the `last` messages, and goes on nowhere."""
    number = file_names.number_of(path.name)
    files = file_names.numbered(path.parent) if number else []
    earlier = [file for file in files if file_names.number_of(file.name) < number]
    later = [file for file in files if file_names.number_of(file.name) > number]
    gaps = _runs_without_messages(earlier, path, last) | _runs_with_messages(earlier, last)
    return [
        gap
        for signal, gap in gaps.items()
        if (signal, gap.run) not in live_runs and not _goes_on(gap, later)
    ]


def _runs_with_messages(earlier: list[Path], last: list[Message]) -> dict[str, Gap]:
    """Return the closing gap of each run that is going after a file's `last` messages."""
    signals = list(closing_gaps(last))
    # A run of which the file has only counted gaps has its rate in an earlier one.
    with_samples = {signal_name(message) for message in last if isinstance(message, Samples)}
    lacks_rate = not with_samples.issuperset(signals)
    endings = read_endings(earlier, with_samples.__contains__) if lacks_rate else ()
    gaps = closing_gaps(in_recorded_order(endings) + last)
    return {signal: gaps[signal] for signal in signals}


def _runs_without_messages(earlier: list[Path], path: Path, last: list[Message]) -> dict[str, Gap]:
    """Return the closing gaps of earlier files' runs, of which this file has nothing.

    They are those that `close_runs` leaves, because it reads only the head of a torn file.
    """
    own = {signal_name(message) for message in last if isinstance(message, Samples | Gap)}
    endings = read_endings([*earlier, path], own.__contains__)
    head = next(endings, None)
    if not (head and head.undecided_devices):
        return {}
    finished = list(takewhile(lambda ending: ending.is_final, endings))
    gaps = {}
    for signal, gap in closing_gaps(in_recorded_order(finished)).items():
        if signal not in own and head.may_have_run_of(signal):
            before = next(each.label for each in finished if each.may_have_run_of(signal))
            # This file's session must not reach back into another.
            is_same = all(getattr(before, key) == getattr(head.label, key) for key in _SESSION_KEYS)
            t_us = gap.t_us if is_same else max(gap.t_us, head.label.created_us)
            gaps[signal] = replace(gap, t_us=t_us)
    return gaps


def _goes_on(closing: Gap, later: list[Path]) -> bool:
    """Return whether later files go on with a run, or close it, where this gap would."""
    found = _samples_and_gaps(later[: file_names.NEARBY_FILES], closing.device)
    return any(
        (signal_name(message), message.run) == (signal_name(closing), closing.run)
        and message.index >= closing.index
        for message in islice(found, _LOOK_AHEAD)
    )


def _samples_and_gaps(files: list[Path], device: str) -> Iterator[Samples | Gap]:
    for file in files:
        with suppress(EmiError, OSError):
            for message in read(file, types=(Samples, Gap), devices=[device]):
                if isinstance(message, Samples | Gap):
                    yield message

"""Finishing a torn file where it is. No whole chunk is moved, changed or removed."""

import fcntl
import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from emi_daemon._internal.recording import _names
from emi_daemon._internal.recording._appender import Appender
from emi_daemon._internal.recording._chunks import Located
from emi_daemon._internal.recording._codec import pack
from emi_daemon._internal.recording._file import RecordingFile, open_recording
from emi_daemon._internal.recording._reader import Selection, read
from emi_daemon._internal.recording._scan import Damage
from emi_daemon._internal.recording._summary import Ledger
from emi_daemon.errors import EmiError
from emi_daemon.messages import Gap, Samples

_LOOK_AHEAD = 2000
"""Messages of later files in which a run that goes on must show itself."""


def is_finished(path: Path) -> bool:
    with open_recording(path) as file:
        return file.footer() is not None


def repair(path: Path | str, *, live_runs: Collection[tuple[str, int]] = ()) -> bool:
    """Finish a torn recording. False if it is finished, empty or still being written.

    Each run that the tear cut off ends in a gap with the reason `interrupted`, unless a later
    file continues it or `live_runs` names its device and number.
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
        if file.footer() or file.is_stillborn:
            return False
        survey = _Survey(file)
        going_on = {*live_runs, *_runs_after(path)}
        gaps = [gap for gap in survey.closing_gaps() if (gap.device, gap.run) not in going_on]

        os.ftruncate(descriptor, survey.ledger.size)
        appender = Appender(descriptor, survey.ledger)
        appender.add_bytes(survey.missing_tail, sync=False)
        if gaps:
            appender.add_chunk([pack(gap) for gap in gaps], file.label.created_us, sync=False)
        appender.finish(file.label, repaired=True)
        return True
    finally:
        os.close(descriptor)


class _Survey:
    """The ledger that the file's writer would have had."""

    def __init__(self, file: RecordingFile) -> None:
        self._file = file
        self._last_chunks: dict[int, Located] = {}
        self.ledger = Ledger(labels=[file.head] if file.head else [])
        self.missing_tail = b""
        """The rest of the last chunk's message indexes, if the tear runs through them."""

        keep = file.data_start
        for piece in file.scan(file.data_start):
            end = piece.offset + piece.length
            keep = end if isinstance(piece, Damage) else end + self._add(piece)
        for block in file.blocks(0, keep):
            self.ledger.add_bytes(block)

    def _add(self, chunk: Located) -> int:
        """Returns how many bytes of message indexes are intact after the chunk."""
        indexes = chunk.contents.indexes()
        expected = b"".join(indexes.values())
        end = chunk.offset + chunk.length
        intact = len(expected)
        if self._file.bytes_at(end, intact) != expected:
            intact = 0
            if next(self._file.scan(end), None):
                indexes = {}
            else:
                self.missing_tail = expected
        self.ledger.add_chunk(chunk.offset, chunk.length, chunk.contents, indexes)
        self._last_chunks.update((message[0], chunk) for message in chunk.contents.messages)
        return intact

    def closing_gaps(self) -> Iterator[Gap]:
        selection = Selection(self._file, types=(Samples, Gap), known=self.ledger.channels)
        chunks = {chunk.offset: chunk for chunk in self._last_chunks.values()}
        last: dict[str, Samples] = {}
        for _, chunk in sorted(chunks.items()):
            for item in selection.take(chunk):
                match item:
                    case (_, Samples() as samples):
                        last[samples.device] = samples
                    case (_, Gap(missing=None) as gap):
                        last.pop(gap.device, None)
        for device, samples in last.items():
            rows = len(samples.data)
            yield Gap(
                topic=f"{device}.gap",
                t_us=samples.t_us + round(rows * 1e6 / samples.rate),
                run=samples.run,
                index=samples.index + rows,
                missing=None,
                reason="interrupted",
            )


def _runs_after(path: Path) -> set[tuple[str, int]]:
    def runs() -> Iterator[tuple[str, int]]:
        for file in _names.numbered(path.parent):
            if 0 < _names.number_of(path.name) < _names.number_of(file.name):
                with suppress(EmiError, OSError):
                    for message in read(file, types=(Samples, Gap)):
                        if isinstance(message, Samples | Gap):
                            yield message.device, message.run

    return set(islice(runs(), _LOOK_AHEAD))

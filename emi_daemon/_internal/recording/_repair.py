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
from emi_daemon._internal.recording._labels import Label
from emi_daemon._internal.recording._reader import read
from emi_daemon._internal.recording._runs import closing_gaps
from emi_daemon._internal.recording._scan import Damage
from emi_daemon._internal.recording._summary import Ledger
from emi_daemon._internal.recording._writer import start_file
from emi_daemon.errors import EmiError
from emi_daemon.messages import Gap, Samples

_LOOK_AHEAD = 2000
"""Messages of later files in which a run that goes on must show itself."""


def is_finished(path: Path) -> bool:
    with open_recording(path) as file:
        return file.footer() is not None


def repair(path: Path | str, *, live_runs: Collection[tuple[str, int]] = ()) -> bool:
    """Finish a torn recording. False if it is finished or still being written.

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
        if file.footer():
            return False
        if file.is_stillborn:
            return _finish_stillborn(file)
        survey = _Survey(file)
        going_on = {*live_runs, *_runs_after(path)}
        lacking = filter(None, closing_gaps(file).values())
        gaps = [gap for gap in lacking if (gap.device, gap.run) not in going_on]

        os.ftruncate(descriptor, survey.ledger.size)
        appender = Appender(descriptor, survey.ledger)
        appender.add_bytes(survey.missing_tail, sync=False)
        if gaps:
            appender.add_chunk([pack(gap) for gap in gaps], file.label.created_us, sync=False)
        appender.finish(file.label, repaired=True)
        return True
    finally:
        os.close(descriptor)


def _finish_stillborn(file: RecordingFile) -> bool:
    """It becomes an empty recording. Removing it would leave a hole in the numbers."""
    if file.path not in _names.numbered(file.path.parent)[:-1]:
        return False  # the newest may be a writer's that has yet to lock it
    label = Label(number=_names.number_of(file.path.name))  # no time, so it stretches no export
    os.ftruncate(file.descriptor, 0)
    start_file(file.descriptor, label).finish(label, repaired=True)
    return True


class _Survey:
    """The ledger that the file's writer would have had."""

    def __init__(self, file: RecordingFile) -> None:
        self._file = file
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
        return intact


def _runs_after(path: Path) -> set[tuple[str, int]]:
    def runs() -> Iterator[tuple[str, int]]:
        for file in _names.numbered(path.parent):
            if 0 < _names.number_of(path.name) < _names.number_of(file.name):
                with suppress(EmiError, OSError):
                    for message in read(file, types=(Samples, Gap)):
                        if isinstance(message, Samples | Gap):
                            yield message.device, message.run

    return set(islice(runs(), _LOOK_AHEAD))

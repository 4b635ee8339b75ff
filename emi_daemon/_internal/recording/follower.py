"""Following a directory's recordings as they grow, for the sinks that forward them."""

import os
import time
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from pathlib import Path

from mcap.records import Channel

from emi_daemon._internal.recording import file_names
from emi_daemon._internal.recording.checkpoints import Cursor
from emi_daemon._internal.recording.file import RecordingFile, open_recording
from emi_daemon._internal.recording.limits import MAX_PAYLOAD_BYTES, ReadBudget
from emi_daemon._internal.recording.scan import Damage
from emi_daemon._internal.recording.selection import Selection
from emi_daemon.errors import EmiError
from emi_daemon.messages import Message


@dataclass(frozen=True)
class Entry:
    message: Message
    cursor: Cursor
    """Just after this message."""


class Follower:
    """Yields each message after `cursor` once, in order, when it is safe from a power cut.

    `on_damage` is that of `read`. Recordings that were removed or are unreadable are
    damage of length 0. The follower stays `patience_s` at the end of a torn file, since its
    repair adds the gaps that tell of the tear. Every call blocks.
    """

    def __init__(
        self,
        directory: Path,
        cursor: Cursor | None = None,
        *,
        on_damage: Callable[[Damage], None] | None = None,
        patience_s: float = 30.0,
    ) -> None:
        self.directory = directory
        self.cursor = cursor or Cursor()
        """After all that `poll` has returned or passed over."""
        self._on_damage = on_damage
        self._patience_s = patience_s
        self._channels: dict[int, Channel] = {}
        self._budget = ReadBudget()
        """As it was before the cursor's chunk, which each poll reads again."""
        self._polled_bytes = 0
        self._waiting_since: float | None = None
        self._reported: tuple[Path, int] | None = None

    def poll(self, limit: int = 1000) -> list[Entry]:
        """Return up to `limit` further messages, fewer if they are large; none at the end."""
        entries: list[Entry] = []
        self._polled_bytes = 0
        try:
            while self._read_on(entries, limit) and self._enter_next():
                pass
        except OSError:
            if not entries:  # else the cursor has passed them, and the next call raises
                raise
        return entries

    def backlog_bytes(self) -> int:
        """Return about how much of the recordings lies ahead of the cursor."""
        total = sum(path.stat().st_size for path in self._later())
        current = self.directory / self.cursor.file
        if self.cursor.file and current.exists():
            total += max(0, current.stat().st_size - self.cursor.offset)
        return total

    def _read_on(self, entries: list[Entry], limit: int) -> bool:
        """Add to `entries` from the cursor's file. Returns whether that file has no more."""
        if not self.cursor.file or self.cursor.is_at_end:
            return True
        path = self.directory / self.cursor.file
        try:
            with open_recording(path) as file:
                os.fdatasync(file.descriptor)  # covers all of `file.size`, which was taken before
                is_over = self._take(file, entries, limit) and self._is_over(file)
        except (EmiError, FileNotFoundError):
            if not self._later():
                return False
            self._report(Damage(path, self.cursor.offset, 0))
            return True
        self.cursor = replace(self.cursor, is_at_end=is_over)
        return is_over

    def _take(self, file: RecordingFile, entries: list[Entry], limit: int) -> bool:
        """Add to `entries` from an open file, and return whether its end was reached."""
        if file.has_truncated_header:
            return True
        name, start, budget = self.cursor.file, self.cursor, copy(self._budget)
        selection = Selection(file, known=self._channels)
        for piece in file.scanned(max(start.offset, file.data_start), budget):
            if isinstance(piece, Damage):
                self._report(piece)
                continue
            done = start.count if piece.offset == start.offset else 0
            self.cursor, self._budget = Cursor(name, piece.offset, done), budget.without(piece.cost)
            for item in selection.take(piece, skip=done):
                if isinstance(item, Damage):
                    self._report(item)
                    continue
                if len(entries) >= limit or self._polled_bytes >= MAX_PAYLOAD_BYTES:
                    return False
                place, message = item
                *_, payload_start, payload_end = piece.contents.messages[place]
                self._polled_bytes += payload_end - payload_start
                self.cursor = Cursor(name, piece.offset, place + 1)
                entries.append(Entry(message, self.cursor))
            self.cursor = Cursor(name, piece.offset, len(piece.contents.messages))
        return True

    def _is_over(self, file: RecordingFile) -> bool:
        if file.footer():
            return True
        if file.is_held() or os.fstat(file.descriptor).st_size != file.size or not self._later():
            self._waiting_since = None
            return False
        if self._waiting_since is None:
            self._waiting_since = time.monotonic()
        return (
            file.has_truncated_header or time.monotonic() - self._waiting_since >= self._patience_s
        )

    def _enter_next(self) -> bool:
        if not (later := self._later()):
            return False
        number = file_names.number_of(self.cursor.file)
        if number and file_names.number_of(later[0].name) > number + 1:
            self._report(Damage(later[0], 0, 0))
        self.cursor, self._channels, self._waiting_since = Cursor(later[0].name), {}, None
        self._budget = ReadBudget()
        return True

    def _later(self) -> list[Path]:
        name = self.cursor.file
        try:
            files = file_names.onwards_from(name, file_names.numbered(self.directory))
        except FileNotFoundError:
            return []
        names = [file.name for file in files]
        return files[names.index(name) + 1 :] if name in names else files

    def _report(self, damage: Damage) -> None:
        if self._on_damage and self._reported != (damage.path, damage.offset):
            self._reported = (damage.path, damage.offset)
            self._on_damage(damage)

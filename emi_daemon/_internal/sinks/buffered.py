"""What the sinks that write to a disk share: the backlog, and the cause when it overflows."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import structlog

from emi_daemon._internal.common.hang_timer import HangTimer
from emi_daemon._internal.recording import Backlog, LossNote
from emi_daemon.messages import Message, Session
from emi_daemon.sinks import SettingsT, Sink, SinkContext, SinkStatus

SLOW_S = 0.3
"""A disk that holds up a write for this long is slow."""

log = structlog.get_logger()


class BufferedSink(Sink[SettingsT]):
    """Messages wait in `_backlog` until the subclass passes them to a thread with `_write`.

    An overflow is blamed on the disk only if that has failed or been slow since the backlog last
    had room. Otherwise the PC did not give the writer enough time.
    """

    def __init__(
        self,
        settings: SettingsT,
        context: SinkContext,
        directory: Path,
        buffer_bytes: float,
        hang_s: float,
    ) -> None:
        super().__init__(settings, context)
        self._directory = directory
        self._backlog = Backlog(buffer_bytes, "disk")
        self._unchecked_note: LossNote = []
        self._error: str | None = None
        self._is_behind = False
        self._timer = HangTimer(hang_s)
        self._is_writing = False
        self._disk_has_failed = self._disk_was_slow = False
        self._explained_losses = self._explained_raw = 0
        self._loss_warning: str | None = None
        self._has_lost_more_than_raw = False

    def accept(self, message: Message) -> None:
        if type(message) is Session:
            self._loss_warning, self._has_lost_more_than_raw = None, False
        self._backlog.add(message)

    def accept_note(self, note: LossNote) -> None:
        self._backlog.add_note(note)
        self._unchecked_note, self._is_behind = note, True

    def unwritten(self) -> LossNote:
        is_at_risk = self._is_behind or self._fault()
        return self._backlog.as_note(self._taken_but_unwritten()) if is_at_risk else []

    def _taken_but_unwritten(self) -> Iterable[Message]:
        """Return the messages that have left the backlog, and are not on the disk yet."""
        return ()

    @abstractmethod
    def _without_written(self, note: LossNote) -> LossNote:
        """Return `note` less what reached the files after it was saved. This runs on a thread."""

    async def _check_note(self) -> None:
        """Shorten an earlier sink's note. This must come before the first write."""
        if note := self._unchecked_note:
            shorter: LossNote = []
            await self._write(lambda: shorter.extend(self._still_to_tell(note)))
            self._backlog.replace_note(note, shorter)
            self._unchecked_note = []

    def _still_to_tell(self, note: LossNote) -> LossNote:
        try:
            return self._without_written(note)
        except Exception:  # the note outlives restarts, so a failure would stop every later sink
            log.exception("note of loss not checked, and told whole", sink=self.context.name)
            return note

    async def _write(self, call: Callable[[], None]) -> bool:
        """Run `call` on a thread, and return whether it worked. One may run at a time."""
        if not self._backlog.is_refusing and not self._error:
            self._disk_has_failed = self._disk_was_slow = False
        self._is_writing = True
        try:
            await self._timer.start(call)
        except OSError as error:
            self._error = error.strerror or type(error).__name__  # its file name may hold a subject
        else:
            self._error = None
        self._is_writing = False  # not if cancelled: the write then still hangs
        self._disk_has_failed |= bool(self._error) or self._timer.has_expired
        self._disk_was_slow |= self._timer.slept_s >= SLOW_S
        self._explain_new_losses()
        return not self._error

    def _status(self, details: Mapping[str, Any], warning: str | None = None) -> SinkStatus:
        if cause := self._fault():
            return SinkStatus("fault", f"{cause}; {self._outcome()}", details)
        warning = "; ".join(filter(None, [self._loss_warning, warning])) or None
        return SinkStatus("warning" if warning else "ok", warning, details)

    def _fault(self) -> str | None:
        if self._is_writing and self._timer.has_expired:
            return f"the disk that holds {self._directory} does not answer"
        if self._error:
            return f"cannot write to {self._directory}: {self._error}"
        return self._why_behind() if self._backlog.is_full else None

    def _outcome(self) -> str:
        if self._backlog.is_full:
            lost = "samples" if self._backlog.lost_samples else "messages"
            return f"the buffer is full and {lost} are being lost"
        return "buffering, but raw bytes are given up" if self._backlog.is_losing else "buffering"

    def _why_behind(self) -> str:
        if self._disk_has_failed or self._disk_was_slow or self._timer.slept_s >= SLOW_S:
            return f"the disk that holds {self._directory} cannot keep up"
        return "the PC is overloaded, or the daemon was paused"

    def _explain_new_losses(self) -> None:
        """Warn until the next session of a loss that may have been too brief to show as a fault."""
        backlog = self._backlog
        new_losses = backlog.lost_in_all - self._explained_losses
        if new_losses and not self._disk_has_failed:
            self._has_lost_more_than_raw |= new_losses > backlog.lost_raw - self._explained_raw
            lost = "data was lost" if self._has_lost_more_than_raw else "raw bytes were given up"
            self._loss_warning = f"{self._why_behind()}; {lost}"
        self._explained_losses, self._explained_raw = backlog.lost_in_all, backlog.lost_raw

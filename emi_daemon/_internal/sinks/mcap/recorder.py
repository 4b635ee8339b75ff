"""The series of files that a sink writes. Its calls block, and are made one at a time."""

import operator
from collections import deque
from collections.abc import Collection, Sequence
from pathlib import Path

import msgspec
import structlog

from emi_daemon._internal.common.disk import DISK_FULL, make_directory
from emi_daemon._internal.recording import (
    FileMetadata,
    RecordingWriter,
    UnrecordableError,
    close_runs,
    gap_for,
    loss_event,
    pack,
)
from emi_daemon._internal.sinks.mcap.settings import MB, McapSettings
from emi_daemon.messages import DAEMON, Contact, Event, Message, Samples, Session, Status
from emi_daemon.sinks import SinkContext

log = structlog.get_logger()


class Recorder:
    def __init__(
        self, settings: McapSettings, context: SinkContext, live_devices: Collection[str]
    ) -> None:
        self._settings = settings
        self._context = context
        self._live_devices = live_devices
        self._writer: RecordingWriter | None = None
        self._in_use_since_us: int | None = None
        self._is_blank = True
        self._is_failing = False
        self._session: Session | None = None
        self._state: dict[str, Message] = {}
        self._last_label: FileMetadata | None = None
        self._untold_loss: Event | None = None
        self.finished: deque[Path] = deque()
        self.warning: str | None = None
        self.lost_messages = 0

    @property
    def path(self) -> Path | None:
        writer = self._writer
        return writer.path if writer else None

    def write(self, batch: Sequence[Message]) -> None:
        """Write and sync all of `batch`, or raise `OSError` and write none of it.

        Only its first message may be a session.
        """
        live = [message for message in batch if not message.retained]
        try:
            self._leave_if_due()
            if self._untold_loss:  # before any change of subject
                self._append([self._untold_loss])
                self._untold_loss = None
            if batch and isinstance(batch[0], Session) and batch[0] is not self._session:
                self.finish()
                self._session = batch[0]
            self._remember([message for message in batch if message.retained])
            if live:
                self._append(live)
        except OSError as error:
            self._is_failing = True
            # A new file may get past a size limit or a bad sector, but not past a full disk.
            if error.errno not in DISK_FULL and not self._is_blank:
                self.finish()
            raise
        self._is_failing = False
        self._remember(live)

    def abandon(self) -> None:
        writer, self._writer = self._writer, None
        if writer:
            writer.abandon()

    def finish(self, announce: bool = True) -> None:
        """Finish the file. If that fails, it is left for repair, and its messages are safe."""
        writer, self._writer = self._writer, None
        if writer:
            try:
                writer.close()
            except OSError as error:
                log.warning("recording left unfinished", path=str(writer.path), cause=str(error))
                return
            if announce:
                self.finished.append(writer.path)

    def _leave_if_due(self) -> None:
        if not (writer := self._writer):
            return
        if not writer.is_in_place():
            log.warning("recording moved or deleted while it was written", path=str(writer.path))
            if writer.is_deleted():
                span = (writer.label.created_us, self._context.now_us())
                self._untold_loss = loss_event(writer.counts(), *span, "deleted")
                self.lost_messages += sum(writer.counts().values())
                self.warning = f"{writer.path.name} was deleted while it was written"
            self.finish(announce=False)
            return
        since_us, limit_us = self._in_use_since_us, self._settings.rotate_minutes * 60e6
        is_old = since_us is not None and self._context.now_us() - since_us >= limit_us
        is_large = writer.size >= self._settings.rotate_mb * MB
        if (is_old or is_large) and not self._is_failing:
            self.finish()

    def _append(self, live: list[Message]) -> None:
        writer = self._writer or self._begin(live[0].t_us)
        messages = self._head(live[0]) + live if self._is_blank else live
        try:
            writer.append(messages)
        except UnrecordableError:
            recordable = list(map(_recordable, messages))
            writer.append(recordable)
            self.lost_messages += sum(map(operator.is_not, messages, recordable))
        self._is_blank = False
        # Word that one file is finished begins the next, which alone must not bring on a third.
        if self._in_use_since_us is None and any(m.topic != f"{DAEMON}.event" for m in live):
            self._in_use_since_us = self._context.now_us()

    def _begin(self, created_us: int) -> RecordingWriter:
        make_directory(self._settings.directory)
        if not self._last_label:
            self._close_earlier_runs()
        self._in_use_since_us, self._is_blank = None, True
        session = self._session
        self._writer = RecordingWriter(
            self._settings.directory,
            bed=self._context.bed,
            subject=session.subject if session else None,
            session_id=session.session_id if session else None,
            unconfirmed=session.unconfirmed if session else False,
            devices=self._context.devices,
            created_us=created_us,
            group_readable=self._settings.group_readable,
            after=self._last_label,
        )
        self._last_label = self._writer.label
        return self._writer

    def _close_earlier_runs(self) -> None:
        settings, bed, live = self._settings, self._context.bed, self._live_devices
        self.finished.extend(close_runs(settings.directory, bed, live, settings.group_readable))

    def _head(self, first: Message) -> list[Message]:
        """Return what is sent only on change, so that each file stands alone."""
        session = [self._session] if self._session and self._session is not first else []
        held = [*session, *self._state.values()]
        return [msgspec.structs.replace(message, retained=True) for message in held]

    def _remember(self, messages: Sequence[Message]) -> None:
        # Never values: they are a patient's, and the next file may be another's.
        self._state.update((m.topic, m) for m in messages if type(m) in (Status, Contact))


def _recordable(message: Message) -> Message:
    """Return the message or word of its loss, so that a bad one cannot block the others."""
    try:
        pack(message)
    except UnrecordableError as error:
        log.error("message not recorded", cause=str(error))
        if isinstance(message, Samples):
            return gap_for(message, len(message.data), "unrecordable")
        return loss_event({message.topic: 1}, message.t_us, message.t_us, "unrecordable")
    return message

"""The local recordings as a source of messages for the broker. Every call blocks."""

from collections import deque
from dataclasses import dataclass
from pathlib import Path

from msgspec.structs import replace

from emi_daemon._internal.broker.wire import Position, subject_of
from emi_daemon._internal.recording import (
    ConsumerCheckpoint,
    Cursor,
    Damage,
    Entry,
    FileMetadata,
    Follower,
    is_finished,
    label_of,
    number_of,
    numbered,
    open_recording,
)
from emi_daemon._internal.sinks.nats.privacy import without_subject
from emi_daemon._internal.sinks.nats.settings import NatsSettings
from emi_daemon.messages import Marker, Session, encode
from emi_daemon.sinks import SinkContext

_READ_AHEAD = 400


@dataclass(frozen=True)
class OutgoingMessage:
    subject: str
    payload: bytes
    position: Position
    cursor: Cursor
    live_t_us: int | None
    """None for a retained message, whose time is older than its place."""


class RecordingSource:
    """Reads on from a checkpoint. `read` and `seek` run one at a time, and `save` beside them."""

    def __init__(self, settings: NatsSettings, context: SinkContext) -> None:
        self.directory = settings.recordings_directory(context.sinks)
        self.damage: deque[Damage] = deque()
        self._settings, self._bed = settings, context.bed
        self._started_us = context.now_us()
        self._checkpoint = ConsumerCheckpoint(self.directory, context.name)
        self._follower: Follower | None = None
        self._entries: list[Entry] = []
        self._first_number = 0
        self._file, self._label = "", FileMetadata()
        self._subject: str | None = None

    def begin(self) -> Cursor | None:
        """Return where forwarding goes on, or None if the first recording is still to come."""
        if cursor := self._checkpoint.load():
            return cursor
        if cursor := Cursor() if self._settings.send_earlier else self._first_of_this_run():
            self.save(cursor)
            self._first_number = number_of(cursor.file)
        return cursor

    def save(self, cursor: Cursor) -> None:
        self._checkpoint.save(cursor)

    def seek(self, cursor: Cursor) -> None:
        self._follower = Follower(self.directory, cursor, on_damage=self.damage.append)
        self._entries = []

    def read(self) -> list[OutgoingMessage]:
        """Return the next messages. After an `OSError` it can be called again."""
        assert self._follower
        self._entries = self._entries or self._follower.poll(_READ_AHEAD)
        try:
            messages = [self._outgoing(entry) for entry in self._entries]
        except FileNotFoundError:  # the follower reports it when it comes here again
            first = self._entries[0].cursor
            self.seek(Cursor(first.file, first.offset, first.count - 1))
            return []
        self._entries = []
        return messages

    def end_reached(self) -> Cursor | None:
        """Return the end of the last recording, once that is finished and all read."""
        assert self._follower
        return self._follower.cursor if self._follower.cursor.is_at_end else None

    def bed_at(self, cursor: Cursor) -> str:
        """Recordings belong to the bed that made them, even if the PC has moved since."""
        return label_of(self.directory / cursor.file).bed or self._bed

    def cursor_after(self, position: Position) -> Cursor | None:
        """Return the cursor after a message, if its recording is still here and is to be sent."""
        if position.file < self._first_number:
            return None
        for path in numbered(self.directory):
            if number_of(path.name) == position.file and label_of(path).series == position.series:
                is_inside = position.offset < path.stat().st_size
                return Cursor(path.name, position.offset, position.place + 1) if is_inside else None
        return None

    def backlog_bytes(self, cursor: Cursor) -> int:
        return Follower(self.directory, cursor).backlog_bytes()

    def is_closed(self) -> bool:
        """Return whether the recorder has finished its last file."""
        return all(is_finished(path) for path in numbered(self.directory)[-1:])

    def _first_of_this_run(self) -> Cursor | None:
        first = None
        for path in reversed(numbered(self.directory)):
            if label_of(path).created_us < self._started_us:
                break
            first = Cursor(path.name)
        return first

    def _outgoing(self, entry: Entry) -> OutgoingMessage:
        message, cursor = entry.message, entry.cursor
        if cursor.file != self._file:
            with open_recording(self.directory / cursor.file) as file:
                self._file, self._label, self._subject = cursor.file, file.label, file.label.subject
        if isinstance(message, Session):  # damage may have taken the label
            self._subject = message.subject
        if not self._settings.send_subject:
            message = without_subject(message, self._subject)
        if isinstance(message, Marker) and not self._settings.send_marker_text:
            message = replace(message, text="")
        series = self._label.series or Path(cursor.file).stem
        return OutgoingMessage(
            subject_of(self._label.bed or self._bed, message.topic),
            encode(message)[:-1],
            Position(series, number_of(cursor.file), cursor.offset, cursor.count - 1),
            cursor,
            None if message.retained else message.t_us,
        )

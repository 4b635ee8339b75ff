"""What is next to be sent, and how far the broker has acknowledged. It runs on the event loop."""

import asyncio
import time
from collections.abc import Iterator
from functools import partial

from emi_daemon._internal.broker.wire import Position
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.recording import Cursor, Damage
from emi_daemon._internal.sinks.nats.source import OutgoingMessage, RecordingSource

_SAVE_SECONDS = 5.0
_BEGIN_SECONDS = 0.1


class ForwardingQueue:
    """The messages that are read and not yet acknowledged.

    Every coroutine here may raise `OSError`, and can then be tried again.
    """

    def __init__(self, source: RecordingSource) -> None:
        self.source = source
        self.messages: list[OutgoingMessage] = []
        self.oldest_us: int | None = None
        """The time that forwarding has reached. None once a read finds nothing more."""
        self.forwarded = 0
        self.backlog_bytes = 0
        self._acknowledged: Cursor | None = None
        self._saved: Cursor | None = None
        self._saved_at = 0.0
        self._saving: asyncio.Future[None] | None = None
        self._told: set[tuple[str, int]] = set()

    async def fill(self) -> None:
        while self._acknowledged is None:
            if cursor := await in_thread(self.source.begin):
                self._saved = cursor
                self._seek(cursor)
            else:
                await asyncio.sleep(_BEGIN_SECONDS)
        if not self.messages:
            self.messages = await in_thread(self.source.read)
        if self.messages:
            times = (message.live_t_us for message in self.messages)
            self.oldest_us = next(filter(None, times), self.oldest_us)
        else:
            self.oldest_us = None
            self._acknowledged = self.source.end_reached() or self._acknowledged

    def acknowledge(self, count: int) -> None:
        self._acknowledged = self.messages[count - 1].cursor
        del self.messages[:count]
        self.forwarded += count

    async def bed(self) -> str:
        assert self._acknowledged
        return await in_thread(partial(self.source.bed_at, self._acknowledged))

    async def resume_after(self, position: Position) -> None:
        """The broker may have more than it acknowledged, or after a power cut less."""
        cursor = await in_thread(partial(self.source.cursor_after, position))
        if cursor and cursor != self._acknowledged:
            self._seek(cursor)

    def new_damage(self) -> Iterator[Damage]:
        while self.source.damage:
            damage = self.source.damage.popleft()
            if (key := (damage.path.name, damage.offset)) not in self._told:
                self._told.add(key)
                yield damage

    async def run_once(self) -> None:
        if cursor := self._acknowledged:
            self.backlog_bytes = await in_thread(partial(self.source.backlog_bytes, cursor))
        # The hold also keeps a recording's number from being used again, should the file leave.
        is_new_file = cursor and self._saved and cursor.file != self._saved.file
        if is_new_file or time.monotonic() - self._saved_at >= _SAVE_SECONDS:
            await self.save()

    async def save(self) -> None:
        if self._saving:  # its caller may have been cancelled, and two would share one draft
            await asyncio.wait([self._saving])
        if (cursor := self._acknowledged) and cursor != self._saved:
            self._saving = in_thread(partial(self.source.save, cursor))
            await asyncio.shield(self._saving)
            self._saved, self._saved_at = cursor, time.monotonic()

    def _seek(self, cursor: Cursor) -> None:
        self.source.seek(cursor)
        self._acknowledged, self.messages = cursor, []

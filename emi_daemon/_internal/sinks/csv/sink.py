"""The sink's side of the event loop. All disk work is on another thread."""

import asyncio
from collections.abc import Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import structlog

from emi_daemon._internal.common.paths import ConfigPath
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.recording import LossNote
from emi_daemon._internal.sinks.buffered import BufferedSink
from emi_daemon._internal.sinks.csv.files import LiveFiles
from emi_daemon.messages import DAEMON, Message, Values
from emi_daemon.sinks import SinkContext, SinkSettings, SinkStatus

WRITE_INTERVAL_S = 0.5
HANG_S = 5.0
BUFFER_BYTES = 12_000_000
_BATCH = 1000
_NAMES = ("values", "ecm", "event", "gap", "contact", "status")

log = structlog.get_logger()


class CsvSettings(SinkSettings):
    directory: ConfigPath
    beats: bool = True
    waveforms: Literal[False, True, "samples", "leads", "filtered"] = False

    def directories(self) -> Sequence[Path]:
        return (self.directory,)


class CsvSink(BufferedSink[CsvSettings]):
    settings_type = CsvSettings

    def __init__(self, settings: CsvSettings, context: SinkContext) -> None:
        super().__init__(settings, context, settings.directory, BUFFER_BYTES, HANG_S)
        self._files = LiveFiles(settings.directory, context.name, context.bed, context.now_us())
        self._draining: asyncio.Task[None] | None = None

    def topics(self) -> Sequence[str]:
        names = [*_NAMES, *["beat"] * self.settings.beats]
        if waveforms := self.settings.waveforms:
            names.append("samples" if waveforms is True else waveforms)
        return [*(f"*.{name}" for name in names), f"{DAEMON}.marker", f"{DAEMON}.session"]

    def accept(self, message: Message) -> None:
        if message.retained and isinstance(message, Values):
            return  # written already, and perhaps another subject's
        super().accept(message)

    async def run(self) -> None:
        while True:
            # Shielded: two threads must never share the files.
            self._draining = asyncio.create_task(self._drain())
            await asyncio.shield(self._draining)
            await asyncio.sleep(WRITE_INTERVAL_S)

    async def close(self) -> None:
        if self._draining:
            await asyncio.wait([self._draining])
        await self._drain()
        while self._backlog and not self._error:  # word of a loss is queued when there is room
            await self._drain()
        if self._error:
            log.error("rows lost at shutdown", sink=self.context.name, cause=self._error)
        else:
            await in_thread(self._files.close)

    def status(self) -> SinkStatus:
        backlog = self._backlog
        return self._status(
            {"waiting_messages": len(backlog), "lost_messages": backlog.lost_in_all}
        )

    def _taken_but_unwritten(self) -> Iterable[Message]:
        return self._files.unwritten()

    def _without_written(self, note: LossNote) -> LossNote:
        return self._files.without_written(note)

    async def _drain(self) -> None:
        await self._check_note()
        if self._error and not await self._write(partial(self._files.write, [])):
            return
        waiting = len(self._backlog)
        while waiting > 0 and (batch := self._backlog.peek(_BATCH)):
            waiting -= len(batch)
            self._backlog.discard(len(batch))  # if the write fails, the files keep the rows
            if not await self._write(partial(self._files.write, batch)):
                return
        self._is_behind = False

"""The sink's side of the event loop. All disk work is on another thread."""

import asyncio
import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import structlog

from emi_daemon._internal.common.paths import ConfigPath
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.sinks.csv._files import LiveFiles
from emi_daemon.messages import DAEMON, Event, Marker, Message, Session, Values
from emi_daemon.sinks import Sink, SinkContext, SinkSettings, SinkStatus

WRITE_INTERVAL_S = 0.5
HANG_S = 5.0
MAX_WAITING = 10_000
_BATCH = 1000
_NAMES = ("values", "ecm", "event", "gap", "contact", "status")

log = structlog.get_logger()


class CsvSettings(SinkSettings):
    directory: ConfigPath
    beats: bool = True
    waveforms: Literal[False, True, "samples", "leads", "filtered"] = False

    def directories(self) -> Sequence[Path]:
        return (self.directory,)


class CsvSink(Sink[CsvSettings]):
    settings_type = CsvSettings

    def __init__(self, settings: CsvSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self._files = LiveFiles(settings.directory, context.bed, context.now_us())
        self._waiting: deque[Message] = deque()
        self._lost = 0
        self._untold = 0
        self._untold_since_us = 0
        self._draining: asyncio.Task[None] | None = None
        self._writing_since: float | None = None
        self._error: OSError | None = None

    def topics(self) -> Sequence[str]:
        names = [*_NAMES, *["beat"] * self.settings.beats]
        if waveforms := self.settings.waveforms:
            names.append("samples" if waveforms is True else waveforms)
        return [*(f"*.{name}" for name in names), f"{DAEMON}.marker", f"{DAEMON}.session"]

    def accept(self, message: Message) -> None:
        if message.retained and isinstance(message, Values):
            return  # written already, and perhaps another subject's
        # Markers have room of their own. A lost session would mix two subjects.
        limit = 2 * MAX_WAITING if isinstance(message, Marker) else MAX_WAITING
        if isinstance(message, Session):
            self._tell_loss()
            self._waiting.append(message)
        elif len(self._waiting) < limit:
            self._waiting.append(message)
        else:
            self._untold_since_us = self._untold_since_us if self._untold else message.t_us
            self._untold += 1
            self._lost += 1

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
        if self._error:
            log.error("rows lost at shutdown", sink=self.context.name, cause=self._error.strerror)

    def status(self) -> SinkStatus:
        directory, since = self.settings.directory, self._writing_since
        details = {"waiting_messages": len(self._waiting), "lost_messages": self._lost}
        if since is not None and time.monotonic() - since > HANG_S:
            return SinkStatus("fault", f"the disk that holds {directory} does not answer", details)
        if self._error:
            # Not the error's file name, which holds the subject.
            cause = f"cannot write to {directory}: {self._error.strerror}"
            return SinkStatus("fault", cause, details)
        return SinkStatus(details=details)

    def _tell_loss(self) -> None:
        if self._untold:
            details = {"count": self._untold, "until_us": self.context.now_us()}
            topic, t_us = f"{DAEMON}.event", self._untold_since_us
            self._waiting.append(Event(topic=topic, t_us=t_us, name="dropped", details=details))
            self._untold = 0

    async def _drain(self) -> None:
        if self._error and not await self._write([]):
            return
        self._tell_loss()
        for left in range(len(self._waiting), 0, -_BATCH):
            if not await self._write([self._waiting.popleft() for _ in range(min(left, _BATCH))]):
                return

    async def _write(self, batch: list[Message]) -> bool:
        self._writing_since = time.monotonic()
        try:
            await in_thread(partial(self._files.write, batch))
        except OSError as error:
            self._error = error
        else:
            self._error = None
        finally:
            self._writing_since = None
        return self._error is None

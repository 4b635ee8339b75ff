"""The sink's side of the event loop. All disk work is on other threads."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import structlog

from emi_daemon._internal.bus import MEASURED_NAMES
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.recording import LossNote, signal_name, without_recorded
from emi_daemon._internal.sinks.buffered import BufferedSink
from emi_daemon._internal.sinks.mcap.maintenance import Maintenance
from emi_daemon._internal.sinks.mcap.recorder import Recorder
from emi_daemon._internal.sinks.mcap.settings import McapSettings
from emi_daemon.messages import DAEMON, Gap, Message, Samples, Status
from emi_daemon.sinks import SinkContext, SinkStatus
from protocols import State

SYNC_INTERVAL_S = 0.7
"""A crash may cost a second, and the rest of it is for the disk. Shorter chunks compress worse."""
HANG_S = 2.0
UPKEEP_INTERVAL_S = 5.0
_BATCH = 10_000
"""Each write takes turns of the loop, so a batch must hold more than a busy turn brings."""
_TRIAL_BATCH = 100
"""After an error. A write that will most likely fail must cost little."""
_MAY_BE_IN_A_RUN = (State.STREAMING, State.STOPPING, State.SILENT)
"""Some devices go on with their run after a silence."""

log = structlog.get_logger()


class McapSink(BufferedSink[McapSettings]):
    settings_type = McapSettings

    def __init__(self, settings: McapSettings, context: SinkContext) -> None:
        buffer_bytes = settings.buffer_bytes(len(context.devices))
        super().__init__(settings, context, settings.directory, buffer_bytes, HANG_S)
        # Their runs outlived a restart of this sink alone, so it must not close those.
        self._live_devices: set[str] = set()
        self._recorder = Recorder(settings, context, self._live_devices)
        self._maintenance = Maintenance(settings, context.sinks, self._live_devices)
        self._runs: dict[str, int] = {}
        self._filling = asyncio.Event()
        self._draining: asyncio.Task[None] | None = None

    def topics(self) -> Sequence[str]:
        optional = {"beat": self.settings.beats, "raw": self.settings.raw}
        names = [*MEASURED_NAMES, *(name for name, wanted in optional.items() if wanted)]
        return [*(f"*.{name}" for name in names), f"{DAEMON}.marker", f"{DAEMON}.session"]

    def accept(self, message: Message) -> None:
        if type(message) is Samples or type(message) is Gap:
            self._runs[signal_name(message)] = message.run
        elif type(message) is Status and message.retained and message.state in _MAY_BE_IN_A_RUN:
            self._live_devices.add(message.device)
        super().accept(message)
        if self._backlog.is_filling:
            self._filling.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._keep_up())
            while True:
                began = time.monotonic()
                # Shielded: a batch that reaches the disk must also leave the backlog.
                self._draining = asyncio.create_task(self._drain())
                await asyncio.shield(self._draining)
                await self._pause(began + SYNC_INTERVAL_S - time.monotonic())

    async def close(self) -> None:
        try:
            await self._write_rest()
        except Exception:
            await in_thread(self._recorder.abandon)
            raise
        finally:
            self._is_behind = bool(self._backlog)
            if self._is_behind:
                self._backlog.count_as_lost()
                log.error("messages lost at shutdown", sink=self.context.name, **self._details())
        # With messages unwritten the file stays torn, so that its repair records the loss.
        await in_thread(self._recorder.abandon if self._is_behind else self._recorder.finish)
        self._announce_finished()

    def status(self) -> SinkStatus:
        return self._status(self._details(), self._maintenance.warning or self._recorder.warning)

    def _details(self) -> dict[str, str | int | None]:
        path = self._recorder.path
        return {
            "path": str(path) if path else None,
            "free_bytes": self._maintenance.free_bytes,
            "buffered_bytes": self._backlog.size,
            "lost_samples": self._backlog.lost_samples,
            "lost_messages": self._backlog.lost_messages + self._recorder.lost_messages,
        }

    def _without_written(self, note: LossNote) -> LossNote:
        return without_recorded(note, self.settings.directory)

    async def _pause(self, seconds: float) -> None:
        """Cut short if the buffer fills, or many devices would lose data to a healthy disk."""
        if self._error:
            await asyncio.sleep(seconds)
        elif not self._backlog.is_filling:
            self._filling.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._filling.wait()

    async def _drain(self) -> None:
        """Write what is waiting now. What comes meanwhile waits its turn, to keep chunks large."""
        await self._check_note()
        waiting = len(self._backlog)
        while (written := await self._write_batch()) and (waiting := waiting - written) > 0:
            pass
        self._is_behind = self._error is not None

    async def _write_rest(self) -> None:
        if self._draining:
            await asyncio.wait([self._draining])
        await self._check_note()
        for _ in range(2):  # the second try gets a new file if the first gave up on its own
            while await self._write_batch():
                pass

    async def _write_batch(self) -> int:
        batch = self._backlog.peek(_TRIAL_BATCH if self._error else _BATCH)
        written = len(batch) if await self._write(partial(self._recorder.write, batch)) else 0
        self._backlog.discard(written)
        self._announce_finished()
        return written

    async def _keep_up(self) -> None:
        while True:
            await in_thread(
                partial(self._maintenance.run_once, not self._error, set(self._runs.items()))
            )
            self._announce_finished()
            await asyncio.sleep(UPKEEP_INTERVAL_S)

    def _announce_finished(self) -> None:
        for paths in (self._maintenance.repaired, self._recorder.finished):
            while paths:
                details = {"sink": self.context.name, "path": str(paths.popleft())}
                self.context.announce("recording_finished", details)

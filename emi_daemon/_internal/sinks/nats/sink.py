"""The sink. It takes nothing from the bus: it forwards what the mcap sink has made safe."""

import asyncio
import importlib
import random
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import structlog

from emi_daemon._internal.broker.wire import inbox_of
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.sinks.nats.queue import ForwardingQueue
from emi_daemon._internal.sinks.nats.settings import NatsSettings
from emi_daemon._internal.sinks.nats.source import RecordingSource
from emi_daemon.errors import EmiError
from emi_daemon.messages import Message
from emi_daemon.sinks import Sink, SinkContext, SinkStatus

if TYPE_CHECKING:
    from emi_daemon._internal.broker.link import Link

_POLL_SECONDS = 0.25
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 4.0
_BEHIND_SECONDS = 30
_LAST_POLL_SECONDS, _LAST_ACK_SECONDS, _LAST_SECONDS = 0.02, 0.25, 2.0

log = structlog.get_logger()


class NatsSink(Sink[NatsSettings]):
    settings_type = NatsSettings

    def __init__(self, settings: NatsSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self._queue = ForwardingQueue(RecordingSource(settings, context))
        self._forwarding: asyncio.Task[None] | None = None
        self._server: str | None = None
        self._asked_at: float | None = None
        self._closing = asyncio.Event()
        self._fault: str | None = None
        self._disk_warning: str | None = None
        self._unreadable = 0

    def topics(self) -> Sequence[str]:
        return ()

    def accept(self, message: Message) -> None:
        """Never called, since there are no topics."""

    async def run(self) -> None:
        # A task of its own, which goes on while `close` waits for the last messages.
        self._forwarding = asyncio.create_task(self._forward())
        while not self._forwarding.done():
            await asyncio.wait([self._forwarding], timeout=1)
            try:
                await self._queue.run_once()
                self._disk_warning = None
            except OSError as error:
                self._disk_warning = f"cannot save how far forwarding has come: {error.strerror}"
        self._forwarding.result()

    async def close(self) -> None:
        self._closing.set()
        if forwarding := self._forwarding:
            deadline = time.monotonic() + _LAST_SECONDS
            while not forwarding.done() and self._is_answering() and time.monotonic() < deadline:
                await asyncio.sleep(_LAST_POLL_SECONDS)
            forwarding.cancel()
            await asyncio.wait([forwarding])
        with suppress(OSError):  # an older cursor costs only repeats
            await self._queue.save()

    def status(self) -> SinkStatus:
        queue, oldest_us = self._queue, self._queue.oldest_us
        behind_s = 0 if oldest_us is None else max(0, self.context.now_us() - oldest_us) / 1e6
        details = {
            "server": self._server,
            "forwarded": queue.forwarded,
            "backlog_bytes": queue.backlog_bytes if oldest_us or self._fault else 0,
            "backlog_s": round(behind_s, 1),
            "unreadable": self._unreadable,
        }
        if self._fault:
            return SinkStatus("fault", self._fault, details)
        if self._unreadable:
            warning = "part of the recording was damaged or removed before it was forwarded"
        elif behind_s > _BEHIND_SECONDS:
            warning = "forwarding is behind the recording"
        else:
            warning = self._disk_warning or ""
        return SinkStatus("warning" if warning else "ok", warning or None, details)

    def _is_answering(self) -> bool:
        waited = 0 if self._asked_at is None else time.monotonic() - self._asked_at
        return bool(self._server) and not self._fault and waited < _LAST_ACK_SECONDS

    async def _forward(self) -> None:
        """Until the last message of a daemon that stops is sent."""
        # Importing the client takes long enough to hold up the devices.
        await in_thread(
            partial(importlib.import_module, "emi_daemon._internal.sinks.nats.publisher")
        )
        from emi_daemon._internal.broker.link import BrokerError, Connector
        from emi_daemon._internal.sinks.nats.publisher import RetryBlockedError

        bed = self.context.bed
        connector = Connector(self.settings, f"emi-daemon {bed}", inbox_of(bed))
        pause = _FIRST_PAUSE
        refused_at, refusal = -1, ""
        while True:
            before = self._queue.forwarded
            try:
                await self._fill()
                async with connector.connect() as link:
                    return await self._send_over(link)
            except EmiError as error:
                cause = str(error)
                if isinstance(error, BrokerError) and error.code:
                    refused_at, refusal = self._queue.forwarded, cause
                elif isinstance(error, RetryBlockedError) and refused_at == self._queue.forwarded:
                    cause += f". Before that, {refusal}"
                self._fault = f"{cause}. The recording keeps what is unsent"
            except OSError as error:
                self._fault = f"cannot use {self._queue.source.directory}: {error.strerror}"
            finally:
                self._server = self._asked_at = None
            is_repeat = self._queue.forwarded == before
            pause = min(2 * pause, _LONGEST_PAUSE) if is_repeat else _FIRST_PAUSE
            await asyncio.sleep(pause * random.uniform(0.5, 1))  # a ward must not return as one

    async def _send_over(self, link: "Link") -> None:
        from emi_daemon._internal.sinks.nats.publisher import open_publisher

        queue, publisher = self._queue, await open_publisher(link, self.settings)
        if position := await publisher.last_position(await queue.bed()):
            await queue.resume_after(position)
        self._server = str(link.address)
        while True:
            is_last = self._closing.is_set() and await in_thread(queue.source.is_closed)
            await self._fill()
            if queue.messages:
                self._asked_at = time.monotonic()
                queue.acknowledge(await publisher.store(queue.messages))
                self._asked_at = self._fault = None
            elif is_last:
                return
            else:
                link.check()
                self._fault = None
                await self._rest()

    async def _rest(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                await self._closing.wait()
                await asyncio.sleep(_LAST_POLL_SECONDS)

    async def _fill(self) -> None:
        await self._queue.fill()
        for damage in self._queue.new_damage():
            self._unreadable += 1
            details = {
                "sink": self.context.name,
                "file": damage.path.name,
                "start_us": damage.start_us,
                "end_us": damage.end_us,
            }
            log.error("cannot forward a damaged or missing part of the recording", **details)
            self.context.announce("forwarding_loss", details)

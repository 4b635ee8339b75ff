"""Keeps one sink going, and holds its messages while it restarts."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import msgspec
import structlog

from emi_daemon._internal.bus import MEASURED_NAMES, Bus, remember
from emi_daemon._internal.common.restarts import Backoff, describe
from emi_daemon._internal.recording import Backlog, LossNote, NotesLosses
from emi_daemon.messages import DAEMON, Message, Samples, Session
from emi_daemon.sinks import Sink, SinkContext, SinkStatus

_CLOSE_SECONDS = 10.0
_BACKLOG_BYTES = 24_000_000
# What is held for a sink that has yet to name its topics: all that costs nothing to make.
_UNTIL_KNOWN = [f"*.{name}" for name in MEASURED_NAMES] + [f"{DAEMON}.*"]


def _backlog_after(state: Iterable[Message]) -> Backlog:
    """Return the backlog for the next sink, which begins with the state to be retained."""
    backlog = Backlog(_BACKLOG_BYTES, "sink_restart")
    for message in state:
        backlog.add(msgspec.structs.replace(message, retained=True))
    return backlog


class SinkRunner:
    """`note` is what the sink could not write when the daemon last ran.

    `storage_warning` tells of trouble with the sink's directories that the sink cannot see.
    """

    def __init__(
        self,
        build: Callable[[], Sink[Any]],
        context: SinkContext,
        bus: Bus,
        note: LossNote | None = None,
        storage_warning: Callable[[], str | None] = lambda: None,
    ) -> None:
        self.has_lost_data = False
        """Whether a sink that has been closed gave up any data."""
        self._build, self._context, self._bus = build, context, bus
        self._note = note or []
        self._storage_warning = storage_warning
        self._sink: Sink[Any] | None = None
        self._closing: asyncio.Task[None] | None = None
        self._backlog: Backlog | None = _backlog_after(bus.retained(["*"]))
        self._told: dict[str, Message] = {}  # can be behind the bus, while a backlog is replayed
        self._failure: Exception | None = None
        self._failed = asyncio.Event()
        self._backoff = Backoff()
        self._restarts = 0
        self.state = "ok"
        self._cause: str | None = None
        self._log = structlog.get_logger(sink=context.name)
        self._subscription = bus.subscribe(self._deliver, _UNTIL_KNOWN)
        self._start()

    def status(self) -> dict[str, Any]:
        status = SinkStatus()
        if self._sink and not self._failure:
            try:
                status = self._sink.status()
            except Exception as error:
                self._fail(error)
        if self._failure:
            status = SinkStatus("fault", f"the sink failed and restarts: {describe(self._failure)}")
        elif status.state != "fault" and (warning := self._storage_warning()):
            cause = "; ".join(filter(None, [warning, status.cause]))
            status = SinkStatus("warning", cause, status.details)
        details = {**status.details, **({"restarts": self._restarts} if self._restarts else {})}
        return {"state": status.state, "cause": status.cause, "details": details}

    def unwritten(self) -> LossNote:
        """Return the note for what would be lost if the daemon ended now."""
        return self._sink.unwritten() if isinstance(self._sink, NotesLosses) else self._note

    def report_change(self) -> None:
        if not self._sink and not self._failure:
            return  # closed at shutdown, which mends no fault
        status = self.status()
        state, cause = status["state"], status["cause"]
        if (state, cause) != (self.state, self._cause):
            self.state, self._cause = state, cause
            log = {"ok": self._log.info, "warning": self._log.warning}.get(state, self._log.error)
            log(cause or state)
            details = {"sink": self._context.name, "state": state, "cause": cause}
            self._context.announce("sink_status", details)

    async def run(self) -> None:
        """Until cancelled, which closes the sink."""
        try:
            while True:
                await self._run_until_failure()
                self.report_change()
                await self._close()
                await asyncio.sleep(self._backoff.next_pause())
                self._restarts += 1
                self._start()
        finally:
            if self._failure:  # one last try for what is held
                await self._close()
                self._start()
                self.has_lost_data |= self._failure is not None
            self._bus.unsubscribe(self._subscription)
            await self._close()

    def _start(self) -> None:
        backlog, self._backlog = self._backlog, None
        assert backlog is not None
        self._failure = None
        self._failed.clear()
        try:
            self._sink = self._build()
            if self._note and isinstance(self._sink, NotesLosses):
                self._sink.accept_note(self._note)
            self._bus.resubscribe(self._subscription, self._sink.topics())
        except Exception as error:
            self._fail(error)
            self._backlog = backlog
            return
        # A change of status or contact may be among what was lost.
        state = self._bus.retained(["*.status", "*.contact"]) if backlog.is_losing else []
        for message in (*backlog, *state):
            if self._subscription.wants(message.topic):
                self._deliver(message)
        if lost := backlog.lost_in_all:
            self.has_lost_data = True
            self._context.announce("sink_loss", {"sink": self._context.name, "lost": lost})

    def _deliver(self, message: Message) -> None:
        if self._backlog is not None:
            self._backlog.add(message)
            return
        assert self._sink
        remember(self._told, message)
        try:
            self._sink.accept(message)
        except Exception as error:
            # Offered again, it might fail again for ever. So might a gap or an event in its place.
            # State gets one more try, as retained. Only the session is never left out.
            if message.retained and not isinstance(message, Session):
                self._told.pop(message.topic, None)
            backlog = self._fail(error)
            (backlog.lose if isinstance(message, Samples) else backlog.count)(message)

    def _fail(self, error: Exception) -> Backlog:
        if self._backoff.is_new(error):
            self._log.error("sink failed", exc_info=error)
        self._failure = self._failure or error
        self._failed.set()
        if self._backlog is None:
            self._backlog = _backlog_after(self._told.values())
        return self._backlog

    async def _run_until_failure(self) -> None:
        work = asyncio.create_task(self._work())
        try:
            await self._failed.wait()
        finally:
            work.cancel()
            await asyncio.wait([work], timeout=_CLOSE_SECONDS)

    async def _work(self) -> None:
        try:
            if self._sink and not self._failure:
                await self._sink.run()
        except Exception as error:
            self._fail(error)

    async def _close(self) -> None:
        """In a task of its own, so that a shutdown during a restart cannot cut it short."""
        if self._sink:
            self._note = self.unwritten()
            self._closing = asyncio.create_task(self._close_sink(self._sink))
            self._sink = None
        if self._closing:
            await asyncio.wait([self._closing])

    async def _close_sink(self, sink: Sink[Any]) -> None:
        try:
            async with asyncio.timeout(_CLOSE_SECONDS):
                await sink.close()
        except TimeoutError:
            self.has_lost_data = True
            self._log.error(
                "sink did not close in time; its latest data may be lost. "
                "If it waits for a disk, this process cannot end before that disk answers"
            )
        except Exception:
            self.has_lost_data = True
            self._log.exception("sink did not close cleanly; its latest data may be lost")
        if isinstance(sink, NotesLosses):
            self._note = sink.unwritten()
            self.has_lost_data |= bool(self._note)
        with suppress(Exception):  # a sink that cannot tell has been reported as failed
            details = sink.status().details
            self.has_lost_data |= any(map(details.get, ("lost_samples", "lost_messages")))

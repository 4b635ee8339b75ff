"""The sink. Pushing never blocks, so only opening and closing outlets leave the event loop."""

import asyncio
import os
import time
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, Literal

from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.sinks.lsl.outlets import (
    EVENTS,
    MARKERS,
    Chunk,
    OutletSpec,
    chunk_of,
    open_outlet,
)
from emi_daemon._internal.sinks.lsl.values import ValueRows
from emi_daemon.errors import EmiError, MissingExtraError
from emi_daemon.messages import DAEMON, Message, Session, Status, Values
from emi_daemon.sinks import Sink, SinkContext, SinkSettings, SinkStatus

_MAX_WAITING = 5000
_CLEAN_READ_US = 100
_STEP_US = 1000
_LINGER_SECONDS = 0.2


class LslSettings(SinkSettings):
    waveform: Literal["samples", "leads", "filtered"] = "samples"

    def check(self, sinks: Mapping[str, SinkSettings]) -> None:
        if find_spec("pylsl") is None:
            raise MissingExtraError("the lsl sink", "lsl")
        path = os.environ.get("LSLAPICFG")
        if path and not (os.path.isfile(path) and os.access(path, os.R_OK)):  # noqa: PTH113
            raise EmiError(
                f"LSLAPICFG names {path}, which cannot be read, so LSL would ignore its limits; "
                "correct the path"
            )
        if sum(isinstance(other, LslSettings) for other in sinks.values()) > 1:
            raise EmiError("two lsl sinks would offer the same source IDs; keep one")


class LslSink(Sink[LslSettings]):
    """Rows wait only while an outlet opens.

    They are not in a `Backlog`, which holds messages: a row must keep the values and the clock
    offset of the moment when it came.
    """

    settings_type = LslSettings

    def __init__(self, settings: LslSettings, context: SinkContext) -> None:
        super().__init__(settings, context)
        self._values: dict[str, ValueRows] = defaultdict(lambda: ValueRows(self._is_in_use))
        self._outlets: dict[str, tuple[OutletSpec, Any]] = {}
        self._waiting: deque[tuple[Chunk, int]] = deque()
        self._arrived = asyncio.Event()
        self._offset_us: int | None = None
        self._lost = self._lost_and_told = 0

    def topics(self) -> Sequence[str]:
        waveform = self.settings.waveform
        names = (waveform, f"*.{waveform}", "gap", "*.gap", "values", "event", "contact", "status")
        devices = [f"{device}.{name}" for device in self.context.devices for name in names]
        return [*devices, f"{DAEMON}.marker", f"{DAEMON}.session"]

    def accept(self, message: Message) -> None:
        if isinstance(message, Status):
            self._values[message.device].take_status(message)
        elif isinstance(message, Session):
            for rows in self._values.values():
                rows.forget()
        elif not message.retained:
            self._queue(message)

    def _queue(self, message: Message) -> None:
        if len(self._waiting) >= _MAX_WAITING:
            self._lost += 1
            return
        if isinstance(message, Values):
            chunks = self._values[message.device].chunks(message)
        else:
            chunks = [chunk_of(message)]
        for chunk in chunks:
            if chunk.spec.channels:
                self._waiting.append((chunk, self._clock_offset_us()))
                self._arrived.set()

    async def run(self) -> None:
        # Opened ahead of their first message, since an inlet gets only what follows its arrival.
        for spec in (MARKERS, EVENTS):
            await self._open(spec)
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            while spec_to_open := self._push_waiting():
                await self._open(spec_to_open)
            if lost := self._lost - self._lost_and_told:
                self._lost_and_told = self._lost
                self.context.announce("sink_loss", {"sink": self.context.name, "lost": lost})

    async def close(self) -> None:
        while self._push_waiting():
            self._waiting.popleft()  # an outlet opened now would have no inlet
        if self._outlets_in_use():
            await asyncio.sleep(_LINGER_SECONDS)  # liblsl discards what it has not sent yet
        await in_thread(self._outlets.clear)

    def status(self) -> SinkStatus:
        details = {
            "outlets": len(self._outlets),
            "outlets_in_use": self._outlets_in_use(),
            "lost_messages": self._lost,
        }
        if self._lost > self._lost_and_told:
            return SinkStatus("fault", "an outlet does not open, and messages are lost", details)
        return SinkStatus(details=details)

    def _outlets_in_use(self) -> int:
        return sum(map(self._is_in_use, list(self._outlets)))

    def _is_in_use(self, topic: str) -> bool:
        _, outlet = self._outlets.get(topic, (None, None))
        return outlet is not None and bool(outlet.have_consumers())

    def _push_waiting(self) -> OutletSpec | None:
        """Push chunks until one needs a new outlet, and return what that must declare."""
        while self._waiting:
            chunk, offset_us = self._waiting[0]
            spec, outlet = self._outlets.get(chunk.spec.topic, (None, None))
            if outlet is None or spec != chunk.spec:
                return chunk.spec
            outlet.push_chunk(chunk.rows, [(t_us + offset_us) / 1e6 for t_us in chunk.times_us])
            self._waiting.popleft()
        return None

    async def _open(self, spec: OutletSpec) -> None:
        if spec.topic in self._outlets:
            await in_thread([self._outlets.pop(spec.topic)].clear)
        outlet = await in_thread(partial(open_outlet, spec, self.context))
        self._outlets[spec.topic] = (spec, outlet)

    def _clock_offset_us(self) -> int:
        """From `t_us` to LSL's clock, CLOCK_MONOTONIC. Only a clock step or a suspend moves it."""
        while True:
            before, now_us, after = time.monotonic(), self.context.now_us(), time.monotonic()
            offset_us = round((before + after) * 1e6 / 2) - now_us
            if self._offset_us is not None and abs(offset_us - self._offset_us) < _STEP_US:
                return self._offset_us
            if (after - before) * 1e6 < _CLEAN_READ_US:
                self._offset_us = offset_us

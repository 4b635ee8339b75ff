"""The topics `leads`, `filtered` and `beat`, each computed only while someone listens."""

import asyncio
import importlib
from collections import deque
from collections.abc import Callable, Mapping
from typing import Protocol

import structlog

from emi_daemon.bus import Bus
from emi_daemon.dsp import BeatDeriver, FilterDeriver, FilterSpec, LeadDeriver
from emi_daemon.messages import Message
from emi_daemon.threads import in_thread

_INPUTS = ("samples", "gap", "contact", "status")
_BACKLOG_S = 30  # of one device's samples, kept for its filter while scipy loads
_LOG_FAILURES_EVERY_US = 60_000_000

log = structlog.get_logger()


class DerivedSignals:
    """Publishes the derived topics of the devices in `filters`, which gives each one's filter."""

    def __init__(self, bus: Bus, filters: Mapping[str, FilterSpec]) -> None:
        scipy = _Import("scipy.signal")
        for device, spec in filters.items():
            topics = (
                _Topic(bus, device, "leads", LeadDeriver),
                _Topic(bus, device, "beat", BeatDeriver),
                _FilteredTopic(bus, device, spec, scipy),
            )
            for topic in topics:
                bus.subscribe(topic.deliver, [f"{device}.{name}" for name in _INPUTS])


class _Deriver(Protocol):
    def feed(self, message: Message) -> list[Message]: ...


class _Topic:
    """One derived topic. Its deriver starts afresh after a failure or a time without listeners."""

    def __init__(self, bus: Bus, device: str, name: str, make: Callable[[], _Deriver]) -> None:
        self._bus = bus
        self._device = device
        self._topic = f"{device}.{name}"
        self._make = make
        self._deriver: _Deriver | None = None
        self._failure_told_us: int | None = None

    def deliver(self, message: Message) -> None:
        if self._bus.wanted(self._topic):
            self._derive(message)
        else:
            self._deriver = None

    def _derive(self, message: Message) -> None:
        try:
            if self._deriver is None:
                self._deriver = self._make()
            derived = self._deriver.feed(message)
        except Exception:
            self._deriver = None
            log.exception("derived signal failed and starts again", topic=self._topic)
            return
        for each in derived:
            self._bus.publish(each)


class _Import:
    def __init__(self, module: str) -> None:
        self._module = module
        self._loading: asyncio.Future[object] | None = None

    def start(self) -> asyncio.Future[object]:
        if self._loading is None:
            self._loading = in_thread(lambda: importlib.import_module(self._module))
        return self._loading


class _FilteredTopic(_Topic):
    def __init__(self, bus: Bus, device: str, spec: FilterSpec, scipy: _Import) -> None:
        super().__init__(bus, device, "filtered", lambda: FilterDeriver(spec))
        self._scipy = scipy
        self._backlog: deque[Message] = deque(maxlen=3000)

    def _derive(self, message: Message) -> None:
        self._backlog.append(message)
        while self._backlog and self._scipy.start().done():
            super()._derive(self._backlog.popleft())

"""Wires devices, bus, sinks and socket together, and runs them until told to stop."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any

import structlog

from emi_daemon import __version__
from emi_daemon._internal.bus import Bus
from emi_daemon._internal.config import Config, SinkConfig
from emi_daemon._internal.derived import DerivedSignals
from emi_daemon._internal.devices.runner import DeviceRunner
from emi_daemon._internal.server.server import Server
from emi_daemon._internal.server.socket_file import listening_socket
from emi_daemon._internal.service.directories import claim
from emi_daemon._internal.service.notify import Notifier
from emi_daemon._internal.service.operations import Operations
from emi_daemon._internal.service.sink_runner import SinkRunner
from emi_daemon._internal.service.subject import SubjectStore
from emi_daemon._internal.timing.host_clock import HostClock
from emi_daemon.messages import DAEMON, Contact, Event, Session, Values
from emi_daemon.sinks import DeviceInfo, SinkContext

_TICK_SECONDS = 0.25

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._bus = Bus()
        self._clock = HostClock()
        self._started = self._clock.now()
        self._notifier = Notifier()
        self._subjects = SubjectStore(config.directories())
        self._sinks: dict[str, SinkRunner] = {}
        self._devices = {
            name: DeviceRunner(name, device, self._bus, self._clock)
            for name, device in config.devices.items()
        }

    async def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Until SIGTERM or SIGINT. Parts stop in reverse order, so sinks get the last samples."""
        config, stop = self._config, _stop_on_signals()
        operations = Operations(
            self._bus,
            self._clock.now_us,
            self._devices,
            self._subjects,
            self._status,
            config.socket.control_group,
        )
        async with AsyncExitStack() as parts:
            await claim(config.directories())
            listener = parts.enter_context(
                listening_socket(config.socket.path, config.socket.group)
            )
            await self._restore_session()
            self._sinks = {name: self._start_sink(name, s) for name, s in config.sinks.items()}
            DerivedSignals(self._bus, {name: d.filter for name, d in config.devices.items()})
            log.info("started", version=__version__, bed=config.site.bed, socket=config.socket.path)

            await parts.enter_async_context(_running([self._tick()]))
            await parts.enter_async_context(_running(s.run() for s in self._sinks.values()))
            server = Server(config.site.bed, self._bus, operations.perform)
            await parts.enter_async_context(server.serving(listener))
            await parts.enter_async_context(_running(d.run() for d in self._devices.values()))
            self._notifier.ready()
            on_ready()
            await stop.wait()
            self._notifier.stopping()
        log.info("stopped")

    async def _restore_session(self) -> None:
        await self._subjects.load()
        if subject := self._subjects.subject:
            topic = f"{DAEMON}.session"
            self._bus.publish(Session(topic=topic, t_us=self._clock.now_us(), subject=subject))

    def _start_sink(self, name: str, sink: SinkConfig) -> SinkRunner:
        config = self._config
        devices = {
            device_name: DeviceInfo(
                d.protocol, str(d.port), d.settings.model_dump(mode="json"), str(d.filter)
            )
            for device_name, d in config.devices.items()
        }
        sinks = {sink_name: s.settings for sink_name, s in config.sinks.items()}
        context = SinkContext(
            name, config.site.bed, devices, sinks, self._clock.now_us, self._announce
        )
        return SinkRunner(partial(sink.sink_type, sink.settings, context), context, self._bus)

    def _announce(self, name: str, details: dict[str, Any]) -> None:
        t_us = self._clock.now_us()
        self._bus.publish(Event(topic=f"{DAEMON}.event", t_us=t_us, name=name, details=details))

    async def _tick(self) -> None:
        """The watchdog is fed from here, so it starves if the loop does."""
        period = min(_TICK_SECONDS, (self._notifier.watchdog_seconds or 1) / 4)
        while True:
            for name, details in self._clock.check():
                log.warning(name, **details)
                self._announce(name, details)
            for sink in self._sinks.values():
                sink.report_change()
            self._notifier.alive(self._summary())
            await asyncio.sleep(period)

    def _summary(self) -> str:
        states = [f"{name} {device.report.state}" for name, device in self._devices.items()]
        return ", ".join(states + [f"{name} {sink.state}" for name, sink in self._sinks.items()])

    def _status(self) -> dict[str, Any]:
        devices = {name: device.status() for name, device in self._devices.items()}
        for message in self._bus.retained(["*.values", "*.contact"]):
            if isinstance(message, Values):
                devices[message.device]["values"] = message.values
            elif isinstance(message, Contact):
                devices[message.device]["contact"] = message.electrodes
        return {
            "version": __version__,
            "bed": self._config.site.bed,
            "subject": self._subjects.subject,
            "t_us": self._clock.now_us(),
            "uptime_s": round(self._clock.now() - self._started, 3),
            "warnings": self._warnings(),
            "devices": devices,
            "sinks": {
                name: {"type": self._config.sinks[name].type_name, **sink.status()}
                for name, sink in self._sinks.items()
            },
        }

    def _warnings(self) -> list[str]:
        warnings = [self._subjects.warning] if self._subjects.warning else []
        if ahead_us := self._clock.ahead_us:
            warnings.append(
                f"the system clock was set back, so times are {ahead_us / 1e6:.3f} s ahead of it; "
                "restart the daemon between recordings to follow it"
            )
        return warnings


def _stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN or number is not signal.SIGHUP:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


@asynccontextmanager
async def _running(parts: Iterable[Coroutine[Any, Any, None]]) -> AsyncIterator[None]:
    """Each part handles its own faults. One that still raises ends the process, for a restart."""
    async with asyncio.TaskGroup() as group:
        tasks = [group.create_task(part) for part in parts]
        await asyncio.sleep(0)  # a task cancelled before its first step would skip its clean-up
        yield
        for task in tasks:
            task.cancel()

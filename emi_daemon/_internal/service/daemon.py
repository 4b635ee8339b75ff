"""Wires devices, bus, sinks and socket together, and runs them until told to stop."""

import asyncio
import signal
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any

import structlog

from emi_daemon import __version__
from emi_daemon._internal.config import Config, SinkConfig
from emi_daemon._internal.derived import DerivedSignals
from emi_daemon._internal.devices.runner import DeviceRunner
from emi_daemon._internal.server.server import Server
from emi_daemon._internal.server.socket_file import listening_socket
from emi_daemon._internal.service.directories import Directories
from emi_daemon._internal.service.memory import return_freed_memory
from emi_daemon._internal.service.notify import Notifier
from emi_daemon._internal.service.operations import Operations
from emi_daemon._internal.service.saved_state import Places
from emi_daemon._internal.service.session_bus import SessionBus
from emi_daemon._internal.service.sessions import Sessions
from emi_daemon._internal.service.sink_runner import SinkRunner
from emi_daemon._internal.service.unwritten import UnwrittenNotes
from emi_daemon._internal.timing.host_clock import CLOCK_AHEAD, HostClock
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Contact, Event, Values
from emi_daemon.sinks import DeviceInfo, SinkContext

_TICK_SECONDS = 0.25
_NOTE_SECONDS = 0.7
_LAST_SAVE_SECONDS = 3.0

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._bus = SessionBus()
        self._clock = HostClock()
        self._started = self._clock.now()
        self._notifier = Notifier()
        self._directories = Directories(config.directories(), self._clock.now_us, self._announce)
        places = Places(
            lambda: self._directories.locations, config.state_directories(), config.socket.path
        )
        resume_minutes = config.site.resume_subject_minutes
        self._sessions = Sessions(self._bus, self._clock, places, resume_minutes, config.site.bed)
        self._notes = UnwrittenNotes(places, self._clock.now_us)
        self._sinks: dict[str, SinkRunner] = {}
        self._devices = {
            name: DeviceRunner(name, device, self._bus, self._clock)
            for name, device in config.devices.items()
        }
        self._bus.subscribe(lambda _: self._announce_clock_ahead(), [f"{DAEMON}.session"])

    async def run(self, on_ready: Callable[[], None] = lambda: None) -> None:
        """Run until SIGTERM or SIGINT, and then raise `EmiError` if a sink has given up data.

        Parts stop in reverse order, so sinks get the last samples.
        """
        config, stop = self._config, _stop_on_signals()
        operations = Operations(
            self._bus,
            self._clock.now_us,
            self._devices,
            self._sessions,
            self._status,
            config.socket.control_group,
        )
        async with AsyncExitStack() as parts:
            await self._directories.claim()
            parts.push_async_callback(self._directories.release)
            listener = parts.enter_context(
                listening_socket(config.socket.path, config.socket.group)
            )
            await asyncio.gather(self._sessions.resume(), self._notes.load())
            self._sinks = {name: self._start_sink(name, s) for name, s in config.sinks.items()}
            DerivedSignals(self._bus, {name: d.filter for name, d in config.devices.items()})
            log.info("started", version=__version__, bed=config.site.bed, socket=config.socket.path)
            self._sessions.tell_cause()
            self._directories.compare(self._sessions.earlier_locations)

            watch = self._directories.watch(self._save_state_again)
            await parts.enter_async_context(_running([self._tick(), watch, return_freed_memory()]))
            parts.push_async_callback(self._save_at_stop)
            await parts.enter_async_context(_running(s.run() for s in self._sinks.values()))
            parts.push_async_callback(self._sessions.finish_changing)
            await parts.enter_async_context(_running([self._sessions.run()]))
            server = Server(config.site.bed, self._bus, operations.perform, len(self._devices))
            await parts.enter_async_context(server.serving(listener))
            await parts.enter_async_context(_running(d.run() for d in self._devices.values()))
            self._notifier.ready()
            on_ready()
            await stop.wait()
            self._notifier.stopping()
        log.info("stopped")
        if losing := [name for name, sink in self._sinks.items() if sink.has_lost_data]:
            raise EmiError(
                f"data was given up by the sink {' and '.join(losing)}; the log has the cause, "
                "and after the next start the sink's files tell what is missing"
            )

    def _save_state_again(self) -> None:
        self._sessions.state.save_again()
        self._notes.state.save_again()

    async def _save_at_stop(self) -> None:
        self._notes.update({name: sink.unwritten() for name, sink in self._sinks.items()})
        self._sessions.save_clean_stop()
        states = (self._sessions.state, self._notes.state)
        await asyncio.gather(*(state.settle(_LAST_SAVE_SECONDS) for state in states))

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
        build = partial(sink.sink_type, sink.settings, context)
        storage_warning = partial(self._directories.warning, sink.settings.directories())
        return SinkRunner(build, context, self._bus, self._notes.of(name), storage_warning)

    def _announce(self, name: str, details: dict[str, Any]) -> None:
        t_us = self._clock.now_us()
        self._bus.publish(Event(topic=f"{DAEMON}.event", t_us=t_us, name=name, details=details))

    def _announce_clock_ahead(self) -> None:
        """Tell a new session of a step back, which is recorded only in an earlier one."""
        if ahead_us := self._clock.ahead_us:
            self._announce(CLOCK_AHEAD, {"ahead_us": ahead_us})

    async def _tick(self) -> None:
        """The watchdog is fed from here, so it starves if the loop does."""
        period = min(_TICK_SECONDS, (self._notifier.watchdog_seconds or 1) / 4)
        noted_at = 0.0
        while True:
            for name, details in self._clock.check():
                log.warning(name, **details)
                self._announce(name, details)
                if name == "suspend":
                    self._sessions.note_suspend(details["duration_us"])
            for sink in self._sinks.values():
                sink.report_change()
            # A full buffer is costly to sum up, and its note need not be newer than a crash's loss.
            if is_note_due := self._clock.now() - noted_at >= _NOTE_SECONDS:
                noted_at = self._clock.now()
            due = {n: s for n, s in self._sinks.items() if is_note_due or s.state != "fault"}
            self._notes.update({name: sink.unwritten() for name, sink in due.items()})
            self._notifier.alive(self._summary())
            await asyncio.sleep(period)

    def _summary(self) -> str:
        states = [f"{name} {device.report.state}" for name, device in self._devices.items()]
        return ", ".join(states + [f"{name} {sink.state}" for name, sink in self._sinks.items()])

    def _status(self) -> dict[str, Any]:
        devices = {name: device.status() for name, device in self._devices.items()}
        for message in self._bus.retained(["*.values", "*.contact"]):
            if isinstance(message, Values):
                device, times = devices[message.device], dict.fromkeys(message.values, message.t_us)
                device.setdefault("values", {}).update(message.values)
                device.setdefault("values_t_us", {}).update(times)
            elif isinstance(message, Contact):
                devices[message.device]["contact"] = message.electrodes
        return {
            "version": __version__,
            "bed": self._config.site.bed,
            **self._sessions.status(),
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
        warnings = self._sessions.warnings()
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

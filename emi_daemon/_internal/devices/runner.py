"""Keeps one device going: opens its port, runs its adapter, and starts again after any fault."""

import asyncio
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import structlog

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.common.identity import DeviceChangeDetector
from emi_daemon._internal.common.restarts import Backoff, describe
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.common.topics import signal_name
from emi_daemon._internal.config import DeviceConfig
from emi_daemon._internal.devices.host_driver import HostDriver, Traffic
from emi_daemon._internal.devices.opening import open_port
from emi_daemon._internal.devices.port import Port, PortBusyError, PortError
from emi_daemon._internal.devices.report import DISCONNECTED, DeviceReport
from emi_daemon._internal.devices.serial_port import node_at
from emi_daemon._internal.timing.host_clock import HostClock
from emi_daemon._internal.timing.timeline import Timeline, split_at_device_change
from emi_daemon.messages import DAEMON, Raw, Samples
from protocols import Command, Event, Reading, RunEnd, State

_POLL_SECONDS = 0.25
_STREAMING_POLL_SECONDS = 1.0
_OWNERS_HEAD_START = 0.75
_STOP_SECONDS = 1.5
_DEVICE_CHANGED = (
    "another device is on this port: serial number {serial_number}, after "
    "{previous_serial_number}; check that it is on the right patient"
)


class DeviceRunner:
    def __init__(self, name: str, config: DeviceConfig, bus: Bus, clock: HostClock) -> None:
        self.name = name
        self.commands = config.adapter.host_type(config.settings).commands
        self._config, self._bus, self._clock = config, bus, clock
        self._raw_topic = f"{name}.raw"
        # Counting runs from the start time keeps them apart across restarts of the daemon.
        self._timeline = Timeline(name, clock.to_unix_us, first_run=clock.now_us() // 1000)
        self.report = DeviceReport(name, config, bus, clock.now_us, self._timeline.counters)
        self._goal = Command.START
        self._driver: HostDriver | None = None
        self._last_samples: dict[str, Samples] = {}
        self._backoff = Backoff()
        self._is_anothers = False
        self._device_changes = DeviceChangeDetector()
        bus.subscribe(lambda _: self.report.clear_incidents(), [f"{DAEMON}.session"])

    def command(self, command: Command) -> None:
        """Start and stop hold across reconnections."""
        if command is not Command.ECM:
            self._goal = command
        if self._driver:
            self._driver.command(command)

    def status(self) -> dict[str, Any]:
        signals = {signal_name(last): last for last in self._last_samples.values()}
        described = {name: _describe_signal(last) for name, last in signals.items()}
        unnamed = described.pop(self.name, None)
        return self.report.fields() | {
            "commands": sorted(self.commands),
            "filter": str(self._config.filter),
            "signal": unnamed,
            "signals": {
                name.partition(".")[2]: {**signal, "last_sample_us": _end_us(signals[name])}
                for name, signal in described.items()
            },
            "last_sample_us": max(map(_end_us, signals.values()), default=None),
        }

    async def run(self) -> None:
        """Until cancelled, which stops the device and closes its port."""
        self.report.update(State.CONNECTING, None)
        while True:
            pause = _POLL_SECONDS
            try:
                port = await self._open()
                await self._use(port)
                self.report.update(DISCONNECTED, port.loss_cause())
            except PortError as error:
                self.report.update(DISCONNECTED, str(error))
            except Exception as error:
                pause = self._note_crash(error)
            await asyncio.sleep(pause)

    async def _open(self) -> Port:
        """Whoever had the port gets the first chance at it again after it is plugged back in."""
        address = self._config.port
        node: tuple[int, ...] | None = None
        while self._is_anothers and isinstance(address, Path):
            last, node = node, await in_thread(partial(node_at, address))
            if node and node == last:
                break
            await asyncio.sleep(_OWNERS_HEAD_START)
        try:
            port = await open_port(address, self._config.settings)
        except PortBusyError:
            self._is_anothers = True
            raise
        self._is_anothers = False
        return port

    async def _use(self, port: Port) -> None:
        reason = "adapter_error"
        try:
            host = self._config.adapter.connect(self._config.settings)
            self.report.follow(host.decoder)
            driver = HostDriver(host, port, self._clock.now, self._on_step)
            self._driver = driver
            driver.command(self._goal)
            while not driver.is_over:
                is_streaming = host.state is State.STREAMING
                if not is_streaming and await port.is_replaced():
                    break
                await driver.wait(_STREAMING_POLL_SECONDS if is_streaming else _POLL_SECONDS)
                # Also while streaming: some settings change bytes without breaking a frame.
                await self._restore_settings(port)
            if driver.error:
                raise driver.error
            reason = DISCONNECTED
        except asyncio.CancelledError:
            reason = "stopped"
            await self._stop_device()
            raise
        finally:
            if self._driver:
                self._driver.close(reason)
            self._driver = None
            self._publish([RunEnd(reason)], self._clock.now())  # in case the adapter could not
            self.report.follow(None)
            await port.close()

    async def _restore_settings(self, port: Port) -> None:
        if not (found := await port.restore_settings()):
            return
        self._publish([Event("port_settings_changed", {"baud": found.baud})], self._clock.now())
        baud = "" if found.baud in (None, self._config.settings.baud) else f" to {found.baud} baud"
        self.report.note_incident(
            "port_settings_changes",
            f"another program changed the port's settings{baud}, and they were put back; "
            f"'fuser -v {self._config.port}' names it if it still runs",
        )
        self.report.update(self.report.state, self.report.cause)

    async def _stop_device(self) -> None:
        driver = self._driver
        if driver is None:
            return
        driver.command(Command.STOP)
        with suppress(TimeoutError):
            async with asyncio.timeout(_STOP_SECONDS):
                while not driver.is_over and driver.host.state is not State.STOPPED:
                    await driver.wait()

    def _note_crash(self, error: Exception) -> float:
        if self._backoff.is_new(error):
            structlog.get_logger().error("adapter failed", device=self.name, exc_info=error)
        self.report.counters["adapter_errors"] += 1
        self.report.update(State.FAULT, f"the adapter failed and restarts: {describe(error)}")
        return self._backoff.next_pause()

    def _on_step(self, readings: list[Reading], traffic: Traffic, now: float) -> None:
        assert self._driver
        host = self._driver.host
        if change := self._device_changes.compare(self.name, host.decoder.identity):
            old, readings = split_at_device_change(readings, change)
            self._publish(old, now)
            self.report.note_incident("device_changes", _DEVICE_CHANGED.format_map(change))
        # "streaming" comes before the samples, and anything else after the gap that it explains.
        if is_streaming := host.state is State.STREAMING:
            self.report.update(host.state, host.cause)
        self._publish(readings, now)
        # A device that sends unasked goes on while stopped, perhaps on the next patient.
        is_resting = not is_streaming and host.state == self.report.state == State.STOPPED
        if not is_resting and self._bus.wanted(self._raw_topic):
            self._publish_raw(traffic, self._clock.to_unix_us(now))
        if is_streaming:
            return
        # A port that opens only to fail again must not flap between two states.
        if host.state is not State.CONNECTING or host.decoder.counters["frames"] > 0:
            self.report.update(host.state, host.cause)

    def _publish_raw(self, traffic: Traffic, t_us: int) -> None:
        for direction, data in traffic:
            self._bus.publish(Raw(topic=self._raw_topic, t_us=t_us, direction=direction, data=data))

    def _publish(self, readings: list[Reading], now: float) -> None:
        for message in self._timeline.convert(readings, now):
            if isinstance(message, Samples):
                self._last_samples[message.topic] = message
            self._bus.publish(message)


def _describe_signal(samples: Samples) -> dict[str, Any]:
    signal = {key: getattr(samples, key) for key in ("rate", "channels", "unit", "scale")}
    return signal | ({"offset": samples.offset} if samples.offset else {})


def _end_us(samples: Samples) -> int:
    return int(samples.times_us()[-1])

"""Finding out which device is on a port, by what the installed adapters make of its bytes."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, get_args

from pydantic import ValidationError

from emi_daemon._internal.common.port_addresses import PortAddress
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.devices.host_driver import HostDriver
from emi_daemon._internal.devices.listing import holder_of
from emi_daemon._internal.devices.opening import open_port
from emi_daemon._internal.devices.port import Port, PortBusyError, PortError
from protocols import Adapter, Command, Decoder, Host, Samples, Settings, State, Values
from protocols._settings import line_settings

_LISTEN_SECONDS = 3.5  # three frames of a device that sends one a second
_ASK_SECONDS = 2.0
_ANSWERED_SECONDS = 8.0  # for a host that has had a valid frame to get as far as data
_STOP_SECONDS = 1.5
_POLL_SECONDS = 0.05
_MIN_FRAMES = 2
_MAX_DISCARDED_SHARE = 0.5


@dataclass(frozen=True)
class Candidate:
    """An adapter with one choice of settings."""

    protocol: str
    adapter: Adapter[Any]
    settings: Settings

    @property
    def line(self) -> tuple[int, str, int]:
        line = line_settings(self.settings)
        return line.baud, line.parity, line.stop_bits

    @property
    def changed_settings(self) -> dict[str, Any]:
        """The keys that a config needs, beyond the defaults."""
        defaults = self.adapter.settings()
        changed = self.settings.model_dump(mode="json", exclude_unset=True)
        return {key: value for key, value in changed.items() if value != getattr(defaults, key)}


@dataclass
class Finding:
    port: str
    found: Candidate | None = None
    identity: Mapping[str, str | int] = field(default_factory=dict)
    received_bytes: int = 0
    has_sent: bool = False
    problem: str | None = None
    """Why the port could not be tried."""
    is_busy: bool = False


def candidates(adapters: Mapping[str, Adapter[Any]]) -> list[Candidate]:
    """Return each adapter's default settings, and then the others that it says to try."""
    choices = [
        (rank, Candidate(protocol, adapter, settings))
        for protocol, adapter in adapters.items()
        for rank, settings in enumerate(_choices(adapter))
    ]
    return [candidate for _, candidate in sorted(choices, key=lambda each: each[0] > 0)]


def _choices(adapter: Adapter[Any]) -> Iterator[Settings]:
    yield (default := adapter.settings())
    listed = get_args(adapter.settings.model_fields["baud"].annotation)
    bauds = [{"baud": baud} for baud in listed if isinstance(baud, int) and baud != default.baud]
    for keys in (*bauds, *adapter.probe_settings):
        with suppress(ValidationError):
            yield adapter.settings(**keys)


class Probe:
    """Tries one port. `listen` never transmits; `ask` sends every adapter's opening requests."""

    def __init__(self, address: PortAddress, choices: Sequence[Candidate]) -> None:
        self.finding = Finding(str(address))
        self._address, self._choices = address, choices

    async def listen(self) -> None:
        if holder := await in_thread(lambda: holder_of(self.finding.port)):
            self.finding.problem, self.finding.is_busy = f"in use by {holder}; left alone", True
            if holder == "ModemManager":
                self.finding.problem += ". It lets go of what is no modem, so try again in a minute"
            return
        lines = {choice.line: choice for choice in reversed(self._choices)}
        for line in dict.fromkeys(choice.line for choice in self._choices):
            await self._listen_on(lines[line])
            # At a wrong baud a device that sends still gives some bytes.
            if self.finding.found or self.finding.problem or not self.finding.received_bytes:
                break
        found = self.finding.found
        if found and "baud" in found.changed_settings:
            # A pty or a USB modem port ignores the baud. Then the device's own default is right.
            await self._listen_on(next(c for c in self._choices if c.adapter is found.adapter))

    async def ask(self) -> None:
        for choice in self._choices:
            if self.finding.found or self.finding.problem:
                return
            if choice.adapter.host is not choice.adapter.listener:
                await self._ask_as(choice)

    async def _listen_on(self, line: Candidate) -> None:
        listening = line_settings(line.settings).model_copy(update={"listen_only": True})
        if not (port := await self._open(listening)):
            return
        listeners = [_Listener(choice) for choice in _nearest(self._choices, line)]

        def take(data: bytes) -> None:
            self.finding.received_bytes += len(data)
            for listener in listeners:
                listener.feed(data)

        port.on_bytes = take
        try:
            await _wait(port, _LISTEN_SECONDS, lambda: any(each.fits for each in listeners))
        finally:
            await port.close()
        if fitting := [each for each in listeners if each.fits]:
            best = min(fitting, key=lambda each: each.decoder.counters["discarded_bytes"])
            self.finding.found, self.finding.identity = best.choice, best.decoder.identity

    async def _ask_as(self, choice: Candidate) -> None:
        if not (port := await self._open(choice.settings)):
            return
        host = choice.adapter.connect(choice.settings)

        def count(_readings: object, traffic: Sequence[tuple[str, bytes]], _now: float) -> None:
            self.finding.received_bytes += sum(len(data) for way, data in traffic if way == "rx")
            self.finding.has_sent |= any(way == "tx" for way, _ in traffic)

        driver = HostDriver(host, port, time.monotonic, count)
        try:
            driver.command(Command.START)
            await _wait(port, _ASK_SECONDS, lambda: _has_answered(host))
            if host.decoder.counters["frames"]:
                await _wait(port, _ANSWERED_SECONDS, lambda: _has_answered(host))
            if _has_answered(host):
                self.finding.found, self.finding.identity = choice, dict(host.decoder.identity)
        finally:
            if host.decoder.counters["frames"]:
                driver.command(Command.STOP)
                await _wait(port, _STOP_SECONDS, lambda: host.state is State.STOPPED)
            driver.close("stopped")
            await port.close()

    async def _open(self, settings: Settings) -> Port | None:
        try:
            return await open_port(self._address, settings)
        except PortBusyError:
            self.finding.problem = "in use by a daemon or another program; left alone"
            self.finding.is_busy = True
        except PortError as error:
            if settings.baud == self._choices[0].settings.baud:  # else it lacks only that baud
                self.finding.problem = str(error)
        return None


class _Listener:
    """One adapter's reading of the bytes."""

    def __init__(self, choice: Candidate) -> None:
        self.choice = choice
        self.decoder: Decoder[Any] = choice.adapter.decoder(choice.settings)
        self._bytes = 0
        self._has_data = self._has_failed = False

    @property
    def fits(self) -> bool:
        counters = self.decoder.counters
        return (
            self._has_data
            and not self._has_failed
            and counters["frames"] >= _MIN_FRAMES
            and counters["discarded_bytes"] <= _MAX_DISCARDED_SHARE * self._bytes
        )

    def feed(self, data: bytes) -> None:
        self._bytes += len(data)
        try:
            readings = self.decoder.feed(data, time.monotonic())
        except Exception:  # one broken adapter must not hide the others' devices
            self._has_failed = True
        else:
            self._has_data |= any(isinstance(each, Samples | Values) for each in readings)


def _nearest(choices: Sequence[Candidate], line: Candidate) -> list[Candidate]:
    """Return the choices for this line, and those at their default baud of adapters with none."""
    exact = [choice for choice in choices if choice.line == line.line]
    others = (c for c in choices if all(c.adapter is not each.adapter for each in exact))
    return [*exact, *(choice for choice in others if "baud" not in choice.changed_settings)]


def _has_answered(host: Host[Any]) -> bool:
    """A valid frame alone proves nothing: a line that echoes returns the host's own."""
    return host.state is State.STREAMING or bool(host.decoder.identity)


async def _wait(port: Port, seconds: float, is_done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + seconds
    while not (is_done() or port.lost.is_set()) and time.monotonic() < deadline:
        await asyncio.sleep(_POLL_SECONDS)

"""A device model, a faulty line and a pty, run in real time."""

import asyncio
import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.simulator.line import FAULTS, Line
from emi_daemon._internal.simulator.pty import Pty
from emi_daemon.errors import EmiError
from protocols import Adapter, Scenario, Settings

_HOST_POLL_SECONDS = 0.02
_TIMER_RESOLUTION = 0.001


class Simulator:
    """Call `plug` to begin and `unplug` to end, on a running event loop."""

    def __init__(
        self,
        adapter: Adapter[Any],
        settings: Settings,
        scenario: Scenario,
        link: Path | None = None,
        drift_ppm: float = 0.0,
    ) -> None:
        if adapter.model is None:
            raise EmiError(f"the adapter for the {adapter.title} has no simulator")
        self._model = adapter.model(settings, scenario)
        self.known_quirks = self._model.known_quirks
        if quirk := min(scenario.quirks - self.known_quirks.keys(), default=None):
            raise EmiError(f"unknown quirk {quirk!r}; {suggest(quirk, self.known_quirks)}")
        self.on_packet: Callable[[bytes], None] = lambda _: None
        """Sees each packet as the device sent it, before the line does its harm."""
        self._line = Line(scenario.seed)
        self._link = link
        # The device follows the host's baud, unless it was given one, as by its jumpers.
        self._fixed_baud = settings.baud if "baud" in settings.model_fields_set else None
        self._replays = scenario.capture is not None
        self._epoch, self._speed = time.monotonic(), 1 + drift_ppm / 1e6
        self._pty: Pty | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._is_on = self._has_host = False

    def plug(self) -> Path:
        """Appear as a new tty, freshly powered. Returns the port's path."""
        self._pty = self._pty or Pty(self._link)
        self._step()
        return self._pty.path

    def unplug(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._pty:
            asyncio.get_running_loop().remove_reader(self._pty.descriptor)
            self._pty.close()
        self._pty, self._is_on, self._has_host = None, False, False

    def power_cycle(self) -> None:
        self._is_on = False
        self._step()

    def set_fault(self, fault: str, active: bool = True) -> None:
        if fault not in FAULTS:
            raise EmiError(f"unknown fault {fault!r}; {suggest(fault, FAULTS)}")
        (self._line.faults.add if active else self._line.faults.discard)(fault)
        self._step()

    def _step(self) -> None:
        if (pty := self._pty) is None:
            return
        now = time.monotonic()
        device_now = self._epoch + (now - self._epoch) * self._speed
        self._follow_host(pty)
        # A replay waits for a host, so that its start is not lost.
        if not self._is_on and (self._has_host or not self._replays):
            self._is_on = True
            self._model.power_on(device_now)
        understood = self._fixed_baud is None or pty.is_set_to(self._fixed_baud)
        if self._is_on:
            if (request := pty.read()) and understood and not self._line.is_cut:
                self._model.receive(request, device_now)
            for packet in self._model.wake(device_now):
                self.on_packet(packet)
                self._line.send(packet, now)
        if (data := self._line.arrivals(now)) and self._has_host:
            pty.write(data if understood else random.randbytes(len(data)))
        self._set_timer(now, device_now)

    def _follow_host(self, pty: Pty) -> None:
        """Without a host the pty is always readable, so it has to be polled instead."""
        had_host, self._has_host = self._has_host, pty.has_host()
        if self._has_host and not had_host:
            asyncio.get_running_loop().add_reader(pty.descriptor, self._step)
        elif had_host and not self._has_host:
            asyncio.get_running_loop().remove_reader(pty.descriptor)

    def _set_timer(self, now: float, device_now: float) -> None:
        if self._timer:
            self._timer.cancel()
        delays = [] if self._has_host else [_HOST_POLL_SECONDS]
        if self._is_on and self._model.deadline is not None:
            delays.append((self._model.deadline - device_now) / self._speed)
        if self._line.deadline is not None:
            delays.append(self._line.deadline - now)
        if delays:
            delay = max(min(delays), _TIMER_RESOLUTION)
            self._timer = asyncio.get_running_loop().call_later(delay, self._step)

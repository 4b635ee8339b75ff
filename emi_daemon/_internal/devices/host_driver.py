"""An adapter's host, joined to an open port and to real time."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Literal

from emi_daemon._internal.devices.port import Port
from emi_daemon._internal.devices.recordable import ReadingFilter
from protocols import Command, Host, Output, Reading, Send

_TIMER_RESOLUTION = 0.001

Traffic = list[tuple[Literal["rx", "tx"], bytes]]


class HostDriver:
    """Gives a host the port's bytes, wakes it at its deadline, and sends what it returns.

    `on_step` follows every call into the host. If either raises, the driver is over.
    """

    def __init__(
        self,
        host: Host[Any],
        port: Port,
        now: Callable[[], float],
        on_step: Callable[[list[Reading], Traffic, float], None],
    ) -> None:
        self.host = host
        self.error: Exception | None = None
        self._port = port
        self._now = now
        self._on_step = on_step
        self._filter = ReadingFilter()
        self._changed = asyncio.Event()
        self._timer: asyncio.TimerHandle | None = None
        self._timer_due = 0.0
        self._closed = False
        port.on_bytes, port.on_lost = partial(self._step, host.receive), self._changed.set

    @property
    def is_over(self) -> bool:
        return self.error is not None or self._port.lost.is_set()

    def command(self, command: Command) -> None:
        self._step(partial(self.host.command, command))

    async def wait(self, seconds: float | None = None) -> None:
        """Until the host's state changes, the driver is over, or `seconds` have passed."""
        if self.is_over:
            return
        self._changed.clear()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._changed.wait()

    def close(self, reason: str) -> None:
        self._step(lambda _: self.host.close(reason))
        self._closed = True
        if self._timer:
            self._timer.cancel()

    def _wake(self) -> None:
        self._timer = None
        self._port.read_waiting()
        self._step(self.host.wake)

    def _step(self, call: Callable[..., list[Output]], received: bytes = b"") -> None:
        """Call the host with the time, which follows the `received` bytes if there are any."""
        if self._closed or self.error:
            return
        now, state = self._now(), self.host.state
        readings: list[Reading] = []
        traffic: Traffic = [("rx", received)] if received else []
        try:
            try:
                for output in call(received, now) if received else call(now):
                    if not isinstance(output, Send):
                        readings.append(output)
                    elif self._port.write(output.data):
                        traffic.append(("tx", output.data))
            finally:  # the bytes that break an adapter are the ones most worth recording
                self._on_step(self._filter.recordable(readings), traffic, now)
            if self._filter.error:
                raise self._filter.error
            self._set_timer(now)
        except Exception as error:
            self.error = error
        if self.error or self.host.state is not state:
            self._changed.set()

    def _set_timer(self, now: float) -> None:
        """Each packet postpones the deadline. A timer that fires too soon just sets the next."""
        deadline = self.host.deadline
        if deadline is None or (self._timer and self._timer_due <= deadline):
            return
        if self._timer:
            self._timer.cancel()
        delay = max(deadline - now, 0) + _TIMER_RESOLUTION
        self._timer = asyncio.get_running_loop().call_later(delay, self._wake)
        self._timer_due = deadline

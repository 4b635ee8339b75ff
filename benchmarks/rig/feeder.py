"""Devices on ptys that cost little: their packets are made once, before anything is measured."""

import heapq
import os
import select
import threading
import time
import tty
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

from emi_daemon._internal import plugins
from protocols import Command, Samples, Scenario, Send


@dataclass(frozen=True)
class Packet:
    at: float
    """Seconds from the start of the measurement."""
    data: bytes
    rows: int


@dataclass(frozen=True)
class Tape:
    """One simulated conversation: the answer to each request, and the packets that follow."""

    protocol: str
    rate: int | None
    answers: list[bytes]
    packets: list[Packet]


@cache
def record_tape(protocol: str, seconds: float, rate: int | None = None) -> Tape:
    adapter = plugins.load_adapter(protocol)
    settings = adapter.settings.model_validate({"rate": rate} if rate else {})
    assert adapter.model
    model, host = adapter.model(settings, Scenario()), adapter.connect(settings)
    counter = adapter.decoder(settings)
    model.power_on(-1.0)
    model.wake(-0.5)
    now, answers, packets = 0.0, list[bytes](), list[Packet]()
    outputs, start = host.command(Command.START, now), 0.0
    while now - start < seconds:
        for request in (output for output in outputs if isinstance(output, Send)):
            model.receive(request.data, now)
            answers.append(b"")
            start = now
        now = min(deadline for deadline in (model.deadline, host.deadline) if deadline is not None)
        outputs = []
        for data in model.wake(now):
            readings = counter.feed(data) + counter.flush()
            if rows := sum(len(r.data) for r in readings if isinstance(r, Samples)):
                packets.append(Packet(now - start, data, rows))
            else:
                answers[-1] += data
            outputs += host.receive(data, now)
        outputs += host.wake(now)
    return Tape(protocol, rate, answers, packets)


class Pty:
    """A port, with the keys that the daemon's config needs for it."""

    def __init__(self, **keys: Any) -> None:
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.port = os.ttyname(self._slave)
        self.keys = {"port": self.port} | {key: value for key, value in keys.items() if value}

    def close(self) -> None:
        os.close(self.master)
        os.close(self._slave)


class Device(Pty):
    def __init__(self, tape: Tape) -> None:
        super().__init__(protocol=tape.protocol, rate=tape.rate)
        self.tape = tape
        self.answered = 0
        self.started: float | None = None
        self.packets_sent = self.rows_sent = 0
        self.most_late = 0.0
        """Seconds. A pty that is full makes its writer wait, where a real line would lose bytes."""

    def answer(self) -> None:
        os.read(self.master, 4096)
        if self.answered < len(self.tape.answers):
            os.write(self.master, self.tape.answers[self.answered])
            self.answered += 1

    @property
    def is_ready(self) -> bool:
        return self.answered == len(self.tape.answers)

    def send(self) -> None:
        packet = self.tape.packets[self.packets_sent]
        os.write(self.master, packet.data)
        self.packets_sent += 1
        self.rows_sent += packet.rows

    def handshake(self) -> None:
        while not self.is_ready:
            self.answer()


def playing(devices: Sequence[Device], handshake: bool = True) -> AbstractContextManager[None]:
    """Each device answers its handshake, then sends its tape in real time."""
    return in_background(partial(_play, devices, handshake))


def simulating(monitor: Pty, copy: Pty) -> AbstractContextManager[None]:
    """Run a monitor's model, since its host never stops asking. `copy` gets the same packets."""
    return in_background(partial(_simulate, monitor, copy))


@contextmanager
def in_background(work: Callable[[threading.Event], None]) -> Iterator[None]:
    """Run `work` on a thread. It must return once the event is set."""
    stop = threading.Event()
    thread = threading.Thread(target=work, args=(stop,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _simulate(monitor: Pty, copy: Pty, stop: threading.Event) -> None:
    adapter = plugins.load_adapter(monitor.keys["protocol"])
    keys = {key: value for key, value in monitor.keys.items() if key not in ("protocol", "port")}
    assert adapter.model
    model = adapter.model(adapter.settings.model_validate(keys), Scenario())
    model.power_on(time.monotonic())
    while not stop.is_set():
        pause = 0.05 if model.deadline is None else min(model.deadline - time.monotonic(), 0.05)
        if select.select([monitor.master], [], [], max(0.0, pause))[0]:
            model.receive(os.read(monitor.master, 4096), time.monotonic())
        for data in model.wake(time.monotonic()):
            os.write(monitor.master, data)
            os.write(copy.master, data)


def _play(devices: Sequence[Device], handshake: bool, stop: threading.Event) -> None:
    waiting = {device.master: n for n, device in enumerate(devices)}
    due: list[tuple[float, int]] = []
    while not stop.is_set():
        now = time.monotonic()
        for descriptor, n in list(waiting.items()):
            if devices[n].is_ready or not handshake:
                # Boards do not tick in step, and those that did would share the loop's wake-ups.
                devices[n].started = started = now + n * 0.0137 % 0.014
                heapq.heappush(due, (started + devices[n].tape.packets[0].at, n))
                del waiting[descriptor]
        while due and due[0][0] <= now:
            at, n = heapq.heappop(due)
            device = devices[n]
            device.send()
            device.most_late = max(device.most_late, time.monotonic() - at)
            if device.packets_sent < len(device.tape.packets) and device.started is not None:
                heapq.heappush(
                    due, (device.started + device.tape.packets[device.packets_sent].at, n)
                )
        pause = max(0.0, min(due[0][0] - time.monotonic(), 0.05)) if due else 0.05
        for descriptor in select.select(list(waiting), [], [], pause)[0]:
            devices[waiting[descriptor]].answer()

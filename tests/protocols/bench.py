"""A host and a simulated device on a virtual line, in virtual time."""

import numpy as np

from emi_daemon._internal.simulator.line import Line
from protocols import Command, Gap, Samples, Scenario, Send


def of(kind, readings):
    return [reading for reading in readings if isinstance(reading, kind)]


def rows(readings):
    return np.vstack([samples.data for samples in of(Samples, readings)])


def gaps(readings):
    return [(gap.index, gap.missing) for gap in of(Gap, readings)]


def comparable(readings):
    return [(r.signal, r.index, r.data.tolist()) if isinstance(r, Samples) else r for r in readings]


def decode(adapter, data, **settings):
    """Decodes whole and byte by byte, which must agree. Returns the readings and the decoder."""
    whole, bytewise = (adapter.decoder(adapter.settings(**settings)) for _ in range(2))
    readings = whole.feed(data) + whole.flush()
    again = [r for byte in data for r in bytewise.feed(bytes([byte]))] + bytewise.flush()
    assert comparable(again) == comparable(readings)
    assert bytewise.counters == whole.counters
    return readings, whole


class Bench:
    def __init__(self, adapter, quirks=(), faults=(), really=None, host=None, **settings):
        self.host = host or adapter.connect(adapter.settings(**settings))
        own = adapter.settings(**settings | (really or {}))
        self.model = adapter.model(own, Scenario(frozenset(quirks)))
        self.line = Line(seed=1)
        self.line.faults = set(faults)
        self.chop = False
        self.to_device = lambda data: data
        self.to_host = lambda packet: packet
        self.now = 1.0
        self.readings, self.sent, self.packets, self.states = [], [], [], []
        self.model.power_on(self.now)

    def command(self, command=Command.START):
        self._take(self.host.command(command, self.now))
        return self

    def run(self, seconds, until=lambda: False):
        end = self.now + seconds
        while self.now < end and not until():
            due = (self.host.deadline, self.model.deadline, self.line.deadline, end)
            self.now = max(self.now, min(time for time in due if time is not None))
            for packet in self.model.wake(self.now):
                self.packets.append(packet)
                if passed := self.to_host(packet):
                    self.line.send(passed, self.now)
            data = self.line.arrivals(self.now)
            size = 7 if self.chop else len(data) or 1
            for start in range(0, len(data), size):
                self._take(self.host.receive(data[start : start + size], self.now))
            self._take(self.host.wake(self.now))
        return self

    def reach(self, state, within):
        self.run(within, until=lambda: self.host.state == state)
        assert self.host.state == state, (self.host.state, self.host.cause)
        return self

    def _take(self, outputs):
        for output in outputs:
            if not isinstance(output, Send):
                self.readings.append(output)
                continue
            self.sent.append((self.now, output.data))
            if not self.line.is_cut and (data := self.to_device(output.data)):
                self.model.receive(data, self.now)
        if self.host.state not in self.states[-1:]:
            self.states.append(self.host.state)

"""A patient monitor's simulator on a bench that knows when each block was really measured."""

import numpy as np

from emi_daemon._internal.contract.bench import Bench
from emi_daemon._internal.timing.timeline import Timeline
from emi_daemon.messages import Event, Samples
from protocols import Send

READ_BYTES = 4096


class TimedBench(Bench):
    """Times the samples as the daemon does. A subclass names the `adapter` and its `reader`."""

    read_bytes = READ_BYTES

    def __init__(self, *quirks, **settings):
        super().__init__(self.adapter, quirks, **settings)
        self.messages = []
        self._room = None  # in the port's buffer, during a stall
        self._unread = b""
        self._timeline = Timeline("monitor", lambda seconds: round(seconds * 1e6))
        self._reader = self.reader(self.host.decoder.settings)
        self._reader.power_on(self.now)
        self._true_times = {}

    def restart_host(self):
        """Leave the monitor sending, as a killed daemon does."""
        self.host = self.adapter.connect(self.host.decoder.settings)
        self._timeline = Timeline("monitor", lambda seconds: round(seconds * 1e6))
        return self.command()

    def power_cycle(self):
        self.model.power_on(self.now)
        self._reader.power_on(self.now)
        self._true_times.clear()
        return self

    def stall(self, seconds, room=1 << 20):
        """Read nothing for a while, and then the backlog: as much as the port had `room` for."""
        self._room, self.host.deadline = room, None
        self.run(seconds)
        self._room = None
        self._step()
        return self

    def errors(self, signal):
        """Return by how much each block's last row is late."""
        return np.array([self.error_of(each) for each in self.samples(signal)])

    def samples(self, signal):
        return [each for each in self.messages if each.topic == f"monitor.{signal}.samples"]

    def error_of(self, samples):
        """Return by how much a block is late. Of several that are alike, it is the nearest."""
        key = samples.topic.split(".")[1], samples.data.astype("<i2").tobytes()
        return min((samples.times_us()[-1] / 1e6 - t for t in self._true_times[key]), key=abs)

    def time_events(self):
        return [m for m in self.messages if isinstance(m, Event) and m.name.startswith("time_")]

    def runs(self):
        return {each.run for each in self.messages if isinstance(each, Samples)}

    def uncertain_runs(self):
        return {m.details["run"] for m in self.time_events() if m.name == "time_uncertain"}

    def _step(self):
        for packet in self.model.wake(self.now):
            for each in self._reader.read(packet, self.now):
                last_row = each.time + (len(each.rows) - 1) / each.rate
                key = each.signal, each.rows.astype("<i2").tobytes()
                self._true_times.setdefault(key, []).append(last_row)
            if passed := self.to_host(packet):
                self.line.send(passed, self.now)
        self._unread = (self._unread + self.line.arrivals(self.now))[: self._room]
        if self._room is not None:
            return
        while self._unread:
            data, self._unread = self._unread[: self.read_bytes], self._unread[self.read_bytes :]
            self._take(self.host.receive(data, self.now))
        self._take(self.host.wake(self.now))

    def _take(self, outputs):
        super()._take(outputs)
        for request in outputs:
            if isinstance(request, Send) and not self.line.is_cut:
                self._reader.receive(request.data, self.now)
        readings = [output for output in outputs if not isinstance(output, Send)]
        self.messages += self._timeline.convert(readings, self.now)

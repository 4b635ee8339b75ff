"""The GE monitor's times against its simulator's schedule, when records wait or get lost."""

import numpy as np
import pytest

from emi_daemon._internal.contract.bench import Bench
from emi_daemon._internal.timing.timeline import Timeline
from emi_daemon.messages import Event, Gap, Samples
from protocols import Send
from protocols.ge_s5 import ADAPTER
from stress.soak.monitor_packets import S5Reader

TOLERANCE_SECONDS = 0.03  # below which the daemon reports no error
READ_BYTES = 4096


class TimedBench(Bench):
    """Times the samples as the daemon does, and notes when each block was really measured."""

    def __init__(self, *quirks, **settings):
        super().__init__(ADAPTER, quirks, **settings)
        self.messages = []
        self.is_stalled = False
        self._unread = b""
        self._timeline = Timeline("ge", lambda seconds: round(seconds * 1e6))
        self._reader = S5Reader(self.host.decoder.settings)
        self._reader.power_on(self.now)
        self._true_times = {}

    def restart_host(self):
        """Leave the monitor sending, as a killed daemon does."""
        self.host = ADAPTER.connect(self.host.decoder.settings)
        self._timeline = Timeline("ge", lambda seconds: round(seconds * 1e6))
        return self.command()

    def stall(self, seconds):
        """Read nothing for a while, and then the backlog in several reads."""
        self.is_stalled, self.host.deadline = True, None
        self.run(seconds)
        self.is_stalled = False
        return self

    def errors(self, signal):
        """Return by how much each block's last row is late."""
        found = []
        for samples in self.messages:
            if isinstance(samples, Samples) and samples.topic == f"ge.{signal}.samples":
                true_time = self._true_times[signal, samples.data.astype("<i2").tobytes()]
                found.append(samples.times_us()[-1] / 1e6 - true_time)
        return np.array(found)

    def _step(self):
        for packet in self.model.wake(self.now):
            for each in self._reader.read(packet, self.now):
                last_row = each.time + (len(each.rows) - 1) / each.rate
                self._true_times[each.signal, each.rows.tobytes()] = last_row
            if passed := self.to_host(packet):
                self.line.send(passed, self.now)
        self._unread += self.line.arrivals(self.now)
        if self.is_stalled:
            return
        while self._unread:
            data, self._unread = self._unread[:READ_BYTES], self._unread[READ_BYTES:]
            self._take(self.host.receive(data, self.now))
        self._take(self.host.wake(self.now))

    def _take(self, outputs):
        super()._take(outputs)
        for request in outputs:
            if isinstance(request, Send) and not self.line.is_cut:
                self._reader.receive(request.data, self.now)
        readings = [output for output in outputs if not isinstance(output, Send)]
        self.messages += self._timeline.convert(readings, self.now)


def assert_on_time(bench, at_least):
    for signal in ("ecg", "pleth"):
        errors = bench.errors(signal)
        assert len(errors) >= at_least
        assert np.abs(errors).max() < TOLERANCE_SECONDS
    events = [message.name for message in bench.messages if isinstance(message, Event)]
    assert not [name for name in events if name.startswith("time_")]


def uncertain_runs(bench):
    return {m.details["run"] for m in bench.messages if getattr(m, "name", "") == "time_uncertain"}


def losing(*numbers):
    """Return a line that loses the waveform records with these numbers."""
    return lambda packet: None if packet[15] == 1 and packet[3] in numbers else packet


@pytest.mark.parametrize("lost", range(8, 18))
def test_the_run_after_a_lost_record_is_on_time_wherever_the_values_fall(lost):
    bench = TimedBench()
    bench.to_host = losing(lost, lost + 2)
    assert_on_time(bench.command().run(16), at_least=24)


@pytest.mark.parametrize("killed_at", [6 + n / 4 for n in range(20)])
def test_a_monitor_that_is_still_sending_is_on_time_after_a_restart_of_the_daemon(killed_at):
    bench = TimedBench().command().run(killed_at)
    bench.messages.clear()
    bench.restart_host().run(12)
    # The runs before the new request are uncertain: nothing shows how long the monitor paused.
    last_run = [m.run for m in bench.messages if m.topic == "ge.ecg.samples"][-1]
    earlier = {m.run for m in bench.messages if isinstance(m, Samples) and m.run < last_run}
    assert uncertain_runs(bench) >= earlier
    bench.messages = [m for m in bench.messages if isinstance(m, Samples) and m.run >= last_run]
    assert_on_time(bench, at_least=12)


@pytest.mark.parametrize("first_lost", [9, 10, 14])
def test_runs_that_begin_and_end_within_a_backlog_are_on_time(first_lost):
    bench = TimedBench()
    bench.to_host = losing(first_lost, 20, 21, 33, 45)
    assert_on_time(bench.command().run(5.5).stall(20).run(8), at_least=55)


def test_a_waveform_that_begins_behind_the_values_is_on_time():
    # The ECG is invalid until 6 s after power-on, and values are due just before that.
    bench = TimedBench("leads-off", values_interval=4).run(1.9)
    assert_on_time(bench.command().run(8), at_least=6)


def test_waveforms_that_need_a_second_record_are_on_time():
    first_record = [
        "ecg2",
        "ecg3",
        "p2",
        "o2",
        "agent",
        "airway_volume",
        "airway_flow",
        "entropy_eeg",
    ]
    bench = TimedBench(baud=115200, waveforms=[*first_record, "ecg", "pleth"])
    assert_on_time(bench.command().run(12), at_least=80)
    assert np.abs(bench.errors("pleth")).max() < 0.011  # the first record takes 30 ms to send


def test_a_run_that_ends_while_its_records_still_queue_is_called_uncertain():
    bench = TimedBench().command().run(5.4)
    bench.messages.clear()
    bench.restart_host().run(1.5).line.faults.add("silence")
    assert bench.run(4).errors("ecg").min() > 0.1
    assert uncertain_runs(bench) == {m.run for m in bench.messages if isinstance(m, Samples)}


def test_waveforms_that_wait_for_their_time_are_not_taken_for_silent():
    bench = TimedBench()
    bench.to_host = losing(6, 8, 9)
    messages = bench.command().run(18).messages
    assert {message.reason for message in messages if isinstance(message, Gap)} == {"lost"}

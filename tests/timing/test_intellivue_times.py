"""The Philips monitor's times against its simulator's schedule, when the daemon stands still."""

import numpy as np
import pytest

from emi_daemon.messages import Values
from protocols.intellivue import ADAPTER
from stress.soak.monitor_packets import IntelliVueReader
from tests.timing.timed_bench import TimedBench

TOLERANCE_SECONDS = 0.03  # below which the daemon reports no error
WAVE_DELAY_SECONDS = 1.28
NUMERICS_SECONDS = 1.024


class IntelliVueBench(TimedBench):
    adapter, reader = ADAPTER, IntelliVueReader

    def __init__(self, **settings):
        super().__init__(waves=["ecg", "co2"], **settings)

    def worst_error(self):
        return np.abs([*self.errors("ecg"), *self.errors("co2")]).max()


@pytest.mark.parametrize("stalled_after", [0.3, 0.9, 1.6])
@pytest.mark.parametrize("room", [12_000, 1 << 20])
def test_a_run_that_is_stalled_at_its_start_is_on_time(stalled_after, room):
    bench = IntelliVueBench().command().run(stalled_after).stall(7, room).run(4)
    assert len(bench.errors("co2")) > 15
    assert bench.worst_error() < TOLERANCE_SECONDS
    assert not bench.time_events()


def test_a_run_that_ends_within_a_stall_is_dated_by_its_association_and_called_uncertain():
    bench = IntelliVueBench().command().run(0.3).stall(25)  # the monitor gives up after 10 s
    assert len(bench.errors("co2")) > 30
    assert bench.worst_error() < TOLERANCE_SECONDS
    assert bench.uncertain_runs() == bench.runs()


def test_a_backlog_of_numerics_is_not_taken_for_the_monitors_present_time():
    bench = IntelliVueBench(listen_only=True).run(0.1).command().run(0.6).stall(20, room=20_000)
    bench.line.faults.add("silence")
    bench.run(12)
    assert 0.5 < bench.errors("ecg")[0] < WAVE_DELAY_SECONDS
    assert bench.uncertain_runs() == bench.runs()


def test_a_restart_of_the_monitor_that_a_listener_does_not_see_leaves_no_old_clock_in_use():
    bench = IntelliVueBench(listen_only=True).command().run(12)
    bench.line.faults.add("silence")
    bench.run(12).power_cycle().line.faults.clear()
    bench.messages.clear()
    assert len(bench.run(6).errors("co2")) > 15
    assert bench.worst_error() < TOLERANCE_SECONDS


@pytest.mark.parametrize("read_bytes", [500, 4096, 1 << 16])
def test_values_keep_their_times_when_the_monitor_stops_sending_during_a_stall(read_bytes):
    bench = IntelliVueBench().command().run(4)
    bench.messages = [m for m in bench.messages if isinstance(m, Values)][-1:]
    bench.read_bytes = read_bytes
    times = [m.t_us / 1e6 for m in bench.stall(25).messages if isinstance(m, Values)]
    assert len(times) > 8
    assert np.diff(times) == pytest.approx(NUMERICS_SECONDS, abs=1e-3)

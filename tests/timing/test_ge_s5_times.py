"""The GE monitor's times against its simulator's schedule, when records wait or get lost."""

import numpy as np
import pytest

from emi_daemon.messages import Gap, Samples
from protocols.ge_s5 import ADAPTER
from stress.soak.monitor_packets import S5Reader
from tests.timing.timed_bench import TimedBench

TOLERANCE_SECONDS = 0.03  # below which the daemon reports no error


class S5Bench(TimedBench):
    adapter, reader = ADAPTER, S5Reader


def assert_on_time(bench, at_least):
    for signal in ("ecg", "pleth"):
        errors = bench.errors(signal)
        assert len(errors) >= at_least
        assert np.abs(errors).max() < TOLERANCE_SECONDS
    assert not bench.time_events()


def losing(*numbers):
    """Return a line that loses the waveform records with these numbers."""
    return lambda packet: None if packet[15] == 1 and packet[3] in numbers else packet


@pytest.mark.parametrize("lost", range(8, 18))
def test_the_run_after_a_lost_record_is_on_time_wherever_the_values_fall(lost):
    bench = S5Bench()
    bench.to_host = losing(lost, lost + 2)
    assert_on_time(bench.command().run(16), at_least=24)


@pytest.mark.parametrize("killed_at", [6 + n / 4 for n in range(20)])
def test_a_monitor_that_is_still_sending_is_on_time_after_a_restart_of_the_daemon(killed_at):
    bench = S5Bench().command().run(killed_at)
    bench.messages.clear()
    bench.restart_host().run(12)
    # The runs before the new request are uncertain: nothing shows how long the monitor paused.
    last_run = bench.samples("ecg")[-1].run
    earlier = {run for run in bench.runs() if run < last_run}
    assert bench.uncertain_runs() >= earlier
    bench.messages = [m for m in bench.messages if isinstance(m, Samples) and m.run >= last_run]
    assert_on_time(bench, at_least=12)


@pytest.mark.parametrize("first_lost", [9, 10, 14])
def test_runs_that_begin_and_end_within_a_backlog_are_on_time(first_lost):
    bench = S5Bench()
    bench.to_host = losing(first_lost, 20, 21, 33, 45)
    assert_on_time(bench.command().run(5.5).stall(20).run(8), at_least=55)


def test_a_waveform_that_begins_behind_the_values_is_on_time():
    # The ECG is invalid until 6 s after power-on, and values are due just before that.
    bench = S5Bench("leads-off", values_interval=4).run(1.9)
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
    bench = S5Bench(baud=115200, waveforms=[*first_record, "ecg", "pleth"])
    assert_on_time(bench.command().run(12), at_least=80)
    assert np.abs(bench.errors("pleth")).max() < 0.011  # the first record takes 30 ms to send


def test_a_run_that_ends_while_its_records_still_queue_is_called_uncertain():
    bench = S5Bench().command().run(5.4)
    bench.messages.clear()
    bench.restart_host().run(1.5).line.faults.add("silence")
    assert bench.run(4).errors("ecg").min() > 0.1
    assert bench.uncertain_runs() == bench.runs()


def test_waveforms_that_wait_for_their_time_are_not_taken_for_silent():
    bench = S5Bench()
    bench.to_host = losing(6, 8, 9)
    messages = bench.command().run(18).messages
    assert {message.reason for message in messages if isinstance(message, Gap)} == {"lost"}

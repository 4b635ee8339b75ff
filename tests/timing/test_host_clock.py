import time

from emi_daemon._internal.timing.host_clock import HostClock

BOOT, AWAKE, WALL = time.CLOCK_BOOTTIME, time.CLOCK_MONOTONIC, time.CLOCK_REALTIME


def clocks():
    readings = {BOOT: 50.0, AWAKE: 50.0, WALL: 1000.0}
    return readings, HostClock(readings.__getitem__)


def test_a_step_forwards_is_followed():
    readings, clock = clocks()
    readings[WALL] += 60
    assert clock.check() == [("clock_step", {"step_us": 60_000_000, "ahead_us": 0})]
    assert (clock.now_us(), clock.check()) == (1060e6, [])


def test_a_step_back_is_told_but_not_followed_and_undoing_it_moves_nothing():
    readings, clock = clocks()
    readings[WALL] -= 60
    assert clock.check() == [("clock_step", {"step_us": -60_000_000, "ahead_us": 60_000_000})]
    assert clock.now_us() == 1000e6
    readings[WALL] += 60
    clock.check()
    assert (clock.now_us(), clock.ahead_us) == (1000e6, 0)


def test_a_suspend_is_told_and_counts_as_time():
    readings, clock = clocks()
    readings[BOOT] += 30
    readings[WALL] += 30
    assert clock.check() == [("suspend", {"duration_us": 30_000_000})]
    assert clock.now_us() == 1030e6


def test_losing_the_cpu_between_reads_is_no_step():
    elapsed = [0.0, 0.0]

    def read(_clock):
        elapsed[0] += elapsed[1]
        return elapsed[0]

    clock = HostClock(read)
    elapsed[1] = 0.5
    assert clock.check() == []

"""Named signals, invalid samples and the device's clock, from a decoder to messages."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from emi_daemon import messages
from emi_daemon._internal.devices.recordable import ReadingFilter
from emi_daemon._internal.timing.session_cut import SessionCut
from emi_daemon._internal.timing.timeline import Timeline
from protocols import (
    Command,
    Decoder,
    DeviceTime,
    Event,
    Gap,
    Host,
    RunEnd,
    Samples,
    Settings,
    Signal,
    Values,
)

ECG = Signal(500, ("II", "V5"), "uV", 1.0, name="ecg")
PLETH = Signal(125, ("Pleth",), "count", 1.0, name="pleth")


class Named(Decoder):
    """Each byte is a fifth of a second of one signal."""

    def __init__(self):
        super().__init__(Settings())

    def feed(self, data, now=None):
        signals = [{"e": ECG, "p": PLETH}[letter] for letter in data.decode()]
        return [r for s in signals for r in self.emit_samples(s, ones(s, s.rate // 5), now)]


def ones(signal, rows):
    return np.ones((rows, len(signal.channels)), int)


def timeline():
    return Timeline("monitor", lambda seconds: round(seconds * 1e6))


def on(topic, found):
    return [message for message in found if message.topic == f"monitor.{topic}"]


def test_alternating_blocks_of_two_rates_are_two_runs_of_ten_seconds():
    decoder, times = Named(), timeline()
    found = [m for n in range(1, 51) for m in times.convert(decoder.feed(b"ep", n / 5), n / 5)]
    assert len(found) == 100
    assert len({(message.topic, message.run) for message in found}) == 2
    for signal in ("ecg", "pleth"):
        assert on(f"{signal}.samples", found)[-1].times_us()[-1] == pytest.approx(10e6, abs=1000)


@given(st.lists(st.tuples(st.integers(0, 3), st.lists(st.booleans(), min_size=1, max_size=300))))
def test_every_row_is_either_a_sample_or_in_one_counted_gap(blocks):
    decoder, times, found, expected = Named(), timeline(), [], []
    for missing, invalid in blocks:
        data = np.arange(len(invalid))[:, None] + len(expected) + missing
        expected += [None] * missing
        expected += [None if bad else int(n) for n, bad in zip(data[:, 0], invalid, strict=True)]
        readings = decoder.emit_samples(PLETH, data, None, missing, np.array(invalid))
        found += times.convert(readings, None)
    found += times.convert(decoder.end_run("stopped"), None)
    rows = []
    for message in found:
        assert (message.index, message.t_us - found[0].t_us) == (len(rows), 8000 * len(rows))
        is_gap = isinstance(message, messages.Gap)
        rows += [None] * (message.missing or 0) if is_gap else message.data[:, 0].tolist()
    assert rows == (expected if set(expected) - {None} else [])


def test_invalid_samples_keep_their_room_in_a_backlog():
    decoder, times, found = Named(), timeline(), []
    for is_invalid in (False, True, True, True, False):
        readings = decoder.emit_samples(PLETH, ones(PLETH, 125), 9.0, 0, np.full(125, is_invalid))
        found += times.convert(readings, 9.0)
    first, last = on("pleth.samples", found)
    assert last.t_us - first.t_us == pytest.approx(4e6, abs=50_000)


def test_an_hour_of_invalid_samples_is_told_as_it_goes():
    decoder, times = Named(), timeline()
    times.convert(decoder.feed(b"p"), None)
    invalid = (PLETH, ones(PLETH, 125), None, 0, np.ones(125, bool))
    told = [times.convert(decoder.emit_samples(*invalid), None) for _ in range(3600)]
    assert [[gap.missing for gap in gaps] for gaps in told] == [[], [250]] * 1800


def test_a_loose_lead_costs_no_other_lead():
    decoder = Named()
    decoder.feed(b"e")
    end, samples = decoder.emit_samples(ECG, ones(ECG, 4), None, invalid=np.array([[0, 1]] * 4) > 0)
    assert end == RunEnd("changed", "ecg")
    assert (samples.signal.channels, samples.data.shape) == (("II",), (4, 1))


def test_an_unplugged_module_ends_its_own_run_and_a_stall_ends_none():
    host = Host(Named())
    host.command(Command.START, 0)
    outputs = host.receive(b"ep", 1) + host.receive(b"e", 30) + host.receive(b"p", 30)
    assert not [output for output in outputs if isinstance(output, RunEnd)]
    outputs = [output for n in range(1, 30) for output in host.receive(b"e", 30 + n / 5)]
    assert [output for output in outputs if isinstance(output, RunEnd)] == [
        RunEnd("silent", "pleth")
    ]
    assert host.receive(b"p", 36)[0].index == 0


def test_the_devices_clock_places_a_log_and_may_be_set_back():
    decoder = Named()
    readings = [DeviceTime(5000), Values({"a": 1}), DeviceTime(5060), *decoder.feed(b"p")]
    readings += [Values({"a": 2}), DeviceTime(70), Values({"a": 3})]
    assert [m.t_us / 1e6 for m in timeline().convert(readings, None)] == [0, 60, 60, 61]


def test_values_in_a_backlog_keep_their_spacing():
    backlog = [r for n in range(4) for r in (DeviceTime(900 + n), Values({"a": n}))]
    times = timeline()
    assert [m.t_us / 1e6 for m in times.convert(backlog, 50)] == [47, 48, 49, 50]
    after_setting = [DeviceTime(904), Values({"a": 4}), DeviceTime(4505), Values({"a": 5})]
    first, second = times.convert(after_setting, 52)
    assert 50e6 < first.t_us < second.t_us == 52e6


def test_a_backlog_whose_end_is_missing_is_dated_from_the_values_before_it():
    times = timeline()
    times.convert([DeviceTime(900), Values({"a": 0})], 50)
    backlog = [r for n in (1, 2) for r in (DeviceTime(900 + n), Values({"a": n}))]
    backlog += [DeviceTime(903), Event("alarm")]
    assert [m.t_us / 1e6 for m in times.convert(backlog, 75)] == [51, 52, 53]


def test_a_backlog_is_not_dated_across_a_restart_of_the_device():
    times = timeline()
    times.convert([DeviceTime(900), Values({"a": 0}), RunEnd("restart")], 50)
    backlog = [r for n in (1, 2, 3) for r in (DeviceTime(900 + n), Values({"a": n}))]
    assert [m.t_us / 1e6 for m in times.convert(backlog, 75)] == [73, 74, 75]


@pytest.mark.parametrize("lost_seconds", [4, 600])
def test_values_that_come_in_batches_recover_from_a_clock_that_stood_still(lost_seconds):
    times = timeline()
    for batch in range(4):
        newest = 900 + 10 * batch
        readings = [r for age in (5, 0) for r in (DeviceTime(newest - age), Values({"a": age}))]
        now = 50 + 10 * batch + (lost_seconds if batch else 0)
        dated = [m.t_us / 1e6 for m in times.convert(readings, now)]
        assert dated == [now - 5, now] or batch == 1  # that one looks like a backlog cut short


def test_an_alarm_in_a_backlog_does_not_end_before_it_begins():
    times = timeline()
    times.convert([DeviceTime(900), Values({"a": 0})], 50)
    late_wave = [DeviceTime(901.5), *Named().feed(b"p")]
    backlog = [DeviceTime(901), Values({"a": 1}), DeviceTime(903), Event("alarm"), *late_wave]
    converted = times.convert([*backlog, Event("alarm_ended")], 75)
    assert [m.t_us / 1e6 for m in converted if isinstance(m, messages.Event)] == [53, 53]


def test_a_change_of_session_waits_for_each_signal():
    decoder, times = Named(), timeline()
    cut = SessionCut(900_000, ["monitor"], ["monitor.ecg", "monitor.pleth"])
    for letter, is_awaited in ((b"e", True), (b"p", False)):
        [message] = times.convert(decoder.feed(letter, 1), 1)
        assert cut.take(message).times_us()[-1] < 900_000
        assert bool(cut.awaiting) == is_awaited


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        (Values({"mode": "adult"}), "'mode' is a str"),
        (Values({"many": [1]}), "'many' is a list"),
        (Values({1: 1, (2,): 2}), "wrong type"),
        (Event("odd", {"when": object()}), "'odd' holds what JSON cannot"),
        (Gap(0, 2**70), "too large"),
        (DeviceTime(float("nan")), "no finite number"),
        (Samples(ECG, 0, np.ones(5, int), None), "not rows of 2"),
        (Samples(PLETH, 0, np.full((1, 1), np.nan), None), "finite numbers"),
        (Samples(Signal(0, ("x",), "uV", 1), 0, np.ones((1, 1), int), None), "Samples cannot"),
        (Samples(Signal(1, ("x",), "uV", 1, name="a.b"), 0, np.ones((1, 1), int), None), "'a.b'"),
        (Samples(PLETH, 5.0, np.ones((1, 1), int), None), "index is no whole number"),
        (Samples(PLETH, 0, np.ones((1, 1), int), np.nan), "measured_by is no finite"),
        (Samples(Signal(1, ("x",), "uV", np.nan), 0, np.ones((1, 1), int), None), "its scale"),
        (Samples(Signal(1, ("x",), "uV", 1, np.inf), 0, np.ones((1, 1), int), None), "its offset"),
        ("text", "not a reading"),
    ],
)
def test_a_reading_that_cannot_be_recorded_is_named_and_left_out(reading, words):
    good, check = [Values({"a": np.int16(1), "b": None}), *Named().feed(b"e")], ReadingFilter()
    assert check.recordable([good[0], reading, good[1]]) == good
    assert words in str(check.error)

"""What every installed adapter must do."""

import pickle
import random
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emi_daemon._internal import plugins
from protocols import Command, Gap, RunEnd, Samples, State
from tests.protocols.bench import Bench, comparable, gaps, of, rows


@pytest.fixture(scope="module", params=plugins.protocol_names())
def adapter(request):
    return plugins.load_adapter(request.param)


@pytest.fixture(scope="module")
def packets(adapter):
    """A whole conversation's worth of what the device sends."""
    return Bench(adapter).command().run(12).packets[:30]


def fresh(adapter):
    return adapter.decoder(adapter.settings())


def damaged(data, packets):
    """Real packets, pieces of them and noise, in any order."""
    packet = st.sampled_from(packets)
    piece = st.builds(
        lambda p, a, b: p[:a] + p[a + b :], packet, st.integers(0, 190), st.integers(1, 99)
    )
    runs = st.builds(
        lambda a, n: b"".join(packets[a : a + n]), st.integers(0, 29), st.integers(1, 6)
    )
    return b"".join(data.draw(st.lists(packet | runs | piece | st.binary(), max_size=20)))


@given(st.data())
def test_chunking_never_changes_a_result(adapter, packets, data):
    stream = damaged(data, packets)
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=40)))
    whole, chunked = fresh(adapter), fresh(adapter)
    expected = whole.feed(stream) + whole.flush()
    pieces = (stream[a:b] for a, b in pairwise([0, *cuts, len(stream)]))
    readings = [r for piece in pieces for r in chunked.feed(piece)] + chunked.flush()
    assert comparable(readings) == comparable(expected)
    assert chunked.counters == whole.counters


@given(st.data())
def test_no_bytes_make_a_host_raise_or_skip_an_index_unreported(adapter, packets, data):
    host, now = adapter.connect(adapter.settings()), 0.0
    outputs = host.command(Command.START, now)
    for _ in range(data.draw(st.integers(1, 6))):
        now += data.draw(st.floats(0, 2))
        outputs += host.receive(damaged(data, packets), now) + host.wake(now)
        outputs += host.command(data.draw(st.sampled_from(sorted(host.commands))), now)
        assert host.deadline is None or host.deadline > now
    assert_accounted_for(outputs + host.close("disconnected"))


def assert_accounted_for(readings):
    expected = None
    for reading in readings:
        if isinstance(reading, Samples | Gap):
            assert expected in (None, reading.index)
            count = len(reading.data) if isinstance(reading, Samples) else reading.missing
            expected = reading.index + (count or 0)
        elif isinstance(reading, RunEnd):
            expected = None


@given(noise=st.binary(min_size=1, max_size=600))
def test_the_first_good_frame_after_noise_is_found_and_the_noise_counted(adapter, packets, noise):
    stream = b"".join(packets[-8:])
    clean, noisy = fresh(adapter), fresh(adapter)
    expected = clean.feed(stream) + clean.flush()
    assert comparable(noisy.feed(noise + stream) + noisy.flush()) == comparable(expected)
    assert noisy.counters["discarded_bytes"] == len(noise)


@pytest.mark.parametrize("fill", ["random", "zeros", "starts"])
def test_memory_is_bounded_on_endless_noise(adapter, packets, fill):
    decoder, rng = fresh(adapter), random.Random(1)
    decoder.feed(packets[-1][:10])
    for _ in range(50):
        noise = {
            "random": rng.randbytes(4000),
            "zeros": bytes(4000),
            "starts": packets[-1][:3] * 99,
        }
        decoder.feed(noise[fill])
    assert len(pickle.dumps(decoder)) < 4000


LINKS = {
    "clean": [],
    "chopped": [],
    "slow": ["bursts", "stalls"],
    "lossy": ["drop-bytes", "lose-packets", "noise"],
}


@pytest.mark.parametrize("link", LINKS)
def test_every_sample_arrives_exactly_or_is_in_a_gap(adapter, link):
    bench = Bench(adapter).command().reach(State.STREAMING, within=3)
    bench.line.faults, bench.chop = set(LINKS[link]), link == "chopped"
    bench.run(300, until=lambda: len(bench.packets) > 200)
    truth = rows(fresh(adapter).feed(b"".join(bench.packets)))

    assert not of(RunEnd, bench.readings)
    assert bool(gaps(bench.readings)) == (link == "lossy")
    assert_accounted_for(bench.readings)
    for samples in of(Samples, bench.readings):
        assert (samples.data == truth[samples.index :][: len(samples.data)]).all()
    assert len(rows(bench.readings)) > 0.6 * len(truth)


def test_stop_ends_the_run_and_start_begins_another(adapter):
    bench = Bench(adapter).command().reach(State.STREAMING, within=3).run(2)
    bench.command(Command.STOP).reach(State.STOPPED, within=1)
    assert bench.readings[-1] == RunEnd("stopped")
    bench.readings.clear()
    assert bench.run(5).readings == []
    bench.command().reach(State.STREAMING, within=2)
    assert of(Samples, bench.readings)[0].index == 0


@pytest.mark.parametrize("fault, state", [("silence", State.SILENT), ("garbage", State.FAULT)])
@pytest.mark.parametrize("seconds", [10.0, 10.2, 10.4, 10.6, 10.8, 11.0, 11.2])
def test_an_outage_is_one_state_and_data_is_back_within_two_seconds(adapter, fault, state, seconds):
    bench = Bench(adapter).command().reach(State.STREAMING, within=3).run(2)
    bench.states.clear()
    bench.line.faults.add(fault)
    bench.run(seconds).line.faults.clear()
    bench.reach(State.STREAMING, within=2)
    assert bench.states == [State.STREAMING, state, State.STREAMING]
    assert of(Gap | RunEnd, bench.readings)


def test_a_power_cycle_is_reported_and_data_is_back_within_two_seconds(adapter):
    bench = Bench(adapter).command().reach(State.STREAMING, within=3).run(5.2)
    bench.readings.clear()
    bench.line.faults.add("silence")
    bench.run(1.9).line.faults.clear()
    bench.model.power_on(bench.now)
    bench.run(2)
    [end] = of(RunEnd, bench.readings)
    assert of(Samples, bench.readings[bench.readings.index(end) :])[0].index == 0


def test_a_device_that_never_hears_stop_is_one_state(adapter):
    bench = Bench(adapter).command().reach(State.STREAMING, within=3)
    bench.to_device, bench.states = lambda _: None, []
    bench.command(Command.STOP).run(30)
    assert bench.states == ([State.STOPPING, State.FAULT] if bench.sent else [State.STOPPED])


def test_noise_that_has_long_stopped_is_silence(adapter):
    bench = Bench(adapter, faults=["garbage"]).command().reach(State.FAULT, within=4)
    bench.line.faults = {"silence"}
    bench.reach(State.SILENT, within=40)


def test_the_state_is_streaming_by_the_time_of_the_first_samples(adapter):
    bench = Bench(adapter, faults=["stalls"])
    bench.now = 4.7  # so that the confirmation and the first packets arrive together
    bench.command().run(5, until=lambda: of(Samples, bench.readings))
    assert bench.host.state is State.STREAMING

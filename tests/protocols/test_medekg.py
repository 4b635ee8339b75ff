from itertools import pairwise

import pytest

from protocols import Command, RunEnd, Samples, State, Values
from protocols.medekg import ADAPTER
from tests.protocols.bench import Bench, decode, gaps, of, rows
from tests.support.packets import medekg

START, STOP = b"\x52\x12", b"\x52\x13"
STARTED, STOPPED = b"\x43\x12\x01\x00", b"\x43\x13\x00"


def stream(*ids):
    return b"".join(map(medekg, ids))


def assert_exact(readings, first_id):
    """`medekg` fills each packet with its own ID."""
    for samples in of(Samples, readings):
        assert samples.data.ravel().tolist() == [(first_id + samples.index // 32) % 1000] * 32


def test_samples_are_big_endian_signed_counts():
    (samples, values), _ = decode(ADAPTER, bytes.fromhex("69 14 09 0001 8000 7FFF FFFE 48"))
    assert samples.data.ravel().tolist() == [-32768, 32767, -2]
    assert (samples.signal.unit, values.values) == ("count", {"heart_rate": 72})


@pytest.mark.parametrize("heart_rate", [None, 0])
def test_the_test_build_and_a_board_without_a_rate_yet_give_none(heart_rate):
    (samples, values), _ = decode(ADAPTER, medekg(1, heart_rate=heart_rate))
    assert (len(samples.data), values.values) == (32, {"heart_rate": None})


def test_the_heart_rate_comes_on_change_and_every_second():
    readings, _ = decode(ADAPTER, b"".join(medekg(n, heart_rate=60 + (n > 1)) for n in range(20)))
    told = [(v.index // 32, v.values["heart_rate"]) for v in of(Values, readings)]
    assert told == [(0, 60), (2, 61), (17, 61)]


@pytest.mark.parametrize(
    "ids, expected",
    [
        ([65534, 65535, 65536, 65537], []),
        ([65534, 65537, 65538], [(32, 64)]),
        ([1, 3, 5, 6], [(32, 32), (96, 32)]),
        ([1, 2, 2000, 2001], [(64, 1997 * 32)]),
        ([1, 2, 5], [(64, 64)]),
    ],
)
def test_gaps_by_packet_id(ids, expected):
    readings, _ = decode(ADAPTER, stream(*ids))
    assert gaps(readings) == expected
    assert len(of(Samples, readings)) == len(ids)
    assert_exact(readings, ids[0])


@pytest.mark.parametrize("position", range(70))
@pytest.mark.parametrize("harm", ["lose", "add"])
def test_a_packet_that_lost_or_gained_a_byte_is_never_believed(position, harm):
    packet = medekg(12)
    rest = packet[position + 1 :] if harm == "lose" else b"\x77" + packet[position:]
    readings, _ = decode(ADAPTER, stream(10, 11) + packet[:position] + rest + stream(13, 14))
    assert_exact(readings, 10)
    assert [s.index for s in of(Samples, readings)][-2:] == [96, 128]
    assert gaps(readings)


@pytest.mark.parametrize("bit", range(16))
def test_a_damaged_id_costs_one_packet_and_moves_nothing(bit):
    damaged = medekg(12 ^ 1 << bit, [12] * 32)
    readings, _ = decode(ADAPTER, stream(10, 11) + damaged + stream(13, 14))
    assert_exact(readings, 10)
    assert (gaps(readings), of(RunEnd, readings)) == ([(64, 32)], [])


def test_samples_that_look_like_headers_are_samples():
    tricky = [0x6914, 0x4300, 0x4312, 0x0100, 0x4313, 0x0000, 0x6914, 0x4300] * 4
    packets = [medekg(n, tricky) for n in range(5)]
    packets[2] = packets[2][:-1]
    readings, _ = decode(ADAPTER, b"".join(packets))
    assert rows(readings).ravel().tolist() == tricky * 4
    assert (gaps(readings), of(RunEnd, readings)) == ([(64, 32)], [])


def test_a_new_measurement_is_a_new_run_although_the_id_goes_on():
    readings, _ = decode(ADAPTER, stream(1, 2) + STOPPED + STARTED + stream(3, 4))
    assert [samples.index for samples in of(Samples, readings)] == [0, 32, 0, 32]


def test_a_damaged_first_packet_is_a_loss_of_unknown_size():
    assert gaps(decode(ADAPTER, STARTED + medekg(1)[:-1] + stream(2, 3))[0]) == [(0, None)]


def test_a_held_packet_keeps_the_time_at_which_it_arrived():
    decoder = ADAPTER.decoder(ADAPTER.settings())
    assert decoder.feed(medekg(1), 5.0) == []
    assert decoder.feed(medekg(2), 5.064)[0].measured_by == 5.0


@pytest.mark.parametrize(
    "quirks, requests",
    [
        ([], [STOP, START]),
        (["already-streaming"], [STOP, START]),
        (["already-streaming", "misses-stop"], [STOP, STOP, START]),
        (["busy"], [STOP, START] * 3),
    ],
)
def test_it_stops_first_and_never_sends_back_to_back(quirks, requests):
    bench = Bench(ADAPTER, quirks).run(0.5).command().reach(State.STREAMING, 3)
    assert [data for _, data in bench.sent] == requests
    assert all(later - earlier > 0.04 for (earlier, _), (later, _) in pairwise(bench.sent))
    assert of(Samples, bench.readings)[0].index == 0


@pytest.mark.parametrize("quirk, word", [("busy", "BUSY"), ("invalid-opcode", "INVALID OPCODE")])
def test_a_refusal_is_named(quirk, word):
    assert word in Bench(ADAPTER, [quirk]).command().reach(State.FAULT, 1).host.cause


def test_data_stands_in_for_a_lost_confirmation():
    bench = Bench(ADAPTER)
    bench.to_host = lambda packet: None if packet == STARTED else packet
    assert len(bench.command().reach(State.STREAMING, 1).sent) == 2


def test_no_sample_is_left_behind_at_a_stop():
    bench = Bench(ADAPTER, ["misses-stop"]).command().run(2).command(Command.STOP).run(2)
    assert bench.host.state is State.STOPPED
    assert len(of(Samples, bench.readings)) == sum(packet[0] == 0x69 for packet in bench.packets)


def test_a_rate_that_contradicts_the_setting_is_told_and_stalls_are_not():
    fast = Bench(ADAPTER, really={"rate": 2000}).command().run(5)
    assert "about 2000 Hz, not 500 Hz" in fast.host.decoder.warnings["rate"]
    assert not Bench(ADAPTER, faults=["stalls"]).command().run(20).host.decoder.warnings


def test_a_backlog_is_no_wrong_rate():
    decoder = ADAPTER.decoder(ADAPTER.settings())
    for number in range(200):
        decoder.feed(medekg(number), max(0.064 * number, 9 * (number > 10)))
        assert not decoder.warnings

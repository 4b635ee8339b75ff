import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols import Contact, Ecm, Electrode, Event, RunEnd, Samples
from protocols.emi12 import ADAPTER
from protocols.emi12._packets import Code, command
from tests.protocols.bench import decode, gaps, of, rows
from tests.support.data import capture
from tests.support.packets import emi12, emi12_ecg

TEN = [[1, 2]] * 10
WRAP = 1 << 21


@pytest.mark.parametrize(
    "asked, line",
    [
        (Code.PROTOCOL, "FC 01 00 08 00 01 DD 02 FD"),
        (Code.FIRMWARE_VERSION, "FC 01 00 08 50 01 62 0C FD"),
        (Code.IDENTIFICATION, "FC 01 00 08 00 05 59 42 FD"),
        (Code.MAINTENANCE, "FC 01 00 08 00 06 3A 72 FD"),
    ],
)
def test_the_manuals_example_requests(asked, line):
    assert command(1, Code.REQUEST, asked.to_bytes(2, "little")) == bytes.fromhex(line)


@given(st.integers(0, 255), st.lists(st.sampled_from(b"\xfc\xfd\xfe\xdc\xdd\xde\x00")).map(bytes))
def test_number_payload_and_crc_are_all_stuffed(number, payload):
    assert command(number, Code.REQUEST, payload) == emi12(number, 0x0800, payload)


def test_the_500_hz_capture():
    readings, decoder = decode(ADAPTER, capture("emi12-500hz-limb-leads.bin"))
    data = rows(readings)
    assert (decoder.counters["frames"], len(data), gaps(readings)) == (997, 10545, [])
    assert data[0].tolist() == [-1790, -2462, *[-1] * 6]
    assert data.sum(axis=0).tolist() == [-610934, -1031469, *[-10545] * 6]
    assert [any(c.electrodes.values()) for c in of(Contact, readings)] == [False]


def test_the_100_hz_capture():
    readings, decoder = decode(ADAPTER, capture("emi12-100hz-12lead.txt"))
    data = rows(readings)
    assert (decoder.counters["frames"], decoder.counters["bad_frames"], len(data)) == (38, 2, 631)
    assert gaps(readings) == [(300, 15), (488, 18)]
    assert data[0].tolist() == [432, 281, 226, 20, 13, 118, -69, 194]
    assert data.sum(axis=0).tolist() == [20166, 1525, 18750, -1878, -10733, -4662, -24518, -496]


def test_values_at_the_edges_of_one_and_two_bytes():
    values = bytes.fromhex("00 FE 7E 80 0140 FFBF 7FFF 8100")
    readings, _ = decode(ADAPTER, emi12_ecg(0, 4, [[0, 0]], values=values))
    assert rows(readings).ravel().tolist() == [0, -1, 63, -64, 64, -65, 16383, -16384]


@given(
    st.lists(st.lists(st.integers(-16384, 16383), min_size=8, max_size=8), min_size=1, max_size=9)
)
def test_any_values_come_back_exactly(datasets):
    stream = b"".join(emi12_ecg(n, n + 1, [row]) for n, row in enumerate(datasets))
    assert rows(decode(ADAPTER, stream)[0]).tolist() == datasets


@pytest.mark.parametrize("values", [b"\x02\x04\x06", b"\x02\x04\x06\x07", b"\x01\x01\x01"])
def test_a_split_dataset_is_a_gap_and_spares_its_neighbours(values):
    stream = emi12_ecg(0, 10, TEN) + emi12_ecg(1, 12, TEN, values=values) + emi12_ecg(2, 22, TEN)
    readings, decoder = decode(ADAPTER, stream)
    assert (gaps(readings), rows(readings).tolist()) == ([(10, 2)], TEN + TEN)
    assert decoder.counters["bad_frames"] == 1


@pytest.mark.parametrize(
    "first, second, expected_gaps, is_restart",
    [
        ((7, WRAP - 4), (8, 6), [], False),
        ((7, WRAP - 10), (8, 0), [], False),
        ((7, WRAP - 14), (10, 16), [(WRAP - 14, 20)], False),
        (((1 << 22) - 1, WRAP - 4), (1, 16), [(WRAP - 4, 10)], False),
        ((7, 100), (8, 113), [(100, 3)], False),
        ((7, 100), (8, 10), [], True),
        ((7, WRAP - 5000), (12, 10), [], True),
        ((90000, WRAP - 5000), (1, 10), [], True),
    ],
)
def test_the_counter_wraps_jumps_and_restarts(first, second, expected_gaps, is_restart):
    readings, _ = decode(ADAPTER, emi12_ecg(*first, TEN) + emi12_ecg(*second, TEN))
    assert (gaps(readings), bool(of(RunEnd, readings))) == (expected_gaps, is_restart)
    lost = sum(missing for _, missing in expected_gaps)
    assert of(Samples, readings)[1].index == (0 if is_restart else first[1] + lost)


def test_a_repeated_packet_is_not_doubled():
    readings, _ = decode(ADAPTER, emi12_ecg(0, 10, TEN) * 2 + emi12_ecg(1, 20, TEN))
    assert [samples.index for samples in of(Samples, readings)] == [0, 10]


def test_contact_is_sent_on_change_and_pacer_and_errors_point_at_their_packet():
    row = [[0] * 8]
    readings, _ = decode(
        ADAPTER,
        emi12_ecg(0, 1, row)
        + emi12_ecg(1, 2, row, monitor=b"\xe7\x7f")
        + emi12_ecg(2, 3, row, monitor=b"\x63\x7d", errors=0x09),
    )
    off = [
        (c.index, [n for n, on in c.electrodes.items() if not on]) for c in of(Contact, readings)
    ]
    assert off == [(0, []), (2, ["L", "V2"])]
    errors = {"errors": ["pacer_adc_null_bit", "pld_timing_lost_values"], "bits": 9, "samples": 1}
    assert of(Event, readings) == [
        Event("pacer", {"samples": 1}, 1),
        Event("device_error", errors, 2),
    ]


def test_the_confirmed_rate_beats_the_setting_and_an_assumed_one_is_told():
    readings, decoder = decode(ADAPTER, emi12(0, 0x0701, b"\1\2") + emi12_ecg(1, 10, TEN), rate=500)
    assert (of(Samples, readings)[0].signal.rate, decoder.warnings) == (200, {})
    assert "assumed 500 Hz" in decode(ADAPTER, emi12_ecg(1, 10, TEN))[1].warnings["rate"]


def ecm(status, values):
    threshold = emi12(0, 0x0718, (1000).to_bytes(3, "little"))
    return threshold + emi12(1, 0x0726, status + b"".join(v.to_bytes(3, "little") for v in values))


def test_ecm_values_are_in_the_manuals_order_and_a_set_bit_is_no_contact():
    readings, decoder = decode(
        ADAPTER, ecm(b"\x02\x01", [1, 2, 3, 0xFFFFFF, 5, 6, 7, 8, 1000, 1001])
    )
    [result] = of(Ecm, readings)
    assert (result.threshold, result.raw_status, decoder.warnings) == (1000, 0x0201, {})
    assert result.electrodes == {
        **{n: Electrode(True, v) for n, v in {"N": 1, "F": 2, "L": 3, "V6": 5, "V5": 6}.items()},
        **{n: Electrode(True, v) for n, v in {"V4": 7, "V3": 8, "V2": 1000}.items()},
        "R": Electrode(False, 0xFFFFFF),
        "V1": Electrode(False, 1001),
    }


def test_ecm_bits_that_contradict_the_values_suggest_inverting():
    stream = ecm(b"\x07\xc0", [1] * 10)
    readings, decoder = decode(ADAPTER, stream)
    assert list(of(Ecm, readings)[0].electrodes) == ["L", "R", "F", "N"]
    assert "ecm_invert = true" in decoder.warnings["ecm"]
    readings, decoder = decode(ADAPTER, stream, ecm_invert=True)
    assert all(e.contact for e in of(Ecm, readings)[0].electrodes.values())
    assert not decoder.warnings


@given(st.sampled_from(Code), st.binary(max_size=40))
def test_no_payload_under_a_good_crc_raises(code, payload):
    counters = decode(ADAPTER, emi12(0, code, payload))[1].counters
    assert counters["frames"] + counters["bad_frames"] == 1


def odd_packet(kind, number, counter, values):
    """A packet with a good CRC that must not be joined to its neighbours."""
    head = bytes([0, 0, 0, 0x67, 0xC0])
    tail = bytes([0, counter & 0x7F, counter >> 7 & 0x7F, counter >> 14 & 0x7F])
    return {
        "lost": b"",
        "repeated": emi12_ecg(number, counter, values) * 2,
        "pacer": emi12_ecg(number, counter, values, b"\xe7\xc0"),
        "contact": emi12_ecg(number, counter, values, b"\x60\x80"),
        "error": emi12_ecg(number, counter, values, None, 1),
        "more rows": emi12_ecg(number, counter, [*values, [1, 2]]),
        "fewer rows": emi12_ecg(number, counter, values[1:]),
        "restart": emi12_ecg(number, 2, values),
        "half a value": emi12(number, 0x0724, head + b"\2\2\2\3" + tail),
        "half a row": emi12(number, 0x0724, head + b"\2\2\2" + tail),
        "noise": b"\xfe\xfc\xfd\xfc\1" + emi12_ecg(number, counter, values),
        "bad crc": emi12_ecg(number, counter, values).replace(b"\x67", b"\x66", 1),
        "short": emi12(number, 0x0724, b"\0"),
        "reply": emi12(number, 0x0600, bytes(4)),
    }[kind]


ODD_KINDS = ["lost", "repeated", "pacer", "contact", "error", "more rows", "fewer rows", "restart"]
ODD_KINDS += ["half a value", "half a row", "noise", "bad crc", "short", "reply"]


def joined(stream):
    decoder = ADAPTER.decoder(ADAPTER.settings())
    decoder.may_join = True
    return of(Samples, decoder.feed(stream))


def test_joined_packets_give_every_value_that_the_board_can_send():
    sent = [[value, -1 - value] for value in range(-(1 << 14), 1 << 14)]
    starts = range(0, len(sent), 32)
    stream = b"".join(emi12_ecg(n // 32, n + 32, sent[n : n + 32]) for n in starts)
    assert rows(decode(ADAPTER, stream)[0]).tolist() == sent
    assert rows(joined(stream)).tolist() == sent
    assert len(joined(stream)) == 2


@given(st.dictionaries(st.integers(0, 39), st.sampled_from(ODD_KINDS), max_size=4), st.booleans())
def test_joining_packets_changes_nothing_but_their_boundaries(odd_ones, wraps):
    stream = b""
    for n in range(40):
        packet = (n, (wraps * (WRAP - 49) + 2 * n + 2) % WRAP, [[n, -99 * n]] * 2)
        stream += odd_packet(odd_ones[n], *packet) if n in odd_ones else emi12_ecg(*packet)

    def meaning(may_join):
        decoder = ADAPTER.decoder(ADAPTER.settings())
        decoder.may_join = may_join
        for reading in decoder.feed(stream):
            is_samples = isinstance(reading, Samples)
            yield from enumerate(reading.data.tolist(), reading.index) if is_samples else [reading]
        yield decoder.counters

    assert list(meaning(True)) == list(meaning(False))


@given(st.lists(st.sampled_from(b"\xfc\xfd\xfe\xdc\x24\x07")).map(bytes))
def test_joining_finds_nothing_in_flags_alone(stream):
    assert joined(stream) == []

"""The IntelliVue's decoder, on messages built by Philips's guide and on a real capture."""

import struct

import numpy as np
import pytest

from emi_daemon._internal.contract.readings import check_recordable
from emi_daemon._internal.timing.timeline import Timeline
from protocols import Alarm, Event, Gap, RunEnd, Samples, Signal, Values
from protocols.intellivue import ADAPTER
from protocols.intellivue._framing import enclose, frame
from protocols.intellivue._model_wire import ABORT, attribute, counted, listed, text, words
from tests.protocols.bench import decode, gaps, of, rows
from tests.support.data import real_data

NUMERICS, WAVES, PATIENT, ALERTS = 6, 9, 42, 54
MMHG, KPA, PERCENT, BPM, MILLIVOLT = 3872, 3843, 544, 2720, 4274
II, V5, PLETH, ABP, ART = 0x0102, 0x0107, 0x4BB4, 0x4A14, 0x4A10
START, BLOCK, SECOND = 800_000, 2048, 8192
NAN = 0x007FFFFF


def result(object_class, stamp, objects, link=None, sequence=0, invoke_id=1):
    """Return the frame of an extended poll result. `objects` are handles with attributes."""
    polls = [words(handle) + listed(attributes) for handle, attributes in objects]
    reply = struct.pack(">HHI", 1, sequence, stamp % 2**32) + b"\xff" * 8
    reply += words(1, object_class, 0) + listed([words(1) + listed(polls)])
    action = words(33, 0, 0) + attribute(0xF13B, reply)
    operation = bytes(link or ()) + words(invoke_id, 7) + counted(action)
    return frame(words(0xE100, 2, 5 if link else 2) + counted(operation))


def observed(code, value, unit=BPM, state=0):
    return struct.pack(">HHHI", code, state, unit, value)


def numeric(*fields, label=None, **named):
    labels = [attribute(0x0924, struct.pack(">I", label))] if label else []
    return [*labels, attribute(0x0950, observed(*fields, **named))]


def pressure(code, *values, unit=MMHG):
    """Return systolic, diastolic and mean, or the mean alone."""
    parts = [observed(code + n, v, unit) for n, v in enumerate(values, start=4 - len(values))]
    return [attribute(0x094B, listed(parts))]


def context(period=64, ends=(NAN, NAN, 0, 4095), unit=MMHG, bits=12, flags=0x1000, fixed=()):
    return [
        attribute(0x096D, words(BLOCK // period, 16 << 8 | bits, flags)),
        attribute(0x0A16, listed([words(*entry) for entry in fixed])),
        attribute(0x098D, struct.pack(">I", period)),
        attribute(0x0996, words(unit)),
        attribute(0x096F, struct.pack(">IIHH", *ends)),
    ]


def samples(code, counts, state=0):
    return attribute(0x096E, words(code, state) + counted(words(*counts)))


def pleth(n, extra=(), start=START, **named):
    """Return block `n` of a pleth whose samples count up."""
    counts = [(32 * n + i) % 4096 for i in range(32)]
    return result(WAVES, start + n * BLOCK, [(1, [*extra, samples(PLETH, counts)])], **named)


def values_of(*results):
    stream = b"".join(
        result(NUMERICS, START + n * SECOND, list(objects.items()))
        for n, objects in enumerate(results)
    )
    readings, decoder = decode(ADAPTER, stream)
    check_recordable(readings)
    return [reading.values for reading in of(Values, readings)], decoder


def named(readings, name):
    return [r for r in of(Samples, readings) if r.signal.name == name]


@pytest.fixture(scope="module")
def capture():
    return real_data("monitors/intellivue-mib.bin").read_bytes()


def test_the_capture_gives_its_figures(capture):
    decoder = ADAPTER.decoder(ADAPTER.settings())
    readings = decoder.feed(capture) + decoder.flush()
    assert (decoder.counters["frames"], decoder.counters["bad_frames"]) == (1233, 0)
    assert not of(Gap | RunEnd, readings) and not decoder.warnings
    ecg, flat = named(readings, "ecg"), named(readings, "pleth")
    assert {s.signal for s in ecg} == {Signal(250, ("II", "V", "aVR"), "mV", 0.005, -40.96, "ecg")}
    lead_ii = rows(ecg)[:, 0]
    assert (len(lead_ii), lead_ii.sum()) == (38_912, 318_541_457)
    assert lead_ii[:4].tolist() == [8223, 8225, 8226, 8227]
    assert {s.signal for s in flat} == {Signal(125, ("Pleth",), "count", 1, name="pleth")}
    assert rows(flat).tolist() == [[2048]] * 19_456
    values = [reading.values for reading in of(Values, readings)]
    assert [each["heart_rate"] for each in values] == [60] * 154
    assert (values[0]["st_ii"], values[0]["spo2"], values[0]["nibp_sys"]) == (-1.5, None, None)

    # By their time stamps, the first values are 1024 ticks younger than the first samples.
    messages = Timeline("m", lambda seconds: round(seconds * 1e6)).convert(readings, None)
    first = {message.topic: message.t_us for message in reversed(messages)}
    assert first["m.values"] - first["m.ecg.samples"] == 128_000
    assert first["m.pleth.samples"] == first["m.ecg.samples"]


def test_a_capture_joined_in_the_middle_loses_no_whole_block(capture):
    frames = [each + b"\xc1" for each in capture.split(b"\xc1")]
    whole = ADAPTER.decoder(ADAPTER.settings()).feed(b"".join(frames[:60]))
    joined = ADAPTER.decoder(ADAPTER.settings()).feed(b"".join(frames[24:60])[100:])
    # Frames 17 to 19 and the cut frame 24 held the first four blocks.
    for name, skipped in (("ecg", 4 * 64), ("pleth", 4 * 32)):
        assert rows(named(joined, name)).tolist() == rows(named(whole, name))[skipped:].tolist()
        assert named(joined, name)[0].signal == named(whole, name)[0].signal


def test_framing_matches_the_guide():
    assert enclose(b"\x3a\x71") == bytes.fromhex("c0 3a 71 9b 26 c1")
    assert enclose(b"\x3a\x91") == bytes.fromhex("c0 3a 91 95 7d e1 c1")


def test_damaged_aborted_and_foreign_frames_cost_nothing_else():
    good = result(NUMERICS, START, [(1, numeric(0x4182, 0xC0))])
    flipped, aborted = good[:20] + b"\x55" + good[21:], good[:30] + b"\x7d\xc1"
    cut_inside = frame(bytes.fromhex("e100 0002 0002 0100"))
    lifetick = enclose(b"\x11\x02\0\0")
    readings, decoder = decode(ADAPTER, flipped + aborted + cut_inside + lifetick + good)
    assert of(Values, readings) == [Values({"heart_rate": 192})]
    assert (decoder.counters["frames"], decoder.counters["bad_frames"]) == (1, 3)
    assert decoder.counters["discarded_bytes"] == len(flipped + aborted + cut_inside)


@pytest.mark.parametrize(
    "bits, value",
    [
        (0xFD007D00, 32.0),
        (0xFF000140, 32.0),
        (0x01000140, 3200),
        (0x02000020, 3200),
        (0xFFFFFFF1, -1.5),
        (0x7F7FFFFD, 8388605e127),
        *((special, None) for special in (0x007FFFFF, 0x00800000, 0xFF7FFFFE, 0x01800002)),
    ],
)
def test_floats(bits, value):
    assert values_of({1: numeric(0x4182, bits)})[0] == [{"heart_rate": value}]


@pytest.mark.parametrize(
    "state, expected",
    [
        *((state, {"spo2": None}) for state in (0x8000, 0x2000, 0x1000, 0xC000)),
        (0x4000, {"spo2": None, "spo2_questionable": 85}),
        (0x00E3, {"spo2": 85}),
    ],
)
def test_states(state, expected):
    assert values_of({1: numeric(0x4BB8, 85, PERCENT, state)})[0] == [expected]


@pytest.mark.parametrize("state", [0x0400, 0x0800])
def test_demo_and_test_data_are_kept_and_warned_of_while_they_last(state):
    decoder = ADAPTER.decoder(ADAPTER.settings())
    readings = decoder.feed(result(NUMERICS, START, [(1, numeric(0x4182, 60, state=state))]))
    assert of(Event | Values, readings) == [
        Event("demo_data"),
        Values({"heart_rate": 60, "demo_data": True}),
    ]
    assert "not from a patient" in decoder.warnings["demo_data"]
    readings = decoder.feed(result(NUMERICS, START + SECOND, [(1, numeric(0x4182, 61))]))
    assert of(Event, readings) == [Event("demo_data_ended")] and not decoder.warnings


def test_units_are_converted_or_else_put_in_the_name():
    [values], decoder = values_of(
        {
            1: pressure(ABP, 0xFF0000A0, 0xFF00006B, 0xFF00007C, unit=KPA),
            2: numeric(0x50B0, 0xFF000035, KPA),
            3: numeric(0x50BA, 0xFF000002, PERCENT),
            4: numeric(0xF0C7, 0xFF0003DA, 4416),
            5: numeric(0x513C, 0xFD0001F4, 1600),
            6: numeric(0x51A8, 10, 3954),
        }
    )
    assert values == {
        "art_sys": 120.0,
        "art_dia": 80.3,
        "art_mean": 93.0,
        "etco2": 39.8,
        "fico2_percent": 0.2,
        "temp1": 37.0,
        "tidal_volume": 500,
        "peep": 10.2,
    }
    units = [decoder.value_descriptions[name].unit for name in values]
    assert units == [*["mmHg"] * 4, "%", "°C", "mL", "cmH2O"]


def test_a_code_without_a_name_is_kept_under_its_number():
    number = [attribute(0x0927, text("Sp-vO₂ ")), *numeric(0xF06C, 24, PERCENT)]
    [values], decoder = values_of({1: number, 2: numeric(0xEFFF, 1, 9999), 3: numeric(0xEFFF, 2)})
    assert values == {"code_f06c": 24, "code_efff": 1, "code_efff_2": 2}
    description = decoder.value_descriptions["code_f06c"]
    assert (description.label, description.unit) == ("Sp-vO2", "%")
    block = result(WAVES, START, [(1, [*context(), samples(0x1234, [7] * 32)])])
    assert of(Samples, decode(ADAPTER, block)[0])[0].signal.name == "code_1234"


def test_measurements_that_have_only_a_label_are_kept_under_that():
    first, second = (numeric(0xEFFF, n, label=0x80AAF064 + n) for n in (1, 2))
    values, _ = values_of({1: first}, {2: second})
    assert values == [{"code_80aaf065": 1}, {"code_80aaf065": None, "code_80aaf066": 2}]


def test_the_label_tells_a_setting_or_another_source_from_the_measurement():
    [values], _ = values_of(
        {
            1: numeric(0x513C, 500, 1618, label=0x0402513C),  # the ventilator's set volume
            2: numeric(0x513C, 480, 1618, label=0x0002513C),
            3: numeric(0x4182, 71, label=0x0002F81B),  # another device's heart rate
            4: numeric(0x4822, 73, label=0x80155402),  # the pulse of a second oximeter
            5: numeric(0x4822, 72, label=0x00024822),
        }
    )
    assert values == {
        "set_tidal_volume": 500,
        "tidal_volume": 480,
        "code_f81b": 71,
        "pulse_rate_2": 73,
        "pulse_rate": 72,
    }


def test_two_arterial_lines_never_share_or_swap_a_name():
    art, abp = pressure(ART, 100, 50, 70), pressure(ABP, 120, 80, 90)
    both, zeroed, alone = values_of({1: art, 2: abp}, {1: art, 2: pressure(ABP, 0)}, {1: art})[0]
    second = {"art_2_sys": 100, "art_2_dia": 50, "art_2_mean": 70}
    assert both == second | {"art_sys": 120, "art_dia": 80, "art_mean": 90}
    assert zeroed == second | {"art_sys": None, "art_dia": None, "art_mean": 0}
    assert alone == second | {"art_mean": None}
    assert [v["art_sys"] for v in values_of({1: abp}, {1: art})[0]] == [120, 100]

    wave = result(WAVES, START, [(7, [*context(), samples(ART, [7] * 32)])])
    readings, _ = decode(ADAPTER, result(NUMERICS, START, [(1, art), (2, abp)]) + wave)
    assert of(Samples, readings)[0].signal.name == "art_2"


def test_the_agent_has_its_own_names_and_the_common_ones():
    sevoflurane, desflurane = numeric(0x5220, 2, PERCENT), numeric(0x5214, 6, PERCENT)
    assert values_of({1: sevoflurane}, {1: desflurane})[0] == [
        {"et_sev": 2, "et_agent": 2},
        {"et_des": 6, "et_agent": 6, "et_sev": None},
    ]


def test_the_airway_rate_stands_in_for_a_missing_respiration_rate():
    airway, impedance = numeric(0x5012, 12), numeric(0x500A, 14)
    assert [v["resp_rate"] for v in values_of({1: airway}, {1: airway, 2: impedance})[0]] == [
        12,
        14,
    ]


def test_values_that_come_seldom_stay_fresh_until_the_next():
    minutes = [result(NUMERICS, START + n * 480_000, [(1, numeric(0x4182, 60))]) for n in (0, 1)]
    assert decode(ADAPTER, b"".join(minutes))[1].value_descriptions["heart_rate"].fresh_seconds > 60


@pytest.mark.parametrize("lost", [None, 0, 1, 2])
def test_a_linked_result_is_one_reading_and_a_lost_part_costs_only_itself(lost):
    parts = [
        result(NUMERICS, START, [(1, numeric(0x4182, 60))], link=(1, 1)),
        result(NUMERICS, START, [(2, numeric(0x4822, 61))], link=(3, 2)),
        result(NUMERICS, START, [(3, numeric(0x500A, 12))]),
    ]
    expected = [("heart_rate", 60), ("pulse_rate", 61), ("resp_rate", 12)]
    if lost is not None:
        del parts[lost], expected[lost]
    following = result(NUMERICS, START + SECOND, [(1, numeric(0x4182, 62))])
    readings, _ = decode(ADAPTER, parts[0] + pleth(0) + b"".join(parts[1:]) + following)
    assert [r.values["heart_rate"] for r in of(Values, readings)[1:]] == [62]
    assert of(Values, readings)[0].values == dict(expected)


def test_scale_masks_and_invalid_samples_come_from_the_context():
    kilopascals = context(ends=(0xFFFFFFCE, 0xFF0001C2, 96, 4096), unit=KPA, bits=13)
    kilopascals[1] = context(fixed=[(1, 0x8000), (2, 0x4000), (3, 0x4001)])[1]
    counts = [496, 0x4000 | 1776, 0x8000 | 5, 0x8000, 0x4001, *[1000] * 27]
    first = result(WAVES, START, [(1, [*kilopascals, samples(ABP, counts)])])
    second = result(WAVES, START + BLOCK, [(1, [samples(ABP, [1] * 32, state=0x8000)])])
    readings, _ = decode(ADAPTER, first + second)
    signal = of(Samples, readings)[0].signal
    assert (signal.name, signal.rate, signal.unit) == ("art", 125, "mmHg")
    physical = rows(readings)[:2, 0] * signal.scale + signal.offset
    assert physical == pytest.approx([0, 16 * 7.50062], abs=0.001)
    assert of(Gap, readings) == [Gap(2, 3, "invalid", "art"), Gap(32, 32, "invalid", "art")]


def test_a_new_scale_of_a_wave_holds_from_its_next_block():
    blocks = [
        result(WAVES, START + n * BLOCK, [(1, [*context(ends=ends), samples(PLETH, [5] * 32)])])
        for n, ends in enumerate([(0, 100, 0, 1000), (0, 200, 0, 1000)])
    ]
    readings, _ = decode(ADAPTER, b"".join(blocks))
    assert [each.signal.scale for each in of(Samples, readings)] == [0.1, 0.2]


def test_a_sample_with_the_pacer_mask_is_a_pacer_event():
    masks = [(4, 0x8008), (3, 0x4001), (2, 0x8004)]  # saturation, defibrillator, pacer
    ecg = context(16, (0xFEFFF000, 0xFD009FFB, 0, 16383), MILLIVOLT, 14, fixed=masks)
    counts = [8196] * 128
    counts[10:12], counts[50], counts[90] = [0x8004 | 9000] * 2, 0x8008 | 16383, 0x8004
    stream = result(WAVES, START, [(1, [*ecg, samples(II, [8196] * 128)])])
    stream += result(WAVES, START + BLOCK, [(1, [samples(II, counts)])])
    assert of(Event, decode(ADAPTER, stream)[0]) == [
        Event("pacer", {"samples": 2}, 138, "ecg"),
        Event("pacer", {"samples": 1}, 218, "ecg"),
    ]


def test_a_scale_without_a_unit_is_kept():
    scaled = context(ends=(0, 200, 1000, 2000))
    del scaled[3]  # the unit code is optional
    block = result(WAVES, START, [(1, [*scaled, samples(0x50D4, [1500] * 32)])])
    [signal] = {each.signal for each in of(Samples, decode(ADAPTER, block)[0])}
    assert (signal.unit, signal.scale, signal.offset) == ("a.u.", 0.2, -200)


def test_bits_are_masked_only_where_the_context_says_so():
    block = result(WAVES, START, [(1, [*context(flags=0x8000), samples(PLETH, [5000] * 32)])])
    assert rows(decode(ADAPTER, block)[0]).max() == 5000


def test_samples_wait_for_a_context_that_comes_in_two_halves():
    static, dynamic = context()[:3], context(ends=(0, 100, 0, 1000))[3:]
    decoder = ADAPTER.decoder(ADAPTER.settings())
    for n in (-1, 0, 1):
        decoder.feed(result(NUMERICS, START + n * BLOCK, [], sequence=n + 2), 9.744 + n * 0.256)
    early = [decoder.feed(pleth(n, static * (n == 1)), 10 + n * 0.256) for n in (0, 1, 3)]
    assert not any(of(Samples, readings) for readings in early)
    readings = decoder.feed(result(WAVES, START + 9999, [(1, dynamic)]), 20.0)
    assert rows(readings)[:, 0].tolist() == [*range(64), *range(96, 128)]
    assert gaps(readings) == [(64, 32)]
    assert {s.signal.scale for s in of(Samples, readings)} == {0.1}
    arrivals = [s.measured_by for s in of(Samples, readings)]
    assert arrivals == pytest.approx([10, 10.256, 10.768], abs=0.03)


def test_samples_whose_context_never_comes_are_kept_as_counts():
    decoder = ADAPTER.decoder(ADAPTER.settings())
    readings = decoder.feed(b"".join(map(pleth, range(120))))
    assert rows(readings)[:, 0].tolist() == list(range(120 * 32))
    assert of(Samples, readings)[0].signal == Signal(125, ("Pleth",), "count", 1, name="pleth")
    assert "pleth" in decoder.warnings["wave_context"]
    readings = decoder.feed(pleth(120, context(ends=(0, 100, 0, 1000))))
    assert of(RunEnd, readings) == [RunEnd("changed", "pleth")] and not decoder.warnings
    assert len(rows(decode(ADAPTER, pleth(0) + frame(ABORT))[0])) == 32


def test_single_leads_are_one_signal_even_across_linked_parts():
    ecg = context(16, (0xFEFFF000, 0xFD009FFB, 0, 16383), MILLIVOLT, 14)

    def parts(n):
        stamp = START + n * BLOCK
        return [
            result(WAVES, stamp, [(1, [*ecg, samples(II, [n] * 128)])], link=(3, 1)),
            result(WAVES, stamp, [(1, [samples(V5, [n + 100] * 128)])]),
        ]

    readings, _ = decode(ADAPTER, b"".join([*parts(0), parts(1)[0], *parts(2)]))
    [signal] = {s.signal for s in of(Samples, readings)}
    assert signal == Signal(500, ("II", "V5"), "mV", 0.005, -40.96, "ecg")
    assert (rows(readings)[::128].tolist(), gaps(readings)) == ([[0, 100], [2, 102]], [(128, 128)])


@pytest.mark.parametrize("start", [START, 2**32 - 3 * BLOCK])
def test_loss_is_counted_from_time_stamps_that_jitter_and_wrap(start):
    jitter = {0: 0, 1: 16, 2: -16, 5: 16, 6: 0, 1006: -16}
    stream = b"".join(pleth(n, context(), start + ticks) for n, ticks in jitter.items())
    readings, _ = decode(ADAPTER, stream)
    assert gaps(readings) == [(96, 64), (224, 999 * 32)] and not of(RunEnd, readings)


def test_repeated_and_late_results_are_dropped_and_counted():
    rate = result(NUMERICS, START, [(1, numeric(0x4182, 60))])
    again = result(NUMERICS, START, [(1, numeric(0x4182, 60))], sequence=1)
    blocks = [pleth(0, context()), pleth(1), pleth(1), pleth(1, sequence=9), pleth(3), pleth(2)]
    readings, decoder = decode(ADAPTER, rate + b"".join(blocks) + rate + again + pleth(4))
    assert rows(readings)[:, 0].tolist() == [*range(64), *range(96, 160)]
    assert (gaps(readings), len(of(Values, readings))) == ([(64, 32)], 1)
    assert (decoder.counters["repeated_frames"], decoder.counters["late_frames"]) == (3, 1)


@pytest.mark.parametrize("later_start", [1000, START + 2**30])
def test_another_clock_begins_a_new_run(later_start):
    readings, _ = decode(ADAPTER, pleth(0, context()) + pleth(1, start=later_start))
    assert of(RunEnd | Gap, readings) == [RunEnd("restart", "pleth")]
    assert [s.index for s in of(Samples, readings)] == [0, 0]


def test_samples_are_dated_by_the_monitors_clock_and_not_by_their_late_arrival():
    decoder, settings = ADAPTER.decoder(ADAPTER.settings()), ADAPTER.settings()
    rate = result(NUMERICS, START + 8000, [(1, numeric(0x4182, 60))], sequence=2)
    for sequence, stamp in enumerate([START - 8000, START]):  # the first waits for the request
        decoder.feed(result(NUMERICS, stamp, [], sequence=sequence), 100.1)
    assert not of(Samples, decoder.feed(pleth(-1, context()), 100.9))
    decoder.feed(rate, 101 + settings.wire_seconds(len(rate)))
    blocks = of(Samples, decoder.feed(pleth(0), 101.2))
    assert [block.measured_by for block in blocks] == pytest.approx([99.992, 100.248])


def alarm(source, code, alert_type, words_shown):
    info = words(1, 0, 0, 0, 0) + text(words_shown)
    return words(source, code, alert_type, 0, 2, 0, 1) + attribute(516, info)


def test_the_guides_technical_alarm():
    entry = bytes.fromhex(
        "4bb8 01ba 0002 1000 0002 0000 833a 0204 0032 0001 8015 0402 0007 7800 0026 0053 0070 004f"
        "2082 0020 004e 004f 004e 002d 0050 0055 004c 0053 0041 0054 0049 004c 0045 0000"
    )
    _, decoder = decode(ADAPTER, result(ALERTS, START, [(1, [attribute(0x0904, listed([entry]))])]))
    assert decoder.active_alarms == (Alarm("SpO2 NON-PULSATILE", "medium", "technical_4bb8_01ba"),)


def test_alarms_begin_and_end_once_whatever_their_text_and_parts():
    def alerts(second, *entries, link=None):
        lists = [attribute(0x0902, listed(entries))]
        return result(ALERTS, START + second * SECOND, [(1, lists)], link)

    apnea = alarm(0x5000, 3072, 1024, "\ue40d\ue40d\ue40d APNEA")
    rate = [alarm(0x4182, 40, 512, f"\ue40d\ue40dHR {n} >120") for n in (125, 131)]
    stream = [
        *(alerts(0, apnea, link=(3, 1)), alerts(0, rate[0])),
        alerts(1, rate[1], link=(3, 1)),  # its last part is lost
        # A keep-alive's answer.
        result(ALERTS, START + 9000, [(1, [attribute(0x0921, words(1))])], invoke_id=2),
        *(alerts(2, apnea, rate[1]), alerts(3, rate[1]), alerts(4)),
    ]
    events = of(Event, decode(ADAPTER, b"".join(stream))[0])
    assert events.pop(2) == Event("alarms_lost", {"records": 1})
    assert [(e.name, e.details["text"], e.details["priority"]) for e in events] == [
        ("alarm", "*** APNEA", "high"),
        ("alarm", "**HR 125 >120", "medium"),
        ("alarm_ended", "*** APNEA", "high"),
        ("alarm_ended", "**HR 131 >120", "medium"),
    ]


def test_the_parts_of_an_alarm_list_can_have_the_times_at_which_they_were_sent():
    def alerts(ticks, entry, **named):
        return result(ALERTS, START + ticks, [(1, [attribute(0x0902, listed([entry]))])], **named)

    apnea, high, low = (alarm(0x4182, code, 512, str(code)) for code in (3072, 40, 62))
    stream = [
        alerts(0, apnea),
        alerts(SECOND, high, link=(3, 1), sequence=1),
        alerts(SECOND + 700, low, sequence=1),
    ]
    events = of(Event, decode(ADAPTER, b"".join(stream))[0])
    assert [(e.name, e.details["text"]) for e in events[1:]] == [
        ("alarm_ended", "3072"),
        ("alarm", "40"),
        ("alarm", "62"),
    ]


def test_the_patients_identity_is_never_read():
    person = [attribute(code, text("Erika")) for code in (0x095A, 0x095C, 0x095D, 0x091E, 0x0927)]
    stream = result(PATIENT, START, [(1, person)]) + result(33, START, [(0, person[:4])])
    readings, decoder = decode(ADAPTER, stream)
    assert decoder.counters["frames"] == 2
    assert "Erika" not in repr([readings, decoder.identity, decoder.value_descriptions])


def test_endless_new_objects_are_bounded_and_recordable():
    decoder, readings = ADAPTER.decoder(ADAPTER.settings()), []
    for n in range(60):
        codes = range(0x6000 + 40 * n, 0x6000 + 40 * (n + 1))
        stamp = START + n * BLOCK
        readings += decoder.feed(result(NUMERICS, stamp, [(c, numeric(c, 1)) for c in codes]))
        readings += decoder.feed(result(WAVES, stamp, [(c, [samples(c, [1])]) for c in codes[:9]]))
    check_recordable(readings := readings + decoder.flush())
    assert decoder.counters["dropped_values"] and decoder.counters["dropped_blocks"]
    assert np.all(rows(readings) == 1)

"""Records built here from the specification's structures, and real captures, to readings."""

import struct

import numpy as np
import pytest

from protocols import DeviceTime, Event, Gap, RunEnd, Samples, Values
from protocols.ge_s5 import ADAPTER
from protocols.intellivue._nomenclature import MEASUREMENTS
from tests.protocols.bench import decode, of
from tests.support.data import real_data

X = -32767
T = 1_700_000_000
# The groups of each class in the specification's order, with their sizes in bytes.
LAYOUT = [
    "ecg 16 p1 14 p2 14 p3 14 p4 14 nibp 14 t1 8 t2 8 t3 8 t4 8 spo2 14 co2 14 o2 10 n2o 10 aa 12 "
    "flow 22 co 14 nmt 12 extra 6 svo2 8 p5 14 p6 14 reserved 2",
    "arrh 48 ecg12 30 p7 14 p8 14 spo2 14 t5 8 t6 8 reserved 134",
    "nmt2 24 eeg 72 bis 16 entropy 28 reserved 58 eeg2 32 spi 16 reserved 24",
    "gasex 14 flow2 46 bal 10 tono 22 aa2 24 delp 10 cpp 8 cpp2 8 picco 54 reserved 74",
]


def frame(main_type, number, time, *subrecords, level=11):
    table, data = b"", b""
    for kind, content in subrecords:
        table += struct.pack("<hB", len(data), kind)
        data += content
    record = struct.pack("<hBBHIIh", 40 + len(data), number % 256, level, 0, T + time, 0, main_type)
    record += (table + b"\0\0\xff" * 8)[:24] + data
    body = [[0x7D, b - 0x20] if b in b"\x7d\x7e" else [b] for b in [*record, sum(record) % 256]]
    return bytes([0x7E, *(b for each in body for b in each), 0x7E])


def displayed(data_class=0, time=0, kind=1, mark=0, fill=b"\0", **groups):
    """Each group is its status, its label and its numbers."""
    words, data = LAYOUT[data_class].split(), b""
    for name, size in zip(words[::2], map(int, words[1::2]), strict=True):
        group = groups.pop(name, None)
        packed = struct.pack(f"<IH{len(group) - 2}h", *group) if group else b""
        data += packed.ljust(size, fill)
    assert len(data) == 270 and not groups
    return kind, struct.pack("<I", T + time) + data + bytes([mark, 0, 0xB1, data_class])


def values(number, time, level=11, **groups):
    return frame(0, number, time, displayed(0, time, **groups), level=level)


def wave(kind, samples, status=0):
    return kind, struct.pack(f"<hHH{len(samples)}h", len(samples), status, 0, *samples)


def pleth(number, time, status=0):
    return frame(1, number, time, wave(8, [number] * 100, status))


def read(*frames, **settings):
    return decode(ADAPTER, b"".join(frames), **settings)


def values_of(*frames):
    return [reading.values for reading in of(Values, read(*frames)[0])]


def story(readings):
    """Each block as its signal and index, and each run's end as its signal and reason."""
    return [
        (r.signal.name, r.index) if isinstance(r, Samples) else (r.signal, r.reason)
        for r in of(Samples | RunEnd, readings)
    ]


def counts(readings, name):
    return np.vstack([s.data for s in of(Samples, readings) if s.signal.name == name])


def test_the_anaesthetic_capture_gives_its_known_figures():
    decoder = ADAPTER.decoder(ADAPTER.settings())
    readings = decoder.feed(real_data("monitors/ge-s5-anaesthetic.bin").read_bytes())
    assert (decoder.counters["frames"], decoder.identity) == (3520, {"dri_level": 10})
    data = counts(readings, "pleth")[:, 0]
    assert (len(data), data[:4].tolist(), data.sum()) == (175_999, [21, 24, 27, 28], -128_622)
    data = counts(readings, "entropy_eeg")[:, 0]
    assert (len(data), data[:4].tolist(), data.sum()) == (173_555, [-90, -80, 0, 140], -2_372_510)
    assert {(gap.signal, gap.reason) for gap in of(Gap, readings)} == {("entropy_eeg", "invalid")}
    assert sum(gap.missing for gap in of(Gap, readings)) == 2444
    assert not of(RunEnd, readings)
    numbers = [reading.values for reading in of(Values, readings)]
    rates = [each["heart_rate"] for each in numbers]
    assert (len(rates), rates[0], rates[-1], sum(rates)) == (1760, 85, 69, 142_359)
    assert (numbers[0]["spo2"], numbers[0]["nibp_sys"]) == (100, 87)
    assert numbers[0]["tof_count"] is None  # the module is there, and has not stimulated
    assert "etco2" not in numbers[0]


def test_the_level_9_capture_gives_its_known_figures():
    decoder = ADAPTER.decoder(ADAPTER.settings())
    readings = decoder.feed(real_data("monitors/ge-s5-level9-bench.bin").read_bytes())
    fio2 = [reading.values["fio2"] for reading in of(Values, readings)]
    assert (decoder.counters["frames"], len(fio2), min(fio2), max(fio2)) == (123, 123, 20.96, 24.43)
    assert of(RunEnd, readings) == [RunEnd("silent")] * 9


def test_every_class_is_read_in_the_units_of_clinicians():
    record = frame(
        0,
        0,
        0,
        displayed(
            0,
            ecg=(0b1011, 0x0270, 61, 12, -30, 5, 14),
            p1=(3, 1, 12050, 6000, 8000, 62),
            p6=(3, 2, 900, 500, 700, X),
            nibp=(3, 1 << 8, 11000, 7000, 8500, 63),
            t2=(3, 1, 3655),
            spo2=(3, 0, 9700, 64, 150, X),
            co2=(3, 1, 500, 10, 12, 7000),
            o2=(3, 0, 4400, 5000),
            n2o=(3, 0, 100, 200),
            aa=(3, 6, 190, 230, 95),
            flow=(3, 0, 13, 1800, 500, 1500, 4900, 4800, 4500, 620),
            co=(3, 0, 5200, 3700, 4500, 1200),
            nmt=(3, 0, 620, 450, (70 << 9 | 3 << 5 | 31) - 65536),
            svo2=(3, 2, 7100),
        ),
        displayed(
            1,
            arrh=(3, 0, 61, 984, 2, 0x1000, 0),
            ecg12=(3, 0, *range(10, 130, 10)),
            p8=(3, 7, X, X, 1100, X),
            spo2=(3, 0, 9100, 65, 90, X),
            t6=(3, 18, 3300),
        ),
        displayed(
            2,
            nmt2=(3, 0, 3, 900, 800, 700, 0),
            eeg=(3, 0, 15, *range(100, 132)),
            bis=(3, 0, 45, 97, 30, 1),
            entropy=(3, 0, 44, 48, 2),
            spi=(3, 0, 35),
        ),
        displayed(
            3,
            gasex=(3, 0, 2500, 2000, 1700, 800),
            flow2=(3, 0, 100, 900, 1200, 640, 400, 50, 50, 160, 320, 5000, 1400, 410, 110),
            bal=(3, 0, 4800, 4700),
            tono=(3, 0, 600, 100, 50, 5, 735, 6),
            aa2=(3, 0, 105),
            delp=(3, 0, 450, 1250),
            cpp=(3, 0, 6900),
            cpp2=(3, 0, 6800),
            picco=(3, 0, 2900, 5400, *[X] * 15, 745, X, 1100, X, 95, X, 450),
        ),
    )
    expected = """
        heart_rate 61 st_v -0.3 resp_rate_impedance 14 art_sys 120.5 art_dia 60 art_mean 80
        cvp_mean 7 nibp_sys 110 nibp_dia 70 nibp_mean 85 nibp_old 1 nibp_measuring 0 temp2 36.55
        temp2_site 1 spo2 97 pulse_rate 64 pleth_amplitude 1.5 etco2 35 fico2 0.7 etco2_percent 5
        resp_rate 12 ambient_pressure 700 eto2 44 fio2 50 etn2o 1 fin2o 2 et_agent 1.9 fi_agent 2.3
        mac 0.95 agent 6 peak_pressure 18 peep 5 plateau_pressure 15 tidal_volume 480
        tidal_volume_inspired 490 compliance 45 minute_volume 6.2 cardiac_output 5.2 blood_temp 37
        pcwp 12 nmt_t1 62 tof_ratio 45 tof_count 3 nmt_current 70 svo2 71 rr_interval 984 pvc_rate 2
        arrhythmia_bits 4096 st_i 0.1 st_ii 0.2 st_avl 0.4 st_avr 0.5 st_v6 1.2 icp_mean 11
        spo2_2 91 temp6 33 nmt_twitch3 700 femg 1.5 eeg1_amplitude 10 eeg2_sef 10.9 eeg4_bsr 131
        bis 45 bis_sqi 97 bis_emg 30 bis_sr 1 state_entropy 44 response_entropy 48 entropy_bsr 2
        spi 35 vo2 250 respiratory_quotient 0.8 mean_airway_pressure 9 ie_ratio 0.5
        static_intrinsic_peep 1.1 et_balance 48 prco2 45.004 phi 7.35 mac_age 1.05 spv 4.5 ppv 12.5
        cpp 69 cpp2 68 cci 2.9 cco 5.4 stroke_volume 74.5 svr 1100 svv 9.5 temp_injectate 4.5
    """.split()  # noqa: SIM905
    readings, decoder = read(record)
    [found] = [reading.values for reading in of(Values, readings)]
    assert {name: found[name] for name in expected[::2]} == dict(
        zip(expected[::2], map(float, expected[1::2]), strict=True)
    )
    assert found["post_tetanic_count"] is found["cfi"] is found["icp_sys"] is None
    assert decoder.value_descriptions.keys() == found.keys()
    assert decoder.value_descriptions["etco2"].unit == "mmHg"


def test_a_measurement_has_the_name_and_unit_that_it_has_on_a_philips_monitor():
    names = """
        pcwp etn2o fin2o blood_temp resp_rate_co2 resp_rate_spirometry tidal_volume minute_volume
        tidal_volume_inspired minute_volume_inspired compliance static_compliance intrinsic_peep
        cardiac_output cardiac_index cco cci stroke_volume stroke_volume_index itbv itbi evlw elwi
        gedv gedi gef temp_injectate post_tetanic_count
    """.split()  # noqa: SIM905
    record = frame(0, 0, 0, *(displayed(data_class, fill=b"\1") for data_class in range(4)))
    described = read(record)[1].value_descriptions
    philips = {each.stem: each.unit or "" for each in MEASUREMENTS.values()}
    assert [described[name].unit for name in names] == [philips[name] for name in names]


def test_status_codes_are_none_and_a_value_that_goes_away_is_none_once():
    assert values_of(
        values(0, 0, t1=(3, 0, -32000), t2=(3, 0, -32001), t3=(0, 0, 3700)),
        values(1, 5, t1=(3, 0, -32764)),
        values(2, 10, t1=(3, 0, 3600)),
    ) == [{"temp1": -320, "temp2": None}, {"temp1": None, "temp2": None}, {"temp1": 36}]


def test_the_values_of_a_class_that_is_no_longer_sent_go_away():
    basic = {"t1": (3, 0, 3600)}
    both = frame(0, 0, 0, displayed(0, **basic), displayed(2, spi=(3, 0, 35)))
    assert [each.get("spi", "-") for each in values_of(both, values(1, 5, **basic))] == [35, None]


def test_classes_in_records_of_their_own_do_not_erase_each_other():
    records = [
        frame(0, n, n // 2, displayed(2, n // 2, spi=(3, 0, 35)))
        if n % 2
        else values(n, n // 2, t1=(3, 0, 3600))
        for n in range(4)
    ]
    assert values_of(*records) == [{"temp1": 36}, {"spi": 35}] * 2


def test_a_heart_rate_from_the_pleth_needs_no_ecg_module():
    assert values_of(values(0, 0, ecg=(6 << 3, 0, 58, X, X, X, X))) == [{"heart_rate": 58}]


def test_a_double_burst_is_not_called_a_train_of_four():
    [found] = values_of(values(0, 0, nmt=(3 | 1 << 2, 0, 620, 450, 50 << 9 | 2 << 5 | 31)))
    assert (found["dbs_ratio"], found["dbs_count"], "tof_ratio" in found) == (45, 2, False)


@pytest.mark.parametrize(
    "level, has, lacks",
    [
        (4, "vo2", "et_balance"),
        (9, "ppv", "cco"),
        (12, "cco", "other"),
    ],
)
def test_a_group_is_read_only_from_the_level_that_has_it(level, has, lacks):
    readings, decoder = read(frame(0, 0, 0, displayed(3, fill=b"\xbd"), level=level))
    [found] = of(Values, readings)
    assert has in found.values and lacks not in found.values
    assert bool(decoder.warnings) == (level == 12)


def test_trends_requests_and_the_patients_identity_give_no_readings():
    readings, decoder = read(
        frame(0, 0, 0, displayed(kind=3, t1=(3, 0, 3600)), (4, b"\1" * 114)),
        frame(1, 0, 0, (0, bytes(32))),
        frame(5, 0, 0, (6, b"Erika".ljust(350, b"\0"))),
    )
    assert (readings, decoder.identity) == ([], {"dri_level": 11})


@pytest.mark.parametrize("numbers", [(0, 1, 2, 4), (0, 7, 1, 3), (0, 200, 1, 3)])
def test_only_lost_values_are_told_whether_or_not_trends_share_their_count(numbers):
    first, trend, second, after_loss = numbers
    readings, _ = read(
        values(first, 0, t1=(3, 0, 3600)),
        frame(0, trend, 5, displayed(kind=2, t1=(3, 0, 3000))),
        values(second, 5, t1=(3, 0, 3610)),
        values(after_loss, 15, t1=(3, 0, 3630)),
    )
    assert [each.values["temp1"] for each in of(Values, readings)] == [36, 36.1, 36.3]
    assert of(Event, readings) == [Event("values_lost", {"records": 1})]


@pytest.mark.parametrize(
    "level, groups, expected",
    [
        (9, {"spo2": (3, 2, 9800, 60, 100, 7100)}, {"svo2": 71}),
        (9, {"spo2": (3, 1, 9800, 60, 100, 9600)}, {"sao2": 96}),
        (9, {"spo2": (3, 0, 9800, 60, 100, X)}, {}),
        (10, {"spo2": (3, 2, 9800, 60, 100, 7100)}, {}),
        (9, {"svo2": (3, 1, 7100)}, {"svo2": 71}),
        (10, {"svo2": (3, 1, 9600)}, {"sao2": 96}),
    ],
)
def test_a_catheters_saturation_is_where_the_level_has_it(level, groups, expected):
    [found] = values_of(values(0, 0, level, **groups))
    assert {name: found[name] for name in found.keys() & {"so2", "sao2", "svo2"}} == expected


def test_apnea_by_impedance_needs_no_gas_module_and_an_old_cardiac_output_is_flagged():
    [found] = values_of(values(0, 0, ecg=(3, 0, 60), co2=(1 << 7, 2), co=(3, 1, 5200)))
    flags = [found[name] for name in ("impedance_apnea", "cardiac_output_old", "pcwp_old")]
    assert flags == [True, True, False]


def test_a_new_mark_is_an_event():
    readings, _ = read(*(values(n, 5 * n, mark=mark) for n, mark in enumerate([2, 2, 3, 3, 0])))
    assert of(Event, readings) == [Event("mark", {"number": 3})]


def test_values_stay_fresh_for_the_interval_that_another_host_chose():
    readings, decoder = read(*(values(n, 60 * n, t1=(3, 0, 3600)) for n in range(5)))
    assert decoder.value_descriptions["temp1"].fresh_seconds == 150
    assert len(of(RunEnd, readings)) == 1  # only before it is known


WAVEFORMS = """
    1 ecg 300 uV 1, 2 ecg2 300 uV 1, 3 ecg3 300 uV 1, 4 p1 100 mmHg .01, 5 p2 100 mmHg .01,
    6 p3 100 mmHg .01, 7 p4 100 mmHg .01, 8 pleth 100 % .01, 9 co2 25 % .01, 10 o2 25 % .01,
    11 n2o 25 % .01, 12 agent 25 % .01, 13 airway_pressure 25 cmH2O .1, 14 airway_flow 25 L/min .1,
    15 resp 25 Ohm .01, 16 p5 100 mmHg .01, 17 p6 100 mmHg .01, 18 eeg 100 uV .1,
    19 eeg2 100 uV .1, 20 eeg3 100 uV .1, 21 eeg4 100 uV .1, 23 airway_volume 25 mL 1,
    24 tonometry 25 mbar .1, 29 spirometry_loop 25 count 1, 32 entropy_eeg 100 uV .1,
    35 bis_eeg 300 uV 1, 36 p7 100 mmHg .01, 37 p8 100 mmHg .01, 38 pleth2 100 % .01,
    39 resp100 100 count 1
"""


def test_every_waveform_has_its_rate_and_unit():
    for kind, name, rate, unit, scale in map(str.split, WAVEFORMS.split(",")):
        readings, _ = read(frame(1, 0, 0, wave(int(kind), [0x7E7D, -31999, -32000, 1])))
        first, last = of(Samples, readings)
        signal = first.signal
        assert (signal.name, signal.rate) == (name, int(rate))
        assert (signal.unit, signal.scale) == (unit, float(scale))
        assert (first.data.tolist(), last.index) == ([[0x7E7D], [-31999]], 3)
        assert of(Gap, readings) == [Gap(2, 1, "invalid", name)]


def test_waveforms_before_the_first_values_get_their_labels_and_keep_their_time():
    waves = wave(1, [1] * 300), wave(4, [2] * 100), wave(5, [3] * 100), wave(9, [500] * 25)
    labels = values(0, 1, ecg=(3, 0x0500), p1=(3, 1), p2=(3, 1), co2=(3, 0, X, X, X, 7000))
    decoder, first = ADAPTER.decoder(ADAPTER.settings()), frame(1, 0, 0, *waves)
    assert decoder.feed(first, 10.0) == []
    readings = decoder.feed(labels, 11.0) + decoder.flush()
    assert DeviceTime(T - 1) in readings
    assert [(s.signal.name, *s.signal.channels) for s in of(Samples, readings)] == [
        ("ecg", "aVL"),
        ("art", "ART"),
        ("art_p2", "ART_P2"),
        ("co2", "CO2"),
    ]
    co2 = of(Samples, readings)[-1]
    assert (co2.signal.unit, 500 * co2.signal.scale) == ("mmHg", pytest.approx(35))
    assert co2.measured_by == pytest.approx(10 - len(first) * 11 / 19200)


@pytest.mark.parametrize(
    "second, asked, name",
    [((3, 1), 5, "art"), ((3, 8), 5, "art"), ((3, 16), 5, "fem"), ((3, 2), 4, "art")],
)
def test_art_stands_for_the_arterial_line_that_is_in_use(second, asked, name):
    _, decoder = read(values(0, 0, p1=(1, 1), p2=second))
    assert decoder.labels.waveform_types(["art", "icp"]) == {"art": asked}
    assert decoder.labels.signal(asked).name == name


def test_an_arterial_line_keeps_its_name_when_a_second_one_is_connected():
    abp, art = (3, 8, 12000), (3, 1, 9000)
    records = values(0, 0, p1=(1, 1), p2=abp), values(1, 5, p1=art, p2=abp)
    before, after = values_of(*records)
    assert (before["art_sys"], after["art_sys"], after["art_p1_sys"]) == (120, 120, 90)
    assert read(*records)[1].labels.waveform_types(["art"]) == {"art": 5}


def test_waveforms_do_not_wait_long_for_values_that_never_come():
    decoder = ADAPTER.decoder(ADAPTER.settings())
    blocks = [len(of(Samples, decoder.feed(frame(1, n, n, wave(1, [0] * 300))))) for n in range(9)]
    assert blocks == [0] * 7 + [8, 1]


def test_a_new_lead_or_label_begins_a_new_run():
    waves = wave(1, [1] * 300), wave(4, [2] * 100), wave(5, [3] * 100)
    readings, _ = read(
        values(0, 0, ecg=(3, 0x0200), p1=(3, 1), p2=(3, 2)),
        frame(1, 0, 0, *waves),
        values(1, 1, ecg=(3, 0x0100), p1=(3, 2), p2=(3, 1)),
        frame(1, 1, 1, *waves),
    )
    assert story(readings)[3:] == [
        *[("art", "changed"), ("cvp", "changed"), ("ecg", "changed")],
        *[("ecg", 0), ("cvp", 0), ("art", 0)],
    ]


@pytest.mark.parametrize(
    "third, told, counters",
    [
        (pleth(0, 2), [("pleth", 200)], {}),
        (pleth(0, 2, status=1), [("pleth", "lost"), ("pleth", 0)], {}),
        (pleth(2, 4), [("pleth", "lost"), ("pleth", 0)], {"lost_frames": 2}),
        (pleth(0, 9), [("pleth", "silent"), ("pleth", 0)], {}),
        (pleth(0, 258), [(None, "silent"), ("pleth", 0)], {}),
        (pleth(0, -3600), [(None, "restart"), ("pleth", 0)], {}),
        (pleth(253, 2), [("pleth", "lost"), ("pleth", 0)], {}),
        (pleth(254, 0), [], {"repeated_frames": 1}),
        (pleth(253, -1), [], {"late_frames": 1}),
    ],
    ids=["wrap", "gap bit", "loss", "pause", "turn", "clock", "restart", "repeat", "late"],
)
def test_a_run_goes_on_only_where_nothing_can_be_missing(third, told, counters):
    readings, decoder = read(pleth(254, 0), pleth(255, 1), third)
    assert story(readings) == [("pleth", 0), ("pleth", 100), *told]
    assert not of(Gap, readings)
    assert +decoder.counters == {"frames": 3, **counters}


def test_lost_values_are_told_and_cost_no_waveform():
    readings, _ = read(values(7, 0), pleth(0, 0), pleth(1, 1), values(9, 2), pleth(2, 2))
    assert of(Event, readings) == [Event("values_lost", {"records": 1})]
    assert story(readings) == [("pleth", 0), ("pleth", 100), ("pleth", 200)]


def test_a_waveform_that_cannot_be_read_is_told_and_costs_no_other():
    cut_short = 32, wave(32, [1] * 100)[1][:50]
    readings, decoder = read(
        frame(1, 0, 0, wave(32, [1] * 100), wave(8, [1] * 100)),
        frame(1, 1, 1, cut_short, wave(77, [1]), wave(8, [1] * 100)),
    )
    assert story(readings)[2:] == [("entropy_eeg", "lost"), ("pleth", 100)]
    assert "type 77" in decoder.warnings["unknown_waveform"]


def test_damage_is_counted_to_the_byte_and_frames_can_share_a_flag():
    damaged = pleth(1, 1).replace(b"\1\0\1\0", b"\1\0\2\0", 1)
    noise = b"\x7e\x7d\x7e" + bytes(5000) + b"\x7e"
    readings, decoder = read(pleth(0, 0), damaged, noise, pleth(2, 2), pleth(3, 3)[1:])
    assert counts(readings, "pleth")[::100, 0].tolist() == [0, 2, 3]
    assert decoder.counters["discarded_bytes"] == len(damaged + noise)
    assert decoder.counters["bad_frames"] == 2


def ecg12(rows, first_set, cable=3 << 1, multiplier=0, pacer=()):
    """Encode rows of I, II and V1 to V6. `pacer` has the rows with a pulse."""
    data = struct.pack("<7H", 14, 0x8000, 0x8000, cable | 28 << 10, 0, multiplier << 12, 2)
    for number, start in enumerate(range(0, len(rows), 5), first_set):
        signs = [0, 0]
        for lead in range(8):
            samples = [int(row[lead]) for row in rows[start : start + 5]]
            steps = [(samples[n + 1] - samples[n]) // [1, 4][multiplier] for n in range(4)]
            data += struct.pack("<h4B", samples[0], *map(abs, steps))
            for n, step in enumerate(steps):
                signs[n // 2] |= (step < 0) << 15 - 2 * lead - n % 2
        pulse = next((n + 1 for n in range(5) if start + n in pacer), 0)
        data += struct.pack("<4H", *signs, pulse << 13 | number, 0)
    return 22, struct.pack("<hHH", len(data) // 2, 0, 0xFF) + data


def test_the_12_lead_ecg_is_unpacked_and_its_losses_are_counted():
    rows = 4 * np.random.default_rng(1).integers(-127, 128, (100, 8))
    readings, _ = read(
        frame(1, 0, 0, ecg12(rows[:50], 7960, multiplier=1)),
        frame(1, 2, 0, ecg12(rows[50:], 7980, multiplier=1)),
        frame(1, 4, 0, ecg12(rows[:5], 0, multiplier=1)),
    )
    assert counts(readings, "ecg12")[:100].tolist() == rows.tolist()
    signal = of(Samples, readings)[0].signal
    assert (signal.rate, " ".join(signal.channels)) == (500, "I II V1 V2 V3 V4 V5 V6")
    assert of(Gap, readings) == [Gap(50, 50, "lost", "ecg12")]
    assert story(readings)[2:] == [("ecg12", "lost"), ("ecg12", 0)]  # a loss across the wrap


@pytest.mark.parametrize(
    "cable, leads",
    [
        (1 << 1 | 5 << 4, {"I": 0, "II": 1, "V5": 2}),
        (3 << 7, {"III": 1}),
        (3 << 1, {"I": 0, "II": 1, "V1": 2, "V2": 3, "V3": 4, "V4": 5, "V5": 6}),
    ],
)
def test_the_12_lead_ecg_has_the_leads_of_its_cable_that_are_on(cable, leads):
    readings, _ = read(frame(1, 0, 0, ecg12([[*range(7), X]] * 5, 0, cable)))
    [block] = of(Samples, readings)
    assert dict(zip(block.signal.channels, block.data[4].tolist(), strict=True)) == leads


def test_the_12_lead_ecg_tells_the_sample_of_a_pacer_pulse():
    flat = [[0] * 8] * 50
    readings, _ = read(
        frame(1, 0, 0, ecg12(flat, 0)), frame(1, 1, 0, ecg12(flat, 10, pacer=(0, 24)))
    )
    assert of(Event, readings) == [Event("pacer", {"samples": 1}, n, "ecg12") for n in (50, 74)]
    assert not of(Gap | RunEnd, readings)


def test_the_pacer_bit_flags_its_block_of_the_ecg():
    plain, paced = 0x0632, 0x0636  # a real monitor uses the reserved bits too
    blocks = [([0] * 75, plain), ([X, *[0] * 72, X, X], paced), ([X] * 75, paced)]
    readings, _ = read(
        *(frame(1, n, 0, wave(1, *each), wave(8, [0] * 25, paced)) for n, each in enumerate(blocks))
    )
    assert of(Event, readings) == [Event("pacer", {"samples": 75}, 75, "ecg")]


@pytest.mark.parametrize("enum", "BHI")
def test_alarms_begin_and_end(enum):
    def status(number, silence, *alarms):
        places = [*alarms, *[(b"old text", 0)] * 5][:5]
        data = struct.pack(f"<4h{enum}", 0, 1, 0, 0, silence)
        data += b"".join(struct.pack(f"<80sh{enum}h12x", t, 1, c, 1) for t, c in places)
        return frame(4, number, 2 * number, (1, data + bytes(10)))

    high, low = (b"Asystole\0junk", 3), (b"SpO2 Sonde\nl\xf6se", 1)
    readings, decoder = read(status(0, 0, low), status(1, 0, high, low), status(2, 5, high))
    assert [(event.name, *event.details.values()) for event in of(Event, readings)] == [
        ("alarm", "SpO2 Sonde löse", "low", ""),
        ("alarm", "Asystole", "high", ""),
        ("alarm_ended", "SpO2 Sonde löse", "low", ""),
        ("alarms_silenced", "2 min"),
    ]
    assert [alarm.text for alarm in decoder.active_alarms] == ["Asystole"]

"""The IntelliVue's host and listener, against Philips's guide and the simulated monitor."""

from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError

from emi_daemon._internal.contract.readings import check_indexes
from protocols import Command, Event, Gap, RunEnd, Samples, Scenario, State, Values
from protocols.intellivue import ADAPTER
from protocols.intellivue import _requests as requests
from protocols.intellivue._codes import Group, ObjectClass
from protocols.intellivue._model_wire import unframed
from tests.protocols.bench import Bench, of, rows
from tests.support.data import real_data

GUIDE_ASSOCIATION_REQUEST = """
    0D EC 05 08 13 01 00 16 01 02 80 00 14 02 00 02
    C1 DC 31 80 A0 80 80 01  01 00 00 A2 80 A0 03 00  00 01 A4 80 30 80 02 01
    01 06 04 52 01 00 01 30  80 06 02 51 01 00 00 00  00 30 80 02 01 02 06 0C
    2A 86 48 CE 14 02 01 00  00 00 01 01 30 80 06 0C  2A 86 48 CE 14 02 01 00
    00 00 02 01 00 00 00 00  00 00 61 80 30 80 02 01  01 A0 80 60 80 A1 80 06
    0C 2A 86 48 CE 14 02 01  00 00 00 03 01 00 00 BE  80 28 80 06 0C 2A 86 48
    CE 14 02 01 00 00 00 01  01 02 01 02 81
    48 80000000 40000000 00000000 80000000 20000000 00000000 0001002c 00010028
    80000000 000009c4 000009c4 000003e8 ffffffff 60000000 0001000c f0010008 20000000 00000000
    00000000 00000000 00000000 00000000
"""
NUMERICS = (1, requests.SYSTEM, ObjectClass.NUMERIC, Group.ALL)


@pytest.mark.parametrize(
    "request_bytes, example",
    [
        (requests.association_request(0x20000000), GUIDE_ASSOCIATION_REQUEST),
        (
            requests.RELEASE_REQUEST,
            "0918 C116618030800201 01A0806280800100 00000000 00000000",
        ),
        (
            requests.create_event_result(1, requests.SYSTEM, 4736768),
            "E1000002 00020014 00010001000e 0021000000000048 47000d060000",
        ),
        (
            requests.single_poll(*NUMERICS),
            "E1000002 0001001c 000100070016 0021000000000000 00000c160008 0001000100060000",
        ),
        (
            requests.extended_poll(*NUMERICS, None),
            "E1000002 00010020 00010007001a 0021000000000000 0000f13b000c0001000100060000 00000000",
        ),
        (
            requests.extended_poll(*NUMERICS, 1),
            "E1000002 00010028 000100070022 0021000000000000 0000f13b0014"
            "0001000100060000 00010008 f13e0004 00001f40",
        ),
        (
            requests.set_wave_list(0, requests.SYSTEM, [0x00020102]),
            "E1000002 00010022 00000005001c 0021000000000000 0000 0001000e0000F23A 0008"
            "00010004 00020102",
        ),
    ],
    ids=["associate", "release", "confirm", "poll", "extended", "periodic", "waves"],
)
def test_requests_match_the_guide(request_bytes, example):
    assert request_bytes == bytes.fromhex(example)


def streaming(quirks=(), **settings):
    settings.setdefault("waves", ["pleth"])
    return Bench(ADAPTER, quirks, **settings).command().reach(State.STREAMING, within=3)


def sent(bench):
    return [(time, message) for time, data in bench.sent for message in unframed(data)]


def signals(bench):
    return {s.signal.name: s.signal for s in of(Samples, bench.readings)}


def test_a_whole_conversation_only_asks_for_data_and_keeps_to_the_limits():
    bench = streaming(waves=None).run(7)
    assert {name: (s.rate, s.unit) for name, s in signals(bench).items()} == {
        "ecg": (250, "mV"),
        "pleth": (125, "count"),
        "art": (125, "mmHg"),
        "cvp": (125, "mmHg"),
        "co2": (62.5, "mmHg"),
        "resp": (62.5, "Ohm"),
    }
    assert len(of(Values, bench.readings)[-1].values) >= 40
    assert not of(Gap | RunEnd, bench.readings)
    assert bench.host.decoder.identity["software"] == "H.00.00"
    bench.line.faults.add("silence")
    bench.run(14).line.faults.clear()
    bench.reach(State.STREAMING, within=3).command(Command.STOP).reach(State.STOPPED, within=2)

    times_by_kind = {}
    for time, message in sent(bench):
        command = message[11] if message[0] == 0xE1 else "control"
        kind = {5: message[28:32].hex(), 7: message[33:34].hex()}.get(command, command)
        times_by_kind.setdefault(kind, []).append(time)
    # A confirmation, the wave list replaced, and polls of numerics, waves, the system and alarms.
    assert set(times_by_kind) == {"control", 1, "0000f23a", "06", "09", "21", "36"}
    assert min(b - a for times in times_by_kind.values() for a, b in pairwise(times)) >= 1
    times = [time for time, _ in bench.sent]
    assert min(b - a for a, b in zip(times, times[4:], strict=False)) > 0.128
    assert sent(bench)[-1][1] == requests.RELEASE_REQUEST


@pytest.mark.parametrize("listen_only", [False, True])
def test_all_waves_have_their_true_time_from_the_first_sample(listen_only):
    bench = Bench(ADAPTER, waves=["ecg", "art", "co2"], listen_only=listen_only)
    bench.now += 0.7
    bench.model.wake(bench.now)
    bench.command().run(12)
    starts = [
        s.measured_by - (s.index + len(s.data) - 1) / s.signal.rate
        for s in of(Samples, bench.readings)
    ]
    # The simulator's blocks begin at multiples of 256 ms from its start, at 1 s.
    assert np.ptp(starts) < 0.001 and (starts[0] - 1 + 0.001) % 0.256 < 0.002
    assert len(signals(bench)) == 3
    assert not of(Event, bench.readings)


def test_waves_that_end_before_their_time_is_known_are_called_uncertain():
    bench = Bench(ADAPTER, waves=["pleth"], listen_only=True)
    bench.command().run(2).line.faults.add("silence")
    assert not of(Samples, bench.readings)
    assert of(Samples, bench.run(15).readings)
    assert of(Event, bench.readings) == [Event("time_uncertain", index=0, signal="pleth")]


def test_the_association_is_kept_alive_and_polls_are_renewed_without_a_break(monkeypatch):
    monkeypatch.setattr("protocols.intellivue._association._ACTIVE_SECONDS", 10)
    monkeypatch.setattr("protocols.intellivue._association._RENEW_SECONDS", 5)
    bench = streaming().run(25)
    assert not of(Gap | RunEnd, bench.readings)
    assert len(of(Values, bench.readings)) == 25  # one in 1.024 s, and none twice
    assert [message[0] for _, message in sent(bench)].count(0x0D) == 1


@pytest.mark.parametrize("direction", ["to_device", "to_host"])
@pytest.mark.parametrize("lost", range(6))
def test_any_message_of_the_start_may_be_lost(direction, lost):
    bench, numbers = Bench(ADAPTER, waves=["co2"]), iter(range(10**6))
    setattr(bench, direction, lambda data: None if next(numbers) == lost else data)
    bench.command().run(10, until=lambda: signals(bench) and of(Values, bench.readings))
    assert list(signals(bench)) == ["co2"] and bench.host.state is State.STREAMING


def test_an_outage_that_the_association_survives_is_an_exact_gap():
    bench = streaming().run(2)
    bench.line.faults.add("silence")
    bench.run(20 * 0.256).line.faults.clear()
    bench.run(2)
    assert [loss.missing for loss in of(Gap | RunEnd, bench.readings)] == [20 * 32]
    # Numerics and alarms come with every fourth block of waves.
    losses = {event.name: event.details for event in of(Event, bench.readings)}
    assert losses == {"values_lost": {"records": 5}, "alarms_lost": {"records": 5}}


def test_a_line_that_repeats_swaps_and_loses_frames_never_moves_or_doubles_a_sample():
    bench = streaming(waves=["pleth"])
    bench.line.faults = {"repeats", "swaps", "lose-packets", "flip-bits"}
    bench.run(40)
    truth = rows(ADAPTER.decoder(ADAPTER.settings()).feed(b"".join(bench.packets)))
    check_indexes(bench.readings)
    for samples in of(Samples, bench.readings):
        assert (samples.data == truth[samples.index :][:32]).all()
    assert of(Gap, bench.readings) and not of(RunEnd, bench.readings)
    assert bench.host.decoder.counters["repeated_frames"]


def test_a_restarted_monitor_is_found_again_and_its_alarms_end():
    bench = streaming(["alarms"]).run(4)
    assert [alarm.priority for alarm in bench.host.decoder.active_alarms] == ["medium"]
    bench.readings.clear()
    bench.model.power_on(bench.now)
    bench.run(10, until=lambda: signals(bench))
    assert of(RunEnd, bench.readings) == [RunEnd("restart")]
    assert of(Event, bench.readings)[0].name == "alarm_ended"
    assert of(Samples, bench.readings)[0].index == 0


@pytest.mark.parametrize("sent_before_the_crash", [2, 99])
def test_a_restarted_host_replaces_the_association_that_it_left(sent_before_the_crash):
    bench = Bench(ADAPTER, waves=["pleth"]).command()
    bench.run(2, until=lambda: len(bench.sent) == sent_before_the_crash)
    bench.host = ADAPTER.connect(ADAPTER.settings(waves=["co2"]))
    bench.command().run(10, until=lambda: "co2" in signals(bench))
    assert "co2" in signals(bench)


def test_a_module_comes_and_goes_without_disturbing_the_others():
    bench = streaming(["spo2-unplugged"], waves=["pleth", "co2"]).run(25)
    assert of(Gap | RunEnd, bench.readings) == [RunEnd("silent", "pleth")]
    starts = [s.signal.name for s in of(Samples, bench.readings) if s.index == 0]
    assert sorted(starts) == ["co2", "pleth", "pleth"]


def test_leads_that_are_off_give_invalid_samples_no_rate_and_an_alarm():
    bench = streaming(["leads-off", "clock-wrap"], waves=["II", "v5"]).run(11)
    assert (signals(bench)["ecg"].channels, signals(bench)["ecg"].rate) == (("II", "V5"), 500)
    assert [loss.reason for loss in of(Gap | RunEnd, bench.readings)] == ["invalid"] * 12
    assert [r.values["heart_rate"] for r in of(Values, bench.readings)].count(None) == 3
    assert "ECG LEADS OFF" in [event.details["text"] for event in of(Event, bench.readings)]


def test_other_units_give_the_same_values():
    usual, other = (of(Values, streaming(q).readings)[0].values for q in ([], ["other-units"]))
    assert other == pytest.approx(usual, abs=0.9) and other != usual


@pytest.mark.parametrize(
    "quirk, state, words",
    [
        ("refuses", State.FAULT, "refuses to associate"),
        ("standby", State.SILENT, "is in standby"),
        ("no-waves", State.STREAMING, "one connection at a time"),
        ("demo-mode", State.STREAMING, "not from a patient"),
    ],
)
def test_the_status_names_the_cause(quirk, state, words):
    bench = Bench(ADAPTER, [quirk], waves=["pleth"]).command().run(15)
    assert bench.states == [State.CONNECTING, state]
    assert words in f"{bench.host.cause} {bench.host.decoder.warnings}"


def test_the_slow_baud_carries_its_default_wave_and_all_numerics():
    bench = streaming(baud=19200, waves=None).run(20)
    assert set(signals(bench)) == {"pleth"}
    assert not of(Gap | RunEnd, bench.readings)
    assert len(of(Values, bench.readings)) >= 19


def test_a_listener_keeps_no_identity_and_nothing_from_while_it_was_stopped():
    bench = Bench(ADAPTER, listen_only=True, waves=["pleth", "co2", "resp"])
    bench.command(Command.STOP).run(1.5).command().run(11)
    assert bench.sent == [] and set(signals(bench)) == {"pleth", "co2", "resp"}
    assert (
        len(
            {
                len([s for s in of(Samples, bench.readings) if s.signal.name == name])
                for name in signals(bench)
            }
        )
        == 1
    )
    assert "Erika".encode("utf-16-be") in b"".join(bench.packets)
    assert "Erika" not in repr([bench.readings, bench.host.decoder.identity])


def test_the_simulated_pressure_wave_agrees_with_its_numerics():
    bench = streaming(waves=["art"]).run(5)
    wave = np.vstack(
        [s.data * s.signal.scale + s.signal.offset for s in of(Samples, bench.readings)]
    )
    values = of(Values, bench.readings)[2].values
    expected = [values[f"art_{part}"] for part in ("sys", "dia", "mean")]
    assert [wave.max(), wave.min(), wave.mean()] == pytest.approx(expected, abs=5)


def test_a_replay_is_the_capture_at_its_own_pace_and_then_again():
    capture = real_data("monitors/intellivue-mib.bin").read_bytes()[:100_000]
    model, sent_at = ADAPTER.model(ADAPTER.settings(), Scenario(capture=capture)), []
    model.power_on(0)
    while (now := model.deadline) < 26:
        sent_at += [(now, frame) for frame in model.wake(now)]
    assert b"".join(frame for _, frame in sent_at) == capture
    assert sent_at[-1][0] == pytest.approx(158 / 7, abs=1.5)
    assert model.wake(now) == [sent_at[0][1]]


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"baud": 9600}, "115200 and 19200"),
        ({"waves": ["plet"]}, "did you mean 'pleth'"),
        ({"waves": ["ecg", "II"]}, "either"),
        ({"waves": ["I", "II", "III", "V5"]}, "up to 3"),
        ({"waves": "art cvp pa icp co2 resp eeg pleth"}, "not 9"),
        ({"baud": 19200, "waves": ["ecg"]}, "cannot carry"),
    ],
)
def test_settings_that_a_monitor_would_ignore_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        ADAPTER.settings(**settings)


def test_waves_are_asked_for_by_their_labels():
    labels = ADAPTER.settings(waves=[" aVR", "ART", "art", "0x04010668"]).wave_labels
    assert labels == [0x0002013E, 0x00024A14, 0x00024A10, 0x04010668]

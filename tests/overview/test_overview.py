"""What the overview finds in a session, and how it reduces that to columns."""

import numpy as np
import pytest

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.descriptions import declared_by
from emi_daemon._internal.overview import SCALE, PlotColumns, read_overview, reduce
from emi_daemon._internal.overview.trends import DETECTED_RATE, trends_of, with_usual_lanes
from emi_daemon._internal.sessions.columns import Series
from emi_daemon._internal.sessions.summary import summarise
from emi_daemon.errors import EmiError
from emi_daemon.messages import Beat
from protocols import ValueDescription
from tests.export.support import DEVICES
from tests.overview.support import operation, record
from tests.sessions.support import T0, at, packets, sessions_in, write
from tests.sheet.monitor import monitor


def seconds(spans):
    return [((s.start_us - T0) / 1e6, (s.end_us - T0) / 1e6, s.text) for s in spans]


@pytest.fixture(scope="module")
def overview(tmp_path_factory):
    record(folder := tmp_path_factory.mktemp("operation"))
    return read_overview(*sessions_in(folder))


def test_each_signal_has_its_gaps_their_causes_and_its_poor_contact(overview):
    csm, ecg = sorted(overview.signals, key=lambda signal: signal.name)
    assert seconds(ecg.gaps) == [(20, 30, "lost on the line")]
    assert seconds(ecg.poor_contact) == [(100, 120, "V1 off")]
    assert (ecg.missing, ecg.poor_share) == ("5.00%", "10.00%")
    assert seconds(csm.poor_contact) == [(10, 14, "Artefact")]
    assert (csm.causes, csm.poor_share) == ({"disconnected": "10.00%"}, "2.00%")


def test_only_a_limit_that_is_switched_on_gives_an_alarm(overview):
    view = reduce(overview, PlotColumns(at(0), at(200), 100))
    assert seconds(view.alarms) == [(150, 160, "csm: CSI high")]


def test_a_column_keeps_the_extremes_and_is_blank_without_a_fresh_reading(overview):
    lanes = {t.label: t.lines[0] for t in reduce(overview, PlotColumns(at(0), at(200), 10)).trends}
    assert set(lanes) == {"Heart rate", "CSI", "BS"}
    csi = lanes["CSI"]
    assert (csi.low[7], csi.mean[7], csi.high[7]) == (50, 60, 70)
    assert np.flatnonzero(np.isnan(csi.mean)).tolist() == [3]
    assert np.flatnonzero(np.isnan(lanes["Heart rate"].mean)).tolist() == [5]
    (close,) = reduce(overview, PlotColumns(at(58), at(68), 100), ["csm.csi"]).trends
    assert np.isfinite(close.lines[0].mean).tolist() == [True] * 60 + [False] * 40


@pytest.mark.parametrize("count", [50, 2000])
def test_the_spectrogram_is_brightest_at_the_sine_and_blank_in_the_gap(overview, count):
    columns = PlotColumns(at(0), at(200), count)
    (image,) = reduce(overview, columns).spectrograms
    levels = np.frombuffer(image.levels, np.uint8).reshape(-1, count)[::-1]
    middles = (columns.middles_us - T0) / 1e6
    assert not levels[:, (middles > 60) & (middles < 80)].any()
    shown = levels[:, (middles > 2) & (middles < 58)]
    assert np.abs(shown.argmax(axis=0) / 4 - 10).max() <= 0.5
    decibels = SCALE.low_db + (shown[40] - 1) / 254 * (SCALE.high_db - SCALE.low_db)
    assert decibels == pytest.approx(10 * np.log10(20**2 / 2 / 1.25), abs=0.5)


def test_a_fault_takes_its_share_of_a_column_however_short_it_is(overview):
    bands = {band.signal: band for band in reduce(overview, PlotColumns(at(0), at(200), 5)).bands}
    assert bands["ecg"].gaps.shares.tolist() == [0.25, 0, 0, 0, 0]
    year = PlotColumns(at(0), at(365 * 86400), 2)
    assert all(band.gaps.shares.tolist() == [0.01, 0] for band in reduce(overview, year).bands)


def test_a_missing_file_and_an_amendment_count_as_in_the_list_of_sessions(tmp_path):
    label = {"subject": "P-1", "session_id": "one", "devices": {}}
    for start, stop in ((0, 90), (130, 200)):
        write(tmp_path, [m for m in operation() if at(start) <= m.t_us < at(stop)], **label)
    times = ["--from", str(at(25)), "--to", str(at(50))]
    assert main(["amend", str(tmp_path), *times, "--set-subject", "P-2"]) == 0
    sessions = {session.subject: session for session in sessions_in(tmp_path)}
    overviews = {subject: read_overview(session) for subject, session in sessions.items()}
    for subject, session in sessions.items():
        expected = {
            name: f"{s.missing_share:.2%}" for name, s in summarise(session).signals.items()
        }
        found = {s.name: f"{float(s.missing[:-1]):.2f}%" for s in overviews[subject].signals}
        assert found == expected
    (csm,) = (signal for signal in overviews["P-1"].signals if signal.name == "csm")
    assert seconds(csm.gaps) == [(60, 80, "disconnected"), (90, 130, "not recorded")]
    assert seconds(csm.recorded) == [(0, 25, ""), (50, 200, "")]
    assert (len(overviews["P-1"].markers), len(overviews["P-2"].markers)) == (0, 1)


def lanes(source, described, names, minutes=10):
    readings = Series(at(0) + np.arange(minutes) * 60_000_000, np.full(minutes, 50.0))
    return trends_of(source, dict.fromkeys(names, readings), described)


def test_five_heart_rates_take_one_lane_and_can_be_told_apart():
    names = ["heart_rate", "spo2", "nibp_sys", "art_sys", "etco2", "resp_rate", "bis"]
    main = {name: ValueDescription(name, display="main") for name in names}
    of_beats = {"heart_rate": DETECTED_RATE}
    found = with_usual_lanes(
        [
            lanes("ecg", of_beats, of_beats, minutes=4),
            lanes("ekg", of_beats, of_beats),
            lanes("monitor.ecg", of_beats, of_beats),
            lanes("csm", declared_by("csm"), ["csi", "bs", "sqi", "emg"]),
            lanes("ekg", declared_by("medekg"), ["heart_rate"]),
            lanes("monitor", main, names),
        ]
    )
    usual = {trend.key for trend in found if trend.is_usual}
    assert {key for key in usual if "heart_rate" in key} == {"ekg.heart_rate.detected"}
    assert usual > {"csm.csi", "csm.bs", "monitor.spo2", "monitor.art_sys", "monitor.etco2"}
    assert [t.label for t in found if t.source == "ekg"] == ["Heart rate (beats)", "Heart rate"]


def test_of_equal_heart_rates_that_of_the_first_configured_device_is_shown(tmp_path):
    beat = {"t_us": at(5), "run": 1, "index": 50, "rr_ms": 1000, "heart_rate": 60}
    messages = []
    for name in ("other", "ecg"):
        messages += [*packets(0, 10, device=name), Beat(topic=f"{name}.beat", **beat)]
    messages.sort(key=lambda message: message.t_us)
    write(tmp_path, messages, devices={"ecg": DEVICES["ecg"], "other": DEVICES["ecg"]})
    trends = read_overview(*sessions_in(tmp_path)).trends
    assert [trend.source for trend in trends] == ["ecg", "other"]


def test_an_unknown_monitor_is_shown_by_its_descriptions(tmp_path):
    write(tmp_path, sorted(monitor(45, T0), key=lambda message: message.t_us), devices={})
    (session,) = sessions_in(tmp_path)
    assert read_overview(session, detects_beats=False).lacks_beats
    overview = read_overview(session)
    usual = {trend.label: trend for trend in overview.trends if trend.is_usual}
    assert list(usual)[:5] == ["Heart rate", "Pulse", "SpO2", "etCO2", "NIBP"]
    assert (len(usual), len(usual["NIBP"].lines), len(overview.trends)) == (8, 3, 38)
    alarms = [(3, 40, "Apnoea"), (3, 40, "Cuff loose"), (4, 6, "Sensor off")]
    assert seconds(overview.devices[0].alarms) == alarms
    gaps = {signal.name: seconds(signal.gaps) for signal in overview.signals if signal.gaps}
    assert gaps == {
        "monitor.cvp": [(20, 45, "device silent")],
        "monitor.pleth": [(4, 6, "marked invalid by the device")],
    }


@pytest.mark.parametrize("arguments", [(5, 5, 10), (0, 2**62, 10), (0, 5, 0), (0, 5, 10**6)])
def test_impossible_columns_are_refused(arguments):
    with pytest.raises(EmiError):
        PlotColumns(*arguments)

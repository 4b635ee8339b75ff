"""The public session reader, held against the samples that were written."""

import re
import subprocess
import sys
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from scipy.signal import butter, sosfilt

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.recording import RecordingWriter
from emi_daemon.errors import EmiError
from emi_daemon.messages import Beat, Event, Gap, Values
from emi_daemon.recording import find_sessions, open_session
from tests.export.support import (
    SECOND,
    T0,
    as_they_arrive,
    counts,
    export_all,
    marker,
    record,
    stream,
)
from tests.recording.examples import overwrite, status
from tests.recording.test_kept import ECG, RECORDING, SAID
from tests.support.data import REPOSITORY

DATA = counts(5000)
PERIOD_US = 2000
LOST = slice(1000, 1500)
EXPECTED = DATA * 2.63
EXPECTED[LOST] = np.nan
TIMES = T0 + PERIOD_US * np.arange(5000)


def csi(second, value, **others):
    return Values(topic="eeg.values", t_us=T0 + second * SECOND, values={"csi": value, **others})


def beat(second, heart_rate):
    index = None if heart_rate is None else 500 * second
    t_us = T0 + second * SECOND
    return Beat(topic="ecg.beat", t_us=t_us, run=1, index=index, rr_ms=800, heart_rate=heart_rate)


def ecg(start, stop, **options):
    return stream(DATA[start:stop], int(TIMES[start]), index=start, **options)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Ten seconds of P-017 in two files, with a gap, between two other sessions."""
    folder = tmp_path_factory.mktemp("reader")
    record(folder, stream(counts(100), T0 - 60 * SECOND, run=7), session_id="nobody")
    gap = Gap(topic="ecg.gap", t_us=T0 + 2 * SECOND, run=1, index=1000, missing=500, reason="lost")
    pacer = Event(topic="ecg.event", t_us=T0 + 7 * SECOND, name="pacer", details={})
    eeg = stream(counts(900, 1), T0, rate=100, rows=100, device="eeg", channels=("EEG",))
    first = [*ecg(0, 1000), gap, *ecg(1500, 2500), csi(0, 90, alarm=False), beat(1, 60)]
    first += [csi(1, None, alarm=True), csi(2, 70, alarm=False), beat(2, 61), beat(3, None)]
    second = [*ecg(2500, 5000), marker(T0 + 6 * SECOND, "incision"), pacer, csi(8, 40, alarm=False)]
    for messages in (eeg[:5] + first, eeg[5:] + second):
        ordered = sorted(messages, key=lambda message: message.t_us)
        record(folder, ordered, subject="P-017", session_id="p17")
    record(folder, stream(counts(100), T0 + 60 * SECOND, run=9), subject="P-018", session_id="p18")
    return folder / "recordings"


@pytest.fixture(scope="module")
def session(folder):
    return open_session(str(folder), subject="P-017")


def test_a_session_spans_its_files_with_nan_in_its_gaps(session):
    assert (session.subject, session.bed, session.signals) == ("P-017", "or-3", ("ecg", "eeg"))
    assert (session.start_us, session.end_us) == (T0, TIMES[-1] + 1)
    wave = session.waveform("ecg")
    assert (wave.channels, wave.rate, wave.unit) == (("II", "III"), 500, "uV")
    np.testing.assert_array_equal(wave.physical(), EXPECTED)
    np.testing.assert_array_equal(wave.times_us(), TIMES)
    assert wave.gaps == [(T0 + 2 * SECOND, T0 + 3 * SECOND, 1000, 500, "lost")]


@given(st.integers(-300, 5300), st.integers(0, 3000), st.floats(0.01, 4))
def test_any_range_has_its_rows_whole_or_in_blocks(session, first, rows, seconds):
    span = (T0 + first * PERIOD_US - 900, T0 + (first + rows) * PERIOD_US - 900)
    inside = (span[0] <= TIMES) & (span[1] > TIMES)
    wave = session.waveform("ecg", *span)
    np.testing.assert_array_equal(wave.physical(), EXPECTED[inside])
    np.testing.assert_allclose(wave.times_us() - T0, TIMES[inside] - T0, atol=PERIOD_US / 2)
    assert [gap.reason for gap in wave.gaps] == ["lost"] * bool(inside[LOST].any())
    blocks = [block.physical() for block in session.blocks("ecg", *span, seconds=seconds)]
    assert {len(block) for block in blocks[:-1]} <= {round(seconds * 500)}
    np.testing.assert_array_equal(np.vstack([np.empty((0, 2)), *blocks]), EXPECTED[inside])


def test_leads_and_a_filter_that_has_settled_before_the_range(session):
    leads = session.waveform("ecg", leads=True)
    assert leads.channels == ("I", "II", "III", "aVR", "aVL", "aVF")
    np.testing.assert_allclose(leads.physical()[:, 0], EXPECTED[:, 0] - EXPECTED[:, 1])
    filtered = session.waveform("ecg", T0 + 8 * SECOND, filter="0.5-40")
    sections = np.vstack(
        [butter(2, 0.5, "high", fs=500, output="sos"), butter(4, 40, fs=500, output="sos")]
    )
    lead_ii = EXPECTED[1500:, 0]
    expected = sosfilt(sections, lead_ii - lead_ii[0])[2500:]
    np.testing.assert_allclose(filtered.physical()[:, 1], expected, atol=0.01)


def test_values_markers_events_and_beats(session):
    frame = pd.DataFrame(session.values("eeg"))
    assert ((frame.t_us - T0) // SECOND).tolist() == [0, 1, 2, 8]
    np.testing.assert_array_equal(frame.csi, [90, np.nan, 70, 40])
    assert (frame.alarm.dtype, frame.alarm.tolist()) == (bool, [False, True, False, False])
    assert session.values("eeg", T0 + SECOND, T0 + 8 * SECOND)["t_us"].tolist() == [
        *frame.t_us[1:3]
    ]
    assert [(m.t_us - T0, m.text) for m in session.markers()] == [(6 * SECOND, "incision")]
    assert [event.name for event in session.events()] == ["pacer"]
    assert [found.heart_rate for found in session.beats("ecg")] == [60, 61]


def test_a_table_has_the_latest_value_and_never_a_stale_one(session):
    table = pd.DataFrame(session.table(["eeg.csi", "ecg.heart_rate"], interval_s=1))
    nan = np.nan
    assert table.t_us.tolist() == [T0 + n * SECOND for n in range(10)]
    np.testing.assert_array_equal(table["eeg.csi"], [90, nan, *[70] * 6, 40, 40])
    np.testing.assert_array_equal(table["ecg.heart_rate"], [nan, 60, 61, *[nan] * 7])
    later = session.table(["eeg.csi"], 2, start_us=T0 + 3_500_000, end_us=T0 + 8 * SECOND)
    np.testing.assert_array_equal(later["eeg.csi"], [70, 70, nan])


def test_a_devices_null_heart_rate_does_not_hide_the_detected_one(tmp_path):
    own = [
        Values(topic="ecg.values", t_us=T0 + second * SECOND, values={"heart_rate": rate})
        for second, rate in ((0, 70), (2, None))
    ]
    record(tmp_path, [*ecg(0, 2000), own[0], beat(1, 60), own[1]])
    assert open_session(tmp_path).table(["ecg.heart_rate"])["ecg.heart_rate"].tolist() == [
        70,
        70,
        60,
        60,
    ]
    [table] = export_all(tmp_path, "csv", interval_s=1).files
    assert pd.read_csv(table).filter(like="heart_rate").squeeze().tolist() == [70, 70, 60, 60]


def test_values_in_separate_messages_stay_fresh_for_as_long_as_described(tmp_path):
    def values(second, **values):
        return Values(topic="ecg.values", t_us=T0 + second * SECOND, values=values)

    descriptions = {
        "nibp_sys": {"label": "NIBP", "unit": "mmHg", "fresh_seconds": 600},
        "spo2": {"label": "SpO2", "fresh_seconds": 1.5},
    }
    described = replace(status(), t_us=T0, descriptions=descriptions)
    record(tmp_path, [described, values(0, nibp_sys=120), values(1, spo2=97), values(60, spo2=96)])
    session = open_session(tmp_path)
    assert session.describe("ecg")["nibp_sys"].unit == "mmHg"
    table = session.table(["ecg.nibp_sys", "ecg.spo2"], start_us=T0 + 2 * SECOND)
    assert set(table["ecg.nibp_sys"]) == {120}
    np.testing.assert_array_equal(table["ecg.spo2"], [97, *[np.nan] * 57, 96])


@pytest.mark.parametrize(
    ("topic", "reason", "holds"),
    [
        ("ecg.gap", "disconnected", False),
        ("ecg.gap", "stopped", False),
        ("ecg.event", "device_changed", False),
        ("ecg.gap", "ecm", True),
        ("ecg.pleth.gap", "silent", True),
        ("other.gap", "disconnected", True),
    ],
)
def test_no_value_outlasts_its_device_in_the_table_or_its_export(tmp_path, topic, reason, holds):
    def values(second, **values):
        return Values(topic="ecg.values", t_us=T0 + second * SECOND, values=values)

    where = {"topic": topic, "t_us": T0 + 1_500_000}
    if topic.endswith("event"):
        end = Event(**where, name=reason, details={})
    else:
        end = Gap(**where, run=1, index=0, missing=None, reason=reason)
    descriptions = {"nibp_sys": {"label": "NIBP", "fresh_seconds": 600}}
    described = replace(status(), t_us=T0, descriptions=descriptions)
    messages = [values(0, nibp_sys=120), end, values(3, spo2=97), values(4, nibp_sys=80)]
    record(tmp_path, [described, *messages])
    expected = [120, 120, *[120 if holds else np.nan] * 2, 80]
    session = open_session(tmp_path)
    np.testing.assert_array_equal(session.table("ecg.nibp_sys")["ecg.nibp_sys"], expected)
    later = session.table("ecg.nibp_sys", start_us=T0 + 3 * SECOND)
    np.testing.assert_array_equal(later["ecg.nibp_sys"], expected[3:])
    options = ["--format", "csv", "--interval", "1", "--out", str(tmp_path / "out")]
    assert main(["export", str(tmp_path), *options]) == 0
    (table,) = (tmp_path / "out").glob("*.csv")
    np.testing.assert_array_equal(pd.read_csv(table)["ecg.nibp_sys"], expected)


def test_a_lead_that_falls_off_an_offset_and_invalid_ends_share_one_array(tmp_path):
    def invalid(row, rows, run):
        t_us = int(TIMES[row])
        return Gap(topic="ecg.gap", t_us=t_us, run=run, index=row, missing=rows, reason="invalid")

    both = [replace(each, offset=-5.0) for each in ecg(100, 600)]
    one = stream(DATA[600:900, 1:], int(TIMES[600]), index=600, run=2, channels=("III",))
    record(tmp_path, [invalid(0, 100, 1), *both, *one, invalid(900, 50, 2)])
    expected = DATA[:950] * 2.63
    expected[:600] -= 5
    expected[:100] = expected[900:] = expected[600:, 0] = np.nan
    wave = open_session(tmp_path, corrected_times=False).waveform("ecg")
    np.testing.assert_array_equal(wave.physical(), expected)
    np.testing.assert_array_equal(wave.times_us(), TIMES[:950])
    assert [(gap.missing, gap.reason) for gap in wave.gaps if gap.missing] == [
        (100, "invalid"),
        (50, "invalid"),
    ]


def test_invalid_ends_keep_their_place_when_other_losses_lie_between(tmp_path):
    def gap(row, rows, reason):
        t_us = int(TIMES[row])
        return Gap(topic="ecg.gap", t_us=t_us, run=1, index=row, missing=rows, reason=reason)

    before = gap(0, 30, "invalid"), gap(30, 70, "disk")
    after = gap(600, 200, "disk"), gap(800, 50, "invalid")
    record(tmp_path, [*before, *ecg(100, 600), *after])
    wave = open_session(tmp_path, corrected_times=False).waveform("ecg")
    np.testing.assert_array_equal(wave.times_us(), TIMES[:850])


def test_names_that_collide_cost_no_channel_and_no_time(tmp_path):
    alone = stream(DATA[500:600, :1], int(TIMES[500]), index=500, run=2, channels=("II",))
    twins = [replace(each, channels=("II", "II")) for each in ecg(0, 500)]
    record(tmp_path, [Values(topic="ecg.values", t_us=T0, values={"t_us": 7}), *twins, *alone])
    session = open_session(tmp_path, corrected_times=False)
    expected = DATA[:600] * 2.63
    expected[500:, 1] = np.nan
    np.testing.assert_array_equal(session.waveform("ecg").physical(), expected)
    assert session.values("ecg") == {"t_us": [T0], "t_us_value": [7]}


def test_an_amendment_cuts_a_gap_and_leaves_no_signal_without_samples(tmp_path):
    invalid = Gap(
        topic="ecg.gap", t_us=T0 + SECOND, run=1, index=500, missing=1000, reason="invalid"
    )
    pleth = stream(DATA[:2000], device="ecg.pleth", run=2)
    record(tmp_path, sorted([*ecg(0, 500), invalid, *pleth], key=lambda m: m.t_us), subject="A")
    assert main(["amend", str(tmp_path), "--from", str(T0 + 2 * SECOND), "--set-subject", "B"]) == 0
    earlier, later = (open_session(tmp_path, name, corrected_times=False) for name in "AB")
    np.testing.assert_array_equal(earlier.waveform("ecg").times_us(), TIMES[:1000])
    assert (earlier.signals, later.signals) == (("ecg", "ecg.pleth"), ("ecg.pleth",))


def test_mne_gets_volts_channel_types_and_annotations(session):
    raw = session.waveform("ecg").to_mne()
    assert raw.get_channel_types() == ["ecg", "ecg"]
    assert raw.info["meas_date"].isoformat() == "2026-03-01T14:30:00+00:00"
    np.testing.assert_allclose(raw.get_data().T, EXPECTED * 1e-6)
    notes = raw.annotations
    found = list(zip(notes.onset, notes.duration, notes.description, strict=True))
    assert found == [(2, 1, "BAD_gap"), (6, 0, "incision"), (7, 0, "pacer")]
    assert not np.isnan(raw.get_data(reject_by_annotation="omit")).any()
    eeg = session.waveform("eeg", T0 + 5 * SECOND).to_mne()
    assert (eeg.get_channel_types(), eeg.annotations.onset.tolist()) == (["eeg"], [1])


def test_sessions_are_found_in_order_and_a_wrong_choice_lists_them(folder):
    assert [each.subject for each in find_sessions(folder)] == [None, "P-017", "P-018"]
    assert [each.session_id for each in find_sessions([folder], "P-018")] == ["p18"]
    assert open_session(folder, session_id="nob").subject is None
    with pytest.raises(EmiError, match=r"(?s)3 sessions fit.*P-017  or-3  2026-03-0.* p17"):
        open_session(folder)
    with pytest.raises(EmiError, match="no session has the bed 'or-4'; did you mean 'or-3'"):
        open_session(folder, bed="or-4")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda s: s.waveform("ekg"), "no signal 'ekg'; did you mean"),
        (lambda s: s.values("ecg"), r"no values of its own; its heart rate is in beats\('ecg'\)"),
        (lambda s: s.describe("ecg"), "ecg has no values of its own"),
        (lambda s: s.values("eg"), "no device with values 'eg'; did you mean 'eeg'"),
        (lambda s: s.table(["eeg.heart_rate"]), "no column 'eeg.heart_rate'"),
        (lambda s: s.table(["heart_rate"]), r"did you mean 'ecg.heart_rate'\?"),
        (lambda s: s.table(["eeg.csi"], timedelta(seconds=1)), "as a plain number"),
        (lambda s: s.waveform("ecg", datetime(2026, 3, 1)), "start_us is Unix time.*datetime"),
        (lambda s: s.markers("14:30"), "start_us is Unix time in microseconds, not '14:30'"),
        (lambda s: s.values("eeg", None, np.nan), "end_us is Unix time"),
        (lambda s: s.table(["eeg.cis"]), "did you mean 'eeg.csi'"),
        (lambda s: s.table(["csi"]), "no column 'csi'; did you mean 'eeg.csi'"),
        (lambda s: s.table(["eeg.csi"], 0), "interval_s must be more than 0"),
        (lambda s: s.waveform("ecg", 10 * SECOND), "add session.start_us"),
        (lambda s: s.waveform("ecg", T0 + 1, T0), "ends before it begins"),
        (lambda s: s.blocks("ecg", seconds=0), "seconds must be more than 0"),
        (lambda s: s.waveform("ecg", filter="loud"), "loud"),
    ],
)
def test_a_mistake_is_named(session, call, words):
    with pytest.raises(EmiError, match=words):
        call(session)


@pytest.mark.parametrize("what", ["serial number", "rate"])
def test_two_signals_under_one_name_are_never_one_array(tmp_path, what):
    def identified(serial_number, t_us):
        return replace(status(), t_us=t_us, identity={"serial_number": serial_number})

    t_us = T0 + 5 * SECOND
    other = stream(DATA[:200], t_us, run=2, rate=200 if what == "rate" else 500)
    changed = identified("A" if what == "rate" else "B", t_us)
    record(tmp_path, [identified("A", T0), *ecg(0, 1000), changed, *other])
    session = open_session(tmp_path)
    with pytest.raises(EmiError, match=f"its {what}.* changed .* start_us={t_us}"):
        session.waveform("ecg")
    assert [len(block) for block in session.blocks("ecg")] == [1000, 200]
    assert len(session.waveform("ecg", start_us=t_us)) == 200


def test_several_waveforms_of_one_device_keep_their_own_rate_and_count(tmp_path):
    pleth = stream(
        DATA[:250, :1], rate=125, device="monitor.pleth", channels=("Pleth",), unit="count"
    )
    record(tmp_path, as_they_arrive(*ecg(0, 1000, device="monitor.ecg"), *pleth))
    session = open_session(tmp_path)
    assert sorted(session.signals) == ["monitor.ecg", "monitor.pleth"]
    waves = [session.waveform(name) for name in ("monitor.ecg", "monitor.pleth")]
    assert [(len(wave), wave.rate, wave.gaps) for wave in waves] == [
        (1000, 500, []),
        (250, 125, []),
    ]
    assert waves[1].to_mne().get_channel_types() == ["misc"]


def test_damage_is_a_gap_with_a_warning_and_a_growing_file_is_read(tmp_path):
    writer, ends = RecordingWriter(tmp_path, subject="A"), []
    for start in range(0, 2000, 500):
        writer.append(ecg(start, start + 500))
        ends.append(writer.size)
    overwrite(writer.path, ends[1] + 100, b"damage")
    with pytest.warns(UserWarning, match="is damaged"):
        wave = open_session(tmp_path).waveform("ecg")
    writer.abandon()
    np.testing.assert_array_equal(wave.physical(), EXPECTED[:2000])
    assert [gap.reason for gap in wave.gaps] == ["damaged"]


def test_a_recording_of_the_first_release_holds_what_its_socket_said():
    session = open_session(RECORDING, corrected_times=False)
    assert (session.subject, session.signals) == ("Simulated Ünal", ("ecg", "csm", "ekg"))
    wave = session.waveform("ecg")
    measured = ~np.isnan(wave.physical()[:, 0])
    assert np.array_equal(wave.physical()[measured], np.vstack([m["data"] for m in ECG]) * 2.63)
    assert wave.times_us()[measured].tolist() == [
        m["t_us"] + 5000 * n for m in ECG for n in range(len(m["data"]))
    ]
    said = [m["values"]["csi"] for m in SAID if m["topic"] == "csm.values"]
    np.testing.assert_array_equal(session.values("csm")["csi"], np.array(said, float))
    corrected = open_session(RECORDING).waveform("ecg").physical()
    assert np.array_equal(corrected[~np.isnan(corrected[:, 0])], wave.physical()[measured])


def test_beats_are_detected_where_none_were_recorded(tmp_path):
    rows = np.arange(10_000)
    pulses = np.rint(400 * np.exp(-(((rows % 400 - 200) / 6) ** 2))).astype(int)
    record(tmp_path, stream(np.column_stack([pulses, pulses // 2])))
    session = open_session(tmp_path)
    indexes = [found.index for found in session.beats("ecg", T0 + 4 * SECOND, T0 + 16 * SECOND)]
    np.testing.assert_allclose(indexes, np.arange(2200, 8000, 400), atol=3)
    assert session.table(["ecg.heart_rate"])["ecg.heart_rate"][10] == 75


def test_the_manuals_examples_run_and_only_the_last_needs_pandas_or_mne(tmp_path):
    page = (REPOSITORY / "docs/reading.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    *plain, with_others = examples
    check = "import sys; assert not {'pandas', 'mne'} & sys.modules.keys()\n"
    program = "".join([*plain, check, with_others]).replace("/var/lib/emi-daemon", str(RECORDING))
    command = [sys.executable, "-c", program.replace("P-017", "Simulated Ünal")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_signal_whose_samples_were_all_damaged_is_an_error_and_not_empty(tmp_path):
    with RecordingWriter(tmp_path, bed="or-3", created_us=T0) as writer:
        writer.append([marker(T0, "kept")])
        start = writer.size
        writer.append(stream(DATA[:100]))
    overwrite(writer.path, start + 100, bytes(20))
    with pytest.warns(UserWarning, match="damaged"), pytest.raises(EmiError, match="no samples of"):
        open_session(tmp_path).waveform("ecg")


def test_a_range_that_begins_where_a_clock_drifted_has_no_false_gap(tmp_path):
    rows = stream(DATA[:100], drift=0.01)
    record(tmp_path, rows)
    session = open_session(tmp_path, corrected_times=False)
    just_after_us = int(rows[0].times_us()[-1]) + 1
    wave = session.waveform("ecg", just_after_us)
    assert repr(wave) == "<Waveform ecg: 80 rows of II, III at 500 Hz in uV, 0 gaps>"

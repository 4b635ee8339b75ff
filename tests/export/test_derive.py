"""Leads, filters and beats."""

import json

import mne
import numpy as np
import pyedflib
import pytest
import wfdb

from tests.export.support import SECOND, T0, export_all, read_back, read_csv, record, stream
from tests.support.data import real_data

MEASURED = ("II", "III", "V1", "V2", "V3", "V4", "V5", "V6")
TWELVE = ["I", "II", "III", "aVR", "aVL", "aVF", *MEASURED[2:]]
PEAKS = np.arange(400, 30_000, 400)


def hum_and_10_hz(rows=5000):
    t = np.arange(rows) / 500
    wave = 1000 * np.sin(2 * np.pi * 10 * t) + 1000 * np.sin(2 * np.pi * 50 * t)
    return np.rint(np.column_stack([wave, wave / 2])).astype(int)


def pulses():
    wave = sum(500 * np.exp(-(((np.arange(30_000) - peak) / 5) ** 2)) for peak in PEAKS)
    return np.rint(np.column_stack([wave, wave / 2])).astype(int)


@pytest.mark.parametrize("reader", ["pyedflib", "wfdb"])
def test_twelve_leads_match_the_true_ones(tmp_path, reader):
    true = wfdb.rdrecord(str(real_data("ptb/s0010_re")), physical=False).d_signal[:10_000, :12]
    measured = true[:, [TWELVE.index(name) for name in MEASURED]]
    record(tmp_path, stream(measured, rate=1000, channels=MEASURED, scale=0.5))
    (read,) = read_back(tmp_path, reader, leads=True)
    assert read.channels == TWELVE
    np.testing.assert_allclose(read.physical, true * 0.5, atol=1.01)  # the record's own rounding
    np.testing.assert_allclose(read.physical[:, 5], measured[:, :2].sum(axis=1) / 4, atol=1e-6)


def test_a_file_for_each_filter_and_its_header_names_it(tmp_path):
    record(tmp_path, stream(hum_and_10_hz()))
    files = export_all(tmp_path, "edf", filters=["none", "notch50", "0.12-25"]).files
    prefilters, amplitudes = [], []
    for path in files:
        with pyedflib.EdfReader(str(path)) as edf:
            assert edf.getSignalLabels() == TWELVE[:6]
            prefilters.append(edf.getPrefilter(1))
            amplitudes.append(np.abs(np.fft.rfft(edf.readSignal(1)[-500:]))[[10, 50]] / 250 / 2630)
    assert prefilters == ["", "N:50Hz", "HP:0.12Hz LP:25Hz"]
    np.testing.assert_allclose(amplitudes, [[1, 1], [1, 0], [1, 0]], atol=0.07)
    info = mne.io.read_raw(files[2], verbose="error").info
    assert (info["highpass"], info["lowpass"]) == (0.12, 25)
    header = export_all(tmp_path, "wfdb", filters=["0.12-25"]).files[0]
    assert "filter: 0.12-25" in wfdb.rdheader(str(header.with_suffix(""))).comments


def test_a_filter_has_settled_at_the_start_of_a_range(tmp_path):
    record(tmp_path, stream(hum_and_10_hz()))
    (whole,) = read_back(tmp_path, "wfdb", filters=["0.5-40"])
    (part,) = read_back(tmp_path, "wfdb", filters=["0.5-40"], start_us=T0 + 6 * SECOND)
    np.testing.assert_allclose(part.physical, whole.physical[3000:], atol=0.2)


def test_a_filter_that_the_rate_cannot_carry_is_told(tmp_path):
    record(tmp_path, stream(hum_and_10_hz(), rate=100))
    assert "applied as highpass1" in export_all(tmp_path, "csv", filters=["1-70"]).warnings[0]


def test_beats_land_on_their_sample_despite_drift(tmp_path):
    messages = stream(pulses(), drift=0.02)
    record(tmp_path, messages)
    table = read_csv(export_all(tmp_path, "csv", beats=True).files[-1])
    indexes = [int(row["index"]) for row in table if row["index"]]
    assert len(indexes) >= len(PEAKS) - 2
    assert all(np.abs(PEAKS - index).min() <= 10 for index in indexes)
    for reader in ("mne", "wfdb"):
        (read,) = read_back(tmp_path, reader, beats=True)
        assert read.spans("beat") == [(index, 0) for index in indexes]


def test_the_last_beat_before_the_end_is_kept(tmp_path):
    record(tmp_path, stream(pulses()[: PEAKS[20] + 60]))
    assert abs(read_back(tmp_path, "wfdb", beats=True)[0].spans("beat")[-1][0] - PEAKS[20]) <= 10
    (path,) = export_all(tmp_path, "jsonl", beats=True).files
    assert abs(json.loads(path.read_text().splitlines()[-1])["index"] - PEAKS[20]) <= 10


def test_json_lines_gain_the_derived_topics(tmp_path):
    record(tmp_path, stream(pulses()[:5000], rows=100))
    options = {"leads": True, "beats": True, "filters": ["none", "notch50"]}
    (path,) = export_all(tmp_path, "jsonl", **options).files
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    for topic in ("ecg.leads", "ecg.filtered"):
        assert [line["seq"] for line in lines if line["topic"] == topic] == list(range(1, 51))
    assert {line.get("filter") for line in lines if line["topic"] == "ecg.filtered"} == {"notch50"}
    assert sum(line["type"] == "beat" for line in lines) >= 10

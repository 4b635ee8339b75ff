import subprocess
import sys

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from wfdb.processing import compare_annotations

from emi_daemon.dsp import BeatDetector
from tests.dsp import ecg as waves
from tests.dsp.ecg import NO_ERRORS, beat_times, detect, ecg, errors, hum
from tests.support.data import real_data

any_rate = pytest.mark.parametrize("rate", [100, 250, 1000])
TIMES = beat_times(40)


def noise(seconds, rate):
    return np.random.default_rng(rate).normal(size=seconds * rate)


@any_rate
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (-1, 0), (1e-6, 0), (4e6, 2e9)])
def test_finds_every_beat_in_any_unit_and_polarity(rate, gain, offset):
    assert errors(detect(ecg(TIMES, 40, rate) * gain + offset, rate), TIMES) == NO_ERRORS


@any_rate
@pytest.mark.parametrize(
    ("shape", "bpm"),
    [("NORMAL", 25), ("FAST", 250), ("PEAKED_T", 45), ("LONG_PR", 72), ("WIDE", 35), ("WIDE", 190)],
)
def test_follows_slow_fast_and_odd_rhythms(rate, shape, bpm):
    times = beat_times(30, bpm)
    found = detect(ecg(times, 30, rate, getattr(waves, shape)), rate)
    assert errors(found, times, after=2) == NO_ERRORS


@any_rate
def test_large_ectopic_beats_do_not_hide_small_normal_ones(rate):
    normal = TIMES[:-2:2]
    signal = 0.3 * ecg(normal, 40, rate) + 1.5 * ecg(normal + 0.5, 40, rate, waves.WIDE, noise=0)
    assert errors(detect(signal, rate), np.r_[normal, normal + 0.5], after=2) == NO_ERRORS


@any_rate
def test_p_waves_in_a_standstill_are_not_beats(rate):
    conducted = TIMES[(TIMES < 10) | (TIMES > 30)]
    signal = ecg(conducted, 40, rate, waves.NORMAL[1:]) + ecg(TIMES, 40, rate, [waves.P_WAVE], 0)
    assert errors(detect(signal, rate), conducted) == NO_ERRORS


@any_rate
@pytest.mark.parametrize("hz", [0.5, 50, 60])
def test_sees_through_wander_and_hum_larger_than_the_beats(rate, hz):
    signal = ecg(TIMES, 40, rate) + 3 * hum(40, rate, hz)
    assert errors(detect(signal, rate), TIMES, after=2) == NO_ERRORS


@any_rate
@pytest.mark.parametrize("gain", [0.01, 0.2, -0.1, 10, 100])
def test_recovers_from_a_change_of_gain(rate, gain):
    signal = ecg(TIMES, 40, rate)
    signal[20 * rate :] *= gain
    assert errors(detect(signal, rate), TIMES, after=23) == NO_ERRORS


@any_rate
def test_recovers_from_a_full_scale_start(rate):
    t = np.arange(40 * rate) / rate
    transient = np.clip(100 * np.exp(-t / 0.2) * np.cos(30 * t), -43, 43)
    assert errors(detect(ecg(TIMES, 40, rate) + transient, rate), TIMES, after=3.5) == NO_ERRORS


@pytest.mark.parametrize("missing", [np.nan, np.inf, -1e300])
def test_missing_samples_keep_their_indexes_and_leave_no_step(missing):
    signal = ecg(TIMES, 40, 500)
    signal[5000:7500] = missing
    signal[7500:] += 50
    assert errors(detect(signal, 500), TIMES[(TIMES < 10) | (TIMES > 15)]) == NO_ERRORS


NO_HEART = {
    "flat": lambda rate: np.full(60 * rate, -1),
    "missing": lambda rate: np.full(60 * rate, np.nan),
    "last bit": lambda rate: np.rint(0.17 * noise(60, rate)),
    "white noise": lambda rate: noise(60, rate),
    "drift": lambda rate: noise(60, rate).cumsum(),
    "steps": lambda rate: np.repeat(noise(1, rate)[:30], 2 * rate),
    "50 Hz": lambda rate: np.rint(300 * hum(60, rate, 49.9)),
    "60 Hz": lambda rate: hum(60, rate, 60),
    "clipped hum": lambda rate: np.clip(hum(60, rate, 50.02), -0.5, 0.5),
    "hum that comes and goes": lambda rate: hum(60, rate, 60) * (hum(60, rate, 0.1) > 0),
}


@any_rate
@pytest.mark.parametrize("kind", NO_HEART)
def test_no_heart_gives_no_beats(rate, kind):
    assert BeatDetector(rate).feed(NO_HEART[kind](rate)) == []


@any_rate
def test_beats_stop_when_noise_replaces_the_ecg(rate):
    signal = np.r_[ecg(beat_times(20), 20, rate), noise(40, rate)]
    assert 18 < detect(signal, rate).max() < 23


@any_rate
def test_reports_within_half_a_second(rate):
    detector, signal, piece = BeatDetector(rate), ecg(TIMES, 40, rate), rate // 10
    delays = [
        first + piece - beat
        for first in range(0, len(signal), piece)
        for beat in detector.feed(signal[first : first + piece])
    ]
    assert len(delays) == len(TIMES)
    assert max(delays) <= rate / 2


@settings(max_examples=15, deadline=None)
@given(st.lists(st.integers(0, 4000), max_size=60), st.integers(0, 3600))
def test_chunking_changes_nothing(cuts, singly_from):
    signal = ecg(beat_times(20), 20, 200) + 0.2 * noise(20, 200)
    pieces = np.split(signal, sorted([*cuts, *range(singly_from, singly_from + 200)]))
    detector = BeatDetector(200)
    whole = BeatDetector(200).feed(signal)
    assert len(whole) > 15
    assert [beat for piece in pieces for beat in detector.feed(piece)] == whole


def test_takes_lists_and_small_integers_and_leaves_its_input_alone():
    counts = (ecg(TIMES, 40, 100) * 45_000 - 16_000).astype(np.int16)
    floats = counts.astype(float)
    floats.flags.writeable = False
    found = [BeatDetector(100).feed(each) for each in (counts, counts.tolist(), floats)]
    assert found[0] == found[1] == found[2]
    assert [type(beat) for beat in found[0]] == [int] * len(TIMES)


@pytest.mark.parametrize("rate", [0, -500, 10, float("nan"), float("inf")])
def test_refuses_an_impossible_rate(rate):
    with pytest.raises(ValueError, match="rate_hz must lie between"):
        BeatDetector(rate)


def test_refuses_several_leads_at_once():
    with pytest.raises(ValueError, match=r"1-D array, not the shape \(10, 8\)"):
        BeatDetector(500).feed(np.zeros((10, 8)))


def test_needs_no_scipy():
    code = (
        "import sys, emi_daemon._internal.derived, emi_daemon._internal.dsp as dsp;"
        "dsp.BeatDetector(500).feed(range(5000)); sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("record", "least_f1"), [("102", 99.9), ("106", 99.8), ("108", 99.3), ("203", 98.8)]
)
def test_agrees_with_cardiologists_on_paced_ectopic_and_noisy_records(record, least_f1):
    path = str(real_data(f"mitdb/{record}"))
    labels = wfdb.rdann(path, "atr")
    expected = labels.sample[np.isin(labels.symbol, list("NLRBAaJSVrFejnE/fQ?"))]
    found = BeatDetector(360).feed(wfdb.rdrecord(path).p_signal[:, 0])
    match = compare_annotations(expected, np.array(found), 54)
    assert 200 * match.tp / (len(expected) + len(found)) > least_f1

import numpy as np
import pytest
import wfdb
from msgspec.structs import replace
from scipy.signal import butter, find_peaks, sosfiltfilt
from wfdb.processing import xqrs_detect

from emi_daemon._internal.dsp import BeatDeriver
from emi_daemon._internal.timing.timeline import Timeline
from emi_daemon.messages import Contact, Gap, Samples, Status
from protocols.emi12 import ADAPTER
from tests.dsp.ecg import NO_ERRORS, beat_times, derive, ecg, errors, hum, messages
from tests.support.data import capture, real_data

RATE = 500
TIMES = np.arange(0.5, 29.5, 0.8)
COUNTS = 400 * ecg(TIMES, 30, RATE)


def beats_of(inputs):
    return derive(BeatDeriver(), inputs)


def seconds(beats, rate=RATE):
    return np.array([beat.index / rate for beat in beats if beat.index is not None])


def end_of_run(index):
    return Gap(topic="ecg.gap", t_us=0, run=1, index=index, missing=None, reason="stopped")


def decoded(name, rate):
    readings = ADAPTER.decoder(ADAPTER.settings(rate=rate)).feed(capture(name))
    return Timeline("ecg", lambda _: 0).convert(readings, None)


def test_a_beat_has_its_sample_its_time_and_the_rate():
    first, *others = beats_of(messages(COUNTS, RATE, ("ECG",), index=7000, run=4))
    assert (first.topic, first.run, first.rr_ms, first.heart_rate) == ("ecg.beat", 4, None, None)
    assert [beat.index for beat in (first, *others)] == pytest.approx(7000 + TIMES * RATE, abs=1)
    for beat in others:
        assert beat.t_us == 10**9 + beat.index * 2000
        assert beat.rr_ms == pytest.approx(800, abs=2)
        assert beat.heart_rate == pytest.approx(75, abs=0.2)


def test_a_clock_step_does_not_move_a_beat_from_before_it():
    inputs = messages(COUNTS, RATE, ("ECG",))
    inputs = [replace(m, t_us=m.t_us + 10**8) if m.index >= 300 else m for m in inputs]
    assert [beat.t_us for beat in beats_of(inputs)[:2]] == [1_000_500_000, 1_101_300_000]


@pytest.mark.parametrize("channel", ["ECG", "ekg1", "MLII", "Lead II", "V5", "aVF"])
def test_knows_an_ecg_by_its_name(channel):
    inputs = messages(np.c_[COUNTS[::-1], COUNTS], RATE, ("Pleth", channel))
    assert errors(seconds(beats_of(inputs)), TIMES) == NO_ERRORS


def test_leaves_other_signals_alone():
    assert beats_of(messages(COUNTS, RATE, ("EEG",))) == []
    assert beats_of(messages(COUNTS, 10, ("ECG",))) == []
    assert beats_of(replace(m, topic="ecg.leads") for m in messages(COUNTS, RATE, ("II",))) == []


def test_reports_within_half_a_second():
    deriver = BeatDeriver()
    delays = [
        message.index + len(message.data) - beat.index
        for message in messages(COUNTS, RATE, ("ECG",), rows=32)
        for beat in deriver.feed(message)
    ]
    assert len(delays) == len(TIMES)
    assert max(delays) <= RATE / 2


def test_one_missed_beat_does_not_move_the_heart_rate():
    beats = beats_of(messages(400 * ecg(np.delete(TIMES, 20), 30, RATE), RATE, ("ECG",)))
    assert beats[20].rr_ms == pytest.approx(1600, abs=2)
    assert beats[20].heart_rate == pytest.approx(75, abs=0.2)


def test_the_heart_rate_becomes_null_once_and_comes_back():
    counts = COUNTS.copy()
    counts[5350:10_100] = 0
    beats = beats_of(messages(counts, RATE, ("ECG",)))
    (stale,) = [n for n, beat in enumerate(beats) if beat.index is None]
    assert (beats[stale].rr_ms, beats[stale].heart_rate) == (None, None)
    assert beats[stale].t_us == beats[stale - 1].t_us + 3_000_000
    assert beats[stale + 1].heart_rate is None
    assert beats[stale + 2].heart_rate == pytest.approx(75, abs=0.2)


SILENT = Status(
    topic="ecg.status",
    t_us=0,
    state="silent",
    cause=None,
    protocol="any",
    port="",
    identity={},
    warnings=[],
    counters={},
)


@pytest.mark.parametrize("end", [end_of_run(1150), SILENT, *messages([0], RATE, ("ECG",), run=2)])
def test_the_end_of_a_run_gives_its_last_beat_and_then_null(end):
    beats = beats_of([*messages(COUNTS[:1150], RATE, ("ECG",)), end, end])
    assert [beat.index for beat in beats] == [250, 650, 1050, None]
    assert (beats[-1].run, beats[-1].t_us, beats[-1].heart_rate) == (1, 1_002_300_000, None)


@pytest.mark.parametrize("resume", [5300, 5700, 9200])
def test_no_interval_is_measured_across_a_gap(resume):
    inputs = messages(COUNTS[:5200], RATE, ("ECG",))
    inputs += messages(COUNTS[resume:] + 3000, RATE, ("ECG",), index=resume)
    beats = [beat for beat in beats_of(inputs) if beat.index is not None]
    assert errors(seconds(beats), TIMES[(TIMES < 10.4) | (resume / RATE < TIMES)]) == NO_ERRORS
    assert [beat.rr_ms for beat in beats[12:15]] == [800, None, 800]


def lead_ii_fails(fault):
    """The right-arm electrode is off from 10 s to 20 s, which spares III."""
    ii = COUNTS.copy()
    ii[5100:10_000] = fault
    return np.c_[ii, 0.5 * COUNTS]


@pytest.mark.parametrize("fault", [-1, 16383, 5000 * hum(9.8, RATE)])
def test_another_lead_takes_over_without_losing_a_beat(fault):
    beats = beats_of(messages(lead_ii_fails(fault), RATE, ("II", "III")))
    wrong = errors(seconds(beats), TIMES)
    assert wrong["missed"] == []
    assert wrong["false"] in ([], [20.0])  # the moment when hum stops can pass for a beat
    assert all(beat.heart_rate for beat in beats[1:])


def test_a_chest_lead_serves_when_the_limb_leads_are_flat():
    counts = np.c_[np.full((len(COUNTS), 3), -1), COUNTS]
    beats = beats_of(messages(counts, RATE, ("II", "III", "V1", "V2")))
    assert errors(seconds(beats), TIMES) == NO_ERRORS


def test_contact_bits_steer_away_from_a_lead_with_artefacts_and_back():
    artefacts = beat_times(30, bpm=100)
    inputs = messages(np.c_[400 * ecg(artefacts, 30, RATE), COUNTS], RATE, ("II", "III"))
    off, on = (Contact(topic="ecg.contact", t_us=0, electrodes={"R": r}) for r in (False, True))
    found = seconds(beats_of([off, *inputs[:375], on, *inputs[375:]]))
    assert errors(found[found < 15], TIMES[TIMES < 15]) == NO_ERRORS
    assert errors(found, artefacts, after=18) == NO_ERRORS


def test_chunking_changes_nothing():
    counts = lead_ii_fails(0)
    counts[11_000:13_500] = 0
    small, *others = (
        beats_of([*messages(counts, RATE, ("II", "III"), rows), end_of_run(len(counts))])
        for rows in (7, 80, 4001, len(counts))
    )
    assert [beat.index for beat in small].count(None) == 2
    assert others == [small] * 3


def test_a_real_board_with_a_start_transient_strong_hum_and_all_contact_bits_off():
    inputs = decoded("emi12-500hz-limb-leads.bin", 500)
    ii = np.concatenate([m.data[:, 0] for m in inputs if isinstance(m, Samples)])
    smooth = sosfiltfilt(butter(4, (5, 25), "bandpass", fs=500, output="sos"), ii)
    peaks, _ = find_peaks(smooth[1000:-200], height=smooth[1000:-200].max() / 2, distance=250)
    beats = beats_of(inputs)
    assert len(peaks) == 18
    assert errors(seconds(beats), (peaks + 1000) / 500, after=2) == NO_ERRORS
    assert all(48 < beat.heart_rate < 66 for beat in beats[1:])


def test_a_real_board_at_100_hz_with_lost_packets():
    beats = beats_of(decoded("emi12-100hz-12lead.txt", 100))
    # The tops of lead II. One more beat lies in the first gap.
    assert [beat.index for beat in beats] == pytest.approx(
        [76, 154, 231, 384, 461, 541, 618], abs=1
    )
    assert all(75 < beat.heart_rate < 80 for beat in beats[1:])


def test_agrees_with_xqrs_on_a_real_twelve_lead_record():
    record = wfdb.rdrecord(str(real_data("ptb/s0010_re")), channel_names=["ii", "iii", "v2"])
    expected = xqrs_detect(record.p_signal[:, 2], 1000, verbose=False)
    inputs = messages(record.p_signal * 380, 1000, ("II", "III", "V2"))
    found = seconds(beats_of([*inputs, end_of_run(record.sig_len)]), 1000)
    assert found == pytest.approx(expected / 1000, abs=0.06)


@pytest.mark.parametrize("rows, last_rate", [(10, pytest.approx(75, abs=0.2)), (50, None)])
def test_with_a_gap_in_every_interval_the_rate_is_measured_or_null_but_never_old(rows, last_rate):
    inputs = messages(COUNTS, RATE, ("ECG",), rows=rows)
    kept = [m for m in inputs if m.index < 5000 or m.index % 400 != 100]
    assert beats_of(kept)[-1].heart_rate == last_rate


@pytest.mark.parametrize("rate", [100, 1000])
def test_most_packets_can_wait_and_no_beat_is_later_for_it(rate):
    times = beat_times(20)
    counts = 400 * ecg(times, 24, rate)
    inputs = messages(counts, rate, ("II",), rows=rate // 50)
    deriver, waiting, calls, delays = BeatDeriver(), [], 0, {}
    for samples in inputs:
        waiting.append(samples)
        if not deriver.can_wait(samples):
            calls += 1
            for beat in (beat for each in waiting for beat in deriver.feed(each)):
                delays[beat.index] = (samples.times_us()[-1] - beat.t_us) / 1e6
            waiting.clear()
    assert calls < 7 * 24
    assert 0.49 < delays.pop(None) < 0.56  # the word that beats have stopped
    assert len(delays) == len(times)
    assert 0.34 < min(delays.values()) <= max(delays.values()) < 0.43

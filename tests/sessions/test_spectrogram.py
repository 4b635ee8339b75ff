"""The reader's spectrogram, against MNE and against sine waves of known power."""

import numpy as np
import pytest
from mne.time_frequency import psd_array_multitaper

from emi_daemon._internal.cli.emictl import main
from emi_daemon.errors import EmiError
from emi_daemon.messages import Samples, decode
from emi_daemon.recording import open_session
from tests.sessions.support import at, write
from tests.support.data import real_data


def eeg(seconds, rate=100, *, channels=("EEG",), unit="uV", scale=0.01, device="csm"):
    """These seconds of 10 Hz with a peak of 2000 counts, above noise and an offset."""
    random = np.random.default_rng(0)
    for second in seconds:
        rows = np.arange(int(second * rate), int((second + 1) * rate))
        counts = 500 + 2000 * np.sin(2 * np.pi * 10 * rows / rate) + random.normal(0, 50, len(rows))
        yield Samples(
            topic=f"{device}.samples",
            t_us=at(rows[0] / rate),
            run=1,
            index=int(rows[0]),
            rate=rate,
            channels=channels,
            unit=unit,
            scale=scale,
            data=np.rint(counts).astype(int)[:, None].repeat(len(channels), axis=1),
        )


def compare_with_mne(session, signal):
    """Return the number of rows that were compared."""
    found, wave = session.spectrogram(signal), session.waveform(signal)
    is_whole = ~np.isnan(found.edge_hz)
    middles, half = wave.times_us().searchsorted(found.t_us[is_whole]), round(2 * wave.rate)
    windows = wave.physical()[middles[:, None] + np.arange(-half, half), 0]
    power, hz = psd_array_multitaper(
        windows, wave.rate, fmax=40, bandwidth=1.5, normalization="full", verbose=False
    )
    assert np.allclose(found.frequencies_hz, hz)
    assert np.abs(found.power_db[is_whole] - 10 * np.log10(power)).max() < 0.01
    edges = [hz[row.cumsum().searchsorted(0.95 * row.sum())] for row in power]
    assert np.abs(found.edge_hz[is_whole] - edges).max() <= 0.25
    assert np.isnan(found.power_db[~is_whole]).all()
    return len(windows)


def test_a_real_anaesthetic_agrees_with_mne(tmp_path, capfd):
    capture = real_data("monitors/ge-s5-anaesthetic.bin")
    assert main(["decode", str(capture), "--protocol", "ge-s5", "--start-time", "2026-03-01"]) == 0
    lines = [line for line in capfd.readouterr().out.splitlines() if ".entropy_eeg." in line]
    write(tmp_path, [decode(line.encode()) for line in lines])
    assert compare_with_mne(open_session(tmp_path), "ge-s5.entropy_eeg") > 850


def test_no_window_spans_a_gap_and_its_rows_are_blank(tmp_path):
    write(tmp_path, list(eeg([*range(10), *range(20, 30)])))
    session = open_session(tmp_path)
    assert compare_with_mne(session, "csm") == 8
    found = session.spectrogram("csm")
    assert found.t_us.tolist() == [at(second) for second in range(2, 29, 2)]
    assert found.t_us[np.isnan(found.edge_hz)].tolist() == [at(s) for s in range(10, 21, 2)]
    assert session.spectrogram("csm", at(21), at(27)).t_us.tolist() == [at(23), at(25)]
    assert session.spectrogram("csm", at(12), at(18)).power_db.shape == (0, 161)


@pytest.mark.parametrize(
    ("rate", "unit", "scale"), [(128, "uV", 0.01), (500, "mV", 1e-5), (62.6, "V", 1e-8)]
)
def test_a_sine_has_its_power_at_any_rate_and_in_any_voltage(tmp_path, rate, unit, scale):
    write(tmp_path, list(eeg(range(12), rate, unit=unit, scale=scale)))
    found = open_session(tmp_path).spectrogram("csm")
    power = 10 ** (found.power_db / 10)
    assert found.unit == "uV^2/Hz"
    assert np.nansum(power, axis=1) * 0.25 == pytest.approx(20**2 / 2, rel=0.02)
    assert found.edge_hz == pytest.approx(10.5, abs=0.3)
    assert (np.isnan(power[0]) == (found.frequencies_hz > rate / 2)).all()


def test_a_channel_that_is_no_eeg_must_be_named(tmp_path):
    write(tmp_path, list(eeg(range(6), channels=("Fp1", "Fp2"))))
    session = open_session(tmp_path)
    assert session.spectrogram("csm", channel="Fp2").channel == "Fp2"
    with pytest.raises(EmiError, match="no EEG channel; give channel= one of Fp1, Fp2"):
        session.spectrogram("csm")
    with pytest.raises(EmiError, match="no channel 'Fp3'"):
        session.spectrogram("csm", channel="Fp3")


def test_a_change_of_unit_is_refused_unless_both_are_voltages(tmp_path):
    volts = [*eeg(range(6)), *eeg(range(6, 12), unit="mV", scale=1e-5)]
    write(tmp_path, [*volts, *eeg(range(12, 18), unit="count")])
    session = open_session(tmp_path)
    with pytest.raises(EmiError, match=f"read up to end_us={at(12)}"):
        session.spectrogram("csm")
    peaks_db = np.nanmax(session.spectrogram("csm", end_us=at(12)).power_db[[0, -1]], axis=1)
    assert peaks_db[0] == pytest.approx(peaks_db[1], abs=0.2)

"""What EDF+ and WFDB have in common, as pyedflib, MNE and wfdb read it."""

import numpy as np
import pytest

from emi_daemon.messages import Contact, Event, Gap
from tests.export.support import (
    READERS,
    SECOND,
    T0,
    as_they_arrive,
    counts,
    marker,
    read_back,
    record,
    stream,
)


@pytest.fixture(params=READERS)
def reader(request):
    return request.param


def assert_counts(physical, expected, scale=2.63):
    np.testing.assert_allclose(physical / scale, expected, rtol=0, atol=1e-6)


def test_each_device_has_its_own_file_with_exact_values_at_its_own_rate(tmp_path, reader):
    ecg, eeg = counts(1500), counts(300, 1) // 128
    signal = {"device": "eeg", "rate": 100, "rows": 100, "channels": ("EEG",), "scale": 180 / 128}
    record(tmp_path, as_they_arrive(*stream(ecg), *stream(eeg, T0 + 5, **signal)))
    first, second = read_back(tmp_path, reader)
    assert (first.channels, first.rate) == (["II", "III"], 500)
    assert (second.channels, second.rate) == (["EEG"], 100)
    assert_counts(first.physical, ecg)
    assert_counts(second.physical, eeg, 180 / 128)
    assert first.notes == second.notes == []


def test_flat_empty_and_full_scale_channels(tmp_path, reader):
    data = np.tile([[0, -1, 16383, -32768], [0, -1, -16384, 32767]], (250, 1))
    record(tmp_path, stream(data, channels=("V1", "V2", "V3", "V4")))
    (read,) = read_back(tmp_path, reader)
    assert_counts(read.physical[:, :3], data[:, :3])
    # -32768 * 2.63 has nine characters, and no smaller limit holds the data.
    np.testing.assert_allclose(read.physical[:, 3] / 2.63, data[:, 3], rtol=0, atol=0.02)


@pytest.mark.parametrize("bits", [17, 24])
def test_counts_beyond_16_bits(tmp_path, reader, bits):
    data = np.tile([[-(2 ** (bits - 1)), 1], [2 ** (bits - 1) - 1, -1]], (250, 1))
    record(tmp_path, stream(data, scale=1.0))
    assert_counts(read_back(tmp_path, reader)[0].physical, data, 1)


@pytest.mark.parametrize("rate", [0.5, 62.5, 1000 / 3])
def test_a_rate_that_is_not_whole(tmp_path, reader, rate):
    data = counts(1000)
    record(tmp_path, [*stream(data, rate=rate), marker(T0 + round(990 * SECOND / rate), "here")])
    (read,) = read_back(tmp_path, reader)
    assert read.rate == pytest.approx(rate)
    assert_counts(read.physical, data)
    assert read.notes == [(990, 0, "here")]


def test_a_counted_gap_is_filled_and_annotated(tmp_path, reader):
    data = counts(2000)
    gap = Gap(topic="ecg.gap", t_us=T0 + SECOND, run=1, index=500, missing=33, reason="lost")
    after = stream(data[533:], T0 + 533 * 2000 + 700, index=533)
    record(tmp_path, [*stream(data[:500]), gap, *after])
    (read,) = read_back(tmp_path, reader)
    assert read.notes == [(500, 33, "BAD_gap")]
    assert_counts(read.physical[:500], data[:500])
    assert_counts(read.physical[533:], data[533:])
    np.testing.assert_allclose(read.physical[500:533], np.nan if reader == "wfdb" else 0, atol=1e-6)


@pytest.mark.parametrize(
    "resumed",
    [{"run": 2}, {"index": 500}, {"index": 510}, {"index": 90_000}],
    ids=["new run", "clock step", "too few counted", "too many counted"],
)
def test_time_rules_where_the_count_does_not_explain_it(tmp_path, reader, resumed):
    before, after = counts(500), counts(500, seed=1)
    record(tmp_path, stream(before) + stream(after, T0 + 8 * SECOND, **resumed))
    (read,) = read_back(tmp_path, reader)
    assert read.notes == [(500, 3500, "BAD_gap")]
    assert_counts(read.physical[4000:], after)


def test_a_break_of_unknown_length_is_annotated(tmp_path, reader):
    record(tmp_path, stream(counts(500)) + stream(counts(500), T0 + SECOND, run=2))
    assert read_back(tmp_path, reader)[0].notes == [(500, 0, "BAD_gap")]


@pytest.mark.parametrize(
    ("t_us", "change"),
    [(T0 + 400 * SECOND, {}), (T0 - 50 * SECOND, {}), (T0 + 2 * SECOND, {"rate": 250})],
    ids=["long gap", "clock set back", "other rate"],
)
def test_what_begins_a_new_file(tmp_path, reader, t_us, change):
    before, after = counts(500), counts(500, seed=1)
    record(tmp_path, stream(before) + stream(after, t_us, run=2, **change))
    first, second = read_back(tmp_path, reader)
    assert_counts(first.physical, before)
    assert_counts(second.physical, after)


@pytest.mark.parametrize("drift", [100e-6, -0.02, 0.02])
def test_markers_and_events_land_on_their_sample_despite_drift(tmp_path, reader, drift):
    samples = stream(counts(100_000), T0 + 123_457, drift=drift, rows=40)
    rows = [0, 1, 39, 40, 8191, 8239, 8240, 50_007, 99_999]
    times = [samples[row // 40].t_us + row % 40 * 2000 for row in rows]
    pacer = Event(topic="ecg.event", t_us=samples[1750].t_us, name="pacer", details={"index": 1})
    record(tmp_path, as_they_arrive(*samples, pacer, *(marker(t, "here") for t in times)))
    (read,) = read_back(tmp_path, reader)
    assert read.spans("here") == [(row, 0) for row in rows]
    assert read.spans("pacer") == [(70_000, 0)]
    assert read.spans("BAD_gap") == []
    assert len(read.physical) == 100_000


def test_a_small_step_back_in_an_unbroken_count_is_no_break(tmp_path):
    record(tmp_path, stream(counts(500)) + stream(counts(500), T0 + 990_000, index=500))
    (read,) = read_back(tmp_path, "pyedflib")
    assert (len(read.physical), read.notes) == (1000, [])


def test_the_true_time_is_noted_as_the_files_clock_strays(tmp_path):
    record(tmp_path, stream(counts(100_000), drift=0.01))
    notes = read_back(tmp_path, "pyedflib")[0].notes
    assert len(notes) == 3
    for row, _, text in notes:
        true_time = np.datetime64(T0 + round(row * 2020), "us")
        assert text == f"clock {true_time}Z"


def test_a_new_run_is_at_its_true_time_whatever_the_drift_before(tmp_path):
    after = counts(500, seed=1)
    record(tmp_path, stream(counts(5000), drift=0.02) + stream(after, T0 + 20 * SECOND, run=2))
    assert_counts(read_back(tmp_path, "pyedflib")[0].physical[10_000:], after)


def test_350_long_markers_in_a_minute(tmp_path, reader):
    texts = [f"{n} Narkoseeinleitung: 5 µg Sufentanil, 麻酔導入 😴 {'é' * 80}" for n in range(350)]
    markers = [marker(T0 + n * 170_000, text) for n, text in enumerate(texts)]
    record(tmp_path, as_they_arrive(*stream(counts(30_000)), *markers))
    assert read_back(tmp_path, reader)[0].notes == [(85 * n, 0, t) for n, t in enumerate(texts)]


def test_marker_text_cannot_forge_annotations(tmp_path, reader):
    texts = ["a\x14\x00+0.5\x14b", "two\nlines", "x@@II@@y", "## time resolution: 1"]
    markers = [marker(T0, text) for text in texts]
    record(tmp_path, markers + stream(counts(500)))
    read = [text.replace("@ @", "@@") for _, _, text in read_back(tmp_path, reader)[0].notes]
    assert sorted(read) == sorted(["a  +0.5 b", "two lines", *texts[2:]])


def test_markers_outside_the_samples_go_to_the_nearest_edge_with_their_time(tmp_path, reader):
    record(
        tmp_path,
        [
            marker(T0 - 5 * SECOND, "before"),
            *stream(counts(500)),
            marker(T0 + 2 * SECOND, "in a gap"),
            *stream(counts(500), T0 + 3 * SECOND, run=2),
            Gap(
                topic="ecg.gap", t_us=T0 + 4 * SECOND, run=2, index=500, missing=None, reason="ecm"
            ),
            marker(T0 + 60 * SECOND, "after"),
            marker(T0 + 3590 * SECOND, "between"),
            *stream(counts(500), T0 + 3600 * SECOND, run=3),
        ],
    )
    first, second = read_back(tmp_path, reader)
    assert first.notes == [
        (0, 0, "before [at 2026-03-01T14:29:55.000000Z]"),
        (500, 1000, "BAD_gap"),
        (1000, 0, "in a gap"),
        (1999, 0, "after [at 2026-03-01T14:31:00.000000Z]"),
    ]
    assert second.notes == [(0, 0, "between [at 2026-03-01T15:29:50.000000Z]")]


def test_changes_of_contact_are_annotated(tmp_path):
    contacts = [
        Contact(topic="ecg.contact", t_us=T0 + n * 200_000, electrodes={"L": on, "R": True})
        for n, on in enumerate([True, False, True])
    ]
    record(tmp_path, stream(counts(500)) + contacts)
    notes = read_back(tmp_path, "pyedflib")[0].notes
    assert notes == [(100, 0, "contact off: L"), (200, 0, "contact good")]


def test_a_very_long_message_is_exported_whole(tmp_path, reader):
    data = counts(40_000)
    record(tmp_path, [marker(T0 + 70 * SECOND, "late"), *stream(data, rows=len(data))])
    (read,) = read_back(tmp_path, reader)
    assert np.rint(read.physical / 2.63).tolist() == data.tolist()
    assert read.notes == [(35_000, 0, "late")]

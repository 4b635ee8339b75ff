"""`--format csv --interval`: one table on an even grid."""

import numpy as np
import pandas as pd
import pytest
from msgspec.structs import replace

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.export import ExportOptions
from emi_daemon.errors import EmiError
from emi_daemon.messages import Beat, Gap, Values
from emi_daemon.recording import open_session
from tests.export.support import SECOND, T0, counts, export_all, marker, read_csv, record, stream
from tests.recording.examples import status
from tests.support.data import real_data

DESCRIBED = {
    "csi": {"label": "CSI", "display": "main"},
    "nibp_sys": {"label": "NIBP", "unit": "mmHg", "fresh_seconds": 900},
    "timer": {"label": "Timer", "display": "hidden"},
}


def at(seconds):
    return T0 + round(seconds * SECOND)


def values(seconds, **found):
    return Values(topic="mon.values", t_us=at(seconds), values=found)


def described():
    return replace(status(), topic="mon.status", t_us=at(0.5), descriptions=DESCRIBED)


def test_a_row_has_the_latest_fresh_values_and_its_markers(tmp_path):
    beat = Beat(topic="ecg.beat", t_us=at(1.5), run=1, index=1, rr_ms=800, heart_rate=75.5)
    first = [described(), values(0.5, csi=93, timer=1, unused=None), marker(at(0.6), "early")]
    second = [values(1.2, nibp_sys=120), beat, marker(at(2.1), "a"), marker(at(2.9), "=b")]
    record(tmp_path, [*first, *second, values(7.5, csi=40), values(8.5, csi=None), values(9)])
    (path,) = export_all(tmp_path, "csv", interval_s=1).files
    rows = read_csv(path)
    assert list(rows[0])[3:] == [
        "mon.csi",
        "mon.nibp_sys (mmHg)",
        "ecg.heart_rate (/min)",
        "markers",
    ]
    assert [int(row["t_us"]) for row in rows] == [at(second) for second in range(1, 10)]
    assert [tuple(row.values())[3:] for row in rows] == [
        ("93", "", "", "early"),
        ("93", "120", "75.5", "a | =b"),
        *[("93", "120", "75.5", "")] * 3,
        ("", "120", "75.5", ""),
        ("", "120", "", ""),
        ("40", "120", "", ""),
        ("", "120", "", ""),
    ]


@pytest.mark.parametrize(("interval_s", "start_s"), [(1, None), (7.5, None), (60, 1000.25)])
def test_it_is_the_session_readers_table(tmp_path, interval_s, start_s):
    times = np.cumsum(np.random.default_rng(0).exponential(4, 1500)).tolist()
    found = [values(t, **{"csi" if n % 200 else "nibp_sys": n}) for n, t in enumerate(times)]
    record(tmp_path, [described(), *found])
    start_us = start_s and at(start_s)
    (path,) = export_all(tmp_path, "csv", interval_s=interval_s, start_us=start_us).files
    session, frame = open_session(tmp_path / "recordings"), pd.read_csv(path)
    table = session.table(["mon.csi", "mon.nibp_sys"], interval_s, start_us)
    for ours, name in zip(["t_us", "mon.csi", "mon.nibp_sys (mmHg)"], table, strict=True):
        np.testing.assert_array_equal(frame[ours], table[name])


@pytest.mark.parametrize("signal", ["mon", "mon.ecg"])
def test_both_tables_end_a_heart_rate_when_its_device_goes_away(tmp_path, signal):
    rows = stream(counts(30), at(0), rate=10, rows=10, device=signal)
    beat = Beat(topic=f"{signal}.beat", t_us=at(1.5), run=1, index=15, rr_ms=800, heart_rate=75)
    gone = Gap(topic="mon.gap", t_us=at(3.5), run=1, index=30, missing=None, reason="disconnected")
    record(tmp_path, [*rows, beat, gone, marker(at(5), "end")])
    (path,) = export_all(tmp_path, "csv", interval_s=1).files
    name, expected = f"{signal}.heart_rate", [np.nan, np.nan, 75, 75, np.nan, np.nan]
    np.testing.assert_array_equal(pd.read_csv(path)[f"{name} (/min)"], expected)
    np.testing.assert_array_equal(open_session(tmp_path / "recordings").table(name)[name], expected)


def test_a_clock_that_was_set_by_years_gives_no_rows_for_them(tmp_path):
    record(tmp_path, [values(0, csi=1), values(1, csi=2), values(10**8, csi=3)], subject="P")
    (path,) = export_all(tmp_path, "csv", interval_s=1).files
    assert [row["mon.csi"] for row in read_csv(path)] == ["1", "2", "3"]


def test_the_heart_rate_is_detected_where_none_was_recorded(tmp_path):
    log = real_data("captures/emi12-500hz-limb-leads.bin")  # 20 beats in 21 s
    flags = ["--protocol", "emi12", "--rate", "500", "--format", "csv", "--interval", "1"]
    assert main(["decode", str(log), *flags, "--out", str(tmp_path)]) == 0
    rates = pd.read_csv(*tmp_path.glob("*.csv"))["emi12.heart_rate (/min)"]
    assert (len(rates), rates.median()) == (22, pytest.approx(57, abs=4))


@pytest.mark.parametrize(
    "options", [{"format": "edf"}, {"interval_s": 0}, {"interval_s": np.nan}, {"leads": True}]
)
def test_what_an_interval_cannot_mean_is_refused(options):
    with pytest.raises(EmiError, match="interval"):
        ExportOptions(**{"format": "csv", "interval_s": 1} | options)

"""What must not be joined, and what must not go unmentioned."""

import errno
import json
import os

import pytest
from msgspec.structs import replace

from emi_daemon._internal.export import ExportOptions
from emi_daemon._internal.export.from_recordings import export
from emi_daemon._internal.recording import RecordingWriter
from emi_daemon.messages import Contact, Event, Gap, Session
from tests.export.support import (
    SECOND,
    T0,
    as_json,
    counts,
    export_all,
    marker,
    read_back,
    read_csv,
    record,
    stream,
    with_pyedflib,
)
from tests.recording.examples import overwrite, status
from tests.recording.examples import record as record_chunks


def second(n, **fields):
    return stream(counts(500), T0 + n * SECOND, **{"index": 500 * n, "rows": 250} | fields)


def gap(n, missing, reason="lost", **fields):
    where = {"run": 1, "index": 500 * n} | fields
    return Gap(topic="ecg.gap", t_us=T0 + n * SECOND, missing=missing, reason=reason, **where)


@pytest.mark.parametrize(("is_missing", "rows"), [(False, [500, 1000]), (True, [500, 500])])
def test_the_end_of_an_unnamed_session_parts_two_patients(tmp_path, is_missing, rows):
    end = Session(topic="daemon.session", t_us=T0 + SECOND, subject=None)
    record(tmp_path, second(0))
    opening = record(tmp_path, [end, *second(1)])
    record(tmp_path, [replace(end, retained=True), *second(2)])
    if is_missing:
        opening.unlink()
    assert [len(read.physical) for read in read_back(tmp_path, "pyedflib")] == rows


def test_two_pcs_with_one_bed_name_are_kept_apart(tmp_path):
    for run, pc in enumerate([tmp_path / "a", tmp_path / "b"]):
        pc.mkdir()
        record(pc, second(run, run=run))
        record(pc, second(run + 1, run=run))
    files = export([tmp_path], tmp_path / "out", ExportOptions(format="edf")).files
    assert [len(with_pyedflib(file).physical) for file in files] == [1000, 1000]


@pytest.mark.parametrize(("n", "shows_restart"), [(1, False), (12, True)])
def test_a_marker_follows_a_clock_that_was_set_back(tmp_path, n, shows_restart):
    record(tmp_path, stream(counts(7500), rows=500), subject="A")
    t_us = T0 + n * SECOND
    started = [replace(status(seq=1), t_us=t_us)] * shows_restart
    record(tmp_path, [*started, marker(t_us, "later"), *second(n, run=2)], subject="A")
    assert [read.notes for read in read_back(tmp_path, "pyedflib")] == [[], [(0, 0, "later")]]


@pytest.mark.parametrize("name", ["recording", "collection", "forwarding", "sink"])
def test_a_recorded_loss_is_annotated_and_told(tmp_path, name):
    loss = Event(topic="daemon.event", t_us=T0, name=f"{name}_loss", details={"lost": 3})
    record(tmp_path, [loss, *second(0)])
    result = export_all(tmp_path, "edf")
    assert with_pyedflib(result.files[0]).notes == [(0, 0, f"{name}_loss lost=3")]
    assert f"{name}_loss lost=3" in result.warnings[0]


def test_events_about_time_are_annotated(tmp_path):
    news = {"time_ahead": {"error_us": 40_000}, "time_slip": {"step_us": 9, "since_index": 7}}
    events = [Event(topic="ecg.event", t_us=T0, name=n, details=d) for n, d in news.items()]
    record(tmp_path, [*events, *second(0)])
    assert [text for _, _, text in read_back(tmp_path, "wfdb")[0].notes] == [
        "time_ahead error_us=40000",
        "time_slip step_us=9 since_index=7",
    ]


def test_gaps_at_the_edges_leave_a_trace(tmp_path):
    ends = [gap(2, 5000, "disk"), gap(12, None, "stopped")]
    record(tmp_path, [gap(0, 500), *second(1), *ends])
    result = export_all(tmp_path, "edf")
    assert with_pyedflib(result.files[0]).notes == [
        (0, 0, "gap missing=500 reason=lost [at 2026-03-01T14:30:00.000000Z]"),
        (499, 0, "gap missing=5000 reason=disk"),
    ]
    assert len(result.warnings) == 2


@pytest.mark.parametrize("reason", ["interrupted", "not_collected", "not_recorded", "damaged"])
def test_a_run_that_was_cut_off_does_not_pass_for_one_that_was_stopped(tmp_path, reason):
    record(tmp_path, [*second(0), gap(1, None, reason)])
    result = export_all(tmp_path, "edf")
    assert with_pyedflib(result.files[0]).notes == [(499, 0, f"gap reason={reason}")]
    assert reason in result.warnings[0]


@pytest.mark.parametrize(
    ("messages", "added"),
    [
        ([*second(0), gap(2, 500), *second(3)], [(1, 500, 500)]),
        ([*second(0), gap(1, 500), *second(3)], [(1, 1000, 500)]),
        ([*second(0), gap(2, None, "stopped")], [(1, 500, 500)]),
        ([*second(0), gap(2, None, run=2, index=0), *second(2, run=2, index=0)], [(1, 500, None)]),
        ([gap(0, None), *second(1)], [(1, 0, 500)]),
        ([*second(0), gap(1, None, "stopped"), *second(2, run=2, index=0)], []),
    ],
)
def test_a_hole_beside_a_recorded_gap_is_reported(tmp_path, messages, added):
    record(tmp_path, messages)
    found = [line for line in as_json(tmp_path)[0] if line.get("reason") == "not_recorded"]
    assert [(line["run"], line["index"], line["missing"]) for line in found] == added


def test_each_file_opens_with_the_contact_that_held(tmp_path):
    off = Contact(topic="ecg.contact", t_us=T0, electrodes={"L": False})
    record(tmp_path, [off, *second(0), *second(1), *second(2)])
    later = [*second(3), *second(4), gap(5, None, "stopped"), *second(9, run=2)]
    record(tmp_path, [replace(off, retained=True), *later])
    for start in (2, 4):
        files = read_back(tmp_path, "pyedflib", start_us=T0 + start * SECOND, max_gap_s=2)
        assert [read.notes for read in files] == [[(0, 0, "contact off: L")]] * 2


def test_a_recording_that_lost_its_subject_is_not_left_out_in_silence(tmp_path):
    record(tmp_path, second(0), subject="A")
    path = record(tmp_path, second(1), subject="A")
    overwrite(path, 120, b"X")
    os.truncate(path, path.stat().st_size - 10)
    (warning,) = export_all(tmp_path, "edf", subject="A").warnings
    assert f"{path} has a damaged label" in warning


def test_a_forbidden_file_does_not_stop_the_rest(tmp_path, monkeypatch):
    record(tmp_path, second(0))
    forbidden, real_open = record(tmp_path, second(1)), os.open

    def refuse(path, *arguments, **options):  # permissions do not bind root
        if path == forbidden:
            raise PermissionError(errno.EACCES, "Permission denied")
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(os, "open", refuse)
    result = export_all(tmp_path, "edf")
    assert len(with_pyedflib(result.files[0]).physical) == 500
    (warning,) = result.warnings
    assert warning.startswith(f"left out: cannot read {forbidden}: Permission denied. To read")


def test_a_growing_recording_is_not_called_cut(tmp_path):
    (tmp_path / "recordings").mkdir()
    with RecordingWriter(tmp_path / "recordings", bed="b", created_us=T0) as writer:
        writer.append(second(0))
        assert export_all(tmp_path, "edf").warnings == []


def test_every_damaged_region_is_named_as_the_cause_in_csv(tmp_path):
    seconds = [stream(counts(500, seed=n), T0 + n * SECOND, index=500 * n) for n in range(9)]
    path, bounds = record_chunks(tmp_path, seconds)
    for chunk in (2, 5):
        overwrite(path, bounds[chunk] + 200, b"damage")
    *_, events = export([path], tmp_path / "out", ExportOptions(format="csv")).files
    gaps = [json.loads(row["details"]) for row in read_csv(events) if row["name"] == "gap"]
    assert [(gap["index"], gap["reason"]) for gap in gaps] == [(1000, "damaged"), (2500, "damaged")]

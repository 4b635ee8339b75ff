"""Corrected times of a session that several daemon processes recorded, by different clocks."""

import io
import json
import warnings

import numpy as np
import pytest
from msgspec.structs import replace

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.export import ExportOptions
from emi_daemon._internal.export.from_recordings import export
from emi_daemon.messages import Event, Gap, Marker, Values
from emi_daemon.recording import open_session
from tests.recording.examples import overwrite, status
from tests.sessions.support import RATE, at, packets, write

HOUR_S = 3600


def process(folder, start, stop, run, *others, **label):
    """Record what one start of the daemon did: rows, and each second a value that names its run."""
    rows = [
        replace(each, index=each.index - start * RATE) for each in packets(start, stop, run=run)
    ]
    values = [Values(topic="ecg.values", t_us=each.t_us, values={"run": run}) for each in rows]
    first = replace(status(seq=1), t_us=at(start))
    messages = sorted([first, *rows, *values, *others], key=lambda message: message.t_us)
    return write(folder, messages, subject="A", session_id="one", **label)


def marker(seconds, text):
    return Marker(topic="daemon.marker", t_us=at(seconds), text=text)


def measured_times(wave):
    return wave.times_us()[~np.isnan(wave.physical()[:, 0])]


def row_times(start, stop):
    return np.arange(at(start), at(stop), 10**6 // RATE)


@pytest.fixture
def set_back(tmp_path):
    """Seconds 100 to 130, and after a restart with the clock set back, 50 to 80."""
    process(tmp_path, 100, 130, 1, marker(110, "first"))
    process(tmp_path, 50, 80, 2, marker(60, "second"))
    return tmp_path


SHIFT_US = at(129.9) + 1 - at(50)
"""The least that puts the first process's last row before the second's start."""


def test_what_came_before_a_clock_was_set_back_is_moved_to_keep_the_order(set_back):
    session = open_session(set_back)
    wave = session.waveform("ecg")
    expected = np.append(row_times(100, 130) - SHIFT_US, row_times(50, 80))
    assert measured_times(wave).tolist() == expected.tolist()
    assert (session.start_us, session.end_us) == (expected[0], expected[-1] + 1)
    assert [(gap.row, gap.reason) for gap in wave.gaps] == [(300, "not_recorded")]
    values = session.values("ecg")
    assert values["t_us"].tolist() == expected[::RATE].tolist()
    assert values["run"].tolist() == [1] * 30 + [2] * 30
    markers = [(each.t_us, each.text) for each in session.markers()]
    assert markers == [(at(110) - SHIFT_US, "first"), (at(60), "second")]
    events = [(each.name, each.t_us, each.details) for each in session.events()]
    assert events == [("clock_set_back", at(50), {"shift_us": SHIFT_US})]


@pytest.mark.parametrize(("start", "stop"), [(25, 35), (45, 55), (50, 60), (100, 130)])
def test_a_range_has_its_part_of_the_whole(set_back, start, stop):
    session, limits = open_session(set_back), (at(start), at(stop))

    def within(times):
        return [t_us for t_us in times.tolist() if limits[0] <= t_us < limits[1]]

    whole = measured_times(session.waveform("ecg"))
    assert measured_times(session.waveform("ecg", *limits)).tolist() == within(whole)
    assert session.values("ecg", *limits)["t_us"].tolist() == within(whole[::RATE])
    assert len(session.events(*limits)) == (start <= 50 < stop)


def test_an_added_marker_moves_with_the_rows_around_it(set_back):
    assert main(["amend", str(set_back), "--at", str(at(120)), "--mark", "added"]) == 0
    found = {each.text: each.t_us for each in open_session(set_back).markers()}
    assert found["added"] == at(120) - SHIFT_US


def test_two_settings_back_add_up(set_back):
    process(set_back, 10, 20, 3)
    session = open_session(set_back)
    times, second_shift_us = measured_times(session.waveform("ecg")), at(79.9) + 1 - at(10)
    assert (times[0], times[300], times[600]) == (
        at(100) - SHIFT_US - second_shift_us,
        at(50) - second_shift_us,
        at(10),
    )
    assert [each.details["shift_us"] for each in session.events()] == [SHIFT_US, second_shift_us]


def test_a_process_that_ran_ahead_of_the_clock_needs_no_other_move(tmp_path):
    details = {"step_us": -HOUR_S * 10**6, "ahead_us": HOUR_S * 10**6}
    step = Event(topic="daemon.event", t_us=at(HOUR_S + 10), name="clock_step", details=details)
    process(tmp_path, HOUR_S, HOUR_S + 30, 1, step)
    process(tmp_path, 40, 50, 2)
    session = open_session(tmp_path)
    wave = session.waveform("ecg")
    assert measured_times(wave).tolist() == [*row_times(0, 30), *row_times(40, 50)]
    assert [(gap.row, gap.missing) for gap in wave.gaps] == [(300, 100)]
    assert [each.name for each in session.events()] == ["clock_step"]


def exported(folder, start, stop):
    options = ExportOptions(
        format="jsonl", corrected_times=True, start_us=at(start), end_us=at(stop)
    )
    result = export([folder], out := io.BytesIO(), options)
    return [json.loads(line) for line in out.getvalue().splitlines()], result.warnings


def test_an_export_of_a_range_has_both_sides_in_order_with_a_gap_between(set_back):
    lines, _ = exported(set_back, 48, 52)
    rows = [(m["run"], len(m["data"])) for m in lines if m["type"] == "samples"]
    assert rows == [(1, 10), (1, 10), (2, 10), (2, 10)]
    times = [m["t_us"] for m in lines if m["type"] == "samples"]
    assert times == [at(128) - SHIFT_US, at(129) - SHIFT_US, at(50), at(51)]
    assert [(m["run"], m["index"]) for m in lines if m["type"] == "gap"] == [(1, 300)]


def test_damage_is_told_at_its_corrected_time_and_only_in_its_range(tmp_path):
    damaged = process(tmp_path, 1000, 1100, 1)
    process(tmp_path, 500, 510, 2)
    overwrite(damaged, damaged.stat().st_size // 4, bytes(40))
    session = open_session(tmp_path)
    with pytest.warns(UserWarning, match="is damaged"):
        lost = session.waveform("ecg").gaps[0]
    assert (lost.reason, at(400) < lost.t_us < lost.end_us < at(480)) == ("damaged", True)
    lines, told = exported(tmp_path, (lost.t_us - at(0)) / 1e6 - 2, 505)
    (event,) = (m for m in lines if m.get("name") == "damage")
    assert abs(event["t_us"] - lost.t_us) <= 10**6 and any("is damaged" in each for each in told)
    with warnings.catch_warnings(action="error"):
        assert not session.waveform("ecg", at(495), at(499)).gaps


@pytest.mark.parametrize("state", ["stopped before", "started after"])
def test_a_clock_that_is_set_forward_while_a_device_is_off_moves_what_came_before(tmp_path, state):
    step = Event(
        topic="daemon.event",
        t_us=at(HOUR_S + 20),
        name="clock_step",
        details={"step_us": HOUR_S * 10**6, "ahead_us": 0},
    )
    end = Gap(topic="ecg.gap", t_us=at(10), run=1, index=100, missing=None, reason="stopped")
    before = [*packets(0, 10), end] if state == "stopped before" else []
    after = [] if before else packets(HOUR_S + 30, HOUR_S + 40)
    write(tmp_path, [*before, marker(15, "before"), step, *after])
    session = open_session(tmp_path)
    start = HOUR_S if before else HOUR_S + 30
    assert session.waveform("ecg").times_us().tolist() == row_times(start, start + 10).tolist()
    assert [each.t_us for each in session.markers()] == [at(HOUR_S + 15)]

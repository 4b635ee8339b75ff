"""A gap that is added after a counted gap begins where that one ends, whoever adds it."""

import io
import json

import numpy as np
import pytest
from msgspec.structs import replace

from emi_daemon._internal.broker.wire import Position
from emi_daemon._internal.export import ExportOptions
from emi_daemon._internal.export.from_recordings import export
from emi_daemon._internal.recording import close_runs, find_recordings, read, repair
from emi_daemon._internal.ward.collection import open_collection
from emi_daemon._internal.ward.reading import Delivery
from emi_daemon.messages import Gap
from tests.recording.examples import RUN, T0, marker, raw, record, samples, status

SECOND_US = 1_000_000


def second(number):
    """Of a run at 500 Hz."""
    t_us, data = T0 + number * SECOND_US, np.zeros((500, 2), int)
    return samples(0, t_us=t_us, index=number * 500, data=data)


def gap(start_s, missing, reason="disk"):
    t_us, index = T0 + start_s * SECOND_US, start_s * 500
    return Gap(topic="ecg.gap", t_us=t_us, run=RUN, index=index, missing=missing, reason=reason)


def gaps_in(directory):
    return [found for path in find_recordings([directory]) for found in read(path, types=[Gap])]


# One second of samples and ten that are lost, as files of chunks.
LAYOUTS = {
    "one chunk": [[[second(0), gap(1, 5000)]]],
    "own chunk": [[[second(0)], [gap(1, 5000)], [marker("a")]]],
    "own file": [[[second(0)]], [[gap(1, 5000)]]],
    "own files": [[[second(0)]], [[gap(1, 2000)]], [[marker("a")]], [[gap(5, 3000, "lost")]]],
}
layouts = pytest.mark.parametrize("files", LAYOUTS.values(), ids=LAYOUTS)


@layouts
@pytest.mark.parametrize("finish", [True, False])
def test_the_gap_that_closes_a_run(tmp_path, files, finish):
    for chunks in files:
        path, _ = record(tmp_path, chunks, finish or chunks is not files[-1])
    assert len(list(close_runs(tmp_path, "or-3", (), False))) == finish
    assert repair(path) != finish
    assert gaps_in(tmp_path)[-1] == gap(11, None, "interrupted")


@pytest.mark.parametrize(("later_s", "closed_at"), [(1, [11, 1]), (11, [11])])
def test_a_later_file_closes_a_torn_run_only_if_its_gap_is_at_the_end(tmp_path, later_s, closed_at):
    torn, _ = record(tmp_path, [[second(10)]], finish=False)
    record(tmp_path, [[gap(later_s, None, "interrupted")]])
    repair(torn)
    assert gaps_in(tmp_path) == [gap(start_s, None, "interrupted") for start_s in closed_at]


def with_long_torn_file(directory, state, ending, **label):
    """Record a second of a run, and then a torn file whose head has nothing of that run."""
    record(directory, [[second(0)]])
    noise = raw(np.random.default_rng(0).bytes(70_000), T0 + 5 * SECOND_US)
    chunks = [[replace(status(retained=True), state=state)], [noise], *ending]
    return record(directory, chunks, finish=False, created_us=noise.t_us, **label)[0]


@pytest.mark.parametrize("repairs_first", [True, False])
@pytest.mark.parametrize("state", ["silent", "fault", "streaming"])
@pytest.mark.parametrize(
    ("ending", "expected"),
    [
        (
            [[gap(1, 4500, "lost"), second(10)]],
            [gap(1, 4500, "lost"), gap(11, None, "interrupted")],
        ),
        ([[gap(1, None, "stopped")]], [gap(1, None, "stopped")]),
        ([], [gap(1, None, "interrupted")]),
    ],
    ids=["comes back", "is stopped", "stays away"],
)
def test_a_run_that_pauses_as_a_torn_file_begins_is_closed_once(
    tmp_path, ending, expected, state, repairs_first
):
    torn = with_long_torn_file(tmp_path, state, ending)
    assert not repairs_first or repair(torn)
    list(close_runs(tmp_path, "or-3", (), False))
    assert repairs_first or repair(torn)
    assert gaps_in(tmp_path) == expected


def test_closing_a_paused_run_does_not_take_the_next_subject_back_in_time(tmp_path):
    repair(with_long_torn_file(tmp_path, "silent", [], subject="S2"))
    assert gaps_in(tmp_path) == [replace(gap(1, None, "interrupted"), t_us=T0 + 5 * SECOND_US)]


def test_a_torn_run_that_goes_on_late_in_the_next_file_is_not_closed(tmp_path, monkeypatch):
    monkeypatch.setattr("emi_daemon._internal.recording.repairing._LOOK_AHEAD", 3)
    torn, _ = record(tmp_path, [[second(0)]], finish=False)
    others = [samples(number, "eeg") for number in range(5)]
    record(tmp_path, [others, [gap(1, 4500, "lost"), second(10)]])
    repair(torn)
    assert gaps_in(tmp_path) == [gap(1, 4500, "lost")]


def test_a_run_whose_only_message_is_an_uncounted_loss_is_closed(tmp_path):
    path, _ = record(tmp_path, [[gap(0, None, "lost")]], finish=False)
    repair(path)
    assert gaps_in(tmp_path) == [gap(0, None, "lost"), gap(0, None, "interrupted")]


def collect(directory, files):
    """Each chunk in a run of the collector of its own."""
    for number, chunks in enumerate(files, 1):
        for offset, chunk in enumerate(chunks):
            batch = [
                Delivery("or-3", Position("aa", number, offset, place), message)
                for place, message in enumerate(chunk)
            ]
            with open_collection(directory) as collection:
                collection.add(batch, 0, None)


WITHOUT_SAMPLES = [[[gap(0, 5500)]]]


@pytest.mark.parametrize("files", [*LAYOUTS.values(), WITHOUT_SAMPLES])
def test_the_gap_that_the_ward_adds(tmp_path, files):
    collect(tmp_path, [*files, [[second(13)]]])
    assert gaps_in(tmp_path)[-1] == gap(11, 1000, "not_collected")


@pytest.mark.parametrize("files", [*LAYOUTS.values(), WITHOUT_SAMPLES])
def test_the_gap_that_an_export_adds(tmp_path, files):
    for chunks in [*files, [[second(13)]]]:
        record(tmp_path, chunks)
    export([tmp_path], out := io.BytesIO(), ExportOptions(format="jsonl"))
    *_, last = (m for m in map(json.loads, out.getvalue().splitlines()) if m["type"] == "gap")
    assert (last["t_us"], last["index"], last["missing"]) == (T0 + 11 * SECOND_US, 5500, 1000)


@pytest.mark.parametrize("saved_s", [1, 11], ids=["after a counted gap", "after samples"])
def test_the_gap_after_a_checkpoint_of_the_first_release(tmp_path, saved_s):
    source = {
        "last": ["aa", 1, 0, 1],
        "subject": "A",
        "runs": {"ecg": {"run": RUN, "index": 5500, "t_us": T0 + saved_s * SECOND_US}},
        "may_have_missed": False,
        "preambles": {},
        "series": "bb",
        "number": 1,
        "left_at": 0,
    }
    never_written = {"path": "or-3/gone.mcap", "offset": 300, "outcome": source | {"runs": {}}}
    saved = {"beds": [], "seq": 2, "id": None, "sources": {"or-3.aa": source}, "unfinished": {}}
    (tmp_path / ".ward.json").write_text(json.dumps(saved | {"writes": {"or-3.aa": never_written}}))
    collect(tmp_path, [[[second(0)], [second(13)]]])
    assert gaps_in(tmp_path) == [gap(11, 1000, "not_collected")]

"""Each message goes into the collection once, whatever is repeated and wherever it crashes."""

import json
import tempfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emi_daemon._internal.broker.wire import Position
from emi_daemon._internal.recording import RecordingWriter, describe, find_recordings
from emi_daemon._internal.ward.collection import Collection, open_collection
from emi_daemon._internal.ward.reading import Delivery, unpack
from emi_daemon.errors import EmiError
from emi_daemon.messages import encode
from tests.recording.examples import samples, session, status
from tests.ward.support import recorded


def deliveries(numbers, bed="or-3", series="aa"):
    """Ten to a recording."""
    return [Delivery(bed, Position(series, n // 10, 100, n % 10), samples(n)) for n in numbers]


def numbers(path):
    return [message.seq - 1 for message in recorded(path)]


@settings(max_examples=15)
@given(st.lists(st.tuples(st.integers(0, 12), st.integers(1, 12)), min_size=1, max_size=5))
def test_repeats_are_dropped_within_and_between_runs(steps):
    with tempfile.TemporaryDirectory() as folder:
        end = 0
        for back, forth in steps:
            batch = deliveries(range(max(0, end - back), end := end + forth))
            with open_collection(Path(folder)) as collection:
                collection.add(batch + batch[-back:], 0, None)
        assert numbers(folder) == list(range(end))


@pytest.mark.parametrize("crash_at", range(1, 5))
@pytest.mark.parametrize("kept", [0, 0.3, 1])
def test_a_crash_in_any_write_loses_and_repeats_nothing(tmp_path, monkeypatch, crash_at, kept):
    pairs = zip(deliveries(range(5, 15), "a"), deliveries(range(5, 15), "b"), strict=True)
    batch = [delivery for pair in pairs for delivery in pair]
    append, writers = RecordingWriter.append, []

    def dying(writer, messages):
        writers.append(writer)
        before = writer.size
        append(writer, messages)
        if len(writers) == crash_at:
            with writer.path.open("r+b") as file:
                file.truncate(before + round(kept * (writer.size - before)))
            raise SystemExit

    collection = Collection(tmp_path, ())
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(RecordingWriter, "append", dying)
        collection.add(batch, 20, None)
    for writer in collection._writers.values():
        writer.abandon()

    with open_collection(tmp_path) as collection:
        assert collection.progress.seq == 0
        collection.add(batch, 20, None)
    assert numbers(tmp_path / "a") == numbers(tmp_path / "b") == list(range(5, 15))
    assert all(describe(path).finished for path in find_recordings([tmp_path]))


def test_beds_stay_apart_and_inside_the_folder(tmp_path):
    names = ["../up", "a.b", "a_b", "\U0001f6cf" * 63 + "1", "\U0001f6cf" * 63 + "2"]
    with open_collection(tmp_path / "ward") as collection:
        for name in names:
            collection.add(deliveries([0], name), 0, None)
        collection.add(deliveries([0], "a.b", series="another-pc"), 0, None)
    files = list((tmp_path / "ward").glob("*/*.mcap"))
    assert sorted(describe(file).bed for file in files) == sorted([*names, "a.b"])
    assert len({file.parent for file in files}) == len(names)


def test_a_session_names_its_file_even_if_it_arrives_after_the_retained_state(tmp_path):
    with open_collection(tmp_path) as collection:
        for place, message in enumerate([status(retained=True), session("B"), samples(0)]):
            collection.add([Delivery("or-3", Position("aa", 1, 100, place), message)], 0, None)
    assert [describe(path).subject for path in find_recordings([tmp_path])] == ["B"]
    assert [message.type for message in recorded(tmp_path)] == ["status", "session", "samples"]


def test_a_second_collector_is_refused(tmp_path):
    with open_collection(tmp_path), pytest.raises(EmiError, match="another collector"):
        open_collection(tmp_path).__enter__()


@pytest.mark.parametrize(
    "change", [{"rate": 0}, {"t_us": -1}, {"topic": "a.samples"}, {"channels": []}, {"type": "new"}]
)
def test_what_no_bed_would_send_is_skipped(change):
    sound = json.loads(encode(samples(0)))
    envelope = ("emi.or-3.ecg.samples", {"Nats-Msg-Id": "aa.1.2.3"})
    assert unpack(*envelope, json.dumps(sound).encode())
    assert unpack(*envelope, json.dumps(sound | change).encode()) is None

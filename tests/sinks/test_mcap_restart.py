"""What the mcap sink makes of files that an earlier start, or a user, left behind."""

import errno
import os

import pytest
from msgspec.structs import replace

from emi_daemon._internal.recording import RecordingWriter, describe, label_of, read
from emi_daemon._internal.sinks.mcap import McapSettings
from emi_daemon._internal.sinks.mcap.maintenance import Maintenance
from emi_daemon._internal.sinks.nats import NatsSink
from emi_daemon.messages import Event, Gap
from tests.recording.examples import RUN, T0, marker, packets, record, samples, session, status
from tests.sinks import test_mcap
from tests.sinks.test_mcap import running, until

quick = test_mcap.quick


def gaps_by_subject(bed):
    found = ((describe(path).subject, m) for path in bed.files() for m in read(path, types=[Gap]))
    return [(subject, g.device, g.index, g.t_us - T0, g.missing, g.reason) for subject, g in found]


@pytest.mark.parametrize("finish", [True, False])
async def test_a_run_cut_off_in_a_finished_file_gets_one_gap_under_its_subject(tmp_path, finish):
    record(tmp_path, [[session("A"), samples(0, "eeg")], packets(0, 5)], subject="A")
    record(tmp_path, [[session("B"), *packets(5, 7)]], finish, subject="B")
    for _ in range(2):
        async with running(tmp_path, before=[session("C")]) as bed:
            await bed.store(marker("a new start"))
            await until(lambda: all(describe(path).finished for path in bed.files()[:-1]))
    assert sorted(gaps_by_subject(bed)) == [
        ("A", "eeg", 10, 20_000, None, "interrupted"),
        ("B", "ecg", 70, 140_000, None, "interrupted"),
    ]
    assert len({describe(path).series for path in bed.files()}) == 1
    bed.assert_accounted_for()


async def test_a_run_that_breaks_off_in_a_gap_is_closed_after_it_once_the_disk_allows(
    tmp_path, monkeypatch
):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    gap = Gap(topic="ecg.gap", t_us=T0 + 20_000, run=RUN, index=10, missing=30, reason="disk")
    record(tmp_path, [[samples(0), gap]])
    async with running(tmp_path) as bed:
        with monkeypatch.context() as patch:
            patch.setattr(RecordingWriter, "append", full)
            bed.publish(samples(0, run=RUN + 1))
            await bed.reach("fault")
        await bed.store()
    assert [(g.index, g.missing) for g in bed.recorded(Gap)] == [(10, 30), (40, None)]
    assert len(bed.files()) == 3
    bed.assert_accounted_for()


@pytest.mark.parametrize("finish", [True, False])
@pytest.mark.parametrize("state", ["streaming", "silent"])  # a CSM's run outlasts a silence
async def test_a_run_that_outlives_the_sink_is_not_closed(tmp_path, state, finish):
    path, _ = record(tmp_path, [packets(0, 5)], finish)
    async with running(tmp_path, before=[replace(status(), state=state)]) as bed:
        await bed.store(marker("before the next packet"))
        await until(lambda: describe(path).finished)
    assert bed.recorded(Gap) == []


async def test_a_run_that_may_have_ended_in_a_removed_file_is_not_closed(tmp_path):
    paths = [record(tmp_path, [chunk])[0] for chunk in ([samples(0)], [samples(1)], [marker("x")])]
    paths[1].unlink()
    async with running(tmp_path) as bed:
        await bed.store(marker("a new start"))
    assert bed.recorded(Gap) == []


async def test_a_file_that_a_crash_left_empty_is_finished(tmp_path):
    first, _ = record(tmp_path, [[marker("x")]])
    (empty := tmp_path / "20260921T141320Z_or-3_000002.mcap").touch()
    async with running(tmp_path) as bed:
        await bed.store(samples(0))
        await until(lambda: bed.finished == [str(empty)])
    assert describe(empty).end_us == 0
    assert [describe(path).series for path in bed.files()].count(describe(first).series) == 2
    bed.assert_accounted_for()


async def test_the_number_of_a_file_that_was_moved_is_not_used_again(tmp_path):
    async with running(tmp_path / "live") as bed:
        await bed.store(samples(0))
        moved = bed.files()[0].rename(tmp_path / "moved.mcap")
        await bed.store(session("B"), samples(1))
        assert bed.sink.status().state == "ok"
    (label,) = map(label_of, bed.files())
    assert (label.series, label.number) == (label_of(moved).series, 2)


async def test_deleting_the_open_file_is_a_recorded_loss_of_its_subject(tmp_path):
    async with running(tmp_path, before=[session("A")]) as bed:
        await bed.store(*packets(0, 5))
        bed.files()[0].unlink()
        await bed.store(session("B"))
        await bed.reach("warning", "000001.mcap was deleted")
    assert [describe(path).subject for path in bed.files()] == ["A", "B"]
    (loss,) = read(bed.files()[0], types=[Event])
    assert (loss.name, loss.details["reason"]) == ("recording_loss", "deleted")
    assert loss.details["messages"]["ecg.samples"] == 5


@pytest.mark.parametrize("send_earlier", [True, False])
def test_retention_waits_for_a_sink_that_is_to_send_earlier_recordings(tmp_path, send_earlier):
    old, _ = (record(tmp_path, [[marker("x")]])[0] for _ in range(2))
    os.utime(old, (0, 0))
    settings = McapSettings(directory=tmp_path, keep_days=7)
    ward = NatsSink.settings_type(url="nats://127.0.0.1:4222", send_earlier=send_earlier)
    Maintenance(settings, {"record": settings, "ward": ward}).run_once(True, ())
    assert old.exists() == send_earlier

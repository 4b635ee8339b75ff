"""The edf sink in the real daemon, and its converter."""

import os
import shutil

import numpy as np
import pytest

from emi_daemon._internal.recording import find_recordings, prune, read, repair
from emi_daemon._internal.sinks.edf._convert import convert
from emi_daemon._internal.sinks.edf._job import Job
from emi_daemon.messages import Event, Gap, Samples
from tests.export.support import T0, counts, marker, record, stream, with_pyedflib
from tests.recording import examples
from tests.support.waiting import wait_until


def recorded(path):
    return np.concatenate([message.data for message in read(path, types=[Samples])])


def assert_holds(edf, recording):
    data = recorded(recording)
    np.testing.assert_allclose(with_pyedflib(edf).physical[: len(data)], data * 2.63, atol=1e-6)


def wait_for_samples(bed):
    wire = bed.connect("ecg.samples")
    first = wire.until("ecg.samples")["index"]
    wire.until("ecg.samples", lambda message: message["index"] > first + 100)


def test_a_recording_is_converted_when_it_ends_and_at_shutdown(bed):
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings")
    bed.sink("edf", type="edf", directory="edf")
    bed.start().wait_streaming()
    wait_for_samples(bed)
    bed.do("session", subject="P7")
    wait_until(lambda: list((bed.folder / "edf").glob("*.edf")), "the first EDF")
    wait_for_samples(bed)
    assert bed.stop() == 0
    files = sorted((bed.folder / "edf").glob("*.edf"))
    assert ["P7" in file.name for file in files] == [False, True]
    for file, recording in zip(files, find_recordings([bed.folder / "recordings"]), strict=True):
        assert_holds(file, recording)
    assert "P7" not in bed.log


def test_alone_it_records_by_itself_and_converts_what_a_crash_left(bed):
    bed.simulate("ecg", "emi12")
    bed.sink("edf", type="edf", directory="edf")
    bed.start().wait_streaming()
    recordings = bed.folder / "edf" / "recordings"
    (torn,) = wait_until(lambda: list(recordings.glob("*.mcap")), "a recording")
    wait_until(lambda: torn.stat().st_size and list(read(torn, types=[Samples])), "samples")
    bed.kill()
    bed.start()
    wait_until(lambda: (bed.folder / "edf" / ".converted" / torn.name).exists(), "its conversion")
    assert_holds(min((bed.folder / "edf").glob("*.edf")), torn)


def job(folder):
    return Job(str(folder / "recordings"), str(folder / "edf"), "edf", True, False, False)


def test_each_recording_is_converted_once_and_one_bad_file_stops_no_other(tmp_path):
    record(tmp_path, stream(counts(500)))
    record(tmp_path, [marker(T0, "no samples")])
    (tmp_path / "recordings" / "junk.mcap").write_text("not a recording at all")
    report = convert(job(tmp_path))
    assert (report.converted, report.fault) == (2, None)
    assert "junk.mcap" in report.warning
    (file,) = (tmp_path / "edf").glob("[!.]*")
    assert len(with_pyedflib(file).channels) == 6
    file.unlink()  # collected by its user
    assert convert(job(tmp_path)).converted == 0
    assert not file.exists()


def test_the_last_of_the_disk_is_left_to_the_recording(tmp_path, monkeypatch):
    record(tmp_path, stream(counts(500)))
    nearly_full = shutil.disk_usage(tmp_path)._replace(free=10**6)
    with monkeypatch.context() as patch:
        patch.setattr(shutil, "disk_usage", lambda _: nearly_full)
        assert "too little free space" in convert(job(tmp_path)).fault
    assert convert(job(tmp_path)).converted == 1


def test_retention_waits_for_the_conversion(bed):
    old, _ = (record(bed.folder, stream(counts(500), T0 + n * 10**9)) for n in range(2))
    (obstacle := bed.folder / "edf" / ".converted").parent.mkdir()
    obstacle.touch()
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings", keep_gb=1e-9, warn_free_mb=0)
    bed.sink("edf", type="edf", directory="edf")
    bed.start()
    wait_until(lambda: bed.status()["sinks"]["edf"]["state"] == "fault")
    wait_until(lambda: bed.status()["sinks"]["record"]["details"]["free_bytes"], "retention")
    assert old.exists()
    assert "hold-edf" in wait_until(lambda: bed.status()["sinks"]["record"]["cause"])
    obstacle.unlink()
    bed.do("session", subject="P7")
    wait_until(lambda: not old.exists(), "its deletion")
    assert len(list((bed.folder / "edf").glob("or-3_*.edf"))) == 2


def test_a_torn_recording_holds_retention_up_only_while_it_is_recent(tmp_path):
    def deleted_after_converting():
        convert(job(tmp_path))
        prune(recordings, before_s=None, max_bytes=1, on_delete=(deleted := []).append)
        return deleted

    recordings = (first := record(tmp_path, stream(counts(20)))).parent
    examples.record(recordings, examples.chunks_of(1), finish=False)
    later = [record(tmp_path, [marker(T0, "later")]) for _ in range(2)]
    assert deleted_after_converting() == [first]
    later += [record(tmp_path, [marker(T0, "later")]) for _ in range(3)]
    assert deleted_after_converting() == later[:-1]


@pytest.mark.parametrize("name", ["sink_loss", "forwarding_loss", "recording_loss"])
def test_losses_that_others_have_reported_are_no_warning(tmp_path, name):
    loss = Event(topic="daemon.event", t_us=T0, name=name, details={})
    gap = Gap(topic="ecg.gap", t_us=T0, run=1, index=0, missing=5, reason="lost")
    record(tmp_path, [gap, loss, *stream(counts(500), T0 + 10_000, index=5)])
    report = convert(job(tmp_path))
    assert (report.converted, report.warning) == (1, None)


@pytest.mark.parametrize("chunks", [1, 3])
def test_damage_is_a_warning_even_if_it_took_every_sample(tmp_path, chunks):
    (tmp_path / "recordings").mkdir()
    path, bounds = examples.record(tmp_path / "recordings", examples.chunks_of(chunks))
    examples.overwrite(path, bounds[0] + 80, b"spoilt")
    assert f"{path.name} is damaged" in convert(job(tmp_path)).warning


def test_a_recording_that_died_before_its_label_is_no_warning(tmp_path):
    stillborn, _ = (record(tmp_path, stream(counts(20))) for _ in range(2))
    os.truncate(stillborn, 0)
    assert repair(stillborn)
    report = convert(job(tmp_path))
    assert (report.converted, report.warning) == (2, None)


def test_a_file_that_cannot_be_opened_stops_no_other(tmp_path, monkeypatch):
    _, foreign, _ = (record(tmp_path, stream(counts(20), T0 + n * 10**9)) for n in range(3))
    (foreign.parent / "dangling.mcap").symlink_to("nowhere")
    examples.forbid(monkeypatch, foreign)
    report = convert(job(tmp_path))
    assert (report.converted, report.fault) == (2, None)
    assert report.warning == f"cannot convert {foreign.name}: Permission denied"

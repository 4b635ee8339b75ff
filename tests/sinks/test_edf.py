"""The edf sink in the real daemon, and its converter."""

import shutil

import numpy as np

from emi_daemon._internal.recording import find_recordings, read
from emi_daemon._internal.sinks.edf._convert import convert
from emi_daemon._internal.sinks.edf._job import Job
from emi_daemon.messages import Samples
from tests.export.support import T0, counts, marker, record, stream, with_pyedflib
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
    return Job(str(folder / "recordings"), str(folder / "edf"), True, False, False)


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

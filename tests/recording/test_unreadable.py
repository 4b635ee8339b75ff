"""A file or folder that cannot be read costs no other recording, and is never passed in silence."""

import errno
import os
import shutil

import pytest

from emi_daemon._internal.recording import (
    ConsumerCheckpoint,
    Follower,
    RecordingWriter,
    close_runs,
    find_recordings,
    read,
    runs,
)
from emi_daemon.errors import EmiError
from emi_daemon.messages import Gap
from tests.recording.examples import forbid, lines, packets, record, samples


def forbid_listing(monkeypatch, folder):
    scandir = os.scandir

    def refusing(path):
        if os.fspath(path) == str(folder):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(folder))
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)


def test_a_folder_that_cannot_be_listed_is_an_error_unless_it_is_lost_and_found(
    tmp_path, monkeypatch
):
    path, _ = record(tmp_path, [packets(0, 2)])
    for name in ("lost+found", "or-4"):
        (tmp_path / name).mkdir()
    forbid_listing(monkeypatch, tmp_path / "lost+found")
    assert find_recordings([tmp_path]) == [path]
    forbid_listing(monkeypatch, tmp_path / "or-4")
    with pytest.raises(PermissionError, match="or-4"):
        find_recordings([tmp_path])


def test_of_two_copies_the_one_that_can_be_read_through_is_taken(tmp_path, monkeypatch):
    (tmp_path / "a").mkdir()
    failing, bounds = record(tmp_path / "a", [packets(0, 2), packets(2, 4)])
    (sound,) = shutil.copytree(tmp_path / "a", tmp_path / "b").glob("*.mcap")
    pread, inode = os.pread, failing.stat().st_ino

    def bad_sector(descriptor, length, offset):
        if os.fstat(descriptor).st_ino == inode and offset >= bounds[0]:
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return pread(descriptor, length, offset)

    monkeypatch.setattr(os, "pread", bad_sector)
    assert find_recordings([tmp_path]) == [sound]


def test_a_follower_hands_over_what_it_has_before_it_raises_and_then_goes_on(tmp_path, monkeypatch):
    record(tmp_path, [packets(0, 2)])
    second, _ = record(tmp_path, [packets(2, 4)])
    follower = Follower(tmp_path, on_damage=pytest.fail)
    with monkeypatch.context() as patch:
        forbid(patch, second)
        found = follower.poll()
        with pytest.raises(PermissionError):
            follower.poll()
    assert lines(entry.message for entry in found + follower.poll()) == lines(packets(0, 4))


def test_a_follower_passes_a_file_that_a_crash_left_without_a_head(tmp_path):
    paths = [record(tmp_path, [chunk])[0] for chunk in (packets(0, 2), packets(2, 4))]
    os.truncate(paths[0], 10)
    found = Follower(tmp_path, patience_s=0).poll()
    assert lines(entry.message for entry in found) == lines(packets(2, 4))


def test_a_checkpoint_cannot_be_named_after_a_path(tmp_path):
    with pytest.raises(EmiError, match="checkpoint's name"):
        ConsumerCheckpoint(tmp_path, "../edf")


def test_a_label_that_cannot_be_written_again_keeps_no_other_run_open(tmp_path, monkeypatch):
    def refusing(directory, **label):
        if label["subject"] == "absurd":
            raise EmiError("its label is too long")
        return RecordingWriter(directory, **label)

    record(tmp_path, [[samples(0, "eeg")]], subject="absurd")
    record(tmp_path, [[samples(0)]], subject="B")
    monkeypatch.setattr(runs, "RecordingWriter", refusing)
    (closing,) = close_runs(tmp_path, "or-3", (), False)
    assert [gap.topic for gap in read(closing, types=[Gap])] == ["ecg.gap"]

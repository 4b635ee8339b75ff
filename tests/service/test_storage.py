"""The real daemon on a real disk that is full, frozen, absent or taken away."""

import json
import os
import signal
import sys

import pytest

from emi_daemon._internal.common import mounts
from emi_daemon.messages import Event, Gap, Marker, Samples
from emi_daemon.recording import describe, find_recordings, read
from tests.export.support import read_csv
from tests.support.bed import emictl
from tests.support.users import WITHOUT_PRIVILEGES
from tests.support.waiting import PATIENCE, wait_until


def both_sinks(bed, folder="disk"):
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory=f"{folder}/recordings", warn_free_mb=0)
    bed.sink("tables", type="csv", directory=f"{folder}/tables", waveforms=True)
    return bed.folder / folder / "recordings", bed.folder / folder / "tables"


def wait_sinks(bed, state):
    def reached():
        sinks = bed.status()["sinks"].values()
        return all(sink["state"] == state for sink in sinks) and list(sinks)

    return wait_until(reached, f"the sinks to be {state}")


def recorded(directory, kind, subject):
    files = (path for path in sorted(directory.glob("*.mcap")) if describe(path).subject == subject)
    return [message for path in files for message in read(path, types=[kind])]


def rows(directory, pattern):
    return [row for path in sorted(directory.glob(pattern)) for row in read_csv(path)]


def events(directory, name, pattern="*events*.csv"):
    return [json.loads(row["details"]) for row in rows(directory, pattern) if row["name"] == name]


def assert_loss_is_told(recordings, tables, subject, text):
    assert [marker.text for marker in recorded(recordings, Marker, subject)] == [text]
    assert ("disk", None) in [(g.reason, g.missing) for g in recorded(recordings, Gap, subject)]
    (loss,) = (e for e in recorded(recordings, Event, subject) if e.name == "recording_loss")
    assert loss.details["messages"]["ecg.samples"] > 0
    assert [row["text"] for row in rows(tables, f"*_{subject}_*markers*.csv")] == [text]
    assert events(tables, "dropped", f"*_{subject}_*events*.csv")[0]["count"] > 0


@pytest.mark.parametrize("has_run_before", [False, True])
def test_a_run_on_a_full_disk_fails_and_its_loss_is_told_under_each_subject(
    bed, disk, has_run_before
):
    disk.mount()
    recordings, tables = both_sinks(bed)
    if has_run_before:
        assert bed.start().stop() == 0
    disk.fill()
    bed.start().wait_streaming()
    for subject in "AB":
        bed.do("session", subject=subject)
        bed.do("mark", text=f"incision {subject}")
        bed.connect("ecg.samples").until("ecg.samples")
    assert bed.stop() == 1
    assert "data was given up by the sink record and tables" in bed.log
    if has_run_before:  # as a boot does to /run, which leaves only the room reserved on the disk
        for path in bed.folder.glob(".emi.sock.*"):
            path.unlink()
        assert bed.start().wait_streaming().stop() == 1  # still full: the note must survive
    disk.free()
    for _ in range(2):  # it is told once
        assert bed.start().stop() == 0

    assert_loss_is_told(recordings, tables, "A", "incision A")
    assert [marker.text for marker in recorded(recordings, Marker, "B")] == ["incision B"]
    verified = emictl("verify", recordings)
    assert verified.returncode == 0
    assert "not recorded from" in verified.stdout and "(disk)" in verified.stdout


@pytest.mark.parametrize("trouble", ["fill", "freeze"])
def test_a_kill_while_the_disk_is_out_leaves_a_note_of_the_loss(bed, disk, trouble):
    disk.mount()
    recordings, tables = both_sinks(bed)
    bed.start().wait_streaming().do("session", subject="A")
    wait_until(lambda: rows(tables, "*_A_*samples.csv") and recorded(recordings, Samples, "A"))
    getattr(disk, trouble)()
    wait_sinks(bed, "fault")
    bed.do("mark", text="incision")
    note = bed.folder / ".emi.sock.unwritten.json"
    wait_until(lambda: note.read_text().count("incision") == 2, "both sinks' notes")
    bed.process.send_signal(signal.SIGKILL)
    disk.free() if trouble == "fill" else disk.thaw()
    bed.process.wait(PATIENCE)

    bed.start()
    wait_until(lambda: all(describe(p).finished for p in find_recordings([recordings])[:-1]))
    assert bed.stop() == 0
    assert_loss_is_told(recordings, tables, "A", "incision")
    verified = emictl("verify", recordings)
    assert verified.returncode == 0, verified.stdout


def test_a_kill_just_as_the_disk_recovers_doubles_nothing_and_tells_of_no_false_loss(bed, disk):
    disk.mount()
    recordings, tables = both_sinks(bed)
    bed.start().wait_streaming().do("session", subject="A")
    disk.fill()
    wait_sinks(bed, "fault")
    bed.do("mark", text="incision")
    note = bed.folder / ".emi.sock.unwritten.json"
    outdated = wait_until(lambda: (text := note.read_text()).count("incision") == 2 and text)
    disk.free()
    wait_until(lambda: "incision" not in note.read_text(), "the buffers to be written")
    bed.process.send_signal(signal.SIGKILL)
    bed.process.wait(PATIENCE)
    for copy in bed.folder.rglob(".*unwritten.json"):  # as if the kill had come a moment sooner
        copy.write_text(outdated)

    assert bed.start().stop() == 0
    assert [marker.text for marker in recorded(recordings, Marker, "A")] == ["incision"]
    assert [row["text"] for row in rows(tables, "*markers*.csv")] == ["incision"]
    assert "disk" not in {gap.reason for gap in recorded(recordings, Gap, "A")}
    assert "recording_loss" not in {event.name for event in recorded(recordings, Event, "A")}


# Runs the command after it, with less patience at a stop.
IMPATIENT = """
import runpy, sys
from emi_daemon._internal.service import daemon, sink_runner
sink_runner._CLOSE_SECONDS = daemon._LAST_SAVE_SECONDS = 0.5
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def test_a_daemon_that_a_frozen_disk_keeps_from_ending_lets_the_next_one_start(bed, disk):
    disk.mount()
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="disk/recordings", warn_free_mb=0)
    recordings = bed.folder / "disk" / "recordings"
    bed.start(wrapper=[sys.executable, "-c", IMPATIENT]).wait_streaming()
    wait_until(lambda: recorded(recordings, Samples, None))
    disk.freeze()
    wait_sinks(bed, "fault")
    first = bed.process
    first.terminate()
    wait_until(lambda: "data was given up" in bed.log)
    assert "cannot end before that disk answers" in bed.log

    bed.start().wait_streaming()
    heard = bed.connect("ecg.samples").until("ecg.samples")
    assert first.poll() is None
    disk.thaw()
    assert first.wait(PATIENCE) == 1
    assert bed.stop() == 0
    assert heard["t_us"] in [samples.t_us for samples in recorded(recordings, Samples, None)]
    assert "disk" in [gap.reason for gap in recorded(recordings, Gap, None)]


@pytest.mark.parametrize("comes_while_running", [True, False])
def test_a_note_on_a_disk_that_is_absent_at_the_next_start_is_told_once(
    bed, disk, comes_while_running
):
    disk.mount()
    recordings, tables = both_sinks(bed)
    assert bed.start().stop() == 0
    disk.fill()
    bed.start().wait_streaming().do("session", subject="A")
    bed.do("mark", text="incision")
    bed.connect("ecg.samples").until("ecg.samples")
    assert bed.stop() == 1
    assert ": ok" not in bed.log  # closing a sink mends nothing
    disk.free()
    disk.unmount()
    for path in bed.folder.glob(".emi.sock.*"):  # as a boot does to /run
        path.unlink()

    bed.start()
    if comes_while_running:
        disk.mount()
        wait_sinks(bed, "warning")
    assert bed.stop() == 0
    if not comes_while_running:
        disk.mount()
    for _ in range(2):
        assert bed.start().stop() == 0
    assert_loss_is_told(recordings, tables, "A", "incision")


def test_a_disk_that_recovers_leaves_no_note_of_a_loss(bed, disk):
    disk.mount()
    recordings, tables = both_sinks(bed)
    disk.fill()
    bed.start().do("mark", text="incision")
    note = bed.folder / ".emi.sock.unwritten.json"
    wait_until(lambda: note.exists() and note.read_text().count("incision") == 2)
    disk.free()
    wait_until(lambda: "incision" not in note.read_text())
    bed.kill()
    assert bed.start().stop() == 0
    assert len(recorded(recordings, Marker, None)) == len(rows(tables, "*markers*.csv")) == 1
    assert "not recorded" not in emictl("verify", recordings).stdout


def test_after_kill_9_the_tables_get_a_closing_row_and_lose_a_partial_one(bed):
    _, tables = both_sinks(bed, "data")
    bed.start().wait_streaming().do("session", subject="A")
    listing = tables / ".open-tables.json"
    wait_until(lambda: listing.exists() and "_A_" in listing.read_text())
    wait_until(lambda: "ecg_samples" in listing.read_text())
    bed.kill()
    (waveform,), (closed,) = tables.glob("*_A_*samples.csv"), tables.glob("*_A_*events.csv")
    last = read_csv(waveform)[-1]
    with waveform.open("ab") as file:
        file.write(b"1797,17,12\0\0\0")
    for _ in range(2):
        assert bed.start().stop() == 0

    assert read_csv(waveform)[-1] == last
    row = read_csv(closed)[-1]
    assert (row["device"], row["name"], row["t_us"]) == ("ecg", "gap", last["t_us"])
    place = {"run": int(last["run"]), "index": int(last["index"]) + 1}
    interrupted = [gap for gap in events(tables, "gap") if gap["reason"] == "interrupted"]
    assert interrupted == [{"reason": "interrupted", "missing": None, **place}]


@pytest.mark.skipif(os.geteuid() == 0 and not WITHOUT_PRIVILEGES, reason="root ignores file modes")
def test_protected_tables_of_a_crash_do_not_hold_up_new_ones(bed):
    _, tables = both_sinks(bed, "data")
    bed.start().wait_streaming()
    listing = tables / ".open-tables.json"
    wait_until(lambda: listing.exists() and "ecg_samples" in listing.read_text())
    bed.kill()
    old = {path: path.read_bytes() for path in tables.glob("*.csv")}
    for path in old:
        path.chmod(0o400)

    bed.start(wrapper=WITHOUT_PRIVILEGES if os.geteuid() == 0 else ()).do("mark", text="incision")
    assert bed.stop() == 0
    assert [row["text"] for row in rows(tables, "*markers*.csv")] == ["incision"]
    assert [gap["reason"] for gap in events(tables, "gap")].count("interrupted") == 1
    assert {path: path.read_bytes() for path in old} == old


def changes(directory):
    told = [e.details for e in recorded(directory, Event, "A") if e.name == "storage_changed"]
    return [each for each in told if each["directory"] == str(directory)]


def test_a_disk_that_is_mounted_and_unmounted_is_noticed_and_recorded(bed, disk):
    recordings, tables = both_sinks(bed)
    bed.start().wait_streaming().do("session", subject="A")
    wait_sinks(bed, "ok")
    disk.mount()
    for sink in wait_sinks(bed, "warning"):
        assert "file system" in sink["cause"] and "/dev/loop" in sink["cause"]
    (mounted,) = wait_until(lambda: changes(recordings))
    assert mounted["from"]["path"].endswith(f"{bed.folder.name}/disk/recordings")
    assert mounted["to"]["path"] == "/recordings"
    assert f"is in {mounted['from']['path']} on" in emictl("verify", recordings).stdout
    wait_until(lambda: events(tables, "storage_changed"))

    disk.unmount()
    (unmounted,) = wait_until(lambda: changes(recordings))
    assert (unmounted["from"], unmounted["to"]) == (mounted["to"], mounted["from"])
    assert unmounted["since_us"] > mounted["since_us"]
    assert bed.stop() == 0

    disk.mount()  # while the daemon is stopped, which hides its last file
    assert bed.start().status()["subject"] == "A"
    wait_sinks(bed, "warning")
    assert bed.stop() == 0
    last = changes(recordings)[-1]
    source = last["to"]["source"]  # another test may have taken the first loop device meanwhile
    assert source.startswith("/dev/loop")
    assert last == mounted | {"since_us": None, "to": mounted["to"] | {"source": source}}


def test_a_mount_point_in_fstab_is_known_to_lack_its_disk(bed, disk, monkeypatch):
    monkeypatch.setattr(mounts, "_FSTAB", fstab := bed.folder / "fstab")
    point = os.fspath(disk.mount_point).replace("disk", "dis\\153")
    fstab.write_text(f"# data\n/dev/sda1 / ext4 defaults 0 1\nLABEL=d {point} ext4 nofail 0 2\n")
    assert mounts.absent_mount(disk.mount_point / "recordings") == disk.mount_point
    assert mounts.absent_mount(bed.folder / "elsewhere") is None
    disk.mount()
    assert mounts.absent_mount(disk.mount_point / "recordings") is None

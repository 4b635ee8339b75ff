"""The daemon as a process."""

import fcntl
import os
import signal
import subprocess

import numpy as np
import pytest

from emi_daemon._internal import recording
from emi_daemon._internal.service.demo_devices import choose_devices
from emi_daemon.errors import EmiError
from tests.support.bed import BIN, emictl
from tests.support.clock import faked_clock
from tests.support.waiting import PATIENCE, wait_until


def recorded(bed):
    paths = recording.find_recordings([bed.folder / "recordings"])
    return [message for path in paths for message in recording.read(path)]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_devices_and_closes_the_files(bed, number):
    bed.simulate_all().sink("record", type="mcap", directory="recordings")
    wire = bed.start().wait_streaming().connect("*.samples")
    wire.until("ecg.samples")
    assert bed.stop(number) == 0
    wire.until_closed()
    assert not bed.socket.exists()
    assert bed.devices["ekg"].sent[-1] == b"\x43\x13\x00"
    assert b"\x24\x07" not in [packet[2:4] for packet in bed.devices["ecg"].sent[-2:]]
    assert all(recording.describe(p).finished for p in (bed.folder / "recordings").glob("*.mcap"))
    for device in bed.devices:
        blocks = [m for m in recorded(bed) if m.topic == f"{device}.samples"]
        assert [m.seq for m in blocks] == list(range(1, len(blocks) + 1))
        assert all(m["seq"] <= len(blocks) for m in wire.on(f"{device}.samples"))
    ekg_packets = sum(packet[0] == 0x69 for packet in bed.devices["ekg"].sent)
    assert sum(m.topic == "ekg.samples" for m in recorded(bed)) == ekg_packets


def test_after_kill_9_the_socket_is_replaced_the_subject_kept_and_the_run_new(bed):
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings")
    before = bed.start().connect("ecg.samples").until("ecg.samples")
    bed.do("session", subject="P-17")
    bed.kill()
    assert bed.socket.exists()
    assert bed.start().status()["subject"] == "P-17"
    assert bed.connect("ecg.samples").until("ecg.samples")["run"] != before["run"]
    bed.do("session", subject=None)
    bed.kill()
    assert bed.start().status()["subject"] is None


@pytest.mark.parametrize("shared", ["socket", "directory"])
def test_a_second_daemon_is_refused_without_disturbing_the_first(make_bed, shared):
    first, second = make_bed(), make_bed()
    for bed in (first, second):
        bed.simulate("ecg", "emi12")
        folder = first.folder if shared == "directory" else bed.folder
        bed.sink("record", type="mcap", directory=folder / "recordings")
    if shared == "socket":
        second.tables["socket"]["path"] = first.socket
    wire = first.start().wait_streaming().connect("ecg.samples", "ecg.gap")
    assert second.spawn().wait(PATIENCE) == 1
    assert "another daemon is already" in second.log
    now = first.status()["t_us"]
    wire.until("ecg.samples", lambda message: message["t_us"] > now)
    assert wire.on("ecg.gap") == []
    assert len(recording.find_recordings([first.folder / "recordings"])) == 1


def test_a_log_reader_that_stalls_does_not_stall_the_daemon(bed):
    bed.device("absent", "csm", bed.folder / "absent")
    unread, log = os.pipe()
    fcntl.fcntl(log, fcntl.F_SETPIPE_SZ, 4096)
    wire = bed.start(stderr=log).connect()
    for _ in range(200):
        wire.do("stop")
    assert bed.stop() == 0
    os.close(unread)
    os.close(log)


def test_steps_of_the_wall_clock_are_recorded_and_reorder_nothing(bed):
    offset = bed.folder / "offset"

    def set_clock(seconds):
        offset.with_suffix(".new").write_text(f"{seconds:+d}")
        offset.with_suffix(".new").replace(offset)

    set_clock(0)
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings")
    bed.start(env=faked_clock(FAKETIME_TIMESTAMP_FILE=str(offset), FAKETIME_NO_CACHE="1"))
    wire = bed.wait_streaming().connect("ecg.samples", "daemon.event")
    for seconds in (3600, -3600):
        set_clock(seconds)
        wire.until("daemon.event", name="clock_step")
        wire.until("ecg.samples")
    assert "7200.0" in bed.status()["warnings"][0]
    assert bed.stop() == 0

    messages = recorded(bed)
    steps = [m.details["step_us"] for m in messages if getattr(m, "name", "") == "clock_step"]
    assert [round(step / 1e6) for step in steps] == [3600, -7200]
    blocks = [m for m in messages if m.topic == "ecg.samples"]
    assert [m.seq for m in blocks] == list(range(1, len(blocks) + 1))
    intervals = np.diff(np.concatenate([m.times_us() for m in blocks]))
    assert (intervals.min() > 0, round(intervals.max() / 1e6)) == (True, 3600)


def test_the_demo_runs_and_emictl_finds_it(bed):
    env = {key: value for key, value in os.environ.items() if key != "EMI_SOCKET"}
    env |= {"XDG_RUNTIME_DIR": str(bed.folder), "TMPDIR": str(bed.folder)}
    if os.path.exists("/run/emi-daemon/emi.sock"):  # noqa: PTH110 (never raises)
        pytest.skip("a real daemon would be found first")
    with subprocess.Popen([BIN / "emi-daemon", "--demo"], env=env, stdout=subprocess.PIPE) as demo:
        try:
            wait_until(lambda: emictl("status", env=env).stdout.count("streaming") == 3)
        finally:
            demo.terminate()
        welcome = demo.stdout.read()
        assert b"emictl status" in welcome and b"--format edf --standard" in welcome
    assert demo.returncode == 0
    assert emictl("verify", *bed.folder.glob("emi-demo-*")).returncode == 0


USUAL = {"ecg": "emi12", "csm": "csm", "ekg": "medekg"}


@pytest.mark.parametrize(
    "typed, devices",
    [
        ("GE-S5", USUAL | {"monitor": "ge-s5"}),
        ("ge-s5, intellivue", USUAL | {"ge-s5": "ge-s5", "intellivue": "intellivue"}),
        ("left = ge-s5 second=emi12", USUAL | {"left": "ge-s5", "second": "emi12"}),
        ("ecg,csm,intellivue", {"ecg": "emi12", "csm": "csm", "monitor": "intellivue"}),
        ("medekg", {"ekg": "medekg"}),
        ("only monitor=ge-s5", {"monitor": "ge-s5"}),
    ],
)
def test_the_demos_devices_can_be_added_to_or_chosen(typed, devices):
    assert choose_devices(typed.split()) == devices


@pytest.mark.parametrize(
    "typed, cause", [(",", "needs a protocol"), ("csm,csm", "twice"), ("ge5", "did you mean")]
)
def test_a_wrong_choice_of_devices_is_explained(typed, cause):
    with pytest.raises(EmiError, match=cause):
        choose_devices([typed])

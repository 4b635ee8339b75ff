"""Whose data it is after the daemon has been away."""

import asyncio
import json
import os
import time

import pytest
from msgspec.structs import replace

from emi_daemon._internal.service.resuming import Moment, SavedSession, judge
from emi_daemon._internal.service.saved_state import Found, Places
from emi_daemon._internal.service.session_bus import SessionBus
from emi_daemon._internal.service.sessions import Sessions
from emi_daemon._internal.timing.host_clock import HostClock
from emi_daemon.messages import Event, Session
from emi_daemon.recording import describe, find_recordings, read
from tests.recording.examples import marker, samples
from tests.support.bed import emictl
from tests.support.clock import faked_clock
from tests.support.users import WITHOUT_PRIVILEGES
from tests.support.waiting import PATIENCE, wait_until

MINUTE_US = 60_000_000


def recording_bed(bed, directory="recordings"):
    bed.device("absent", "csm", bed.folder / "absent")
    bed.sink("record", type="mcap", directory=directory, warn_free_mb=0)
    return bed.folder / directory


def owners(directory):
    infos = map(describe, find_recordings([directory]))
    return [(info.subject, info.unconfirmed) for info in infos]


def who(status):
    return status["subject"], status["unconfirmed"]


def reboot(bed):
    """Empty the socket's folder of the daemon's files, as a boot empties /run."""
    for path in bed.folder.glob(".emi.sock.*"):
        path.unlink()


def test_a_subject_is_resumed_after_minutes_and_not_after_three_days(bed):
    directory = recording_bed(bed)
    bed.start().do("session", subject="P-17")
    before = bed.status()
    assert bed.stop() == 0
    soon = bed.start(env=faked_clock(FAKETIME="+20m")).status()
    assert (who(soon), soon["warnings"]) == (("P-17", False), [])
    assert soon["session_id"] == before["session_id"]
    assert bed.stop() == 0

    late = bed.start(env=faked_clock(FAKETIME="+3d")).status()
    assert who(late) == (None, False)
    assert late["session_id"] not in (None, before["session_id"])
    assert "3 days old, and resume_subject_minutes is 30" in late["warnings"][0]
    bed.do("session", subject="P-18")
    assert bed.status()["warnings"] == []
    assert bed.stop() == 0
    files = find_recordings([directory])
    assert [describe(path).subject for path in files] == [None, "P-17", "P-17", None, "P-18"]
    assert "subject_not_resumed" in [event.name for event in read(files[3], types=[Event])]
    assert "P-17" not in bed.log


def test_the_limit_counts_from_the_last_data_even_after_a_crash(bed):
    offset = bed.folder / "offset"
    offset.write_text("+0")
    env = faked_clock(FAKETIME_TIMESTAMP_FILE=str(offset), FAKETIME_NO_CACHE="1")
    directory = recording_bed(bed)
    bed.tables["site"]["resume_subject_minutes"] = 1
    wire = bed.start(env=env).connect("daemon.event")
    bed.do("session", subject="P-17")
    offset.with_suffix(".new").write_text("+6h")
    offset.with_suffix(".new").replace(offset)
    wire.until("daemon.event", name="clock_step")
    t_us = bed.do("mark", text="six hours on")["t_us"]
    saved = directory / ".subject.json"
    wait_until(lambda: json.loads(saved.read_text())["last_data"]["t_us"] >= t_us)
    bed.kill()
    assert who(bed.start(env=env).status()) == ("P-17", True)


def test_after_a_crash_the_subject_is_unconfirmed_until_it_is_named_again(bed):
    directory = recording_bed(bed)
    bed.start().do("session", subject="P-17")
    session_id = bed.status()["session_id"]
    wait_until(lambda: list(directory.glob("*.mcap")) and ("P-17", False) in owners(directory))
    bed.kill()
    for _ in range(2):  # a clean restart confirms nothing
        status = bed.start().status()
        assert (who(status), status["session_id"]) == (("P-17", True), session_id)
        assert "unconfirmed" in status["warnings"][0]
        assert bed.stop() == 0
    exported = emictl("export", directory, "--subject", "P-17", "--format", "jsonl")
    assert exported.stderr.count("may be another subject's") == 2
    assert "subject P-17 (unconfirmed)" in emictl("verify", directory).stdout

    wire = bed.start().connect("daemon.session")
    assert "P-17 (UNCONFIRMED)" in bed.emictl("status").stdout
    assert bed.emictl("session", "P-17").stdout == "The subject P-17 is confirmed.\n"
    said = [wire.next(), wire.next()]
    assert [(m["session_id"], m.get("unconfirmed")) for m in said] == [
        (session_id, True),
        (session_id, None),
    ]
    assert (who(bed.status()), bed.status()["warnings"]) == (("P-17", False), [])
    assert bed.stop() == 0
    assert owners(directory)[-4:] == [("P-17", True)] * 3 + [("P-17", False)]
    exported = emictl("export", directory, "--subject", "P-17", "--format", "jsonl")
    assert "may be another" not in exported.stderr


def test_every_session_has_an_id_of_its_own_in_its_files_and_on_the_socket(bed):
    directory = recording_bed(bed)
    wire = bed.start().connect("daemon.session")
    for subject in ("A", "A", None, None, "A"):
        bed.do("session", subject=subject)
    ids = [wire.next()["session_id"] for _ in range(6)]
    assert bed.stop() == 0
    assert [ids.index(each) for each in ids] == [0, 1, 1, 3, 4, 5]
    files = find_recordings([directory])
    assert [describe(path).session_id for path in files] == ids
    assert [m.session_id for path in files for m in read(path, types=[Session])] == ids


@pytest.mark.parametrize(("is_rebooted", "resumed"), [(False, "B"), (True, "A")])
def test_a_change_on_a_read_only_disk_never_leaves_a_confirmed_wrong_subject(
    bed, disk, is_rebooted, resumed
):
    disk.mount()
    directory = recording_bed(bed, "disk/recordings")
    bed.start().do("session", subject="A")
    disk.go_read_only()
    assert "cannot save the subject" in bed.do("session", subject="B")["warning"]
    assert bed.stop() == 1
    disk.check()
    if is_rebooted:
        reboot(bed)
    assert who(bed.start().status()) == (resumed, True)
    assert bed.stop() == 0
    assert owners(directory)[-1] == (resumed, True)


def test_a_directory_that_is_moved_keeps_its_subject_and_its_lock(make_bed):
    bed, second = make_bed(), make_bed()
    directory = recording_bed(bed)
    recording_bed(second, directory)
    bed.start().do("session", subject="A")
    directory.rename(bed.folder / "moved")
    wait_until((directory / ".subject.json").exists)
    assert second.spawn().wait(PATIENCE) == 1
    assert "another daemon is already writing" in second.log
    assert bed.stop() == 0
    reboot(bed)
    assert who(bed.start().status()) == ("A", False)
    assert bed.stop() == 0
    directory.rename(bed.folder / "moved while stopped")
    assert who(bed.start().status()) == ("A", False)


def test_another_bed_in_the_same_directory_does_not_get_the_subject(bed):
    recording_bed(bed)
    bed.start().do("session", subject="A")
    assert bed.stop() == 0
    bed.tables["site"]["bed"] = "or-4"
    status = bed.start().status()
    assert who(status) == (None, False)
    assert "it was named at the bed test-bed" in status["warnings"][0]


@pytest.mark.parametrize("absurd", [{"change": 10**400}, {"last_data": {"t_us": -(10**400)}}])
def test_an_absurd_saved_time_is_doubt_and_no_crash(bed, absurd):
    directory = recording_bed(bed)
    directory.mkdir()
    (directory / ".subject.json").write_text(json.dumps({"subject": "A", **absurd}))
    status = bed.start().status()
    assert who(status) == (None, False)
    assert "in doubt" in status["warnings"][0]


def test_another_config_on_the_same_socket_does_not_get_the_subject(bed):
    recording_bed(bed)
    bed.start().do("session", subject="A")
    bed.stop()
    recording_bed(bed, "another study")
    assert bed.start().status()["subject"] is None


@pytest.mark.parametrize(("minutes", "expected"), [(5, ("A", True)), (45, (None, False))])
def test_a_subject_saved_by_the_first_release_is_dated_by_its_files(bed, minutes, expected):
    (directory := recording_bed(bed)).mkdir()
    set_us = time.time_ns() // 1000 - 600 * MINUTE_US
    (directory / ".subject.json").write_text(f'{{"change":{set_us},"subject":"A"}}')
    (table := directory / "earlier.csv").touch()
    os.utime(table, (time.time() - 60 * minutes,) * 2)
    status = bed.start().status()
    assert who(status) == expected
    assert status["session_id"] and status["warnings"]


@pytest.mark.parametrize(
    ("now", "expected"),
    [
        (Moment(129 * MINUTE_US, "boot", 1800), ("A", False)),
        (Moment(131 * MINUTE_US, "boot", 1800), None),
        (Moment(101 * MINUTE_US, "boot", 4000), None),  # the clock was set back meanwhile
        (Moment(0, "boot", 70), ("A", False)),
        (Moment(101 * MINUTE_US, "next boot", 9), ("A", True)),
        (Moment(0, "next boot", 70), None),
    ],
)
def test_both_clocks_must_allow_a_resumption(now, expected):
    last_data = Moment(100 * MINUTE_US, "boot", 60)
    saved = SavedSession(subject="A", last_data=last_data, has_stopped=True)
    session, cause = judge(Found([saved]), now, 30, "or-3")
    assert (session and (session.subject, session.unconfirmed)) == expected
    assert (cause is None) == (expected == ("A", False))


async def test_a_long_suspend_ends_the_session_and_a_short_one_does_not(tmp_path):
    bus, heard = SessionBus(), asyncio.Queue()
    sessions = Sessions(bus, HostClock(), Places(dict, [], tmp_path / "emi.sock"), 30, "or-3")
    await sessions.resume()
    await sessions.begin("A")
    bus.subscribe(heard.put_nowait, ["daemon.*"])
    running = asyncio.create_task(sessions.run())
    for minutes in (29, 3 * 24 * 60):
        sessions.note_suspend(minutes * MINUTE_US)
    _ended, session, told = [await heard.get() for _ in range(3)]
    running.cancel()
    assert (session.subject, told.name) == (None, "subject_not_resumed")
    assert "asleep, the last data is 3 days old" in sessions.warnings()[0]


async def test_a_marker_just_after_a_naming_is_the_new_subjects(tmp_path):
    bus, clock, heard = SessionBus(), HostClock(), []
    sessions = Sessions(bus, clock, Places(dict, [], tmp_path / "emi.sock"), 30, "or-3")
    await sessions.resume()
    bus.subscribe(heard.append, ["daemon.session", "daemon.marker"])
    naming = asyncio.create_task(sessions.begin("B"))
    asyncio.get_running_loop().call_soon(lambda: bus.publish(marker("B's", clock.now_us())))
    await naming
    assert [message.type for message in heard] == ["session", "marker"]


@pytest.mark.parametrize(
    ("subjects", "kinds"),
    [(["A", "B"], ["gap"]), (["A", None, "B"], ["gap"]), (["B"], ["samples"])],
)
async def test_first_rows_after_a_restart_do_not_reach_back_to_the_last_subject(
    tmp_path, subjects, kinds
):
    clock = HostClock()
    places = Places(lambda: {str(tmp_path): None}, [tmp_path], tmp_path / "emi.sock")
    killed = Sessions(SessionBus(), clock, places, 30, "or-3")
    await killed.resume()
    measured = replace(samples(0), t_us=clock.now_us() - 1_000_000)
    for subject in subjects:
        await killed.begin(subject)
    bus, heard = SessionBus(), []
    restarted = Sessions(bus, clock, places, 30, "or-3")
    await restarted.resume()
    bus.subscribe(heard.append, ["ecg.*"])
    bus.publish(measured)
    assert (restarted.status()["subject"], [message.type for message in heard]) == ("B", kinds)


def test_the_subject_outlives_a_change_of_sinks_and_an_old_copy_never_wins(bed):
    bed.device("absent", "csm", bed.folder / "absent")
    bed.sink("tables", type="csv", directory="tables")
    bed.sink("record", type="mcap", directory="recordings")
    bed.start().do("session", subject="A")
    bed.stop()
    tables = bed.tables.pop("sinks.tables")
    assert bed.start().status()["subject"] == "A"
    bed.do("session", subject="B")
    bed.stop()
    bed.tables = {"sinks.tables": tables} | bed.tables
    assert bed.start().status()["subject"] == "B"


@pytest.mark.skipif(os.geteuid() == 0 and not WITHOUT_PRIVILEGES, reason="needs setpriv")
def test_a_subject_that_could_not_have_been_replaced_is_not_restored(bed):
    bed.device("absent", "csm", bed.folder / "absent")
    bed.tables["site"]["state_directory"] = "state"
    wrapper = WITHOUT_PRIVILEGES if os.geteuid() == 0 else ()
    bed.start(wrapper=wrapper).do("session", subject="A")
    (bed.folder / "state").chmod(0o500)
    assert "cannot save the subject" in bed.do("session", subject="B")["warning"]
    bed.stop()
    status = bed.start(wrapper=wrapper).status()
    (bed.folder / "state").chmod(0o700)
    assert status["subject"] is None and "emictl session" in status["warnings"][0]

"""`emictl amend`: what each kind of amendment does to the sessions."""

import getpass
import json
import random
import shlex
import shutil
import socket
from itertools import groupby

import pytest
from msgspec.structs import replace

from emi_daemon._internal.recording import prune
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon.errors import EmiError
from emi_daemon.messages import Marker, Session
from emi_daemon.recording import open_session
from tests.recording.examples import status
from tests.sessions.support import at, owners, packets, record, seconds_of, sessions_in, write
from tests.support.docs import code_blocks
from tests.support.waiting import wait_until


@pytest.fixture(params=[True, False], ids=["ids", "first-release"])
def folder(request, tmp_path):
    """A has two files, up to second 200. B follows until second 300."""
    folder = tmp_path / "bed"
    one, two = ("one", "two") if request.param else (None, None)
    record(folder, 0, 100, "A", one)
    record(folder, 100, 200, "A", one, began=0)
    record(folder, 200, 300, "B", two)
    return folder


def markers(session):
    found = read_session(session, Query(types=[Marker]))
    return [(marker.t_us, marker.text) for marker in found]


def test_renaming_keeps_the_id_and_every_byte_of_the_recordings(folder, amend):
    files = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}
    ids = [session.session_id for session in sessions_in(folder)]
    assert "change A at or-3 to Пациент 7" in amend(folder, "--subject A --set-subject 'Пациент 7'")
    assert owners(folder) == [("Пациент 7", (0, 200)), ("B", (200, 300))]
    sessions = sessions_in(folder)
    assert [session.session_id for session in sessions] == ids
    assert {m.subject for m in read_session(sessions[0], Query(types=[Session]))} == {"Пациент 7"}
    assert all((p.read_bytes(), p.stat().st_mtime_ns) == files[p] for p in files)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--from 150s --set-subject C", [("A", (0, 150)), ("C", (150, 200)), ("B", (200, 300))]),
        ("--from 150s --set-subject B", [("A", (0, 150)), ("B", (150, 300))]),
        ("--subject B --to 14:34:10Z --set-subject A", [("A", (0, 250)), ("B", (250, 300))]),
        ("--from 150s --to 250s --set-subject B", [("A", (0, 150)), ("B", (150, 300))]),
        (
            "--from 50.25s --to 2026-03-01T15:32:00+01:00 --no-subject",
            [("A", (0, 50.3), (120, 200)), (None, (50.3, 120)), ("B", (200, 300))],
        ),
    ],
)
def test_a_range_goes_to_another_subject_and_comes_back_with_undo(folder, amend, words, expected):
    before = sessions_in(folder)
    amend(folder, words)
    assert owners(folder) == expected
    amend(folder, "--undo")
    assert sessions_in(folder) == before


def test_after_any_amendments_each_row_is_with_its_one_subject(folder, amend):
    rng, expected = random.Random(13), ["A"] * 200 + ["B"] * 100
    for _ in range(12):
        session = rng.choice(sessions_in(folder))
        first, last = map(int, rng.choice(seconds_of(session)))
        start = rng.randrange(first, last)
        stop, subject = rng.randrange(start, last) + 1, rng.choice("ABC")
        times = f"--from {at(start)} --to {at(stop)}"
        amend(folder, f"--session {session.session_id} {times} --set-subject {subject}")
        expected[start:stop] = subject * (stop - start)
        found = sorted((each, subject) for subject, *ranges in owners(folder) for each in ranges)
        assert [name for (a, b), name in found for _ in range(int(a), int(b))] == expected
    assert len(list(groupby(expected))) > 5


def test_a_marker_goes_with_its_time_and_a_comment_with_its_subject(folder, amend):
    amend(folder, "--at 150s --mark 'bolus\u2028\"2\"'")
    amend(folder, "--subject A --comment 'electrodes changed'")
    amend(folder, "--subject A --set-subject A2")
    amend(folder, "--subject A2 --from 120s --set-subject C")
    sessions = sessions_in(folder)
    assert [markers(each) for each in sessions] == [[], [(at(150), 'bolus\u2028"2"')], []]
    assert [[c.text for c in each.comments] for each in sessions] == [
        ["electrodes changed"],
        [],
        [],
    ]


def test_the_public_reader_has_the_amendments(folder, amend):
    amend(folder, "--from 150s --set-subject C")
    amend(folder, "--subject C --comment restless")
    amend(folder, "--at 160s --mark bolus")
    session = open_session(folder, subject="C")
    assert (session.comments, len(session.waveform("ecg"))) == (("restless",), 500)
    assert [(each.t_us, each.text) for each in session.markers()] == [(at(160), "bolus")]
    assert open_session(folder, subject="A").comments == ()


def test_the_list_tells_who_did_what_and_what_is_undone(folder, amend, monkeypatch):
    monkeypatch.delenv("SUDO_USER", raising=False)
    assert amend(folder, "--list") == "There are no amendments.\n"
    amend(folder, "--subject A --set-subject C")
    amend(folder, "--subject B --comment 'x\x1b[2J'")
    first = amend(folder, "--list").split()[0]
    amend(folder, f"--undo {first}")
    lines = amend(folder, "--list").splitlines()
    assert [
        line.partition(f"{getpass.getuser()} on {socket.gethostname()}  ")[2] for line in lines
    ] == [
        "change A at or-3 to C  (undone)",
        r'comment "x\x1b[2J" on B at or-3',
        f"undo {first}",
    ]
    assert amend(folder, "--list --subject B").splitlines() == lines[1:2]
    assert "undone already" in amend(folder, f"--undo {first}", code=1)


def test_an_amendment_that_others_build_on_is_undone_last(folder, amend):
    amend(folder, "--from 150s --set-subject C")
    amend(folder, "--subject C --set-subject D")
    first, second = (line.split()[0] for line in amend(folder, "--list").splitlines())
    assert f"first undo {second}" in amend(folder, f"--undo {first}", code=1)
    amend(folder, "--undo")
    amend(folder, "--undo")
    assert owners(folder) == [("A", (0, 200)), ("B", (200, 300))]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--set-subject C", "2 sessions fit"),
        ("--from 150s --to 250s --set-subject C", "2 sessions fit"),
        ("--subject a --set-subject C", "no session has the subject 'a'"),
        ("--session zz --set-subject C", "no session has the id"),
        ("--subject A --from 250s --set-subject C", "no session has that time"),
        ("--from 50s --to 40s --set-subject C", "later than --from"),
        ("--subject A --from soon --set-subject C", "soon"),
        ("--subject A --set-subject ' '", "--no-subject"),
        (f"--subject A --set-subject {'x' * 129}", "longer than 128"),
        ("--subject A --comment '\udcff'", "not valid text"),
        ("--subject A --mark x", "--at"),
        ("--at 1h --mark x", "no session has that time"),
        ("--subject A --from 5s --comment x", "--from and --to go with"),
        ("--undo", "no amendment to undo"),
    ],
)
def test_what_is_unclear_is_refused_and_leaves_no_file(tmp_path, amend, words, cause):
    files = {record(tmp_path, 0, 200, "A", "one"), record(tmp_path, 200, 300, "B", "two")}
    assert cause in amend(tmp_path, words, code=1)
    assert set(tmp_path.iterdir()) == files


def test_a_time_that_the_clock_passed_twice_divides_nothing(tmp_path, amend):
    record(tmp_path, 0, 100, "A", "one")
    record(tmp_path, 40, 200, "A", "one", began=0)
    assert "twice" in amend(tmp_path, "--from 60s --set-subject B", code=1)
    amend(tmp_path, "--from 150s --set-subject B")
    assert owners(tmp_path) == [("A", (0, 100), (40, 150)), ("B", (150, 200))]


def test_naming_the_same_subject_confirms_it_until_the_next_crash(tmp_path, amend):
    record(tmp_path, 0, 10, "A", "one", unconfirmed=True)
    assert "confirm A" in amend(tmp_path, "--set-subject A")
    assert "Nothing was amended" in amend(tmp_path, "--set-subject A")
    record(tmp_path, 20, 30, "A", "one", unconfirmed=True)
    assert [session.unconfirmed_from_us for session in sessions_in(tmp_path)] == [at(20)]


def test_a_file_stands_for_its_session_and_is_read_with_the_amendments(folder, amend):
    first, second, _ = sorted(folder.iterdir())
    amend(first, "--set-subject C")
    assert owners(second) == [("C", (100, 200))]


def test_amendments_travel_with_a_copy_and_merge_with_it(folder, amend, tmp_path):
    amend(folder, "--subject A --set-subject C")
    stick = shutil.copytree(folder, tmp_path / "stick")
    assert owners(stick) == owners(folder, stick) == owners(folder)
    amend(stick, "--subject B --set-subject D")
    amend(folder, "--from 150s --no-subject")
    shutil.copytree(folder, stick, dirs_exist_ok=True)
    assert owners(stick) == [("C", (0, 150)), (None, (150, 200)), ("D", (200, 300))]


def test_each_copy_that_is_given_gets_the_amendment(folder, amend, tmp_path):
    backup = shutil.copytree(folder, tmp_path / "backup")
    amend(tmp_path, "--subject A --set-subject C")
    assert owners(backup) == owners(folder) == [("C", (0, 200)), ("B", (200, 300))]


def test_retention_leaves_them_right(folder, amend):
    def delete_oldest():
        sizes = [path.stat().st_size for path in sorted(folder.glob("*.mcap"))]
        prune(folder, before_s=None, max_bytes=sum(sizes[1:]), on_delete=lambda _path: None)

    amend(folder, "--subject A --set-subject C")
    amend(folder, "--from 50s --to 150s --set-subject D")
    amend(folder, "--at 60s --mark early")
    amend(folder, "--at 120s --mark late")
    delete_oldest()
    assert owners(folder) == [("D", (100, 150)), ("C", (150, 200)), ("B", (200, 300))]
    assert markers(sessions_in(folder)[0]) == [(at(120), "late")]
    delete_oldest()
    record(folder, 300, 310, "A")  # the name that was a mistake is now a patient's
    assert owners(folder) == [("B", (200, 300)), ("A", (300, 310))]


def test_later_files_of_the_session_follow_the_amendment(folder, amend):
    session_id = sessions_in(folder)[-1].parts[0].info.session_id
    amend(folder, "--from 250s --set-subject C")
    record(folder, 300, 310, "B", session_id, began=200)
    assert owners(folder)[1:] == [("B", (200, 250)), ("C", (250, 310))]


def test_a_session_is_amended_while_the_daemon_records_it(bed, amend):
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings")
    bed.start().wait_streaming().do("session", subject="P-071")
    folder = bed.folder / "recordings"
    wait_until(lambda: "P-071" in bed.emictl("sessions", folder).stdout, "the session's file")
    assert "emictl session P-017" in amend(folder, "--subject P-071 --set-subject P-017")
    bed.do("session", subject="P-017")
    bed.connect("ecg.samples").until("ecg.samples")
    bed.stop()
    named = [s for s in json.loads(bed.emictl("sessions", folder, "--json").stdout) if s["subject"]]
    assert [(each["subject"], each["signals"]["ecg"]["missing"]) for each in named] == [
        ("P-017", 0)
    ]


def test_the_commands_in_the_docs_work(tmp_path, amend):
    record(tmp_path, 0, 600, "P-071", "one")
    for line in code_blocks("docs/amendments.md", "sh")[1].splitlines():
        words = shlex.split(line, comments=True)[3:]
        amend(tmp_path, shlex.join(f"{word}Z" if ":" in word else word for word in words))
    assert owners(tmp_path) == [("P-017", (0, 300)), ("P-018", (300, 600))]


def test_an_undo_cannot_be_undone(folder, amend):
    amend(folder, "--subject A --set-subject C")
    undo_id = amend(folder, "--undo").split()[1].rstrip(":")
    assert "is itself an undo" in amend(folder, f"--undo {undo_id}", code=1)
    assert owners(folder) == [("A", (0, 200)), ("B", (200, 300))]


@pytest.mark.parametrize(("words", "code"), [("--subject A", 0), ("--from 150s", 1)])
def test_a_comment_on_a_new_subject_is_never_left_to_another_one(folder, amend, words, code):
    change_id = amend(folder, f"{words} --set-subject C").split()[1].rstrip(":")
    amend(folder, "--subject C --comment about-C")
    assert ("first undo" in amend(folder, f"--undo {change_id}", code=code)) == bool(code)
    commented = [(s.subject, seconds_of(s)) for s in sessions_in(folder) if s.comments]
    assert commented == [("C", [(150, 200)]) if code else ("A", [(0, 200)])]


@pytest.mark.parametrize(("pause_s", "sessions"), [(1700, 1), (1900, 2)])
def test_a_renamed_session_joins_its_subjects_last_only_within_half_an_hour(
    tmp_path, amend, pause_s, sessions
):
    record(tmp_path, 0, 10, "A", "one")
    record(tmp_path, 10 + pause_s, 20 + pause_s, "B", "two", run=2)
    amend(tmp_path, "--subject B --set-subject A")
    assert [session.subject for session in sessions_in(tmp_path)] == ["A"] * sessions


def test_another_device_after_a_cut_is_known_even_if_its_status_is_dated_later(tmp_path, amend):
    old = replace(status(), t_us=at(0), identity={"serial_number": "1"})
    new = replace(old, t_us=at(21), identity={"serial_number": "2"})
    messages = [old, *packets(0, 19), new, *packets(19, 30, run=2)]
    write(tmp_path, messages, subject="A", session_id="one")
    amend(tmp_path, "--from 20s --set-subject B")
    with pytest.raises(EmiError, match="serial number changed"):
        open_session(tmp_path, "A").waveform("ecg")

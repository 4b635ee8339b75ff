"""The amendments file is read however it was saved, or else every reader is told."""

import errno
import json
import os
import re
import stat
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from emi_daemon._internal.common import disk
from emi_daemon._internal.sessions.amending import Amender, SessionChoice
from emi_daemon._internal.sessions.catalogue import list_sessions
from emi_daemon.errors import EmiError
from emi_daemon.recording import open_session
from tests.recording.examples import forbid
from tests.sessions.support import at, owners, record, sessions_in

AMENDED = [("Zoë", (0, 10)), ("D", (10, 20))]


@pytest.fixture
def file(tmp_path, amend):
    """An amendments file with two lines."""
    record(tmp_path, 0, 10, "A", "one")
    record(tmp_path, 10, 20, "B", "two")
    amend(tmp_path, "--subject A --set-subject Zoë")
    amend(tmp_path, "--subject B --set-subject D")
    (path,) = tmp_path.glob("amendments-*.jsonl")
    return path


def only_warning(folder):
    """Return the one warning of a folder, in which no subject may then count as certain."""
    warnings = []
    sessions = list_sessions([folder], warnings.append)
    assert [session.unconfirmed_from_us for session in sessions] == [at(0), at(10)]
    (warning,) = warnings
    assert warning.startswith("AMENDMENT NOT APPLIED")
    return warning


def sorted_keys(text):
    return "".join(
        json.dumps(json.loads(line), sort_keys=True) + "\n" for line in text.splitlines()
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: f"\ufeff{text}".encode("utf-16-be"),
        lambda text: text.rstrip().encode(),
        lambda text: text.replace("\n", " \n\n").encode(),
        lambda text: sorted_keys(text).encode(),
        lambda text: (text * 2).encode(),
    ],
)
def test_a_file_that_another_program_saved_is_read_and_added_to(file, amend, saved):
    file.write_bytes(saved(file.read_text()))
    assert owners(file.parent) == AMENDED
    amend(file.parent, "--subject D --set-subject É")
    assert owners(file.parent) == [AMENDED[0], ("É", (10, 20))]


@pytest.mark.parametrize("name", ["amendments.jsonl", "Copy of {}", "{}.txt"])
def test_a_renamed_file_is_still_found(file, name):
    file.rename(file.with_name(name.format(file.name)))
    (file.parent / f"._{file.name}").write_bytes(b"\0\5\x16\7")  # as macOS leaves on a stick
    assert owners(file.parent) == AMENDED


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:-40], "line 2 is damaged or cut short"),
        (lambda data: data[:-40] + bytes(40), "line 2 is damaged or cut short"),
        (lambda data: data.replace(b'"D"', b'"E"'), "line 2 was edited or damaged"),
        (lambda data: data.decode().encode("cp1252"), "line 1 was edited or damaged"),
        (lambda data: data.partition(b"\n")[2], "is missing before line 1"),
        (lambda data: data.replace(b",", b",\n"), "nothing can be read up to line"),
        (lambda data: b"[" * 100_000, "line 1 is damaged"),
    ],
)
def test_damage_is_told_until_it_is_given_up(file, amend, damage, cause):
    file.write_bytes(damage(file.read_bytes()))
    warning = only_warning(file.parent)
    assert cause in warning
    assert cause in amend(file.parent, "--list", code=1)
    amend(file.parent, "--session two --set-subject F")
    assert only_warning(file.parent) == warning
    amend(file.parent, re.search(r"--undo \w+", warning)[0])
    assert sessions_in(file.parent)[1].subject == "F"


def test_no_changed_byte_passes_unnoticed(file):
    data = file.read_bytes()
    # The last line end would turn into other white space, which changes no amendment.
    for place in range(len(data) - 1):
        file.write_bytes(data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :])
        only_warning(file.parent)


@pytest.mark.parametrize("kind", ["forbidden", "empty", "folder", "pipe", "broken link"])
def test_a_file_out_of_reach_is_told_and_stops_amending(file, amend, monkeypatch, kind):
    if kind == "forbidden":
        forbid(monkeypatch, file)
    else:
        file.unlink()
        makers = {"empty": file.touch, "folder": file.mkdir, "pipe": lambda: os.mkfifo(file)}
        makers.get(kind, lambda: file.symlink_to("nowhere"))()
    assert str(file) in only_warning(file.parent)
    assert "nothing was amended" in amend(file.parent, "--session one --set-subject F", code=1)


def test_damage_in_one_folder_casts_no_doubt_on_another(file):
    file.write_text("{")
    record(file.parent / "other", 50, 60, "G", "three", bed="or-4")
    sessions = list_sessions([file.parent], lambda _warning: None)
    assert [bool(session.amendment_problems) for session in sessions] == [True, True, False]


def test_a_full_disk_leaves_the_file_as_it_was(file, amend, monkeypatch):
    def write_half(descriptor, data, offset):
        os.pwrite(descriptor, data[: len(data) // 2], offset)
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    data = file.read_bytes()
    monkeypatch.setattr(disk, "write_at", write_half)
    assert "No space left" in amend(file.parent, "--subject D --set-subject F", code=1)
    assert file.read_bytes() == data


def test_writers_at_once_lose_nothing_and_only_one_renames_a_subject(tmp_path):
    record(tmp_path, 0, 10, "A", "one")
    amenders = [Amender([tmp_path], pytest.fail) for _ in range(6)]

    def work(number):
        amenders[number].comment(SessionChoice(session_id="one"), str(number))
        try:
            return (
                amenders[number].set_subject(SessionChoice("A"), f"S{number}").amendment.new_subject
            )
        except EmiError:
            return None

    with ThreadPoolExecutor(6) as pool:
        (winner,) = filter(None, pool.map(work, range(6)))
    (session,) = sessions_in(tmp_path)
    assert session.subject == winner
    assert sorted(comment.text for comment in session.comments) == list("012345")


@pytest.mark.parametrize(("group_readable", "mode"), [(False, 0o600), (True, 0o640)])
def test_the_file_is_as_private_as_the_recordings(tmp_path, amend, group_readable, mode):
    record(tmp_path, 0, 10, "A", "one", group_readable=group_readable)
    amend(tmp_path, "--set-subject B")
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {mode}


def test_an_amendment_of_a_later_version_leaves_the_subjects_in_doubt(file):
    fields = json.loads(file.read_text().splitlines()[-1]) | {"action": "merge", "id": "0000abcd"}
    del fields["crc32"]
    text = json.dumps(fields, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
    with file.open("a") as lines:
        print(json.dumps(fields | {"crc32": zlib.crc32(text.encode())}), file=lines)
    assert "needs a later version" in only_warning(file.parent)


def test_a_folder_in_which_amendments_cannot_be_looked_for_leaves_them_in_doubt(file, monkeypatch):
    def refusing(path):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))

    monkeypatch.setattr(os, "listdir", refusing)
    assert "cannot look for amendments" in only_warning(file.parent)


def test_the_python_reader_warns_of_amendments_that_it_cannot_apply(file):
    file.write_text(file.read_text().replace("Zoë", "Zoe"))
    with pytest.warns(UserWarning) as warned:
        assert open_session(file.parent, "A").unconfirmed
    assert ["NOT APPLIED" in str(each.message) for each in warned] == [True, False]
    assert "the subject is unconfirmed" in str(warned[1].message)
    assert {each.filename for each in warned} == {__file__}


def test_a_group_that_may_write_to_the_folder_may_amend_too(tmp_path, amend):
    record(tmp_path, 0, 10, "A", "one", group_readable=True)
    tmp_path.chmod(0o770)
    amend(tmp_path, "--set-subject B")
    (path,) = tmp_path.glob("amendments-*.jsonl")
    assert stat.S_IMODE(path.stat().st_mode) == 0o660

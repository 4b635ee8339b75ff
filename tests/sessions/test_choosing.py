"""Every command and the Python reader find and choose sessions in the same way."""

import json
import os
import subprocess

import pytest

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.common.groups import group_name
from emi_daemon.errors import EmiError
from emi_daemon.recording import open_session
from tests.sessions.support import at, record
from tests.support.bed import BIN
from tests.support.users import WITHOUT_PRIVILEGES

COMMANDS = [
    ["export", "--format", "jsonl"],
    ["decode"],
    ["print"],
    ["report"],
    ["amend", "--comment", "x"],
]


@pytest.fixture
def folder(tmp_path):
    """Two operations of one subject, and the time between them."""
    record(tmp_path, 0, 5, "P-017", "ab-1")
    record(tmp_path, 5, 10, None, "ab-2")
    record(tmp_path, 10, 15, "P-017", "ab-10")
    return tmp_path


@pytest.mark.parametrize(
    ("session_id", "seconds"),
    [("ab-1", [2, 3, 4]), ("ab-2", [7, 8, 9]), ("ab-10", [12, 13, 14])],
)
def test_one_session_is_exported_and_offsets_count_from_its_start(
    folder, capsys, session_id, seconds
):
    words = ["--format", "jsonl", "--session", session_id, "--from", "2s"]
    assert main(["export", str(folder), *words]) == 0
    lines = map(json.loads, capsys.readouterr().out.splitlines())
    assert [line["t_us"] for line in lines if line["type"] == "samples"] == list(map(at, seconds))


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        ({"subject": "P17"}, "no session has the subject 'P17'; did you mean 'P-017'?"),
        ({"session": "zz"}, "no session has the id 'zz'; choose from:"),
        ({"subject": "P-017", "session": "ab-2"}, "no session of 'P-017' has the id 'ab-2'"),
        ({"session": "ab"}, "3 sessions fit; give more of the id:"),
    ],
)
def test_a_wrong_choice_has_one_message(folder, capsys, choice, words):
    with pytest.raises(EmiError) as raised:
        open_session(folder, choice.get("subject"), session_id=choice.get("session"))
    assert str(raised.value).startswith(words)
    flags = [f"--{name}={value}" for name, value in choice.items()]
    for command in COMMANDS:
        assert main([*command, str(folder), *flags]) == 1
        assert capsys.readouterr().err.replace("emictl: ", "") == f"{raised.value}\n"


def test_an_empty_path_is_not_the_working_folder(folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    for command in [*COMMANDS, ["sessions"], ["verify"], ["view"], ["view", "--recordings"]]:
        assert main([*command, ""]) == 1
        assert "the path is empty" in capsys.readouterr().err
    with pytest.raises(EmiError, match="the path is empty"):
        open_session("")


@pytest.mark.skipif(os.geteuid() == 0 and not WITHOUT_PRIVILEGES, reason="needs setpriv")
@pytest.mark.parametrize("closed", ["folder", "files"])
def test_a_user_who_may_not_read_is_told_once_how_to_get_access(folder, closed):
    for path in [folder] if closed == "folder" else folder.iterdir():
        path.chmod(0)
    wrapper = WITHOUT_PRIVILEGES if os.geteuid() == 0 else []
    command = [*wrapper, BIN / "emictl", "sessions", folder]
    done = subprocess.run(command, capture_output=True, text=True)
    folder.chmod(0o700)
    assert done.returncode == 1 and "Permission denied" in done.stderr
    for words in (f"the group {group_name(os.getegid())}", "log in again", "group_readable"):
        assert done.stderr.count(words) == 1

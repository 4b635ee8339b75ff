"""What `--check` says of the folders in a config."""

import errno
import os
import socket
from pathlib import Path

import pytest

from emi_daemon._internal.cli.daemon import main
from tests.support.bed import toml

PLACES = {
    "sinks.record": lambda path: {"sinks.record": {"type": "mcap", "directory": path}},
    "sinks.table": lambda path: {"sinks.table": {"type": "csv", "directory": path}},
    "site.state_directory": lambda path: {"site": {"state_directory": path}},
    "socket.path": lambda path: {"socket": {"path": f"{path}/s"}},
}


@pytest.fixture
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c")  # short enough for a socket
    (folder / "file").touch()
    (folder / "folder").mkdir()
    links = {"dangling": "absent", "loop": "loop", "to-file": "file", "to-folder": "folder"}
    for name, target in links.items():
        (folder / name).symlink_to(target)
    return folder


@pytest.fixture
def check(folder, capsys):
    def check(tables):
        base = {"devices.a": {"protocol": "csm", "port": "tty"}, "socket": {"path": "s"}}
        (folder / "site.toml").write_text(toml(base | tables))
        return main(["--config", str(folder / "site.toml"), "--check"]), capsys.readouterr().err

    return check


@pytest.mark.parametrize("key", PLACES)
@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("file", "file is a file, not a folder"),
        ("file/a/b", "file is a file, not a folder"),
        ("to-file", "to-file is a file, not a folder"),
        ("dangling", "dangling is a link to absent, which leads nowhere"),
        ("dangling/a", "dangling is a link to absent, which leads nowhere"),
        ("loop", "loop is a link to loop, which leads nowhere"),
    ],
)
def test_what_is_in_the_way_is_named(check, folder, key, path, message):
    status, errors = check(PLACES[key](path))
    assert (status, f"{key}: {folder}/{message};" in errors) == (1, True), errors


@pytest.mark.parametrize("key", PLACES)
@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("$HOME/data", "does not expand variables"),
        ("folder/${USER}", "does not expand variables"),
        ("%USERPROFILE%/data", "does not expand variables"),
        ("C:/data", "Windows path"),
        ("D:\\data", "Windows path"),
    ],
)
def test_a_variable_or_a_windows_path_is_named_unless_the_folder_exists(
    check, folder, key, path, cause
):
    status, errors = check(PLACES[key](path))
    assert status == 1 and f"{key}: the folder would be {folder / path}" in errors
    assert cause in errors
    (folder / path).mkdir(parents=True)
    assert check(PLACES[key](path)) == (0, "")


@pytest.mark.parametrize("key", PLACES)
@pytest.mark.parametrize("path", ["folder", "to-folder/new", "new/deeper"])
def test_a_folder_that_can_be_made_passes_and_is_not_made(check, folder, key, path):
    assert check(PLACES[key](path)) == (0, "")
    assert not list(folder.rglob("new"))


@pytest.mark.parametrize("key", PLACES)
def test_a_folder_that_this_user_may_not_enter_passes(check, folder, monkeypatch, key):
    real = Path.stat

    def stat(path, **options):  # root would enter any folder
        if folder / "folder" in path.parents:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return real(path, **options)

    monkeypatch.setattr(Path, "stat", stat)
    assert check(PLACES[key]("folder/inner")) == (0, "")


def test_only_a_socket_may_be_at_the_sockets_path(check, folder):
    assert "folder is not a socket" in check({"socket": {"path": "folder"}})[1]
    with socket.socket(socket.AF_UNIX) as left_over:
        left_over.bind(str(folder / "s"))
    assert check({}) == (0, "")

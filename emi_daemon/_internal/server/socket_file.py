"""The socket's place in the file system."""

import os
import socket
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from emi_daemon._internal.common.socket_paths import is_planted, user_directory
from emi_daemon._internal.server.limits import MAX_CLIENTS
from emi_daemon.errors import EmiError

_MODE = 0o660


@contextmanager
def listening_socket(path: Path, group: int | None) -> Iterator[socket.socket]:
    """It appears at `path` already listening, with its final mode and group."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            _make_folder(path)
            _remove_if_stale(path)
            ours = _publish(listener, path, group)
        except OSError as error:
            raise EmiError(
                f"cannot create the socket {path}: {error.strerror}; "
                "set [socket] path to a folder that this user may write to"
            ) from None
        try:
            yield listener
        finally:
            with suppress(OSError):
                if os.path.samestat(ours, path.lstat()):
                    path.unlink()


def _make_folder(path: Path) -> None:
    mode = 0o700 if path.parent == user_directory() else 0o755
    if path.parent.is_file():
        raise EmiError(f"cannot create the socket {path}: {path.parent} is a file, not a folder")
    path.parent.mkdir(mode, parents=True, exist_ok=True)
    if is_planted(path):
        raise EmiError(f"{path.parent} belongs to another user; remove it or set XDG_RUNTIME_DIR")


def _remove_if_stale(path: Path) -> None:
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(path.lstat().st_mode):
        raise EmiError(f"{path} exists and is not a socket; move it, or change [socket] path")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(str(path))
        except ConnectionRefusedError:
            path.unlink()
            return
        except BlockingIOError:
            pass  # alive, with a full queue
    raise EmiError(f"another daemon is already running on {path}; stop it first")


def _publish(listener: socket.socket, path: Path, group: int | None) -> os.stat_result:
    draft = path.with_name(f".{os.urandom(3).hex()}")
    os.fchmod(listener.fileno(), 0o600)  # Linux gives the file this mode
    listener.bind(str(draft))
    try:
        if group is not None:
            try:
                os.chown(draft, -1, group)
            except PermissionError:
                raise EmiError(
                    f"cannot give the socket to group {group}; add the daemon's user to that group"
                ) from None
        draft.chmod(_MODE)
        listener.listen(MAX_CLIENTS)
        path.hardlink_to(draft)  # unlike a rename, this fails if another daemon got there first
        return path.lstat()
    finally:
        draft.unlink()

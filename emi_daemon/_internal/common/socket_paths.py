"""Where the socket is made, and where it is looked for."""

import os
import tempfile
from pathlib import Path

SYSTEM_SOCKET = Path("/run/emi-daemon/emi.sock")


def user_directory() -> Path:
    """Where a daemon that is not the system service keeps its socket."""
    if runtime := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(runtime, "emi-daemon")
    return Path(tempfile.gettempdir(), f"emi-daemon-{os.getuid()}")


def default_socket() -> Path:
    """The socket of a daemon whose config names none."""
    if os.geteuid() == 0 or os.access(SYSTEM_SOCKET.parent, os.W_OK):
        return SYSTEM_SOCKET
    return user_directory() / SYSTEM_SOCKET.name


def demo_socket() -> Path:
    return user_directory() / "demo.sock"


def is_planted(socket: Path) -> bool:
    """Whether `socket` is in our folder under /tmp, but another user made that folder."""
    folder = user_directory()
    try:
        return socket.parent == folder and folder.lstat().st_uid != os.getuid()
    except OSError:
        return False


def socket_candidates() -> list[Path]:
    """Where a client looks, in order."""
    if chosen := os.environ.get("EMI_SOCKET"):
        return [Path(chosen)]
    own = [user_directory() / SYSTEM_SOCKET.name, demo_socket()]
    return [SYSTEM_SOCKET, *(path for path in own if not is_planted(path))]

"""A pseudo-terminal that stands in for a serial port."""

import os
import select
import termios
import tty
from contextlib import suppress
from pathlib import Path

from emi_daemon.errors import EmiError


class Pty:
    """The device's end. As on a real line, bytes sent while no host listens are lost."""

    def __init__(self, link: Path | None) -> None:
        if link and os.path.lexists(link) and not _is_stale_link(link):
            raise EmiError(f"{link} already exists; remove it or choose another name")
        if link and not os.access(link.parent, os.W_OK):
            raise EmiError(f"cannot make {link}: its folder is missing or closed to this user")
        self.descriptor, host_end = os.openpty()
        tty.setraw(host_end)
        self._name = Path(os.ttyname(host_end))
        os.close(host_end)
        os.set_blocking(self.descriptor, False)
        self._link = link
        if link:
            link.unlink(missing_ok=True)
            link.symlink_to(self._name)
        self.path = link or self._name

    def has_host(self) -> bool:
        poll = select.poll()
        poll.register(self.descriptor, select.POLLHUP)
        return not poll.poll(0)

    def is_set_to(self, baud: int) -> bool:
        speed = getattr(termios, f"B{baud}", None)
        return speed is None or termios.tcgetattr(self.descriptor)[tty.OSPEED] == speed

    def read(self) -> bytes:
        try:
            return os.read(self.descriptor, 4096)
        except OSError:
            return b""

    def write(self, data: bytes) -> None:
        with suppress(OSError):  # what does not fit is an overrun
            os.write(self.descriptor, data)

    def close(self) -> None:
        if self._link:
            self._link.unlink(missing_ok=True)
        os.close(self.descriptor)


def _is_stale_link(link: Path) -> bool:
    """Left by a simulator that was killed: its pty is gone, or was made after the link."""
    if not link.is_symlink() or link.readlink().parent != Path("/dev/pts"):
        return False
    return not link.exists() or link.stat().st_ctime > link.lstat().st_ctime + 0.1

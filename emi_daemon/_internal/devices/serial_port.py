"""A serial port of this PC, held by this process alone."""

import errno
import fcntl
import os
import re
import subprocess
import sys
import termios
import threading
import tty
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial

from emi_daemon._internal.common.groups import group_name
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.devices.port import ForeignSettings, Port, PortBusyError, PortError
from protocols import Settings

_PARITIES = {"even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_BUSY = (errno.EAGAIN, errno.EBUSY)
_ABSENT = (errno.ENOENT, errno.ENODEV, errno.ENXIO, errno.EIO)
_BAUDS = {getattr(termios, name): int(name[1:]) for name in dir(termios) if re.match(r"B\d", name)}
_UNLOCK_AT_END_OF_INPUT = f"import fcntl, os; os.read(0, 1); fcntl.ioctl(1, {termios.TIOCNXCL})"


def node_at(path: Path) -> tuple[int, ...] | None:
    """Changes when the device is plugged in anew, even under the same name."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino, status.st_ctime_ns


def _absence(path: Path) -> str:
    if re.fullmatch(r"tty(USB|ACM|S)\d+", path.name) and path.parent != Path("/dev"):
        return f"{path} is not there; did you mean /dev/{path.name}?"
    return f"{path} is not there; check the cable, or run 'emictl ports'"


class ExclusiveMode:
    """Holds a tty in exclusive mode, which only root gets past, until `release`. Calls block.

    A real port leaves that mode when its last user ends. A pty, such as one of socat's, keeps it,
    and would lock out the next daemon after a crash. So a small process waits to unlock it.
    """

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._unlocker: subprocess.Popen[bytes] | None = None
        fcntl.ioctl(descriptor, termios.TIOCEXCL)
        try:
            if _locks_out_this_user(os.ttyname(descriptor)):
                self._unlocker = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", _UNLOCK_AT_END_OF_INPUT],
                    stdin=subprocess.PIPE,
                    stdout=descriptor,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,  # Ctrl-C is for the daemon
                )
        except OSError:
            self.release()  # a port that others can open is better than one that nobody can

    def release(self) -> None:
        with suppress(OSError):
            fcntl.ioctl(self._descriptor, termios.TIOCNXCL)
        if unlocker := self._unlocker:
            unlocker.kill()
            unlocker.communicate()


def _locks_out_this_user(name: str) -> bool:
    if not name.startswith("/dev/pts/"):
        return False
    try:
        os.close(os.open(name, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK))
    except OSError:
        return True
    return False


class SerialPort(Port):
    def __init__(
        self,
        path: Path,
        listen_only: bool,
        opened: serial.Serial,
        settings: list[Any],
        exclusive: ExclusiveMode,
    ) -> None:
        super().__init__(opened.fileno(), listen_only)
        self._path = path
        self._serial, self._settings, self._exclusive = opened, settings, exclusive
        self._serial_lock = threading.Lock()  # one thread may close it while another restores it
        self._node = os.fstat(opened.fileno())

    @classmethod
    async def open(cls, path: Path, line: Settings) -> "SerialPort":
        return cls(path, line.listen_only, *await in_thread(lambda: _open(path, line)))

    def loss_cause(self) -> str:
        return _absence(self._path)

    async def is_replaced(self) -> bool:
        try:
            return not os.path.samestat(self._node, await in_thread(self._path.stat))
        except OSError:
            return False

    async def restore_settings(self) -> ForeignSettings | None:
        # Exclusive mode keeps out neither root nor a program that had the port open before.
        # Asking for the settings does not reach the driver, so it blocks no more than a read does.
        with suppress(OSError, termios.error):  # it is gone
            if termios.tcgetattr(self._serial.fileno()) != self._settings:
                return await in_thread(self._restore_settings)
        return None

    def _restore_settings(self) -> ForeignSettings | None:
        with self._serial_lock, suppress(OSError, termios.error, ValueError):  # it is gone
            descriptor = self._serial.fileno()
            if (found := termios.tcgetattr(descriptor)) != self._settings:
                termios.tcsetattr(descriptor, termios.TCSANOW, self._settings)
                self._serial.baudrate = self._serial.baudrate  # termios holds only standard rates
                self._settings = termios.tcgetattr(descriptor)
                return ForeignSettings(_BAUDS.get(found[tty.OSPEED]))
        return None

    def _release(self) -> None:
        with self._serial_lock:
            self._exclusive.release()
            with suppress(OSError, termios.error):
                self._serial.reset_output_buffer()  # or close() waits up to 30 s for it to drain
            with suppress(OSError):
                self._serial.close()


def _open(path: Path, line: Settings) -> tuple[serial.Serial, list[Any], ExclusiveMode]:
    """Open the port for this process alone. Returns it with the settings that its driver kept."""
    try:
        # The lock is taken before any setting is touched. With inter_byte_timeout=0 the driver
        # tells "nothing yet" (EAGAIN) from "hung up" (no bytes).
        opened = serial.Serial(
            baudrate=line.baud,
            stopbits=line.stop_bits,
            rtscts=line.rtscts,
            timeout=0,
            inter_byte_timeout=0,
            exclusive=True,
        )
        opened.port, opened.dtr = str(path), line.dtr
        opened.open()
        if line.parity != "none":
            _set_parity(opened, _PARITIES[line.parity])
        settings = termios.tcgetattr(opened.fileno())
        # pyserial's lock only stops those who ask for it, such as a second daemon run by root.
        exclusive = ExclusiveMode(opened.fileno())
    except (OSError, termios.error, ValueError, OverflowError) as error:
        kind = PortBusyError if _code(error) in _BUSY else PortError
        raise kind(_explain(path, line.baud, error)) from error
    with suppress(ValueError, OSError):
        opened.set_low_latency_mode(True)  # an FTDI chip otherwise holds bytes for 16 ms
    return opened, settings, exclusive


def _set_parity(opened: serial.Serial, parity: str) -> None:
    """Set the parity if the driver has any. A pty has none, and passes whole bytes anyway."""
    with suppress(termios.error):
        opened.parity = parity
    if not termios.tcgetattr(opened.fileno())[tty.CFLAG] & termios.PARENB:
        opened.parity = serial.PARITY_NONE  # or pyserial would fail at each later change


def _code(error: BaseException) -> int:
    """pyserial passes on some errors by number, and others only as the context of its own."""
    codes = (e.args[0] for e in (error, error.__context__) if e and e.args)
    return next((code for code in codes if isinstance(code, int)), 0)


def _explain(path: Path, baud: int, error: BaseException) -> str:
    if isinstance(error, ValueError | OverflowError):
        return f"{path} does not support {baud} baud"
    code = _code(error)
    if code in _ABSENT:
        return _absence(path)
    if code in _BUSY:
        cause = f"{path} is in use by another daemon or program; 'fuser -v {path}' names it"
        if code == errno.EBUSY and path.resolve().parent == Path("/dev/pts"):
            cause += ". If none, a killed one left this pty locked: restart what made the pty"
        return cause
    if code in (errno.ENOTTY, errno.EISDIR):
        return f"{path} is not a serial port; run 'emictl ports'"
    if code in (errno.EACCES, errno.EPERM):
        return f"permission denied for {path}; {permission_hint(path)}"
    return f"cannot open {path}: {os.strerror(code) if code else error}"


def permission_hint(path: Path) -> str:
    try:
        status = path.stat()
    except OSError:
        return "a folder on the way to it is closed to this user"
    group = group_name(status.st_gid)
    if status.st_mode & 0o060 != 0o060:
        return f"its group '{group}' may not read and write it; install the udev rules"
    if status.st_gid in (os.getegid(), *os.getgroups()):
        return f"this user is in its group '{group}', so look at the unit's DeviceAllow= lines"
    return f"add this user to the group '{group}' (usermod -aG {group} USER) and start again"

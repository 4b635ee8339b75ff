"""The sd_notify protocol: readiness, status text and the watchdog."""

import os
import socket
from contextlib import suppress


class Notifier:
    """Does nothing outside systemd, and never blocks."""

    def __init__(self) -> None:
        # Taken out of the environment, so that child processes do not speak for the daemon.
        address = os.environ.pop("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._status = ""
        interval = os.environ.pop("WATCHDOG_USEC", "")
        is_ours = os.environ.pop("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        has_watchdog = is_ours and interval.isdecimal() and int(interval) > 0
        self.watchdog_seconds = int(interval) / 1e6 if has_watchdog else None

    def ready(self) -> None:
        self._send("READY=1")

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def alive(self, status: str) -> None:
        lines = ["WATCHDOG=1"] if self.watchdog_seconds else []
        if status != self._status:
            self._status = status
            lines.append(f"STATUS={status}")
        self._send("\n".join(lines))

    def _send(self, text: str) -> None:
        if self._address and text:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(text.encode(), socket.MSG_DONTWAIT, self._address)

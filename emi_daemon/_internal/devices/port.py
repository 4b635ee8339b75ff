"""An open line to a device, on the event loop: what serial ports and sockets share.

pyserial-asyncio 0.6 opens on the loop, calls tcdrain on the loop, and reads through select(),
which fails for descriptors above 1023. So its transport is given a stand-in for the pyserial
object that does none of these, and the real one is opened and closed on a thread.
"""

import asyncio
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import serial
from serial_asyncio import SerialTransport

from emi_daemon._internal.common.threads import in_thread
from emi_daemon.errors import EmiError

_READ_SIZE = 1 << 16
_BACKLOG_BYTES = 1024  # more may wait: a tty hands over at most 4 kB at a time, and often less
_MAX_UNSENT = 4096
_CLOSE_SECONDS = 1.0


class PortError(EmiError):
    """A port cannot be used. The text stays the same for as long as the cause does."""


class PortBusyError(PortError):
    """Another program holds it."""


class ForeignSettings(NamedTuple):
    """What another program had set on a port."""

    baud: int | None
    """None if it is no standard rate."""


class _Descriptor:
    """As much of a pyserial object as the transport uses."""

    timeout = write_timeout = 0

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor

    def fileno(self) -> int:
        return self._descriptor

    def read(self, _size: int) -> bytes:
        """All that waits, so that a backlog is dated by its newest packet."""
        data = piece = self._read_piece()
        if len(data) >= _BACKLOG_BYTES:
            with suppress(serial.SerialException):  # the next read reports it
                while piece and len(data) < _READ_SIZE:
                    data += (piece := self._read_piece())
        return data

    def _read_piece(self) -> bytes:
        try:
            data = os.read(self._descriptor, _READ_SIZE)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise serial.SerialException(*error.args) from error
        if not data:
            raise serial.SerialException("hung up")
        return data

    def write(self, data: bytes) -> int:
        try:
            return os.write(self._descriptor, data)
        except BlockingIOError:
            raise
        except OSError:
            return len(data)  # the port is gone, which the next read reports

    def flush(self) -> None:
        pass

    def close(self) -> None:
        pass


class Port(asyncio.Protocol, ABC):
    """`lost` is set when the port goes away. `close` must be awaited all the same."""

    def __init__(self, descriptor: int, listen_only: bool) -> None:
        self.lost = asyncio.Event()
        self.on_bytes: Callable[[bytes], None] = lambda _: None
        self.on_lost: Callable[[], None] = lambda: None
        self._listen_only = listen_only
        self._descriptor = _Descriptor(descriptor)
        self._transport = SerialTransport(asyncio.get_running_loop(), self, self._descriptor)

    def data_received(self, data: bytes) -> None:
        self.on_bytes(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost.set()
        self.on_lost()

    def write(self, data: bytes) -> bool:
        """Send `data`, unless the port only listens. Returns whether it was taken."""
        if self._listen_only:
            return False
        if self._transport.get_write_buffer_size() > _MAX_UNSENT:
            self._abort()
        else:
            self._transport.write(data)
        return True

    def read_waiting(self) -> None:
        """Take in what has arrived, so that a busy loop is not mistaken for a silent device."""
        with suppress(serial.SerialException):
            if not self._transport.is_closing() and (data := self._descriptor.read(_READ_SIZE)):
                self.on_bytes(data)

    @abstractmethod
    def loss_cause(self) -> str:
        """Return what to tell the user when the port has gone away."""

    async def is_replaced(self) -> bool:
        """Whether the port's name now leads to another device than the one that is open."""
        return False

    async def restore_settings(self) -> ForeignSettings | None:
        """Put the line settings back if another program changed them. Returns what it had set."""
        return None

    async def close(self) -> None:
        self.on_bytes = lambda _: None
        self._abort()
        await self.lost.wait()
        await asyncio.wait([in_thread(self._release)], timeout=_CLOSE_SECONDS)

    def _abort(self) -> None:
        if not self._transport.is_closing():
            self._transport.abort()
        elif not self.lost.is_set() and self._transport.get_write_buffer_size():
            self._transport.abort()  # it would wait for ever to send to a port that is gone

    @abstractmethod
    def _release(self) -> None:
        """Close the descriptor. This runs on a thread, and may block."""

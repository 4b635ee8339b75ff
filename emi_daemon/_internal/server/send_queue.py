"""Messages on their way to one client."""

import asyncio
from collections import deque

from emi_daemon._internal.server.turns import LoopShare
from emi_daemon.messages import Dropped, Message, Raw, encode

_TRANSPORT_BYTES = 1 << 16


class LineCache:
    """The bus hands a message to every client in turn, so one entry encodes each just once."""

    def __init__(self) -> None:
        self._message: Message | None = None
        self._line = b""

    def line(self, message: Message) -> bytes:
        if message is not self._message:
            self._line, self._message = encode(message), message
        return self._line


class SendQueue:
    """Sends messages to one client, and holds those that it cannot take yet.

    It never waits. A client too far behind loses its whole backlog, so that it is live again.
    """

    def __init__(
        self, writer: asyncio.StreamWriter, lines: LineCache, share: LoopShare, max_bytes: int
    ) -> None:
        self._writer = writer
        self._transport = writer.transport
        self._lines, self._share, self._max_bytes = lines, share, max_bytes
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self._dropped = 0
        self._is_behind = asyncio.Event()
        self._transport.set_write_buffer_limits(high=_TRANSPORT_BYTES)

    def put(self, message: Message) -> None:
        if isinstance(message, Raw) or self._transport.is_closing():
            return
        line = self._lines.line(message)
        if not self._backlog and self._has_room() and self._share.may_send():
            self._transport.write(line)
            return
        if self._backlog_bytes > self._max_bytes:
            self._dropped += len(self._backlog)
            self._backlog.clear()
            self._backlog_bytes = 0
        self._backlog.append(line)
        self._backlog_bytes += len(line)
        self._is_behind.set()
        # A long pass makes more than `catch_up` sends in one, and that is not the client's fault.
        while self._backlog_bytes >= _TRANSPORT_BYTES and self._has_room():
            self._send_backlog(_TRANSPORT_BYTES)

    async def catch_up(self) -> None:
        """Send the backlog as the client reads. Runs until the connection fails."""
        while await self._is_behind.wait():
            await self._writer.drain()
            await self._share.wait_to_send()
            if self._has_room():
                self._send_backlog(_TRANSPORT_BYTES)

    def finish(self) -> None:
        """Hand everything to the transport, which is about to close."""
        self._send_backlog(self._backlog_bytes)

    def _send_backlog(self, byte_count: int) -> None:
        """Send whole lines in one write, until they make up `byte_count`."""
        lines = [encode(Dropped(self._dropped))] if self._dropped else []
        self._dropped = 0
        to_keep = max(0, self._backlog_bytes - byte_count)
        while self._backlog_bytes > to_keep:
            lines.append(self._backlog.popleft())
            self._backlog_bytes -= len(lines[-1])
        if not self._transport.is_closing():
            self._transport.write(b"".join(lines))
        if not self._backlog:
            self._is_behind.clear()

    def _has_room(self) -> bool:
        return self._transport.get_write_buffer_size() <= _TRANSPORT_BYTES

"""Messages on their way to one client."""

import asyncio
from collections import deque

from emi_daemon._internal.server.limits import MAX_BACKLOG_BYTES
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


class Outbox:
    """Never waits. A client too far behind loses its whole backlog, so that it is live again."""

    def __init__(self, writer: asyncio.StreamWriter, lines: LineCache) -> None:
        self._writer = writer
        self._transport = writer.transport
        self._lines = lines
        self._backlog: deque[bytes] = deque()
        self._backlog_bytes = 0
        self._dropped = 0
        self._is_behind = asyncio.Event()
        self._transport.set_write_buffer_limits(high=_TRANSPORT_BYTES)

    def put(self, message: Message) -> None:
        if isinstance(message, Raw) or self._transport.is_closing():
            return
        line = self._lines.line(message)
        if not self._backlog and self._has_room():
            self._transport.write(line)
            return
        if self._backlog_bytes > MAX_BACKLOG_BYTES:
            self._dropped += len(self._backlog)
            self._backlog.clear()
            self._backlog_bytes = 0
        self._backlog.append(line)
        self._backlog_bytes += len(line)
        self._is_behind.set()

    async def catch_up(self) -> None:
        """Send the backlog as the client reads. Runs until the connection fails."""
        while await self._is_behind.wait():
            await asyncio.sleep(0)  # drain() need not yield, and this must never hold the loop
            await self._writer.drain()
            self._send_backlog(while_room=True)

    def finish(self) -> None:
        """Hand everything to the transport, which is about to close."""
        if not self._transport.is_closing():
            self._send_backlog(while_room=False)

    def _send_backlog(self, while_room: bool) -> None:
        if self._dropped:
            self._transport.write(encode(Dropped(self._dropped)))
            self._dropped = 0
        while self._backlog and (not while_room or self._has_room()):
            line = self._backlog.popleft()
            self._backlog_bytes -= len(line)
            self._transport.write(line)
        if not self._backlog:
            self._is_behind.clear()

    def _has_room(self) -> bool:
        return self._transport.get_write_buffer_size() <= _TRANSPORT_BYTES

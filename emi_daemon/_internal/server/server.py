"""Accepts clients, and lets them go when the daemon stops."""

import asyncio
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from emi_daemon import __version__
from emi_daemon._internal.bus import Bus
from emi_daemon._internal.server import limits
from emi_daemon._internal.server.connection import Connection, Perform, refusal_line
from emi_daemon._internal.server.requests import Refusal
from emi_daemon._internal.server.send_queue import LineCache, SendQueue
from emi_daemon._internal.server.turns import LoopShare
from emi_daemon.messages import PROTOCOL_VERSION, encode

_FAREWELL_SECONDS = 0.5


class Server:
    def __init__(self, bed: str, bus: Bus, perform: Perform, devices: int = 1) -> None:
        hello = {"type": "hello", "protocol": PROTOCOL_VERSION, "version": __version__, "bed": bed}
        self._hello = encode(hello)
        self._bus, self._perform = bus, perform
        self._lines, self._share = LineCache(), LoopShare()
        self._max_backlog_bytes = limits.max_backlog_bytes(devices)
        self._clients: set[asyncio.Task[None]] = set()

    @asynccontextmanager
    async def serving(self, listener: socket.socket) -> AsyncIterator[None]:
        server = await asyncio.start_unix_server(
            self._accept, sock=listener, limit=limits.MAX_LINE_BYTES, backlog=limits.MAX_CLIENTS
        )
        try:
            yield
        finally:
            server.close()
            for client in self._clients:
                client.cancel()
            await asyncio.gather(*self._clients, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= limits.MAX_CLIENTS:
            text = f"the daemon serves at most {limits.MAX_CLIENTS} clients"
            writer.write(refusal_line(None, Refusal("too_many_clients", text)))
            writer.close()
            return
        client = asyncio.create_task(self._serve(reader, writer))
        self._clients.add(client)
        client.add_done_callback(self._clients.discard)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            if not writer.is_closing():
                writer.write(self._hello)
                queue = SendQueue(writer, self._lines, self._share, self._max_backlog_bytes)
                await Connection(
                    reader, writer, self._bus, queue, self._share, self._perform
                ).serve()
        finally:
            writer.close()
            with suppress(OSError):  # TimeoutError is one
                await asyncio.wait_for(writer.wait_closed(), _FAREWELL_SECONDS)
            writer.transport.abort()

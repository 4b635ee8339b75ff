"""One client: its requests in order, and its subscriptions."""

import asyncio
import select
import time
from collections.abc import Awaitable, Callable
from typing import Any

import structlog

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.common.globs import Glob, GlobSet
from emi_daemon._internal.server import limits
from emi_daemon._internal.server.peer import Peer
from emi_daemon._internal.server.requests import (
    Refusal,
    Request,
    RequestId,
    Subscribe,
    Unsubscribe,
    parse_line,
    parse_request,
)
from emi_daemon._internal.server.send_queue import SendQueue
from emi_daemon._internal.server.turns import LoopShare, Turns
from emi_daemon.messages import Message, encode

Perform = Callable[[Request, Peer], Awaitable[dict[str, Any]]]

_HANG_UP_POLL_SECONDS = 1.0
_PAUSE_WHEN_LIMITED = 0.001


def refusal_line(request_id: RequestId, refusal: Refusal) -> bytes:
    error = {"code": refusal.code, "message": str(refusal)}
    return encode({"type": "reply", "id": request_id, "ok": False, "error": error})


class _Allowance:
    """A token bucket."""

    def __init__(self) -> None:
        self._tokens = float(limits.REQUEST_BURST)
        self._counted_at = time.monotonic()

    def take(self) -> bool:
        now = time.monotonic()
        earned = (now - self._counted_at) * limits.REQUESTS_PER_SECOND
        self._tokens, self._counted_at = min(self._tokens + earned, limits.REQUEST_BURST), now
        allowed = self._tokens >= 1
        self._tokens -= allowed
        return allowed


class Connection:
    def __init__(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        bus: Bus,
        send_queue: SendQueue,
        share: LoopShare,
        perform: Perform,
    ) -> None:
        self._reader, self._writer, self._bus, self._perform = reader, writer, bus, perform
        self._socket = writer.get_extra_info("socket")
        self._peer = Peer.of(self._socket)
        self._send_queue = send_queue
        self._turns, self._allowance = Turns(share), _Allowance()
        self._subscription = bus.subscribe(
            self._send_queue.put, (), self._on_delivery_error, urgent=True
        )

    async def serve(self) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                catching_up = group.create_task(self._send_queue.catch_up())
                while await self._answer_next():
                    await self._writer.drain()  # a client that reads no replies gets no more
                await self._wait_for_hang_up()
                catching_up.cancel()
        except* OSError:
            pass  # the client went away
        finally:
            self._bus.unsubscribe(self._subscription)
            self._send_queue.finish()

    async def _answer_next(self) -> bool:
        """False once the client has sent its last request."""
        request_id: RequestId = None
        retained: list[Message] = []
        allowed = True
        try:
            line = await self._read_line()
            if not line:
                return False
            await self._turns.wait()
            allowed = self._allowance.take()
            if not line.strip():
                return True
            request_id, fields = parse_line(line)
            if not allowed:
                text = f"at most {limits.REQUESTS_PER_SECOND} requests a second"
                raise Refusal("rate_limited", text)
            result, retained = await self._handle(parse_request(fields))
            reply = encode({"type": "reply", "id": request_id, "ok": True, **result})
        except Refusal as refusal:
            reply = refusal_line(request_id, refusal)
        if self._writer.is_closing():
            return False
        self._writer.write(reply)
        for message in retained:
            self._send_queue.put(message)
        if not allowed:
            await asyncio.sleep(_PAUSE_WHEN_LIMITED)
        return True

    async def _read_line(self) -> bytes:
        """A line that is too long is refused at once, and the rest of it skipped."""
        is_skipping = False
        while True:
            try:
                line = await self._reader.readuntil(b"\n")
            except asyncio.IncompleteReadError as end:
                return b"" if is_skipping else end.partial
            except asyncio.LimitOverrunError as overrun:
                if not is_skipping and not self._writer.is_closing():
                    text = f"a request may be {limits.MAX_LINE_BYTES} bytes long"
                    self._writer.write(refusal_line(None, Refusal("line_too_long", text)))
                is_skipping = True
                await self._turns.wait()
                await self._reader.readexactly(overrun.consumed)
            else:
                return b"\n" if is_skipping else line

    async def _handle(self, request: Request) -> tuple[dict[str, Any], list[Message]]:
        held = set(self._subscription.patterns)
        if isinstance(request, Subscribe):
            asked = set(request.topics)
            patterns = held | asked
            if len(patterns) > limits.MAX_SUBSCRIPTIONS:
                text = f"at most {limits.MAX_SUBSCRIPTIONS} patterns; use * to cover more topics"
                raise Refusal("too_many_subscriptions", text)
        elif isinstance(request, Unsubscribe):
            asked = set()
            patterns = set() if request.topics is None else held.difference(request.topics)
        else:
            return await self._perform(request, self._peer), []
        globs = await self._prepare(patterns, self._subscription.patterns)
        asked_globs = globs if asked == patterns else await self._prepare(asked, globs)
        # Nothing waits from here to the reply, so no message comes before the retained ones.
        self._bus.resubscribe(self._subscription, globs)
        return {}, self._bus.retained(asked_globs)

    async def _prepare(self, patterns: set[str], compiled: GlobSet) -> GlobSet:
        """Compile and match `patterns` in this client's turns, so that publishing need not."""
        globs = GlobSet(self._bus.expected_topics())
        for pattern in patterns:
            await self._turns.renew_if_over()
            globs.add(compiled.get(pattern) or Glob(pattern))
        return globs

    async def _wait_for_hang_up(self) -> None:
        """`echo ... | socat` closes its sending side and goes on listening."""
        while self._subscription.patterns and not self._writer.is_closing():
            poll = select.poll()
            poll.register(self._socket.fileno(), select.POLLHUP)
            if poll.poll(0):
                return
            await asyncio.sleep(_HANG_UP_POLL_SECONDS)

    def _on_delivery_error(self, error: Exception) -> None:
        structlog.get_logger().error("cannot send to a client", exc_info=error)
        self._writer.transport.abort()

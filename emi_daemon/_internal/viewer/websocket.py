"""The live WebSocket of one page."""

import asyncio
from contextlib import suppress
from functools import partial

from aiohttp import web

from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.dsp import FilterSpec
from emi_daemon._internal.recording import joined
from emi_daemon._internal.viewer.conditioning import Conditioner
from emi_daemon._internal.viewer.feed import LiveFeed
from emi_daemon._internal.viewer.packets import pack
from emi_daemon.messages import Message

_BATCH_SECONDS = 0.05
_STATE_SECONDS = 0.2


async def serve_page(
    request: web.Request, feed: LiveFeed, spec: FilterSpec
) -> web.WebSocketResponse:
    """Send a page the daemon's state and messages until it leaves."""
    page = web.WebSocketResponse(compress=False, max_msg_size=1024)
    await page.prepare(request)
    async with asyncio.TaskGroup() as tasks:
        senders = [tasks.create_task(_send_state(page, feed))]
        senders.append(tasks.create_task(_send_messages(page, feed, spec)))
        async for _ in page:
            pass  # the page says nothing; this waits for it to leave
        for sender in senders:
            sender.cancel()
    return page


async def _send_state(page: web.WebSocketResponse, feed: LiveFeed) -> None:
    with suppress(ConnectionError):
        while True:
            await page.send_bytes(pack(state=feed.state()))
            await asyncio.sleep(_STATE_SECONDS)


async def _send_messages(page: web.WebSocketResponse, feed: LiveFeed, spec: FilterSpec) -> None:
    with suppress(ConnectionError), feed.page_queue() as queue:
        while True:
            unsent, queue.unsent = queue.unsent, []
            if queue.needs_history:
                queue.needs_history, conditioner = False, Conditioner(spec)
                packing = partial(_pack_history, conditioner, feed.subject, feed.history.messages())
                await page.send_bytes(await in_thread(packing))
            elif unsent:
                await page.send_bytes(pack(conditioner.feed(joined(unsent))))
            await asyncio.sleep(_BATCH_SECONDS)


def _pack_history(conditioner: Conditioner, subject: str | None, history: list[Message]) -> bytes:
    return pack(conditioner.feed(joined(history)), startsOver=True, subject=subject)

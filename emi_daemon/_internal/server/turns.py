"""Sharing the event loop between the clients and the ports."""

import asyncio
import math
import time

_TURN_SECONDS = 0.0005
_SENDING_SECONDS = 0.005
_UNTIMED_SENDS = 16  # timing a pass takes one more pass, which costs more than a send
_IDLE_SECONDS = 0.1


class LoopShare:
    """What all clients together may take of one pass of the loop: two turns, and a time to send.

    Each queue grants at most one turn. Clients that were idle have their own, so that a marker
    does not wait behind a flood.
    """

    def __init__(self) -> None:
        self.idle_queue, self.busy_queue = asyncio.Lock(), asyncio.Lock()
        self._sending_ends: float | None = None
        self._untimed_sends = self._waiting_to_send = 0

    def may_send(self) -> bool:
        """Whether a message may be written to a client at once."""
        return not self._waiting_to_send and self._has_time_to_send()

    async def wait_to_send(self) -> None:
        """Wait for a pass with time to send, behind the clients that waited before."""
        self._waiting_to_send += 1
        try:
            await asyncio.sleep(0)
            while not self._has_time_to_send():
                await asyncio.sleep(0)
        finally:
            self._waiting_to_send -= 1

    def _has_time_to_send(self) -> bool:
        if self._untimed_sends < _UNTIMED_SENDS:
            self._untimed_sends += 1
            return True
        if self._sending_ends is None:
            self._sending_ends = time.monotonic() + _SENDING_SECONDS
            asyncio.get_running_loop().call_soon(self._end_pass)
        return time.monotonic() < self._sending_ends

    def _end_pass(self) -> None:
        self._sending_ends, self._untimed_sends = None, 0


class Turns:
    """One client's turns at the loop. The ports are read between them, however many clients wait.

    A turn ends when its holder next waits, so a request that needs the disk holds up nobody else.
    """

    def __init__(self, share: LoopShare) -> None:
        self._share = share
        self._began = -math.inf

    async def wait(self) -> None:
        """Wait for the next turn."""
        was_idle = time.monotonic() - self._began > _IDLE_SECONDS
        async with self._share.idle_queue if was_idle else self._share.busy_queue:
            await asyncio.sleep(0)
        self._began = time.monotonic()

    async def renew_if_over(self) -> None:
        """Wait for another turn if this one has had its time. Long work calls it between steps."""
        if time.monotonic() - self._began > _TURN_SECONDS:
            await self.wait()

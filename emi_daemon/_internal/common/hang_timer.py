"""Tells a write that waits for the disk from one that waits for a busy or stopped PC."""

import asyncio
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from emi_daemon._internal.common.threads import in_thread

_STEPS = 20
_ASLEEP = 0.005  # of a core. A thread that waits for its turn in the interpreter uses far more


class HangTimer:
    """Times how long a call sleeps on its thread. After `limit_s` of that, it hangs.

    It counts in steps, so that a stall of the process, however long, uses up only one of them.
    A step in which the thread has worked does not count.
    """

    def __init__(self, limit_s: float) -> None:
        self._step_s = limit_s / _STEPS
        self._steps = 0
        self._cpu_clock: int | None = None
        self._next_step: asyncio.TimerHandle | None = None

    @property
    def slept_s(self) -> float:
        """Of the call that is running, or else of the last one."""
        return self._steps * self._step_s

    @property
    def has_expired(self) -> bool:
        """Whether the call that is running, or else the last one, has slept for `limit_s`."""
        return self._steps >= _STEPS

    def start(self, call: Callable[[], None]) -> asyncio.Future[None]:
        """Run `call` on a thread, and time it until its future is done."""

        def run() -> None:
            self._cpu_clock = time.pthread_getcpuclockid(threading.get_ident())
            call()

        self._steps, self._cpu_clock = 0, None
        future = in_thread(run)
        self._wait(0.0)
        future.add_done_callback(self._stop)
        return future

    def _stop(self, _future: asyncio.Future[None]) -> None:
        if self._next_step:
            self._next_step.cancel()

    def _wait(self, cpu_s: float) -> None:
        self._next_step = asyncio.get_running_loop().call_later(self._step_s, self._step, cpu_s)

    def _step(self, cpu_before_s: float) -> None:
        cpu_s = cpu_before_s
        if self._cpu_clock is not None:
            with suppress(OSError):  # the thread has ended
                cpu_s = time.clock_gettime(self._cpu_clock)
                self._steps += cpu_s - cpu_before_s < _ASLEEP * self._step_s
        self._wait(cpu_s)

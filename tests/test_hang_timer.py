import asyncio
import threading
import time

from emi_daemon._internal.common.hang_timer import HangTimer


async def test_a_stall_of_the_process_is_no_hang_but_waiting_on_is():
    timer, answer = HangTimer(0.04), threading.Event()
    call = timer.start(answer.wait)
    time.sleep(0.1)  # as SIGSTOP would
    for _ in range(3):
        await asyncio.sleep(0)
    assert not timer.has_expired
    while not timer.has_expired:
        await asyncio.sleep(0.01)
    answer.set()
    await call


async def test_a_call_that_works_for_long_does_not_hang():
    def work():
        until = time.thread_time() + 0.3
        while time.thread_time() < until:
            pass

    timer = HangTimer(0.2)
    await timer.start(work)
    assert not timer.has_expired

import asyncio
import threading

import pytest

from emi_daemon._internal.common import threads
from emi_daemon._internal.common.threads import in_thread


async def test_a_call_that_hangs_holds_up_no_other_and_an_idle_thread_is_used_again():
    answer = threading.Event()
    hanging = [in_thread(answer.wait) for _ in range(40)]
    assert len({await in_thread(threading.get_ident) for _ in range(5)}) == 1
    with pytest.raises(ZeroDivisionError):
        await in_thread(lambda: 1 / 0)
    hanging.pop().cancel()
    answer.set()
    assert all(await asyncio.gather(*hanging))


async def test_no_call_is_lost_to_a_thread_that_is_ending(monkeypatch):
    monkeypatch.setattr(threads, "_IDLE_SECONDS", 0.00001)
    assert [await in_thread(lambda n=n: n) for n in range(300)] == list(range(300))


async def test_a_call_that_raises_stop_iteration_fails_instead_of_hanging():
    with pytest.raises(RuntimeError, match="StopIteration"):
        await asyncio.wait_for(in_thread(iter(()).__next__), 10)

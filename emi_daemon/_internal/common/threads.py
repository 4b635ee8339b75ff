"""Blocking calls from the event loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

_IDLE_SECONDS = 10.0

_calls: SimpleQueue[tuple[Callable[[], Any], list[Future[Any]]]] = SimpleQueue()
_idle_threads = threading.Semaphore(0)


def in_thread(call: Callable[[], T]) -> asyncio.Future[T]:
    """Run `call` at once on a thread that does nothing else: an idle one, or else a new one.

    With `asyncio.to_thread`, calls stuck in a dead disk or driver would fill the shared pool, and
    the interpreter would wait for them at its end.
    """
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()
    if not _idle_threads.acquire(blocking=False):
        threading.Thread(target=_work, daemon=True).start()
    _calls.put((call, [result]))
    return asyncio.wrap_future(result)


def _work() -> None:
    while True:
        try:
            _run(*_calls.get(timeout=_IDLE_SECONDS))
        except Empty:
            if _idle_threads.acquire(blocking=False):  # otherwise a call is on its way
                return
        else:
            _idle_threads.release()


def _run(call: Callable[[], T], result: list[Future[T]]) -> None:
    """Take the future out of `result`, and give it what `call` returns or raises.

    An error refers to this frame. If the frame kept the future, that cycle would hold all that the
    failed call had in memory until the next full garbage collection.
    """
    try:
        value = call()
    except BaseException as error:
        result.pop().set_exception(error)
    else:
        result.pop().set_result(value)

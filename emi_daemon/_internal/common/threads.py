"""Blocking calls from the event loop."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias, TypeVar

T = TypeVar("T")

_IDLE_SECONDS = 10.0

_Inbox: TypeAlias = SimpleQueue[tuple[Callable[[], Any], list[asyncio.Future[Any]]]]
_idle: list[_Inbox] = []
"""The last one is used first, so that few threads do the work. Each keeps memory of its own."""


def in_thread(call: Callable[[], T]) -> asyncio.Future[T]:
    """Run `call` at once on a thread that does nothing else: an idle one, or else a new one.

    With `asyncio.to_thread`, calls stuck in a dead disk or driver would fill the shared pool, and
    the interpreter would wait for them at its end.
    """
    result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        threading.Thread(target=_work, args=(inbox,), daemon=True).start()
    inbox.put((call, [result]))
    return result


def _work(inbox: _Inbox) -> None:
    while True:
        try:
            _run(inbox, *inbox.get(timeout=_IDLE_SECONDS))
        except Empty:
            with suppress(ValueError):  # it was taken just now, and a call is on its way
                _idle.remove(inbox)
                return


def _run(inbox: _Inbox, call: Callable[[], T], result: list[asyncio.Future[T]]) -> None:
    """Take the future out of `result`, and give it what `call` returns or raises.

    An error refers to this frame. If the frame kept the future, that cycle would hold all that the
    failed call had in memory until the next full garbage collection.
    """
    try:
        value = call()
    except BaseException as error:
        _finish(inbox, result.pop(), None, error)
    else:
        _finish(inbox, result.pop(), value, None)


def _finish(
    inbox: _Inbox, future: asyncio.Future[Any], value: Any, error: BaseException | None
) -> None:
    def settle() -> None:
        if future.cancelled():
            return
        if error is None:
            future.set_result(value)
        elif isinstance(error, StopIteration):  # a future refuses it, and would never be done
            failure = RuntimeError("a call on a thread raised StopIteration")
            failure.__cause__ = error
            future.set_exception(failure)
        else:
            future.set_exception(error)

    _idle.append(inbox)
    with suppress(RuntimeError):  # the loop has ended
        future.get_loop().call_soon_threadsafe(settle)

"""Returning freed memory to the system."""

import asyncio
import ctypes

_PERIOD_SECONDS = 20.0


async def return_freed_memory() -> None:
    """Run until cancelled. glibc otherwise keeps all that a burst, such as a backlog, once used."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # other C libraries lack it
    while trim:
        await asyncio.sleep(_PERIOD_SECONDS)
        trim(ctypes.c_size_t(0))

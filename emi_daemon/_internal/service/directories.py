"""Keeping a second daemon out of this one's directories."""

import asyncio
import fcntl
import os
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path

from emi_daemon._internal.common.disk import make_directory
from emi_daemon._internal.common.threads import in_thread
from emi_daemon.errors import EmiError

_DISK_SECONDS = 1.0


async def claim(directories: Iterable[Path]) -> None:
    """Lock each one until the process ends.

    A directory that is out of reach or hangs does not stop the daemon. Its sink reports that.
    """
    claimed: dict[tuple[int, int], int] = {}
    claims = [in_thread(partial(_claim, directory, claimed)) for directory in directories]
    with suppress(TimeoutError):
        await asyncio.wait_for(asyncio.gather(*claims), _DISK_SECONDS)


def _claim(directory: Path, claimed: dict[tuple[int, int], int]) -> None:
    try:
        make_directory(directory)
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
        status = os.fstat(descriptor)
        if claimed.setdefault((status.st_dev, status.st_ino), descriptor) != descriptor:
            os.close(descriptor)  # two sinks of this daemon share it
            return
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise EmiError(
            f"another daemon is already writing to {directory}; stop it, or use another directory"
        ) from None
    except OSError:
        pass

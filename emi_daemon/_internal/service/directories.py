"""The daemon's directories: keeping a second daemon out, and noticing when one is replaced."""

import asyncio
import fcntl
import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import structlog
from msgspec import to_builtins

from emi_daemon._internal.common.disk import make_directory
from emi_daemon._internal.common.mounts import Location, absent_mount, locate
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.recording import STORAGE_EVENT
from emi_daemon.errors import EmiError

_DISK_SECONDS = 1.0
_POLL_SECONDS = 0.25

_Node = tuple[int, int]

log = structlog.get_logger()


class Directories:
    """Holds a lock on whichever directory each path leads to, and tells when its disk changes."""

    def __init__(
        self,
        paths: Iterable[Path],
        now_us: Callable[[], int],
        announce: Callable[[str, dict[str, Any]], None],
    ) -> None:
        self._now_us, self._announce = now_us, announce
        owners: dict[_Node, _Directory] = {}
        self._directories = {path: _Directory(path, owners) for path in map(_normal, paths)}
        self._started_us = now_us()
        self._changed_us: dict[Path, int] = {}
        self._moves: dict[Path, str] = {}
        self._checks: dict[Path, asyncio.Future[bool]] = {}

    @property
    def locations(self) -> dict[str, Location | None]:
        return {str(path): directory.location for path, directory in self._directories.items()}

    def warning(self, paths: Iterable[Path]) -> str | None:
        """Return what a sink that writes to `paths` must warn of, if anything."""
        for path in map(_normal, paths):
            if warning := self._directories[path].trouble or self._moves.get(path):
                return warning
        return None

    async def claim(self) -> None:
        """Lock each directory, or raise `EmiError` if another daemon has one.

        A directory that is out of reach or hangs does not stop the daemon. Its sink reports that.
        """
        self._checks = {path: in_thread(each.check) for path, each in self._directories.items()}
        if self._checks:
            await asyncio.wait(self._checks.values(), timeout=_DISK_SECONDS)
        for path, directory in self._directories.items():
            if directory.is_anothers:
                raise EmiError(_taken(path))

    async def release(self) -> None:
        """Unlock each directory for the next daemon.

        The end of the process does that too, but not while one of its threads waits for a disk.
        """
        if releases := [in_thread(each.release) for each in self._directories.values()]:
            await asyncio.wait(releases, timeout=_DISK_SECONDS)

    def compare(self, earlier: Mapping[str, Location | None]) -> None:
        """Tell of each directory that was on another file system when the daemon last ran."""
        for path, directory in self._directories.items():
            before, now = earlier.get(str(path)), directory.location
            if before and now and before.path != now.path:
                self._tell_move(path, before, now, since_us=None)

    async def watch(self, on_replaced: Callable[[], None]) -> None:
        """Follow each path until cancelled, and call `on_replaced` if it leads somewhere new."""
        await asyncio.gather(*(self._watch(path, on_replaced) for path in self._directories))

    async def _watch(self, path: Path, on_replaced: Callable[[], None]) -> None:
        directory = self._directories[path]
        await self._checks[path]
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            before = directory.location
            if await in_thread(directory.check):
                on_replaced()
            if before and (now := directory.location) and before != now:
                self._tell_move(path, before, now, self._changed_us.get(path, self._started_us))
                self._changed_us[path] = self._now_us()

    def _tell_move(self, path: Path, before: Location, now: Location, since_us: int | None) -> None:
        self._moves[path] = (
            f"the file system of {path} has changed: earlier data is in {before}, "
            f"and new data goes to {now}"
        )
        log.warning(self._moves[path])
        places = {"directory": str(path), "from": to_builtins(before), "to": to_builtins(now)}
        self._announce(STORAGE_EVENT, {**places, "since_us": since_us})


class _Directory:
    """One path, and the lock on the directory behind it. Paths to one directory share `owners`."""

    def __init__(self, path: Path, owners: dict[_Node, "_Directory"]) -> None:
        self.location: Location | None = None
        self.is_anothers = False
        self._path, self._owners = path, owners
        self._absent_mount: Path | None = None
        self._held: tuple[int, _Node] | None = None

    @property
    def trouble(self) -> str | None:
        if self.is_anothers:
            return _taken(self._path)
        if point := self._absent_mount:
            return f"nothing is mounted on {point}, so data goes to {self.location}; mount its disk"
        return None

    def check(self) -> bool:
        """Lock the directory that the path leads to now. True if that is a new one. Blocks."""
        with suppress(OSError):
            if self._held and self._held[1] == _node(self._path.stat()):
                return False
        self.release()
        with suppress(OSError):
            self._lock()
        self.location = locate(self._path) or self.location
        self._absent_mount = absent_mount(self._path)
        return self._held is not None

    def _lock(self) -> None:
        make_directory(self._path)
        descriptor = os.open(self._path, os.O_RDONLY | os.O_DIRECTORY)
        node = _node(os.fstat(descriptor))
        self._held, self.is_anothers = (descriptor, node), False
        if self._owners.setdefault(node, self) is self:
            try:  # any other error is a file system without locks, which can still record
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                self.is_anothers = True
                self.release()

    def release(self) -> None:
        if self._held:
            (descriptor, node), self._held = self._held, None
            os.close(descriptor)
            if self._owners.get(node) is self:
                del self._owners[node]


def _node(status: os.stat_result) -> _Node:
    return status.st_dev, status.st_ino


def _normal(path: Path) -> Path:
    return Path(os.path.normpath(path))


def _taken(path: Path) -> str:
    return f"another daemon is already writing to {path}; stop it, or use another directory"

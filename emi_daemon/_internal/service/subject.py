"""The current subject, kept on disk so that a restart does not change whose data this is."""

import asyncio
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path

import msgspec
import structlog

from emi_daemon._internal.common.disk import make_directory, replace_file
from emi_daemon._internal.common.threads import in_thread

_FILE_NAME = ".subject.json"
_DISK_SECONDS = 1.0

log = structlog.get_logger()


class _Saved(msgspec.Struct, frozen=True):
    change: int = 0
    """Counts up, so the latest copy wins whichever directories were in the config or in reach."""
    subject: str | None = None


class SubjectStore:
    """Keeps a copy in each directory. A slow disk delays nobody for long."""

    def __init__(self, directories: Iterable[Path]) -> None:
        self.warning: str | None = None
        self._paths = sorted({Path(os.path.normpath(d), _FILE_NAME) for d in directories})
        self._current = _Saved()
        self._saving: dict[Path, asyncio.Task[None]] = {}

    @property
    def subject(self) -> str | None:
        return self._current.subject

    async def load(self) -> None:
        """No subject is better than the wrong one, so any doubt leaves none."""
        reads = [asyncio.wait_for(in_thread(partial(_load, p)), _DISK_SECONDS) for p in self._paths]
        copies = await asyncio.gather(*reads, return_exceptions=True)
        good = [copy for copy in copies if isinstance(copy, _Saved)]
        self._current = max(good, key=lambda copy: copy.change, default=_Saved())
        if len(good) < len(copies):
            self._current = _Saved(self._current.change)
            self._warn(
                "the saved subject is out of reach or in doubt; set it with 'emictl session'"
            )

    async def change(self, subject: str | None, now_us: int) -> None:
        self._current = _Saved(max(self._current.change + 1, now_us), subject)
        for path in self._paths:
            if path not in self._saving:
                self._saving[path] = asyncio.create_task(self._save_until_current(path))
        if self._saving:
            await asyncio.wait(self._saving.values(), timeout=_DISK_SECONDS)
        for path in self._saving:
            self._warn(
                f"cannot save the subject in {path.parent}; "
                "until that is mended, check the subject after any restart"
            )

    async def _save_until_current(self, path: Path) -> None:
        saved = None
        while saved != (current := self._current):
            try:
                await in_thread(partial(_save, path, current))
                saved = current
            except OSError:
                await asyncio.sleep(_DISK_SECONDS)
        del self._saving[path]
        if not self._saving:
            self.warning = None

    def _warn(self, warning: str) -> None:
        if warning != self.warning:
            log.warning(warning)
        self.warning = warning


def _load(path: Path) -> _Saved:
    try:
        saved = msgspec.json.decode(path.read_bytes(), type=_Saved)
    except (FileNotFoundError, NotADirectoryError):
        return _Saved()
    if not os.access(path.parent, os.W_OK):
        raise PermissionError("a later subject could not have been saved here")
    return saved


def _save(path: Path, saved: _Saved) -> None:
    make_directory(path.parent)
    try:
        replace_file(path, msgspec.json.encode(saved))
    except OSError:
        path.unlink(missing_ok=True)  # which even a full disk allows
        raise

"""The current subject, kept on disk so that a restart does not change whose data this is."""

import asyncio
import json
from functools import partial
from pathlib import Path

import structlog

from emi_daemon._internal.common.disk import make_directory, replace_file
from emi_daemon._internal.common.threads import in_thread

_FILE_NAME = ".subject.json"
_DISK_SECONDS = 1.0

log = structlog.get_logger()


class SubjectStore:
    """A slow disk delays nobody for long, and a failed save shows in `warning`."""

    def __init__(self, directory: Path | None) -> None:
        self.subject: str | None = None
        self.warning: str | None = None
        self._path = directory / _FILE_NAME if directory else None
        self._saving: asyncio.Task[None] | None = None

    async def load(self) -> None:
        if (path := self._path) is None:
            return
        try:
            subject = json.loads(await asyncio.wait_for(in_thread(path.read_bytes), _DISK_SECONDS))
            if not isinstance(subject, str | None):
                raise ValueError
            self.subject = subject
        except (FileNotFoundError, NotADirectoryError):
            pass
        except (OSError, ValueError):
            self._warn(f"cannot read the subject from {path}; set it again with 'emictl session'")

    async def change(self, subject: str | None) -> None:
        self.subject = subject
        if self._path is None:
            return
        if self._saving is None or self._saving.done():
            self._saving = asyncio.create_task(self._save_until_current(self._path))
        await asyncio.wait([self._saving], timeout=_DISK_SECONDS)
        if not self._saving.done():
            self._warn(
                f"cannot save the subject in {self._path.parent}, so a restart would lose it"
            )

    async def _save_until_current(self, path: Path) -> None:
        while True:
            subject = self.subject
            try:
                await in_thread(partial(_save, path, subject))
            except OSError:
                await asyncio.sleep(_DISK_SECONDS)
                continue
            if subject == self.subject:
                self.warning = None
                return

    def _warn(self, warning: str) -> None:
        if warning != self.warning:
            log.warning(warning)
        self.warning = warning


def _save(path: Path, subject: str | None) -> None:
    make_directory(path.parent)
    try:
        replace_file(path, json.dumps(subject).encode())
    except OSError:
        # Even a full disk can do this. After a restart, no subject is better than the last one.
        path.unlink(missing_ok=True)
        raise

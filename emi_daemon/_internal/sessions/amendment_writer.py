"""Appends amendments to the files beside the recordings, one writer at a time."""

import fcntl
import hashlib
import os
import socket
import stat
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from emi_daemon._internal.common import disk
from emi_daemon._internal.common.text import detect_encoding
from emi_daemon._internal.sessions.amendment_files import (
    FILE_PREFIX,
    FILE_SUFFIX,
    ID_CHARACTERS,
    AmendmentProblem,
    encode_line,
    entries_in,
    read_regular_file,
)
from emi_daemon._internal.sessions.amendments import Amendment
from emi_daemon.errors import EmiError


class AmendmentWriter:
    """Appends an amendment to the files that `lock_folders` holds."""

    def __init__(self, descriptors: dict[Path, int]) -> None:
        self._descriptors = descriptors

    def append(self, amendment: Amendment) -> list[Path]:
        """Write it to every file and return those, or raise `EmiError` and write it to none."""
        with ExitStack() as rollback:
            for path, descriptor in self._descriptors.items():
                with _refusing(path):
                    data = read_regular_file(path)
                    rollback.callback(_truncate, descriptor, len(data))
                    disk.write_at(descriptor, _appendix(path, data, amendment), len(data))
                    os.fsync(descriptor)
                    disk.sync_directory(path.parent)
            rollback.pop_all()
        return list(self._descriptors)


def _appendix(path: Path, data: bytes, amendment: Amendment) -> bytes:
    """Return the bytes that add an amendment to `data`, which may be torn or saved by an editor."""
    earlier = [
        entry.id for entry in entries_in(path, data) if not isinstance(entry, AmendmentProblem)
    ]
    line = encode_line(amendment, earlier[-1] if earlier else None).decode()
    encoding = detect_encoding(data)
    text = data.decode(encoding, errors="replace")
    line = line if not text or text.endswith("\n") else f"\n{line}"
    if encoding == "utf-16" and data.startswith(b"\xfe"):
        encoding = "utf-16-be"
    return line.encode(encoding).removeprefix("".encode(encoding))  # less its byte-order mark


def _truncate(descriptor: int, size: int) -> None:
    with suppress(OSError):  # if even that fails, readers report the torn line
        os.ftruncate(descriptor, size)


@contextmanager
def lock_folders(recordings: dict[Path, Sequence[Path]]) -> Iterator[AmendmentWriter]:
    """Keep other writers from amending these folders, each of which comes with its recordings."""
    with ExitStack() as files:
        descriptors = {}
        for folder in sorted(recordings):  # in one order, so that two writers cannot block
            path = folder / _own_name(folder)
            with _refusing(path):
                descriptors[path] = descriptor = files.enter_context(_locked(path))
                if os.fstat(descriptor).st_nlink == 1:  # root must not give away another file
                    _share_as_recordings(descriptor, folder, recordings[folder])
        yield AmendmentWriter(descriptors)


@contextmanager
def _locked(path: Path) -> Iterator[int]:
    """Hold the file, creating it if need be. If it stays empty it is removed again."""
    while True:
        flags = os.O_RDWR | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW
        descriptor = os.open(path, flags, disk.PRIVATE_FILE)
        with os.fdopen(descriptor, "rb"):
            with suppress(OSError):  # a file system without locks can still be amended
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            if not os.fstat(descriptor).st_nlink:  # the writer before removed it
                continue
            try:
                yield descriptor
            finally:
                with suppress(OSError):
                    if not os.fstat(descriptor).st_size:
                        path.unlink()
            return


def _own_name(folder: Path) -> str:
    """Return a name that no other folder writes to, so that merging folders replaces no file."""
    place = socket.gethostname().encode() + os.fsencode(folder)
    return f"{FILE_PREFIX}-{hashlib.sha256(place).hexdigest()[:ID_CHARACTERS]}{FILE_SUFFIX}"


def _share_as_recordings(descriptor: int, folder: Path, recordings: Sequence[Path]) -> None:
    """Let whoever can read the recordings read the file, and their owner write it."""
    statuses = []
    for path in recordings:
        with suppress(OSError):
            statuses.append(path.stat())
    newest = statuses[-1] if statuses else folder.stat()
    mode = disk.PRIVATE_FILE | stat.S_IMODE(os.fstat(descriptor).st_mode)
    for status in statuses:
        mode |= status.st_mode & (stat.S_IRGRP | stat.S_IROTH)
    with suppress(OSError):
        os.fchown(descriptor, -1, newest.st_gid)
        os.fchown(descriptor, newest.st_uid, -1)
    own = os.fstat(descriptor)
    is_shared = mode & stat.S_IRGRP and folder.stat().st_mode & stat.S_IWGRP
    if own.st_gid == newest.st_gid and (is_shared or own.st_uid != newest.st_uid):
        mode |= stat.S_IRGRP | stat.S_IWGRP
    with suppress(OSError):  # FAT has no modes, and only the owner may change them
        os.fchmod(descriptor, mode)


@contextmanager
def _refusing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_denied = isinstance(error, PermissionError)
        advice = ". Run it as the recordings' owner, or with sudo" if is_denied else ""
        raise EmiError(
            f"nothing was amended: cannot write {path}: {error.strerror}{advice}"
        ) from None

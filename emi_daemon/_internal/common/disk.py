"""Writes that survive a power cut."""

import errno
import os
import stat
from contextlib import suppress
from pathlib import Path

PRIVATE_FILE, PRIVATE_DIRECTORY = 0o600, 0o700
DISK_FULL = (errno.ENOSPC, errno.EDQUOT)

_STAT_BLOCK_BYTES = 512


def write_at(descriptor: int, data: bytes, offset: int) -> None:
    written = 0
    while written < len(data):
        written += os.pwrite(descriptor, memoryview(data)[written:], offset + written)


def drop_cache(path: Path) -> None:
    """Make later reads give only what the disk holds: a failed write can stay in the cache.

    Raises `OSError` if the disk cannot confirm the file.
    """
    with path.open("rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def sync_directory(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno != errno.EINVAL:  # some network file systems have no such operation
            raise
    finally:
        os.close(descriptor)


def make_directory(directory: Path) -> None:
    """Create a private directory and its parents, unless it is there."""
    if not directory.is_dir():
        if directory.is_file():  # mkdir would say "File exists", which sounds like good news
            raise NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), str(directory))
        make_directory(directory.parent)
        directory.mkdir(PRIVATE_DIRECTORY, exist_ok=True)
        sync_directory(directory.parent)


def replace_file(path: Path, data: bytes) -> None:
    """After a crash, `path` holds either all of `data` or what it held before."""
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)  # never through a link that someone else has put there
    descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, PRIVATE_FILE)
    try:
        write_at(descriptor, data, 0)
        os.fsync(descriptor)
    except OSError:
        draft.unlink()
        raise
    finally:
        os.close(descriptor)
    draft.replace(path)
    sync_directory(path.parent)


def save_file(path: Path, data: bytes) -> None:
    """Do as `replace_file`, but on a full disk write over the blocks that `path` already has."""
    try:
        replace_file(path, data)
    except OSError as error:
        if error.errno not in DISK_FULL or not path.exists():
            raise
        with os.fdopen(os.open(path, os.O_RDWR | os.O_NOFOLLOW), "r+b") as file:
            if len(data) > os.fstat(file.fileno()).st_blocks * _STAT_BLOCK_BYTES:
                raise
            file.write(data)
            file.truncate()
            os.fsync(file.fileno())


def open_to_group(file: Path) -> None:
    """Let the file's group read it. A file system without modes, such as FAT, stays as it is."""
    with suppress(OSError):
        file.chmod(PRIVATE_FILE | stat.S_IRGRP)
        file.parent.chmod(file.parent.stat().st_mode | stat.S_IRGRP | stat.S_IXGRP)

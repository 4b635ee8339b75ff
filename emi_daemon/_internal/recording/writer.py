"""Writing one recording. Every call blocks."""

import fcntl
import os
import secrets
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Self

from mcap.records import Header, MetadataIndex

from emi_daemon import __version__
from emi_daemon._internal.common import disk
from emi_daemon._internal.recording import checkpoints, file_names
from emi_daemon._internal.recording.appender import Appender
from emi_daemon._internal.recording.codec import Packed, pack, pack_all
from emi_daemon._internal.recording.limits import MAX_LABEL_BYTES
from emi_daemon._internal.recording.metadata import (
    HEAD,
    FileMetadata,
    decode_with_crc,
    encode_with_crc,
)
from emi_daemon._internal.recording.records import MAGIC, PREFIX, serialise
from emi_daemon._internal.recording.summary import SummaryBuilder
from emi_daemon.errors import EmiError
from emi_daemon.messages import Message
from emi_daemon.sinks import DeviceInfo

_CHUNK_US = 1_000_000
_CHUNK_BYTES = 2**20


class RecordingWriter:
    """Creates a recording. As a context manager it finishes the file on the way out.

    `path` is a file that does not exist yet, or a directory in which the recording gets the
    usual name. `created_us` is the time in that name; the default is now. `after` is the label
    of the recording before, which may have left the directory.
    """

    def __init__(
        self,
        path: Path | str,
        *,
        bed: str = "",
        subject: str | None = None,
        session_id: str | None = None,
        unconfirmed: bool = False,
        devices: Mapping[str, DeviceInfo] | None = None,
        created_us: int | None = None,
        group_readable: bool = False,
        after: FileMetadata | None = None,
    ) -> None:
        path = Path(path)
        in_directory = path.is_dir()
        series, number = _next_in(path, bed, after or FileMetadata()) if in_directory else (None, 0)
        self.label = FileMetadata(
            software_version=__version__,
            bed=bed,
            subject=subject,
            session_id=session_id,
            unconfirmed=unconfirmed,
            devices=dict(devices or {}),
            created_us=time.time_ns() // 1000 if created_us is None else created_us,
            series=series or secrets.token_hex(8),
            number=number,
        )
        self.path = path / file_names.file_name(self.label) if in_directory else path
        self._appender: Appender | None = _create(self.path, self.label)
        if group_readable:
            disk.open_to_group(self.path)
        self._pending: list[Packed] = []
        self._pending_bytes = 0
        self._pending_since_us: int | None = None

    @property
    def size(self) -> int:
        """The bytes written so far."""
        return self._open().summary.size

    def is_in_place(self) -> bool:
        """Return False once the file was deleted or moved, or its disk was taken away."""
        try:
            return os.path.samestat(os.fstat(self._open().descriptor), self.path.stat())
        except OSError:
            return False

    def is_deleted(self) -> bool:
        try:
            return os.fstat(self._open().descriptor).st_nlink == 0
        except OSError:
            return False

    def counts(self) -> dict[str, int]:
        """Return how many messages of each topic are in the file."""
        summary, counts = self._open().summary, Counter[str]()
        for key, count in summary.counts.items():
            counts[summary.channels[key].topic] += count
        return dict(counts)

    def write(self, message: Message) -> None:
        """Add a message. It is safe from a crash only after `flush`."""
        self._open()
        packed = pack(message)
        if not packed.retained:
            since_us = self._pending_since_us
            is_late = since_us is not None and packed.start_us - since_us >= _CHUNK_US
            if is_late or self._pending_bytes >= _CHUNK_BYTES:
                self._write_pending()
            if self._pending_since_us is None:
                self._pending_since_us = packed.start_us
        self._pending.append(packed)
        self._pending_bytes += len(packed.payload)

    def flush(self) -> None:
        """Put everything written so far on the disk."""
        self._write_pending()
        os.fdatasync(self._open().descriptor)

    def append(self, messages: Iterable[Message]) -> None:
        """Put `messages` on the disk at once. If this raises, none of them is in the file.

        They share a chunk, raw bytes perhaps apart, unless that would be over the reader's limits.
        """
        self._write_pending()
        if packed := pack_all(list(messages)):
            self._open().add_chunk(packed, self.label.created_us, sync=True)

    def close(self) -> None:
        """Finish the file. If that fails it stays torn, and readable."""
        if appender := self._appender:
            try:
                self._write_pending()
                appender.finish(self.label)
            finally:
                self.abandon()

    def abandon(self) -> None:
        """Let go of the file without finishing it, as a crash would."""
        if appender := self._appender:
            self._appender = None
            with suppress(OSError):
                os.close(appender.descriptor)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    def _open(self) -> Appender:
        if self._appender is None:
            raise ValueError(f"{self.path} is closed")
        return self._appender

    def _write_pending(self) -> None:
        if self._pending:
            self._open().add_chunk(self._pending, self.label.created_us, sync=False)
            self._pending, self._pending_bytes, self._pending_since_us = [], 0, None


def _next_in(directory: Path, bed: str, after: FileMetadata) -> tuple[str | None, int]:
    """Return the series to continue, and a number beyond `after`, all files and all cursors."""
    files = file_names.numbered(directory)
    names = [file.name for file in files[-1:]] + list(checkpoints.needed_files(directory).values())
    labels = chain([after], map(file_names.label_of, reversed(files[-file_names.NEARBY_FILES :])))
    last = next((label for label in labels if label.series), after)
    number = max([after.number, *map(file_names.number_of, names)]) + 1
    return last.series if last.bed == bed else None, number


def start_file(descriptor: int, label: FileMetadata) -> Appender:
    """Write the head of an empty file."""
    header = MAGIC + serialise(Header(profile="", library=f"emi-daemon {__version__}"))
    head = encode_with_crc(HEAD, label.fields())
    appender = Appender(
        descriptor, SummaryBuilder(labels=[MetadataIndex(len(header), len(head), HEAD)])
    )
    appender.add_bytes(header + head, sync=True)
    return appender


def _create(path: Path, label: FileMetadata) -> Appender:
    head = encode_with_crc(HEAD, label.fields())
    if len(head) > MAX_LABEL_BYTES // 2 or not decode_with_crc(
        head[PREFIX.size :]
    ):  # its copy is longer
        raise EmiError(f"cannot begin {path}: its label is beyond what a recording can hold.")
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, disk.PRIVATE_FILE)
    except FileExistsError as error:
        raise EmiError(f"{path} exists, and a recording is never overwritten.") from error
    try:
        with suppress(OSError):  # a file system without locks can still record
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        appender = start_file(descriptor, label)
        disk.sync_directory(path.parent)
    except OSError:
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
        raise
    return appender

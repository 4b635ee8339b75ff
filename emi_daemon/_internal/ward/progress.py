"""How far a collection has come, kept so that a crash neither loses nor repeats a message.

It is saved before each write, with what that write will add. The next start looks in the
recordings to see which of those writes took place.
"""

from pathlib import Path

import msgspec

from emi_daemon._internal.broker.wire import Position
from emi_daemon._internal.common.disk import replace_file
from emi_daemon._internal.recording import Cursor, Follower
from emi_daemon.errors import EmiError
from emi_daemon.messages import Contact, Session, Status

_FILE_NAME = ".ward.json"


class Run(msgspec.Struct, frozen=True):
    """Where a device's next samples are due."""

    run: int
    index: int
    t_us: int


class Preamble(msgspec.Struct, frozen=True):
    """State that a bed's recording repeats at its start, with a time from before it."""

    position: Position
    message: Session | Status | Contact


class Source(msgspec.Struct, frozen=True):
    """What has been written of one series of one bed."""

    last: Position | None = None
    subject: str | None = None
    runs: dict[str, Run] = {}
    may_have_missed: bool = False
    preambles: dict[str, Preamble] = {}
    """By topic. They wait for the first live message, which tells when their file begins."""
    series: str = ""
    number: int = 0
    """Of the last recording that was made here, which may have been moved away."""
    left_at: int = 0
    """The stream's `seq` when another choice of beds broke off the reading."""


class Write(msgspec.Struct, frozen=True):
    """One chunk, due at `offset` of the recording at `path`, below the collection's folder."""

    path: str
    offset: int
    outcome: Source


class Progress(msgspec.Struct):
    beds: list[str] = []
    seq: int = 0
    """The last message of the stream that has been dealt with. `id` tells if it is still that."""
    id: Position | None = None
    sources: dict[str, Source] = {}
    writes: dict[str, Write] = {}
    unfinished: dict[str, str] = {}
    """Each source's open recording."""

    def save(self, directory: Path) -> None:
        replace_file(directory / _FILE_NAME, msgspec.json.encode(self))


def load_progress(directory: Path) -> Progress:
    path = directory / _FILE_NAME
    try:
        progress = msgspec.json.decode(path.read_bytes(), type=Progress)
    except FileNotFoundError:
        return Progress()
    except (msgspec.DecodeError, ValueError):
        raise EmiError(f"{path} is damaged; collect into a new folder") from None
    for key, write in progress.writes.items():
        if _took_place(directory / write.path, write.offset):
            progress.sources[key] = write.outcome
    progress.writes = {}
    return progress


def _took_place(path: Path, offset: int) -> bool:
    entries = Follower(path.parent, Cursor(path.name, offset)).poll(1)
    return any(entry.cursor.file == path.name for entry in entries)

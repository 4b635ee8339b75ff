"""The files beside the recordings that hold amendments, one line of JSON each."""

import fcntl
import hashlib
import os
import re
import shlex
import stat
import time
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from emi_daemon._internal.common.text import detect_encoding
from emi_daemon._internal.sessions.amendments import Amendment, Undo, in_order

ID_CHARACTERS = 8

FILE_PREFIX, FILE_SUFFIX = "amendments", ".jsonl"
# Editors and file managers add to a name, as in "Copy of ..." and "....jsonl.txt".
_FILE_NAME = re.compile(
    rf"{FILE_PREFIX}.*\{FILE_SUFFIX}$|(?!\.).*{FILE_PREFIX}-[0-9a-f]{{{ID_CHARACTERS}}}\b", re.I
)
_SHOWN_CHARACTERS = 400
_CREATE_TO_LOCK_S = 0.2


@dataclass(frozen=True)
class AmendmentProblem:
    """Amendments that cannot be read, so that any subject in their folder may be wrong."""

    path: Path
    cause: str
    id: str | None = None
    """What an undo calls it. None if the whole file is out of reach."""

    def __str__(self) -> str:
        remedy = (
            f"Restore the file from a copy, or give it up with 'emictl amend "
            f"{shlex.quote(str(self.path.parent))} --undo {self.id}' and make the amendment again"
            if self.id
            else "Make it readable, or restore it from a copy. Deleting it gives up its amendments"
        )
        return f"AMENDMENT NOT APPLIED, SUBJECTS MAY BE WRONG: {self.path}: {self.cause}. {remedy}"


@dataclass
class AmendmentLog:
    """What some amendment files hold together."""

    amendments: list[Amendment] = field(default_factory=list)
    """Each once, in the order in which they apply, with those that undo and were undone."""
    problems: list[AmendmentProblem] = field(default_factory=list)
    folders: dict[str, set[Path]] = field(default_factory=dict)
    """Where each amendment was found."""

    def undone(self) -> set[str]:
        return {each.undoes for each in self.amendments if isinstance(each, Undo)}

    def in_force(self) -> list[Amendment]:
        undone = self.undone()
        return [a for a in self.amendments if a.id not in undone and not isinstance(a, Undo)]


def folders_at(paths: Iterable[Path | str]) -> set[Path]:
    """Return the folders whose amendments count for `paths`: below folders, and around files."""
    given: set[Path] = set()
    for path in map(Path, paths):
        if path.is_dir():
            for parent, names, _ in os.walk(path):
                names[:] = (name for name in names if name != "lost+found" and name[0] != ".")
                given.add(Path(parent))
        else:
            given |= {path.parent, path.resolve().parent} if path.is_symlink() else {path.parent}
    return {folder.resolve() for folder in given}


def read_log(folders: Iterable[Path]) -> AmendmentLog:
    """Read the amendment files in these folders. Whatever cannot be read is among the problems."""
    log = AmendmentLog()
    found: dict[str, Amendment] = {}
    for path in _files_in(folders, log.problems):
        try:
            data = read_regular_file(path)
            if not data and _was_emptied(path):
                log.problems.append(AmendmentProblem(path, "it is empty"))
        except OSError as error:
            if os.path.lexists(path):
                log.problems.append(AmendmentProblem(path, f"cannot read it: {error.strerror}"))
            continue
        for entry in entries_in(path, data):
            if isinstance(entry, AmendmentProblem):
                log.problems.append(entry)
            else:
                found[entry.id] = entry
                log.folders.setdefault(entry.id, set()).add(path.parent)
    log.amendments = in_order(found.values())
    settled = log.undone() | found.keys()  # a line that one file lacks may be in a copy
    log.problems = [problem for problem in log.problems if problem.id not in settled]
    return log


def _files_in(folders: Iterable[Path], problems: list[AmendmentProblem]) -> Iterator[Path]:
    for folder in sorted(folders):
        try:
            names = sorted(os.listdir(folder))  # noqa: PTH208 (a Path for each recording is slow)
        except FileNotFoundError:
            continue
        except OSError as error:
            cause = f"cannot look for amendments in it: {error.strerror}"
            problems.append(AmendmentProblem(folder, cause))
            continue
        yield from (folder / name for name in names if _FILE_NAME.match(name))


def read_regular_file(path: Path) -> bytes:
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            raise OSError(0, "it is not a regular file")
        return file.read()


def _was_emptied(path: Path) -> bool:
    """Tell a file that lost its lines from one that a writer has just created."""
    if not _is_empty_and_unlocked(path):
        return False
    time.sleep(_CREATE_TO_LOCK_S)
    return _is_empty_and_unlocked(path)


def _is_empty_and_unlocked(path: Path) -> bool:
    with path.open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError)
        status = os.fstat(file.fileno())
        return status.st_size == 0 and status.st_nlink > 0


def entries_in(path: Path, data: bytes) -> Iterator[Amendment | AmendmentProblem]:
    """Yield what each line of a file holds, and a problem where a line was taken out."""
    seen: set[str | None] = {None}
    damaged: list[tuple[int, str, ValueError]] = []
    text = data.decode(detect_encoding(data), errors="replace")
    # Not splitlines(): it also splits at characters that a marker's text may hold.
    for number, line in enumerate(re.split("\r\n?|\n", text), 1):
        if not (line := line.strip().lstrip("\ufeff")):
            continue
        try:
            amendment, previous = _decode(line)
        except ValueError as error:
            damaged.append((number, line, error))
            continue
        if damaged:
            yield _damage(path, damaged)
        elif previous not in seen:
            yield AmendmentProblem(
                path, f"amendment {previous} is missing before line {number}", previous
            )
        yield amendment
        seen.add(amendment.id)
        damaged = []
    if damaged:
        yield _damage(path, damaged)


def _damage(path: Path, lines: list[tuple[int, str, ValueError]]) -> AmendmentProblem:
    """Return one problem for unreadable lines in a row, each with its number and its error."""
    (first, line, error), last = lines[0], lines[-1][0]
    digest = hashlib.sha256("\n".join(text for _, text, _ in lines).encode())
    shown = line[:_SHOWN_CHARACTERS] + "..." * (len(line) > _SHOWN_CHARACTERS)
    more = f", and nothing can be read up to line {last}" * (last > first)
    return AmendmentProblem(
        path, f"line {first} {error}{more}: {shown}", digest.hexdigest()[:ID_CHARACTERS]
    )


def _decode(line: str) -> tuple[Amendment, str | None]:
    """Return a line's amendment and the id of the one before it, or raise `ValueError`."""
    try:
        fields = msgspec.json.decode(line, type=dict[str, Any])
        is_intact = fields.pop("crc32", None) == _checksum(fields)
    except (msgspec.DecodeError, RecursionError):
        raise ValueError("is damaged or cut short") from None
    if not is_intact:
        raise ValueError("was edited or damaged")
    try:
        previous = msgspec.convert(fields.get("previous"), str | None)
        return msgspec.convert(fields, Amendment), previous
    except msgspec.ValidationError:
        raise ValueError("needs a later version of emi-daemon") from None


def encode_line(amendment: Amendment, previous: str | None) -> bytes:
    fields = {**msgspec.to_builtins(amendment), "previous": previous}
    return msgspec.json.encode({**fields, "crc32": _checksum(fields)}) + b"\n"


def _checksum(fields: dict[str, Any]) -> int:
    return zlib.crc32(msgspec.json.encode(fields, order="sorted"))

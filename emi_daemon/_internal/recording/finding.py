"""Finding recordings among files and folders, copies and all."""

import heapq
import os
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from emi_daemon._internal.common.given_paths import RecordingAccessError, given_path
from emi_daemon._internal.recording.chunks import VerifiedChunk
from emi_daemon._internal.recording.file import open_recording
from emi_daemon._internal.recording.file_names import label_of, named_time_us
from emi_daemon.errors import EmiError


def find_recordings(paths: Iterable[Path | str]) -> list[Path]:
    """Return the recordings at or below `paths`, each once, in recorded order.

    Of several copies of a recording, this gives the one of which the most can be read.
    """
    return [copies[0] for copies in find_copies(paths)]


def find_copies(paths: Iterable[Path | str]) -> list[list[Path]]:
    """Do as `find_recordings`, but with all the copies of each, the most complete first."""
    series: dict[str | Path, dict[tuple[int, int], list[Path]]] = {}
    try:
        files = _files([given_path(path) for path in paths])
    except PermissionError as error:
        raise RecordingAccessError(error.errno, error.strerror, error.filename) from None
    for file in files:
        label = label_of(file)
        place = (label.number, label.created_us or named_time_us(file))
        series.setdefault(label.series or file, {}).setdefault(place, []).append(file)
    in_series = (sorted(recordings.items()) for recordings in series.values())
    ordered = heapq.merge(*in_series, key=lambda entry: (entry[0][1], entry[1]))
    return [
        sorted(copies, key=_completeness, reverse=True) if len(copies) > 1 else copies
        for _, copies in ordered
    ]


def _completeness(path: Path) -> tuple[int, bool]:
    try:
        status = path.stat()
        return _measure(path, status.st_size, status.st_ctime_ns)
    except (EmiError, OSError):
        return 0, False


@lru_cache(maxsize=4096)  # the viewer looks through its folders again and again
def _measure(path: Path, *_version: int) -> tuple[int, bool]:
    with open_recording(path) as file:
        chunks = (piece for piece in file.pieces() if isinstance(piece, VerifiedChunk))
        return sum(len(chunk.contents.data) for chunk in chunks), file.closing is not None


def _files(given: list[Path]) -> Iterable[Path]:
    found: dict[tuple[int, int], Path] = {}
    for path in given:
        if not path.exists():
            raise EmiError(f"{path}: no such file or folder. Give a recording or a folder of them.")
        for file in _below(path) if path.is_dir() else [path]:
            status = file.stat()
            found.setdefault((status.st_dev, status.st_ino), file)
    if not found:
        places = ", ".join(map(str, given)) or "no path"
        raise EmiError(f"no recordings (*.mcap) in {places}; look in the mcap sink's directory")
    return found.values()


def _below(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> None:
        if Path(error.filename).name != "lost+found":
            raise error

    files: list[Path] = []
    for parent, folders, names in os.walk(folder, onerror=refuse):
        # Hidden names are trash folders, and the "._" twins that macOS leaves on a stick.
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        visible = sorted(name for name in names if not name.startswith("."))
        files += (Path(parent, name) for name in visible if name.lower().endswith(".mcap"))
    return [file for file in files if file.is_file()]

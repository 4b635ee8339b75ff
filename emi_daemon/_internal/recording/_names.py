"""What recordings are called, and the order in which they were made."""

import heapq
import os
import re
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from emi_daemon._internal.recording._file import open_recording
from emi_daemon._internal.recording._labels import Label
from emi_daemon.errors import EmiError

_NAME = re.compile(r"\d{8}T\d{6}Z_[\w-]+_(\d{6,})\.mcap", re.ASCII)
_MAX_BED_CHARACTERS = 40


def file_name(label: Label) -> str:
    """Never the subject: names go to logs and leave the PC in events."""
    created = datetime.fromtimestamp(label.created_us // 1_000_000, UTC)
    bed = re.sub(r"[^A-Za-z0-9]+", "-", label.bed)[:_MAX_BED_CHARACTERS].strip("-") or "bed"
    return f"{created:%Y%m%dT%H%M%SZ}_{bed}_{label.number:06d}.mcap"


def number_of(name: str) -> int:
    """0 for a name that `file_name` did not make."""
    match = _NAME.fullmatch(name)
    return int(match[1]) if match else 0


def numbered(directory: Path) -> list[Path]:
    """The recordings that were made in a directory and keep their names, oldest first."""
    with os.scandir(directory) as entries:
        names = [e.name for e in entries if number_of(e.name) and e.is_file(follow_symlinks=False)]
    return [directory / name for name in sorted(names, key=lambda name: (number_of(name), name))]


def onwards_from(name: str, files: list[Path]) -> list[Path]:
    """Those of a directory's `files` that are `name` or were made after it."""
    # If that file is gone, the directory may have been emptied and its numbers begun anew.
    is_gone = all(file.name != name for file in files)
    return [
        file
        for file in files
        if number_of(file.name) >= number_of(name) or (is_gone and file.name > name)
    ]


def label_of(path: Path) -> Label:
    """Blank for a file that cannot be read: whoever goes on to read it reports why."""
    try:
        with open_recording(path) as file:
            return file.label
    except (EmiError, OSError):
        return Label()


def find_recordings(paths: Iterable[Path | str]) -> list[Path]:
    """The recordings at or below `paths`, each once, in the order in which they were recorded."""
    given = [Path(path) for path in paths]
    found: dict[tuple[int, int], Path] = {}
    for path in given:
        if not path.exists():
            raise EmiError(f"{path}: no such file or folder. Give a recording or a folder of them.")
        for file in _below(path) if path.is_dir() else [path]:
            status = file.stat()
            found.setdefault((status.st_dev, status.st_ino), file)
    if not found:
        places = ", ".join(map(str, given)) or "no path"
        raise EmiError(f"no recordings (*.mcap) in {places}. Look in the mcap sink's directory.")

    series: dict[str | Path, list[tuple[int, int, Path]]] = {}
    for file in found.values():
        label = label_of(file)
        created_us = label.created_us or _named_time_us(file)
        series.setdefault(label.series or file, []).append((label.number, created_us, file))
    ordered = heapq.merge(*map(sorted, series.values()), key=lambda entry: entry[1:])
    return [file for _, _, file in ordered]


def _named_time_us(path: Path) -> int:
    try:
        return int(datetime.fromisoformat(path.name.partition("_")[0]).timestamp()) * 1_000_000
    except ValueError:
        return 0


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

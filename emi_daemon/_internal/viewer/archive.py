"""The recordings that the page may open. It names them by id, never by path.

A row is one file, or the range of a file that amendments leave to one subject.
"""

import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from emi_daemon._internal import recording
from emi_daemon._internal.common.given_paths import access_advice
from emi_daemon._internal.recording import RecordingInfo
from emi_daemon._internal.sessions.catalogue import Part, RecordedSession, sessions_of
from emi_daemon.errors import EmiError
from emi_daemon.messages import Marker


class _File(NamedTuple):
    root: Path
    size: int
    changed_ns: int
    info: RecordingInfo


class _Row(NamedTuple):
    session: RecordedSession
    part: Part
    piece: RecordedSession
    """The session, or its piece that has this part if the clock was set back."""


class Archive:
    """The recordings below some folders. `listing` and `sessions` block on the disk."""

    def __init__(self, roots: Iterable[Path]) -> None:
        self._roots = tuple(dict.fromkeys(roots))
        self._files: dict[Path, _File] = {}
        self._rows: dict[str, _Row] = {}

    def add_sink_folders(self, sinks: dict[str, Any]) -> None:
        """Add the folders that the daemon records to."""
        for sink in sinks.values():
            path = Path(str(sink["details"].get("path")))
            if path.suffix == ".mcap" and path.parent not in self._roots:
                self._roots += (path.parent,)

    def listing(self) -> dict[str, Any]:
        """Look through the folders anew, and return the rows and what could not be read."""
        problems: list[str] = []
        files: dict[Path, _File] = {}
        for path, root in self._find(problems).items():
            try:
                files[path] = self._describe(path, root)
            except (EmiError, OSError) as error:
                problems.append(error_text(error, path))
        rows = self._rows_of(files.values())
        self._files, self._rows = files, rows
        problems += dict.fromkeys(
            text for row in rows.values() for text in row.session.amendment_problems
        )
        entries = [_entry(key, row, files[row.part.info.path].size) for key, row in rows.items()]
        return {"recordings": entries, "problems": problems}

    def sessions(self, ids: Sequence[str]) -> list[RecordedSession]:
        """Return the sessions of these rows as they are now, each cut down to those rows.

        Raises `EmiError` if an amendment has changed a row since it was listed.
        """
        return [_only(own[0].session, [row.part for row in own]) for own in self._current(ids)]

    def whole_session(self, ids: Sequence[str]) -> RecordedSession:
        """Return all of the one session that these rows are of. It raises as `sessions` does."""
        rows, *others = self._current(ids)
        if others:
            raise EmiError("these recordings are not of one session")
        return rows[0].session

    def folders(self) -> list[Path]:
        """Return the roots in which the last listing found recordings."""
        return list(dict.fromkeys(file.root for file in self._files.values()))

    def _current(self, ids: Sequence[str]) -> list[list[_Row]]:
        """Return these rows as they are now, by session."""
        files, listed = dict(self._files), self._rows
        if not ids:
            raise EmiError("no recordings were chosen")
        if not all(key in listed for key in ids):
            raise EmiError("the archive has no such recording; open the archive again")
        for path in {listed[key].part.info.path for key in ids}:  # they may have grown
            files[path] = self._describe(path, files[path].root)
        rows = self._rows_of(files.values())
        if not all(key in rows for key in ids):
            raise EmiError("the recording has been amended; open the archive again")
        chosen: dict[int, list[_Row]] = {}
        for key, row in rows.items():
            if key in ids:
                chosen.setdefault(id(row.session), []).append(row)
        return list(chosen.values())

    def _describe(self, path: Path, root: Path) -> _File:
        """Describe a file, which is read only if it has changed since the last listing."""
        if path != root and not path.resolve().is_relative_to(root.resolve()):
            raise EmiError(f"{_name(path)} is a link that leads out of the recordings' folder")
        status, known = path.stat(), self._files.get(path)
        if known and (known.size, known.changed_ns) == (status.st_size, status.st_mtime_ns):
            return known
        if not (info := recording.describe(path)).end_us:
            raise EmiError(f"{_name(path)} is empty")
        return _File(root, status.st_size, status.st_mtime_ns, info)

    def _find(self, problems: list[str]) -> dict[Path, Path]:
        """Return each recording once, in recorded order, with the root that it is below."""
        roots: dict[Path, Path] = {}
        for root in (root.absolute() for root in self._roots):
            try:
                roots |= dict.fromkeys(recording.find_recordings([root]), root)
            except (EmiError, OSError) as error:
                problems.append(error_text(error, root))
        if len(set(roots.values())) > 1:  # one folder may hold copies of another's
            return {path: roots[path] for path in recording.find_recordings(roots)}
        return roots

    def _rows_of(self, files: Iterable[_File]) -> dict[str, _Row]:
        sessions = sessions_of([file.info for file in files], paths=self._roots)
        return {
            _row_id(session, part): _Row(session, part, piece)
            for session in sessions
            for piece in session.split_where_clock_was_set_back()
            for part in piece.parts
        }


def error_text(error: EmiError | OSError, path: Path | None = None) -> str:
    """Return one sentence for the page."""
    text = str(error)
    if isinstance(error, OSError) and not isinstance(error, EmiError):
        text = f"{error.filename or path or 'the disk'}: {error.strerror}"
        if isinstance(error, PermissionError) and (denied := error.filename or path):
            text += f". {access_advice(Path(denied))}"
    return os.fsencode(text).decode(errors="replace")


def _row_id(session: RecordedSession, part: Part) -> str:
    """Return an id that lasts while the file grows, but not if the subject or range is amended."""
    identity = part.info.path, part.start_us, part.end_us, session.subject
    return hashlib.sha256(ascii(identity).encode()).hexdigest()[:20]


def _only(session: RecordedSession, parts: list[Part]) -> RecordedSession:
    """Return a session with only these of its parts, and the added markers that go with them."""
    markers = (each for each in session.added_markers if _nearest_part(session, each) in parts)
    return replace(session, parts=tuple(parts), added_markers=tuple(markers))


def _nearest_part(session: RecordedSession, marker: Marker) -> Part:
    return min(session.parts, key=lambda p: max(p.span[0] - marker.t_us, marker.t_us - p.span[1]))


def _name(path: Path) -> str:
    return os.fsencode(path.name).decode(errors="replace")


def _entry(key: str, row: _Row, size: int) -> dict[str, Any]:
    info, (start_us, end_us) = row.part.info, row.part.span
    return {
        "id": key,
        "session": _row_id(row.session, row.piece.parts[0]),
        "session_id": row.session.session_id,
        "comments": [comment.text for comment in row.session.comments],
        "name": _name(info.path),
        "bed": row.session.bed,
        "subject": row.session.subject,
        "unconfirmed": replace(row.session, parts=(row.part,)).unconfirmed_from_us is not None,
        "start_us": start_us,
        "end_us": min(end_us, row.piece.span[1]),
        "finished": info.finished,
        "devices": list(info.devices),
        "bytes": size,
    }

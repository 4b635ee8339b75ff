"""The growing files of the `csv` sink. Every call blocks."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from emi_daemon._internal.common.disk import PRIVATE_DIRECTORY, drop_cache, replace_file
from emi_daemon._internal.common.identity import DeviceChangeDetector
from emi_daemon._internal.export import (
    Origin,
    Rows,
    ValueNames,
    channel_titles,
    claim,
    lines,
    sample_lines,
    table_rows,
    widened,
)
from emi_daemon._internal.recording import LOSS_EVENT, LossNote
from emi_daemon._internal.sinks.csv.interruptions import OpenTables, OpenTablesFile, close_tables
from emi_daemon.messages import Event, Message, Samples, Session, Status, Values
from protocols import State

_EVENTS, _MARKERS = "events", "markers"
_MTIME_SLACK_US = 2_000_000  # FAT keeps no finer times
_IN_A_RUN = (State.STREAMING, State.STOPPING)


@dataclass(eq=False)
class _Table:
    stem: str
    header: bytes
    session: Session | None = None
    path: Path | None = None
    unwritten: list[tuple[Message, bytes]] = field(default_factory=list)
    columns: ValueNames | None = None
    """Only a table of values has these."""
    has_grown: bool = False
    """Its file and its unwritten rows may lack the newest columns."""


class LiveFiles:
    def __init__(self, directory: Path, sink: str, bed: str, start_us: int) -> None:
        self.session: Session | None = None
        self._directory = directory
        self._origin = Origin(bed)
        self._start_us = start_us
        self._tables: dict[tuple[str, bytes], _Table] = {}
        self._behind: dict[_Table, None] = {}
        self._device_changes = DeviceChangeDetector()
        self._streaming: set[str] = set()
        self._open_tables = OpenTablesFile(directory, sink)
        self._has_looked_back = False

    def write(self, messages: Iterable[Message]) -> None:
        """If this raises `OSError`, the rows are kept, and the next call writes them."""
        for message in messages:
            self._add(message)
        if not self._has_looked_back:
            self._close_earlier_tables()
            self._has_looked_back = True
        for table in list(self._behind):
            self._append(table)
            del self._behind[table]
        if self._tables:
            files = {name: t.path.name for (name, _), t in self._tables.items() if t.path}
            stem = self._origin.stem(self._start_us, _EVENTS)
            self._open_tables.save(OpenTables(files, stem, sorted(self._streaming)))

    def close(self) -> None:
        """Note that every row has been written."""
        with suppress(OSError):
            self._open_tables.remove()

    def unwritten(self) -> list[Message]:
        """Return the messages whose rows are not on the disk yet, each after its session.

        This alone may be called while another thread writes.
        """
        by_session: dict[Session | None, list[Message]] = {}
        for table in list(self._behind):
            messages = [message for message, _ in list(table.unwritten)]
            by_session.setdefault(table.session, []).extend(messages)
        unwritten: list[Message] = []
        for session, messages in by_session.items():
            unwritten += [session] if session else []
            unwritten += sorted(messages, key=lambda message: message.t_us)
        return unwritten

    def without_written(self, note: LossNote) -> LossNote:
        """Return `note` less the messages whose rows an earlier sink has written after all."""
        since_us = min((m.t_us for m in note if not isinstance(m, Session)), default=0)
        written: set[bytes] = set()
        for table in (_EVENTS, _MARKERS):
            for path in self._directory.glob(f"*_{table}*.csv"):
                with suppress(OSError):
                    if path.stat().st_mtime_ns // 1000 >= since_us - _MTIME_SLACK_US:
                        drop_cache(path)
                        written.update(path.read_bytes().splitlines(keepends=True))

        def is_written(message: Message) -> bool:
            rows = _rows(message)
            return rows is not None and written.issuperset(rows.text.splitlines(keepends=True))

        return [each for each in note if isinstance(each, Session) or not is_written(each)]

    def _add(self, message: Message) -> None:
        if isinstance(message, Session):
            self.session = message
            self._origin = Origin(self._origin.bed, message.subject)
            self._start_us = max(self._start_us, message.t_us)
            self._tables.clear()
            return
        if self._device_changes.is_change(message):
            own = f"{message.device}."
            self._tables = {key: t for key, t in self._tables.items() if not key[0].startswith(own)}
        if isinstance(message, Status):
            is_streaming = message.state in _IN_A_RUN
            (self._streaming.add if is_streaming else self._streaming.discard)(message.device)
        if isinstance(message, Values):
            self._add_values(message)
        elif rows := _rows(message):
            key = (rows.table, rows.header)
            if key not in self._tables:
                stem = self._origin.stem(self._start_us, *rows.table.split("."))
                self._tables[key] = _Table(stem, rows.header, self.session)
            self._queue(self._tables[key], message, rows)

    def _add_values(self, message: Values) -> None:
        """Add a row to the device's one table, whichever of its values the message holds."""
        table = self._tables.get(key := (message.topic, b""))
        columns = table.columns if table and table.columns else ValueNames()
        rows = table_rows(columns.complete(message))
        assert rows
        if not table:
            stem = self._origin.stem(self._start_us, *rows.table.split("."))
            table = self._tables[key] = _Table(stem, rows.header, self.session, columns=columns)
        table.has_grown |= rows.header != table.header
        table.header = rows.header
        self._queue(table, message, rows)

    def _queue(self, table: _Table, message: Message, rows: Rows) -> None:
        table.unwritten.append((message, rows.text))
        self._behind[table] = None

    def _close_earlier_tables(self) -> None:
        if not (earlier := self._open_tables.load()):
            return
        closing = close_tables(self._directory, earlier, self._start_us)
        if found := [(event, rows) for event in closing if (rows := table_rows(event))]:
            name = earlier.files.get(_EVENTS)
            table = _Table(earlier.events_stem, found[0][1].header)
            if name and os.access(self._directory / name, os.W_OK):
                table.path = self._directory / name
            table.unwritten = [(event, rows.text) for event, rows in found]
            self._append(table)
        self._open_tables.remove()

    def _append(self, table: _Table) -> None:
        """Write all of the rows or none. A file that was moved away is begun again."""
        if table.path is None or not table.path.exists():
            self._directory.mkdir(PRIVATE_DIRECTORY, parents=True, exist_ok=True)
            table.path = self._directory / f"{claim(self._directory, table.stem, '.csv')}.csv"
        if table.has_grown:
            _widen(table, table.path)
        descriptor = os.open(table.path, os.O_WRONLY | os.O_APPEND)
        try:
            size = os.fstat(descriptor).st_size
            rows = (text for _, text in table.unwritten)
            text = memoryview(b"".join([b"" if size else table.header, *rows]))
            try:
                while text:
                    text = text[os.write(descriptor, text) :]
                os.fdatasync(descriptor)
            except OSError:
                with suppress(OSError):
                    os.ftruncate(descriptor, size)
                raise
        finally:
            os.close(descriptor)
        table.unwritten.clear()


def _widen(table: _Table, path: Path) -> None:
    """Give the file and the unwritten rows the table's newest columns."""
    with path.open("r+b") as file:  # fails, as it should, if the user has write-protected it
        file.readline()
        text = b"".join([table.header, *widened(file, table.header)])
    replace_file(path, text)
    rows = widened((row for _, row in table.unwritten), table.header)
    table.unwritten = [(each, row) for (each, _), row in zip(table.unwritten, rows, strict=True)]
    table.has_grown = False


def _rows(message: Message) -> Rows | None:
    if isinstance(message, Samples):
        return _sample_rows(message)
    if isinstance(message, Event) and message.name == LOSS_EVENT:
        count, until_us = sum(message.details["messages"].values()), message.details["end_us"]
        message = replace(message, name="dropped", details={"count": count, "until_us": until_us})
    return table_rows(message)


def _sample_rows(samples: Samples) -> Rows:
    indexes = samples.index + np.arange(len(samples.data))
    text = sample_lines(samples, samples.data, f"%d,{samples.run},%d", samples.times_us(), indexes)
    return Rows(samples.topic, lines([["t_us", "run", "index", *channel_titles(samples)]]), text)

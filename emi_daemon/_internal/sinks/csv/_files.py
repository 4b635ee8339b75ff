"""The growing files of the `csv` sink. Every call blocks."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from emi_daemon._internal.common.disk import PRIVATE_DIRECTORY
from emi_daemon._internal.export import (
    Origin,
    Rows,
    channel_titles,
    claim,
    lines,
    sample_lines,
    table_rows,
)
from emi_daemon.messages import Message, Samples, Session


@dataclass(eq=False)
class _Table:
    stem: str
    header: bytes
    path: Path | None = None
    unwritten: list[bytes] = field(default_factory=list)


class LiveFiles:
    def __init__(self, directory: Path, bed: str, start_us: int) -> None:
        self._directory = directory
        self._origin = Origin(bed)
        self._start_us = start_us
        self._tables: dict[tuple[str, bytes], _Table] = {}
        self._behind: dict[_Table, None] = {}

    def write(self, messages: Iterable[Message]) -> None:
        """If this raises `OSError`, the rows are kept, and the next call writes them."""
        for message in messages:
            self._add(message)
        for table in list(self._behind):
            self._append(table)
            del self._behind[table]

    def _add(self, message: Message) -> None:
        if isinstance(message, Session):
            self._origin = Origin(self._origin.bed, message.subject)
            self._start_us = max(self._start_us, message.t_us)
            self._tables.clear()
        elif rows := _sample_rows(message) if isinstance(message, Samples) else table_rows(message):
            key = (rows.table, rows.header)
            if key not in self._tables:
                stem = self._origin.stem(self._start_us, *rows.table.split("."))
                self._tables[key] = _Table(stem, rows.header)
            self._tables[key].unwritten.append(rows.text)
            self._behind[self._tables[key]] = None

    def _append(self, table: _Table) -> None:
        """All of the rows or none. A file that was moved away is begun again."""
        if table.path is None or not table.path.exists():
            self._directory.mkdir(PRIVATE_DIRECTORY, parents=True, exist_ok=True)
            table.path = self._directory / f"{claim(self._directory, table.stem, '.csv')}.csv"
        descriptor = os.open(table.path, os.O_WRONLY | os.O_APPEND)
        try:
            size = os.fstat(descriptor).st_size
            text = memoryview(b"".join([b"" if size else table.header, *table.unwritten]))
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


def _sample_rows(samples: Samples) -> Rows:
    indexes = samples.index + np.arange(len(samples.data))
    text = sample_lines(samples, samples.data, f"%d,{samples.run},%d", samples.times_us(), indexes)
    return Rows(samples.topic, lines([["t_us", "run", "index", *channel_titles(samples)]]), text)

"""Exported CSV: a file for each waveform, and tables of everything else."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.export.annotations import Annotation
from emi_daemon._internal.export.csv_text import (
    VALUE_FORMAT,
    ValueNames,
    channel_titles,
    lines,
    physical,
    table_rows,
    widened,
)
from emi_daemon._internal.export.folder import Target
from emi_daemon.messages import Message, Samples, Values

EXCEL_ROWS = 1_048_576


class CsvWriter:
    """Writes a waveform. A missing sample is a row of empty cells, so that the gap shows."""

    def __init__(self, target: Target, first: Samples) -> None:
        self._target = target
        self._first = first
        self._rows = 0
        self._file = target.folder.draft()
        self._file.write(lines([["time_s", "t_us", *channel_titles(first)]]))

    def write(self, data: NDArray[Any], times: NDArray[np.int64]) -> None:
        # A signal has few distinct counts, so each is formatted once.
        counts, places = _distinct(data)
        cells = [VALUE_FORMAT % value for value in physical(self._first, counts).tolist()]
        self._write(times, np.array(cells, np.bytes_).take(places).view(np.uint8))

    def skip(self, times: NDArray[np.int64]) -> None:
        self._write(times, _repeated(b"," * len(self._first.channels), len(times)))

    def _write(self, times: NDArray[np.int64], cells: NDArray[np.uint8]) -> None:
        rows, seconds = len(times), _decimals(times - self._first.t_us, 6)
        columns = [
            seconds,
            _repeated(b",", rows),
            _decimals(times),
            cells,
            _repeated(b"\r\n", rows),
        ]
        self._rows += rows
        self._file.write(np.hstack(columns).tobytes().translate(None, b"\0"))

    def finish(self, annotations: Iterable[Annotation]) -> None:
        """Publish the file. The tables hold what other formats annotate."""
        publish_csv(self._target, self._target.stem(self._first), self._file, self._rows)


def _distinct(data: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Return values that include all of `data`, and the place of each cell among them."""
    data = np.ascontiguousarray(data)
    if data.dtype.kind == "i" and (high := int(data.max())) - (low := int(data.min())) < len(data):
        return np.arange(low, high + 1), data.astype(np.intp) - low
    values, places = np.unique(data, return_inverse=True)
    return values, places.reshape(data.shape)


def _decimals(numbers: NDArray[np.int64], places: int = 0) -> NDArray[np.uint8]:
    """Return a row of characters for each of `numbers / 10**places`, padded with zero bytes."""
    rest = np.abs(numbers)
    digits = np.empty((max(len(str(rest.max())), places + 1), len(numbers)), np.uint8)
    for power, digit in enumerate(digits[::-1]):
        quotient = rest // 10
        digit[:] = rest - 10 * quotient + ord("0")
        if power > places:
            digit[rest == 0] = 0
        rest = quotient
    if places:
        digits = np.insert(digits, -places, ord("."), axis=0)
    return np.vstack([(numbers < 0) * np.uint8(ord("-")), digits]).T


def _repeated(text: bytes, rows: int) -> NDArray[np.uint8]:
    return np.broadcast_to(np.frombuffer(text, np.uint8), (rows, len(text)))


@dataclass
class _Table:
    file: IO[bytes]
    header: bytes
    rows: int = 0
    has_grown: bool = False


class Tables:
    """Writes values, beats, ECM results, markers and events, each kind to its own file."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._tables: dict[tuple[str, int], _Table] = {}
        self._columns: defaultdict[str, ValueNames] = defaultdict(ValueNames)
        self._splits: Counter[str] = Counter()
        self._start_us: int | None = None

    def write(self, message: Message) -> None:
        if isinstance(message, Values):
            message = self._columns[message.device].complete(message)
        if not (rows := table_rows(message)):
            return
        if self._start_us is None and not message.retained:
            self._start_us = message.t_us
        key = (rows.table, self._splits[rows.table.rpartition(".")[0]])
        if not (table := self._tables.get(key)):
            table = self._tables[key] = _Table(self._target.folder.draft(), rows.header)
            table.file.write(rows.header)
        table.has_grown |= rows.header != table.header
        table.header = rows.header
        table.rows += rows.text.count(b"\r\n")
        table.file.write(rows.text)

    def split(self, signal: str) -> None:
        """Put this signal's next values, beats and ECM results in new files."""
        self._splits[signal] += 1
        self._columns.pop(signal, None)

    def finish(self) -> None:
        for (name, _), table in self._tables.items():
            file = table.file
            if table.has_grown:
                table.file.seek(0)
                table.file.readline()
                file = self._target.folder.draft()
                file.writelines(chain([table.header], widened(table.file, table.header)))
            stem = self._target.origin.stem(self._start_us or 0, *name.split("."))
            publish_csv(self._target, stem, file, table.rows)


def publish_csv(target: Target, stem: str, file: IO[bytes], rows: int) -> None:
    """Publish a file of a header and `rows` rows, with a warning if Excel would cut it."""
    target.folder.publish(stem, {".csv": file})
    if rows >= EXCEL_ROWS:
        target.warn(
            f"{target.folder.files[-1].name} has {rows + 1:,} rows, and Excel opens only the first "
            f"{EXCEL_ROWS:,}; for Excel, export a shorter range with --from and --to"
        )

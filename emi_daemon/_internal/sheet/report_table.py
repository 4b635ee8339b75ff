"""Fitting a report's table into its room. The type keeps its size: long texts take more lines."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from emi_daemon._internal.sheet.report_pen import TEXT_SIZE
from emi_daemon._internal.sheet.text import TextWriter

CELL_SPACE = 1.5
_COLUMN_SPACE = 2

_Row = list[list[str]]
"""The lines of each of its cells."""


class ReportTable(NamedTuple):
    title: str
    rows: Sequence[Sequence[str]]
    lefts: Sequence[float]
    """Where each cell begins."""
    heads: Sequence[str] = ()
    """Those of all cells but the first, which stands under the title."""
    most_across: int = 1
    """How many rows may stand side by side."""
    rest: str = "the viewer"
    """Where to find what has no room."""


class FittedTable(NamedTuple):
    across: int
    columns: list[list[_Row]]
    shortened: int
    """How many of the rows are cut short."""
    left_out: int


class TableFitter:
    def __init__(self, table: ReportTable, writer: TextWriter, width: float) -> None:
        self._count = len(table.rows)
        self._wrapped: dict[int, list[_Row]] = {}
        """The rows, for each number of columns."""
        for across in range(1, table.most_across + 1):
            rights = [*table.lefts[1:], width / across - (_COLUMN_SPACE if across > 1 else 0)]
            rooms = [b - a - CELL_SPACE for a, b in zip(table.lefts, rights, strict=True)]
            self._wrapped[across] = [
                [writer.wrap(text, TEXT_SIZE, room) for text, room in zip(row, rooms, strict=True)]
                for row in table.rows
            ]
        self.lines = min(_least_lines(rows, across) for across, rows in self._wrapped.items())
        """How many lines the whole table needs."""

    def fit(self, lines: int) -> FittedTable:
        """Return the layout that shows the most rows, then the most whole ones, then most text."""

        def shown(table: FittedTable) -> tuple[int, int, int]:
            cells = [cell for column in table.columns for row in column for cell in row]
            letters = sum(len(line.replace(" ", "")) for cell in cells for line in cell)
            return -table.left_out, -table.shortened, letters

        return max(self._layouts(lines), key=shown)

    def _layouts(self, lines: int) -> Iterator[FittedTable]:
        for across, rows in self._wrapped.items():
            first = rows[: across * lines]
            for most in range(min(lines, max(map(row_lines, first))), 0, -1):
                columns = _in_columns([_cut(row, most) for row in first], lines)[:across]
                count = sum(map(len, columns))
                shortened = sum(row_lines(row) > most for row in first[:count])
                yield FittedTable(across, columns, shortened, self._count - count)


def row_lines(row: _Row) -> int:
    return max(map(len, row))


def _cut(row: _Row, lines: int) -> _Row:
    return [
        cell if len(cell) <= lines else [*cell[: lines - 1], f"{cell[lines - 1][:-2]}…"]
        for cell in row
    ]


def _in_columns(rows: Sequence[_Row], lines: int) -> list[list[_Row]]:
    """Fill columns of this height in turn. No row is divided between two."""
    columns: list[list[_Row]] = []
    free = 0
    for row in rows:
        if row_lines(row) > free:
            columns.append([])
            free = lines
        columns[-1].append(row)
        free -= row_lines(row)
    return columns


def _least_lines(rows: Sequence[_Row], across: int) -> int:
    heights = [row_lines(row) for row in rows]
    lines = max(*heights, math.ceil(sum(heights) / across))
    while len(_in_columns(rows, lines)) > across:
        lines += 1
    return lines

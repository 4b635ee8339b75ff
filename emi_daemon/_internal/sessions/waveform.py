"""One signal's samples on evenly spaced rows, with room for those that are missing."""

import mmap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.common.identity import DeviceChangeDetector
from emi_daemon._internal.recording import RowGrid, rows_of
from emi_daemon._internal.sessions.gaps import MissingRows
from emi_daemon.messages import Event, Gap, Marker, Message, Samples

if TYPE_CHECKING:
    from mne.io import RawArray

_LARGE_ARRAY_BYTES = 2**25


class WaveformGap(NamedTuple):
    """Rows of a waveform that have no samples. With `missing` 0, only the count began anew."""

    t_us: int
    end_us: int
    """The time of the first row after it."""
    row: int
    missing: int
    reason: str


class SignalChange(NamedTuple):
    """What follows cannot share an array with what came before."""

    first: Samples
    cause: str


SamplesOrMissing = Samples | MissingRows
Notes = Callable[[int, int], Sequence[Marker | Event]]
"""Gives the markers and the device's events from one time to another."""


class Waveform:
    """Samples of one signal. Row `n` was measured at `times_us()[n]`, about `n / rate` in."""

    def __init__(
        self, name: str, signal: Samples, pieces: Sequence[SamplesOrMissing], notes: Notes
    ) -> None:
        self.name = name
        layouts = dict.fromkeys(piece.channels for piece in pieces if isinstance(piece, Samples))
        self._columns = {layout: _numbered(layout) for layout in layouts or [signal.channels]}
        self._channels = list(dict.fromkeys(chain.from_iterable(self._columns.values())))
        self.channels = tuple(name for name, _ in self._channels)
        self.rate = signal.rate
        self.unit = signal.unit
        self.filter = signal.filter
        self._pieces, self._notes = pieces, notes
        self._starts = np.cumsum([0, *map(row_count, pieces)]).tolist()
        self.gaps = [
            WaveformGap(piece.start_us, piece.end_us, row, piece.rows, piece.reason)
            for row, piece in zip(self._starts, pieces, strict=False)
            if isinstance(piece, MissingRows)
        ]

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __repr__(self) -> str:
        size = f"{len(self)} rows of {', '.join(self.channels)} at {self.rate:g} Hz"
        return f"<Waveform {self.name}: {size} in {self.unit}, {len(self.gaps)} gaps>"

    def physical(self) -> NDArray[np.float64]:
        """Return rows by channels, in `unit`, with NaN where samples are missing."""
        values = _allocate(len(self), len(self.channels))
        for rows, piece in self._placed():
            if isinstance(piece, MissingRows):
                values[rows] = np.nan
            elif piece.channels != self.channels:
                values[rows] = np.nan
                columns = [self._channels.index(each) for each in self._columns[piece.channels]]
                values[rows, columns] = piece.physical()
            else:
                np.multiply(piece.data, float(piece.scale), out=values[rows])
                if piece.offset:
                    values[rows] += piece.offset
        return values

    def times_us(self) -> NDArray[np.int64]:
        """Return the time of each row, in Unix microseconds."""
        times = np.empty(len(self), np.int64)
        for rows, piece in self._placed():
            if isinstance(piece, MissingRows):
                times[rows] = piece.times_us(0, piece.rows)
            else:
                times[rows] = piece.times_us()
        return times

    def to_mne(self) -> "RawArray":
        """Return it as MNE's raw data, with gaps, markers and events as annotations."""
        from emi_daemon._internal.sessions.mne_raw import raw_array

        return raw_array(self, self._notes)

    def _placed(self) -> Iterator[tuple[slice, SamplesOrMissing]]:
        return zip(map(slice, self._starts, self._starts[1:]), self._pieces, strict=True)


def _numbered(channels: Sequence[str]) -> list[tuple[str, int]]:
    """Return each name with how often it came before, since two channels can share a name."""
    return [(name, channels[:place].count(name)) for place, name in enumerate(channels)]


def _allocate(rows: int, columns: int) -> NDArray[np.float64]:
    """Return an array to fill. A large one gets all its memory at once, in pages of usual size.

    numpy would ask for huge pages, which in a virtual machine can take three times as long.
    """
    size = rows * columns * np.dtype(np.float64).itemsize
    if size >= _LARGE_ARRAY_BYTES and hasattr(mmap, "MAP_POPULATE"):
        with suppress(OSError, OverflowError):  # numpy's error says more
            memory = mmap.mmap(-1, size, mmap.MAP_PRIVATE | mmap.MAP_POPULATE)
            return np.frombuffer(memory, np.float64).reshape(rows, columns)
    return np.empty((rows, columns))


def lay_out(messages: Iterable[Message]) -> Iterator[SamplesOrMissing | SignalChange]:
    """Yield one signal's samples with the holes between them, from its messages."""
    changes = DeviceChangeDetector()
    grid: RowGrid | None = None
    reason: str | None = None
    is_another_device = False
    for message in messages:
        is_another_device |= changes.is_change(message)
        if isinstance(message, Gap):
            reason = reason or message.reason
        if not isinstance(message, Samples):
            continue
        if grid and (is_another_device or not _can_share_an_array(grid.first, message)):
            what = "serial number" if is_another_device else "rate or unit"
            yield SignalChange(message, f"its {what} changed")
            grid = None
        grid = grid or RowGrid(message)
        missing = grid.missing_before(message)
        if missing is not None:
            step_us = (message.t_us - grid.last_us) / (missing + 1)
            # Without a gap in the count, only time can have jumped.
            yield MissingRows(
                grid.last_us + round(step_us), message.t_us, missing, reason or "time_step"
            )
        grid.add(message, missing or 0)
        reason, is_another_device = None, False
        yield message


def _can_share_an_array(one: Samples, other: Samples) -> bool:
    """Leads come and go, and a monitor changes its gain, in the course of one operation."""
    return (one.rate, one.unit) == (other.rate, other.unit)


def cut(piece: SamplesOrMissing, rows: int) -> tuple[SamplesOrMissing, SamplesOrMissing | None]:
    """Return the first `rows` of a piece, at least one, and the rest if there is any."""
    if rows >= (length := row_count(piece)):
        return piece, None
    if isinstance(piece, Samples):
        return rows_of(piece, 0, rows), rows_of(piece, rows, length)
    middle_us = int(piece.times_us(rows, rows + 1)[0])
    rest = piece._replace(start_us=middle_us, rows=length - rows)
    return piece._replace(end_us=middle_us, rows=rows), rest


def row_count(piece: SamplesOrMissing) -> int:
    return piece.rows if isinstance(piece, MissingRows) else len(piece.data)

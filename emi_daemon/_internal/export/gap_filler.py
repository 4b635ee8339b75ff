"""One signal's samples laid on the even grid of a waveform file, gaps included."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.export.annotations import (
    GAP,
    GOOD_CONTACT,
    PADDING,
    Annotation,
    AnnotationAligner,
    AnnotationFile,
    annotation_text,
)
from emi_daemon._internal.export.block_cutter import BLOCK_ROWS
from emi_daemon._internal.export.folder import Target
from emi_daemon._internal.export.names import is_dated
from emi_daemon._internal.recording import (
    RowGrid,
    follows,
    is_same_signal,
    signal_name,
    tolerance_us,
)
from emi_daemon._internal.sessions.amended import REASSIGNED
from emi_daemon.messages import Beat, Contact, Gap, Message, Samples
from protocols._readings import INVALID

# Other gaps without a count are the end of a measurement.
_UNCOUNTED_LOSSES = (
    "lost",
    "disk",
    "interrupted",
    "damaged",
    "not_recorded",
    "not_collected",
    REASSIGNED,
)
_CLOCK_STEP_US = 100_000
_CLOCK_SPACING_US = 60_000_000


class Writer(Protocol):
    """Writes one waveform file."""

    def write(self, data: NDArray[Any], times: NDArray[np.int64]) -> None: ...

    def skip(self, times: NDArray[np.int64]) -> None:
        """Leave room for rows that are missing."""

    def finish(self, annotations: Iterable[Annotation]) -> None: ...


OpenWriter = Callable[[Target, Samples], Writer]
"""Opens a file for its first samples."""


@dataclass
class _OpenFiles:
    """The file that is being written, or one for each filter."""

    grid: RowGrid
    writers: list[Writer]
    annotations: AnnotationFile
    last: Samples
    last_us: int
    noted_offset_us: float = 0
    noted_at_us: int = 0
    device_has_changed: bool = False


class GapFiller:
    """Writes one signal's rows, fills the gaps between them and begins a new file when it must."""

    def __init__(self, target: Target, open_writer: OpenWriter) -> None:
        options = target.options
        self.has_written = False
        self._aligner = AnnotationAligner()
        self._contact = GOOD_CONTACT
        self._losses: list[Gap] = []
        self._target = target
        self._open_writer = open_writer
        self._max_gap_us = options.max_gap_s * 1e6
        self._end_us = options.end_us
        self._begins_on_second = options.standard and options.format == "edf"
        self._files: _OpenFiles | None = None

    def annotate(self, message: Message) -> None:
        if not (text := annotation_text(message)):
            return
        if isinstance(message, Contact):
            if text == self._contact:
                return
            self._contact = text
        row = 0 if message.retained else -1
        self._aligner.add(message.t_us, text, row=row, beat=isinstance(message, Beat))

    def add_gap(self, gap: Gap) -> None:
        """Remember a loss. It needs an annotation unless it lies between two rows of a file."""
        last = self._losses[-1] if self._losses else None
        if last and last.reason == gap.reason == INVALID and _end_of(last) == (gap.run, gap.index):
            self._losses[-1] = replace(last, missing=(last.missing or 0) + (gap.missing or 0))
        elif gap.missing or gap.reason in _UNCOUNTED_LOSSES:
            self._losses.append(gap)

    def change_device(self) -> None:
        """Put the next samples in a new file, however well they follow."""
        if self._files:
            self._files.device_has_changed = True

    def write(self, variants: Sequence[Samples], times: NDArray[np.int64]) -> None:
        """Write the same rows under each filter."""
        samples = variants[0]
        place = (samples.run, samples.index)
        invalid_rows = self._take_invalid(samples.rate, lambda gap: _end_of(gap) == place)
        if self._files and not self._can_continue(self._files, samples):
            if self._files.device_has_changed:
                self._target.warn(
                    f"the serial number of {samples.device} changes; each device has its own files"
                )
            last_us = self._files.last_us
            # What happened between two files goes to the nearer one.
            self.finish(max(last_us + 1, (last_us + samples.t_us) / 2))
            if self._contact != GOOD_CONTACT:
                self._aligner.add(samples.t_us, self._contact, row=0)
        if files := self._files:
            missing = self._fill_gap(files, samples)
            self._losses.clear()
        else:
            self._annotate_losses()
            files, missing = self._open(variants, invalid_rows)
            self._files, self.has_written = files, True
        row = files.grid.rows + missing
        self._annotate_clock(files, row, samples.t_us)
        for writer, variant in zip(files.writers, variants, strict=True):
            writer.write(variant.data, times)
        files.annotations.extend(self._aligner.advance(row, times))
        files.grid.add(samples, missing)
        files.last, files.last_us = samples, int(times[-1])

    def finish(self, annotations_before_us: float = math.inf) -> None:
        """Complete the open files. Later annotations are left for the next."""
        if files := self._files:
            self._fill_invalid_end(files)
        self._annotate_losses()
        if files:
            self._files = None
            files.annotations.extend(self._aligner.release(annotations_before_us))
            for writer in files.writers:
                writer.finish(files.annotations)
            files.annotations.close()

    def _annotate_losses(self) -> None:
        while self._losses:
            gap = self._losses.pop(0)
            text, time = str(annotation_text(gap)), iso_time(gap.t_us)
            self._aligner.add(gap.t_us, text)
            if gap.reason != INVALID:
                self._target.warn(
                    f"{signal_name(gap)} lost samples at the edge of a file, at {time}: {text}"
                )

    def _take_invalid(self, rate: float, is_wanted: Callable[[Gap], bool]) -> int:
        """Forget a gap of invalid samples that is short enough to fill. Return its rows."""
        for gap in self._losses:
            rows = gap.missing or 0
            if gap.reason == INVALID and is_wanted(gap) and rows * 1e6 / rate <= self._max_gap_us:
                self._losses.remove(gap)
                return rows
        return 0

    def _open(self, variants: Sequence[Samples], invalid_rows: int) -> tuple[_OpenFiles, int]:
        """Return new files, and the number of rows that they have ahead of the first sample."""
        period_us = 1e6 / variants[0].rate
        start_us = variants[0].t_us - round(invalid_rows * period_us)
        padding = 0
        if self._begins_on_second:
            padding = round(start_us % 10**6 / period_us)
            start_us -= start_us % 10**6
        firsts = [replace(variant, t_us=start_us) for variant in variants]
        self._aligner.begin_file(start_us, firsts[0].rate)
        writers = [self._open_writer(self._target, first) for first in firsts]
        annotations = AnnotationFile(self._target.folder.scratch())
        files = _OpenFiles(RowGrid(firsts[0]), writers, annotations, variants[0], start_us)
        for text, row, rows in ((PADDING, 0, padding), (GAP, padding, invalid_rows)):
            if rows:
                annotations.extend([Annotation(row, rows, text)])
        for times in _times(start_us, period_us, range(padding + invalid_rows)):
            _skip(files, times)
        return files, padding + invalid_rows

    def _fill_invalid_end(self, files: _OpenFiles) -> None:
        """Fill the rows that the device marked as invalid after its last valid one."""
        last, row = files.last, files.grid.rows
        place, period_us = (last.run, last.index + len(last.data)), 1e6 / last.rate
        rows = self._take_invalid(last.rate, lambda gap: (gap.run, gap.index) == place)
        if self._end_us is not None:
            rows = min(rows, int((self._end_us - 1 - files.last_us) / period_us))
        if rows:
            self._aligner.add(files.last_us, GAP, row=row, rows=rows)
        for times in _times(files.last_us, period_us, range(1, rows + 1)):
            _skip(files, times)
            files.annotations.extend(self._aligner.advance(row, times))
            row += len(times)

    def _can_continue(self, files: _OpenFiles, samples: Samples) -> bool:
        if files.device_has_changed or not is_same_signal(files.last, samples):
            return False
        longest_us = self._max_gap_us + 1e6 / samples.rate + tolerance_us(0)
        return 0 < samples.t_us - files.last_us <= longest_us or follows(files.last, samples)

    def _fill_gap(self, files: _OpenFiles, samples: Samples) -> int:
        """Fill and annotate what lies between the last row and these samples. Return its rows."""
        if (missing := files.grid.missing_before(samples)) is None:
            return 0
        self._aligner.add(files.last_us, GAP, row=files.grid.rows, rows=missing)
        step_us = (samples.t_us - files.last_us) / (missing + 1)
        for times in _times(files.last_us, step_us, range(1, missing + 1)):
            _skip(files, times)
        return missing

    def _annotate_clock(self, files: _OpenFiles, row: int, t_us: int) -> None:
        """Write the true time down whenever the file's clock has strayed further from it."""
        first = files.grid.first
        offset_us = t_us - first.t_us - row * 1e6 / first.rate
        if (
            abs(offset_us - files.noted_offset_us) >= _CLOCK_STEP_US
            and t_us - files.noted_at_us >= _CLOCK_SPACING_US
            and is_dated(t_us)
        ):
            self._aligner.add(t_us, f"clock {iso_time(t_us)}", row=row)
            files.noted_offset_us, files.noted_at_us = offset_us, t_us


def _end_of(gap: Gap) -> tuple[int, int]:
    """Return the run and the index of the first sample after a counted gap."""
    return gap.run, gap.index + (gap.missing or 0)


def _times(origin_us: int, step_us: float, steps: range) -> Iterator[NDArray[np.int64]]:
    """Yield the time of each step from the origin, in blocks."""
    for start in steps[::BLOCK_ROWS]:
        block = np.arange(start, min(steps.stop, start + BLOCK_ROWS))
        yield origin_us + np.rint(block * step_us).astype(np.int64)


def _skip(files: _OpenFiles, times: NDArray[np.int64]) -> None:
    for writer in files.writers:
        writer.skip(times)

"""What every sheet is drawn with. Lengths are millimetres from the lower left corner."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from reportlab.lib.colors import HexColor
from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from emi_daemon._internal.sheet.excerpt import SHEET_US, Trace
from emi_daemon._internal.sheet.text import TextWriter

SECONDS = SHEET_US / 1e6
WIDTH, HEIGHT = 260, 155

_MM_PER_S, _MM_PER_MV = 25, 10
_CALIBRATION_WIDTH = 10
_FACT_COLUMNS = ((0, 80), (85, 60), (150, 55), (210, 50))  # left and width
_BELOW_GRID, _ABOVE_GRID = 11, 26
_FINE, _BOLD, _GAP = HexColor("#f6cfcf"), HexColor("#e58f8f"), HexColor("#d9d9d9")
_BLACK, _GREY = HexColor("#000000"), HexColor("#555555")


@dataclass(frozen=True, kw_only=True)
class Heading:
    """The text above and below the grid."""

    subject: str
    kind: str
    """What the PDF's own title calls it."""
    title: str
    facts: dict[str, str]
    ecg_settings: str | None
    """None if no trace is a calibrated ECG."""
    notes: list[str]
    software: str


def x_of(seconds: float) -> float:
    return _CALIBRATION_WIDTH + seconds * _MM_PER_S


class Page:
    """A one-page PDF. A layout draws the grid and the traces, and `finish` the text around them."""

    def __init__(self, out: BinaryIO, paper: tuple[float, float]) -> None:
        width, height = paper
        self._canvas = canvas = Canvas(out, pagesize=(width * mm, height * mm), pageCompression=1)
        canvas.setViewerPreference("PrintScaling", "None")
        canvas.scale(mm, mm)
        canvas.translate((width - WIDTH) / 2, (height - HEIGHT - _ABOVE_GRID + _BELOW_GRID) / 2)
        self.text = TextWriter(canvas)
        self.warnings: list[str] = []
        self._bottom = 0

    def finish(self, heading: Heading) -> list[str]:
        """Write the heading and then the file, and return warnings for the user."""
        write, canvas = self.text.write, self._canvas
        write(heading.subject, 0, HEIGHT + 19, 6.5, bold=True, max_width=WIDTH - 42)
        write(heading.title, WIDTH, HEIGHT + 19, 4.6, bold=True, right=True)
        self.line([(0, HEIGHT + 15), (WIDTH, HEIGHT + 15)], 0.2)
        for (label, value), (x, width) in zip(heading.facts.items(), _FACT_COLUMNS, strict=False):
            self.caption(label, x, HEIGHT + 10)
            write(value, x, HEIGHT + 4.5, 4, max_width=width)
        ecg = f" · {_MM_PER_MV} mm/mV · {heading.ecg_settings}" if heading.ecg_settings else ""
        write(f"{_MM_PER_S} mm/s{ecg}", 0, -5, 3.3, bold=True, max_width=125)
        notes = " ".join(heading.notes + self.warnings)
        write(notes, WIDTH, -5, 3.3, right=True, max_width=132)
        canvas.setFillColor(_GREY)
        write("For research only. Not a certified medical device; not for diagnosis.", 0, -10, 2.7)
        check = f"Print at 100%: the grid is {WIDTH} mm wide · {heading.software}"
        write(check, WIDTH, -10, 2.7, right=True)
        canvas.setTitle(f"{heading.kind}: {heading.subject}")
        canvas.setCreator(heading.software)
        canvas.save()
        return self.warnings + self.text.warnings()

    def caption(self, text: str, x: float, y: float, max_width: float = WIDTH) -> None:
        """Write small grey text."""
        self._canvas.setFillColor(_GREY)
        self.text.write(text, x, y, 2.7, max_width=max_width)
        self._canvas.setFillColor(_BLACK)

    def shade(self, gaps: Iterable[tuple[float, float]], bottom: float, top: float) -> None:
        """Shade spans of seconds. Call it before `grid`."""
        self._canvas.setFillColor(_GAP)
        for start, end in gaps:
            width = max(0.4, x_of(end) - x_of(start))
            self._canvas.rect(x_of(start), bottom, width, top - bottom, stroke=0, fill=1)
        self._canvas.setFillColor(_BLACK)

    def grid(self, bottom: int) -> None:
        """Draw the millimetre grid down to `bottom`. Traces are cut off at its edges."""
        canvas, self._bottom = self._canvas, bottom
        for step, colour, width in ((1, _FINE, 0.08), (5, _BOLD, 0.16)):
            canvas.setStrokeColor(colour)
            canvas.setLineWidth(width)
            canvas.grid(list(range(0, WIDTH + 1, step)), list(range(bottom, HEIGHT + 1, step)))
        canvas.setStrokeColor(_BLACK)
        canvas.setLineJoin(1)

    def markers(self, markers: Iterable[tuple[float, str]]) -> None:
        for number, (seconds, text) in enumerate(markers):
            x, y = x_of(seconds), HEIGHT - 3.5 - 3.5 * (number % 3)
            self.line([(x, HEIGHT), (x, y - 0.5)], 0.35)
            is_late = seconds > SECONDS * 0.7
            x += -1 if is_late else 1
            self.text.write(text, x, y, 3, right=is_late, max_width=70, least_size=2.6)

    def pacer_marks(self, spans: Iterable[tuple[float, float]]) -> None:
        """Draw a triangle for each pulse, with its tip as wide as the span that holds it."""
        y = self._bottom + 1
        for span in spans:
            start, end = map(x_of, span)
            corners = [(start - 1, y), (start, y + 2.2), (end, y + 2.2), (end + 1, y)]
            self.line([*corners, corners[0]], 0.3)

    def calibration_pulse(self, baseline: float) -> None:
        top, width = baseline + _MM_PER_MV, 0.2 * _MM_PER_S
        xs = (1, 2.5, 2.5, 2.5 + width, 2.5 + width, 9)
        ys = (baseline, baseline, top, top, baseline, baseline)
        self.line(zip(xs, ys, strict=True), 0.25)

    def ecg_trace(self, pieces: Sequence[Trace], baseline: float) -> None:
        """Draw millivolts at the standard gain, with their median on the baseline."""
        if pieces:
            level = float(np.median(np.concatenate([piece.values for piece in pieces])))
            self.trace(pieces, level, baseline, _MM_PER_MV)

    def trace(self, pieces: Iterable[Trace], level: float, y: float, mm_per_unit: float) -> None:
        """Draw a channel with the value `level` at the height `y`."""
        canvas = self._canvas
        for seconds, values in pieces:
            ys = y + (values - level) * mm_per_unit
            if (ys.min() < self._bottom or ys.max() > HEIGHT) and not self.warnings:
                self.warnings.append("A trace is cut off at the edge of the grid.")
            canvas.saveState()
            grid = canvas.beginPath()
            grid.rect(0, self._bottom, WIDTH, HEIGHT - self._bottom)
            canvas.clipPath(grid, stroke=0)
            self.line(zip(map(x_of, seconds.tolist()), ys.tolist(), strict=True), 0.25)
            canvas.restoreState()

    def line(self, points: Iterable[tuple[float, float]], width: float) -> None:
        first, *others = points
        path = self._canvas.beginPath()
        path.moveTo(*first)
        for point in others:
            path.lineTo(*point)
        self._canvas.setLineWidth(width)
        self._canvas.drawPath(path)

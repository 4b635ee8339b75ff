"""The layout of a monitor: a lane for each waveform, and below them its alarms and numbers."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from emi_daemon._internal.sheet.excerpt import Excerpt
from emi_daemon._internal.sheet.page import HEIGHT, WIDTH, Page, x_of
from emi_daemon._internal.sheet.readings import MonitorReadings, Number

_COLUMNS, _MAX_ROWS, _ROW_HEIGHT = 5, 14, 4.2
_NOTICE_CHARACTERS, _MAX_NOTICE_LINES = 150, 4
_ECG_SHARE = 1.3  # a calibrated ECG cannot be fitted to its lane, so it gets a higher one
_TITLE_HEIGHT, _MARGIN, _HEADROOM = 4.2, 1.0, 4.0
_UNIT_NAMES = {"uV": "µV", "count": "counts"}


def draw_monitor(page: Page, excerpts: Sequence[Excerpt], readings: MonitorReadings) -> str:
    """Draw the grid, all that is on it and the table below it, and return the sheet's title."""
    numbers = readings.numbers[: _COLUMNS * _MAX_ROWS]
    notices = _notice_lines(readings.notices)
    rows = math.ceil(len(numbers) / _COLUMNS)
    lines = len(notices) + (rows + 1 if rows else 0)
    bottom = 5 * math.ceil((lines * _ROW_HEIGHT + 1) / 5) if lines else 0
    _draw_lanes(page, excerpts, bottom)
    y = bottom - _ROW_HEIGHT - 0.5
    for line in notices:
        page.text.write(line, 0, y, 3.3, bold=True, max_width=WIDTH)
        y -= _ROW_HEIGHT
    if numbers:
        page.caption("The device's values at the right edge of the grid", 0, y)
        for place, number in enumerate(numbers):
            column, row = divmod(place, rows)
            _draw_number(page, number, column * WIDTH / _COLUMNS, y - (row + 1) * _ROW_HEIGHT)
    if left_out := len(readings.numbers) - len(numbers):
        page.warnings.append(f"There is no room for {left_out} more values.")
    return "Waveforms"


def _notice_lines(notices: Sequence[str]) -> list[str]:
    if not notices:
        return []
    text = "Active at the right edge: " + " · ".join(notices)
    return textwrap.wrap(text, _NOTICE_CHARACTERS, max_lines=_MAX_NOTICE_LINES, placeholder=" …")


def _draw_number(page: Page, number: Number, x: float, y: float) -> None:
    if x:
        page.line([(x - 1.5, y - 1), (x - 1.5, y - 1 + _ROW_HEIGHT)], 0.1)
    page.text.write(number.label, x, y, 3, bold=number.is_main, max_width=27)
    page.text.write(number.text, x + 38, y, 3.4, bold=True, right=True, max_width=10)
    page.caption(number.unit, x + 39, y, max_width=11)


def _draw_lanes(page: Page, excerpts: Sequence[Excerpt], bottom: int) -> None:
    lanes = [(excerpt, channel) for excerpt in excerpts for channel in excerpt.measured]
    shares = np.array([_ECG_SHARE if excerpt.is_calibrated_ecg else 1 for excerpt, _ in lanes])
    top = HEIGHT - _HEADROOM
    edges = top - np.append(0, shares.cumsum()) * (top - bottom) / shares.sum()
    placed = list(zip(lanes, edges[1:].tolist(), edges[:-1].tolist(), strict=True))
    for (excerpt, channel), low, high in placed:
        page.shade(excerpt.gaps(channel), low, high)
    page.grid(bottom)
    page.markers(sorted(excerpts[0].markers + excerpts[0].alarms))
    page.pacer_marks(excerpts[0].pacer_spans)
    for (excerpt, channel), low, high in placed:
        if excerpt.is_calibrated_ecg:
            baseline = round(low + 0.3 * (high - low))
            page.calibration_pulse(baseline)
            page.ecg_trace(excerpt.traces(channel), baseline)
            title = excerpt.title_of(channel)
        else:
            _draw_fitted(page, excerpt, channel, low + _MARGIN, high - _TITLE_HEIGHT)
            title = f"{channel}, {_UNIT_NAMES.get(excerpt.unit, excerpt.unit)}".removesuffix(", ")
        page.text.write(title, x_of(0) + 1, high - 3.4, 3.2, bold=True, max_width=60)


def _draw_fitted(page: Page, excerpt: Excerpt, channel: str, low: float, high: float) -> None:
    """Draw a channel between two heights, with the values at those heights in the margin."""
    high = max(high, low + _MARGIN)
    pieces = excerpt.traces(channel)
    values = np.concatenate([piece.values for piece in pieces])
    least, most = _round_ends(float(values.min()), float(values.max()))
    page.trace(pieces, least, low, (high - low) / (most - least))
    for value, y, text_y in ((least, low, low), (most, high, high - 1)):
        page.line([(x_of(0) - 1.2, y), (x_of(0), y)], 0.2)
        page.text.write(f"{value:zg}", x_of(0) - 1.6, text_y, 2.6, right=True, max_width=8)


def _round_ends(least: float, most: float) -> tuple[float, float]:
    """Return the ends of a scale that holds two values."""
    least_step = (most - least or abs(most) or 1) / 8
    power = 10.0 ** math.floor(math.log10(least_step))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= least_step)
    return math.floor(least / step) * step, (math.floor(most / step) + 1) * step

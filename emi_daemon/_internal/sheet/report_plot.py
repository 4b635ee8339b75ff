"""The report's overview: lanes on one time axis."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from emi_daemon._internal.common.times import to_datetime
from emi_daemon._internal.overview import SCALE, Overview, PlotColumns, SpectrogramImage, reduce
from emi_daemon._internal.overview.reducing import Band, TrendView
from emi_daemon._internal.overview.spans import PRIORITIES, Span
from emi_daemon._internal.sheet.report_pen import AMBER, BLACK, GREY, PURPLE, RED, WHITE, Pen, Point

_LEFT, _RIGHT = 31, 11
_COLUMNS_PER_MM = 6
_MARKER_ROW, _BAND, _AXIS, _KEY, _SPACE = 3.2, 3.4, 5, 4, 1.8
_MARKER_ROWS = 2
_LOWEST_LANE, _HIGHEST_LANE = 8.5, 24
_EEG_SHARE = 2.2
_SMALL = 2.2
_LINE_COLOURS = ("#0a5aa6", "#b4531a", "#06713f")
_RECORDED, _PAPER, _MARKER_LINE = "#c4e4d0", "#f7f8fa", "#cdb0e6"
_LEAST_FAULT = 0.35  # of a band's height
_ALARM_COLOURS = dict(zip(PRIORITIES, (RED, AMBER, "#8793a1"), strict=True))
_TICKS_S = (1, 2, 5, 10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_MOST_TICKS = 10


class Plot:
    def __init__(self, pen: Pen, overview: Overview, width: float) -> None:
        self._pen, self._overview = pen, overview
        self._width = width - _LEFT - _RIGHT
        count = round(self._width * _COLUMNS_PER_MM)
        self._view = view = reduce(overview, PlotColumns(overview.start_us, overview.end_us, count))
        self._shares = len(view.trends) + _EEG_SHARE * len(view.spectrograms)
        self._fixed = _MARKER_ROWS * _MARKER_ROW + _BAND * (1 + len(view.bands)) + _AXIS + _KEY
        self.least_height = self._fixed + _LOWEST_LANE * self._shares

    def draw(self, top: float, room: float) -> float:
        """Draw in at most the height `room`, and return where it ends."""
        view = self._view
        lane = min(_HIGHEST_LANE, (room - self._fixed) / max(1, self._shares))
        y = top + _MARKER_ROWS * _MARKER_ROW
        self._markers(y)
        for trend in view.trends:
            self._trend(trend, y, lane - _SPACE)
            y += lane
        for image in view.spectrograms:
            self._spectrogram(image, y, _EEG_SHARE * lane - _SPACE)
            y += _EEG_SHARE * lane
        self._alarms(y)
        for band in view.bands:
            self._band(band, y := y + _BAND)
        self._axis(y := y + _BAND)
        self._key(y := y + _AXIS + _KEY)
        return y

    def _x(self, t_us: float) -> float:
        start_us, end_us = self._overview.start_us, self._overview.end_us
        return _LEFT + self._width * min(1, max(0, (t_us - start_us) / (end_us - start_us)))

    def _trend(self, trend: TrendView, top: float, height: float) -> None:
        pen, (low, high) = self._pen, trend.scale
        pen.box(_LEFT, top, self._width, height, _PAPER)
        for t_us, _ in self._ticks():
            pen.line([(self._x(t_us), top), (self._x(t_us), top + height)])
        for x in (self._x(marker.t_us) for marker in self._overview.markers):
            pen.line([(x, top), (x, top + height)], _MARKER_LINE)
        self._name(trend.label, " · ".join(filter(None, (trend.source, trend.unit))), top)
        for value, y, shift in ((high, top, 1.6), (low, top + height, 0)):
            pen.line([(_LEFT, y), (_LEFT + self._width, y)])
            self._level(f"{value:g}", y + shift)

        def points(values: NDArray[np.float64], run: slice) -> list[Point]:
            return self._points(top + height * (high - values) / (high - low), run)

        for place, (line, colour) in enumerate(zip(trend.lines, _LINE_COLOURS, strict=False)):
            for run in _runs(line.mean):
                pen.area(points(line.high, run) + points(line.low, run)[::-1], colour, 0.25)
                pen.line(points(line.mean, run), colour, 0.25)
            if len(trend.lines) > 1:
                label = line.label.removeprefix(trend.label)
                x, y = _LEFT + self._width + 1, top + 2 + 2.3 * place
                pen.text(label, x, y, _RIGHT - 1, size=_SMALL, colour=colour)

    def _spectrogram(self, image: SpectrogramImage, top: float, height: float) -> None:
        pen, count = self._pen, self._view.columns.count
        pen.image(_picture(image.levels, count), _LEFT, top, self._width, height)
        self._name(image.channel, image.signal, top)
        pen.text("Hz", 0, top + 7.8, size=_SMALL, colour=GREY)
        for hz in range(0, SCALE.highest_hz + 1, 10):
            self._level(str(hz), top + 1.6 + (height - 1.6) * (1 - hz / SCALE.highest_hz))
        for run in _runs(image.edge_hz):
            ys = top + height * (1 - image.edge_hz / SCALE.highest_hz)
            pen.line(self._points(ys, run), WHITE, 0.2)
        x = _LEFT + self._width + 1.5
        pen.image(_picture(bytes(range(255, 0, -1)), 1), x, top, 2, height)
        labels = (f"{SCALE.high_db}", "dB", f"{SCALE.low_db}")
        for label, y in zip(labels, (1.6, height / 2 + 0.8, height), strict=True):
            pen.text(label, x + 2.8, top + y, size=_SMALL, colour=GREY)

    def _markers(self, top: float) -> None:
        """Number each marker, as far as there is room."""
        free_from = [0.0] * _MARKER_ROWS
        for number, marker in enumerate(self._overview.markers, 1):
            x, half = self._x(marker.t_us), self._pen.width_of(str(number), _SMALL) / 2 + 0.3
            self._pen.line([(x, top - 0.8), (x, top)], PURPLE, 0.2)
            row = next((row for row, free in enumerate(free_from) if free <= x - half), None)
            if row is not None:
                free_from[row], y = x + half, top - 1.2 - row * 2.4
                self._pen.text(str(number), x, y, size=_SMALL, colour=PURPLE, align="middle")
        self._pen.text("Markers", 0, top - 1.2, bold=True)

    def _alarms(self, top: float) -> None:
        self._pen.text("Alarms", 0, top + 2.2, bold=True)
        self._pen.box(_LEFT, top, self._width, _BAND - 0.8, _PAPER)
        for priority in reversed(PRIORITIES):
            spans = [alarm for alarm in self._view.alarms if alarm.priority == priority]
            self._spans(spans, top, _ALARM_COLOURS[priority])

    def _band(self, band: Band, top: float) -> None:
        """A fault is the higher the more of its column it takes."""
        self._pen.text(band.signal, 0, top + 2.2, _LEFT - 1)
        self._spans(band.recorded, top, _RECORDED)
        height, half = _BAND - 0.8, 0.5 / _COLUMNS_PER_MM
        for fault, colour in ((band.poor_contact, AMBER), (band.gaps, BLACK)):
            shares = np.where(fault.shares > 0, np.maximum(_LEAST_FAULT, fault.shares), np.nan)
            for run in _runs(shares):
                middles = self._points(top + height * (1 - shares), run)
                tops = [(x + side, y) for x, y in middles for side in (-half, half)]
                feet = [(tops[-1][0], top + height), (tops[0][0], top + height)]
                self._pen.area(tops + feet, colour, 1)

    def _spans(self, spans: Sequence[Span], top: float, colour: str) -> None:
        for span in spans:
            width = max(0.25, self._x(span.end_us) - self._x(span.start_us))
            self._pen.box(self._x(span.start_us), top, width, _BAND - 0.8, colour)

    def _axis(self, y: float) -> None:
        self._pen.line([(_LEFT, y), (_LEFT + self._width, y)], BLACK)
        for t_us, label in self._ticks():
            self._pen.line([(self._x(t_us), y), (self._x(t_us), y + 1)], BLACK)
            self._pen.text(label, self._x(t_us), y + 3.6, align="middle")

    def _key(self, y: float) -> None:
        x: float = _LEFT
        for colour, text in ((_RECORDED, "recorded"), (AMBER, "poor contact"), (BLACK, "missing")):
            self._pen.box(x, y - 1.8, 3, 2, colour)
            self._pen.text(text, x + 4, y, size=_SMALL, colour=GREY)
            x += 7 + self._pen.width_of(text, _SMALL)
        units = {image.unit.replace("uV^2", "µV²") for image in self._view.spectrograms}
        notes = ["Alarms: red high, amber medium, grey low."] * bool(self._view.alarms)
        notes += [f"dB of 1 {', '.join(units)}; white line: 95% spectral edge."] * bool(units)
        right = _LEFT + self._width + _RIGHT
        self._pen.text(
            " ".join(notes), right, y, right - x, size=_SMALL, colour=GREY, align="right"
        )

    def _name(self, name: str, about: str, top: float) -> None:
        self._pen.text(name, 0, top + 2.2, _LEFT - 7, bold=True)
        self._pen.text(about, 0, top + 5, _LEFT - 7, size=_SMALL, colour=GREY)

    def _level(self, text: str, y: float) -> None:
        self._pen.text(text, _LEFT - 0.8, y, 6, size=_SMALL, colour=GREY, align="right")

    def _points(self, ys: NDArray[np.float64], run: slice) -> list[Point]:
        xs = _LEFT + (np.arange(run.start, run.stop) + 0.5) * self._width / len(ys)
        return list(zip(xs.tolist(), ys[run].tolist(), strict=True))

    def _ticks(self) -> Iterator[tuple[int, str]]:
        """Yield round local times with their labels."""
        start_us, end_us = self._overview.start_us, self._overview.end_us
        least_s = (end_us - start_us) / 1e6 / _MOST_TICKS
        days_s = _TICKS_S[-1] * (1 + int(least_s / _TICKS_S[-1]))
        step_s = next((step for step in _TICKS_S if step >= least_s), days_s)
        offset = to_datetime(start_us).astimezone().utcoffset()
        offset_us, step_us = round(offset.total_seconds() * 1e6) if offset else 0, step_s * 10**6
        for t_us in range(start_us + -(start_us + offset_us) % step_us, end_us, step_us):
            time = to_datetime(t_us).astimezone()
            is_day = step_s >= _TICKS_S[-1] or (step_s >= 60 and (time.hour, time.minute) == (0, 0))
            yield (
                t_us,
                time.strftime("%m-%d" if is_day else "%H:%M" if step_s >= 60 else "%H:%M:%S"),
            )


def _picture(levels: bytes, width: int) -> Image.Image:
    picture = Image.frombytes("P", (width, len(levels) // width), levels)
    picture.putpalette(SCALE.palette)
    return picture.convert("RGB")


def _runs(values: NDArray[np.float64]) -> Iterator[slice]:
    """Yield each unbroken slice of defined values."""
    ends = np.flatnonzero(np.diff(np.isfinite(values), prepend=False, append=False)).tolist()
    return map(slice, ends[::2], ends[1::2])

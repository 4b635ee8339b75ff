"""The report's page: its heading, and the tables below the overview."""

from collections.abc import Sequence
from typing import BinaryIO

from reportlab.lib.units import mm
from reportlab.pdfgen.canvas import Canvas

from emi_daemon import __version__
from emi_daemon._internal.common.times import to_datetime
from emi_daemon._internal.overview import Overview
from emi_daemon._internal.overview.spans import PRIORITIES, Span, covered_us
from emi_daemon._internal.sessions.recorded import RecordedSession
from emi_daemon._internal.sheet.report_pen import BLACK, GREY, RED, Pen
from emi_daemon._internal.sheet.report_plot import Plot
from emi_daemon._internal.sheet.report_table import (
    CELL_SPACE,
    FittedTable,
    ReportTable,
    TableFitter,
    row_lines,
)

_WIDTH, _MARGIN = 180, 12
_ROW, _TITLE = 3.5, 7


class ReportPages:
    def __init__(self, out: BinaryIO, paper: tuple[float, float]) -> None:
        self._paper = width, height = paper
        self._canvas = Canvas(out, pagesize=(width * mm, height * mm), pageCompression=1)
        self._pen = Pen(self._canvas)
        self._warnings: list[str] = []

    def add(self, session: RecordedSession, overview: Overview, cautions: Sequence[str]) -> None:
        (width, height), canvas = self._paper, self._canvas
        canvas.scale(mm, mm)
        canvas.translate((width - _WIDTH) / 2 + 3, height - _MARGIN)  # room for a punch
        bottom = height - 2 * _MARGIN
        y = self._heading(session, overview, cautions)
        tables = [table for table in _tables(session, overview) if table.rows]
        plot, room = Plot(self._pen, overview, _WIDTH), bottom - 6 - y - _TITLE * len(tables)
        fitters = [TableFitter(table, self._pen.writer, _WIDTH) for table in tables]
        lines = _lines_that_fit([each.lines for each in fitters], room - plot.least_height)
        y = plot.draw(y, room - _ROW * sum(lines))
        for table, fitter, count in zip(tables, fitters, lines, strict=True):
            self._table(table, fitter.fit(count), y)
            y += _TITLE + _ROW * count
        caution = "For research only. Not a certified medical device; not for diagnosis."
        self._pen.text(caution, 0, bottom, size=2.2, colour=GREY)
        origin = f"Session {session.session_id} · emi-daemon {__version__}"
        self._pen.text(origin, _WIDTH, bottom, 105, size=2.2, colour=GREY, align="right")
        canvas.setTitle(f"Session report: {_subject(session)}")
        canvas.setCreator(f"emi-daemon {__version__}")
        canvas.showPage()

    def finish(self) -> list[str]:
        """Write the file, and return warnings for the user."""
        self._canvas.save()
        return self._warnings + self._pen.writer.warnings()

    def _heading(
        self, session: RecordedSession, overview: Overview, cautions: Sequence[str]
    ) -> float:
        pen = self._pen
        pen.text(_subject(session), 0, 5, _WIDTH - 38, size=6, bold=True)
        pen.text("Session report", _WIDTH, 5, size=4.2, bold=True, align="right")
        pen.line([(0, 8), (_WIDTH, 8)], BLACK, 0.2)
        start, end = (to_datetime(t_us).astimezone() for t_us in session.span)
        facts = {
            f"Start (UTC{start:%z})": f"{start:%Y-%m-%d %H:%M:%S}",
            f"End (UTC{end:%z})": f"{end:%Y-%m-%d %H:%M:%S}",
            "Duration": _duration(overview.end_us - overview.start_us),
            "Bed": session.bed or "\u2013",
        }
        for place, (label, value) in enumerate(facts.items()):
            pen.text(label, place * _WIDTH / 4, 12, colour=GREY)
            pen.text(value, place * _WIDTH / 4, 16.3, _WIDTH / 4 - 2, size=3.4)
        notes = [(RED, caution) for caution in cautions]
        notes += [(GREY, "The subject was set by an amendment.")] * session.has_amended_subject
        for place, (colour, note) in enumerate(notes):
            pen.text(note, 0, 21 + place * _ROW, _WIDTH, colour=colour, bold=colour == RED)
        return 19 + _ROW * len(notes)

    def _table(self, table: ReportTable, fitted: FittedTable, top: float) -> None:
        pen, width, y = self._pen, _WIDTH / fitted.across, top + _TITLE - 1.2
        pen.text(table.title, 0, y, size=3, bold=True)
        for head, left in zip(table.heads, table.lefts[1:], strict=False):
            pen.text(head, left, y, colour=GREY)
        pen.line([(0, y + 1), (_WIDTH, y + 1)])
        lacking = [f"{fitted.shortened} cut short"] * bool(fitted.shortened)
        lacking += [f"{fitted.left_out} more have no room here"] * bool(fitted.left_out)
        if lacking:
            note = f"{', '.join(lacking)}; see {table.rest}."
            pen.text(note, _WIDTH, y, colour=RED, align="right")
            self._warnings.append(f"{table.title}: {note}")
        rights = [*table.lefts[1:], width]
        for place, column in enumerate(fitted.columns):
            baseline = y + 0.6 + _ROW
            for row in column:
                for cell, left, right in zip(row, table.lefts, rights, strict=True):
                    x, room = place * width + left, right - left - CELL_SPACE
                    for line, text in enumerate(cell):
                        pen.text(text, x, baseline + _ROW * line, room)
                baseline += _ROW * row_lines(row)


def _tables(session: RecordedSession, overview: Overview) -> list[ReportTable]:
    signals = [
        (
            signal.name,
            f"{len(signal.channels)} \u00d7 {signal.rate:g} Hz",
            signal.poor_share or "\u2013",
            signal.missing,
            ", ".join(f"{cause} {share}" for cause, share in signal.causes.items()),
        )
        for signal in overview.signals
    ]
    devices = [
        (device.name, device.protocol, _identity(identity))
        for device in overview.devices
        for identity in device.identities or [{}]
    ]
    is_long = overview.end_us - overview.start_us > 86_400 * 10**6
    form, time_width = ("%m-%d %H:%M:%S", 20.5) if is_long else ("%H:%M:%S", 12.5)
    time_left = max(5.5, 1.5 * len(str(len(overview.markers))) + CELL_SPACE)
    markers = [
        (str(number), to_datetime(marker.t_us).astimezone().strftime(form), marker.text)
        for number, marker in enumerate(overview.markers, 1)
    ]
    comments = [(comment.user, comment.text) for comment in session.comments]
    heads = ("Channels", "Poor contact", "Missing", "Why")
    return [
        ReportTable("Signals", signals, (0, 31, 52, 71, 85), heads, rest="emictl sessions"),
        ReportTable("Devices", devices, (0, 31, 52)),
        ReportTable("Markers", markers, (0, time_left, time_left + time_width), most_across=3),
        ReportTable("Alarms", _alarm_rows(overview), (0, 58), most_across=2),
        ReportTable("Comments", comments, (0, 31), rest="emictl sessions"),
    ]


def _alarm_rows(overview: Overview) -> list[tuple[str, str]]:
    """Return each kind of alarm with how often and how long it held, the gravest first."""
    kinds: dict[tuple[str, str, str], list[Span]] = {}
    for device in overview.devices:
        for alarm in device.alarms:
            kinds.setdefault((*alarm.kind, device.name), []).append(alarm)
    ranks = {priority: rank for rank, priority in enumerate(PRIORITIES)}
    return [
        (
            f"{name}: {spans[0].text} ({priority})",
            f"{len(spans)} \u00d7, {_duration(covered_us(spans))}",
        )
        for (priority, _, name), spans in sorted(kinds.items(), key=lambda k: ranks.get(k[0][0], 9))
    ]


def _lines_that_fit(lines: Sequence[int], height: float) -> list[int]:
    """Return how many of its lines each table gets. The longest gives way first."""
    room = max(1, len(lines), int(height / _ROW))
    most = max(n for n in range(1, room + 1) if sum(min(n, each) for each in lines) <= room)
    return [min(most, each) for each in lines]


def _subject(session: RecordedSession) -> str:
    doubt = "" if session.unconfirmed_from_us is None else "Unconfirmed: "
    return doubt + (session.subject or "No subject")


def _identity(identity: dict[str, str | int]) -> str:
    return ", ".join(f"{name.replace('_', ' ')} {value}" for name, value in identity.items())


def _duration(microseconds: int) -> str:
    minutes, seconds = divmod(round(microseconds / 1e6), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    return f"{minutes} min {seconds:02d} s" if minutes else f"{seconds} s"

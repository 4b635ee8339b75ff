"""The layout of a 12-lead ECG: columns of three leads, and a rhythm strip."""

from emi_daemon._internal.sheet.excerpt import Excerpt
from emi_daemon._internal.sheet.page import HEIGHT, SECONDS, Page, x_of

_BASELINES = (130, 95, 60)
_RHYTHM_BASELINE, _RHYTHM_LEAD = 20, "II"
_COLUMNS = (("I", "II", "III"), ("aVR", "aVL", "aVF"), ("V1", "V2", "V3"), ("V4", "V5", "V6"))


def draw_ecg(page: Page, excerpt: Excerpt) -> str:
    """Draw the grid and all that is on it, and return the sheet's title."""
    page.shade(excerpt.gaps(), 0, HEIGHT)
    page.grid(bottom=0)
    page.markers(excerpt.markers)
    present = {lead for segment in excerpt.segments for lead in segment.channels}
    columns = [column for column in _COLUMNS if present.intersection(column)]
    span = SECONDS / len(columns)
    for number, column in enumerate(columns):
        for lead, baseline in zip(column, _BASELINES, strict=True):
            _draw_lead(page, excerpt, lead, baseline, number * span, (number + 1) * span)
    _draw_lead(page, excerpt, _RHYTHM_LEAD, _RHYTHM_BASELINE, 0, SECONDS)
    page.pacer_marks(excerpt.pacer_spans)
    return f"{sum(lead in present for column in columns for lead in column)}-lead ECG"


def _draw_lead(
    page: Page, excerpt: Excerpt, lead: str, baseline: float, start: float, end: float
) -> None:
    page.text.write(excerpt.title_of(lead), x_of(start) + 1.5, baseline + 15.5, 3.8, bold=True)
    if start:
        for side in (-1, 1):
            page.line([(x_of(start), baseline + side * y) for y in (2, 5)], 0.3)
    else:
        page.calibration_pulse(baseline)
    page.ecg_trace(excerpt.traces(lead, start, end), baseline)

"""Making a sheet: the request for one, and the text around its traces."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from statistics import fmean

from emi_daemon import __version__
from emi_daemon._internal.common.topics import device_of, signal_name
from emi_daemon._internal.dsp import FilterSpec
from emi_daemon._internal.sessions.message_reader import Query
from emi_daemon._internal.sheet.excerpt import (
    MESSAGE_TYPES,
    SHEET_US,
    Excerpt,
    has_limb_ecg,
    is_named,
    sheet_range,
    take_excerpt,
)
from emi_daemon._internal.sheet.readings import Read, readings_at
from emi_daemon.errors import EmiError, MissingExtraError
from emi_daemon.messages import Message, Samples

PAPERS = {"a4": (297.0, 210.0), "letter": (279.4, 215.9)}
"""Width and height in mm."""


@dataclass(frozen=True, kw_only=True)
class SheetRequest:
    """Whose signals a sheet shows, from when, and how."""

    bed: str
    subject: str | None
    device: str
    """A device, or one of its named signals as `monitor.ecg`."""
    start_us: int
    filter: FilterSpec
    paper: str = "a4"
    unconfirmed: bool = False

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(self.start_us / 1e6, UTC).astimezone()


@dataclass(frozen=True)
class Sheet:
    """A finished PDF, and what to tell the user about it."""

    pdf: bytes
    file_name: str
    """Never the subject: file names end up in logs and lists of recent files."""
    warnings: list[str]


def make_sheet(read: Read, request: SheetRequest) -> Sheet:
    """Draw a 12-lead sheet if the request names such an ECG, and else a monitor's waveforms."""
    try:
        from emi_daemon._internal.sheet.ecg_page import draw_ecg
        from emi_daemon._internal.sheet.monitor_page import draw_monitor
        from emi_daemon._internal.sheet.page import Heading, Page
    except ImportError as error:
        raise MissingExtraError("printing", "view") from error
    device, start = device_of(request.device), request.start
    times = sheet_range(request.start_us).with_warm_up()
    messages = list(read(Query(types=MESSAGE_TYPES, devices=[device], time_range=times)))
    page = Page(pdf := io.BytesIO(), PAPERS[request.paper])
    if is_ecg := bool(excerpts := _limb_ecg(messages, request)):
        title = draw_ecg(page, excerpts[0])
    elif excerpts := _waveforms(messages, request):
        title = draw_monitor(page, excerpts, readings_at(read, device, request.start_us + SHEET_US))
    else:
        raise EmiError(
            f"{request.device} has no calibrated ECG with leads II and III, and no named waveform, "
            f"in the 10 s from {start:%Y-%m-%d %H:%M:%S}; choose another time or device"
        )
    ecg = excerpts[0] if excerpts[0].is_calibrated_ecg else None
    notes = _notes_on_missing_data(excerpts)
    # First, since a long name is cut off at its end.
    prefix = "Unconfirmed: " if request.unconfirmed else ""
    facts = {
        "Start": f"{start:%Y-%m-%d %H:%M:%S}.{start.microsecond // 1000:03d} UTC{start:%z}",
        "Bed": request.bed or "\u2013",
        "Device": request.device,
    }
    heading = Heading(
        subject=prefix + (request.subject or "No subject"),
        kind="ECG" if is_ecg else title,
        title=title,
        facts=facts | ({"Mean heart rate": _mean_rate(ecg)} if ecg else {}),
        ecg_settings=_ecg_settings(ecg, is_alone=is_ecg) if ecg else None,
        notes=notes + (["Triangles: pacer pulses."] if excerpts[0].pacer_rows else []),
        software=f"emi-daemon {__version__}",
    )
    warnings = page.finish(heading)
    if request.unconfirmed:
        what = "ECG" if is_ecg else "data"
        warnings.append(f"the subject is unconfirmed, so this may be another subject's {what}")
    if ecg and (changed := request.filter.warning_at(ecg.rate)):
        warnings.append(changed)
    name = f"{heading.kind.lower()}_{start:%Y%m%dT%H%M%S}.pdf"
    return Sheet(pdf.getvalue(), name, notes + warnings)


def _limb_ecg(messages: Sequence[Message], request: SheetRequest) -> list[Excerpt]:
    """Return the excerpt of the very signal that is named, if that is an ECG with limb leads."""
    usable = [m for m in messages if has_limb_ecg(m) or not isinstance(m, Samples)]
    excerpt = take_excerpt(usable, request.device, request.start_us, request.filter)
    return [excerpt] if excerpt.segments else []


def _waveforms(messages: Sequence[Message], request: SheetRequest) -> list[Excerpt]:
    """Return the excerpts of a device with named signals, or of one of those. ECG comes first."""
    samples = [m for m in messages if isinstance(m, Samples)]
    own = [m for m in samples if request.device in (m.device, signal_name(m))]
    signals = sorted(set(map(signal_name, own))) if any(map(is_named, own)) else []
    excerpts = (take_excerpt(messages, name, request.start_us, request.filter) for name in signals)
    return sorted((e for e in excerpts if e.segments), key=lambda e: not e.is_calibrated_ecg)


def _mean_rate(ecg: Excerpt) -> str:
    return f"{60_000 / fmean(ecg.intervals_ms):.0f} /min" if ecg.intervals_ms else "\u2013"


def _ecg_settings(ecg: Excerpt, is_alone: bool) -> str:
    words = _filter_in_words(ecg.filter)
    return f"Filter: {words} · Sampled at {ecg.rate:g} Hz" if is_alone else f"ECG filter: {words}"


def _notes_on_missing_data(excerpts: Sequence[Excerpt]) -> list[str]:
    notes, first = [], excerpts[0]
    if len(excerpts) > 1:
        if any(each.gaps(channel) for each in excerpts for channel in each.measured):
            notes.append("No valid data where shaded.")
    elif gaps := first.gaps():
        seconds = sum(max(0, end - start) for start, end in gaps)
        notes.append(f"No data for {seconds:.3f} s (shaded).")
    if any(each.leaves_out_another_device for each in excerpts):
        notes.append("What follows is from another device, and is left out.")
    if first.electrodes_off:
        notes.append(f"Electrodes reported off: {', '.join(first.electrodes_off)}.")
    return notes


def _filter_in_words(spec: FilterSpec) -> str:
    parts = [f"{hz:g} Hz notch" for hz in spec.notches]
    if spec.high_pass and spec.low_pass:
        parts.insert(0, f"{spec.high_pass:g}\u2013{spec.low_pass:g} Hz")
    elif spec.high_pass:
        parts.insert(0, f"{spec.high_pass:g} Hz high-pass")
    elif spec.low_pass:
        parts.insert(0, f"{spec.low_pass:g} Hz low-pass")
    return ", ".join(parts) or "none"

"""Choosing a sheet's session, device and time among recorded sessions."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime

from emi_daemon._internal.common.identity import DeviceChangeDetector
from emi_daemon._internal.common.topics import device_of, signal_name
from emi_daemon._internal.dsp import DEFAULT_FILTER, FilterSpec
from emi_daemon._internal.recording import Damage, find_recordings, last_row_us
from emi_daemon._internal.sessions.catalogue import RecordedSession
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.sheet.excerpt import (
    DEVICE_LAG_US,
    SHEET_US,
    has_limb_ecg,
    is_named,
    sheet_range,
)
from emi_daemon._internal.sheet.sheet import Sheet, SheetRequest, make_sheet
from emi_daemon.errors import EmiError
from emi_daemon.messages import Event, Message, Samples, Status

_NEAR_US = 15_000_000  # a break longer ago than this leaves no visible mark on a filtered trace


def sheet_from_sessions(
    sessions: Sequence[RecordedSession],
    *,
    start_us: int | None,
    device: str | None,
    spec: FilterSpec | None,
    paper: str,
) -> Sheet:
    """Return the sheet of the one session and device that have traces in its ten seconds.

    The defaults are the last ten seconds, a 12-lead ECG rather than a monitor's waveforms, and
    the filter that the device was set to.
    """
    pieces = [piece for each in sessions for piece in each.split_where_clock_was_set_back()]
    if start_us is None:
        last, end_us = _end_of_last_traces(pieces, device)
        start_us = _start_before(end_us, last, device)
        pieces = [piece for piece in pieces if piece is last or piece.session_id != last.session_id]
    session, device = _only_source(pieces, device, start_us)
    shown = sheet_range(start_us)
    parts = tuple(part for part in session.parts if shown.overlaps(*part.span))
    settings = parts[-1].info.devices.get(device_of(device))
    request = SheetRequest(
        bed=session.bed,
        subject=session.subject,
        device=device,
        start_us=start_us,
        filter=spec or FilterSpec.parse(settings.filter if settings else DEFAULT_FILTER),
        paper=paper,
        unconfirmed=replace(session, parts=parts).unconfirmed_from_us is not None,
    )
    damages: list[Damage] = []
    sheet = make_sheet(lambda query: read_session(session, query, damages.append), request)
    warnings = [
        f"{damage.path} is damaged near this time; see emictl verify"
        for damage in {(each.path, each.offset): each for each in damages}.values()
        if _near(start_us).overlaps(damage.start_us or 0, damage.end_us or start_us)
    ]
    return replace(sheet, warnings=warnings + sheet.warnings)


def _near(start_us: int) -> TimeRange:
    """Return the time of the sheet, and that shortly before it."""
    return TimeRange(start_us - _NEAR_US, start_us + SHEET_US)


def _is_twelve_lead(message: Message) -> bool:
    """Return whether these are samples of a device whose own sheet is a 12-lead ECG."""
    return has_limb_ecg(message) and not is_named(message)


def _is_printable(message: Message, device: str | None) -> bool:
    is_wanted = device in (None, message.device, signal_name(message))
    return (
        is_wanted and isinstance(message, Samples) and (is_named(message) or has_limb_ecg(message))
    )


def _printable(session: RecordedSession, device: str | None, times: TimeRange) -> Iterator[Samples]:
    devices = None if device is None else [device_of(device)]
    query = Query(types=[Samples], devices=devices, time_range=times, join=True)
    for message in read_session(session, query):
        if isinstance(message, Samples) and _is_printable(message, device):
            yield message


def _last_us(blocks: Iterable[Samples]) -> int:
    """Return the time of the last row for a sheet that ends with these blocks, or 0 for none.

    A 12-lead ECG on that sheet sets its end, since the sheet is then of that ECG.
    """
    ends_us = {(block.topic, _is_twelve_lead(block)): last_row_us(block) for block in blocks}
    newest_us = max(ends_us.values(), default=0)
    ecg_us = max((t_us for (_, is_ecg), t_us in ends_us.items() if is_ecg), default=0)
    if ecg_us > newest_us - SHEET_US:
        return ecg_us
    return min(t_us for t_us in ends_us.values() if t_us > newest_us - DEVICE_LAG_US)


def _end_of_last_traces(
    sessions: Sequence[RecordedSession], device: str | None
) -> tuple[RecordedSession, int]:
    """Return the session whose traces were recorded last, and the time just after them."""
    parts = [(session, part) for session in sessions for part in session.parts]
    # Times are no guide to the order, since the clock may have been set back.
    files = find_recordings({part.info.path for _, part in parts})
    order = {path: place for place, path in enumerate(files)}
    parts.sort(key=lambda each: (order[each[1].info.path], each[1].span), reverse=True)
    for session, part in parts:
        alone = replace(session, parts=(part,))
        for times in (TimeRange(part.span[1] - _NEAR_US), TimeRange()):
            if last_us := _last_us(_printable(alone, device, times)):
                return session, last_us + 1
    raise EmiError(f"{_no_ecg(sessions, device)} in these recordings")


def _start_before(end_us: int, session: RecordedSession, device: str | None) -> int:
    """Return the start of the last 10 s, but none before this session's and device's traces.

    A lagging device makes a file begin in the last subject's time.
    """
    query = Query(types=[Samples, Event, Status], time_range=_near(end_us - SHEET_US), join=True)
    changes, changed, firsts_us = DeviceChangeDetector(), set[str](), dict[str, int]()
    with_ecg: set[str] = set()
    for message in read_session(session, query):
        name = message.device
        if changes.is_change(message):
            changed.add(name)
        if _is_printable(message, device):
            if name in changed or name not in firsts_us:
                firsts_us[name] = message.t_us
            changed.discard(name)
            if _is_twelve_lead(message):
                with_ecg.add(name)
    chosen = [firsts_us[name] for name in with_ecg] or firsts_us.values()
    return max(end_us - SHEET_US, min(chosen))


def _only_source(
    sessions: Sequence[RecordedSession], device: str | None, start_us: int
) -> tuple[RecordedSession, str]:
    """Return the session and device with traces on the sheet, or raise unless there is just one."""
    times = sheet_range(start_us)
    blocks = [list(_printable(session, device, times)) for session in sessions]
    if device is None and any(_is_twelve_lead(block) for own in blocks for block in own):
        blocks = [list(filter(_is_twelve_lead, own)) for own in blocks]
    found = [
        (session, name)
        for session, own in zip(sessions, blocks, strict=True)
        for name in {device or block.device for block in own}
    ]
    if not found:
        starts_us, ends_us = zip(*(session.span for session in sessions), strict=True)
        raise EmiError(
            f"{_no_ecg(sessions, device)} in the 10 s from {_local_time(start_us)}; the recordings "
            f"run from {_local_time(min(starts_us))} to {_local_time(max(ends_us))}"
        )
    # Two PCs may have one bed name, but never one series.
    if len({(session.bed, session.parts[0].info.series) for session, _ in found}) > 1:
        raise EmiError("several beds were recorded at that time; name the files of one")
    if len({session.session_id for session, _ in found}) > 1:
        raise EmiError(
            "the subject changes within these 10 s; choose --subject, --session or another --from"
        )
    if len(devices := {name for _, name in found}) > 1:
        raise EmiError(f"choose a --device: {', '.join(sorted(devices))}")
    if len(found) > 1:
        raise EmiError("the clock was set back, so that time was recorded twice; name one file")
    return found[0]


def _no_ecg(sessions: Sequence[RecordedSession], device: str | None) -> str:
    known = sorted({name for each in sessions for part in each.parts for name in part.info.devices})
    if device is not None and known and device_of(device) not in known:
        return f"there is no device {device!r}, only {', '.join(known)},"
    return "there is no calibrated ECG with leads II and III, and no named waveform," + (
        f" from {device}" if device else ""
    )


def _local_time(t_us: int) -> str:
    try:
        return f"{datetime.fromtimestamp(t_us / 1e6, UTC).astimezone():%Y-%m-%d %H:%M:%S}"
    except (ValueError, OverflowError):
        return f"t_us {t_us}"

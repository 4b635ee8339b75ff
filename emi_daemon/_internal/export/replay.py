"""A recording's raw bytes, decoded as if they arrived again at their recorded times."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from emi_daemon._internal import plugins, recording
from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.export.annotations import is_loss
from emi_daemon._internal.export.decoding import Decoding
from emi_daemon._internal.export.from_recordings import (
    WarningReader,
    chosen_sessions,
    describe_span,
    origin_of,
    pieces_in,
    prepare_anonymous,
)
from emi_daemon._internal.export.options import ExportOptions, ExportResult, OnProgress
from emi_daemon._internal.export.output import Output, SessionOutput
from emi_daemon._internal.export.raw_replayer import UNREQUESTED, RawReplayer
from emi_daemon._internal.recording import Damage, RecordingInfo
from emi_daemon._internal.sessions.amended import AmendedMessages
from emi_daemon._internal.sessions.amendment_files import AmendmentLog
from emi_daemon._internal.sessions.catalogue import Part, RecordedSession, amended_sessions
from emi_daemon._internal.sessions.grouping import HEAD_MESSAGES, is_first_status
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.timing.session_cut import (
    LATE_ROWS,
    MAY_HOLD_SAMPLES,
    SESSION_ENDED,
    SessionCut,
    without_late_rows,
)
from emi_daemon.errors import EmiError
from emi_daemon.messages import (
    DAEMON,
    Contact,
    Event,
    Gap,
    Marker,
    Message,
    Raw,
    Samples,
    Session,
    Status,
)
from emi_daemon.sinks import DeviceInfo

_KEPT_TYPES = (Raw, Status, Marker, Session, Event, Gap)
_LONGEST_HANDOVER_US = 10_000_000
_LEAD_IN_US = 60_000_000  # in which times settle


def decode_recordings(
    path: Path,
    output: Output,
    options: ExportOptions,
    protocol: str | None,
    settings: Mapping[str, Any],
    on_progress: OnProgress | None,
) -> ExportResult:
    """Decode the recordings as they were made, and then give each message to its session.

    An amendment cuts at a sample's time, which the bytes do not have until they are decoded.
    """
    sessions = chosen_sessions([path], options, output.warn)
    # A decoder needs the replies that came before the time range, too.
    to_read = TimeRange(None, options.range_to_read.end_us)
    pieces = pieces_in(sessions, TimeRange(None, options.end_us), to_read)
    recorded = _as_recorded(pieces, options.max_gap_s)
    reader = WarningReader(_parts(recorded), output.warn, on_progress)
    if not any(options.time_range.overlaps(*piece.span) for piece in pieces):
        return output.result(describe_span(sessions), reaches_data=False)

    chosen = _chosen_devices(path, _parts(recorded), options.devices, protocol)
    keys = {key for _, its_protocol in chosen for key in _keys(its_protocol)}
    if unknown := [key for key in settings if key not in keys]:
        advice = suggest(unknown[0], keys)
        raise EmiError(f"no recorded device has the setting {unknown[0]!r}; {advice}")

    query = Query(types=_KEPT_TYPES, devices=options.devices or None, time_range=to_read)
    replay = _Replay(reader, query, options, chosen, settings, output.warn)
    prepare_anonymous(sessions, output, options)
    router = _SessionRouter(pieces, output, options.time_range)
    goes_on = False
    for session, following in zip_longest(recorded, recorded[1:]):
        first, last = session.parts[0].info, session.parts[-1].info
        if not goes_on and (change_us := _change_of_session_us(first)) is not None:
            earlier = _file_before(first, path)
            is_recovered = earlier is not None and replay.lead_in(earlier)
            if not is_recovered and router.wants(first, change_us):
                output.warn(
                    f"the first samples and values after the change of session at "
                    f"{iso_time(change_us)} may be missing: their bytes are in the file before "
                    f"{first.path}. Decode a folder that has both files intact, "
                    "or use `emictl export`"
                )
        goes_on = following is not None and _is_handed_over(last, following.parts[0].info)
        for message in replay.messages(session, goes_on):
            router.write(message, reader.info)
        router.finish(session)

    warnings = [f"{d.device}: {sentence}" for d in replay.decodings for sentence in d.warnings()]
    if not replay.decodings:
        raise EmiError(f"{path} holds no raw bytes to decode; `emictl export` reads its samples")
    if not any(decoding.counters["frames"] for decoding in replay.decodings):
        advice = "check the protocol and baud rate that the daemon was given"
        raise EmiError("\n".join([*warnings, f"no good frame in {path}; {advice}"]))
    for sentence in warnings:
        output.warn(sentence)
    return output.result(describe_span(sessions))


def _parts(sessions: Iterable[RecordedSession]) -> list[Part]:
    return [part for session in sessions for part in session.parts]


def _as_recorded(sessions: Sequence[RecordedSession], max_gap_s: float) -> list[RecordedSession]:
    """Return the sessions that the same files make without amendments."""
    infos = {part.info.path: part.info for part in _parts(sessions)}
    in_order = [infos[path] for path in recording.find_recordings(infos)] if infos else []
    whole = amended_sessions(in_order, AmendmentLog(), max_gap_s)
    return [piece for session in whole for piece in session.split_where_clock_was_set_back()]


def _chosen_devices(
    path: Path, parts: Iterable[Part], names: Sequence[str], protocol: str | None
) -> set[tuple[str, str]]:
    """Return the name and protocol of each device to decode."""
    recorded = {(name, d.protocol) for part in parts for name, d in part.info.devices.items()}
    chosen = {
        (name, its_protocol)
        for name, its_protocol in recorded
        if name in (names or [name]) and protocol in (None, its_protocol)
    }
    if not chosen:
        present = ", ".join(sorted(f"{name} ({its_protocol})" for name, its_protocol in recorded))
        raise EmiError(f"{path} has no such device or protocol; it holds {present or 'none'}")
    return chosen


def _is_handed_over(last: RecordingInfo, info: RecordingInfo) -> bool:
    """Return whether the devices went straight on from one file into the other."""
    is_next = recording.number_of(info.path.name) == recording.number_of(last.path.name) + 1
    is_prompt = abs(info.start_us - last.end_us) < _LONGEST_HANDOVER_US
    return info.series == last.series and last.finished and is_next and is_prompt


def _change_of_session_us(info: RecordingInfo) -> int | None:
    """Return the time of the change, if a file begins with one while a device was sending."""
    is_sending = False
    for message in islice(recording.read(info.path), HEAD_MESSAGES):
        if not message.retained:
            return message.t_us if is_sending and isinstance(message, Session) else None
        is_sending |= isinstance(message, Status) and message.state in MAY_HOLD_SAMPLES
    return None


def _is_session_end(message: Message) -> bool:
    return isinstance(message, Event) and message.name == SESSION_ENDED


def _file_before(info: RecordingInfo, path: Path) -> RecordingInfo | None:
    """Return the recording at or below `path` from which the devices went on into this one."""
    number = recording.number_of(info.path.name) - 1
    files = [f for f in recording.find_recordings([path]) if recording.number_of(f.name) == number]
    found = recording.describe_each(files, lambda _problem: None) if files else ()
    return next((each for each in found if _is_handed_over(each, info)), None)


def _keys(protocol: str) -> set[str]:
    return set(plugins.load_adapter(protocol).settings.model_fields)


class _SessionRouter:
    """Writes each message to the session that has its time in its file, after amendments."""

    def __init__(
        self, sessions: Sequence[RecordedSession], output: Output, wanted: TimeRange
    ) -> None:
        self._sessions, self._output, self._wanted = sessions, output, wanted
        self._open: dict[int, tuple[AmendedMessages, SessionOutput]] = {}
        self._ranges: dict[Path, dict[int, list[TimeRange]]] = {}
        for number, session in enumerate(sessions):
            for part in session.parts:
                owners = self._ranges.setdefault(part.info.path, {})
                if wanted.overlaps(*session.span):  # the others are decoded only for what follows
                    owners.setdefault(number, []).append(TimeRange(part.start_us, part.end_us))

    def wants(self, source: RecordingInfo, change_us: int) -> bool:
        """Return whether a file's first moments after a change of session would be written."""
        return any(
            own.within(self._wanted).overlaps(change_us, change_us + _LONGEST_HANDOVER_US)
            for ranges in self._ranges[source.path].values()
            for own in ranges
        )

    def write(self, message: Message, source: RecordingInfo) -> None:
        for number, ranges in self._ranges[source.path].items():
            if number not in self._open:
                session = self._sessions[number]
                files = self._output.open(origin_of(session), number=True)
                self._open[number] = AmendedMessages(session, session.added_markers), files
            amended, files = self._open[number]
            for kept in amended.take(message, ranges):
                files.write(kept)

    def finish(self, decoded: RecordedSession) -> None:
        """Complete the sessions that have nothing more in other files."""
        for part in decoded.parts:
            del self._ranges[part.info.path]
        for number in sorted(set(self._open).difference(*self._ranges.values())):
            amended, files = self._open.pop(number)
            for marker in amended.finish():
                files.write(marker)
            files.finish()


class _Replay:
    """Decodes one recorded session after another, with a `RawReplayer` for each device."""

    def __init__(
        self,
        reader: WarningReader,
        query: Query,
        options: ExportOptions,
        chosen: set[tuple[str, str]],
        settings: Mapping[str, Any],
        warn: Callable[[str], None],
    ) -> None:
        self.decodings: list[Decoding] = []
        self._reader, self._query, self._options, self._warn = reader, query, options, warn
        self._info: RecordingInfo | None = None
        self._devices: dict[str, DeviceInfo] = {}
        self._unheard: set[str] = set()
        self._chosen, self._settings = chosen, settings
        self._replayers: dict[str, RawReplayer] = {}
        self._statuses: dict[str, Status] = {}
        self._ahead_us = self._last_raw_us = 0
        self._carried: list[Message] = []
        self._contacts: dict[str, Contact] = {}
        self._session_us = 0
        self._late_devices: set[str] = set()

    def messages(self, session: RecordedSession, goes_on: bool) -> Iterator[Message]:
        """Yield a session's messages, cut at the sample where the daemon cut it.

        If the next session `goes_on` from this one, so do the runs and their clocks.
        """
        recorded = self._reader.read(session, self._query, self._begin_file)
        return self._cut(self._decoded(recorded, goes_on), goes_on)

    def lead_in(self, earlier: RecordingInfo) -> bool:
        """Decode the end of a file that was not chosen, for its rows of the next session.

        Nothing else of it is given out or counted. Return whether all of that end could be read.
        """
        damages: list[Damage] = []
        end = TimeRange(earlier.end_us - _LEAD_IN_US)
        query = Query(types=_KEPT_TYPES, devices=self._query.devices, time_range=end)
        (session,) = amended_sessions([earlier], AmendmentLog())
        recorded = list(read_session(session, query, damages.append))
        if not any(map(_is_session_end, recorded)):
            return not damages  # the first release changed the file at once, and cut no read
        self._choose_devices(earlier)
        decoded = self._decoded(recorded, goes_on=True)
        losses = list(filter(is_loss, self._cut(decoded, goes_on=True)))
        for replayer in self._replayers.values():
            replayer.decoding.count_from_here()
        return not (damages or losses)

    def _cut(self, decoded: Iterable[Message], goes_on: bool) -> Iterator[Message]:
        cut: SessionCut | None = None
        for message in decoded:
            if earlier := cut.take(message) if cut and not isinstance(message, Status) else message:
                if isinstance(earlier, Contact):
                    self._contacts[earlier.device] = earlier
                is_late = earlier.device in self._late_devices
                yield from without_late_rows(earlier, self._session_us) if is_late else [earlier]
            if isinstance(message, Session) or not message.retained:
                yield from self._carried  # not ahead of the message that names their subject
                self._carried = []
            if _is_session_end(message):
                cut = SessionCut(message.t_us)
        # A decoder reports contact only when it changes, so the next session needs the last.
        self._carried = [
            replace(self._contacts[name], retained=True)
            for name, status in self._statuses.items()
            if name in self._contacts and status.state in MAY_HOLD_SAMPLES
        ]
        if cut and goes_on:
            self._carried += cut.held
            self._contacts |= {m.device: m for m in cut.held if isinstance(m, Contact)}

    def _decoded(self, recorded: Iterable[Message], goes_on: bool) -> Iterator[Message]:
        for message in recorded:
            name = message.device
            if name in self._devices:
                if isinstance(message, Raw):
                    self._unheard.discard(name)
                    yield from self._choose_replayer(message, self._devices[name])
                if name in self._replayers:
                    yield from self._replayers[name].take(message)
            elif name != DAEMON:
                continue
            self._note(message)
            is_unrequested = isinstance(message, Event) and message.name == UNREQUESTED
            if name == DAEMON or isinstance(message, Status) or is_unrequested:
                yield message
        self._end_file()
        for replayer in self._replayers.values():
            yield from replayer.release() if goes_on else replayer.finish()
        if not goes_on:
            self._replayers, self._statuses, self._contacts = {}, {}, {}

    def _begin_file(self, info: RecordingInfo) -> None:
        self._end_file()
        self._info = info
        self._choose_devices(info)
        self._unheard = set(self._devices)

    def _choose_devices(self, info: RecordingInfo) -> None:
        self._devices = {n: d for n, d in info.devices.items() if (n, d.protocol) in self._chosen}

    def _end_file(self) -> None:
        info, self._info = self._info, None
        if info and (self._unheard or not info.devices):
            self._warn_of_samples(info, self._unheard or self._options.devices or None)

    def _choose_replayer(self, raw: Raw, device: DeviceInfo) -> Iterator[Message]:
        last = self._replayers.get(raw.device)
        if last is None or raw.seq < last.seq or device != last.device:
            if last:
                yield from last.finish("restart")
            given = {k: v for k, v in self._settings.items() if k in _keys(device.protocol)}
            settings, first_run = {**device.settings, **given}, raw.t_us // 1000
            decoding = Decoding(raw.device, device.protocol, settings, raw.t_us, first_run)
            status = self._statuses.get(raw.device)
            self._replayers[raw.device] = RawReplayer(device, decoding, status)
            self.decodings.append(decoding)

    def _note(self, message: Message) -> None:
        match message:
            case Raw():
                self._last_raw_us = message.t_us
            case Session():
                self._session_us = message.t_us
                self._late_devices.clear()
            case Gap() if message.reason == LATE_ROWS:
                self._late_devices.add(message.device)
            case Status():
                self._statuses[message.device] = message
                if is_first_status(message):
                    self._ahead_us = 0
            case Event(name="clock_step", details=details) if message.device == DAEMON:
                # `t_us` follows only that part of a step by which it was not ahead already. Word
                # of that may be in a file that was not given, but it shows in the bytes' times.
                step_us = min(details["step_us"] - self._ahead_us, message.t_us - self._last_raw_us)
                self._ahead_us = details["ahead_us"]
                if step_us > 0 and not self._ahead_us:
                    for replayer in self._replayers.values():
                        replayer.decoding.step_clock(step_us)

    def _warn_of_samples(self, info: RecordingInfo, devices: Iterable[str] | None) -> None:
        """Warn if the file has samples of these devices, whose bytes were not decoded."""
        start_us, end_us = self._options.start_us, self._options.end_us
        found = recording.read(
            info.path, types=[Samples], devices=devices, start_us=start_us, end_us=end_us
        )
        if next(found, None):
            self._warn(
                f"left out: {info.path} has samples without the raw bytes or the settings to "
                "decode them again; `emictl export` reads them"
            )

"""A recording's raw bytes, decoded as if they arrived again at their recorded times."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any

from emi_daemon._internal import plugins, recording
from emi_daemon._internal.common.suggestions import suggest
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
from emi_daemon._internal.recording import RecordingInfo
from emi_daemon._internal.sessions.amended import AmendedMessages
from emi_daemon._internal.sessions.amendment_files import AmendmentLog
from emi_daemon._internal.sessions.catalogue import Part, RecordedSession, amended_sessions
from emi_daemon._internal.sessions.grouping import is_first_status
from emi_daemon._internal.sessions.message_reader import Query
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.timing.session_cut import (
    LATE_ROWS,
    SESSION_ENDED,
    SessionCut,
    without_late_rows,
)
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Event, Gap, Marker, Message, Raw, Samples, Session, Status
from emi_daemon.sinks import DeviceInfo

_KEPT_TYPES = (Raw, Status, Marker, Session, Event, Gap)
_LONGEST_HANDOVER_US = 10_000_000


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
    for session, following in zip_longest(recorded, recorded[1:]):
        last = session.parts[-1].info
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


def _keys(protocol: str) -> set[str]:
    return set(plugins.load_adapter(protocol).settings.model_fields)


class _SessionRouter:
    """Writes each message to the session that has its time in its file, after amendments."""

    def __init__(
        self, sessions: Sequence[RecordedSession], output: Output, wanted: TimeRange
    ) -> None:
        self._sessions, self._output = sessions, output
        self._open: dict[int, tuple[AmendedMessages, SessionOutput]] = {}
        self._ranges: dict[Path, dict[int, list[TimeRange]]] = {}
        for number, session in enumerate(sessions):
            for part in session.parts:
                owners = self._ranges.setdefault(part.info.path, {})
                if wanted.overlaps(*session.span):  # the others are decoded only for what follows
                    owners.setdefault(number, []).append(TimeRange(part.start_us, part.end_us))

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
        self._session_us = 0
        self._late_devices: set[str] = set()

    def messages(self, session: RecordedSession, goes_on: bool) -> Iterator[Message]:
        """Yield a session's messages, cut at the sample where the daemon cut it.

        If the next session `goes_on` from this one, so do the runs and their clocks.
        """
        cut: SessionCut | None = None
        for message in self._decoded(session, goes_on):
            if earlier := cut.take(message) if cut and not isinstance(message, Status) else message:
                is_late = earlier.device in self._late_devices
                yield from without_late_rows(earlier, self._session_us) if is_late else [earlier]
            if isinstance(message, Session) or not message.retained:
                yield from self._carried  # not ahead of the message that names their subject
                self._carried = []
            if isinstance(message, Event) and message.name == SESSION_ENDED:
                cut = SessionCut(message.t_us)
        self._carried = cut.held if cut and goes_on else []

    def _decoded(self, session: RecordedSession, goes_on: bool) -> Iterator[Message]:
        for message in self._reader.read(session, self._query, self._begin_file):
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
            self._replayers, self._statuses = {}, {}

    def _begin_file(self, info: RecordingInfo) -> None:
        self._end_file()
        self._info = info
        self._devices = {n: d for n, d in info.devices.items() if (n, d.protocol) in self._chosen}
        self._unheard = set(self._devices)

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

"""Exporting recorded sessions, with a warning for whatever they lack."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from emi_daemon._internal import recording
from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.export.annotations import annotation_text, is_loss
from emi_daemon._internal.export.names import Origin
from emi_daemon._internal.export.options import (
    ExportOptions,
    ExportResult,
    NothingToExportError,
    OnProgress,
)
from emi_daemon._internal.export.output import Output
from emi_daemon._internal.recording import Damage, RecordingInfo
from emi_daemon._internal.sessions.catalogue import Part, RecordedSession
from emi_daemon._internal.sessions.choosing import list_chosen_sessions
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.sessions.times import CorrectedTimes
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Contact, Event, Gap, Marker, Message, Samples, Status

Warn = Callable[[str], None]

_LARGEST_SMALL_CORRECTION_US = 3_600_000_000
_WAVEFORM_TYPES = (Samples, Gap, Contact, Status, Event, Marker)


def export(
    paths: Iterable[Path | str],
    out: Path | BinaryIO,
    options: ExportOptions,
    *,
    on_progress: OnProgress | None = None,
) -> ExportResult:
    """Export recordings, or folders of them, into the folder `out`. JSON lines can go to a stream.

    Raises `EmiError` if there is nothing to export.
    """
    with Output(out, options) as output:
        try:
            sessions = chosen_sessions(paths, options, output.warn)
        except recording.OnlyDamageError as error:
            raise NothingToExportError(str(error)) from error
        return _export(sessions, output, options, on_progress)


def export_sessions(
    sessions: Sequence[RecordedSession],
    out: Path | BinaryIO,
    options: ExportOptions,
    *,
    on_progress: OnProgress | None = None,
) -> ExportResult:
    """Do as `export` for just these sessions, whose files may hold others too."""
    with Output(out, options) as output:
        return _export(sessions, output, options, on_progress)


def _export(
    sessions: Sequence[RecordedSession],
    output: Output,
    options: ExportOptions,
    on_progress: OnProgress | None,
) -> ExportResult:
    query = Query(
        types=None if options.has_values else _WAVEFORM_TYPES,
        devices=options.devices or None,
        time_range=options.range_to_read,
        join=options.format != "jsonl",  # whose lines are the socket's, one for each packet
    )
    if options.has_corrected_times:
        return _export_corrected(sessions, output, options, query, on_progress)
    pieces = pieces_in(sessions, options.time_range, query.time_range)
    prepare_anonymous(sessions, output, options)
    reader = WarningReader([p for piece in pieces for p in piece.parts], output.warn, on_progress)
    for piece in pieces:
        output.write(origin_of(piece), reader.read(piece, query))
    return output.result(describe_span(sessions), reaches_data=bool(pieces))


def _export_corrected(
    sessions: Sequence[RecordedSession],
    output: Output,
    options: ExportOptions,
    query: Query,
    on_progress: OnProgress | None,
) -> ExportResult:
    """Export each session in one piece, since corrected times never go back."""
    every = [(session, CorrectedTimes(session)) for session in sessions]
    chosen = [
        (session, times) for session, times in every if options.time_range.overlaps(*times.span)
    ]
    if options.anonymize is not None and chosen:
        recorded_us, _ = _span_of_one_subject([session for session, _ in chosen])
        start_us, end_us = _span([times for _, times in chosen])
        # With the start that other formats have, their times match these.
        is_near = abs(start_us - recorded_us) < _LARGEST_SMALL_CORRECTION_US
        output.anonymize(recorded_us if is_near else start_us, end_us)
    parts = [
        part
        for session, times in chosen
        for part in session.parts
        if times.recorded_range(part, query.time_range).overlaps(*part.span)
    ]
    reader = WarningReader(parts, output.warn, on_progress)
    for session, times in chosen:
        output.write(origin_of(session, times), reader.read(times, query))
    return output.result(describe_span([times for _, times in every]), reaches_data=bool(chosen))


def first_time_us(paths: Iterable[Path], options: ExportOptions, corrected: bool = False) -> int:
    """Return where an export of these recordings would begin, or 0."""
    with suppress(EmiError):  # the export reports it
        session = chosen_sessions(paths, options, lambda _warning: None)[0]
        return (CorrectedTimes(session) if corrected else session.parts[0]).span[0]
    return 0


def chosen_sessions(
    paths: Iterable[Path | str], options: ExportOptions, warn: Warn
) -> list[RecordedSession]:
    """Return the sessions that were asked for. Raise if they or a device are not there."""
    sessions = list_chosen_sessions(
        paths, options.subject, options.session_id, warn, options.max_gap_s
    )
    devices = {name for info in _infos(sessions) for name in info.devices}
    for name in options.devices:
        if devices and name not in devices:
            raise EmiError(f"no recording has a device {name!r}; {suggest(name, devices)}")
    return sessions


def pieces_in(
    sessions: Iterable[RecordedSession], wanted: TimeRange, to_read: TimeRange
) -> list[RecordedSession]:
    """Return what is needed of the sessions, in pieces that may each share a file."""
    pieces = []
    for session in sessions:
        for piece in session.split_where_clock_was_set_back():
            parts = tuple(part for part in piece.parts if to_read.overlaps(*part.span))
            # What is read beyond the range, for the filters, must not bring in another subject.
            if parts and wanted.overlaps(*(piece := replace(piece, parts=parts)).span):
                pieces.append(piece)
    return pieces


def origin_of(session: RecordedSession, times: CorrectedTimes | None = None) -> Origin:
    doubt_us = session.unconfirmed_from_us
    if times and doubt_us is not None:
        part = next(part for part in session.parts if part.span[0] == doubt_us)
        doubt_us = int(times.of_values(part, f"{DAEMON}.event", np.array([doubt_us]))[0])
    return Origin(session.bed or None, session.subject, unconfirmed_from_us=doubt_us)


def prepare_anonymous(
    sessions: Sequence[RecordedSession], output: Output, options: ExportOptions
) -> None:
    """Give an anonymous export the span of its sessions, in recorded times."""
    chosen = [each for each in sessions if options.time_range.overlaps(*each.span)]
    if options.anonymize is not None and chosen:
        output.anonymize(*_span_of_one_subject(chosen))


def _span_of_one_subject(sessions: Sequence[RecordedSession]) -> tuple[int, int]:
    """Return the span, or raise if the sessions may be of several people."""
    people = {
        f"session {each.session_id} without a subject"
        if each.subject is None
        else repr(each.subject)
        for each in sessions
    }
    if len(people) > 1:
        raise EmiError(
            f"one pseudonym cannot stand for several subjects: {', '.join(sorted(people))}; "
            "choose one with --subject or --session ID, or with --from and --to"
        )
    return _span(sessions)


def _span(sessions: Sequence[RecordedSession | CorrectedTimes]) -> tuple[int, int]:
    return min(each.span[0] for each in sessions), max(each.span[1] for each in sessions)


def describe_span(sessions: Sequence[RecordedSession | CorrectedTimes]) -> str:
    return "the recordings run from {} to {}".format(*map(iso_time, _span(sessions)))


class WarningReader:
    """Reads sessions, warns of their tears, doubts, damage and losses, and reports the progress."""

    def __init__(self, parts: Sequence[Part], warn: Warn, on_progress: OnProgress | None) -> None:
        """`parts` are those that will be read."""
        self._warn, self._on_progress = warn, on_progress
        self._part: Part | None = None
        infos = [part.info for part in parts]
        self._sizes = Counter({info.path: info.path.stat().st_size for info in infos})
        self._done, self._total = 0, sum(self._sizes[info.path] for info in infos)
        for info in filter(_is_cut_short, infos):
            warn(
                f"{info.path} was cut short, by a crash or in copying: whatever was recorded in it "
                f"after {iso_time(info.end_us)} is missing"
            )
        for info in infos:
            if info.unconfirmed:
                warn(
                    f"{info.path} may be another subject's: the daemon resumed the subject after a "
                    "restart, and no recording that was given has a confirmation"
                )

    def read(
        self,
        session: RecordedSession | CorrectedTimes,
        query: Query,
        on_file: Callable[[RecordingInfo], None] = lambda _info: None,
    ) -> Iterator[Message]:
        """Yield a session's messages. `on_file` is called ahead of those of each recording."""

        def advance(part: Part, position: int) -> None:
            if part is not self._part:
                self._done += self._sizes[self.info.path] if self._part else 0
                self._part = part
                on_file(part.info)
            if self._on_progress:
                self._on_progress(min(self._done + position, self._total), self._total)

        read = (
            session.read if isinstance(session, CorrectedTimes) else partial(read_session, session)
        )
        for message in read(query, self._warn_of_damage, advance):
            if is_loss(message):
                time, text = iso_time(message.t_us), annotation_text(message)
                self._warn(f"{self.info.path} tells of a loss at {time}: {text}")
            yield message

    @property
    def info(self) -> RecordingInfo:
        """The recording that the last message came from."""
        assert self._part
        return self._part.info

    def _warn_of_damage(self, damage: Damage) -> None:
        info = self.info
        start_us, end_us = damage.start_us or info.start_us, damage.end_us or info.end_us
        self._warn(
            f"{info.path} is damaged: what was recorded from about {iso_time(start_us)} to "
            f"{iso_time(end_us)} is lost, and is exported as a gap"
        )


def _infos(sessions: Iterable[RecordedSession]) -> list[RecordingInfo]:
    return [part.info for session in sessions for part in session.parts]


def _is_cut_short(info: RecordingInfo) -> bool:
    if info.finished:
        return False
    with recording.open_recording(info.path) as file:
        return not file.is_held() and not file.footer()

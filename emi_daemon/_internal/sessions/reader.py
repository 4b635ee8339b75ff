"""The public reader of one session. `docs/reading.md` is its manual."""

import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from numbers import Real
from typing import TypeVar

import numpy as np

from emi_daemon._internal import recording
from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.common.topics import device_of
from emi_daemon._internal.descriptions import described_in, fresh_us
from emi_daemon._internal.dsp import ecg_leads
from emi_daemon._internal.recording import Damage, ValueColumns
from emi_daemon._internal.sessions.catalogue import Part, RecordedSession
from emi_daemon._internal.sessions.columns import (
    Columns,
    Series,
    ends_values,
    first_row_us,
    join_columns,
    keep_rows,
    series_of,
    table_column,
)
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.signal_reader import SignalReader
from emi_daemon._internal.sessions.spectrogram import Spectrogram, spectrogram_of
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.sessions.times import CorrectedTimes, RecordedTimes
from emi_daemon._internal.sessions.waveform import (
    SamplesOrMissing,
    SignalChange,
    Waveform,
    cut,
    row_count,
)
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Beat, Event, Gap, Marker, Message, Samples, Status
from protocols import ValueDescription

_BEAT_VALUES = ("heart_rate", "rr_ms")
_FIRST_PLAUSIBLE_US = 10**12  # a time in seconds or from the session's start is smaller

MessageT = TypeVar("MessageT", bound=Message)


class SessionReader:
    """One subject's time at one bed, as `open_session` and `find_sessions` return it.

    Times are Unix microseconds, and a range is `start_us <= t < end_us`. No file stays open.
    """

    def __init__(self, session: RecordedSession, corrected_times: bool) -> None:
        self.session_id = session.session_id
        self.subject = session.subject
        self.bed = session.bed
        self.unconfirmed = session.unconfirmed_from_us is not None
        self.comments = tuple(comment.text for comment in session.comments)
        self.paths = tuple(dict.fromkeys(part.info.path for part in session.parts))
        self._session = session
        self._described: dict[str, dict[str, ValueDescription]] = {}
        self._times = CorrectedTimes(session) if corrected_times else RecordedTimes(session)

    def __repr__(self) -> str:
        return f"<Session {self.session_id}: {self._in_words()}>"

    @property
    def start_us(self) -> int:
        return self._times.span[0]

    @property
    def end_us(self) -> int:
        """Just after the last sample or message, so that the range to it holds everything."""
        return self._times.span[1] + 1

    @cached_property
    def signals(self) -> tuple[str, ...]:
        """The names of the waveforms, in the order of the config's devices."""
        devices = [name for part in self._session.parts for name in part.info.devices]
        names = [name for name in self._names_with("samples") if self._has_samples(name)]
        order = [*devices, *(device_of(name) for name in names)]
        return tuple(sorted(names, key=lambda name: order.index(device_of(name))))

    def waveform(
        self,
        signal: str,
        start_us: int | None = None,
        end_us: int | None = None,
        leads: bool = False,
        filter: str | None = None,
    ) -> Waveform:
        """Return a signal's samples. `leads` derives all ECG leads, and so does a `filter`.

        Raises `EmiError` if the range holds two devices, or two rates or units.
        """
        found = self._signal(signal).pieces(self._range(start_us, end_us), leads, filter)
        first = _opening(signal, found)
        pieces: list[SamplesOrMissing] = []
        for piece in found:
            if isinstance(piece, SignalChange):
                t_us = piece.first.t_us
                raise EmiError(
                    f"{signal} is not one signal: {piece.cause} at {iso_time(t_us)}. "
                    f"Read up to end_us={t_us} or from start_us={t_us}, or use blocks()"
                )
            pieces.append(piece)
        return self._waveform(signal, first, pieces)

    def blocks(
        self,
        signal: str,
        start_us: int | None = None,
        end_us: int | None = None,
        leads: bool = False,
        filter: str | None = None,
        *,
        seconds: float = 60,
    ) -> Iterator[Waveform]:
        """Yield what `waveform` returns in blocks of `seconds`, in flat memory.

        A block is shorter at the end, and before a change of device, rate or unit.
        """
        if not (_is_number(seconds) and seconds > 0):
            raise EmiError(f"seconds must be more than 0, as a plain number, not {seconds!r}")
        found = self._signal(signal).pieces(self._range(start_us, end_us), leads, filter)
        return self._in_blocks(signal, found, seconds)

    def spectrogram(
        self,
        signal: str,
        start_us: int | None = None,
        end_us: int | None = None,
        channel: str | None = None,
    ) -> Spectrogram:
        """Return the multitaper spectrogram of a channel, by default the signal's first EEG."""
        found = self._signal(signal).pieces(self._range(start_us, end_us), False, None)
        blocks = (piece for piece in found if isinstance(piece, Samples))
        return spectrogram_of(signal, _opening(signal, found), blocks, channel)

    def values(
        self, device: str, start_us: int | None = None, end_us: int | None = None
    ) -> Columns:
        """Return `t_us` and a column for each of a device's values, with NaN where undefined."""
        self._check_has_values(device)
        return join_columns(self._value_columns(device, self._range(start_us, end_us)))

    def markers(self, start_us: int | None = None, end_us: int | None = None) -> list[Marker]:
        """Return the markers by time, those that were added afterwards included."""
        return self._by_time(Marker, self._range(start_us, end_us))

    def events(self, start_us: int | None = None, end_us: int | None = None) -> list[Event]:
        """Return the events of the devices and the daemon, by time."""
        return self._by_time(Event, self._range(start_us, end_us))

    def beats(
        self, signal: str, start_us: int | None = None, end_us: int | None = None
    ) -> list[Beat]:
        """Return an ECG's heartbeats: the recorded ones, or if there are none, detected ones."""
        found = self._beats(signal, self._range(start_us, end_us))
        return [beat for beat in found if beat.index is not None]

    def table(
        self,
        columns: Iterable[str],
        interval_s: float = 1,
        start_us: int | None = None,
        end_us: int | None = None,
    ) -> Columns:
        """Return `t_us` and columns such as `csm.csi` on one time grid.

        A cell has the latest value at its time, or NaN if that is undefined or no longer fresh,
        or if its device has since stopped or been replaced.
        """
        if not (_is_number(interval_s) and interval_s >= 1e-6):
            raise EmiError(f"interval_s must be more than 0, as a plain number, not {interval_s!r}")
        wanted, step_us = self._range(start_us, end_us), round(interval_s * 1e6)
        first_us = first_row_us(wanted.start_us, self.start_us, step_us)
        last_us = wanted.within(TimeRange(None, self.end_us)).end_us or first_us
        grid_us = np.arange(first_us, last_us, step_us, dtype=np.int64)
        table: Columns = {"t_us": grid_us}
        reported: dict[str, dict[str, Series]] = {}
        of_beats: dict[str, dict[str, Series]] = {}
        ends_us: dict[str, list[int]] = {}
        for column in [columns] if isinstance(columns, str) else columns:
            source, _, name = column.rpartition(".")
            described = self._descriptions(source)
            longest_us = max(fresh_us(each, described) for each in ("", *described))
            with_lead_in = TimeRange(first_us - longest_us, last_us)
            if source not in reported:
                reported[source] = self._value_series(source, with_lead_in)
                ends_us[source] = self._ends_of_values(device_of(source), with_lead_in)
            if name in _BEAT_VALUES and source not in of_beats and self._has_beats(source):
                of_beats[source] = self._beat_series(source, with_lead_in)
            own, detected = reported[source].get(name), of_beats.get(source, {}).get(name)
            if own is None and detected is None:
                _check(column, self._column_names(), "column")
            table[column] = table_column(
                grid_us, name, described, reported=own, of_beats=detected, ends_us=ends_us[source]
            )
        return table

    def describe(self, device: str) -> dict[str, ValueDescription]:
        """Return the label, unit and so on of each of a device's values."""
        self._check_has_values(device)
        return dict(self._descriptions(device))

    def _descriptions(self, device: str) -> dict[str, ValueDescription]:
        if device not in self._described:
            statuses = self._read(Query(types=[Status], devices=[device]))
            found = (described_in(each) for each in statuses if isinstance(each, Status))
            self._described[device] = {n: d for each in found for n, d in each.items()}
        return self._described[device]

    def _in_words(self) -> str:
        subject = "no subject" if self.subject is None else f"subject {self.subject!r}"
        start, end = (iso_time(t_us)[:19] for t_us in self._session.span)
        doubt = " (unconfirmed)" if self.unconfirmed else ""
        return f"{subject}{doubt} at bed {self.bed!r}, {start}Z to {end}Z"

    def _range(self, start_us: int | None, end_us: int | None) -> TimeRange:
        for name, t_us in (("start_us", start_us), ("end_us", end_us)):
            if t_us is not None and not _is_number(t_us):
                raise EmiError(
                    f"{name} is Unix time in microseconds, not {t_us!r}; count from "
                    "session.start_us, or give round(moment.timestamp() * 1e6) for a datetime"
                )
            if t_us and 0 < t_us < _FIRST_PLAUSIBLE_US <= self._session.span[0]:
                raise EmiError(
                    f"{name} is Unix time in microseconds, and {t_us} is long before the session; "
                    "add session.start_us"
                )
        if start_us is not None and end_us is not None and end_us < start_us:
            raise EmiError("the time range ends before it begins")
        return TimeRange(*(None if t_us is None else int(t_us) for t_us in (start_us, end_us)))

    def _read(self, query: Query) -> Iterator[Message]:
        return self._times.read(query, on_damage=_warn_of_damage)

    @cached_property
    def _topics(self) -> list[str]:
        return list(dict.fromkeys(t for path in self.paths for t in recording.topics_in(path)))

    def _names_with(self, ending: str) -> list[str]:
        return [t.removesuffix(f".{ending}") for t in self._topics if t.endswith(f".{ending}")]

    def _has_samples(self, signal: str) -> bool:
        """Return False for a signal whose samples an amendment gave to other sessions."""
        if all(part.start_us is None and part.end_us is None for part in self._session.parts):
            return True
        query = Query(types=[Samples], devices=[device_of(signal)], join=True, needs_counts=False)
        found = read_session(self._session, query)
        return any(message.topic == f"{signal}.samples" for message in found)

    @property
    def _devices(self) -> set[str]:
        """The names of all that were configured or heard from."""
        configured = {name for part in self._session.parts for name in part.info.devices}
        return {*configured, *map(device_of, self._topics)} - {DAEMON}

    def _has_beats(self, signal: str) -> bool:
        """Return whether it is a signal with recorded beats, or an ECG in which to find them."""
        if signal not in self.signals:
            return False
        if signal in self._names_with("beat"):
            return True
        query = Query(types=[Samples], devices=[device_of(signal)], join=True, needs_counts=False)
        return any(
            isinstance(m, Samples) and m.topic == f"{signal}.samples" and ecg_leads(m.channels)
            for m in read_session(self._session, query)
        )

    def _check_has_values(self, name: str) -> None:
        """Raise unless it has values. For a name that is right, never suggest another device."""
        with_values = self._names_with("values")
        if name in with_values or name not in {*self._devices, *self.signals}:
            _check(name, with_values, "device with values")
            return
        advice = [f"{name} has no values of its own"]
        if (device := device_of(name)) in with_values:
            advice.append(f"those of its device are in values({device!r})")
        if self._has_beats(name):
            advice.append(f"its heart rate is in beats({name!r}) or table(['{name}.heart_rate'])")
        elif name in self.signals:
            advice.append(f"its samples are in waveform({name!r})")
        raise EmiError("; ".join(advice))

    def _signal(self, name: str) -> SignalReader:
        if name in self._devices and name not in map(device_of, self.signals):
            raise EmiError(f"{name} has no samples in this session")
        _check(name, self.signals, "signal")
        return SignalReader(name, self._read)

    def _waveform(self, name: str, signal: Samples, pieces: Sequence[SamplesOrMissing]) -> Waveform:
        def notes(start_us: int, end_us: int) -> list[Marker | Event]:
            device, within = device_of(name), TimeRange(start_us, end_us)
            events = [event for event in self._by_time(Event, within) if event.device == device]
            return [*self._by_time(Marker, within), *events]

        return Waveform(name, signal, pieces, notes)

    def _in_blocks(
        self, name: str, found: Iterable[SamplesOrMissing | SignalChange], seconds: float
    ) -> Iterator[Waveform]:
        pieces: list[SamplesOrMissing] = []
        signal, size, room = None, 0, 0
        for each in found:
            if isinstance(each, SignalChange):
                if signal and pieces:
                    yield self._waveform(name, signal, pieces)
                signal, pieces = each.first, []
                size = room = max(1, round(seconds * signal.rate))
                continue
            rest: SamplesOrMissing | None = each
            while signal and rest is not None:
                piece, rest = cut(rest, room)
                pieces.append(piece)
                if not (room := room - row_count(piece)):
                    yield self._waveform(name, signal, pieces)
                    pieces, room = [], size
        if signal and pieces:
            yield self._waveform(name, signal, pieces)

    def _by_time(self, kind: type[MessageT], within: TimeRange) -> list[MessageT]:
        query = Query(types=[kind], devices=[DAEMON] if kind is Marker else None, time_range=within)
        found = (m for m in self._read(query) if isinstance(m, kind) and within.holds(m.t_us))
        return sorted(found, key=lambda message: message.t_us)

    def _beats(self, signal: str, within: TimeRange) -> Iterator[Beat]:
        reader = self._signal(signal)
        is_recorded = signal in self._names_with("beat")
        return reader.recorded_beats(within) if is_recorded else reader.detect_beats(within)

    def _beat_series(self, signal: str, within: TimeRange) -> dict[str, Series]:
        beats = list(self._beats(signal, within))
        t_us = np.array([beat.t_us for beat in beats], np.int64)
        return {
            name: Series(t_us, np.array([getattr(beat, name) for beat in beats], float))
            for name in _BEAT_VALUES
        }

    def _value_series(self, device: str, within: TimeRange) -> dict[str, Series]:
        parts = self._value_columns(device, within) if device in self._names_with("values") else []
        return {name: series_of(parts, name) for part in parts for name in part.columns}

    def _ends_of_values(self, device: str, within: TimeRange) -> list[int]:
        found = self._read(Query(types=[Gap, Event], devices=[device], time_range=within))
        return [m.t_us for m in found if m.device == device and ends_values(m)]

    def _column_names(self) -> list[str]:
        ecgs = filter(self._has_beats, self.signals)
        names = [f"{signal}.{name}" for signal in ecgs for name in _BEAT_VALUES]
        for device in self._names_with("values"):
            names += (f"{device}.{name}" for name in self._value_series(device, TimeRange()))
        return names

    def _value_columns(self, device: str, within: TimeRange) -> list[ValueColumns]:
        found = (self._values_in(part, f"{device}.values", within) for part in self._session.parts)
        return [columns for columns in found if columns]

    def _values_in(self, part: Part, topic: str, within: TimeRange) -> ValueColumns | None:
        own = TimeRange(part.start_us, part.end_us)
        recorded = self._times.recorded_range(part, within).within(own)
        if not recorded.overlaps(*part.span):
            return None
        found = recording.read_values(
            part.info.path, topic, recorded.start_us, recorded.end_us, _warn_of_damage
        )
        t_us = self._times.of_values(part, topic, found.t_us)
        rows = np.ones(len(t_us), bool)
        rows &= within.start_us is None or t_us >= within.start_us
        rows &= within.end_us is None or t_us < within.end_us
        return keep_rows(found._replace(t_us=t_us), rows)


def _opening(signal: str, pieces: Iterator[SamplesOrMissing | SignalChange]) -> Samples:
    """Take the first of a signal's pieces, and return the samples that say what the signal is."""
    if not isinstance(opening := next(pieces, None), SignalChange):
        raise EmiError(f"no samples of {signal} can be read in this session")
    return opening.first


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)


def _check(name: str, choices: Sequence[str], what: str) -> None:
    if name not in choices:
        raise EmiError(f"this session has no {what} {name!r}; {suggest(name, choices)}")


def _warn_of_damage(damage: Damage) -> None:
    text = f"{damage.path} is damaged, so some of its data is missing; see emictl verify"
    warnings.warn(text, stacklevel=2)

"""Reading all that the overview shows, in one pass over a session and from its files' digests."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from emi_daemon._internal import recording
from emi_daemon._internal.common.topics import device_of, signal_name
from emi_daemon._internal.descriptions import declared_by, described_in
from emi_daemon._internal.dsp import ecg_leads
from emi_daemon._internal.overview import spans
from emi_daemon._internal.overview.signals import SignalQuality, signal_quality
from emi_daemon._internal.overview.spans import Span
from emi_daemon._internal.overview.spectrograms import EegSpectra
from emi_daemon._internal.overview.trends import DETECTED_RATE, Trend, trends_of, with_usual_lanes
from emi_daemon._internal.recording import Damage, PacketTimes, SampleBlock
from emi_daemon._internal.sessions.columns import Series, series_of
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.recorded import Part, RecordedSession
from emi_daemon._internal.sessions.signal_reader import SignalReader
from emi_daemon._internal.sessions.spectrogram import eeg_channels
from emi_daemon._internal.sessions.summary import summarise
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.messages import Contact, Gap, Marker, Message, Samples, Status
from protocols import ValueDescription


@dataclass(frozen=True)
class DeviceOverview:
    name: str
    protocol: str
    identities: list[dict[str, str | int]]
    """More than one if it was exchanged."""
    alarms: list[Span]
    has_data: bool
    """Whether it gave any sample or value. If not, it has no band that would show the loss."""


@dataclass(frozen=True)
class Overview:
    start_us: int
    end_us: int
    devices: list[DeviceOverview]
    trends: list[Trend]
    spectra: EegSpectra
    signals: list[SignalQuality]
    markers: list[Marker]
    is_damaged: bool
    lacks_beats: bool
    """An ECG has no recorded beats, and they were not detected."""

    @property
    def cautions(self) -> list[str]:
        """Sentences on losses that the lanes may not show."""
        found = [f"Nothing was recorded from {d.name}." for d in self.devices if not d.has_data]
        return found + ["A recording is damaged; see emictl verify."] * self.is_damaged


def read_overview(session: RecordedSession, detects_beats: bool = True) -> Overview:
    """Read a session in which the recorded times rise.

    Detecting the beats of an ECG for which none were recorded takes far longer than all the rest.
    """
    start_us, end_us = session.span[0], session.span[1] + 1
    found = _Messages(session)
    rates = {
        name: _heart_rates(session, name, detects_beats, found.damages.append)
        for name, first in found.firsts.items()
        if ecg_leads(first.channels)
    }
    summary = summarise(session, found.packets)
    protocols = {n: d.protocol for part in session.parts for n, d in part.info.devices.items()}
    names = list(dict.fromkeys([*protocols, *summary.devices]))
    devices, signals = [], []
    lanes = [
        trends_of(signal, {"heart_rate": series}, {"heart_rate": DETECTED_RATE})
        for name in names
        for signal, series in rates.items()
        if series and device_of(signal) == name
    ]
    for name in names:
        statuses = found.statuses[name]
        protocol = statuses[-1].protocol if statuses else protocols.get(name, "")
        described = _descriptions(statuses, protocol)
        values, flag_names = _values(session, name, found.damages.append)
        lanes.append(
            trends_of(name, {n: s for n, s in values.items() if n not in flag_names}, described)
        )
        flags = list(spans.flag_spans(values, described))
        contact = list(spans.contact_spans(found.contacts[name], end_us))
        for signal, counted in summary.signals.items():
            if device_of(signal) == name:
                first = found.firsts[signal]
                # With several signals, nothing says which of them a flag is about.
                poor = contact + flags if signal == name else contact
                has_contact = found.contacts[name] and (signal == name or ecg_leads(first.channels))
                is_known = has_contact or (signal == name and flag_names)
                signals.append(
                    signal_quality(
                        signal, first, counted, found.gaps[signal], poor if is_known else None
                    )
                )
        if name in summary.signals:  # its warnings are in that signal's band
            flags = [flag for flag in flags if flag.priority == "high"]
        alarms = [*spans.alarm_spans(statuses, end_us), *spans.limit_spans(values, described)]
        identities = {repr(s.identity): s.identity for s in statuses if s.identity}
        alarms = spans.clipped(alarms + flags, start_us, end_us)
        has_data = bool(values) or name in map(device_of, summary.signals)
        devices.append(DeviceOverview(name, protocol, list(identities.values()), alarms, has_data))
    return Overview(
        start_us=start_us,
        end_us=end_us,
        devices=devices,
        trends=with_usual_lanes(lanes),
        spectra=found.spectra,
        signals=signals,
        markers=sorted(found.markers, key=lambda marker: marker.t_us),
        is_damaged=bool(found.damages),
        lacks_beats=not all(rates.values()),
    )


class _Messages:
    """What is kept of a session's messages. Of the counts, only an EEG's are decoded."""

    def __init__(self, session: RecordedSession) -> None:
        self.firsts: dict[str, Samples] = {}
        self.spectra = EegSpectra()
        self.gaps: dict[str, list[Gap]] = defaultdict(list)
        self.statuses: dict[str, list[Status]] = defaultdict(list)
        self.contacts: dict[str, list[Contact]] = defaultdict(list)
        self.markers: list[Marker] = []
        self.damages: list[Damage] = []
        self._packets: dict[tuple[int, str], list[tuple[float, ...]]] = defaultdict(list)
        self._part = session.parts[0]
        query = Query(
            types=(Samples, Gap, Status, Contact, Marker),
            join=True,
            needs_counts=lambda signal, channels: bool(eeg_channels(signal, channels)),
        )
        for message in read_session(session, query, self.damages.append, self._on_progress):
            self._add(message)

    def _add(self, message: Message) -> None:
        match message:
            case SampleBlock():
                self._add_block(message)
            case Gap():
                self.gaps[signal_name(message)].append(message)
            case Status():
                self.statuses[message.device].append(message)
            case Contact():
                self.contacts[message.device].append(message)
            case Marker():
                self.markers.append(message)

    def packets(self, part: Part, signal: str) -> PacketTimes:
        """Return a part's packets for `summarise`, with those that follow each other as one."""
        kinds = [(name, "f8" if name == "rate" else "i8") for name in PacketTimes._fields]
        table = np.array(self._packets[id(part), signal], kinds)
        return PacketTimes._make(table[name] for name in PacketTimes._fields)

    def _on_progress(self, part: Part, _position: int) -> None:
        self._part = part

    def _add_block(self, block: SampleBlock) -> None:
        signal = signal_name(block)
        self.firsts.setdefault(signal, block)
        self.spectra.add(block)
        packets, last_rows = self._packets[id(self._part), signal], int(block.packet_rows[-1])
        if rows := len(block.data) - last_rows:
            packets.append((block.run, block.index, rows, block.t_us, block.rate))
        # The last packet's own time tells where a gap begins.
        last_us = int(block.packet_t_us[-1])
        packets.append((block.run, block.index + rows, last_rows, last_us, block.rate))


def _descriptions(statuses: Sequence[Status], protocol: str) -> dict[str, ValueDescription]:
    if not statuses:
        return dict(declared_by(protocol))
    distinct = {tuple(status.descriptions): status for status in statuses}.values()
    return {name: about for status in distinct for name, about in described_in(status).items()}


def _values(
    session: RecordedSession, device: str, on_damage: Callable[[Damage], None]
) -> tuple[dict[str, Series], set[str]]:
    """Return each of a device's values, and the names of those that are flags."""
    topic = f"{device}.values"
    parts = [
        recording.read_values(part.info.path, topic, part.start_us, part.end_us, on_damage)
        for part in _parts_with(session, topic)
    ]
    names = dict.fromkeys(name for part in parts for name in part.columns)
    flags = {name for part in parts for name in part.flags}
    return {name: _series(*series_of(parts, name)) for name in names}, flags


def _heart_rates(
    session: RecordedSession, signal: str, detects_beats: bool, on_damage: Callable[[Damage], None]
) -> Series | None:
    """Return the rates of an ECG's recorded beats, or if there are none, of detected ones."""
    if parts := _parts_with(session, topic := f"{signal}.beat"):
        found = [
            recording.read_heart_rates(part.info.path, topic, part.start_us, part.end_us, on_damage)
            for part in parts
        ]
        return _series(*map(np.concatenate, zip(*found, strict=True)))
    if not detects_beats:
        return None
    beats = list(SignalReader(signal, partial(read_session, session)).detect_beats(TimeRange()))
    rates = np.array([beat.heart_rate for beat in beats], float)
    return _series(np.array([beat.t_us for beat in beats]), rates)


def _parts_with(session: RecordedSession, topic: str) -> list[Part]:
    return [part for part in session.parts if topic in recording.topics_in(part.info.path)]


def _series(t_us: np.ndarray, values: np.ndarray) -> Series:
    order = np.argsort(t_us, kind="stable")
    return Series(t_us[order].astype(np.int64), values[order])

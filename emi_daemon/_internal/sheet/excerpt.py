"""The ten seconds of one signal that go on a sheet."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emi_daemon._internal.common.identity import DeviceChangeDetector
from emi_daemon._internal.common.topics import device_of, signal_name
from emi_daemon._internal.dsp import FilterSpec, ecg_leads
from emi_daemon._internal.recording import follows, last_row_us
from emi_daemon._internal.sessions.channel_types import VOLTS
from emi_daemon._internal.sessions.clock_steps import whole_number
from emi_daemon._internal.sessions.derivation import Derivation
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.messages import Contact, Event, Gap, Marker, Message, Samples, Status

SHEET_US = 10_000_000
DEVICE_LAG_US = 2_000_000
"""Signals whose last samples are closer than this ended together."""
MESSAGE_TYPES = (Samples, Gap, Contact, Event, Marker, Status)
"""What a sheet is made from."""

_MILLIVOLTS = {unit: 1000 * volts for unit, volts in VOLTS.items()}
_TRANSIENT_S = 2  # a board starts with a swing to full scale, which a high-pass long remembers
_MIRRORED_S = 15


def sheet_range(start_us: int) -> TimeRange:
    return TimeRange(start_us, start_us + SHEET_US)


def has_limb_ecg(message: Message) -> bool:
    """Return whether these are calibrated samples from which the limb leads follow."""
    return (
        isinstance(message, Samples)
        and message.unit in _MILLIVOLTS
        and {"II", "III"} <= set(message.channels)
    )


def is_named(message: Message) -> bool:
    """Return whether a message is of one of a device's named signals, as a monitor has them."""
    return signal_name(message) != message.device


@dataclass(frozen=True)
class UnbrokenSamples:
    """Unbroken samples. Times are seconds from the start of the sheet."""

    seconds: NDArray[np.float64]
    channels: dict[str, NDArray[np.float64]]
    """With the derived leads."""


class Trace(NamedTuple):
    """One channel of a segment."""

    seconds: NDArray[np.float64]
    values: NDArray[np.float64]


@dataclass
class Excerpt:
    """The traces of one signal, and what is marked beside them."""

    segments: list[UnbrokenSamples] = field(default_factory=list)
    rate: float = 0
    unit: str = ""
    is_calibrated_ecg: bool = False
    """Then it is in mV."""
    measured: dict[str, None] = field(default_factory=dict)
    """The channels without the derived leads, in their order."""
    filter: FilterSpec = field(default_factory=FilterSpec)
    intervals_ms: list[float] = field(default_factory=list)
    pacer_rows: list[tuple[float, int]] = field(default_factory=list)
    """The start in seconds, and the number, of the rows that hold each pacer pulse."""
    markers: list[tuple[float, str]] = field(default_factory=list)
    alarms: list[tuple[float, str]] = field(default_factory=list)
    """Those that begin on the sheet."""
    electrodes_off: list[str] = field(default_factory=list)
    leaves_out_another_device: bool = False

    @property
    def pacer_spans(self) -> list[tuple[float, float]]:
        """The seconds between which each pacer pulse lies."""
        period = 1 / self.rate if self.rate else 0
        spans = ((start, start + max(0, rows - 1) * period) for start, rows in self.pacer_rows)
        return [(start, min(end, SHEET_US / 1e6)) for start, end in spans]

    def title_of(self, channel: str) -> str:
        return f"{channel} (electrode off)" if channel in self.electrodes_off else channel

    def traces(self, channel: str, start: float = 0, end: float = SHEET_US / 1e6) -> list[Trace]:
        """Return a channel's unbroken pieces between two times, in seconds."""
        return [
            Trace(segment.seconds[inside], segment.channels[channel][inside])
            for segment in self.segments
            if channel in segment.channels
            and (inside := (segment.seconds >= start) & (segment.seconds <= end)).any()
        ]

    def gaps(self, channel: str | None = None) -> list[tuple[float, float]]:
        """Return the spans without samples, or without those of one channel, in seconds."""
        period = 1 / self.rate
        own = [s for s in self.segments if channel is None or channel in s.channels]
        spans = [(float(s.seconds[0]), float(s.seconds[-1]) + period) for s in own]
        gaps = [(before[1], after[0]) for before, after in pairwise(spans)]
        ends = (0.0, spans[0][0]), (spans[-1][1], SHEET_US / 1e6)
        return sorted(gaps + [(start, end) for start, end in ends if end - start > 1.5 * period])


def take_excerpt(
    messages: Iterable[Message], signal: str, start_us: int, spec: FilterSpec
) -> Excerpt:
    """Return a signal's part of a sheet, from the unjoined messages of its range and warm-up.

    If the serial number changes, only the first device with samples on the sheet is taken.
    """
    excerpt, changes, shown = Excerpt(), DeviceChangeDetector(), sheet_range(start_us)
    derivation = Derivation(beats=True)
    is_another_device = False
    unbroken: list[list[Samples]] = []
    off: dict[str, None] = {}
    for message in messages:
        seconds, is_on_sheet = (message.t_us - start_us) / 1e6, shown.holds(message.t_us)
        if isinstance(message, Marker) and is_on_sheet:
            excerpt.markers.append((seconds, message.text))
        own = signal if isinstance(message, Samples | Gap) else device_of(signal)
        if signal_name(message) != own:
            continue
        if changes.is_change(message):
            is_another_device = bool(unbroken) and last_row_us(unbroken[-1][-1]) >= start_us
            if not is_another_device:
                unbroken, derivation = [], Derivation(beats=True)
        if is_another_device:
            excerpt.leaves_out_another_device |= is_on_sheet and isinstance(message, Samples)
            continue
        if isinstance(message, Contact) and seconds < SHEET_US / 1e6:
            now_off = dict.fromkeys(name for name, on in message.electrodes.items() if not on)
            off = off | now_off if is_on_sheet else now_off
        elif isinstance(message, Event) and message.name == "pacer" and is_on_sheet:
            if message.details.get("signal", "") == signal.partition(".")[2]:
                excerpt.pacer_rows.append((seconds, whole_number(message, "samples")))
        elif isinstance(message, Event) and message.name == "alarm" and is_on_sheet:
            excerpt.alarms.append((seconds, f"Alarm: {message.details.get('text', '')}"))
        elif isinstance(message, Samples):
            if not _is_usable(message, start_us):
                continue
            if not (unbroken and follows(unbroken[-1][-1], message)):
                unbroken.append([])
            unbroken[-1].append(message)
        for beat in derivation.beats(message):
            if beat.rr_ms and beat.heart_rate and shown.holds(beat.t_us):
                excerpt.intervals_ms.append(beat.rr_ms)
    excerpt.electrodes_off = list(off)
    for packets in unbroken:
        first = packets[0]
        is_ecg = bool(ecg_leads(first.channels))
        is_calibrated_ecg = is_ecg and first.unit in _MILLIVOLTS
        unit, factor = ("mV", _MILLIVOLTS[first.unit]) if is_calibrated_ecg else (first.unit, 1)
        segment = _segment(packets, start_us, spec if is_ecg else None, factor)
        # One lane has one scale, so samples in another unit show as missing.
        if len(segment.seconds) and (unit == excerpt.unit or not excerpt.segments):
            excerpt.segments.append(segment)
            excerpt.rate, excerpt.filter = first.rate, spec.at_rate(first.rate)
            excerpt.unit, excerpt.is_calibrated_ecg = unit, is_calibrated_ecg
            excerpt.measured |= dict.fromkeys(first.channels)
    return excerpt


def _is_usable(samples: Samples, start_us: int) -> bool:
    """Return whether there are rows, other than a board's start-up swing before the sheet."""
    if not len(samples.data):
        return False
    return samples.index >= _TRANSIENT_S * samples.rate or last_row_us(samples) >= start_us


def _segment(
    packets: list[Samples], start_us: int, spec: FilterSpec | None, factor: float
) -> UnbrokenSamples:
    """Return the packets' rows on the sheet, times `factor`. An ECG gets `spec` and its leads."""
    offsets_us = np.concatenate([packet.times_us() for packet in packets]) - start_us
    samples = replace(packets[0], data=np.concatenate([packet.data for packet in packets]))
    mirrored = 0
    if spec is not None:
        # The filter first runs over a mirror image, or it would draw a wave of its own.
        mirrored = round(_MIRRORED_S * samples.rate)
        padded = replace(samples, data=np.pad(samples.data, ((mirrored, 0), (0, 0)), "reflect"))
        (samples,) = Derivation(leads=True, filters=[str(spec)]).variants(padded)
    rows = samples.physical()[mirrored:] * factor
    inside = (offsets_us >= 0) & (offsets_us < SHEET_US)
    channels = dict(zip(samples.channels, rows[inside].T, strict=True))
    return UnbrokenSamples(offsets_us[inside] / 1e6, channels)

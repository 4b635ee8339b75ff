"""LSL outlets: what each one declares, the rows that go into it, and opening it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from emi_daemon import __version__
from emi_daemon._internal.common.restarts import describe
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.common.topics import signal_name
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON, Marker, Message, Samples, encode
from emi_daemon.sinks import SinkContext

_BUFFER_SECONDS = 60  # for each inlet that lags; liblsl's default is six times the memory
_ECG_LABELS = frozenset({"ECG", "I", "II", "III", "AVR", "AVL", "AVF"}).union(
    f"V{number}" for number in range(1, 7)
)
_UNIT_NAMES = {"uV": "microvolts", "mV": "millivolts", "V": "volts"}


class Channel(NamedTuple):
    label: str
    unit: str | None = None
    description: str | None = None


@dataclass(frozen=True)
class OutletSpec:
    """Fixed for the life of an outlet. A `rate` of 0 is LSL's word for irregular."""

    topic: str
    type: str
    channels: tuple[Channel, ...]
    rate: float = 0
    filter: str | None = None

    @property
    def is_text(self) -> bool:
        return self.type in ("Markers", "Events")


MARKERS = OutletSpec(f"{DAEMON}.marker", "Markers", (Channel("marker"),))
EVENTS = OutletSpec(f"{DAEMON}.event", "Events", (Channel("event"),))


class Chunk(NamedTuple):
    spec: OutletSpec
    rows: Any
    times_us: Sequence[int]


def chunk_of(message: Message) -> Chunk:
    """Return the rows of any message but values."""
    match message:
        case Samples():
            rows = np.ascontiguousarray(message.physical())  # older pylsl takes no other
            return Chunk(_waveform(message), rows, message.times_us().tolist())
        case Marker():
            return Chunk(MARKERS, [[message.text]], [message.t_us])
    return Chunk(EVENTS, [[encode(message).decode().rstrip()]], [message.t_us])


def unit_name(unit: str) -> str:
    """Return a unit as LSL's conventions spell it."""
    return _UNIT_NAMES.get(unit, unit)


def _waveform(samples: Samples) -> OutletSpec:
    labels = {label.upper() for label in samples.channels}
    name = signal_name(samples).partition(".")[2]
    is_ecg = labels <= _ECG_LABELS or name.startswith("ecg")
    is_eeg = all(label.startswith("EEG") for label in labels) or "eeg" in name
    kind = "ECG" if is_ecg else "EEG" if is_eeg else "Misc"
    channels = tuple(Channel(label, unit_name(samples.unit)) for label in samples.channels)
    return OutletSpec(samples.topic, kind, channels, samples.rate, samples.filter)


def open_outlet(spec: OutletSpec, context: SinkContext) -> Any:
    """Return a new outlet. This blocks, and the first call loads liblsl."""
    try:
        import pylsl
    except (ImportError, RuntimeError) as error:
        raise EmiError(f"pylsl does not load ({describe(error)}); install liblsl") from error

    # An inlet finds a restarted outlet by a query that holds its name in single quotes.
    bed = printable(context.bed).replace("'", "\u2019")
    info = pylsl.StreamInfo(
        name=f"{bed} {spec.topic}",
        type=spec.type,
        channel_count=len(spec.channels),
        nominal_srate=spec.rate,
        channel_format=pylsl.cf_string if spec.is_text else pylsl.cf_double64,
        source_id=f"emi-daemon/{quote(context.bed, safe='')}/{spec.topic}",
    )
    channels = info.desc().append_child("channels")
    for channel in spec.channels:
        _add(channels.append_child("channel"), **channel._asdict(), type=spec.type)
    device = context.devices.get(spec.topic.partition(".")[0])
    _add(
        info.desc().append_child("acquisition"),
        model=device.protocol if device else None,
        software=f"emi-daemon {__version__}",
        bed=context.bed,
        filter=spec.filter,
    )
    return pylsl.StreamOutlet(info, max_buffered=_BUFFER_SECONDS)


def _add(element: Any, **children: str | None) -> None:
    for name, text in children.items():
        if text is not None:
            element.append_child_value(name, printable(text))

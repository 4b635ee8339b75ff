"""One session's messages into waveform files: CSV, EDF+ and WFDB by signal, or one `.vital`."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from emi_daemon._internal.common.identity import DeviceChangeDetector
from emi_daemon._internal.common.topics import device_of
from emi_daemon._internal.export.annotations import is_loss
from emi_daemon._internal.export.block_cutter import BLOCK_ROWS, BlockCutter
from emi_daemon._internal.export.csv import CsvWriter, Tables
from emi_daemon._internal.export.edf import EdfWriter
from emi_daemon._internal.export.folder import Target
from emi_daemon._internal.export.gap_filler import GapFiller, OpenWriter
from emi_daemon._internal.export.vital import VitalFile
from emi_daemon._internal.export.wfdb import WfdbWriter
from emi_daemon._internal.recording import UNCONFIRMED_EVENT, SampleBlock, rows_of, signal_name
from emi_daemon._internal.sessions.gaps import is_damage
from emi_daemon.messages import DAEMON, Beat, Contact, Event, Gap, Marker, Message, Samples, Status
from protocols._readings import INVALID

_WRITERS: dict[str, OpenWriter] = {"csv": CsvWriter, "edf": EdfWriter, "wfdb": WfdbWriter}
_TABLES: dict[str, type[Tables | VitalFile]] = {"csv": Tables, "vital": VitalFile}
"""These take what the other formats annotate, and the values."""
_RECENT_BLOCKS = 8  # a beat is reported after its block, and blocks around a gap are short
_RECENT_DEVICE_MESSAGES = 100  # kept for a named signal that has yet to begin
_LONGEST_WRITE_ROWS = 2 * BLOCK_ROWS  # a decoder in bulk gives packets too long to turn into text


class WaveformExport:
    """Gives each signal its own messages, its device's and the daemon's."""

    def __init__(self, target: Target) -> None:
        self._target, self._range = target, target.options.time_range
        kind = _TABLES.get(target.options.format)
        self._tables = kind(target) if kind else None
        self._signals: dict[str, _SignalExport] = {}
        self._device_messages: dict[str, deque[Message]] = {}
        self._shared: list[Message] = []  # a signal that starts late gets the markers so far, too
        if (doubt_us := target.origin.unconfirmed_from_us) is not None:
            doubt = Event(
                topic=f"{DAEMON}.event", t_us=doubt_us, name=UNCONFIRMED_EVENT, details={}
            )
            if isinstance(self._tables, VitalFile):
                self._tables.write(replace(doubt, t_us=max(doubt_us, self._range.start_us or 0)))
            elif not self._tables:
                self._shared.append(doubt)

    def write(self, message: Message) -> None:
        if (name := signal_name(message)) != DAEMON:
            self._signal(name).take(message)
            if name == message.device and isinstance(message, Status | Contact | Event):
                self._tell_named_signals(message)
        if isinstance(message, Samples) or not self._range.holds(message.t_us):
            return
        if self._tables:
            self._tables.write(message)
        elif isinstance(message, Marker) or is_damage(message) or is_loss(message):
            self._shared.append(message)
            for signal in self._signals.values():
                signal.annotate(message)

    def finish(self) -> None:
        for signal in self._signals.values():
            signal.finish()
        if self._tables:
            self._tables.finish()
        markers = sum(isinstance(message, Marker) for message in self._shared)
        if markers and not any(signal.has_written for signal in self._signals.values()):
            subject = self._target.origin.subject
            whose = "a session without a subject" if subject is None else repr(subject)
            self._target.warn(
                f"left out: the markers of {whose} ({markers}), since there are no samples to put "
                "them on; the formats csv, jsonl and vital have them"
            )

    def _signal(self, name: str) -> "_SignalExport":
        if name not in self._signals:
            signal = _SignalExport(name, self._target, self._tables)
            self._signals[name] = signal
            for message in self._shared:
                signal.annotate(message)
            for message in self._device_messages.get(device_of(name), ()):
                signal.take(message)
        return self._signals[name]

    def _tell_named_signals(self, message: Message) -> None:
        device = message.device
        self._device_messages.setdefault(device, deque(maxlen=_RECENT_DEVICE_MESSAGES)).append(
            message
        )
        for name, signal in self._signals.items():
            if name.startswith(f"{device}."):
                signal.take(message)


class _SignalExport:
    def __init__(self, name: str, target: Target, tables: Tables | VitalFile | None) -> None:
        options = target.options
        self._name, self._target, self._options, self._tables = name, target, options, tables
        self._range = options.time_range
        self._changes = DeviceChangeDetector()
        self._cutter = BlockCutter()
        self._derivation = options.derivation(target.warn)
        self._filler: GapFiller | None = None
        self._write_variants: Callable[[Sequence[Samples], NDArray[np.int64]], None]
        if isinstance(tables, VitalFile):  # in which a gap is just time without records
            self._write_variants = tables.write_rows
        else:
            self._filler = GapFiller(target, _WRITERS[options.format])
            self._write_variants = self._filler.write
        self._recent: deque[tuple[Samples, NDArray[np.int64]]] = deque(maxlen=_RECENT_BLOCKS)

    @property
    def has_written(self) -> bool:
        return self._filler is not None and self._filler.has_written

    def take(self, message: Message) -> None:
        if self._changes.is_change(message):
            self._change_device()
        if isinstance(message, Samples):
            self._write(self._cutter.add(message))
            return
        if self._derivation.needs_for_beats(message):
            self._write(self._cutter.flush())
            self._add_beats(self._derivation.beats(message))
        is_invalid = isinstance(message, Gap) and message.reason == INVALID
        if (self._tables and not is_invalid) or not self._range.holds(message.t_us):
            return
        if isinstance(message, Gap) and self._filler:
            self._write(self._cutter.flush())
            self._filler.add_gap(message)
        elif not isinstance(message, Beat) and not self._is_about_another_signal(message):
            self.annotate(message)

    def _is_about_another_signal(self, message: Message) -> bool:
        signal = message.details.get("signal") if isinstance(message, Event) else None
        return bool(signal) and f"{message.device}.{signal}" != self._name

    def annotate(self, message: Message) -> None:
        if self._filler:
            self._filler.annotate(message)

    def finish(self) -> None:
        self._drain()
        if self._filler:
            self._filler.finish()

    def _change_device(self) -> None:
        """Keep another device out of the last one's files, filters and beat intervals."""
        self._drain()
        self._derivation = self._options.derivation(self._target.warn)
        if self._filler:
            self._filler.change_device()
        if self._tables:
            self._tables.split(self._name)

    def _drain(self) -> None:
        self._write(self._cutter.flush())
        self._add_beats(self._derivation.last_beats())

    def _write(self, blocks: Iterable[SampleBlock]) -> None:
        for block in blocks:
            times = block.times_us()
            for start in range(0, len(times), _LONGEST_WRITE_ROWS):
                stop = start + _LONGEST_WRITE_ROWS
                self._write_rows(_rows(block, start, stop), times[start:stop])

    def _write_rows(self, samples: Samples, times: NDArray[np.int64]) -> None:
        variants = self._derivation.variants(samples)
        self._recent.append((samples, times))
        self._add_beats(self._derivation.beats(samples))
        start, stop = self._range.rows(times)
        if start < stop:
            self._write_variants([_rows(v, start, stop) for v in variants], times[start:stop])

    def _add_beats(self, beats: Iterable[Beat]) -> None:
        for beat in map(self._at_true_time, beats):
            if not self._range.holds(beat.t_us):
                continue
            if self._tables:
                self._tables.write(beat)
            else:
                self.annotate(beat)

    def _at_true_time(self, beat: Beat) -> Beat:
        """Return the beat at its row's time. The detector sees only the first time of a block."""
        for samples, times in self._recent:
            if beat.index is not None and beat.run == samples.run:
                row = beat.index - samples.index
                if 0 <= row < len(times):
                    return replace(beat, t_us=int(times[row]))
        return beat


def _rows(samples: Samples, start: int, stop: int) -> Samples:
    return rows_of(samples, start, stop) if start or stop < len(samples.data) else samples

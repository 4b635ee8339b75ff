"""Continuous EDF+. `docs/export.md` says why no library writes it."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.common.times import to_datetime
from emi_daemon._internal.dsp import FilterSpec
from emi_daemon._internal.export.annotations import PADDING, Annotation
from emi_daemon._internal.export.edf_annotations import AnnotationSignal
from emi_daemon._internal.export.edf_header import EdfSignal, Limit, find_limit, header
from emi_daemon._internal.export.names import is_dated
from emi_daemon._internal.export.two_pass import NOTABLE_ERROR, TwoPassWriter
from emi_daemon._internal.recording import signal_name
from emi_daemon._internal.sessions.channel_types import channel_type
from emi_daemon.errors import EmiError

_LONGEST_RECORD_SECONDS = 100
_LABEL_TYPES = {"ecg": "ECG", "eeg": "EEG", "resp": "Resp", "misc": "Misc"}


class EdfWriter(TwoPassWriter):
    def finish(self, annotations: Iterable[Annotation]) -> None:
        """Write the file. `annotations` is read twice."""
        first, target = self.first, self.target
        longest = max(_LONGEST_RECORD_SECONDS, math.ceil(1 / first.rate))
        rate = Fraction(first.rate).limit_denominator(longest)
        records = math.ceil(self.rows / rate.numerator)
        padding = records * rate.numerator - self.rows
        last = [Annotation(self.rows, padding, PADDING)] if padding else []
        tals = AnnotationSignal(lambda: chain(annotations, last), first.t_us, rate, records)

        width = self._sample_bytes()
        kind, bits = ("EDF" if width == 2 else "BDF"), 8 * width - 1
        tal_samples = math.ceil(tals.bytes_per_record / width)
        low, high = Limit(-(2**bits), "-1"), Limit(2**bits - 1, "1")
        signals = [
            *self._signals(low.digital, high.digital, rate.numerator),
            EdfSignal(f"{kind} Annotations", "", "", low, high, "", tal_samples),
        ]
        start = to_datetime(first.t_us)
        if target.options.standard and is_dated(first.t_us):
            start = start.astimezone(target.options.time_zone)
        file = target.folder.draft()
        name = signal_name(first)
        file.write(header(kind, target.origin, name, start, records, rate.denominator, signals))
        fields = tals.fields(tal_samples * width)
        blocks = self.stored("<i2" if width == 2 else "<i4", self.zero_count)
        for record in _records(blocks, rate.numerator, self.zero_count):
            stored = record if width == 2 else record.view(np.uint8).reshape(-1, 4)[:, :3]
            file.write(stored.tobytes() + next(fields))
        target.folder.publish(target.stem(first), {f".{kind.lower()}": file})

    def _sample_bytes(self) -> int:
        name, (lows, highs) = signal_name(self.first), self.stored_range()
        bits = max(~min(lows), max(highs)).bit_length() + 1
        if bits > 24:
            raise EmiError(
                f"the counts of {name} need {bits} bits, more than EDF or BDF holds; "
                "export it as wfdb or csv"
            )
        if bits > 16:
            self.target.warn(f"the counts of {name} exceed 16 bits, so it is in BDF+")
        return 3 if bits > 16 else 2

    def _signals(self, least: int, greatest: int, samples: int) -> Iterator[EdfSignal]:
        first = self.first
        channels = zip(first.channels, self.steps().tolist(), *self.stored_range(), strict=True)
        for name, step, needed_low, needed_high in channels:
            scale = first.scale * step
            low = find_limit(least, needed_low, scale, first.offset)
            high = find_limit(greatest, needed_high, scale, first.offset)
            if max(low.error, high.error) > NOTABLE_ERROR:
                self.target.warn(
                    f"EDF cannot hold the scale of {signal_name(first)} exactly; its digital "
                    "values are exact, and the transducer field has the true scale"
                )
            transducer = f"1 digital unit = {scale!r} {first.unit}"
            if first.offset:
                transducer += f", 0 = {first.offset!r}"
            prefilter = _prefilter(first.filter)
            yield EdfSignal(
                self._label(name), transducer, first.unit, low, high, prefilter, samples
            )

    def _label(self, channel: str) -> str:
        """Return a channel's label. The specification wants its type first, as in `ECG II`."""
        if not self.target.options.standard:
            return channel
        kind = channel_type(signal_name(self.first), self.first.channels, channel)
        return f"{_LABEL_TYPES[kind]} {channel}"


def _records(blocks: Iterable[NDArray[Any]], rows: int, fill: int) -> Iterator[NDArray[Any]]:
    """Yield arrays of `rows` samples, channel after channel. The last is padded with `fill`."""
    rest: NDArray[Any] | None = None
    for block in blocks:
        rest = block if rest is None else np.concatenate([rest, block])
        whole = len(rest) - len(rest) % rows
        yield from rest[:whole].reshape(-1, rows, rest.shape[1]).transpose(0, 2, 1).copy()
        rest = rest[whole:]
    if rest is not None and len(rest):
        yield np.pad(rest, ((0, rows - len(rest)), (0, 0)), constant_values=fill).T.copy()


def _prefilter(name: str | None) -> str:
    """Spell a filter as the EDF+ specification does, which MNE reads."""
    spec = FilterSpec.parse(name or "none")
    parts = [("HP", spec.high_pass), ("LP", spec.low_pass), *(("N", hz) for hz in spec.notches)]
    return " ".join(f"{kind}:{hz:g}Hz" for kind, hz in parts if hz)

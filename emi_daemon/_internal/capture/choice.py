"""Chooses a file's layout: of those that its structure suggests, the one with the most samples."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from emi_daemon._internal.capture.files import CaptureFile
from emi_daemon._internal.capture.layout import Layout
from emi_daemon._internal.capture.lines import Line, read_lines
from emi_daemon._internal.capture.raw import RawLayout
from emi_daemon._internal.capture.raw_layouts import raw_layouts
from emi_daemon._internal.capture.text_layouts import likely_notations, text_layouts
from emi_daemon._internal.common.text import detect_encoding
from protocols import Decoder, Samples, Values

_WINDOW = 1 << 16
_LATER_WINDOWS = (1, 3, 7, 15)  # a log can begin with noise, or with a program's start-up
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MOST_CONTROL_SHARE = 0.01
_LEAST_TEXT_SHARE = 0.05  # a long title may make up most of a short log
_GOOD_SHARE, _MOSTLY, _PERFECT_SHARE = 0.5, 0.8, 0.95
_MOST_TRIES, _FEW_TRIES = 40, 4

NewDecoder = Callable[[], Decoder[Any]]


@dataclass(frozen=True)
class LayoutTrial:
    """What a decoder makes of a part of a file in one layout."""

    layout: Layout
    data: bytes
    """The bytes that the layout gives."""
    rows: int = 0
    """Of samples and of values."""
    frames: int = 0
    bad_frames: int = 0
    discarded: int = 0

    @property
    def is_good(self) -> bool:
        is_mostly_frames = self.discarded < (1 - _GOOD_SHARE) * len(self.data)
        return bool(self.rows) and self.frames > 1 and is_mostly_frames

    @property
    def is_perfect(self) -> bool:
        is_clean = not self.bad_frames and self.discarded <= (1 - _PERFECT_SHARE) * len(self.data)
        return self.is_good and is_clean

    def is_better_than(self, earlier: "LayoutTrial") -> bool:
        """Samples count, since the host's commands are good frames too."""
        if self.rows != earlier.rows or not self.rows:
            return (self.rows, self.frames) > (earlier.rows, earlier.frames)
        # Where each line is a frame, a field that was taken for bytes costs none.
        is_cleaner = self.discarded < earlier.discarded - max(1, self.frames // 2)
        return is_cleaner and self.frames >= earlier.frames


class _LayoutSearch:
    def __init__(self, new_decoder: NewDecoder) -> None:
        self._new_decoder = new_decoder
        self._tried: set[int] = set()
        self.best: LayoutTrial | None = None

    @property
    def has_good_layout(self) -> bool:
        return bool(self.best and self.best.is_good)

    def run(self, groups: Iterable[Sequence[tuple[Layout, bytes]]]) -> None:
        """Try each group whole, until one has a perfect layout."""
        for group in groups:
            for layout, data in group:
                if data and hash(data) not in self._tried:
                    self._tried.add(hash(data))
                    trial = try_decoder(self._new_decoder, layout, data)
                    self.best = (
                        trial if not self.best or trial.is_better_than(self.best) else self.best
                    )
            # A few lines can be perfect by themselves while the others need another layout.
            size = max(len(data) for _, data in group)
            if self.best and self.best.is_perfect and len(self.best.data) >= _MOSTLY * size:
                return


def try_decoder(new_decoder: NewDecoder, layout: Layout, data: bytes) -> LayoutTrial:
    decoder = new_decoder()
    decoder.may_join = True
    readings = [*decoder.feed(data), *decoder.flush()]
    rows = sum(len(r.data) if isinstance(r, Samples) else isinstance(r, Values) for r in readings)
    frames, bad, discarded = map(
        decoder.counters.__getitem__, ("frames", "bad_frames", "discarded_bytes")
    )
    return LayoutTrial(layout, data, rows, frames, bad, discarded)


def choose_layout(path: Path, new_decoder: NewDecoder, is_thorough: bool) -> LayoutTrial:
    """Return the best layout. If none gives a frame, that is the one that looks most likely."""
    with CaptureFile(path).buffered() as raw, CaptureFile(path).buffered() as text:
        windows = zip(
            iter(lambda: raw.read(_WINDOW), b""), _windows(read_lines(text)), strict=False
        )
        first = LayoutTrial(RawLayout(), b"")
        for number, (data, lines) in enumerate(windows):
            if not number or number in _LATER_WINDOWS:
                trial = _best_for(
                    data,
                    lines,
                    new_decoder,
                    _MOST_TRIES if is_thorough and not number else _FEW_TRIES,
                )
                first = first if number and not trial.is_good else trial
            if first.rows or not is_thorough or number == _LATER_WINDOWS[-1]:
                break
        return first


def is_text(data: bytes) -> bool:
    text = data.decode(detect_encoding(data), errors="replace").rstrip("\0")
    return len(_CONTROL.findall(text)) <= _MOST_CONTROL_SHARE * len(text)


def _best_for(
    data: bytes, lines: list[Line], new_decoder: NewDecoder, most_groups: int
) -> LayoutTrial:
    search = _LayoutSearch(new_decoder)

    def try_raw() -> None:
        layouts = raw_layouts(data)
        search.run([(each, b"".join(each.apply(iter([data]))))] for each in layouts)

    looks_binary = not is_text(data)
    if looks_binary:
        try_raw()
    elif (as_it_is := try_decoder(new_decoder, RawLayout(), data)).is_perfect:
        return as_it_is  # a protocol may be text
    notations = [] if search.has_good_layout else likely_notations(lines)
    share = max((share for _, share in notations), default=0)
    is_log = not looks_binary and share > _LEAST_TEXT_SHARE
    if share > (_GOOD_SHARE if looks_binary else 0):
        groups = text_layouts(
            lines, [notation for notation, _ in notations], lambda: search.has_good_layout
        )
        search.run(islice(groups, most_groups))
    has_long_lines = any(continues for *_, continues in lines)
    if not looks_binary and (has_long_lines or not search.has_good_layout):
        try_raw()
    best = search.best
    return best if best and (best.frames or is_log) else LayoutTrial(RawLayout(), data)


def _windows(lines: Iterator[Line]) -> Iterator[list[Line]]:
    """Yield the lines in windows, and then empty ones: text can be shorter than its bytes."""
    window: list[Line] = []
    size = 0
    for line in lines:
        window.append(line)
        if (size := size + len(line[1]) + 1) >= _WINDOW:
            yield window
            window, size = [], 0
    while True:
        yield window
        window = []

"""Bytes to readings. Live acquisition, log decoding and replay all go through a `Decoder`."""

from abc import ABC, abstractmethod
from collections import Counter
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from protocols._readings import Gap, Reading, RunEnd, Samples, Signal
from protocols._settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)


class Decoder(ABC, Generic[SettingsT]):
    """Reads what one device sends, from any point in the stream.

    Invariants: no bytes make it raise, its memory is bounded, and how the bytes are cut into
    calls never changes the readings.
    """

    may_join = False
    """Set by a caller that needs no packet boundaries. Joining `Samples` is then allowed."""

    def __init__(self, settings: SettingsT) -> None:
        self.settings = settings
        self.counters: Counter[str] = Counter(frames=0, bad_frames=0, discarded_bytes=0)
        self.identity: dict[str, str | int] = {}
        self.warnings: dict[str, str] = {}
        """Sentences for the user, by subject. Set one while it holds, and remove it after."""
        self.next_index: int | None = None
        """The index that the next sample should have. None between runs."""

    @abstractmethod
    def feed(self, data: bytes, now: float | None = None) -> list[Reading]:
        """Take bytes that arrived at `now`, in seconds on the host's clock. A log has no time."""

    def flush(self) -> list[Reading]:
        """The input ended: give up anything that waited for later bytes."""
        return []

    def emit_samples(
        self,
        signal: Signal,
        data: NDArray[np.integer[Any]],
        measured_by: float | None,
        missing: int = 0,
    ) -> list[Reading]:
        """The readings for `data`, which follows `missing` lost samples."""
        index = self.next_index or 0
        self.next_index = index + missing + len(data)
        samples = Samples(signal, index + missing, data, measured_by)
        return [Gap(index, missing), samples] if missing else [samples]

    def end_run(self, reason: str) -> list[Reading]:
        """Close the current run, if there is one."""
        if self.next_index is None:
            return []
        self.next_index = None
        return [RunEnd(reason)]

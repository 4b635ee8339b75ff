"""The spectra of every EEG channel among some samples, and their picture."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.common.topics import signal_name
from emi_daemon._internal.dsp import spectra
from emi_daemon._internal.overview.columns import PlotColumns
from emi_daemon._internal.sessions.spectrogram import (
    FREQUENCIES_HZ,
    STEP_US,
    Spectra,
    SpectraBuilder,
    eeg_channels,
    join_spectra,
    power_unit,
)
from emi_daemon.messages import Samples

# Even steps along viridis (van der Walt and Smith, CC0), whose lightness rises evenly.
_VIRIDIS = bytes.fromhex(
    "440154 48186a 472d7b 424086 3b528b 33638d 2c728e 26828e 21918c "
    "1fa088 28ae80 3fbc73 5ec962 84d44b addc30 d8e219 fde725"
)
_LEVELS = 255
_REACH_US = STEP_US * 0.51  # a device's clock can be a little slow


class ColourScale(NamedTuple):
    """The same for every picture, so that two can be compared."""

    low_db: int
    high_db: int
    highest_hz: int
    palette: bytes
    """Red, green and blue of each level. Level 0 is blank, and 1 is `low_db` or less."""


def _palette() -> bytes:
    stops = np.frombuffer(_VIRIDIS, np.uint8).reshape(-1, 3)
    places = np.linspace(0, len(stops) - 1, _LEVELS)
    colours = np.column_stack([np.interp(places, np.arange(len(stops)), c) for c in stops.T])
    return b"\xff\xff\xff" + np.rint(colours).astype(np.uint8).tobytes()


SCALE = ColourScale(-20, 30, spectra.HIGHEST_HZ, _palette())


@dataclass(frozen=True)
class SpectrogramImage:
    signal: str
    channel: str
    unit: str
    levels: bytes
    """A level of `SCALE` for each column, row by row from the highest frequency down to 0."""
    edge_hz: NDArray[np.float64]


class EegSpectra:
    """Takes any samples, and keeps the spectra of those channels that are EEG."""

    def __init__(self, kept_us: float = float("inf")) -> None:
        """Spectra that are older than the newest by more than `kept_us` are forgotten."""
        self._kept_us = kept_us
        self._builders: dict[tuple[str, str, str], SpectraBuilder] = {}
        self._parts: dict[tuple[str, str, str], list[Spectra]] = {}

    def add(self, samples: Samples) -> None:
        signal = signal_name(samples)
        for channel in eeg_channels(signal, samples.channels):
            if (key := (signal, channel, power_unit(samples.unit))) not in self._builders:
                self._builders[key], self._parts[key] = SpectraBuilder(channel), []
            if found := self._builders[key].feed(samples):
                (parts := self._parts[key]).append(found)
                while found.t_us[-1] - parts[0].t_us[-1] > self._kept_us:
                    del parts[0]

    def snapshot(self) -> "EegSpectra":
        """Return a copy that later samples do not change."""
        copy = EegSpectra()
        copy._parts = {key: parts.copy() for key, parts in self._parts.items()}
        return copy

    def images(self, columns: PlotColumns) -> list[SpectrogramImage]:
        return [
            SpectrogramImage(*key, *_image(join_spectra(parts), columns))
            for key, parts in self._parts.items()
        ]


def _image(found: Spectra, columns: PlotColumns) -> tuple[bytes, NDArray[np.float64]]:
    """A column has the mean in dB of its windows, which one artefact hardly moves.

    One that is narrower than a step has the window that it lies in.
    """
    power_db = np.full((columns.count, len(FREQUENCIES_HZ)), np.nan, np.float32)
    edge_hz = np.full(columns.count, np.nan)
    is_near = (found.t_us > columns.start_us - STEP_US) & (found.t_us < columns.end_us + STEP_US)
    if len(near := np.flatnonzero(is_near)):
        near = near[np.argsort(found.t_us[near], kind="stable")]
        t_us, power = found.t_us[near], found.power[near]
        all_db, edges_hz = spectra.decibels(power), spectra.spectral_edge_hz(power, FREQUENCIES_HZ)
        middles_us = columns.middles_us
        nearest = (t_us[:-1] + np.diff(t_us) // 2).searchsorted(middles_us)
        is_held = np.abs(t_us[nearest] - middles_us) <= _REACH_US
        power_db[is_held], edge_hz[is_held] = all_db[nearest[is_held]], edges_hz[nearest[is_held]]
        in_range, is_filled, firsts = columns.group(t_us)
        counts = np.diff(firsts, append=in_range.stop - in_range.start)
        power_db[is_filled] = np.add.reduceat(all_db[in_range], firsts) / counts[:, None]
        edge_hz[is_filled] = np.add.reduceat(edges_hz[in_range], firsts) / counts
    share = ((power_db - SCALE.low_db) / (SCALE.high_db - SCALE.low_db)).clip(0, 1)
    levels = np.nan_to_num(1 + np.rint(share * (_LEVELS - 1))).astype(np.uint8)
    return levels.T[::-1].tobytes(), edge_hz.round(2)

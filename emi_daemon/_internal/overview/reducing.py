"""A range of an overview in as many columns as a plot has."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.overview.columns import PlotColumns
from emi_daemon._internal.overview.reading import Overview
from emi_daemon._internal.overview.spans import Span, covered_shares, reduce_spans
from emi_daemon._internal.overview.spectrograms import SpectrogramImage
from emi_daemon._internal.overview.trends import Trend, reduce_line


@dataclass(frozen=True)
class LineView:
    """The least, mean and greatest reading in each column, or NaN."""

    label: str
    low: NDArray[np.float64]
    mean: NDArray[np.float64]
    high: NDArray[np.float64]


@dataclass(frozen=True)
class TrendView:
    key: str
    source: str
    label: str
    unit: str
    scale: tuple[float, float]
    lines: list[LineView]


@dataclass(frozen=True)
class FaultView:
    """Gaps or poor contact. Many short ones must not look like a long one, hence the shares."""

    spans: list[Span]
    shares: NDArray[np.float64]


@dataclass(frozen=True)
class Band:
    signal: str
    recorded: list[Span]
    gaps: FaultView
    poor_contact: FaultView


@dataclass(frozen=True)
class View:
    """Its size depends on the number of columns, and hardly on the length of the range."""

    columns: PlotColumns
    trends: list[TrendView]
    spectrograms: list[SpectrogramImage]
    alarms: list[Span]
    """Those of all devices, each with the device's name in its text."""
    bands: list[Band]


def reduce(overview: Overview, columns: PlotColumns, keys: Collection[str] | None = None) -> View:
    """Return the trends with these keys, or the usual ones, and all else that is in the range."""
    trends = [t for t in overview.trends if (t.is_usual if keys is None else t.key in keys)]
    alarms = [
        replace(alarm, text=f"{device.name}: {alarm.text}")
        for device in overview.devices
        for alarm in reduce_spans(device.alarms, columns)
    ]

    def fault(spans: list[Span]) -> FaultView:
        return FaultView(reduce_spans(spans, columns), covered_shares(spans, columns))

    bands = [
        Band(s.name, s.recorded, fault(s.gaps), fault(s.poor_contact)) for s in overview.signals
    ]
    images = overview.spectra.images(columns)
    return View(columns, [_view(t, columns) for t in trends], images, sorted(alarms), bands)


def _view(trend: Trend, columns: PlotColumns) -> TrendView:
    lines = [LineView(line.label, *reduce_line(line, columns)) for line in trend.lines]
    return TrendView(trend.key, trend.source, trend.label, trend.unit, trend.scale, lines)

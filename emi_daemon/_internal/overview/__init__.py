"""A whole session at a glance, for the viewer and the report.

`Overview` reads a session once. `reduce` gives any range of it in a given number of columns.
Times are as they were recorded, like those of the viewer's paper.
"""

from emi_daemon._internal.overview.columns import PlotColumns
from emi_daemon._internal.overview.reading import Overview, read_overview
from emi_daemon._internal.overview.reducing import View, reduce
from emi_daemon._internal.overview.spectrograms import SCALE, EegSpectra, SpectrogramImage

__all__ = [
    "SCALE",
    "EegSpectra",
    "Overview",
    "PlotColumns",
    "SpectrogramImage",
    "View",
    "read_overview",
    "reduce",
]

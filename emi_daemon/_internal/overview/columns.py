"""A range of time in columns of equal length, such as the pixels of a plot."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emi_daemon.errors import EmiError

_MAX_COUNT = 8192
_MAX_TIME_US = 2**60


class Groups(NamedTuple):
    """Which times fall in which column, as numpy's `reduceat` needs it."""

    in_range: slice
    is_filled: NDArray[np.bool_]
    """Which columns have any."""
    firsts: NDArray[np.intp]
    """Where each of those begins among the times in range."""


@dataclass(frozen=True)
class PlotColumns:
    start_us: int
    end_us: int
    count: int

    def __post_init__(self) -> None:
        if not -_MAX_TIME_US < self.start_us < self.end_us < _MAX_TIME_US:
            raise EmiError("the time range must end after it begins")
        if not 0 < self.count <= _MAX_COUNT:
            raise EmiError(f"the width must be from 1 to {_MAX_COUNT} columns")

    @property
    def step_us(self) -> float:
        return (self.end_us - self.start_us) / self.count

    @property
    def middles_us(self) -> NDArray[np.int64]:
        return self._times_us(np.arange(self.count) + 0.5)

    def group(self, t_us: NDArray[np.int64]) -> Groups:
        """Sort rising times into the columns."""
        bounds = t_us.searchsorted(self._times_us(np.arange(self.count + 1.0)))
        is_filled = np.diff(bounds) > 0
        return Groups(slice(bounds[0], bounds[-1]), is_filled, bounds[:-1][is_filled] - bounds[0])

    def _times_us(self, places: NDArray[np.floating]) -> NDArray[np.int64]:
        return np.asarray(self.start_us + np.rint(places * self.step_us).astype(np.int64))

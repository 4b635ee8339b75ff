"""Values as columns: joined across recordings, and sampled on one time grid."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.common.identity import DEVICE_CHANGED
from emi_daemon._internal.descriptions import fresh_us
from emi_daemon._internal.recording import ValueColumns, signal_name
from emi_daemon.messages import Event, Gap, Message
from protocols import ValueDescription

_DEVICE_ENDINGS = ("stopped", "disconnected", "silent", "restart", "adapter_error")

Columns = dict[str, NDArray[Any]]


class Series(NamedTuple):
    """One value's readings."""

    t_us: NDArray[np.int64]
    values: NDArray[np.float64]

    def sample(
        self, grid_us: NDArray[np.int64], fresh_for_us: int, ends_us: Sequence[int] = ()
    ) -> NDArray[np.float64]:
        """Return the latest reading at each time, or NaN if there is none or it is stale.

        No reading holds beyond the first of `ends_us` that comes after it.
        """
        if not len(self.t_us):
            return np.full(len(grid_us), np.nan)
        order = np.argsort(self.t_us, kind="stable")
        latest = order[np.maximum(0, np.searchsorted(self.t_us[order], grid_us, "right") - 1)]
        age_us = grid_us - self.t_us[latest]
        ends = np.sort(np.array(ends_us, np.int64))
        has_ended = ends.searchsorted(grid_us, "right") > ends.searchsorted(
            self.t_us[latest], "right"
        )
        holds = (age_us >= 0) & (age_us <= fresh_for_us) & ~has_ended
        return np.where(holds, self.values[latest], np.nan)


def first_row_us(start_us: int | None, data_start_us: int, step_us: int) -> int:
    """Return a grid's first time in the data. It counts from `start_us`, or else from 0."""
    origin_us = start_us or 0
    return origin_us + max(0, -((origin_us - data_start_us) // step_us)) * step_us


def table_column(
    grid_us: NDArray[np.int64],
    name: str,
    described: Mapping[str, ValueDescription],
    *,
    reported: Series | None,
    of_beats: Series | None,
    ends_us: Sequence[int],
) -> NDArray[np.float64]:
    """Return a value's cells: what its device reported, and where that is NaN, what beats gave.

    `ends_us` are the times of the device's messages for which `ends_values` holds.
    """
    column = np.full(len(grid_us), np.nan)
    for series in filter(None, (reported, of_beats)):
        held = series.sample(grid_us, fresh_us(name, described), ends_us)
        column = np.where(np.isnan(column), held, column)
    return column


def ends_values(message: Message) -> bool:
    """Return whether its device's earlier values stop holding: it went away or was replaced."""
    if isinstance(message, Gap):
        is_of_device = signal_name(message) == message.device
        return is_of_device and message.missing is None and message.reason in _DEVICE_ENDINGS
    return isinstance(message, Event) and message.name == DEVICE_CHANGED


def join_columns(parts: Sequence[ValueColumns]) -> Columns:
    """Return `t_us` and every value. A flag is boolean, unless it is missing somewhere."""
    joined: Columns = {"t_us": np.concatenate([np.empty(0, np.int64), *(p.t_us for p in parts)])}
    for name in dict.fromkeys(name for part in parts for name in part.columns):
        column = np.concatenate([_column(part, name) for part in parts])
        is_flag = all(name in part.flags for part in parts if name in part.columns)
        key = "t_us_value" if name == "t_us" else name  # it must not replace the times
        joined[key] = column.astype(bool) if is_flag and not np.isnan(column).any() else column
    return joined


def series_of(parts: Sequence[ValueColumns], name: str) -> Series:
    """Return the readings of the messages that have the value, which at least one has."""
    having = [part for part in parts if name in part.columns]
    rows = [part.present.get(name, slice(None)) for part in having]
    return Series(
        np.concatenate([part.t_us[each] for part, each in zip(having, rows, strict=True)]),
        np.concatenate([p.columns[name][each] for p, each in zip(having, rows, strict=True)]),
    )


def keep_rows(part: ValueColumns, rows: NDArray[np.bool_]) -> ValueColumns:
    if rows.all():
        return part
    return part._replace(
        t_us=part.t_us[rows],
        columns={name: column[rows] for name, column in part.columns.items()},
        present={name: mask[rows] for name, mask in part.present.items()},
    )


def _column(part: ValueColumns, name: str) -> NDArray[np.float64]:
    return part.columns[name] if name in part.columns else np.full(len(part.t_us), np.nan)

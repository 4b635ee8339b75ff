"""Reading values, heart rates or packet times as columns, from the digest or else the chunks."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from emi_daemon._internal.recording.columns import ABSENT, FLAG, KIND, VALUE, Columns, columns_of
from emi_daemon._internal.recording.continuity import device_of
from emi_daemon._internal.recording.digest import read_digest
from emi_daemon._internal.recording.file import open_recording
from emi_daemon._internal.recording.reader import read_in_blocks
from emi_daemon._internal.recording.scan import Damage
from emi_daemon._internal.recording.selection import Selection
from emi_daemon.messages import Beat, Message, Samples, Values


def read_columns(
    path: Path,
    topic: str,
    kind: type[Message],
    start_us: int | None,
    end_us: int | None,
    on_damage: Callable[[Damage], None] | None = None,
) -> Columns:
    """Return the columns of the messages that `read` picks for the range.

    What damage took is left out and `on_damage` is called, unless the digest still has it.
    """
    with open_recording(path) as file:
        bodies = file.summary.digest_bodies(file) if file.summary and file.closing else ()
        if columns := read_digest(bodies, topic, kind):
            selection = Selection(file, start_us=start_us, end_us=end_us)
            if on_damage and file.is_repaired:
                _report_holes(selection, on_damage)
            return _in_window(columns, selection)
    found = read_in_blocks(
        path,
        types=[kind],
        devices=[device_of(topic)],
        start_us=start_us,
        end_us=end_us,
        on_damage=on_damage,
        needs_counts=False,
    )
    return columns_of(kind, (message for message in found if message.topic == topic))


def _report_holes(selection: Selection, on_damage: Callable[[Damage], None]) -> None:
    """Report the damage that a repair found. The digest was made without what that took."""
    for part in selection.file.indexed(wanted=None):
        if isinstance(part, Damage) and selection.is_affected_by(part):
            on_damage(part)


def _in_window(columns: Columns, selection: Selection) -> Columns:
    first_us = last_us = columns["t_us"]
    if "rows" in columns:
        last_us = first_us + np.rint((columns["rows"] - 1).clip(0) * 1e6 / columns["rate"])
    if (is_wanted := selection.overlaps(first_us, last_us)).all():
        return columns
    return {name: column[is_wanted] for name, column in columns.items()}


class ValueColumns(NamedTuple):
    """A row for each live `values` message, in recorded order."""

    t_us: NDArray[np.int64]
    columns: dict[str, NDArray[np.float64]]
    """NaN where the value is null or the message lacks it."""
    present: dict[str, NDArray[np.bool_]]
    """Where the message has the value, be it null. Only for those that some message lacks."""
    flags: frozenset[str]
    """The values that were booleans."""


def read_values(
    path: Path,
    topic: str,
    start_us: int | None = None,
    end_us: int | None = None,
    on_damage: Callable[[Damage], None] | None = None,
) -> ValueColumns:
    """Return the values with `start_us <= t_us < end_us`, as `read_columns` finds them."""
    found = read_columns(path, topic, Values, start_us, end_us, on_damage)
    columns, present, flags = {}, {}, set()
    for label, kinds in found.items():
        if label.startswith(KIND) and kinds.any():
            name, is_present = label.removeprefix(KIND), kinds != ABSENT
            column = np.where(is_present, found.get(VALUE + name, np.nan), np.nan)
            columns[name] = column.astype(np.float64, copy=False)
            if not is_present.all():
                present[name] = is_present
            if (kinds == FLAG).any():
                flags.add(name)
    return ValueColumns(found["t_us"], columns, present, frozenset(flags))


def read_heart_rates(
    path: Path,
    topic: str,
    start_us: int | None = None,
    end_us: int | None = None,
    on_damage: Callable[[Damage], None] | None = None,
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Return the times and the rates, with NaN for null, as `read_columns` finds them."""
    found = read_columns(path, topic, Beat, start_us, end_us, on_damage)
    return found["t_us"], found["heart_rate"]


class PacketTimes(NamedTuple):
    """Columns with an entry for each message of one topic, in recorded order."""

    run: NDArray[np.int64]
    first_index: NDArray[np.int64]
    rows: NDArray[np.int64]
    t_us: NDArray[np.int64]
    rate: NDArray[np.float64]


def read_packet_times(
    path: Path, topic: str, start_us: int | None = None, end_us: int | None = None
) -> PacketTimes:
    """Return the messages of a samples topic that reach into the range, as `read` picks them."""
    found = read_columns(path, topic, Samples, start_us, end_us)
    return PacketTimes(*(found[name] for name in ("run", "index", "rows", "t_us", "rate")))

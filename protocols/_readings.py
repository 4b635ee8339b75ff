"""What a device said, before the daemon gives it a time and a topic.

A *run* is a stretch in which the device counted its samples without starting anew. An `index`
is a position in the current run; it counts lost samples too and never wraps. A reading that has
an index takes the time of that sample, so it comes after the `Samples` that hold it.
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Value: TypeAlias = bool | int | float | None


@dataclass(frozen=True, slots=True)
class Signal:
    """How to read a run's samples: `count * scale` is in `unit`."""

    rate: float
    channels: tuple[str, ...]
    unit: str
    scale: float


@dataclass(frozen=True, slots=True, eq=False)
class Samples:
    """Device counts, a row for each sample time and a column for each channel."""

    signal: Signal
    index: int
    data: NDArray[np.integer[Any]]
    measured_by: float | None
    """The latest host time at which the last row can have been measured. None in a log."""


@dataclass(frozen=True, slots=True)
class Gap:
    """Samples lost from `index` on, in a run that continues."""

    index: int
    missing: int | None
    reason: str = "lost"


@dataclass(frozen=True, slots=True)
class RunEnd:
    """The count stops here, and nobody knows how much will be missed before the next run."""

    reason: str


@dataclass(frozen=True, slots=True)
class Values:
    """Numbers and flags that the device worked out. None where it has none."""

    values: dict[str, Value]
    index: int | None = None


@dataclass(frozen=True, slots=True)
class Contact:
    """Which electrodes touch the skin. Sent when that changes."""

    electrodes: dict[str, bool]
    index: int | None = None


@dataclass(frozen=True, slots=True)
class Electrode:
    """One electrode's result in a contact measurement."""

    contact: bool
    value: int


@dataclass(frozen=True, slots=True)
class Ecm:
    """An electrode contact measurement. `threshold` is None if a log does not show it."""

    electrodes: dict[str, Electrode]
    threshold: int | None
    raw_status: int


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened once. `details` holds only what JSON can."""

    name: str
    details: dict[str, Any] = field(default_factory=dict)
    index: int | None = None


Reading: TypeAlias = Samples | Gap | RunEnd | Values | Contact | Ecm | Event

"""What a device said, before the daemon gives it a time and a topic.

A *run* is a period in which the device counted its samples without starting anew. An `index`
is a position in the current run; it counts lost samples too and never wraps. A reading that has
an index takes the time of that sample, so it comes after the `Samples` that hold it.

A device can have several signals, each with its own name, runs and indexes. The name "" is that of
its unnamed signal.
"""

from typing import Any, Literal, TypeAlias

import numpy as np
from msgspec import Struct, field
from numpy.typing import NDArray

Value: TypeAlias = bool | int | float | None

INVALID = "invalid"
"""The reason of a gap for samples that the device sent, but marked as invalid."""


class Signal(Struct, frozen=True):
    """How to read a run's samples: `count * scale + offset` is in `unit`."""

    rate: float
    channels: tuple[str, ...]
    unit: str
    scale: float
    offset: float = 0.0
    name: str = ""
    """Lower case letters, digits and `_`, such as `pleth`. It becomes part of the topics."""


class Samples(Struct, frozen=True, eq=False):
    """Device counts, a row for each sample time and a column for each channel."""

    signal: Signal
    index: int
    data: NDArray[np.integer[Any]]
    measured_by: float | None
    """The latest host time at which the last row can have been measured. None in a log."""


class Gap(Struct, frozen=True):
    """Samples lost from `index` on, in a run that continues."""

    index: int
    missing: int | None
    reason: str = "lost"
    signal: str = ""


class RunEnd(Struct, frozen=True):
    """The count stops here, and nobody knows how much will be missed before the next run."""

    reason: str
    signal: str | None = None
    """The one signal that ends. None for all that the device sends, its values included."""


class DeviceTime(Struct, frozen=True):
    """The device's own clock, in seconds from any start, for the readings that follow.

    It is the time of values and events, and of the first row of samples. It places them in a log,
    and dates values that arrive in a backlog. Live samples go by `measured_by` alone.
    """

    seconds: float


class Values(Struct, frozen=True):
    """Numbers and flags that the device worked out. None where it has none."""

    values: dict[str, Value]
    """Any of the device's names. One that is left out keeps its last value while that is fresh."""
    index: int | None = None
    signal: str = ""


class Contact(Struct, frozen=True):
    """Which electrodes touch the skin. Sent when that changes."""

    electrodes: dict[str, bool]
    index: int | None = None
    signal: str = ""


class Electrode(Struct, frozen=True):
    """One electrode's result in a contact measurement."""

    contact: bool
    value: int


class Ecm(Struct, frozen=True):
    """An electrode contact measurement. `threshold` is None if a log does not show it."""

    electrodes: dict[str, Electrode]
    threshold: int | None
    raw_status: int


class Event(Struct, frozen=True):
    """Something that happened once. `details` holds only what JSON can."""

    name: str
    details: dict[str, Any] = field(default_factory=dict)
    index: int | None = None
    signal: str = ""


class Alarm(Struct, frozen=True):
    """An alarm that the device shows, for `Decoder.set_alarms`."""

    text: str
    priority: Literal["low", "medium", "high"]
    code: str = ""
    """What tells it from other alarms, if its text can change while it lasts."""


Reading: TypeAlias = Samples | Gap | RunEnd | Values | Contact | Ecm | Event | DeviceTime

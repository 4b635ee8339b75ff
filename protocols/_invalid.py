"""Separating valid samples from those that the device marks as invalid."""

from collections.abc import Iterator
from itertools import compress, pairwise
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from protocols._readings import Signal

Counts = NDArray[np.integer[Any]]


def without_invalid_channels(
    signal: Signal, data: Counts, invalid: NDArray[np.bool_]
) -> tuple[Signal, Counts, NDArray[np.bool_]]:
    """Leave out channels that are invalid throughout, so that one loose lead costs no other.

    Returns the signal and data that remain, and which of their rows are invalid.
    """
    invalid = invalid.reshape(len(data), -1)
    usable = np.asarray(~invalid.all(axis=0))
    if usable.any() and not usable.all():
        signal = replace(signal, channels=tuple(compress(signal.channels, usable)))
        data, invalid = data[:, usable], invalid[:, usable]
    return signal, data, np.asarray(invalid.any(axis=1))


def split_by_validity(invalid_rows: NDArray[np.bool_]) -> Iterator[tuple[int, int, bool]]:
    """Yield the start and end of each group of valid or invalid rows, and True if invalid."""
    changes = (np.flatnonzero(invalid_rows[1:] != invalid_rows[:-1]) + 1).tolist()
    for start, end in pairwise([0, *changes, len(invalid_rows)]):
        yield start, end, bool(invalid_rows[start])

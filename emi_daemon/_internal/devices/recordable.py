"""Keeps readings that could not be recorded, or not read back, off the bus."""

import math
import re
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from emi_daemon._internal.recording.codec import UnrecordableError, pack
from emi_daemon._internal.timing.timeline import Timeline
from protocols import DeviceTime, Event, Reading, RunEnd, Samples, Signal, Values

_SIGNAL_NAME = re.compile(r"([a-z][a-z0-9_]{0,39})?")
_MAX_SIGNALS = 256
_MAX_VALUE_NAMES = 2048
_LARGE = 2**40


class ReadingFilter:
    """Checks one connection's readings. The first that fails is the adapter's `error`."""

    def __init__(self) -> None:
        self.error: UnrecordableError | None = None
        self._signals: dict[str, Signal] = {}
        self._value_names: set[str] = set()

    def recordable(self, readings: Sequence[Reading]) -> list[Reading]:
        """Return the readings that pass."""
        passed = []
        for reading in readings:
            try:
                self._check(reading)
            except (UnrecordableError, ArithmeticError, AttributeError, TypeError, ValueError) as e:
                kind = type(reading).__name__
                self.error = self.error or UnrecordableError(f"{kind} cannot be recorded: {e}")
            else:
                passed.append(reading)
        return passed

    def _check(self, reading: Reading) -> None:
        if isinstance(reading, Samples):
            signal = reading.signal
            _check_data(reading.data, signal)
            if type(reading.index) is not int and not isinstance(reading.index, Integral):
                raise TypeError("its index is no whole number")
            if reading.measured_by is not None:
                _check_finite(reading.measured_by, "measured_by")
            known = self._signals.get(signal.name)
            if known is not signal and known != signal:
                _check_name(signal.name)
                _check_finite(signal.scale, "scale")
                _check_finite(signal.offset, "offset")
                _try_recording(reading)
                self._signals[signal.name] = signal
                _check_count(len(self._signals), _MAX_SIGNALS, "signals")
            return
        _check_name(getattr(reading, "signal", None) or "")
        if isinstance(reading, DeviceTime):
            _check_finite(reading.seconds, "time")
            return  # it makes no message
        if isinstance(reading, Values):
            if self._are_plain(reading):
                return
            for name, value in reading.values.items():
                if not isinstance(value, Real | np.bool_ | None):
                    kind = type(value).__name__
                    raise TypeError(f"{name!r} is a {kind}, not a number, a bool or None")
            names = self._value_names.union(reading.values)
            _check_count(len(names), _MAX_VALUE_NAMES, "names")
            _try_recording(reading)
            self._value_names = names
        else:
            _try_recording(reading)

    def _are_plain(self, reading: Values) -> bool:
        """Whether these are ordinary numbers under known names, which need no trial recording."""
        values = reading.values
        are_known = type(values) is dict and values.keys() <= self._value_names
        return are_known and all(map(_is_plain, (reading.index, *values.values())))


def _is_plain(value: Any) -> bool:
    return value is None or (type(value) in (bool, int, float) and -_LARGE < value < _LARGE)


def _check_data(data: np.ndarray, signal: Signal) -> None:
    if not (rows := len(data)):
        return
    if data.shape != (rows, len(signal.channels)):
        raise ValueError(f"data of shape {data.shape} is not rows of {len(signal.channels)}")
    if data.dtype.kind not in "iu" and not (data.dtype.kind == "f" and np.isfinite(data).all()):
        raise ValueError("the data holds something other than finite numbers")


def _check_finite(number: float, what: str) -> None:
    if not math.isfinite(number):
        raise ValueError(f"its {what} is no finite number")


def _check_name(name: str) -> None:
    if not _SIGNAL_NAME.fullmatch(name):
        raise ValueError(f"the signal name {name!r} is not a-z, then up to 39 of a-z, 0-9 and _")


def _check_count(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(f"a device may have at most {most} {what}")


def _try_recording(reading: Reading) -> None:
    for message in Timeline("device", lambda _: 2**50).convert([reading, RunEnd("")], None):
        try:
            pack(message)
        except UnrecordableError as error:
            if isinstance(reading, Event):
                raise ValueError(f"the event {reading.name!r} holds what JSON cannot") from error
            raise ValueError("a field has the wrong type or is too large") from error

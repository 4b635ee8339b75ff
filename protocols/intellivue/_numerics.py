"""Numeric objects to values."""

import math
import re
from collections import Counter, deque
from itertools import pairwise
from typing import Any, NamedTuple

from msgspec.structs import replace

from protocols import Decoder, Value, ValueDescription
from protocols.intellivue._attributes import Number, ObservedNumber
from protocols.intellivue._codes import SCADA, MeasurementState
from protocols.intellivue._contexts import Contexts
from protocols.intellivue._names import NameRegistry
from protocols.intellivue._nomenclature import (
    AGENTS,
    FAMILIES,
    MEASUREMENTS,
    PRESSURES,
    Measurement,
    numbered,
)
from protocols.intellivue._packets import ObjectId, PollResult
from protocols.intellivue._units import Conversion, conversion

_SETTING = 0x0402  # the upper half of the label of a ventilator's or other device's setting
_UNSPECIFIED = 0xEFFF  # the code of all measurements that have only a label
_MAX_NAMES = 1000
_MAX_INTEGER = 2**31
_FRESH_SECONDS = 5
_FRESH_PERIODS = 2.5
_RANKS = {code: rank for rank, code in enumerate(MEASUREMENTS)}
_BY_STEM = {measurement.stem: measurement for measurement in MEASUREMENTS.values()}


class _Owner(NamedTuple):
    """What holds a name's stem. The three values of one pressure have the same owner."""

    object_id: ObjectId
    stem: str
    occurrence: int


class _Found(NamedTuple):
    owner: _Owner
    measurement: Measurement
    observed: ObservedNumber
    context: dict[str, Any]


class Numerics:
    """Names, converts and describes the values of each result."""

    def __init__(self, decoder: Decoder[Any]) -> None:
        self._decoder = decoder
        self._stems = NameRegistry[_Owner](_MAX_NAMES)
        self._times: deque[float] = deque(maxlen=4)
        self.forget_objects()

    def forget_objects(self) -> None:
        self._contexts = Contexts()
        self._stems.clear()
        self._given: set[str] = set()
        self.pressure_names: dict[int, str] = {}
        """The stem that each pressure has, by the code of its wave."""

    @property
    def fresh_seconds(self) -> int:
        """How long a value holds. Another system may poll far less often than once a second."""
        period = min((later - earlier for earlier, later in pairwise(self._times)), default=0)
        return _FRESH_SECONDS * max(1, math.ceil(_FRESH_PERIODS * period / _FRESH_SECONDS))

    def values(self, result: PollResult, seconds: float) -> dict[str, Value]:
        self._contexts.update(result)
        if not (found := self._find(result)):
            return {}
        if seconds not in self._times:
            self._times.append(seconds)
        wanted = {each.owner: each.owner.stem for each in sorted(found, key=_precedence)}
        stems = self._stems.assign(wanted, result.is_whole)
        values: dict[str, Value] = {}
        for each in found:
            if each.owner not in stems:
                self._decoder.counters["dropped_values"] += 1
                continue
            self._add(values, stems[each.owner], each)
            if (wave_code := each.observed.code & ~3) in PRESSURES and each.measurement.part:
                self.pressure_names[wave_code] = stems[each.owner]
        self._add_common_names(values)
        gone = sorted(self._given - values.keys()) if result.is_whole else []
        self._given = self._given.difference(gone).union(values)
        return values | dict.fromkeys(gone)

    def _find(self, result: PollResult) -> list[_Found]:
        found, occurrences = [], Counter[tuple[ObjectId, str, str]]()
        for object_id, attributes in result.objects:
            context = self._contexts.of(object_id)
            for observed in attributes.numbers:
                measurement = _measurement(observed.code, attributes.is_compound, context)
                kind = (object_id, measurement.stem, measurement.part)
                owner = _Owner(object_id, measurement.stem, occurrences[kind])
                occurrences[kind] += 1
                found.append(_Found(owner, measurement, observed, context))
        return found

    def _add(self, values: dict[str, Value], stem: str, found: _Found) -> None:
        measurement, observed = found.measurement, found.observed
        name, label = stem + measurement.part, measurement.label
        if stem != measurement.stem:
            label += f" ({stem.rpartition('_')[2]})"
        to_unit = conversion(observed.unit, measurement.unit)
        unit, value_range = to_unit.unit or measurement.unit or "", measurement.range
        if measurement.unit not in (None, unit):  # the plain name would promise another unit
            name, value_range = f"{name}_{_as_name(unit)}", None
        description = ValueDescription(
            label, unit, value_range, display=measurement.display, group=measurement.group
        )
        value: Value = None
        if observed.value and not observed.state & MeasurementState.NO_VALUE:
            value, decimals = _converted(observed.value, to_unit)
            description = replace(description, decimals=decimals)
        is_questionable = value is not None and observed.state & MeasurementState.QUESTIONABLE
        self._give(values, name, None if is_questionable else value, description)
        if is_questionable:
            doubtful = replace(description, label=f"{label}?", display="detail")
            self._give(values, f"{name}_questionable", value, doubtful)

    def _add_common_names(self, values: dict[str, Value]) -> None:
        """Fill the names that other devices use too, where the monitor has only a specific one."""
        agents = [agent for agent in AGENTS if {f"et_{agent}", f"fi_{agent}"} & values.keys()]
        agent = max(agents, key=lambda agent: values.get(f"et_{agent}") or 0, default=None)
        sources = {
            "et_agent": f"et_{agent}",
            "fi_agent": f"fi_{agent}",
            "resp_rate": "resp_rate_co2",
        }
        for name, source in sources.items():
            if source in values and name not in values:
                common, description = _BY_STEM[name], self._decoder.value_descriptions[source]
                copy = replace(description, label=common.label, display=common.display)
                self._give(values, name, values[source], copy)

    def _give(
        self, values: dict[str, Value], name: str, value: Value, description: ValueDescription
    ) -> None:
        descriptions = self._decoder.value_descriptions
        if name not in descriptions and len(descriptions) >= _MAX_NAMES:
            self._decoder.counters["dropped_values"] += 1
            return
        decimals = description.decimals
        if value is None and name in descriptions:
            decimals = descriptions[name].decimals
        description = replace(description, decimals=decimals, fresh_seconds=self.fresh_seconds)
        self._decoder.describe_value(name, description)
        values[name] = value


def _measurement(code: int, is_compound: bool, context: dict[str, Any]) -> Measurement:
    """Return what a value is. Its label decides, since a code can stand for several things."""
    partition, label_code = divmod(context.get("label", 0), 0x10000)
    if partition in (SCADA, _SETTING) and not is_compound and label_code not in FAMILIES:
        code = label_code
    elif code == _UNSPECIFIED and partition:
        code = context["label"]
    text = context.get("label_text", "")
    unknown = f"{text} {code:04X}" if is_compound or not text else text
    known = MEASUREMENTS.get(code) or Measurement(
        numbered(code), unknown.strip(), group="Other", display="detail"
    )
    if partition != _SETTING:
        return known
    return Measurement(
        f"set_{known.stem}", f"Set {known.label}", known.unit, "Settings", "detail", part=known.part
    )


def _precedence(found: _Found) -> tuple[bool, int, int, ObjectId]:
    """Order those that want one name, so that the same one gets it in every session."""
    label = found.context.get("label", 0)
    return label >> 16 != SCADA, _RANKS.get(found.observed.code, 0), label, found.owner.object_id


def _converted(number: Number, to_unit: Conversion) -> tuple[int | float, int]:
    """Return the value, with a digit to spare if it was converted, and the decimals to show."""
    exact = number.exact * to_unit.factor + to_unit.offset
    decimals = max(0, -number.exponent - round(math.log10(to_unit.factor)))
    if not decimals and exact.denominator == 1 and abs(exact) < _MAX_INTEGER:
        return int(exact), 0
    return float(round(exact, decimals + 1)), min(decimals, 6)


def _as_name(unit: str) -> str:
    words = unit.lower().replace("%", "percent").replace("/", " per ")
    return "_".join(re.findall(r"[a-z0-9]+", words))

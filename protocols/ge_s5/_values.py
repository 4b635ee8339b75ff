"""Displayed values to named numbers in the units that clinicians use."""

from collections.abc import Iterator

from protocols import Value, ValueDescription
from protocols.ge_s5 import _groups as groups
from protocols.ge_s5._displayed import Displayed
from protocols.ge_s5._groups import Field, Flag, Group
from protocols.ge_s5._labels import Labels, ecg_leads, pressure_offsets

_Found = Iterator[tuple[Field | Flag, Value]]

_HEART_RATE_SOURCE_BITS = 0b1111000
_RATE_FROM_IMPEDANCE = 2
_MAX_INVALID_NMT_BITS = -31000
_NO_POST_TETANIC_COUNT = 31
_MAX_TWITCHES = 4
_ARTERIAL, _MIXED_VENOUS = 1, 2
_FIRST_LEVEL_WITH_SATURATION_LABEL = 10


class ValueReader:
    """Reads the values of the modules that exist."""

    def __init__(self, labels: Labels) -> None:
        self.descriptions: dict[str, ValueDescription] = {}
        """Those of the values that were read last."""
        self._labels = labels
        self._nmt_mode: int | None = None
        self._given: dict[int, list[str]] = {}  # by the first class of the record that held them

    def read(self, classes: list[Displayed]) -> dict[str, Value]:
        """Return the values of one moment, with None for each that was there last time only."""
        values: dict[str, Value] = {}
        self.descriptions = {}
        for displayed in classes:
            for field, value in self._read_class(displayed):
                if value is not None or field.name not in values:  # two classes can hold one value
                    values[field.name] = value
                self.descriptions[field.name] = field.description
        before = self._given.get(classes[0].data_class, [])
        self._given[classes[0].data_class] = list(values)
        return values | {name: None for name in before if name not in values}

    def _read_class(self, displayed: Displayed) -> _Found:
        for group in groups.GROUPS[displayed.data_class]:
            yield from _read_group(displayed, group)
        for channel, offset in pressure_offsets(displayed).items():
            if displayed.header(offset).exists:
                name = self._labels.pressure_names[channel]
                yield from _read_group(displayed, groups.pressure_group(offset, name))
        for channel, group in groups.TEMPERATURES.get(displayed.data_class, {}).items():
            label = displayed.header(group.offset).label
            if _has(displayed, group) and (site := groups.temperature_site(channel, label)):
                yield site, label
        if displayed.data_class == groups.BASIC:
            yield from _ecg_values(displayed)
            yield from _gas_values(displayed)
            yield from _resp_rate(displayed)
            yield from _saturation(displayed)
            yield from self._nmt_values(displayed)
        elif displayed.data_class == groups.EXT1 and _has(displayed, groups.ARRHYTHMIA):
            yield groups.ARRHYTHMIA_BITS, int.from_bytes(displayed.groups[12:16], "little")
        elif displayed.data_class == groups.EXT2 and _has(displayed, groups.NMT2):
            yield from self._nmt_count(displayed.number(groups.NMT2.offset, 0))

    def _nmt_values(self, basic: Displayed) -> _Found:
        """Yield the ratio and the counts, whose meaning depends on the stimulus mode."""
        self._nmt_mode = None
        if not _has(basic, groups.NMT):
            return
        self._nmt_mode = basic.header(groups.NMT.offset).status >> 2 & 3
        if ratio := groups.NMT_RATIOS.get(self._nmt_mode):
            yield ratio, _scaled(ratio, basic.number(groups.NMT.offset, 1))
        bits = basic.number(groups.NMT.offset, 2)
        if bits is None or bits <= _MAX_INVALID_NMT_BITS:
            bits = _NO_POST_TETANIC_COUNT
        count, current = bits & 31, bits >> 9 & 127
        # With no stimulus the bits are 0, which as a count would mean a complete block.
        has_count = current and count != _NO_POST_TETANIC_COUNT
        yield groups.POST_TETANIC_COUNT, count if has_count else None
        yield groups.NMT_CURRENT, current or None
        yield from self._nmt_count(bits >> 5 & 15 if current else None)

    def _nmt_count(self, count: int | None) -> _Found:
        if self._nmt_mode in groups.NMT_COUNTS:
            is_valid = count is not None and 0 <= count <= _MAX_TWITCHES
            yield groups.NMT_COUNTS[self._nmt_mode], count if is_valid else None


def _has(displayed: Displayed, group: Group) -> bool:
    """Return whether the module exists. Below the group's level, its bytes can hold anything."""
    return displayed.level >= group.level and displayed.header(group.offset).exists


def _scaled(field: Field, number: int | None) -> Value:
    return number if number is None or field.divisor == 1 else round(number / field.divisor, 3)


def _read_group(displayed: Displayed, group: Group) -> _Found:
    if not _has(displayed, group):
        return
    for position, field in enumerate(group.fields):
        if field and displayed.level >= field.level:
            yield field, _scaled(field, displayed.number(group.offset, position))
    status, label = displayed.header(group.offset)
    for flag in group.flags:
        if displayed.level >= flag.level:
            yield flag, bool((label << 32 | status) >> flag.bit & 1)


def _ecg_values(basic: Displayed) -> _Found:
    header = basic.header(groups.ECG.offset)
    if not header.exists:
        if header.status & _HEART_RATE_SOURCE_BITS:  # it can come from the pleth or a pressure
            yield groups.HEART_RATE, basic.number(groups.ECG.offset, 0)
        return
    for position, lead in enumerate(ecg_leads(header), start=1):
        if lead:
            field = groups.st_field(lead)
            yield field, _scaled(field, basic.number(groups.ECG.offset, position))
    for position, field in enumerate(groups.ECG_EXTRA):
        if basic.level >= field.level:
            yield field, basic.number_at(groups.ECG_EXTRA_OFFSET + 2 * position)
    # The bit is in the CO2 group, but the ECG module measures it.
    apnea = groups.IMPEDANCE_APNEA
    yield apnea, bool(basic.header(groups.CO2.offset).status >> apnea.bit & 1)


def _saturation(basic: Displayed) -> _Found:
    """Yield a catheter's oxygen saturation. Up to level 9, it can also be in the SpO2 group."""
    has_label = basic.level >= _FIRST_LEVEL_WITH_SATURATION_LABEL
    if _has(basic, groups.SATURATION):
        # The specification calls the field SvO2, so only the arterial label changes its name.
        is_arterial = has_label and basic.header(groups.SATURATION.offset).label == _ARTERIAL
        field = groups.SATURATIONS[_ARTERIAL if is_arterial else _MIXED_VENOUS]
        yield field, _scaled(field, basic.number(groups.SATURATION.offset, 0))
    if not has_label and _has(basic, groups.SPO2):
        labelled = groups.SATURATIONS.get(basic.header(groups.SPO2.offset).label & 3)
        if labelled and (number := basic.number(groups.SPO2.offset, 3)):
            yield labelled, _scaled(labelled, number)


def _gas_values(basic: Displayed) -> _Found:
    if _has(basic, groups.CO2):
        ambient = basic.number(groups.CO2.offset, 3) or 0  # in 1/10 mmHg
        for position, field in enumerate((groups.ETCO2, groups.FICO2)):
            share = basic.number(groups.CO2.offset, position)  # in 1/100 %
            yield field, None if share is None or ambient <= 0 else round(share * ambient / 1e5, 1)
    if _has(basic, groups.AGENT):
        yield groups.AGENT_CODE, basic.header(groups.AGENT.offset).label


def _resp_rate(basic: Displayed) -> _Found:
    """Yield the rate from the source that the monitor has selected, or else from the other."""
    sources = [(groups.CO2, groups.CO2_RATE), (groups.ECG, groups.IMPEDANCE_RATE)]
    if basic.header(groups.CO2.offset).label & 7 == _RATE_FROM_IMPEDANCE:
        sources.reverse()
    rates = [
        basic.number(group.offset, group.fields.index(field))
        for group, field in sources
        if _has(basic, group) and basic.level >= field.level
    ]
    if rates:
        yield groups.RESP_RATE, next((rate for rate in rates if rate is not None), None)

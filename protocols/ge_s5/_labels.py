"""What the displayed values say about the waveforms: leads, pressure labels and air pressure."""

from collections.abc import Iterable

from msgspec.structs import replace

from protocols import Signal
from protocols.ge_s5 import _groups as groups
from protocols.ge_s5._displayed import Displayed, Header
from protocols.ge_s5._waveform_types import (
    CO2_TYPE,
    ECG_TYPES,
    PRESSURE_LABELS,
    PRESSURE_TYPES,
    SIGNALS,
    TYPE_BY_NAME,
)

LABELLED_TYPES = frozenset({*ECG_TYPES, *PRESSURE_TYPES, CO2_TYPE})

_LEADS = {1: "I", 2: "II", 3: "III", 4: "aVR", 5: "aVL", 6: "aVF", 7: "V"}
_ARTERIAL_LABELS = ("art", "fem", "uac")  # asking for the first finds any of them
_AMBIENT_TOLERANCE = 0.01  # a new scale begins a new run, so small changes of weather are let pass


def ecg_leads(header: Header) -> list[str | None]:
    """Return the leads of the ECG channels 1 to 3."""
    return [_LEADS.get(header.label >> shift & 15) for shift in (8, 4, 0)]


def pressure_offsets(displayed: Displayed) -> dict[int, int]:
    """Return the offsets of the invasive pressure groups in this class, by channel."""
    if displayed.data_class != groups.BASIC and displayed.level < groups.LEVEL_OF_EXT1_PRESSURES:
        return {}
    return groups.PRESSURE_OFFSETS.get(displayed.data_class, {})


class Labels:
    def __init__(self) -> None:
        self.are_known = False
        self.pressure_names = {channel: f"p{channel}" for channel in range(1, 9)}
        self._pressure_headers = dict.fromkeys(self.pressure_names, Header(0, 0))
        self._leads: list[str | None] = [None] * len(ECG_TYPES)
        self._ambient_mmhg: float | None = None

    def learn(self, displayed: Displayed) -> None:
        offsets = pressure_offsets(displayed)
        headers = self._pressure_headers | {n: displayed.header(at) for n, at in offsets.items()}
        if headers != self._pressure_headers:
            self._pressure_headers = headers
            self.pressure_names = _name_pressures(headers, self.pressure_names)
        if displayed.data_class != groups.BASIC:
            return
        self.are_known = True
        self._leads = ecg_leads(displayed.header(groups.ECG.offset))
        tenths = displayed.number(groups.CO2.offset, 3) or 0
        known = self._ambient_mmhg or 0.0
        if tenths > 0 and abs(tenths / 10 - known) > _AMBIENT_TOLERANCE * known:
            self._ambient_mmhg = tenths / 10

    def signal(self, kind: int) -> Signal:
        """Return the signal of a waveform type, with the name, lead and scale that it has now."""
        signal = SIGNALS[kind]
        if kind in ECG_TYPES and (lead := self._leads[ECG_TYPES.index(kind)]):
            return replace(signal, channels=(lead,))
        if kind in PRESSURE_TYPES:
            name = self.pressure_names[PRESSURE_TYPES.index(kind) + 1]
            return replace(signal, name=name, channels=(name.upper(),))
        if kind == CO2_TYPE and self._ambient_mmhg:
            return replace(signal, unit="mmHg", scale=round(self._ambient_mmhg / 10_000, 5))
        return signal

    def waveform_types(self, names: Iterable[str]) -> dict[str, int]:
        """Return the types of the named waveforms, without labels that no pressure has."""
        labelled = {name: PRESSURE_TYPES[n - 1] for n, name in self.pressure_names.items()}
        types = labelled | TYPE_BY_NAME
        in_use = [
            name for n, name in self.pressure_names.items() if self._pressure_headers[n].is_active
        ]
        if arterial := next((name for name in _ARTERIAL_LABELS if name in in_use), None):
            types["art"] = labelled[arterial]
        return {name: types[name] for name in names if name in types}


def _name_pressures(headers: dict[int, Header], before: dict[int, str]) -> dict[int, str]:
    """Name each channel by its label. Of several with one label, the first in use keeps it."""
    labels = {n: PRESSURE_LABELS.get(header.label, f"p{n}") for n, header in headers.items()}

    def precedence(n: int) -> tuple[bool, bool, bool]:
        return not headers[n].is_active, not headers[n].exists, before[n] != labels[n]

    names: dict[int, str] = {}
    for channel in sorted(headers, key=precedence):
        name = labels[channel]
        names[channel] = f"{name}_p{channel}" if name in names.values() else name
    return names

"""The monitor's unit codes, and conversion to the units that clinicians use."""

from fractions import Fraction
from typing import NamedTuple

# fmt: off
_UNITS = {
    0: "", 2: "", 512: "", 544: "%", 608: "ppm", 992: "", 61441: "",
    1297: "cm", 1298: "mm", 1376: "in", 1472: "m2", 1728: "g", 1731: "kg", 1760: "lb",
    1600: "L", 1618: "mL", 1426: "mL/m2", 3186: "mL/kg",
    2176: "s", 2194: "ms", 2195: "us", 2208: "min", 2240: "h",
    2496: "Hz", 2528: "/min", 2720: "/min", 2752: "/min", 2784: "/min",
    2848: "L/min/m2", 2866: "mL/min/m2", 3040: "L/s", 3072: "L/min", 3090: "mL/min",
    3122: "mL/h", 61450: "mL/s",
    3840: "Pa", 3842: "hPa", 3843: "kPa", 3872: "mmHg", 3904: "cmH2O", 3954: "mbar",
    61449: "mmHg/s", 4128: "dyn s/cm5", 6016: "dyn s m2/cm5",
    5906: "mL/cmH2O", 61778: "mL/mbar", 5920: "cmH2O/L/s", 61842: "mbar/L/s",
    4256: "V", 4274: "mV", 4275: "uV", 4178: "mA", 4288: "Ohm", 4291: "kOhm",
    4050: "mW", 4052: "nW", 4053: "pW", 6432: "dB", 61445: "uV2",
    4384: "K", 4416: "°F", 6048: "°C",
    2048: "g/L", 2112: "g/dL", 2130: "mg/dL", 4722: "mmol/L", 4723: "umol/L", 4850: "mEq/L",
    2066: "mg/L", 2068: "ng/L", 2165: "pg/mL", 6418: "mL/dL",
}
# fmt: on


class _Size(NamedTuple):
    """A unit as a multiple of the first one of its quantity, and where its zero lies in that."""

    quantity: str
    factor: Fraction
    zero: Fraction = Fraction(0)


_SIZES = {
    "Pa": _Size("pressure", Fraction(1)),
    "hPa": _Size("pressure", Fraction(100)),
    "mbar": _Size("pressure", Fraction(100)),
    "kPa": _Size("pressure", Fraction(1000)),
    "mmHg": _Size("pressure", Fraction("133.322387415")),
    "cmH2O": _Size("pressure", Fraction("98.0665")),
    "°C": _Size("temperature", Fraction(1)),
    "°F": _Size("temperature", Fraction(5, 9), Fraction(-160, 9)),
    "K": _Size("temperature", Fraction(1), Fraction("-273.15")),
    "mL": _Size("volume", Fraction(1)),
    "L": _Size("volume", Fraction(1000)),
    "mL/min": _Size("flow", Fraction(1)),
    "mL/s": _Size("flow", Fraction(60)),
    "L/min": _Size("flow", Fraction(1000)),
    "L/s": _Size("flow", Fraction(60000)),
    "uV": _Size("voltage", Fraction(1)),
    "mV": _Size("voltage", Fraction(1000)),
    "V": _Size("voltage", Fraction(1000000)),
    "ms": _Size("time", Fraction(1)),
    "s": _Size("time", Fraction(1000)),
    "mL/cmH2O": _Size("compliance", Fraction(1)),
    "mL/mbar": _Size("compliance", Fraction("0.980665")),
}


class Conversion(NamedTuple):
    """`value * factor + offset` is in `unit`."""

    unit: str
    factor: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)


def conversion(code: int, wanted: str | None) -> Conversion:
    """Return the way from the monitor's unit to `wanted`. Where there is none, the unit stays."""
    unit = _UNITS.get(code, f"unit {code}")
    source, target = _SIZES.get(unit), _SIZES.get(wanted or "")
    if not (wanted and source and target and source.quantity == target.quantity):
        return Conversion(unit)
    offset = (source.zero - target.zero) / target.factor
    return Conversion(wanted, source.factor / target.factor, offset)

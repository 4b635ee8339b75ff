"""The layout of the displayed values: each class's groups, and each group's fields."""

from typing import Any, NamedTuple

from protocols import ValueDescription

BASIC, EXT1, EXT2, EXT3 = range(4)


class Field(NamedTuple):
    """A 16-bit number. Divided by `divisor`, it is in the unit of its description."""

    name: str
    divisor: float
    description: ValueDescription
    level: int = 0
    """The first DRI level that has it."""


class Flag(NamedTuple):
    """A bit of a group's header: 0 to 31 are its status, and 32 to 47 its label."""

    name: str
    bit: int
    description: ValueDescription
    level: int = 0


class Group(NamedTuple):
    """A header of six bytes, and fields. None stands for one that is not read as a plain number."""

    offset: int
    fields: tuple[Field | None, ...]
    flags: tuple[Flag, ...] = ()
    level: int = 0


def field(
    name: str, label: str, unit: str = "", divisor: float = 1, level: int = 0, **shown: Any
) -> Field:
    """Return a field. It is a `detail` unless `display` says otherwise."""
    shown.setdefault("display", "detail")
    shown.setdefault("decimals", 0 if divisor == 1 else 1)
    return Field(name, divisor, ValueDescription(label, unit, **shown), level)


def _shown(name: str, label: str, unit: str = "", divisor: float = 1, **shown: Any) -> Field:
    shown.setdefault("display", "normal")
    return field(name, label, unit, divisor, **shown)


def _flag(name: str, label: str, bit: int, severity: Any = "warning", level: int = 0) -> Flag:
    return Flag(name, bit, ValueDescription(label, flag=severity), level)


def _age_flag(name: str, label: str, bit: int) -> Flag:
    description = ValueDescription(f"{label} older than 60 s", flag="note", display="detail")
    return Flag(f"{name}_old", bit, description)


def _blood_pressure(name: str, display: str) -> tuple[Field, ...]:
    group = name.upper().replace("_", " ")
    shown: dict[str, Any] = {"group": group, "decimals": 0, "display": display}
    return (
        field(f"{name}_sys", f"{group} sys", "mmHg", 100, **shown),
        field(f"{name}_dia", f"{group} dia", "mmHg", 100, **shown),
        field(f"{name}_mean", f"{group} mean", "mmHg", 100, **shown),
        field(f"{name}_pulse_rate", f"{group} pulse", "/min"),
    )


def pressure_group(offset: int, name: str) -> Group:
    """Return the group of an invasive pressure that goes by `name`."""
    display = "main" if name == "art" else "normal"
    zeroing = _flag(f"{name}_zeroing", f"Zeroing {name.upper()}", 2, "note", level=3)
    return Group(offset, _blood_pressure(name, display), (zeroing,))


def st_field(lead: str) -> Field:
    display = "normal" if lead == "II" else "detail"
    return field(f"st_{lead.lower()}", f"ST {lead}", "mm", 100, display=display, group="ST")


def _temperature(offset: int, channel: int, level: int = 0) -> Group:
    return Group(offset, (_shown(f"temp{channel}", f"T{channel}", "°C", 100),), level=level)


def _gas(offset: int, group: str, et: str, fi: str, level: int = 0, **shown: Any) -> Group:
    shown = {"group": group, "decimals": 0} | shown
    fields = (
        _shown(et, f"Et{group}", "%", 100, **shown),
        _shown(fi, f"Fi{group}", "%", 100, **shown),
    )
    return Group(offset, fields, level=level)


def _eeg_channel(n: int) -> tuple[Field, ...]:
    group = f"EEG {n}"
    bands = ("delta", "theta", "alpha", "beta")
    return (
        field(f"eeg{n}_amplitude", f"{group} amplitude", "uV", 10, group=group),
        field(f"eeg{n}_sef", f"{group} SEF", "Hz", 10, group=group),
        field(f"eeg{n}_mf", f"{group} MF", "Hz", 10, group=group),
        *(field(f"eeg{n}_{band}", f"{group} {band}", "%", group=group) for band in bands),
        field(f"eeg{n}_bsr", f"{group} BSR", "%", group=group),
    )


_PERCENT = (0, 100)
_HUNDREDTHS_OF_KPA = 13.3322  # in one mmHg
_AGENTS = {0: "unknown", 1: "none", 2: "HAL", 3: "ENF", 4: "ISO", 5: "DES", 6: "SEV"}
_TEMPERATURE_SITES = {
    1: "ESO",
    2: "NASO",
    3: "TYMP",
    4: "RECT",
    5: "BLAD",
    6: "AXIL",
    7: "SKIN",
    8: "AIRW",
    9: "ROOM",
    10: "MYO",
    15: "CORE",
    16: "SURF",
}

HEART_RATE = field("heart_rate", "HR", "/min", display="main")
IMPEDANCE_RATE = field("resp_rate_impedance", "RR from impedance", "/min", level=2)
CO2_RATE = field("resp_rate_co2", "RR from CO2", "/min")
AMBIENT_PRESSURE = field("ambient_pressure", "Ambient pressure", "mmHg", 10, decimals=0)

ECG = Group(
    0,
    (HEART_RATE, None, None, None, IMPEDANCE_RATE),
    (
        _flag("asystole", "Asystole", 2, "alarm"),
        _flag("ecg_noise", "ECG noise", 7, level=3),
        _flag("ecg_artefact", "ECG artefact", 8, level=3),
        _flag("pacer_on", "Pacer on", 10, "note", level=3),
        _flag("ecg_off", "ECG leads off", 11, level=3),
    ),
)
CO2 = Group(
    132,
    (
        field("etco2_percent", "EtCO2 by volume", "%", 100),
        field("fico2_percent", "FiCO2 by volume", "%", 100),
        CO2_RATE,
        AMBIENT_PRESSURE,
    ),
    (
        _flag("apnea", "Apnea", 2, "alarm"),
        _flag("co2_calibrating", "Calibrating CO2", 3, "note"),
        _flag("co2_zeroing", "Zeroing CO2", 4, "note"),
        _flag("co2_occlusion", "Gas line blocked", 5),
        _flag("co2_leak", "Gas line leak", 6),
    ),
)
AGENT = Group(
    166,
    (
        _shown("et_agent", "Et agent", "%", 100, group="Agent"),
        _shown("fi_agent", "Fi agent", "%", 100, group="Agent"),
        _shown("mac", "MAC", "", 100),
    ),
)
NMT = Group(214, (field("nmt_t1", "NMT T1", "%", 10, decimals=0, group="NMT"), None, None), level=2)
NMT2 = Group(
    0,
    (None, *(field(f"nmt_twitch{n}", f"Twitch {n}", display="hidden") for n in range(1, 5))),
    level=3,
)
ARRHYTHMIA = Group(
    0, (None, field("rr_interval", "R-R", "ms"), field("pvc_rate", "PVC", "/min")), level=3
)
TEMPERATURES = {
    BASIC: {n: _temperature(78 + 8 * n, n) for n in (1, 2, 3, 4)},
    EXT1: {n: _temperature(80 + 8 * n, n, level=9) for n in (5, 6)},
}
PRESSURE_OFFSETS = {BASIC: {1: 16, 2: 30, 3: 44, 4: 58, 5: 240, 6: 254}, EXT1: {7: 78, 8: 92}}
"""By class and channel. What they are called depends on their labels."""
LEVEL_OF_EXT1_PRESSURES = 9

ECG_EXTRA_OFFSET = 226
ECG_EXTRA = (
    field("ecg_heart_rate", "HR from ECG", "/min", level=2),
    field("heart_rate_max", "Highest HR", "/min", level=2, display="hidden"),
    field("heart_rate_min", "Lowest HR", "/min", level=2, display="hidden"),
)
"""Fields without a header, which belong to the ECG group."""

# Values that are worked out from several fields, or from a header.
RESP_RATE = field("resp_rate", "RR", "/min", display="main")
ETCO2 = field("etco2", "EtCO2", "mmHg", display="main", group="CO2")
FICO2 = _shown("fico2", "FiCO2", "mmHg", group="CO2")
IMPEDANCE_APNEA = _flag("impedance_apnea", "Apnea by impedance", 7, "alarm")
AGENT_CODE = field("agent", "Agent", texts=_AGENTS, group="Agent", display="normal")
ARRHYTHMIA_BITS = field("arrhythmia_bits", "Arrhythmia bits", display="hidden")
POST_TETANIC_COUNT = field("post_tetanic_count", "PTC", group="NMT")
NMT_CURRENT = field("nmt_current", "Stimulus", "mA", group="NMT")
NMT_RATIOS = {
    0: _shown("tof_ratio", "TOF ratio", "%", 10, decimals=0, group="NMT"),
    1: _shown("dbs_ratio", "DBS ratio", "%", 10, decimals=0, group="NMT"),
}
NMT_COUNTS = {
    0: _shown("tof_count", "TOF count", group="NMT"),
    1: _shown("dbs_count", "DBS count", group="NMT"),
    2: _shown("twitch_count", "Twitch count", group="NMT"),
}
"""By stimulus mode."""


def temperature_site(channel: int, label: int) -> Field | None:
    """Return the field that says where a temperature is taken, if its label is a place."""
    if label not in _TEMPERATURE_SITES:
        return None
    return field(f"temp{channel}_site", f"T{channel} site", texts=_TEMPERATURE_SITES)


SPO2 = Group(
    118,
    (
        field("spo2", "SpO2", "%", 100, display="main", decimals=0, range=_PERCENT),
        _shown("pulse_rate", "Pulse", "/min"),
        field("pleth_amplitude", "Pleth amplitude", "%", 100),
    ),
)
SATURATION = Group(232, (None,), level=3)
SATURATIONS = {
    label: _shown(name.lower(), name, "%", 100, decimals=0)
    for label, name in enumerate(("SO2", "SaO2", "SvO2"))
}
"""What a catheter measures, by its label."""

_BASIC = (
    ECG,
    Group(
        72,
        _blood_pressure("nibp", "main"),
        (
            _flag("nibp_measuring", "Measuring NIBP", 32 + 5, "note"),
            _age_flag("nibp", "NIBP", 32 + 8),
        ),
    ),
    *TEMPERATURES[BASIC].values(),
    SPO2,
    CO2,
    _gas(146, "O2", "eto2", "fio2"),
    _gas(156, "N2O", "etn2o", "fin2o", display="detail"),
    AGENT,
    Group(
        178,
        (
            field("resp_rate_spirometry", "RR from spirometry", "/min"),
            _shown("peak_pressure", "Ppeak", "cmH2O", 100, decimals=0),
            _shown("peep", "PEEP", "cmH2O", 100, decimals=0),
            field("plateau_pressure", "Pplat", "cmH2O", 100, decimals=0),
            field("tidal_volume_inspired", "TV inspired", "mL", 10, decimals=0),
            _shown("tidal_volume", "TV", "mL", 10, decimals=0),
            field("compliance", "Compliance", "mL/cmH2O", 100, decimals=0),
            _shown("minute_volume", "MV", "L/min", 100),
        ),
        (
            _flag("airway_disconnected", "Airway disconnected", 2),
            _flag("airway_obstruction", "Airway obstruction", 5),
            _flag("airway_leak", "Airway leak", 6),
        ),
    ),
    Group(
        200,
        (
            _shown("cardiac_output", "CO", "L/min", 1000),
            field("blood_temp", "Blood temperature", "°C", 100),
            field("rv_ejection_fraction", "REF", "%", 100, level=2, decimals=0),
            field("pcwp", "PCWP", "mmHg", 100, decimals=0),
        ),
        (_age_flag("cardiac_output", "CO", 32), _age_flag("pcwp", "PCWP", 32 + 1)),
    ),
    NMT,
)

_ST_LEADS = ("I", "II", "III", "aVL", "aVR", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
_EXT1 = (
    ARRHYTHMIA,
    Group(48, tuple(map(st_field, _ST_LEADS)), level=5),
    Group(
        106,
        (
            _shown("spo2_2", "Second SpO2", "%", 100, decimals=0, range=_PERCENT),
            field("pulse_rate_2", "Second pulse", "/min"),
            field("pleth_amplitude_2", "Second pleth amplitude", "%", 100),
        ),
        level=9,
    ),
    *TEMPERATURES[EXT1].values(),
)

_EXT2 = (
    NMT2,
    Group(
        24,
        (field("femg", "FEMG", "uV", 10), *(f for n in range(1, 5) for f in _eeg_channel(n))),
        level=5,
    ),
    Group(
        96,
        (
            field("bis", "BIS", display="main", range=_PERCENT),
            field("bis_sqi", "BIS SQI", "%", range=_PERCENT),
            field("bis_emg", "BIS EMG", "dB"),
            field("bis_sr", "BIS SR", "%", range=_PERCENT),
        ),
        level=7,
    ),
    Group(
        112,
        (
            _shown("state_entropy", "SE", range=_PERCENT, group="Entropy"),
            _shown("response_entropy", "RE", range=_PERCENT, group="Entropy"),
            field("entropy_bsr", "Entropy BSR", "%", range=_PERCENT),
        ),
        (_flag("entropy_sensor_off", "Entropy sensor off", 4),),
        level=8,
    ),
    Group(230, (_shown("spi", "SPI", range=_PERCENT),), level=9),
)

_EXT3 = (
    Group(
        0,
        (
            field("vo2", "VO2", "mL/min", 10, decimals=0),
            field("vco2", "VCO2", "mL/min", 10, decimals=0),
            field("energy_expenditure", "Energy expenditure", "kcal/d"),
            field("respiratory_quotient", "RQ", "", 1000, decimals=2),
        ),
        level=3,
    ),
    Group(
        14,
        (
            field("intrinsic_peep", "PEEPi", "cmH2O", 100),
            field("mean_airway_pressure", "Pmean", "cmH2O", 100),
            field("airway_resistance", "Raw", "cmH2O/L/s", 100),
            field("minute_volume_inspired", "MV inspired", "L/min", 100),
            field("extrinsic_peep", "PEEPe", "cmH2O", 100),
            field("spontaneous_minute_volume", "MV spontaneous", "L/min", 100),
            field("ie_ratio", "I:E", "", 100, level=5, decimals=2),
            field("inspiration_time", "Inspiration", "s", 100, level=5),
            field("expiration_time", "Expiration", "s", 100, level=5),
            field("static_compliance", "Static compliance", "mL/cmH2O", 100, level=5),
            field("static_plateau_pressure", "Static Pplat", "cmH2O", 100, level=5),
            field("static_extrinsic_peep", "Static PEEPe", "cmH2O", 100, level=5),
            field("static_intrinsic_peep", "Static PEEPi", "cmH2O", 100, level=5),
        ),
        level=3,
    ),
    _gas(60, "Bal", "et_balance", "fi_balance", level=5, display="detail"),
    Group(
        70,
        (
            field("prco2", "PrCO2", "mmHg", _HUNDREDTHS_OF_KPA),
            field("pr_et_co2_gap", "P(r-Et)CO2", "mmHg", _HUNDREDTHS_OF_KPA),
            field("pr_a_co2_gap", "P(r-a)CO2", "mmHg", _HUNDREDTHS_OF_KPA),
            field("paco2_delay", "PaCO2 delay", "min"),
            field("phi", "pHi", "", 100, decimals=2),
            field("phi_delay", "pHi delay", "min"),
        ),
        level=5,
    ),
    Group(92, (field("mac_age", "MAC for age", "", 100),), level=8),
    # The specification says level 10, but a real monitor of level 9 has these groups in place.
    Group(116, (field("spv", "SPV", "mmHg", 100), _shown("ppv", "PPV", "%", 100)), level=9),
    Group(126, (_shown("cpp", "CPP", "mmHg", 100, decimals=0),), level=9),
    Group(134, (_shown("cpp2", "CPP 2", "mmHg", 100, decimals=0),), level=9),
    Group(
        142,
        (
            field("cci", "CCI", "L/min/m2", 1000),
            _shown("cco", "CCO", "L/min", 1000),
            field("cfi", "CFI", "/min", 100),
            field("cardiac_index", "CI", "L/min/m2", 1000),
            field("picco_cardiac_output", "PiCCO CO", "L/min", 1000),
            field("cpi", "CPI", "W/m2", 1000, decimals=2),
            field("cpo", "CPO", "W", 1000, decimals=2),
            field("dpmax", "dPmax", "mmHg/s"),
            field("elwi", "ELWI", "mL/kg", 10),
            field("evlw", "EVLW", "mL"),
            field("gedi", "GEDI", "mL/m2"),
            field("gedv", "GEDV", "mL"),
            field("gef", "GEF", "%", 10),
            field("itbi", "ITBI", "mL/m2"),
            field("itbv", "ITBV", "mL"),
            field("picco_ppv", "PiCCO PPV", "%", 10),
            field("pvpi", "PVPI", "", 100),
            field("stroke_volume", "SV", "mL", 10),
            field("stroke_volume_index", "SVI", "mL/m2", 10),
            field("svr", "SVR", "dyn s/cm5"),
            field("svri", "SVRI", "dyn s m2/cm5"),
            _shown("svv", "SVV", "%", 10),
            field("picco_blood_temp", "PiCCO blood temperature", "°C", 100),
            field("temp_injectate", "Injectate temperature", "°C", 100),
        ),
        level=11,
    ),
)

GROUPS = {BASIC: _BASIC, EXT1: _EXT1, EXT2: _EXT2, EXT3: _EXT3}

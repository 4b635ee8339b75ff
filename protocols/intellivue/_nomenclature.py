"""The names that the monitor's measurements and waves get, by their physiological identifiers."""

from typing import Literal, NamedTuple

from protocols.intellivue._codes import SCADA


class Measurement(NamedTuple):
    stem: str
    label: str
    unit: str | None = None
    """The unit that the name promises. None leaves it to the monitor."""
    group: str = ""
    display: Literal["main", "normal", "detail"] = "normal"
    range: tuple[float, float] | None = None
    part: str = ""
    """What follows the stem in the name, such as `_sys`."""


class Wave(NamedTuple):
    name: str
    channel: str | None
    """None where only the monitor's own label tells one from another."""
    unit: str | None = None


ECG = 0x0100
LEADS = {
    ECG: "ECG",
    0x0101: "I",
    0x0102: "II",
    0x013D: "III",
    0x013E: "aVR",
    0x013F: "aVL",
    0x0140: "aVF",
    **{0x0102 + n: f"V{n}" for n in range(1, 7)},
    0x0143: "V",
    0x014B: "MCL",
    0x014C: "MCL1",
}
_ST = 0x0300

# A pressure's code is that of its wave. Systolic, diastolic and mean have the next three.
PRESSURES = {
    0x4A14: ("art", "ABP"),
    0x4A10: ("art", "ART"),
    0x4A0C: ("aortic", "Ao"),
    0xF0BC: ("fem", "FAP"),
    0xF0C0: ("brachial", "BAP"),
    0x4A1C: ("pa", "PAP"),
    0x4A44: ("cvp", "CVP"),
    0x4A34: ("rap", "RAP"),
    0x4A30: ("lap", "LAP"),
    0x5808: ("icp", "ICP"),
    0xF0B4: ("icp1", "IC1"),
    0xF0B8: ("icp2", "IC2"),
    0x4A28: ("uap", "UAP"),
    0x4A48: ("uvp", "UVP"),
    0x4A00: ("pressure", "P"),
    **{0xF0A4 + 4 * n: (f"p{n + 1}", f"P{n + 1}") for n in range(4)},
    **{0xF3F4 + 4 * n: (f"p{n + 5}", f"P{n + 5}") for n in range(4)},
}
_NIBP = 0x4A04

# The codes of a gas's wave, and of its end-tidal and inspired concentrations.
_AGENTS = {
    "sev": (0x51E4, 0x5220, 0x5274),
    "des": (0x51D8, 0x5214, 0x5268),
    "iso": (0x51E8, 0x5224, 0x5278),
    "enf": (0x51DC, 0x5218, 0x526C),
    "hal": (0x51E0, 0x521C, 0x5270),
}
_GASES = {
    **_AGENTS,
    "agent": (0x5388, 0x538C, 0x5390),
    "n2o": (0x51F0, 0x522C, 0x5280),
    "n2": (0x537C, 0x5380, 0x5384),
}
AGENTS = tuple(_AGENTS)

_TEMPERATURES = {
    0x4B48: ("temp", "Temp"),
    **{0xF0C7 + n: (f"temp{n + 1}", f"T{n + 1}") for n in range(4)},
    0xE004: ("temp_rectal", "Trect"),
    0xE014: ("blood_temp", "Tblood"),
    0x4B60: ("temp_core", "Tcore"),
    0x4B74: ("temp_skin", "Tskin"),
    0x4B64: ("temp_esophageal", "Tesoph"),
    0x4B6C: ("temp_nasal", "Tnaso"),
    0x4B50: ("temp_arterial", "Tart"),
    0x4B7C: ("temp_venous", "Tven"),
    0xF0C4: ("temp_bladder", "Tvesic"),
    0x4B78: ("temp_tympanic", "Ttymp"),
    0x4B54: ("temp_airway", "Tairwy"),
    0x4B5C: ("temp_body", "Tbody"),
    0x4B68: ("temp_injectate", "Tinj"),
}

_PERCENT = (0, 100)
_M = Measurement

MEASUREMENTS = {
    0x4182: _M("heart_rate", "HR", "/min", "ECG", "main", (0, 200)),
    0x418A: _M("beat_to_beat_rate", "HR beat to beat", "/min", "ECG", "detail"),
    0x4261: _M("pvc_rate", "PVC", "/min", "ECG", "detail"),
    0x3F20: _M("qt", "QT", "ms", "ECG", "detail"),
    0x3F24: _M("qtc", "QTc", "ms", "ECG", "detail"),
    0xF156: _M("qtc_change", "QTc change", "ms", "ECG", "detail"),
    0xF154: _M("qt_heart_rate", "QT HR", "/min", "ECG", "detail"),
    0xF03D: _M("st_index", "ST index", "mm", "ST", "detail"),
    **{
        code - ECG + _ST: _M(f"st_{lead.lower()}", f"ST {lead}", "mm", "ST", "detail")
        for code, lead in LEADS.items()
        if code != ECG
    },
    0x4BB8: _M("spo2", "SpO2", "%", "SpO2", "main", (70, 100)),
    0x4822: _M("pulse_rate", "Pulse", "/min", "SpO2"),
    0x4BB0: _M("perfusion_index", "Perf", None, "SpO2", "detail"),
    0xF1C0: _M("spo2_preductal", "SpO2 preductal", "%", "SpO2"),
    0xF1D4: _M("spo2_postductal", "SpO2 postductal", "%", "SpO2"),
    0x4BC8: _M("spo2_left", "SpO2 left", "%", "SpO2"),
    0x4BCC: _M("spo2_right", "SpO2 right", "%", "SpO2"),
    0x4BC4: _M("spo2_difference", "SpO2 difference", "%", "SpO2", "detail"),
    **{
        code + n: _M(
            stem,
            f"{label} {part}".strip(),
            "mmHg",
            label,
            "main" if stem in ("art", "nibp") else "normal",
            part=f"_{part}" if part else "",
        )
        for code, (stem, label) in {**PRESSURES, _NIBP: ("nibp", "NIBP")}.items()
        for n, part in enumerate(["", "sys", "dia", "mean"])
    },
    0xF0E5: _M("nibp_pulse_rate", "NIBP pulse", "/min", "NIBP", "detail"),
    0x480A: _M("pulse", "Pulse", "/min", "Circulation", "detail"),
    0x4A24: _M("pcwp", "PAWP", "mmHg", "Circulation"),
    0x5804: _M("cpp", "CPP", "mmHg", "Circulation"),
    0xF0E3: _M("ppv", "PPV", "%", "Circulation"),
    0xF049: _M("svv", "SVV", "%", "Circulation"),
    0x4B04: _M("cardiac_output", "C.O.", "L/min", "Circulation"),
    0x490C: _M("cardiac_index", "C.I.", "L/min/m2", "Circulation"),
    0x4BDC: _M("cco", "CCO", "L/min", "Circulation"),
    0xF047: _M("cci", "CCI", "L/min/m2", "Circulation"),
    0x4B84: _M("stroke_volume", "SV", "mL", "Circulation"),
    0xF048: _M("stroke_volume_index", "SI", "mL/m2", "Circulation"),
    0x4B28: _M("svr", "SVR", None, "Circulation"),
    0x4900: _M("svri", "SVRI", None, "Circulation"),
    0x4C25: _M("dpmax", "dPmax", None, "Circulation", "detail"),
    0xF040: _M("itbv", "ITBV", "mL", "Circulation", "detail"),
    0xF041: _M("itbi", "ITBVI", "mL/m2", "Circulation", "detail"),
    0xF042: _M("evlw", "EVLW", "mL", "Circulation", "detail"),
    0xF043: _M("elwi", "EVLWI", "mL/kg", "Circulation", "detail"),
    0xF044: _M("gedv", "GEDV", "mL", "Circulation", "detail"),
    0xF045: _M("gedi", "GEDVI", "mL/m2", "Circulation", "detail"),
    0xF046: _M("cfi", "CFI", None, "Circulation", "detail"),
    0xF105: _M("gef", "GEF", "%", "Circulation", "detail"),
    0xF106: _M("pvpi", "PVPI", None, "Circulation", "detail"),
    0x4B34: _M("sao2", "SaO2", "%", "Circulation"),
    0x4B3C: _M("svo2", "SvO2", "%", "Circulation"),
    0xF100: _M("scvo2", "ScvO2", "%", "Circulation"),
    0x50B0: _M("etco2", "etCO2", "mmHg", "CO2", "main", (0, 60)),
    0x50BA: _M("fico2", "imCO2", "mmHg", "CO2"),
    0x5012: _M("resp_rate_co2", "awRR", "/min", "CO2"),
    0x50D0: _M("tcpo2", "tcpO2", "mmHg", "Gases"),
    0x50CC: _M("tcpco2", "tcpCO2", "mmHg", "Gases"),
    0x5284: _M("fio2", "inO2", "%", "Gases"),
    0x7498: _M("fio2", "FIO2", "%", "Gases"),
    0x5378: _M("eto2", "etO2", "%", "Gases"),
    **{
        code: _M(
            f"{prefix}{gas}" if gas.startswith("n2") else f"{prefix}_{gas}",
            f"{label} {gas if gas == 'agent' else gas.upper()}",
            "%",
            "Gases",
            "detail" if gas in _AGENTS else "normal",
        )
        for gas, (_, end_tidal, inspired) in _GASES.items()
        for code, prefix, label in [(end_tidal, "et", "Et"), (inspired, "fi", "Fi")]
    },
    0xF81E: _M("et_second_agent", "Et second agent", "%", "Gases", "detail"),
    0xF81F: _M("fi_second_agent", "Fi second agent", "%", "Gases", "detail"),
    0xF099: _M("mac", "MAC", None, "Gases"),
    0xF05E: _M("mac", "etMAC", None, "Gases"),
    0xF05F: _M("mac_inspired", "inMAC", None, "Gases", "detail"),
    0x500A: _M("resp_rate", "RR", "/min", "Ventilation", "main", (0, 40)),
    0xF0E2: _M("resp_rate_spirometry", "RR spirometry", "/min", "Ventilation", "detail"),
    0x513C: _M("tidal_volume", "TV", "mL", "Ventilation"),
    0xF0E1: _M("tidal_volume", "TVexp", "mL", "Ventilation"),
    0xF0E0: _M("tidal_volume_inspired", "TVin", "mL", "Ventilation", "detail"),
    0x5148: _M("minute_volume", "MV", "L/min", "Ventilation"),
    0x514C: _M("minute_volume", "MVexp", "L/min", "Ventilation"),
    0x5150: _M("minute_volume_inspired", "MVin", "L/min", "Ventilation", "detail"),
    0x5109: _M("peak_pressure", "PIP", "cmH2O", "Ventilation"),
    0x50E8: _M("plateau_pressure", "Pplat", "cmH2O", "Ventilation", "detail"),
    0x510B: _M("mean_airway_pressure", "Pmean", "cmH2O", "Ventilation", "detail"),
    0x51A8: _M("peep", "PEEP", "cmH2O", "Ventilation"),
    0x5100: _M("intrinsic_peep", "iPEEP", "cmH2O", "Ventilation", "detail"),
    0x5090: _M("static_compliance", "Cstat", "mL/cmH2O", "Ventilation", "detail"),
    0x5088: _M("compliance", "Compliance", "mL/cmH2O", "Ventilation", "detail"),
    0x508C: _M("dynamic_compliance", "Cdyn", "mL/cmH2O", "Ventilation", "detail"),
    0x5120: _M("airway_resistance", "Raw", None, "Ventilation", "detail"),
    0xF04E: _M("bis", "BIS", None, "EEG", "main", _PERCENT),
    0xF04D: _M("bis_sqi", "SQI", None, "EEG", "detail", _PERCENT),
    0x593C: _M("bis_emg", "EMG", None, "EEG", "detail"),
    0xF04A: _M("bis_sr", "SR", None, "EEG", "normal", _PERCENT),
    0x5988: _M("sef", "SEF", "Hz", "EEG", "detail"),
    0x59B8: _M("total_power", "TP", None, "EEG", "detail"),
    0xF897: _M("tof_ratio", "TOF ratio", "%", "NMT"),
    0xF8AB: _M("tof_count", "TOF count", None, "NMT"),
    0xF88B: _M("post_tetanic_count", "PTC", None, "NMT"),
    **{code: _M(name, label, "°C", "Temperature") for code, (name, label) in _TEMPERATURES.items()},
    0xE018: _M("temp_difference", "Temp difference", None, "Temperature", "detail"),
}

FAMILIES = frozenset(
    {*PRESSURES, _NIBP, _ST, 0x50AC, 0x5164, 0x5148, 0xF05D, *(c[0] for c in _GASES.values())}
)
"""Labels that stand for several measurements, which only their own codes tell apart."""

WAVES = {
    **{code: Wave("ecg", lead, "mV") for code, lead in LEADS.items()},
    **{code: Wave(name, label, "mmHg") for code, (name, label) in PRESSURES.items()},
    **{codes[0]: Wave(gas, gas.upper(), "%") for gas, codes in _GASES.items()},
    0x4A00: Wave("pressure", None, "mmHg"),
    0x4BB4: Wave("pleth", "Pleth"),
    0xF08D: Wave("pleth_left", "Pleth left"),
    0xF08C: Wave("pleth_right", "Pleth right"),
    0xF09B: Wave("pleth_telemetry", "Pleth telemetry"),
    0x50AC: Wave("co2", "CO2", "mmHg"),
    0x5164: Wave("o2", "O2", "%"),
    0x5000: Wave("resp", "Resp"),
    0x50F0: Wave("airway_pressure", "AWP", "cmH2O"),
    0x50D4: Wave("airway_flow", "AWF", "L/min"),
    0x592C: Wave("eeg", None, "uV"),
    0xE014: Wave("blood_temp", "Tblood", "°C"),
}


def _labels_by_name() -> dict[str, tuple[int, ...]]:
    labels: dict[str, tuple[int, ...]] = {}
    for code, wave in WAVES.items():
        name = LEADS.get(code, wave.name).lower()
        labels[name] = (*labels.get(name, ()), SCADA << 16 | code)
    return labels | {"eeg1": (0x800F5401,), "eeg2": (0x800F5402,)}


WAVE_LABELS = _labels_by_name()
"""The labels to ask for, by the names that the `waves` setting may hold."""


def numbered(code: int) -> str:
    """Return the name of a measurement or wave that has no other."""
    return f"code_{code:04x}"

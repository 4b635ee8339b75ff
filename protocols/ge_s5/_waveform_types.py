"""The waveforms of the specification, by subrecord type."""

from protocols import Signal

ECG_TYPES = (1, 2, 3)
PRESSURE_TYPES = (4, 5, 6, 7, 16, 17, 36, 37)
"""Those of the invasive pressure channels 1 to 8."""
CO2_TYPE = 9
ECG12_TYPE = 22

MAX_INVALID_SAMPLE = -32000
"""Samples from here down are control codes."""

PRESSURE_LABELS = dict(
    enumerate(
        (
            *("art", "cvp", "pa", "rap", "rvp", "lap", "icp", "art", "p1", "p2", "p3", "p4"),
            *("p5", "p6", "sp", "fem", "uac", "uvc", "icp2", "p7", "p8", "femv"),
        ),
        start=1,
    )
)
"""By their codes. ART and ABP have one name, as on other monitors."""


def _signal(name: str, channel: str, rate: int, unit: str, scale: float) -> Signal:
    return Signal(rate, (channel,), unit, scale, name=name)


SIGNALS = {
    1: _signal("ecg", "ECG", 300, "uV", 1.0),
    2: _signal("ecg2", "ECG", 300, "uV", 1.0),
    3: _signal("ecg3", "ECG", 300, "uV", 1.0),
    ECG12_TYPE: Signal(500, ("I", "II", *(f"V{n}" for n in range(1, 7))), "uV", 1.0, name="ecg12"),
    **{
        kind: _signal(f"p{channel}", f"P{channel}", 100, "mmHg", 0.01)
        for channel, kind in enumerate(PRESSURE_TYPES, start=1)
    },
    8: _signal("pleth", "Pleth", 100, "%", 0.01),
    38: _signal("pleth2", "Pleth", 100, "%", 0.01),
    CO2_TYPE: _signal("co2", "CO2", 25, "%", 0.01),
    10: _signal("o2", "O2", 25, "%", 0.01),
    11: _signal("n2o", "N2O", 25, "%", 0.01),
    12: _signal("agent", "Agent", 25, "%", 0.01),
    13: _signal("airway_pressure", "Paw", 25, "cmH2O", 0.1),
    14: _signal("airway_flow", "Flow", 25, "L/min", 0.1),
    23: _signal("airway_volume", "Volume", 25, "mL", 1.0),
    29: _signal("spirometry_loop", "Loop", 25, "count", 1.0),
    15: _signal("resp", "Resp", 25, "Ohm", 0.01),
    39: _signal("resp100", "Resp", 100, "count", 1.0),
    18: _signal("eeg", "EEG", 100, "uV", 0.1),
    19: _signal("eeg2", "EEG", 100, "uV", 0.1),
    20: _signal("eeg3", "EEG", 100, "uV", 0.1),
    21: _signal("eeg4", "EEG", 100, "uV", 0.1),
    32: _signal("entropy_eeg", "EEG", 100, "uV", 0.1),
    35: _signal("bis_eeg", "EEG", 300, "uV", 1.0),
    24: _signal("tonometry", "Tonometry", 25, "mbar", 0.1),
}
"""Each waveform as it is known before the displayed values have labelled it."""

TYPE_BY_NAME = {signal.name: kind for kind, signal in SIGNALS.items()}

"""What `emictl status` shows of a monitor."""

from msgspec.structs import asdict
from rich.console import Console

from emi_daemon._internal.cli.commands.device_details import DeviceDetails
from tests.recording.examples import T0, status

DESCRIPTIONS = {
    "agent": {"label": "Agent", "texts": {"6": "SEV"}},
    "nibp_sys": {"label": "NIBP sys", "unit": "mmHg", "fresh_seconds": 600, "decimals": 0},
    "spo2": {"label": "SpO2", "unit": "%", "display": "main"},
    "bis": {"label": "BIS"},
    "limit": {"label": "Limit", "display": "hidden"},
    "battery": {"label": "Battery", "display": "detail"},
    "apnea": {"label": "Apnea", "flag": "alarm"},
    "leak": {"label": "Leak", "flag": "warning"},
}
VALUES = {"agent": 6, "nibp_sys": 119.6, "spo2": 97, "bis": 40, "limit": 1, "battery": 9}
VALUES |= {"apnea": True, "leak": False, **{f"code_{n}": n for n in range(40)}}


def shown(show_all=False, **changes):
    pleth = {"rate": 62.5, "channels": ["Pleth"], "unit": "count", "last_sample_us": T0 - 9 * 10**6}
    device = asdict(status(descriptions=DESCRIPTIONS)) | {
        "signal": None,
        "signals": {"pleth": pleth},
        "values": VALUES,
        "values_t_us": dict.fromkeys(["nibp_sys", "bis"], T0 - 60 * 10**6),
    }
    details, console = DeviceDetails("m", device | changes, T0, show_all), Console(width=80)
    with console.capture() as captured:
        console.print(details.headline(), *details.section(), sep="\n")
    return captured.get()


def test_forty_values_fit_a_screen_and_old_or_hidden_ones_are_left_out():
    text = shown()
    assert text.startswith("SpO2 97 %, Agent SEV\n") and "NIBP sys 120 mmHg" in text
    assert len(text.splitlines()) <= 20
    assert all(f"Code {n} {n}" in text for n in range(40))
    assert "Apnea" in text and "none for 9 s" in text
    assert not [label for label in ("BIS", "Limit", "Battery", "Leak") if label in text]
    assert "Battery 9" in shown(show_all=True)
    assert "SpO2" not in shown(state="silent")


def test_the_headline_has_the_main_numbers_also_if_all_are_in_groups():
    groups = {"sys": "NIBP", "dia": "NIBP", "hr": "ECG", "spo2": "SpO2"}
    descriptions = {n: {"label": n, "group": g, "display": "main"} for n, g in groups.items()}
    descriptions["pulse"] = {"label": "pulse", "group": "SpO2"}
    values = {"sys": 120, "dia": 80, "hr": 71, "spo2": 98, "pulse": 70}
    assert shown(descriptions=descriptions, values=values).startswith("hr 71, spo2 98\n")

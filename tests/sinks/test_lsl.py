"""The real daemon and real pylsl inlets, confined to loopback and to ports of their own."""

import json
import math
import secrets
import subprocess
import sys
import time

import numpy as np
import pytest

from emi_daemon._internal.sinks.lsl.outlets import chunk_of
from emi_daemon._internal.sinks.lsl.values import ValueRows
from emi_daemon.messages import Samples, Values
from tests.recording.examples import samples, status
from tests.support.bed import BIN, toml
from tests.support.broker import free_ports
from tests.support.monitor import start_monitor
from tests.support.waiting import PATIENCE, wait_until

PORTS = 32
CONFINED = """\
[ports]
IPv6 = disable
MulticastPort = {first}
BasePort = {base}
PortRange = {count}
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {{127.0.0.1}}
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
"""


@pytest.fixture(scope="session")
def confinement(tmp_path_factory):
    """The environment that confines a process."""
    path = tmp_path_factory.mktemp("lsl") / "lsl_api.cfg"
    first = free_ports(PORTS + 1)[0]
    path.write_text(
        CONFINED.format(first=first, base=first + 1, count=PORTS, session=secrets.token_hex(8))
    )
    return {"LSLAPICFG": str(path)}


@pytest.fixture(scope="session")
def pylsl(confinement):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LSLAPICFG", confinement["LSLAPICFG"])
        import pylsl

        pylsl.StreamInfo("probe", source_id="probe")  # liblsl reads its file once, at first use
        yield pylsl


class Inlet:
    def __init__(self, pylsl, source_id):
        (found,) = pylsl.resolve_byprop("source_id", source_id, timeout=PATIENCE)
        self._inlet = pylsl.StreamInlet(found)
        self._inlet.open_stream(PATIENCE)
        self.info = self._inlet.info(PATIENCE)
        self.rows, self.times = [], []

    def pull(self):
        rows, times = self._inlet.pull_chunk()
        self.rows += rows
        self.times += times
        return self

    def wait_rows(self, count):
        wait_until(lambda: len(self.pull().rows) >= count, f"{count} rows")
        return self


def test_inlets_get_every_stream_at_its_true_time(make_bed, pylsl, confinement):
    bed = make_bed("or-3").simulate_all()
    bed.sink("lab", type="lsl")
    wire = bed.start(env=confinement).connect("*.samples", "csm.values", "ecg.gap")
    topics = [f"{device}.samples" for device in bed.devices]
    topics += ["csm.values", "daemon.marker", "daemon.event"]
    inlets = [Inlet(pylsl, f"emi-daemon/or-3/{topic}") for topic in topics]
    ecg, eeg, ekg, values, markers, events = inlets
    unix_minus_lsl = min(-pylsl.local_clock() + time.time() for _ in range(20))

    assert [(i.info.name(), i.info.type(), i.info.nominal_srate()) for i in inlets[:2]] == [
        ("or-3 ecg.samples", "ECG", 500),
        ("or-3 csm.samples", "EEG", 100),
    ]
    assert ecg.info.get_channel_labels() == ["II", "III", "V1", "V2", "V3", "V4", "V5", "V6"]
    assert ecg.info.get_channel_units() == ["microvolts"] * 8
    assert ekg.info.get_channel_units() == ["count"]
    assert markers.info.type() == "Markers"

    marked_us = bed.do("mark", text="Schnitt <1> & \u00b5")["t_us"]
    assert markers.wait_rows(1).rows == [["Schnitt <1> & \u00b5"]]
    assert markers.times[0] + unix_minus_lsl == pytest.approx(marked_us / 1e6, abs=5e-4)
    for inlet, rows in ((ecg, 500), (eeg, 100), (values, 1)):
        inlet.wait_rows(rows)
    assert bed.status()["sinks"]["lab"]["details"]["outlets_in_use"] == len(inlets)

    bed.do("stop", device="ecg")
    gap = wire.until("ecg.gap", reason="stopped")
    wait_until(lambda: gap in [json.loads(row[0]) for row in events.pull().rows], "the gap")
    sent = wire.on("ecg.samples")
    times = np.concatenate([m["t_us"] / 1e6 + np.arange(len(m["data"])) / 500 for m in sent])
    wait_until(lambda: ecg.pull().times[-1] + unix_minus_lsl > times[-1] - 1e-3, "the last row")
    count = min(len(ecg.rows), len(times))
    assert count >= 500
    microvolts = np.concatenate([m["data"] for m in sent]) * 2.63
    assert np.array_equal(ecg.rows[-count:], microvolts[-count:])
    assert np.abs(np.array(ecg.times[-count:]) + unix_minus_lsl - times[-count:]).max() < 5e-4

    first = wire.until("csm.values", lambda m: m["t_us"] / 1e6 > values.times[0] + unix_minus_lsl)
    at = [
        message["values"]
        for message in wire.on(first["topic"])
        if abs(message["t_us"] / 1e6 - values.times[0] - unix_minus_lsl) < 5e-4
    ]
    row = dict(zip(values.info.get_channel_labels(), values.rows[0], strict=True))
    assert [{name: None if math.isnan(x) else x for name, x in row.items()}] == at


def test_an_inlet_carries_on_after_a_restart(make_bed, pylsl, confinement):
    bed = make_bed("Anna's bed/2")
    bed.simulate("ecg", "emi12")
    bed.sink("lab", type="lsl", waveform="leads")
    bed.start(env=confinement)
    inlet = Inlet(pylsl, "emi-daemon/Anna%27s%20bed%2F2/ecg.leads").wait_rows(1)
    assert inlet.info.get_channel_labels()[:6] == ["I", "II", "III", "aVR", "aVL", "aVF"]
    assert bed.stop() == 0
    stopped = pylsl.local_clock()
    bed.start(env=confinement)
    wait_until(lambda: inlet.pull().times[-1] > stopped, "samples of the second run")


def test_a_monitor_has_an_outlet_for_each_waveform_and_a_new_value_cuts_off_no_inlet(
    bed, pylsl, confinement
):
    bed.sink("lab", type="lsl")
    with start_monitor(bed, confinement) as send:
        send({"ecg": [[0, 0]], "pleth": [[0]], "values": {"spo2": 97, "nibp_sys": 120}})
        topics = ["monitor.ecg.samples", "monitor.pleth.samples", "monitor.values", "daemon.event"]
        ecg, pleth, values, events = (Inlet(pylsl, f"emi-daemon/test-bed/{t}") for t in topics)
        assert [(i.info.type(), i.info.nominal_srate()) for i in (ecg, pleth)] == [
            ("ECG", 500),
            ("Misc", 125),
        ]
        assert values.info.get_channel_labels() == ["spo2", "nibp_sys"]
        assert values.info.get_channel_units() == ["%", None]

        send({"ecg": [[8392, 8192]], "pleth": [[5], [-1], [6]], "alarms": ["Apnea"]})
        send({"values": {"nibp_sys": 121}}, {"values": {"spo2": 96, "bis": 40}})
        assert ecg.wait_rows(1).rows == [pytest.approx([1, 0])]
        assert pleth.wait_rows(2).rows == [[5], [6]]
        assert values.wait_rows(2).rows[1] == [96, 121]
        further = Inlet(pylsl, "emi-daemon/test-bed/monitor.values-2")
        assert further.info.get_channel_labels() == ["bis"]

        def told():
            found = (json.loads(row[0]) for row in events.pull().rows)
            return {(m["topic"], m.get("reason") or m["name"]) for m in found}

        wait_until(lambda: told() >= {("monitor.pleth.gap", "invalid"), ("monitor.event", "alarm")})


def test_a_value_is_repeated_only_while_it_is_fresh_and_of_the_same_patient():
    rows = ValueRows(is_in_use=lambda _: False)
    described = {"b": {"label": "B", "fresh_seconds": 60}, "a": {"label": "A", "unit": "mV"}}
    rows.take_status(status(descriptions=described))

    def row(second, **values):
        [chunk] = rows.chunks(Values(topic="x.values", t_us=second * 10**6, values=values))
        labels = (channel.label for channel in chunk.spec.channels)
        return {n: None if math.isnan(x) else x for n, x in zip(labels, chunk.rows[0], strict=True)}

    assert list(row(1, b=2).items()) == [("a", None), ("b", 2)]
    assert row(2, a=1) == {"a": 1, "b": 2}
    assert row(30, c=True) == {"a": None, "b": 2, "c": 1}
    assert row(31, c=None) == {"a": None, "b": 2, "c": None}
    rows.forget()
    assert row(32, a=3) == {"a": 3, "b": None, "c": None}


def test_a_foreign_signal_keeps_all_32_bits():
    signal = {"rate": 62.5, "channels": ("pleth",), "unit": "au", "scale": 1.0}
    data = np.array([[2**31 - 1], [-(2**31)]])
    chunk = chunk_of(Samples(topic="x.samples", t_us=0, run=1, index=0, data=data, **signal))
    assert (chunk.spec.type, chunk.spec.channels[0].unit, chunk.times_us) == (
        "Misc",
        "au",
        [0, 16000],
    )
    assert chunk.rows.tolist() == data.tolist()


def test_a_transposed_array_is_laid_out_row_by_row():
    chunk = chunk_of(samples(0, data=np.arange(6).reshape(2, 3).T, scale=1.0))
    assert np.frombuffer(chunk.rows).tolist() == [0, 3, 1, 4, 2, 5]


def check(tmp_path, command, env):
    tables = {"devices.ecg": {"protocol": "emi12", "port": "ecg.tty"}, "sinks.lab": {"type": "lsl"}}
    (config := tmp_path / "site.toml").write_text(toml(tables))
    result = subprocess.run(
        [*command, "--config", config, "--check"], env=env, capture_output=True, text=True
    )
    assert result.returncode != 0
    return result.stderr


def test_a_missing_extra_gives_the_install_command(tmp_path, confinement):
    code = (
        "import sys; sys.modules['pylsl'] = None\n"
        "from emi_daemon._internal.cli.daemon import main; sys.exit(main())"
    )
    assert "pip install '.[lsl]'" in check(tmp_path, [sys.executable, "-c", code], confinement)


def test_a_confinement_that_liblsl_would_ignore_is_refused(tmp_path):
    env = {"LSLAPICFG": str(tmp_path / "typo.cfg")}
    assert "typo.cfg, which cannot be read" in check(tmp_path, [BIN / "emi-daemon"], env)

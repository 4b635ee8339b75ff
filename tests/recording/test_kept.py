"""Recordings made by released versions, which every later version must read.

Never change the files in `kept`; add one for each new format version or record. Each is a file
that the daemon wrote with simulated devices, beside what its socket said meanwhile.
"""

import gzip
import hashlib
import json
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from emi_daemon import messages
from emi_daemon._internal.recording import describe, read, read_packet_times, read_values
from emi_daemon._internal.recording.index import Summary
from emi_daemon.messages import Marker, Raw
from emi_daemon.recording import find_sessions
from tests.support.bed import emictl
from tests.support.data import REPOSITORY

KEPT = Path(__file__).with_name("kept")
RECORDING = KEPT / "format-1.mcap"
WITH_DIGEST = KEPT / "format-1-with-digest.mcap"


def socket_said(path, topic=None):
    lines = gzip.decompress(path.with_suffix(".socket.jsonl.gz").read_bytes()).splitlines()
    return [message for message in map(json.loads, lines) if topic in (None, message["topic"])]


SAID = socket_said(RECORDING)
ECG = socket_said(RECORDING, "ecg.samples")


@pytest.mark.parametrize("path", [RECORDING, WITH_DIGEST], ids=lambda path: path.stem)
def test_it_holds_what_the_socket_said(path):
    live = [json.loads(messages.encode(m)) for m in read(path) if not m.retained]
    for found, said in zip(live, socket_said(path), strict=True):
        assert found.items() >= said.items()


def test_the_digest_and_the_short_index_hold_what_the_socket_said(monkeypatch):
    monkeypatch.delattr(Summary, "chunk_indexes")  # so that neither can be passed over
    said, found = socket_said(WITH_DIGEST, "csm.values"), read_values(WITH_DIGEST, "csm.values")
    assert found.t_us.tolist() == [message["t_us"] for message in said]
    for name in said[0]["values"]:
        expected = np.array([message["values"][name] for message in said], float)
        assert np.array_equal(found.columns[name], expected, equal_nan=True)
    said = socket_said(WITH_DIGEST, "csm.samples")
    assert read_packet_times(WITH_DIGEST, "csm.samples").t_us.tolist() == [m["t_us"] for m in said]
    (marker,) = socket_said(WITH_DIGEST, "daemon.marker")
    assert [each.text for each in read(WITH_DIGEST, types=[Marker])] == [marker["text"]]


def test_its_amendments_apply(tmp_path):
    """They are kept under another name, so that other tests read the recording as it is."""
    shutil.copy(RECORDING, tmp_path)
    shutil.copy(RECORDING.with_suffix(".corrections.jsonl"), tmp_path / "amendments-e78a0c62.jsonl")
    earlier, later = find_sessions(tmp_path, corrected_times=False)
    assert (earlier.subject, later.subject) == ("Simulated Ünal", "P-later")
    assert (later.start_us, later.comments) == (1_797_732_450_000_000, ("kept",))
    assert (1_797_732_450_500_000, "added") in [(m.t_us, m.text) for m in later.markers()]


def test_its_label():
    info = describe(RECORDING)
    assert (info.bed, info.subject, info.format_version) == ("or-3", "Simulated Ünal", 1)
    assert (info.software_version, info.finished) == ("0.1.0", True)
    assert [device.protocol for device in info.devices.values()] == ["emi12", "csm", "medekg"]
    assert info.devices["ecg"].settings["rate"] == 200


@pytest.mark.parametrize(
    ("device", "digest"),
    [("ecg", "03918c7d3606e067"), ("csm", "da855fd111345935"), ("ekg", "459caa0e47166b7c")],
)
def test_it_holds_the_bytes_that_the_simulators_sent(device, digest):
    found = read(RECORDING, types=[Raw], devices=[device])
    received = b"".join(message.data for message in found if message.direction == "rx")
    assert hashlib.sha256(received).hexdigest().startswith(digest)


def test_it_verifies():
    assert emictl("verify", KEPT).returncode == 0


@pytest.fixture
def run_example(tmp_path, monkeypatch):
    """Runs a Python block of the format's page, and returns its variables."""

    def run(number):
        page = (REPOSITORY / "docs/recording-format.md").read_text()
        script = tmp_path / "example.py"
        script.write_text(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[number])
        monkeypatch.setattr(sys, "argv", [str(script), str(RECORDING)])
        return script.read_text(), runpy.run_path(str(script))

    return run


def test_the_documented_example_for_the_stock_reader(run_example):
    source, result = run_example(0)
    assert "emi_daemon" not in source
    assert np.array_equal(result["signal"], np.vstack([m["data"] for m in ECG]) * 2.63)
    times = [m["t_us"] + 5000 * row for m in ECG for row in range(len(m["data"]))]
    assert result["times"].tolist() == times
    assert [marker["text"] for marker in result["markers"]] == ["Incision \N{EN DASH} 切開"]


def test_the_documented_example_for_our_reader(run_example, capsys):
    run_example(1)
    rows = sum(len(message["data"]) for message in ECG)
    assert capsys.readouterr().out == f"Simulated Ünal ['Incision \N{EN DASH} 切開'] {rows}\n"

"""Logs and recorded raw bytes. Expected figures are those published with the captures."""

import io
import json
import random
from datetime import datetime

import numpy as np
import pyedflib
import pytest

from emi_daemon._internal.export import ExportOptions
from emi_daemon._internal.export.from_bytes import decode
from emi_daemon._internal.recording import read
from emi_daemon.errors import EmiError
from emi_daemon.messages import Raw, Status
from tests.export.support import SECOND, T0, counts, marker, record, stream, with_pyedflib
from tests.support.data import capture, real_data

HEX_LOG, BINARY = "emi12-100hz-12lead.txt", "emi12-500hz-limb-leads.bin"
HEX_LOG_SUMS = [20166, 1525, 18750, -1878, -10733, -4662, -24518, -496]


def decoded(path, options=None, **arguments):
    out = io.BytesIO()
    result = decode(path, out, options or ExportOptions(format="jsonl"), **arguments)
    return [json.loads(line) for line in out.getvalue().splitlines()], result.warnings


def rows(lines, topic=None):
    samples = (m for m in lines if m["type"] == "samples" and topic in (None, m["topic"]))
    return np.array([row for message in samples for row in message["data"]])


def saved(tmp_path, content):
    (tmp_path / "log").write_bytes(content)
    return tmp_path / "log"


def test_a_hex_log_with_damaged_frames():
    lines, warnings = decoded(
        real_data(f"captures/{HEX_LOG}"), protocol="EMI12", settings={"rate": 100}
    )
    assert rows(lines).sum(axis=0).tolist() == HEX_LOG_SUMS
    gaps = [(m["index"], m["missing"], m["seq"]) for m in lines if m["type"] == "gap"]
    assert gaps == [(300, 15, 1), (488, 18, 2)]
    assert [m["seq"] for m in lines if m["topic"] == "emi12.samples"] == list(range(1, 39))
    (warning,) = warnings
    assert "good frames: 38; bad or cut frames: 2" in warning


def test_a_binary_capture_to_edf_says_what_rate_it_assumed(tmp_path):
    path, options = real_data(f"captures/{BINARY}"), ExportOptions(format="edf")
    result = decode(path, tmp_path, options, protocol="emi12")
    assert "assumed 500 Hz" in result.warnings[0]
    edf = with_pyedflib(result.files[0])
    sums = np.rint(edf.physical[:10_545] / 2.63).sum(axis=0)
    assert sums.tolist() == [-610934, -1031469, *[-10545] * 6]
    assert edf.spans("BAD_gap") == []
    assert b"Startdate X " in result.files[0].read_bytes()[:256]

    dated = decode(path, tmp_path, options, protocol="emi12", log_start_us=T0).files[0]
    with pyedflib.EdfReader(str(dated)) as reader:
        assert reader.getStartdatetime() == datetime(2026, 3, 1, 14, 30)


def test_csm_frames_and_a_rate_that_does_not_apply():
    path = real_data("captures/csm-frames.txt")
    lines, warnings = decoded(path, protocol="csm", settings={"rate": 100})
    assert [m["values"]["csi"] for m in lines if m["type"] == "values"] == [93, 93, 93, 93, 91]
    assert "ignored the rate" in warnings[0]


@pytest.mark.parametrize("start", [0, 1])
def test_one_string_of_digits_cut_at_both_ends(tmp_path, start):
    data = capture(HEX_LOG)
    digits = data[-50:].hex()[start:] + data.hex() + data[:50].hex()[:-1]
    lines, _ = decoded(saved(tmp_path, f"My log\n{digits}".encode("utf-16")), protocol="emi12")
    assert rows(lines).sum(axis=0).tolist() == HEX_LOG_SUMS


@pytest.mark.parametrize(
    ("name", "given", "likely"),
    [(BINARY, "csm", "emi12"), (HEX_LOG, "medekg", "emi12"), ("csm-frames.txt", "emi12", "csm")],
)
def test_the_wrong_protocol_is_named(tmp_path, name, given, likely):
    path, options = real_data(f"captures/{name}"), ExportOptions(format="csv")
    with pytest.raises(EmiError, match=f"try --protocol {likely}"):
        decode(path, tmp_path, options, protocol=given)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"Dear colleague,\nthe log follows.\n", "text, but not hex"),
        (random.Random(0).randbytes(500), "read as binary.*baud rate"),
        (b"00 11 22 33\n", "read as hex"),
    ],
)
def test_no_good_frame(tmp_path, content, cause):
    with pytest.raises(EmiError, match=cause):
        decoded(saved(tmp_path, content), protocol="emi12")


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({}, "give --protocol"),
        ({"protocol": "emi21"}, "did you mean 'emi12'"),
        ({"protocol": "emi12", "settings": {"rate": 7}}, "100, 200, 500 or 1000"),
        ({"protocol": "emi12", "settings": {"lead": 3}}, "did you mean 'leads'"),
    ],
)
def test_bad_arguments(tmp_path, arguments, advice):
    with pytest.raises(EmiError, match=advice):
        decoded(saved(tmp_path, b"FC FD"), **arguments)


def received(data, t_us=T0):
    """`data` at the pace of the 100 Hz log, in reads that end anywhere."""
    starts = range(0, len(data), 100)
    return [
        Raw(topic="ecg.raw", t_us=t_us + 900 * n, direction="rx", data=data[n : n + 100])
        for n in starts
    ]


def test_a_recording_is_decoded_with_corrected_settings(tmp_path):
    path = record(tmp_path, [marker(T0, "kept"), *received(capture(HEX_LOG))])
    lines, _ = decoded(path, settings={"rate": 100, "microvolts_per_count": 2.58})
    assert rows(lines).sum(axis=0).tolist() == HEX_LOG_SUMS
    assert lines[0]["text"] == "kept"
    assert (lines[1]["topic"], lines[1]["scale"]) == ("ecg.samples", 2.58)
    assert abs(lines[1]["t_us"] - T0) < SECOND
    with pytest.raises(EmiError, match=r"it holds ecg \(emi12\), eeg \(csm\)"):
        decoded(path, protocol="medekg")


def test_a_lost_port_ends_the_run(tmp_path):
    state = {"cause": None, "identity": {}, "warnings": [], "counters": {}, "port": "p"}
    lost = Status(topic="ecg.status", t_us=T0, state="disconnected", protocol="emi12", **state)
    data = capture(HEX_LOG)
    path = record(tmp_path, [*received(data), lost, *received(data, T0 + 60 * SECOND)])
    lines, _ = decoded(path, settings={"rate": 100})
    ends = [m["reason"] for m in lines if m["type"] == "gap" and m["missing"] is None]
    assert ends == ["disconnected"]
    assert len(rows(lines)) == 2 * 631


def test_a_recording_without_raw_bytes(tmp_path):
    with pytest.raises(EmiError, match="no raw bytes"):
        decoded(record(tmp_path, stream(counts(20))))


def test_decoding_a_real_daemons_recording_gives_its_samples_again(bed):
    bed.simulate_all().sink("record", type="mcap", directory="recordings")
    bed.start().wait_streaming()
    bed.connect("ecg.samples").until("ecg.samples", lambda message: message["index"] > 200)
    bed.stop()
    (path,) = (bed.folder / "recordings").glob("*.mcap")
    lines, _ = decoded(path)
    for topic in ("ecg.samples", "csm.samples", "ekg.samples"):
        live = [message for message in read(path) if message.topic == topic]
        data = np.concatenate([message.data for message in live])
        np.testing.assert_array_equal(rows(lines, topic)[: len(data)], data)
        again = next(message for message in lines if message["topic"] == topic)
        assert abs(again["t_us"] - live[0].t_us) < 1000

"""`--anonymize`: nothing that was planted in a recording is in the output's bytes or names."""

import gzip
import re
import struct

import pytest
from msgspec.structs import replace

from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.export import FORMATS, ExportOptions
from emi_daemon._internal.export.anonymizer import Anonymizer
from emi_daemon._internal.export.names import Origin
from emi_daemon.errors import EmiError
from emi_daemon.messages import Event, Gap, Raw, Session, Values
from tests.export.support import (
    SECOND,
    T0,
    as_json,
    counts,
    export_all,
    marker,
    read_back,
    read_csv,
    record,
    stream,
    vital_records,
)
from tests.recording.examples import overwrite, status
from tests.support import packets
from tests.support.data import real_data

START, RUN = T0 + 123_456, T0 // 1000 - 5000
YEAR_2000 = 946_728_000 * SECOND
SESSION_ID = "6f1c0d7e-52b4-4c1a-9a53-0e8f3b7d21c6"
PLANTED = [
    *("Musterfrau", "theatre9", "ttyPLANT", "hostplant", "31415926", "27182818", "2016210008"),
    *("987654", "876543", SESSION_ID[:8], "2026", "01.03.26", "03/20", "14:30", "14.30", "1430"),
    *("17723", "UTC+"),
]
EVERY_OUTPUT = [
    *(["--format", format] for format in FORMATS),
    ["--format", "csv", "--interval", "1"],
    ["--format", "edf", "--standard", "--leads", "--beats", "--from", "1"],
    ["--format", "wfdb", "--standard", "--filter", "notch50"],
]


def at(seconds):
    return START + round(seconds * SECOND)


def event(device, seconds, name, **details):
    return Event(topic=f"{device}.event", t_us=at(seconds), name=name, details=details)


def state(seconds, serial, **fields):
    return replace(
        status(),
        t_us=at(seconds),
        port="socket://hostplant:4001/ttyPLANT",
        cause="/dev/ttyPLANT is gone",
        warnings=["Musterfrau"],
        identity={"serial_number": serial, "owner": "theatre9"},
        alarms=[{"text": "Musterfrau", "priority": "low", "code": "theatre9"}],
        **fields,
    )


@pytest.fixture
def planted(tmp_path, in_berlin):
    data, owner = counts(3000) // 2000, {"subject": "Musterfrau", "session_id": SESSION_ID}
    raw = [
        Raw(topic="eeg.raw", t_us=at(n), direction="rx", data=packets.csm(n)) for n in range(1, 6)
    ]
    messages = [
        Session(topic="daemon.session", t_us=START, **owner),
        state(0, 31415926, retained=True),
        replace(state(0, 31415926), topic="eeg.status", protocol="csm", state="streaming"),
        *stream(data[:1000], START, run=RUN),
        marker(at(1.5), "Musterfrau sleeps"),
        Values(topic="eeg.values", t_us=at(1), values={"csi": 50}),
        event("daemon", 1, "command", op="stop", uid=987654, pid=876543, devices=["ecg"]),
        event("daemon", 1, "recording_loss", messages={}, end_us=at(2), reason="hostplant"),
        event("daemon", 1, "recording_finished", path="/theatre9/20260301T143000Z.mcap"),
        event("daemon", 1, "storage_changed", since_us=at(0)),
        event("ecg", 1, "pacer", run=RUN, index=500, samples=11),
        event("ecg", 1, "alarm", text="Musterfrau", priority="high", code="theatre9"),
        event("ecg", 1, "from_a_plug_in", who="Musterfrau", born=31415926, samples="theatre9"),
        Gap(topic="ecg.gap", t_us=at(2), run=RUN, index=1000, missing=None, reason="restart"),
        event("ecg", 2, "device_changed", serial_number=27182818, previous_serial_number=31415926),
        state(2, 27182818),
        *raw,
        *stream(data[1000:], at(2.5), run=RUN + 1),
    ]
    return record(tmp_path, messages, bed="theatre9", unconfirmed=True, **owner)


def leaks(folder):
    found = []
    for path in folder.iterdir():
        content = path.read_bytes()
        if path.suffix == ".vital":
            content = content[:10] + gzip.decompress(content)
            if struct.pack("<d", T0 / SECOND)[4:] in content:
                found.append((path.name, "the time as a double"))
        # A time in the year 2000 may hold any digits by chance.
        content = re.sub(rb"9467\d{11}|\.\d{6,}", b"", path.name.encode() + content)
        found += [(path.name, text) for text in PLANTED if text.encode() in content]
    return found


@pytest.mark.parametrize("flags", EVERY_OUTPUT, ids=" ".join)
@pytest.mark.parametrize("command", ["export", "decode"])
def test_nothing_planted_is_left(tmp_path, planted, command, flags, capsys):
    arguments = [command, str(planted), *flags, "--out"]
    assert main([*arguments, str(tmp_path / "plain")]) == 0
    assert leaks(tmp_path / "plain")
    capsys.readouterr()
    assert main([*arguments, str(tmp_path / "out"), "--anonymize", "S-01"]) == 0
    assert leaks(tmp_path / "out") == []
    names, told = capsys.readouterr()
    assert all("/S-01_20000101T" in name for name in names.splitlines())
    assert "removed: the subject, bed" in told
    assert "not promised" in told


def test_a_log_loses_its_name_and_start_time(tmp_path):
    log = tmp_path / "Musterfrau.txt"
    log.write_bytes(real_data("captures/csm-frames.txt").read_bytes())
    flags = ["--protocol", "csm", "--start-time", "2026-03-01T14:30Z", "--anonymize", "S-01"]
    for format in FORMATS:
        out = tmp_path / format
        assert main(["decode", str(log), *flags, "--format", format, "--out", str(out)]) == 0
        assert leaks(out) == []


def test_intervals_survive_and_formats_agree(tmp_path, planted):
    plain, anonymous = as_json(tmp_path)[0], as_json(tmp_path, anonymize="S")[0]
    shifts = {b["t_us"] - a["t_us"] for a, b in zip(plain, anonymous, strict=True)}
    assert shifts == {YEAR_2000 - START}
    first, second = read_back(tmp_path, "pyedflib", anonymize="S")  # one for each device
    assert (first.spans("marker"), len(second.physical)) == ([(750, 0)], 2000)
    marked = [(YEAR_2000 + 1_500_000, "Musterfrau sleeps")]
    kept = {"anonymize": "S", "keep_texts": True, "start_us": at(1.2)}
    assert vital_records(*export_all(tmp_path, "vital", **kept).files)["EVENT"] == marked
    (path,) = (path for path in export_all(tmp_path, "csv", **kept).files if "markers" in path.name)
    assert [(int(row["t_us"]), row["text"]) for row in read_csv(path)] == marked


def test_damage_is_told_without_the_file_or_the_date(tmp_path):
    path = record(tmp_path, stream(counts(10_000) // 2000), subject="Musterfrau", bed="theatre9")
    overwrite(path, path.stat().st_size // 2, bytes(40))
    result = export_all(tmp_path, "csv", anonymize="S")
    assert "damage" in result.files[-1].read_text()
    assert "theatre9" in result.private_warnings[0]
    (tmp_path / "out" / "warnings.txt").write_text("\n".join([*result.warnings, *result.notes]))
    assert leaks(tmp_path / "out") == []


@pytest.mark.parametrize("format", ["edf", "vital"])
@pytest.mark.parametrize("subjects", [("A", "B"), ("A", None), (None, None)])
def test_several_subjects_get_no_pseudonym_together(tmp_path, subjects, format):
    for number, subject in enumerate(subjects):
        samples = stream(counts(500), T0 + number * 60 * SECOND)
        record(tmp_path, samples, subject=subject, session_id=str(number))
    with pytest.raises(EmiError, match="several subjects"):
        export_all(tmp_path, format, anonymize="S")
    assert not (tmp_path / "out").exists()
    assert len(export_all(tmp_path, format, anonymize="S", start_us=T0 + 30 * SECOND).files) == 1


@pytest.mark.parametrize("pseudonym", ["", " ", "a\nb", "musterfrau", "Musterfrau-2"])
def test_a_pseudonym_that_hides_nothing_is_refused(tmp_path, planted, pseudonym):
    with pytest.raises(EmiError, match="pseudonym"):
        export_all(tmp_path, "csv", anonymize=pseudonym)


def test_a_clock_that_began_in_1970_does_not_give_the_date_away(tmp_path):
    record(
        tmp_path, [*stream(counts(500), SECOND), *stream(counts(500), T0, index=500)], subject="A"
    )
    with pytest.raises(EmiError, match="could give the date away"):
        export_all(tmp_path, "csv", anonymize="S")


def test_no_name_is_earlier_than_noon_though_corrected_times_can_be():
    origin = Anonymizer(ExportOptions(format="vital", anonymize="S-01"), T0, T0).origin(Origin())
    noon_us = 946_728_000_000_000
    assert origin.stem(noon_us - 20_000) == "S-01_20000101T120000Z"
    assert origin.stem(noon_us + 5 * 10**6) == "S-01_20000101T120005Z"

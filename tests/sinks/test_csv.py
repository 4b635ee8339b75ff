"""The csv sink, alone on a real disk and in the real daemon."""

import asyncio
import errno
import json
import os
import stat
from contextlib import asynccontextmanager, suppress

import pytest
from msgspec.structs import replace

from emi_daemon._internal.sinks.csv import CsvSettings, CsvSink
from emi_daemon._internal.sinks.csv import sink as sink_module
from emi_daemon._internal.sinks.csv.files import LiveFiles
from emi_daemon.messages import Marker, Session, Values
from emi_daemon.sinks import SinkContext
from tests.export.support import T0, counts, marker, read_csv, stream
from tests.recording.examples import packets, status
from tests.support.waiting import wait_until


def table(folder, pattern):
    return [row for path in sorted(folder.glob(f"*{pattern}*.csv")) for row in read_csv(path)]


def values(number, **fields):
    return Values(topic="eeg.values", t_us=T0 + number, values={"csi": number}, **fields)


async def until(condition):
    await asyncio.to_thread(wait_until, condition)


@pytest.fixture
def running(tmp_path, monkeypatch):
    monkeypatch.setattr(sink_module, "WRITE_INTERVAL_S", 0.005)

    @asynccontextmanager
    async def run(note=()):
        context = SinkContext("tables", "or-3", {}, {}, lambda: T0, lambda *_: None)
        sink = CsvSink(CsvSettings(directory=tmp_path), context)
        if note:
            sink.accept_note(note)
        task = asyncio.create_task(sink.run())
        yield sink
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        await sink.close()

    return run


async def test_a_full_disk_doubles_no_row_and_its_loss_is_written(tmp_path, running, monkeypatch):
    real_write, room = os.write, [40]

    def write(descriptor, data):
        if not room[0]:
            raise OSError(errno.ENOSPC, "No space left on device")
        written = real_write(descriptor, data[: room[0]])
        room[0] -= written
        return written

    monkeypatch.setattr(os, "write", write)
    monkeypatch.setattr(sink_module, "BUFFER_BYTES", 6000)
    async with running() as sink:
        sink.accept(values(0))
        await until(lambda: sink.status().state == "fault")
        assert "No space left" in sink.status().cause
        for number in range(1, 9):
            sink.accept(values(number))
        sink.accept(marker(T0, "still kept"))
        room[0] = 10**6
        await until(lambda: sink.status().state == "ok")
    assert [row["csi"] for row in table(tmp_path, "values")] == list("012345")
    assert table(tmp_path, "markers")[0]["text"] == "still kept"
    (event,) = table(tmp_path, "events")
    assert (event["name"], event["t_us"]) == ("dropped", str(T0 + 6))
    assert '"count": 3' in event["details"]


async def test_a_waveform_that_overflows_the_buffer_gets_a_gap(tmp_path, running, monkeypatch):
    monkeypatch.setattr(sink_module, "BUFFER_BYTES", 6000)
    async with running() as sink:
        for message in packets(0, 20):
            sink.accept(message)
        assert "the PC is overloaded" in sink.status().cause
        await until(lambda: sink.status().state == "warning")
        assert sink.status().cause.endswith("; data was lost")
    kept = len(table(tmp_path, "samples"))
    (gap,) = (json.loads(row["details"]) for row in table(tmp_path, "events"))
    assert 0 < kept < 200
    assert (gap["reason"], gap["index"], gap["missing"]) == ("disk", kept, 200 - kept)


async def test_subjects_and_restarts_get_new_files(tmp_path, running):
    for first in (0, 2):
        async with running() as sink:
            sink.accept(values(99, retained=True))
            for number, subject in enumerate(["A", "../B"], first):
                sink.accept(Session(topic="daemon.session", t_us=T0, subject=subject))
                sink.accept(values(number))
    assert {path.name: [row["csi"] for row in read_csv(path)] for path in tmp_path.iterdir()} == {
        "or-3_A_20260301T143000Z_eeg_values.csv": ["0"],
        "or-3_B_20260301T143000Z_eeg_values.csv": ["1"],
        "or-3_A_20260301T143000Z_eeg_values_2.csv": ["2"],
        "or-3_B_20260301T143000Z_eeg_values_2.csv": ["3"],
    }


async def test_a_noted_marker_that_was_written_after_all_is_not_doubled(tmp_path, running):
    written, lost = (Marker(topic="daemon.marker", t_us=T0, text=text) for text in ("a\nb", "a"))
    async with running() as sink:
        sink.accept(written)
    async with running(note=[written, lost]):
        pass
    assert [row["text"] for row in table(tmp_path, "markers")] == ["a\nb", "a"]


async def test_a_file_that_is_taken_away_begins_again(tmp_path, running):
    async with running() as sink:
        sink.accept(values(0))
        await until(lambda: table(tmp_path, "values"))
        next(tmp_path.glob("*.csv")).unlink()
        sink.accept(values(1))
    assert [row["csi"] for row in table(tmp_path, "values")] == ["1"]


def test_in_the_daemon_rows_appear_as_they_happen(bed):
    bed.simulate("ecg", "emi12")
    bed.simulate("eeg", "csm")
    bed.sink("tables", type="csv", directory="tables")
    bed.sink("waves", type="csv", directory="waves", waveforms=True, beats=False)
    bed.start().wait_streaming()
    heard = bed.connect("ecg.samples").until("ecg.samples")
    bed.do("mark", text="=1+1")
    tables = bed.folder / "tables"
    for name in ("markers", "eeg_values", "ecg_ecm", "ecg_beats", "events"):
        wait_until(lambda name=name: table(tables, name), name)
    assert bed.stop() == 0
    assert table(tables, "markers")[0]["text"] == "'=1+1"
    assert not list(tables.glob("*samples*"))
    assert {stat.S_IMODE(path.stat().st_mode) for path in tables.iterdir()} == {0o600}
    rows = table(bed.folder / "waves", "ecg_samples")
    row = next(row for row in rows if int(row["index"]) == heard["index"])
    assert int(row["t_us"]) == heard["t_us"]
    assert float(row["V6 (uV)"]) == pytest.approx(heard["data"][0][7] * 2.63)


async def test_another_device_under_the_same_name_gets_files_of_its_own(tmp_path, running):
    async with running() as sink:
        for number, serial_number in enumerate("AAB"):
            identity = {"serial_number": serial_number}
            sink.accept(replace(status(), topic="eeg.status", identity=identity))
            sink.accept(values(number))
    found = [[row["csi"] for row in read_csv(path)] for path in sorted(tmp_path.glob("*values*"))]
    assert found == [["0", "1"], ["2"]]


async def test_values_in_separate_messages_share_one_table(tmp_path, running):
    def some(number, **found):
        return Values(topic="eeg.values", t_us=T0 + number, values=found)

    async with running() as sink:
        sink.accept(some(0, csi=1))
        await until(lambda: table(tmp_path, "values"))
        for message in (some(1, csi=2), some(2, spo2=98), some(3, etco2=35, csi=3)):
            sink.accept(message)
    (path,) = tmp_path.glob("*values*")
    rows = [line.split(",", 2)[2] for line in path.read_text().splitlines()]
    assert rows == ["csi,spo2,etco2", "1,,", "2,,", ",98,", "3,,35"]


def test_a_crash_closes_each_named_signal(tmp_path):
    files = LiveFiles(tmp_path, "tables", "or-3", T0)
    signals = [stream(counts(20 * n), device=f"ecg.s{n}", run=n) for n in (1, 2)]
    files.write([replace(status(), state="streaming"), *signals[0], *signals[1]])
    LiveFiles(tmp_path, "tables", "or-3", T0).write([])
    gaps = [row for row in table(tmp_path, "events") if row["name"] == "gap"]
    ends = {row["device"]: json.loads(row["details"])["index"] for row in gaps}
    assert ends == {"ecg": None, "ecg.s1": 20, "ecg.s2": 40}

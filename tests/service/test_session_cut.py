"""A change of session falls between two samples, not between two packets."""

import asyncio
import json
from itertools import pairwise

import numpy as np
import pytest
from msgspec.structs import replace

from emi_daemon._internal.server.requests import Mark
from emi_daemon._internal.service import session_bus
from emi_daemon._internal.service.operations import Operations
from emi_daemon._internal.service.session_bus import SessionBus
from emi_daemon.messages import Gap, Samples, Session, Values
from emi_daemon.recording import describe, find_recordings, read
from tests.export.support import read_csv
from tests.recording.examples import T0, marker, raw, samples, session, status
from tests.support.bed import emictl
from tests.support.fixtures import open_bed

DEVICES = ("ecg", "csm", "ekg")
SUBJECTS = (None, "A", "B")


@pytest.fixture(scope="module")
def recorded():
    """The bed after three sessions, and the span of each."""
    with open_bed() as bed:
        bed.simulate_all().sink("record", type="mcap", directory="recordings")
        bed.sink("tables", type="csv", directory="tables", waveforms=True)
        wire = bed.start().wait_streaming().connect("daemon.session", "*.samples")
        cuts = []
        for subject in SUBJECTS[1:]:
            bed.do("session", subject=subject)
            cuts.append(wire.until("daemon.session", subject=subject)["t_us"])
            wire.until("csm.samples", lambda message: message["t_us"] > cuts[-1] + 20_000)
        assert bed.stop() == 0
        wire.until_closed()
        yield bed, wire, dict(zip(SUBJECTS, pairwise([0, *cuts, 2**62]), strict=True))


def rows_of(lines, device):
    """The index and counts of each row of a device, from JSON messages."""
    blocks = [m for m in lines if m["topic"] == f"{device}.samples"]
    return [(m["index"] + n, row) for m in blocks for n, row in enumerate(m["data"])]


def as_lines(command, bed, *options):
    done = emictl(command, bed.folder / "recordings", "--format", "jsonl", *options)
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


@pytest.mark.xdist_group("session_cut")
class TestTheRealDaemon:
    def test_each_recorded_row_is_in_the_session_of_its_time_and_none_is_lost(self, recorded):
        bed, _, spans = recorded
        indexes = {device: [] for device in DEVICES}
        for path in find_recordings([bed.folder / "recordings"]):
            start_us, end_us = spans[describe(path).subject]
            for block in read(path, types=[Samples]):
                assert start_us <= block.times_us()[0] <= block.times_us()[-1] < end_us
                indexes[block.device] += range(block.index, block.index + len(block.data))
        for found in indexes.values():
            assert found and found == list(range(len(found)))
        assert len(indexes["csm"]) % 100 == 0
        assert emictl("verify", bed.folder / "recordings").returncode == 0

    def test_the_socket_and_the_tables_are_cut_at_the_same_place(self, recorded):
        bed, wire, spans = recorded
        subject = None
        for message in wire.seen:
            if message["type"] == "session":
                subject = message["subject"]
            else:
                last_us = message["t_us"] + (len(message["data"]) - 1) * 1e6 / message["rate"]
                assert spans[subject][0] <= message["t_us"] <= last_us < spans[subject][1]
        (table,) = (bed.folder / "tables").glob("*_A_*csm_samples.csv")
        times = [int(row["t_us"]) for row in read_csv(table)]
        assert 0 <= times[0] - spans["A"][0] <= 10_000
        assert 0 < spans["A"][1] - times[-1] <= 20_000

    def test_decoding_the_bytes_gives_each_subject_its_own_rows(self, recorded):
        bed, _, spans = recorded
        exported, decoded = (as_lines(command, bed) for command in ("export", "decode"))
        alone = as_lines("decode", bed, "--subject", "A")
        for device in DEVICES:
            assert rows_of(decoded, device) == rows_of(exported, device)
        blocks = [m for m in alone if m["topic"] == "csm.samples"]
        assert blocks[0]["t_us"] > spans["A"][0] - 50_000
        assert blocks[-1]["t_us"] + 10_000 * (len(blocks[-1]["data"]) - 1) < spans["A"][1]


async def change(bus, t_us, *meanwhile):
    changing = asyncio.create_task(bus.change_session(replace(session("B"), t_us=t_us)))
    await asyncio.sleep(0)
    for message in meanwhile:
        bus.publish(message)
    await changing


def streaming_bus():
    bus, heard = SessionBus(), []
    for message in (session("A"), status(), samples(0)):
        bus.publish(message)
    bus.subscribe(heard.append, ["*"])
    return bus, heard


async def test_what_comes_during_the_cut_waits_and_the_crossing_bytes_do_not():
    bus, heard = streaming_bus()
    now_us = T0 + 40_000
    meanwhile = marker("B's", now_us), samples(1), raw(b"1", now_us), samples(2), raw(b"2", now_us)
    await change(bus, T0 + 25_000, *meanwhile)
    kinds = ["event", "samples", "raw", "session", "marker", "samples", "samples", "raw"]
    assert [message.type for message in heard] == kinds
    head, tail = heard[1], heard[5]
    assert (head.index, len(head.data), tail.index, tail.t_us) == (10, 3, 13, T0 + 26_000)
    assert np.array_equal(np.vstack([head.data, tail.data]), samples(1).data)


async def test_a_marker_is_acknowledged_only_when_the_cut_has_let_it_through():
    bus, heard = streaming_bus()
    operations = Operations(bus, lambda: T0 + 40_000, {}, None, dict, None)
    changing = asyncio.create_task(bus.change_session(replace(session("B"), t_us=T0 + 25_000)))
    marking = asyncio.create_task(operations.perform(Mark("incision"), None))
    await asyncio.sleep(0)
    assert not marking.done()
    bus.publish(samples(1))
    assert await marking == {"t_us": T0 + 40_000}
    assert [message.text for message in heard if message.type == "marker"] == ["incision"]
    await changing


async def test_a_session_begins_after_the_rows_that_have_gone_out():
    bus, heard = streaming_bus()
    await change(bus, T0 + 5000, samples(1))
    assert [(m.type, m.t_us - T0) for m in heard[1:]] == [("session", 18_001), ("samples", 20_000)]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(session_bus, "_PACKET_SECONDS", 0)
    monkeypatch.setattr(session_bus, "_STALL_SECONDS", 0)


async def test_rows_that_come_too_late_for_their_session_become_a_gap(impatient):
    bus, heard = streaming_bus()
    await change(bus, T0 + 45_000)
    assert isinstance(heard[-1], Session)
    heard.clear()
    for message in (samples(1), samples(2), samples(2, "new")):
        bus.publish(message)
    assert [(m.topic, m.t_us - T0, m.index, getattr(m, "missing", None)) for m in heard] == [
        ("ecg.gap", 45_000, 10, 10),
        ("ecg.gap", 45_000, 20, 3),
        ("ecg.samples", 46_000, 23, None),
        ("new.gap", 45_000, 20, 3),
        ("new.samples", 46_000, 23, None),
    ]
    assert heard[0].reason == "session"


async def test_a_devices_first_rows_may_reach_back_into_time_with_no_subject():
    bus, heard = SessionBus(), []
    bus.publish(session(None))
    await change(bus, T0 + 45_000)
    bus.subscribe(heard.append, ["*"])
    bus.publish(samples(0))
    assert [(message.type, len(message.data)) for message in heard] == [("samples", 10)]


async def test_late_values_of_a_device_without_samples_are_told_and_not_passed_on(impatient):
    def values(t_us):
        return Values(topic="monitor.values", t_us=T0 + t_us, values={"spo2": 97})

    bus, heard = streaming_bus()
    bus.publish(values(0))
    await change(bus, T0 + 45_000)
    heard.clear()
    bus.publish(values(38_000))
    bus.publish(values(45_000))
    told, kept = heard
    assert (told.name, told.t_us - T0, told.details) == ("late_values", 45_000, {"late_us": 7000})
    assert kept.values == {"spo2": 97}


def gap(index, missing, reason, signal="ecg"):
    t_us = T0 + index * 2000
    fields = {"run": samples(0).run, "index": index, "missing": missing, "reason": reason}
    return Gap(topic=f"{signal}.gap", t_us=t_us, **fields)


def gaps_and_sessions(heard):
    return [
        (m.t_us - T0, m.index, m.missing, m.reason) if isinstance(m, Gap) else m.subject
        for m in heard
        if isinstance(m, Gap | Session)
    ]


async def test_a_gap_across_the_change_is_split_at_the_sample():
    bus, heard = streaming_bus()
    await change(bus, T0 + 45_000, gap(10, 30, "invalid"), samples(4))
    assert gaps_and_sessions(heard) == [
        (20_000, 10, 13, "invalid"),
        "B",
        (46_000, 23, 17, "invalid"),
    ]


async def test_a_gap_that_is_told_after_the_change_does_not_reach_back(impatient):
    bus, heard = streaming_bus()
    await change(bus, T0 + 45_000)
    for message in (gap(10, 30, "lost"), samples(4)):
        bus.publish(message)
    assert gaps_and_sessions(heard) == ["B", (45_000, 10, 13, "session"), (46_000, 23, 17, "lost")]


async def test_a_sensor_that_was_off_since_the_last_subject_is_missing_only_since_the_change():
    bus, heard = streaming_bus()
    await change(bus, T0 + 45_000, samples(1), samples(2))
    for message in (gap(0, 40, "invalid", "ecg.pleth"), samples(4, "ecg.pleth")):
        bus.publish(message)
    assert gaps_and_sessions(heard) == ["B", (46_000, 23, 17, "invalid")]
    assert heard[-1].topic == "ecg.pleth.samples"


async def test_a_run_that_ended_before_the_change_is_not_awaited_at_the_next(impatient):
    bus, heard = streaming_bus()
    bus.publish(samples(0, "ecg.pleth"))
    await change(bus, T0 + 21_000)
    bus.publish(gap(10, None, "silent", "ecg.pleth"))
    assert gaps_and_sessions(heard) == ["B", (21_000, 10, None, "silent")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(session_bus, "_PACKET_SECONDS", 3600)
        await asyncio.wait_for(change(bus, T0 + 25_000, samples(1)), 30)

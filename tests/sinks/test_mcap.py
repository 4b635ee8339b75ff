"""The mcap sink on a real bus and a real disk."""

import asyncio
import errno
import gc
import os
import shutil
import stat
import subprocess
import threading
import tracemalloc
from contextlib import asynccontextmanager, suppress

import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.recording import (
    ConsumerCheckpoint,
    Cursor,
    describe,
    find_recordings,
    read,
)
from emi_daemon._internal.recording.verify import CountJump, Verifier
from emi_daemon._internal.sinks import buffered
from emi_daemon._internal.sinks.mcap import McapSettings, McapSink
from emi_daemon._internal.sinks.mcap import maintenance as maintenance_module
from emi_daemon._internal.sinks.mcap import sink as sink_module
from emi_daemon.errors import EmiError
from emi_daemon.messages import Beat, Contact, Event, Gap, Marker, Raw, Samples, Values
from emi_daemon.sinks import SinkContext
from tests.recording.examples import (
    DEVICES,
    RUN,
    T0,
    chunks_of,
    lines,
    marker,
    packets,
    raw,
    record,
    samples,
    session,
    status,
    stock_messages,
)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(sink_module, "SYNC_INTERVAL_S", 0.005)
    monkeypatch.setattr(sink_module, "UPKEEP_INTERVAL_S", 0.01)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a tmpfs")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill(disk):
    with suppress(OSError):
        (disk / "filler").write_bytes(bytes(2**20))
    assert shutil.disk_usage(disk).free == 0
    return disk / "filler"


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.002)


class Bed:
    """A sink, wired as the daemon wires it."""

    def __init__(self, directory, before=(), **keys):
        self.directory, self.bus, self.now_us, self.finished = directory, Bus(), T0, []
        settings = McapSettings(directory=directory, **{"warn_free_mb": 0} | keys)
        context = SinkContext("record", "or-3", DEVICES, {}, lambda: self.now_us, self.announce)
        self.sink = McapSink(settings, context)
        self.publish(*before)
        for message in self.bus.retained(self.sink.topics()):
            self.sink.accept(message)
        self.bus.subscribe(self.sink.accept, self.sink.topics())

    def announce(self, name, details):
        assert (name, details["sink"]) == ("recording_finished", "record")
        self.finished.append(details["path"])
        self.publish(Event(topic="daemon.event", t_us=self.now_us, name=name, details=details))

    def publish(self, *messages):
        for message in messages:
            self.bus.publish(message)

    async def store(self, *messages):
        self.publish(*messages)
        await until(lambda: not self.sink.status().details["buffered_bytes"])

    async def reach(self, state, words=""):
        await until(lambda: (s := self.sink.status()).state == state and words in (s.cause or ""))

    def files(self):
        return find_recordings([self.directory])

    def recorded(self, *types):
        return [message for path in self.files() for message in read(path, types=types)]

    def assert_accounted_for(self):
        verifier = Verifier()
        for report in map(verifier.check, self.files()):
            assert report.info.finished
            assert not report.is_damaged
            assert not [item for item in report.timeline if isinstance(item, CountJump)]


@asynccontextmanager
async def running(directory, before=(), **keys):
    bed = Bed(directory, before, **keys)
    task = asyncio.create_task(bed.sink.run())
    try:
        yield bed
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
        await bed.sink.close()


@pytest.mark.parametrize("wanted", [True, False])
async def test_what_is_recorded(tmp_path, wanted):
    beat = Beat(topic="ecg.beat", t_us=T0, run=RUN, index=1, rr_ms=None, heart_rate=None)
    derived = [samples(0, topic="ecg.leads"), samples(0, topic="ecg.filtered")]
    keys = {} if wanted else {"raw": False, "beats": False}
    with capture_logs() as logs:
        async with running(tmp_path / "a" / "b", **keys) as bed:
            bed.publish(samples(0), *derived, beat, raw(b"x"), marker("m"))
    (path,) = bed.files()
    optional = ["ecg.beat", "ecg.raw"] if wanted else []
    assert [t for t, _ in stock_messages(path)] == ["ecg.samples", *optional, "daemon.marker"]
    assert (bed.finished, logs) == ([str(path)], [])
    assert stat.S_IMODE(path.parent.stat().st_mode) == 0o700


async def test_the_group_can_be_let_in(tmp_path):
    async with running(tmp_path / "new", group_readable=True) as bed:
        bed.publish(samples(0))
    (path,) = bed.files()
    assert [stat.S_IMODE(p.stat().st_mode) for p in (path, path.parent)] == [0o640, 0o750]


async def test_data_and_directory_entry_are_synced_off_the_loop(tmp_path, monkeypatch):
    synced = []

    def spy(descriptor):
        assert threading.current_thread() is not threading.main_thread()
        synced.append(os.fstat(descriptor))

    monkeypatch.setattr(os, "fsync", spy)
    monkeypatch.setattr(os, "fdatasync", spy)
    async with running(tmp_path) as bed:
        await bed.store(samples(0))
        assert any(os.path.samestat(entry, tmp_path.stat()) for entry in synced)
        assert synced[-1].st_size == bed.files()[0].stat().st_size
        assert lines(bed.recorded(Samples)) == lines([samples(0)])


async def test_two_patients_never_share_a_file(tmp_path):
    values = Values(topic="ecg.values", t_us=T0, values={"csi": 40})
    contact = Contact(topic="ecg.contact", t_us=T0, electrodes={"L": True})
    async with running(tmp_path, before=[status(), values, session("A")]) as bed:
        bed.publish(samples(0), contact, values, session("B"), samples(1), session(None))
    assert [describe(path).subject for path in bed.files()] == ["A", "B", None]
    first, second, third = ([(m.type, m.retained) for m in read(path)] for path in bed.files())
    live = [("samples", False), ("contact", False), ("values", False)]
    assert first == [("session", True), ("status", True), *live]
    head = [("status", True), ("contact", True), ("session", False)]
    assert (second, third[:3]) == ([*head, ("samples", False)], head)


async def test_rotation_by_size_neither_loses_nor_doubles(tmp_path):
    async with running(tmp_path, before=[session("A")], rotate_mb=0.002) as bed:
        for chunk in chunks_of(12):
            await bed.store(*chunk)
    assert len(bed.files()) > 2
    assert {describe(path).subject for path in bed.files()} == {"A"}
    assert lines(bed.recorded(Samples)) == lines(packets(0, 60))
    assert bed.finished == list(map(str, bed.files()))


async def test_rotation_by_time_finishes_a_quiet_file_and_makes_no_empty_ones(tmp_path):
    async with running(tmp_path, rotate_minutes=1) as bed:
        await bed.store(samples(0))
        bed.now_us += 59_999_999
        await bed.store(samples(1))
        assert not bed.finished
        bed.now_us += 1
        await until(lambda: bed.finished)
        await bed.store()
        bed.now_us += 600_000_000
        await bed.store(samples(2))
    assert [len(list(read(path, types=[Samples]))) for path in bed.files()] == [2, 1]


async def test_a_torn_file_is_finished_without_delaying_the_new_one(tmp_path, monkeypatch):
    torn, _ = record(tmp_path, [[samples(0, run=1)]], finish=False)
    release, repair = threading.Event(), maintenance_module.repair
    monkeypatch.setattr(
        maintenance_module, "repair", lambda *a, **k: release.wait() and repair(*a, **k)
    )
    async with running(tmp_path) as bed:
        await bed.store(samples(0))
        release.set()
        await until(lambda: bed.finished == [str(torn)])
    assert [gap.reason for gap in bed.recorded(Gap)] == ["interrupted"]
    bed.assert_accounted_for()


async def test_a_file_that_cannot_be_repaired_is_a_warning(tmp_path):
    (tmp_path / "20260101T000000Z_or-3_000001.mcap").write_text("not a recording")
    async with running(tmp_path) as bed:
        await bed.reach("warning", "000001.mcap")
        await bed.store(samples(0))


async def test_a_healthy_disk_loses_nothing_to_a_buffer_that_fills_between_syncs(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(sink_module, "SYNC_INTERVAL_S", 3600)
    sent = [raw(bytes([n]) * 10_000) for n in range(50)]
    async with running(tmp_path, buffer_mb=0.1) as bed:
        for message in sent:
            await bed.store(message)
    assert [message.data for message in bed.recorded(Raw)] == [message.data for message in sent]


async def test_a_full_disk_loses_nothing_that_fits_the_buffer(small_disk):
    async with running(small_disk, warn_free_mb=0.1) as bed:
        await bed.store(*packets(0, 10))
        await bed.reach("ok")
        filler = fill(small_disk)
        await bed.reach("warning", "less than 0.1 MB")
        bed.publish(*packets(10, 2500))
        await bed.reach("fault", "No space left on device; buffering")
        filler.unlink()
        await bed.store()
        await bed.reach("ok")
    (path,) = bed.files()
    assert lines(bed.recorded(Samples, Gap)) == lines(packets(0, 2500))
    assert len(stock_messages(path)) == 2500


async def test_what_overflows_the_buffer_is_written_down(small_disk):
    async with running(small_disk, before=[session("A")], buffer_mb=0.2) as bed:
        await bed.store(*packets(0, 10))
        filler = fill(small_disk)
        for message in packets(10, 1000):
            bed.publish(message, raw(b"x" * 100))
        bed.publish(marker("in the dark"), session("B"), *packets(1000, 1100))
        await bed.reach("fault", "No space left on device; the buffer is full")
        assert bed.sink.status().details["buffered_bytes"] <= 200_000
        filler.unlink()
        await bed.store()
        await bed.store(*packets(1100, 1110))
        lost = bed.sink.status().details["lost_samples"]

    gaps, kept = bed.recorded(Gap), bed.recorded(Samples)
    assert [(g.index + g.missing, g.reason) for g in gaps] == [(10_000, "disk"), (11_000, "disk")]
    assert sum(gap.missing for gap in gaps) == lost == 11_100 - 10 * len(kept)
    assert gaps[0].t_us == samples(gaps[0].index // 10).t_us
    first, second = bed.files()
    assert [m.text for m in read(first, types=[Marker])] == ["in the dark"]
    assert (describe(second).subject, next(read(second, types=[Samples])).index) == ("B", 11_000)
    (loss,) = [event for event in bed.recorded(Event) if event.name == "recording_loss"]
    assert loss.details["messages"] == {"ecg.raw": 990 - len(bed.recorded(Raw))}
    bed.assert_accounted_for()


async def test_a_disk_that_is_full_from_the_start_collects_no_empty_files(small_disk):
    filler = fill(small_disk)
    async with running(small_disk) as bed:
        bed.publish(*packets(0, 10))
        await bed.reach("fault", "No space")
        filler.unlink()
    assert len(bed.files()) == 1
    assert lines(bed.recorded(Samples)) == lines(packets(0, 10))


async def test_stopping_on_a_full_disk_is_logged_and_later_marked(small_disk):
    with capture_logs() as logs:
        async with running(small_disk) as bed:
            await bed.store(*packets(0, 10))
            filler = fill(small_disk)
            bed.publish(*packets(10, 500))
    (told,) = (entry for entry in logs if entry["event"] == "messages lost at shutdown")
    assert told["lost_samples"] == sum(len(message.data) for message in packets(10, 500))
    filler.unlink()
    async with running(small_disk) as bed:
        await until(lambda: bed.finished)
    assert [(gap.index, gap.reason) for gap in bed.recorded(Gap)] == [(100, "interrupted")]


async def test_a_hanging_disk_is_a_fault_until_it_answers(tmp_path, monkeypatch):
    answers, fdatasync = threading.Event(), os.fdatasync
    monkeypatch.setattr(sink_module, "HANG_S", 0.05)
    monkeypatch.setattr(os, "fdatasync", lambda fd: answers.wait() and fdatasync(fd))
    async with running(tmp_path, buffer_mb=0.05) as bed:
        try:
            bed.publish(samples(0))
            await bed.reach("fault", "does not answer; buffering")
            bed.publish(raw(bytes(20_000)), raw(b"x"))
            await bed.reach("fault", "does not answer; buffering, but raw bytes are given up")
            bed.publish(*packets(1, 500))
            bed.publish(
                Gap(topic="ecg.gap", t_us=T0, run=RUN, index=5000, missing=None, reason="x")
            )
            await bed.reach("fault", "samples are being lost")
        finally:
            answers.set()
        await bed.store()
        await bed.reach("ok")
    ours, devices = bed.recorded(Gap)
    assert (ours.reason, ours.index + ours.missing, devices.reason) == ("disk", 5000, "x")
    bed.assert_accounted_for()


@pytest.mark.parametrize(
    ("count", "lost"), [(50, "raw bytes were given up"), (500, "data was lost")]
)
async def test_a_burst_that_overflows_the_buffer_is_not_blamed_on_the_disk(
    tmp_path, monkeypatch, count, lost
):
    monkeypatch.setattr(os, "fdatasync", lambda _: None)
    cause = "the PC is overloaded, or the daemon was paused"
    async with running(tmp_path, buffer_mb=0.1) as bed:
        for message in packets(0, count):  # as after SIGSTOP and SIGCONT
            bed.publish(message, raw(b"x" * 100))
        if count == 500:
            full = "the buffer is full and samples are being lost"
            assert bed.sink.status().cause == f"{cause}; {full}"
        await bed.store()
        status = bed.sink.status()
        assert (status.state, status.cause) == ("warning", f"{cause}; {lost}")
        assert bool(status.details["lost_samples"]) == (count == 500)
        await bed.store(session("B"))
        assert bed.sink.status().state == "ok"
    (loss,) = [event for event in bed.recorded(Event) if event.name == "recording_loss"]
    assert loss.details["messages"] == {"ecg.raw": count - len(bed.recorded(Raw))}
    bed.assert_accounted_for()


async def test_raw_bytes_that_a_slow_disk_costs_are_blamed_on_it(tmp_path, monkeypatch):
    answers = threading.Event()
    monkeypatch.setattr(os, "fdatasync", lambda _: answers.wait())
    async with running(tmp_path, buffer_mb=0.1) as bed:
        try:
            bed.publish(samples(0), *(raw(b"x" * 1000) for _ in range(50)))
            await until(lambda: bed.sink._timer.slept_s >= buffered.SLOW_S)
        finally:
            answers.set()
        await bed.reach("warning", "cannot keep up; raw bytes were given up")


async def test_writes_that_fail_keep_no_memory(small_disk, monkeypatch):
    tries, pwrite = [], os.pwrite
    monkeypatch.setattr(os, "pwrite", lambda *args: tries.append(None) or pwrite(*args))
    async with running(small_disk) as bed:
        await bed.store(*packets(0, 10))
        filler = fill(small_disk)
        bed.publish(*packets(10, 1000), *(raw(os.urandom(5000)) for _ in range(100)))
        await bed.reach("fault", "No space left on device")
        gc.disable()  # a full collection can be minutes away
        tracemalloc.start()
        try:
            tries.clear()
            await until(lambda: len(tries) > 40)
            held, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
            gc.enable()
        filler.unlink()
    assert held < 500_000


def test_the_default_buffer_grows_with_many_devices():
    default, given = McapSettings(directory="x"), McapSettings(directory="x", buffer_mb=3)
    assert [default.buffer_bytes(devices) for devices in (0, 6, 64)] == [12e6, 12e6, 128e6]
    assert (given.buffer_bytes(64), default.buffer_mb) == (3e6, 12)


async def test_a_failed_sync_is_written_again_in_a_new_file(tmp_path, monkeypatch):
    def failing(_descriptor):
        raise OSError(errno.EIO, "Input/output error")

    # A repair may be tried while the disk still fails.
    monkeypatch.setattr("emi_daemon._internal.sinks.mcap.maintenance._RETRY_S", 0)
    async with running(tmp_path) as bed:
        await bed.store(*packets(0, 10))
        with monkeypatch.context() as patch:
            patch.setattr(os, "fdatasync", failing)
            bed.publish(*packets(10, 20))
            await bed.reach("fault", "Input/output error")
        await bed.store()
        await until(lambda: bed.finished)
    assert len(bed.files()) == 2
    assert lines(bed.recorded(Samples, Gap)) == lines(packets(0, 20))
    bed.assert_accounted_for()


async def test_recording_goes_on_when_its_directory_is_moved_away(tmp_path):
    async with running(tmp_path / "live") as bed:
        await bed.store(*packets(0, 5))
        bed.directory.rename(tmp_path / "archive")
        await until(lambda: bed.sink.status().details["path"] is None)
        await bed.store(*packets(5, 10))
    assert lines(bed.recorded(Samples)) == lines(packets(5, 10))
    assert describe(*find_recordings([tmp_path / "archive"])).finished


async def test_a_directory_that_cannot_be_made_is_a_fault(tmp_path):
    (tmp_path / "file").touch()
    async with running(tmp_path / "file" / "below") as bed:
        bed.publish(samples(0))
        await bed.reach("fault", "Not a directory")
        (tmp_path / "file").unlink()
        await bed.store()
    assert len(bed.recorded(Samples)) == 1


async def test_one_unrecordable_message_blocks_no_other(tmp_path):
    async with running(tmp_path) as bed:
        await bed.store(samples(0), marker("\ud800"), samples(1, rate=0), samples(2))
    assert [m.type for m in read(*bed.files())] == ["samples", "event", "gap", "samples"]
    bed.assert_accounted_for()


async def test_a_flood_of_sessions_is_bounded_and_the_last_one_counts(tmp_path):
    async with running(tmp_path, buffer_mb=0.002) as bed:
        bed.publish(*(session(str(number)) for number in range(1000)), samples(0))
        assert bed.sink.status().details["buffered_bytes"] <= 6000
        await bed.store()
        await bed.store(samples(1))
    assert describe(bed.files()[-1]).subject == "999"
    assert [m.index for m in read(bed.files()[-1], types=[Samples])] == [10]
    assert [(gap.index, gap.missing) for gap in bed.recorded(Gap)] == [(0, 10)]


async def test_retention_only_on_request_and_never_past_a_hold(tmp_path):
    old = [record(tmp_path, chunks_of(1))[0] for _ in range(3)]
    for path in old:
        os.utime(path, (0, 0))
    async with running(tmp_path, warn_free_mb=1e12) as bed:
        await bed.reach("warning", "is free")
    assert bed.files() == old
    ConsumerCheckpoint(tmp_path, "ward").save(Cursor(old[1].name))
    async with running(tmp_path, keep_days=30) as bed:
        await bed.reach("warning", ".hold-ward.json")
    assert bed.files() == old[1:]


@pytest.mark.parametrize("keys", [{"keep_days": 0}, {"keep_gb": True}, {"rotate_minutes": -1}])
def test_bad_settings(keys):
    with pytest.raises(ValidationError):
        McapSettings(directory="x", **keys)


def test_two_sinks_cannot_share_a_directory(tmp_path):
    one, other = McapSettings(directory=tmp_path), McapSettings(directory=tmp_path / "x" / "..")
    one.check({"one": one})
    with pytest.raises(EmiError, match="one and other share"):
        one.check({"one": one, "other": other})

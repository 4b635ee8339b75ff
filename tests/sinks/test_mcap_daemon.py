"""The recording of the real daemon, held against what its socket said."""

import json
import resource
import subprocess

from emi_daemon import messages
from emi_daemon._internal.recording import describe, find_recordings, read
from emi_daemon.messages import Gap, Raw, Samples
from tests.recording.examples import stock_messages
from tests.support.bed import emictl
from tests.support.waiting import wait_until


def start(bed, **options):
    bed.simulate("ecg", "emi12")
    bed.sink("record", type="mcap", directory="recordings", warn_free_mb=0)
    bed.start(**options).wait_streaming()
    return bed.folder / "recordings", bed.connect("ecg.samples")


def recorded(directory, *types):
    files = sorted(directory.glob("*.mcap"))
    return [message for path in files for message in read(path, types=types)]


def wait_recorded(directory, sent):
    def is_there():
        return any(
            (m.run, m.seq) == (sent["run"], sent["seq"]) for m in recorded(directory, Samples)
        )

    wait_until(is_there, "samples on the disk")


def assert_unbroken(found, wire):
    """`found` begins with the first message of all, and agrees with the socket where both go."""
    assert [message.seq for message in found] == list(range(1, len(found) + 1))
    sent = [message for message in wire.on("ecg.samples") if message["seq"] <= len(found)]
    assert sent
    assert [json.loads(messages.encode(found[m["seq"] - 1])) for m in sent] == sent


def test_kill_9_then_a_restart_with_the_same_subject(bed):
    directory, wire = start(bed)
    bed.do("session", subject="P-17")
    wait_recorded(directory, bed.connect("ecg.samples").until("ecg.samples"))
    bed.kill()
    wire.until_closed()

    first, torn = find_recordings([directory])
    assert [describe(path).finished for path in (first, torn)] == [True, False]
    survivors = recorded(directory, Samples)
    assert_unbroken(survivors, wire)
    received = b"".join(m.data for m in recorded(directory, Raw) if m.direction == "rx")
    assert len(received) > 170 * len(survivors)
    assert received in b"".join(bed.devices["ecg"].sent)

    bed.start().wait_streaming()
    wait_until(lambda: describe(torn).finished, "the repair")
    assert bed.stop() == 0
    (gap,) = read(torn, types=[Gap])
    assert (gap.reason, gap.index) == ("interrupted", survivors[-1].index + len(survivors[-1].data))
    files = find_recordings([directory])
    assert [describe(path).subject for path in files] == [None, "P-17", "P-17"]
    assert all(stock_messages(path) for path in files)
    assert emictl("verify", directory).returncode == 0
    assert "P-17" not in bed.log


def test_a_disk_that_refuses_every_write_stops_nothing_and_loses_nothing(bed):
    directory, wire = start(bed, stderr=subprocess.DEVNULL)
    wait_recorded(directory, wire.until("ecg.samples"))

    def sink_is(state):
        wait_until(lambda: bed.status()["sinks"]["record"]["state"] == state, state)

    _, hard = limits = resource.prlimit(bed.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(bed.process.pid, resource.RLIMIT_FSIZE, (0, hard))
    sink_is("fault")
    during = bed.connect("ecg.samples").until("ecg.samples")
    resource.prlimit(bed.process.pid, resource.RLIMIT_FSIZE, limits)
    sink_is("ok")
    wait_recorded(directory, during)
    assert bed.stop() == 0
    wire.until_closed()

    found = recorded(directory, Samples)
    assert_unbroken(found, wire)
    assert len(found) == wire.on("ecg.samples")[-1]["seq"]
    assert [gap.index for gap in recorded(directory, Gap)] == [sum(len(m.data) for m in found)]

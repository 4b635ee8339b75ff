"""What the soak runs with: simulators that note what they send, its faults and its disk."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import protocols
from emi_daemon._internal import plugins
from protocols import Command, Scenario
from stress.soak import packets
from stress.soak.packets import ObservedModel
from stress.soak.plan import plan
from stress.soak.sent import digest
from tests.protocols.bench import Bench, of
from tests.support.waiting import wait_until


@pytest.mark.parametrize(
    ("protocol", "start", "seconds"), [("csm", b"", 1), ("medekg", b"\x52\x12", 32 / 500)]
)
def test_a_starved_simulator_still_notes_when_each_sample_was_measured(
    protocol, start, seconds, monkeypatch
):
    monkeypatch.setattr(packets, "time", SimpleNamespace(time=lambda: 1000, monotonic=lambda: 0))
    adapter = plugins.load_adapter(protocol)
    settings = adapter.settings()
    model = ObservedModel(adapter.model(settings, Scenario()), protocol, settings, drift_ppm=1000)
    model.power_on(500)
    model.receive(start, 500)
    model.wake(520)
    expected = 1500 + np.arange(int(20.02 / seconds)) * seconds / 1.001
    assert [packet.time for packet in model.sent[""]] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("protocol", "waited"), [("ge-s5", 0.04), ("intellivue", 0.09)])
def test_the_soak_and_the_adapter_read_the_same_from_a_monitor(protocol, waited, monkeypatch):
    monkeypatch.setattr(packets, "time", SimpleNamespace(time=lambda: 0, monotonic=lambda: 0))
    adapter = plugins.load_adapter(protocol)
    bench = Bench(adapter)
    bench.model = ObservedModel(bench.model, protocol, adapter.settings(), drift_ppm=0)
    bench.model.power_on(bench.now)
    bench.command().run(4).command(Command.STOP).run(0.4).command().run(12)
    assert len(bench.model.sent) == 6
    for name, sent in bench.model.sent.items():
        blocks = [r for r in of(protocols.Samples, bench.readings) if r.signal.name == name]
        assert [digest(block.data) for block in blocks[-9:]] == [each.digest for each in sent[-9:]]
        last_rows = (each.time + (each.rows - 1) * each.period for each in sent[-9:])
        least_delay = min(b.measured_by - at for b, at in zip(blocks[-9:], last_rows, strict=True))
        assert -1e-6 < least_delay < waited


def test_a_seed_gives_the_same_faults():
    assert plan(1, 600) == plan(1, 600) != plan(2, 600)


def test_a_plan_has_faults_inside_the_disk_faults_and_no_late_restart():
    faults = plan(1, 1200)
    inside = {
        (outer.kind, fault.kind)
        for outer in faults
        for fault in faults
        if outer.start < fault.start < outer.end
    }
    for outer in ("full", "frozen", "read-only"):
        assert {(outer, kind) for kind in ("session", "marker", "sigterm", "sigkill")} <= inside
    assert max(f.end for f in faults if f.kind in ("sigterm", "sigkill", "read-only")) < 720
    assert "disk" not in {fault.target for fault in plan(1, 1200, with_disk=False)}


FREEZES_A_DISK = """
import sys
from pathlib import Path
from stress.loop_disk import LoopDisk

disk = LoopDisk(Path(sys.argv[1]), Path(sys.argv[2]))
with disk.closing():
    disk.mount()
    print(flush=True)
    sys.stdin.readline()
    disk.freeze()
    print(flush=True)
    sys.stdin.readline()
"""


def test_the_disk_is_thawed_and_unmounted_even_after_a_kill(disk, tmp_path):
    command = [sys.executable, "-c", FREEZES_A_DISK, tmp_path / "disk.img", disk.mount_point]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        with (disk.mount_point / "file").open("wb", buffering=0) as file:
            process.stdin.write(b"\n")
            process.stdin.flush()
            process.stdout.readline()
            process.kill()
            wait_until(lambda: not disk.mount_point.is_mount())
            assert file.write(b"thawed") == 6

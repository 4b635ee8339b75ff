"""`emictl probe` on ptys, with simulated devices and with strangers."""

import asyncio
import json
import os
import random
import select
import tty
from pathlib import Path

import pytest

from emi_daemon._internal import plugins
from emi_daemon._internal.cli.commands import listen_only
from emi_daemon._internal.cli.emictl import main
from emi_daemon._internal.devices import probe
from emi_daemon._internal.devices.listing import holder_of
from tests.support.bed import emictl


@pytest.fixture
def stranger():
    """Makes ptys whose other end is ours."""
    descriptors = []

    def make():
        master, slave = os.openpty()
        tty.setraw(slave)
        descriptors.extend([master, slave])
        return os.ttyname(slave), master

    yield make
    for descriptor in descriptors:
        os.close(descriptor)


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(probe, "_LISTEN_SECONDS", 0.2)
    monkeypatch.setattr(probe, "_ASK_SECONDS", 0.2)
    monkeypatch.setattr(probe, "_ANSWERED_SECONDS", 0.2)
    monkeypatch.setattr(probe, "_STOP_SECONDS", 0.1)


def probed(*args, **options):
    found = json.loads(emictl("probe", "--json", *args, **options).stdout)
    return [(each["protocol"], each["baud"], each["sent"], each["busy"]) for each in found]


def was_sent_to(master):
    return bool(select.select([master], [], [], 0)[0])


def choices():
    return probe.candidates({name: plugins.load_adapter(name) for name in plugins.protocol_names()})


def test_it_only_listens_and_leaves_a_daemons_port_alone(bed, make_bed, stranger):
    held = make_bed()
    ecg = held.simulate("ecg", "emi12")
    held.start().wait_streaming()
    pump, pump_end = stranger()
    ports = [bed.simulate("csm", "csm").port, bed.simulate("ekg", "medekg").port, pump, ecg.port]
    assert probed(*ports, input="yes\n" * 9) == [
        ("csm", 115200, False, False),
        (None, None, False, False),
        (None, None, False, False),
        (None, None, False, True),
    ]
    assert not was_sent_to(pump_end)
    counters = held.status()["devices"]["ecg"]["counters"]
    assert (counters["gaps"], counters["connections"], counters["bad_frames"]) == (0, 1, 0)


def test_with_send_it_finds_each_device_that_must_be_asked_and_its_baud(bed):
    expected = {
        name: plugins.load_adapter(name).settings().baud for name in plugins.protocol_names()
    }
    ports = [bed.simulate(f"d{n}", name).port for n, name in enumerate(expected)]
    ports.append(bed.simulate("uart", "emi12", baud=115200).port)
    found = [(protocol, baud) for protocol, baud, *_ in probed("--send", *ports, timeout=100)]
    assert found == [*expected.items(), ("emi12", 115200)]


async def test_another_crc_start_is_a_setting_to_try(bed):
    attempt = probe.Probe(bed.simulate("csm", "csm", crc_start=0xFFFF).port, choices())
    await attempt.listen()
    assert attempt.finding.found.changed_settings == {"crc_start": 0xFFFF}


@pytest.mark.parametrize("line", ["noise", "echo"])
async def test_noise_and_an_echo_are_no_device(stranger, quick, line):
    port, end = stranger()
    attempt, rng = probe.Probe(Path(port), choices()), random.Random(1)

    async def act():
        os.set_blocking(end, False)
        while True:
            await asyncio.sleep(0.01)
            heard = os.read(end, 4096) if was_sent_to(end) else b""
            os.write(end, heard if line == "echo" else rng.randbytes(50))

    acting = asyncio.create_task(act())
    await attempt.listen()
    await attempt.ask()
    acting.cancel()
    finding = attempt.finding
    assert (finding.found, finding.has_sent, finding.received_bytes > 0) == (None, True, True)


@pytest.mark.parametrize("way", ["--config", "the service's config", "a terminal", "setup"])
def test_a_port_that_is_listen_only_in_the_config_gets_nothing(
    stranger, quick, tmp_path, monkeypatch, capsys, way
):
    (tap, tap_end), (other, other_end) = stranger(), stranger()
    (config := tmp_path / "etc/emi-daemon/site.toml").parent.mkdir(parents=True)
    (link := tmp_path / "another-name").symlink_to(tap)
    config.write_text(f'[devices.tap]\nprotocol = "ge-s5"\nport = "{link}"\nlisten_only = true\n')
    monkeypatch.setattr(probe, "_ASK_SECONDS", 0.02)
    monkeypatch.setattr("os.umask", lambda _: 0)
    if way == "the service's config":
        monkeypatch.setattr(listen_only, "SERVICE_CONFIG", config)
    if way == "a terminal":
        monkeypatch.setattr("sys.stdin.isatty", lambda: True)
        monkeypatch.setattr("sys.stdin.readline", lambda: "yes\n")
    command = {
        "--config": ["probe", "--send", "--config", str(config)],
        "the service's config": ["probe", "--send"],
        "a terminal": ["probe", "--config", str(config)],
        "setup": ["setup", "--send", "--yes", "--root", str(tmp_path)],
    }[way]
    main([*command, tap, other])
    assert (was_sent_to(tap_end), was_sent_to(other_end)) == (False, True)
    assert way == "setup" or "listen_only, so nothing was sent" in capsys.readouterr().out


def test_a_port_that_is_not_there_is_an_error(tmp_path):
    done = emictl("probe", tmp_path / "absent")
    assert (done.returncode, "is not there" in done.stdout) == (1, True)
    assert done.stdout.count(done.stdout.split()[0].rstrip(":")) == 1  # the port is named once


def test_a_program_that_has_a_device_open_without_a_lock_is_seen():
    with open("/dev/full"):  # noqa: PTH123
        assert holder_of("/dev/full")

"""`emictl install`, `setup` and `uninstall` below a folder. `make system-test` runs the service."""

import io
import sys
import tomllib

import pytest
from serial.tools.list_ports_common import ListPortInfo

from emi_daemon._internal.cli import emictl
from emi_daemon._internal.cli.commands import setup
from emi_daemon._internal.config import load_config
from emi_daemon._internal.deployment import port_names
from emi_daemon._internal.deployment.system import System
from emi_daemon._internal.devices import listing
from emi_daemon._internal.devices.probe import Finding, candidates
from emi_daemon._internal.plugins import load_adapter
from emi_daemon.errors import EmiError

OLD = """\
# Theatre 3. Ask Ünal before changing this.
[site]
bed = "or-3"  # as on the door

[devices.csm]
protocol = "csm"
port = "/dev/emi/csm"  # the grey cable

[sinks.record]
type = "mcap"
directory = "/var/lib/emi-daemon"
"""


@pytest.fixture
def config(tmp_path):
    (path := tmp_path / "etc/emi-daemon/site.toml").parent.mkdir(parents=True)
    return path


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr("os.umask", lambda _: 0)
    monkeypatch.delenv("SUDO_USER", raising=False)

    def run(*args, answers=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(answers))
        return emictl.main([*map(str, args), "--root", str(tmp_path)])

    return run


@pytest.fixture
def plug(monkeypatch):
    """Stands in for the probe, which has tests of its own."""
    findings = []

    def plug(port, protocol, was_asked=True):
        found = candidates({protocol: load_adapter(protocol)})[0]
        findings.append(Finding(port, found, has_sent=was_asked))

    monkeypatch.setattr(setup, "probe", lambda *_, **__: findings)
    return plug


def files(folder):
    return {str(p.relative_to(folder)) for p in folder.rglob("*") if p.is_symlink() or p.is_file()}


def test_install_and_uninstall_leave_a_config_old_rules_and_recordings(tmp_path, config, run):
    own = [config, tmp_path / "etc/udev/rules.d/70-emi-daemon.rules"]
    for path in (*own, tmp_path / "var/lib/emi-daemon/a.mcap"):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("# ours")
    before = files(tmp_path)
    assert run("install") == 0
    unit = (tmp_path / "etc/systemd/system/emi-daemon.service").read_text()
    assert f"ExecStart={sys.prefix}/bin/emi-daemon " in unit
    assert (tmp_path / "usr/local/bin/emictl").resolve().is_file()
    assert f"Exec={sys.prefix}/bin/emictl view" in next(tmp_path.rglob("*.desktop")).read_text()
    assert run("uninstall") == 0
    assert files(tmp_path) == before
    assert {(tmp_path / name).read_text() for name in before} == {"# ours"}


def test_yes_writes_a_config_for_what_listening_finds_and_sends_nothing(bed, config, run):
    csm, ecg = bed.simulate("csm", "csm"), bed.simulate("ecg", "emi12")
    before = len(ecg.sent)
    assert run("setup", "--yes", "--bed", 'ICU "7"', csm.port, ecg.port) == 0
    assert len(ecg.sent) - before <= 1  # what the board says unasked after its self test
    written = load_config(config)
    assert written.site.bed == 'ICU "7"'
    assert {name: device.port for name, device in written.devices.items()} == {"csm": csm.port}
    assert written.sinks["record"].settings.group_readable


def test_the_answers_name_the_device_and_the_bed_and_may_keep_recordings_private(config, run, plug):
    plug("/dev/ttyX0", "emi12")
    assert run("setup", answers="heart\nor-5\nperhaps\nno\n\n") == 0
    tables = tomllib.loads(config.read_text())
    assert tables["site"] == {"bed": "or-5"}
    assert tables["devices"] == {"heart": {"protocol": "emi12", "port": "/dev/ttyX0"}}
    assert tables["sinks"]["record"]["group_readable"] is False


@pytest.mark.parametrize(
    "saved",
    [OLD.encode(), OLD.replace("\n", "\r\n").encode("utf-8-sig"), OLD.rstrip().encode("utf-16")],
)
def test_a_second_run_adds_a_device_and_keeps_the_rest(config, run, plug, saved):
    config.write_bytes(saved)
    config.chmod(0o640)
    plug("/dev/emi/csm", "csm", was_asked=False)
    assert run("setup", "--yes") == 0
    assert config.read_bytes() == saved
    plug("/dev/ttyX1", "csm", was_asked=False)
    assert run("setup", "--yes") == 0
    assert [line for line in config.read_text().splitlines() if line and line not in OLD] == [
        "[devices.csm2]",
        'port = "/dev/ttyX1"',
    ]
    assert set(OLD.splitlines()) <= set(config.read_text().splitlines())
    assert (list(load_config(config).devices), config.stat().st_mode & 0o777) == (
        ["csm", "csm2"],
        0o640,
    )


def test_a_device_on_a_new_cable_keeps_its_name_if_the_user_says_so(config, run, plug):
    config.write_text(OLD)
    plug("/dev/ttyX1", "csm", was_asked=False)
    assert run("setup", answers="yes\nno\n") == 0
    assert config.read_text() == OLD.replace("/dev/emi/csm", "/dev/ttyX1")


def test_setup_reads_any_spelling_that_the_daemon_reads(config, run, plug):
    ward = '[sinks.ward]\ntype = "NATS"\nurl = "nats://127.0.0.1:1"\n'
    config.write_text(OLD.replace('"csm"', '"CSM"').replace('"mcap"', '"MCAP"') + ward)
    plug("/dev/ttyX1", "csm", was_asked=False)
    assert run("setup", answers="yes\nyes\n") == 0
    written = load_config(config)
    assert {name: str(each.port) for name, each in written.devices.items()} == {"csm": "/dev/ttyX1"}
    assert written.sinks["record"].settings.group_readable
    assert list(config.parents[1].rglob("network.conf"))


def test_a_device_server_is_known_again_in_another_spelling(config, run, plug):
    config.write_text(text := OLD.replace("/dev/emi/csm", "socket://Moxa-3:4001/"))
    plug("socket://moxa-3:4001", "csm", was_asked=False)
    assert run("setup", "--yes") == 0
    assert config.read_text() == text


def test_a_monitor_that_already_sends_is_only_listened_to(config, run, plug):
    plug("socket://moxa-3:4001", "ge-s5", was_asked=False)
    plug("/dev/ttyX1", "emi12", was_asked=False)
    assert run("setup", "--yes") == 0
    devices = load_config(config).devices
    assert {name: d.settings.listen_only for name, d in devices.items()} == {
        "monitor": True,
        "ecg": False,
    }
    assert "PrivateNetwork=no" in next(config.parents[1].rglob("network.conf")).read_text()


@pytest.mark.parametrize(
    "devices",
    [
        'devices = {csm = {protocol = "csm", port = "/dev/a"}}',
        'devices.csm.protocol = "csm"\ndevices.csm.port = "/dev/a"',
        '[devices]\ncsm = {protocol = "csm", port = "/dev/a"}',
    ],
)
def test_other_toml_layouts_are_added_to(config, run, plug, devices):
    config.write_text(devices)
    plug("/dev/ttyX0", "medekg")
    assert run("setup", "--yes", "--bed", "b") == 0
    assert list(load_config(config).devices) == ["csm", "ekg"]


@pytest.mark.parametrize(
    ("text", "args", "words"),
    [
        (OLD + "bed = ", ["--yes"], "not valid TOML"),
        (OLD + "colour = 1", ["--yes"], "sinks.record.colour"),
        ("devices = 3", ["--yes"], "must be a table"),
        (OLD, ["--yes", "--bed", ""], "site.bed"),
        (OLD, [], "nobody answers"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(
    tmp_path, config, run, plug, capsys, text, args, words
):
    config.write_text(text)
    plug("/dev/ttyX0", "emi12")
    assert run("setup", *args) == 1
    assert words in capsys.readouterr().err
    assert (config.read_text(), len(files(tmp_path))) == (text, 1)


def test_a_service_that_records_a_subject_is_not_restarted_unasked(bed, config, run, plug, capsys):
    bed.simulate("csm", "csm")
    bed.start().do("session", subject="P-017")
    (link := config.parents[2] / "run/emi-daemon/emi.sock").parent.mkdir(parents=True)
    link.symlink_to(bed.socket)
    config.write_text(OLD)
    plug("/dev/ttyX0", "emi12")
    for command in (["setup", "--yes"], ["install"], ["uninstall"]):
        assert run(*command) == 1
        assert "is recording the subject 'P-017'" in capsys.readouterr().out
    assert (config.read_text(), len(files(config.parents[2]))) == (OLD, 2)
    assert run("install", "--yes") == 0
    assert "is recording the subject 'P-017'" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("serial_numbers", "folder"),
    [(["A", "B"], "by-id"), (["A", "A"], "by-path"), ([None], "by-path")],
)
def test_a_port_is_named_by_its_cable_if_that_is_unique(
    tmp_path, monkeypatch, serial_numbers, folder
):
    ttys = [str(tmp_path / f"ttyUSB{n}") for n in range(len(serial_numbers))]
    ports = [
        {"tty": tty, "usb_id": "0403:6001", "serial_number": number}
        for tty, number in zip(ttys, serial_numbers, strict=True)
    ]
    monkeypatch.setattr(listing, "find_ports", lambda: ports)
    for name in ("by-id", "by-path"):
        (links := tmp_path / "serial" / name).mkdir(parents=True)
        (links / "usb-0:1").symlink_to(ttys[0])
        monkeypatch.setattr(listing, name.upper().replace("-", "_"), links)
    named = port_names.name_port(ttys[0], "ecg")
    rule = f'SUBSYSTEM=="tty", SYMLINK=="serial/{folder}/usb-0:1", SYMLINK+="emi/ecg"'
    assert named == ("/dev/emi/ecg", rule, folder == "by-path")
    for rules in ([rule.replace("0:1", "0:2"), rule.replace("ecg", "ecg2")], [rule]):
        port_names.add_rules(System(tmp_path), rules)
    assert next(tmp_path.rglob("*.rules")).read_text().splitlines()[1:] == [
        rule.replace("ecg", "ecg2"),
        rule,
    ]


def test_a_name_is_tied_to_its_socket_when_a_second_cable_has_its_serial_number(
    tmp_path, monkeypatch
):
    old, new = (str(tmp_path / name) for name in ("ttyUSB0", "ttyUSB1"))
    ports = [{"tty": old, "usb_id": "10c4:ea60", "serial_number": "0001"}]
    holders, system = {}, System(tmp_path)
    monkeypatch.setattr(listing, "find_ports", lambda: ports)
    monkeypatch.setattr(listing, "holder_of", holders.get)
    for name in ("by-id", "by-path"):
        (links := tmp_path / "serial" / name).mkdir(parents=True)
        monkeypatch.setattr(listing, name.upper().replace("-", "_"), links)
    (by_id := listing.BY_ID / "usb-0001").symlink_to(old)
    (listing.BY_PATH / "usb-0:1").symlink_to(old)
    port_names.add_rules(system, [port_names.name_port(old, "csm").rule])
    assert port_names.tie_ambiguous_names(system) == []

    ports.append(ports[0] | {"tty": new})
    by_id.unlink()
    by_id.symlink_to(new)
    (listing.BY_PATH / "usb-0:2").symlink_to(new)
    with pytest.raises(EmiError, match="either could be csm"):
        port_names.tie_ambiguous_names(system)
    holders[old] = "emi-daemon"
    assert port_names.tie_ambiguous_names(system) == ["csm"]
    assert next(tmp_path.rglob("*.rules")).read_text().splitlines()[1:] == [
        'SUBSYSTEM=="tty", SYMLINK=="serial/by-path/usb-0:1", SYMLINK+="emi/csm"'
    ]


def test_spare_built_in_ports_are_not_listed(tmp_path, monkeypatch):
    for name, uart in (("ttyS0", "4\n"), ("ttyS1", "0\n")):  # a 16550A, and none
        (tmp_path / name).mkdir()
        (tmp_path / name / "type").write_text(uart)
    ttys = ["/dev/ttyS0", "/dev/ttyS1", "/dev/ttyUSB0"]
    monkeypatch.setattr(listing, "comports", lambda: map(ListPortInfo, ttys))
    monkeypatch.setattr(listing, "_TTYS", tmp_path)
    assert [port["tty"] for port in listing.find_ports()] == ["/dev/ttyS0", "/dev/ttyUSB0"]


def test_it_ends_by_asking_for_a_study_code_and_not_a_name(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(System, "run", lambda *_: "")
    monkeypatch.setattr(setup, "show_first_data", lambda _: True)
    assert setup._start(System(tmp_path), needs_restart=False) == 0
    assert "'emictl session STUDY-CODE'" in capsys.readouterr().out

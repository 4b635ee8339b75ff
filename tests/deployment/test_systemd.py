"""The files in systemd/, as systemd's own tools read them. Nothing is installed."""

import re
import shutil
import tomllib

import pytest

from emi_daemon._internal.common.socket_paths import SYSTEM_SOCKET
from tests.deployment.support import ROOT, run
from tests.support.bed import BIN

UNIT = (ROOT / "systemd/emi-daemon.service").read_text()

needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


def setting(key):
    return " ".join(re.findall(f"^{key}=(.*)", UNIT, re.M))


@pytest.fixture(params=["alone", "with network.conf"])
def unit(request, tmp_path):
    path = tmp_path / "emi-daemon.service"
    path.write_text(UNIT.replace("/opt/emi-daemon/bin", str(BIN)))  # the program must exist
    if request.param != "alone":
        (drop_ins := tmp_path / "emi-daemon.service.d").mkdir()
        shutil.copy(ROOT / "systemd/network.conf", drop_ins)
    return path


@needs_systemd
def test_verify_has_nothing_to_say(unit):
    assert run("systemd-analyze", "verify", "--recursive-errors=no", unit) == ""


@needs_systemd
def test_exposure_is_at_most_2_and_only_the_drop_in_opens_the_network(unit):
    report = run("systemd-analyze", "security", "--offline=true", unit)
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.0
    has_drop_in = unit.with_suffix(".service.d").exists()
    assert ("Service may allocate Internet sockets" in report) == has_drop_in
    assert ("Service has access to the host's network" in report) == has_drop_in
    assert ("Service blocks all IP address ranges" in report) != has_drop_in


@needs_systemd
def test_sysusers_makes_the_units_user_and_group(tmp_path):
    (tmp_path / "etc").mkdir()
    rules = ROOT / "systemd/emi-daemon.sysusers"
    plan = run("systemd-sysusers", "--dry-run", f"--root={tmp_path}", rules)
    assert f"Creating user '{setting('User')}'" in plan
    assert f"Creating group '{setting('Group')}'" in plan


def test_the_example_config_writes_only_where_the_unit_allows():
    config = tomllib.loads((ROOT / "config/site.toml").read_text())
    assert config["socket"]["path"] == str(SYSTEM_SOCKET)
    assert str(SYSTEM_SOCKET.parent) == f"/run/{setting('RuntimeDirectory')}"
    assert config["sinks"]["record"]["directory"] == f"/var/lib/{setting('StateDirectory')}"


def test_ports_belong_to_a_group_that_the_daemon_has_and_its_clients_do_not():
    rules = (ROOT / "systemd/70-emi-daemon.rules").read_text()
    (group,) = set(re.findall(r'GROUP="(.*?)"', rules))
    assert group in setting("SupplementaryGroups").split()
    assert group != setting("Group")

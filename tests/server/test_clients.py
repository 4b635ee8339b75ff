"""Slow clients, many clients, and who may do what."""

import json
import os
import socket
import stat
import subprocess
import sys

import pytest

from tests.support.users import needs_root
from tests.support.waiting import wait_until


def test_a_stalled_client_delays_nobody_is_told_its_loss_and_comes_back_live(bed):
    bed.device("absent", "csm", bed.folder / "absent")
    stalled, prompt = bed.start().connect("daemon.marker"), bed.connect("daemon.marker")
    for number in range(900):
        prompt.do("mark", text=f"{number} " + "x" * 4000)
    prompt.until("daemon.marker", seq=900)
    assert [m["seq"] for m in prompt.seen] == list(range(1, 901))

    stalled.until("daemon.marker", seq=900)
    expected = 1
    for message in stalled.seen:
        assert message["type"] == "dropped" or message["seq"] == expected
        expected += message.get("count", 1)
    assert len(stalled.seen) < 450, "the daemon held more than its limit"
    prompt.do("mark", text="live")
    assert stalled.next()["text"] == "live"


def test_one_client_too_many_is_refused_until_another_leaves(bed):
    bed.device("absent", "csm", bed.folder / "absent")
    bed.start()
    wires = []
    while len(wires) < 256:
        if (wire := bed.connect()).hello["type"] == "hello":
            wire.do("subscribe", topics=["never.published"])
            wires.append(wire)
    assert bed.connect().hello["error"]["code"] == "too_many_clients"
    wires[0].close()
    wait_until(lambda: bed.connect().hello["type"] == "hello")


def test_clients_that_vanish_leave_no_trace(bed):
    bed.simulate("ecg", "emi12", rate=1000)
    bed.start().wait_streaming()
    for _ in range(50):
        with socket.socket(socket.AF_UNIX) as rude:
            rude.connect(str(bed.socket))
            rude.sendall(
                b'{"op":"subscribe","topics":["*.samples"]}\n{"op":"status"}\n' + b"x" * 70000
            )
    assert bed.connect("ecg.samples").until("ecg.samples")
    assert bed.stop() == 0
    assert [line for line in bed.log.splitlines() if " info " not in line] == []


AS_ANOTHER_USER = """
import os, socket, sys
os.setgroups([int(group) for group in sys.argv[2:]]); os.setgid(65534); os.setuid(65534)
client = socket.socket(socket.AF_UNIX); client.connect(sys.argv[1])
client.sendall(b'{"op":"stop"}\\n{"op":"session","subject":"x"}\\n{"op":"mark","text":"x"}\\n')
client.shutdown(socket.SHUT_WR)
print(client.makefile().read(), end="")
"""


@needs_root
def test_the_group_may_connect_and_only_the_control_group_may_control(bed):
    bed.tables["socket"] |= {"group": 4001, "control_group": 4002}
    bed.device("absent", "csm", bed.folder / "absent")
    bed.folder.chmod(0o755)
    wire = bed.start(umask=0).connect("daemon.event")
    status = bed.socket.stat()
    assert (stat.S_IMODE(status.st_mode), status.st_gid) == (0o660, 4001)

    def outcomes(*groups):
        command = [sys.executable, "-c", AS_ANOTHER_USER, bed.socket, *map(str, groups)]
        lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
        return [json.loads(line).get("error", {"code": "ok"})["code"] for line in lines[1:]]

    assert outcomes() == []
    assert outcomes(4001) == ["forbidden", "forbidden", "ok"]
    assert outcomes(4001, 4002) == ["ok", "ok", "ok"]
    command = wire.until("daemon.event", name="command")["details"]
    assert (command["op"], command["uid"]) == ("stop", 65534)


@pytest.mark.parametrize("kind", ["file", "symlink", "folder"])
def test_anything_but_a_socket_at_the_path_is_left_alone(bed, kind):
    bed.device("absent", "csm", bed.folder / "absent")
    make = {"file": bed.socket.touch, "folder": bed.socket.mkdir}
    make.get(kind, lambda: bed.socket.symlink_to("nowhere"))()
    before = bed.socket.lstat()
    assert bed.spawn().wait(30) == 1
    assert "is not a socket" in bed.log and os.path.samestat(before, bed.socket.lstat())

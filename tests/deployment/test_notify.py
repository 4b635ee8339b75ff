"""What the real daemon says to a service manager, played here by a socket and a file."""

import re
import signal
import socket

import pytest

from tests.support.waiting import PATIENCE, wait_until

WATCHDOG = {"WATCHDOG_USEC": "400000"}


class Manager:
    def __init__(self, address):
        self.env = {"NOTIFY_SOCKET": address}
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(re.sub("^@", "\0", address))
        self.heard = []

    def until(self, wanted):
        self.socket.settimeout(PATIENCE)
        while wanted not in self._receive():
            assert len(self.heard) < 10 * PATIENCE, f"no {wanted} in {set(self.heard)}"

    def drain(self):
        self.socket.setblocking(False)
        try:
            while True:
                self._receive()
        except BlockingIOError:
            return self.heard

    def _receive(self):
        lines = self.socket.recv(4096).decode().split("\n")
        self.heard += lines
        return lines


@pytest.fixture
def manager(bed, request):
    manager = Manager(f"{getattr(request, 'param', '')}{bed.folder}/notify")
    bed.simulate("ekg", "medekg")
    yield manager
    manager.socket.close()


@pytest.mark.parametrize("manager", ["", "@"], ids=["path", "abstract"], indirect=True)
def test_a_life_from_ready_to_stopping(bed, manager):
    bed.sink("record", type="mcap", directory="recordings")
    bed.spawn(env=manager.env)
    manager.until("READY=1")
    assert bed.status()["bed"] == "test-bed"  # ready means that the socket answers

    if "STATUS=ekg streaming, record ok" not in manager.heard:
        manager.until("STATUS=ekg streaming, record ok")
    bed.devices["ekg"].unplug()
    manager.until("STATUS=ekg disconnected, record ok")

    assert bed.stop() == 0
    heard = manager.drain()
    assert [line for line in heard if not line.startswith("STATUS=")] == ["READY=1", "STOPPING=1"]


def test_the_watchdog_is_fed_while_a_device_is_missing(bed, manager):
    bed.devices["ekg"].unplug()
    bed.spawn(env=manager.env | WATCHDOG)
    manager.until("READY=1")
    for _ in range(5):
        manager.until("WATCHDOG=1")
    assert bed.status()["devices"]["ekg"]["state"] == "disconnected"


def test_the_watchdog_starves_when_the_loop_hangs(bed, manager):
    (bed.folder / "sitecustomize.py").write_text(
        "import os, signal, time\n"
        "def hang(*_):\n"
        "    os.write(2, b'hanging')\n"
        "    time.sleep(1000)\n"
        "signal.signal(signal.SIGUSR1, hang)\n"
    )
    bed.spawn(env=manager.env | WATCHDOG | {"PYTHONPATH": str(bed.folder)})
    manager.until("READY=1")
    manager.until("WATCHDOG=1")
    bed.process.send_signal(signal.SIGUSR1)
    wait_until(lambda: "hanging" in bed.log)
    manager.drain()
    manager.socket.settimeout(0.8)  # twice the watchdog's time
    with pytest.raises(TimeoutError):
        manager.socket.recv(4096)


def test_a_daemon_that_cannot_start_is_never_ready(bed, manager):
    bed.socket.write_text("somebody's file")
    assert bed.spawn(env=manager.env).wait(PATIENCE) == 1
    assert manager.drain() == []


@pytest.mark.parametrize("is_journal", [True, False])
def test_the_journal_gets_priorities_and_anything_else_gets_times(bed, is_journal):
    bed.device("ecg", "emi12", "absent.tty")
    log = bed.folder / "daemon.log"
    log.touch()
    # A shell started from a service inherits the variable, but not the stream.
    stream = (log if is_journal else bed.folder).stat()
    bed.start(env={"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"})
    bed.wait_state("ecg", "disconnected")
    bed.stop()

    time = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d"
    info, warning = ("<6>", "<4>") if is_journal else (f"{time} info +", f"{time} warning ")
    assert re.match(f"{info}started ", bed.log)
    assert re.search(f"^{warning}ecg: disconnected .*absent.tty is not there", bed.log, re.M)
    assert all(re.match(f"{info}|{warning}", line) for line in bed.log.splitlines())

"""Parity, stop bits, flow control, DTR and `listen_only`, at the port."""

import asyncio
import fcntl
import os
import select
import termios
import time
import tty
from pathlib import Path
from typing import Literal

import pytest

from emi_daemon._internal.devices.host_driver import HostDriver
from emi_daemon._internal.devices.opening import open_port
from protocols import Adapter, Command, Host, Settings, emi12
from tests.support.bed import emictl, toml

FRAMING = termios.PARENB | termios.PARODD | termios.CSTOPB | termios.CRTSCTS


@pytest.fixture
def pty():
    master, slave = os.openpty()
    yield master, Path(os.ttyname(slave))
    os.close(master)
    os.close(slave)


@pytest.fixture
def uart(monkeypatch):
    """Makes a pty keep its parity and modem lines, as a UART's driver does."""
    state = {"cflag": 0, "lines": 0}
    get, put, ioctl = termios.tcgetattr, termios.tcsetattr, fcntl.ioctl

    def tcsetattr(descriptor, when, values):
        state["cflag"] = values[2]
        put(descriptor, when, [*values[:2], values[2] & ~termios.PARENB, *values[3:]])

    def tcgetattr(descriptor):
        values = get(descriptor)
        values[2] |= state["cflag"] & termios.PARENB
        return values

    def modem_lines(descriptor, request, *argument):
        if request not in (termios.TIOCMBIS, termios.TIOCMBIC):
            return ioctl(descriptor, request, *argument)
        bits = int.from_bytes(argument[0], "little")
        state["lines"] = state["lines"] & ~bits | bits * (request == termios.TIOCMBIS)
        return 0

    monkeypatch.setattr(termios, "tcsetattr", tcsetattr)
    monkeypatch.setattr(termios, "tcgetattr", tcgetattr)
    monkeypatch.setattr(fcntl, "ioctl", modem_lines)
    return state


class EvenByDefault(Settings):
    parity: Literal["even"] = "even"
    rtscts: bool = True


class OwnKeys(Settings):
    """As an adapter may have it that was written before the port knew these names."""

    parity: str = "even"
    stop_bits: float = 1.5
    rtscts: str = "off"
    dtr: int = 0
    listen_only: bool = True


@pytest.mark.parametrize(
    "settings, flags, dtr",
    [
        (Settings(), 0, True),
        (Settings(parity="odd", dtr=False), termios.PARENB | termios.PARODD, False),
        (Settings(stop_bits=2), termios.CSTOPB, True),
        (EvenByDefault(), termios.PARENB | termios.CRTSCTS, True),
        (OwnKeys(), 0, True),
    ],
)
async def test_the_driver_gets_the_settings(pty, uart, settings, flags, dtr):
    port = await open_port(pty[1], settings)
    assert (uart["cflag"] & FRAMING, bool(uart["lines"] & termios.TIOCM_DTR)) == (flags, dtr)
    assert await port.restore_settings() is None
    await port.close()


def test_an_adapters_own_keys_keep_their_meaning():
    class OwnHost(Host):
        pass

    adapter = Adapter(title="Own", settings=OwnKeys, decoder=None, host=OwnHost)
    assert adapter.host_type(OwnKeys()) is OwnHost
    assert adapter.host_type(EvenByDefault(listen_only=True)) is Host
    assert OwnKeys(baud=1000).wire_seconds(100) == 1.0
    assert EvenByDefault(baud=1000, stop_bits=2).wire_seconds(100) == 1.2


@pytest.mark.parametrize("baud", [19200, 250000])
@pytest.mark.parametrize("parity", ["even", "odd"])
async def test_a_pty_works_without_parity_and_only_true_changes_are_reported(pty, parity, baud):
    master, path = pty
    settings = Settings(baud=baud, parity=parity, stop_bits=2, rtscts=True, dtr=False)
    for _ in range(2):  # the second time, the parity is all that would change
        port, reads = await open_port(path, settings), asyncio.Queue()
        port.on_bytes = reads.put_nowait
        os.write(master, b"\xff\x81")
        assert await reads.get() == b"\xff\x81"
        assert await port.restore_settings() is None

        ours, theirs = termios.tcgetattr(master), termios.tcgetattr(master)
        theirs[tty.CFLAG] &= ~termios.CRTSCTS
        termios.tcsetattr(master, termios.TCSANOW, theirs)
        assert await port.restore_settings()
        assert (termios.tcgetattr(master), await port.restore_settings()) == (ours, None)
        await port.close()


@pytest.mark.parametrize("listen_only", [True, False])
async def test_listen_only_holds_for_a_host_that_sends(pty, listen_only):
    master, path = pty
    port, traffic = await open_port(path, Settings(listen_only=listen_only)), []
    host = emi12.ADAPTER.connect(emi12.ADAPTER.settings())
    driver = HostDriver(host, port, time.monotonic, lambda _, t, __: traffic.extend(t))
    for command in (Command.START, Command.STOP):
        driver.command(command)
        await driver.wait(0.05)
    driver.close("stopped")
    was_sent = bool(select.select([master], [], [], 0 if listen_only else 10)[0])
    await port.close()
    assert (was_sent, bool(traffic)) == (not listen_only, not listen_only)


def test_service_refuses_a_port_that_only_listens(pty, tmp_path):
    master, path = pty
    (tmp_path / "tap").symlink_to(path)
    config = tmp_path / "site.toml"
    config.write_text(toml({"devices.a": {"protocol": "csm", "port": "tap", "listen_only": True}}))
    result = emictl("service", "emi12-channel-test", path, "--config", config, input="")
    assert (result.returncode, "is set to listen_only" in result.stderr) == (1, True)
    assert not select.select([master], [], [], 0)[0]

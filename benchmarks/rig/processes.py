"""The processes under test, and what they cost."""

import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from selectors import EVENT_READ, DefaultSelector
from typing import Any

from benchmarks.rig.feeder import Pty, in_background

BIN = Path(sys.executable).parent

_LSL_ON_LOOPBACK = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
MachineAddresses = {127.0.0.1}
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
[log]
level = -2
"""


@dataclass
class Process:
    pid: int
    folder: Path

    def cpu_seconds(self) -> float:
        """Of all its threads, past and present."""
        return time.clock_gettime(~self.pid << 3 | 2)  # as clock_getcpuclockid() builds it

    def memory_mb(self) -> float:
        pages = int(Path(f"/proc/{self.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    def cpu_share(self, seconds: float) -> float:
        before = self.cpu_seconds()
        time.sleep(seconds)
        return (self.cpu_seconds() - before) / seconds

    def connect(self, *topics: str) -> socket.socket:
        """A client that has read the greeting and the reply, if it subscribes."""
        client = socket.socket(socket.AF_UNIX)
        deadline = time.monotonic() + 30
        while client.connect_ex(str(self.folder / "emi.sock")):
            assert time.monotonic() < deadline, "the process did not start"
            time.sleep(0.005)
        if topics:
            client.sendall(json.dumps({"op": "subscribe", "topics": topics}).encode() + b"\n")
            for _ in range(2):
                while client.recv(1) != b"\n":
                    pass
        return client


@contextmanager
def _running(folder: Path, command: Sequence[Any]) -> Iterator[Process]:
    with subprocess.Popen(command) as process:
        try:
            yield Process(process.pid, folder)
        finally:
            process.terminate()


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="emi-bench-") as folder:
        yield Path(folder)


def confine_lsl(folder: Path) -> None:
    """For this process and its children. It must come before the first use of pylsl."""
    (folder / "lsl_api.cfg").write_text(_LSL_ON_LOOPBACK)
    os.environ["LSLAPICFG"] = str(folder / "lsl_api.cfg")


@contextmanager
def daemon(devices: Mapping[str, Pty], more_config: str = "") -> Iterator[Process]:
    """Records with raw bytes and beats, the defaults. `more_config` continues that table."""
    with scratch() as folder:
        config = '[socket]\npath = "emi.sock"\n'
        for name, device in devices.items():
            config += f"[devices.{name}]\n"
            config += "".join(f"{key} = {json.dumps(each)}\n" for key, each in device.keys.items())
        config += f'[sinks.record]\ntype = "mcap"\ndirectory = "recordings"\n{more_config}'
        (folder / "site.toml").write_text(config)
        command = [BIN / "emi-daemon", "--config", folder / "site.toml", "--log-level", "error"]
        with _running(folder, command) as process:
            yield process


@contextmanager
def relay(kind: str, devices: Sequence[Pty]) -> Iterator[Process]:
    with scratch() as folder:
        ports = [device.port for device in devices]
        command = [sys.executable, "-m", "benchmarks.rig.relays", kind, folder, *ports]
        with _running(folder, command) as process:
            yield process


def lsl_inlet(process: Process, device: Pty) -> Any:
    import pylsl

    [stream] = pylsl.resolve_byprop("source_id", f"{process.folder.name}{device.port}", timeout=30)
    inlet = pylsl.StreamInlet(stream, recover=False)
    inlet.open_stream(timeout=30)
    return inlet


@contextmanager
def draining(
    clients: Sequence[socket.socket], on_bytes: Callable[[bytes], None] = lambda _: None
) -> Iterator[None]:
    """Read all that the clients are sent."""

    def drain(stop: threading.Event) -> None:
        with DefaultSelector() as selector, suppress(OSError):
            for client in clients:
                selector.register(client, EVENT_READ, client)
            while not stop.is_set():
                for key, _ in selector.select(0.1):
                    on_bytes(key.data.recv(1 << 16))

    try:
        with in_background(drain):
            yield
    finally:
        for client in clients:
            client.close()

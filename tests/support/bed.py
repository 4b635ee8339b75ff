"""The real daemon process, with simulated devices on real ptys."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

from emi_daemon._internal import plugins
from emi_daemon._internal.simulator.simulator import Simulator
from protocols import Scenario
from tests.support.waiting import PATIENCE, wait_until
from tests.support.wire import Wire

BIN = Path(sys.executable).parent


def emictl(*args, **options):
    """Run emictl to its end. Whatever it is given, it never shows a traceback."""
    options.setdefault("timeout", 3 * PATIENCE)
    command = [BIN / "emictl", *map(str, args)]
    result = subprocess.run(command, capture_output=True, text=True, **options)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def toml(tables):
    """`tables` maps a header, such as "devices.ecg", to its keys."""
    return "".join(
        f"[{header}]\n"
        + "".join(f"{key} = {json.dumps(value, default=str)}\n" for key, value in keys.items())
        for header, keys in tables.items()
    )


class Device:
    """A `Simulator` on another thread, with the same methods. `sent` holds its packets."""

    def __init__(self, loop, simulator):
        self._loop, self._simulator = loop, simulator
        self.sent = []
        simulator.on_packet = self.sent.append
        self.port = self.plug()

    def __getattr__(self, method):
        async def call(*args):
            return getattr(self._simulator, method)(*args)

        return lambda *args: asyncio.run_coroutine_threadsafe(call(*args), self._loop).result()


class Bed:
    """Add devices and sinks, then `start`. Relative paths in the config start at `folder`.

    bed.simulate("ecg", "emi12", rate=1000, quirks=["pacer"])
    bed.sink("record", type="mcap", directory="recordings")
    bed.start().wait_streaming()
    bed.connect("ecg.*").until("ecg.samples")
    """

    def __init__(self, folder, name="test-bed"):
        self.folder = folder
        self.socket = folder / "emi.sock"
        self.config = folder / "site.toml"
        self.tables = {"site": {"bed": name}, "socket": {"path": self.socket}}
        self.devices = {}
        self.process = None
        self._wires = []
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def simulate(
        self, name, protocol, *, quirks=(), capture=None, drift_ppm=0, really=None, **settings
    ):
        """`settings` go in the config. `really` overrides them for the device itself."""
        adapter = plugins.load_adapter(protocol)
        own = {key: value for key, value in settings.items() if key != "filter"} | (really or {})
        scenario = Scenario(frozenset(quirks), capture)
        link = self.folder / f"{name}.tty"
        simulator = Simulator(adapter, adapter.settings(**own), scenario, link, drift_ppm)
        self.devices[name] = Device(self._loop, simulator)
        self.device(name, protocol, link, **settings)
        return self.devices[name]

    def simulate_all(self):
        for name, protocol in (("ecg", "emi12"), ("csm", "csm"), ("ekg", "medekg")):
            self.simulate(name, protocol)
        return self

    def device(self, name, protocol, port, **settings):
        self.tables[f"devices.{name}"] = {"protocol": protocol, "port": port, **settings}

    def sink(self, name, **settings):
        self.tables[f"sinks.{name}"] = settings

    def spawn(self, env=None, wrapper=(), **options):
        self.config.write_text(toml(self.tables))
        with (self.folder / "daemon.log").open("ab") as log:
            self.process = subprocess.Popen(
                [*wrapper, BIN / "emi-daemon", "--config", self.config],
                stderr=options.pop("stderr", log),
                env=os.environ | (env or {}),
                **options,
            )
        return self.process

    def start(self, **options):
        """Returns once the daemon answers."""
        self.spawn(**options)

        def answers():
            assert self.process.poll() is None, self.log
            try:
                return self.status()
            except (FileNotFoundError, ConnectionRefusedError):
                return None

        wait_until(answers, "the daemon's socket")
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE)

    def kill(self):
        self.stop(signal.SIGKILL)

    @property
    def log(self):
        return (self.folder / "daemon.log").read_text()

    def connect(self, *topics):
        self._wires.append(wire := Wire(self.socket))
        if topics:
            wire.do("subscribe", topics=topics)
        return wire

    def do(self, op, **fields):
        wire = Wire(self.socket)
        try:
            return wire.do(op, **fields)
        finally:
            wire.close()

    def status(self):
        return self.do("status")

    def wait_state(self, name, state):
        """The device's status, once it is in `state`."""

        def reached():
            device = self.status()["devices"][name]
            return device["state"] == state and device

        return wait_until(reached, f"{name} to be {state}")

    def wait_streaming(self):
        for name in self.devices:
            self.wait_state(name, "streaming")
        return self

    def emictl(self, *args, **options):
        return emictl("--socket", self.socket, *args, **options)

    def close(self):
        for wire in self._wires:
            wire.close()
        if self.process and self.process.poll() is None:
            self.kill()
        for device in self.devices.values():
            device.unplug()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

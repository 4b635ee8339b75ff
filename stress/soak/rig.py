"""The real daemon process, three simulated devices, and the means to trouble them."""

import asyncio
import json
import socket
import sys
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from typing import Any

from emi_daemon._internal import plugins
from emi_daemon._internal.simulator.simulator import Simulator
from emi_daemon.client import AsyncClient, DaemonUnavailableError, RequestError
from protocols import Scenario
from stress.soak.ledger import Ledger
from stress.soak.plan import DEVICES, Fault

_DRIFT_PPM = {"ecg": 100, "csm": -100, "ekg": 50}
_PATIENCE = 60.0

_CONFIG = """\
site.bed = "soak"
socket.path = "emi.sock"
sinks.record = {type = "mcap", directory = "recordings", rotate_minutes = 1}
devices.ecg = {protocol = "emi12", port = "ecg.tty", rate = 1000}
devices.csm = {protocol = "csm", port = "csm.tty"}
devices.ekg = {protocol = "medekg", port = "ekg.tty"}
"""


class Rig:
    def __init__(self, folder: Path, seed: int) -> None:
        self.log, self.recordings = folder / "daemon.log", folder / "recordings"
        self.ledgers = {name: Ledger(protocol) for name, protocol in DEVICES.items()}
        self.struck: list[Fault] = []
        """The faults as they happened, in Unix seconds."""
        self._config, self._socket = folder / "site.toml", folder / "emi.sock"
        self._simulators = {}
        for name, protocol in DEVICES.items():
            adapter, link = plugins.load_adapter(protocol), folder / f"{name}.tty"
            simulator = Simulator(
                adapter, adapter.settings(), Scenario(seed=seed), link, _DRIFT_PPM[name]
            )
            simulator.on_packet = self.ledgers[name].note
            self._simulators[name] = simulator

    @asynccontextmanager
    async def running(self) -> AsyncIterator[asyncio.subprocess.Process]:
        """Enters once every device streams."""
        self._config.write_text(_CONFIG)
        async with AsyncExitStack() as stack:
            for simulator in self._simulators.values():
                simulator.plug()
                stack.callback(simulator.unplug)
            program = Path(sys.executable).with_name("emi-daemon")
            daemon = await asyncio.create_subprocess_exec(
                program, "--config", self._config, stderr=stack.enter_context(self.log.open("wb"))
            )
            stack.push_async_callback(_stop, daemon)
            async with asyncio.timeout(_PATIENCE):
                while daemon.returncode is None and not await self._is_streaming():
                    await asyncio.sleep(0.2)
            yield daemon

    async def strike(self, fault: Fault) -> None:
        """Wait for the fault's turn, begin it, and end it."""
        await asyncio.sleep(fault.start)
        start = time.time()
        async with AsyncExitStack() as undo:
            await self._begin(fault, undo)
            await asyncio.sleep(fault.end - fault.start)
        self.struck.append(fault._replace(start=start, end=time.time()))

    async def _begin(self, fault: Fault, undo: AsyncExitStack) -> None:
        match fault.kind:
            case "session":
                await self._request("session", subject=f"subject-{fault.start:.0f}")
            case "stalled-client":
                client = undo.enter_context(socket.socket(socket.AF_UNIX))
                client.connect(str(self._socket))
                client.sendall(json.dumps({"op": "subscribe", "topics": ["*"]}).encode() + b"\n")
            case "stop":
                await self._request("stop", device=fault.target)
                undo.push_async_callback(self._request, "start", device=fault.target)
            case "ecm":
                try:
                    await self._request("ecm", device=fault.target)
                except RequestError as error:
                    if error.code != "unavailable":  # another fault may have hold of the board
                        raise
            case "unplug":
                self._simulators[fault.target].unplug()
                undo.callback(self._simulators[fault.target].plug)
            case "power-cycle":
                self._simulators[fault.target].power_cycle()
            case _:
                self._simulators[fault.target].set_fault(fault.kind)
                undo.callback(self._simulators[fault.target].set_fault, fault.kind, False)

    async def _request(self, op: str, **fields: Any) -> dict[str, Any]:
        async with AsyncClient(self._socket, timeout=_PATIENCE) as client:
            return await client.request(op, **fields)

    async def _is_streaming(self) -> bool:
        try:
            devices = (await self._request("status"))["devices"]
        except DaemonUnavailableError:
            return False
        return all(device["state"] == "streaming" for device in devices.values())


async def _stop(daemon: asyncio.subprocess.Process) -> None:
    with suppress(ProcessLookupError):
        daemon.terminate()
    try:
        await asyncio.wait_for(daemon.wait(), _PATIENCE)
    except TimeoutError:
        daemon.kill()
        await daemon.wait()

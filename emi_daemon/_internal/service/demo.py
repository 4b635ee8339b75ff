"""`emi-daemon --demo`: the real daemon on simulated devices."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from emi_daemon._internal import plugins
from emi_daemon._internal.common.socket_paths import demo_socket, socket_candidates
from emi_daemon._internal.config import parse_config
from emi_daemon._internal.service.daemon import Daemon
from emi_daemon._internal.service.demo_devices import USUAL_DEVICES
from emi_daemon._internal.simulator.simulator import Simulator
from protocols import Command, Scenario

_WELCOME = """
The demo is running: {devices} on ptys, recorded in
{folder}

In another terminal, try:
  {emictl} view
  {emictl} status
  {emictl} watch {topics}{ecm}
  {emictl} mark 'first incision'
  {program} export {folder} --format edf --standard --out exported

Ctrl-C stops it.
"""


async def run_demo(protocols: Mapping[str, str], with_viewer: bool) -> None:
    """`protocols` has each device's protocol under its name."""
    folder = Path(tempfile.mkdtemp(prefix="emi-demo-"))
    with ExitStack() as stack:
        stack.callback(_remove_if_empty, folder)
        devices = {}
        for name, protocol in protocols.items():
            adapter = plugins.load_adapter(protocol)
            simulator = Simulator(adapter, adapter.settings(), Scenario())
            stack.callback(simulator.unplug)
            devices[name] = {"protocol": protocol, "port": str(simulator.plug())}
        tables = {
            "site": {"bed": "demo"},
            "socket": {"path": str(demo_socket())},
            "devices": devices,
            "sinks": {"record": {"type": "mcap", "directory": str(folder)}},
        }

        def on_ready() -> None:
            print(_welcome(folder, protocols), flush=True)
            if with_viewer:
                command = ["-m", "emi_daemon._internal.cli", "--socket", str(demo_socket()), "view"]
                stack.callback(subprocess.Popen([sys.executable, *command]).terminate)

        await Daemon(parse_config(tables, folder, "demo")).run(on_ready)


def _welcome(folder: Path, protocols: Mapping[str, str]) -> str:
    beside = Path(sys.executable).with_name("emictl")
    on_path = shutil.which("emictl") == str(beside) or not beside.exists()
    emictl = program = "emictl" if on_path else shlex.quote(str(beside))
    # Where a real daemon would be found first, these commands must not reach it.
    if next(filter(os.path.exists, socket_candidates()), None) != demo_socket():
        emictl += f" --socket {shlex.quote(str(demo_socket()))}"
    is_usual = protocols == USUAL_DEVICES
    can_ecm = any(Command.ECM in plugins.load_adapter(p).host.commands for p in protocols.values())
    return _WELCOME.format(
        devices="three simulated devices" if is_usual else f"simulated {', '.join(protocols)}",
        topics="'csm.values' 'ecg.beat'" if is_usual else "'*.values' '*.beat'",
        ecm=f"\n  {emictl} ecm" if can_ecm else "",
        folder=shlex.quote(str(folder)),
        emictl=emictl,
        program=program,
    )


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()

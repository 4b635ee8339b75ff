"""`emictl simulate`"""

import argparse
import asyncio
import signal
import sys
import threading
from contextlib import suppress
from pathlib import Path

from emi_daemon._internal import plugins
from emi_daemon._internal.capture import Capture
from emi_daemon._internal.cli.arguments import typed_number
from emi_daemon._internal.common.validation import parse_options, validated
from emi_daemon._internal.simulator.line import FAULTS
from emi_daemon._internal.simulator.simulator import Simulator
from emi_daemon.errors import EmiError
from protocols import Scenario

_MAX_DRIFT_PPM = 100_000
_TYPED_COMMANDS = "unplug, plug, power-cycle, or a fault's switch such as 'noise on'"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("protocol", metavar="PROTOCOL", help=", ".join(plugins.protocol_names()))
    add("--link", type=Path, metavar="PATH", help="a symlink to the pty, as a stable port name")
    add("--capture", type=Path, metavar="FILE", help="replay this binary capture or hex log")
    add("--fault", action="append", default=[], metavar="NAME", help="a line fault; repeatable")
    add("--quirk", action="append", default=[], metavar="NAME", help="a device quirk; repeatable")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="such as baud=115200")
    add(
        "--drift",
        type=typed_number,
        default=0.0,
        metavar="PPM",
        help="what the device's clock gains",
    )
    add("--seed", type=int, default=0, help="for the signal's noise and the faults")
    add("--list", action="store_true", help="list the faults and this device's quirks, and exit")
    parser.epilog = (
        f"The port is printed on standard output. While it runs, type: {_TYPED_COMMANDS}."
    )


def run(args: argparse.Namespace) -> int:
    protocol = plugins.protocol_name(args.protocol)
    adapter = plugins.load_adapter(protocol)
    if not abs(args.drift) <= _MAX_DRIFT_PPM:
        raise EmiError(f"--drift must be between -{_MAX_DRIFT_PPM} and {_MAX_DRIFT_PPM}")
    settings = validated(adapter.settings, parse_options(args.set))
    log = Capture(args.capture, lambda: adapter.decoder(settings)) if args.capture else None
    capture = b"".join(log.read()) if log else None
    scenario = Scenario(frozenset(args.quirk), capture, abs(args.seed))
    simulator = Simulator(adapter, settings, scenario, args.link, args.drift)
    if args.list:
        for title, names in (("Faults", FAULTS), ("Quirks", simulator.known_quirks)):
            print(f"{title}:", *(f"  {name:<18} {text}" for name, text in names.items()), sep="\n")
        return 0
    for fault in args.fault:
        simulator.set_fault(fault)
    asyncio.run(_serve(simulator, protocol, adapter.title))
    return 0


async def _serve(simulator: Simulator, protocol: str, title: str) -> None:
    loop, stop = asyncio.get_running_loop(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, stop.set)
    try:
        port = simulator.plug().absolute()
        print(port, flush=True)
        print(
            f'Simulating a {title}. In a [devices.NAME] table, put\n  protocol = "{protocol}"\n'
            f'  port = "{port}"\nType {_TYPED_COMMANDS}. Ctrl-C stops it.',
            file=sys.stderr,
        )
        # In a shell's background, reading the terminal would suspend the simulator.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
        threading.Thread(target=_read_commands, args=(loop, simulator), daemon=True).start()
        await stop.wait()
    finally:
        simulator.unplug()


def _read_commands(loop: asyncio.AbstractEventLoop, simulator: Simulator) -> None:
    # Unbuffered, since a buffered read that is still waiting would abort the interpreter's exit.
    with suppress(OSError, RuntimeError), open(0, "rb", buffering=0, closefd=False) as typed:
        for line in typed:
            loop.call_soon_threadsafe(_obey, simulator, line.decode(errors="replace").split())


def _obey(simulator: Simulator, words: list[str]) -> None:
    try:
        match words:
            case []:
                return
            case ["unplug"]:
                simulator.unplug()
            case ["plug"]:
                print(simulator.plug().absolute(), flush=True)
            case ["power-cycle"]:
                simulator.power_cycle()
            case [fault, "on" | "off" as switch]:
                simulator.set_fault(fault, switch == "on")
            case _:
                raise EmiError(f"type {_TYPED_COMMANDS}")
        print("ok", file=sys.stderr)
    except (EmiError, OSError) as error:
        print(error, file=sys.stderr)

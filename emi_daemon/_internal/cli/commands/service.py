"""`emictl service`"""

import argparse
import asyncio
import getpass
import sys
import time
from typing import Any

from emi_daemon._internal import plugins
from emi_daemon._internal.cli.commands.listen_only import add_config_option, is_listen_only
from emi_daemon._internal.common.port_addresses import (
    typed_address,
)
from emi_daemon._internal.common.validation import parse_options, validated
from emi_daemon._internal.devices.host_driver import HostDriver
from emi_daemon._internal.devices.opening import open_port
from emi_daemon._internal.devices.port import Port
from emi_daemon.errors import EmiError
from protocols import Adapter, Command, Host, ServiceJob, State
from protocols._settings import line_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    jobs = parser.add_subparsers(prog=parser.prog, metavar="JOB", required=True)
    for name, (adapter, job) in _jobs().items():
        text = f"{adapter.title}: {job.summary}"
        command = jobs.add_parser(name, help=text, description=f"{text}. {job.warning}")
        add = command.add_argument
        add("port", metavar="PORT", help="the device's serial port, or socket://HOST:PORT")
        add("--baud", type=int, help=f"default: {adapter.settings().baud}")
        add("--set", action="append", default=[], metavar="KEY=VALUE", help="such as parity=even")
        add_config_option(command)
        command.set_defaults(adapter=adapter, job=job)


def _jobs() -> dict[str, tuple[Adapter[Any], ServiceJob]]:
    jobs: dict[str, tuple[Adapter[Any], ServiceJob]] = {}
    for protocol, adapter in plugins.loadable_adapters().items():
        jobs |= {f"{protocol}-{name}": (adapter, job) for name, job in adapter.service_jobs.items()}
    return jobs


def run(args: argparse.Namespace) -> int:
    options = parse_options(args.set) | ({} if args.baud is None else {"baud": args.baud})
    settings = validated(args.adapter.settings, options)
    address = typed_address(args.port)
    if line_settings(settings).listen_only or is_listen_only(address, args.config):
        raise EmiError(f"{address} is set to listen_only; nothing was sent to the device")
    # The port is taken first, so that nobody confirms a job that cannot run.
    with asyncio.Runner() as runner:
        port = runner.run(open_port(address, settings))
        try:
            host = _confirmed_host(args.job, settings)
            print("Working...", file=sys.stderr)
            runner.run(_work(host, port))
        finally:
            runner.run(port.close())
    if host.state is not State.STOPPED:
        raise EmiError(host.cause or port.loss_cause())
    print(f"Done: {host.cause}.")
    return 0


def _confirmed_host(job: ServiceJob, settings: Any) -> Host[Any]:
    print(f"WARNING: {job.warning}\nType '{job.confirmation}' to go on: ", end="", file=sys.stderr)
    sys.stderr.flush()
    if sys.stdin.readline().strip().lower() != job.confirmation:
        raise EmiError("not confirmed; nothing was sent to the device")
    pin = None
    if job.needs_pin:
        pin = getpass.getpass("PIN: ") if sys.stdin.isatty() else sys.stdin.readline()
    try:
        return job.host(settings, pin and pin.strip())
    except ValueError as error:
        raise EmiError(f"{error}; nothing was sent to the device") from None


async def _work(host: Host[Any], port: Port) -> None:
    port.read_waiting()  # and drop it: what came while the user read the warning answers nothing
    driver = HostDriver(host, port, time.monotonic, on_step=lambda *_: None)
    driver.command(Command.START)
    while not driver.is_over and host.state not in (State.STOPPED, State.FAULT):
        await driver.wait()
    driver.close("service")
    if driver.error:
        raise driver.error

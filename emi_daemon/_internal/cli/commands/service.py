"""`emictl service`"""

import argparse
import asyncio
import getpass
import sys
import time
from pathlib import Path
from typing import Any

from emi_daemon._internal import plugins
from emi_daemon._internal.common.validation import validated
from emi_daemon._internal.devices.conversation import Conversation
from emi_daemon._internal.devices.port import Port, absence
from emi_daemon.errors import EmiError
from protocols import Adapter, Command, Host, ServiceJob, State


def add_arguments(parser: argparse.ArgumentParser) -> None:
    jobs = parser.add_subparsers(metavar="JOB", required=True)
    for name, (adapter, job) in _jobs().items():
        text = f"{adapter.title}: {job.summary}"
        command = jobs.add_parser(name, help=text, description=f"{text}. {job.warning}")
        command.add_argument("port", type=Path, metavar="PORT", help="the device's serial port")
        command.add_argument("--baud", type=int, help=f"default: {adapter.settings().baud}")
        command.set_defaults(adapter=adapter, job=job)


def _jobs() -> dict[str, tuple[Adapter[Any], ServiceJob]]:
    jobs: dict[str, tuple[Adapter[Any], ServiceJob]] = {}
    for protocol in plugins.protocol_names():
        try:
            adapter = plugins.load_adapter(protocol)
        except EmiError as error:
            print(f"emictl: {error}", file=sys.stderr)
            continue
        jobs |= {f"{protocol}-{name}": (adapter, job) for name, job in adapter.service_jobs.items()}
    return jobs


def run(args: argparse.Namespace) -> int:
    settings = validated(args.adapter.settings, {} if args.baud is None else {"baud": args.baud})
    # The port is taken first, so that nobody confirms a job that cannot run.
    with asyncio.Runner() as runner:
        port = runner.run(Port.open(args.port, settings.baud))
        try:
            host = _confirmed_host(args.job, settings)
            print("Working...", file=sys.stderr)
            runner.run(_work(host, port))
        finally:
            runner.run(port.close())
    if host.state is not State.STOPPED:
        raise EmiError(host.cause or absence(args.port))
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
    conversation = Conversation(host, port, time.monotonic, on_step=lambda *_: None)
    conversation.command(Command.START)
    while not conversation.is_over and host.state not in (State.STOPPED, State.FAULT):
        await conversation.wait()
    conversation.close("service")
    if conversation.error:
        raise conversation.error

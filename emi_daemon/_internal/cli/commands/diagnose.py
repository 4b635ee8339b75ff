"""`emictl diagnose`"""

import argparse
import asyncio
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from emi_daemon._internal import plugins
from emi_daemon._internal.cli.arguments import typed_number
from emi_daemon._internal.cli.commands.listen_only import add_config_option, is_listen_only
from emi_daemon._internal.common.port_addresses import PortAddress, port_identity, typed_address
from emi_daemon._internal.common.restarts import describe
from emi_daemon._internal.common.text import printable
from emi_daemon._internal.common.validation import parse_options, validated
from emi_daemon._internal.devices.listing import find_ports
from emi_daemon._internal.devices.port import PortBusyError
from emi_daemon._internal.diagnosis.port_runner import PortRunner
from emi_daemon._internal.diagnosis.procedure import Diagnosis
from emi_daemon._internal.diagnosis.report import HEADING, describe_error, report
from emi_daemon.errors import EmiError

_SECONDS, _MIN_SECONDS, _MAX_SECONDS = 15, 4, 600


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("port", metavar="PORT", help="the device's serial port, or socket://HOST:PORT")
    add("--protocol", required=True, metavar="NAME", help="'emictl probe' finds it")
    add("--baud", type=int, help="default: the protocol's. Without an answer, others are tried")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="such as listen_only=true")
    add(
        "--seconds",
        type=typed_number,
        default=_SECONDS,
        help=f"to watch the data; default: {_SECONDS}",
    )
    add("--out", type=Path, metavar="FILE", help="the report; default: diagnosis-NAME.txt")
    add_config_option(parser)


def run(args: argparse.Namespace) -> int:
    protocol, address = plugins.protocol_name(args.protocol), typed_address(args.port)
    adapter = plugins.load_adapter(protocol)
    if not _MIN_SECONDS <= args.seconds <= _MAX_SECONDS:
        raise EmiError(f"--seconds must be from {_MIN_SECONDS} to {_MAX_SECONDS}")
    options = parse_options(args.set) | ({} if args.baud is None else {"baud": args.baud})
    if is_listen_only(address, args.config):
        _tell("The config sets this port to listen_only, so nothing is sent.")
        options["listen_only"] = True
    settings = validated(adapter.settings, options)
    out = _report_path(args.out or Path(), f"diagnosis-{protocol}.txt")
    connection = _connection(address)

    diagnosis = Diagnosis(adapter, settings, args.seconds, can_set_baud=isinstance(address, Path))
    runner = PortRunner(address, lambda title: _tell(f"{title}..."))
    try:
        asyncio.run(_run_until_signal(runner, diagnosis))
    except PortBusyError as error:
        raise EmiError(f"{error}\nIt was left alone. Stop that program, and try again.") from None

    ending = "it was interrupted" if runner.is_interrupted else None
    text = report(
        diagnosis, protocol, connection, describe_error(runner.error) if runner.error else ending
    )
    try:
        out.write_text(text, encoding="utf-8")
    finally:
        print(text, flush=True)
    for note in _notes(diagnosis, runner):
        _tell(f"Not in the report: {note}")
    _tell(f"The report is in {out}. It holds no patient data.")
    if runner.is_interrupted:
        return 128 + signal.SIGINT
    return int(bool(runner.error) or any(check.holds is False for check in diagnosis.checks))


async def _run_until_signal(runner: PortRunner, diagnosis: Diagnosis) -> None:
    def interrupt() -> None:
        runner.interrupt()
        _tell("Stopping the device...")

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, interrupt)
    await runner.run(diagnosis)


def _report_path(path: Path, default_name: str) -> Path:
    """Return where to write. A mistake shows now, and not after the trials."""
    path = path / default_name if path.is_dir() else path
    if path.exists() and not _is_report(path):
        raise EmiError(f"{path} exists and is no earlier report; choose another --out")
    if not (path.parent.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK)):
        raise EmiError(f"cannot write {path}; choose another --out")
    return path


def _is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(HEADING)) in (HEADING.encode(), b"")


def _connection(address: PortAddress) -> str:
    """Return the kind of port. Its name can hold a host's or user's name, or a serial number."""
    if not isinstance(address, Path):
        return "serial device server"
    usb_ids = {port["tty"]: port["usb_id"] for port in find_ports()}
    usb_id = usb_ids.get(port_identity(address))
    return f"serial port on USB {usb_id}" if usb_id else "serial port"


def _notes(diagnosis: Diagnosis, runner: PortRunner) -> list[str]:
    """Return the adapter's own sentences, which are for the terminal alone."""
    notes = [describe(runner.error)] if runner.error else []
    if trial := diagnosis.main_trial:
        notes += [each.last_cause for each in trial.measurements if each.last_cause]
        notes += trial.observation.warnings.values()
    return list(dict.fromkeys(notes))


def _tell(text: str) -> None:
    with suppress(OSError):  # a terminal that has gone must not keep the device from being stopped
        print(printable(text), file=sys.stderr)

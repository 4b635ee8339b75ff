"""The `emi-daemon` command."""

import argparse
import gc
import resource
import sys
from collections.abc import Sequence
from pathlib import Path

from emi_daemon import __version__
from emi_daemon._internal.cli.exits import exit_code
from emi_daemon._internal.cli.parser import Parser


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="emi-daemon",
        description="Acquire from serial ECG and EEG devices. For research, not for monitoring.",
    )
    mode = parser.add_mutually_exclusive_group(required=True)
    mode.add_argument("--config", type=Path, metavar="FILE", help="the site's TOML file")
    mode.add_argument("--demo", action="store_true", help="run three simulated devices")
    parser.add_argument(
        "--devices",
        nargs="+",
        action="extend",
        metavar="[NAME=]PROTOCOL",
        help="with --demo: add these, such as ge-s5. A list that has one of the three, or begins "
        "with 'only', replaces them",
    )
    parser.add_argument("--check", action="store_true", help="validate the config and exit")
    parser.add_argument("--view", action="store_true", help="with --demo: open the viewer too")
    parser.add_argument(
        "--log-level",
        choices=["debug", "info", "warning", "error"],
        default="info",
        help="default: info",
    )
    parser.add_argument("--version", action="version", version=f"emi-daemon {__version__}")
    return parser


def _run(args: argparse.Namespace) -> int:
    import uvloop

    from emi_daemon._internal.config import load_config
    from emi_daemon._internal.config.directories import check_directories
    from emi_daemon._internal.service.daemon import Daemon
    from emi_daemon._internal.service.logs import logging_to_stderr

    config = None if args.demo else load_config(args.config)
    if config and args.check:
        check_directories(config, source=str(args.config))
        sinks = ", ".join(config.sinks) or "none, so nothing is recorded"
        print(f"{args.config} is valid. Devices: {', '.join(config.devices)}. Sinks: {sinks}.")
        return 0

    _, most_descriptors = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_descriptors, 65536), most_descriptors))
    # A sink's thread may keep the interpreter from the loop for this long. The default is 5 ms.
    sys.setswitchinterval(0.0002)
    gc.freeze()  # what is loaded by now stays, so no collection need pause to look at it
    with logging_to_stderr(args.log_level):
        if config:
            uvloop.run(Daemon(config).run())
        else:
            from emi_daemon._internal.service.demo import run_demo
            from emi_daemon._internal.service.demo_devices import USUAL_DEVICES, choose_devices

            devices = choose_devices(args.devices) if args.devices else USUAL_DEVICES
            uvloop.run(run_demo(devices, args.view))
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.check and args.demo:
        parser.error("--check goes with --config")
    if args.devices and not args.demo:
        parser.error("--devices goes with --demo; a config names its own")
    if args.view and not args.demo:
        parser.error("--view goes with --demo; for a running daemon use 'emictl view'")
    return exit_code("emi-daemon", lambda: _run(args))

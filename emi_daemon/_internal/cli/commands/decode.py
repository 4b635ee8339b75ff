"""`emictl decode`: a device's bytes to the formats of other tools."""

import argparse

from emi_daemon._internal.cli.arguments import typed_number
from emi_daemon._internal.cli.commands import exporting
from emi_daemon._internal.common.given_paths import given_path
from emi_daemon._internal.common.validation import parse_options
from emi_daemon._internal.export import FORMATS, ExportOptions
from emi_daemon._internal.export.from_bytes import decode, is_recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        type=given_path,
        metavar="FILE",
        help="a binary capture, a hex log, a recording or a folder of recordings",
    )
    parser.add_argument(
        "--protocol", metavar="NAME", help="such as emi12, csm or medekg; a recording knows its own"
    )
    parser.add_argument(
        "--rate", type=_rate, metavar="HZ", help="the sample rate, where the log does not show it"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        dest="settings",
        help="another of the protocol's settings, such as baud=115200; may be repeated",
    )
    parser.add_argument(
        "--start-time", metavar="TIME", help="when a log began, such as 2026-03-01T14:30:00"
    )
    parser.add_argument(
        "--format",
        choices=FORMATS,
        type=str.lower,
        default="jsonl",
        help="what to write (default: jsonl)",
    )
    exporting.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    start_us = None if args.start_time is None else exporting.absolute_time_us(args.start_time)

    def begins_us(options: ExportOptions) -> int:
        if is_recording(args.file):
            from emi_daemon._internal.export.from_recordings import first_time_us

            return first_time_us([args.file], options)
        return start_us or 0

    options = exporting.options(args, begins_us)
    settings = parse_options(args.settings) | ({} if args.rate is None else {"rate": args.rate})
    with exporting.clean_exit_on_signals(), exporting.progress_bar(args, "decoding") as on_progress:
        result = decode(
            args.file,
            exporting.out(args),
            options,
            protocol=args.protocol,
            settings=settings,
            log_start_us=start_us,
            on_progress=on_progress,
        )
    return exporting.report(result)


def _rate(text: str) -> float:
    rate = typed_number(text.lower().removesuffix("hz"))
    return int(rate) if rate.is_integer() else rate

"""`emictl export`: recordings to the formats of other tools."""

import argparse

from emi_daemon._internal.cli.arguments import add_paths_argument
from emi_daemon._internal.cli.commands import exporting
from emi_daemon._internal.export import FORMATS, ExportOptions
from emi_daemon._internal.export.from_recordings import export, first_time_us


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_paths_argument(parser)
    parser.add_argument(
        "--format", required=True, choices=FORMATS, type=str.lower, help="what to write"
    )
    parser.add_argument(
        "--corrected-times",
        action=argparse.BooleanOptionalAction,
        help="correct the recorded times from what came later, as the Python reader does "
        "(default: only for vital and --interval)",
    )
    exporting.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    def begins_us(options: ExportOptions) -> int:
        return first_time_us(args.paths, options, options.has_corrected_times)

    options = exporting.options(args, begins_us, args.corrected_times)
    with (
        exporting.clean_exit_on_signals(),
        exporting.progress_bar(args, "exporting") as on_progress,
    ):
        result = export(args.paths, exporting.out(args), options, on_progress=on_progress)
    return exporting.report(result)

"""Recordings and captures as JSON lines, CSV, EDF+ or WFDB. `docs/export.md` describes the files.

Every call here blocks on the disk, and uses the same memory for a day as for an hour.
"""

from emi_daemon._internal.export._decode import decode, is_recording
from emi_daemon._internal.export._folder import claim
from emi_daemon._internal.export._names import Origin, to_datetime
from emi_daemon._internal.export._options import FORMATS, ExportOptions, ExportResult
from emi_daemon._internal.export._output import NothingToExportError
from emi_daemon._internal.export._recordings import export
from emi_daemon._internal.export._shelf import first_time_us
from emi_daemon._internal.export._tables import (
    Rows,
    channel_titles,
    lines,
    sample_lines,
    table_rows,
)

__all__ = [
    "FORMATS",
    "ExportOptions",
    "ExportResult",
    "NothingToExportError",
    "Origin",
    "Rows",
    "channel_titles",
    "claim",
    "decode",
    "export",
    "first_time_us",
    "is_recording",
    "lines",
    "sample_lines",
    "table_rows",
    "to_datetime",
]

"""Recordings and captures as JSON lines, CSV, EDF+, WFDB or `.vital`, as in `docs/export.md`.

The ways in are `from_recordings` and `from_bytes`; each loads only what it needs.
Every call here blocks on the disk, and uses the same memory for a day as for an hour.
"""

from emi_daemon._internal.export.csv_text import (
    Rows,
    ValueNames,
    channel_titles,
    lines,
    sample_lines,
    table_rows,
    widened,
)
from emi_daemon._internal.export.folder import claim
from emi_daemon._internal.export.names import Origin
from emi_daemon._internal.export.options import (
    FORMATS,
    ExportOptions,
    ExportResult,
    NothingToExportError,
)

__all__ = [
    "FORMATS",
    "ExportOptions",
    "ExportResult",
    "NothingToExportError",
    "Origin",
    "Rows",
    "ValueNames",
    "channel_titles",
    "claim",
    "lines",
    "sample_lines",
    "table_rows",
    "widened",
]

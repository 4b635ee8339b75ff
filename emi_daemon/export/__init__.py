"""Recordings and captures as JSON lines, CSV, EDF+ or WFDB. `docs/export.md` describes the files.

Every call here blocks on the disk, and uses the same memory for a day as for an hour.
"""

from emi_daemon.export._decode import decode
from emi_daemon.export._options import FORMATS, ExportOptions, ExportResult
from emi_daemon.export._recordings import export

__all__ = ["FORMATS", "ExportOptions", "ExportResult", "decode", "export"]

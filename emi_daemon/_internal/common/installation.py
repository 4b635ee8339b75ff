"""Where `make install` puts the program."""

from pathlib import Path

PROGRAM = Path("/opt/emi-daemon")
"""The virtual environment that the service's files name, as they are shipped."""

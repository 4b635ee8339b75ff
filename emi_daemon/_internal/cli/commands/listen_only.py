"""Whether a config forbids the commands that open a port themselves to transmit on it."""

import argparse
import os
import sys
from pathlib import Path

from emi_daemon._internal.common.port_addresses import PortAddress, port_identity
from emi_daemon._internal.common.validation import ConfigError
from emi_daemon._internal.config import parse_config
from emi_daemon._internal.config.file import read_tables
from emi_daemon._internal.deployment.system import CONFIG as SERVICE_CONFIG
from protocols._settings import line_settings


def add_config_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--config",
        type=Path,
        metavar="FILE",
        help=f"send nothing on a port that is listen_only in this file; default: {SERVICE_CONFIG}",
    )


def is_listen_only(address: PortAddress, config_path: Path | None) -> bool:
    """Whether the config forbids sending on that port. The service's counts if it can be read."""
    if config_path is None and not os.access(SERVICE_CONFIG, os.R_OK):
        return False
    path = (config_path or SERVICE_CONFIG).absolute()
    try:
        # The devices alone: a sink may name files that only the service can read.
        config = parse_config({"devices": read_tables(path).get("devices")}, path.parent, str(path))
    except ConfigError as error:
        if config_path:
            raise
        print(f"emictl: cannot tell whether the port is listen_only: {error}", file=sys.stderr)
        return False
    return any(
        line_settings(device.settings).listen_only
        for device in config.devices.values()
        if port_identity(device.port) == port_identity(address)
    )

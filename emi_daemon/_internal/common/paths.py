"""Paths in the config file."""

import os
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo


def _from_config_folder(value: Any, info: ValidationInfo) -> Path:
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("must be a path in quotes")
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    # Not resolve(): a port's symlink must be followed anew each time it is opened.
    return folder / os.path.expanduser(str(value).strip())  # noqa: PTH111 (never raises)


ConfigPath = Annotated[Path, BeforeValidator(_from_config_folder)]
"""A path setting. A relative one starts at the config file's folder."""

"""The keys of an `mcap` sink."""

import os
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path

from pydantic import Field

from emi_daemon._internal.common.paths import ConfigPath
from emi_daemon.errors import EmiError
from emi_daemon.sinks import SinkSettings

MB, GB = 10**6, 10**9

_BUFFER_MB_FOR_EACH_DEVICE = 2


class ForwarderSettings(SinkSettings):
    """Of a sink that reads an `mcap` sink's recordings, and keeps a hold under its own name."""

    @abstractmethod
    def needs_all_of(self, directory: Path, sinks: Mapping[str, SinkSettings]) -> bool:
        """Whether retention must spare every recording there until the hold exists."""


class McapSettings(SinkSettings):
    directory: ConfigPath
    raw: bool = True
    beats: bool = True
    group_readable: bool = False
    rotate_minutes: float = Field(default=60, gt=0)
    rotate_mb: float = Field(default=500, gt=0)
    buffer_mb: float = Field(default=12, gt=0)
    warn_free_mb: float = Field(default=2000, ge=0)
    keep_days: float | None = Field(default=None, gt=0)
    keep_gb: float | None = Field(default=None, gt=0)

    def buffer_bytes(self, devices: int) -> float:
        """Return the size of the buffer. Unless the config gives one, many devices get more."""
        if "buffer_mb" in self.model_fields_set:
            return MB * self.buffer_mb
        return MB * max(self.buffer_mb, _BUFFER_MB_FOR_EACH_DEVICE * devices)

    def directories(self) -> Sequence[Path]:
        return (self.directory,)

    def check(self, sinks: Mapping[str, SinkSettings]) -> None:
        here = os.path.realpath(self.directory)
        sharing = [
            name
            for name, other in sinks.items()
            if isinstance(other, McapSettings) and os.path.realpath(other.directory) == here
        ]
        if len(sharing) > 1:
            raise EmiError(
                f"the mcap sinks {' and '.join(sharing)} share {self.directory}. "
                "Give each a directory of its own."
            )

"""The recording: `type = "mcap"`. See `docs/recording.md`."""

from emi_daemon._internal.sinks.mcap._settings import McapSettings
from emi_daemon._internal.sinks.mcap._sink import McapSink

__all__ = ["McapSettings", "McapSink"]

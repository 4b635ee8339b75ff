"""The keys of a `nats` sink."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from emi_daemon._internal.broker.access import Access
from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.sinks.mcap import ForwarderSettings, McapSettings
from emi_daemon.errors import EmiError
from emi_daemon.sinks import SinkSettings


class NatsSettings(Access, ForwarderSettings):
    spool: str | None = None
    send_subject: bool = False
    send_marker_text: bool = True
    send_earlier: bool = False
    keep_hours: float = Field(default=24, ge=0.1, le=1e6)
    keep_gb: float | None = Field(default=None, ge=0.001, le=1e9)
    replicas: int | None = Field(default=None, ge=1, le=5)

    def check(self, sinks: Mapping[str, SinkSettings]) -> None:
        self.check_access("the nats sink")
        self.recordings_directory(sinks)

    def needs_all_of(self, directory: Path, sinks: Mapping[str, SinkSettings]) -> bool:
        return self.send_earlier and self.recordings_directory(sinks) == directory

    def recordings_directory(self, sinks: Mapping[str, SinkSettings]) -> Path:
        found = {name: s.directory for name, s in sinks.items() if isinstance(s, McapSettings)}
        if not found:
            raise EmiError(
                "the nats sink forwards a recording, and there is none; "
                'add [sinks.record] with type = "mcap" and a directory'
            )
        if self.spool is None and len(found) > 1:
            choices = " or ".join(f'spool = "{name}"' for name in found)
            raise EmiError(f"there are several mcap sinks; choose one with {choices}")
        name = next(iter(found)) if self.spool is None else self.spool
        if name not in found:
            raise EmiError(f"spool: there is no mcap sink {name!r}; {suggest(name, found)}")
        return found[name]

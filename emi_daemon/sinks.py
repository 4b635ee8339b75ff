"""The sink interface. Sinks are found through the entry-point group `emi_daemon.sinks`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Generic, Literal, TypeVar

from emi_daemon._internal.common.paths import ConfigPath
from emi_daemon.messages import Message
from protocols import Table

__all__ = ["ConfigPath", "DeviceInfo", "Sink", "SinkContext", "SinkSettings", "SinkStatus"]


class SinkSettings(Table):
    """The keys of a sink's table, `type` aside."""

    def check(self, sinks: Mapping[str, "SinkSettings"]) -> None:
        """Raise `EmiError` if this sink cannot work here or beside the other configured sinks."""

    def directories(self) -> Sequence[Path]:
        """Where the sink writes. The daemon keeps other daemons out of these."""
        return ()

    def writes_from_child_process(self, sinks: Mapping[str, "SinkSettings"]) -> bool:
        """Return whether only a child process writes to `directories`, given the config's sinks.

        The daemon then saves none of its own state there. A process cannot end while it waits
        for a hung disk, so that disk would stop a restart.
        """
        return False


@dataclass(frozen=True)
class DeviceInfo:
    protocol: str
    port: str
    settings: Mapping[str, Any]
    """The adapter's settings, defaults included, as JSON values."""
    filter: str
    """The filter of the device's `filtered` topic."""


@dataclass(frozen=True)
class SinkContext:
    """A sink's view of the daemon. `now_us` is safe on any thread; `announce` is not."""

    name: str
    bed: str
    devices: Mapping[str, DeviceInfo]
    sinks: Mapping[str, SinkSettings]
    now_us: Callable[[], int]
    """The present on the timeline of `t_us`. It never goes backwards."""
    announce: Callable[[str, dict[str, Any]], None]
    """Publish a `daemon.event` with this name and these details."""


@dataclass(frozen=True)
class SinkStatus:
    state: Literal["ok", "warning", "fault"] = "ok"
    cause: str | None = None
    """One sentence that stays the same while the trouble does. It is logged: no subjects."""
    details: Mapping[str, Any] = field(default_factory=dict)


SettingsT = TypeVar("SettingsT", bound=SinkSettings)


class Sink(ABC, Generic[SettingsT]):
    """A consumer of the bus. Every method runs on the event loop, so none may block.

    The daemon builds the sink, hands `accept` the retained messages (the session among them),
    then live ones, and awaits `run`. To stop it cancels `run` and awaits `close`. If `accept` or
    `run` raises, it does the same and builds a new sink, which gets the messages held meanwhile.
    In place of those that could not be held, it gets a `gap` for samples and a `recording_loss`
    event for the rest, both with the reason `sink_restart`.

    The message on which `accept` raised is not offered again, unless it is a status, contact,
    values or session. Those come once more as retained, and the session until it is taken.
    """

    settings_type: ClassVar[type[SinkSettings]]

    def __init__(self, settings: SettingsT, context: SinkContext) -> None:
        self.settings = settings
        self.context = context

    @abstractmethod
    def topics(self) -> Sequence[str]:
        """Globs of the topics to receive. Naming a derived topic makes the daemon compute it."""

    @abstractmethod
    def accept(self, message: Message) -> None:
        """Take a message. Any queue behind this is bounded, and every drop is told."""

    @abstractmethod
    async def run(self) -> None:
        """Work until cancelled."""

    @abstractmethod
    async def close(self) -> None:
        """Finish what was accepted. Sinks close in parallel, and get ten seconds."""

    def status(self) -> SinkStatus:
        """Polled. The daemon logs and announces each change of state or cause."""
        return SinkStatus()

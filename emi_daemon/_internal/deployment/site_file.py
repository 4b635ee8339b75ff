"""The site's config, changed in place with its comments kept."""

import tomllib
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from emi_daemon._internal import plugins
from emi_daemon._internal.common.port_addresses import (
    PortAddress,
    ServerAddress,
    port_identity,
    typed_address,
)
from emi_daemon._internal.common.socket_paths import SYSTEM_SOCKET
from emi_daemon._internal.common.validation import Problems
from emi_daemon._internal.config import parse_config
from emi_daemon._internal.config.file import read_tables, read_text
from emi_daemon._internal.config.model import DeviceKeys
from emi_daemon._internal.deployment.system import CONFIG, RECORDINGS, System
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON

_NEW = f"""\
# Every key is described in docs/config.md. To add a device, run: sudo emictl setup
# After a change by hand: emi-daemon --config {CONFIG} --check

[site]

[socket]
path = "{SYSTEM_SOCKET}"

[sinks.record]
type = "mcap"
directory = "{RECORDINGS}"
"""


class SiteFile:
    def __init__(self, system: System) -> None:
        self._system, path = system, system.path(CONFIG)
        self.is_new = not path.exists()
        if not self.is_new:
            read_tables(path)  # names a mistake as the daemon would
        self._before = _NEW if self.is_new else read_text(path)
        self._moved: set[str] = set()
        self._document: Any = tomlkit.parse(self._before)
        for section in ("devices", "sinks"):
            tables = self._document.get(section, {})
            if not isinstance(tables, dict) or not all(
                isinstance(t, dict) for t in tables.values()
            ):
                self.check()

    @property
    def is_changed(self) -> bool:
        return self.is_new or tomlkit.dumps(self._document) != self._before

    @property
    def bed(self) -> str | None:
        site = self._document.get("site")
        return str(site["bed"]) if isinstance(site, dict) and "bed" in site else None

    @property
    def devices(self) -> dict[str, dict[str, Any]]:
        return dict(self._document.get("devices", {}))

    def device_on(self, port: str) -> str | None:
        """Return the name of the configured device that has this port, under any of its names."""
        wanted = port_identity(typed_address(port))
        for name, keys in self.devices.items():
            if (own := _address(keys)) and port_identity(own) == wanted:
                return name
        return None

    def absent_devices(self, protocol: str) -> list[str]:
        """Return the devices of this protocol, as the file had them, whose port is not there."""
        before = tomllib.loads(self._before).get("devices", {})
        return [
            name
            for name, keys in before.items()
            if _is_named(keys.get("protocol"), protocol)
            and name not in self._moved
            and isinstance(port := _address(keys), Path)
            and not port.exists()
        ]

    def move_device(self, name: str, port: str) -> None:
        self._moved.add(name)
        if self.devices[name].get("port") != port:
            self._document["devices"][name]["port"] = port

    def free_name(self, wanted: str) -> str:
        taken = {DAEMON, *(name.lower() for name in self.devices)}
        names = (f"{wanted}{number if number > 1 else ''}" for number in count(1))
        return next(name for name in names if name.lower() not in taken)

    def set_bed(self, bed: str) -> None:
        if bed != self.bed:
            self._document.setdefault("site", tomlkit.table())["bed"] = bed

    def add_device(self, name: str, keys: Mapping[str, Any]) -> None:
        if isinstance(devices := self._document.get("devices"), InlineTable):
            devices[name] = dict(keys)
        else:  # at the end, so that no comment is parted from its table
            added = tomlkit.dumps({"devices": {name: keys}})
            self._document = tomlkit.parse(f"{tomlkit.dumps(self._document).rstrip()}\n\n{added}")

    def undecided_recorders(self) -> list[dict[str, Any]]:
        """Return the mcap sinks that do not say whether the group may read their files."""
        sinks = self._document.get("sinks", {}).values()
        return [s for s in sinks if _is_named(s.get("type"), "mcap") and "group_readable" not in s]

    def needs_network(self) -> bool:
        sinks = self._document.get("sinks", {}).values()
        ports = map(_address, self.devices.values())
        return any(isinstance(port, ServerAddress) for port in ports) or any(
            _is_named(sink.get("type"), "nats", "lsl") for sink in sinks
        )

    def check(self) -> None:
        """Raise `EmiError` unless the daemon would take it."""
        try:
            tables = tomllib.loads(tomlkit.dumps(self._document))
        except tomllib.TOMLDecodeError as error:
            raise EmiError(f"cannot add to {CONFIG} as it is laid out; edit it by hand") from error
        parse_config(tables, CONFIG.parent, str(CONFIG))

    def save(self) -> None:
        if self.is_changed:
            self._system.write(CONFIG, tomlkit.dumps(self._document))


def _address(keys: Mapping[str, Any]) -> PortAddress | None:
    """Return a device's port as the daemon reads it, or None if it has a mistake."""
    own = {"protocol": "", "port": str(keys.get("port", ""))}
    parsed = Problems(CONFIG.parent).validate(DeviceKeys, own, "")
    return parsed.port if parsed else None


def _is_named(typed: object, *names: str) -> bool:
    """Return whether a protocol or a sink type is one of these, in any spelling that loads."""
    return plugins.spelling(str(typed)) in map(plugins.spelling, names)

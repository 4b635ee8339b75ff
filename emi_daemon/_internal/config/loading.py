"""TOML tables to a checked `Config`."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from emi_daemon._internal import plugins
from emi_daemon._internal.common.port_addresses import PortAddress, port_identity
from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.common.validation import ConfigError, Problems
from emi_daemon._internal.config.file import read_tables
from emi_daemon._internal.config.misplaced_keys import without_misplaced_keys
from emi_daemon._internal.config.model import (
    Config,
    DeviceConfig,
    DeviceKeys,
    SinkConfig,
    SiteConfig,
    SocketConfig,
)
from emi_daemon._internal.dsp import FilterSpec
from emi_daemon.errors import EmiError
from emi_daemon.messages import DAEMON

_SECTIONS = ("site", "socket", "devices", "sinks")
# Names go into topics, globs, file names and broker subjects.
NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
_WINDOWS_PORT = re.compile(r"COM\d+:?", re.IGNORECASE)

Tables = Mapping[str, Any]


def load_config(path: Path) -> Config:
    """Raises `ConfigError` with every mistake in the file."""
    return parse_config(read_tables(path), path.absolute().parent, source=str(path))


def parse_config(tables: Tables, folder: Path, source: str) -> Config:
    problems = Problems(folder)
    tables = without_misplaced_keys(tables, problems)
    for key in tables:
        if key not in _SECTIONS and not problems.is_full:
            problems.add(key, f"unknown section; {suggest(key, _SECTIONS)}")
    site = problems.validate(SiteConfig, _section(tables, "site", problems), "site")
    socket = problems.validate(SocketConfig, _section(tables, "socket", problems), "socket")

    ports: dict[str, str] = {}
    devices = {
        name: device
        for name, table in _named_tables(tables, "devices", problems)
        if (device := _device(name, table, ports, problems))
    }
    if not tables.get("devices") and not problems.lines:
        problems.add("devices", "there are none; add a [devices.NAME] with a protocol and a port")

    sink_tables = dict(_named_tables(tables, "sinks", problems))
    sinks = {n: sink for n, table in sink_tables.items() if (sink := _sink(n, table, problems))}
    if len(sinks) == len(sink_tables):
        _check_sinks_together(sinks, problems)

    if problems.lines or not (site and socket):
        raise ConfigError("\n".join(f"{source}: {line}" for line in problems.lines))
    return Config(site, socket, devices, sinks)


def _section(tables: Tables, name: str, problems: Problems) -> Tables:
    section = tables.get(name, {})
    if isinstance(section, dict):
        return section
    header = f"[{name}.NAME]" if name in ("devices", "sinks") else f"[{name}]"
    problems.add(name, f"must be a table; begin it with the line {header}")
    return {}


def _named_tables(tables: Tables, section: str, problems: Problems) -> Iterator[tuple[str, Tables]]:
    for name, table in _section(tables, section, problems).items():
        if problems.is_full:
            return
        key = f"{section}.{name}"
        if not isinstance(table, dict):
            problems.add(key, f"belongs in a named table; begin one with [{section}.NAME]")
        elif section == "devices" and name.lower() == DAEMON:
            problems.add(key, f"the name '{DAEMON}' is reserved; choose another")
        elif not NAME.fullmatch(name) or _has_only_tables(table):
            problems.add(
                key,
                "unusable name; use up to 32 letters, digits, - and _, "
                "beginning with a letter or digit, and no dots",
            )
        else:
            yield name, table


def _has_only_tables(table: Tables) -> bool:
    """[devices.bed.ecg] is how TOML reads a name with a dot."""
    return bool(table) and all(isinstance(value, dict) for value in table.values())


def _device(
    name: str, table: Tables, ports: dict[str, str], problems: Problems
) -> DeviceConfig | None:
    key = f"devices.{name}"
    own = {k: v for k, v in table.items() if k in DeviceKeys.model_fields}
    rest = {k: v for k, v in table.items() if k not in own}
    keys = problems.validate(DeviceKeys, own, key)
    spec = None
    if keys:
        _check_port(name, keys.port, ports, problems)
        try:
            spec = FilterSpec.parse(keys.filter)
        except EmiError as error:
            problems.add(f"{key}.filter", error)

    if not isinstance(typed := table.get("protocol"), str):
        return None
    try:
        protocol = plugins.protocol_name(typed)
        adapter = plugins.load_adapter(protocol)
    except EmiError as error:
        problems.add(f"{key}.protocol", error)
        return None
    unused = (name for name in DeviceKeys.model_fields if name not in own)
    settings = problems.validate(adapter.settings, rest, key, unused)
    if keys is None or spec is None or settings is None:
        return None
    return DeviceConfig(protocol, keys.port, spec, adapter, settings)


def _check_port(name: str, port: PortAddress, ports: dict[str, str], problems: Problems) -> None:
    key = f"devices.{name}.port"
    if isinstance(port, Path) and _WINDOWS_PORT.fullmatch(port.name) and not os.path.lexists(port):
        problems.add(key, f"{port.name} is a Windows name; 'emictl ports' lists this PC's ports")
    elif (owner := ports.setdefault(port_identity(port), name)) != name:
        problems.add(key, f"{port} is already the port of '{owner}'; give each device its own")


def _sink(name: str, table: Tables, problems: Problems) -> SinkConfig | None:
    key = f"sinks.{name}"
    if not isinstance(typed := table.get("type"), str):
        problems.add(f"{key}.type", 'missing; add one in quotes, such as type = "mcap"')
        return None
    try:
        sink_type = plugins.load_sink(typed)
    except EmiError as error:
        problems.add(f"{key}.type", error)
        return None
    rest = {k: v for k, v in table.items() if k != "type"}
    settings = problems.validate(sink_type.settings_type, rest, key)
    return SinkConfig(typed.strip().lower(), sink_type, settings) if settings else None


def _check_sinks_together(sinks: Mapping[str, SinkConfig], problems: Problems) -> None:
    all_settings = {name: sink.settings for name, sink in sinks.items()}
    for name, settings in all_settings.items():
        try:
            settings.check(all_settings)
        except EmiError as error:
            problems.add(f"sinks.{name}", error)

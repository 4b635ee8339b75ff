"""Adapters and sinks, found through entry points. The built-in ones are no exception."""

import sys
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from emi_daemon._internal.common.suggestions import suggest
from emi_daemon.errors import EmiError
from emi_daemon.sinks import Sink
from protocols import Adapter

_PROTOCOLS = "emi_daemon.protocols"
_SINKS = "emi_daemon.sinks"


def protocol_name(typed: str) -> str:
    """A protocol as its entry point names it: people write EMI12 and MED-EKG."""
    return _find(_PROTOCOLS, "protocol", typed).name


def protocol_names() -> list[str]:
    return sorted(entry.name for entry in _installed(_PROTOCOLS).values())


def load_adapter(name: str) -> Adapter[Any]:
    adapter = _load(_PROTOCOLS, "protocol", name)
    if not isinstance(adapter, Adapter):
        raise EmiError(f"the entry point of protocol '{name}' is not a protocols.Adapter")
    return adapter


def loadable_adapters() -> dict[str, Adapter[Any]]:
    """Return the installed adapters by name. One that does not load is named on standard error."""
    adapters = {}
    for name in protocol_names():
        try:
            adapters[name] = load_adapter(name)
        except EmiError as error:
            print(f"emictl: {error}", file=sys.stderr)
    return adapters


def load_sink(name: str) -> type[Sink[Any]]:
    sink = _load(_SINKS, "sink type", name)
    if not (isinstance(sink, type) and issubclass(sink, Sink)):
        raise EmiError(f"the entry point of sink type '{name}' is not an emi_daemon.sinks.Sink")
    return sink


def spelling(name: str) -> str:
    """Return what all spellings of a protocol or a sink type have in common."""
    return "".join(filter(str.isalnum, name.lower()))


@cache
def _installed(group: str) -> dict[str, EntryPoint]:
    return {spelling(entry.name): entry for entry in entry_points(group=group)}


def _find(group: str, kind: str, name: str) -> EntryPoint:
    installed = _installed(group)
    if entry := installed.get(spelling(name)):
        return entry
    raise EmiError(
        f"unknown {kind} {name!r}; {suggest(name, (e.name for e in installed.values()))}"
    )


def _load(group: str, kind: str, name: str) -> object:
    entry = _find(group, kind, name)
    try:
        return entry.load()
    except EmiError:
        raise
    except Exception as error:
        raise EmiError(f"{kind} '{name}' is installed but does not load: {error!r}") from error

"""Keys that are spelled correctly, but stand in the wrong table.

In TOML a key belongs to the last heading above it, so a line that is added at the end of the file
often lands in another table than the one that it was meant for.
"""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel

from emi_daemon._internal import plugins
from emi_daemon._internal.common.validation import Problems
from emi_daemon._internal.config.model import DeviceKeys, SiteConfig
from emi_daemon.errors import EmiError


def without_misplaced_keys(tables: Mapping[str, Any], problems: Problems) -> dict[str, Any]:
    """Report each key that another kind of table would take. Return the tables without them."""
    named = list(_named_tables(tables))
    headings = dict.fromkeys(SiteConfig.model_fields, "[site]")
    for section, _, _, own_keys in named:
        headings = dict.fromkeys(own_keys, f"[{section}.NAME]") | headings

    def keep_placed(
        table: Mapping[str, Any], prefix: str, own_heading: str, own_keys: Collection[str]
    ) -> dict[str, Any]:
        kept = dict(table)
        for key, value in table.items():
            heading = headings.get(key, own_heading)
            if heading == own_heading or isinstance(value, dict):
                continue
            # A key that is nearly one of this table's is more likely mistyped than misplaced.
            if not get_close_matches(key, own_keys, cutoff=0.8):
                problems.add(prefix + key, f"unknown key here; should it be below {heading}?")
                del kept[key]
        return kept

    result = keep_placed(tables, "", "", ())
    for section, name, table, own_keys in named:
        kept = keep_placed(table, f"{section}.{name}.", f"[{section}.NAME]", own_keys)
        result[section] = result[section] | {name: kept}
    return result


def _named_tables(tables: Mapping[str, Any]) -> Iterator[tuple[str, str, dict[str, Any], set[str]]]:
    """Yield the section, name, content and valid keys of each device and sink of a known kind."""
    for section in ("devices", "sinks"):
        named = tables.get(section)
        for name, table in named.items() if isinstance(named, dict) else ():
            if not isinstance(table, dict):
                continue
            with suppress(EmiError):  # loading reports it
                if section == "devices" and isinstance(protocol := table.get("protocol"), str):
                    own = _accepted_keys(plugins.load_adapter(protocol).settings, table)
                    yield section, name, table, {*DeviceKeys.model_fields, *own}
                elif section == "sinks" and isinstance(kind := table.get("type"), str):
                    own = _accepted_keys(plugins.load_sink(kind).settings_type, table)
                    yield section, name, table, {"type", *own}


def _accepted_keys(settings: type[BaseModel], table: Mapping[str, Any]) -> set[str]:
    """Return its fields, and all the table's keys if it may take others, as a plugin's can."""
    has_aliases = any(field.validation_alias for field in settings.model_fields.values())
    takes_others = has_aliases or settings.model_config.get("extra") != "forbid"
    return {*settings.model_fields, *(table if takes_others else ())}

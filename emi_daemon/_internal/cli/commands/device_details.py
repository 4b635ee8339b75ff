"""A device's waveforms, values and alarms as text, from what its adapter declares."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec
from rich.columns import Columns
from rich.console import RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from emi_daemon._internal.cli.commands import show
from emi_daemon._internal.descriptions import described_in, description_of, fresh_us
from emi_daemon.messages import Status
from protocols import State, Value, ValueDescription

_HEADLINE_VALUES = 4
_SIGNAL_PAUSE_US = 5_000_000
_PRIORITIES = {"high": "bold red", "medium": "yellow", "low": "cyan"}
_FLAG_STYLES = {"alarm": "bold red", "warning": "yellow"}


class DeviceDetails:
    """`device` is its part of the `status` reply, which was made at `now_us`."""

    def __init__(self, name: str, device: Mapping[str, Any], now_us: int, show_all: bool) -> None:
        self._name, self._device, self._now_us = name, device, now_us
        self._status = msgspec.convert({**device, "topic": name, "t_us": now_us}, Status)
        self._described = described_in(self._status)
        displays = ("main", "normal", "detail") if show_all else ("main", "normal")
        values = {n: v for n, v in self._fresh_values() if self._of(n).display in displays}
        self._flags = [n for n, v in values.items() if self._is_flag(n, v) and v]
        self._numbers = {n: v for n, v in values.items() if not self._is_flag(n, v)}

    def signal_summary(self) -> str:
        signals = self._signals()
        if len(signals) > 1:
            return f"{len(signals)} waveforms"
        return next((f"{len(s['channels'])} x {s['rate']:g} Hz" for s in signals.values()), "-")

    def headline(self) -> str:
        """Return the few values that fit in the table of devices."""
        if self._status.state != State.STREAMING:
            return "-"
        if "contact" in self._device and not self._device.get("signals"):
            return show.contact(self._device["contact"])
        names = sorted(self._numbers, key=lambda name: self._of(name).display != "main")
        if len(names) > _HEADLINE_VALUES:  # all of them follow below the table
            names = ([name for name in names if self._stands_alone(name)] or names)[:2]
        return ", ".join(f"{self._of(name).label} {self._text(name)}" for name in names)

    def section(self) -> Iterator[RenderableType]:
        """Yield what the table of devices has no room for. A simple device has nothing."""
        parts: list[RenderableType] = [*self._alarms()]
        if self._device.get("signals"):
            parts.append(self._signal_table())
        if len(self._numbers) > _HEADLINE_VALUES:
            parts.append(Columns(self._value_cells(), padding=(0, 3), column_first=True))
        for number, part in enumerate(parts):
            yield ""
            if number == 0:
                yield show.plain(self._name, "bold")
            yield Padding(part, (0, 0, 0, 2), expand=False)

    def _of(self, name: str) -> ValueDescription:
        return description_of(name, self._described)

    def _stands_alone(self, name: str) -> bool:
        """Return whether a number is not one of equals in a group, as a systolic pressure is."""
        own = self._of(name)
        others = (self._of(other) for other in self._numbers if other != name)
        return not own.group or all(
            (o.group, o.display) != (own.group, own.display) for o in others
        )

    def _is_flag(self, name: str, value: Value) -> bool:
        return isinstance(value, bool) or self._of(name).flag is not None

    def _fresh_values(self) -> Iterator[tuple[str, Value]]:
        """Yield them in the adapter's order. Old numbers must not pass for live ones."""
        if self._status.state != State.STREAMING:
            return
        values, times = self._device.get("values", {}), self._device.get("values_t_us", {})
        for name in dict.fromkeys([*self._described, *values]):
            age_us = self._now_us - times.get(name, self._now_us)
            if name in values and age_us <= fresh_us(name, self._described):
                yield name, values[name]

    def _text(self, name: str) -> str:
        value, description = self._numbers[name], self._of(name)
        if value is None:
            return "-"
        if text := next((t for code, t in description.texts.items() if code == value), None):
            return text
        form = "g" if description.decimals is None else f".{max(description.decimals, 0)}f"
        return f"{value:{form}} {description.unit}".rstrip()

    def _value_cells(self) -> list[Text]:
        """Return the values that have a number, and the main ones, with each group together."""
        groups: dict[str, list[Text]] = {}
        for name in sorted(self._numbers, key=lambda name: self._of(name).display != "main"):
            description = self._of(name)
            is_main = description.display == "main"
            if is_main or self._numbers[name] is not None:
                cell = show.plain(f"{description.label} ") + show.plain(self._text(name), "bold")
                groups.setdefault(description.group or name, []).append(cell)
        return [cell for cells in groups.values() for cell in cells]

    def _alarms(self) -> Iterator[Text]:
        lines = [
            show.plain(f"ALARM ({priority}): {alarm['text']}", style)
            for priority, style in _PRIORITIES.items()
            for alarm in self._status.alarms
            if alarm["priority"] == priority
        ]
        for flag in map(self._of, self._flags):
            lines.append(show.plain(flag.label, _FLAG_STYLES.get(flag.flag or "", "")))
        if lines:
            yield Text("\n").join(lines)

    def _signals(self) -> dict[str, Mapping[str, Any]]:
        unnamed = {self._name: self._device["signal"]} if self._device["signal"] else {}
        return unnamed | {
            f"{self._name}.{name}": signal
            for name, signal in self._device.get("signals", {}).items()
        }

    def _signal_table(self) -> Table:
        table = show.table("WAVEFORM", "RATE", "UNIT", "CHANNELS", "")
        for name, signal in self._signals().items():
            pause_us = self._now_us - signal.get("last_sample_us", self._now_us)
            pause = f"none for {pause_us // 1_000_000} s" if pause_us > _SIGNAL_PAUSE_US else ""
            cells = (name, f"{signal['rate']:g} Hz", signal["unit"], ", ".join(signal["channels"]))
            table.add_row(*map(show.plain, cells), show.plain(pause, "yellow"))
        return table

"""The numbers and alarms that a monitor showed at the end of a sheet."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from emi_daemon._internal.descriptions import described_in, description_of, fresh_us
from emi_daemon._internal.sessions.message_reader import Query
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.messages import Gap, Message, Status, Values
from protocols import Value, ValueDescription

Read = Callable[[Query], Iterable[Message]]
"""Gives one subject's messages."""

_PRIORITIES = ("high", "medium", "low")


class Number(NamedTuple):
    label: str
    text: str
    unit: str
    is_main: bool


@dataclass(frozen=True)
class MonitorReadings:
    numbers: list[Number]
    """Those that are defined and fresh, the main ones first."""
    notices: list[str]
    """The active alarms, the gravest first, and then the raised flags."""


def readings_at(read: Read, device: str, t_us: int) -> MonitorReadings:
    """Return what a device showed just before `t_us`."""
    described: dict[str, ValueDescription] = {}
    alarms: list[dict[str, str]] = []
    for status in read(Query(types=[Status], devices=[device])):
        if isinstance(status, Status) and status.device == device:
            if status.t_us < t_us:
                described, alarms = described_in(status), status.alarms
            else:  # a status can be dated after the values that it describes
                described |= {n: d for n, d in described_in(status).items() if n not in described}
    values = _fresh_values(read, device, t_us, described)
    numbers: list[Number] = []
    notices = [
        f"{alarm['text']} ({priority})"
        for priority in _PRIORITIES
        for alarm in alarms
        if alarm["priority"] == priority
    ]
    for name in dict.fromkeys([*described, *values]):
        value, description = values.get(name), description_of(name, described)
        if value is None or description.display == "hidden":
            continue
        if description.flag or isinstance(value, bool):
            notices += [description.label] if value else []
        else:
            text, is_main = _text(value, description), description.display == "main"
            numbers.append(Number(description.label, text, description.unit, is_main))
    return MonitorReadings(sorted(numbers, key=lambda number: not number.is_main), notices)


def _fresh_values(
    read: Read, device: str, t_us: int, described: dict[str, ValueDescription]
) -> dict[str, Value]:
    longest_us = max(fresh_us(name, described) for name in ("", *described))
    times = TimeRange(t_us - longest_us, t_us)
    values: dict[str, Value] = {}
    messages = read(Query(types=[Values, Gap], devices=[device], time_range=times))
    for message in sorted(messages, key=lambda message: message.t_us):
        if isinstance(message, Values) and message.device == device:
            for name, value in message.values.items():
                values[name] = value if t_us - message.t_us <= fresh_us(name, described) else None
        elif isinstance(message, Gap) and (message.topic, message.missing) == (
            f"{device}.gap",
            None,
        ):
            values.clear()  # the device was lost
    return values


def _text(value: float, description: ValueDescription) -> str:
    if value % 1 == 0 and int(value) in description.texts:
        return description.texts[int(value)]
    if description.decimals is not None:
        return f"{value:z.{max(0, description.decimals)}f}"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:z.3g}"

"""One device's values as LSL rows, although each message may hold only some of them."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from emi_daemon._internal.descriptions import described_in, description_of, fresh_until_us
from emi_daemon._internal.sinks.lsl.outlets import Channel, Chunk, OutletSpec, unit_name
from emi_daemon.messages import Status, Values
from protocols import State, Value, ValueDescription


class ValueRows:
    """Keeps the channels of a device's outlets for values, and each value while it is fresh.

    An outlet's channels are fixed, and replacing it would cut off its inlets. So while
    `is_in_use` says that it has any, new names go to a further outlet.
    """

    def __init__(self, is_in_use: Callable[[str], bool]) -> None:
        self._is_in_use = is_in_use
        self._described: Mapping[str, ValueDescription] = {}
        self._specs: list[OutletSpec] = []
        self._latest: dict[Channel, tuple[Value, int]] = {}  # each with the end of its freshness

    def take_status(self, status: Status) -> None:
        self._described = described_in(status)
        if status.state != State.STREAMING:
            self.forget()

    def forget(self) -> None:
        """Keep the values so far out of later rows, which may be another patient's."""
        self._latest.clear()

    def chunks(self, message: Values) -> list[Chunk]:
        """Return a row for each outlet that has one of the message's values."""
        given = {
            self._channel(name): (value, fresh_until_us(message, name, self._described))
            for name, value in message.values.items()
        }
        self._latest |= given
        if self._without_outlet(given):
            self._add_channels(message)
        return [
            Chunk(spec, self._row(spec, message.t_us), [message.t_us])
            for spec in self._specs
            if not given.keys().isdisjoint(spec.channels)
        ]

    def _channel(self, name: str) -> Channel:
        description = description_of(name, self._described)
        return Channel(name, unit_name(description.unit) or None, description.label)

    def _without_outlet(self, channels: Iterable[Channel]) -> tuple[Channel, ...]:
        offered = {channel for spec in self._specs for channel in spec.channels}
        return tuple(channel for channel in channels if channel not in offered)

    def _add_channels(self, message: Values) -> None:
        """Make room for the message's values, and for all the described ones that may follow."""
        names = {*message.values, *self._described}
        if self._specs and not self._is_in_use(self._specs[-1].topic):
            names.update(channel.label for channel in self._specs.pop().channels)
        # An inlet keeps its labels over a restart, so the order must not depend on what came first.
        ordered = list(message.values) if names == message.values.keys() else sorted(names)
        topic = f"{message.topic}-{len(self._specs) + 1}" if self._specs else message.topic
        channels = self._without_outlet(map(self._channel, ordered))
        self._specs.append(OutletSpec(topic, "Values", channels))

    def _row(self, spec: OutletSpec, t_us: int) -> np.ndarray:
        held = (self._latest.get(channel, (None, 0)) for channel in spec.channels)
        row = [value if t_us <= until_us else None for value, until_us in held]
        return np.array([row], np.float64)  # None is NaN

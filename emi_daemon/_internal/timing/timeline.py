"""Readings to timed messages, for one device."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import count

import protocols
from emi_daemon import messages
from emi_daemon._internal.common.identity import DEVICE_CHANGED
from emi_daemon._internal.timing.device_clock import DeviceClock
from emi_daemon._internal.timing.signal_timeline import SignalTimeline, promptest_packets
from emi_daemon.messages import Message

_Report = protocols.Values | protocols.Contact | protocols.Ecm | protocols.Event


class Timeline:
    """Gives readings their topic and time. No two runs of a device share a number."""

    def __init__(self, device: str, to_unix_us: Callable[[float], int], first_run: int = 1) -> None:
        self.counters: Counter[str] = Counter(samples=0, gaps=0, missing_samples=0)
        self._device = device
        self._to_unix_us = to_unix_us
        self._run_numbers = count(first_run)
        self._signals: dict[str, SignalTimeline] = {}
        self._clock = DeviceClock()
        self._has_values = False

    def convert(self, readings: Sequence[protocols.Reading], now: float | None) -> list[Message]:
        """`now` is the host's time. A log has none: its samples follow on from host time 0."""
        promptest = promptest_packets(readings) if len(readings) > 1 and now is not None else {}
        converted: list[Message] = []
        for reading in readings:
            if isinstance(reading, protocols.Samples):
                signal = self._signal(reading.signal.name)
                best = promptest.get(reading, reading)
                converted += signal.samples(reading, best, self._clock.log_seconds)
            elif isinstance(reading, protocols.Gap):
                converted += self._signal(reading.signal).gap(reading)
            elif isinstance(reading, protocols.RunEnd):
                converted += self._end(reading, self._time_us(now))
            elif isinstance(reading, protocols.DeviceTime):
                self._clock.set(reading, readings, now)
            else:
                converted.append(self._message(reading, now))
        return converted

    def _signal(self, name: str) -> SignalTimeline:
        if name not in self._signals:
            self._signals[name] = SignalTimeline(
                self._device, name, self._to_unix_us, self._run_numbers, self.counters
            )
        return self._signals[name]

    def _end(self, end: protocols.RunEnd, t_us: int) -> list[Message]:
        signals = [each for name, each in self._signals.items() if end.signal in (None, name)]
        ending = [message for signal in signals for message in signal.end_run(end.reason, t_us)]
        if end.signal is None:
            topic = f"{self._device}.gap"
            # Values have no count. Their gap is the unnamed signal's, if the device has one.
            if self._has_values and not any(message.topic == topic for message in ending):
                self.counters["gaps"] += 1
                run = next(self._run_numbers)
                ending.append(
                    messages.Gap(
                        topic=topic, t_us=t_us, run=run, index=0, missing=None, reason=end.reason
                    )
                )
            self._has_values = False
            self._clock.interrupt()
        return ending

    def _message(self, reading: _Report, now: float | None) -> Message:
        device = self._device
        match reading:
            case protocols.Values(values):
                self._has_values = True
                t_us = self._time_of(reading, now)
                return messages.Values(topic=f"{device}.values", t_us=t_us, values=values)
            case protocols.Contact(contact):
                t_us = self._time_of(reading, now)
                return messages.Contact(topic=f"{device}.contact", t_us=t_us, electrodes=contact)
            case protocols.Ecm(electrodes, threshold, raw_status):
                return messages.Ecm(
                    topic=f"{device}.ecm",
                    t_us=self._time_us(now),
                    electrodes={
                        n: messages.Electrode(e.contact, e.value) for n, e in electrodes.items()
                    },
                    threshold=threshold,
                    raw_status=raw_status,
                )
            case protocols.Event():
                return self._signal(reading.signal).event(reading, self._time_us(now))
        raise TypeError(f"an adapter gave a {type(reading).__name__}, which is not a reading")

    def _time_of(self, reading: protocols.Values | protocols.Contact, now: float | None) -> int:
        return self._signal(reading.signal).time_of(reading.index, self._time_us(now))

    def _time_us(self, now: float | None) -> int:
        """Return the time of a reading that belongs to no sample."""
        seconds = self._clock.host_seconds(now)
        if seconds is not None:
            return self._to_unix_us(seconds)
        ends_us = (s.last_row_us for s in self._signals.values() if s.last_row_us is not None)
        return max(ends_us, default=self._to_unix_us(0.0))


def split_at_device_change(
    readings: Sequence[protocols.Reading], details: Mapping[str, str | int]
) -> tuple[list[protocols.Reading], list[protocols.Reading]]:
    """Split the readings of one read in which the serial number changed.

    Returns the old device's with the end of its run, and the new one's after the event.
    A decoder that reads both devices at once ends the run between them.
    """
    ends = (n + 1 for n, reading in enumerate(readings) if isinstance(reading, protocols.RunEnd))
    cut = max(ends, default=0)
    event = protocols.Event(DEVICE_CHANGED, dict(details))
    return [*readings[:cut], protocols.RunEnd("restart")], [event, *readings[cut:]]

"""A monitor's messages to readings, whoever asked for them."""

import struct
from collections import deque
from zlib import crc32

from protocols import (
    DeviceTime,
    Event,
    PacketDecoder,
    Reading,
    RunEnd,
    Value,
    ValueDescription,
    Values,
)
from protocols.intellivue._alarms import active_alarms
from protocols.intellivue._attributes import Attributes
from protocols.intellivue._clock import MonitorClock
from protocols.intellivue._codes import MeasurementState, ObjectClass, Session
from protocols.intellivue._framing import FrameSplitter
from protocols.intellivue._links import ResultJoiner
from protocols.intellivue._numerics import Numerics
from protocols.intellivue._packets import Control, CreateEvent, Packet, PollResult, parse
from protocols.intellivue._sequence import ResultSequence
from protocols.intellivue._settings import IntelliVueSettings
from protocols.intellivue._waves import Waves

_REMEMBERED_FRAMES = 256
_WAVE_DELAY_SECONDS = 1.5
_ALERT_TEST_OR_DEMO, _ALERT_STANDBY = 0x0400 | 0x0100, 0x0200
_PRODUCTION = {(1, 0x08): "product_serial_number", (4, 0x58): "software"}
_END_REASONS = {Session.ACCEPT: "restart", Session.RELEASED: "stopped", Session.ABORT: "aborted"}
_DEMO = "demo_data"
_DEMO_WARNING = "the monitor sends demonstration or test data, which is not from a patient"


class IntelliVueDecoder(PacketDecoder[IntelliVueSettings, Packet]):
    def __init__(self, settings: IntelliVueSettings) -> None:
        super().__init__(settings)
        self._splitter = FrameSplitter(self.counters)
        self._recent: deque[int] = deque(maxlen=_REMEMBERED_FRAMES)
        self._joiner = ResultJoiner()
        self._sequence = ResultSequence()
        self._clock = MonitorClock()
        self._numerics = Numerics(self)
        self._waves = Waves(self, self._clock)
        self._last_values: tuple[float, dict[str, Value]] | None = None
        self._demo_sources: set[ObjectClass] = set()
        self._has_begun = False

    @property
    def fresh_seconds(self) -> int:
        """How long values hold, going by how often they have come."""
        return self._numerics.fresh_seconds

    def packets(self, data: bytes, now: float | None) -> list[Packet]:
        packets = []
        for message, length in self._splitter.feed(data):
            try:
                packet = parse(message)
            except struct.error:
                self._splitter.reject(length)
                continue
            self.counters["frames"] += 1
            sent_by = None if now is None else now - self.settings.wire_seconds(length)
            if isinstance(packet, Control) and packet.type is Session.ACCEPT:
                self._recent.clear()
            elif isinstance(packet, CreateEvent):
                packet = packet._replace(is_repeat=self._is_repeat(message), sent_by=sent_by)
            elif isinstance(packet, PollResult):
                if self._is_repeat(message):
                    continue
                packet.sent_by = sent_by
            if packet is not None:
                packets.append(packet)
        return packets

    def interpret(self, packet: Packet) -> list[Reading]:
        match packet:
            case PollResult():
                return [r for result in self._joiner.add(packet) for r in self._read(result)]
            case Control(type) if type in _END_REASONS:
                return self._end_association(_END_REASONS[type])
            case CreateEvent(is_repeat=False):
                readings = self._end_association("restart")
                self._identify(packet.attributes)
                self._clock.begin_association(packet.stamp, packet.sent_by)
                return readings
        return []

    def flush(self) -> list[Reading]:
        self._splitter.flush()
        return self._release_held()

    def interrupt(self, reason: str) -> list[Reading]:
        """Give up what is held, and end the runs, the values and the alarms."""
        readings = self._release_held() + self.set_alarms([])
        self._waves.forget_positions()
        self._clock.forget_host_time()  # the monitor may restart unseen
        ended = self.end_run(reason) or ([RunEnd(reason)] if self._last_values else [])
        self._last_values = None
        self._demo_sources.clear()
        for subject in (_DEMO, "standby"):
            self.warnings.pop(subject, None)
        return readings + ended

    def _is_repeat(self, message: bytes) -> bool:
        """Return whether it came before. Every result and event has its time in it."""
        digest = crc32(message) | len(message) << 32
        if is_repeat := digest in self._recent:
            self.counters["repeated_frames"] += 1
        else:
            self._recent.append(digest)
        return is_repeat

    def _release_held(self) -> list[Reading]:
        readings = [reading for result in self._joiner.flush() for reading in self._read(result)]
        return readings + self._waves.flush()

    def _end_association(self, reason: str) -> list[Reading]:
        readings = self.interrupt(reason)
        self._sequence = ResultSequence()
        self._numerics.forget_objects()
        self._waves.forget_objects()
        return readings

    def _read(self, result: PollResult) -> list[Reading]:
        is_wave = result.object_class is ObjectClass.WAVE
        seconds = self._clock.furthest_seconds
        if result.stamp or is_wave:  # until something is measured, numerics have the time 0
            seconds = self._clock.seconds(result.stamp)
            self._clock.observe(result, seconds)
        readings: list[Reading] = []
        if not self._has_begun:  # a log begins here, with room for waves that are older
            self._has_begun = True
            readings.append(DeviceTime(seconds - _WAVE_DELAY_SECONDS))

        dated: list[Reading] = [
            *self._sequence.losses_before(result),
            *self._note_demo_data(result),
        ]
        if is_wave:
            readings += self._waves.take(result, seconds, self._numerics.pressure_names)
        elif result.object_class is ObjectClass.NUMERIC:
            dated += self._values(result, seconds)
        elif result.object_class is ObjectClass.ALERT_MONITOR:
            dated += self.set_alarms(active_alarms(result, self.active_alarms))
            self._note_standby(result)
        else:
            for _, attributes in result.objects:
                self._identify(attributes)
        return [*readings, DeviceTime(seconds), *dated] if dated else readings

    def _values(self, result: PollResult, seconds: float) -> list[Reading]:
        if not (values := self._numerics.values(result, seconds)):
            return []
        if _DEMO in self.value_descriptions:
            values[_DEMO] = bool(self._demo_sources)
        if result.stamp and (seconds, values) == self._last_values:
            return []  # a new request is answered at once, with the latest values again
        self._last_values = seconds, values
        return [Values(values)]

    def _identify(self, system: Attributes) -> None:
        # The system ID comes before any data, also on a line where nobody asks for more.
        system_id = system.context.get("system_id")
        if system_id and system_id != self.identity.get("serial_number"):
            self.identity.clear()
            self.identity["serial_number"] = system_id
        if model := system.context.get("model"):
            self.identity["model"] = model
        for entry, text in system.context.get("production", {}).items():
            if entry in _PRODUCTION:
                self.identity[_PRODUCTION[entry]] = text

    def _note_demo_data(self, result: PollResult) -> list[Reading]:
        """Warn while any kind of data is not the patient's. Returns an event when that changes."""
        marks = [state & _ALERT_TEST_OR_DEMO for state in _alert_states(result)]
        for _, attributes in result.objects:
            states = [n.state for n in attributes.numbers] + [s.state for s in attributes.samples]
            marks += [state & MeasurementState.NOT_FROM_PATIENT for state in states]
        was_demo = bool(self._demo_sources)
        if any(marks):
            self._demo_sources.add(result.object_class)
        elif marks and result.is_whole:
            self._demo_sources.discard(result.object_class)
        if was_demo == bool(self._demo_sources):
            return []
        if was_demo:
            del self.warnings[_DEMO]
            return [Event(f"{_DEMO}_ended")]
        self.warnings[_DEMO] = _DEMO_WARNING
        self.describe_value(_DEMO, ValueDescription("Demo data, not a patient", flag="alarm"))
        return [Event(_DEMO)]

    def _note_standby(self, result: PollResult) -> None:
        for state in _alert_states(result):
            if state & _ALERT_STANDBY:
                self.warnings["standby"] = "the monitor is in standby, and measures nothing"
            else:
                self.warnings.pop("standby", None)


def _alert_states(result: PollResult) -> list[int]:
    return [a.context["alert_state"] for _, a in result.objects if "alert_state" in a.context]

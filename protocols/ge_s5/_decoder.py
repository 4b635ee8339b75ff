"""Records to readings. Only values, waveforms and alarms are read, and never who the patient is."""

from collections import Counter, deque
from itertools import groupby

from msgspec.structs import replace

from protocols import Decoder, DeviceTime, Event, Reading, RunEnd, Values
from protocols._repeats import LATE, REPEATED
from protocols.ge_s5 import _alarms
from protocols.ge_s5._dating import BURST_SECONDS, Arrival, WaveformDating
from protocols.ge_s5._displayed import Displayed, displayed_in
from protocols.ge_s5._framing import REQUEST, Framer, MainType, Record
from protocols.ge_s5._groups import BASIC
from protocols.ge_s5._labels import LABELLED_TYPES, Labels
from protocols.ge_s5._sequence import Order, RecordSequence
from protocols.ge_s5._settings import MAX_VALUES_INTERVAL, S5Settings
from protocols.ge_s5._values import ValueReader
from protocols.ge_s5._waveforms import WaveformReader

KNOWN_LEVELS = range(2, 12)
_MIN_SPECIFIED_INTERVAL = 5
_FRESH_INTERVALS = 2.5  # so a value outlasts one lost record
_PAUSE_INTERVALS = 4
_MAX_HELD_BYTES = 48_000
# Bounds on how fast each count can run. Waveforms can take four records every 125 ms.
_MAX_RECORDS_PER_SECOND = {MainType.VALUES: 4, MainType.WAVEFORMS: 32, MainType.ALARMS: 1}


class S5Decoder(Decoder[S5Settings]):
    """Waveforms that come before the first values wait for them, since those hold their labels."""

    def __init__(self, settings: S5Settings) -> None:
        super().__init__(settings)
        self.labels = Labels()
        self.dating = WaveformDating()
        self.heard: Counter[int] = Counter()
        """How many new records of displayed values, of waveforms and of alarms have come."""
        self.alarm_status_bytes: int | None = None
        """The length of the last alarm status."""
        self._framer = Framer(self.counters)
        self._sequences: dict[int, RecordSequence] = {}
        self._values = ValueReader(self.labels)
        self._waveforms = WaveformReader(self, self.labels)
        self._last_record_at: float | None = None
        self._discarded_before = 0  # bytes, by the last record
        self._held: list[Arrival] = []
        self._waits_for_labels = True
        self._times: dict[int, int] = {}  # of each main type's last record since all runs ended
        self._values_time: int | None = None
        self._values_steps: deque[int] = deque(maxlen=3)
        self._mark: int | None = None
        self._silenced = "none"

    @property
    def values_interval(self) -> int:
        """The seconds that values may be apart. Another system may have asked for fewer of them."""
        seen = min(min(self._values_steps, default=0), MAX_VALUES_INTERVAL)
        return max(seen, self.settings.values_interval, _MIN_SPECIFIED_INTERVAL)

    @property
    def has_waveforms(self) -> bool:
        return self._waveforms.is_receiving or bool(self._held) or self.dating.is_waiting

    def feed(self, data: bytes, now: float | None = None) -> list[Reading]:
        readings: list[Reading] = []
        records = self._framer.feed(data)
        for record in records:
            sent_by = None if now is None else now - self.settings.wire_seconds(record.frame_bytes)
            was_idle = self._follows_pause(sent_by) and len(records) == 1
            self._last_record_at, self._discarded_before = now, self.counters["discarded_bytes"]
            if arrival := self._accept(record, sent_by, was_idle):
                self._held.append(arrival)
                for displayed in displayed_in(record):
                    self.labels.learn(displayed)
                if not self._should_hold():
                    readings += self._release_labelled()
        return readings

    def flush(self) -> list[Reading]:
        self._framer.flush()
        return self.release_held()

    def release_held(self) -> list[Reading]:
        """Return the readings of the records that wait for labels, or for their time."""
        readings = self._release_labelled()
        return readings + [r for arrival in self.dating.flush() for r in self._read(arrival)]

    def end_run(self, reason: str, signal: str | None = None) -> list[Reading]:
        if signal is None:
            self._waveforms.forget()
            self._times.clear()
        return super().end_run(reason, signal)

    def forget_patient(self) -> None:
        """Drop what would carry over into a later recording, which may be of someone else."""
        self._held, self.active_alarms, self._mark, self._silenced = [], (), None, "none"
        self._values = ValueReader(self.labels)
        self.dating.flush()
        self.end_run("stopped")

    def _release_labelled(self) -> list[Reading]:
        held, self._held = self._held, []
        dated = [ready for arrival in held for ready in self.dating.take(arrival)]
        return [reading for arrival in dated for reading in self._read(arrival)]

    def _follows_pause(self, sent_by: float | None) -> bool:
        """Return whether the line was idle before a record that began then."""
        if sent_by is None or self._last_record_at is None:
            return False
        was_garbled = self.counters["discarded_bytes"] > self._discarded_before
        return sent_by - self._last_record_at > BURST_SECONDS and not was_garbled

    def _accept(self, record: Record, sent_by: float | None, was_idle: bool) -> Arrival | None:
        """Return the record with its place in the count, unless it is not to be read."""
        is_request = any(subrecord.type == REQUEST for subrecord in record.subrecords)
        if is_request or record.main_type not in _MAX_RECORDS_PER_SECOND:
            self.counters["ignored_frames"] += 1
            return None
        main_type = MainType(record.main_type)
        sequence = self._sequences.setdefault(main_type, RecordSequence())
        self._note_level(record.level)
        if main_type == MainType.VALUES and not displayed_in(record):
            sequence.note_unread(record)
            return None
        order = sequence.judge(record)
        if order in (Order.REPEATED, Order.LATE):
            self.counters[REPEATED if order is Order.REPEATED else LATE] += 1
            return None
        lost = sequence.lost_records(_MAX_RECORDS_PER_SECOND[main_type])
        self.heard[main_type] += 1
        blocks = self._waveforms.parse(record) if main_type == MainType.WAVEFORMS else []
        return Arrival(record, sent_by, was_idle, order, lost, blocks)

    def _note_level(self, level: int) -> None:
        self.identity["dri_level"] = level
        if level in KNOWN_LEVELS:
            self.warnings.pop("level", None)
        else:
            self.warnings["level"] = (
                f"the monitor has DRI level {level}, and the specification covers 2 to 11; "
                f"compare the values with its screen"
            )

    def _should_hold(self) -> bool:
        first, last = self._held[0].record, self._held[-1].record
        if self.labels.are_known or not self._waits_for_labels:
            return False
        if first.main_type != MainType.WAVEFORMS:
            return False
        if not any(subrecord.type in LABELLED_TYPES for subrecord in first.subrecords):
            return False
        self._waits_for_labels = (
            abs(last.time - first.time) <= self.values_interval + 1
            and sum(arrival.record.frame_bytes for arrival in self._held) < _MAX_HELD_BYTES
        )
        return self._waits_for_labels

    def _read(self, arrival: Arrival) -> list[Reading]:
        record = arrival.record
        readings = self._end_interrupted(arrival)
        self._times[record.main_type] = record.time
        if record.main_type == MainType.WAVEFORMS:
            return readings + self._waveforms.read(arrival)
        if record.main_type == MainType.ALARMS:
            return [*readings, DeviceTime(record.time), *self._read_alarms(record)]
        for time, classes in groupby(displayed_in(record), lambda displayed: displayed.time):
            readings += [DeviceTime(time), *self._read_values(list(classes))]
        return readings

    def _end_interrupted(self, arrival: Arrival) -> list[Reading]:
        """Return what tells of a restart, a pause or a loss before this record."""
        record, order, lost_records = arrival.record, arrival.order, arrival.lost_records
        if record.main_type not in self._times:  # the end of all runs has told of it
            order = Order.NEXT
        pause = record.time - max(self._times.values(), default=record.time)
        if pause > _PAUSE_INTERVALS * self.values_interval:
            return self.end_run("silent") or [RunEnd("silent")]
        if order is Order.AFTER_RESTART:
            return self.end_run("restart") or [RunEnd("restart")]
        has_overtaken = record.main_type != MainType.WAVEFORMS and self.dating.is_waiting
        readings = [] if has_overtaken else self._waveforms.end_stale(record.time)
        if order is not Order.AFTER_LOSS:
            return readings
        self.counters["lost_frames"] += lost_records or 0
        if record.main_type == MainType.WAVEFORMS:
            return readings + self._waveforms.note_loss()
        name = "values_lost" if record.main_type == MainType.VALUES else "alarms_lost"
        return [*readings, DeviceTime(record.time), Event(name, {"records": lost_records})]

    def _read_values(self, classes: list[Displayed]) -> list[Reading]:
        first = classes[0]
        if first.data_class == BASIC:
            if self._values_time is not None and first.time > self._values_time:
                self._values_steps.append(first.time - self._values_time)
            self._values_time = first.time
        values = self._values.read(classes)
        fresh_seconds = _FRESH_INTERVALS * self.values_interval
        for name, description in self._values.descriptions.items():
            self.describe_value(name, replace(description, fresh_seconds=fresh_seconds))
        readings: list[Reading] = [Values(values)] if values else []
        if first.data_class == BASIC:
            if first.mark and self._mark not in (None, first.mark):
                readings.append(Event("mark", {"number": first.mark}))
            self._mark = first.mark
        return readings

    def _read_alarms(self, record: Record) -> list[Reading]:
        readings: list[Reading] = []
        for kind, data in record.subrecords:
            status = None
            if kind == _alarms.STATUS:
                status, self.alarm_status_bytes = _alarms.parse_alarms(data), len(data)
            if status is None:
                self.counters["bad_subrecords"] += 1
                continue
            readings += self.set_alarms(status.alarms)
            if status.silenced != self._silenced:
                self._silenced = status.silenced
                readings.append(Event("alarms_silenced", {"silenced": status.silenced}))
        return readings

"""Wave objects to signals: their names, their continuity, and the wait for their context."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

from protocols import Decoder, DeviceTime, Reading
from protocols._pacer import pacer_events
from protocols._uncertain_time import with_uncertain_starts
from protocols.intellivue._attributes import ObservedSamples
from protocols.intellivue._clock import MAX_STEP_SECONDS, MonitorClock, came_together, ticks_between
from protocols.intellivue._codes import TICKS_PER_SECOND
from protocols.intellivue._contexts import Contexts
from protocols.intellivue._names import NameRegistry
from protocols.intellivue._nomenclature import WAVES, numbered
from protocols.intellivue._packets import ObjectId, PollResult
from protocols.intellivue._samples import BLOCK_TICKS, is_complete, read_block

# Each of up to eleven waves has its context in turn, one in every fourth block. One may be lost.
_MAX_HELD_BLOCKS = 2 * 11 * 4 + 8
_MAX_UNDATED_BLOCKS = 12  # numerics, which show the monitor's clock, come with every fourth
_MAX_ABSENT_BLOCKS = 12
_MAX_LATE_TICKS = 32 * BLOCK_TICKS  # a time stamp that is further back is a restart
_JITTER_TICKS = 64  # time stamps are only precise to 2 ms
_MAX_NAMES = 64
_MAX_CHANNELS = 16
_RANKS = {code: rank for rank, code in enumerate(WAVES)}
_NO_CONTEXT = (
    "the monitor has not sent the scale of {names}, so the samples are uncalibrated counts; "
    "whoever polls the waves must ask for their context too"
)


class _Arrival(NamedTuple):
    channels: list[ObservedSamples]
    step: int
    """Ticks from the start of the block before."""
    seconds: float
    sent_by: float | None


@dataclass
class _Wave:
    object_id: ObjectId
    stamp: int
    codes: list[int]
    held: list[_Arrival] = field(default_factory=list)
    emitted_ticks: float = 0
    """How long the last emitted block was."""
    absences: int = 0
    is_without_context: bool = False


class Waves:
    """Emits the samples of each result through `decoder`."""

    def __init__(self, decoder: Decoder[Any], clock: MonitorClock) -> None:
        self._decoder, self._clock = decoder, clock
        self._names = NameRegistry[tuple[ObjectId, str]](_MAX_NAMES)
        self._used_names: set[str] = set()
        self._waves: dict[str, _Wave] = {}
        self._contexts = Contexts()

    def forget_objects(self) -> None:
        self._contexts = Contexts()
        self._names.clear()

    def take(
        self, result: PollResult, seconds: float, pressure_names: Mapping[int, str]
    ) -> list[Reading]:
        self._contexts.update(result)
        readings: list[Reading] = []
        present = self._by_name(result, pressure_names)
        dropped: set[str] = set()
        for name, (object_id, channels) in present.items():
            codes = [channel.code for channel in channels]
            wave = self._waves.get(name)
            step = ticks_between(wave.stamp, result.stamp) if wave else 0
            if wave and wave.object_id != object_id:
                readings += self._end(name, "changed")
            elif not -_MAX_LATE_TICKS <= step <= MAX_STEP_SECONDS * TICKS_PER_SECOND:
                readings += self._end(name, "restart")
            elif wave and step <= _JITTER_TICKS:
                dropped.add("late_frames" if step < -_JITTER_TICKS else "repeated_frames")
                continue
            elif wave and not result.is_whole and set(codes) < set(wave.codes):
                continue  # its other leads were in the lost part, so the block becomes a gap
            wave = self._waves.setdefault(name, _Wave(object_id, result.stamp, codes))
            wave.stamp, wave.codes, wave.absences = result.stamp, codes, 0
            wave.held.append(_Arrival(channels, step, seconds, result.sent_by))
        self._decoder.counters.update(dropped)
        for name, wave in list(self._waves.items()):
            wave.absences += bool(present) and name not in present
            if wave.absences > _MAX_ABSENT_BLOCKS:
                readings += self._end(name, "silent")
            elif not self._should_hold(wave):
                readings += self._release(name)
        return readings

    def flush(self) -> list[Reading]:
        """Give up waiting for contexts."""
        return [reading for name in self._waves for reading in self._release(name)]

    def forget_positions(self) -> None:
        self._waves.clear()
        self._warn_of_missing_context()

    def _by_name(
        self, result: PollResult, pressure_names: Mapping[int, str]
    ) -> dict[str, tuple[ObjectId, list[ObservedSamples]]]:
        """Return the channels of each signal. Leads that come one by one share their handle."""
        channels: dict[tuple[ObjectId, str], list[ObservedSamples]] = {}
        for object_id, attributes in result.objects:
            for samples in attributes.samples:
                if len(samples.data) > 1:
                    code = (attributes.samples[0] if samples.code not in WAVES else samples).code
                    stem = WAVES[code].name if code in WAVES else numbered(code)
                    channels.setdefault((object_id, stem), []).append(samples)
        owners = sorted(channels, key=lambda o: (_RANKS.get(channels[o][0].code, 0), o))
        wanted = {o: pressure_names.get(channels[o][0].code, o[1]) for o in owners}
        names = self._names.assign(wanted, result.is_whole)
        present = {}
        for owner in channels:
            name = names.get(owner)
            has_room = name in self._used_names or len(self._used_names) < _MAX_NAMES
            if name and has_room and len(channels[owner]) <= _MAX_CHANNELS:
                self._used_names.add(name)
                present[name] = owner[0], channels[owner]
            else:
                self._decoder.counters["dropped_blocks"] += 1
        return present

    def _should_hold(self, wave: _Wave) -> bool:
        """Return whether its context, or the true time of its first samples, may yet come."""
        if len(wave.held) > _MAX_HELD_BLOCKS:
            return False
        if not (is_complete(self._contexts.of(wave.object_id)) or wave.is_without_context):
            return True
        return self._is_undated(wave) and _separate_arrivals(wave.held) <= _MAX_UNDATED_BLOCKS

    def _is_undated(self, wave: _Wave) -> bool:
        is_live = any(arrival.sent_by is not None for arrival in wave.held)
        return is_live and not (wave.emitted_ticks or self._clock.knows_host_time)

    def _end(self, name: str, reason: str) -> list[Reading]:
        readings = self._release(name)
        del self._waves[name]
        self._warn_of_missing_context()
        return readings + self._decoder.end_run(reason, name)

    def _release(self, name: str) -> list[Reading]:
        wave = self._waves[name]
        context = self._contexts.of(wave.object_id)
        if wave.is_without_context == is_complete(context):
            wave.is_without_context = not wave.is_without_context
            self._warn_of_missing_context()
        is_undated = self._is_undated(wave)
        held, wave.held = wave.held, []
        readings = [reading for each in held for reading in self._emit(name, wave, each, context)]
        return with_uncertain_starts(readings) if is_undated else readings

    def _emit(
        self, name: str, wave: _Wave, arrival: _Arrival, context: dict[str, Any]
    ) -> list[Reading]:
        signal, counts, invalid, paced = read_block(name, arrival.channels, context)
        period, missing = TICKS_PER_SECOND / signal.rate, 0
        if name in self._decoder.running_signals():
            missing = round((_without_jitter(arrival.step) - wave.emitted_ticks) / period)
        wave.emitted_ticks = len(counts) * period
        if missing < 0:  # it begins with samples that the block before had
            self._decoder.counters["repeated_frames"] += 1
            paced = [range(max(0, rows.start + missing), rows.stop + missing) for rows in paced]
            counts, invalid, missing = counts[-missing:], invalid[-missing:], 0
        if not len(counts):
            return []
        last_row = arrival.seconds + (wave.emitted_ticks - period) / TICKS_PER_SECOND
        measured_by = self._clock.measured_by(last_row, arrival.sent_by)
        readings = self._decoder.emit_samples(signal, counts, measured_by, missing, invalid)
        readings += pacer_events(readings, len(counts), paced)
        return [DeviceTime(arrival.seconds), *readings] if readings else []

    def _warn_of_missing_context(self) -> None:
        names = ", ".join(name for name, wave in self._waves.items() if wave.is_without_context)
        if names:
            self._decoder.warnings["wave_context"] = _NO_CONTEXT.format(names=names)
        else:
            self._decoder.warnings.pop("wave_context", None)


def _separate_arrivals(held: list[_Arrival]) -> int:
    """Count the blocks, but those of a backlog as one: no time has passed for others to come."""
    times = [arrival.sent_by for arrival in held if arrival.sent_by is not None]
    return 1 + sum(not came_together(*pair) for pair in pairwise(times))


def _without_jitter(step: int) -> int:
    whole_blocks = round(step / BLOCK_TICKS) * BLOCK_TICKS
    return whole_blocks if abs(step - whole_blocks) <= _JITTER_TICKS else step

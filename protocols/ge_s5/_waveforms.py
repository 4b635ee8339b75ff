"""Blocks of samples to runs.

A record's length is not fixed, so the samples in a lost one cannot be counted and its runs end.
Only the 12-lead ECG numbers its samples.
"""

from typing import Any, NamedTuple

from msgspec.structs import replace

from protocols import Decoder, DeviceTime, Event, Reading
from protocols._pacer import pacer_events
from protocols._uncertain_time import with_uncertain_starts
from protocols.ge_s5._blocks import ROWS_PER_SET, Block, parse_block
from protocols.ge_s5._dating import Arrival
from protocols.ge_s5._framing import Record
from protocols.ge_s5._labels import Labels
from protocols.ge_s5._sequence import MAX_WAVEFORM_STEP_SECONDS
from protocols.ge_s5._waveform_types import ECG12_TYPE, ECG_TYPES, SIGNALS

_SETS_PER_SECOND = 100
_MAX_CLOCK_DISAGREEMENT_SECONDS = 2


class _LastBlock(NamedTuple):
    """What is known of a waveform type from its last block."""

    name: str
    time: int
    last_set: int | None
    may_have_lost: bool = False


class WaveformReader:
    def __init__(self, decoder: Decoder[Any], labels: Labels) -> None:
        self._decoder = decoder
        self._labels = labels
        self._last_blocks: dict[int, _LastBlock] = {}
        self._leads_off: set[int] = set()

    @property
    def is_receiving(self) -> bool:
        return bool(self._last_blocks)

    def forget(self) -> None:
        """Note that all runs have ended."""
        self._last_blocks.clear()

    def end_stale(self, time: int) -> list[Reading]:
        """End the waveforms that have stopped while the monitor went on."""
        oldest = time - MAX_WAVEFORM_STEP_SECONDS
        stale = [kind for kind, last in self._last_blocks.items() if last.time < oldest]
        return [reading for kind in stale for reading in self._end(kind, "silent")]

    def note_loss(self) -> list[Reading]:
        """End the waveforms that a lost record may have held, unless they can count the loss."""
        readings: list[Reading] = []
        for kind, last in list(self._last_blocks.items()):
            if last.last_set is None:
                readings += self._end(kind, "lost")
            else:
                self._last_blocks[kind] = last._replace(may_have_lost=True)
        return readings

    def parse(self, record: Record) -> list[tuple[int, Block | None]]:
        """Return the type and block of each known waveform, and warn of the others."""
        for subrecord in record.subrecords:
            if subrecord.type not in SIGNALS:
                self._decoder.counters["unknown_waveforms"] += 1
                self._decoder.warnings["unknown_waveform"] = (
                    f"the monitor sends a waveform of type {subrecord.type}, whose rate the "
                    f"specification does not give; it is only in the raw bytes"
                )
        return [(s.type, parse_block(s)) for s in record.subrecords if s.type in SIGNALS]

    def read(self, arrival: Arrival) -> list[Reading]:
        readings: list[Reading] = []
        for kind, last in list(self._last_blocks.items()):
            if self._labels.signal(kind).name != last.name:
                readings += self._end(kind, "changed")
        blocks, time = [], arrival.record.time
        for kind, block in arrival.blocks:
            if block:
                blocks.append(block)
            else:
                self._decoder.counters["bad_subrecords"] += 1
                readings += self._end(kind, "lost")
        if blocks:  # they all cover the same time, and end when the record is sent
            readings.append(DeviceTime(time - max(block.seconds for block in blocks)))
        for block in blocks:
            readings += self._read_block(block, time, arrival.sent_by)
        return with_uncertain_starts(readings) if arrival.may_be_late else readings

    def _read_block(self, block: Block, time: int, sent_by: float | None) -> list[Reading]:
        signal = self._labels.signal(block.type)
        if block.leads:
            signal = replace(signal, channels=block.leads)
        missing = self._count_missing(block, time)
        readings = self._end(block.type, "lost") if missing is None else []
        last_set = block.set_numbers[1] if block.set_numbers else None
        self._last_blocks[block.type] = _LastBlock(signal.name, time, last_set)
        emitted: list[Reading] = []
        if len(block.data):
            emit = self._decoder.emit_samples
            emitted = emit(signal, block.data, sent_by, missing or 0, block.invalid)
        readings += emitted
        if block.type in (*ECG_TYPES, ECG12_TYPE):
            readings += pacer_events(emitted, len(block.data), block.paced)
            readings += self._lead_events(block, signal.name)
        return readings

    def _count_missing(self, block: Block, time: int) -> int | None:
        """Return how many samples are missing before the block, or None if nobody can tell."""
        last = self._last_blocks.get(block.type)
        if last is None:
            return 0
        if block.follows_gap:
            return None
        if block.set_numbers is None or last.last_set is None:
            return 0
        first_set, last_set = block.set_numbers
        skipped = first_set - last.last_set - 1
        if skipped < 0:  # the specification gives two places for the wrap
            return None if last.may_have_lost else 0
        counted_seconds = (skipped + 1 + max(last_set - first_set, 0)) / _SETS_PER_SECOND
        agrees = abs(counted_seconds - (time - last.time)) <= _MAX_CLOCK_DISAGREEMENT_SECONDS
        return skipped * ROWS_PER_SET if agrees or not skipped else None

    def _lead_events(self, block: Block, name: str) -> list[Reading]:
        if block.is_lead_off == (block.type in self._leads_off):
            return []
        self._leads_off ^= {block.type}
        return [Event("lead_off" if block.is_lead_off else "lead_on", {"signal": name})]

    def _end(self, kind: int, reason: str) -> list[Reading]:
        last = self._last_blocks.pop(kind, None)
        return self._decoder.end_run(reason, last.name) if last else []

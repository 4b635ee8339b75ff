"""How the latest recordings end, found with little work however large or absurd they are."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from mcap.records import Channel

from emi_daemon._internal.recording import codec, file_names
from emi_daemon._internal.recording.chunks import VerifiedChunk
from emi_daemon._internal.recording.continuity import device_of, signal_name
from emi_daemon._internal.recording.file import RecordingFile, open_unchecked
from emi_daemon._internal.recording.index import Summary, read_summary
from emi_daemon._internal.recording.limits import MAX_CHUNK_COST, ReadBudget
from emi_daemon._internal.recording.metadata import FileMetadata
from emi_daemon._internal.recording.position import ends_run
from emi_daemon.errors import EmiError
from emi_daemon.messages import Gap, Message, Samples, Session, Status

_HEAD_BYTES = 2**16
"""What is read of a file without an index. It begins with the status of every device."""
_DECODED_BYTE_COST = 12
_MAX_KEPT_BYTES = MAX_CHUNK_COST // _DECODED_BYTE_COST
_RUN_TYPES = {codec.type_name(Samples), codec.type_name(Gap)}
_SESSION_TYPE = codec.type_name(Session)
_TYPES = {*_RUN_TYPES, _SESSION_TYPE, codec.type_name(Status)}


class LastMessages:
    """The last samples, gap, status and session on each channel of the chunks that are added.

    Of more than can be decoded within a budget, the oldest are dropped.
    """

    def __init__(self, channels: dict[int, Channel] | None = None) -> None:
        self._channels = dict(channels or {})
        self._stored: dict[int, tuple[int, int, bytes]] = {}
        self._kept_bytes = 0

    def add(self, chunk: VerifiedChunk) -> None:
        contents = chunk.contents
        self._channels.update(contents.channels)
        last = {message[0]: message for message in contents.messages}
        for key, seq, start_ns, _, start, end in sorted(last.values(), key=lambda m: m[4]):
            if key in self._stored:
                self._drop(key)  # so that the order is that of the file
            payload = contents.data[start:end]
            self._stored[key] = seq, start_ns // 1000, payload
            self._kept_bytes += len(payload)
        while self._kept_bytes > _MAX_KEPT_BYTES:
            self._drop(next(iter(self._stored)))

    def decode(self, budget: ReadBudget) -> list[Message]:
        """Return the readable ones in recorded order."""
        messages = []
        for key, (seq, t_us, payload) in self._stored.items():
            channel = self._channels.get(key)
            if channel and channel.metadata.get("type") in _TYPES:
                with suppress(ValueError):
                    budget.spend(0, _DECODED_BYTE_COST * len(payload))
                    if decode := codec.decoder(channel):
                        messages.append(decode(seq, t_us, payload))
        return messages

    def _drop(self, key: int) -> None:
        self._kept_bytes -= len(self._stored.pop(key)[2])


@dataclass(frozen=True)
class Ending:
    """What a recording tells of the runs that reach into it."""

    label: FileMetadata
    signals: set[str]
    """Those that have a run in it."""
    messages: list[Message]
    is_final: bool
    """The file is finished, and `messages` are its last."""
    undecided_devices: frozenset[str] = frozenset()
    """Those of which any run may go on in the part that was not read. `repair` reads it all."""

    def may_have_run_of(self, signal: str) -> bool:
        return signal in self.signals or device_of(signal) in self.undecided_devices


def read_endings(files: Sequence[Path], is_skipped: Callable[[str], bool]) -> Iterator[Ending]:
    """Yield the endings of the last of a directory's `files`, newest first.

    All share one budget. This stops when that is spent, and at a missing or unreadable file,
    since any run may have ended there. `is_skipped` tells the signals that are of no interest.
    """
    budget, settled = ReadBudget(cost_per_byte=0), set[str]()

    def is_wanted(signal: str) -> bool:
        return signal not in settled and not is_skipped(signal)

    with suppress(EmiError, OSError):
        for age, path in enumerate(reversed(files[-file_names.NEARBY_FILES :])):
            if file_names.number_of(path.name) != file_names.number_of(files[-1].name) - age:
                return
            with open_unchecked(path) as file:
                if summary := read_summary(file, budget):
                    ending: Ending | None = _read_by_index(file, summary, is_wanted, budget)
                else:
                    ending = _read_head(file, budget)
            if not ending or budget.has_refused:
                return
            yield ending
            # After a counted gap, the rate is still to be found in an earlier file.
            settled.update(
                signal_name(message)
                for message in ending.messages
                if isinstance(message, Samples) or (isinstance(message, Gap) and ends_run(message))
            )


def _read_by_index(
    file: RecordingFile, summary: Summary, is_wanted: Callable[[str], bool], budget: ReadBudget
) -> Ending:
    types = {key: channel.metadata.get("type") for key, channel in summary.channels.items()}
    signals = {
        key: channel.topic.rpartition(".")[0]
        for key, channel in summary.channels.items()
        if types[key] in _RUN_TYPES
    }
    last = LastMessages(summary.channels)
    if wanted := [key for key, signal in signals.items() if is_wanted(signal)]:
        wanted += (key for key, kind in types.items() if kind == _SESSION_TYPE)
        for offset in _last_chunks(file, summary, wanted):
            if budget.has_refused:
                break
            if chunk := file.chunk_at(offset, budget):
                last.add(chunk)
    return Ending(file.label, set(signals.values()), last.decode(budget), is_final=True)


def _last_chunks(file: RecordingFile, summary: Summary, channel_ids: list[int]) -> list[int]:
    """Return the offsets of the chunks that may hold the last message of these channels."""
    latest: dict[int, int] = {}
    unlisted = set()
    for chunks, ids, owners in summary.chunk_indexes(file):
        for key in np.flatnonzero(np.bincount(ids)).tolist():
            if key in channel_ids:
                latest[key] = int(chunks["offset"][owners[ids == key][-1]])
        unlisted.update(np.delete(chunks["offset"], owners).tolist())
    return sorted(unlisted | set(latest.values()))


def _read_head(file: RecordingFile, budget: ReadBudget) -> Ending | None:
    """Return what the first chunks tell, or None if damage hides which runs go on after them."""
    end = file.data_start + _HEAD_BYTES
    last, is_damaged = LastMessages(), False
    for piece in file.scan(file.data_start, budget, end):
        if isinstance(piece, VerifiedChunk):
            last.add(piece)
        else:
            is_damaged = True
    messages = last.decode(budget)
    signals = {signal_name(message) for message in messages if isinstance(message, Samples | Gap)}
    if file.size <= end:
        return Ending(file.label, signals, messages, is_final=file.footer() is not None)
    # The state does not matter, since some devices go on with their run after a silence.
    devices = frozenset(message.device for message in messages if isinstance(message, Status))
    return None if is_damaged else Ending(file.label, signals, messages, False, devices)

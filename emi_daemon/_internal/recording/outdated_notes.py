"""Taking out of a loss note what reached the disk after all.

A note is saved apart from the recordings. A crash can come between a write and the note's
update, and a write that hung can be completed after the daemon has ended.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from emi_daemon._internal.common.disk import drop_cache
from emi_daemon._internal.recording import file_names
from emi_daemon._internal.recording.codec import SEQUENCE_MASK
from emi_daemon._internal.recording.continuity import signal_name
from emi_daemon._internal.recording.losses import (
    FIRST_SEQS,
    LOSS_EVENT,
    LossNote,
    NotedMessage,
    by_session,
    gap_for,
)
from emi_daemon._internal.recording.position import RunPosition, advance
from emi_daemon._internal.recording.reader import read
from emi_daemon.errors import EmiError
from emi_daemon.messages import Event, Gap, Marker, Message, Samples


def without_recorded(note: LossNote, directory: Path) -> LossNote:
    """Return what is still to be told of `note`. What cannot be read counts as lost."""
    parts = list(by_session(note))
    files: dict[str | None, list[Path]] = {}
    with suppress(OSError):
        for path in file_names.numbered(directory)[-len(parts) - file_names.NEARBY_FILES :]:
            files.setdefault(file_names.label_of(path).session_id, []).append(path)
    remaining: LossNote = []
    for session, noted in parts:
        paths = files.get(session.session_id if session else None, [])
        remaining += [session] if session else []
        remaining += _untold(noted, list(_recorded_meanwhile(paths, noted)))
    return remaining


def _recorded_meanwhile(paths: Sequence[Path], noted: Sequence[Message]) -> Iterator[Message]:
    """Yield the live messages from the time that `noted` covers."""
    times_us = [each.t_us for each in noted]
    times_us += [tally.details["end_us"]] if (tally := _tally(noted)) else []
    types, start_us, end_us = Message.__subclasses__(), min(times_us), max(times_us) + 1
    for path in paths:
        with suppress(EmiError, OSError):
            drop_cache(path)
            messages = read(path, types=types, start_us=start_us, end_us=end_us)
            yield from (message for message in messages if not message.retained)


def _untold(noted: Sequence[NotedMessage], recorded: Sequence[Message]) -> list[NotedMessage]:
    """Return what is left of one session's part of a note."""
    told = [each for each in recorded if isinstance(each, Gap | Marker | Event)]
    tally = _tally(noted)
    written = list(_written(tally, recorded)) if tally else []
    left: list[NotedMessage] = [each for each in noted if each is not tally]
    # A buffer that overflowed lost samples that no tally counts.
    has_untold_overflow = any(not _is_told(each, told) for each in _loss_events(left))
    counts = Counter[str]()
    if tally:
        counts = Counter(tally.details["messages"]) - Counter(each.topic for each in written)
        details = {key: value for key, value in tally.details.items() if key != FIRST_SEQS}
        left += [replace(tally, details={**details, "messages": dict(counts)})] if counts else []
    for signal, gap in _gaps_after(written).items():
        left = [each for each in left if each.topic != gap.topic]
        if has_untold_overflow or counts[f"{signal}.samples"] or counts[gap.topic]:
            left.append(gap)
    return sorted((each for each in left if not _is_told(each, told)), key=lambda each: each.t_us)


def _written(tally: Event, recorded: Sequence[Message]) -> Iterator[Message]:
    """Yield the messages that `tally` counts as lost. Each topic is written in order."""
    first_seqs, counts = tally.details[FIRST_SEQS], tally.details["messages"]
    found = Counter[str]()
    for message in recorded:
        topic = message.topic
        if not message.seq or found[topic] == counts.get(topic, 0):
            continue  # without a `seq`, it is a record of loss, and did not come from the bus
        if found[topic] or message.seq == first_seqs.get(topic, 0) & SEQUENCE_MASK:
            found[topic] += 1
            yield message


def _gaps_after(written: Sequence[Message]) -> dict[str, Gap]:
    """Return, by signal, the gap that begins where `written` breaks off."""
    positions: dict[str, RunPosition] = {}
    gaps: dict[str, Gap] = {}
    for message in written:
        if isinstance(message, Samples | Gap):
            advance(positions, message)
            gaps[signal_name(message)] = gap_for(message, None, "disk")
    return gaps | {signal: at.closing_gap(signal, "disk") for signal, at in positions.items()}


def _is_told(message: Message, told: Sequence[Message]) -> bool:
    """Return whether it is recorded. An event of loss may have grown since it was noted."""
    if not (isinstance(message, Event) and message.name == LOSS_EVENT):
        return message in told
    topics = message.details["messages"].keys()
    alike = (each for each in _loss_events(told) if each.t_us == message.t_us)
    return any(each.details["messages"].keys() >= topics for each in alike)


def _tally(noted: Sequence[Message]) -> Event | None:
    """Return the event that counts what was in the buffer. Others tell of earlier losses."""
    return next((each for each in _loss_events(noted) if FIRST_SEQS in each.details), None)


def _loss_events(messages: Sequence[Message]) -> list[Event]:
    return [each for each in messages if isinstance(each, Event) and each.name == LOSS_EVENT]

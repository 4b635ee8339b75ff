"""A note of loss that a crash left behind, when some of its messages were written after all."""

import errno
import os
from collections import Counter

import pytest
from msgspec.structs import replace

from emi_daemon._internal.recording import Backlog, RecordingWriter, loss_event
from emi_daemon.messages import Event, Gap, Marker, Samples, Values
from tests.recording.examples import PACKET_US, RUN, T0, marker, raw, samples, session
from tests.sinks.test_mcap import Bed

SESSION = session("A", session_id="a")
BEFORE = 5  # packets that were on the disk when it failed


def buffered(number):
    """Return what comes with one packet. The values are older than packets before them."""
    t_us = T0 + number * PACKET_US
    values = Values(topic="eeg.values", t_us=t_us - 3 * PACKET_US, values={"csi": number})
    others = [raw(b"x", t_us), values, marker(f"marker {number}", t_us)]
    return [samples(number), *(replace(each, seq=number + 1) for each in others)]


def stream(start, stop):
    return [message for number in range(start, stop) for message in buffered(number)]


def note_of(messages):
    backlog = Backlog(10**6, "disk")
    for message in (SESSION, *messages):
        backlog.add(message)
    return backlog.as_note()


def crash_after(directory, messages):
    writer = RecordingWriter(directory, subject="A", session_id="a", created_us=T0)
    writer.append([SESSION, *messages])
    writer.abandon()


async def restart(directory, note):
    bed = Bed(directory)
    bed.sink.accept_note(note)
    await bed.sink.close()
    assert not bed.sink.unwritten()
    return bed


def disk_gaps(bed):
    return [(g.run, g.index, g.t_us, g.missing) for g in bed.recorded(Gap) if g.reason == "disk"]


def losses(bed):
    return [each.details for each in bed.recorded(Event) if each.name == "recording_loss"]


@pytest.mark.parametrize("starts", [1, 2])  # the start that tells of the loss can be killed too
@pytest.mark.parametrize("written", [0, 1, 2, 7, 16, 17, 19, 20])
async def test_only_what_the_recordings_lack_is_told_and_that_once(tmp_path, written, starts):
    noted = stream(BEFORE, 10)
    crash_after(tmp_path, stream(0, BEFORE) + noted[:written])
    for _ in range(starts):
        bed = await restart(tmp_path, note_of(noted))

    assert [each.text for each in bed.recorded(Marker)] == [f"marker {n}" for n in range(10)]
    lost = [each for each in noted[written:] if not isinstance(each, Marker)]
    first_lost = [each for each in lost if isinstance(each, Samples)][:1]
    assert disk_gaps(bed) == [(RUN, each.index, each.t_us, None) for each in first_lost]
    counts = dict(Counter(each.topic for each in lost))
    told = {"messages": counts, "end_us": T0 + 9 * PACKET_US, "reason": "disk"}
    assert losses(bed) == [told] * bool(lost)


async def test_the_gap_stays_if_the_buffer_had_overflowed_and_that_is_not_told_yet(tmp_path):
    overflow = loss_event({"eeg.values": 9}, T0 + 10 * PACKET_US, T0 + 10**7, "disk")
    crash_after(tmp_path, stream(0, 10))
    bed = await restart(tmp_path, note_of([*stream(BEFORE, 10), overflow]))
    assert disk_gaps(bed) == [(RUN, samples(10).index, samples(10).t_us, None)]
    assert losses(bed) == [overflow.details]


async def test_an_overflow_that_grew_and_was_written_is_not_told_again(tmp_path):
    noted, grown = (loss_event({"ecg.raw": n}, T0, T0 + n, "disk") for n in (5, 6))
    crash_after(tmp_path, [*stream(0, 10), grown])
    bed = await restart(tmp_path, note_of([*stream(BEFORE, 10), noted]))
    assert (disk_gaps(bed), losses(bed), len(bed.files())) == ([], [grown.details], 1)


async def test_a_file_that_the_disk_cannot_confirm_counts_as_lost(tmp_path, monkeypatch):
    crash_after(tmp_path, stream(0, 10))
    (torn,), fsync = tmp_path.iterdir(), os.fsync

    def failing(descriptor):
        if os.path.samestat(os.fstat(descriptor), torn.stat()):
            raise OSError(errno.EIO, "Input/output error")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", failing)
    bed = await restart(tmp_path, note_of(stream(BEFORE, 10)))
    assert disk_gaps(bed) == [(RUN, samples(BEFORE).index, samples(BEFORE).t_us, None)]


async def test_a_note_that_cannot_be_checked_is_told_whole_and_recording_goes_on(tmp_path):
    note = note_of(stream(BEFORE, 10))
    (tally,) = (each for each in note if isinstance(each, Event))
    crash_after(tmp_path, [*stream(0, BEFORE), replace(tally, topic="eeg.event", details={})])
    bed = Bed(tmp_path)
    bed.sink.accept_note(note)
    bed.sink.accept(marker("next", T0 + 10**7))
    await bed.sink.close()
    assert disk_gaps(bed) == [(RUN, samples(BEFORE).index, samples(BEFORE).t_us, None)]
    assert losses(bed)[-1]["messages"] == tally.details["messages"]
    assert bed.recorded(Marker)[-1].text == "next"


async def test_a_note_from_a_release_that_saved_no_seqs_is_told_whole(tmp_path):
    crash_after(tmp_path, stream(0, BEFORE))
    first = samples(BEFORE)
    gap = Gap(
        topic="ecg.gap", t_us=first.t_us, run=RUN, index=first.index, missing=None, reason="disk"
    )
    tally = loss_event({"ecg.samples": 3}, first.t_us, samples(7).t_us, "disk")
    bed = await restart(tmp_path, [replace(SESSION, retained=True), gap, tally])
    assert (disk_gaps(bed), losses(bed)) == ([(RUN, gap.index, gap.t_us, None)], [tally.details])

"""Recordings of sessions, by the second, and what the catalogue makes of them."""

from emi_daemon._internal.recording import RecordingWriter
from emi_daemon._internal.sessions.catalogue import list_sessions
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon.messages import Samples, Session
from tests.export.support import DEVICES, SECOND, T0, counts, stream

RATE = 10


def at(seconds):
    return T0 + round(seconds * SECOND)


def packets(start, stop, *, device="ecg", run=1):
    """A packet for each second, in which a row's index is ten times its second."""
    data = counts((stop - start) * RATE)
    return stream(data, at(start), index=start * RATE, rate=RATE, rows=RATE, device=device, run=run)


def opening(seconds, subject, session_id=None, **fields):
    return Session(
        topic="daemon.session", t_us=at(seconds), subject=subject, session_id=session_id, **fields
    )


def write(folder, messages, *, finish=True, **label):
    folder.mkdir(parents=True, exist_ok=True)
    created_us = next(message.t_us for message in messages if not message.retained)
    label = {"bed": "or-3", "devices": DEVICES, "created_us": created_us} | label
    writer = RecordingWriter(folder, **label)
    for start in range(0, len(messages), 50):
        writer.append(messages[start : start + 50])
    writer.close() if finish else writer.abandon()
    return writer.path


def record(folder, start, stop, subject, session_id=None, *, began=None, run=1, **label):
    """Record a file. Without a `session_id` it is as the first release wrote it.

    `began` is the second at which its session began, if that was in an earlier file.
    """
    head = opening(
        start if began is None else began, subject, session_id, retained=began is not None
    )
    messages = [head, *packets(start, stop, run=run)]
    return write(folder, messages, subject=subject, session_id=session_id, **label)


def sessions_in(*paths):
    warnings = []
    sessions = list_sessions(paths, warnings.append)
    assert warnings == []
    return sessions


def seconds_of(session):
    """Return the unbroken ranges of the samples that reading the session gives."""
    ranges = []
    for message in read_session(session, Query(types=[Samples])):
        if isinstance(message, Samples):
            start, stop = message.index, message.index + len(message.data)
            if ranges and ranges[-1][1] == start:
                start = ranges.pop()[0]
            ranges.append((start, stop))
    return [(start / RATE, stop / RATE) for start, stop in ranges]


def owners(*paths):
    """Return each session's subject, followed by the ranges of seconds that it has."""
    return [(session.subject, *seconds_of(session)) for session in sessions_in(*paths)]

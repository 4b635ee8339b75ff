"""Checks that each sample and marker is under the subject that was set at its time."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from math import inf
from typing import NamedTuple

from emi_daemon.messages import DAEMON, Session
from stress.soak.audit.delays import delays_of
from stress.soak.audit.recorded import Owner, Problem, Recorded
from stress.soak.audit.times import tolerance
from stress.soak.notes import Naming, Notes, Process
from stress.soak.plan import DISK

_CLOCK_SECONDS = 0.002  # two processes read the same clock, and tie it to Unix time alike


class _Item(NamedTuple):
    """Rows or a marker. Something of it is from `start` or before, and from `end` or after."""

    source: str
    owner: Owner
    start: float
    end: float
    is_first_data: bool = False
    """Whether it can have been among the first that a process had from its device."""


class _Change(NamedTuple):
    """A naming that took effect, at some time from `asked` to `done`."""

    subject: str | None
    asked: float
    done: float
    is_confirmation: bool


def check_subjects(recorded: Recorded, notes: Notes) -> Iterator[Problem]:
    changes = [c for n in notes.namings if (c := _change(n, recorded.sessions, notes))]
    items = list(_items(recorded, notes))
    for (source, owner, fault), alike in groupby(
        items, lambda item: (item.source, item.owner, _fault(item, changes, notes))
    ):
        if fault:
            first, *rest = alike
            text = f"{1 + len(rest)} messages are under {owner.subject}, {fault}"
            yield Problem(source, first.start, text)
    yield from _check_ids(items, [c for c in changes if not c.is_confirmation], notes)


def _change(naming: Naming, sessions: Iterable[Session], notes: Notes) -> _Change | None:
    """Return the change, unless nothing shows that it took effect.

    The time in its `Session` message counts only between the request and the answer.
    """
    ended = min(process.ended for process in notes.processes if process.ended >= naming.asked)
    latest = naming.answered or ended
    times = [
        session.t_us / 1e6
        for session in sessions
        if session.subject == naming.subject
        and naming.asked - _CLOCK_SECONDS <= session.t_us / 1e6 <= latest
    ]
    if not (times or naming.answered):
        return None
    return _Change(naming.subject, naming.asked, min(times, default=latest), naming.is_confirmation)


def _items(recorded: Recorded, notes: Notes) -> Iterator[_Item]:
    ends = [process.ended for process in notes.processes]
    for signal in recorded.signals.values():
        delays, first_starts = delays_of(signal.name), dict[int, float]()
        for block in signal.blocks:
            slack = tolerance(signal) + abs(block.announced)
            first_start = first_starts.setdefault(bisect_left(ends, block.end), block.start)
            is_first = block.start < first_start + delays.in_flight + delays.held
            yield _Item(signal.name, block.owner, block.start + slack, block.end - slack, is_first)
    for marker, owner in recorded.markers:
        time = marker.t_us / 1e6
        yield _Item(DAEMON, owner, time + _CLOCK_SECONDS, time - _CLOCK_SECONDS)


def _fault(item: _Item, changes: Sequence[_Change], notes: Notes) -> str | None:
    subject = item.owner.subject
    if subject is None:
        return None
    namings = [naming for naming in notes.namings if naming.subject == subject]
    if not namings or (item.start < namings[0].asked and not _may_reach_back(item, changes, notes)):
        return "who had not been named yet"
    done = [change for change in changes if change.done < item.end]
    if item.owner.unconfirmed:
        since = done[-1].asked if done else -inf
        arrival = item.start + delays_of(item.source).in_flight
        if any(since < p.ended < arrival and _is_unclean(p, notes) for p in notes.processes):
            return None
        return "unconfirmed, but no unclean end came since the last naming"
    # A confirmation cuts no packet, and so also covers those that were on their way.
    covering = (n.asked for n in namings if _confirms_from(n, item.source, notes) <= item.start)
    named = max(covering, default=namings[0].asked)
    if later := [change for change in done if change.asked > named]:
        return f"confirmed, but the subject was {later[-1].subject} by then"
    if any(p.was_killed and named < p.ended < item.end for p in notes.processes):
        return "confirmed, but nobody had confirmed it since the daemon was killed"
    return None


def _may_reach_back(item: _Item, changes: Sequence[_Change], notes: Notes) -> bool:
    """Return whether these are first rows from a time with no subject, which the daemon keeps.

    A request that a kill left unanswered may have taken effect, or not.
    """
    for naming in reversed([each for each in notes.namings if each.asked <= item.start]):
        if naming.subject is None:
            break
        if any(change.asked == naming.asked for change in changes):
            return False
    return item.is_first_data


def _confirms_from(naming: Naming, source: str, notes: Notes) -> float:
    delays = delays_of(source)
    on_their_way = delays.in_flight + delays.held
    return notes.before(naming.asked, on_their_way) if naming.is_confirmation else naming.asked


def _is_unclean(process: Process, notes: Notes) -> bool:
    disk_faults = notes.faults_of(DISK)
    is_disk_out = any(f.start < process.ended and process.signalled < f.end for f in disk_faults)
    return process.status != 0 or is_disk_out


def _check_ids(
    items: Iterable[_Item], changes: Sequence[_Change], notes: Notes
) -> Iterator[Problem]:
    """Check that ids and sessions are one to one.

    A name stands for one session. So does a time with no subject, from one change to the next,
    though after a restart the daemon may have had to begin another.
    """
    asked, starts = [c.asked for c in changes], [p.started for p in notes.processes]
    ids: dict[str, dict[str, float]] = defaultdict(dict)
    sessions: dict[str, dict[str, float]] = defaultdict(dict)
    for _, owner, start, end, is_first_data in items:
        number = bisect_left(asked, start)
        is_near_change = number > 0 and end <= changes[number - 1].done
        if owner.session_id is None or (
            owner.subject is None and (is_near_change or is_first_data)
        ):
            continue
        session = owner.subject or f"no subject after change {number}"
        within_process = owner.subject or f"{session}, start {bisect_left(starts, start)}"
        ids[within_process].setdefault(owner.session_id, start)
        if owner.subject or not owner.unconfirmed:
            sessions[owner.session_id].setdefault(session, start)
    for what, found in (("ids", ids), ("sessions", sessions)):
        for key, times in found.items():
            if len(times) > 1:
                text = f"{key} has {len(times)} {what}: {', '.join(times)}"
                yield Problem(DAEMON, max(times.values()), text)

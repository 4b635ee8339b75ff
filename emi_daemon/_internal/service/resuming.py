"""Whether the session that was going on when the daemon ended may go on after its start."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from emi_daemon._internal.service.saved_state import Found, Microseconds, Record


class Moment(msgspec.Struct, frozen=True):
    """A time on the wall clock, and on the clock that counts from the PC's boot."""

    t_us: Microseconds
    boot_id: str = ""
    since_boot_s: float = 0.0

    def seconds_since(self, earlier: "Moment") -> float:
        """The longer of the two counts. Negative if the only one is a clock that was set back."""
        by_wall = (self.t_us - earlier.t_us) / 1e6
        is_same_boot = self.boot_id == earlier.boot_id
        return max(by_wall, self.since_boot_s - earlier.since_boot_s) if is_same_boot else by_wall


class SavedSession(Record, frozen=True):
    """The contents of `.subject.json`. Version 0.1.0 saved only `change` and `subject`."""

    subject: str | None = None
    session_id: str | None = None
    bed: str | None = None
    unconfirmed: bool = False
    last_data: Moment | None = None
    last_subject_until_us: Microseconds = 0
    """When the last subject before this session ended. A first packet can reach back so far."""
    has_stopped: bool = False
    """The daemon stopped in good order, so it cannot have missed saving a change of subject."""


class Verdict(NamedTuple):
    session: SavedSession | None
    """None for a new session with no subject."""
    cause: str | None = None
    """Why a subject is not resumed, or is unconfirmed."""


def judge(found: Found[SavedSession], now: Moment, limit_minutes: float, bed: str) -> Verdict:
    """Decide what is resumed. No subject is better than the wrong one, so any doubt leaves none."""
    if found.is_in_doubt:
        return Verdict(None, "the saved subject is out of reach or in doubt")
    if not found.copies:
        return Verdict(None)
    saved = found.copies[0]
    assert saved.last_data
    cause = too_long_ago(now.seconds_since(saved.last_data), limit_minutes)
    if saved.bed not in (None, bed):
        cause = f"it was named at the bed {saved.bed}"
    if cause:
        return Verdict(None, cause if saved.subject else None)
    if saved.subject is None:
        return Verdict(saved)
    if not all(copy.has_stopped for copy in found.copies):
        cause = "the daemon did not note a clean stop"
    elif saved.last_data.boot_id != now.boot_id:
        # A PC without a clock battery counts no time while it is off.
        cause = "the PC was restarted"
    elif saved.unconfirmed:
        cause = "it was unconfirmed before the restart"
    return Verdict(msgspec.structs.replace(saved, unconfirmed=cause is not None), cause)


def too_long_ago(seconds: float, limit_minutes: float) -> str | None:
    """Return why a session whose last data is `seconds` old cannot go on, if it cannot."""
    if seconds < 0:
        return "the clock is now earlier than the last data, so nothing tells how old that is"
    if seconds <= 60 * limit_minutes:
        return None
    units = (("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, size = next((each for each in units if seconds >= 2 * each[1]), ("seconds", 1))
    return (
        f"the last data is {seconds / size:.0f} {unit} old, "
        f"and resume_subject_minutes is {limit_minutes:g}"
    )


def boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return "unknown"


def last_written_us(directories: Iterable[str]) -> int:
    """Return when a recording or table in these directories last changed, or 0. Blocks."""
    newest_ns = 0
    for directory in directories:
        with suppress(OSError), os.scandir(directory) as entries:
            data = (entry for entry in entries if entry.name.endswith((".mcap", ".csv", ".edf")))
            newest_ns = max([newest_ns, *(entry.stat().st_mtime_ns for entry in data)])
    return newest_ns // 1000

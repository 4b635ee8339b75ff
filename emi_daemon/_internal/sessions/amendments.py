"""Corrections that are made after recording. `docs/amendments.md` describes every field.

Each names the recordings and times that it changes, never the result of another amendment, so it
means the same whichever files are read with it.
"""

from collections.abc import Iterable
from typing import TypeAlias

import msgspec

from emi_daemon._internal.sessions.time_range import TimeRange


class AmendedRange(msgspec.Struct, frozen=True, omit_defaults=True):
    """A range of the recorded times of some recordings. None leaves that side open."""

    recordings: tuple[str, ...]
    """The keys of `GroupedFile`."""
    from_us: int | None = None
    to_us: int | None = None

    @property
    def time_range(self) -> TimeRange:
        return TimeRange(self.from_us, self.to_us)


class BaseAmendment(msgspec.Struct, frozen=True, kw_only=True, tag_field="action"):
    """What every amendment has."""

    id: str
    time: str
    user: str
    host: str
    order: int
    """Unix microseconds, or more than every earlier amendment's if the clock went back."""
    bed: str
    subject: str | None
    """Whose data it was when the amendment was made."""
    ranges: tuple[AmendedRange, ...] = msgspec.field(name="stretches")

    @property
    def recordings(self) -> set[str]:
        return {key for amended in self.ranges for key in amended.recordings}


class SetSubject(BaseAmendment, frozen=True, kw_only=True, tag="set_subject"):
    new_subject: str | None
    session_id: str
    """What the ranges are called from now on."""
    is_whole_session: bool
    confirms_until_us: int
    """A file that begins later keeps its mark: the daemon may have crashed again."""


class AddMarker(BaseAmendment, frozen=True, kw_only=True, tag="mark"):
    t_us: int
    text: str


class AddComment(BaseAmendment, frozen=True, kw_only=True, tag="comment"):
    text: str


class Undo(BaseAmendment, frozen=True, kw_only=True, tag="undo"):
    undoes: str
    """The id of an amendment, or of a line that cannot be read."""


Amendment: TypeAlias = SetSubject | AddMarker | AddComment | Undo


def in_order(amendments: Iterable[Amendment]) -> list[Amendment]:
    """Return them in the order in which they apply."""
    return sorted(amendments, key=lambda each: (each.order, each.id))

"""Times and names as exported files spell them."""

import hashlib
import re
import sys
import unicodedata
from dataclasses import dataclass

from emi_daemon._internal.common.times import iso_time, to_datetime

FIRST_DATED_YEAR = 1985  # EDF's first year. A log without a start time begins in 1970.
PLACEHOLDER_START_US = 946_728_000_000_000
"""2000-01-01T12:00Z, where data begins whose date is unknown or secret."""

_MAX_PART_BYTES = 48


def is_dated(t_us: int) -> bool:
    return to_datetime(t_us).year >= FIRST_DATED_YEAR


def readable_time(t_us: int) -> str:
    """Return a time for a warning or an error. A log without a start time has only seconds."""
    return iso_time(t_us) if is_dated(t_us) else f"{t_us / 1e6:g} s"


def fingerprint(text: str) -> str:
    """Return eight characters that tell apart texts of which only a part can be shown."""
    return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:8]


def slug(text: str, is_ascii: bool = False, is_unique: bool = False) -> str:
    """Return `text` as a part of a file name: letters, digits, `_` and `-`.

    With `is_unique`, it ends in a fingerprint if it had to lose more than accents and punctuation.
    """
    is_ascii |= sys.getfilesystemencoding() != "utf-8"
    spelled = [_spell(character, is_ascii) for character in unicodedata.normalize("NFC", text)]
    whole = re.sub("-+", "-", "".join(each or "-" for each in spelled))
    cut = whole.encode()[:_MAX_PART_BYTES].decode(errors="ignore").strip("-")
    if is_unique and (None in spelled or not cut or cut != whole.strip("-")):
        return f"{cut}-{fingerprint(text)}".lstrip("-")
    return cut


def _spell(character: str, is_ascii: bool) -> str | None:
    """Return how a character stands in a file name, or None if it is lost."""
    plain = "".join(
        c for c in unicodedata.normalize("NFKD", character) if not unicodedata.combining(c)
    )
    if plain and plain.isascii():
        return re.sub(r"\W", "-", plain)
    is_letter = unicodedata.category(character)[0] in "LMN"
    return character if is_letter and not is_ascii else None


@dataclass(frozen=True)
class Origin:
    """Where a stream of messages comes from. It has one subject at most."""

    bed: str | None = None
    subject: str | None = None
    log_name: str | None = None
    unconfirmed_from_us: int | None = None
    """From when on the subject may be the wrong one."""
    is_anonymous: bool = False

    def stem(self, t_us: int, *details: str | None, is_ascii: bool = False) -> str:
        """Return the name, less its suffix, of a file that begins at `t_us`."""
        if self.is_anonymous and is_dated(t_us):  # corrected times can begin before recorded ones
            t_us = max(t_us, PLACEHOLDER_START_US)
        stamp = f"{to_datetime(t_us):%Y%m%dT%H%M%S}Z" if is_dated(t_us) else None
        subject = self.subject and slug(self.subject, is_ascii, is_unique=True)
        source, rest = (
            [slug(part, is_ascii) for part in parts if part]
            for parts in ((self.log_name, self.bed), (stamp, *details))
        )
        return "_".join(filter(None, (*source, subject, *rest))) or "export"

"""The EDF+ header, whose numbers have eight characters each."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime
from functools import lru_cache
from itertools import accumulate
from string import punctuation
from typing import NamedTuple
from urllib.parse import quote

from emi_daemon._internal.export.names import FIRST_DATED_YEAR, Origin, fingerprint

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_LAST_SHORT_YEAR = 2084
_MAX_SUBJECT = 72  # EDFlib refuses a file with a longer one
_NUMBER_WIDTH = 8
_LIMITS_TRIED = 2000
_EXACT = 1e-9  # stored units


class Limit(NamedTuple):
    """One end of a signal's range. Readers work out the scale from the two ends."""

    digital: int
    physical: str
    error: float = 0.0
    """How far `physical` is off, in stored units."""


class EdfSignal(NamedTuple):
    label: str
    transducer: str
    unit: str
    low: Limit
    high: Limit
    prefilter: str
    samples_per_record: int


@lru_cache(maxsize=256)
def find_limit(widest: int, needed: int, scale: float, offset: float = 0) -> Limit:
    """Return the widest limit whose physical value fits its field exactly, or else the nearest.

    -32768 * 2.63 takes nine characters, and cutting it would bend every value. -32760 * 2.63 fits.
    """
    inwards = 1 if widest < 0 else -1
    best: Limit | None = None
    for digital in range(widest, (needed or -inwards) + inwards, inwards)[:_LIMITS_TRIED]:
        physical = _number(digital * scale + offset)
        limit = Limit(digital, physical, abs((float(physical) - offset) / scale - digital))
        if limit.error < _EXACT:
            return limit
        if best is None or limit.error < best.error:
            best = limit
    assert best is not None
    return best


def _number(value: float) -> str:
    """Return the nearest number that fits the field, with an exponent only if that is nearer."""
    fixed = (f"{value:.{places}f}" for places in range(_NUMBER_WIDTH - 2, -1, -1))
    scientific = (f"{value:.{places}E}" for places in range(3, -1, -1))
    spellings = [
        next((text for text in texts if len(text) <= _NUMBER_WIDTH), "0")
        for texts in (
            (text.rstrip("0").rstrip(".") if "." in text else text for text in fixed),
            (
                text.replace("E-0", "E-").replace("E+0", "E").replace("E+", "E")
                for text in scientific
            ),
        )
    ]
    return min(spellings, key=lambda text: abs(float(text) - value))


def header(
    kind: str,
    origin: Origin,
    device: str,
    start: datetime,
    records: int,
    record_seconds: int,
    signals: Sequence[EdfSignal],
) -> bytes:
    """Return an EDF or BDF header. The fraction of the first second belongs in the first record."""
    long_date, short_date = "X", "01.01.85"  # how EDF+ says "unknown"
    zone = ""
    if start.year >= FIRST_DATED_YEAR:
        zone = " UTC" + (f"{start:%z}" if start.utcoffset() else "")
        long_date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
        short_date = f"{start:%d.%m.%y}" if start.year <= _LAST_SHORT_YEAR else f"{start:%d.%m}.yy"
    room = 80 - len(f"Startdate {long_date}  X {zone}")
    equipment = _subfield(device, max(room // 2, room - len(_subfield(origin.bed, room))))
    bed = _subfield(origin.bed, room - len(equipment))
    fields: list[tuple[object, int]] = [
        (f"{_subfield(origin.subject, _MAX_SUBJECT)} X X X", 80),
        (f"Startdate {long_date} {bed} X {equipment}{zone}", 80),
        (short_date, 8),
        (f"{start:%H.%M.%S}", 8),
        (256 * (len(signals) + 1), 8),
        (f"{kind}+C", 44),
        (records, 8),
        (record_seconds, 8),
        (len(signals), 4),
        *((signal.label, 16) for signal in signals),
        *((signal.transducer, 80) for signal in signals),
        *((signal.unit, 8) for signal in signals),
        *((signal.low.physical, 8) for signal in signals),
        *((signal.high.physical, 8) for signal in signals),
        *((signal.low.digital, 8) for signal in signals),
        *((signal.high.digital, 8) for signal in signals),
        *((signal.prefilter, 80) for signal in signals),
        *((signal.samples_per_record, 8) for signal in signals),
        ("", 32 * len(signals)),
    ]
    version = b"0       " if kind == "EDF" else b"\xffBIOSEMI"
    return version + "".join(_field(value, width) for value, width in fields).encode("ascii")


def _subfield(text: str | None, width: int) -> str:
    """Return `text` as ASCII without spaces. Percent escapes keep other letters recoverable.

    A text that is too long ends in a fingerprint, so that it still differs from every other.
    """
    text = text or "X"
    letters = [quote(c, safe=punctuation.replace("%", "")) for c in text.replace(" ", "_")]
    if sum(map(len, letters)) <= width:
        return "".join(letters)
    end = f"~{fingerprint(text)}"
    kept = bisect_right(list(accumulate(map(len, letters))), width - len(end))
    return "".join(letters[:kept]) + end


def _field(value: object, width: int) -> str:
    text = str(value).replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    return "".join(c if " " <= c <= "~" else "_" for c in text)[:width].ljust(width)

"""What to export, and what came of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path

from emi_daemon._internal.sessions.derivation import Derivation
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon.errors import EmiError

FORMATS = ("jsonl", "csv", "edf", "wfdb", "vital")

_INTERVALS_S = (0.001, 86_400)

OnProgress = Callable[[int, int], None]
"""Takes the input's bytes read so far, and its size. It may raise, to cancel."""


@dataclass(frozen=True, kw_only=True)
class ExportOptions:
    format: str
    """One of `FORMATS`."""
    devices: Sequence[str] = ()
    """Empty for all."""
    subject: str | None = None
    """Only this subject's recordings."""
    session_id: str | None = None
    """Only this session. The beginning of its id is enough."""
    start_us: int | None = None
    end_us: int | None = None
    """The range is `start_us <= t_us < end_us`."""
    leads: bool = False
    """Derive all ECG leads. A filter does so too."""
    filters: Sequence[str] = ()
    """A waveform file is written for each. `"none"` is the unfiltered one, and the default."""
    beats: bool = False
    """Detect beats, in place of any that were recorded."""
    max_gap_s: float = 300.0
    """A longer gap is not filled: a new file begins."""
    standard: bool = False
    """Write EDF+ and WFDB as other tools expect them. It changes no other format."""
    corrected_times: bool | None = None
    """Write the session reader's times, and take the range in them too. None for the default."""
    interval_s: float | None = None
    """With `csv`, write only one table of values and markers, with a row at this interval."""
    anonymize: str | None = None
    """A pseudonym. Everything that names the subject, place or date is then left out."""
    keep_texts: bool = False
    """With `anonymize`, keep the texts of markers and alarms."""

    def __post_init__(self) -> None:
        if self.format not in FORMATS:
            raise EmiError(f"unknown format {self.format!r}; choose from {', '.join(FORMATS)}")
        if self.start_us is not None and self.end_us is not None and self.start_us >= self.end_us:
            raise EmiError("the time range ends before it begins")
        if not self.max_gap_s >= 0:
            raise EmiError("the longest gap to fill must be 0 seconds or more")
        if self.interval_s is not None:
            if self.format != "csv":
                raise EmiError("an interval gives a CSV table, so it needs the format csv")
            if not _INTERVALS_S[0] <= self.interval_s <= _INTERVALS_S[1]:
                raise EmiError("the interval must be from {} to {} seconds".format(*_INTERVALS_S))
            if self.leads or self.filters:
                raise EmiError("a table at an interval has no waveforms, so no leads or filters")
        if self.anonymize is not None and not (
            self.anonymize.strip() and self.anonymize.isprintable()
        ):
            raise EmiError("the pseudonym is empty or has a control character")
        if self.keep_texts and self.anonymize is None:
            raise EmiError("--keep-texts goes with --anonymize; other exports always keep them")

    @property
    def has_corrected_times(self) -> bool:
        """By default, only the formats that put all devices on one time axis have them."""
        if self.corrected_times is None:
            return self.format == "vital" or self.interval_s is not None
        return self.corrected_times

    @property
    def needs_descriptions(self) -> bool:
        """Whether the format shows the units of values."""
        return self.format == "vital" or self.interval_s is not None

    @property
    def has_values(self) -> bool:
        """Whether the format holds more than waveforms and their annotations."""
        return self.format not in ("edf", "wfdb")

    @property
    def time_zone(self) -> tzinfo | None:
        """The zone for formats that have local times. None is this computer's."""
        return None if self.anonymize is None else UTC

    @property
    def time_range(self) -> TimeRange:
        return TimeRange(self.start_us, self.end_us)

    @property
    def range_to_read(self) -> TimeRange:
        """The range, with what filters and beats need around it."""
        if self.interval_s:  # a value can hold for long
            return TimeRange(None, self.time_range.with_warm_up().end_us)
        return self.time_range.with_warm_up() if self.filters or self.beats else self.time_range

    def derivation(self, warn: Callable[[str], None]) -> Derivation:
        """Return a fresh one for one signal."""
        return Derivation(leads=self.leads, filters=self.filters, beats=self.beats, warn=warn)


@dataclass(frozen=True)
class ExportResult:
    files: list[Path]
    warnings: list[str]
    """Sentences for the user: damage, assumptions and what was left out."""
    private_warnings: Sequence[str] = ()
    """Those of an anonymous export that name its input. They must not go with the files."""
    notes: Sequence[str] = ()
    """What an anonymous export removed, and what it cannot promise."""


class NothingToExportError(EmiError):
    """The input is sound, but holds nothing that was asked for."""

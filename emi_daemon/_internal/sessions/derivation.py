"""Leads, filters and beats, worked out anew from one signal's recorded samples."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from msgspec.structs import replace

from emi_daemon._internal.dsp import (
    BeatDeriver,
    FilterDeriver,
    FilterSpec,
    LeadDeriver,
    is_pacer_flag,
)
from emi_daemon._internal.recording import signal_name
from emi_daemon.messages import Beat, Contact, Gap, Message, Samples, Status

_UNFILTERED = FilterSpec()
_Derived = TypeVar("_Derived", Samples, Beat)


def parse_filters(texts: Iterable[str]) -> list[FilterSpec]:
    """Return each filter once, or the one that changes nothing if none is given."""
    return list(dict.fromkeys(map(FilterSpec.parse, texts))) or [_UNFILTERED]


class Derivation:
    """Derives leads, filtered samples and beats for one signal, under that signal's topics.

    Give it the samples of `TimeRange.with_warm_up`, and trim what it returns.
    """

    def __init__(
        self,
        *,
        leads: bool = False,
        filters: Iterable[str] = (),
        beats: bool = False,
        warn: Callable[[str], None] = lambda _sentence: None,
    ) -> None:
        self._warn = warn
        self._specs = parse_filters(filters)
        self._filters = {s: FilterDeriver(s) for s in self._specs if s != _UNFILTERED}
        # A filter gives all leads, and the unfiltered file beside it should match.
        self._leads = LeadDeriver() if leads or self._filters else None
        self._beats = BeatDeriver() if beats else None
        self._checked_rate: float | None = None
        self._signal = ""

    def variants(self, samples: Samples) -> list[Samples]:
        """Return the same rows once for each filter."""
        if samples.rate != self._checked_rate:
            self._checked_rate = samples.rate
            for spec in self._filters:
                if warning := spec.warning_at(samples.rate):
                    self._warn(f"{signal_name(samples)}: {warning}")
        derivers = (self._filters.get(spec, self._leads) for spec in self._specs)
        return [_derived(deriver, samples) for deriver in derivers]

    def needs_for_beats(self, message: Message) -> bool:
        """Return whether `beats` needs this message in its place among the samples."""
        is_needed = isinstance(message, Gap | Contact | Status) or is_pacer_flag(message)
        return self._beats is not None and is_needed

    def beats(self, message: Message) -> list[Beat]:
        """Return the beats that `message` lets the detector find."""
        if not self._beats:
            return []
        if isinstance(message, Samples):
            self._signal = signal_name(message)
        found = self._beats.feed(message)
        return [_of_signal(beat, self._signal) for beat in found if isinstance(beat, Beat)]

    def last_beats(self) -> list[Beat]:
        """Return the beats that the detector still held back when the input ended."""
        end = Gap(topic="", t_us=0, run=0, index=0, missing=None, reason="end")
        return [beat for beat in self.beats(end) if beat.index is not None]

    def messages(self, message: Message) -> list[Message]:
        """Return what the daemon would publish because of `message`."""
        if isinstance(message, Samples):
            signals = [each for each in self.variants(message) if each is not message]
            return [*signals, *self.beats(message)]
        return [*self.beats(message)] if self.needs_for_beats(message) else []


class DerivationBySignal:
    """Gives each signal's `Derivation` its own messages, and its device's state and pacer flags."""

    def __init__(self, new_derivation: Callable[[], Derivation]) -> None:
        self._new_derivation = new_derivation
        self._derivations: dict[str, Derivation] = {}

    def messages(self, message: Message) -> Iterator[Message]:
        """Yield what the daemon would publish because of `message`."""
        if (own := signal_name(message)) not in self._derivations:
            self._derivations[own] = self._new_derivation()
        is_device_wide = isinstance(message, Contact | Status) or is_pacer_flag(message)
        for name, derivation in self._derivations.items():
            if name == own or (is_device_wide and name.startswith(f"{own}.")):
                yield from derivation.messages(message)

    def last_beats(self) -> list[Beat]:
        return [beat for each in self._derivations.values() for beat in each.last_beats()]


def _derived(deriver: LeadDeriver | FilterDeriver | None, samples: Samples) -> Samples:
    """Return the derived samples, or those given if there are none, as for an EEG's leads."""
    derived = deriver.feed(samples) if deriver else []
    found = next((each for each in derived if isinstance(each, Samples)), None)
    return _of_signal(found, signal_name(samples)) if found else samples


def _of_signal(message: _Derived, signal: str) -> _Derived:
    return replace(message, topic=f"{signal}.{message.topic.rpartition('.')[2]}")

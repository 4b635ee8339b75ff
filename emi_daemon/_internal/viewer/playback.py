"""What can be scrolled through: a recording, or the live history at the moment of a freeze.

Every method may block on the disk.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass

from emi_daemon._internal.descriptions import declared_by
from emi_daemon._internal.dsp import FilterSpec
from emi_daemon._internal.overview import EegSpectra, Overview, read_overview
from emi_daemon._internal.recording import Damage, joined, last_row_us
from emi_daemon._internal.sessions.catalogue import RecordedSession
from emi_daemon._internal.sessions.message_reader import Query, read_session
from emi_daemon._internal.sessions.time_range import TimeRange
from emi_daemon._internal.sheet import DEVICE_LAG_US, SHEET_US, Sheet, SheetRequest, make_sheet
from emi_daemon._internal.viewer.archive import Archive
from emi_daemon._internal.viewer.conditioning import Conditioner, is_trend_step, series_key
from emi_daemon._internal.viewer.packets import descriptions_message, pack
from emi_daemon.errors import EmiError
from emi_daemon.messages import Contact, Ecm, Event, Gap, Marker, Message, Samples, Status, Values


@dataclass
class PlaybackSource(ABC):
    """Answers the page's requests for one subject's data. Its fields go to the page."""

    bed: str
    subject: str | None
    unconfirmed: bool
    start_us: int
    end_us: int
    protocols: dict[str, str]

    @abstractmethod
    def read(self, query: Query) -> Iterable[Message]:
        """Return the messages of the query's types and range, after the state at its start."""

    @abstractmethod
    def spectra(self) -> EegSpectra:
        """Return the spectra of all its EEG."""

    def damage_times_us(self) -> list[int]:
        """Return where the unreadable spans begin that reading has met so far."""
        return []

    def outline(self) -> bytes:
        """Pack what the page needs to open it: its fields, and the rare types of message."""
        rare = self.read(Query(types=(Marker, Gap, Contact, Ecm, Status)))
        # For a device whose statuses are lost. Any status comes later, and so replaces these.
        declared = [
            descriptions_message(device, 0, declared_by(protocol))
            for device, protocol in self.protocols.items()
        ]
        return pack([*declared, *rare], **asdict(self))

    def overview(self) -> bytes:
        """Pack the trends and events, which takes reading all of it."""
        messages = list(_trends_and_events(self.read(Query(types=(Values, Event)))))
        return pack(messages, damage=self.damage_times_us())

    def window(self, start_us: int, end_us: int, spec: FilterSpec) -> bytes:
        """Pack the signals of a range. Earlier beats and values give the numbers at its start."""
        shown, types = TimeRange(start_us, end_us), (Samples, Gap, Contact, Status, Event, Values)
        messages = self.read(Query(types=types, time_range=shown.with_warm_up(), join=True))
        conditioned = list(Conditioner(spec, shown).feed(messages))
        return pack(conditioned, damage=self.damage_times_us())

    def sheet(self, device: str, end_us: int, spec: FilterSpec, paper: str) -> Sheet:
        """Print the ten seconds up to `end_us`."""
        if end_us > self.end_us - DEVICE_LAG_US:
            end_us = min(end_us, self.end_us, self._end_of(device))
        start_us = max(self.start_us, end_us - SHEET_US)
        request = SheetRequest(
            bed=self.bed,
            subject=self.subject,
            device=device,
            start_us=start_us,
            filter=spec,
            paper=paper,
            unconfirmed=self.unconfirmed,
        )
        return make_sheet(self.read, request)

    def _end_of(self, device: str) -> int:
        """Return when the first of a device's signals ends. The rest was on its way, not lost."""
        last = self.read(Query(types=[Samples], time_range=TimeRange(self.end_us - DEVICE_LAG_US)))
        ends_us = {
            m.topic: _end_us(m) for m in last if isinstance(m, Samples) and m.device == device
        }
        return min(ends_us.values(), default=self.end_us)


class FrozenPlayback(PlaybackSource):
    """The live history, as it was at one moment."""

    def __init__(
        self,
        bed: str,
        subject: str | None,
        unconfirmed: bool,
        messages: list[Message],
        spectra: EegSpectra,
    ) -> None:
        samples = [m for m in messages if isinstance(m, Samples) and len(m.data)]
        if not samples:
            raise EmiError("no samples have come in the last five minutes; try the archive")
        protocols = {m.device: m.protocol for m in messages if isinstance(m, Status)}
        last = {message.topic: message for message in samples}.values()
        start_us, end_us = min(m.t_us for m in samples), max(map(_end_us, last))
        super().__init__(bed, subject, unconfirmed, start_us, end_us, protocols)
        self._messages, self._spectra = messages, spectra

    def spectra(self) -> EegSpectra:
        return self._spectra

    def read(self, query: Query) -> Iterable[Message]:
        found = (
            m for m in self._messages if query.wants(type(m)) and _bears_on(query.time_range, m)
        )
        return joined(found) if query.join else found


class RecordedPlayback(PlaybackSource):
    """Rows of the archive that belong to one session."""

    def __init__(self, archive: Archive, row_ids: Sequence[str]) -> None:
        self._archive, self._row_ids = archive, row_ids
        self._session = session = self._current_session()
        devices = (device for part in session.parts for device in part.info.devices.items())
        protocols = {name: device.protocol for name, device in devices}
        unconfirmed = session.unconfirmed_from_us is not None
        super().__init__(session.bed, session.subject, unconfirmed, *session.span, protocols)
        self._damages: dict[int, Damage] = {}
        self._overviews: dict[bool, Overview] = {}
        self._locks = {detects_beats: threading.Lock() for detects_beats in (False, True)}

    def session_overview(self, detects_beats: bool) -> Overview:
        """Return the overview, which is read once."""
        with self._locks[detects_beats]:
            if detects_beats not in self._overviews:
                self._overviews[detects_beats] = read_overview(self._session, detects_beats)
            return self._overviews[detects_beats]

    def spectra(self) -> EegSpectra:
        return self.session_overview(detects_beats=False).spectra

    def read(self, query: Query) -> Iterable[Message]:
        return read_session(self._session, query, self._on_damage)

    def sheet(self, device: str, end_us: int, spec: FilterSpec, paper: str) -> Sheet:
        # Paper outlasts the page, so it must not miss an amendment made since this was opened.
        self._session = self._current_session()
        self.unconfirmed = self._session.unconfirmed_from_us is not None
        return super().sheet(device, end_us, spec, paper)

    def damage_times_us(self) -> list[int]:
        return sorted(max(each.start_us or 0, self.start_us) for each in [*self._damages.values()])

    def _current_session(self) -> RecordedSession:
        sessions = self._archive.sessions(self._row_ids)
        session, *others = (p for each in sessions for p in each.split_where_clock_was_set_back())
        if others:
            raise EmiError(
                "these recordings are not of one session with one clock; open one of them"
            )
        return session

    def _on_damage(self, damage: Damage) -> None:
        self._damages[damage.offset] = damage


def _end_us(samples: Samples) -> int:
    return last_row_us(samples) + round(1e6 / samples.rate)


def _bears_on(time_range: TimeRange, message: Message) -> bool:
    """Return whether a message is in the range, or is state that may hold in it.

    A packet that begins before the range is left out: every range here has a margin.
    """
    return isinstance(message, Contact | Status) or time_range.holds(message.t_us)


def _trends_and_events(messages: Iterable[Message]) -> Iterator[Message]:
    """Yield about one `values` a second of each kind, and the events but for pacer pulses."""
    last: dict[tuple[str, ...], Message] = {}
    for message in messages:
        if isinstance(message, Event):
            if message.name != "pacer":
                yield message
        elif (key := series_key(message)) not in last or is_trend_step(last[key], message):
            last[key] = message
            yield message

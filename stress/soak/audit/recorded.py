"""What the recordings hold, with each message of samples matched to the rows that were sent."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from emi_daemon._internal import recording
from emi_daemon._internal.common.topics import signal_name
from emi_daemon.messages import DAEMON, Event, Gap, Marker, Message, Samples, Session
from stress.soak.sent import DIGEST_BYTES, Sent, digest

_SEARCH_SECONDS = 40.0
_SPLIT_PENALTY_SECONDS = 0.2


class Problem(NamedTuple):
    source: str
    """A signal, or the daemon."""
    time: float
    text: str


class Owner(NamedTuple):
    """Whose a recording says that it is."""

    subject: str | None
    session_id: str | None
    unconfirmed: bool


@dataclass(slots=True)
class Block:
    """A recorded message of samples. Times are Unix seconds."""

    run: int
    index: int
    rows: int
    place: int
    """Of its first row, among all that the device sent."""
    position: int | None
    """Of its first row by the device's own count, if it has one."""
    start: float
    end: float
    """When its first and its last row were measured."""
    recorded_start: float
    recorded_end: float
    owner: Owner
    events: Sequence[Event]
    """The signal's events since the block before."""
    announced: float = 0.0
    """By how much its time is said to be off. The check of times sets this."""

    @property
    def error(self) -> float:
        return self.recorded_start - self.start


class RecordedSignal:
    """One signal's recorded messages."""

    def __init__(self, name: str, sent: Sequence[Sent]) -> None:
        self.name = name
        self.blocks: list[Block] = []
        self.gaps: list[Gap] = []
        self.unrequested = 0
        self.uncertain_runs: set[int] = set()
        self.unmatched: list[Problem] = []
        self._sent = sent
        self._places = [0, *accumulate(packet.rows for packet in sent)]
        self._digests = b"".join(packet.digest for packet in sent)
        self._events: list[Event] = []
        self._other_places: list[int] = []  # where the last block's rows were sent as well
        self.rows_sent = self._places[-1]
        self.period = sent[0].period if sent else 0.0

    def take(self, message: Message, owner: Owner) -> None:
        match message:
            case Samples():
                self._take_samples(message, owner)
            case Gap():
                self.gaps.append(message)
            case Event(name="unrequested_samples"):
                self.unrequested += message.details["samples"]
            case Event(name="time_uncertain"):
                self.uncertain_runs.add(message.details["run"])
            case Event():
                self._events.append(message)

    def _take_samples(self, samples: Samples, owner: Owner) -> None:
        rows, times = len(samples.data), samples.times_us() / 1e6
        if (place := self._find(samples)) is None:
            where = f"run {samples.run}, index {samples.index}"
            text = f"recorded but never sent, twice or out of order: {where}"
            self.unmatched.append(Problem(self.name, times[0], text))
            return
        self.blocks.append(
            Block(
                run=samples.run,
                index=samples.index,
                rows=rows,
                place=place,
                position=self._position(place),
                start=self._time(place),
                end=self._time(place + rows - 1),
                recorded_start=float(times[0]),
                recorded_end=float(times[-1]),
                owner=owner,
                events=tuple(self._events),
            )
        )
        self._events.clear()

    def _find(self, samples: Samples) -> int | None:
        """Return the rows' place. Alike rows are told apart by their count, or else their time."""
        wanted, time, earliest = digest(samples.data), samples.t_us / 1e6, 0
        if self.blocks:
            last = self.blocks[-1]
            earliest, step = last.place + last.rows, samples.index - last.index
            is_next = last.run == samples.run and step >= last.rows
            # A block of a row or two can equal its neighbours. The next one shows where it was.
            for place in (last.place, *self._other_places) if is_next else ():
                if self._digests.startswith(wanted, (place + step) * DIGEST_BYTES):
                    last.place, last.position = place, self._position(place)
                    last.start, last.end = self._time(place), self._time(place + last.rows - 1)
                    self._other_places = []
                    return place + step
        first, end = (
            self._places[bisect_left(self._sent, time + offset, key=lambda packet: packet.time)]
            for offset in (-_SEARCH_SECONDS, _SEARCH_SECONDS)
        )
        alike = list(self._search(wanted, max(first, earliest), end))
        counted = [place for place in alike if self._position(place) == samples.index]

        def distance(place: int) -> float:
            # A flat trace is alike at every row, but even a split packet has one of its ends.
            packet, row = self._packet(place)
            is_inside_packet = row > 0 and row + len(samples.data) != packet.rows
            return abs(self._time(place) - time) + is_inside_packet * _SPLIT_PENALTY_SECONDS

        places = sorted(counted or alike, key=distance)
        self._other_places = places[1:]
        return places[0] if places else None

    def _search(self, wanted: bytes, first: int, end: int) -> Iterator[int]:
        offset = first * DIGEST_BYTES - 1
        while (offset := self._digests.find(wanted, offset + 1, end * DIGEST_BYTES)) >= 0:
            if offset % DIGEST_BYTES == 0:
                yield offset // DIGEST_BYTES

    def _packet(self, place: int) -> tuple[Sent, int]:
        number = bisect_right(self._places, place) - 1
        return self._sent[number], place - self._places[number]

    def _time(self, place: int) -> float:
        packet, row = self._packet(place)
        return packet.time + row * packet.period

    def _position(self, place: int) -> int | None:
        packet, row = self._packet(place)
        return None if packet.position is None else packet.position + row


class Recorded:
    """Reads every recording in `folder`. `problems` are those of single files."""

    def __init__(self, folder: Path, sent: Mapping[str, Sequence[Sent]]) -> None:
        self.signals = {name: RecordedSignal(name, packets) for name, packets in sent.items()}
        self.sessions: list[Session] = []
        self.markers: list[tuple[Marker, Owner]] = []
        self.loss_events: list[Event] = []
        self.problems: list[Problem] = []
        for path in recording.find_recordings([folder]):
            self._read(path)
        for signal in self.signals.values():
            self.problems += signal.unmatched

    def _read(self, path: Path) -> None:
        info, damage = recording.describe(path), list[recording.Damage]()
        owner, faults = Owner(info.subject, info.session_id, info.unconfirmed), set[str]()
        kinds: list[type[Message]] = [Samples, Gap, Event, Marker, Session]
        for message in recording.read(path, types=kinds, on_damage=damage.append):
            match message:
                case Session():
                    self.sessions.append(message)
                    if Owner(message.subject, message.session_id, message.unconfirmed) != owner:
                        faults.add("holds another session than its label names")
                case Marker():
                    self.markers.append((message, owner))
                case Event(name=recording.LOSS_EVENT):
                    self.loss_events.append(message)
                case _ if signal := self.signals.get(_signal_of(message)):
                    signal.take(message, owner)
                    if owner.session_id is None:
                        faults.add("has no session id")
        if damage:
            faults.add("is damaged")
        if not info.finished:
            faults.add("is still torn")
        time = info.start_us / 1e6
        self.problems += (Problem(DAEMON, time, f"{path.name} {fault}") for fault in sorted(faults))


def _signal_of(message: Message) -> str:
    if isinstance(message, Event) and "signal" in message.details:
        return f"{message.device}.{message.details['signal']}"
    return signal_name(message)

"""Hosts whose conversation is written top to bottom, as a generator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from enum import Enum, auto
from typing import Any, Generic, TypeAlias, TypeVar

from protocols._decoder import Decoder, SettingsT
from protocols._host import Command, Host, State
from protocols._readings import Event, Reading

T = TypeVar("T")
PacketT = TypeVar("PacketT")


class PacketDecoder(Decoder[SettingsT], Generic[SettingsT, PacketT]):
    """A decoder in two steps, so that a host can act between one packet and the next."""

    @abstractmethod
    def packets(self, data: bytes, now: float | None) -> list[PacketT]:
        """Return the whole packets that these bytes complete."""

    @abstractmethod
    def interpret(self, packet: PacketT) -> list[Reading]:
        """Return the readings of one packet."""

    def held_packets(self) -> list[PacketT]:
        """Give up the packets that wait for later bytes."""
        return []

    def feed(self, data: bytes, now: float | None = None) -> list[Reading]:
        return [r for packet in self.packets(data, now) for r in self.interpret(packet)]

    def flush(self) -> list[Reading]:
        return [r for packet in self.held_packets() for r in self.interpret(packet)]


class _Cue(Enum):
    TIMEOUT = auto()
    COMMAND = auto()


Script: TypeAlias = Generator[None, Any, T]
PacketDecoderT = TypeVar("PacketDecoderT", bound=PacketDecoder[Any, Any])


class ScriptedHost(Host[PacketDecoderT], ABC):
    """Runs `script`, which sends with `emit` and waits with `yield from self.listen(...)`.

    A command only changes the goal. The script notices between exchanges, so that there is never
    more than one request in flight.
    """

    def __init__(self, decoder: PacketDecoderT) -> None:
        super().__init__(decoder)
        self.now = 0.0
        self.should_measure = False
        self.goal_changed = False
        self.measuring = False
        """Whether samples are ours. Those of an earlier host's run have an unknown rate."""
        self.data_packets = 0
        self._foreign_samples = 0
        self._script: Script[None] | None = None
        self._stall_seconds: float | None = None  # set while data need not wake the script

    @abstractmethod
    def script(self) -> Script[None]:
        """Hold the whole conversation, following `should_measure`."""

    @abstractmethod
    def sample_count(self, packet: Any) -> int:
        """How many sample times the packet holds; 0 for a reply."""

    def listen(
        self,
        seconds: float | None,
        wanted: Callable[[Any], bool] = lambda _: False,
        *,
        interruptible: bool = False,
    ) -> Script[Any]:
        """The next wanted packet. None after `seconds`, or if interrupted by a new goal."""
        self.deadline = None if seconds is None else self.now + seconds
        while not (interruptible and self.goal_changed):
            cue = yield
            if cue is _Cue.TIMEOUT:
                break
            if cue is not _Cue.COMMAND and wanted(cue):
                return cue
        return None

    def _listen_to_stream(self, seconds: float, wanted: Callable[[Any], bool]) -> Script[Any]:
        """An interruptible `listen`. Once the state is streaming, data only starts it anew."""
        self._stall_seconds = seconds if self.state is State.STREAMING else None
        packet = yield from self.listen(seconds, wanted, interruptible=True)
        self._stall_seconds = None
        return packet

    def end_measurement(self, reason: str) -> None:
        self.measuring = False
        self.end_all(reason)
        if self._foreign_samples:
            self.emit(Event("unrequested_samples", {"samples": self._foreign_samples}))
            self._foreign_samples = 0

    def on_command(self, command: Command, now: float) -> None:
        if command is not Command.ECM:
            wanted = command is Command.START
            if wanted == self.should_measure and self._script:
                return
            self.should_measure = wanted
        self.goal_changed = True
        self._resume(_Cue.COMMAND, now)

    def on_bytes(self, data: bytes, now: float) -> None:
        for packet in self.decoder.packets(data, now):
            data_packets = self.data_packets
            self.take_in(packet)
            if self._stall_seconds is not None and self.data_packets != data_packets:
                self.now, self.deadline = now, now + self._stall_seconds
            elif self._script:
                self._resume(packet, now)

    def on_deadline(self, now: float) -> None:
        self._resume(_Cue.TIMEOUT, now)

    def take_in(self, packet: Any) -> None:
        """Turn a packet into readings, unless it belongs to a run that we did not start."""
        samples = self.sample_count(packet)
        self.data_packets += bool(samples)
        if samples and not self.measuring:
            self._foreign_samples += samples
            self.decoder.counters["unrequested_samples"] += samples
        else:
            self.emit(*self.decoder.interpret(packet))

    def _resume(self, cue: object, now: float) -> None:
        self.now = now
        if self._script is None:
            self._script, cue = self.script(), None
        try:
            self._script.send(cue)
        except StopIteration:
            self.deadline = None

"""The host's side of a conversation with a device."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any, ClassVar, Generic, TypeAlias, TypeVar

from protocols._decoder import Decoder
from protocols._readings import Gap, Reading, RunEnd, Samples, Values


class State(StrEnum):
    CONNECTING = "connecting"
    STREAMING = "streaming"
    ECM = "ecm"
    STOPPING = "stopping"
    STOPPED = "stopped"
    SILENT = "silent"
    FAULT = "fault"


class Command(StrEnum):
    START = "start"
    STOP = "stop"
    ECM = "ecm"


@dataclass(frozen=True, slots=True)
class Send:
    """Bytes for the device, to go out in one write."""

    data: bytes


Output: TypeAlias = Reading | Send
DecoderT = TypeVar("DecoderT", bound=Decoder[Any])

_NOISE_BYTES = 32
_NOISE_MEMORY_SECONDS = 30.0  # long, so that noise that comes and goes is one state
_MAX_PAUSE_SECONDS = 1.0  # of a pause between reads, only this much counts against one signal


class Host(Generic[DecoderT]):
    """Runs one device for as long as its port stays open.

    As it stands it suits a device that sends unasked: it listens, and ends the run on silence.
    For one that needs commands, override the `on_` methods and `emit` what they produce.

    The caller begins with `command(START)` or `command(STOP)`, calls `wake` once `deadline` has
    passed, and reads `state` and `cause` after every call.
    """

    commands: ClassVar[frozenset[Command]] = frozenset({Command.START, Command.STOP})
    silence_seconds: float = 3.0

    def __init__(self, decoder: DecoderT) -> None:
        self.decoder = decoder
        self.state = State.CONNECTING
        self.cause: str | None = None
        self.deadline: float | None = None
        self._outputs: list[Output] = []
        self._frames_seen = 0
        self._bytes_since_frame = 0
        self._last_byte_at = 0.0
        self._sending_seconds = 0.0
        self._signals_heard_at: dict[str, float] = {}  # on the clock of `_sending_seconds`
        self._has_values = False

    def command(self, command: Command, now: float) -> list[Output]:
        self.on_command(command, now)
        return self._take()

    def receive(self, data: bytes, now: float) -> list[Output]:
        self._bytes_since_frame += len(data)
        self._sending_seconds += min(now - self._last_byte_at, _MAX_PAUSE_SECONDS)
        self._last_byte_at = now
        self.on_bytes(data, now)
        if self._signals_heard_at:
            self._end_absent_signals()
        if (frames := self.decoder.counters["frames"]) != self._frames_seen:
            self._frames_seen, self._bytes_since_frame = frames, 0
        return self._take()

    def wake(self, now: float) -> list[Output]:
        if self.deadline is not None and now >= self.deadline:
            self.deadline = None
            if now - self._last_byte_at > _NOISE_MEMORY_SECONDS:
                self._bytes_since_frame = 0
            self.on_deadline(now)
        return self._take()

    def close(self, reason: str) -> list[Output]:
        """The port is gone, or about to be."""
        if self.state is State.STREAMING:
            self.emit(*self.decoder.flush())
        self.end_all(reason)
        return self._take()

    def on_command(self, command: Command, now: float) -> None:
        if command is Command.STOP:
            self.end_all("stopped")
            self.enter(State.STOPPED)
            self.deadline = None
        elif self.deadline is None and self.state is not State.SILENT:
            self.enter(State.CONNECTING)
            self.deadline = now + self.silence_seconds

    def on_bytes(self, data: bytes, now: float) -> None:
        readings = self.decoder.feed(data, now)
        if self.state is State.STOPPED:
            self.decoder.end_run("stopped")
            return
        self.emit(*readings)
        if any(isinstance(reading, Samples | Values | Gap) for reading in readings):
            self.enter(State.STREAMING)
            self.deadline = now + self.silence_seconds

    def on_deadline(self, now: float) -> None:
        self.on_silence()
        self.report_silence()
        self.deadline = now + self.silence_seconds  # silence may yet turn into noise

    def on_silence(self) -> None:
        """End the run, since the device's counter may wrap unseen while nothing arrives."""
        if self.decoder.running_signals():
            self.emit(*self.decoder.flush())
        self.end_all("silent")

    def end_all(self, reason: str) -> None:
        """End every run, and mark the break in the values of a device that has no run."""
        ended = self.decoder.end_run(reason)
        self.emit(*(ended or ([RunEnd(reason)] if self._has_values else [])))

    def noise_hint(self) -> str:
        """What to check when bytes arrive that make no sense."""
        return f"check the protocol, the cable and the baud ({self.decoder.settings.baud})"

    def report_silence(self) -> None:
        """Say why nothing useful comes: no bytes at all, or none that make a frame."""
        # A frame cut short by a lost link is not noise.
        if min(self._bytes_since_frame, self.decoder.counters["discarded_bytes"]) >= _NOISE_BYTES:
            self.enter(State.FAULT, f"bytes arrive but make no valid frame; {self.noise_hint()}")
        else:
            self.enter(State.SILENT, "the device sends nothing; check its power and cable")

    def enter(self, state: State, cause: str | None = None) -> None:
        self.state, self.cause = state, cause

    def emit(self, *outputs: Output) -> None:
        self._outputs += outputs
        for output in outputs:
            if isinstance(output, Samples):
                if output.signal.name:
                    self._signals_heard_at[output.signal.name] = self._sending_seconds
            elif isinstance(output, Gap):
                if output.signal:
                    self._signals_heard_at[output.signal] = self._sending_seconds
            elif isinstance(output, Values):
                self._has_values = True
            elif isinstance(output, RunEnd) and output.signal is None:
                self._has_values = False

    def _end_absent_signals(self) -> None:
        """End a named signal that has stopped while the device goes on, as if it were unplugged."""
        heard_at, now = self._signals_heard_at, self._sending_seconds
        for name in [name for name, at in heard_at.items() if now - at > self.silence_seconds]:
            del heard_at[name]
            self.emit(*self.decoder.end_run("silent", name))

    def _take(self) -> list[Output]:
        outputs, self._outputs = self._outputs, []
        return outputs

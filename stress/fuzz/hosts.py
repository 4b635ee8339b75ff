"""Whatever a host hears, it never raises or spins, keeps samples in order, and recovers."""

from collections.abc import Iterable

from emi_daemon import messages
from emi_daemon._internal import plugins
from emi_daemon._internal.timing.timeline import Timeline
from protocols import Command, Output, Scenario, Send, State
from stress.fuzz.pieces import as_bytes, pieces

_SETTINGS = {"emi12": {"rate": 100}, "csm": {}, "medekg": {"rate": 100}}
_MAX_PIECES = 40
_MAX_STEPS_AT_ONCE = 50
_RECOVERY_SECONDS = 15


def check_host(protocol: str, data: bytes) -> None:
    link = _Link(protocol)
    commands = sorted(link.host.commands)
    link.command(Command.START)
    for piece in list(pieces(data))[:_MAX_PIECES]:
        match piece.kind:
            case 2:
                link.command(commands[piece.option % len(commands)])
            case 4 | 6:
                link.run(piece.option**2 / 50, is_cut=piece.kind == 6)
            case 8:
                link.model.power_on(link.now)
            case _:
                link.receive(as_bytes(piece, protocol))
    link.command(Command.START)
    assert link.recovers(), f"stuck in {link.host.state}: {link.host.cause}"
    link.take(link.host.close("disconnected"))


class _Link:
    """A host and a simulated device, in simulated time."""

    def __init__(self, protocol: str) -> None:
        adapter = plugins.load_adapter(protocol)
        assert adapter.model
        settings = adapter.settings.model_validate(_SETTINGS[protocol])
        self.host, self.model = adapter.connect(settings), adapter.model(settings, Scenario())
        self.now = 1000.0
        self.model.power_on(self.now)
        self._timeline = Timeline("device", lambda seconds: round(seconds * 1e6))
        self._expected: dict[int, int] = {}  # the next index of each run
        self._last_us = self._packets = 0

    def command(self, command: Command) -> None:
        self.take(self.host.command(command, self.now))

    def receive(self, data: bytes) -> None:
        self.take(self.host.receive(data, self.now))

    def run(self, seconds: float, is_cut: bool = False) -> None:
        end, steps_at_once = self.now + seconds, 0
        while self.now < end:
            due = min(t for t in (end, self.host.deadline, self.model.deadline) if t is not None)
            steps_at_once = steps_at_once + 1 if due <= self.now else 0
            assert steps_at_once < _MAX_STEPS_AT_ONCE, "the deadline does not move"
            self.now = max(self.now, due)
            for packet in self.model.wake(self.now):
                if not is_cut:
                    self.receive(packet)
            self.take(self.host.wake(self.now))

    def recovers(self) -> bool:
        for _ in range(2 * _RECOVERY_SECONDS):
            before = self._packets
            self.run(0.5)
            if self._packets > before and self.host.state is State.STREAMING:
                return True
        return False

    def take(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if isinstance(output, Send):
                self.model.receive(output.data, self.now)
            else:
                for message in self._timeline.convert([output], self.now):
                    self._check(message)

    def _check(self, message: messages.Message) -> None:
        messages.encode(message)
        if isinstance(message, messages.Gap | messages.Samples):
            assert message.index == self._expected.get(message.run, message.index), "untold jump"
        if isinstance(message, messages.Gap):
            self._expected[message.run] = message.index + (message.missing or 0)
        elif isinstance(message, messages.Samples):
            assert message.t_us > self._last_us, "time does not rise"
            self._expected[message.run] = message.index + len(message.data)
            self._last_us = message.times_us()[-1]
            self._packets += 1

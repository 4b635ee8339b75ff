"""The EMI12's connection sequence (manual 5.6), from whatever state the board is in."""

from protocols import Command, Event, Script, State
from protocols.emi12 import _packets as wire
from protocols.emi12._decoder import MAX_DATASETS, Emi12Decoder
from protocols.emi12._link import Emi12Link, Halt, code_of, is_repeat
from protocols.emi12._packets import Code, EcgData, Packet, Reply

_RETRY_SECONDS = 0.4
_STALL_SECONDS = 1.5
_IDENTITY = (Code.IDENTIFICATION, Code.PROTOCOL, Code.FIRMWARE_VERSION)


class Emi12Host(Emi12Link):
    commands = frozenset(Command)

    def __init__(self, decoder: Emi12Decoder) -> None:
        super().__init__(decoder)
        self._ecm_requested = self._is_awaiting_ecm = False
        # Once for each connection only: when recovering from a fault it would lengthen the gap.
        self._ecm_pending = self.settings.ecm_on_connect

    def on_command(self, command: Command, now: float) -> None:
        if command is Command.ECM:
            if self._ecm_requested:
                return
            self._ecm_requested = True
            if self._is_awaiting_ecm:  # the one that is under way will do
                return
        super().on_command(command, now)

    def script(self) -> Script[None]:
        while True:
            halt = yield from self.halt(self._take_goal())
            answered = halt is Halt.IDLE
            if self.goal_changed:
                continue
            if halt is Halt.MEASURING:
                self._give_up_ecm("the board does not stop its ECG")
                self.enter(State.FAULT, "the board keeps sending and ignores Stop; check the cable")
            elif not (self.should_measure or self._ecm_requested):
                yield from self._rest(answered)
                continue
            elif answered:
                yield from self._connect()
            else:
                self._give_up_ecm("the board does not answer")
                self.report_silence()
            if self.state is State.FAULT or not answered:
                yield from self.listen(_RETRY_SECONDS, interruptible=True)

    def report_silence(self) -> None:
        super().report_silence()
        if self.state is State.SILENT:
            self.cause = (
                "the board does not answer; its self test takes up to 20 s after power-on. "
                f"Check its power and cable, and {self.noise_hint()}"
            )

    def _take_goal(self) -> str:
        """Show the new goal in the state, and say why a run that is under way will end."""
        changed, self.goal_changed = self.goal_changed, False
        if self._ecm_requested:
            self.enter(State.ECM)
            return "ecm"
        if not self.should_measure:
            if changed:
                self.enter(State.STOPPING)
            return "stopped"
        if changed and self.state not in (State.SILENT, State.FAULT):
            self.enter(State.CONNECTING)
        return "restart" if changed else "silent"

    def _rest(self, answered: bool) -> Script[None]:
        self.enter(State.STOPPED, None if answered else "the board did not confirm the stop")
        # Data now means that the board missed the Stop.
        yield from self.listen(None, lambda p: isinstance(p, EcgData), interruptible=True)

    def _connect(self) -> Script[None]:
        self.decoder.expect_new_replies()
        if not (yield from self._identify()):
            return
        if self._ecm_requested or self._ecm_pending:
            self._is_awaiting_ecm = True
            yield from self._measure_contact()
        if self.should_measure and not self.goal_changed and (yield from self._start()):
            yield from self._stream()

    def _identify(self) -> Script[bool]:
        """A board that will not tell its name can still record. One that failed its test cannot."""
        for code in (*_IDENTITY, Code.MAINTENANCE):
            if self.goal_changed:
                return False
            answer = yield from self.request(code)
            if code_of(answer) == code:
                self.decoder.warnings.pop(code.name, None)
            else:
                what = code.name.lower().replace("_", " ")
                self.decoder.warnings[code.name] = f"the board did not send its {what} data"
                if code is Code.IDENTIFICATION:  # it may be another board than before
                    self.decoder.identity = {}
        if failed := wire.failed_units(answer):
            self._give_up_ecm("the board failed its self test")
            self.enter(
                State.FAULT,
                f"self test failed: {', '.join(failed)}; power the board off and on, "
                "and have it repaired if this persists",
            )
            return False
        return True

    def _measure_contact(self) -> Script[None]:
        """Whatever comes of it, recording goes ahead."""
        threshold = self.settings.ecm_threshold.to_bytes(3, "little")
        answer = yield from self.ask(
            Code.SET_ECM_THRESHOLD_REQ, threshold, [Code.SET_ECM_THRESHOLD_CFM]
        )
        if code_of(answer) != Code.SET_ECM_THRESHOLD_CFM:
            self._give_up_ecm("the board did not confirm the threshold")
            return
        answer = yield from self.ask(
            Code.START_STOP_OFFLINE_ECM, wire.START, [Code.ACK, Code.OFFLINE_ECM_CFM]
        )
        if code_of(answer) == Code.ACK:
            answer = yield from self.listen(
                self.settings.ecm_timeout,
                _is_ecm_or_restart,
                interruptible=True,
            )
        if code_of(answer) != Code.OFFLINE_ECM_CFM:
            cause = "another command came" if self.goal_changed else "the board sent no result"
            self._give_up_ecm(cause)
        self._end_ecm()
        yield from self.ask(Code.START_STOP_OFFLINE_ECM, wire.STOP, [Code.ACK])

    def _give_up_ecm(self, cause: str) -> None:
        if self._ecm_requested or self._is_awaiting_ecm:
            self.emit(Event("ecm_failed", {"cause": cause}))
            self._end_ecm()

    def _end_ecm(self) -> None:
        self._ecm_requested = self._ecm_pending = self._is_awaiting_ecm = False

    def _start(self) -> Script[bool]:
        asked = bytes([2 if self.settings.leads == 12 else 1, self.settings.rate // 100])
        answer = yield from self.ask(Code.CONFIG_ANALOG_REQ, asked, [Code.CONFIG_ANALOG_CFM])
        if not (isinstance(answer, Reply) and _is_configuration(answer)):
            return self._refused("the analog configuration", answer)
        self._compare_configuration(asked, answer.payload)

        # Data stands in for an ACK that was lost: a measuring board ignores a second Start.
        self.measuring = True
        self.decoder.expect_new_run()
        started = (Code.ACK, Code.ECG_DATA_TRANSMISSION)
        answer = yield from self.ask(Code.START_STOP_ECG_TRANSMISSION, wire.START, started)
        return code_of(answer) in started or self._refused("the start command", answer)

    def _refused(self, what: str, answer: Packet | None) -> bool:
        verbs: dict[int | None, str] = {Code.REJECT: "rejected", Code.MAINTENANCE: "restarted on"}
        self.enter(State.FAULT, f"the board {verbs.get(code_of(answer), 'did not confirm')} {what}")
        return False

    def _compare_configuration(self, asked: bytes, confirmed: bytes) -> None:
        self.decoder.warnings.pop("configuration", None)
        if confirmed[:2] != asked:
            self.decoder.warnings["configuration"] = (
                f"asked for {_describe(asked)}, but the board measures {_describe(confirmed)}"
            )

    def _stream(self) -> Script[None]:
        # Quiet channels fill a packet slowly: two at 100 Hz take most of a second.
        longest_packet = MAX_DATASETS / self.decoder.rate / (4 if self.settings.leads == 12 else 1)
        while self.decoder.next_index is not None:
            if self.decoder.next_index:
                self.enter(State.STREAMING)
            packet = yield from self._listen_to_stream(
                _STALL_SECONDS + 2 * longest_packet, _is_data_or_restart
            )
            if packet is None:
                if not self.goal_changed:
                    self.report_silence()
                return
        self.enter(State.CONNECTING, "the board restarted")


def _is_ecm_or_restart(packet: Packet) -> bool:
    return code_of(packet) in (Code.OFFLINE_ECM_CFM, Code.MAINTENANCE) and not is_repeat(packet)


def _is_data_or_restart(packet: Packet) -> bool:
    return isinstance(packet, EcgData) or packet.code == Code.MAINTENANCE


def _is_configuration(reply: Reply) -> bool:
    return (
        reply.code == Code.CONFIG_ANALOG_CFM
        and reply.payload[0] in wire.CHANNELS_BY_CODE
        and reply.payload[1] in wire.RATES_BY_CODE
    )


def _describe(configuration: bytes) -> str:
    channels = len(wire.CHANNELS_BY_CODE[configuration[0]])
    return f"{channels} channels at {wire.RATES_BY_CODE[configuration[1]]} Hz"

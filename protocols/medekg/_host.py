"""Starting and stopping a MED-EKG, which meets a request that does not apply with silence."""

import math

from protocols import Script, ScriptedHost, Send, State
from protocols.medekg._decoder import MedEkgDecoder
from protocols.medekg._packets import (
    START_MEASUREMENT,
    STOP_MEASUREMENT,
    Confirmation,
    Error,
    Indication,
    Packet,
    request,
)

_REPLY_SECONDS = 0.25
_RETRY_SECONDS = 0.4
_STALL_SECONDS = 1.1
_PACKET_SAMPLES = 32
_STOP_ATTEMPTS = 4
# The firmware takes one request from each USB transfer, so two must not follow closely.
_REQUEST_SPACING = 0.05

_REFUSALS = {
    Error.BUSY: "the board answers BUSY; it is asked again until it is free",
    Error.INVALID_OPCODE: "the board answers INVALID OPCODE; check that it runs the ECG firmware",
}


def _is_data(packet: Packet) -> bool:
    return isinstance(packet, Indication)


class MedEkgHost(ScriptedHost[MedEkgDecoder]):
    _asked_at = -math.inf

    def sample_count(self, packet: Packet) -> int:
        return len(packet.data) if isinstance(packet, Indication) else 0

    def script(self) -> Script[None]:
        while True:
            changed, self.goal_changed = self.goal_changed, False
            if changed:
                self.enter(State.CONNECTING if self.should_measure else State.STOPPING)
            is_idle = yield from self._stop("silent" if self.should_measure else "stopped")
            if self.goal_changed:
                continue
            if not is_idle:
                self.enter(State.FAULT, "the board keeps sending and does not confirm Stop")
            elif not self.should_measure:
                self.enter(State.STOPPED)
                yield from self.listen(None, _is_data, interruptible=True)
                continue
            elif (yield from self._start()):
                yield from self._stream()
                continue
            yield from self.listen(_RETRY_SECONDS, interruptible=True)

    def _ask(self, opcode: int, or_data: bool = False) -> Script[Packet | None]:
        if (too_soon := self._asked_at + _REQUEST_SPACING - self.now) > 0:
            yield from self.listen(too_soon)
        self._asked_at = self.now
        self.emit(Send(request(opcode)))
        answer: Packet | None = yield from self.listen(
            _REPLY_SECONDS, lambda p: p.opcode == opcode if isinstance(p, Confirmation) else or_data
        )
        return answer

    def _stop(self, reason: str) -> Script[bool]:
        """Repeat Stop until it is confirmed or no data comes. An idle board says nothing."""
        is_idle = False
        for _ in range(_STOP_ATTEMPTS):
            packets_before = self.data_packets
            confirmed = yield from self._ask(STOP_MEASUREMENT)
            if is_idle := bool(confirmed) or self.data_packets == packets_before:
                break
        if is_idle:
            self._release_held_packets()
        self.end_measurement(reason)
        return is_idle

    def _start(self) -> Script[bool]:
        self.measuring = True
        # Data stands in for a confirmation that was lost.
        answer = yield from self._ask(START_MEASUREMENT, or_data=True)
        if isinstance(answer, Confirmation) and answer.error is not Error.OK:
            self.enter(State.FAULT, _REFUSALS[answer.error])
            return False
        if answer:
            return True
        self.report_silence()
        return False

    def _stream(self) -> Script[None]:
        # A packet counts only when the next one begins.
        patience = _STALL_SECONDS + 2 * _PACKET_SAMPLES / self.decoder.settings.rate
        while True:
            if self.decoder.next_index:
                self.enter(State.STREAMING)
            if not (yield from self._listen_to_stream(patience, _is_data)):
                break
        if not self.goal_changed:
            self._release_held_packets()
            self.report_silence()

    def _release_held_packets(self) -> None:
        for packet in self.decoder.held_packets():
            self.take_in(packet)

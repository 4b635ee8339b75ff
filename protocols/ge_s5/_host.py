"""Listening to the monitor, and asking it for data.

The monitor acknowledges nothing, so each kind of data is asked for again whenever it is overdue.
Every record describes itself, so one is kept whoever asked for it.
"""

import math

from protocols import Command, Host, Send, State
from protocols.ge_s5 import _requests as requests
from protocols.ge_s5._alarms import FIRST_LEVEL_WITH_ALARMS
from protocols.ge_s5._decoder import S5Decoder
from protocols.ge_s5._framing import MainType

_VALUES, _WAVEFORMS, _ALARMS = MainType.VALUES, MainType.WAVEFORMS, MainType.ALARMS

# Waveforms start within 1 s and come at least every second, but can queue behind other records.
_OVERDUE_SECONDS = 2.5
_VALUES_REPLY_SECONDS = 1.2
_ALARMS_AFTER_WAVEFORMS_SECONDS = 1.5
_ALARMS_REFRESH_SECONDS = 30.0  # a change is sent only once, and that record may get lost
_QUIET_SECONDS = 0.75
_STOP_SECONDS = 2.5


class S5Listener(Host[S5Decoder]):
    """Reads what the monitor sends, and transmits nothing."""

    def on_command(self, command: Command, now: float) -> None:
        super().on_command(command, now)
        if command is Command.STOP:
            self.decoder.forget_patient()
        elif self.state is State.CONNECTING:
            self.deadline = now + self._patience()

    def on_bytes(self, data: bytes, now: float) -> None:
        if self.state is State.STOPPED:
            self._discard(data, now)
        elif self._take_in(data, now) & {_VALUES, _WAVEFORMS}:
            self.enter(State.STREAMING)
            self.deadline = now + self._patience()

    def on_silence(self) -> None:
        """End the runs. A frame that was cut short is kept, since the rest may yet come."""
        self.end_all("silent")

    def end_all(self, reason: str) -> None:
        self.emit(*self.decoder.release_held())
        super().end_all(reason)

    def noise_hint(self) -> str:
        settings = self.decoder.settings
        return (
            f"check the protocol, the cable, the baud ({settings.baud}) "
            f"and the parity ({settings.parity})"
        )

    def _end_absent_signals(self) -> None:
        if not self.decoder.dating.is_waiting:  # else their records may have come, and wait
            super()._end_absent_signals()

    def _take_in(self, data: bytes, now: float) -> set[int]:
        """Emit the readings of these bytes, and return the main types that they brought."""
        before = self.decoder.heard.copy()
        self.emit(*self.decoder.feed(data, now))
        return set(self.decoder.heard - before)

    def _discard(self, data: bytes, now: float) -> None:
        self.decoder.feed(data, now)
        self.decoder.forget_patient()

    def _patience(self) -> float:
        """Return how long the monitor may send nothing before it counts as silent."""
        if self.decoder.has_waveforms:
            return self.silence_seconds
        if self.state is State.CONNECTING:
            return self.decoder.values_interval + _OVERDUE_SECONDS
        return 2 * self.decoder.values_interval + _OVERDUE_SECONDS


class S5Host(S5Listener):
    """Asks for the values, then the waveforms, then the alarms.

    The values come first because they label the waveforms. The alarms come last so that the first
    samples, which set the clock, do not wait behind them on the line.
    """

    def __init__(self, decoder: S5Decoder) -> None:
        super().__init__(decoder)
        self._is_wanted = False
        self._keeps_readings = False
        self._due: dict[int, float] = {}  # when to ask for each main type
        self._silent_at = math.inf
        self._awaits_values = False
        self._waveforms_flow = False
        self._asked_types: list[int] | None = None
        self._stop_sent_at = -math.inf

    def on_command(self, command: Command, now: float) -> None:
        if command is Command.START and not self._is_wanted:
            self._end_recording()
            self._is_wanted = self._keeps_readings = True
            self.enter(State.CONNECTING)
            self._silent_at = now + self.silence_seconds
            self._begin_asking(now)
            self._ask(now)
        elif command is Command.STOP and (self._is_wanted or self.state is State.CONNECTING):
            self._is_wanted = False
            self.enter(State.STOPPING)
            self._send_stop(now)
            self.deadline = now + _QUIET_SECONDS

    def on_bytes(self, data: bytes, now: float) -> None:
        if not self._is_wanted:
            self._on_bytes_after_stop(data, now)
            return
        heard = self._take_in(data, now)
        if _WAVEFORMS in heard and self._asked_types:
            self._waveforms_flow = True
            self._due[_WAVEFORMS] = now + _OVERDUE_SECONDS
        if _VALUES in heard:
            self._on_values(now)
        if heard & {_VALUES, _WAVEFORMS}:
            self.enter(State.STREAMING)
            self._silent_at = now + self._patience()
        self._ask(now)

    def on_deadline(self, now: float) -> None:
        if not self._is_wanted:
            self._end_recording()
            self.enter(State.STOPPED)
            return
        if now >= self._silent_at:
            self.on_silence()
            self.report_silence()
            self._silent_at = now + self.silence_seconds
        self._ask(now)

    def _begin_asking(self, now: float) -> None:
        self._waveforms_flow, self._asked_types = False, None
        self._due = {_VALUES: now, _WAVEFORMS: now + _VALUES_REPLY_SECONDS, _ALARMS: math.inf}

    def _on_values(self, now: float) -> None:
        self._due[_VALUES] = now + self.decoder.values_interval + _OVERDUE_SECONDS
        if self._awaits_values:  # perhaps after a restart, in which the monitor forgot the rest
            self._awaits_values = False
            self._due[_ALARMS] = now + _ALARMS_AFTER_WAVEFORMS_SECONDS
        if self._waveform_types() != self._asked_types:
            self._due[_WAVEFORMS] = now
        self._warn_of_missing_labels()

    def _ask(self, now: float) -> None:
        """Send the requests that are due, and set the deadline."""
        if now >= self._due[_WAVEFORMS] and self._waveforms_flow and self._are_overdue():
            self._begin_asking(now)
        if now >= self._due[_VALUES]:
            interval = self.decoder.settings.values_interval
            self.emit(Send(requests.values(requests.DISPLAYED, interval)))
            self._awaits_values = True
            self._due[_VALUES] = now + _OVERDUE_SECONDS
        if now >= self._due[_WAVEFORMS]:
            self._ask_for_waveforms(now)
        if now >= self._due[_ALARMS] and self.decoder.dating.is_waiting:
            self._due[_ALARMS] = now + _ALARMS_AFTER_WAVEFORMS_SECONDS
        if now >= self._due[_ALARMS]:
            self._ask_for_alarms()
            self._due[_ALARMS] = now + _ALARMS_REFRESH_SECONDS
        self.deadline = min(self._silent_at, *self._due.values())

    def _are_overdue(self) -> bool:
        """Return whether the waveforms are due because they stopped, and not for a new choice."""
        return self._waveform_types() == self._asked_types

    def _ask_for_waveforms(self, now: float) -> None:
        if self._asked_types is None:  # an earlier host's trends would take up the line
            self.emit(Send(requests.values(requests.TREND_10S, 0)))
            self.emit(Send(requests.values(requests.TREND_60S, 0)))
            self._due[_ALARMS] = now + _ALARMS_AFTER_WAVEFORMS_SECONDS
        self._asked_types = self._waveform_types()
        self.emit(Send(requests.waveforms(self._asked_types)))
        self.decoder.dating.note_request(now)
        self._due[_WAVEFORMS] = now + _OVERDUE_SECONDS if self._asked_types else math.inf

    def _ask_for_alarms(self) -> None:
        """Leave the differential mode and enter it, which makes the monitor send its status."""
        level = int(self.decoder.identity.get("dri_level", FIRST_LEVEL_WITH_ALARMS))
        if self.decoder.settings.alarms and level >= FIRST_LEVEL_WITH_ALARMS:
            self.emit(Send(requests.alarms(False)), Send(requests.alarms(True)))

    def _waveform_types(self) -> list[int]:
        types = self.decoder.labels.waveform_types(self.decoder.settings.waveforms)
        return list(dict.fromkeys(types.values()))

    def _warn_of_missing_labels(self) -> None:
        settings = self.decoder.settings
        found = self.decoder.labels.waveform_types(settings.waveforms)
        missing = [name.upper() for name in settings.waveforms if name not in found]
        if missing and "waveforms" in settings.model_fields_set:
            self.decoder.warnings["labels"] = (
                f"no pressure on the monitor has the label {' or '.join(missing)}, so that "
                f"waveform is not recorded"
            )
        else:
            self.decoder.warnings.pop("labels", None)

    def _send_stop(self, now: float) -> None:
        self.emit(Send(requests.waveforms([])), Send(requests.values(requests.DISPLAYED, 0)))
        if self.decoder.heard[_ALARMS]:
            self.emit(Send(requests.alarms(False)))
        self._stop_sent_at = now

    def _on_bytes_after_stop(self, data: bytes, now: float) -> None:
        """Keep what was already on its way, and repeat the stop if the monitor goes on."""
        before = self.decoder.heard.total()
        if self._keeps_readings:
            self._take_in(data, now)
        else:
            self._discard(data, now)
        if self.decoder.heard.total() == before:
            return
        if now - self._stop_sent_at >= _STOP_SECONDS:
            self._send_stop(now)
            if self.state is State.STOPPING:
                self._end_recording()
                self.enter(State.FAULT, "the monitor goes on sending after stop; check the cable")
        if self.state is not State.STOPPED:
            is_stopping = self.state is State.STOPPING
            self.deadline = now + (_QUIET_SECONDS if is_stopping else self.silence_seconds)

    def _end_recording(self) -> None:
        if self._keeps_readings:
            self.end_all("stopped")
        self._keeps_readings = False
        self.decoder.forget_patient()

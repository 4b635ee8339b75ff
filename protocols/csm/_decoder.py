"""CSM frames to readings. The monitor sends unasked, and the host never transmits."""

import numpy as np

from protocols import Decoder, Event, Host, Reading, Signal, Values
from protocols.csm._continuity import Continuity
from protocols.csm._framing import FRAME_LENGTH, Framer
from protocols.csm._packets import Frame
from protocols.csm._settings import CsmSettings

_EEG = Signal(rate=100, channels=("EEG",), unit="uV", scale=180 / 128)


class CsmDecoder(Decoder[CsmSettings]):
    def __init__(self, settings: CsmSettings) -> None:
        super().__init__(settings)
        self._framer = Framer(settings.crc_start, self.counters)
        self._continuity = Continuity()
        self._event_number: int | None = None

    def feed(self, data: bytes, now: float | None = None) -> list[Reading]:
        fields = self._framer.feed(data)
        self._check_crc_start()
        readings: list[Reading] = []
        for n, field in enumerate(fields):
            readings += self._read(Frame.parse(field), now, frames_behind=len(fields) - 1 - n)
        return readings

    def flush(self) -> list[Reading]:
        self._framer.flush()
        return []

    def _check_crc_start(self) -> None:
        if self._framer.fits_other_crc_start:
            other = f"0x{self._framer.other_crc_start:04X}"
            self.warnings["crc"] = (
                f"the frames fail their CRC but would pass with another start value; "
                f"set crc_start = {other}"
            )
        else:
            self.warnings.pop("crc", None)

    def _read(self, frame: Frame, now: float | None, frames_behind: int) -> list[Reading]:
        readings: list[Reading] = []
        if self.identity.get("serial_number", frame.serial_number) != frame.serial_number:
            readings += self.end_run("restart")
            self._event_number = None
        self.identity = frame.identity()
        if self.next_index is None:
            self._continuity = Continuity()

        # Of frames that arrive together, each was sent at least a second before the next.
        arrival = None if now is None else now - frames_behind
        timer = None if frame.timer_is_blank else frame.timer
        lost, new_session = self._continuity.judge(timer, arrival)
        if lost is None:
            readings += self.end_run("restart")

        eeg = np.frombuffer(frame.eeg, np.int8).astype(np.int16).reshape(-1, 1)
        sent_by = None if now is None else now - self.settings.wire_seconds(FRAME_LENGTH)
        readings += self.emit_samples(_EEG, eeg, sent_by, missing=(lost or 0) * len(eeg))
        last_index = (self.next_index or 0) - 1
        readings.append(Values(frame.values(), last_index))
        if new_session:
            readings.append(Event("device_session", {}, last_index))
            if frame.event_number != self._event_number:
                self._event_number = 0
        return readings + self._events(frame, last_index)

    def _events(self, frame: Frame, index: int) -> list[Reading]:
        """Every frame repeats the latest event. Its number moves on when there is a new one."""
        number, previous = frame.event_number, self._event_number
        if number == previous or (number == 0 and previous not in (None, 255)):
            return []
        self._event_number = number
        details = {"number": number, "event_type": frame.event_type}
        if previous is None:
            # It happened before the first frame, at a time that nobody knows.
            earlier = Event("earlier_event", {**details, "event": frame.event_name}, index)
            return [earlier] if number else []
        if 0 < (missed := (number - previous - 1) % 256) < 128:
            details["missed"] = missed
        return [Event(frame.event_name, details, index)]


class CsmHost(Host[CsmDecoder]):
    def noise_hint(self) -> str:
        return self.decoder.warnings.get("crc") or super().noise_hint()

"""Beats and heart rate from a device's samples."""

from emi_daemon.dsp._detector import BeatDetector
from emi_daemon.dsp._leads import is_measured
from emi_daemon.messages import Beat, Message


class BeatDeriver:
    """One device's `samples`, `gap` and `contact` to `beat`."""

    def __init__(self) -> None:
        self._expected: tuple[int, int] | None = None

    def feed(self, message: Message) -> list[Message]:
        if not is_measured(message) or message.channels[0] not in ("II", "ECG"):
            return []
        if (message.run, message.index) != self._expected:
            self._detector, self._origin = BeatDetector(message.rate), message.index
            self._last: int | None = None
        self._expected = message.run, message.index + len(message.data)
        beats: list[Message] = []
        for found in self._detector.feed(message.data[:, 0]):
            index = self._origin + found
            rr_ms = None if self._last is None else (index - self._last) * 1000 / message.rate
            self._last = index
            beats.append(
                Beat(
                    topic=f"{message.device}.beat",
                    t_us=message.t_us + round((index - message.index) * 1e6 / message.rate),
                    run=message.run,
                    index=index,
                    rr_ms=rr_ms,
                    heart_rate=60_000 / rr_ms if rr_ms else None,
                )
            )
        return beats

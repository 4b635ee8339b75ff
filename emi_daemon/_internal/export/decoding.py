"""One device's decoder and timeline, and what to say when they find nothing."""

import copy
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from emi_daemon._internal import plugins
from emi_daemon._internal.capture import Capture, NewDecoder
from emi_daemon._internal.common.identity import SERIAL_NUMBER, DeviceChangeDetector
from emi_daemon._internal.common.validation import validated
from emi_daemon._internal.timing.timeline import Timeline, split_at_device_change
from emi_daemon.errors import EmiError
from emi_daemon.messages import Message, Samples, Values
from protocols import Decoder, Reading, RunEnd, ValueDescription

_SURELY_ANOTHER = 10  # times as many frames; a protocol without a checksum finds a few anywhere


class Decoding:
    """Turns one device's bytes into messages, and keeps its counters and warnings."""

    def __init__(
        self,
        device: str,
        protocol: str,
        settings: Mapping[str, Any],
        start_us: int,
        first_run: int = 1,
        may_join: bool = False,
    ) -> None:
        self.device, self.protocol = device, protocol
        self._adapter = plugins.load_adapter(protocol)
        self._warnings: dict[str, str] = {}
        if "rate" in settings and "rate" not in self._adapter.settings.model_fields:
            self._warnings["fixed rate"] = f"ignored the rate: {protocol} has its own"
            settings = {key: value for key, value in settings.items() if key != "rate"}
        self._settings = validated(self._adapter.settings, settings, protocol)
        self._given_rate = getattr(self._settings, "rate", None) if "rate" in settings else None
        self._last: Samples | Values | None = None
        self._may_join = may_join
        self._decoder = self.new_decoder()
        self._earlier: Counter[str] = Counter()
        self._left_out: Counter[str] = Counter()
        self._start_us = start_us
        self._timeline = Timeline(device, self._to_unix_us, first_run)
        self._device_changes = DeviceChangeDetector()
        self._unrequested_samples = 0

    @property
    def counters(self) -> Counter[str]:
        return self._earlier + self._decoder.counters + self._timeline.counters - self._left_out

    @property
    def has_data(self) -> bool:
        return self._last is not None

    @property
    def end_us(self) -> int:
        """About where the samples and values so far end."""
        if isinstance(self._last, Samples):
            return int(self._last.times_us()[-1])
        return self._last.t_us if self._last else self._start_us

    @property
    def descriptions(self) -> Mapping[str, ValueDescription]:
        return self._decoder.value_descriptions

    def new_decoder(self) -> Decoder[Any]:
        decoder = self._adapter.decoder(self._settings)
        decoder.may_join = self._may_join
        return decoder

    def feed(self, data: bytes, t_us: int | None = None) -> list[Message]:
        now = None if t_us is None else (t_us - self._start_us) / 1e6
        if now is None:
            readings = self._read_log(data)
        else:
            readings = self._with_device_change(self._decoder.feed(data, now))
        messages = self._timeline.convert(readings, now)
        for message in messages:
            if isinstance(message, Samples):
                self._note(message)
            elif isinstance(message, Values) and not isinstance(self._last, Samples):
                self._last = message
        return messages

    def flush(self) -> list[Message]:
        return self._timeline.convert(self._decoder.flush(), None)

    def end_run(self, reason: str, signal: str | None = None) -> list[Message]:
        """End the run of one named signal, or of all that the device sends."""
        if signal:
            return self._timeline.convert(self._decoder.end_run(reason, signal), None)
        held = self.flush()
        # The decoder knows only of samples, and the timeline ends the values too.
        return held + self._timeline.convert(
            self._decoder.end_run(reason) or [RunEnd(reason)], None
        )

    def step_clock(self, step_us: int) -> None:
        """Make later times larger by this much, though no time has passed."""
        self._start_us += step_us

    def count_from_here(self) -> None:
        """Leave what was decoded so far out of the counters."""
        self._left_out += self.counters

    def renew_decoder(self) -> None:
        self._earlier += self._decoder.counters
        self._warnings |= self._decoder.warnings
        self._decoder = self.new_decoder()

    def discard_unrequested(self, samples: int, next_run: int) -> None:
        """Forget the latest samples, so that their times do not hold up those that follow."""
        self._unrequested_samples += samples
        self._warnings["unrequested"] = (
            f"left out {self._unrequested_samples} samples of unknown rate, "
            "which the device sent without being started by the daemon"
        )
        self.renew_decoder()
        self._earlier += self._timeline.counters
        self._timeline = Timeline(self.device, self._to_unix_us, next_run)

    def _read_log(self, data: bytes) -> list[Reading]:
        """Decode a piece of a log, and again in halves if it may hold more than one device.

        A decoder shows only its latest identity, and a piece can be hours long.
        """
        try:
            before = copy.deepcopy(self._decoder)
        except TypeError:  # it holds something like a generator, so it cannot go back
            return self._with_device_change(self._decoder.feed(data))
        readings = self._decoder.feed(data)
        old, new = (each.identity.get(SERIAL_NUMBER) for each in (before, self._decoder))
        may_have_changed_back = new is not None and any(isinstance(r, RunEnd) for r in readings)
        if len(data) <= 1 or (old == new and not may_have_changed_back):
            return self._with_device_change(readings)
        self._decoder, middle = before, len(data) // 2
        return self._read_log(data[:middle]) + self._read_log(data[middle:])

    def _with_device_change(self, readings: list[Reading]) -> list[Reading]:
        if change := self._device_changes.compare(self.device, self._decoder.identity):
            old, new = split_at_device_change(readings, change)
            return old + new
        return readings

    def _note(self, samples: Samples) -> None:
        self._last = samples
        if self._given_rate not in (None, samples.rate):
            self._warnings["own rate"] = (
                f"the device itself reported {samples.rate} Hz, "
                f"which was used in place of {self._given_rate}"
            )

    def _to_unix_us(self, now: float) -> int:
        return self._start_us + round(now * 1e6)

    def warnings(self) -> list[str]:
        counters, sentences = self.counters, [*(self._warnings | self._decoder.warnings).values()]
        losses = counters["bad_frames"] + counters["discarded_bytes"] + counters["missing_samples"]
        if counters["frames"] and losses:
            sentences.append(
                f"good frames: {counters['frames']}; bad or cut frames: {counters['bad_frames']}; "
                f"bytes discarded: {counters['discarded_bytes']}; "
                f"samples known to be missing: {counters['missing_samples']}"
            )
        if counters["repeated_frames"] or counters["late_frames"]:
            sentences.append(
                f"frames left out as repeats: {counters['repeated_frames']}; "
                f"as too late for their place: {counters['late_frames']}"
            )
        return sentences


def open_capture(path: Path, decoding: Decoding) -> Capture:
    """Return a log in the layout that decodes best, or raise if it is another device's."""
    capture = Capture(path, decoding.new_decoder)
    if capture.frames < _SURELY_ANOTHER:
        other, count = _likely_protocol(decoding.protocol, capture.frames_for)
        if count >= _SURELY_ANOTHER * max(1, capture.frames):
            raise _wrong_protocol(path, decoding.protocol, other)
    return capture


def check_frames(capture: Capture, decoding: Decoding) -> None:
    """Raise, with the likely cause, unless the log that was decoded held frames of some use."""
    path, counters = capture.path, decoding.counters
    causes = "; ".join(decoding.warnings())
    if counters["unknown_frames"] and causes and not decoding.has_data:
        raise EmiError(f"no samples can be decoded from {path}: {causes}")
    if counters["frames"]:
        return capture.check_is_understood(counters)
    if not path.stat().st_size:
        raise EmiError(f"{path} is empty")
    other, count = _likely_protocol(
        decoding.protocol, lambda new_decoder: Capture(path, new_decoder, is_thorough=False).frames
    )
    if count:
        raise _wrong_protocol(path, decoding.protocol, other)
    cause = causes or capture.why_no_frames()
    raise EmiError(f"no good {decoding.protocol} frame in {path}: {cause}")


def _wrong_protocol(path: Path, given: str, likely: str) -> EmiError:
    return EmiError(
        f"{path} does not hold {given} frames. It looks like another protocol: "
        f"try --protocol {likely}"
    )


def _likely_protocol(tried: str, count_frames: Callable[[NewDecoder], int]) -> tuple[str, int]:
    frames = {"": 0}
    for name in plugins.protocol_names():
        try:
            if name != tried:
                frames[name] = count_frames(Decoding(name, name, {}, 0).new_decoder)
        except EmiError:
            continue  # an adapter that does not load is no candidate
    return max(frames.items(), key=lambda item: item[1])

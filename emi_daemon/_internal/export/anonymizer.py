"""Messages with nothing that names a patient, a place, a device or a date."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

from msgspec.structs import replace

from emi_daemon._internal.common.identity import SERIAL_NUMBER
from emi_daemon._internal.common.times import iso_time
from emi_daemon._internal.export.names import PLACEHOLDER_START_US, Origin, is_dated
from emi_daemon._internal.export.options import ExportOptions
from emi_daemon._internal.recording import SampleBlock
from emi_daemon._internal.sessions.gaps import damage_end_us, is_damage
from emi_daemon.errors import EmiError
from emi_daemon.messages import (
    Beat,
    Contact,
    Ecm,
    Event,
    Gap,
    Marker,
    Message,
    Samples,
    Session,
    Status,
    Values,
)

# A list of what stays, so that what a later version or a plug-in adds is left out.
_KEPT_NUMBERS = frozenset(
    (
        "index",
        "since_index",
        "samples",
        "missed",
        "lost",
        "number",
        "event_type",
        "bits",
        "error_us",
    )
)
_KEPT_WORDS = frozenset(("signal", "priority", "op", "state", "errors", "event"))
_ALARM_EVENTS = ("alarm", "alarm_ended")
_LONGEST_SPAN_US = 366 * 86_400_000_000
_SHORTEST_TELLING_SUBJECT = 3


class Anonymizer:
    """Anonymizes one subject's messages. Its `start_us` becomes noon on 1 January 2000.

    So the offset is as secret as the true date, and every export of the session has the same one.
    """

    def __init__(self, options: ExportOptions, start_us: int, end_us: int) -> None:
        if end_us - start_us > _LONGEST_SPAN_US:
            raise EmiError(
                f"the times run from {iso_time(start_us)} to {iso_time(end_us)}, and so long an "
                "interval could give the date away. If the clock was set meanwhile, export with "
                "--corrected-times; otherwise choose one session with --session ID"
            )
        self._pseudonym, self._keeps_texts = options.anonymize or "", options.keep_texts
        self._start_us = start_us
        self._shift_us = PLACEHOLDER_START_US - start_us if is_dated(start_us) else -start_us
        self._runs: dict[str, dict[object, int]] = {}
        self._serial_numbers: dict[object, int] = {}
        self.options = dataclasses.replace(
            options, start_us=self._moved(options.start_us), end_us=self._moved(options.end_us)
        )
        """The options, with the range in the new times."""

    def origin(self, origin: Origin) -> Origin:
        subject, pseudonym = (origin.subject or "").casefold(), self._pseudonym.casefold()
        if subject == pseudonym or (
            len(subject) >= _SHORTEST_TELLING_SUBJECT and subject in pseudonym
        ):
            raise EmiError(f"the pseudonym holds the subject {origin.subject!r}; choose another")
        doubt_us = self._moved(origin.unconfirmed_from_us)
        return Origin(subject=self._pseudonym, unconfirmed_from_us=doubt_us, is_anonymous=True)

    def message(self, message: Message) -> Message | None:
        """Return what may be shared of a message, or None for a kind that is not known."""
        changes: dict[str, Any] = {}
        match message:
            case Samples() | Gap() | Beat():
                changes["run"] = self._run(message, message.run)
                if isinstance(message, SampleBlock):
                    changes["packet_t_us"] = message.packet_t_us + self._shift_us
            case Marker():
                changes["text"] = message.text if self._keeps_texts else "marker"
            case Session():
                changes = {"subject": self._pseudonym, "session_id": None}
            case Status():
                changes = {"cause": None, "port": "", "warnings": []}
                changes["identity"] = dict(self._device_numbers(message.identity))
                changes["alarms"] = [dict(self._alarm(each)) for each in message.alarms]
            case Event():
                changes["details"] = dict(self._details(message))
            case Values() | Contact() | Ecm():
                pass
            case _:
                return None
        # A repeated state has the time of its first sending, which may be when the PC started.
        t_us = max(message.t_us, self._start_us) if message.retained else message.t_us
        return replace(message, t_us=t_us + self._shift_us, seq=0, **changes)

    def notes(self) -> list[str]:
        """Return what the user should know before sharing the files."""
        texts = "kept: the texts of markers and alarms; read them before you share the files"
        if not self._keeps_texts:
            texts = "removed: the texts of markers and alarms; --keep-texts keeps them"
        return [
            "removed: the subject, bed, session id, file names, ports, serial numbers and other "
            "device identity, user and process ids, causes, warnings and the time zone",
            "moved: all times, by one offset that is not written anywhere; runs have new numbers",
            texts,
            "not promised: waveforms, values, durations and rare events can still identify a "
            "person. The names that you gave the devices stay, and the files are dated today",
        ]

    def _moved(self, t_us: int | None) -> int | None:
        return None if t_us is None else t_us + self._shift_us

    def _run(self, message: Message, run: object) -> int:
        """Return a run's new number. The daemon's own are made from its starting time."""
        runs = self._runs.setdefault(message.device, {})
        return runs.setdefault(run, len(runs) + 1)

    def _device_numbers(self, fields: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
        """Yield stand-ins for serial numbers, so that a change of device still shows."""
        for key in (f"previous_{SERIAL_NUMBER}", SERIAL_NUMBER):
            if (serial := fields.get(key, "")) != "":
                known = self._serial_numbers
                yield key, f"device-{known.setdefault(repr(serial), len(known) + 1)}"

    def _alarm(self, alarm: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
        for key in ("text", "priority", "code"):
            if key in alarm:
                yield key, alarm[key] if self._keeps_texts or key == "priority" else ""

    def _details(self, event: Event) -> Iterator[tuple[str, Any]]:
        if event.name in _ALARM_EVENTS:
            yield from self._alarm(event.details)
            return
        if is_damage(event):
            yield "until", iso_time(damage_end_us(event) + self._shift_us)
        yield from self._device_numbers(event.details)
        for key, value in event.details.items():
            is_number = isinstance(value, int | float)
            if key == "run" and is_number:
                yield key, self._run(event, value)
            elif key == "end_us" and is_number:
                yield key, value + self._shift_us
            elif key in _KEPT_WORDS or (key in _KEPT_NUMBERS and is_number):
                yield key, value

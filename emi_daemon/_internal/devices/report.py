"""What is known of one device, and the status messages that tell of changes."""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import structlog
from msgspec.structs import asdict

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.config import DeviceConfig
from emi_daemon._internal.descriptions import as_json
from emi_daemon.messages import Status
from protocols import Alarm, Decoder, State, ValueDescription

DISCONNECTED = "disconnected"
_TROUBLE = (DISCONNECTED, State.SILENT, State.FAULT)


class DeviceReport:
    """Outlives each connection, so counters add up and a lost device keeps its identity."""

    def __init__(
        self,
        name: str,
        config: DeviceConfig,
        bus: Bus,
        now_us: Callable[[], int],
        sample_counters: Mapping[str, int],
    ) -> None:
        self.state = ""
        self.cause: str | None = None
        self.counters: Counter[str] = Counter(connections=0)
        self._name, self._config, self._bus, self._now_us = name, config, bus, now_us
        self._sample_counters = sample_counters
        self._decoder: Decoder[Any] | None = None
        self._identity: dict[str, str | int] = {}
        self._warnings: dict[str, str] = {}
        self._incidents: dict[str, str] = {}
        self._descriptions: Mapping[str, ValueDescription] = {}
        self._alarms: tuple[Alarm, ...] = ()
        self._log = structlog.get_logger(device=name)

    def follow(self, decoder: Decoder[Any] | None) -> None:
        if self._decoder:
            self.counters.update(self._decoder.counters)
        self._decoder = decoder
        self.counters["connections"] += decoder is not None

    def note_incident(self, counter: str, warning: str) -> None:
        """Count and log something that happened, and warn of it from the next `update` on."""
        self.counters[counter] += 1
        if self._incidents.get(counter) != warning:
            self._log.warning(warning)
        self._incidents[counter] = warning

    def clear_incidents(self) -> None:
        if self._incidents:
            self._incidents.clear()
            self.update(self.state, self.cause)

    def update(self, state: str, cause: str | None) -> None:
        """Publish and log, if anything but the counters has changed."""
        if self._is_unchanged(state, cause):
            return
        warnings = self._incidents | (self._decoder.warnings if self._decoder else {})
        identity = (self._decoder and self._decoder.identity) or self._identity
        is_new_state = state != self.state or cause != self.cause
        # An identity comes in pieces. It waits for the end of the connection sequence.
        is_new_identity = state == State.STREAMING and identity != self._identity
        descriptions = (self._decoder and self._decoder.value_descriptions) or self._descriptions
        alarms = self._decoder.active_alarms if self._decoder and state == State.STREAMING else ()
        is_new_display = alarms != self._alarms or (
            descriptions is not self._descriptions and descriptions != self._descriptions
        )
        if not (is_new_state or is_new_identity or is_new_display or warnings != self._warnings):
            return
        if is_new_state:
            log = self._log.warning if state in _TROUBLE else self._log.info
            log(str(state), **({"cause": cause} if cause else {}))
        for subject in warnings.keys() - self._warnings.keys() - self._incidents.keys():
            self._log.warning(warnings[subject])
        self.state, self.cause = str(state), cause
        self._identity, self._warnings = dict(identity), dict(warnings)
        self._descriptions, self._alarms = descriptions, alarms
        self._bus.publish(
            Status(topic=f"{self._name}.status", t_us=self._now_us(), **self.fields())
        )

    def _is_unchanged(self, state: str, cause: str | None) -> bool:
        """Whether it is plain that nothing is new, as it is after nearly every read."""
        decoder = self._decoder
        return (
            decoder is not None
            and state == self.state
            and cause == self.cause
            and not self._incidents
            and decoder.warnings == self._warnings
            and decoder.identity == self._identity
            and decoder.active_alarms == self._alarms
            and (decoder.value_descriptions is self._descriptions or not decoder.value_descriptions)
        )

    def fields(self) -> dict[str, Any]:
        counters = self.counters.copy()
        counters.update(self._sample_counters)
        counters.update(self._decoder.counters if self._decoder else {})
        return {
            "state": self.state,
            "cause": self.cause,
            "protocol": self._config.protocol,
            "port": str(self._config.port),
            "identity": self._identity,
            "warnings": list(self._warnings.values()),
            "counters": dict(counters),
            "descriptions": as_json(self._descriptions),
            "alarms": [asdict(alarm) for alarm in self._alarms],
        }

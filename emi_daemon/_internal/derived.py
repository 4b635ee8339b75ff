"""The topics `leads`, `filtered` and `beat`, each computed only while someone listens."""

import asyncio
import importlib
from collections import deque
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any, Generic, Protocol, TypeVar

import structlog

from emi_daemon._internal.bus import Bus
from emi_daemon._internal.common.threads import in_thread
from emi_daemon._internal.common.topics import device_of, signal_name
from emi_daemon._internal.dsp import (
    BeatDeriver,
    FilterDeriver,
    FilterSpec,
    LeadDeriver,
    is_pacer_flag,
)
from emi_daemon.messages import DAEMON, Beat, Event, Message, Samples, Session

_BACKLOG = 2000  # messages of one device that wait for scipy: 20 s at the highest rate
_CATCH_UP = 4  # messages of one device in each turn of the loop
_BEAT_PAUSE_SECONDS = 0.002
_TELL_FAILURES_EVERY_US = 10_000_000

log = structlog.get_logger()


class DerivedSignals:
    """Publishes the derived topics of the devices in `filters`, which gives each one's filter."""

    def __init__(self, bus: Bus, filters: Mapping[str, FilterSpec]) -> None:
        self._bus, self._filters = bus, filters
        self._load_scipy = cache(
            lambda: in_thread(partial(importlib.import_module, "scipy.signal"))
        )
        self._named: set[str] = set()
        for device in filters:
            self._add(device)
            bus.subscribe(self._notice, [f"{device}.*.samples"])

    def _notice(self, message: Message) -> None:
        """Give a named signal its topics when its first samples pass."""
        if message.topic not in self._named:
            self._named.add(message.topic)
            self._add(signal_name(message)).deliver(message)

    def _add(self, signal: str) -> "_Signal":
        return _Signal(self._bus, signal, self._filters[device_of(signal)], self._load_scipy)


class _Signal:
    """Passes one signal's messages to those of its derived topics that someone listens to."""

    def __init__(
        self, bus: Bus, signal: str, spec: FilterSpec, load_scipy: Callable[[], asyncio.Future[Any]]
    ) -> None:
        self._bus = bus
        self._beats = _BeatTopic(bus, signal)
        self._topics: tuple[_Topic[Any], ...] = (
            _Topic(bus, signal, "leads", LeadDeriver),
            self._beats,
            _FilteredTopic(bus, signal, spec, load_scipy),
        )
        self._session_id: str | None = None
        for session in bus.retained([f"{DAEMON}.session"]):
            self._session_id = getattr(session, "session_id", None)
        device = device_of(signal)
        inputs = [f"{signal}.samples", f"{signal}.gap", f"{device}.contact", f"{device}.status"]
        bus.subscribe(self.deliver, inputs)
        bus.subscribe(self._deliver_pacer_flag, [f"{device}.event"])
        bus.subscribe(self._change_session, [f"{DAEMON}.session"])

    def deliver(self, message: Message) -> None:
        for topic in self._topics:
            if self._bus.wanted(topic.name):
                topic.is_wanted = True
                topic.take(message)
            elif topic.is_wanted:
                topic.is_wanted = False
                topic.reset()

    def _deliver_pacer_flag(self, event: Message) -> None:
        if self._beats.is_wanted and is_pacer_flag(event):
            self._beats.take(event)

    def _change_session(self, session: Message) -> None:
        """One subject's signal must not shape the next one's. A confirmation changes nothing."""
        assert isinstance(session, Session)
        if session.session_id is None or session.session_id != self._session_id:
            for topic in self._topics:
                topic.end_session(session)
        self._session_id = session.session_id


class _Deriver(Protocol):
    def feed(self, message: Message) -> list[Message]: ...


DeriverT = TypeVar("DeriverT", bound=_Deriver)


class _Topic(Generic[DeriverT]):
    """One derived topic. Its deriver starts afresh with a session, a failure or a listener."""

    def __init__(self, bus: Bus, signal: str, name: str, make: Callable[[], DeriverT]) -> None:
        self.name = f"{signal}.{name}"
        self.is_wanted = False
        self._bus = bus
        self._device = device_of(signal)
        self._make = make
        self._deriver: DeriverT | None = None
        self._latest: Message | None = None
        self._tell_failures_from_us = 0

    def end_session(self, following: Session) -> None:
        self.reset()

    def take(self, message: Message) -> None:
        self._derive(message)

    def reset(self) -> None:
        self._deriver = self._latest = None

    def _derive(self, message: Message) -> None:
        try:
            if self._deriver is None:
                self._deriver = self._make()
                for contact in self._bus.retained([f"{self._device}.contact"]):
                    self._deriver.feed(contact)
            derived = self._deriver.feed(message)
        except Exception as error:
            self._fail(message, error)
            return
        for each in derived:
            self._latest = each
            self._bus.publish(each)

    def _fail(self, message: Message, error: BaseException) -> None:
        self._deriver = self._latest = None
        if message.t_us >= self._tell_failures_from_us:
            self._tell_failures_from_us = message.t_us + _TELL_FAILURES_EVERY_US
            log.error("derived signal failed", topic=self.name, exc_info=error)
            self._tell("derived_error", message, error=f"{type(error).__name__}: {error}")

    def _tell(self, name: str, cause: Message, **details: Any) -> None:
        details = {"topic": self.name, **details}
        event = Event(topic=f"{self._device}.event", t_us=cause.t_us, name=name, details=details)
        self._bus.publish(event)


class _BeatTopic(_Topic[BeatDeriver]):
    """Samples wait until the detector can use them, and then until the clients have had the core.

    The kernel often wakes a client on the core that wrote to it, where it runs once we sleep.
    """

    def __init__(self, bus: Bus, signal: str) -> None:
        super().__init__(bus, signal, "beat", BeatDeriver)
        self._waiting: list[Message] = []
        self._timer: asyncio.TimerHandle | None = None

    def end_session(self, following: Session) -> None:
        self._withdraw_rate(following)
        self.reset()

    def take(self, message: Message) -> None:
        self._waiting.append(message)
        if not isinstance(message, Samples):
            self._work_off()
        elif not self._timer and not (self._deriver and self._deriver.can_wait(message)):
            self._timer = asyncio.get_running_loop().call_later(_BEAT_PAUSE_SECONDS, self._work_off)

    def reset(self) -> None:
        super().reset()
        self._waiting.clear()

    def _work_off(self) -> None:
        if self._timer:
            self._timer.cancel()
        waiting, self._waiting, self._timer = self._waiting, [], None
        for message in waiting:
            self._derive(message)

    def _fail(self, message: Message, error: BaseException) -> None:
        self._withdraw_rate(message)
        super()._fail(message, error)

    def _withdraw_rate(self, message: Message) -> None:
        """The next deriver will not know that a heart rate is on show."""
        if isinstance(last := self._latest, Beat) and last.index is not None:
            self._bus.publish(
                Beat(
                    topic=self.name,
                    t_us=message.t_us,
                    run=last.run,
                    index=None,
                    rr_ms=None,
                    heart_rate=None,
                )
            )


class _FilteredTopic(_Topic[FilterDeriver]):
    """Messages wait here while scipy loads on a thread, and are then worked off a few at a time.

    Unlike a sink's `Backlog` it drops the oldest, and makes no gap: listeners want the present,
    and the samples themselves are not lost.
    """

    def __init__(
        self, bus: Bus, signal: str, spec: FilterSpec, load_scipy: Callable[[], asyncio.Future[Any]]
    ) -> None:
        super().__init__(bus, signal, "filtered", partial(FilterDeriver, spec))
        self._signal, self._spec = signal, spec
        self._load_scipy = load_scipy
        self._backlog: deque[Samples] = deque()
        self._is_catching_up = False
        self._dropped_rows = 0
        self._checked_rate: float | None = None
        self._logged_rate: float | None = None

    def take(self, message: Message) -> None:
        if not isinstance(message, Samples):
            return  # the filter sees a gap in the indexes
        self._check_rate(message)
        self._backlog.append(message)
        if len(self._backlog) > _BACKLOG:
            self._dropped_rows += len(self._backlog.popleft().data)
        if not self._is_catching_up:
            self._catch_up(self._load_scipy())

    def end_session(self, following: Session) -> None:
        dropped = self._dropped_rows + sum(len(samples.data) for samples in self._backlog)
        self.reset()
        self._dropped_rows = dropped

    def reset(self) -> None:
        super().reset()
        self._backlog.clear()
        self._dropped_rows, self._checked_rate = 0, None

    def _check_rate(self, samples: Samples) -> None:
        """Tell each session that the filter is adapted to the rate. The log needs it only once."""
        if samples.rate == self._checked_rate:
            return
        self._checked_rate = samples.rate
        if warning := self._spec.warning_at(samples.rate):
            warning = f"{self._signal}: {warning}"
            self._tell("filter_adapted", samples, message=warning)
            if samples.rate != self._logged_rate:
                self._logged_rate = samples.rate
                log.warning(warning)

    def _catch_up(self, scipy: asyncio.Future[Any]) -> None:
        for _ in range(min(_CATCH_UP, len(self._backlog)) if scipy.done() else 0):
            samples = self._backlog.popleft()
            if self._dropped_rows:
                self._tell("derived_dropped", samples, samples=self._dropped_rows)
                self._dropped_rows = 0
            if error := scipy.exception():
                self._fail(samples, error)
            else:
                self._derive(samples)
        self._is_catching_up = bool(self._backlog)
        if self._is_catching_up:
            scipy.add_done_callback(self._catch_up)  # once it is done: the loop's next turn

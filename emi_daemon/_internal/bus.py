"""Fan-out from publishers to subscribers, by direct call on the event loop."""

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import msgspec
import structlog

from emi_daemon._internal.common.globs import GlobSet
from emi_daemon.messages import DAEMON, Contact, Message, Session, Status, Values

MEASURED_NAMES = ("samples", "gap", "values", "contact", "ecm", "event", "status")
"""The topics of each device that are published whether or not anyone listens."""

_DEVICE_NAMES = (*MEASURED_NAMES, "raw", "leads", "filtered", "beat")
_SIGNAL_NAMES = ("samples", "gap", "leads", "filtered", "beat")
_DAEMON_NAMES = ("marker", "session", "event")
_RETAINED = frozenset({Status, Contact, Values, Session})

log = structlog.get_logger()


def remember(state: dict[str, Message], message: Message) -> None:
    """Keep in `state` what a newcomer must be told. Each topic's newest is under that topic."""
    if type(message) in _RETAINED:
        if isinstance(message, Session):  # values are the last subject's
            for topic in [topic for topic, held in state.items() if isinstance(held, Values)]:
                del state[topic]
        elif isinstance(message, Values):
            _keep_older_values(state, message)
        state[message.topic] = message


def _keep_older_values(state: dict[str, Message], newest: Values) -> None:
    """Keep what `newest` leaves out of earlier messages, each with its own time."""
    topic = newest.topic
    held = [(k, m) for k, m in state.items() if isinstance(m, Values) and m.topic == topic]
    if len(held) == 1 and held[0][1].values.keys() <= newest.values.keys():
        return
    for key, older in held:
        del state[key]
        if rest := {name: v for name, v in older.values.items() if name not in newest.values}:
            state[f"{topic} {next(iter(rest))}"] = msgspec.structs.replace(older, values=rest)


@dataclass(eq=False)
class Subscription:
    deliver: Callable[[Message], None]
    patterns: GlobSet
    on_error: Callable[[Exception], None] | None

    def wants(self, topic: str) -> bool:
        return self.patterns.matches(topic)


class Bus:
    """Subscribers must not block: one that needs time keeps a bounded queue of its own.

    Every subscriber sees messages in one order, even when a subscriber publishes. One that
    raises is unsubscribed and told, and the others never notice.
    """

    def __init__(self) -> None:
        self._subscriptions: list[Subscription] = []
        self._routes: dict[str, list[Subscription]] = {}
        self._seq: dict[str, int] = {}
        self._retained: dict[str, Message] = {}
        self._undelivered: deque[Message] = deque()

    def subscribe(
        self,
        deliver: Callable[[Message], None],
        patterns: Iterable[str],
        on_error: Callable[[Exception], None] | None = None,
        urgent: bool = False,
    ) -> Subscription:
        """An `urgent` subscriber gets each message before the others spend time on it."""
        subscription = Subscription(deliver, GlobSet.of(patterns), on_error)
        self._subscriptions.insert(0 if urgent else len(self._subscriptions), subscription)
        self._routes.clear()
        return subscription

    def resubscribe(self, subscription: Subscription, patterns: Iterable[str]) -> None:
        subscription.patterns = GlobSet.of(patterns)
        self._routes.clear()

    def unsubscribe(self, subscription: Subscription) -> None:
        if subscription in self._subscriptions:
            self._subscriptions.remove(subscription)
            self._routes.clear()

    def wanted(self, topic: str) -> bool:
        """Whether anyone listens, so that publishers can skip work."""
        return bool(self._route(topic))

    def expected_topics(self) -> set[str]:
        """Return the topics published so far, and those that their devices may yet publish."""
        devices = {topic.partition(".")[0] for topic in self._seq} - {DAEMON}
        signals = {topic.rpartition(".")[0] for topic in self._seq} - {DAEMON}
        return {
            *self._seq,
            *(f"{DAEMON}.{name}" for name in _DAEMON_NAMES),
            *(f"{device}.{name}" for device in devices for name in _DEVICE_NAMES),
            *(f"{signal}.{name}" for signal in signals for name in _SIGNAL_NAMES),
        }

    def retained(self, patterns: Iterable[str]) -> list[Message]:
        """The last status, contact, values and session on matching topics, marked as retained."""
        globs = GlobSet.of(patterns)
        return [
            msgspec.structs.replace(message, retained=True)
            for message in self._retained.values()
            if globs.matches(message.topic)
        ]

    def publish(self, message: Message) -> None:
        seq = self._seq[message.topic] = self._seq.get(message.topic, 0) + 1
        message = msgspec.structs.replace(message, seq=seq)
        remember(self._retained, message)
        self._undelivered.append(message)
        if len(self._undelivered) > 1:
            return  # called from a subscriber: the outer call delivers it
        while self._undelivered:
            try:
                self._deliver(self._undelivered[0])
            finally:
                self._undelivered.popleft()

    def _deliver(self, message: Message) -> None:
        for subscription in self._route(message.topic):
            try:
                subscription.deliver(message)
            except Exception as error:
                self.unsubscribe(subscription)
                if subscription.on_error:
                    subscription.on_error(error)
                else:
                    log.exception("subscriber failed", topic=message.topic)

    def _route(self, topic: str) -> list[Subscription]:
        route = self._routes.get(topic)
        if route is None:
            route = [s for s in self._subscriptions if s.wants(topic)]
            self._routes[topic] = route
        return route

"""What a bed's messages become in a collected recording: whose they are, and what is missing."""

from collections.abc import Sequence
from datetime import UTC, datetime

from msgspec.structs import replace

from emi_daemon._internal.ward.progress import Preamble, Run, Source
from emi_daemon._internal.ward.reading import Delivery
from emi_daemon.messages import DAEMON, Contact, Event, Gap, Message, Samples, Session, Status


def is_repeat(source: Source, delivery: Delivery) -> bool:
    return source.last is not None and delivery.position <= source.last


def begins_file(source: Source, delivery: Delivery) -> bool:
    """A bed's recording has one patient, so this holds even if word of a change was lost."""
    return not _is_same_file(source, delivery) or isinstance(delivery.message, Session)


def _is_same_file(source: Source, delivery: Delivery) -> bool:
    return source.last is not None and source.last.file == delivery.position.file


def set_aside(source: Source, delivery: Delivery) -> Source | None:
    """The source with `delivery` among its preambles, if it is one."""
    message = delivery.message
    if not message.retained or _is_same_file(source, delivery):
        return None
    if not isinstance(message, Session | Status | Contact):
        return None
    preamble = Preamble(delivery.position, message)
    return replace(source, preambles=source.preambles | {message.topic: preamble})


def preambles_of(source: Source, first: Delivery) -> list[Delivery]:
    """Those of another file, whose messages were all lost, may be another patient's."""
    own = (each for each in source.preambles.values() if each.position.file == first.position.file)
    ordered = sorted(own, key=lambda each: each.position)
    return [Delivery(first.bed, each.position, each.message) for each in ordered]


def continued(source: Source, deliveries: Sequence[Delivery]) -> tuple[Source, list[Message]]:
    """The source after `deliveries`, which are of one recording, and the messages to write."""
    subject = source.subject
    if begins_file(source, deliveries[0]):
        if sessions := [d.message for d in deliveries if isinstance(d.message, Session)]:
            subject = sessions[-1].subject or _stand_in(sessions[-1].t_us)
        else:
            subject = _stand_in(start_us(deliveries)) if source.may_have_missed else None
    runs = dict(source.runs)
    messages: list[Message] = []
    for delivery in deliveries:
        message = delivery.message
        if isinstance(message, Session):
            message = replace(message, subject=subject)
        elif isinstance(message, Samples | Gap):
            messages += _gap_before(message, runs.pop(message.device, None))
            if due := _next_due(message):
                runs[message.device] = due
        messages.append(message)
    live = [message for message in messages if not message.retained]
    if source.may_have_missed and live:
        loss = Event(topic=f"{DAEMON}.event", t_us=live[0].t_us, name="collection_loss", details={})
        messages.append(loss)
    is_untold = source.may_have_missed and not live
    outcome = Source(deliveries[-1].position, subject, runs, is_untold)
    return replace(outcome, series=source.series, number=source.number), messages


def start_us(deliveries: Sequence[Delivery]) -> int:
    live = (delivery for delivery in deliveries if not delivery.message.retained)
    return next(live, deliveries[0]).message.t_us


def _stand_in(t_us: int) -> str:
    """Without a name of its own, a patient's recordings would be exported with the next one's."""
    seconds, microseconds = divmod(t_us, 1_000_000)
    return f"unnamed-{datetime.fromtimestamp(seconds, UTC):%Y%m%dT%H%M%S}.{microseconds:06d}Z"


def _gap_before(message: Samples | Gap, due: Run | None) -> list[Gap]:
    if due is None or message.run != due.run or message.index <= due.index:
        return []
    gap = Gap(
        topic=f"{message.device}.gap",
        t_us=due.t_us,
        run=due.run,
        index=due.index,
        missing=message.index - due.index,
        reason="not_collected",
    )
    return [gap]


def _next_due(message: Samples | Gap) -> Run | None:
    if isinstance(message, Samples):
        rows = len(message.data)
        t_us = message.t_us + round(rows * 1e6 / message.rate)
        return Run(message.run, message.index + rows, t_us)
    if message.missing is None:
        return None
    return Run(message.run, message.index + message.missing, message.t_us)

"""Following the stream into a collection, across outages."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import AckPolicy, ConsumerConfig, DeliverPolicy, StreamState

from emi_daemon._internal.broker.access import Access
from emi_daemon._internal.broker.link import BrokerError, Connector, Link
from emi_daemon._internal.broker.lookup import find_message, position_of
from emi_daemon._internal.broker.wire import ALL_SUBJECTS, split_subject
from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.ward.collection import Collection
from emi_daemon._internal.ward.reading import stream_state, unpack

_FETCH_MESSAGES = 5000
_ROUND_SECONDS = 1.0
"""Each round is a chunk and a sync for every bed."""
_CONSUMER_IDLE_SECONDS = 60
_LOSS_ADVICE = "the beds' own recordings still have them"


class Collector:
    """Copies the stream's messages into a collection.

    Its place is kept in the collection, so the broker keeps nothing for one that is gone.
    """

    def __init__(self, access: Access, collection: Collection, tell: Callable[[str], None]) -> None:
        self.has_lost = False
        self._stream, self._collection, self._tell = access.stream, collection, tell
        self._connector = Connector(access, "emictl ward")
        self._has_begun = self._has_skipped = False
        self._last_error: str | None = None

    async def run(self, once: bool) -> None:
        """Collect until cancelled, or with `once` up to the present.

        Raises `BrokerError` with `once`, or if the broker has never worked.
        """
        while True:
            try:
                async with self._connector.connect() as link:
                    if await self._follow(link, once):
                        return
            except BrokerError as error:
                if once or not self._has_begun:
                    raise
                if str(error) != self._last_error:
                    self._last_error = str(error)
                    self._tell(f"{error}. Trying again")
                await asyncio.sleep(_ROUND_SECONDS)

    async def _follow(self, link: Link, once: bool) -> bool:
        """Collect over one connection. Return False if a delivery was lost, to begin again."""
        progress = self._collection.progress
        state = await stream_state(link, self._stream)
        if not await self._is_same_stream(link, state):
            progress.seq, progress.id = 0, None  # its repeats are known by their IDs
            self._note_loss("the stream was replaced or cut short, so it is read from its start")
        self._skip_to(state.first_seq)
        if self._collection.resume_beds(state.first_seq):
            self.has_lost = True
            self._tell(
                f"the broker dropped messages since a bed was last collected; {_LOSS_ADVICE}"
            )
        reader = await link.ask(self._subscribe(link, progress.seq + 1))
        if not self._has_begun:
            await self._tell_unknown_beds(link)
        if self._last_error or not self._has_begun:
            self._tell(f"collecting from {link.address} into {self._collection.directory}")
        self._has_begun, self._last_error = True, None
        delivered = 0
        while not (once and progress.seq >= state.last_seq):
            fetched = await link.ask(_fetch(reader))
            if [m.metadata.sequence.consumer for m in fetched] != list(
                range(delivered + 1, delivered + len(fetched) + 1)
            ):
                return False
            delivered += len(fetched)
            self._add_noting_losses(fetched)
            self._collection.finish_idle()
            if not fetched:
                info = await link.ask(reader.consumer_info())
                if info.delivered and info.delivered.consumer_seq > delivered:
                    return False
                if once and not info.num_pending:
                    self._skip_to((await stream_state(link, self._stream)).first_seq)
                    break
            elif len(fetched) < _FETCH_MESSAGES and not once:
                await asyncio.sleep(_ROUND_SECONDS)
        return True

    async def _tell_unknown_beds(self, link: Link) -> None:
        """Warn of each chosen bed that the stream has nothing of. It may still come later."""
        if not (chosen := self._collection.progress.beds):
            return
        state = await stream_state(link, self._stream, ALL_SUBJECTS)
        known = {split_subject(subject)[0] for subject in state.subjects or {}}
        for bed in chosen:
            if bed not in known:
                self._tell(f"the broker has nothing of a bed {bed!r} yet; {suggest(bed, known)}")

    async def _is_same_stream(self, link: Link, state: StreamState) -> bool:
        """Return False for a stream that was made anew or lost its end, and so reuses numbers."""
        progress = self._collection.progress
        if not progress.seq:
            return True
        stored = await find_message(link, self._stream, seq=progress.seq)
        return (
            position_of(stored.headers) == progress.id if stored else progress.seq <= state.last_seq
        )

    async def _subscribe(self, link: Link, seq: int) -> JetStreamContext.PullSubscription:
        config = ConsumerConfig(
            deliver_policy=DeliverPolicy.BY_START_SEQUENCE,
            opt_start_seq=seq,
            ack_policy=AckPolicy.NONE,
            inactive_threshold=_CONSUMER_IDLE_SECONDS,
            mem_storage=True,
            num_replicas=1,
        )
        return await link.jetstream.pull_subscribe(ALL_SUBJECTS, stream=self._stream, config=config)

    def _add_noting_losses(self, fetched: list[Msg]) -> None:
        start, seq = 0, self._collection.progress.seq
        for place, message in enumerate(fetched):
            last, seq = seq, message.metadata.sequence.stream
            if last and seq > last + 1:
                self._add(fetched[start:place])
                start = place
                self._skip_to(seq)
        self._add(fetched[start:])

    def _skip_to(self, seq: int) -> None:
        """Move on to `seq`, and report as lost the uncollected messages before it."""
        progress = self._collection.progress
        if progress.seq and (dropped := seq - progress.seq - 1) > 0:
            progress.seq, progress.id = seq - 1, None
            self._note_loss(
                f"the broker dropped {dropped} messages before they were collected; {_LOSS_ADVICE}"
            )

    def _note_loss(self, text: str) -> None:
        self.has_lost = True
        self._collection.note_loss()
        self._tell(text)

    def _add(self, fetched: list[Msg]) -> None:
        if not fetched:
            return
        # Not left to the broker: only in the whole stream does a skipped number show a loss.
        wanted = [m for m in fetched if self._collection.wants(split_subject(m.subject)[0])]
        deliveries = [d for m in wanted if (d := unpack(m.subject, m.headers, m.data))]
        if len(deliveries) < len(wanted) and not self._has_skipped:
            self._has_skipped = True
            self._tell("skipping messages that are not from a bed, or from a later version")
        last = fetched[-1]
        self._collection.add(deliveries, last.metadata.sequence.stream, position_of(last.headers))


async def _fetch(reader: JetStreamContext.PullSubscription) -> list[Msg]:
    with suppress(TimeoutError):
        return await reader.fetch(_FETCH_MESSAGES, timeout=_ROUND_SECONDS)
    return []

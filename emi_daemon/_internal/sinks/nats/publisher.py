"""The JetStream stream: finding or creating it, and storing messages in it in order."""

import json
import secrets
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate

from nats.js.api import StorageType, StreamConfig
from nats.js.errors import APIError

from emi_daemon._internal.broker.link import BrokerError, ForbiddenError, Link
from emi_daemon._internal.broker.lookup import NO_STREAM, find_message, position_of
from emi_daemon._internal.broker.wire import ALL_SUBJECTS, ID_HEADER, Position, bed_token
from emi_daemon._internal.sinks.nats.settings import NatsSettings
from emi_daemon._internal.sinks.nats.source import OutgoingMessage

_NO_PEERS, _NO_ROOM, _NAME_TAKEN, _NOT_CLUSTERED = 10005, 10047, 10058, 10074
_ID_IN_PROCESS = 10158
_DEFAULT_GB = (10, 1, 0.1)
_ACK_SECONDS = 5
_BATCH_BYTES = 1 << 20
_LARGE_BATCH = 200


class RetryBlockedError(BrokerError):
    """The broker remembers the ID of a message that it has not stored, and so rejects the retry.

    Only waiting is safe: under another ID, a message that is merely slow would be stored twice.
    """


class StreamPublisher:
    """Stores messages in the JetStream stream, in order.

    Publishes are never pipelined: if one failed, the next would be stored ahead of it. So one
    message at a time awaits its acknowledgement, or one batch that is stored all or nothing.
    """

    def __init__(self, link: Link, config: StreamConfig) -> None:
        self._link, self._name = link, str(config.name)
        self._may_batch = bool(config.allow_atomic)
        # A lone server stages each batch in a file, which pays only for a large one.
        self._smallest_batch = 2 if (config.num_replicas or 1) > 1 else _LARGE_BATCH
        self._singles_due = 0
        self._duplicate_seconds = config.duplicate_window or 0

    async def last_position(self, bed: str) -> Position | None:
        """None also where beds may not read the stream."""
        with suppress(ForbiddenError):
            if last := await find_message(
                self._link, self._name, last_on=f"emi.{bed_token(bed)}.>"
            ):
                return position_of(last.headers)
        return None

    async def store(self, messages: Sequence[OutgoingMessage]) -> int:
        """Store the first of them, or several. Returns how many."""
        if self._may_batch and not self._singles_due and len(messages) >= self._smallest_batch:
            sizes = accumulate(len(message.payload) for message in messages)
            batch = messages[: max(1, sum(size <= _BATCH_BYTES for size in sizes))]
            try:
                await self._link.ask(self._publish_batch(batch))
                return len(batch)
            except BrokerError as error:
                if error.code is None:
                    raise
                self._singles_due = len(batch)  # it holds a repeat, or the broker has too many
        await self._link.ask(self._publish(messages[0], {}))
        self._singles_due = max(0, self._singles_due - 1)
        return 1

    async def _publish_batch(self, batch: Sequence[OutgoingMessage]) -> None:
        batch_id = secrets.token_hex(8)
        for number, message in enumerate(batch, 1):
            headers = {"Nats-Batch-Id": batch_id, "Nats-Batch-Sequence": str(number)}
            if number == len(batch):
                await self._publish(message, {**headers, "Nats-Batch-Commit": "1"})
            else:
                headers[ID_HEADER] = str(message.position)
                await self._link.client.publish(message.subject, message.payload, headers=headers)

    async def _publish(self, message: OutgoingMessage, headers: dict[str, str]) -> None:
        headers = {ID_HEADER: str(message.position), **headers}
        reply = await self._link.client.request(
            message.subject, message.payload, _ACK_SECONDS, headers=headers
        )
        try:
            ack = dict(json.loads(reply.data))
        except (ValueError, TypeError):
            ack = {}
        if "error" in ack and ack["error"].get("err_code") != _ID_IN_PROCESS:
            APIError.from_error(ack["error"])
        if ack.get("stream") != self._name:
            raise BrokerError(
                f"something other than the stream {self._name} answers on {ALL_SUBJECTS}; "
                "set stream to the name of the one that takes these subjects"
            )
        if not ack.get("seq"):  # 2.10 calls it a duplicate, and 2.11 an ID in process
            raise RetryBlockedError(
                f"the broker at {self._link.address} has not stored a message, and blocks its "
                f"retry for up to {self._duplicate_seconds:g} s, the stream's duplicate window"
            )


async def open_publisher(link: Link, settings: NatsSettings) -> StreamPublisher:
    """A stream that exists is used as it is."""
    try:
        info = await link.ask(link.jetstream.stream_info(settings.stream))
    except BrokerError as error:
        if error.code != NO_STREAM:
            raise
        await _create(link, settings)
        info = await link.ask(link.jetstream.stream_info(settings.stream))
    return StreamPublisher(link, info.config)


async def _create(link: Link, settings: NatsSettings) -> None:
    """What is not configured steps down until the broker can offer it."""
    sizes = [settings.keep_gb] if settings.keep_gb else list(_DEFAULT_GB)
    replicas = settings.replicas or 3
    version = link.client.connected_server_version
    while True:
        config = StreamConfig(
            name=settings.stream,
            subjects=[ALL_SUBJECTS],
            storage=StorageType.FILE,
            max_age=settings.keep_hours * 3600,
            max_bytes=round(sizes[0] * 1e9),
            num_replicas=replicas,
            allow_atomic=(version.major, version.minor) >= (2, 12) or None,
        )
        try:
            await link.ask(link.jetstream.add_stream(config))
            return
        except BrokerError as error:
            is_small = (
                error.code == _NO_ROOM or "storage" in str(error) or "max bytes" in str(error)
            )
            if error.code == _NAME_TAKEN:  # another bed was first
                return
            if error.code == _NOT_CLUSTERED and replicas > 1 and not settings.replicas:
                replicas = 1
            elif is_small and len(sizes) > 1:
                del sizes[0]
            elif is_small or error.code in (_NO_PEERS, _NOT_CLUSTERED):
                key = "keep_gb" if is_small else "replicas"
                raise BrokerError(f"{error}; lower {key}, or create the stream there") from None
            else:
                raise

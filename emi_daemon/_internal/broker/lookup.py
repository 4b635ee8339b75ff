"""Finding a stored message, and its place in a bed's recordings."""

from nats.js.api import RawStreamMsg

from emi_daemon._internal.broker.link import BrokerError, Link
from emi_daemon._internal.broker.wire import ID_HEADER, Position

NO_STREAM = 10059
_NO_MESSAGE = 10037


async def find_message(
    link: Link, stream: str, *, seq: int | None = None, last_on: str | None = None
) -> RawStreamMsg | None:
    try:
        return await link.ask(link.jetstream.get_msg(stream, seq=seq, subject=last_on))
    except BrokerError as error:
        if error.code != _NO_MESSAGE:
            raise
    return None


def position_of(headers: dict[str, str] | None) -> Position | None:
    return Position.parse((headers or {}).get(ID_HEADER))

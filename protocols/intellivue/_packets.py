"""The messages that a monitor sends."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from protocols.intellivue._attributes import Attributes, Reader, read_attributes
from protocols.intellivue._codes import (
    EXTENDED_POLL,
    MDS_CREATE,
    SESSION_ID,
    SINGLE_POLL,
    CommandType,
    ObjectClass,
    Operation,
    Session,
)

ObjectId: TypeAlias = tuple[int, int]
"""The context of the measurement server, and the handle within it."""

_LAST_LINKED = 3
_SESSION_TYPES, _OBJECT_CLASSES = frozenset(Session), frozenset(ObjectClass)
_POLL_PROFILE_EXTENSIONS = b"\xf0\x01\x00"


class Control(NamedTuple):
    """An association control message."""

    type: Session
    options: int | None = None
    """In an acceptance, the poll options that were granted."""


class CreateEvent(NamedTuple):
    """The MDS create event, with which a monitor introduces itself."""

    invoke_id: int
    system: bytes
    """The ManagedObjectId that requests must address."""
    stamp: int
    attributes: Attributes
    is_repeat: bool = False
    sent_by: float | None = None


@dataclass
class PollResult:
    """A poll result, or one part of a linked one."""

    invoke_id: int
    object_class: ObjectClass
    group: int
    stamp: int
    """Relative time. For waves it is that of the first sample."""
    objects: list[tuple[ObjectId, Attributes]]
    poll_number: int = 0
    sequence_number: int | None = None
    """Counts the results of an extended poll, from 0."""
    link: int | None = None
    """Which linked part this is, from 1. None for the message that ends a result."""
    is_last_link: bool = False
    is_whole: bool = True
    """False once a part of it is known to be lost."""
    sent_by: float | None = None
    """The host time by which the monitor began to send it."""


class Reply(NamedTuple):
    """The confirmation of a Set, or the error that any request has met."""

    invoke_id: int
    error: int | None


Packet: TypeAlias = Control | CreateEvent | PollResult | Reply


def parse(message: bytes) -> Packet | None:
    """Return the packet, or None for a message of no interest. Raises `struct.error`."""
    reader = Reader(message)
    session = reader.u16()
    if session >> 8 in _SESSION_TYPES:
        return _control(message)
    if session != SESSION_ID:
        return None
    (operation,) = reader.fields("2xH")
    reader = Reader(reader.sized())
    link_state, link = reader.fields("BB") if operation == Operation.LINKED_RESULT else (0, None)
    invoke_id, command = reader.fields("HH")
    if operation == Operation.ERROR:
        return Reply(invoke_id, error=command)
    reader = Reader(reader.sized())
    match operation, command:
        case Operation.INVOKE, CommandType.CONFIRMED_EVENT_REPORT:
            return _create_event(invoke_id, reader)
        case Operation.RESULT, CommandType.CONFIRMED_SET:
            return Reply(invoke_id, error=None)
        case Operation.RESULT | Operation.LINKED_RESULT, CommandType.CONFIRMED_ACTION:
            if result := _poll_result(invoke_id, reader):
                result.link, result.is_last_link = link, link_state == _LAST_LINKED
            return result
    return None


def _control(message: bytes) -> Control:
    _, found, extensions = message.rpartition(_POLL_PROFILE_EXTENSIONS)
    options = int.from_bytes(extensions[1:5], "big") if found else None
    return Control(Session(message[0]), options)


def _create_event(invoke_id: int, reader: Reader) -> CreateEvent | None:
    system, stamp, event_type = reader.fields("6sIH")
    if event_type != MDS_CREATE:
        return None
    info = Reader(reader.sized())
    info.fields("6x")
    return CreateEvent(invoke_id, system, stamp, read_attributes(info))


def _poll_result(invoke_id: int, reader: Reader) -> PollResult | None:
    (action,) = reader.fields("6xH")
    if action not in (SINGLE_POLL, EXTENDED_POLL):
        return None
    reader = Reader(reader.sized())
    poll_number = reader.u16()
    sequence_number = reader.u16() if action == EXTENDED_POLL else None
    stamp, object_class, group = reader.fields("I10xHH")
    if object_class not in _OBJECT_CLASSES:
        return None
    objects = []
    for context in reader.items():
        context_id = context.u16()
        objects += [((context_id, poll.u16()), read_attributes(poll)) for poll in context.items()]
    return PollResult(
        invoke_id, ObjectClass(object_class), group, stamp, objects, poll_number, sequence_number
    )

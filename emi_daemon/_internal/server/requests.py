"""A line from a client to a typed request."""

import re
from typing import Annotated, Any, TypeAlias

import msgspec

from emi_daemon._internal.common.suggestions import suggest
from emi_daemon._internal.server import limits

RequestId: TypeAlias = int | float | str | None

_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', re.DOTALL)


class Refusal(Exception):
    """A request that gets `"ok": false`."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code


_Pattern = Annotated[str, msgspec.Meta(min_length=1, max_length=limits.MAX_PATTERN_LENGTH)]


class Subscribe(msgspec.Struct):
    topics: list[_Pattern]


class Unsubscribe(msgspec.Struct):
    topics: list[_Pattern] | None = None


class GetStatus(msgspec.Struct):
    pass


class Mark(msgspec.Struct):
    text: Annotated[str, msgspec.Meta(max_length=limits.MAX_MARKER_LENGTH)]


class BeginSession(msgspec.Struct):
    subject: Annotated[str, msgspec.Meta(max_length=limits.MAX_SUBJECT_LENGTH)] | None


class Control(msgspec.Struct):
    op: str
    device: str | None = None


Request: TypeAlias = Subscribe | Unsubscribe | GetStatus | Mark | BeginSession | Control

_OPERATIONS: dict[str, type[Request]] = {
    "subscribe": Subscribe,
    "unsubscribe": Unsubscribe,
    "status": GetStatus,
    "mark": Mark,
    "session": BeginSession,
    "start": Control,
    "stop": Control,
    "ecm": Control,
}


def parse_line(line: bytes) -> tuple[RequestId, dict[str, Any]]:
    """The request's id, and its fields. Raises nothing but `Refusal`."""
    _check_nesting(line)
    try:
        fields = msgspec.json.decode(line.removeprefix(b"\xef\xbb\xbf"))
    except (msgspec.DecodeError, ValueError) as error:
        raise Refusal("bad_json", f"the line is not UTF-8 JSON: {error}") from None
    if not isinstance(fields, dict):
        raise Refusal("bad_request", 'a request is an object, such as {"id":1,"op":"status"}')
    request_id = fields.get("id")
    if isinstance(request_id, list | dict):
        raise Refusal("bad_request", "'id' must be a number or a string")
    return request_id, fields


def parse_request(fields: dict[str, Any]) -> Request:
    """Raises nothing but `Refusal`."""
    op = fields.get("op")
    if not isinstance(op, str):
        raise Refusal("bad_request", f"'op' must be one of {', '.join(_OPERATIONS)}")
    if op not in _OPERATIONS:
        raise Refusal("unknown_op", f"unknown op {op[:40]!r}; {suggest(op[:40], _OPERATIONS)}")
    kind = _OPERATIONS[op]
    # Without a device, these act on all of them. A typo in the key must not mean that.
    if kind is Control and "device" not in fields and fields.keys() - {"id", "op"}:
        raise Refusal("bad_request", f"{op} takes 'device', or no field at all for every device")
    try:
        return msgspec.convert(fields, kind)
    except msgspec.ValidationError as error:
        raise Refusal("bad_request", f"{op}: {error}") from None


def _check_nesting(line: bytes) -> None:
    if line.count(b"[") + line.count(b"{") <= limits.MAX_NESTING:
        return
    depth = 0
    for token in _STRING_OR_BRACKET.findall(line):
        depth += (token in (b"[", b"{")) - (token in (b"]", b"}"))
        if depth > limits.MAX_NESTING:
            raise Refusal("too_deep", f"a request may nest {limits.MAX_NESTING} levels deep")
        if depth < 0:
            return  # not JSON, which the decoder finds out no later than here

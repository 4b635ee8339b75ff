"""The readers of text from outside: terminal logs and socket requests."""

import json
import tempfile
from pathlib import Path

from emi_daemon import messages
from emi_daemon._internal.capture import Form, read_capture
from emi_daemon._internal.server import limits
from emi_daemon._internal.server.requests import Refusal, parse_line, parse_request
from stress.fuzz.pieces import as_bytes, pieces

_ENCODINGS = ("ascii", "utf-8-sig", "utf-16")
_WORDS = ("{:02X} ", "{:02x}", "0x{:02X}, ", "\\x{:02x}", "{:02X}-")
_SHORTEST_LOG = 16

LOG_SEEDS = (
    b"FC 01 24 07 FD\r\n",
    b"[12:00:01.250] RX: fc 01 24 07 fd\n",
    b"00000000: fc01 2407 fd00  ..$...\n",
    b"00000000  fc 01 24 07  |..$.|\n",
    b"fc012407f\nd0102030",
    "Title\n0xFC, 0x01\n".encode("utf-16"),
)
REQUEST_SEEDS = (
    b'{"id":1,"op":"subscribe","topics":["ecg.*","[a-z]"]}',
    b'{"id":"a","op":"mark","text":"\\ud83d\\ude00 \xc3\xa9"}',
    b'{"id":1.5e3,"op":"session","subject":null}',
    b'{"op":"stop","device":"ecg","x":[[[[[[[[[[[[[[{"y":true}]]]]]]]]]]]]]]}',
)


def check_log(data: bytes) -> None:
    """Any file can be read in any form, and any bytes come back from a hex log of them."""
    content = b"".join(map(as_bytes, pieces(data)))
    assert _read(content, "binary") == content
    for form in (None, "hex", "shifted-hex"):
        assert len(_read(content, form)) <= len(content)
    if len(data) >= _SHORTEST_LOG:
        word, width = _WORDS[data[0] % len(_WORDS)], 2 + data[1] % 40
        rows = (data[n : n + width] for n in range(0, len(data), width))
        log = "\r\n".join("".join(map(word.format, row)) for row in rows)
        assert _read(log.encode(_ENCODINGS[data[2] % len(_ENCODINGS)]), None) == data, log


def _read(content: bytes, form: Form | None) -> bytes:
    with tempfile.NamedTemporaryFile() as file:
        file.write(content)
        file.flush()
        return b"".join(read_capture(Path(file.name), form=form))


def check_request(data: bytes) -> None:
    """A line is refused or understood as `json` understands it, and can always be answered."""
    line = b"".join(map(as_bytes, pieces(data)))[: limits.MAX_LINE_BYTES]
    try:
        request_id, fields = parse_line(line)
        assert fields == json.loads(line), "the standard library reads another request"
        assert _depth(fields) <= limits.MAX_NESTING
        messages.encode(request_id)
        messages.encode(parse_request(fields))
    except Refusal as refusal:
        assert len(messages.encode(str(refusal))) < 1000, "a refusal echoes the request"


def _depth(value: object) -> int:
    inner = list(value.values()) if isinstance(value, dict) else value
    return 1 + max(map(_depth, inner), default=0) if isinstance(inner, list) else 0

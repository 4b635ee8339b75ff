"""The config file's bytes to TOML tables, however an editor saved them."""

import os
import re
import select
import time
import tomllib
from pathlib import Path
from typing import Any

from emi_daemon._internal.common.text import detect_encoding
from emi_daemon._internal.common.toml import TomlLimitError, parse_toml
from emi_daemon._internal.common.validation import ConfigError, shortened

_MAX_BYTES = 1 << 20
_PIPE_SECONDS = 3
_HINTED_CHARACTERS = 1000
_SYNTAX_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'use plain quotes ("), not typographic ones'),
    (r"[\u00a0\u200b\u202f\ufeff]", "the line holds an invisible character; type it again"),
    (r"^\s*```", "delete the lines with ```, which belong to the page it was copied from"),
    (r"^\s*(;|//)", "comments begin with #"),
    (r'=\s*"[^"]*\\', "write paths with / rather than \\"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\d+,\d", "write numbers with a decimal point and no separators"),
    (r"=\s*\d+\s*[A-Za-z]", "write the number without a unit"),
    (r"=\s*(?!true|false)[A-Za-z/.~]", "put text in quotes"),
    (r"^\s*\w+\s*:", "write key = value"),
    (r'^[^"#]*"[^"]*$', "the closing quote is missing"),
    (r"^\s*\w+\s+[^\s=.]", "write key = value"),
)
# By the beginning of tomllib's message, since the line itself is well formed.
_REPETITION_HINTS = {
    "Cannot overwrite a value": "this key is already in the table; delete one of the two lines",
    "Cannot declare": "this table is already in the file; join the two, or give one another name",
}


def read_tables(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        cause = shortened(str(error))
        raise ConfigError(f"{path}: not valid TOML: {cause}{_hint(text, error)}") from None
    except TomlLimitError as error:
        raise ConfigError(f"{path}: {error}") from None


def _read_bytes(path: Path) -> bytes:
    """Read a file or a pipe to its end."""
    # Before opening it, which would already signal to the device on a serial port.
    if path.is_char_device() or path.is_block_device():
        raise ConfigError(f"{path}: this is a device, not a config file")
    data, deadline = bytearray(), time.monotonic() + _PIPE_SECONDS
    with open(path, "rb", 0, opener=lambda name, mode: os.open(name, mode | os.O_NONBLOCK)) as file:
        poll = select.poll()
        poll.register(file, select.POLLIN)
        while poll.poll(max(0, deadline - time.monotonic()) * 1000):
            if not (piece := file.read(_MAX_BYTES)):
                return bytes(data)
            data += piece
            if len(data) > _MAX_BYTES:
                raise ConfigError(f"{path}: too large to be a config file")
    raise ConfigError(f"{path}: this pipe did not deliver a whole config in {_PIPE_SECONDS} s")


def read_text(path: Path) -> str:
    """Return the file's text with plain line ends, whatever its encoding."""
    try:
        data = _read_bytes(path)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the config: {error.strerror}") from None
    encoding = detect_encoding(data)
    # A stray byte in a comment does no harm. Anywhere else, its meaning would be a guess.
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    lines = re.split(r"(?<!\r)\r*+\n|\r", text)
    for number, line in enumerate(lines, 1):
        code = "\ufffd" in line and re.match(r"""(?:[^#"']|"[^"]*"|'[^']*')*+""", line)
        if code and "\ufffd" in code[0]:
            raise ConfigError(f"{path}: line {number} is not UTF-8; save the file as UTF-8")
    return "\n".join(lines)


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    for beginning, hint in _REPETITION_HINTS.items():
        if str(error).startswith(beginning):
            return f"; {hint}"
    position = re.search(r"at line (\d+), column \d+\)$", str(error))
    line = text.split("\n")[int(position[1]) - 1 if position else -1][:_HINTED_CHARACTERS]
    return next((f"; {hint}" for form, hint in _SYNTAX_HINTS if re.search(form, line)), "")

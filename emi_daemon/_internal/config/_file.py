"""The config file's bytes to TOML tables, however an editor saved them."""

import re
import tomllib
from pathlib import Path
from typing import Any

from emi_daemon._internal.common.text import detect_encoding
from emi_daemon._internal.common.validation import ConfigError

_MAX_BYTES = 1 << 20
_SYNTAX_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'use plain quotes ("), not typographic ones'),
    (r"[\u00a0\u200b\u202f\ufeff]", "the line holds an invisible character; type it again"),
    (r"^\s*(;|//)", "comments begin with #"),
    (r'=\s*"[^"]*\\', "write paths with / rather than \\"),
    (r"=\s*(True|TRUE|False|FALSE)\b", "write true and false in lower case"),
    (r"=\s*\d+,\d", "write numbers with a decimal point and no separators"),
    (r"=\s*\d+\s*[A-Za-z]", "write the number without a unit"),
    (r"=\s*(?!true|false)[A-Za-z/.~]", "put text in quotes"),
    (r"^\s*\w+\s*:", "write key = value"),
)


def read_tables(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}{_hint(text, error)}") from None
    except RecursionError:
        raise ConfigError(f"{path}: not valid TOML: it is nested too deeply") from None


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the config: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise ConfigError(f"{path}: too large to be a config file")
    encoding = detect_encoding(data)
    # A stray byte in a comment does no harm. Anywhere else, its meaning would be a guess.
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    lines = re.split(r"\r*\n|\r", text)
    for number, line in enumerate(lines, 1):
        code = re.match(r"""(?:[^#"']|"[^"]*"|'[^']*')*""", line)
        if code and "\ufffd" in code[0]:
            raise ConfigError(f"{path}: line {number} is not UTF-8; save the file as UTF-8")
    return "\n".join(lines)


def _hint(text: str, error: tomllib.TOMLDecodeError) -> str:
    position = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(position[1]) - 1 if position else -1]
    return next((f"; {hint}" for form, hint in _SYNTAX_HINTS if re.search(form, line)), "")

"""The bytes that a device sent, from a binary capture or a terminal program's hex log."""

import io
import re
import statistics
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Literal, TextIO

from emi_daemon._internal.common.text import detect_encoding

__all__ = ["Form", "detect_form", "read_capture"]

Form = Literal["binary", "hex", "shifted-hex"]
"""`shifted-hex` has no separators and begins in the middle of a byte. Only decoding shows that."""

_CHUNK = 1 << 16
_BINARY_CHUNK = 1 << 19  # large, so that a decoder can work in bulk
_MIN_HEX_SHARE = 0.05  # of a text's characters; a long title may make up most of a short log

# What terminals and dump programs put around the bytes of a line.
_XXD_LINE = re.compile(r"[0-9a-f]{7,8}: ((?:[0-9a-f]{2,4} )+) .*", re.IGNORECASE)
_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
_LINE_PREFIX = re.compile(
    r"""(?: \s* (?: \[[^\]]*\]
                  | (?:\d{4}-\d\d-\d\d[ T])? \d\d?:\d\d:\d\d (?:[.,]\d{3,})? :? (?=\s) (?:\s->)?
                  | rx\b:?
                  | [0-9a-f]{6,8}:? (?=\s+[0-9a-f]{2}\s*(?:\||$))
                  | [0-9a-f]{4,8}:? (?=\s+[0-9a-f]{2}\s+[0-9a-f]{2}\b) ))+""",
    re.IGNORECASE | re.VERBOSE,
)
_OFFSET = re.compile(r"[0-9a-f]{6,8}(?=\s|$)", re.IGNORECASE)
_TEXT_COLUMN = "  |"
_SEPARATOR = re.compile(r"""(?:0x|\\x|[\s,;:"'{}<>$\ufeff\0\x1a-])+""", re.IGNORECASE)
_DIGITS = re.compile(r"[0-9a-f]+", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_LAST_WORD = re.compile(r"(?:(?<=[\s,;:-])|(?=[0\\]x))[^\s,;:-]*\Z", re.IGNORECASE)


def detect_form(path: Path) -> Form:
    """Whether the file is a hex log, going by its start."""
    head = _head(path).rstrip("\0")
    if len(_CONTROL.findall(head)) > 0.01 * len(head):
        return "binary"
    digits = sum(len(word) for line in head.splitlines() for word in _hex_words(line) or ())
    return "hex" if digits > _MIN_HEX_SHARE * len(head) else "binary"


def read_capture(
    path: Path,
    *,
    form: Form | None = None,
    on_progress: Callable[[int], None] | None = None,
    on_text: Callable[[int], None] | None = None,
) -> Iterator[bytes]:
    """Stream the captured bytes in chunks of any size.

    `on_progress` gets the count of the file's bytes read so far, and `on_text` the number of each
    line of a hex log that was passed over, such as a title.
    """
    form = form or detect_form(path)
    with path.open("rb") as file, _as_text(file) as text:
        chunks: Iterable[bytes] = iter(lambda: file.read(_BINARY_CHUNK), b"")
        if form != "binary":
            head = _head(path)
            lines = _lines_of_words(text, _wrap_width(head), on_text)
            if form == "shifted-hex" or _bytes_span_lines(head):
                chunks = _joined(_unbroken_digits(lines, skip=form == "shifted-hex"))
            else:
                chunks = _joined(_line_by_line(lines))
        for chunk in chunks:
            if on_progress:
                on_progress(file.tell())
            yield chunk


def _as_text(file: io.BufferedReader) -> TextIO:
    encoding = detect_encoding(file.read(_CHUNK))
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")


def _head(path: Path) -> str:
    with path.open("rb") as file, _as_text(file) as text:
        return text.read(_CHUNK)


def _plain_line(line: str) -> list[str] | None:
    """A short cut for the usual line, which holds bytes and spaces alone."""
    try:
        return [bytes.fromhex(line).hex()] if line[2:3] == " " and line[0] != " " else None
    except ValueError:
        return None


def _hex_words(line: str) -> list[str] | None:
    """The groups of hex digits in a line, or None if the line is prose."""
    if dump := _XXD_LINE.match(line):
        line = dump[1]
    line = _COLOUR.sub("", line).partition(_TEXT_COLUMN)[0]
    if prefix := _LINE_PREFIX.match(line):
        line = line[prefix.end() :]
    words = _SEPARATOR.sub(" ", line).split()
    if not words or _DIGITS.fullmatch("".join(words)):
        return words
    # One mangled byte must not cost a whole line, which may be the whole log.
    good = [word for word in words if _DIGITS.fullmatch(word)]
    return good if len(good) >= 0.9 * len(words) else None


def _wrap_width(head: str) -> int | None:
    """The column at which separated bytes were wrapped, if that cut through some of them."""
    lines = [line for line in head.splitlines() if _hex_words(line)]
    width = statistics.mode(map(len, lines or [""]))
    joined = _hex_words("".join(line if len(line) == width else f"{line} " for line in lines[:-1]))
    if not joined or len(joined) < 2 * len(lines):
        return None
    halves = sum(len(word) % 2 for line in lines[:-1] for word in _hex_words(line) or ())
    return width if 2 * sum(len(word) % 2 for word in joined) < halves else None


def _lines_of_words(
    text: TextIO, wrap_width: int | None, on_text: Callable[[int], None] | None
) -> Iterator[list[str]]:
    """A line of any length comes in pieces that end between words."""
    number, held, previous = 1, "", ""
    while line := held + (piece := text.readline(_CHUNK)):
        held = ""
        goes_on = len(piece) == _CHUNK or len(piece.rstrip("\n")) == wrap_width
        if goes_on and (last := _LAST_WORD.search(line.rstrip("\n"), len(line) - 16)):
            line, held = line[: last.start()], last[0]
        words = _plain_line(line) or _hex_words(line)
        if words and not _is_closing_offset(line, previous):
            yield words
        elif words is None and on_text:
            on_text(number)
        number += piece.endswith("\n")
        previous = line if words else previous


def _is_closing_offset(line: str, previous: str) -> bool:
    """hexdump and od end with the length, on a line of its own."""
    return bool(
        _OFFSET.fullmatch(line.strip()) and _OFFSET.match(previous) and _LINE_PREFIX.match(previous)
    )


def _bytes_span_lines(head: str) -> bool:
    """Whether the log is one string of digits, perhaps wrapped in the middle of a byte."""
    lines = [words for line in head.splitlines() if (words := _hex_words(line))]
    unbroken = [words[0] for words in lines if len(words) == 1 and len(words[0]) > 2]
    if len(unbroken) <= len(lines) / 2:
        return False
    if len(unbroken) == 1 or max(map(len, unbroken)) > _CHUNK / 2:
        return True
    return sum(len(digits) % 2 for digits in unbroken[1:-1]) > len(unbroken[1:-1]) / 2


def _unbroken_digits(lines: Iterable[list[str]], skip: bool) -> Iterator[bytes]:
    digits = ""
    for words in lines:
        digits += "".join(words)[skip:]
        skip = False
        whole = len(digits) & ~1
        yield bytes.fromhex(digits[:whole])
        digits = digits[whole:]


def _line_by_line(lines: Iterable[list[str]]) -> Iterator[bytes]:
    """Each word holds whole bytes, so a lost digit spoils nothing after its word."""
    for number, words in enumerate(lines):
        try:
            yield bytes.fromhex(" ".join(words))
        except ValueError:
            if number == 0 and len(words[0]) % 2 and len(words[0]) > 2:
                words[0] = words[0][1:]
            yield bytes.fromhex("".join(word[: len(word) & ~1] or f"0{word}" for word in words))


def _joined(pieces: Iterable[bytes]) -> Iterator[bytes]:
    chunk = bytearray()
    for piece in pieces:
        chunk += piece
        if len(chunk) >= _CHUNK:
            yield bytes(chunk)
            chunk.clear()
    if chunk:
        yield bytes(chunk)

"""The ways in which a log spells its bytes."""

import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

_PUNCTUATION = r"""\s,;:"'{}<>$|()\[\]\ufeff\0\x1a"""
_START, _END = r"(?<![\w.])", r"(?!\w|\.\d)"
_SPACE_UNLESS_HEX = bytes(byte if byte in b"0123456789abcdef" else 32 for byte in range(256))
_HEX_DIGITS = re.compile(r"[0-9a-f]+", re.IGNORECASE)
_DIGITS = re.compile(r"-?\d+")
_ESCAPE = re.compile(r"\\(?:x[0-9a-f]{2}|u00[0-9a-f]{2}|[0-3]?[0-7]{1,2}|.)", re.IGNORECASE)
_SURE_WORDS, _SURE_DIGITS = 4, 16

Converter = Callable[[str], bytes]
"""Gives the bytes of one run of words after another, or raises `ValueError`."""


class Notation:
    """Bytes as numbers, with spaces or punctuation between them."""

    is_literal = False
    """Whether text stands for itself, so that nothing in a run can be a stamp or a stray word."""

    def __init__(
        self, name: str, word: str, converter: Callable[[], Converter], between: str = "-"
    ) -> None:
        self.name, self.new_converter = name, converter
        self._word, self._between = word, f"[{_PUNCTUATION}{between}]"

    @cached_property
    def word(self) -> re.Pattern[str]:
        return re.compile(self._word, re.IGNORECASE)

    @cached_property
    def run(self) -> re.Pattern[str]:
        """Matches words in a row."""
        return re.compile(f"{self._word}(?:{self._between}*+{self._word})*+", re.IGNORECASE)

    def is_sure(self, run: str) -> bool:
        """Return whether a run is too long to be a number or two in a sentence."""
        words = self.word.findall(run, 0, 1000)
        return len(words) >= _SURE_WORDS or sum(map(len, words)) >= _SURE_DIGITS


class _Strings(Notation):
    """Bytes as the characters and escapes of a programming language."""

    is_literal = True

    def is_sure(self, run: str) -> bool:
        return run.count("\\") >= 2


def _hex_bytes(run: str) -> bytes:
    """A lone digit is a byte without its zero. A lost digit spoils nothing after its word."""
    with suppress(ValueError):
        return bytes.fromhex(run)
    digits = run.lower().replace("0x", " ").encode().translate(_SPACE_UNLESS_HEX).decode()
    with suppress(ValueError):
        return bytes.fromhex(digits)
    words = digits.split()
    return bytes.fromhex("".join(word[: len(word) & ~1] or f"0{word}" for word in words))


def _prefixed_hex_bytes(run: str) -> bytes:
    """An analyser may pad each byte with zeros to the width of its largest number."""
    digits = run.lower().replace("0x", " ").replace(",", " ")
    with suppress(ValueError):
        if len(data := bytes.fromhex(digits)) == len(digits.split()):
            return data
    return bytes(int(word, 16) for word in _HEX_DIGITS.findall(digits))


class _HexGroups:
    """Converts groups of any length. The log may begin inside a byte."""

    def __init__(self) -> None:
        self._is_first = True

    def __call__(self, run: str) -> bytes:
        if self._is_first and (word := _HEX_DIGITS.match(run)):
            self._is_first = False
            run = run[len(word[0]) > 2 and len(word[0]) % 2 :]
        return _hex_bytes(run)


class _HexDigits:
    """Converts one string of hex digits, whose bytes may span lines."""

    def __init__(self, skipped: int) -> None:
        self._skipped, self._held = skipped, ""

    def __call__(self, run: str) -> bytes:
        digits = self._held + "".join(_HEX_DIGITS.findall(run))[self._skipped :]
        whole = len(digits) & ~1
        self._skipped, self._held = 0, digits[whole:]
        return bytes.fromhex(digits[:whole])


def _low_byte_first(run: str) -> bytes:
    return b"".join(bytes.fromhex(word)[::-1] for word in _HEX_DIGITS.findall(run))


def _numbers(base: int, size: int = 1) -> Converter:
    def convert(run: str) -> bytes:
        numbers = [int(word, base) for word in _DIGITS.findall(run.replace("-", " "))]
        if size == 1:
            return bytes(numbers)
        if max(numbers, default=0) >> 8 * size:
            raise ValueError(run)
        return b"".join(number.to_bytes(size, "little") for number in numbers)

    return convert


def _decimal_bytes(run: str) -> bytes:
    """Java's bytes are signed."""
    return bytes(number + 256 * (number < 0) for number in map(int, _DIGITS.findall(run)))


def unescape(escape: str) -> str:
    """Return the character that an escape of C, Python or JSON stands for."""
    if escape[1] in "xu01234567abfnrtv" and escape not in ("\\x", "\\u"):
        return codecs.decode(escape, "unicode_escape")
    return escape[1]


def _string_bytes(quoted: re.Pattern[str]) -> Converter:
    def convert(run: str) -> bytes:
        text = "".join(word.lstrip("bB")[1:-1] for word in quoted.findall(run))
        return _ESCAPE.sub(lambda escape: unescape(escape[0]), text).encode("latin-1")

    return convert


def _character_cells(run: str) -> bytes:
    cells = (run[start : start + 4].strip() or " " for start in range(0, len(run), 4))
    characters = (
        unescape(f"\\{cell[-3:].lstrip(chr(92))}") if cell[1:] else cell for cell in cells
    )
    return "".join(characters).encode("latin-1")


def _words(name: str, digits: str, convert: Converter, between: str = "-") -> Notation:
    return Notation(name, f"{_START}(?:{digits}){_END}", lambda: convert, between)


def _strings(name: str, quoted: str, between: str) -> Notation:
    pattern = re.compile(quoted)
    notation = _Strings(name, quoted, lambda: _string_bytes(pattern))
    notation.run = re.compile(f"(?:{quoted})(?:{between}(?:{quoted}))*+")
    return notation


def _characters() -> Notation:
    cell = r"(?:   [ -~]|  \\[0abfnrtv]| [0-3][0-7]{2})"
    notation = _Strings("characters", cell, lambda: _character_cells)
    notation.run = re.compile(f"(?<=^[0-9a-f]{{7}}){cell}+$")
    return notation


_DOUBLE_QUOTED, _SINGLE_QUOTED = r'"(?:[^"\\]++|\\.)*+"', r"'(?:[^'\\]++|\\.)*+'"
_ANY_HEX = rf"(?:[0\\]x|{_START})(?:(?!0x)[0-9a-f])++(?:(?=0x)|{_END})"
_HEX_STRING = f"{_START}[0-9a-f]++{_END}"

ANY_HEX = Notation("hex", _ANY_HEX, _HexGroups)

NOTATIONS = (
    _strings("Python bytes", f"b{_SINGLE_QUOTED}|b{_DOUBLE_QUOTED}", ", "),
    _strings("strings", _DOUBLE_QUOTED, " "),
    _words("hex", "[0-9a-f]{2}h?", _hex_bytes),
    Notation("hex", rf"[0\\]x0*[0-9a-f]{{1,2}}(?:(?=0x)|{_END})", lambda: _prefixed_hex_bytes, "-"),
    _words("decimal", r"[01]?\d?\d|2[0-4]\d|25[0-5]|-1?\d?\d", _decimal_bytes, between=""),
    _words("octal", "[0-3][0-7]{2}", _numbers(8)),
    _words("bits", "[01]{8}", _numbers(2)),
    _words("octal", "[01][0-7]{5}", _numbers(8, size=2)),
    _words("decimal", r"\d{1,5}", _numbers(10, size=2)),
    _characters(),
    ANY_HEX,
    _words("hex", "(?:[0-9a-f]{2}){1,8}", _low_byte_first),
    Notation("hex", _HEX_STRING, lambda: _HexDigits(0)),
    Notation("hex", _HEX_STRING, lambda: _HexDigits(1)),
)
"""Of two that fit a log equally well, the earlier is the more likely."""

"""Finds where in a line its bytes are, among stamps, tags, offsets and a text column."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import TypeAlias

from emi_daemon._internal.capture.labels import (
    ARROWS,
    TAG,
    TOKEN,
    Direction,
    direction_in,
    words_in,
)
from emi_daemon._internal.capture.lines import Line
from emi_daemon._internal.capture.notations import ANY_HEX, Notation
from emi_daemon._internal.capture.stamps import blank_stamps

_SHAPE = bytes.maketrans(b"123456789abcdefABCDEF", b"0" * 21)
_LONGEST_REMEMBERED, _MOST_SHAPES = 2048, 2048
_SHORTEST_ONLY_HEX = 32
_BEFORE_TEXT_COLUMN = re.compile(r"\W?[\s|]\s*\S")
_RULER = re.compile(r"\D*0?0\s+0?1\s+0?2\s+0?3\s+0?4\s+0?5\s+0?6\s+0?7\b")
_NOT_ALPHANUMERIC = bytes(byte for byte in range(256) if not bytes([byte]).isalnum())
_MOST_WORDS_IN_A_TEXT_COLUMN = 16
_LONGEST_MANGLED_WORD, _LONGEST_STRAY_WORD = 4, 40
_HEX_LETTER = re.compile("[a-fx]", re.IGNORECASE)
_UNEVEN_BYTES = re.compile(r"\s+[0-9a-f]{1,4}\s+", re.IGNORECASE)
_LIKE_DATA = re.compile(
    r"""(?:\b(?:0x)?[0-9a-f]{2,4}h?[^\w.]{1,4}){8} | (?:\\(?:x[0-9a-f]{2}|[0-3][0-7]{2}).{0,8}){4}
    | (?:[\x01-\x08\x0e-\x19\ufffd][^\x01-\x08\x0e-\x19\ufffd]{0,8}+){7}[\x01-\x08\x0e-\x19]
    | ^\W*[0-9a-f]{32}""",
    re.IGNORECASE | re.VERBOSE,
)

Span: TypeAlias = tuple[int, int]


@dataclass(frozen=True, kw_only=True)
class LineRules:
    """What the lines of a log have in common."""

    notation: Notation
    fields_before: int = 0
    """How many words and numbers at the start of a line are not bytes. Stamps do not count."""
    has_bare_lines: bool = True
    """Whether a line may lack those fields."""
    fields_after: int = 0
    has_text_column: bool = False
    has_offsets: bool = False
    has_colons_between_bytes: bool = False
    vocabulary: frozenset[str] | None = None
    """The words that stand beside bytes. A few numbers among other words are only a sentence."""


@dataclass(frozen=True, kw_only=True)
class LineFormat:
    """What a line is. Lines that differ only in their digits share one."""

    start: int = 0
    end: int = 0
    """With `start`, where the bytes are. Both are 0 in a line of text."""
    is_sure: bool = False
    """Whether there are too many bytes for a sentence."""
    direction: Direction = ""
    words: tuple[str, ...] = ()
    """Those before the bytes, or all of a line of text."""
    words_after: tuple[str, ...] = ()
    has_text_column: bool = False
    is_blank: bool = False
    """Whether it has nothing but stamps and punctuation."""
    problem: str = ""


Entry: TypeAlias = tuple[Line, LineFormat, str]
"""A line with its format, and the text of its bytes."""


class LineParser:
    def __init__(self, rules: LineRules) -> None:
        self._rules, self._notation = rules, rules.notation

    def entries(self, lines: Iterable[Line]) -> Iterator[Entry]:
        """Yield what each line holds. One with several directions gives an entry for each."""
        known: dict[bytes, LineFormat] = {}
        column = _LONGEST_REMEMBERED  # a text column is no part of a line's shape
        for line in lines:
            _, text, continues = line
            is_whole = not continues and len(text) <= _LONGEST_REMEMBERED
            shape = b"%d %b" % (len(text), text[:column].encode().translate(_SHAPE))
            if is_whole and (found := known.get(shape)):
                yield line, found, text[found.start : found.end]
                continue
            if self._is_only_hex(text):
                parts = [(LineFormat(end=len(text), is_sure=True), text)]
            else:
                parts = self._parse(text, has_fields=not continues)
            found, run = parts[0]
            if is_whole and len(parts) == 1 and run == text[found.start : found.end]:
                if found.has_text_column and (column == _LONGEST_REMEMBERED or found.end >= column):
                    column = len(text) - len(text[found.end :].lstrip())
                    known.clear()
                elif (found.has_text_column or len(text) <= column) and len(known) < _MOST_SHAPES:
                    known[shape] = found
            for found, run in parts:
                yield line, found, run

    def _is_only_hex(self, line: str) -> bool:
        """Return whether a long line is hex and nothing else. This is only a short cut."""
        rules = self._rules
        has_more = rules.fields_before or rules.fields_after or rules.has_text_column
        if has_more or self._notation.name != "hex" or len(line) < _SHORTEST_ONLY_HEX:
            return False
        shape = line.encode().translate(_SHAPE)
        # Among short words, a long one is a time.
        has_time = b"00000" in shape and bool(shape.strip(b"0"))
        is_uneven = (b" 0 " in shape or b" 000 " in shape) and self._notation is not ANY_HEX
        return b"00" in shape and not (has_time or is_uneven or shape.translate(None, b"0xX, \t"))

    def _parse(self, line: str, has_fields: bool = True) -> list[tuple[LineFormat, str]]:
        rules, notation = self._rules, self._notation
        if rules.has_offsets and _RULER.match(line):
            return [(LineFormat(is_blank=True), "")]
        plain = line if notation.is_literal else blank_stamps(line, rules.has_colons_between_bytes)
        spans = self._runs(plain, has_fields)
        if not notation.is_literal:
            spans, plain = self._joined(spans, line, plain)
        if not spans:
            return [self._without_run(line, plain)]
        # A string's neighbours are names, which come first. A number's may be its length.
        in_order = reversed(spans) if notation.is_literal else spans
        start, end = max(in_order, key=lambda span: self._rank(plain, span))
        column = self._text_column(line, plain, start, end) if rules.has_text_column else None
        end = column or end
        if not column and not notation.is_literal and (cuts := _cuts(line, spans)):
            pieces = (line[a:b] for a, b in pairwise([0, *cuts, len(line)]))
            return [
                part
                for place, piece in enumerate(pieces)
                for part in self._parse(piece, has_fields and not place)
            ]
        before, run, after = plain[:start], plain[start:end], "" if column else plain[end:]
        found = LineFormat(
            start=start,
            end=end,
            is_sure=notation.is_sure(run),
            direction=direction_in(line[:start]) or direction_in(after),
            words=words_in(blank_stamps(before) if notation.is_literal else before),
            words_after=() if notation.is_literal else words_in(after),
            has_text_column=bool(column),
        )
        if not found.is_sure and not self._is_known(found, before, after):
            return [self._without_run(line, plain)]
        if after.startswith(("...", " ...")) and (notation.is_literal or not after.strip(". ")):
            found = replace(found, problem="the program that logged left out bytes")
        elif sum(notation.is_sure(plain[a:b]) for a, b in spans if a < end or not column) > 1:
            found = replace(found, problem="there are two separate rows of bytes")
        return [(found, run)]

    def _rank(self, plain: str, span: Span) -> tuple[bool, int]:
        run = plain[span[0] : span[1]]
        is_sure = self._notation.is_sure(run)
        if self._notation.is_literal:
            return is_sure, "\\" in run
        return is_sure, len(run) if is_sure else len(self._notation.word.findall(run))

    def _runs(self, plain: str, has_fields: bool) -> list[Span]:
        """Return the runs of words that are not among the fields before or after the bytes."""
        rules, pattern = self._rules, self._notation.run
        start, end = 0, len(plain)
        if rules.fields_after and len(plain) <= _LONGEST_REMEMBERED:
            last = [token.start() for token in TOKEN.finditer(plain)][-rules.fields_after :]
            end = last[0] if last else 0
        if rules.fields_before and has_fields and not self._is_bare(plain):
            last_field = next(islice(TOKEN.finditer(plain), rules.fields_before - 1, None), None)
            start = last_field.end() if last_field else end
        return [run.span() for run in pattern.finditer(plain, start, end)]

    def _is_bare(self, plain: str) -> bool:
        """Return whether a line begins with its bytes, and may do so."""
        run = self._rules.has_bare_lines and self._notation.run.search(plain)
        if not run or TOKEN.search(plain, 0, run.start()):
            return False
        is_alone = self._rules.has_text_column or not TOKEN.search(plain, run.end())
        return is_alone or self._notation.is_sure(run[0])

    def _joined(self, spans: list[Span], line: str, plain: str) -> tuple[list[Span], str]:
        """Join the runs around a mangled byte or a stray word, which is blanked."""
        if len(spans) < 2:
            return spans, plain
        joined, characters = [spans[0]], list(plain)
        sure = sum(self._notation.is_sure(plain[start:end]) for start, end in spans)
        longest = (0, _LONGEST_MANGLED_WORD, _LONGEST_STRAY_WORD)[min(sure, 2)]
        for before, (start, end) in pairwise(spans):
            between = plain[before[1] : start]
            is_column = self._rules.has_text_column and "  " in between
            is_small = len(between.split()) == 1 and len(between.strip()) <= longest
            if is_column or not is_small or direction_in(between):
                joined.append((start, end))
                continue
            joined[-1] = joined[-1][0], end
            if self._notation.name != "hex" or not _UNEVEN_BYTES.fullmatch(line, before[1], start):
                characters[before[1] : start] = " " * len(between)
        return joined, "".join(characters)

    def _text_column(self, line: str, plain: str, start: int, end: int) -> int | None:
        """Return where the bytes end, if their text follows. That may begin like more bytes."""
        if len(line) > _LONGEST_REMEMBERED or not line[start:].strip():
            return None
        ends = [word.end() for word in self._notation.word.finditer(plain, start, end)]
        for stop in ends[: -_MOST_WORDS_IN_A_TEXT_COLUMN - 2 : -1]:
            with suppress(ValueError):
                data = self._notation.new_converter()(plain[start:stop])
                shown = _letters(line[stop:].encode("ascii", "ignore"))
                if _BEFORE_TEXT_COLUMN.match(line, stop) and shown == _letters(data):
                    return stop
        # The text may spell the bytes in a way of its own, but then it stands apart.
        for stop in reversed(ends):
            if line.startswith(("  ", "\t"), stop) and plain[stop:].strip(" \t()[]<>"):
                text = line[stop:].strip()
                is_all_bytes = stop < end and not plain[end:].strip()
                return stop if len(text) <= len(ends) * 2 + 6 and not is_all_bytes else None
        return None

    def _is_known(self, found: LineFormat, before: str, after: str) -> bool:
        """Return whether a line with few bytes is like those with many."""
        rules = self._rules
        if (vocabulary := rules.vocabulary) is None:
            return True
        lacks_column = rules.has_text_column and not found.has_text_column
        if lacks_column and (after.strip() or len(TOKEN.findall(before)) > rules.fields_before):
            return False
        unknown = set(found.words) - ARROWS - vocabulary
        # A tagged line may have another status than those before it.
        allowed = len(vocabulary.intersection(found.words)) // 2 if found.direction else 0
        return len(unknown) <= allowed and set(found.words_after) - ARROWS <= vocabulary

    def _without_run(self, line: str, plain: str) -> tuple[LineFormat, str]:
        """Describe a line of text. One that is all hex in another style is read all the same."""
        if self._rules.notation.name == "hex" and not self._rules.fields_before:
            run = ANY_HEX.run.search(plain)
            is_alone = run and not TOKEN.search(plain[: run.start()] + plain[run.end() :])
            if (
                run
                and is_alone
                and _HEX_LETTER.search(run[0])
                and self._rules.vocabulary is not None
            ):
                with suppress(ValueError):
                    self._notation.new_converter()(run[0])
                    return LineFormat(start=run.start(), end=run.end()), run[0]
        return LineFormat(
            is_blank=not TOKEN.search(plain),
            direction=direction_in(line),
            words=words_in(blank_stamps(line) if self._notation.is_literal else plain),
            problem="the bytes are not written as in the rest" * bool(_LIKE_DATA.search(plain)),
        ), ""


def _letters(data: bytes) -> list[int]:
    return sorted(data.translate(None, _NOT_ALPHANUMERIC))


def _cuts(line: str, spans: list[Span]) -> list[int]:
    """Return where a further direction begins in a line, with bytes before and after it."""
    tags = [tag.start() for tag in TAG.finditer(line, 0, spans[-1][1])]
    is_first_a_prefix = len(spans) < 2 or (tags and spans[0][1] - spans[0][0] < 8)
    return [cut for cut in tags[bool(is_first_a_prefix) :] if cut >= spans[0][1]]

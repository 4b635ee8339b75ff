"""Writing text in any script on a sheet.

Western text is set in Helvetica, which every PDF reader has. Other text is drawn as a fine image
with the system's fonts: reportlab can neither embed the usual CJK fonts nor join Arabic letters.
"""

import subprocess
import unicodedata
from functools import lru_cache
from itertools import groupby
from typing import Literal

from PIL import Image, ImageDraw, ImageFont, features
from reportlab.lib.utils import ImageReader
from reportlab.pdfbase.pdfmetrics import stringWidth
from reportlab.pdfgen.canvas import Canvas

_PIXELS_PER_EM = 200
_ASCENT_EM, _DESCENT_EM = 1.3, 0.6
_SMALLEST_MM = 1.8
_MAX_CHARACTERS = 400

_Face = tuple[str, int]
"""A font file, and the face's place in it."""


class TextWriter:
    """Writes lines of text on a page, and notes the characters that it cannot draw."""

    def __init__(self, canvas: Canvas) -> None:
        self._canvas = canvas
        self._missing: set[str] = set()
        self._is_unshaped = False

    def write(
        self,
        text: str,
        x: float,
        y: float,
        size: float,
        *,
        bold: bool = False,
        right: bool = False,
        max_width: float = float("inf"),
        least_size: float = _SMALLEST_MM,
    ) -> None:
        """Write one line that starts at `x`, or ends there. If too wide it shrinks, then is cut."""
        text = self._drawable(text[:_MAX_CHARACTERS], bold)
        font = "Helvetica-Bold" if bold else "Helvetica"
        while True:
            image = None if _is_western(text) else _image_of(text, bold)
            ems = image.width / _PIXELS_PER_EM if image else self._canvas.stringWidth(text, font, 1)
            if ems * least_size <= max_width:
                break
            text = text[: max(0, int(len(text) * max_width / (ems * least_size)) - 2)] + "…"
        size = min(size, max_width / ems) if ems else size
        left = x - ems * size if right else x
        if image:
            bottom, height = y - _DESCENT_EM * size, (_ASCENT_EM + _DESCENT_EM) * size
            self._canvas.drawImage(ImageReader(image), left, bottom, ems * size, height, "auto")
        else:
            self._canvas.setFont(font, size)
            self._canvas.drawString(left, y, text)

    def wrap(self, text: str, size: float, width: float) -> list[str]:
        """Return lines that fit in `width` at this size. They break at spaces where they can."""
        text = self._drawable(text, bold=False)
        is_image = not _is_western(text)
        widths = [size * _character_ems(character, is_image) for character in text]
        lines, start, used = [], 0, 0.0
        for place, character in enumerate(text):
            used += widths[place]
            while used > width and place > start and character != " ":
                end = text.rfind(" ", start, place) + 1 or place
                lines.append(text[start:end].rstrip())
                start, used = end, sum(widths[end : place + 1])
        return [*lines, text[start:]]

    def warnings(self) -> list[str]:
        found = []
        if self._missing:
            found.append(
                f"No installed font has {len(self._missing)} of the characters, so their code "
                "points are printed. Install fontconfig, fonts-noto-core and fonts-noto-cjk."
            )
        if self._is_unshaped:
            found.append("Joined and right-to-left scripts print wrongly. Install libfribidi0.")
        return found

    def _drawable(self, text: str, bold: bool) -> str:
        text = " ".join(unicodedata.normalize("NFC", text).split())
        if _is_western(text):
            return text
        self._is_unshaped |= not features.check("raqm")
        missing = {c for c in text if not (_is_western(c) or _is_format(c) or _face(c, bold))}
        self._missing |= missing
        return "".join(f"[U+{ord(c):04X}]" if c in missing else c for c in text)


def _is_western(text: str) -> bool:
    has_controls = any(unicodedata.category(c) == "Cc" for c in text)
    return not has_controls and text.encode("cp1252", "ignore").decode("cp1252") == text


@lru_cache(maxsize=4096)
def _character_ems(character: str, is_image: bool) -> float:
    if _is_format(character) or unicodedata.combining(character):
        return 0
    if is_image:
        return _font(_face(character, False)).getlength(character) / _PIXELS_PER_EM
    return float(stringWidth(character, "Helvetica", 1))


def _is_format(character: str) -> bool:
    """Return whether it needs no glyph, as joiners, direction marks and variation selectors."""
    return unicodedata.category(character) == "Cf" or "\ufe00" <= character <= "\ufe0f"


@lru_cache(maxsize=1024)
def _face(text: str, bold: bool) -> _Face | None:
    """Return the system's preferred font among those that have all of `text`."""
    points = {ord(c) for c in text if not _is_format(c)}
    charset = " ".join(f"{point:x}" for point in points)
    pattern = f"sans-serif:color=false:weight={200 if bold else 80}:charset={charset}"
    command = ["fc-match", "--format", "%{file}\n%{index}\n%{charset}", pattern]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True)
        file, index, coverage = answer.stdout.split("\n")
        ImageFont.truetype(file, _PIXELS_PER_EM, int(index))  # a bitmap font fails here
    except (OSError, ValueError, subprocess.SubprocessError):
        return None
    ranges = [[int(end, 16) for end in part.split("-")] for part in coverage.split()]
    has_all = all(any(ends[0] <= point <= ends[-1] for ends in ranges) for point in points)
    return (file, int(index)) if has_all else None


def _runs(text: str, bold: bool) -> list[tuple[_Face | None, str]]:
    """Return pieces that one font can draw, from left to right."""
    if face := _face(text, bold):
        return [(face, text)]
    faces: list[_Face | None] = []
    for character in text:
        joins_last = _is_format(character) or unicodedata.category(character).startswith("M")
        faces.append(faces[-1] if joins_last and faces else _face(character, bold))
    pairs = groupby(zip(faces, text, strict=True), key=lambda pair: pair[0])
    runs = [(face, "".join(character for _, character in run)) for face, run in pairs]
    return runs if _direction(text) == "ltr" else runs[::-1]


def _direction(text: str) -> Literal["ltr", "rtl"]:
    strong = (kind for kind in map(unicodedata.bidirectional, text) if kind in ("L", "R", "AL"))
    return "ltr" if next(strong, "L") == "L" else "rtl"


def _image_of(text: str, bold: bool) -> Image.Image:
    runs = [(_font(face), run) for face, run in _runs(text, bold)]
    width = sum(font.getlength(run) for font, run in runs)
    height = (_ASCENT_EM + _DESCENT_EM) * _PIXELS_PER_EM
    image = Image.new("RGBA", (int(width) + _PIXELS_PER_EM // 10, int(height)))
    draw, x = ImageDraw.Draw(image), 0.0
    direction = _direction(text) if features.check("raqm") else None
    for font, run in runs:
        draw.text((x, _ASCENT_EM * _PIXELS_PER_EM), run, "black", font, "ls", direction=direction)
        x += font.getlength(run)
    return image


def _font(face: _Face | None) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    if face is None:
        return ImageFont.load_default(_PIXELS_PER_EM)
    return ImageFont.truetype(face[0], _PIXELS_PER_EM, face[1])

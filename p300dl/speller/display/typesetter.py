"""Text in any script, as images: finding a font that has it, its direction, and breaking it into lines."""

import logging
import re
import unicodedata
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import groupby
from pathlib import Path

import bidi
import pygame
import pygame.freetype
from fontTools.unicodedata import script

from p300dl.core.errors import P300Error, first_line, listing
from p300dl.speller.display.appearance import Colour

log = logging.getLogger(__name__)

_PREFERRED = ("segoeui", "helveticaneue", "notosans", "dejavusans", "liberationsans", "arial")
_MOST_KEPT = 4096
LEADING = 1.22
"""From one line to the next, in font sizes."""
_RIGHT_TO_LEFT = ("R", "AL")
"""Unicode's bidirectional classes of Hebrew and Arabic letters."""


def runs_leftwards(text: str) -> bool:
    return bool(text) and bidi.get_base_level(text) == 1


class Typesetter:
    """Sizes and widths are in pixels. ``font`` is a file, or the name of an installed font, to try before all others.

    Each line is rendered once and kept, so that a flash costs only copies.
    """

    def __init__(self, font: str | Path | None = None) -> None:
        pygame.font.init()
        pygame.freetype.init()
        # Fonts die with the window, so these caches must not outlive it.
        self._face, self._font, self._has = cache(_open_face), cache(pygame.font.Font), cache(self._has_glyph)
        self.line, self.fitted = lru_cache(_MOST_KEPT)(self._render_line), lru_cache(_MOST_KEPT)(self._fit)
        self._width = lru_cache(4 * _MOST_KEPT)(self._measure)
        names = dict.fromkeys([*_PREFERRED, *sorted(pygame.font.get_fonts(), key=lambda name: "sans" not in name)])
        installed = filter(None, map(pygame.font.match_font, names))
        self._files: list[str | None] = [*([_find_font(str(font))] if font else ()), *installed, None]

    def warn_of_missing(self, texts: Iterable[str]) -> None:
        if missing := [
            one for one in _visible("".join(texts)) if not any(self._has(file, one) for file in self._files)
        ]:
            log.warning(
                "No font here can show %s. Install one, such as Noto, or give it with --font.", listing(missing)
            )

    def _has_glyph(self, file: str | None, character: str) -> bool:
        face = self._face(file)
        return bool(face and face.scalable and face.get_metrics(character)[0])

    def _font_for(self, word: str, size: int) -> pygame.font.Font:
        """The first that has all its letters, set to shape them."""
        marks = _visible(word)
        file = next((file for file in self._files if all(self._has(file, one) for one in marks)), self._files[0])
        font = self._font(file, size)
        font.set_script(next((name for name in map(script, word) if not name.startswith("Z")), "Latn"))
        font.set_direction(pygame.DIRECTION_RTL if runs_leftwards(word) else pygame.DIRECTION_LTR)
        return font

    def _measure(self, word: str, size: int) -> int:
        return self._font_for(word, size).size(word)[0]

    def width(self, line: str, size: int) -> int:
        return sum(self._width(word, size) for word in in_visual_order(line))

    def _render_line(self, line: str, size: int, colour: Colour) -> pygame.Surface:
        """Twice the size high, with the middle of a capital at half of that."""
        image = pygame.Surface((self.width(line, size), 2 * size), pygame.SRCALPHA)
        image.fill((*colour, 0))
        left = 0
        for word in in_visual_order(line):
            if word.strip() and self._width(word, size):
                font = self._font_for(word, size)
                image.blit(font.render(word, True, colour), (left, round(1.36 * size) - font.get_ascent()))
            left += self._width(word, size)
        return image

    def lines(self, text: str, size: int, width: int) -> list[str]:
        """Broken between words, and within one that is longer than a line."""
        lines = []
        for paragraph in text.split("\n"):
            line, used = "", 0
            for word in _words(paragraph):
                for piece in word if self._width(word, size) > width else [word]:
                    if line and piece.strip() and used + self._width(piece, size) > width:
                        lines.append(line.rstrip())
                        line, used = "", 0
                    line, used = line + piece, used + self._width(piece, size)
            lines.append(line)
        return lines

    def _fit(self, text: str, room: tuple[int, int], largest: int, smallest: int) -> tuple[int, tuple[str, ...]]:
        """The largest size at which the text fits with its words whole, or else the smallest; and its lines."""
        size, smallest = max(largest, smallest), max(smallest, 1)
        while True:
            # Most sizes can be ruled out by area, without breaking a long text into lines.
            if size <= smallest or 0.25 * LEADING * size**2 * len(text) <= room[0] * room[1]:
                lines = self.lines(text, size, room[0])
                whole = all(self._width(word, size) <= room[0] or len(word) > 30 for word in text.split())
                if size <= smallest or (whole and len(lines) * LEADING * size <= room[1]):
                    return size, tuple(lines)
            size = max(smallest, min(size - 1, round(0.92 * size)))


def _find_font(font: str) -> str:
    file = str(path) if (path := Path(font).expanduser()).is_file() else pygame.font.match_font(font)
    try:
        pygame.freetype.Font(file or font, 12)
    except (OSError, RuntimeError) as error:
        cause = first_line(error) if file else "it is neither a file nor installed"
        raise P300Error(f"--font {font} cannot be used ({cause}). Give a .ttf or .otf file.") from error
    return str(file)


def _open_face(file: str | None) -> pygame.freetype.Font | None:
    try:
        return pygame.freetype.Font(file, 12)
    except (OSError, RuntimeError):  # a system may list fonts that cannot be opened
        return None


def _visible(text: str) -> list[str]:
    """Its characters that need a glyph, each once."""
    return [one for one in dict.fromkeys(text) if unicodedata.category(one)[0] not in "CZ"]


def _words(line: str) -> list[str]:
    return re.findall(r"\S+|\s", line)


def in_visual_order(line: str) -> list[str]:
    """Its pieces from the left, by Unicode's bidirectional algorithm. Each is in the order that a font needs."""
    classes = set(map(unicodedata.bidirectional, line))
    if classes.isdisjoint(_RIGHT_TO_LEFT):
        return _words(line)
    pieces = []
    for leftwards, characters in groupby(bidi.get_display(line), _shaped_leftwards):
        piece = "".join(characters)
        pieces += [piece[::-1]] if leftwards else _words(piece)
    return pieces


def _shaped_leftwards(character: str) -> bool:
    """A letter, or the vowel marks and joiners that go with it."""
    return unicodedata.bidirectional(character) in (*_RIGHT_TO_LEFT, "NSM", "BN")

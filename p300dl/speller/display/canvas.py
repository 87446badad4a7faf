"""Boxes and text on a surface. Lengths are in hundredths of its height, or less on a narrow one."""

from functools import cache
from typing import Any

import numpy as np

from p300dl.speller.display.appearance import Colour
from p300dl.speller.display.typesetter import LEADING, Typesetter, runs_leftwards

_NARROWEST = 125  # the width that the pages' text needs
_OVERSAMPLING = 4

Strokes = tuple[tuple[tuple[float, float], ...], ...]
"""Lines through points about the centre of a sign, in elevenths of its font size."""


class Canvas:
    def __init__(self, pygame: Any, surface: Any, typesetter: Typesetter) -> None:
        self.draw, self.surface, self.typesetter, self._pygame = pygame.draw, surface, typesetter, pygame
        self._sign = cache(self._render_sign)
        self.unit = min(surface.get_height() / 100, surface.get_width() / _NARROWEST)
        self.width, self.height = surface.get_width() / self.unit, surface.get_height() / self.unit

    def pixels(self, length: float) -> int:
        return max(1, round(length * self.unit))

    def rect(self, x: float, y: float, width: float, height: float) -> Any:
        return self._pygame.Rect([round(length * self.unit) for length in (x, y, width, height)])

    def box(self, rect: Any, colour: Colour, outline: float = 0.0) -> None:
        thickness = self.pixels(outline) if outline else 0
        self.draw.rect(self.surface, colour, rect, thickness, border_radius=self.pixels(1.2))

    def strokes(self, strokes: Strokes, size: int, colour: Colour, centre: tuple[int, int]) -> None:
        image = self._sign(strokes, size, colour)
        self.surface.blit(image, image.get_rect(center=centre))

    def _render_sign(self, strokes: Strokes, size: int, colour: Colour) -> Any:
        """Drawn large and scaled down, for smooth edges."""
        large = _OVERSAMPLING * size
        image = self._pygame.Surface((2 * large, large), self._pygame.SRCALPHA)
        image.fill((*colour, 0))
        for stroke in strokes:
            points = (np.array(stroke) * large / 11 + image.get_rect().center).tolist()
            self.draw.lines(image, colour, False, points, max(1, large // 12))
            for point in points:
                self.draw.circle(image, colour, point, large / 24)
        return self._pygame.transform.smoothscale(image, (2 * size, size))

    def line(self, text: str, size: int, colour: Colour, **anchor: tuple[float, float]) -> Any:
        """One line of this size in pixels, anchored in pixels as a pygame rectangle is. Returns where it went."""
        image = self.typesetter.line(text, size, colour)
        place = image.get_rect(**anchor)
        self.surface.blit(image, place)
        return place

    def fitted(self, text: str, room: Any, size: float, smallest: float = 1.0) -> tuple[int, tuple[str, ...]]:
        return self.typesetter.fitted(text, room.size, self.pixels(size), self.pixels(smallest))

    def text(self, text: str, room: Any, size: float, colour: Colour, align: str = "left") -> None:
        """In the middle of the room's height, and smaller than ``size`` if it must be."""
        pixels, lines = self.fitted(text, room, size)
        lines = lines[: max(1, int(room.height / (LEADING * pixels)))]
        self.lines(lines, room.move(0, (room.height - len(lines) * LEADING * pixels) / 2), pixels, colour, align)

    def lines(self, lines: tuple[str, ...], room: Any, size: int, colour: Colour, align: str = "left") -> Any:
        """From the room's top. Text that runs leftwards starts on the right. Returns where the last line went."""
        if align == "left" and runs_leftwards("".join(lines)):
            align = "right"
        name, x = {"left": ("midleft", room.left), "right": ("midright", room.right)}.get(
            align, ("center", room.centerx)
        )
        place = room
        for number, line in enumerate(lines):
            place = self.line(line, size, colour, **{name: (x, room.top + (number + 0.5) * LEADING * size)})
        return place

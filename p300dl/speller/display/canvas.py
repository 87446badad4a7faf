"""Boxes and text on a surface. Lengths are in hundredths of its height, or less on a narrow one."""

from functools import cache

import numpy as np
import pygame
from pygame import Rect

from p300dl.speller.display.appearance import Appearance, Colour
from p300dl.speller.display.typesetter import LEADING, Typesetter, runs_leftwards
from p300dl.speller.layouts.prompts import Prompts

MARGIN, HEADER, FOOTER = 4, 5.6, 9.5
_NARROWEST = 125  # the width that the pages' text needs
_OVERSAMPLING = 4

Strokes = tuple[tuple[tuple[float, float], ...], ...]
"""Lines through points about the centre of a sign, in elevenths of its font size."""


class Canvas:
    """A surface, with the fonts, colours and words to draw on it."""

    def __init__(
        self, surface: pygame.Surface, typesetter: Typesetter, appearance: Appearance, prompts: Prompts
    ) -> None:
        self.surface, self.appearance, self.palette, self.prompts = surface, appearance, appearance.palette, prompts
        self.typesetter = typesetter
        self.unit = min(surface.get_height() / 100, surface.get_width() / _NARROWEST)
        self.width, self.height = surface.get_width() / self.unit, surface.get_height() / self.unit

    def pixels(self, length: float) -> int:
        return max(1, round(length * self.unit))

    def rect(self, x: float, y: float, width: float, height: float) -> Rect:
        return Rect([round(length * self.unit) for length in (x, y, width, height)])

    def band(self, y: float, height: float) -> Rect:
        """From margin to margin."""
        return self.rect(MARGIN, y, self.width - 2 * MARGIN, height)

    def box(self, rect: Rect, colour: Colour) -> None:
        pygame.draw.rect(self.surface, colour, rect, border_radius=self.pixels(1.2))

    def sign(self, strokes: Strokes, size: int, colour: Colour, centre: tuple[int, int]) -> None:
        image = _render_sign(strokes, size, colour)
        self.surface.blit(image, image.get_rect(center=centre))

    def line(self, text: str, size: int, colour: Colour, **anchor: tuple[float, float]) -> Rect:
        """One line of this size in pixels, anchored in pixels as a pygame rectangle is. Returns where it went."""
        image = self.typesetter.line(text, size, colour)
        place = image.get_rect(**anchor)
        self.surface.blit(image, place)
        return place

    def fitted(self, text: str, room: Rect, size: float, smallest: float = 1.0) -> tuple[int, tuple[str, ...]]:
        return self.typesetter.fitted(text, room.size, self.pixels(size), self.pixels(smallest))

    def text(self, text: str, room: Rect, size: float, colour: Colour, align: str = "midleft") -> None:
        """In the middle of the room's height, and smaller than ``size`` if it must be."""
        pixels, lines = self.fitted(text, room, size)
        lines = lines[: lines_in(room, pixels)]
        self.lines(lines, room.move(0, (room.height - len(lines) * LEADING * pixels) / 2), pixels, colour, align)

    def lines(self, lines: tuple[str, ...], room: Rect, size: int, colour: Colour, align: str = "midleft") -> Rect:
        """From the room's top. Returns where the last line went.

        ``align`` is midleft, center or midright, as pygame has them. Text that runs leftwards starts on the right.
        """
        if align == "midleft" and runs_leftwards("".join(lines)):
            align = "midright"
        x, place = getattr(room, align)[0], room
        for number, line in enumerate(lines):
            place = self.line(line, size, colour, **{align: (x, room.top + (number + 0.5) * LEADING * size)})
        return place


def lines_in(room: Rect, size: int) -> int:
    """How many fit at this size in pixels, or one."""
    return max(1, int(room.height / (LEADING * size)))


@cache
def _render_sign(strokes: Strokes, size: int, colour: Colour) -> pygame.Surface:
    """Drawn large and scaled down, for smooth edges."""
    large = _OVERSAMPLING * size
    image = pygame.Surface((2 * large, large), pygame.SRCALPHA)
    image.fill((*colour, 0))
    for stroke in strokes:
        points = (np.array(stroke) * large / 11 + image.get_rect().center).tolist()
        pygame.draw.lines(image, colour, False, points, max(1, large // 12))
        for point in points:
            pygame.draw.circle(image, colour, point, large / 24)
    return pygame.transform.smoothscale(image, (2 * size, size))

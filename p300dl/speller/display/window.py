"""The real window, from pygame-ce. Only a run that has one imports this, and with it the extra "speller"."""

import logging
import os

import pygame

from p300dl.core.errors import P300Error, first_line
from p300dl.online.sources import lsl
from p300dl.speller.display import boards, pages
from p300dl.speller.display.appearance import Appearance
from p300dl.speller.display.canvas import Canvas
from p300dl.speller.display.frames import Pacer
from p300dl.speller.display.keyboard import Keyboard
from p300dl.speller.display.typesetter import Typesetter
from p300dl.speller.display.views import Board, Page, View
from p300dl.speller.layouts.cells import Layout
from p300dl.speller.layouts.prompts import Prompts

log = logging.getLogger(__name__)

_NO_DISPLAY = "Run it on a desktop, or try p300dl speller --simulate --headless."


class Window:
    """A :class:`Screen`. Its caption names the page, for screen readers and for scripts that drive it."""

    def __init__(
        self,
        layout: Layout,
        appearance: Appearance,
        prompts: Prompts,
        *,
        central: bool = False,
        switches: tuple[str | None, str | None] = (None, None),
    ) -> None:
        typesetter = Typesetter(appearance.font)
        typesetter.warn_of_missing([*(cell.name for cell in layout.cells()), *prompts.own.values()])
        try:
            pygame.display.init()
            # Without a desktop, SDL quietly draws to nowhere, and the speller would wait for a key for ever.
            if pygame.display.get_driver() in ("offscreen", "dummy") and "SDL_VIDEODRIVER" not in os.environ:
                raise pygame.error("there is no display")
            surface = _open(appearance.window, bool(appearance.fullscreen))
        except pygame.error as error:
            pygame.quit()
            raise P300Error(f"The window cannot be opened ({first_line(error)}). {_NO_DISPLAY}") from error
        pygame.display.set_allow_screensaver(False)  # nobody touches a key for hours
        pygame.mouse.set_visible(not appearance.fullscreen)
        self._keyboard = Keyboard(lsl.local_clock, *switches)
        self._canvas, self._central = Canvas(surface, typesetter, appearance, prompts), central
        self._shown: View | None = None
        self._draw(Page(""))
        self._pacer = Pacer(pygame.display.flip, pygame.display.get_current_refresh_rate(), lsl.local_clock)
        self.rate = self._pacer.rate
        if not self._pacer.vsync:
            log.warning(
                "The display has no vertical sync, so frames are paced by the clock at %g Hz. A flash may appear up "
                "to a frame after its marker.", self.rate,
            )  # fmt: skip

    def _draw(self, view: View) -> None:
        if self._shown is None or view.title != self._shown.title:
            pygame.display.set_caption(f"p300dl speller{' (simulated)' * view.status.simulated}: {view.title}")
        canvas = self._canvas
        canvas.surface.fill(canvas.palette.background)
        match view:
            case Board() if self._central:
                boards.draw_central(canvas, view)
            case Board(resting=True):
                boards.draw_rest(canvas, view)
            case Board():
                boards.draw_grid(canvas, view)
            case Page(channels=()):
                pages.draw_page(canvas, view)
            case Page():
                pages.draw_channels(canvas, view)
        pages.draw_footer(canvas, view, self._keyboard.labels)
        if view.status.calling or view.status.alarm:
            pages.draw_banner(canvas, view, self._keyboard.labels)
        self._shown = view

    def flip(self, view: View) -> float:
        if view is not self._shown:
            self._draw(view)
        return self._pacer.flip()

    def keys(self, awaited: str | None) -> set[str]:
        return self._keyboard.pressed()

    def copy(self, text: str) -> None:
        try:
            pygame.scrap.put_text(text)
        except pygame.error as error:
            raise P300Error(f"Nothing was copied ({first_line(error)}).") from error

    def close(self) -> None:
        pygame.quit()


def _open(window: tuple[int, int], fullscreen: bool) -> pygame.Surface:
    desktop = pygame.display.get_desktop_sizes()[0]
    scale = min(1.0, *(0.95 * has / wanted for has, wanted in zip(desktop, window, strict=True)))
    size = desktop if fullscreen else tuple(round(scale * side) for side in window)
    flags = pygame.FULLSCREEN if fullscreen else 0
    try:
        return pygame.display.set_mode(size, flags, vsync=1)
    except pygame.error:
        return pygame.display.set_mode(size, flags)

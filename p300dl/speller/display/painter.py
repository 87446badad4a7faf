"""Drawing the speller's views: the pages of words, and what surrounds a board."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from p300dl.online.quality import Quality
from p300dl.speller.display.appearance import Appearance, mix
from p300dl.speller.display.board_painter import FOOTER, MARGIN, BoardPainter
from p300dl.speller.display.canvas import Canvas
from p300dl.speller.display.central_painter import CentralPainter
from p300dl.speller.display.keys import GO_ON, QUIT
from p300dl.speller.display.typesetter import LEADING
from p300dl.speller.display.views import Board, Page, View
from p300dl.speller.layouts.prompts import Prompts

_COLUMN = 108  # the width of a page's text, at which a line is still easy to follow
_TRACE_MICROVOLTS = 60
_CHANNELS_A_COLUMN = 20


class Painter:
    """``labels`` are what is printed on the keys."""

    def __init__(
        self, canvas: Canvas, appearance: Appearance, prompts: Prompts, labels: Mapping[str, str], *, central: bool
    ) -> None:
        self._canvas, self._palette, self._prompts, self._labels = canvas, appearance.palette, prompts, labels
        self._boards = (CentralPainter if central else BoardPainter)(canvas, appearance, prompts)

    def paint(self, view: View) -> None:
        self._canvas.surface.fill(self._palette.background)
        if isinstance(view, Board):
            self._boards.paint(view)
        elif view.channels:
            self._channels(view)
        else:
            self._page(view)
        self._footer(view)
        if view.status.calling or view.status.alarm:
            self._banner(self._prompts("calling" if view.status.calling else "signal lost"), view)

    def _footer(self, view: View) -> None:
        """The keys; and above them, the warnings."""
        canvas, palette = self._canvas, self._palette
        size, x, y = canvas.pixels(1.9), MARGIN * canvas.unit, (canvas.height - 2.6) * canvas.unit
        for action, prompt in (*view.keys, (QUIT, "quit")):
            key, meaning = self._labels[action], self._prompts(prompt)
            cap = canvas.rect(0, 0, 0, 3).move_to(centery=y, x=x, w=canvas.typesetter.width(key, size) + size)
            canvas.box(cap, mix(palette.background, palette.text, 0.14))
            canvas.line(key, size, palette.text, center=cap.center)
            x = canvas.line(meaning, size, palette.muted, midleft=(cap.right + size / 2, y)).right + 1.6 * size
        if view.status.simulated:
            canvas.line("SIMULATED PERSON", size, palette.fair, midright=((canvas.width - MARGIN) * canvas.unit, y))
        if view.status.warnings:
            strip = canvas.rect(MARGIN, canvas.height - FOOTER + 0.7, canvas.width - 2 * MARGIN, FOOTER - 5.2)
            canvas.box(strip, mix(palette.background, palette.fair, 0.16))
            canvas.text("   ".join(view.status.warnings), strip.inflate(-2 * size, 0), 1.9, palette.fair)

    def _banner(self, words: str, view: View) -> None:
        """It is steady, since red must never flash. It covers a board's notice, so it repeats that."""
        canvas, palette = self._canvas, self._palette
        canvas.draw.rect(canvas.surface, palette.poor, canvas.surface.get_rect(), canvas.pixels(0.8))
        banner = canvas.rect(0, 0, canvas.width, 5.4)
        canvas.surface.fill(palette.poor, banner)
        answer = f"{self._labels[GO_ON]}: {self._prompts('answer')}"
        notice = view.notice if isinstance(view, Board) and not view.resting else ""
        canvas.text("      ".join(filter(None, (words, answer, notice))), banner, 3.2, palette.background, "centre")

    def _page(self, page: Page) -> None:
        canvas, palette = self._canvas, self._palette
        room = canvas.rect((canvas.width - _COLUMN) / 2, 0, _COLUMN, canvas.height - FOOTER - 26)
        size, lines = canvas.fitted("\n\n".join(page.paragraphs), room, 3.0)
        top = 0.45 * (canvas.height - FOOTER - 11 - len(lines) * LEADING * size / canvas.unit)
        colour = palette.fair if page.urgent else palette.text
        canvas.text(page.title, room.move_to(y=top * canvas.unit, h=8 * canvas.unit), 5.2, colour)
        canvas.lines(lines, room.move_to(y=(top + 11) * canvas.unit), size, palette.text)

    def _channels(self, page: Page) -> None:
        canvas, width = self._canvas, self._canvas.width - 2 * MARGIN
        canvas.text(page.title, canvas.rect(MARGIN, 3, width, 8), 5.2, self._palette.text)
        canvas.text(" ".join(page.paragraphs), canvas.rect(MARGIN, 11, width, 6), 2.5, self._palette.muted)
        n_columns = math.ceil(len(page.channels) / _CHANNELS_A_COLUMN)
        n_rows = math.ceil(len(page.channels) / n_columns)
        width, height = (width + 1) / n_columns, min(12.0, (canvas.height - FOOTER - 19) / n_rows)
        for index, quality in enumerate(page.channels):
            column, row = divmod(index, n_rows)
            self._channel(quality, canvas.rect(MARGIN + column * width, 19 + row * height, width - 1, 0.9 * height))

    def _channel(self, quality: Quality, row: Any) -> None:
        canvas, colour, width = self._canvas, getattr(self._palette, quality.grade), row.width / self._canvas.unit
        canvas.box(row, self._palette.cell)
        name = row.move_to(x=row.x + canvas.pixels(1.2), w=min(canvas.pixels(11), row.width // 2))
        canvas.text(quality.name, name, 2.6, self._palette.text)
        grade = name.move_to(x=name.right, w=min(canvas.pixels(42), row.right - name.right))
        figures = str(quality).removeprefix(quality.grade) if width > 50 else ""
        canvas.text(self._prompts(quality.grade) + figures, grade, 2.6, colour)
        if width > 100:
            across = np.linspace(grade.right, row.right - canvas.pixels(1.5), len(quality.trace))
            down = row.centery - np.clip(quality.trace / _TRACE_MICROVOLTS, -1, 1) * 0.48 * row.height
            canvas.draw.aalines(canvas.surface, colour, False, np.c_[across, down].tolist())

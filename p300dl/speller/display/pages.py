"""Drawing the pages of words, and the footer and the banner that go with any view."""

import math
from collections.abc import Mapping

import numpy as np
import pygame

from p300dl.online.quality import Quality
from p300dl.speller.display.appearance import mix
from p300dl.speller.display.canvas import FOOTER, MARGIN, Canvas
from p300dl.speller.display.typesetter import LEADING
from p300dl.speller.display.views import GO_ON, QUIT, Board, Page, View

_COLUMN = 108  # the width of a page's text, at which a line is still easy to follow
_TRACE_MICROVOLTS = 60
_CHANNELS_A_COLUMN = 20


def draw_page(canvas: Canvas, page: Page) -> None:
    room = canvas.rect((canvas.width - _COLUMN) / 2, 0, _COLUMN, canvas.height - FOOTER - 26)
    size, lines = canvas.fitted("\n\n".join(page.paragraphs), room, 3.0)
    top = 0.45 * (canvas.height - FOOTER - 11 - len(lines) * LEADING * size / canvas.unit)
    colour = canvas.palette.fair if page.urgent else canvas.palette.text
    canvas.text(page.title, room.move_to(y=top * canvas.unit, h=8 * canvas.unit), 5.2, colour)
    canvas.lines(lines, room.move_to(y=(top + 11) * canvas.unit), size, canvas.palette.text)


def draw_channels(canvas: Canvas, page: Page) -> None:
    canvas.text(page.title, canvas.band(3, 8), 5.2, canvas.palette.text)
    canvas.text(" ".join(page.paragraphs), canvas.band(11, 6), 2.5, canvas.palette.muted)
    n_columns = math.ceil(len(page.channels) / _CHANNELS_A_COLUMN)
    n_rows = math.ceil(len(page.channels) / n_columns)
    width, height = (canvas.width - 2 * MARGIN + 1) / n_columns, min(12.0, (canvas.height - FOOTER - 19) / n_rows)
    for index, quality in enumerate(page.channels):
        column, row = divmod(index, n_rows)
        _channel(canvas, quality, canvas.rect(MARGIN + column * width, 19 + row * height, width - 1, 0.9 * height))


def _channel(canvas: Canvas, quality: Quality, row: pygame.Rect) -> None:
    colour, width = getattr(canvas.palette, quality.grade), row.width / canvas.unit
    canvas.box(row, canvas.palette.cell)
    name = row.move_to(x=row.x + canvas.pixels(1.2), w=min(canvas.pixels(11), row.width // 2))
    canvas.text(quality.name, name, 2.6, canvas.palette.text)
    grade = name.move_to(x=name.right, w=min(canvas.pixels(42), row.right - name.right))
    figures = str(quality).removeprefix(quality.grade) if width > 50 else ""
    canvas.text(canvas.prompts(quality.grade) + figures, grade, 2.6, colour)
    if width > 100:
        across = np.linspace(grade.right, row.right - canvas.pixels(1.5), len(quality.trace))
        down = row.centery - np.clip(quality.trace / _TRACE_MICROVOLTS, -1, 1) * 0.48 * row.height
        pygame.draw.aalines(canvas.surface, colour, False, np.c_[across, down].tolist())


def draw_footer(canvas: Canvas, view: View, labels: Mapping[str, str]) -> None:
    """The keys, with the ``labels`` that are printed on them; and above them, the warnings."""
    palette = canvas.palette
    size, x, y = canvas.pixels(1.9), MARGIN * canvas.unit, (canvas.height - 2.6) * canvas.unit
    for action, prompt in (*view.keys, (QUIT, "quit")):
        key, meaning = labels[action], canvas.prompts(prompt)
        cap = canvas.rect(0, 0, 0, 3).move_to(centery=y, x=x, w=canvas.typesetter.width(key, size) + size)
        canvas.box(cap, mix(palette.background, palette.text, 0.14))
        canvas.line(key, size, palette.text, center=cap.center)
        x = canvas.line(meaning, size, palette.muted, midleft=(cap.right + size / 2, y)).right + 1.6 * size
    if view.status.simulated:
        canvas.line("SIMULATED PERSON", size, palette.fair, midright=((canvas.width - MARGIN) * canvas.unit, y))
    if view.status.warnings:
        strip = canvas.band(canvas.height - FOOTER + 0.7, FOOTER - 5.2)
        canvas.box(strip, mix(palette.background, palette.fair, 0.16))
        canvas.text("   ".join(view.status.warnings), strip.inflate(-2 * size, 0), 1.9, palette.fair)


def draw_banner(canvas: Canvas, view: View, labels: Mapping[str, str]) -> None:
    """For a call or the alarm. It is steady, since red must never flash. It repeats the notice that it covers."""
    pygame.draw.rect(canvas.surface, canvas.palette.poor, canvas.surface.get_rect(), canvas.pixels(0.8))
    banner = canvas.rect(0, 0, canvas.width, 5.4)
    canvas.surface.fill(canvas.palette.poor, banner)
    words = canvas.prompts("calling" if view.status.calling else "signal lost")
    answer = f"{labels[GO_ON]}: {canvas.prompts('answer')}"
    notice = view.notice if isinstance(view, Board) and not view.resting else ""
    canvas.text("      ".join(filter(None, (words, answer, notice))), banner, 3.2, canvas.palette.background, "center")

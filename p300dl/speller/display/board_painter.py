"""Drawing a board: the text so far, and under it the cells, or the dots of a rest."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from p300dl.speller.display.appearance import Appearance, Colour, mix
from p300dl.speller.display.canvas import Canvas, Strokes
from p300dl.speller.display.typesetter import LEADING, runs_leftwards
from p300dl.speller.display.views import Board
from p300dl.speller.language.text import BACKSPACE, SPACE
from p300dl.speller.layouts.cells import Cell, Grid, Kind
from p300dl.speller.layouts.prompts import Prompts

MARGIN, HEADER, FOOTER = 4, 5.6, 9.5
_PANEL, _GAP = 18, 0.8
_LARGEST_TEXT, _SMALLEST_TEXT = 6.0, 2.0
_GROWTH = 1.25  # of a lit symbol
_WIDEST_CELL = 2.2  # in its heights, for characters
_FEW_COMMANDS = 3  # as a plain grid has
_WRITING = (Kind.CHARACTER, Kind.WORD, Kind.PHRASE)
_SMALL_MARKS = {".": -0.14, ",": -0.2, "'": 0.08, '"': 0.08, "-": -0.06}
"""These are drawn at twice the size, and moved down by this share of it, or their flash could hardly be seen."""
_UNDO = "undo"
_BEND = tuple((2 + 3 * math.sin(angle), 1 - 3 * math.cos(angle)) for angle in np.linspace(0, math.pi, 13))
_STROKES: dict[str, Strokes] = {
    SPACE: (((-4, 0), (-4, 3), (4, 3), (4, 0)),),
    BACKSPACE: (
        ((-6, 0), (-3, -3.5), (5, -3.5), (5, 3.5), (-3, 3.5), (-6, 0)),
        ((-1, -1.5), (2, 1.5)),
        ((-1, 1.5), (2, -1.5)),
    ),
    _UNDO: (((-5, -2), *_BEND, (-2, 4)), ((-2.5, -4.5), (-5, -2), (-2.5, 0.5))),
}
"""These are drawn, since many fonts lack their signs."""


class BoardPainter:
    def __init__(self, canvas: Canvas, appearance: Appearance, prompts: Prompts) -> None:
        self._prompts = prompts
        self._canvas, self._appearance, self._palette = canvas, appearance, appearance.palette
        self._panel_height = _PANEL * appearance.text_size
        self._places = lru_cache(8)(self._place_cells)

    def paint(self, board: Board) -> None:
        canvas, width = self._canvas, self._canvas.width - 2 * MARGIN
        self._title(board)
        if board.resting:
            self._rest(board)
            return
        canvas.text(
            board.notice, canvas.rect(canvas.width / 2, 0.6, width / 2, HEADER - 1), 2.3, self._palette.fair, "right"
        )
        self._panel(board, canvas.rect(MARGIN, HEADER, width, self._panel_height))
        for candidate, (place, size) in enumerate(self._places(board.grid)):
            self._cell(board, candidate, place, size)

    def _title(self, board: Board) -> None:
        canvas = self._canvas
        canvas.text(
            board.title, canvas.rect(MARGIN, 0.6, canvas.width / 2 - MARGIN, HEADER - 1), 2.1, self._palette.muted
        )

    def _panel(self, board: Board, panel: Any) -> None:
        canvas, palette = self._canvas, self._palette
        canvas.box(panel, palette.cell)
        room = panel.inflate(-canvas.pixels(4), -canvas.pixels(1.6))
        if board.answer:
            bubble = room.move_to(w=room.width // 4, right=panel.right - canvas.pixels(0.8))
            canvas.box(bubble, mix(palette.cell, palette.good, 0.22))
            canvas.text(board.answer, bubble.inflate(-canvas.pixels(2), 0), 9, palette.text, "centre")
            room.width -= bubble.width
        if board.goal:
            self._goal(board, room.move_to(h=room.height // 3))
            room = room.move_to(y=room.y + room.height // 3, h=room.height - room.height // 3)
        self._text(board, room)

    def _goal(self, board: Board, room: Any) -> None:
        """Of a long text to copy, the lines from the one that is being copied."""
        size, lines = self._canvas.fitted(board.goal, room, 3.2 * self._appearance.text_size, _SMALLEST_TEXT)
        n_shown = max(1, int(room.height / (LEADING * size)))
        done = int((np.cumsum([len(line) + 1 for line in lines]) <= len(board.draft.line)).sum())
        self._canvas.lines(lines[max(0, min(done, len(lines) - n_shown)) :][:n_shown], room, size, self._palette.cue)

    def _text(self, board: Board, room: Any) -> None:
        """It shrinks to fit, down to a size that can be read. After that, it is shown a panel at a time."""
        canvas, palette, scale = self._canvas, self._palette, self._appearance.text_size
        size, lines = canvas.fitted(board.draft.shown, room, _LARGEST_TEXT * scale, _SMALLEST_TEXT * max(1, scale))
        n_shown = max(1, int(room.height / (LEADING * size)))
        n_panels = math.ceil(len(lines) / n_shown)
        scroll = board.status.scroll % n_panels
        first = max(0, len(lines) - (scroll + 1) * n_shown)
        last = canvas.lines(lines[first : first + n_shown], room, size, palette.good if board.spoken else palette.text)
        if n_panels > 1:
            bar = room.move_to(x=room.right + canvas.pixels(0.8), w=canvas.pixels(0.6))
            canvas.box(bar, palette.background)
            shown = bar.move_to(y=bar.y + bar.h * first // len(lines), h=max(bar.w, bar.h * n_shown // len(lines)))
            canvas.box(shown, palette.muted)
        if not scroll and not board.resting:
            x = last.left - size // 8 if runs_leftwards("".join(lines)) else last.right + size // 12
            cursor = last.move_to(x=max(room.left, min(x, room.right)), y=last.centery - size // 2, size=(2, size))
            canvas.surface.fill(palette.cue, cursor)

    def _place_cells(self, grid: Grid) -> list[tuple[Any, float]]:
        """Each cell's box, and the size of its symbol. Cells of one kind and width share a size, as far as they can."""
        canvas, scale, top = self._canvas, self._appearance.size, HEADER + self._panel_height + 1.6
        room = canvas.height - FOOTER - top + _GAP
        height, width = scale * room / len(grid.places), scale * (canvas.width - 2 * MARGIN + _GAP)
        words = [cell for cell in grid.cells if len(cell.name) > 1]
        if len(words) <= _FEW_COMMANDS and all(cell.kind not in _WRITING for cell in words):
            width = min(width, _WIDEST_CELL * height * max(grid.places))
        left, top = (canvas.width - width + _GAP) / 2, top + (1 - scale) * room / 4
        boxes = []
        sizes: dict[object, float] = {}
        for cell in grid.cells:
            across = width / grid.places[cell.row]
            boxes.append(
                canvas.rect(left + cell.column * across, top + cell.row * height, across - _GAP, height - _GAP)
            )
            largest = min(0.56 * height if len(cell.name) == 1 else 0.42 * height, 9 if len(cell.name) > 1 else 12)
            fits = canvas.fitted(cell.name, self._inside(boxes[-1]), largest)[0] / canvas.unit
            sizes[_family(cell, grid)] = min(fits, sizes.get(_family(cell, grid), fits))
        return [(box, sizes[_family(cell, grid)]) for box, cell in zip(boxes, grid.cells, strict=True)]

    @staticmethod
    def _inside(box: Any) -> Any:
        """The room for a symbol at rest, such that it still fits when lit."""
        return box.scale_by(0.94 / _GROWTH, 1 / _GROWTH)

    def _cell(self, board: Board, candidate: int, box: Any, size: float) -> None:
        canvas, palette, cell = self._canvas, self._palette, board.grid.cells[candidate]
        ground, ink = palette.cell, self._appearance.symbol
        if cell.kind == Kind.SUGGESTION:
            ground, ink = mix(ground, palette.cue, 0.1), mix(ink, palette.cue, 0.4)
        elif cell.is_help:
            ground, ink = mix(ground, palette.poor, 0.12), mix(ink, palette.poor, 0.6)
        elif cell.kind not in _WRITING:
            ground = mix(ground, palette.symbol, 0.08)
        growth = _GROWTH if candidate in board.lit else 1
        if candidate in board.lit:
            ground, ink = self._appearance.flash_on(ground)
        elif candidate == board.cue or candidate in board.chosen:
            ground, ink = palette.cue if candidate == board.cue else palette.good, palette.background
        canvas.box(box, ground)
        self._symbol(board, candidate, box, size, ink, growth)

    def _label(self, board: Board, candidate: int) -> str:
        cell = board.grid.cells[candidate]
        ends_call = cell.is_help and board.status.calling and not board.resting
        return self._prompts("end call") if ends_call else cell.name

    def _symbol(self, board: Board, candidate: int, box: Any, size: float, ink: Colour, growth: float = 1) -> None:
        canvas, kind, label = self._canvas, board.grid.cells[candidate].kind, self._label(board, candidate)
        if kind in (Kind.SPACE, Kind.BACKSPACE) and label in _STROKES:
            undoes = kind == Kind.BACKSPACE and board.draft.undoes_more
            canvas.strokes(_STROKES[_UNDO if undoes else label], canvas.pixels(size * growth), ink, box.center)
        elif label in _SMALL_MARKS:
            pixels = canvas.pixels(2 * size * growth)
            canvas.line(label, pixels, ink, center=(box.centerx, box.centery + _SMALL_MARKS[label] * pixels))
        else:
            pixels, lines = canvas.fitted(label, self._inside(box), size)  # a flash must not break the lines anew
            pixels = round(pixels * growth)
            canvas.lines(lines, box.move(0, (box.h - len(lines) * LEADING * pixels) / 2), pixels, ink, "centre")

    def _rest(self, board: Board) -> None:
        """The text has most of the screen. The dots are all alike, so that none draws a larger response."""
        canvas, palette, width = self._canvas, self._palette, self._canvas.width - 2 * MARGIN
        bottom = canvas.height - FOOTER
        self._panel(board, canvas.rect(MARGIN, HEADER, width, bottom - HEADER - 31))
        canvas.text(board.notice, canvas.rect(MARGIN, bottom - 28, width, 5), 2.6, palette.muted, "centre")
        spacing = self._appearance.size * width / len(board.grid.cells)
        for dot in range(len(board.grid.cells)):
            across = canvas.width / 2 + spacing * (dot + 0.5 - len(board.grid.cells) / 2)
            centre = (across * canvas.unit, (bottom - 13.5) * canvas.unit)
            brightness, growth = (0.6 + 0.4 * self._appearance.contrast, _GROWTH) if dot in board.lit else (0.14, 1)
            colour = mix(palette.background, palette.lit, brightness)
            canvas.draw.aacircle(canvas.surface, colour, centre, canvas.pixels(3.0 * growth))
            if dot == board.cue or dot in board.chosen:
                ring = palette.cue if dot == board.cue else palette.good
                canvas.draw.aacircle(canvas.surface, ring, centre, canvas.pixels(5.6), canvas.pixels(0.5))
            if caption := dict(board.captions).get(dot):
                below = canvas.rect(across - spacing / 2, bottom - 7, spacing, 5)
                canvas.text(caption, below, 3.4, palette.text, "centre")


def _family(cell: Cell, grid: Grid) -> object:
    """A long suggestion shrinks alone, or the whole row would change its size from one selection to the next."""
    return cell if cell.kind == Kind.SUGGESTION else (len(cell.name) == 1, cell.kind in _WRITING, grid.places[cell.row])

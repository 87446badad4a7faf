"""Drawing a board: the text so far, and under it the cells, the dots of a rest, or one symbol in the middle."""

import math
from functools import lru_cache

import numpy as np
import pygame
from pygame import Rect

from p300dl.speller.display.appearance import Colour, mix
from p300dl.speller.display.canvas import FOOTER, HEADER, MARGIN, Canvas, Strokes, lines_in
from p300dl.speller.display.typesetter import LEADING, runs_leftwards
from p300dl.speller.display.views import Board
from p300dl.speller.language.text import BACKSPACE, SPACE
from p300dl.speller.layouts.cells import Cell, Grid, Kind

_PANEL, _CENTRAL_PANEL, _GAP = 18, 14, 0.8
_LARGEST_TEXT, _SMALLEST_TEXT = 6.0, 2.0
_GROWTH = 1.25  # of a lit symbol
_WIDEST_CELL = 2.2  # in its heights, for characters
_FEW_COMMANDS = 3  # as a plain grid has
_FRAME_WIDTH, _FRAME_HEIGHT = 56, 24  # of the central speller
_CENTRAL_CHARACTER, _CENTRAL_WORD = 17, 9
"""A word is smaller, so that it changes about as much light as a letter, and draws no larger response."""
_RECENT_CHARACTERS = 14  # about as wide as the frame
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


def draw_grid(canvas: Canvas, board: Board) -> None:
    _header(canvas, board, _PANEL * canvas.appearance.text_size)
    notice = canvas.rect(canvas.width / 2, 0.6, canvas.width / 2 - MARGIN, HEADER - 1)
    canvas.text(board.notice, notice, 2.3, canvas.palette.fair, "midright")
    for candidate, (box, size) in enumerate(_place_cells(canvas, board.grid)):
        _cell(canvas, board, candidate, box, size)


def draw_rest(canvas: Canvas, board: Board) -> None:
    """The text has most of the screen. The dots are all alike, so that none draws a larger response."""
    palette, bottom, n_dots = canvas.palette, canvas.height - FOOTER, len(board.grid.cells)
    _header(canvas, board, bottom - HEADER - 31)
    canvas.text(board.notice, canvas.band(bottom - 28, 5), 2.6, palette.muted, "center")
    spacing = canvas.appearance.size * (canvas.width - 2 * MARGIN) / n_dots
    for dot in range(n_dots):
        across = canvas.width / 2 + spacing * (dot + 0.5 - n_dots / 2)
        centre = (across * canvas.unit, (bottom - 13.5) * canvas.unit)
        brightness, growth = (canvas.appearance.ink_share, _GROWTH) if dot in board.lit else (0.14, 1)
        colour = mix(palette.background, palette.lit, brightness)
        pygame.draw.aacircle(canvas.surface, colour, centre, canvas.pixels(3.0 * growth))
        if dot == board.cue or dot in board.chosen:
            ring = palette.cue if dot == board.cue else palette.good
            pygame.draw.aacircle(canvas.surface, ring, centre, canvas.pixels(5.6), canvas.pixels(0.5))
        if caption := dict(board.captions).get(dot):
            canvas.text(caption, canvas.rect(across - spacing / 2, bottom - 7, spacing, 5), 3.4, palette.text, "center")


def draw_central(canvas: Canvas, board: Board) -> None:
    """For someone who cannot move their eyes. The whole text stays at the top, for whoever else is in the room."""
    palette, scale = canvas.palette, canvas.appearance.size
    _header(canvas, board, _CENTRAL_PANEL)
    width, height = _FRAME_WIDTH * scale, _FRAME_HEIGHT * scale
    frame = canvas.rect((canvas.width - width) / 2, (canvas.height - height) / 2, width, height)
    words, colour = (board.answer, palette.good) if board.answer else (_recent(board), palette.text)
    if board.resting:
        words = "      ".join(f"{board.grid.names[dot]}: {word}" for dot, word in board.captions)
    above = canvas.band(0, 9).move_to(bottom=frame.top - canvas.pixels(1))
    canvas.text(words, above, 5 * canvas.appearance.text_size, colour, "center")
    below = canvas.rect(canvas.width / 4, 0, canvas.width / 2, min(10, canvas.height / 2 - FOOTER))
    canvas.text(board.notice, below.move_to(top=frame.bottom + canvas.pixels(1)), 3.2, palette.fair, "center")
    canvas.box(frame, palette.cell)
    candidate, colour = _in_frame(canvas, board)
    if candidate is not None:
        size = _CENTRAL_CHARACTER if len(_label(canvas, board, candidate)) == 1 else _CENTRAL_WORD
        _symbol(canvas, board, candidate, frame, size * scale, colour)


def _in_frame(canvas: Canvas, board: Board) -> tuple[int | None, Colour]:
    """The one candidate that the central speller shows, if any. All flash in one colour, so that none stands out."""
    palette = canvas.palette
    if board.lit:
        return board.lit[0], mix(palette.cell, palette.lit, canvas.appearance.ink_share)
    if board.chosen:
        return board.chosen[0], palette.good
    if board.offered is not None:
        return board.offered, mix(palette.muted, palette.cue, 0.4)
    return board.cue, palette.cue


def _recent(board: Board) -> str:
    """The end of the text, with a mark where the next character will go."""
    line = board.draft.shown.rpartition("\n")[2]
    cut = "…" if len(line) > _RECENT_CHARACTERS else ""
    return f"{cut}{line[-_RECENT_CHARACTERS:]}_"


def _header(canvas: Canvas, board: Board, height: float) -> None:
    """The title, and under it a panel of this height for the text."""
    palette, panel = canvas.palette, canvas.band(HEADER, height)
    canvas.text(board.title, canvas.rect(MARGIN, 0.6, canvas.width / 2 - MARGIN, HEADER - 1), 2.1, palette.muted)
    canvas.box(panel, palette.cell)
    room = panel.inflate(-canvas.pixels(4), -canvas.pixels(1.6))
    if board.answer:
        bubble = room.move_to(w=room.width // 4, right=panel.right - canvas.pixels(0.8))
        canvas.box(bubble, mix(palette.cell, palette.good, 0.22))
        canvas.text(board.answer, bubble.inflate(-canvas.pixels(2), 0), 9, palette.text, "center")
        room.width -= bubble.width
    if board.goal:
        _goal(canvas, board, room.move_to(h=room.height // 3))
        room = room.move_to(y=room.y + room.height // 3, h=room.height - room.height // 3)
    _text(canvas, board, room)


def _goal(canvas: Canvas, board: Board, room: Rect) -> None:
    """Of a long text to copy, the lines from the one that is being copied."""
    size, lines = canvas.fitted(board.goal, room, 3.2 * canvas.appearance.text_size, _SMALLEST_TEXT)
    n_shown = lines_in(room, size)
    done = int((np.cumsum([len(line) + 1 for line in lines]) <= len(board.draft.line)).sum())
    canvas.lines(lines[max(0, min(done, len(lines) - n_shown)) :][:n_shown], room, size, canvas.palette.cue)


def _text(canvas: Canvas, board: Board, room: Rect) -> None:
    """It shrinks to fit, down to a size that can be read. After that, it is shown a panel at a time."""
    palette, scale = canvas.palette, canvas.appearance.text_size
    size, lines = canvas.fitted(board.draft.shown, room, _LARGEST_TEXT * scale, _SMALLEST_TEXT * max(1, scale))
    n_shown = lines_in(room, size)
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


@lru_cache(8)
def _place_cells(canvas: Canvas, grid: Grid) -> list[tuple[Rect, float]]:
    """Each cell's box, and the size of its symbol. Cells of one kind and width share a size, as far as they can."""
    scale, top = canvas.appearance.size, HEADER + _PANEL * canvas.appearance.text_size + 1.6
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
        boxes.append(canvas.rect(left + cell.column * across, top + cell.row * height, across - _GAP, height - _GAP))
        largest = min(0.56 * height, 12) if len(cell.name) == 1 else min(0.42 * height, 9)
        fits = canvas.fitted(cell.name, _inside(boxes[-1]), largest)[0] / canvas.unit
        sizes[_family(cell, grid)] = min(fits, sizes.get(_family(cell, grid), fits))
    return [(box, sizes[_family(cell, grid)]) for box, cell in zip(boxes, grid.cells, strict=True)]


def _family(cell: Cell, grid: Grid) -> object:
    """A long suggestion shrinks alone, or the whole row would change its size from one selection to the next."""
    return cell if cell.kind == Kind.SUGGESTION else (len(cell.name) == 1, cell.kind in _WRITING, grid.places[cell.row])


def _inside(box: Rect) -> Rect:
    """The room for a symbol at rest, such that it still fits when lit."""
    return box.scale_by(0.94 / _GROWTH, 1 / _GROWTH)


def _cell(canvas: Canvas, board: Board, candidate: int, box: Rect, size: float) -> None:
    palette, cell = canvas.palette, board.grid.cells[candidate]
    ground, ink = palette.cell, canvas.appearance.symbol
    if cell.kind == Kind.SUGGESTION:
        ground, ink = mix(ground, palette.cue, 0.1), mix(ink, palette.cue, 0.4)
    elif cell.is_help:
        ground, ink = mix(ground, palette.poor, 0.12), mix(ink, palette.poor, 0.6)
    elif cell.kind not in _WRITING:
        ground = mix(ground, palette.symbol, 0.08)
    if candidate in board.lit:
        ground, ink = canvas.appearance.flash_on(ground)
    elif candidate == board.cue or candidate in board.chosen:
        ground, ink = palette.cue if candidate == board.cue else palette.good, palette.background
    canvas.box(box, ground)
    _symbol(canvas, board, candidate, box, size, ink, _GROWTH if candidate in board.lit else 1)


def _label(canvas: Canvas, board: Board, candidate: int) -> str:
    cell = board.grid.cells[candidate]
    return canvas.prompts("end call") if cell.is_help and board.status.calling else cell.name


def _symbol(
    canvas: Canvas, board: Board, candidate: int, box: Rect, size: float, ink: Colour, growth: float = 1
) -> None:
    kind, label = board.grid.cells[candidate].kind, _label(canvas, board, candidate)
    if kind in (Kind.SPACE, Kind.BACKSPACE) and label in _STROKES:
        undoes = kind == Kind.BACKSPACE and board.draft.undoes_more
        canvas.sign(_STROKES[_UNDO if undoes else label], canvas.pixels(size * growth), ink, box.center)
    elif label in _SMALL_MARKS:
        pixels = canvas.pixels(2 * size * growth)
        canvas.line(label, pixels, ink, center=(box.centerx, box.centery + _SMALL_MARKS[label] * pixels))
    else:
        pixels, lines = canvas.fitted(label, _inside(box), size)  # a flash must not break the lines anew
        pixels = round(pixels * growth)
        canvas.lines(lines, box.move(0, (box.h - len(lines) * LEADING * pixels) / 2), pixels, ink, "center")

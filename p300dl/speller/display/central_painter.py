"""Drawing a board for someone who cannot move their eyes: all that they need appears in the middle of the screen."""

from p300dl.speller.display.appearance import Appearance, Colour, mix
from p300dl.speller.display.board_painter import FOOTER, HEADER, MARGIN, BoardPainter
from p300dl.speller.display.canvas import Canvas
from p300dl.speller.display.views import Board
from p300dl.speller.layouts.prompts import Prompts

_FRAME_WIDTH, _FRAME_HEIGHT = 56, 24
_CHARACTER_SIZE, _WORD_SIZE = 17, 9
"""A word is smaller, so that it changes about as much light as a letter, and draws no larger response."""
_RECENT_CHARACTERS = 14  # about as wide as the frame
_PANEL = 14


class CentralPainter(BoardPainter):
    """The whole text stays at the top, for whoever else is in the room."""

    def __init__(self, canvas: Canvas, appearance: Appearance, prompts: Prompts) -> None:
        super().__init__(canvas, appearance, prompts)
        width, height = _FRAME_WIDTH * appearance.size, _FRAME_HEIGHT * appearance.size
        self._frame = canvas.rect((canvas.width - width) / 2, (canvas.height - height) / 2, width, height)

    def paint(self, board: Board) -> None:
        canvas, palette, frame = self._canvas, self._palette, self._frame
        width = canvas.width - 2 * MARGIN
        self._title(board)
        self._panel(board, canvas.rect(MARGIN, HEADER, width, _PANEL))
        above = canvas.rect(MARGIN, 0, width, 9).move_to(bottom=frame.top - canvas.pixels(1))
        size = 5 * self._appearance.text_size
        words, colour = (board.answer, palette.good) if board.answer else (_recent(board), palette.text)
        if board.resting:
            words = "      ".join(f"{board.grid.names[dot]}: {word}" for dot, word in board.captions)
        canvas.text(words, above, size, colour, "centre")
        below = canvas.rect(canvas.width / 4, 0, canvas.width / 2, min(10, canvas.height / 2 - FOOTER))
        canvas.text(board.notice, below.move_to(top=frame.bottom + canvas.pixels(1)), 3.2, palette.fair, "centre")
        canvas.box(frame, palette.cell)
        for candidate, colour in self._shown(board):
            is_character = len(self._label(board, candidate)) == 1
            size = (_CHARACTER_SIZE if is_character else _WORD_SIZE) * self._appearance.size
            self._symbol(board, candidate, frame, size, colour)

    def _shown(self, board: Board) -> list[tuple[int, Colour]]:
        """The one candidate in the frame, if any. All flash in one colour, so that none stands out."""
        palette = self._palette
        if board.lit:
            return [(board.lit[0], mix(palette.cell, palette.lit, 0.6 + 0.4 * self._appearance.contrast))]
        if board.chosen:
            return [(board.chosen[0], palette.good)]
        if board.offered is not None:
            return [(board.offered, mix(palette.muted, palette.cue, 0.4))]
        return [] if board.cue is None else [(board.cue, palette.cue)]


def _recent(board: Board) -> str:
    """The end of the text, with a mark where the next character will go."""
    line = board.draft.shown.rpartition("\n")[2]
    cut = "…" if len(line) > _RECENT_CHARACTERS else ""
    return f"{cut}{line[-_RECENT_CHARACTERS:]}_"

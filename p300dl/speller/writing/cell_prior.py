"""What the person is expected to choose next: the words to suggest, and a prior over a grid's cells."""

import numpy as np

from p300dl.speller.language.predictor import Language
from p300dl.speller.language.text import SENTENCE_ENDS
from p300dl.speller.layouts.cells import Cell, Grid, Kind, Layout
from p300dl.speller.writing.draft import Draft

_COMMAND = 0.005
"""The chance of a cell that the language model knows nothing of, beside 1 for all that it does."""
_HELP = 0.015
"""More than it is used, since it is needed quickly. A false call costs little."""
_SPEAK_WHEN_FINISHED = 0.3
"""That of ``speak`` just after a sentence's end."""
_FEW_SUGGESTIONS = 3
"""Shown one by one, each takes time, and must be kept in mind."""
_SPELLING = (Kind.CHARACTER, Kind.SPACE)


class CellPrior:
    """Without a ``language``, or without letters in the layout, every cell is as likely as any other.

    Where cells are shown ``one_by_one``, there are few suggestions, and none that looks like another cell.
    """

    def __init__(self, language: Language | None, *, one_by_one: bool = False) -> None:
        self._language, self._one_by_one = language, one_by_one
        self._edits: list[tuple[str, float]] = []  # each one's symbol and confidence
        self._erased: dict[str, list[str]] = {}  # by the text that they followed
        self._last: Kind | None = None
        self._n_learned = 0

    def offer(self, layout: Layout, grid: Grid, draft: Draft) -> tuple[Grid, np.ndarray | None]:
        """One of the layout's grids with its suggestions, and its prior (candidates,)."""
        if self._language is None or not any(layout.cells(Kind.CHARACTER)):
            return grid.suggesting(()), None
        first = layout.first
        symbols = list(dict.fromkeys(cell.symbol for cell in layout.cells(*_SPELLING, Kind.BACKSPACE)))
        prediction = self._language.predict(
            draft.shown,
            symbols,
            n_suggestions=min(first.n_suggestions, _FEW_SUGGESTIONS) if self._one_by_one else first.n_suggestions,
            never=first.suggesting(()).names if self._one_by_one else (),
            wrong=1 - self._edits[-1][1] if self._edits else None,
            erased=self._erased.get(draft.shown, ()),
        )
        of_symbols, of_suggestions = np.split(prediction.prior, [len(symbols)])
        chances = dict(zip(symbols, of_symbols, strict=True))
        if grid.name != first.name:
            return grid, _on_later_page(grid, chances)
        suggested = dict(zip(prediction.suggestions, of_suggestions, strict=True))
        grid = grid.suggesting(prediction.suggestions)
        prior = np.array(
            [self._chance(cell, draft, suggested if cell.kind == Kind.SUGGESTION else chances) for cell in grid.cells]
        )
        # The way to a character on another page gets that character's chance.
        nearer = {cell.symbol for cell in grid.cells}
        for name, way in layout.routes(grid).items():
            if way:
                beyond = {cell.symbol for cell in layout.grid(name).cells if cell.kind in _SPELLING} - nearer
                prior[grid.cells.index(way)] += sum(chances[symbol] for symbol in sorted(beyond))
                nearer |= beyond
        return grid, prior / prior.sum()

    def _chance(self, cell: Cell, draft: Draft, chances: dict[str, float]) -> float:
        if cell.kind in (*_SPELLING, Kind.BACKSPACE, Kind.SUGGESTION):
            return chances[cell.symbol]
        if cell.is_help:
            return _HELP
        finished = draft.text.endswith(tuple(SENTENCE_ENDS)) and self._last == Kind.CHARACTER
        return _SPEAK_WHEN_FINISHED if cell.kind == Kind.SPEAK and finished else _COMMAND

    def chose(self, cell: Cell, confidence: float, before: Draft, after: Draft) -> None:
        """Note what the backspace would undo, and learn the words of each sentence that is finished."""
        self._last = cell.kind
        if cell.kind == Kind.BACKSPACE and self._edits:
            self._erased.setdefault(after.shown, []).append(self._edits.pop()[0])
        elif cell.kind != Kind.BACKSPACE and after.earlier != before.earlier:
            self._edits.append((cell.symbol, confidence))
            self._erased = {place: symbols for place, symbols in self._erased.items() if place == before.shown}
        self.learn(before.text if cell.kind == Kind.CLEAR else after.text, whole=cell.kind in (Kind.CLEAR, Kind.SPEAK))
        self._n_learned = min(self._n_learned, len(after.text))

    def learn(self, text: str, *, whole: bool = False) -> None:
        """The finished sentences of the text under way, or the ``whole`` of it, each once."""
        end = len(text) if whole else max(map(text.rfind, SENTENCE_ENDS)) + 1
        if self._language and end > self._n_learned:
            self._language.learn(text[self._n_learned : end])
            self._n_learned = end


def _on_later_page(grid: Grid, chances: dict[str, float]) -> np.ndarray:
    """Whoever opened a page may want any of its cells. The language only says which of its characters."""
    prior = np.full(len(grid.cells), 1 / len(grid.cells))
    if characters := [index for index, cell in enumerate(grid.cells) if cell.kind in _SPELLING]:
        weights = np.array([chances[grid.cells[index].symbol] for index in characters])
        prior[characters] = prior[characters].sum() * weights / weights.sum()
    return prior

"""Copying a given text: the cells that spell it, and the one that is wanted next."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace

from p300dl.core.errors import P300Error, listing, require
from p300dl.speller.language.text import SPACE
from p300dl.speller.layouts.cells import TYPING, Cell, Grid, Kind, Layout
from p300dl.speller.writing.draft import Draft, is_punctuation

_PLAIN_MARKS = {"’": "'", "‘": "'", "“": '"', "”": '"', "–": "-", "—": "-", "…": "...", SPACE: " "}


def cells_for(layout: Layout, text: str, option: str) -> tuple[Cell, ...]:
    """Cells that spell ``text``. One in another case will do. With words in ``--symbols``, commas may part them."""
    require(text, option, text, "one symbol or more")
    if layout.source is None and any(layout.cells(Kind.WORD)):
        index = {cell.name.casefold(): cell for cell in layout.cells(*TYPING)}
        index |= {cell.name: cell for cell in layout.cells(*TYPING)}
        parts = [part.strip() for part in text.split("," if "," in text or text.casefold() in index else None)]
        found = [cell for part in parts if (cell := index.get(part) or index.get(part.casefold()))]
        if found and len(found) == len(parts):
            return tuple(found)
    return _spelled(layout, text, option)


def _spelled(layout: Layout, text: str, option: str) -> tuple[Cell, ...]:
    """A search by position in the text, since a long cell may lead where no other can follow."""
    cells = list(layout.cells(*TYPING))
    own = "".join(cell.name for cell in cells if cell.kind != Kind.SPACE)
    if layout.source is not None:
        text = " ".join(unicodedata.normalize("NFC", text).split())
        require(text, option, text, "one symbol or more")
    text = "".join(mark if mark in own else _PLAIN_MARKS.get(mark, mark) for mark in text)
    reached: dict[tuple[int, bool], tuple[Cell, ...]] = {(0, False): ()}
    for state in ((position, spaced) for position in range(len(text) + 1) for spaced in (False, True)):
        position, spaced = state
        if state not in reached:
            continue
        if position == len(text):
            return reached[state]
        before = Draft(text[:position][-1:], spaced)
        drafts = {cell: before.after(cell) for cell in cells}
        steps = [(cell, after.text[len(before.text) :], after.spaced) for cell, after in drafts.items()]
        steps.sort(key=lambda step: not text.startswith(step[1], position))  # those in the text's own case first
        for cell, added, ends_spaced in steps:
            if _same_letters(text[position : position + len(added)], added):
                reached.setdefault((position + len(added), ends_spaced), (*reached[state], cell))
    stuck = text[max(reached)[0] :].split() or ["a space"]
    lacking = [mark for mark in dict.fromkeys(text) if mark.casefold() not in own.casefold() + " "]
    raise P300Error(
        f"{option} needs {listing(lacking or stuck[:1])}, but the grid has "
        f"{' '.join(dict.fromkeys(cell.name for cell in cells if cell.kind != Kind.PHRASE))}. "
        f"Choose another text, or your own {'--layout' if layout.source else '--symbols'}."
    )


def _same_letters(one: str, other: str) -> bool:
    return one.casefold() == other.casefold() or one.upper() == other.upper()


def text_of(cells: Sequence[Cell]) -> str:
    draft = Draft()
    for cell in cells:
        draft = draft.after(cell)
    return draft.text


def cell_named(layout: Layout, name: str, option: str) -> Cell:
    """By what it shows or what it does, in any case."""
    cells = [cell for cell in layout.cells() if cell.kind != Kind.SUGGESTION]
    for cell in cells:
        if name.casefold() in (cell.name.casefold(), cell.name.casefold().rstrip("."), cell.kind):
            return cell
    names = dict.fromkeys(cell.name for cell in cells if cell.kind != Kind.CHARACTER)
    raise P300Error(f"{option} names {name!r}, but no cell is called so. There are: {listing(names, 40)}")


class CopyTask:
    """Knows what someone wants who copies the ``spelling`` with the fewest selections, and then chooses ``then``."""

    def __init__(self, spelling: Sequence[Cell], then: Sequence[Cell] = ()) -> None:
        self._spelling, self._then = tuple(spelling), list(then)
        self.goal, self.n_cells = text_of(spelling), len(spelling) + len(then)
        self._n_typed, self._copied = 0, False
        self._n_strays = 0  # edits that nobody wanted, since the text was copied

    def started(self, draft: Draft) -> Draft:
        """An unfinished copy of this text is taken up again. After any other text, it begins on a new line."""
        if not self.goal.startswith(draft.line):  # the saved text may end in the space that follows a whole word
            draft = replace(draft, text=draft.text.rstrip(" "))
        unfinished = not draft.line or (self.goal.startswith(draft.line) and draft.line != self.goal)
        return draft if unfinished else replace(draft, text=draft.text + "\n")

    def wanted(self, layout: Layout, grid: Grid, draft: Draft) -> int | None:
        """A candidate of the layout's ``grid`` that is on the screen, or None once all is done."""
        choices = _within_reach(layout, grid)
        backspace = next((way for cell, way in choices if cell.kind == Kind.BACKSPACE), None)
        self._copied |= draft.line == self.goal or (backspace is None and self._n_typed >= len(self._spelling))
        if self._copied and not self._then:
            return None
        if backspace and self._n_strays:
            return grid.cells.index(backspace)
        if self._copied or backspace is None:
            due = self._then[0] if self._copied else self._spelling[self._n_typed]
            return grid.cells.index(next(way for cell, way in choices if _alike(cell, due)))
        now = self._progress(draft)
        cell, way = max(choices, key=lambda choice: self._progress(draft.after(choice[0])))
        if now < 0 or self._progress(draft.after(cell)) <= now:
            way = backspace
        return grid.cells.index(way)

    @property
    def call_due(self) -> Cell | None:
        """The cell for help, if that is wanted next."""
        return self._then[0] if self._copied and self._then and self._then[0].is_help else None

    def chose(self, cell: Cell, *, edited: bool = False) -> None:
        self._n_typed += cell.kind in TYPING
        if not (self._copied and self._then):
            return
        if self._n_strays and cell.kind == Kind.BACKSPACE:
            self._n_strays -= 1
        elif _alike(cell, self._then[0]):
            del self._then[0]
        elif edited and cell.kind != Kind.BACKSPACE:
            self._n_strays += 1

    def _progress(self, draft: Draft) -> int:
        """The characters that are copied, or -1 after a mistake."""
        rest = self.goal[len(draft.line) :]
        runs_on = draft.spaced and rest[:1].strip() and not is_punctuation(rest)
        return len(draft.line) if self.goal.startswith(draft.line) and not runs_on else -1


def _within_reach(layout: Layout, grid: Grid) -> list[tuple[Cell, Cell]]:
    """Every cell, nearest first, with the cell of ``grid`` that it takes to get there."""
    choices = [(cell, cell) for cell in grid.cells]
    for name, way in layout.routes(grid).items():
        if way:
            choices += [(cell, way) for cell in layout.grid(name).suggesting(()).cells]
    return choices


def _alike(one: Cell, other: Cell) -> bool:
    return (one.kind, one.name) == (other.kind, other.name)

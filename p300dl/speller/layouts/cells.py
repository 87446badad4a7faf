"""The cells on the screen: grids of them, and layouts of one grid or more."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

from p300dl.core.errors import P300Error, listing, require
from p300dl.speller.language.text import BACKSPACE, SPACE

MOST_CELLS = 144
_SYMBOLS = {(6, 6): "ABCDEFGHIJKLMNOPQRSTUVWXYZ12345678_<", (3, 3): "ABEINRT_<"}


class Kind(StrEnum):
    """What choosing a cell does. The values are the words of a layout file."""

    CHARACTER = "character"
    WORD = "word"
    PHRASE = "phrase"
    SUGGESTION = "suggestion"
    SPACE = "space"
    BACKSPACE = "backspace"
    DELETE_WORD = "delete word"
    CLEAR = "clear"
    SAY = "say"
    SPEAK = "speak"
    SEND = "send"
    COPY = "copy"
    HELP = "help"
    REST = "rest"
    CALIBRATE = "calibrate"
    SCROLL = "scroll"
    PAGE = "page"


TYPING = (Kind.CHARACTER, Kind.SPACE, Kind.WORD, Kind.PHRASE)


@dataclass(frozen=True)
class Cell:
    """``name`` is shown and sent in the markers. It is also what the cell types or says, or the page that it opens.

    ``also_calls`` marks the word HELP among a user's own words: it is typed, and calls for help too.
    """

    kind: Kind
    name: str
    row: int = 0
    column: int = 0
    also_calls: bool = False

    @classmethod
    def of(cls, symbol: str, kind: Kind = Kind.CHARACTER) -> "Cell":
        return cls({SPACE: Kind.SPACE, BACKSPACE: Kind.BACKSPACE}.get(symbol, kind), symbol)

    @property
    def is_help(self) -> bool:
        return self.kind == Kind.HELP or self.also_calls

    @property
    def symbol(self) -> str:
        """As a language model knows it."""
        return {Kind.SPACE: SPACE, Kind.BACKSPACE: BACKSPACE}.get(self.kind, self.name)


@dataclass(frozen=True)
class Grid:
    """One page of a layout. A candidate is a position in ``cells``; ``places`` counts each row's, filled or not."""

    name: str
    cells: tuple[Cell, ...]
    places: tuple[int, ...]

    @classmethod
    def of(cls, name: str, rows: Sequence[Sequence[Cell]], places: Sequence[int] | None = None) -> "Grid":
        cells = (replace(cell, row=y, column=x) for y, row in enumerate(rows) for x, cell in enumerate(row))
        return cls(name, tuple(cells), tuple(places or map(len, rows)))

    @property
    def names(self) -> list[str]:
        return [cell.name for cell in self.cells]

    @property
    def n_suggestions(self) -> int:
        return sum(cell.kind == Kind.SUGGESTION for cell in self.cells)

    @property
    def positions(self) -> list[tuple[float, float]]:
        """Each cell's centre: x to the right in the narrowest cells' widths, and y down in rows."""
        widest = max(self.places)
        return [(round((cell.column + 0.5) * widest / self.places[cell.row], 3), cell.row) for cell in self.cells]

    @property
    def rows(self) -> list[list[Cell]]:
        return [[cell for cell in self.cells if cell.row == row] for row in range(len(self.places))]

    def suggesting(self, words: Sequence[str]) -> "Grid":
        """With these words in the cells for suggestions. Those left over stay empty, and are no candidates."""
        waiting, cells = list(words), []
        for cell in self.cells:
            if cell.kind != Kind.SUGGESTION:
                cells.append(cell)
            elif waiting:
                cells.append(replace(cell, name=waiting.pop(0)))
        return replace(self, cells=tuple(cells))

    def without(self, kind: Kind) -> "Grid":
        """With no room kept for those cells either."""
        if all(cell.kind != kind for cell in self.cells):
            return self
        rows = [[cell for cell in row if cell.kind != kind] for row in self.rows]
        return Grid.of(self.name, [row for row in rows if row])

    def with_command(self, cell: Cell) -> "Grid":
        """It joins the last row if that holds commands alone, and else begins a new one."""
        rows, places = self.rows, list(self.places)
        if any(other.kind in (*TYPING, Kind.SUGGESTION) for other in rows[-1]):
            return Grid.of(self.name, [*rows, [cell]], [*places, 1])
        return Grid.of(self.name, [*rows[:-1], [*rows[-1], cell]], [*places[:-1], len(rows[-1]) + 1])

    def with_help(self, label: str) -> "Grid":
        """A cell that types HELP, or the ``label``, then calls too. Without one, a cell is added."""
        if any(cell.is_help for cell in self.cells):
            return self
        for cell in self.cells:
            if cell.kind == Kind.WORD and cell.name.casefold().rstrip("!") in (Kind.HELP, label.casefold()):
                marked = (replace(one, also_calls=one is cell) for one in self.cells)
                return replace(self, cells=tuple(marked))
        return self.with_command(Cell(Kind.HELP, label))


@dataclass(frozen=True)
class Layout:
    """Spelling begins on the first grid, and returns to it. ``source`` and ``prompts`` are its file's, if any."""

    grids: tuple[Grid, ...]
    source: str | None = None
    prompts: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, grid: tuple[int, int] | None = None, symbols: str | Sequence[str] | None = None) -> "Layout":
        """``--grid`` and ``--symbols``: characters, or words between commas. A backspace joins them if it fits."""
        if symbols is None:
            grid = grid or (6, 6)
            require(grid in _SYMBOLS, "--grid", f"{grid[0]}x{grid[1]}", "3x3 or 6x6, or come with --symbols")
            return cls._in_rows(_SYMBOLS[grid], grid[1])
        if isinstance(symbols, str) and "," in symbols.strip(","):
            symbols = [word.strip() for word in symbols.split(",") if word.strip()]
        own = [symbol.strip() or SPACE for symbol in symbols]
        require(2 <= len(own) < MOST_CELLS, "--symbols", len(own), f"from 2 to {MOST_CELLS - 1} symbols")
        if unfit := sorted({symbol for symbol in own if own.count(symbol) > 1 or not symbol.isprintable()}):
            raise P300Error(f"--symbols repeats, or cannot show, {listing(map(repr, unfit))}. Give each symbol once.")
        cells = math.prod(grid) if grid else MOST_CELLS
        if cells < len(own):
            raise P300Error(f"--grid has {cells} cells for {len(own)} symbols. Enlarge it, or leave it out.")
        if BACKSPACE not in own and len(own) < cells:
            own.append(BACKSPACE)
        return cls._in_rows(own, min(grid[1], len(own)) if grid else math.ceil(math.sqrt(len(own))))

    @classmethod
    def _in_rows(cls, symbols: Sequence[str], n_columns: int) -> "Layout":
        # Among mostly words, such as I,WANT,A,DRINK, or numbers up to 10, a single character is a word as well.
        n_words = sum(len(symbol) > 1 for symbol in symbols)
        spells = not n_words or sum(len(symbol) == 1 and symbol.isalpha() for symbol in symbols) > n_words
        cells = [Cell.of(symbol, Kind.CHARACTER if spells and len(symbol) == 1 else Kind.WORD) for symbol in symbols]
        rows = [cells[start : start + n_columns] for start in range(0, len(cells), n_columns)]
        return cls((Grid.of("symbols", rows, [n_columns] * len(rows)),))

    @property
    def first(self) -> Grid:
        return self.grids[0]

    def grid(self, name: str) -> Grid:
        return next(grid for grid in self.grids if grid.name == name)

    def cells(self, *kinds: Kind) -> Iterator[Cell]:
        """Those of these kinds, or all, page by page."""
        return (cell for grid in self.grids for cell in grid.cells if not kinds or cell.kind in kinds)

    def routes(self, start: Grid) -> dict[str, Cell | None]:
        """The pages that can be reached, nearest first, each with the cell of ``start`` that leads towards it."""
        routes: dict[str, Cell | None] = {start.name: None}
        for grid in (waiting := [start]):
            for cell in grid.cells:
                if cell.kind == Kind.PAGE and cell.name not in routes:
                    routes[cell.name] = routes[grid.name] or cell
                    waiting.append(self.grid(cell.name))
        return routes

    def without(self, kind: Kind) -> "Layout":
        return replace(self, grids=tuple(grid.without(kind) for grid in self.grids))

    def with_command(self, cell: Cell) -> "Layout":
        """On the first page, unless some page has one of its kind."""
        if any(self.cells(cell.kind)):
            return self
        return replace(self, grids=(self.first.with_command(cell), *self.grids[1:]))

    def with_help(self, label: str) -> "Layout":
        """On every page."""
        return replace(self, grids=tuple(grid.with_help(label) for grid in self.grids))

    def with_room_for(self, text: str) -> "Layout":
        """For a built-in grid: letters and digits of ``text`` that it lacks replace the last ones that go unused."""
        symbols = self.first.names
        needed = dict.fromkeys(symbol for symbol in text.upper() if symbol.isascii() and symbol.isalnum())
        missing = [symbol for symbol in needed if symbol not in symbols]
        spare = [symbol for symbol in symbols if symbol.isalnum() and symbol not in needed]
        if len(missing) > len(spare):
            return self
        swaps = dict(zip(spare[len(spare) - len(missing) :], missing, strict=True))
        return self._in_rows([swaps.get(symbol, symbol) for symbol in symbols], self.first.places[0])

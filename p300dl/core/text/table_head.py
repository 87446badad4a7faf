"""A cheap look at the start of a numeric text table: how it was saved, its header and its first rows."""

import re
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, reading
from p300dl.core.text.files import decoded, encoding_of
from p300dl.core.text.table_form import DATE, FIGURE, find_form, is_numbering
from p300dl.core.text.tables import MOST_COLUMNS, is_missing, lines_of, real_number

_START_BYTES = 2**19  # a line of UTF-16 that is too long fits in with its header


@dataclass(frozen=True)
class TableHead:
    """The start of a table. Columns count from the first one that holds data.

    Attributes
    ----------
    source
        What messages call the table.
    names
        The header's cells as written, or nothing if the table has no header.
    rows
        The first rows of data, as text. Neither these nor ``names`` end in empty cells.
    first_line
        How many lines come before the data.
    margin
        How many empty columns, or unnamed row numbers, come before the data.
    preamble
        The other lines above the data, such as settings and units, as cells.
    """

    path: Path
    source: str
    encoding: str
    delimiter: str
    decimal: str
    names: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]
    first_line: int
    margin: int
    preamble: tuple[tuple[str, ...], ...] = ()

    @property
    def keys(self) -> tuple[str, ...]:
        """The names in lower case, without spaces or underscores."""
        return tuple(re.sub(r"[\s_]", "", name).casefold() for name in self.names)

    @property
    def is_named(self) -> bool:
        """Whether it has a header that does more than number the columns."""
        return bool(self.names) and not is_numbering(self.names)

    @property
    def width(self) -> int:
        return max(map(len, (self.names, *self.rows)))

    def column(self, column: int) -> np.ndarray:
        """The first numbers of a column."""
        return np.array([self.number(row, column) for row in range(len(self.rows))])

    def cells(self, column: int) -> list[str]:
        """The first cells of a column that are not empty."""
        return [row[column] for row in self.rows if len(row) > column and not is_missing(row[column])]

    def is_text(self, column: int) -> bool:
        """Whether most of a column's first cells are words or dates."""
        cells = self.cells(column)
        return 2 * sum(not FIGURE.fullmatch(cell) or bool(DATE.fullmatch(cell)) for cell in cells) > len(cells)

    def is_date(self, column: int) -> bool:
        """Whether a column starts with dates or times of day."""
        cells = self.cells(column)[:5]
        return any(":" in cell and (DATE.fullmatch(cell) or cell.lstrip("-")[0].isdigit()) for cell in cells)

    def setting(self, pattern: str) -> str:
        """The first group of a pattern in the lines above the data, or nothing."""
        text = "\n".join(",".join(row) for row in self.preamble)
        return found[1] if (found := re.search(pattern, text, re.IGNORECASE)) else ""

    def number(self, row: int, column: int) -> float:
        """One of the first cells, or NaN where there is no number."""
        cell = self.rows[row][column] if row < len(self.rows) and column < len(self.rows[row]) else ""
        return real_number(re.sub(rf"[^\w+\-−{self.decimal}]", "", cell))


def peek(path: Path) -> TableHead | None:
    """The head, or None if the file is no table. It never raises."""
    try:
        return read_head(path)
    except P300Error:
        return None


def read_head(path: Path) -> TableHead:
    with reading(path, "a table of numbers"):
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        return _head(path, start)


@lru_cache(maxsize=1)  # each format in turn looks at the same start
def _head(path: Path, start: bytes) -> TableHead:
    encoding = encoding_of(start)
    lines = lines_of(decoded(start, encoding), path)
    form = find_form(lines[: -1 if len(start) == _START_BYTES else None])
    if not 2 <= max(map(len, form.start), default=0) <= MOST_COLUMNS:
        raise P300Error(
            f"{path} does not start with a table of 2 to {MOST_COLUMNS} columns. It needs a row for each sample, "
            "with commas, semicolons, tabs or spaces between the cells. If its rows are channels, transpose it."
        )
    rows = [row for row in form.start[form.first_row :] if _holds_numbers(row, form.numeric)]
    margin = _margin(form.names, rows)
    data = tuple(row[margin:] for row in rows)
    return TableHead(
        path=path,
        source=str(path),
        encoding=encoding,
        delimiter=form.delimiter,
        decimal=_decimal_mark(data),
        names=form.names[margin:],
        rows=data,
        first_line=form.first_row,
        margin=margin,
        preamble=tuple(row for line, row in enumerate(form.start[: form.first_row]) if row and line != form.header),
    )


def _holds_numbers(row: tuple[str, ...], numeric: list[int]) -> bool:
    """An event's own row has a time at most."""
    figures = (at for at in numeric if at < len(row) and FIGURE.fullmatch(row[at]))
    return len(list(islice(figures, 2))) == 2


def _margin(names: tuple[str, ...], rows: list[tuple[str, ...]]) -> int:
    margin = min((next((i for i, cell in enumerate(row) if cell), 0) for row in (names, *rows) if row), default=0)
    # pandas and R write row numbers under an empty name. They are dropped only if a time column follows.
    return margin + bool(re.match(r"(unnamed: 0)?\ttime", "\t".join(names[margin:]).lower()))


def _decimal_mark(rows: tuple[tuple[str, ...], ...]) -> str:
    """The mark that most numbers have last. A cell that contradicts it is refused when it is read."""
    marks = [found[1] for row in rows for cell in row if (found := re.search(r"([.,])\d*(?:[eE][+-]?\d+)?$", cell))]
    return "," if marks.count(",") > marks.count(".") else "."

"""A cheap look at the start of a numeric text table: how it was saved, its header and its first rows."""

import csv
import re
import statistics
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, reading
from p300dl.core.text.files import encoding_of
from p300dl.core.text.tables import DELIMITERS, MOST_COLUMNS, is_missing, trimmed
from p300dl.formats.table.cells import DATE

_START_BYTES = 2**17
_START_LINES = 200
_LABEL = re.compile(r"labels?|class|tags?|y", re.IGNORECASE)
# Loose on purpose: grouped digits and OpenViBE's lists (1:2:3) belong to a data row too.
_FIGURE = re.compile(rf"[+\-−]?(?:[.,]?\d[\d.,:'’ \xa0\u202f]*(?:e[+-]?\d+)?|nan|inf)|{DATE.pattern}", re.IGNORECASE)
_SETTING = re.compile(r"[^\W\d][\w ]*[:=] ?\S.*")  # as in "title:run 1"
SPACES = " "
"""The delimiter of a table whose cells are parted by any number of spaces."""


@dataclass(frozen=True)
class Head:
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
        return 2 * sum(not _FIGURE.fullmatch(cell) or bool(DATE.fullmatch(cell)) for cell in cells) > len(cells)

    def number(self, row: int, column: int) -> float:
        """One of the first cells, or NaN where there is no number."""
        try:
            return float(re.sub(rf"[^\w+\-{self.decimal}]", "", self.rows[row][column]).replace(",", "."))
        except (IndexError, ValueError):
            return float("nan")


def peek(path: Path) -> Head | None:
    """The head, or None if the file is no table. It never raises."""
    try:
        return read_head(path)
    except P300Error:
        return None


def read_head(path: Path) -> Head:
    with reading(path, "a table of numbers"):
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
        return _head(path, start)


@lru_cache(maxsize=1)  # each format in turn looks at the same start
def _head(path: Path, start: bytes) -> Head:
    encoding = encoding_of(start)
    lines = re.split(r"\r\n|\r|\n", start.decode(encoding, errors="replace").rstrip("\x1a"))
    lines = lines[: -1 if len(start) == _START_BYTES else None][:_START_LINES]
    tables = {delimiter: [_cells(line, delimiter) for line in lines] for delimiter in DELIMITERS}
    delimiter = max(tables, key=lambda one: _fit(tables[one]))
    table = tables[delimiter]
    if not _fit(table)[0] and _fit(spaced := [tuple(line.split()) for line in lines])[0] > len(lines):
        delimiter, table = SPACES, spaced
    if not 2 <= max(map(len, table), default=0) <= MOST_COLUMNS:
        raise P300Error(
            f"{path} does not start with a table of 2 to {MOST_COLUMNS} columns. It needs a row for each sample, "
            "with commas, semicolons, tabs or spaces between the cells."
        )
    counts = _figures_by_row(table)
    names, first_line = _find_header(table, counts)
    rows = [row for row, count in zip(table[first_line:], counts[first_line:], strict=True) if count]
    margin = _margin(names, rows)
    data = tuple(row[margin:] for row in rows)
    above = tuple(row for row in table[:first_line] if row and not (names and row[1:] == names[1:]))
    decimal = _decimal_mark(data)
    return Head(path, str(path), encoding, delimiter, decimal, names[margin:], data, first_line, margin, above)


def _cells(line: str, delimiter: str) -> tuple[str, ...]:
    return tuple(trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))


def _count_figures(row: tuple[str, ...]) -> int:
    """How many cells hold numbers, or 0 for a row that is mostly text."""
    count = sum(bool(_FIGURE.fullmatch(cell)) for cell in row)
    return count if count >= 2 and 2 * count > sum(map(bool, row)) else 0


def _figures_by_row(table: list[tuple[str, ...]]) -> list[int]:
    """The numbers in each row of data, and 0 for other rows. Where words outnumber them in every row, two will do."""
    counts = list(map(_count_figures, table))
    if 2 * sum(map(bool, counts)) >= sum(map(bool, table)):
        return counts
    loose = [count * (count >= 2) for count in (sum(bool(_FIGURE.fullmatch(cell)) for cell in row) for row in table)]
    return loose if sum(map(bool, loose)) > 0.8 * sum(map(bool, table)) else counts


def _fit(table: list[tuple[str, ...]]) -> tuple[int, int]:
    """The right delimiter gives the most numbers, and failing that the most cells."""
    counts = _figures_by_row(table)
    return sum(counts), 0 if any(counts) else max(map(len, table), default=0)


def _find_header(table: list[tuple[str, ...]], counts: list[int]) -> tuple[tuple[str, ...], int]:
    """The fullest row of text above the data, unless it is a mere title, and the line on which the data start."""
    usual = statistics.median([count for count in counts if count] or [1])
    first = next((line for line, count in enumerate(counts) if count >= 0.7 * usual), len(table))
    if first < len(table) and is_numbering(table[first]):
        return table[first], first + 1
    filled = [
        0 if count or _is_settings(row) else sum(map(bool, row))
        for row, count in zip(table[:first], counts, strict=False)
    ]
    if max(filled, default=0) < max(2, 0.6 * usual):
        # Columns may be named by their times, and then only the label's name tells the header.
        is_header = first < len(table) and _LABEL.fullmatch(table[first][-1])
        return (table[first], first + 1) if is_header else ((), first)
    header = filled.index(max(filled))
    # A row with a faulty cell is data too, so that it is reported.
    full = (line for line in range(header + 1, first) if counts[line] or len(table[line]) >= 0.6 * len(table[header]))
    first = next((line for line in full if any(map(_FIGURE.fullmatch, table[line]))), first)
    return (table[header][0].lstrip("#% "), *table[header][1:]), first


def _is_settings(row: tuple[str, ...]) -> bool:
    return 2 * sum(bool(_SETTING.fullmatch(cell.lstrip("#% "))) for cell in row) > len(row)


def is_numbering(row: tuple[str, ...]) -> bool:
    """Whether the row numbers the columns, as pandas does for those without names. Those at its ends may have one."""
    cells = [cell for cell in row if cell]
    while cells and _is_name(cells[0]):
        del cells[0]
    while cells and _is_name(cells[-1]):
        del cells[-1]
    return len(cells) >= 2 and any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _is_name(cell: str) -> bool:
    return cell[0].isalpha() and not is_missing(cell)


def _margin(names: tuple[str, ...], rows: list[tuple[str, ...]]) -> int:
    margin = min((next((i for i, cell in enumerate(row) if cell), 0) for row in (names, *rows) if row), default=0)
    # pandas and R write row numbers under an empty name. They are dropped only if a time column follows.
    return margin + bool(re.match(r"(unnamed: 0)?\ttime", "\t".join(names[margin:]).lower()))


def _decimal_mark(rows: tuple[tuple[str, ...], ...]) -> str:
    """The mark that most numbers have last. A cell that contradicts it is refused when it is read."""
    marks = [found[1] for row in rows for cell in row if (found := re.search(r"([.,])\d*(?:[eE][+-]?\d+)?$", cell))]
    return "," if marks.count(",") > marks.count(".") else "."

"""How a text table was saved: what parts its cells, which line is its header, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

SPACES = " "
"""The delimiter of a table whose cells are parted by any number of spaces."""
MISSING = ("", "n/a", "na", "nan", "#n/a", "<na>", "null")
CLOCK = r"(?:(\d{1,2}):)?(\d{1,2}):(\d\d(?:[.,]\d+)?)"
DATE = re.compile(rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}[ T]{CLOCK}(?:Z|[+-]\d\d:?\d\d)?|(?:\d\d?:)?\d\d:\d\d[.,]\d+)")
"""A date with its time, or a time with a fraction of a second, which tells it from a list such as 10:20:30."""
# Loose on purpose: grouped digits and OpenViBE's lists (1:2:3) belong to a row of data too.
FIGURE = re.compile(rf"[+\-−]?(?:[.,]?\d[\d.,:'’ \xa0\u202f]*(?:e[+-]?\d+)?|nan|inf)|{DATE.pattern}", re.IGNORECASE)

_DELIMITERS = "\t;|,"  # commas come last: beside another delimiter they are decimal marks
_START_LINES = 200
_LOST_VALUE = re.compile(r"|#[^a-z\s]+")  # empty, or a spreadsheet's error such as #DIV/0!
_LABEL = re.compile(r"labels?|class|tags?|y", re.IGNORECASE)
_SETTING = re.compile(r"[^\W\d][\w ]*[:=] ?\S.*")  # as in "title:run 1"

Row = tuple[str, ...]


@dataclass(frozen=True)
class TableForm:
    """Lines count from 0.

    Attributes
    ----------
    start
        The cells of the first lines.
    header
        The line of the columns' names, if there is one.
    first_row
        The line on which the data begin. Those between the header and this hold no numbers, as units do not.
    numeric
        The columns that mostly hold numbers or dates.
    """

    delimiter: str
    start: list[Row]
    header: int | None
    first_row: int
    numeric: list[int]

    @property
    def names(self) -> Row:
        if self.header is None:
            return ()
        first, *others = self.start[self.header]
        return (first.lstrip("#% "), *others)


def find_form(lines: Sequence[str], is_header: Callable[[Row], object] = lambda row: False) -> TableForm:
    """Judge a table by its first lines. ``is_header`` knows the header, where the caller expects certain names."""
    delimiter, table = _split(lines[:_START_LINES], is_header)
    figures = [
        {at for at, cell in enumerate(row) if FIGURE.fullmatch(cell)} if len(row) > 1 else set() for row in table
    ]
    uses = Counter(column for columns in figures for column in columns)
    numeric = sorted(column for column, count in uses.items() if 2 * count > sum(map(bool, figures)))
    first = _first_row(table, figures, set(numeric))
    if known := [line for line, row in enumerate(table) if len(row) > 1 and is_header(row)]:
        header: int | None = max(
            [line for line in known if line <= first] or known[:1], key=lambda at: (len(table[at]), at)
        )
    else:
        header = _header(table, figures, first, len(numeric))
    if header is not None:
        # A row with faulty cells is data too, so that it is reported.
        later = (
            line for line in range(header + 1, first) if figures[line] and 2 * len(table[line]) > len(table[header])
        )
        first = next(later, max(first, header + 1))
    return TableForm(delimiter, table, header, first, numeric)


def cells_of(line: str, delimiter: str) -> Row:
    if delimiter == SPACES:
        return tuple(line.split())
    return tuple(trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))))


def trimmed(cells: Sequence[str]) -> list[str]:
    """Without the spaces around each cell, and without the empty cells at the end."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def is_numbering(row: Row) -> bool:
    """Whether the row numbers the columns, as pandas does for those without names. Those at its ends may have one."""
    cells = [cell for cell in row if cell]
    for end in (0, -1):
        while cells and cells[end][0].isalpha() and cells[end].lower() not in MISSING:
            del cells[end]
    return len(cells) >= 2 and any(cells == [str(start + at) for at in range(len(cells))] for start in (0, 1))


def _split(lines: Sequence[str], is_header: Callable[[Row], object]) -> tuple[str, list[Row]]:
    """The right delimiter gives the expected header, then the most numbers, and failing those the most cells."""
    tables = {delimiter: [cells_of(line, delimiter) for line in lines] for delimiter in _DELIMITERS}
    parted = {delimiter: [row for row in table if len(row) > 1] for delimiter, table in tables.items()}
    n_filled = sum(bool(line.strip()) for line in lines)
    spaced = [cells_of(line, SPACES) for line in lines]
    if 2 * max(map(len, parted.values())) < n_filled < 2 * _count_figures([row for row in spaced if len(row) > 1]):
        return SPACES, spaced
    parted = {delimiter: rows for delimiter, rows in parted.items() if any(map(is_header, rows))} or parted
    scores = {delimiter: _count_figures(rows) for delimiter, rows in parted.items()}
    if not any(scores.values()):
        scores = {delimiter: sum(map(len, rows)) for delimiter, rows in parted.items()}
    best = next(delimiter for delimiter, score in scores.items() if score >= 0.8 * max(scores.values()))
    return best, tables[best]


def _count_figures(rows: list[Row]) -> int:
    return sum(bool(FIGURE.fullmatch(cell)) for row in rows for cell in row)


def _first_row(table: list[Row], figures: list[set[int]], numeric: set[int]) -> int:
    """The first line with numbers where most lines have them, or that is like those but for one lost value."""
    is_data = [bool(numeric) and len(own & numeric) >= 0.7 * len(numeric) for own in figures]
    first = is_data.index(True) if any(is_data) else len(table)
    values = {
        (at, cell) for row, data in zip(table, is_data, strict=True) if data for at, cell in enumerate(row) if cell
    }
    while first and len(row := table[first - 1]) > max(numeric, default=len(row)):
        lost = [row[at] for at in numeric - figures[first - 1]]
        if len(lost) != 1 or not _LOST_VALUE.fullmatch(lost[0]) or values.isdisjoint(enumerate(row)):
            break
        first -= 1
    return first


def _header(table: list[Row], figures: list[set[int]], first: int, n_numeric: int) -> int | None:
    """The fullest row of text above the data, unless it is a mere title."""
    if first < len(table) and is_numbering(table[first]):
        return first
    fullness = []
    for row, own in zip(table[:first], figures, strict=False):
        n_cells, n_settings = sum(map(bool, row)), sum(bool(_SETTING.fullmatch(cell.lstrip("#% "))) for cell in row)
        fullness.append(0 if 2 * len(own) > n_cells or 2 * n_settings > len(row) else n_cells)
    if max(fullness, default=0) >= max(2, 0.6 * n_numeric):
        return fullness.index(max(fullness))
    # Columns may be named by their times, and then only the label's name tells the header.
    return first if first < len(table) and _LABEL.fullmatch(table[first][-1]) else None

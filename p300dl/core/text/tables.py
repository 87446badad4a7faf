"""Text tables that are small enough to be held whole, as editors and spreadsheets save them."""

import csv
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path

from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.text.files import read_text
from p300dl.core.text.table_form import MISSING, SPACES, Row, cells_of, find_form, trimmed

MOST_COLUMNS = 4096
LONGEST_LINE = 2**17
"""Python's limit for one cell, and far more than a row of ``MOST_COLUMNS`` numbers needs."""
_MOST_CELLS = 2**24
_COMMENT = re.compile(r"[#%](\s.*)?")


def too_long(source: Path | str, line: int) -> P300Error:
    return P300Error(
        f"{source}, line {line}, is too long to read: it has over {LONGEST_LINE:,} characters. A table needs a row "
        "for each sample or event. If its rows are channels, transpose it; if its line ends are lost, save it again."
    )


def read_rows(path: Path, is_header: Callable[[Row], object]) -> tuple[Row, list[tuple[int, list[str]]]]:
    """The header, if there is one, and each row's line number and cells, of which all rows have as many."""
    with reading(path, "a table"):
        lines = lines_of(read_text(path), path)
        form = find_form(lines, is_header)
        header, start = form.names, form.first_row if form.header is None else form.header + 1
        rows = [
            (number, cells)
            for number, cells in _parsed(lines, start, form.delimiter)
            if any(cells) and not _COMMENT.fullmatch(cells[0]) and _lowered(cells) != _lowered(header)
        ]
    width = len(header) or max(Counter(len(cells) for _, cells in rows).most_common(1), default=(0,))[0]
    if width > MOST_COLUMNS or width * len(rows) > _MOST_CELLS:
        raise P300Error(f"{path} has {len(rows):,} rows of {width:,} columns, too many for such a table. Check it.")
    if long := next((number for number, cells in rows if len(cells) > width), None):
        raise P300Error(
            f"{path}, line {long}, has more cells than the table's {width}. Commas may mark both decimals and cells. "
            "Correct the line, or save the table with semicolons."
        )
    return header, [(number, cells + [""] * (width - len(cells))) for number, cells in rows]


def read_table(path: Path, required: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
    """Each row's line number and its cells by lower-case column name. The header must have the ``required`` ones."""

    def is_header(row: Row) -> bool:
        return set(required) <= set(_lowered(row))

    names, rows = read_rows(path, is_header)
    if not is_header(names):
        raise P300Error(f"{path} has no header with the columns {listing(required)}. Add it as the first line.")
    header = _lowered(names)
    if twice := sorted(name for name, count in Counter(header).items() if name and count > 1):
        raise P300Error(f"{path} has several columns named {listing(twice)}. Keep one.")
    return [(number, dict(zip(header, cells, strict=True))) for number, cells in rows]


def read_cells(path: Path) -> list[list[str]]:
    """All the lines of a small file as cells, titles too, without blank ones or empty cells at their ends."""
    with reading(path, "a table"):
        lines = [line for line in lines_of(read_text(path, 2**20), path) if not re.fullmatch("sep=.", line)]
        return [cells for _, cells in _parsed(lines, 0, find_form(lines).delimiter) if any(cells)]


def lines_of(text: str, path: Path) -> list[str]:
    lines = text.split("\n")
    if long := next((number for number, line in enumerate(lines, 1) if len(line) > LONGEST_LINE), None):
        raise too_long(path, long)
    return lines


def _parsed(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows from the line ``start`` on, with their line numbers from 1. A quoted cell may run over lines."""
    if delimiter == SPACES:
        return ((number, list(cells_of(line, SPACES))) for number, line in enumerate(lines[start:], start + 1))
    reader = csv.reader((line + "\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True)
    return ((start + reader.line_num, trimmed(cells)) for cells in reader)


def _lowered(cells: Sequence[str]) -> list[str]:
    return [cell.lower() for cell in cells]


def is_missing(cell: object) -> bool:
    return cell is None or str(cell).strip().lower() in MISSING


def real_number(cell: str) -> float:
    """A number with a decimal point or comma, and anything else as NaN."""
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return math.nan


def whole_number(cell: object) -> int | None:
    """``3``, ``"3.0"`` or ``"3.00E+00"`` as 3, and anything else as None. ``3.000`` may mean three thousand: None."""
    if isinstance(cell, str) and cell.isascii() and cell.isdigit() and len(cell) <= 15:
        return int(cell)
    text = unicodedata.normalize("NFKC", str(cell)).strip()
    if not re.fullmatch(r"[+-]?[0-9]{1,15}([.,][0-9]*)?([eE][+-]?0?[0-9])?", text) or re.search(r"[.,][0-9]{3}$", text):
        return None
    number = Decimal(text.replace(",", "."))
    return int(number) if number == int(number) and abs(number) < 10**15 else None

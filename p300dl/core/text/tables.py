"""Text tables, as editors and spreadsheets save them."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path

from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.text.files import read_text

MISSING = ("", "n/a", "na", "nan", "#n/a", "<na>", "null")
DELIMITERS = "\t;,|"
MOST_COLUMNS = 4096
_MOST_TITLE_LINES = 50
_SNIFFED = 2**16


def read_table(path: Path, required: Sequence[str]) -> list[tuple[int, dict[str, str]]]:
    """Each row's line number and its cells by lower-case column name.

    The header is the first line that has the ``required`` columns, whether tabs, commas or semicolons part them.
    """
    with reading(path, "a table"):
        text = read_text(path)
        for delimiter in DELIMITERS:
            lines = _lines(text, delimiter)
            for _, cells in islice(lines, _MOST_TITLE_LINES):
                header = [cell.lower() for cell in cells]
                if set(required) <= set(header) and len(header) > 1:
                    return _rows(path, header, lines)
    raise P300Error(f"{path} has no header with the columns {listing(required)}. Add it as the first line.")


def read_cells(path: Path, most_bytes: int = 2**20) -> list[list[str]]:
    """The rows of a small table that may have no header, without blank rows or empty cells at their ends."""
    with reading(path, "a table"):
        text = re.sub(r"^sep=.\n", "", read_text(path, most_bytes))
        # Commas come last: beside another delimiter they are decimal marks.
        lines = [line for line in text[:_SNIFFED].split("\n") if line.strip()]
        delimiter = next((one for one in "\t;|" if 2 * sum(one in line for line in lines) > len(lines)), ",")
        return [trimmed(cells) for _, cells in _lines(text, delimiter) if any(cells)]


def trimmed(cells: Sequence[str]) -> list[str]:
    """Without the spaces around each cell, and without the empty cells at the end."""
    kept = [cell.strip() for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _lines(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, trimmed(cells)) for cells in reader)


def _rows(path: Path, header: list[str], lines: Iterator[tuple[int, list[str]]]) -> list[tuple[int, dict[str, str]]]:
    if len(header) > MOST_COLUMNS:
        raise P300Error(f"{path} has {len(header)} columns, and a table may have {MOST_COLUMNS}. Remove the others.")
    if twice := sorted(name for name, count in Counter(header).items() if name and count > 1):
        raise P300Error(f"{path} has several columns named {listing(twice)}. Keep one.")
    rows = []
    for number, cells in lines:
        if not any(cells) or cells[0].startswith("# ") or [cell.lower() for cell in cells] == header:
            continue
        if any(cells[len(header) :]):
            raise P300Error(f"{path}, line {number}, has more cells than the header. Remove the extra ones.")
        rows.append((number, dict(zip(header, cells + [""] * len(header), strict=False))))
    return rows


def is_missing(cell: object) -> bool:
    return cell is None or str(cell).strip().lower() in MISSING


def whole_number(cell: object) -> int | None:
    """``3``, ``"3.0"`` or ``"3.00E+00"`` as 3, and anything else as None. ``3.000`` may mean three thousand: None."""
    if isinstance(cell, str) and cell.isascii() and cell.isdigit() and len(cell) <= 15:
        return int(cell)
    text = unicodedata.normalize("NFKC", str(cell)).strip()
    if not re.fullmatch(r"[+-]?[0-9]{1,15}([.,][0-9]*)?([eE][+-]?0?[0-9])?", text) or re.search(r"[.,][0-9]{3}$", text):
        return None
    number = Decimal(text.replace(",", "."))
    return int(number) if number == int(number) and abs(number) < 10**15 else None

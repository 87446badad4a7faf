"""Excel workbooks. A sheet is read by way of a text table, so that both forms pass the same checks."""

import csv
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.text.table_form import trimmed
from p300dl.core.text.table_head import TableHead, read_head
from p300dl.formats.guards import require_plausible_size

MOST_ROWS = 2**20  # Excel's own limit
_MOST_COLUMNS = 128
_MOST_BYTES = 2**31
_TITLE_ROWS = 50
_KIND = "an Excel workbook (.xlsx)"


def wide_sheets(path: Path, width: int) -> list[str]:
    """The names of the sheets that have ``width`` or more cells in one of their first rows."""
    with _opened(path) as book:
        return [
            sheet.title
            for sheet in book.worksheets
            if any(sum(map(bool, row)) >= width for row in islice(_rows(sheet), _TITLE_ROWS))
        ]


@contextmanager
def as_table(path: Path, width: int, n_rows: int = MOST_ROWS) -> Iterator[TableHead]:
    """The head of a text table, or of a temporary copy of a workbook's one sheet with ``width`` or more columns."""
    if path.suffix.lower() != ".xlsx":
        yield read_head(path)
        return
    names = wide_sheets(path, width)
    if len(names) != 1:
        raise P300Error(
            f"{path} has {len(names)} sheets with {width} or more columns{f' ({listing(names)})' * bool(names)}. "
            "Give a workbook with exactly one."
        )
    with TemporaryDirectory() as folder:
        table = Path(folder, path.stem + ".tsv")
        with _opened(path) as book, table.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file, delimiter="\t").writerows(islice(_rows(book[names[0]]), n_rows))
        if (head := read_head(table)).margin + head.width > _MOST_COLUMNS:
            raise P300Error(f"{path} has over {_MOST_COLUMNS} columns, the limit for a workbook. Save it as CSV.")
        yield replace(head, source=str(path))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    import openpyxl

    with reading(path, _KIND), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which are not read
        with zipfile.ZipFile(file) as archive:
            require_plausible_size(path, sum(member.file_size for member in archive.infolist()), _MOST_BYTES)
        with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
            yield book


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # programs often state them wrongly
    rows = sheet.iter_rows(max_col=_MOST_COLUMNS + 1, values_only=True)  # one more shows that it is too wide
    return (trimmed(list(map(_text, row))) if row.count(None) < len(row) else [] for row in rows)


def _text(cell: object) -> str:
    if not isinstance(cell, str):
        return "" if cell is None else str(int(cell) if isinstance(cell, bool) else cell)
    # A number that was pasted as text keeps its decimal comma.
    return re.sub(r"^([+-]?\d+),(\d+)$", r"\1.\2", " ".join(cell.split()))


def write_sheet(path: Path, title: str, rows: Iterable[Sequence[float]]) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
    for row in rows:
        sheet.append(row)
    book.save(path)

"""Large tables of numbers, parsed by pandas block by block, so that time and memory follow the file's size."""

import io
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from p300dl.core.errors import P300Error, listing, reading
from p300dl.core.text.files import mention_encoding
from p300dl.core.text.table_form import MISSING, SPACES
from p300dl.core.text.table_head import TableHead
from p300dl.core.text.tables import LONGEST_LINE, too_long
from p300dl.formats.series.clock import seconds_of

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger(__name__)

_BLOCK_CHARACTERS = 2**22
_MOST_BLOCK_CELLS = 2**22
_SPARE_COLUMNS = 4  # room for the empty cells that some rows end in


@dataclass(frozen=True)
class Columns:
    """The chosen columns of a table. Empty cells are NaN.

    Attributes
    ----------
    signal : float32, (columns, rows)
    numbers : float64, (rows,), by column
    cells : (rows,), by column
        Numbers, or objects where some are text.
    line : int, (rows,)
        Each row's line in the file, counted from 1.
    """

    signal: np.ndarray
    numbers: dict[int, np.ndarray]
    cells: dict[int, np.ndarray]
    line: np.ndarray


def read_columns(
    head: TableHead,
    *,
    signal: Sequence[int] = (),
    numbers: Sequence[int] = (),
    text: Sequence[int] = (),
    coded: Sequence[int] = (),
    dates: Sequence[int] = (),
    gain: float = 1.0,
) -> Columns:
    """Read the rows under ``head``. ``signal`` is multiplied by ``gain``; ``numbers`` keep their full precision.

    Short rows are filled with NaN. Blank rows, and rows without any number, are passed over. ``dates`` are those
    among ``numbers`` that hold dates, which become seconds. ``text`` and ``coded`` columns come as ``cells``: the
    first as they are written, and the second as markers in numbers or words, which may have rows of their own.
    """
    mention_encoding(head.source, head.encoding, " ".join(chain(head.names, *head.preamble, *head.rows)))
    numeric = [*signal, *numbers]
    width = max([head.width, *(column + 1 for column in (*numeric, *text, *coded))])
    parted = replace(head, delimiter="\t") if head.delimiter == SPACES else head
    pieces = {column: [np.zeros(0)] for column in (*text, *coded)}
    skipped: list[int] = []
    n_rows = 0
    with reading(head.path, "a table of numbers"):
        # Counting the lines first takes a moment, and saves holding the table twice.
        room = sum(block.count("\n") + (not block.endswith("\n")) for _, block in _blocks(head))
        samples, exact = np.empty((len(signal), room), np.float32), np.empty((len(numbers), room))
        lines = np.empty(room, int)
        for first_line, block in _blocks(head):
            if head.delimiter == SPACES:
                block = "\n".join("\t".join(line.split()) for line in block.split("\n"))
            frame = _parse(parted, _without_torn_row(parted, block), first_line, width, [*text, *dates])
            for column in dates:
                seconds = seconds_of(frame[column])
                is_faulty = np.isnan(seconds) & frame[column].notna()  # such a cell stays, to be reported
                frame[column] = frame[column].astype(object).where(is_faulty, seconds) if is_faulty.any() else seconds
            frame, values = _to_numbers(head, frame, numeric, coded, width, skipped)
            rows = slice(n_rows, n_rows + len(frame))
            with np.errstate(over="ignore"):
                samples[:, rows] = values[: len(signal)] * gain
            exact[:, rows], lines[rows] = values[len(signal) :], frame.index
            for column, own in pieces.items():
                own.append(frame[column].to_numpy(copy=True))
            n_rows += len(frame)
    if skipped:
        log.warning("%s: passed over lines %s, which hold text and no numbers.", head.source, listing(skipped))
    cells = {column: np.concatenate(own) for column, own in pieces.items()}
    return Columns(samples[:, :n_rows], dict(zip(numbers, exact[:, :n_rows], strict=True)), cells, lines[:n_rows])


def _blocks(head: TableHead) -> Iterator[tuple[int, str]]:
    """Whole lines of data, with the number of the first."""
    with head.path.open(encoding=head.encoding, errors="replace") as file:
        line = 1 + sum(1 for _ in islice(file, head.first_line))
        while block := file.read(_BLOCK_CHARACTERS):
            rest = file.readline(LONGEST_LINE)
            if len(rest) == LONGEST_LINE and "\0" not in rest:
                raise too_long(head.source, line + block.count("\n"))
            block = (block + rest).rstrip("\x1a\0")
            if "\0" in block:
                raise P300Error(
                    f"{head.source} is not text from line {line} or later: it has NUL bytes. Cut off the damaged "
                    "part, or copy the file again."
                )
            n_lines = block.count("\n")
            if n_lines * (head.width + _SPARE_COLUMNS) > max(_MOST_BLOCK_CELLS, 4 * len(block)):
                raise P300Error(f"{head.source} has hardly anything but empty lines after line {line}. Remove them.")
            yield line, block
            line += n_lines


def _without_torn_row(head: TableHead, block: str) -> str:
    """A file that was cut off may end within a number, which would then be read as another."""
    *earlier, last = block.rsplit("\n", 2)
    if not earlier or not last.strip() or last.count(head.delimiter) >= earlier[-1].count(head.delimiter):
        return block
    log.warning("%s: passed over its last line, which is cut short.", head.source)
    return block.removesuffix(last)


def _parse(head: TableHead, block: str, first_line: int, width: int, text: Sequence[int]) -> "pd.DataFrame":
    """A block's cells, indexed by line and column."""
    import pandas as pd

    columns = range(-head.margin, width + _SPARE_COLUMNS)
    try:
        frame = pd.read_csv(
            # A full row goes first: pandas would take the extra cells of a long first row for an index.
            io.BytesIO((head.delimiter * (len(columns) - 1) + "\n" + block).encode()),
            sep=head.delimiter,
            decimal=head.decimal,
            header=None,
            dtype={column + head.margin: str for column in text},
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if found := re.search(r"fields in line (\d+)", str(error)):
            raise _too_many_cells(head, first_line + int(found[1]) - 2, width) from None
        raise
    frame.columns, frame.index = columns, frame.index + first_line - 1
    return frame.iloc[1:, head.margin :]


def _too_many_cells(head: TableHead, line: int, width: int) -> P300Error:
    return P300Error(
        f"{head.source}, line {line}, has more than the table's {width} cells. Two rows may have run together, or "
        "commas mark both decimals and cells. Correct the line, or save the table with semicolons."
    )


def _to_numbers(
    head: TableHead, frame: "pd.DataFrame", numeric: list[int], coded: Sequence[int], width: int, skipped: list[int]
) -> tuple["pd.DataFrame", np.ndarray]:
    """The rows that hold data, and their ``numeric`` columns as (columns, rows). Lines of text go to ``skipped``."""
    values, faulty = np.empty((len(numeric), len(frame))), np.zeros((len(numeric), len(frame)), bool)
    for row, column in enumerate(numeric):
        if frame[column].dtype.kind in "fiu":
            values[row] = frame[column].to_numpy()
        else:
            values[row], faulty[row] = _convert(frame[column], head.decimal)
    empty, wordy = np.asarray(np.isnan(values).all(axis=0)), faulty.any(axis=0)
    # Grouped digits are a fault even where the whole row has them.
    for row in np.flatnonzero(wordy).tolist():
        column = numeric[faulty[:, row].argmax()]
        cell = str(frame[column].iloc[row])
        if not empty[row] or re.fullmatch(r"[-+\d.,\s]*\d", cell):
            raise _not_a_number(head, frame.index[row], column, cell)
        skipped.append(frame.index[row])
    blank = empty if numeric else frame.isna().all(axis=1).to_numpy()
    if coded and blank.any():  # an event may have a row of its own
        blank = blank & (wordy | frame[list(coded)].isna().all(axis=1).to_numpy())
    frame, values = (frame[~blank], values[:, ~blank]) if blank.any() else (frame, values)
    ends_in_prose = head.keys[width - 1 :] in (("comment",), ("comments",), ("notes",))  # whose commas have no quotes
    if not ends_in_prose and (extra := frame.loc[:, width:].notna().any(axis=1)).any():
        raise _too_many_cells(head, extra.idxmax(), width)
    return frame, values


def _convert(cells: "pd.Series", decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of a column that pandas left as text, and which of its cells are neither a number nor empty."""
    import pandas as pd

    text = cells.fillna("").astype(str).str.strip().str.replace("−", "-").str.lower()
    other = "," if decimal == "." else "."
    # Only the decimal mark after them proves that marks group thousands.
    grouped = text.str.fullmatch(rf"[+-]?\d{{1,3}}(?:[{other}'’ \xa0\u202f]\d{{3}})+[{decimal}]\d+")
    text = text.mask(grouped, text[grouped].str.replace(rf"[^\d+\-{decimal}]", "", regex=True))
    # The other mark is a decimal one too, unless it could group thousands.
    plain = text.mask(text.str.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+"), "").str.replace(",", ".")
    values = pd.to_numeric(plain, errors="coerce").to_numpy(float)
    return values, np.isnan(values) & ~text.isin(MISSING).to_numpy()


def _not_a_number(head: TableHead, line: int, column: int, cell: str) -> P300Error:
    place = f"{head.source}, line {line}, column {column + head.margin + 1}"
    if re.fullmatch(r"[-+]?\d+(?:[.,\s]\d{3})+", cell.strip()):
        return P300Error(
            f"{place}: {cell[:40]!r} is ambiguous. The file's decimal mark is {head.decimal!r}, so this may hold "
            "thousands separators, or a spreadsheet of another language has changed it. Use the original file, or save "
            "it with one decimal mark and no separators."
        )
    return P300Error(f"{place}: {cell[:40]!r} is not a number. Correct the cell, or empty it if its value is lost.")

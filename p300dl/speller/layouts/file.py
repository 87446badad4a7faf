"""Layouts as plain text: a line is a row, and what stands in brackets does something. ``docs/speller.md`` has more."""

import csv
import io
import re
import unicodedata
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from p300dl.core.errors import P300Error, hint, listing, reading, require_format
from p300dl.core.text.files import read_text
from p300dl.speller.language.text import BACKSPACE, SPACE
from p300dl.speller.layouts.cells import MOST_CELLS, Cell, Grid, Kind, Layout
from p300dl.speller.layouts.prompts import ENGLISH

FORMAT = 2
"""Format 2 added prompts, and the cells that send and copy."""
FULL = "full"
SHIPPED = ("en", "de", "es", "fr", "ru")
"""The languages that have a full layout."""
_FULL_OF_FORMAT_1 = 0x28FEC640
"""The CRC-32 of that release's full layout, which older profiles hold."""
_MOST_BYTES = 2**18
_MOST_PLACES = 24  # in a row or a column; more cannot be told apart on a screen
_CELL = re.compile(r"\[[^\[\]\s][^\[\]]*\]|\[ +[^\W\d][^\[\]]{2,}\]|\S+")
_HEADING = re.compile(r"==+\s*([^=]*[^=\s])\s*=*")
_VERSION = re.compile(r"format\s+(\d{1,6})", re.IGNORECASE)
_PROMPT = re.compile(r"\[ *prompt *:([^\]]*)\](.*)", re.IGNORECASE)
_NEED_WORDS = (Kind.WORD, Kind.PHRASE, Kind.SAY, Kind.PAGE, Kind.CHARACTER)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u202a\u202b\u202c\u2066\u2067\u2068\u2069"))
"""Marks that editors leave, above all in right-to-left text."""


@cache
def shipped_layout(code: str | None) -> Layout:
    """The full layout of a language, or the English one where there is none."""
    path = Path(__file__).with_name(f"{code if code in SHIPPED else 'en'}.txt")
    return parse_layout(path.read_text("utf-8"), str(path))


def is_shipped(source: str) -> bool:
    """Whether this text of a layout is one of ours, unedited."""
    return is_english(source) or source in (shipped_layout(code).source for code in SHIPPED)


def is_english(source: str) -> bool:
    """Whether it is our English one, unedited."""
    return source == shipped_layout("en").source or zlib.crc32(source.encode()) == _FULL_OF_FORMAT_1


def read_layout(name: str | Path) -> Layout:
    """A text file. A spreadsheet's CSV file has a cell in each field."""
    path = Path(name).expanduser()
    with reading(path, f"a layout, or the name {FULL}"):
        text = read_text(path, _MOST_BYTES)
        if "\0" in text or "\ufffd" in text or text.startswith("{\\rtf"):
            raise P300Error(f"{path} is not plain text. Save it again as a text or CSV file, in UTF-8.")
        if path.suffix.lower() in (".csv", ".tsv"):
            text = _from_spreadsheet(text)
    return parse_layout(text, str(path))


def _from_spreadsheet(text: str) -> str:
    text = re.sub(r"^sep=.\n", "", text)
    # A delimiter may be a cell too, but then it stands only once or twice.
    delimiter = max("\t;,|", key=text.count)
    rows = (
        [field.strip() for field in row if field.strip()] for row in csv.reader(io.StringIO(text), delimiter=delimiter)
    )
    return "".join(f"{_as_line(row)}\n" for row in rows)


def _as_line(fields: list[str]) -> str:
    if fields and _PROMPT.match(fields[0]):
        return " ".join(" ".join(fields).split())
    return " ".join(map(_as_cell, fields))


def _as_cell(field: str) -> str:
    field = " ".join(field.split())
    stands = _CELL.fullmatch(field) or _HEADING.fullmatch(field) or _VERSION.fullmatch(field) or field.startswith("//")
    return field if stands else f"[word: {field}]"


def parse_layout(text: str, source: str) -> Layout:
    pages: dict[str, list[list[Cell]]] = {}
    prompts: dict[str, str] = {}
    for where, line in _lines(text, source):
        if not pages and (version := _VERSION.fullmatch(line)):
            require_format(source, int(version[1]), FORMAT)
        elif prompt := _PROMPT.fullmatch(line):
            prompts |= _prompt(prompt[1].strip().lower(), prompt[2].strip(), where)
        elif heading := _HEADING.fullmatch(line):
            if heading[1].casefold() in map(str.casefold, pages):
                raise P300Error(f"{where}: there is a page named {heading[1]} already. Give this one another name.")
            pages[heading[1]] = []
        else:
            rows = pages[next(reversed(pages))] if pages else pages.setdefault("letters", [])
            rows.append([_cell(written, where) for written in _CELL.findall(line)])
    if not pages:
        raise P300Error(f"{source} holds no cells. Write a row on each line, with spaces between its cells.")
    grids = tuple(_grid(name, rows, list(pages), source) for name, rows in pages.items())
    layout = Layout(grids, text, prompts)
    for grid in layout.grids:
        for start, end in ((layout.first, grid), (grid, layout.first)):
            if end.name not in layout.routes(start):
                raise P300Error(
                    f"{source}: no way leads from the page {start.name} to {end.name}. Add [page: {end.name}]."
                )
    return layout


def _lines(text: str, source: str) -> Iterator[tuple[str, str]]:
    for number, line in enumerate(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split("\n"), 1):
        if (line := " ".join(line.split())) and not line.startswith("//"):
            if controls := [character for character in line if unicodedata.category(character) == "Cc"]:
                raise P300Error(f"{source}, line {number}: {controls[0]!r} cannot be shown. Remove it.")
            yield f"{source}, line {number}", line


def _prompt(name: str, words: str, where: str) -> dict[str, str]:
    if name not in ENGLISH:
        raise P300Error(
            f"{where}: there is no prompt {name!r}.{hint(name, ENGLISH)} There are: {listing(ENGLISH, 99)}."
        )
    if not words:
        raise P300Error(f"{where}: the prompt lacks its words. Write it as [prompt: {name}] {ENGLISH[name]}")
    return {name: words}


def _cell(written: str, where: str) -> Cell:
    if len(written) > 1 and written.startswith("[") != written.endswith("]"):
        raise P300Error(f"{where}: {written} has only one of its brackets. Write a cell such as [delete word].")
    if len(written) < 3 or not written.startswith("["):
        return Cell.of(written, Kind.WORD if _is_word(written) else Kind.CHARACTER)
    word, _, name = (part.strip() for part in written[1:-1].partition(":"))
    if (word := word.lower()) not in list(Kind):
        raise P300Error(f"{where}: {written} is no kind of cell.{hint(word, Kind)} There are: {listing(Kind, 20)}.")
    kind = Kind(word)
    if kind in _NEED_WORDS and not name:
        raise P300Error(f"{where}: {written} lacks its words. Write it as [{kind}: ...].")
    return Cell(kind, name or {Kind.SPACE: SPACE, Kind.BACKSPACE: BACKSPACE}.get(kind, word))


def _is_word(written: str) -> bool:
    """Two letters or more, of a script with capitals. In others, such as Hindi or Japanese, they may be a syllable."""
    return sum(character.lower() != character.upper() for character in written) > 1


def _grid(name: str, rows: list[list[Cell]], pages: list[str], source: str) -> Grid:
    where, known = f"{source}, page {name}", {page.casefold(): page for page in pages}
    for row in rows:
        for column, cell in enumerate(row):
            if cell.kind == Kind.PAGE:
                if cell.name.casefold() not in known:
                    raise P300Error(f"{where}: there is no page {cell.name}. Begin it with the line == {cell.name} ==.")
                row[column] = Cell(Kind.PAGE, known[cell.name.casefold()])
    grid = Grid.of(name, rows)
    if grid.n_suggestions and name != pages[0]:
        raise P300Error(f"{where} has a [suggestion], and those belong on the first page. Move it there.")
    fixed = [(cell.kind, cell.symbol) for cell in grid.suggesting(()).cells]
    if len(fixed) < 2 or len(grid.cells) > MOST_CELLS or max(len(rows), *grid.places) > _MOST_PLACES:
        raise P300Error(
            f"{where} has {len(grid.cells)} cells in {len(rows)} rows. A page takes 2 to {MOST_CELLS}, in at most "
            f"{_MOST_PLACES} rows of {_MOST_PLACES}, with spaces between them."
        )
    if repeated := dict.fromkeys(symbol for kind, symbol in fixed if fixed.count((kind, symbol)) > 1):
        raise P300Error(f"{where} repeats {listing(map(repr, repeated))}. Give each cell once on a page.")
    return grid

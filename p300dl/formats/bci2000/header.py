"""The text header of a BCI2000 ``.dat`` file: its first line, its states and its parameters."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from p300dl.core.errors import P300Error
from p300dl.formats.guards import MOST_CHANNELS

MOST_HEADER_BYTES = 2**26
MOST_STATE_BYTES = 2**16
_MOST_CELLS = 2**20
_DEEPEST_MATRIX = 4
_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_BRACKETS = {"{": "}", "[": "]"}

Matrix = list[list["str | Matrix"]]


class StateBits(NamedTuple):
    """Where a state lies among the bits that follow each sample, counted from the lowest bit of the first byte."""

    first_bit: int
    n_bits: int


@dataclass(frozen=True)
class DatHeader:
    """``parameters`` holds each one's text after its ``=``. It is parsed on demand, so a fault elsewhere is harmless.

    The methods raise ValueError for a parameter that is malformed, and give nothing for one that is absent.
    """

    n_bytes: int
    n_channels: int
    n_state_bytes: int
    dtype: str
    states: dict[str, StateBits]
    parameters: dict[str, tuple[str, str]]

    def values(self, name: str) -> list[str]:
        """A list's entries, or a single value as one."""
        kind, tokens = self._tokens(name)
        if not kind.endswith("list"):
            return [_decoded(token) for token in islice(tokens, 1)]
        count = _dimension(tokens)
        return [_decoded(token) for token in islice(tokens, count)]

    def value(self, name: str) -> str:
        return next(iter(self.values(name)), "")

    def matrix(self, name: str) -> Matrix:
        """Rows of cells. A cell may be a matrix in turn."""
        kind, tokens = self._tokens(name)
        return _matrix(tokens, 1) if kind == "matrix" else []

    def _tokens(self, name: str) -> tuple[str, Iterator[str]]:
        kind, text = self.parameters.get(name.lower(), ("", ""))
        return kind, iter(re.findall(r"[^ \t]+", re.split(r"(?:^|[ \t])//", text, maxsplit=1)[0]))


def first_line(start: bytes) -> dict[str, str]:
    """The fields of a file's first line by lower-case name. Version 1.0 has neither a version nor a data format."""
    line = start[:1024].split(b"\n")[0].decode("latin-1").lower()
    return dict(re.findall(r"(\w+)= *(\S+)", line))


def read_header(path: Path) -> DatHeader:
    with path.open("rb") as file:
        fields = first_line(file.read(1024))
        if not {"headerlen", "sourcech"} <= fields.keys():
            raise P300Error(f"{path} is no BCI2000 recording: its first line lacks HeaderLen= and SourceCh=.")
        if (version := fields.get("bci2000v", "1.0")) not in ("1.0", "1.1"):
            raise P300Error(f"{path} has BCI2000 file version {version}; p300dl reads 1.0 and 1.1. Export it as GDF.")
        if (kind := fields.get("dataformat", "int16")) not in _FORMATS:
            raise P300Error(f"{path} has the data format {kind}; p300dl reads {', '.join(_FORMATS)}. Export it as GDF.")
        n_bytes = _within("HeaderLen", fields["headerlen"], MOST_HEADER_BYTES)
        n_channels = _within("SourceCh", fields["sourcech"], MOST_CHANNELS)
        stated = fields.get("statevectorlen") or fields.get("statevectorlength", "")
        n_state_bytes = _within("StatevectorLen", stated, MOST_STATE_BYTES)
        file.seek(0)
        if len(content := file.read(n_bytes)) < n_bytes:
            raise ValueError("it ends within its header")
    if not content.rstrip(b"\0").endswith((b"\r", b"\n")):
        raise ValueError("by its HeaderLen, the signal starts in the middle of a line")
    states, parameters = {}, {}
    for line in re.split(r"[\r\n]+", content.decode("latin-1"))[1:]:
        if found := re.match(r"\S+[ \t]+(\w+)[ \t]+(\w+)=(.*)", line):
            parameters[found[2].lower()] = (found[1].lower(), found[3])
        elif found := re.fullmatch(r"(\S+) +([0-9]{1,9}) +\S+ +([0-9]{1,9}) +([0-7]) *", line):
            states[found[1].lower()] = StateBits(8 * int(found[3]) + int(found[4]), int(found[2]))
    return DatHeader(n_bytes, n_channels, n_state_bytes, _FORMATS[kind], states, parameters)


def _within(name: str, text: str, most: int) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= most:
        raise ValueError(f"{name} is {text[:20]!r}, but must be from 1 to {most:,}")
    return int(text)


def _decoded(token: str) -> str:
    """``%`` alone is the empty text, ``%%`` a percent sign, and ``%20`` a byte."""

    def byte(found: re.Match[str]) -> str:
        return "%" if found[1] == "%" else chr(int(found[1] or "0", 16)).strip("\0")

    text = re.sub(r"%(%|[0-9a-fA-F]{0,2})", byte, token)
    try:
        return text.encode("latin-1").decode()
    except UnicodeDecodeError:
        return text


def _next(tokens: Iterator[str]) -> str:
    if (token := next(tokens, None)) is None:
        raise ValueError("a parameter has fewer values than it states")
    return token


def _dimension(tokens: Iterator[str]) -> int:
    """A count, or as many labels in brackets."""
    token = _next(tokens)
    if token not in _BRACKETS:
        return 0 if token == "0" else _within("a parameter's size", token, _MOST_CELLS)
    return sum(1 for _ in iter(lambda: _next(tokens), _BRACKETS[token]))


def _matrix(tokens: Iterator[str], depth: int) -> Matrix:
    if depth > _DEEPEST_MATRIX:
        raise ValueError(f"matrices are nested more than {_DEEPEST_MATRIX} deep")
    n_rows, n_columns = _dimension(tokens), _dimension(tokens)
    return [[_cell(tokens, depth) for _ in range(n_columns)] for _ in range(n_rows if n_columns else 0)]


def _cell(tokens: Iterator[str], depth: int) -> "str | Matrix":
    if (token := _next(tokens)) != "{":
        return _decoded(token)
    if _next(tokens).lower() != "matrix":
        raise ValueError("a matrix holds something other than values and matrices")
    inner = _matrix(tokens, depth + 1)
    while _next(tokens) != "}":
        continue
    return inner

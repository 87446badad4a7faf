"""The stimulation codes of OpenViBE's speller, as they arrive one by one."""

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

from p300dl.core.errors import listing
from p300dl.events.markers import Malformed, Marker

# OpenViBE's Label_01, VisualStimulationStart, RestStart, TrialStart, TrialStop and SegmentStop.
FIRST_LABEL, FLASH, REST_START, ACT_START, ACT_END, ROUND_END = 0x8101, 0x800B, 0x8009, 0x8005, 0x8006, 0x8004
DEFAULT_GRID = (6, 6)
_SPARE_LABELS = 32  # the columns may begin at any label; one this far beyond the grid's own is taken for a mistake


class OpenVibeCodes:
    """A flash is a label and then a start code. A row and a column label with no start code cue the target."""

    NAME = "OpenViBE"

    def __init__(self, grid: tuple[int, int]) -> None:
        self.is_settled = False
        self.doubts: list[str] = []
        self._grid, self._size = grid, grid[0] * grid[1]
        self._labels: list[int] = []
        self._flashed: set[int] = set()
        self._places, self._saw_round_start = group_places((), grid), False

    def read(self, code: int) -> list[Marker]:
        if 0 <= code - FIRST_LABEL < 255:
            self._labels = [*self._labels[-1:], code]
            if code - FIRST_LABEL >= sum(self._grid) + _SPARE_LABELS:
                self._labels = []
                raise self._outside(code)
            return []
        if code not in (FLASH, ACT_START, ACT_END, ROUND_END, REST_START):
            return []
        labels, self._labels = tuple(self._labels), []
        if code == FLASH:
            if not labels:
                raise Malformed("no row or column label came before this flash")
            self._note(labels[-1])
            return [Marker("flash", lit=labels[-1:], n_candidates=self._size, counted=True, numbered_by=self.NAME)]
        if code == ACT_START:
            self._saw_round_start = True
            start = Marker("act_start", n_candidates=self._size)
            return [start, Marker("target", lit=labels, numbered_by=self.NAME)] if len(labels) == 2 else [start]
        if code == REST_START:
            return []
        # A listener may have joined in the middle of a round, and then has not seen every label yet.
        if self._flashed and self._saw_round_start and not self.is_settled:
            self._settle()
        self._saw_round_start = True
        return [Marker("act_end" if code == ACT_END else "round_end")]

    def _settle(self) -> None:
        """A whole round has flashed fewer labels than the grid has. That is right only for single objects."""
        self.is_settled = True
        if len(self._flashed) != self._size or min(self._grid) > 1:
            seen = listing((one - FIRST_LABEL + 1 for one in sorted(self._flashed)), 20)
            self.doubts.append(
                f"A round of OpenViBE flashed the labels {seen}, but a grid of {self._grid[0]}x{self._grid[1]} has "
                f"{sum(self._grid)}. Set --grid, and see that the scenario's Column stimulation base is no row's code."
            )

    def _note(self, code: int) -> None:
        if code not in self._flashed:
            self._flashed.add(code)
            # Once the grid is whole, a stray label must not move its rows and columns.
            if len(self._flashed) <= sum(self._grid):
                self._places = group_places(self._flashed, self._grid)
                self.is_settled |= len(self._flashed) == sum(self._grid)

    def resolved(self, marker: Marker) -> list[Marker]:
        groups = [self._group(code) for code in marker.lit]
        if marker.kind == "flash":
            return [replace(marker, lit=groups[0], numbered_by="")]
        cued = set(groups[0]) & set(groups[1])
        return [Marker("target", cued.pop())] if len(cued) == 1 else []

    def _group(self, code: int) -> tuple[int, ...]:
        if code not in self._places:
            raise self._outside(code)
        place, (n_rows, n_columns) = self._places[code], self._grid
        if place < n_rows:
            return tuple(range(place * n_columns, (place + 1) * n_columns))
        return tuple(range(place - n_rows, self._size, n_columns))

    def _outside(self, code: int) -> Malformed:
        grid = "x".join(map(str, self._grid))
        return Malformed(f"it is label {code - FIRST_LABEL + 1}, outside a grid of {grid}; set --grid")


def second_series(codes: list[int]) -> int | None:
    """Where sorted codes form two unbroken series with a gap between them, the place at which the second begins."""
    after_gaps = [place for place, (before, code) in enumerate(pairwise(codes), 1) if code > before + 1]
    return after_gaps[0] if len(after_gaps) == 1 else None


def group_places(flashed: Collection[int], grid: tuple[int, int]) -> dict[int, int]:
    """The place of each of OpenViBE's label codes among a grid's rows and then its columns.

    The first row's code and the first column's are two settings of the scenario. So the columns need not follow the
    rows at once, and may come before them.
    """
    codes, (n_rows, n_columns) = sorted(flashed), grid
    if len(codes) == n_rows + n_columns:
        if second_series(codes) == n_columns != n_rows:
            codes = codes[n_columns:] + codes[:n_columns]
        return {code: place for place, code in enumerate(codes)}
    first_row = min([FIRST_LABEL, *codes])
    first_column = first_row + n_rows
    beyond = [code for code in codes if code >= first_column]
    if beyond and beyond[-1] - beyond[0] < n_columns:  # a part of the groups: the last code must be a column's
        first_column = max(first_column, beyond[-1] - n_columns + 1)
    codes = [*range(first_row, first_row + n_rows), *range(first_column, first_column + n_columns)]
    return {code: place for place, code in enumerate(codes)}

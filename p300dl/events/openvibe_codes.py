"""The stimulation codes of OpenViBE's speller, as they arrive one by one."""

from dataclasses import replace

from p300dl.core.errors import listing
from p300dl.core.recordings.places import grid_positions
from p300dl.events.numbering import ACT_END, ACT_START, FIRST_LABEL, FLASH, REST_START, ROUND_END, group_places
from p300dl.events.own_markers import Malformed, Marker

DEFAULT_GRID = (6, 6)
_SPARE_LABELS = 32  # the columns may begin at any label; one this far beyond the grid's own is taken for a mistake


class OpenVibeCodes:
    """A flash is a label and then a start code. A row and a column label with no start code cue the target."""

    NAME = "OpenViBE"

    def __init__(self, grid: tuple[int, int]) -> None:
        self.is_settled = False
        self.doubts: list[str] = []
        self._grid, self._size = grid, grid[0] * grid[1]
        # One column stands for single objects, which may be anywhere.
        self._positions = grid_positions(*grid) if min(grid) > 1 else None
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
            return [
                Marker(
                    "flash",
                    None,
                    labels[-1:],
                    self._size,
                    counted=True,
                    numbered_by=self.NAME,
                    positions=self._positions,
                )
            ]
        if code == ACT_START:
            self._saw_round_start = True
            start = Marker("act_start", n_candidates=self._size, positions=self._positions)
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

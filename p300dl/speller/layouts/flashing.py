"""The order in which candidates flash in rounds, and the limit on how often one place may flash."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from p300dl.speller.layouts.cells import Grid

PLANNER, CENTRAL = "planner", "central"
SINGLE, RANDOM = "single", "random"
IN_ROUNDS = ("rows_columns", SINGLE, RANDOM)
FLASHING = (PLANNER, CENTRAL, *IN_ROUNDS)
MOST_FLASHES_A_SECOND = 3
"""For one place on the screen, within any one second: WCAG 2, success criterion 2.3.1."""

Group = tuple[int, ...]


@dataclass(frozen=True)
class Flash:
    """``chances`` (candidates,) is each one's chance of being ``lit``, given the flashes before."""

    lit: Group
    chances: Sequence[float]
    round: int | None = None
    ends_round: bool = False

    @property
    def marker(self) -> dict[str, Any]:
        counted = {} if self.round is None else {"round": self.round}
        return {"event": "flash", "lit": self.lit, **counted, "chances": self.chances}


class FlashLimit:
    """Holds ``MOST_FLASHES_A_SECOND`` by the times at which flashes really appeared."""

    def __init__(self) -> None:
        self._onsets: dict[int, deque[float]] = defaultdict(lambda: deque(maxlen=MOST_FLASHES_A_SECOND))

    def free_at(self, places: Iterable[int]) -> float:
        """The time after which all of these may flash again."""
        full = [self._onsets[place] for place in places if len(self._onsets[place]) == MOST_FLASHES_A_SECOND]
        return max((onsets[0] + 1 for onsets in full), default=-math.inf)

    def flashed(self, places: Iterable[int], time: float) -> None:
        for place in places:
            self._onsets[place].append(time)


def in_rounds(grid: Grid, flashing: str, n_rounds: int, random: np.random.Generator) -> Iterator[Flash]:
    """Each round tells all candidates apart. No group flashes twice running, even between rounds."""
    last: Group = ()
    for number in range(n_rounds):
        families = _families(grid, flashing, random)
        for waiting in families:
            while waiting:
                allowed = [group for group in waiting if group != last]
                chances = lit_matrix(allowed, len(grid.cells)).mean(axis=0).tolist()
                last = allowed[random.integers(len(allowed))]
                waiting.remove(last)
                yield Flash(last, chances, number, ends_round=not any(families))


def _families(grid: Grid, flashing: str, random: np.random.Generator) -> list[list[Group]]:
    """The groups of one round. Each family lights every candidate once, and is shown whole before the next.

    With all rows before all columns, a target is seldom lit twice running, which would weaken its second response.
    """
    size = len(grid.cells)
    if flashing == SINGLE:
        return [[(candidate,) for candidate in range(size)]]
    # Random groups are the rows and columns of a shuffled grid, so that no two candidates share both of theirs.
    candidates = random.permutation(size).tolist() if flashing == RANDOM else range(size)
    rows, columns = defaultdict(list), defaultdict(list)
    for candidate, cell in zip(candidates, grid.cells, strict=True):
        rows[cell.row].append(candidate)
        columns[cell.column].append(candidate)
    return [[tuple(sorted(group)) for group in lines.values()] for lines in (rows, columns) if len(lines) > 1]


def round_span(grid: Grid, flashing: str) -> int:
    """The fewest flashes that rounds can put between one of a cell's and the third after it."""
    families = _families(grid, flashing, np.random.default_rng(0))
    per_round = sum(map(len, families))
    whole_rounds_between = 1 if len(families) == 2 else 2
    return whole_rounds_between * per_round + 1


def lit_matrix(groups: Sequence[Group], n_candidates: int) -> np.ndarray:
    """bool, (flashes, candidates)."""
    lit = np.zeros((len(groups), n_candidates), bool)
    for row, group in zip(lit, groups, strict=True):
        row[list(group)] = True
    return lit

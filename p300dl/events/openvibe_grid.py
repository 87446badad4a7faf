"""The grid of an OpenViBE speller, which its file does not store, from the codes that flash and from the targets."""

import logging
from collections import Counter
from dataclasses import dataclass, field

from p300dl.core.errors import P300Error
from p300dl.events.grouping import fitting_grids, name_grids
from p300dl.events.openvibe_codes import DEFAULT_GRID, FIRST_LABEL, group_places, second_series

log = logging.getLogger(__name__)

_MOST_GROUPS = 254

Grid = tuple[int, int]


@dataclass
class Trial:
    """Codes of the groups that were cued and flashed; and each flash's position among the markers, and its label."""

    cue: list[int] = field(default_factory=list)
    groups: list[int] = field(default_factory=list)
    positions: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)


def shared_codes(trials: list[Trial]) -> list[int]:
    """The codes that serve both a last row and a first column, and so flash twice in every round."""
    counts = Counter(code for trial in trials for code in trial.groups)
    fewest = min(counts.values())
    twice = sorted(code for code, count in counts.items() if count > fewest + 1)
    is_series = bool(twice) and twice[-1] - twice[0] == len(twice) - 1 and twice[0] > min(counts)
    # The last round may be cut short.
    return twice if is_series and all(abs(counts[code] - 2 * fewest) <= 2 < fewest for code in twice) else []


def find_grid(
    trials: list[Trial], source: str, stated: Grid | None, *, has_whole_round: bool
) -> tuple[dict[int, int], Grid]:
    """Each label code's place among the rows and then the columns, and the grid."""
    codes = sorted({code for trial in trials for code in trial.groups})
    if stated and len(codes) == stated[0] * stated[1] > sum(stated):  # each cell flashes alone
        return {code: place for place, code in enumerate(codes)}, (len(codes), 1)
    if stated:
        return _in_stated_grid(trials, codes, stated, source), stated
    repeats = any(len(trial.groups) >= 2 * len(set(trial.groups)) > 2 for trial in trials)
    if not (repeats or (has_whole_round and len(codes) > 1)):  # too little was recorded to have seen every group
        first = min(codes[0], FIRST_LABEL)
        codes = list(range(first, max(codes[-1] + 1, first + sum(DEFAULT_GRID))))
    if len(codes) > _MOST_GROUPS:
        raise _too_many(source, len(codes), "a grid")
    return {code: place for place, code in enumerate(codes)}, _fitting_grid(trials, codes, source)


def _too_many(source: str, n_groups: int, grid: str) -> P300Error:
    return P300Error(
        f"{source} flashes {n_groups} groups, too many for the rows and columns of {grid}. State the speller's own "
        "with --grid."
    )


def _targets(trials: list[Trial], codes: list[int]) -> list[list[int]]:
    """The places of each whole trial's target groups among the codes."""
    named = [
        {code for code, label in zip(trial.groups, trial.labels, strict=True) if label == 1} or set(trial.cue)
        for trial in trials
        if len(set(trial.groups)) == len(codes)
    ]
    return [sorted(map(codes.index, own)) for own in named if own and own <= set(codes)]


def _grids(pairs: list[list[int]], codes: list[int]) -> list[Grid]:
    """The grids that the targets fit. A gap among the codes tells where the columns begin."""
    grids = fitting_grids(pairs, len(codes))
    return [grid for grid in grids if grid[0] == second_series(codes)] or grids


def _in_stated_grid(trials: list[Trial], codes: list[int], grid: Grid, source: str) -> dict[int, int]:
    places, name = group_places(codes, grid), "x".join(map(str, grid))
    if not places.keys() >= set(codes):
        raise _too_many(source, len(codes), name)
    fits = _grids([target for target in _targets(trials, codes) if len(target) == 2], codes)
    if len(codes) < sum(grid) or not fits or grid in fits:
        return places
    if grid[::-1] not in fits:
        raise P300Error(
            f"{source}: its codes and targets do not fit a grid of {name}, in which a target is one row and one "
            f"column. They fit {name_grids(fits)}. Correct --grid."
        )
    log.warning(
        "%s: for a grid of %s, its columns have the lower codes, and are read so. If the speller had %d rows and %d "
        "columns instead, correct --grid.",
        *(source, name, grid[1], grid[0]),
    )
    return {code: place for place, code in enumerate(codes[grid[1] :] + codes[: grid[1]])}


def _fitting_grid(trials: list[Trial], codes: list[int], source: str) -> Grid:
    """The only grid that the targets fit; or the default scenario's, or another square, if they fit that."""
    n_groups, targets = len(codes), _targets(trials, codes)
    pairs = [target for target in targets if len(target) == 2]
    if sum(len(target) == 1 for target in targets) > len(pairs):
        return n_groups, 1  # single objects: the one column never flashes
    fits = _grids(pairs, codes)
    grids = fits or fitting_grids([], n_groups)
    rows, columns = grids[0]
    if len(fits) == 1 or grids[0] == DEFAULT_GRID:
        return rows, columns
    found = f"{source} does not store its grid, and its {n_groups} groups fit {name_grids(grids)}"
    if not (fits and pairs and rows == columns):
        raise P300Error(f"{found}. State its rows and columns, as in --grid {rows}x{columns} or dataset.grid.")
    log.warning("%s. The square is taken. State another with --grid or dataset.grid.", found)
    return rows, columns

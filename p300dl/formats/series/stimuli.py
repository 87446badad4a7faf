"""The acts of flashes whose stimuli are numbered: the rows and columns of a grid, or single objects."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import MOST_CANDIDATES, UNKNOWN, Acts, grid_groups, renumbered, runs
from p300dl.core.recordings.estimate import acts_from_pauses
from p300dl.core.recordings.places import grid_positions
from p300dl.events.flash_table import reconciled, require_table_size
from p300dl.events.grouping import fitting_grids, name_grids, rounds_from_stimuli

_MOST_UNEQUAL = 3  # a stimulus that is so many times more frequent is an oddball's standard, and nothing is selected


@dataclass(frozen=True)
class Speller:
    """What is known of the display. Ids count from 1 over the rows and then the columns, unless ``columns_first``.

    ``symbols`` name the candidates along the rows. With more ids than lines, each symbol flashes alone.
    """

    grid: tuple[int, int] | None = None
    columns_first: bool = False
    symbols: Sequence[str] = ()


def stimulus_acts(
    sample: np.ndarray,
    stimulus: np.ndarray,
    label: np.ndarray,
    speller: Speller,
    sfreq: float,
    source: str,
    *,
    borders: Sequence[int] | np.ndarray = (),
    targets: bool = True,
) -> Acts | None:
    """The acts, or None where ids and labels do not tell what a flash lit. Pauses and ``borders`` end an act."""
    act = renumbered(acts_from_pauses(sample, sfreq) + np.searchsorted(borders, sample, "right"))
    if speller.grid is None:
        ids, index = np.unique(stimulus, return_inverse=True)
        groups = _groups_by_labels(index, label, act, source, speller) if len(ids) <= MOST_CANDIDATES else None
    else:
        index, groups = stimulus - 1, _groups_of_grid(stimulus, speller.grid, speller.columns_first, source)
    if groups is None:
        return None
    require_table_size(len(sample), groups.shape[1], source)
    unknown = np.full(len(sample), UNKNOWN)
    return reconciled(
        source,
        sample=sample,
        act=act,
        round=rounds_from_stimuli(index, act),
        lit=groups[index],
        target=unknown,
        label=label if targets else unknown,
        candidates=tuple(speller.symbols) if len(speller.symbols) == groups.shape[1] else (),
        positions=grid_positions(*speller.grid) if speller.grid else None,
    )


def _groups_of_grid(stimulus: np.ndarray, grid: tuple[int, int], columns_first: bool, source: str) -> np.ndarray:
    n_rows, n_columns = grid
    most = max(n_rows * n_columns, n_rows + n_columns)
    if not 1 <= stimulus.min() <= stimulus.max() <= most <= MOST_CANDIDATES:
        raise P300Error(
            f"{source}: its stimulus ids run from {stimulus.min()} to {stimulus.max()}, but a grid of {n_rows} by "
            f"{n_columns} has 1 to {n_rows + n_columns}. State the true grid with --grid, or what each id lights in an "
            "event map (--events)."
        )
    if stimulus.max() > n_rows + n_columns or (min(grid) == 1 and stimulus.max() == max(grid)):
        return np.eye(n_rows * n_columns, dtype=bool)
    return np.roll(grid_groups(n_rows, n_columns), n_columns * columns_first, axis=0)


def _groups_by_labels(
    index: np.ndarray, label: np.ndarray, act: np.ndarray, source: str, speller: Speller
) -> np.ndarray | None:
    """One target id in each act means single objects, and two mean a row and a column."""
    counts, n_ids = np.bincount(index), int(index.max()) + 1
    if counts.max() > _MOST_UNEQUAL * np.median(counts):
        return None
    chosen = [ids for rows in runs(act) if len(ids := np.unique(index[rows][label[rows] == 1]))]
    usual = np.bincount(list(map(len, chosen))).argmax() if chosen else 0
    are_numbered = all(name.lstrip("-").isdecimal() for name in speller.symbols)
    if usual == 1 or (not chosen and (n_ids < 4 or not are_numbered)):
        return np.eye(n_ids, dtype=bool)
    grids = fitting_grids([ids.tolist() for ids in chosen if len(ids) == 2], n_ids) if usual in (0, 2) else []
    grids = [(rows, columns) for rows, columns in grids if min(rows, columns) > 1 and rows * columns <= MOST_CANDIDATES]
    if not grids or (chosen and len(grids) == 1):
        return grid_groups(*grids[0]) if grids else None
    objects = "" if chosen else f" If each is a single object, give an event map with objects: 1-{n_ids}."
    raise P300Error(
        f"{source} flashes {n_ids} stimuli, and does not say what they lit. As rows and then columns they fit the "
        f"grids {name_grids(grids)}. State it, as in --grid {name_grids(grids[:1])} or dataset.grid.{objects}"
    )

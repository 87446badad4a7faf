"""The candidates' places as the user states them, for a recording in any format: by a grid, or in a table."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import MOST_CANDIDATES, Acts
from p300dl.core.recordings.places import as_positions, grid_positions
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.text.tables import read_table, real_number

log = logging.getLogger(__name__)


def with_stated_places(acts: Acts, options: ReadOptions, source: str) -> Acts:
    """The acts with the places of ``positions``, or else of ``grid``, in place of their own."""
    if not len(acts) or (options.positions is None and options.grid is None):
        return acts
    if acts.estimated or not acts.lit.any():
        log.warning("%s does not say which candidates each flash lit, so their places cannot be used.", source)
        return acts
    n_candidates = acts.lit.shape[1]
    places: object
    if options.positions is None:
        places = _in_grid(options.grid or (0, 0), n_candidates, source)
    elif isinstance(options.positions, str | Path):
        places = _in_table(Path(options.positions).expanduser(), acts.candidates)
    else:
        places = options.positions
    try:
        return replace(acts, positions=as_positions(places, n_candidates), act_positions={})
    except P300Error as error:
        raise P300Error(f"{source} has {n_candidates} candidates, so {error} Correct --positions.") from None


def _in_grid(grid: tuple[int, int], n_candidates: int, source: str) -> np.ndarray:
    """The last row need not be full."""
    n_rows, n_columns = grid
    if not (n_rows - 1) * n_columns < n_candidates <= n_rows * n_columns <= 2 * MOST_CANDIDATES:
        raise P300Error(
            f"{source} has {n_candidates} candidates, which do not fill a grid of {n_rows}x{n_columns}. Correct "
            "--grid, or give each candidate's place with --positions."
        )
    return grid_positions(n_rows, n_columns)[:n_candidates]


def _in_table(path: Path, names: tuple[str, ...]) -> list[list[float]]:
    """A row for each candidate: in order, or in any order if a column ``candidate`` gives its name or id."""
    places: dict[str, list[float]] = {}
    for number, (line, row) in enumerate(read_table(path, ("x", "y"))):
        candidate = row.get("candidate", row.get("name", str(number)))
        if candidate in places:
            raise P300Error(f"{path}, line {line}: the candidate {candidate!r} has a place already. Keep one.")
        places[candidate] = [real_number(row["x"]), real_number(row["y"])]
        if np.isnan(places[candidate]).any():
            raise P300Error(f"{path}, line {line}: x and y are {row['x']!r} and {row['y']!r}. Write numbers.")
    ids = [str(number) for number in range(len(places))]
    for keys in (ids, names):
        if set(keys) == set(places):
            return [places[key] for key in keys]
    raise P300Error(
        f"{path} places {listing(places)}, but the recording's candidates are {listing(names) or 'unnamed'}. Give "
        "each of them by its name, or by its id from 0."
    )

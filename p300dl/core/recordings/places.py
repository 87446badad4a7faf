"""Where the candidates lie on the screen: x to the right and y down, in any one unit."""

from typing import Any

import numpy as np

from p300dl.core.errors import P300Error

_FARTHEST = 1e9  # no screen in any unit; squares of such distances still fit float32


def grid_positions(n_rows: int, n_columns: int) -> np.ndarray:
    """(candidates, 2): the column and row of each cell. Candidates count along the rows from the top left."""
    row, column = np.divmod(np.arange(n_rows * n_columns), n_columns)
    return np.column_stack([column, row]).astype(float)


def as_positions(places: Any, n_candidates: int) -> np.ndarray:
    """(candidates, 2): places as a user gave them, checked."""
    try:
        positions = np.array(places, float)
    except (TypeError, ValueError, OverflowError):
        positions = np.zeros(0)
    if positions.shape != (n_candidates, 2) or not (np.abs(positions) < _FARTHEST).all():
        raise P300Error(f"positions must be {n_candidates} pairs of numbers [x, y], one per candidate.")
    return positions

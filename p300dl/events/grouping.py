"""The rounds of flashes whose stimuli are known, and their grid, in a file that states neither."""

from collections.abc import Sequence

import numpy as np

from p300dl.core.errors import listing
from p300dl.core.recordings.acts import UNKNOWN, runs

_SHARE_IN_WHOLE_ROUNDS = 0.6


class Round:
    """The flashes of one round so far. Candidates that were lit by just the same flashes share a group."""

    def __init__(self, n_candidates: int) -> None:
        self.n_candidates, self.n_flashes = n_candidates, 0
        self._counts, self._group = np.zeros((2, n_candidates), int)

    def completed_by(self, lit: np.ndarray) -> bool:
        """Add what a flash lit, and say whether every candidate was now lit, and no two by just the same flashes."""
        self._counts = counts = self._counts + lit
        groups, self._group = np.unique(2 * self._group + lit, return_inverse=True)
        if len(groups) < self.n_candidates or not counts.all():
            return False
        # Rows and columns tell candidates apart one flash before the round's end, but not with equal counts.
        return bool(np.ptp(counts) == 0 or counts.min() >= 2 or counts.max() > 2)


def fitting_grids(pairs: Sequence[Sequence[int]], n_groups: int) -> list[tuple[int, int]]:
    """The (rows, columns) of groups that are rows and then columns, the squarest first.

    Each of ``pairs`` is the places of one target's two groups: a row, and then a column.
    """
    counts = [n_rows for n_rows in range(1, n_groups) if all(row < n_rows <= column for row, column in pairs)]
    return [(n_rows, n_groups - n_rows) for n_rows in sorted(counts, key=lambda n_rows: abs(2 * n_rows - n_groups))]


def name_grids(grids: Sequence[tuple[int, int]]) -> str:
    return listing((f"{rows}x{columns}" for rows, columns in grids), 5)


def rounds_from_groups(lit: np.ndarray, act: np.ndarray) -> np.ndarray:
    """Each flash's round, where groups may be drawn anew for every round; -1 in acts that complete none."""
    rounds, offered = np.full(len(act), UNKNOWN), lit[:, lit.any(axis=0)]
    for rows in runs(act):
        current, ends = Round(offered.shape[1]), []
        for group in offered[rows]:
            ends.append(current.completed_by(group))
            current = Round(offered.shape[1]) if ends[-1] else current
        if any(ends):
            rounds[rows] = np.cumsum(ends) - ends
    return rounds


def rounds_from_stimuli(stimulus: np.ndarray, act: np.ndarray) -> np.ndarray:
    """Each flash's round, in which every stimulus of its act comes once; -1 in acts that are not made of such rounds.

    A lost or stray flash spoils only its own round. One whose stimulus is -1 may have been any.
    """
    rounds, n_stimuli = np.full(len(act), UNKNOWN), len(set(stimulus.tolist()) - {UNKNOWN})
    for rows in runs(act):
        own = stimulus[rows].tolist()
        if UNKNOWN in own:  # they may hide every flash of some stimulus
            rounds[rows] = _rounds_of_size(own, n_stimuli)
        if rounds[rows.start] == UNKNOWN:
            rounds[rows] = _rounds_of_size(own, len(set(own) - {UNKNOWN}))
    return rounds


def _rounds_of_size(stimuli: list[int], size: int) -> np.ndarray | int:
    own = [one if one != UNKNOWN else -1 - at for at, one in enumerate(stimuli)]
    starts, position, in_whole_rounds = np.zeros(len(own) + 1, int), 0, 0
    while size and position + size <= len(own):
        if len(set(own[position : position + size])) < size:
            position += 1
            continue
        starts[[position, position + size]] = 1
        position, in_whole_rounds = position + size, in_whole_rounds + size
    return np.cumsum(starts[:-1]) - starts[0] if in_whole_rounds >= _SHARE_IN_WHOLE_ROUNDS * len(own) else UNKNOWN

"""What NumPy lacks, or does slowly."""

import numpy as np


def median(values: np.ndarray, axis: int | tuple[int, ...]) -> np.ndarray:
    """``np.median`` of floats, several times as fast: NumPy sorts with vector instructions, and selects without."""
    axes = np.atleast_1d(axis)
    moved = np.moveaxis(values, axes.tolist(), range(-len(axes), 0))
    ordered = np.array(moved, order="C").reshape(*moved.shape[: -len(axes)], -1)
    ordered.sort()
    count = ordered.shape[-1]
    middle = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
    return np.where(np.isnan(ordered[..., -1]), ordered[..., -1], middle)


def stretches(marked: np.ndarray) -> np.ndarray:
    """(stretches, 2): the [start, stop) of each run of True."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)

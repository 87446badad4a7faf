"""The median along axes of a large array."""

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

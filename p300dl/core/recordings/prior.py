"""Prior weights over candidates."""

import numpy as np

from p300dl.core.errors import P300Error


def log_prior(prior: np.ndarray | None, n_candidates: int) -> np.ndarray:
    """(candidates,): the normalised logarithm of any non-negative weights. None is uniform."""
    try:
        weights = np.ones(n_candidates) if prior is None else np.asarray(prior, float)
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (n_candidates,) or not np.isfinite(weights).all() or weights.min() < 0 or not weights.any():
        raise P300Error(f"The prior must be {n_candidates} non-negative numbers, one per candidate, not all of them 0.")
    weights = weights / weights.max()
    with np.errstate(divide="ignore"):
        return np.log(weights / weights.sum())

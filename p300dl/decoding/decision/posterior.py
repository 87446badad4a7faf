"""The one-target posterior. ``p300dl.training.loss`` has its torch twin."""

import numpy as np

from p300dl.core.recordings.prior import log_prior

MOST_LIT_SHARE = 1 / 3
"""Beyond this share of target flashes, the mean score lies too near zero to tell how far idle ones rise."""


def logsumexp(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """SciPy's takes ten times as long on arrays this small, and half a second to import."""
    largest = np.maximum(values.max(axis=axis, keepdims=True), np.finfo(values.dtype).min)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - largest).sum(axis=axis)) + largest.squeeze(axis)


def softmax(scores: np.ndarray) -> np.ndarray:
    powers = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return powers / powers.sum(axis=-1, keepdims=True)


def sigmoid(values: np.ndarray | float) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(np.asarray(values) / 2)


def posterior(logits: np.ndarray, lit: np.ndarray, prior: np.ndarray | None = None) -> np.ndarray:
    """The chance of each candidate being the target: ``softmax(lit.T @ logits + log prior)``.

    This is the plain sum. The engine's posterior also allows for the weaker response to a repeated target.

    Parameters
    ----------
    logits : (flashes,)
        Log-likelihood ratios of target against non-target.
    lit : (flashes, candidates)
        What each flash lit.
    prior : (candidates,), optional
        Non-negative weights, such as a language model's. Zero rules a candidate out.

    Returns
    -------
    posterior : (candidates,)
        It sums to 1.
    """
    lit = np.asarray(lit, float)
    return softmax(np.asarray(logits, float) @ lit + log_prior(prior, lit.shape[1]))


def evidence_of_target(scores: np.ndarray, weights: np.ndarray, lit_share: float) -> np.ndarray:
    """The log-likelihood ratio of some target against none, from summed logits (..., candidates) and the log prior.

    Idle flashes score higher than non-targets do, because no neighbouring response rebounds into them. If a share ``p``
    of the flashes light a candidate, that rise is ``p / (1 - 2p)`` times how far the candidates' mean score lies below
    zero, and it is taken off.
    """
    offered, share = np.isfinite(weights), min(lit_share, MOST_LIT_SHARE)
    own = scores[..., offered]
    return logsumexp(own + weights[offered]) + share / (1 - 2 * share) * np.minimum(own.mean(axis=-1), 0)


def idle_chance(evidence: np.ndarray | float, idle_prior: float) -> np.ndarray:
    """The chance that nothing was attended, given the log-likelihood ratio of some target against none."""
    if idle_prior == 0:
        return np.zeros_like(evidence)
    return sigmoid(np.log(idle_prior / (1 - idle_prior)) - evidence)

"""The likelihood of an act: ``flash = offset + regressor * response + noise``, under each candidate.

A candidate's regressor is 0 for a flash that did not light it, and otherwise a factor that is smaller soon after its
last flash (the refractory effect; Martens et al. 2009, J. Neural Eng. 6, 026003). The act's own offset is integrated
out. The formulas take NumPy arrays or torch tensors, so that training and decoding share them.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from p300dl.decoding.decision.posterior import evidence_of_target, logsumexp

Array = Any
LONGEST_DISTANCE = 24
"""Flashes after which a response has recovered, even at the fastest pace."""
KNOWN_OFFSET = 24.0
"""What other acts tell of this act's mean, in flashes. It is little, since the mean moves with the rate of targets."""
USUAL_SHARE = 1 / 6
"""The share of target flashes in a 6 × 6 speller. It stands in only where the flashes themselves do not tell it."""


def gaps(lit: np.ndarray, times: np.ndarray, last: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """For ``lit`` (flashes, candidates): the time since each candidate was last lit, or infinity.

    ``last`` (candidates,) is the second result of the call for the act's earlier flashes.
    """
    first = np.full(lit.shape[1], -np.inf) if last is None else last
    latest = np.maximum.accumulate(np.vstack([first, np.where(lit, times[:, None], -np.inf)]), axis=0)
    return times[:, None] - latest[:-1], latest[-1]


def distances(lit: np.ndarray, before: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """For ``lit`` (flashes, candidates): the flashes since each was last lit, or 0 where it is not lit.

    ``before`` (candidates,) is the second result of the call for the act's earlier flashes.
    """
    since, last = gaps(lit, np.arange(len(lit)), None if before is None else -before)
    return np.where(lit, np.minimum(since, LONGEST_DISTANCE), 0).astype(int), len(lit) - last


def regressors(distance: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """The factor of each distance. The last one holds for all longer distances too."""
    return np.array([0.0, *spacing], np.float32).take(distance, mode="clip")


class Sums(NamedTuple):
    """The sufficient statistics of an act's flashes, which add up flash by flash. Leading axes are batches."""

    weight: Array
    regressor: Array
    square: Array
    value: Array
    product: Array

    @classmethod
    def of(cls, regressor: Array, weight: Array, values: Array) -> "Sums":
        """From (flashes, candidates), (flashes,) and (flashes, features), the last about the person's own mean."""
        weighted = weight[..., None] * regressor
        return cls(
            weight.sum(-1),
            weighted.sum(-2),
            (weighted * regressor).sum(-2),
            (weight[..., None] * values).sum(-2),
            weighted.swapaxes(-1, -2) @ values,
        )

    @classmethod
    def empty(cls, n_candidates: int, n_features: int) -> "Sums":
        """Of no flashes, in single precision."""
        return cls.of(*(np.zeros(shape, np.float32) for shape in [(0, n_candidates), 0, (0, n_features)]))

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def add(self, regressor: np.ndarray, weight: np.ndarray, values: np.ndarray) -> "Sums":
        """With more flashes. It changes these sums in place, and only for candidates whose regressor is not zero."""
        lit = np.flatnonzero(regressor.any(axis=0))
        new = Sums.of(regressor[:, lit], weight, values)
        self.regressor[lit] += new.regressor
        self.square[lit] += new.square
        self.product[lit] += new.product
        return self._replace(weight=self.weight + new.weight, value=self.value + new.value)

    def contrast(self, share: float = 0.0) -> tuple[Array, Array]:
        """``z`` (candidates, features) and ``n`` (candidates,): ``z / n`` estimates the response, with precision n.

        ``share`` is the person's mean regressor, if the regressors were not taken about it.
        """
        weight = self.weight[..., None]
        centred = self.regressor - share * weight
        offset = centred / (weight + KNOWN_OFFSET)
        z = (-share - offset)[..., None] * self.value[..., None, :]
        z += self.product
        return z, self.square - share * (self.regressor + centred) - offset * centred


def known_response_evidence(z: Array, n: Array, separation: Array) -> Array:
    """The log-likelihood ratio against no target, for scores whose mean difference and variance are ``separation``."""
    return z - n * separation / 2


@dataclass(frozen=True)
class Response:
    """How a frozen model's logits respond to targets.

    ``separation`` is the mean logit of targets less that of the others, and ``share`` the person's mean regressor.
    ``spacing`` has the factors for a candidate that was last lit 1, 2, ... flashes ago.
    Without a separation, as for a baseline, a candidate's score is the plain sum of its logits.
    """

    separation: float | None = None
    share: float = USUAL_SHARE
    spacing: tuple[float, ...] = (1.0,)

    def sums(self, logits: np.ndarray, distance: np.ndarray) -> Sums:
        regressor, centred = regressors(distance, self.spacing).astype(float), logits
        if self.separation is not None:
            regressor, centred = regressor - self.share, logits + (0.5 - self.share) * self.separation
        return Sums.of(regressor, np.ones(len(logits)), centred[:, None])

    def scores(self, sums: Sums) -> np.ndarray:
        """(candidates,): the log-likelihood of each being the target, up to a constant."""
        if self.separation is None:
            return sums.product[..., 0]
        z, n = sums.contrast()
        return known_response_evidence(z[..., 0], n, self.separation)

    def evidence(self, scores: np.ndarray, log_prior: np.ndarray, lit_share: float) -> np.ndarray:
        """The log-likelihood ratio of some target against none. ``lit_share`` of the flashes light a candidate."""
        if self.separation is None:
            return evidence_of_target(scores, log_prior, lit_share)
        return logsumexp(scores + log_prior)

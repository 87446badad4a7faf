"""Where a flash fell from the gaze: ``epoch = Σ_k y_k(flash, candidate) × side wave_k``, beside the target's response.

A person looks at their target, so the visual cortex's answer to any flash says on which side of the target it fell.
Each regressor ``y_k`` is a field over the offset from the candidate, summed over the cells that the flash lit.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.decision.posterior import logsumexp

SIDE_WAVES = ("near", "right", "below")
MIRRORED = np.array([1.0, -1.0, 1.0])
"""What each side wave is multiplied by when left and right are swapped, on the scalp and on the screen."""
SAME_PLACE = 1e-3
"""Of the layout's extent: candidates that are nearer than this share a place."""
LINE_WIDTH = 0.05
"""The variance, in squared steps, of the cells of a row or a column across it."""
DOUBT = 3.0
"""Nats by which the field is less likely to hold for other flashes than rows and columns, which alone are known."""
LIT_RIDGE = 1.0
"""Flashes' worth by which the regression on ``lit`` is damped, since an act's first flashes do not determine it."""
_FIRST_ODDS = 1.0  # nats: most people look at their target, and most layouts are right
_STRAYS = 0.01  # the chance that the gaze is elsewhere in one act, although the field holds
_SUREST_ODDS = 5.0  # nats: another layout, or tired eyes, must be able to overturn the past within an act or two
_SAMPLED_CANDIDATES = 512  # whose nearest neighbours give the step


def in_steps(positions: np.ndarray) -> np.ndarray:
    """Places (candidates, 2) in units of the mean distance to the nearest other place. All zero if there is none."""
    centred = positions - positions.mean(axis=0)
    unit = (centred / max(np.abs(centred).max(), 1e-30)).astype(np.float32)
    sample = unit[:: -(-len(unit) // _SAMPLED_CANDIDATES)]
    squared = np.square(sample[:, :1] - unit[:, 0]) + np.square(sample[:, 1:] - unit[:, 1])
    nearest = np.where(squared > SAME_PLACE**2, squared, np.inf).min(axis=1)
    return unit / np.sqrt(nearest).mean()


def place_regressors(lit: np.ndarray, steps: np.ndarray, candidates: np.ndarray | slice = slice(None)) -> np.ndarray:
    """(flashes, candidates, side waves), for ``lit`` (flashes, cells) and the cells' places from :func:`in_steps`.

    A cell at the offset ``(x, y)`` and the distance ``r`` gives ``1 / r³``, ``x / r^2.5`` and ``y / r^2.5``. Along a
    line at the offset ``d``, those sum to about ``1 / d²`` and ``sign(d) / sqrt(|d|)``. Its own cell gives none.
    """
    cells = np.flatnonzero(lit.any(axis=0))
    x, y = (steps[cells, axis, None] - steps[candidates, axis] for axis in (0, 1))
    squared = x * x + y * y
    inverse = 1 / np.maximum(squared, 1)  # cells that crowd each other count as neighbours, not as more
    root = np.sqrt(inverse)
    sideways = inverse * np.sqrt(root)
    fields = (np.minimum(squared, 1) * inverse * root, x * sideways, y * sideways)
    weights = lit[:, cells].astype(np.float32)
    return np.stack([weights @ own for own in fields], axis=2)


def are_lines(lit: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(flashes,): whether each lit a row or a column of two cells or more."""
    weights = lit / np.maximum(lit.sum(axis=1, keepdims=True), 1)
    variance = weights @ np.square(steps) - np.square(weights @ steps)
    return (variance.min(axis=1) < LINE_WIDTH) & (variance.max(axis=1) > LINE_WIDTH)


class SideSums(NamedTuple):
    """Sums over flashes of the regressors (1, lit, side waves), with themselves and with values.

    ``gram`` is (regressors, regressors, candidates), and ``product`` (regressors, values, candidates).
    """

    gram: np.ndarray
    product: np.ndarray

    @classmethod
    def of(cls, regressors: np.ndarray, lit: np.ndarray, weight: np.ndarray, values: np.ndarray) -> "SideSums":
        """From (flashes, candidates, side waves), (flashes, candidates), (flashes,) and (flashes, values)."""
        design = np.array([np.ones(lit.shape), lit, *regressors.transpose(2, 0, 1)], np.float32)
        weighted = weight[:, None].astype(np.float32) * design
        product = np.einsum("fv,kfc->kvc", values.astype(np.float32, copy=False), weighted, optimize=len(lit) > 1)
        return cls(np.einsum("kfc,lfc->klc", weighted, design), product)

    def plus(self, other: "SideSums") -> "SideSums":
        return SideSums(self.gram + other.gram, self.product + other.product)

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """The side waves' regressors, less what the act's mean and the response to the target explain of them.

        Returns their weights on the regressors (side waves, regressors, candidates), and their precision ``n`` (side
        waves, side waves, candidates). By the Frisch-Waugh-Lovell theorem, this takes both out of the signal too. So no
        place is favoured by a signal that is the same in every flash, and nothing counts both here and for the target.
        """
        gram, weights = self.gram, np.eye(len(self.gram), dtype=np.float32)[..., None]
        for ridge in (1e-6, LIT_RIDGE):
            slope = gram[1:, :1] / (gram[0, 0] + ridge)
            gram, weights = gram[1:, 1:] - slope * gram[:1, 1:], weights[1:] - slope * weights[:1]
        return weights, gram

    def contrast(self) -> tuple[np.ndarray, np.ndarray]:
        """``z`` (side waves, values, candidates) and ``n``, of the :meth:`residuals`."""
        weights, n = self.residuals()
        return np.einsum("kjc,jvc->kvc", weights, self.product), n


class RunningSides:
    """What the side waves say of one act's candidates, flash by flash.

    ``gram`` has the scores of the waves themselves, and ``odds`` are the person's log odds that the field holds.
    """

    def __init__(self, positions: np.ndarray, gram: np.ndarray, odds: float) -> None:
        self._steps, self._gram, self._odds = in_steps(positions), gram, odds
        self._sums: SideSums | None = None
        self._n_flashes = self._n_lines = 0

    def add(self, lit: np.ndarray, weight: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """``scores`` (flashes, shifts, side waves) are those of each epoch for each wave.

        Returns ``match`` (shifts, candidates) and ``cost`` (candidates,), whose difference is the log-likelihood ratio
        from all flashes so far.
        """
        sums = SideSums.of(place_regressors(lit, self._steps), lit, weight, scores.swapaxes(1, 2).reshape(len(lit), -1))
        self._sums = sums if self._sums is None else self._sums.plus(sums)
        self._n_flashes += len(lit)
        self._n_lines += int(are_lines(lit, self._steps).sum())
        weights, n = self._sums.residuals()
        product = self._sums.product.reshape(len(self._sums.gram), len(n), -1, n.shape[2])
        return np.einsum("kjc,jksc->sc", weights, product), np.einsum("kl,klc->c", self._gram, n) / 2

    @property
    def odds(self) -> float:
        """The log odds that the field holds for these flashes."""
        return self._odds - DOUBT * (1 - self._n_lines / self._n_flashes)


def against_any_place(evidence: np.ndarray) -> np.ndarray:
    """(..., candidates): the log-likelihood ratio of the gaze being on each candidate, against its being on any."""
    return evidence - logsumexp(evidence)[..., None] + np.log(evidence.shape[-1])


def if_field_holds(evidence: np.ndarray, odds: float) -> np.ndarray:
    """What ``evidence`` (..., candidates) of the gaze says of the target, where the field holds with these log odds.

    Where it does not, the side waves may still be there, but point to a place that has nothing to do with the target.
    """
    return np.logaddexp(against_any_place(evidence) + odds, 0) - np.logaddexp(odds, 0)


@dataclass(frozen=True, eq=False)
class SideStatistics:
    """A person's contrasts ``z`` (side waves, channels, padded samples) in µV, and their precision ``n``.

    ``odds`` are the log odds that the field holds: that the layout is right, and that they look at their target.
    """

    z: np.ndarray
    n: np.ndarray
    odds: float = _FIRST_ODDS

    @classmethod
    def blank(cls, n_channels: int, n_samples: int) -> "SideStatistics":
        return cls(np.zeros((len(SIDE_WAVES), n_channels, n_samples)), np.zeros((len(SIDE_WAVES),) * 2))

    def plus(self, z: np.ndarray, n: np.ndarray) -> "SideStatistics":
        return replace(self, z=self.z + z, n=self.n + n)

    def after(self, evidence: float) -> "SideStatistics":
        """After an act whose gaze was on its target with this log-likelihood ratio."""
        odds = self.odds + np.logaddexp(evidence + np.log1p(-_STRAYS), np.log(_STRAYS))
        return replace(self, odds=float(np.clip(odds, -_SUREST_ODDS, _SUREST_ODDS)))

    def scaled(self, share: float) -> "SideStatistics":
        return replace(self, z=share * self.z, n=share * self.n)


def has_placed_target(act: Act) -> bool:
    return act.positions is not None and act.target >= 0 and bool(act.lit.any())


def side_contrast(act: Act, weight: np.ndarray, epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the ``epochs`` (flashes, channels, samples) of an act with a placed target add to ``z`` and ``n``."""
    assert act.positions is not None
    target = np.array([act.target])
    regressors = place_regressors(act.lit, in_steps(act.positions), target)
    counted = weight * act.lit.any(axis=1)
    z, n = SideSums.of(regressors, act.lit[:, target], counted, epochs.reshape(len(epochs), -1)).contrast()
    return z.reshape(-1, *epochs.shape[1:]), n[..., 0]


@dataclass(frozen=True, eq=False)
class FrozenSides:
    """The side waves in a frozen model.

    ``weights`` (values, side waves) score a prepared epoch, flattened, for each wave. ``gram`` has the scores of the
    waves themselves, and ``odds`` are those of :class:`SideStatistics`.
    """

    weights: np.ndarray
    gram: np.ndarray
    odds: float

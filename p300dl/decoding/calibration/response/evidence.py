"""Conjugate inference on the template (Bishop 2006, sections 2.3.3 and 3.5.1), on NumPy arrays or torch tensors.

In the eigenbasis, the noise is white and the template's covariance is diagonal, so every formula is a sum over
components. ``z`` and ``n`` are the contrast and its precision, from :meth:`Sums.contrast`.
"""

import sys
from types import ModuleType
from typing import NamedTuple

from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.decision.response import Array

ACT_INFORMATION = 25.0
"""The ``n`` of an act of 15 rounds on a 6 × 6 speller: the unit in which calibration is counted."""
_USUAL_FLASHES = 4  # of the usual power, which stand in at an act's start


def namespace(array: Array) -> ModuleType:
    """``numpy`` or ``torch``, whichever made the array."""
    return sys.modules[type(array).__module__.partition(".")[0]]


class Eigenbasis(NamedTuple):
    """``epoch @ filters`` has white noise, and a template with this ``mean`` and ``variance``, both (components,).

    ``epoch @ whitening`` has white noise too, and needs no prior.
    """

    filters: Array
    mean: Array
    variance: Array
    whitening: Array


def eigenbasis(noise: Array, mean: Array, covariance: Array) -> Eigenbasis:
    """Diagonalise the noise's covariance and the template's at once. Both are (values, values)."""
    linalg = namespace(noise).linalg
    whitening = linalg.inv(linalg.cholesky(noise)).T
    variance, rotation = linalg.eigh(whitening.T @ covariance @ whitening)
    filters = whitening @ rotation
    return Eigenbasis(filters, mean @ filters, variance.clip(min=0), whitening)


def update(mean: Array, variance: Array, z: Array, n: Array) -> tuple[Array, Array]:
    """The template's mean and variance after the data."""
    return (mean + variance * z) / (1 + n * variance), variance / (1 + n * variance)


def log_evidence(means: Array, variance: Array, z: Array, n: Array) -> Array:
    """The log-likelihood ratio against no target, with the template integrated out.

    ``means`` (shifts, hypotheses, components) share the ``variance`` (components,). ``z`` is (..., shifts,
    candidates, components) and ``n`` (..., candidates). Returns (..., shifts, candidates, hypotheses).
    """
    damping = 1 / (1 + n[..., None] * variance)
    # Only one array of the size of ``z`` exists at a time, which halves the time for hundreds of candidates.
    agreement = ((z * z).swapaxes(-2, -3) @ (damping * variance)[..., None]).swapaxes(-2, -3)
    match = (z * damping[..., None, :, :]) @ means.swapaxes(-1, -2)
    size = (n[..., None] * damping) @ (means * means).reshape(-1, len(variance)).T
    size = size.reshape(*n.shape, *means.shape[:2]).swapaxes(-2, -3)
    return match + (agreement + namespace(z).log(damping).sum(-1)[..., None, :, None] - size) / 2


def flash_power(features: Array, mean: Array, variance: Array) -> Array:
    """(..., flashes): the power of features (..., flashes, components) where the template may lie. Noise gives 1."""
    return (features**2 @ variance + (features @ mean) ** 2) / (variance.sum() + mean @ mean)


def dispersion(power: Array, weight: Array) -> Array:
    """How much larger the variance of an act's contrasts is than the noise model says (Wedderburn 1974).

    ``power`` is the sum over flashes of :func:`flash_power` times their weight squared, and ``weight`` that of their
    weights. Dividing ``z`` and ``n`` by this keeps the evidence honest where the noise is poorly known. It is never
    below 1, since an act that is quieter than expected has a smaller response too.
    """
    return ((power + _USUAL_FLASHES) / (weight + _USUAL_FLASHES)).clip(min=1)


def frozen_filter(mean: Array, variance: Array, learned: Hyperparameters) -> Array:
    """The linear filter that stands for the integral: it trusts each component as far as it is known."""
    return mean / (1 + learned.frozen_targets * variance)


def evidence_gain(separation: Array, learned: Hyperparameters) -> Array:
    """A covariance that is fitted without labels counts the response as noise, the more so the stronger that is.

    By the Sherman-Morrison formula, taking it out again scales the discriminant, linearly in ``separation``.
    """
    return 1 + learned.strength * separation

"""The posterior of a person's template, and the evidence that it gives for an act's candidates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.noise.covariance import noise_estimates, separable_factors, shrunk_covariance
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.prior import Prior, PriorParts, prior_parts, template_prior
from p300dl.decoding.calibration.response.alignment import POLARITIES, RULED_OUT, latencies
from p300dl.decoding.calibration.response.evidence import (
    Eigenbasis,
    eigenbasis,
    evidence_gain,
    frozen_filter,
    log_evidence,
    update,
)
from p300dl.decoding.calibration.response.head import Head
from p300dl.decoding.calibration.response.statistics import Noise
from p300dl.decoding.decision.posterior import logsumexp

_FAILED_VARIANCE = 1e3  # times the channel's usual one
WEAK_ACTS, WEAK_RESPONSE = 0.15, 0.5
"""The share of acts in which attention, or an electrode, is partly lost, and the size of their response."""


def ingredients(noise: Noise, prior: Prior, frontend: FrontEnd, separability: float) -> tuple[np.ndarray, PriorParts]:
    """The noise's estimates and the prior's parts: all that the learned constants are then applied to."""
    n_components = len(noise.filters)
    components, space = (
        noise.filters @ noise.channels.scaling().mixing,
        separable_factors(noise.covariance, n_components)[0],
    )
    parts = prior_parts(prior, components, noise.channels.health, space, frontend.times, separability)
    return noise_estimates(noise.covariance, n_components), parts


def diagonalise(
    noise: Noise, prior: Prior, frontend: FrontEnd, learned: Hyperparameters, separability: float
) -> Eigenbasis:
    """The basis in which the noise's shrunk covariance and the template's prior are both diagonal."""
    estimates, parts = ingredients(noise, prior, frontend, separability)
    covariance = shrunk_covariance(estimates, noise.n_flashes, learned)
    # A failed electrode has boundless noise of its own, which leaves the best filter for the others.
    patterns = (noise.filters * noise.channels.deviation.T)[:, noise.failed]
    basis = eigenbasis(
        covariance + _FAILED_VARIANCE * np.kron(patterns @ patterns.T, np.eye(frontend.n_times)),
        *template_prior(parts, learned),
    )
    return Eigenbasis(*(np.ascontiguousarray(part, np.float32) for part in basis))


@dataclass(frozen=True, eq=False)
class TemplateSpace:
    """A person's noise and the template's prior, in the basis where both are diagonal."""

    noise: Noise
    basis: Eigenbasis
    frontend: FrontEnd
    learned: Hyperparameters

    def features(self, padded: np.ndarray, shifts: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Waveforms (n, channels, padded samples) in µV, in the basis at every shift: (shifts, n, components)."""
        reduced = (self.noise.filters @ padded).astype(np.float32)
        shifted = reduced.reshape(-1, reduced.shape[2]) @ latencies(self.frontend)[1][shifts]
        flat = shifted.reshape(-1, len(self.basis.filters)) @ self.basis.filters
        return flat.reshape(len(shifted), len(padded), -1)

    def posterior(self, z: np.ndarray, n: float, alignment: np.ndarray) -> "TemplatePosterior":
        """After a contrast ``z`` (shifts, components) of precision ``n``, under the log prior ``alignment``."""
        means = np.broadcast_to(POLARITIES[:, None] * self.basis.mean, (len(z), 2, z.shape[1]))
        fit = log_evidence(means, self.basis.variance, z[:, None], np.array([n], np.float32))[:, 0] + np.where(
            self.noise.covered[:, None], alignment, RULED_OUT
        )
        return TemplatePosterior(
            self, *update(means, self.basis.variance, z[:, None], n), n, fit - logsumexp(fit.ravel())
        )


@dataclass(frozen=True, eq=False)
class TemplatePosterior:
    """A mixture over alignments: ``means`` (shifts, 2, components) with one ``variance``, and their log weights."""

    space: TemplateSpace
    means: np.ndarray
    variance: np.ndarray
    n: float
    alignment: np.ndarray

    @cached_property
    def best(self) -> tuple[int, int]:
        """The indices of the likeliest shift and polarity."""
        return divmod(int(self.alignment.argmax()), 2)

    @cached_property
    def gain(self) -> float:
        mean = self.means[self.best]
        return float(evidence_gain(float(mean @ mean), self.space.learned))

    def evidence(self, z: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log-likelihood ratios against no target, for contrasts ``z`` (shifts, candidates, components) and ``n``.

        The first (candidates,) holds if the act lies as the earlier ones did. The second (candidates, shifts, 2) holds
        if the person's template has just moved to each alignment.
        """
        shift, polarity = self.best
        mean, learned = self.means[shift, polarity], self.space.learned
        jumped = np.broadcast_to(POLARITIES[:, None] * POLARITIES[polarity] * mean, self.means.shape)
        means = np.concatenate([self.means, WEAK_RESPONSE * self.means, jumped], axis=1)
        variance = self.variance + np.float32(learned.act_variance) * self.space.basis.variance
        ratios = self.gain * log_evidence(
            means, variance, z.astype(np.float32, copy=False), n.astype(np.float32)
        ).swapaxes(0, 1)
        weights = np.hstack([self.alignment + np.log(1 - WEAK_ACTS), self.alignment + np.log(WEAK_ACTS)])
        return logsumexp((ratios[..., :4] + weights).reshape(len(n), -1)), ratios[..., 4:].astype(float)

    def scores(self, z: np.ndarray, n: np.ndarray, jump: np.ndarray) -> np.ndarray:
        """(candidates,): the evidence over all alignments, where ``jump`` (shifts, 2) is the chance of each new one."""
        stayed, jumped = self.evidence(z, n)
        return np.logaddexp(
            stayed + np.log1p(-jump.sum()), logsumexp((jumped + np.log(jump + 1e-300)).reshape(len(n), -1))
        )

    def frozen(self) -> tuple[np.ndarray, float]:
        """The linear filter (components,) at the best alignment, and the separation of its scores."""
        mean, learned = self.means[self.best], self.space.learned
        weights = frozen_filter(mean, self.variance, learned)
        weights = weights * self.gain
        return weights, float(weights @ mean)

    def head(self, mixing: np.ndarray) -> Head:
        """For epochs that were shifted to the best alignment and turned upright. ``mixing`` takes them to µV."""
        space, (shift, polarity) = self.space, self.best
        noise, basis, sign = space.noise, space.basis, POLARITIES[polarity]
        template = np.linalg.solve(basis.filters.T, self.means[shift, polarity])
        centre = (noise.filters @ noise.mean @ latencies(space.frontend)[1][shift]).ravel() + (
            0.5 - noise.share
        ) * template
        typical = max(float(((noise.covariance @ basis.whitening) * basis.whitening).sum()), 1e-9)
        arrays = (sign * basis.filters @ self.frozen()[0], sign * centre, basis.whitening / np.sqrt(typical))
        components = (noise.filters @ mixing).astype(np.float32) if len(noise.filters) < len(mixing) else None
        return Head(*(np.ascontiguousarray(array, np.float32) for array in arrays), components)  # type: ignore[call-arg, arg-type]

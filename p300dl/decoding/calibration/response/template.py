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
    flash_power,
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


def parts_on_components(noise: Noise, prior: Prior, frontend: FrontEnd, separability: float) -> PriorParts:
    """A prior's parts in the person's spatial components, before the learned constants are applied to them."""
    components = noise.filters @ noise.channels.scaling.mixing @ prior.rotation(noise.channels.covariance).T
    space = separable_factors(noise.covariance, len(noise.filters))[0]
    return prior_parts(prior, components, noise.channels.health, space, frontend.times, separability)


def diagonalise(
    noise: Noise, prior: Prior, frontend: FrontEnd, learned: Hyperparameters, separability: float
) -> Eigenbasis:
    """The basis in which the noise's shrunk covariance and the template's prior are both diagonal."""
    covariance = shrunk_covariance(noise_estimates(noise.covariance, len(noise.filters)), noise.n_flashes, learned)
    # A failed electrode has boundless noise of its own, which leaves the best filter for the others.
    patterns = (noise.filters * noise.channels.deviation.T)[:, noise.failed]
    covariance += _FAILED_VARIANCE * np.kron(patterns @ patterns.T, np.eye(frontend.n_times))
    parts = parts_on_components(noise, prior, frontend, separability)
    basis = eigenbasis(covariance, *template_prior(parts, learned))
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

    def posterior(self, contrast: np.ndarray, n: float, alignment: np.ndarray) -> "TemplatePosterior":
        """After a ``contrast`` (channels, padded samples) of precision ``n``, under the log prior ``alignment``."""
        z = self.features(contrast[None])[:, 0]
        means = np.broadcast_to(POLARITIES[:, None] * self.basis.mean, (len(z), 2, z.shape[1]))
        fit = log_evidence(means, self.basis.variance, z[:, None], np.array([n], np.float32))[:, 0]
        weights = fit + np.where(self.noise.covered[:, None], alignment, RULED_OUT)
        means, variance = update(means, self.basis.variance, z[:, None], n)
        return TemplatePosterior(self, means, variance, n, weights - logsumexp(weights.ravel()))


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

    @property
    def moved(self) -> np.ndarray:
        """(shifts, 2, components): the likeliest template, if it has just moved to each alignment."""
        upright = POLARITIES[self.best[1]] * self.means[self.best]
        return np.broadcast_to(POLARITIES[:, None] * upright, self.means.shape)

    @cached_property
    def act_variance(self) -> np.ndarray:
        """(components,): of one act's template about its mean."""
        return self.variance + np.float32(self.space.learned.act_variance) * self.space.basis.variance

    @cached_property
    def _hypotheses(self) -> np.ndarray:
        """An act's template (shifts, 6, components): as before, weak, or moved; in both polarities."""
        return np.concatenate([self.means, WEAK_RESPONSE * self.means, self.moved], axis=1)

    def power(self, features: np.ndarray) -> np.ndarray:
        """(flashes,): :func:`flash_power` at the best alignment, of ``features`` (flashes, shifts, components)."""
        return flash_power(features[:, self.best[0]], self.means[self.best], self.variance)

    def _ratios(self, z: np.ndarray, n: np.ndarray) -> np.ndarray:
        """(3, 2, shifts, candidates), by the hypotheses. Sums over those are quickest with the candidates last."""
        z, n = z.astype(np.float32, copy=False), n.astype(np.float32)
        ratios = log_evidence(self._hypotheses, self.act_variance, z, n)
        return np.multiply(ratios.transpose(2, 0, 1), self.gain, order="C").reshape(3, 2, -1, len(n))

    @cached_property
    def _weights_as_before(self) -> np.ndarray:
        """(2, 2, shifts): the log chance of each alignment, for a whole response and a weak one."""
        return self.alignment.T + np.log([1 - WEAK_ACTS, WEAK_ACTS])[:, None, None]

    def evidence(self, z: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Log-likelihood ratios against no target, for contrasts ``z`` (shifts, candidates, components) and ``n``.

        The first (candidates,) holds if the act lies as the earlier ones did. The second (candidates, shifts, 2) holds
        if the person's template has just moved to each alignment.
        """
        ratios = self._ratios(z, n)
        stayed = logsumexp((ratios[:2] + self._weights_as_before[..., None]).reshape(-1, len(n)), 0)
        return stayed, ratios[2].T.astype(float)

    def by_alignment(self, z: np.ndarray, n: np.ndarray, jump: np.ndarray) -> np.ndarray:
        """(2, shifts, candidates): the logarithms of the terms whose sum is each candidate's likelihood ratio.

        ``jump`` (shifts, 2) is the chance of each new alignment.
        """
        stayed, jumped = self._weights_as_before + np.log1p(-jump.sum()), np.log(jump.T + 1e-300)
        log_chances = np.concatenate([stayed, jumped[None]], dtype=np.float32)
        return logsumexp(self._ratios(z, n) + log_chances[..., None], 0)

    def frozen(self) -> tuple[np.ndarray, float]:
        """The linear filter (components,) at the best alignment, and the separation of its scores."""
        mean = self.means[self.best]
        weights = self.gain * frozen_filter(mean, self.variance, self.space.learned)
        return weights, float(weights @ mean)

    def head(self, mixing: np.ndarray) -> Head:
        """For epochs that were shifted to the best alignment and turned upright. ``mixing`` takes them to µV."""
        space, (shift, polarity) = self.space, self.best
        noise, basis, sign = space.noise, space.basis, POLARITIES[polarity]
        template = np.linalg.solve(basis.filters.T, self.means[shift, polarity])
        mean = (noise.filters @ noise.mean @ latencies(space.frontend)[1][shift]).ravel()
        centre = mean + (0.5 - noise.share) * template
        typical = max(float(((noise.covariance @ basis.whitening) * basis.whitening).sum()), 1e-9)
        return Head(
            weights=np.ascontiguousarray(sign * basis.filters @ self.frozen()[0], np.float32),
            centre=np.ascontiguousarray(sign * centre, np.float32),
            metric=np.ascontiguousarray(basis.whitening / np.sqrt(typical), np.float32),
            components=(noise.filters @ mixing).astype(np.float32) if len(noise.filters) < len(mixing) else None,
        )

    def pattern(self, weights: np.ndarray) -> np.ndarray:
        """The filter (channels, padded samples) on epochs in µV that scores as ``weights`` do at the best shift."""
        space = self.space
        in_time = (space.basis.filters @ weights).reshape(-1, space.frontend.n_times)
        return (space.noise.filters.T @ in_time @ latencies(space.frontend)[1][self.best[0]].T).astype(np.float32)

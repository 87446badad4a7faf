"""The template's prior on one cap, in a person's whitened channels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from p300dl.core.signal.frontend import interpolation
from p300dl.decoding.calibration.noise.covariance import factors
from p300dl.decoding.calibration.noise.scaling import matrix_power
from p300dl.decoding.calibration.population.hyperparameters import SIDE_CONSTANTS, Hyperparameters
from p300dl.decoding.calibration.response.evidence import namespace
from p300dl.decoding.decision.response import Array

MOST_COMPONENTS = 16
"""Spatial components that a dense cap is reduced to. The response has far fewer, and the rest cancel noise."""
_SIDE_SIZE = 2.5  # the deviation of a side wave's regressor over that of the target's, in rows and columns
_ENVELOPE_FLOOR = 0.15  # a response is unlikely far from the usual time, but not impossible


@dataclass(frozen=True, eq=False)
class Prior:
    """What other people say of the template.

    ``mean`` is (channels, samples), and the outer products of ``deviations`` (n, channels, samples) add up to the
    covariance about it. ``known`` (channels, samples) says from 0 to 1 how well the population covers each value.
    ``same_setup`` is the chance that a new person's markers are as late as the population's. ``sides`` are the side
    waves' priors, if the population had places.
    """

    mean: np.ndarray
    deviations: np.ndarray
    known: np.ndarray
    same_setup: float
    sides: tuple["Prior", ...] = ()

    @classmethod
    def vague(cls, n_channels: int, n_times: int) -> "Prior":
        nothing = np.zeros((n_channels, n_times), np.float32)
        return cls(nothing, nothing[None], nothing, 1.0)

    @property
    def placed(self) -> np.ndarray:
        """bool, (channels,): those that the population tells of."""
        return self.known.max(axis=1) > 0

    def rotation(self, covariance: np.ndarray) -> np.ndarray:
        """(channels, channels), orthogonal: from a person's whitened channels to those that this prior describes.

        Whitening all channels at once spreads a response over the unplaced ones that share its signal. The prior
        describes the placed channels whitened alone, and takes the others as what those leave unexplained.
        """
        placed, others = np.flatnonzero(self.placed), np.flatnonzero(~self.placed)
        whitening = np.eye(len(covariance))
        if not len(placed) or not len(others):
            return whitening
        slopes = np.linalg.solve(covariance[np.ix_(placed, placed)], covariance[np.ix_(placed, others)])
        whitening[np.ix_(others, placed)] = -slopes.T
        for group in (placed, others):
            rows = whitening[group]
            whitening[group] = matrix_power(rows @ covariance @ rows.T, -0.5) @ rows
        return whitening @ matrix_power(covariance, 0.5)

    def with_doubt(self, delays: np.ndarray, chances: np.ndarray) -> "Prior":
        """The Gaussian with the moments of a mixture, whose mean comes ``delays`` samples later with those chances."""
        times = np.arange(self.mean.shape[1])
        means = np.array([self.mean, *(self.mean @ interpolation(len(times), times - delay) for delay in delays)])
        weights = np.append(max(1 - chances.sum(), 0), chances)[:, None, None]
        mean = (weights * means).sum(axis=0)
        deviations = np.concatenate([self.deviations, np.sqrt(weights) * (means - mean)])
        sides = tuple(side.with_doubt(delays, chances) for side in self.sides)
        return replace(self, mean=mean, deviations=deviations, sides=sides)


class PriorParts(NamedTuple):
    """A prior in one person's spatial components, before the learned constants weigh its parts.

    ``mean`` is (values,), ``population`` (values, values), ``everywhere`` and ``unknown`` are the vague part's spatial
    covariances, and ``times`` are in seconds.
    """

    mean: Array
    population: Array
    everywhere: Array
    unknown: Array
    times: Array


def prior_parts(
    prior: Prior, components: np.ndarray, health: np.ndarray, space: np.ndarray, times: np.ndarray, separability: float
) -> PriorParts:
    """``components`` is (components, channels), ``health`` (channels,), and ``space`` the components' spatial noise."""
    reduce = components * health  # a channel that holds no EEG holds no response either
    deviations = (reduce @ prior.deviations).reshape(len(prior.deviations), -1)
    sample = deviations.T @ deviations
    across_channels, across_time = factors(sample, len(components))
    separable = np.kron(across_channels, across_time) / max(sample.diagonal().mean(), 1e-12)
    root = np.linalg.cholesky(space + 1e-6 * (space.diagonal().mean() + 1e-6) * np.eye(len(space)))
    everywhere, unknown = (
        root @ (components * variance) @ components.T @ root.T for variance in vague_variances(prior, health)
    )
    population = separability * separable + (1 - separability) * sample
    return PriorParts((reduce @ prior.mean).ravel(), population, everywhere, unknown, times)


def vague_variances(prior: Prior, health: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's share of the two vague parts. On a dense cap, more channels no longer mean more response.

    The placed channels come first, and the others share what they leave.
    """
    everywhere, left = health.astype(float), float(MOST_COMPONENTS)
    for group in (prior.placed, ~prior.placed):
        everywhere[group] *= min(1.0, left / max(health[group].sum(), 1.0))
        left = max(left - everywhere[group].sum(), 1.0)
    return everywhere, everywhere * (1 - prior.known.mean(axis=1))


def vague_in_time(times: Array, learned: Hyperparameters) -> Array:
    """(samples, samples): a squared-exponential kernel under a Gaussian envelope."""
    exp = namespace(times).exp
    envelope = _ENVELOPE_FLOOR + (1 - _ENVELOPE_FLOOR) * exp(
        -(((times - learned.vague_peak) / learned.vague_width) ** 2) / 2
    )
    return envelope[:, None] * envelope * exp(-(((times[:, None] - times) / learned.vague_seconds) ** 2) / 2)


def template_prior(parts: PriorParts, learned: Hyperparameters) -> tuple[Array, Array]:
    """The template's mean (values,) and covariance (values, values)."""
    vague = learned.vague_variance * parts.everywhere + learned.unknown_variance * parts.unknown
    covariance = (
        learned.population_variance * parts.population
        + learned.amplitude_variance * parts.mean[:, None] * parts.mean
        + namespace(vague).kron(vague, vague_in_time(parts.times, learned))
    )
    return learned.mean_gain * parts.mean, covariance


def _expected_waves(prior: Prior, learned: Hyperparameters) -> np.ndarray:
    """(n, channels, samples), whose outer products add up to the second moment that the population gives."""
    deviations = np.sqrt(learned.population_variance) * prior.deviations
    return np.concatenate([deviations, learned.mean_gain * prior.mean[None]])


def best_components(
    prior: Prior, health: np.ndarray, covariance: np.ndarray, times: np.ndarray, learned: Hyperparameters
) -> np.ndarray:
    """(components, channels), orthonormal: where the prior expects the most power of template and side waves.

    The vague part follows the channels' ``covariance``, since a response spreads over the scalp as other EEG does.
    No label takes part: components that a contrast chose would gather its noise, and pass it off as response.
    """
    if len(health) <= MOST_COMPONENTS:
        return np.eye(len(health))
    rotation = prior.rotation(covariance)
    everywhere, unknown = vague_variances(prior, health)
    root = np.sqrt(learned.vague_variance * everywhere + learned.unknown_variance * unknown)
    shared = rotation @ covariance @ rotation.T / covariance.diagonal().mean()
    vague = vague_in_time(times, learned).trace() * root[:, None] * shared * root
    sides = [_SIDE_SIZE * _expected_waves(side, SIDE_CONSTANTS) for side in prior.sides]
    waves = health[:, None] * np.concatenate([_expected_waves(prior, learned), *sides])
    power = np.tensordot(waves, waves, ((0, 2), (0, 2))) + vague
    return np.linalg.eigh(power)[1][:, -MOST_COMPONENTS:].T @ rotation

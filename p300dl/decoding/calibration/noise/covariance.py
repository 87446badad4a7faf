"""The noise's covariance over flattened (channels, samples) epochs, from structured estimates."""

import numpy as np

from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.decision.response import Array

_FLASHES_PER_VALUE = 4  # the amount of data at which the learned weights hold as they stand
_STABILISER = 0.01  # of the mean variance; it only keeps a factor invertible


def block_toeplitz(covariance: np.ndarray, n_channels: int) -> np.ndarray:
    """The covariance of a stationary signal: blocks at the same lag share one value.

    Dividing each lag's sum by the epoch's length, not by the count of its blocks, tapers long lags linearly and keeps
    the result positive semi-definite (Sosulski and Tangermann 2022, arXiv:2202.02001).
    """
    n_times = len(covariance) // n_channels
    blocks = covariance.reshape(n_channels, n_times, n_channels, n_times)
    lags = np.stack([blocks.trace(lag, 1, 3) for lag in range(1 - n_times, n_times)]) / n_times
    times = np.arange(n_times)
    return lags[times - times[:, None] + n_times - 1].transpose(2, 0, 3, 1).reshape(covariance.shape)


def factors(covariance: np.ndarray, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The mean covariance across channels, and across time."""
    n_times = len(covariance) // n_channels
    blocks = covariance.reshape(n_channels, n_times, n_channels, n_times)
    return blocks.trace(0, 1, 3) / n_times, blocks.trace(0, 0, 2) / n_channels


def stable_inverse(covariance: np.ndarray) -> np.ndarray:
    ridge = _STABILISER * covariance.diagonal().mean() + 1e-12
    return np.linalg.inv(covariance + ridge * np.eye(len(covariance)))


def separable_factors(covariance: np.ndarray, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """Covariances across channels and time whose Kronecker product fits best, the second with a mean variance of 1.

    This is one step of the flip-flop algorithm (Dutilleul 1999, J. Stat. Comput. Simul. 64, 105).
    """
    n_times = len(covariance) // n_channels
    blocks = covariance.reshape(n_channels, n_times, n_channels, n_times)
    space = np.tensordot(blocks, stable_inverse(factors(covariance, n_channels)[1]), ((1, 3), (0, 1))) / n_times
    time = np.tensordot(blocks, stable_inverse(space), ((0, 2), (0, 1))) / n_channels
    level = max(time.diagonal().mean(), 1e-12)
    return space * level, time / level


def noise_estimates(sample: np.ndarray, n_channels: int) -> np.ndarray:
    """(5, values, values): as sampled, stationary, separable, separable with independent channels, and white."""
    space, time = separable_factors(sample, n_channels)
    independent = np.kron(space.diagonal().mean() * np.eye(n_channels), time)
    white = (sample.diagonal().mean() + 1e-9) * np.eye(len(sample))
    return np.stack([sample, block_toeplitz(sample, n_channels), np.kron(space, time), independent, white])


def shrunk_covariance(estimates: Array, n_flashes: float, learned: Hyperparameters) -> Array:
    """A convex combination of ``noise_estimates``, in which the freer ones gain as flashes come in."""
    amount = n_flashes / (_FLASHES_PER_VALUE * estimates.shape[1])
    weights = [
        weight * amount**power for weight, power in zip(learned.noise_weights, learned.noise_powers, strict=True)
    ]
    # A floor under the white part: a flat channel or a common reference leaves the others singular.
    return (
        sum(weight * one for weight, one in zip(weights, estimates, strict=True)) / sum(weights) + 1e-4 * estimates[-1]
    )

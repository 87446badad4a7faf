from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.linalg import toeplitz
from scipy.stats import wishart

from p300dl.decoding.calibration.noise.covariance import (
    block_toeplitz,
    factors,
    noise_estimates,
    separable_factors,
    shrunk_covariance,
)
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters

CHANNELS, TIMES = 3, 5
SPACE = wishart(8, np.eye(CHANNELS)).rvs(random_state=0)
TIME = toeplitz(0.6 ** np.arange(TIMES))


def sampled(n_flashes, seed=0):
    rows = np.random.default_rng(seed).multivariate_normal(np.zeros(CHANNELS * TIMES), np.kron(SPACE, TIME), n_flashes)
    return rows.T @ rows / n_flashes


def test_block_toeplitz_pools_each_lag_and_stays_positive():
    sample, expected = sampled(2), np.zeros((CHANNELS, TIMES) * 2)
    blocks = sample.reshape(expected.shape)
    for first, second, early, late in product(range(TIMES), repeat=4):
        if late - early == second - first:
            expected[:, first, :, second] += blocks[:, early, :, late] / TIMES
    np.testing.assert_allclose(block_toeplitz(sample, CHANNELS), expected.reshape(sample.shape))
    assert np.linalg.eigvalsh(block_toeplitz(sample, CHANNELS)).min() > -1e-10


def test_the_factors_of_a_separable_covariance_are_found_again():
    space, time = factors(np.kron(SPACE, TIME), CHANNELS)
    np.testing.assert_allclose(space, SPACE)
    np.testing.assert_allclose(time, TIME * SPACE.diagonal().mean())
    space, time = separable_factors(np.kron(SPACE, TIME), CHANNELS)
    np.testing.assert_allclose(space, SPACE, rtol=0.03)
    np.testing.assert_allclose(time, TIME)


def test_structure_brings_few_flashes_nearer_to_the_truth():
    truth = np.kron(SPACE, TIME)
    errors = np.mean([np.square(noise_estimates(sampled(8, s), CHANNELS) - truth).sum((1, 2)) for s in range(20)], 0)
    assert max(errors[1:3]) < 0.7 * errors[0]


def test_shrinkage_is_the_stated_mixture():
    learned = replace(Hyperparameters(), noise_weights=(1, 2, 1, 4, 1), noise_powers=(2, 0, 0, -1, 0))
    estimates = noise_estimates(sampled(30), CHANNELS)
    expected = np.tensordot([4, 2, 1, 2, 1], estimates, 1) / 10
    np.testing.assert_allclose(shrunk_covariance(estimates, 8 * CHANNELS * TIMES, learned), expected, rtol=1e-3)


@pytest.mark.parametrize("n_flashes", [1, 100, 1e6])
@pytest.mark.parametrize("alive", [(1, 0, 1), (0, 0, 0)])
def test_flat_channels_leave_the_covariance_invertible(n_flashes, alive):
    mask = np.repeat(alive, TIMES)
    estimates = noise_estimates(sampled(4) * np.outer(mask, mask), CHANNELS)
    values = np.linalg.eigvalsh(shrunk_covariance(estimates, n_flashes, Hyperparameters()))
    assert values.min() > 1e-7 * values.max() > 0

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, wishart

from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.response.evidence import (
    dispersion,
    eigenbasis,
    flash_power,
    frozen_filter,
    log_evidence,
    update,
)

SIZE, FLASHES = 4, 6


@pytest.fixture(params=[SIZE, 2], ids=["full", "singular"])
def problem(request):
    """The noise's covariance, the template's mean and covariance, regressors (flashes, candidates) and epochs."""
    random = np.random.default_rng(request.param)
    root = random.normal(size=(SIZE, request.param))
    noise = wishart(SIZE + 2, np.eye(SIZE)).rvs(random_state=random)
    return noise, random.normal(size=SIZE), root @ root.T, *(random.normal(size=(FLASHES, n)) for n in (3, SIZE))


def joint(noise, mean, covariance, regressor):
    """The distribution of all epochs at once."""
    spread = np.kron(np.eye(FLASHES), noise) + np.kron(np.outer(regressor, regressor), covariance)
    return multivariate_normal(np.kron(regressor, mean), spread)


def test_the_eigenbasis_makes_the_noise_white_and_the_template_diagonal(problem):
    noise, mean, covariance = problem[:3]
    basis = eigenbasis(noise, mean, covariance)
    for matrix in (basis.filters, basis.whitening):
        np.testing.assert_allclose(matrix.T @ noise @ matrix, np.eye(SIZE), atol=1e-10)
    np.testing.assert_allclose(basis.filters.T @ covariance @ basis.filters, np.diag(basis.variance), atol=1e-10)
    assert (basis.variance >= 0).all()


def test_the_evidence_is_the_ratio_of_two_joint_densities(problem):
    noise, mean, covariance, regressors, epochs = problem
    basis, signs, shifted = eigenbasis(noise, mean, covariance), (1, -0.5), [epochs, np.roll(epochs, 1, axis=1)]
    idle = joint(noise, mean, covariance, np.zeros(FLASHES))
    expected = [
        [
            [
                joint(noise, sign * mean, covariance, column).logpdf(own.ravel()) - idle.logpdf(own.ravel())
                for sign in signs
            ]
            for column in regressors.T
        ]
        for own in shifted
    ]
    z, means = regressors.T @ np.array(shifted) @ basis.filters, np.array([np.outer(signs, basis.mean)] * 2)
    np.testing.assert_allclose(log_evidence(means, basis.variance, z, (regressors**2).sum(axis=0)), expected)


def test_the_update_is_the_conditional_gaussian(problem):
    noise, mean, covariance, regressors, epochs = problem
    basis, regressor = eigenbasis(noise, mean, covariance), regressors[:, 0]
    together, between = joint(noise, mean, covariance, regressor), np.kron(regressor, covariance)
    gain = between @ np.linalg.inv(together.cov)
    new_mean, variance = update(basis.mean, basis.variance, regressor @ epochs @ basis.filters, regressor @ regressor)
    np.testing.assert_allclose(new_mean, (mean + gain @ (epochs.ravel() - together.mean)) @ basis.filters)
    remaining = basis.filters.T @ (covariance - gain @ between.T) @ basis.filters
    np.testing.assert_allclose(np.diag(variance), remaining, atol=1e-10)


def test_a_sure_template_gives_the_sum_of_logits():
    random = np.random.default_rng(0)
    mean, epochs, lit = random.normal(size=SIZE), random.normal(size=(20, SIZE)), random.random((20, 3)) < 0.3
    found = log_evidence(mean[None, None], np.zeros(SIZE), (lit.T @ epochs)[None], lit.sum(axis=0))
    np.testing.assert_allclose(found[0, :, 0], lit.T @ (epochs @ mean - mean @ mean / 2))


@pytest.mark.parametrize(("size", "expected"), [(0.5, 1), (1, 1), (3, 9)])
def test_the_dispersion_is_the_excess_variance_of_the_noise(size, expected):
    random = np.random.default_rng(0)
    power = flash_power(random.normal(0, size, (8000, SIZE)), random.normal(size=SIZE), random.random(SIZE))
    assert power.mean() == pytest.approx(size**2, rel=0.05)
    assert dispersion(power.sum(), np.float64(len(power))) == pytest.approx(expected, rel=0.05)


def test_the_frozen_filter_is_the_slope_of_the_evidence():
    random, learned = np.random.default_rng(0), replace(Hyperparameters(), frozen_targets=2.0)
    mean, variance = random.normal(size=SIZE), random.random(SIZE)
    ahead, behind = (
        log_evidence(mean[None, None], variance, s * np.eye(SIZE)[None], np.full(SIZE, 2.0)) for s in (1, -1)
    )
    np.testing.assert_allclose(frozen_filter(mean, variance, learned), (ahead - behind).ravel() / 2)

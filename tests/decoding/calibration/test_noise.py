from dataclasses import replace

import numpy as np
import pytest
from decoding_support import calibrated, cut_for, person
from scipy.linalg import toeplitz
from scipy.stats import ortho_group, wishart

from p300dl.decoding.calibration.noise.fit import carried_covariance, flash_weights, mismatch, sample_covariance
from p300dl.decoding.calibration.noise.scaling import Scaling

UNSCALED = Scaling(np.zeros((5, 1)), np.ones((5, 1)), np.eye(5))


def behind(filters, covariance):
    return replace(calibrated().statistics.noise, filters=filters, covariance=covariance)


def test_the_sample_covariance_is_numpys():
    random = np.random.default_rng(0)
    epochs, weight = random.normal(size=(30, 2, 3)), random.random(30)
    expected = np.cov(epochs.reshape(30, -1).T, aweights=weight, bias=True)
    np.testing.assert_allclose(sample_covariance(epochs - np.average(epochs, 0, weight), weight), expected)


def test_an_artefact_counts_for_little():
    epochs = np.random.default_rng(0).normal(size=(100, 8, 15))
    epochs[7] *= 6
    weight = flash_weights(epochs)
    assert weight[7] < 0.1
    assert np.median(weight) == pytest.approx(1, abs=0.01)


def test_a_covariance_is_carried_exactly_within_its_own_components():
    old, turn = ortho_group.rvs(5, random_state=0)[:3], ortho_group.rvs(3, random_state=1)
    covariance, change = wishart(20, np.eye(12)).rvs(random_state=0), np.kron(turn, np.eye(4))
    carried = carried_covariance(behind(old, covariance), turn @ old, UNSCALED)
    np.testing.assert_allclose(carried, change @ covariance @ change.T, atol=1e-8)


def test_new_components_get_the_noise_of_the_old_ones():
    old, new = (ortho_group.rvs(5, random_state=seed)[:3] for seed in (0, 1))
    covariance = np.kron(np.eye(3), toeplitz(2 * 0.5 ** np.arange(4)))
    np.testing.assert_allclose(carried_covariance(behind(old, covariance), new, UNSCALED), covariance, atol=0.05)


def test_the_mismatch_sees_another_pattern_but_not_another_gain():
    model = calibrated()
    epochs = cut_for(model, person(sitting=1, n_acts=1, n_rounds=15))[0].epochs
    same, halved, shuffled = (
        mismatch(model.statistics.noise, own, np.ones(8, bool), model.frontend)
        for own in (epochs, epochs / 2, epochs[:, [6, 1, 2, 3, 4, 5, 0, 7]])
    )
    assert same < 0.05 and halved == pytest.approx(same, abs=0.02)
    assert shuffled > 0.2

import numpy as np
import pytest
from decoding_support import DENSE, EIGHT
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from p300dl.core.channels.electrodes import positions
from p300dl.decoding.calibration.population.averages import _OWN_VARIANCE, _REACH, Average, carry, prior_for

TIMES = np.arange(20) / 25
WAVE = np.exp(-(((TIMES - 0.35) / 0.12) ** 2))


def average(ch_names, size=1.0, n_times=20):
    template, identity = np.tile(size * WAVE[:n_times], (len(ch_names), 1)), np.eye(len(ch_names))
    return Average(ch_names, TIMES[:n_times], template, identity[:, :1], identity, np.eye(n_times)[0])


def test_carrying_is_scikit_learns_gaussian_process():
    target = [name for name in DENSE[::5] if name not in EIGHT]
    process = GaussianProcessRegressor((1 - _OWN_VARIANCE) * Matern(_REACH), alpha=_OWN_VARIANCE, optimizer=None)
    mean, covariance = process.fit(positions(EIGHT), np.eye(8)).predict(positions(target), return_cov=True)
    weights, rest = carry(EIGHT, target)
    np.testing.assert_allclose(weights, mean, atol=1e-8)
    np.testing.assert_allclose(rest, covariance[..., 0] + _OWN_VARIANCE * np.eye(len(target)), atol=1e-8)


def test_an_electrode_is_carried_to_itself_under_any_name_and_an_unplaced_one_by_name_alone():
    weights, rest = carry(["T7", "Pz", "Ch1"], ["ch1", "EEG T3-REF", "Ch2"])
    np.testing.assert_allclose(weights, [[0, 0, 1], [1, 0, 0], [0, 0, 0]], atol=1e-8)
    np.testing.assert_allclose(rest, np.diag([0, 0, 1]), atol=1e-8)


def test_a_mirror_swaps_left_and_right():
    np.testing.assert_allclose(
        carry(["P3", "Cz", "P4"], ["P3", "Cz", "P4"], mirror=True)[0], np.eye(3)[::-1], atol=1e-8
    )


def test_the_prior_has_the_peoples_mean_and_variance_as_far_as_they_are_many():
    sizes = np.linspace(0.5, 1.5, 9)
    prior = prior_for([average(("Pz",), size) for size in sizes], ["Pz"], TIMES, 0.5)
    np.testing.assert_allclose(prior.known, 0.9, atol=1e-6)
    np.testing.assert_allclose(prior.mean[0], 0.9 * WAVE, atol=0.03)
    assert np.square(prior.deviations[:, 0, WAVE.argmax()]).sum() == pytest.approx(0.9 * sizes.var(), rel=0.1)


def test_the_prior_is_vague_far_from_the_peoples_electrodes_and_after_their_epochs():
    prior = prior_for([average(("Pz", "Oz"), n_times=12)] * 9, ["Pz", "POz", "Fp1", "Ch1"], TIMES, 0.5)
    known = prior.known[:, 5]
    assert known[0] > known[1] > 0.6 and known[2] < 0.05 and known[3] == 0
    assert not prior.known[:, 14:].any() and not prior.mean[3].any()

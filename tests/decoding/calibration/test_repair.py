import numpy as np
import pytest
from scipy.linalg import toeplitz

from p300dl.decoding.calibration.noise.repair import NOISY, repair
from p300dl.decoding.calibration.noise.scaling import matrix_power

COVARIANCE = toeplitz(0.8 ** np.arange(8))
WHITENING, ALIVE = matrix_power(COVARIANCE, -0.5), np.ones((8, 1), bool)


@pytest.fixture
def epochs():
    return np.linalg.cholesky(COVARIANCE) @ np.random.default_rng(0).normal(size=(20, 8, 25))


def from_the_others(epochs, failed):
    """Whitened epochs in which the failed channels are their conditional mean."""
    others = np.setdiff1d(range(8), failed)
    return WHITENING @ COVARIANCE[:, others] @ np.linalg.inv(COVARIANCE[np.ix_(others, others)]) @ epochs[:, others]


@pytest.mark.parametrize("gain", [1, 2])
def test_healthy_epochs_are_only_whitened(epochs, gain):
    whitened, replaced = repair(gain * epochs, WHITENING, ALIVE)
    np.testing.assert_allclose(whitened, WHITENING @ (gain * epochs), atol=1e-9)
    assert not replaced.any()


@pytest.mark.parametrize("level", [0, 20], ids=["flat", "railed"])
@pytest.mark.parametrize("failed", [[0], [3, 4], [1, 5, 7]])
def test_a_flat_channel_is_marginalised_out(epochs, failed, level):
    epochs[:, failed] = level
    whitened, replaced = repair(epochs, WHITENING, ALIVE)
    np.testing.assert_allclose(whitened, from_the_others(epochs, failed), atol=1e-6)
    np.testing.assert_allclose(replaced, np.tile(np.isin(range(8), failed), (20, 1)), atol=1e-6)
    template, others = np.linspace(1, 2, 8), np.setdiff1d(range(8), failed)
    without = template[others] @ np.linalg.solve(COVARIANCE[np.ix_(others, others)], epochs[:, others])
    np.testing.assert_allclose(template @ WHITENING @ whitened, without, atol=1e-6)


def test_a_noisier_channel_is_faded_out_through_a_wiener_filter(epochs):
    unpredicted = 1 / np.linalg.inv(COVARIANCE)[2, 2]
    sizes = np.sqrt(unpredicted * np.geomspace(0.1, 10 * NOISY, len(epochs)))
    epochs[:, 2] += sizes[:, None] * np.random.default_rng(1).normal(size=epochs[:, 2].shape)
    whitened, replaced = repair(epochs, WHITENING, ALIVE)
    shares = replaced[:, 2].astype(float)
    assert not np.delete(replaced, 2, axis=1).any()
    assert shares[0] == 0 and ((shares > 0.05) & (shares < 0.95)).any() and shares[-1] > 0.8
    for epoch, found, share in zip(epochs, whitened, shares, strict=True):
        extra = np.diag(np.arange(8) == 2) * unpredicted * share / (1 - share + 1e-9)
        np.testing.assert_allclose(
            found, WHITENING @ COVARIANCE @ np.linalg.solve(COVARIANCE + extra, epoch), atol=1e-3
        )


def test_a_channel_that_was_flat_at_calibration_is_not_repaired_again(epochs):
    epochs[:, 0] = 0
    assert not repair(epochs, np.eye(8), np.arange(8)[:, None] > 0)[1].any()


def test_a_single_channel_has_nothing_to_stand_in_for_it():
    whitened, replaced = repair(np.full((2, 1, 5), 9.0), np.eye(1), ALIVE[:1])
    assert (whitened == 9).all() and not replaced.any()

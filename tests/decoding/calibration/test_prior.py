from dataclasses import replace

import numpy as np
import pytest

from p300dl.decoding.calibration.noise.scaling import matrix_power
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.prior import (
    MOST_COMPONENTS,
    Prior,
    best_components,
    prior_parts,
    template_prior,
    vague_in_time,
)

TIMES, LEARNED = np.arange(1, 7) / 10, Hyperparameters()


def random_prior(n_channels):
    random = np.random.default_rng(0)
    known = np.tile(random.random((n_channels, 1)), 6)
    return Prior(random.normal(size=(n_channels, 6)), random.normal(size=(3, n_channels, 6)), known, 0.5)


def covariance_of(prior):
    return sum(np.outer(deviation, deviation) for deviation in prior.deviations)


def whole(prior, health):
    identity = np.eye(len(health))
    return template_prior(prior_parts(prior, identity, health, identity, TIMES, 0), LEARNED)


def test_the_templates_prior_is_the_sum_of_its_parts():
    prior = random_prior(3)
    vague = np.diag(LEARNED.vague_variance + LEARNED.unknown_variance * (1 - prior.known[:, 0]))
    expected = (
        LEARNED.population_variance * covariance_of(prior)
        + LEARNED.amplitude_variance * np.outer(prior.mean, prior.mean)
        + np.kron(vague, vague_in_time(TIMES, LEARNED))
    )
    mean, covariance = whole(prior, np.ones(3))
    np.testing.assert_allclose(mean, LEARNED.mean_gain * prior.mean.ravel())
    np.testing.assert_allclose(covariance, expected, atol=1e-6)
    assert np.linalg.eigvalsh(covariance).min() > 0


def test_a_channel_without_eeg_is_expected_to_hold_no_response():
    mean, covariance = whole(random_prior(3), np.array([0.0, 1, 1]))
    assert not mean[:6].any() and not covariance[:6].any()


def test_doubt_about_the_latency_has_the_moments_of_the_mixture():
    prior, chances = random_prior(2), np.array([0.5, 0.2, 0.3])
    means = np.array([prior.mean[:, (np.arange(6) - delay).clip(0, 5)].ravel() for delay in (0, -1, 2)])
    doubted = prior.with_doubt(np.array([-1, 2]), chances[1:])
    np.testing.assert_allclose(doubted.mean.ravel(), chances @ means, atol=1e-9)
    expected = covariance_of(prior) + np.cov(means.T, aweights=chances, bias=True)
    np.testing.assert_allclose(covariance_of(doubted), expected, atol=1e-9)


def test_unplaced_channels_that_share_the_signal_leave_the_prior_to_the_placed_ones():
    random, known = np.random.default_rng(0), np.tile((np.arange(7) % 2)[:, None], 6)
    signal = random.normal(size=(7, 7)) @ random.normal(size=(7, 500))
    covariance = np.cov(signal)
    rotation = replace(random_prior(7), known=known).rotation(covariance)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(7), atol=1e-8)
    alone = matrix_power(np.cov(signal[1::2]), -0.5) @ signal[1::2]
    np.testing.assert_allclose((rotation @ matrix_power(covariance, -0.5) @ signal)[1::2], alone, atol=1e-7)


def test_a_dense_cap_keeps_the_side_waves():
    template, side = random_prior(40), np.outer(np.arange(40) == 7, np.full(6, 3.0))
    template = replace(
        template, deviations=np.random.default_rng(1).normal(size=(3, 40, 6)) / 3, mean=template.mean / 3
    )
    with_side = replace(template, sides=(Prior(side, 0 * side[None], template.known, 0.5),))
    kept = [
        np.square(best_components(one, np.ones(40), np.eye(40), TIMES, LEARNED)[:, 7]).sum()
        for one in (template, with_side)
    ]
    assert kept[0] < 0.7 and kept[1] > 0.95


def test_a_small_cap_keeps_its_channels():
    np.testing.assert_array_equal(best_components(random_prior(5), np.ones(5), np.eye(5), TIMES, LEARNED), np.eye(5))


def test_a_dense_cap_keeps_the_components_in_which_the_prior_has_the_most_power():
    prior, health = random_prior(40), (np.arange(40) != 7) * 1.0
    mean, covariance = whole(prior, health)
    power = (covariance + np.outer(mean, mean)).reshape(40, 6, 40, 6).trace(0, 1, 3)
    components = best_components(prior, health, np.eye(40), TIMES, LEARNED)
    np.testing.assert_allclose(components @ components.T, np.eye(MOST_COMPONENTS), atol=1e-9)
    np.testing.assert_allclose(components[:, 7], 0, atol=1e-9)
    most = np.linalg.eigvalsh(power)[-MOST_COMPONENTS:].sum()
    assert np.trace(components @ power @ components.T) == pytest.approx(most, rel=0.01)


def test_without_a_prior_the_components_are_those_that_the_channels_share():
    patterns = np.random.default_rng(0).normal(size=(40, MOST_COMPONENTS))
    components = best_components(Prior.vague(40, 6), np.ones(40), patterns @ patterns.T + np.eye(40), TIMES, LEARNED)
    np.testing.assert_allclose(components.T @ components @ patterns, patterns, atol=1e-5)

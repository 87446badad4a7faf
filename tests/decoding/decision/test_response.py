import numpy as np
import pytest
from scipy import special
from scipy.stats import multivariate_normal

from p300dl.decoding.decision.posterior import evidence_of_target, idle_chance, logsumexp
from p300dl.decoding.decision.response import KNOWN_OFFSET, LONGEST_DISTANCE, Response, Sums, distances, regressors

SPACING = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0)


def unequal_flashes(seed, n_flashes=40):
    """The first candidate is lit most of the time, and the last never."""
    return np.random.default_rng(seed).random((n_flashes, 5)) < [0.8, 0.3, 0.2, 0.05, 0]


def counted_distances(lit):
    expected = np.zeros(lit.shape, int)
    for flash, candidate in np.argwhere(lit):
        earlier = np.flatnonzero(lit[:flash, candidate])
        expected[flash, candidate] = min([LONGEST_DISTANCE, *(flash - earlier)])
    return expected


@pytest.mark.parametrize("size", [1, 3, 40])
def test_distances_are_the_same_in_pieces_of_any_size(size):
    lit, since, found = unequal_flashes(0), None, []
    for start in range(0, len(lit), size):
        piece, since = distances(lit[start : start + size], since)
        found.append(piece)
    np.testing.assert_array_equal(np.concatenate(found), counted_distances(lit))


def test_a_regressor_is_the_factor_of_its_distance():
    np.testing.assert_allclose(regressors(np.array([0, 1, 7, 3, 20]), SPACING), [0, 0.4, 1, 0.6, 1])


@pytest.mark.parametrize("n_flashes", [1, 2, 30])
def test_the_contrast_gives_the_likelihood_with_the_offset_integrated_out(n_flashes):
    random = np.random.default_rng(n_flashes)
    regressor, weight = random.normal(size=(n_flashes, 4)), random.uniform(0.2, 2, n_flashes)
    values, response = random.normal(1, 1, (n_flashes, 3)), random.normal(size=3)
    noise = multivariate_normal(cov=np.diag(1 / weight) + 1 / KNOWN_OFFSET)
    expected = [
        np.sum(noise.logpdf((values - np.outer(column, response)).T) - noise.logpdf(values.T)) for column in regressor.T
    ]
    z, n = Sums.of(regressor, weight, values).contrast()
    np.testing.assert_allclose(z @ response - n * (response @ response) / 2, expected)


def test_sums_add_up_and_take_batches():
    random = np.random.default_rng(0)
    columns = random.normal(size=(2, 9, 4)), random.uniform(size=(2, 9)), random.normal(size=(2, 9, 3))
    halves = [Sums.of(*(column[1, part] for column in columns)) for part in (slice(4), slice(4, 9))]
    for added, batched in zip(halves[0].plus(halves[1]).contrast(), Sums.of(*columns).contrast(), strict=True):
        np.testing.assert_allclose(added, batched[1])


def test_sums_of_uncentred_regressors_grow_in_place_and_are_centred_afterwards():
    random, regressor = np.random.default_rng(0), unequal_flashes(0, 9) * 0.8
    weight, values = random.uniform(size=9), random.normal(size=(9, 3))
    sums = Sums.of(regressor[:1], weight[:1], values[:1]).add(regressor[1:], weight[1:], values[1:])
    for found, expected in zip(sums.contrast(0.2), Sums.of(regressor - 0.2, weight, values).contrast(), strict=True):
        np.testing.assert_allclose(found, expected)


def test_a_responses_scores_are_likelihood_ratios_of_gaussian_logits():
    lit, response = unequal_flashes(1), Response(2.5, 0.2, SPACING)
    logits = np.random.default_rng(1).normal(-1, 1.5, len(lit))
    persons_mean = (response.share - 0.5) * 2.5
    noise = multivariate_normal(np.full(len(lit), persons_mean), 2.5 * (np.eye(len(lit)) + 1 / KNOWN_OFFSET))
    sizes = np.array([0, *SPACING])[counted_distances(lit).clip(max=7)] - response.share
    expected = noise.logpdf(logits - 2.5 * sizes.T) - noise.logpdf(logits)
    scores, prior = response.scores(response.sums(logits, distances(lit)[0])), np.array([0.1, 0.2, 0.3, 0.3, 0.1])
    np.testing.assert_allclose(scores, expected, atol=1e-5)
    assert response.evidence(scores, np.log(prior), 0.3) == pytest.approx(np.log(prior @ np.exp(expected)), abs=1e-5)


def test_without_a_separation_the_scores_are_summed_logits():
    lit, logits = unequal_flashes(2), np.random.default_rng(2).normal(size=40)
    np.testing.assert_allclose(Response().scores(Response().sums(logits, distances(lit)[0])), lit.T @ logits)


@pytest.mark.parametrize(("share", "rise"), [(1 / 36, 1 / 34), (1 / 6, 1 / 4), (1 / 4, 1 / 2), (1 / 2, 1)])
def test_the_idle_evidence_follows_the_share_of_flashes_that_light_a_candidate(share, rise):
    assert evidence_of_target(np.full(4, -8.0), np.log(np.full(4, 0.25)), share) == pytest.approx(-8 * (1 + rise))


def test_the_idle_chance_is_bayes_rule():
    assert idle_chance(np.log(4), 0.2) == pytest.approx(0.2 / (0.2 + 0.8 * 4))
    assert idle_chance(-1000.0, 0) == 0


def test_logsumexp_is_scipys():
    values = np.array([[1000, 999, -np.inf], [-np.inf] * 3, [-1000, -1001, -1002]])
    for axis in (0, 1):
        np.testing.assert_allclose(logsumexp(values, axis), special.logsumexp(values, axis))

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from decoding_support import calibrated
from scipy.special import logsumexp, softmax

from p300dl.decoding.calibration.response.alignment import RULED_OUT
from p300dl.decoding.calibration.response.soft_labels import revised
from p300dl.decoding.calibration.response.statistics import SoftLabelledAct


@pytest.fixture
def space():
    """Without the two corrections that depart from the plain Gaussian model."""
    own = calibrated().template.space
    return replace(own, learned=replace(own.learned, act_variance=0.0, strength=0.0))


def random_act(space, random, n=3.0):
    """Three candidates whose contrasts are noise, so that no labelling is sure."""
    z = np.linalg.pinv(space.noise.filters) @ random.normal(0, np.sqrt(n), (3, *space.noise.mean.shape))
    return SoftLabelledAct(z.astype(np.float32), np.full(3, n, np.float32), random.normal(3, 1, 3), np.zeros(3))


def enumerated(acts, settled, space, alignment):
    """(acts, candidates), by summing over every labelling and alignment. The label 3 is for nothing attended."""
    mean, variance = space.basis.mean.astype(float), space.basis.variance.astype(float)
    labellings, weights = np.array(list(product(range(4), repeat=len(acts)))), []
    for labels in labellings:
        chosen = [(act, label) for act, label in zip(acts, labels, strict=True) if label < 3]
        z = space.features((settled[0] + sum(act.z[label] for act, label in chosen))[None])
        n, signed = settled[1] + sum(act.n[label] for act, label in chosen), np.outer([1, -1], mean)
        terms = (variance * z**2 + 2 * signed * z - n * mean**2) / (1 + n * variance) - np.log1p(n * variance)
        weights.append(logsumexp(terms.sum(axis=2) / 2 + alignment) + sum(act.log_prior[at] for act, at in chosen))
    return np.array([np.bincount(labels, softmax(weights), 4)[:3] for labels in labellings.T])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_settled", [0.0, 40.0])
def test_the_beam_search_gives_the_marginals_over_all_labellings(space, seed, n_settled):
    random, alignment = np.random.default_rng(seed), np.full_like(calibrated().statistics.alignment, RULED_OUT)
    alignment[len(alignment) // 2 + np.array([-2, 0, 3])] = np.log([[0.2, 0.1], [0.3, 0.1], [0.2, 0.1]])
    acts, settled = [random_act(space, random, 1.0) for _ in range(3)], random_act(space, random, n_settled).z[0]
    expected = enumerated(acts, (settled, n_settled), space, alignment)
    found = [act.posterior for act in revised(acts, (settled, n_settled), space, alignment, 1.0)]
    assert expected.max(axis=1).min() < 0.9
    np.testing.assert_allclose(found, expected, atol=0.03)


def test_without_weight_on_the_head_the_soft_labels_are_the_prior(space):
    act = random_act(space, np.random.default_rng(0))
    (found,) = revised([act], (0 * act.z[0], 0.0), space, calibrated().latency_prior, 0.0)
    np.testing.assert_allclose(found.posterior, softmax([*act.log_prior, 0])[:3], atol=1e-5)


def test_a_sure_label_gives_its_own_contrast_and_an_idle_act_none(space):
    act = random_act(space, np.random.default_rng(0))
    z, n = replace(act, posterior=np.array([0.0, 1, 0])).contrast
    np.testing.assert_array_equal(z, act.z[1])
    assert n == 3
    assert not act.contrast[0].any() and act.contrast[1] == 0

"""The network's weight and the temperature, on Gaussian scores whose right values are known."""

from dataclasses import replace

import numpy as np
import pytest

from p300dl.core.recordings.acts import grid_groups
from p300dl.decoding.calibration.held_out import fit_fusion, fused
from p300dl.decoding.metrics import ScoredAct

DEFAULT = np.array([0.25, 0.75])
LIT, ROUNDS = np.tile(grid_groups(6, 6), (6, 1)), np.repeat(np.arange(6), 12)


def acts(count, *, head=(2.0, 2.0), network=(0.0, 1.0), seed=0):
    """Each part has (mean difference, variance). Where the two are equal, it is a true log-likelihood ratio."""
    random, made = np.random.default_rng(seed), []
    for target in random.integers(36, size=count):
        label = LIT[:, target].astype(int)
        scores = (gap * (label - 0.5) + random.normal(0, np.sqrt(spread), len(LIT)) for gap, spread in (network, head))
        made.append(tuple(ScoredAct(own, LIT, ROUNDS, label, np.ones(36, bool), target) for own in scores))
    return made


def overconfidence(fusion, **parts):
    """On new acts, after two rounds: the confidence less the accuracy."""
    mixed = [fused(own, fusion[0] / fusion[1]) for own in acts(150, seed=1, **parts)]
    return np.mean([act.posteriors(2).max(axis=1) - act.correct(2) for act in mixed])


@pytest.mark.parametrize("spread", [0.01, 1, 100])
def test_a_useless_network_of_any_size_leaves_the_confidence_as_it_is(spread):
    fusion = fit_fusion(acts(8, network=(0, spread)), DEFAULT, n_people=1)
    assert -0.1 < overconfidence(fusion, network=(0, spread)) < 0.03


@pytest.mark.parametrize("head", [(0.1, 2.0), (5.0, 2.0)], ids=["at chance", "too good"])
def test_one_unusual_person_does_not_set_the_confidence_of_the_next(head):
    weights, temperature = fit_fusion(acts(8, head=head, network=(0.5, 1)), DEFAULT, n_people=1)
    assert 0.6 < weights[1] / temperature < 1.1
    assert -0.15 < overconfidence((weights, temperature), network=(0.5, 1)) < 0.05


def test_a_persons_lapses_do_not_take_all_confidence_away():
    lapses = [tuple(replace(part, logits=np.roll(part.logits, 1)) for part in parts) for parts in acts(3)]
    weights, temperature = fit_fusion([*lapses, *acts(1)], np.array([0, 1.0]))
    assert 0.4 < weights[1] / temperature < 0.8


def test_many_people_give_a_good_network_its_weight_and_mend_the_heads():
    parts = {"head": (3.0, 4.5), "network": (2.0, 2.0)}
    weights, temperature = fit_fusion(acts(60, **parts), DEFAULT, n_people=24)
    assert weights[0] > weights[1] and abs(overconfidence((weights, temperature), **parts)) < 0.05


def test_a_network_alone_gets_its_own_size():
    weights, temperature = fit_fusion(acts(40, network=(20, 200)), np.array([1.0, 0]), n_people=1)
    assert weights[1] == 0 and weights[0] / temperature == pytest.approx(0.1, rel=0.3)

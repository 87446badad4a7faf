from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import softmax

from p300dl import P300Error, Rules, posterior
from p300dl.decoding.calibration.held_out import fit_temperature
from p300dl.decoding.decision.rejection import Rejector, Selections, paper_scores
from p300dl.decoding.decision.rules import CONFIDENCE_SCORES, replay
from p300dl.decoding.metrics import ScoredAct, accuracy, bits, measure
from p300dl.training import loss


def ideal_acts(n_acts, separation=1.0, seed=0, n_rounds=10):
    """Acts over six candidates whose logits are true likelihood ratios."""
    random, lit = np.random.default_rng(seed), np.tile(np.eye(6, dtype=bool), (n_rounds, 1))
    acts = []
    for target in random.integers(6, size=n_acts):
        label = lit[:, target].astype(int)
        logits = separation * (random.normal(size=len(lit)) + separation * (label - 0.5))
        acts.append(ScoredAct(logits, lit, np.arange(len(lit)) // 6, label, np.ones(6, bool), int(target)))
    return acts


@pytest.mark.parametrize("seed", range(10))
def test_numpy_and_torch_agree_with_the_formula(seed):
    random = np.random.default_rng(seed)
    logits, lit, prior = random.normal(0, 30, 40), random.random((40, 7)) < 0.3, random.random(7)
    expected = softmax(lit.T @ logits + np.log(prior))
    np.testing.assert_allclose(posterior(logits, lit, prior), expected, atol=1e-12)
    act = {"lit": 1.0 * lit, "prior": prior, "possible": prior > 0, "round": np.zeros(40), "mask": np.ones(40, bool)}
    batch = {name: torch.tensor(values)[None] for name, values in act.items()}
    scores, _ = loss.running_scores(loss.evidence_of(torch.tensor(logits)[None], batch), batch)
    np.testing.assert_allclose(loss.with_prior(scores, batch).softmax(2)[0, -1], expected, atol=1e-12)


@pytest.mark.parametrize("prior", [[1, 1], [0, 0, 0], [1, -1, 1], [1, np.nan, 1], "abc"])
def test_a_bad_prior_is_refused(prior):
    with pytest.raises(P300Error, match="3 non-negative numbers"):
        posterior(np.zeros(2), np.ones((2, 3)), prior)


def test_accuracy_by_rounds_judges_disjoint_blocks():
    logits = np.array([1, 0, 0, 3, 1, 0, 1, 0, 0, 9.0])
    act = ScoredAct(
        logits, np.tile(np.eye(2, dtype=bool), (5, 1)), np.arange(10) // 2, np.tile([1, 0], 5), np.ones(2, bool), 0
    )
    assert measure([act])["accuracy_by_rounds"] == {"1": 0.6, "2": 0.5, "3": 0.0, "4": 1.0, "5": 0.0}


def test_a_candidate_that_the_act_did_not_offer_cannot_win():
    act = ScoredAct(
        np.array([-1.0, -5]), np.eye(2, 3, dtype=bool), np.zeros(2, int), np.array([1, 0]), np.arange(3) < 2, 0
    )
    assert accuracy([act]) == 1


def test_flash_figures_match_scikit_learn():
    from sklearn import metrics

    acts = ideal_acts(20)
    logits, label = (np.concatenate([getattr(act, name) for act in acts]) for name in ("logits", "label"))
    figures = measure(acts)
    assert figures["auc"] == pytest.approx(metrics.roc_auc_score(label, logits))
    for name in ("precision", "recall", "f1", "balanced_accuracy"):
        assert figures[name] == pytest.approx(getattr(metrics, f"{name}_score")(label, logits > 0))


def test_bits():
    assert (bits(1, 32), bits(0.01, 36)) == (5, 0)
    assert bits(0.8, 36) == pytest.approx(3.422, abs=1e-3)


@pytest.mark.parametrize("inflation", [1, 3])
def test_the_temperature_undoes_overconfidence(inflation):
    acts = [replace(act, logits=inflation * act.logits) for act in ideal_acts(200)]
    assert fit_temperature(acts) == pytest.approx(inflation, rel=0.15)


def stopped(acts, **rules):
    """By the posterior alone."""
    return [outcome.act for outcome in replay(acts, Rules(idle_prior=0, **rules))]


def test_stopping_stays_honest_when_some_people_are_overrated():
    def mixed(seed):
        overrated = [replace(act, logits=1.6 * act.logits) for act in ideal_acts(150, 0.9, seed + 1, 20)]
        return ideal_acts(450, 1.2, seed, 20) + overrated

    temperature = fit_temperature(mixed(0))
    ended = stopped([replace(act, logits=act.logits / temperature) for act in mixed(2)], stop_at=0.95)
    assert temperature > 1.1
    assert accuracy(ended) >= 0.95


def test_stopping_keeps_its_promise_and_its_bounds():
    acts = ideal_acts(400, n_rounds=20)
    ended = stopped(acts, stop_at=0.95)
    assert accuracy(ended) > 0.94
    assert np.mean([act.n_rounds for act in ended]) < 12
    assert {act.n_rounds for act in stopped(acts, stop_at=0.6, min_rounds=3, max_rounds=5)} == {3, 4, 5}


def test_the_twelve_scores_of_the_paper():
    assert paper_scores(np.array([[1.0, 8, 2, 5]]))[0].tolist() == pytest.approx(
        [16, 8, 4, 3.5, 1, 4, 4.5, 5, 3, 16 / 3, 6, -8]
    )


@pytest.mark.parametrize("name", CONFIDENCE_SCORES)
def test_a_threshold_from_held_out_acts_gives_the_stated_rate_on_new_ones(name):
    rejector, new = Rejector(Selections.of(ideal_acts(300), 3), name), Selections.of(ideal_acts(300, seed=1), 3)
    kept = rejector.confidence(new) >= rejector.threshold(0.2)
    assert 1 - kept.mean() == pytest.approx(0.2, abs=0.06)
    if name in ("posterior", "max_minus_median", "logistic_regression"):
        assert new.correct[kept].mean() > new.correct.mean() + 0.03

"""The bets are fair, exactly, and credit never makes up for an idle person."""

from itertools import permutations

import numpy as np
import pytest

from p300dl import Planner, Rules
from p300dl.core.recordings.acts import grid_groups
from p300dl.decoding.decision.proof import AttentionTest, Bettor, flash_factors, round_factors, whole_act_test
from p300dl.decoding.decision.rules import replay
from p300dl.decoding.metrics import ScoredAct

EVEN = np.full(6, -np.log(6))


def test_a_rounds_factor_has_the_mean_one_over_its_orders_whatever_the_scores():
    random = np.random.default_rng(0)
    lit = np.tril(np.ones((5, 6), bool), -1) | (np.arange(6) == 5)  # lit from never to always
    scores = random.normal(3, 20, (2, 5, 6))
    factors = [np.exp(round_factors(scores, lit[list(order)])) for order in permutations(range(5))]
    np.testing.assert_allclose(np.mean(factors, axis=0), 1)


def test_a_rounds_factor_by_hand():
    scores, lit = np.log([[4.0], [1], [1]]), np.array([[True], [True], [False]])
    assert np.exp(round_factors(scores, lit)) == pytest.approx(4 / ((4 + 4 + 1) / 3))


@pytest.mark.parametrize("chance", [0.01, 0.4, 1.0])
def test_a_planned_flashs_factor_has_the_mean_one_and_is_bounded(chance):
    scores, chances = np.array([-30, -1, 0, 2, 700.0]), np.full(5, chance)
    lit, dark = (np.exp(flash_factors(scores, np.full(5, state), chances)) for state in (True, False))
    np.testing.assert_allclose(chance * lit + (1 - chance) * dark, 1)
    assert lit.max() == pytest.approx(1 / chance)


def log_wealth(logits, lit, rounds, **drawing):
    bettor, test = Bettor(np.log(np.ones(lit.shape[1]) / lit.shape[1])), whole_act_test(lit, rounds, None, **drawing)
    bettor.add(logits)
    test.settle(bettor)
    return test.log_wealth


@pytest.mark.parametrize("has_rounds", [True, False])
def test_the_wealth_of_a_whole_act_has_the_mean_one(has_rounds):
    """Two rounds of three, or one stretch of six, in every order that they can come in."""
    logits, rounds = np.random.default_rng(0).normal(1, 3, 6), np.arange(6) // 3
    orders = [one + two for one in permutations(range(3)) for two in permutations(range(3))]
    orders = orders if has_rounds else set(permutations([0, 0, 0, 1, 1, 2]))
    wealth = [log_wealth(logits, np.eye(3, dtype=bool)[list(one)], rounds, has_rounds=has_rounds) for one in orders]
    assert np.exp(wealth).mean() == pytest.approx(1) and np.ptp(wealth) > 1


def test_stated_chances_stay_fair_when_a_distractors_flashes_are_left_out():
    wealth = []
    for rare in np.eye(3, dtype=bool)[:2]:
        bettor, test = Bettor(np.array([np.log(0.7), np.log(0.3), -np.inf])), AttentionTest(has_rounds=False)
        bettor.add(np.array([2.0]))
        test.add(rare, np.array([0.05, 0.15, 0.8]))
        test.settle(bettor)
        wealth.append(np.exp(test.log_wealth))
    assert np.average(wealth, weights=[0.05, 0.15]) == pytest.approx(1)


def test_a_planner_that_chases_noise_seldom_gets_rich():
    """The scores are too large and biased, and the planner believes them. Ville's bound at 10 is a tenth."""
    random, peaks = np.random.default_rng(0), []
    for _ in range(150):
        planner, bettor, test = Planner(6, seed=random), Bettor(EVEN), AttentionTest(has_rounds=False)
        for flash, logit in enumerate(random.normal(1, 2, 25)):
            marker = planner.next_marker()
            bettor.add(np.array([logit]))
            test.add(np.isin(range(6), marker["lit"]), np.array(marker["chances"]))
            planner.observe(flash, logit)
        test.settle(bettor)
        peaks.append(max(test.history.values()))
    assert 0 < np.mean(np.array(peaks) >= np.log(10)) <= 0.1


def acts(responses, seed=0, size=1.0, n_rounds=8, **facts):
    """On a 3 × 3 grid. With a response of 1, the logits are true likelihood ratios times ``size``."""
    random, made = np.random.default_rng(seed), []
    for response in responses:
        lit = np.concatenate([random.permutation(grid_groups(3, 3)) for _ in range(n_rounds)]).astype(bool)
        logits = size * random.normal(4 * response * lit[:, 4] - 2, 2)
        rounds = np.arange(len(lit)) // 6
        made.append(ScoredAct(logits, lit, rounds, lit[:, 4].astype(int), np.ones(9, bool), 4, **facts))
    return made


@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize("stop", [{}, {"stop_at": 0.9, "stop_by": "flash"}], ids=["whole", "stopping"])
def test_dealt_acts_are_accepted_no_more_often_than_allowed(size, stop):
    random = np.random.default_rng(0)
    dealt = [act.dealt(random) for act in acts([1] * 200, size=size)]
    outcomes = replay(dealt, Rules(false_choice=0.05, **stop))
    assert np.mean([not one.rejected for one in outcomes]) <= 0.05
    assert np.mean([one.confidence > 0.9 for one in outcomes]) > 0.2  # which the posterior alone would have taken


def test_full_proof_is_asked_at_first_after_an_idle_act_and_on_demand():
    rules = Rules(stop_at=0.9, false_choice=1e-3)
    outcomes = replay(acts([2, 2, 0, 2, 2]), rules)
    assert [one.proof for one in outcomes] == ["full", "credit", None, "full", "credit"]
    assert [one.rejected for one in outcomes] == [False, False, True, False, False]
    demanded = replay(acts([2, 2], full_proof=True), rules)[1]
    assert demanded.proof == "full" and demanded.rounds > outcomes[1].rounds


def test_acts_that_are_too_short_for_full_proof_add_up_to_it():
    outcomes = replay(acts([2] * 5, n_rounds=2), Rules())
    assert outcomes[0].rejected and not outcomes[-1].rejected


def test_an_act_that_runs_out_below_stop_at_is_rejected_unless_it_must_choose():
    (act,) = acts([2])
    twins = ScoredAct(act.logits, act.lit[:, [4, 4, 0, 8]], act.round, act.label, np.ones(4, bool), 0)
    (outcome,) = replay([twins], Rules(stop_at=0.9))
    assert (outcome.proof, outcome.rejected, outcome.confidence) == ("full", True, pytest.approx(0.5))
    assert not replay([twins], Rules(stop_at=0.9, idle_prior=0))[0].rejected

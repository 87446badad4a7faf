"""The planner, against a simulated person whose logits are Gaussian."""

import subprocess
import sys
from itertools import combinations, pairwise

import numpy as np
import pytest

from p300dl import P300Error, posterior
from p300dl.decoding.decision.planner import Planner, best_groups, confusion, within_reach

SEPARATION = 1.8
GRID = [divmod(cell, 6) for cell in range(36)]


def respond(random, groups, target):
    """The last group's logit. A target that was lit in one of the two flashes before gives half the response."""
    response = (target in groups[-1]) * (0.5 if any(target in group for group in groups[-3:-1]) else 1)
    return SEPARATION * random.normal(SEPARATION * (response - 0.5))


def run(planner, target, random, delay=5):
    groups, logits = [], []
    while planner.choice is None:
        groups.append(planner.next_flash())
        logits.append(respond(random, groups, target))
        if len(groups) > delay:
            planner.observe(len(groups) - 1 - delay, logits[-1 - delay])
    return groups, logits[: len(logits) - delay]


def lit_matrix(groups, n_candidates):
    return np.array([np.isin(np.arange(n_candidates), group) for group in groups])


def flashes_of_rows_and_columns(target, random):
    grid, groups, logits = np.arange(36).reshape(6, 6), [], []
    while not groups or posterior(logits, lit_matrix(groups, 36)).max() < 0.95:
        for group in (*random.permutation(grid), *random.permutation(grid.T)):
            groups.append(group)
            logits.append(respond(random, groups, target))
    return len(groups) + 5


def test_it_needs_far_fewer_flashes_than_rows_and_columns_and_is_as_sure_as_it_says():
    random = np.random.default_rng(0)
    planners = [Planner(36, seed=seed) for seed in range(216)]
    flashes = [len(run(planner, index % 36, random)[0]) for index, planner in enumerate(planners)]
    assert np.mean([planner.choice == index % 36 for index, planner in enumerate(planners)]) >= 0.95
    assert np.mean(flashes) < 0.66 * np.mean([flashes_of_rows_and_columns(index % 36, random) for index in range(144)])


def test_its_posterior_is_the_engines_and_it_stops_at_the_first_flash_that_is_enough():
    random = np.random.default_rng(1)
    planner = Planner(20, random.dirichlet(np.ones(20)), seed=0)
    groups, logits = run(planner, 7, random)
    lit = lit_matrix(groups, 20)
    beliefs = [posterior(logits[:count], lit[:count], planner.prior) for count in range(len(logits) + 1)]
    np.testing.assert_allclose(planner.posterior, beliefs[-1])
    assert [belief.max() >= 0.95 for belief in beliefs] == [False] * len(logits) + [True]


@pytest.mark.parametrize("n_candidates", [1, 2, 3, 4, 5, 7, 9, 36, 100])
@pytest.mark.parametrize("max_lit", [1, 6, 200])
def test_groups_fit_and_rest_however_many_logits_are_pending(n_candidates, max_lit):
    planner = Planner(n_candidates, max_lit=max_lit, seed=0)
    groups = [planner.next_flash() for _ in range(300)]
    assert all(1 <= len(set(group)) == len(group) <= max_lit for group in groups)
    lit = lit_matrix(groups, n_candidates)
    assert lit.any(axis=0).all()
    assert min(np.diff(np.flatnonzero(column)).min(initial=3) for column in lit.T) >= planner.rest + 1
    assert planner.rest == min(2, max(n_candidates - 2, 0))


@pytest.mark.parametrize("n_candidates", [2, 3, 4, 9, 36])
@pytest.mark.parametrize("max_lit", [1, 6])
def test_no_flash_is_certain_and_the_stated_chances_are_the_true_ones(n_candidates, max_lit):
    random, surprise = np.random.default_rng(0), []
    planner = Planner(n_candidates, [50] + [1] * (n_candidates - 1), max_lit=max_lit, seed=0)
    for flash in range(400):
        marker = planner.next_marker()
        lit, chances = np.isin(range(n_candidates), marker["lit"]), np.array(marker["chances"])
        assert 0 < chances[lit].min() <= chances.max() < 0.7
        surprise.append((lit[chances.argmax()] - chances.max(), chances.max() * (1 - chances.max())))
        planner.observe(flash, random.normal(0.3 * lit[0]))
    excess, variance = np.sum(surprise, axis=0)
    assert abs(excess) < 3.3 * variance**0.5


@pytest.mark.parametrize("n_candidates", [2, 3, 5, 12, 36])
@pytest.mark.parametrize("seconds", [0.02, 0.05, 0.175, 1])
def test_no_candidate_flashes_more_than_three_times_a_second(n_candidates, seconds):
    planner = Planner(n_candidates, [99] + [1] * (n_candidates - 1), flash_seconds=seconds, seed=0)
    lit = lit_matrix([planner.next_flash() for _ in range(150)], n_candidates)
    least_flashes = min(np.diff(np.flatnonzero(column)).min(initial=999) for column in lit.T)
    assert least_flashes * max(seconds, planner.least_seconds) >= 1 / 3 - 1e-9
    assert n_candidates < 36 or planner.least_seconds <= seconds


def test_it_takes_a_flashs_evidence_for_every_candidate():
    planner, evidence = Planner(4, seed=0), np.log([1, 2, 3, 4])
    planner.next_flash()
    planner.observe(0, evidence)
    np.testing.assert_allclose(planner.posterior, [0.1, 0.2, 0.3, 0.4])


def test_flashes_in_flight_already_tell_all_candidates_apart():
    planner = Planner(36, seed=0)
    lit = lit_matrix([planner.next_flash() for _ in range(14)], 36)
    assert len({tuple(column) for column in lit.T}) == 36


def test_the_groups_of_a_draw_are_of_one_size_so_that_the_response_cannot_give_them_away():
    planner, sizes = Planner(36, [200] + [1] * 35, seed=0), set()
    for flash in range(12):
        lit = planner.next_flash()
        assert sum(planner.chances) == pytest.approx(len(lit))
        planner.observe(flash, 0)
        sizes.add(len(lit))
    assert sizes == {1, 6}  # the favourite flashes alone


def test_the_greedy_group_is_nearly_the_best_of_all():
    random = np.random.default_rng(0)
    for _ in range(10):
        chances, in_flight = random.dirichlet(np.ones(9)), random.random((3, 9)) < 0.3
        pairs = confusion(chances, (in_flight[:, :, None] != in_flight[:, None]).sum(axis=0))
        assert pairs[1, 2] == pytest.approx(chances[1] * chances[2] / 2 ** (in_flight[:, 1] != in_flight[:, 2]).sum())
        worth = {
            group: np.delete(pairs[list(group)], group, axis=1).sum() - 0.3 * pairs[list(group)].sum()
            for size in (1, 2, 3)
            for group in combinations(range(9), size)
        }
        assert worth[tuple(best_groups(pairs, np.ones(9, bool), np.eye(9, dtype=bool), 3)[0][0])] > 0.85 * max(
            worth.values()
        )


@pytest.mark.parametrize("scale", [1, 80])
def test_neighbours_never_flash_together(scale):
    random = np.random.default_rng(0)
    for target in range(0, 36, 5):
        groups, _ = run(Planner(36, positions=scale * np.array(GRID), seed=target), target, random)
        distances = [np.abs(np.subtract(GRID[a], GRID[b])).max() for one in groups for a, b in combinations(one, 2)]
        assert min(distances) == 2


@pytest.mark.parametrize(("n_favourites", "share"), [(1, 0.85), (2, 0.7), (35, 0.9)])
def test_the_least_likely_candidate_stays_within_reach(n_favourites, share):
    random, prior = np.random.default_rng(0), np.where(np.arange(36) < n_favourites, 1, 1e-300)
    planners = [Planner(36, prior, seed=seed) for seed in range(60)]
    for planner in planners:
        run(planner, 35, random)
    assert np.mean([planner.choice == 35 for planner in planners]) >= share


def test_only_an_extreme_prior_is_changed():
    np.testing.assert_allclose(Planner(3, [6, 3, 1]).prior, [0.6, 0.3, 0.1])
    np.testing.assert_allclose(Planner(2, [999, 1]).prior, [0.75, 0.25])
    # To stop at 0.75, none may start above a third: odds of 3 over a likelihood ratio of 6.
    np.testing.assert_allclose(within_reach(np.array([0.44, 0.4, 0.08, 0.08]), 0.75), [1 / 3, 1 / 3, 1 / 6, 1 / 6])
    np.testing.assert_allclose(within_reach(np.array([0.7, 0.2, 0.1]), 0.1), 1 / 3)


def test_a_prior_of_zero_rules_a_candidate_out():
    planner = Planner(6, [1, 0, 1, 0, 1, 1], seed=0)
    groups, _ = run(planner, 1, np.random.default_rng(0))
    assert set().union(*groups) == {0, 2, 4, 5} and planner.posterior[1] == 0


@pytest.mark.parametrize(("options", "n_flashes"), [({}, 180), ({"max_flashes": 20}, 20), ({"stop_at": 1}, 180)])
def test_it_decides_in_the_end_without_any_evidence(options, n_flashes):
    planner = Planner(36, **options)
    while planner.choice is None:
        planner.next_flash()
        planner.observe(planner.n_flashes - 1, 0)
    assert planner.n_flashes == n_flashes


def test_the_choice_stands_and_flashes_go_on_after_it():
    planner = Planner(9, max_lit=1, seed=0)
    (first,), (second,) = planner.next_flash(), planner.next_flash()
    planner.observe(0, 1e4)
    planner.observe(1, 1e300)
    assert (planner.choice, planner.posterior.argmax()) == (first, second)
    assert all(a != b for a, b in pairwise(planner.next_flash() for _ in range(9)))


def test_a_flash_may_be_lost_and_an_engines_posterior_takes_over():
    planner = Planner(9, max_lit=1, seed=0)
    groups = [planner.next_flash() for _ in range(3)]
    planner.observe(np.int64(1), np.float32(1))
    np.testing.assert_allclose(planner.posterior, posterior([0, 1], lit_matrix(groups[:2], 9)))
    planner.observe(2, 0.0, [0] * 8 + [1])
    assert planner.choice == 8


def test_a_seed_repeats_the_flashes():
    first, again, other = (run(Planner(36, seed=seed), 3, np.random.default_rng(0))[0] for seed in (0, 0, 1))
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_candidates": 0}, "n_candidates is 0"),
        ({"n_candidates": 2.5}, "whole number"),
        ({"prior": [1, 2]}, "4 non-negative numbers"),
        ({"prior": [1, 1, 1, np.nan]}, "4 non-negative numbers"),
        ({"stop_at": 95}, "stop_at is 95"),
        ({"max_lit": 0}, "max_lit is 0"),
        ({"max_flashes": 0}, "max_flashes is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"flash_seconds": 0}, "flash_seconds is 0"),
        ({"positions": [(0, 0), (1,)]}, "4 pairs of numbers"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(P300Error, match=message):
        Planner(**{"n_candidates": 4} | options)


@pytest.mark.parametrize(
    ("flash", "logit", "message"),
    [
        (0, 1, "flashes 1 to 2 await"),
        (3, 1, "flash is 3"),
        (2, np.nan, "finite"),
        (2, None, "finite"),
        (2, [1, 2], "one for each"),
    ],
)
def test_a_bad_observation_is_refused_and_changes_nothing(flash, logit, message):
    planner = Planner(9, seed=0)
    groups = [planner.next_flash() for _ in range(3)]
    planner.observe(0, 0.5)
    with pytest.raises(P300Error, match=message):
        planner.observe(flash, logit)
    planner.observe(1, 1.0)
    np.testing.assert_allclose(planner.posterior, posterior([0.5, 1], lit_matrix(groups[:2], 9)))


def test_it_needs_numpy_alone():
    code = "import sys, p300dl.decoding.decision.planner; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "numpy" in loaded and not {"scipy", "sklearn", "torch", "mne", "onnxruntime", "pandas"} & set(loaded)

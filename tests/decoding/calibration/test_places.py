"""Where a flash fell from the gaze. The people are simulated, unless a test takes ``real``."""

from dataclasses import replace

import numpy as np
import pytest
from decoding_support import EIGHT, cut_for, shipped
from gaze_support import GRID, looking, placed, spelling
from support import targets, unlabelled

import p300dl
from p300dl.core.recordings.acts import grid_groups
from p300dl.decoding.calibration.population.averages import Average, prior_for
from p300dl.decoding.calibration.response import places
from p300dl.decoding.calibration.response.places import SideStatistics, SideSums, in_steps, place_regressors
from p300dl.decoding.calibration.response.side_waves import SideBases, SideWaves
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.likelihood import ActLikelihood, score_act
from p300dl.formats.registry import find_recordings

LINES = grid_groups(6, 6)
SHUFFLED = np.random.default_rng(0).permutation(GRID)


def surprise(model, recording, *, adaptive=False):
    """The mean of -log posterior of the target, after two rounds."""
    scored = [score_act(model, act, adaptive=adaptive)["mix"] for act in cut_for(model, recording)]
    return -np.mean([np.log(act.posteriors(2)[:, act.target] + 1e-3) for act in scored])


def test_the_regressors_are_the_fields_summed_over_the_lit_cells():
    lit = np.zeros((1, 36), bool)
    lit[0, [0, 1, 14]] = True  # from the candidate 0: itself, one to the right, and two to the right and two down
    far = np.sqrt(8)
    expected = [1 + far**-3, 1 + 2 * far**-2.5, 2 * far**-2.5]
    np.testing.assert_allclose(place_regressors(lit, in_steps(GRID))[0, 0], expected, rtol=1e-5)


def test_places_may_have_any_unit_and_origin():
    np.testing.assert_allclose(in_steps(1e6 + 80 * GRID), in_steps(GRID), atol=1e-5)
    assert not in_steps(np.ones((4, 2))).any() and not in_steps(np.ones((1, 2))).any()


def test_only_rows_and_columns_are_lines():
    scattered = np.eye(36, dtype=bool)[[0]] | np.eye(36, dtype=bool)[[7]]
    lit = np.vstack([LINES, scattered, np.eye(36, dtype=bool)[:1]])
    assert places.are_lines(lit, in_steps(GRID)).tolist() == [True] * 12 + [False] * 2


def test_the_contrast_is_least_squares_beside_the_mean_and_the_target(monkeypatch):
    monkeypatch.setattr(places, "LIT_RIDGE", 0.0)
    random, lit = np.random.default_rng(0), np.tile(LINES, (3, 1))
    regressors, weight = place_regressors(lit, in_steps(GRID)), random.uniform(0.5, 2, 36)
    values = random.normal(3, 1, (36, 2))
    z, n = SideSums.of(regressors, lit, weight, values).contrast()
    design = np.column_stack([np.ones(36), lit[:, 8], regressors[:, 8]]) * np.sqrt(weight)[:, None]
    expected = np.linalg.lstsq(design, values * np.sqrt(weight)[:, None])[0][2:]
    np.testing.assert_allclose(np.linalg.solve(n[..., 8], z[..., 8]), expected, atol=1e-3)


def test_the_side_waves_posterior_is_the_gaussian_one():
    model, random, n = looking(), np.random.default_rng(0), np.array([20.0, 50, 80])
    template = model.template
    statistics = SideStatistics(random.normal(0, 20, model.statistics.sides.z.shape), np.diag(n))
    bases = SideBases.of(template.space, model.prior)
    found = SideWaves.of(template, bases, statistics)
    contrasts = template.space.features(statistics.z)[template.best[0]].astype(float)
    for wave, z, count, mean, variance, rotation in zip(found.waves, contrasts, n, *bases, strict=True):
        prior, noise = (rotation * variance) @ rotation.T, np.eye(len(z)) / count
        np.testing.assert_allclose(wave, mean + prior @ np.linalg.solve(prior + noise, z / count - mean), atol=1e-4)


def test_the_field_is_mixed_with_a_gaze_that_has_nothing_to_do_with_the_target():
    ratios = np.array([8.0, 1, 0.25, 2])
    expected = (0.75 * ratios + 0.25 * ratios.mean()) / ratios.mean()
    np.testing.assert_allclose(np.exp(places.if_field_holds(np.log(ratios), np.log(3))), expected)


def test_a_mirror_image_swaps_left_and_right_on_the_scalp_and_on_the_screen():
    times, identity, sides = np.arange(5) / 25, np.eye(2), np.zeros((3, 2, 5))
    sides[:, 0] = 1
    person = Average(("PO7", "PO8"), times, sides[0], identity[:, :1], identity, np.eye(5)[0], sides=sides)
    near, right, below = (side.mean[:, 2] for side in prior_for([person], ["PO7", "PO8"], times, 0.5).sides)
    assert near[0] > 0.1
    np.testing.assert_allclose([near, right, below], near[0] * np.array([[1, 1], [1, -1], [1, 1]]), atol=1e-5)


@pytest.mark.parametrize("adaptive", [False, True])
def test_places_make_the_target_likelier(adaptive):
    test = spelling(1, n_acts=8)
    with_places, without = (surprise(looking(), one, adaptive=adaptive) for one in (test, placed(test, None)))
    assert with_places < 0.8 * without


@pytest.mark.parametrize(
    ("calibration", "start"), [(unlabelled, "anycap"), (lambda one: one, None)], ids=["no labels", "no population"]
)
def test_the_side_waves_are_learned_without_labels_or_without_a_population(calibration, start):
    model = p300dl.calibrate(calibration(spelling(n_acts=6, n_rounds=6, response=1.3, side_response=1.5)), start)
    test = spelling(1, n_acts=8, side_response=1.5)
    assert model.statistics.sides.odds > 4 and surprise(model, test) < 0.8 * surprise(model, placed(test, None))


@pytest.mark.parametrize(
    "sitting", [lambda at: spelling(at, 8, side_response=0), lambda at: placed(spelling(at, 8), SHUFFLED)],
    ids=["eyes that do not move", "a wrong layout"],
)  # fmt: skip
def test_a_field_that_does_not_hold_costs_next_to_nothing(sitting):
    model = p300dl.calibrate(sitting(0), "anycap")
    assert model.statistics.sides.odds < looking().statistics.sides.odds - 2
    assert surprise(model, sitting(1)) < surprise(model, placed(sitting(1), None)) + 0.03


def test_other_flashes_than_lines_are_met_with_doubt():
    lines, cells = (places.RunningSides(GRID, np.eye(3), 2.0) for _ in range(2))
    lines.add(LINES, np.ones(12), np.zeros((12, 1, 3)))
    cells.add(np.eye(36, dtype=bool)[:12], np.ones(12), np.zeros((12, 1, 3)))
    assert cells.odds < 0 < lines.odds


def test_a_signal_that_is_the_same_in_every_flash_says_nothing_of_a_side():
    sides = places.RunningSides(GRID, np.eye(3), 0.0)
    match, _ = sides.add(LINES, np.ones(12), np.full((12, 1, 3), 5.0))
    np.testing.assert_allclose(match, 0, atol=1e-3)


@pytest.mark.parametrize("adaptive", [False, True])
def test_flash_by_flash_is_the_whole_act_at_once_and_places_are_kept_apart(adaptive):
    model = looking()
    act = cut_for(model, spelling(1))[0]
    single, bare = (ActLikelihood(model, 36, adaptive=adaptive, positions=given) for given in (GRID, None))
    for at in range(len(act)):
        single.add(act.epochs[at : at + 1], act.lit[at : at + 1], act.times[at : at + 1])
    bare.add(act.epochs, act.lit, act.times)
    scored, uniform = score_act(model, act, adaptive=adaptive)["mix"], np.full(36, -np.log(36))
    np.testing.assert_allclose(single.scores, scored.block_scores(None)[0], atol=2e-3)
    np.testing.assert_allclose(single.scores_without_places, bare.scores, atol=2e-3)
    assert np.ptp(single.scores - bare.scores) > 1
    assert single.evidence(uniform) == pytest.approx(bare.evidence(uniform), abs=2e-3)
    assert scored.evidence(None)[0] == pytest.approx(bare.evidence(uniform), abs=2e-3)


def test_eyes_that_only_rest_on_a_cell_point_to_it_and_prove_nothing():
    resting = spelling(1, n_acts=1, n_rounds=10, side_response=1.5, attends=False)
    (decision,), (without,) = (p300dl.decode(looking(), one) for one in (resting, placed(resting, None)))
    assert decision["posterior"][targets(resting)[0]] > 5 * without["posterior"][targets(resting)[0]]
    assert decision["rejected"] and decision["log_wealth"] == pytest.approx(without["log_wealth"], abs=1e-6)


def test_a_saved_model_keeps_its_side_waves(tmp_path):
    again = p300dl.load_model(p300dl.save_model(looking(), tmp_path / "me.onnx"))
    for adaptive in (False, True):
        expected = surprise(looking(), spelling(1), adaptive=adaptive)
        assert surprise(again, spelling(1), adaptive=adaptive) == pytest.approx(expected, abs=1e-4)


def test_anycap_has_side_waves_on_any_cap_that_sees_the_visual_cortex():
    def power(ch_names):
        return sum(np.square(side.mean).sum() for side in for_channels(shipped("anycap"), ch_names).prior.sides)

    assert power(EIGHT) > power(("O1", "O2", "P7", "P8")) > 5 * power(("Fp1", "Fp2", "F7", "F8"))


def test_places_gain_in_another_lab(real):
    gains = []
    for file in find_recordings(real("guger-7"))[::2]:
        recording = p300dl.read(file, grid=(6, 6))
        model = p300dl.calibrate(recording, "anycap", acts=3)
        later = replace(recording, acts=recording.acts.take(recording.acts.act >= 3))
        gains.append(surprise(model, placed(later, None)) - surprise(model, later))
    assert np.mean(gains) > 0.03

from dataclasses import replace

import numpy as np
import pytest
from decoding_support import cut_for
from gaze_support import looking, spelling

import p300dl
from p300dl.core.recordings.acts import grid_groups
from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.response.spacing import USUAL_PACE, Recovery, SpacingStatistics
from p300dl.decoding.decision.response import distances, gaps, regressors
from p300dl.decoding.likelihood import ActLikelihood

CURVE = Hyperparameters.spacing
LIT = np.concatenate([np.random.default_rng(seed).permutation(grid_groups(6, 6)) for seed in range(60)])


def test_gaps_are_the_times_since_each_candidate_was_lit_in_pieces_of_any_size():
    lit, times = np.array([[1, 0], [1, 1], [0, 0], [1, 1]], bool), np.array([1.0, 1.5, 3, 7])
    expected = [[np.inf, np.inf], [0.5, np.inf], [1.5, 1.5], [5.5, 5.5]]
    first, last = gaps(lit[:1], times[:1])
    np.testing.assert_array_equal(np.vstack([first, gaps(lit[1:], times[1:], last)[0]]), expected)


def test_without_times_the_populations_curve_counts_flashes():
    expected = regressors(distances(LIT)[0], CURVE)
    np.testing.assert_allclose(Recovery(CURVE).regressors(LIT, None), expected, atol=1e-6)


def test_a_pause_lets_the_response_recover():
    lit, recovery = np.ones((3, 1), bool), Recovery(CURVE, USUAL_PACE)
    found = recovery.regressors(lit, np.array([0, USUAL_PACE, 3]))[:, 0]
    np.testing.assert_allclose(found, [CURVE[-1], CURVE[0], CURVE[-1]], atol=1e-6)


@pytest.mark.parametrize("pace", [0.05, USUAL_PACE, 1.5])
def test_a_frozen_models_factors_are_those_of_the_seconds_at_its_pace(pace):
    recovery = Recovery(CURVE, pace, 1.3)
    by_seconds = recovery.regressors(LIT, pace * np.arange(len(LIT)))
    np.testing.assert_allclose(regressors(distances(LIT)[0], recovery.by_flashes()), by_seconds, atol=1e-5)


def test_recovery_takes_more_fast_flashes_than_usual_ones_and_as_many_slow_ones():
    fast, usual, slow = (Recovery(CURVE, pace).by_flashes() for pace in (0.05, USUAL_PACE, 1.5))
    assert len(fast) > len(usual) == len(CURVE)
    assert slow == pytest.approx(usual)


@pytest.mark.parametrize("stretch", [0.4, 1, 2])
def test_the_persons_stretch_is_found(stretch):
    act = Act.of(np.zeros((len(LIT), 1, 1)), LIT, np.arange(len(LIT)) // 12, times=0.1 * np.arange(len(LIT)))
    true = Recovery(CURVE, 0.1, stretch).regressors(LIT, act.times)
    statistics, random = SpacingStatistics().at_pace_of(act), np.random.default_rng(0)
    for target in range(20):
        scores = 2.5 * true[:, target] + random.normal(size=len(LIT))
        statistics = statistics.plus(CURVE, act.with_target(target), np.ones(len(LIT)), scores)
    assert statistics.recovery(CURVE).stretch == pytest.approx(stretch, rel=0.25)


def test_calibration_fits_the_person_and_their_file_keeps_it(tmp_path):
    """The simulated person needs the same seconds at any pace, which is longer than the prior expects of a fast one."""
    model = p300dl.calibrate(spelling(n_acts=6, n_rounds=10, pace=0.06, response=2.0), "anycap")
    again = p300dl.load_model(p300dl.save_model(model, tmp_path / "me.onnx"))
    assert again.recovery == model.recovery and again.state.response.spacing == model.recovery.by_flashes()
    assert model.recovery.pace == pytest.approx(0.06) and model.recovery.stretch > 1.1


def test_an_adapting_model_reads_the_times():
    act = cut_for(looking(), spelling(1))[0]

    def scores(own):
        likelihood = ActLikelihood(looking(), 36, adaptive=True)
        likelihood.add(own.epochs, own.lit, own.times)
        return likelihood.scores

    np.testing.assert_allclose(scores(replace(act, times=None)), scores(act), atol=0.01)
    assert np.ptp(scores(replace(act, times=act.times + 2 * act.round)) - scores(act)) > 0.1

import numpy as np
import pytest

from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.response.alignment import (
    RULED_OUT,
    covered_shifts,
    delayed,
    jump_prior,
    latencies,
    latency_prior,
    moved,
)

FRONTEND = FrontEnd()
SECONDS = latencies(FRONTEND)[0]


def wave(times):
    return np.exp(-(((times - 0.35) / 0.09) ** 2))


def test_each_shift_undoes_its_latency():
    assert (SECONDS[0], SECONDS[-1]) == (-FRONTEND.max_latency, FRONTEND.max_latency)
    for latency, matrix in zip(*latencies(FRONTEND), strict=True):
        np.testing.assert_allclose(wave(FRONTEND.padded_times - latency) @ matrix, wave(FRONTEND.times), atol=0.01)


@pytest.mark.parametrize("seconds", [-0.07, 0, 0.05])
def test_a_delayed_wave_comes_later(seconds):
    times = FRONTEND.padded_times
    np.testing.assert_allclose(delayed(wave(times), seconds, FRONTEND), wave(times - seconds), atol=0.01)


def test_the_latency_prior_has_the_stated_spread():
    chances = np.exp(latency_prior(SECONDS, 0.03, 0))
    assert chances.sum() == pytest.approx(1)
    assert np.sqrt(chances.sum(axis=1) @ SECONDS**2) == pytest.approx(0.03, rel=0.01)
    assert 0 < chances[:, 1].sum() < 0.1
    assert np.exp(latency_prior(SECONDS, 0.03, 0.8))[SECONDS == 0, 0] > 2 * chances[SECONDS == 0, 0]
    np.testing.assert_array_equal(np.exp(latency_prior(SECONDS, 0, 0.5)), np.outer(SECONDS == 0, [1, 0]))


@pytest.mark.parametrize("polarity", [0, 1])
def test_a_jump_changes_either_the_latency_or_the_polarity(polarity):
    chances = jump_prior(SECONDS, 3, polarity, np.ones(len(SECONDS), bool))
    assert chances.sum() == pytest.approx(1)
    assert (
        np.flatnonzero(chances[:, polarity] == 0).tolist() == np.flatnonzero(chances[:, 1 - polarity]).tolist() == [3]
    )
    assert not jump_prior(SECONDS, 3, polarity, SECONDS <= 0)[SECONDS > 0].any()


def test_without_a_margin_only_the_polarity_can_jump():
    seconds = latencies(FrontEnd(max_latency=0))[0]
    assert seconds.tolist() == [0]
    assert jump_prior(seconds, 0, 0, np.ones(1, bool)).tolist() == [[0, 1]]


def test_weights_move_with_the_response():
    weights = np.arange(6.0).reshape(3, 2)
    assert moved(weights, 1, False).tolist() == [[RULED_OUT] * 2, [0, 1], [2, 3]]
    assert moved(weights, -1, True).tolist() == [[3, 2], [5, 4], [RULED_OUT] * 2]


@pytest.mark.parametrize(("start", "stop", "early", "late"), [(-9, 9, -1, 1), (0, 9, 0, 1), (-9, 0.75, -1, 0)])
def test_only_shifts_into_real_samples_are_covered(start, stop, early, late):
    real = np.flatnonzero((FRONTEND.padded_times >= start) & (FRONTEND.padded_times <= stop))
    padded = np.random.default_rng(0).normal(size=(60, 4, len(FRONTEND.padded_times)))
    held = padded[..., np.arange(padded.shape[2]).clip(real[0], real[-1])]
    np.testing.assert_array_equal(covered_shifts(held, FRONTEND), (early <= SECONDS) & (late >= SECONDS))

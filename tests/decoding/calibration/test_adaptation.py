from dataclasses import replace

import numpy as np
import pytest
from decoding_support import auc, calibrated, cut_for, during, first, outcomes, person, shipped, white_noise
from support import acts_of, all_logits, unlabelled

from p300dl import Rules, decode
from p300dl.core.recordings.acts import grid_groups
from p300dl.decoding.calibration.adaptation import adapt
from p300dl.decoding.calibration.fit import RECENT_ACTS
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.onnx.storage import learning_arrays


@pytest.fixture(scope="module")
def recording():
    return person(n_acts=4, n_rounds=5, strength=2.5)


@pytest.fixture(scope="module")
def decisions(recording):
    return decode(shipped("anycap"), recording, adapt=True)


def adapted(model, recording):
    decoder = Decoder(model, Rules())
    for act in cut_for(model, recording):
        decoder.decide(act)
    decoder.learn(now=True)
    return decoder.model


def test_adapting_needs_no_labels_and_reads_none(recording, decisions):
    assert decode(shipped("anycap"), unlabelled(recording), adapt=True) == decisions
    assert outcomes(decisions, recording)[0][2:].all()


def test_a_later_act_never_changes_an_earlier_decision(recording, decisions):
    changed = decode(shipped("anycap"), during(recording, range(2, 4), lambda signal: -3 * signal), adapt=True)
    assert changed[:2] == decisions[:2]
    assert changed[2] != decisions[2]


def test_rounds_beyond_the_limit_are_not_learned_from(recording):
    short = replace(recording, acts=recording.acts.take(recording.acts.round < 2))
    limited = decode(shipped("anycap"), recording, adapt=True, rules=Rules(max_rounds=2))
    np.testing.assert_array_equal(all_logits(limited), all_logits(decode(shipped("anycap"), short, adapt=True)))


def test_a_dead_first_act_is_refused_and_leaves_no_trace(recording):
    dead, *rest = decode(shipped("anycap"), during(recording, range(1), np.zeros_like), adapt=True)
    assert dead["reason"] == "no_signal"
    assert rest == decode(shipped("anycap"), acts_of(recording, 1, 2, 3), adapt=True)


@pytest.mark.parametrize("n_acts", [1, 5])
def test_a_start_of_pure_noise_is_forgotten(n_acts):
    clean = person(n_acts=n_acts + 6, n_rounds=6, strength=2.5)
    noise = white_noise(clean, 20).data
    recording = during(clean, range(n_acts), lambda signal: noise[:, : signal.shape[1]])
    assert outcomes(decode(shipped("anycap"), recording, adapt=True), recording)[0][n_acts + 2 :].mean() >= 0.75


def test_long_idleness_does_not_erode_a_good_model():
    model, later = (
        adapted(calibrated(), person(sitting=2, n_acts=40, n_rounds=5, strength=0)),
        person(sitting=1, n_acts=4),
    )
    assert (model.statistics.shift, model.statistics.inverted) == (0, False)
    assert auc(model, later) > auc(calibrated(), later) - 0.02


@pytest.mark.parametrize("microvolts", [30, 3000, 0])
def test_a_cap_that_is_taken_off_does_not_erode_a_good_model(microvolts):
    noise, later = white_noise(person(n_acts=8), microvolts), person(sitting=1, n_acts=4)
    assert auc(adapted(calibrated(), noise), later) > auc(calibrated(), later) - 0.02


def test_acts_that_are_too_short_for_a_proof_add_up():
    recording = person(n_acts=20, n_rounds=2, strength=3)
    model = adapted(for_channels(shipped("anycap"), recording.ch_names), recording)
    assert model.is_personal
    assert auc(model, person(sitting=1, n_acts=4, strength=3)) > 0.85


def test_the_state_does_not_grow_with_the_acts_seen():
    recording, sizes = person(sitting=1, n_acts=2 * RECENT_ACTS + 4, n_rounds=4, strength=2.5), []
    model = calibrated(strength=2.5)
    for ids in np.array_split(np.arange(2 * RECENT_ACTS + 4), 2):
        model = adapted(model, acts_of(recording, *ids))
        sizes.append((sum(array.size for array in learning_arrays(model).values()), model.state.information))
    assert sizes[1][0] == sizes[0][0]
    assert sizes[1][1] > sizes[0][1]


def test_hundreds_of_candidates_are_learned_from_in_bounded_space():
    recording = person(n_acts=2, n_rounds=4, groups=grid_groups(15, 15), strength=3)
    model = adapted(calibrated(strength=2.5), recording)
    assert [len(act.n) < 225 and act.posterior.max() > 0.5 for act in model.statistics.recent] == [True, True]


@pytest.mark.parametrize("n_candidates", [1, 2])
def test_one_or_two_candidates(n_candidates):
    recording = person(n_acts=3, n_rounds=12, groups=np.eye(n_candidates, dtype=bool), strength=3)
    decisions = decode(shipped("anycap"), recording, adapt=True, rules=Rules(idle_prior=0))
    assert outcomes(decisions, recording)[0][1:].all()
    assert all(sum(decision["posterior"]) == pytest.approx(1) for decision in decisions)


def test_acts_of_one_to_ten_flashes_give_finite_decisions():
    whole = person(n_acts=10, n_rounds=2)
    recording = replace(whole, acts=whole.acts.take(np.arange(120) % 12 <= whole.acts.act))
    for model in (shipped("anycap"), calibrated()):
        decisions = decode(model, recording, adapt=True)
        assert [len(decision["logits"]) for decision in decisions] == list(range(1, 11))
        assert all(np.isfinite([*one["logits"], *one["posterior"], one["idle"]]).all() for one in decisions)


def test_an_acts_prior_bears_on_its_soft_labels(recording):
    (act,) = cut_for(calibrated(), first(recording, 1))
    prior = (np.arange(6) != act.target) * 1.0
    start = for_channels(shipped("anycap"), recording.ch_names)
    plain, weighed = (adapt(start, replace(act.with_target(-1), prior=own)) for own in (None, prior))
    assert plain.statistics.recent[0].posterior[act.target] > 0.1
    assert weighed.statistics.recent[0].posterior[act.target] == 0

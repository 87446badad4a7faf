import threading
from dataclasses import replace

import numpy as np
import pytest
from decoding_support import calibrated, cut_for, during, outcomes, person, shipped

from p300dl import P300Error, Rules, calibrate, decode, evaluate, save_model
from p300dl.decoding import decoder as module
from p300dl.decoding import learning
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model


def test_a_decision_does_not_wait_for_the_refit_and_the_next_act_gets_it(monkeypatch):
    model, released, adapt = calibrated(), threading.Event(), learning.adapt
    acts, unhindered = cut_for(model, person(sitting=1, n_acts=2)), Decoder(model, Rules(), adapt=True)
    expected, finished = [unhindered.decide(act) for act in acts], []

    def held_up(model, act, **options):
        finished.append(released.wait(60))
        return adapt(model, act, **options)

    monkeypatch.setattr(learning, "adapt", held_up)
    decoder = Decoder(model, Rules(), adapt=True)
    assert decoder.decide(acts[0]) == expected[0]
    decoder.learn()
    decoder.start(1, 6)
    assert not finished
    released.set()
    assert decoder.decide(acts[1]) == expected[1]
    assert finished and all(finished)


def test_the_first_acts_work_is_linear_in_its_length(monkeypatch):
    start = for_channels(shipped("anycap"), ["Pz", "Oz"])
    (act,) = cut_for(start, person(0, ("Pz", "Oz"), n_acts=1, n_rounds=80))
    read, warm_up, scored, fitted = Model.read, module.warm_up, [], []
    monkeypatch.setattr(Model, "read", lambda model, new, **own: scored.append(len(new)) or read(model, new, **own))
    monkeypatch.setattr(module, "warm_up", lambda model, act: fitted.append(len(act)) or warm_up(model, act))
    Decoder(start, Rules()).decide(act)
    # A fit in each round would take 40 times the act's length.
    assert len(act) < sum(scored) < 7 * len(act)
    assert len(act) / 2 < sum(fitted) < 6 * len(act)


def test_decoding_adapts_unless_it_is_told_not_to():
    recording = person(sitting=1, n_acts=2, strength=2.5)
    default, adapting, frozen = (decode("anycap", recording, **own) for own in ({}, {"adapt": True}, {"adapt": False}))
    assert default == adapting != frozen


def test_a_model_with_nothing_to_adapt_stays_frozen_and_says_so_once(tmp_path, caplog):
    path, recording = save_model(calibrated(), tmp_path / "game.onnx", eeg=False), person(sitting=1, n_acts=2)
    assert decode(path, recording) == decode(path, recording, adapt=False)
    assert caplog.text.count("stays frozen") == 1
    assert not evaluate(path, [recording, person(sitting=2, n_acts=2)])["adapted"]
    assert caplog.text.count("stays frozen") == 2
    with pytest.raises(P300Error, match="nothing to adapt"):
        decode(path, recording, state=tmp_path / "me.state")
    assert not (tmp_path / "me.state").exists()


@pytest.mark.parametrize("adapt", [False, True])
def test_a_candidate_that_the_prior_rules_out_has_no_chance(adapt):
    recording, rules = person(sitting=1, n_acts=3, n_rounds=3), Rules(reject_rate=0.1)
    for prior in (np.array([0, 1, 0, 2, 1e-320, 0]), np.eye(6)[2]):
        for decision in decode(calibrated(), recording, prior=prior, adapt=adapt, rules=rules):
            assert prior[decision["choice"]] and not np.array(decision["posterior"])[prior == 0].any()


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize("value", [0, np.nan])
def test_an_act_without_signal_is_refused_and_the_next_is_decoded(adapt, value):
    recording = during(person(sitting=1, n_acts=2, strength=2.5), range(1), lambda signal: np.full_like(signal, value))
    decisions = decode(calibrated(strength=2.5), recording, adapt=adapt)
    assert decisions[0]["reason"] == "no_signal" and outcomes(decisions, recording)[0][1]


@pytest.mark.parametrize("n_candidates", [3, 12])
def test_idle_acts_are_rejected_and_attended_ones_are_not(n_candidates):
    model, groups = calibrated(strength=2.5), np.eye(n_candidates, dtype=bool)
    idle, attended = (
        person(sitting=1, n_acts=n, n_rounds=36 // n_candidates + 2, groups=groups, strength=size)
        for n, size in ((6, 0), (2, 2.5))
    )
    decisions = decode(model, idle, chunk=5000)
    assert all(decision["rejected"] for decision in decisions)
    assert np.mean([decision["reason"] == "idle" for decision in decisions]) >= 0.66
    assert all(decision["choice"] is not None for decision in decisions)
    assert outcomes(decode(model, attended), attended)[0].all()


def test_without_an_idle_prior_nothing_is_taken_for_idle():
    decisions = decode(calibrated(), person(sitting=1, n_acts=3, strength=0), rules=Rules(idle_prior=0))
    assert not any(decision["rejected"] or decision["idle"] for decision in decisions)


def test_a_stated_rate_rejects_the_least_confident():
    rules = Rules(reject_rate=0.3, idle_prior=0)
    decisions = decode(calibrated(), person(sitting=1, n_acts=40, n_rounds=1), rules=rules, adapt=False)
    rejected, kept = ([one["confidence"] for one in decisions if one["rejected"] == state] for state in (True, False))
    assert 4 <= len(rejected) <= 26
    assert max(rejected) < min(kept)


def test_a_small_rate_holds_after_a_few_acts_of_calibration():
    rules, rejected = Rules(reject_rate=0.02, idle_prior=0), []
    for number in range(3):
        # Without statistics nothing follows the signal, which would take most of this test's time.
        model = replace(calibrate(person(number, n_acts=5)), statistics=None)
        decisions = decode(model, person(number, sitting=1, n_acts=20, n_rounds=4), rules=rules, adapt=False)
        rejected += [decision["rejected"] for decision in decisions]
    assert np.mean(rejected) < 0.14  # five acts alone would give a sixth or more

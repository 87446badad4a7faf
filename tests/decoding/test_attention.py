"""The decoder accepts and learns only what a person proved, and a model that has gone wrong recovers."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from decoding_support import EIGHT, calibrated, cut_for, outcomes, person, shipped

import p300dl
from p300dl import Engine, Rules, decode
from p300dl.core.recordings.acts import grid_groups
from p300dl.core.recordings.places import grid_positions
from p300dl.decoding.calibration.adaptation import adapt
from p300dl.decoding.calibration.fit import fit
from p300dl.decoding.decision.rules import replay
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.metrics import dealing
from p300dl.decoding.offline import score_acts
from p300dl.online.playback import markers_of

STRONG = 2.5
BY_FLASH = Rules(stop_at=0.95, stop_by="flash")


def new():
    return for_channels(shipped("anycap"), EIGHT)


def acts_of(strength=STRONG, sitting=1, **options):
    return cut_for(new(), person(sitting=sitting, strength=strength, **options))


def decided(model, acts, rules=BY_FLASH, **options):
    decoder = Decoder(model, rules, **options)
    return [decoder.decide(act) for act in acts], decoder


def reasons(decoder):
    decoder.learn(now=True)
    return [(event["reason"], event.get("cleared")) for event in decoder.warnings()]


@pytest.mark.parametrize("start", ["new", "calibrated", "frozen"])
def test_the_decoders_wealth_has_the_mean_one_over_a_rounds_orders(start):
    """Exactly, so no part of a score can have seen its own round's order: not the spacing, nor a new person's noise."""
    (act,) = acts_of(n_acts=1, n_rounds=7, groups=np.eye(3, dtype=bool))
    model = new() if start == "new" else calibrated(strength=STRONG)
    for last in (5, 6):  # a new person's noise is fitted anew within round 5, and that fit is taken up in round 6
        wealth, part = [], act.rounds(0, last + 1)
        for order in permutations(range(3)):
            lit = np.concatenate([part.lit[:-3], np.eye(3, dtype=bool)[list(order)]])
            decoder = decided(model, [replace(part, lit=lit)], Rules(), adapt=start != "frozen")[1]
            history = list(decoder.act.test.history.values())
            wealth.append(np.exp(history[-1] - history[-2]))
        assert np.mean(wealth) == pytest.approx(1, abs=1e-5) and np.ptp(wealth) > 0.01


def test_idle_acts_at_the_start_are_rejected_and_teach_nothing():
    saved, idle = [], acts_of(0, sitting=2, n_acts=3)
    decisions, decoder = decided(new(), idle, on_learned=saved.append)
    assert all(one["rejected"] and one["choice"] is not None for one in decisions)
    assert (decoder.model.state.information, decoder.model.state.latency, saved) == (0, 0, [])
    attended = acts_of(n_acts=3)
    after = [decoder.decide(act) for act in attended]
    assert [(one["choice"], one["rejected"]) for one in after[1:]] == [(act.target, False) for act in attended[1:]]
    assert decoder.model.state.information > 0 and saved


def test_what_was_learned_on_credit_goes_with_the_credit():
    rules = replace(BY_FLASH, false_choice=1e-4)
    first, second = acts_of(n_acts=2, n_rounds=12)
    decisions, decoder = decided(calibrated(strength=STRONG), [first, second], rules)
    assert [one["proof"] for one in decisions] == ["full", "credit"]
    proved = decoder.model.state.information
    assert proved > calibrated(strength=STRONG).state.information
    idle = acts_of(0, sitting=2, n_acts=3, n_rounds=12)
    assert decoder.decide(idle[0])["rejected"] and decoder.act.model.state.information > proved
    assert all(decoder.decide(act)["rejected"] for act in idle[1:])
    assert decoder.decide(first)["proof"] == "full" and decoder.act.model.state.information == proved


def learned_from_noise():
    """As an earlier release left a profile: sure of the choices that it made of idle acts."""
    idle = acts_of(0, sitting=2, n_acts=12)
    model = fit(new(), idle[:1], learn=False).model
    for act in idle:
        model = fit(model, [act.with_target(int((-model.logits(act.epochs) @ act.lit).argmax()))]).model
    return model


def test_a_stored_model_that_learned_noise_accepts_nothing_wrong_and_recovers(tmp_path):
    path, recording = p300dl.save_model(learned_from_noise(), tmp_path / "me.onnx"), person(n_acts=9, strength=STRONG)
    right, wrong = outcomes(decode(path, recording, rules=BY_FLASH, state=tmp_path / "me.state"), recording)
    assert right[5:].all() and not wrong.any()
    later = person(sitting=3, n_acts=2, strength=STRONG)
    assert outcomes(decode(tmp_path / "me.state", later, adapt=False), later)[0].all()


def test_a_wrong_template_is_given_up_with_a_warning():
    model = calibrated(strength=STRONG)
    noise = np.random.default_rng(0).normal(0, 3 * model.statistics.z.std(), model.statistics.z.shape)
    statistics = replace(model.statistics, z=100 * noise, n=100 * model.statistics.n, jump=0 * model.statistics.jump)
    wrong = fit(replace(model, statistics=statistics), acts_of(0, sitting=2, n_acts=1), learn=False).model
    acts = acts_of(n_acts=7)
    decisions, decoder = decided(wrong, acts)
    assert ("model_reset", None) in reasons(decoder)
    assert decisions[0]["rejected"] and (decisions[-1]["choice"], decisions[-1]["rejected"]) == (acts[-1].target, False)


def test_a_long_run_without_proof_asks_to_calibrate_and_keeps_the_model():
    model = calibrated(strength=STRONG)
    decisions, decoder = decided(model, acts_of(0, n_acts=6))
    assert reasons(decoder) == [("no_response", False)] and "calibrate again" in decisions[-1]["warnings"][0]
    np.testing.assert_array_equal(decoder.model.statistics.contrast[0], model.statistics.contrast[0])
    assert not decoder.decide(acts_of(n_acts=1)[0])["rejected"] and reasons(decoder) == [("no_response", True)]


def test_a_candidate_that_always_wins_is_named():
    acts = acts_of(n_acts=6)
    winners = [2, 2, 2, 2, 2, 3]
    moved = [replace(act, lit=np.roll(act.lit, to - act.target, axis=1)) for act, to in zip(acts, winners, strict=True)]
    decisions, decoder = decided(calibrated(strength=STRONG), moved)
    assert [one["choice"] for one in decisions] == winners
    assert [bool(one["warnings"]) for one in decisions] == [False] * 4 + [True, False]
    assert decoder.warnings()[0]["choice"] == 2


def test_a_frequent_distractor_proves_nothing_and_changes_nothing():
    """Its flashes give no response here, while both rare stimuli do, as rare ones will."""
    random, rules = np.random.default_rng(0), Rules()
    groups = np.array([[1, 0]] * 2 + [[0, 1]] * 4, bool)
    acts = []
    for act in acts_of(n_acts=6, n_rounds=12, groups=groups[:, :1]):
        first = act.lit[:, 0] & (np.cumsum(act.lit[:, 0]) % 2 == np.repeat(random.integers(2, size=12), 6))
        lit = np.column_stack([first, act.lit[:, 0] & ~first, ~act.lit[:, 0]])
        acts.append(replace(act, lit=lit, possible=np.array([True, True, False])))
    decisions = decided(calibrated(strength=STRONG), acts, rules)[0]
    assert all(one["rejected"] and one["flashes"] == 24 for one in decisions)
    without = [act.take(~act.lit[:, 2]) for act in acts]
    assert decided(calibrated(strength=STRONG), without, rules)[0] == decisions


@pytest.mark.parametrize(("n_candidates", "has_rounds"), [(2, True), (2, False), (7, True), (9, False)])
def test_few_candidates_are_proved_with_rounds_and_without(n_candidates, has_rounds):
    acts = acts_of(n_acts=4, n_rounds=20, groups=np.eye(n_candidates, dtype=bool))
    acts = [replace(act, has_rounds=has_rounds) for act in acts]
    decisions = decided(calibrated(strength=STRONG), acts)[0]
    assert [(one["choice"], one["rejected"]) for one in decisions] == [(act.target, False) for act in acts]
    dealt = [replace(act, lit=act.lit[dealing(act.round, np.random.default_rng(act.id))]) for act in acts]
    assert all(one["rejected"] for one in decided(calibrated(strength=STRONG), dealt)[0])


def test_two_candidates_begin_no_template_by_a_guess_and_never_turn_one_over():
    (act,) = acts_of(n_acts=1, n_rounds=15, groups=np.eye(2, dtype=bool))
    unsure = adapt(new(), act.with_target(-1).rounds(0, 2))
    assert unsure.is_personal and unsure.state.information == 0
    model = calibrated(strength=STRONG)
    for _ in range(8):
        before, model = model.statistics.jump, adapt(model, act.with_target(-1))
        assert (model.statistics.jump <= before).all()


def test_places_take_no_part_in_the_proof():
    (act,) = acts_of(n_acts=1, n_rounds=4, groups=grid_groups(3, 3).astype(bool))
    plain, placed = (
        decided(calibrated(strength=STRONG), [replace(act, positions=positions)], Rules())[0][0]
        for positions in (None, grid_positions(3, 3))
    )
    assert (plain["log_wealth"], plain["idle"]) == pytest.approx((placed["log_wealth"], placed["idle"]), abs=1e-4)


@pytest.mark.parametrize("adapting", [False, True])
def test_evaluation_and_decode_are_one_path_from_the_first_act(adapting):
    recording = person(sitting=1, n_acts=4, n_rounds=4, strength=1.8)
    model = new() if adapting else calibrated(strength=1.8)
    decisions = decode(model, recording, adapt=adapting)
    scored = [one["mix"] for one in score_acts(model, cut_for(model, recording), adapt=adapting)]
    assert not adapting or decisions[0]["confidence"] < 0.999
    for decision, act, outcome in zip(decisions, scored, replay(scored, Rules()), strict=True):
        np.testing.assert_allclose(decision["logits"], act.logits, atol=1e-3)
        np.testing.assert_allclose(decision["posterior"], act.posteriors(None)[0], atol=1e-3)
        assert decision["log_wealth"] == pytest.approx(act.log_wealth[-1], abs=1e-3)
        assert (decision["proof"], decision["rejected"]) == (outcome.proof, outcome.rejected)


def play(recording, markers, rules=BY_FLASH):
    """Each marker is sent as the signal reaches it, so about a second of flashes is in flight."""
    saved, events, sent = [], [], 0
    engine = Engine(calibrated(strength=STRONG), sfreq=100, ch_names=EIGHT, rules=rules, on_learned=saved.append)
    for sample, marker in [*markers, (recording.data.shape[1], None)]:
        events += engine.push_signal(recording.data[:, sent:sample].T, np.arange(sent, sample) / 100)
        events += engine.push_marker(marker, sample / 100) if marker else engine.finish()
        sent = max(sent, sample)
    return [event for event in events if event["event"] in ("decision", "cancelled")], saved


@pytest.mark.parametrize("decided_first", [False, True])
def test_a_cancelled_act_gives_no_choice_and_leaves_no_trace(decided_first):
    recording = person(sitting=1, n_acts=2, n_rounds=10, strength=STRONG)
    markers = markers_of(recording)
    end = next(index for index, (_, marker) in enumerate(markers) if marker["event"] == "act_end")
    second, (uncancelled, _) = markers[end + 1 :], play(recording, markers)[0]
    # Otherwise it is cancelled just after the flash that would have decided it, whose response is still to come.
    last = markers[end][0] if decided_first else round(100 * uncancelled["time"]) + 1
    shown = [one for one in markers[:end] if one[0] <= last]
    events, saved = play(recording, [*shown, (last, {"event": "act_cancel"}), *second])
    expected, expected_saved = play(recording, second)
    assert [event["event"] for event in events] == ["decision"] * decided_first + ["cancelled", "decision"]
    assert events[-1] == expected[0]
    assert saved[-1].state.information == expected_saved[-1].state.information


def test_a_marker_may_demand_full_proof_and_say_when_to_stop():
    recording = person(sitting=1, n_acts=3, n_rounds=10, strength=STRONG)
    markers = markers_of(recording)
    starts = [marker for _, marker in markers if marker["event"] == "act_start"]
    starts[1] |= {"stop_at": 0.9}
    starts[2] |= {"stop_at": 0.9, "full_proof": True}
    whole, quick, proved = play(recording, markers, Rules(idle_prior=0, false_choice=1e-3))[0]
    assert quick["flashes"] < proved["flashes"] < whole["flashes"] == 60 and proved["proof"] == "full"

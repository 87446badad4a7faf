from dataclasses import replace

import numpy as np
import pytest
from decoding_support import DENSE, EIGHT, FOUR, auc, calibrated, outcomes, person, shipped
from support import all_logits, targets

from p300dl import calibrate, decode


@pytest.mark.parametrize("ch_names", [("Pz",), ("Pz", "Oz"), FOUR, EIGHT, DENSE], ids=len)
def test_any_cap_is_decoded_without_calibration(ch_names, caplog):
    recording = person(1, ch_names, n_acts=5, strength=2.5)
    right, wrong = outcomes(decode(shipped("anycap"), recording, adapt=True), recording)
    assert right[2:].sum() >= 2 and wrong.sum() <= 1
    assert "no known place" not in caplog.text


def test_added_channels_cost_no_accuracy():
    dense = person(0, DENSE, n_acts=6)
    few = replace(dense, data=dense.data[[DENSE.index(name) for name in EIGHT]], ch_names=EIGHT)
    later = person(0, DENSE, sitting=1)
    assert auc(calibrated(ch_names=DENSE), later) > auc(calibrate(few, shipped("anycap")), later) - 0.03


def test_the_order_and_spelling_of_channels_do_not_matter():
    recording = person(0, FOUR, n_acts=2, n_rounds=4)
    other = replace(recording, data=recording.data[::-1], ch_names=("O2..", "EEG O1-REF", "PZ", "cz"))
    logits = [all_logits(decode(shipped("anycap"), one, adapt=True)) for one in (recording, other)]
    np.testing.assert_allclose(*logits, atol=0.02)


@pytest.mark.parametrize("ch_names", [("Cz", "Pz", "Ch3", "Ch4"), ("Ch1", "Ch2", "Ch3", "Ch4")], ids=["some", "all"])
def test_unplaced_channels_get_a_note_and_are_learned_from_the_person(ch_names, caplog):
    own, later = (replace(person(0, FOUR, sitting=sitting, n_acts=6), ch_names=ch_names) for sitting in (0, 1))
    model = calibrate(own, shipped("anycap"))
    assert caplog.text.count("Ch3, Ch4 have no known place") == 1 and "Cz, Pz, Ch3" not in caplog.text
    assert not model.prior.mean[2:].any()
    assert auc(model, later) > 0.78


@pytest.mark.parametrize("start", ["anycap", "standard8"])
def test_shuffled_flashes_stay_at_chance_and_are_rejected(start):
    recording = person(2, n_acts=12, n_rounds=8)
    lit = np.random.default_rng(0).permuted(recording.acts.lit.argmax(axis=1).reshape(-1, 6), axis=1).ravel()
    shuffled = replace(recording, acts=replace(recording.acts, lit=np.eye(6, dtype=bool)[lit]))
    decisions = decode(shipped(start), shuffled, adapt=True)
    assert np.equal([one["choice"] for one in decisions], targets(recording)).sum() <= 6
    assert sum(one["confidence"] >= 0.95 and not one["rejected"] for one in decisions) <= 2
    assert np.mean([one["rejected"] for one in decisions]) >= 0.5


@pytest.mark.parametrize("start", ["anycap", "standard8"])
def test_an_uncalibrated_model_refuses_signal_of_another_scale(start, caplog):
    recording = person(n_acts=3)
    scaled = replace(recording, data=recording.data * np.geomspace(1, 30, 8)[:, None])
    decisions = decode(shipped(start), scaled, adapt=False)
    assert all(decision["rejected"] for decision in decisions)
    assert "knows nothing of the person" in caplog.text

"""Pretraining a model for any cap, fine-tuning it, and exporting it for one cap."""

from dataclasses import replace

import numpy as np
import pytest
from decoding_support import FOUR, as_epochs, auc, graph_inputs, outcomes, person, shipped
from support import ROOT, cli

import p300dl
from p300dl import P300Error, decode, load_model, pretrain
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters

NEW_CAP = ("CPz", "P1", "P2", "PO3", "PO4")


def people(numbers, ch_names, **options):
    return [person(number, ch_names, n_acts=3, n_rounds=6, strength=2, **options) for number in numbers]


@pytest.fixture(scope="module")
def pooled():
    short = [as_epochs(one, 0, 0.55) for one in people((3, 4), ("Fz", "Pz", "PO7", "PO8", "P3"), sfreq=64.0)]
    unplaced = [replace(one, ch_names=("Ch1", "Ch2", "Ch3", "Ch4")) for one in people((5,), FOUR)]
    return pretrain({"raw": people((1, 2), FOUR, sfreq=125.0), "short": short, "unplaced": unplaced}, episodes=4)


def test_sets_of_different_caps_rates_and_lengths_give_one_prior(pooled, tmp_path):
    model = load_model(p300dl.save_model(pooled, tmp_path / "mine.onnx"))
    assert (model.about["fitted_on"], model.about["simulated"]) == (["raw", "short", "unplaced"], True)
    assert [len(one.ch_names) for one in model.population] == [4, 4, 5, 5]
    assert model.population[2].times[-1] < model.population[0].times[-1]
    assert model.learned == pooled.learned != Hyperparameters()
    newcomer = person(0, NEW_CAP, n_acts=4, strength=2.5)
    assert auc(model, newcomer) > 0.75
    assert outcomes(decode(model, newcomer, adapt=True), newcomer)[0][1:].all()


def test_the_acts_of_pretraining_are_known_as_seen(pooled):
    assert p300dl.evaluate(pooled, people((1, 6), FOUR, sfreq=125.0))["seen_acts"] == 3


@pytest.mark.parametrize("start", ["anycap", ROOT / "checkpoints" / "anycap.ckpt"], ids=["name", "checkpoint"])
def test_fine_tuning_keeps_the_people_and_moves_the_constants_a_little(start):
    before, tuned = shipped("anycap"), pretrain({"mine": people((1,), FOUR)}, init_from=start, episodes=2)
    assert tuned.about["fitted_on"] == [*before.about["fitted_on"], "mine"]
    assert (len(tuned.population), tuned.population[-1].ch_names) == (len(before.population) + 1, FOUR)
    assert tuned.learned != before.learned
    np.testing.assert_allclose(tuned.learned.spacing, before.learned.spacing, rtol=0.2)


def test_the_command_pretrains_on_a_single_person(tmp_path, capsys):
    p300dl.write_ny(people((1,), FOUR)[0], tmp_path / "lab" / "one.npz")
    status, out, _ = cli(capsys, "pretrain", tmp_path / "lab", "--episodes", 0, "-o", tmp_path / "mine.onnx")
    assert status == 0 and "from simulated data" in out
    assert load_model(tmp_path / "mine.onnx").takes_any_channels


def test_what_cannot_be_pretrained_says_why():
    (one,) = people((1,), FOUR)
    for data_sets, options, message in (
        ({}, {}, "a mapping from names"),
        ({"lab": [one]}, {"init_from": "standard8"}, "a model of one cap"),
        ({"lab": [replace(one, ch_names=("a", "b", "c", "d"))]}, {}, "known place on the scalp"),
    ):
        with pytest.raises(P300Error, match=message):
            pretrain(data_sets, episodes=0, **options)


def test_anycap_is_exported_for_a_games_cap(tmp_path, capsys):
    path, recording = tmp_path / "cap.onnx", person(0, NEW_CAP, n_acts=1, n_rounds=3, sfreq=250.0)
    assert cli(capsys, "export", "anycap", "--ch-names", ",".join(NEW_CAP), "--sfreq", 250, "-o", path)[0] == 0
    assert (load_model(path).signal.channels, load_model(path).signal.sfreq) == (NEW_CAP, 250)
    session, inputs = graph_inputs(path, recording)
    np.testing.assert_allclose(
        session.run(["logits"], inputs)[0], decode("anycap", recording, adapt=False)[0]["logits"], atol=1e-3
    )
    found, expected = (decode(model, recording, adapt=True)[0]["posterior"] for model in (path, "anycap"))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize(
    ("ch_names", "message"), [(None, "Name your cap's channels"), (["Cz", "CZ"], "different names")]
)
def test_an_export_needs_the_caps_channels(ch_names, message, tmp_path):
    with pytest.raises(P300Error, match=message):
        p300dl.export("anycap", tmp_path / "cap.onnx", ch_names=ch_names)
    assert not list(tmp_path.iterdir())

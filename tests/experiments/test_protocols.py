"""The literature's protocols, the controls, and the choice of electrodes."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom
from support import acts_of, write_plain_ny

import p300dl
from p300dl import P300Error
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.protocols import make_plan
from p300dl.experiments.studies.permutation import p_value


def people(count, **sizes):
    return [p300dl.simulate(number, **{"n_acts": 6, "n_rounds": 3, "strength": 2} | sizes) for number in range(count)]


def plan_of(recordings, *overrides):
    settings = check(compose(["dataset=memory", *overrides]))
    return make_plan(settings, load_data(settings, {"": recordings}))


def rows(result, name):
    with (result.output_dir / f"predictions_{name}.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_within_a_session_each_whole_act_is_tested_once_by_that_sessions_others(quick_train):
    sessions = [replace(one, subject="a", session=str(number)) for number, one in enumerate(people(2))]
    result = quick_train("protocol=within_session", "protocol.folds=3", "baselines=[lda]", recordings=sessions)
    every = [[session, act] for session in "01" for act in range(6)]
    assert [[row["session"], int(row["act"])] for row in rows(result, "acts")] == every
    folds = json.loads((result.output_dir / "split.json").read_text())["subjects"]["a"]["folds"]
    assert [sorted(fold["calibration"] + fold["test"]) for fold in folds] == [every[:6]] * 3 + [every[6:]] * 3
    assert (result.metrics["mean"]["n_acts"], result.metrics["mean"]["methods"]["lda"]["auc"] > 0.7) == (12, True)


def test_a_plain_oddball_is_cut_into_blocks_that_share_no_signal(tmp_path):
    path = write_plain_ny(tmp_path / "a.npz", 1 + (np.random.default_rng(0).random(200) < 0.2))
    splits = plan_of([p300dl.read(path)], "protocol=within_session").splits
    tested = np.concatenate([act.sample for split in splits for act in split.test])
    assert (len(splits), len(tested), len(set(tested))) == (5, 200, 200)
    for split in splits:
        train, test = (np.concatenate([act.span for act in acts]) for acts in (split.calibration, split.test))
        assert ((train[:, None, 1] <= test[:, 0]) | (train[:, None, 0] >= test[:, 1])).all()


@pytest.mark.parametrize("options", ["protocol=cross_subject protocol.folds=all", "protocol=leave_one_person_out"])
def test_one_person_is_left_out_at_a_time(options):
    plan = plan_of(people(5, n_acts=3), *options.split())
    assert [(len(fold.splits), len(fold.population)) for fold in plan.folds] == [(1, 4)] * 5
    assert not any(fold.splits[0].person.id in fold.population for fold in plan.folds)


def test_a_sweep_refuses_a_protocol_that_tests_every_act(tmp_path):
    with pytest.raises(P300Error, match="tests every act"):
        p300dl.sweep("protocol=within_session", "dataset.n_people=1", f"output_dir={tmp_path}")


def test_shuffled_targets_give_chance(real, quick_train):
    options = ["protocol=within_subject", "protocol.shuffle_targets=true", "export=false"]
    result = quick_train("dataset=ny", f"dataset.path={real('guger-7')}", *options)
    acts = rows(result, "acts")
    assert sum(row["correct"] == "1" for row in acts) <= binom.ppf(0.99, len(acts), 1 / 36)
    assert result.metrics["mean"]["auc"] == pytest.approx(0.5, abs=0.06)


def test_the_p_value_counts_ties_and_the_run_itself():
    assert [p_value(value, np.array([0.1, 0.2, 0.3])) for value in (0.4, 0.1 + 0.2, 0.0)] == [0.25, 0.5, 1]


def test_a_permutation_test_tells_a_response_from_none(quick_train):
    options = ["protocol=within_subject", "protocol.permutations=200", "export=false"]
    found, none = (quick_train(*options, recordings=people(2, n_acts=10, strength=size)).metrics for size in (2, 0))
    test = found["permutation"]
    assert (test["p"], test["auc"]["p"], len(test["null"]), test["refitted"]) == (1 / 201, 1 / 201, 200, False)
    assert test["observed"] == found["mean"]["accuracy"]
    assert np.mean(test["null"]) == pytest.approx(found["mean"]["chance"], abs=0.025)  # 3 standard errors
    assert np.mean(test["auc"]["null"]) == pytest.approx(0.5, abs=0.02)
    assert none["permutation"]["p"] > 0.05


def test_in_a_cross_validation_each_draw_repeats_the_fits(quick_train):
    options = ["protocol=within_session", "protocol.folds=2", "protocol.permutations=9", "export=false"]
    test = quick_train(*options, recordings=people(1, n_acts=8)).metrics["permutation"]
    assert (test["p"], test["refitted"], len(set(test["auc"]["null"]))) == (0.1, True, 9)
    assert np.mean(test["null"]) < 0.32  # chance is 0.17, and this is 3 standard errors above it


def test_the_default_baselines_use_places_and_are_riemannian_where_that_is_cheap():
    few, many = people(2), people(7, n_acts=10, n_rounds=2)
    assert plan_of(few).baselines == ("lda", "toeplitz_lda", "xdawn_ts")
    line = np.array([[place, 0.0] for place in range(7)])
    placed = [replace(one, acts=replace(one.acts, positions=line)) for one in many]
    plan = plan_of(placed, "protocol.test_acts=2", "protocol.curve=[2,3,4,5,6,7]")
    assert (plan.baselines, "Riemannian" in plan.notes[-1]) == (("lda", "toeplitz_lda", "places_lda"), True)


def test_bit_rates_count_the_pause(quick_train):
    own = quick_train("protocol.pause=5", "export=false", recordings=people(1)).metrics["mean"]
    seconds = 2 * own["seconds_per_round"] + 5
    assert own["bits_per_minute_by_rounds"]["2"] == pytest.approx(60 * own["bits_by_rounds"]["2"] / seconds)


def with_response_at(recording, channels):
    """Noise, with a wave after each target: on the first of the channels in the first half, and then on the second."""
    data = np.random.default_rng(0).normal(0, 10, recording.data.shape).astype(np.float32)
    acts, wave = recording.acts, 12 * np.hanning(round(0.3 * recording.sfreq))
    for sample, act in zip(acts.sample[acts.label == 1], acts.act[acts.label == 1], strict=True):
        start = sample + round(0.2 * recording.sfreq)
        data[channels[int(act >= 4)], start : start + len(wave)] += wave
    return replace(recording, data=data)


def test_electrodes_are_chosen_on_training_acts_alone(tmp_path):
    recording = with_response_at(people(1, n_acts=8)[0], ([1, 6], [0, 1, 3, 5, 7]))
    options = ["model=none", "baselines=[]", "logger=none", "executor.workers=1", "protocol.select_channels=2"]
    options += ["protocol.calibration_acts=4", "protocol.test_acts=4", "protocol.permutations=5"]
    result = p300dl.train(*options, f"output_dir={tmp_path}", recordings=recording)
    selection, names = result.metrics["channel_selection"], (recording.ch_names[1], recording.ch_names[6])
    assert set(selection["chosen"]["person-0"]) == set(names)
    assert list(selection["points"]) == list("12345678")
    model = p300dl.load_model(tmp_path / "subjects/simulated-1/model.onnx")
    assert model.signal.channels == names
    decided = p300dl.decode(model, acts_of(recording, 4, 5, 6, 7), adapt=False)
    logits = [float(row["logit"]) for row in rows(result, "flashes")]
    np.testing.assert_allclose(np.concatenate([one["logits"] for one in decided]), logits, atol=1e-3)
    assert p300dl.evaluate(model, recording, adapt=False)["seen_acts"] == 4
    drawn = (tmp_path / "figures" / "electrodes.svg").read_text(encoding="utf-8")
    assert all(f">{name}<" in drawn for name in names) and (tmp_path / "figures" / "permutation.svg").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("protocol.select_channels=9", "at most the data's 8 channels"),
        ("protocol.select_channels=2 frontend.reference=average", "frontend.reference=average needs"),
        ("protocol.select_channels=2 protocol=cross_dataset protocol.source=anycap", "from trained weights"),
        ("protocol.folds=some", "2 or more; or all"),
    ],
)
def test_a_protocol_that_cannot_work_says_why(quick_train, options, message):
    with pytest.raises(P300Error, match=message):
        quick_train(*options.split(), recordings=people(1))

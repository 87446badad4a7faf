import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import ON_FILES, QUICK, acts_of, all_logits, cli, kill_when, speller_labels, unlabelled, write_plain_ny

import p300dl
from p300dl import P300Error, train
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.protocols import make_plan
from p300dl.experiments.parallel.executor import work


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def folder_of(tmp_path, recordings, name="data"):
    for index, recording in enumerate(recordings):
        p300dl.write_ny(recording, tmp_path / name / f"{index}.npz")
    return tmp_path / name


def on_files(folder, *overrides):
    return train(
        "dataset=files", f"dataset.path={folder}", *ON_FILES, f"output_dir={folder.parent / 'out'}", *overrides
    )


def test_a_run_leaves_its_files_and_figures(run):
    names = {
        "model.ckpt",
        "model.onnx",
        "metrics.json",
        "report.html",
        "split.json",
        "config.yaml",
        "subjects",
        "figures",
        "tables",
    }
    assert {path.name for path in run.output_dir.iterdir()} - {".p300dl"} == names | {
        f"predictions_{name}.csv" for name in ("flashes", "acts", "rounds", "stopping", "rejection")
    }
    metrics = json.loads((run.output_dir / "metrics.json").read_text())
    assert (metrics, metrics["format"], metrics["simulated"], metrics["judged_on"]) == (run.metrics, 1, True, "test")
    assert list(metrics["mean"]["accuracy_by_rounds"]) == list("123456")
    assert list(metrics["mean"]["methods"]) == ["mix", "network", "head", "lda", "toeplitz_lda", "xdawn_ts"]
    assert min(own["auc"] for own in metrics["mean"]["methods"].values()) > 0.65
    assert metrics["export"]["largest_difference"] < 1e-4
    assert metrics["fitted_on"] == list(metrics["subjects"])


def test_the_figures_follow_from_the_predictions_and_from_the_personal_file(run):
    from sklearn.metrics import roc_auc_score

    flashes = [row for row in table(run.output_dir / "predictions_flashes.csv") if row["subject"] == "simulated-2"]
    acts = [row for row in table(run.output_dir / "predictions_acts.csv") if row["subject"] == "simulated-2"]
    logits, own = [float(row["logit"]) for row in flashes], run.metrics["subjects"]["simulated-2"]
    assert own["auc"] == pytest.approx(roc_auc_score([int(row["label"]) for row in flashes], logits), abs=1e-4)
    assert own["accuracy"] == np.mean([row["choice"] == row["target"] for row in acts])
    recording = acts_of(p300dl.simulate(1, n_acts=7, n_rounds=6), 5, 6)
    np.testing.assert_allclose(
        all_logits(p300dl.decode(run.output_dir / "subjects/simulated-2/model.onnx", recording, adapt=False)),
        logits,
        atol=1e-3,
    )


def fold_model(recordings, overrides, order, folder):
    settings = check(compose([*QUICK, *overrides]))
    data = Data(p300dl.load_people(recordings), [], None, [])
    folds = make_plan(settings, data).folds
    results = {index: work(Job.of(settings, data, folds[index], folder)) for index in order}
    model = results[1].outcomes[0].model
    weights = [value.numpy() for member in model.network.members for value in member.state_dict().values()]
    state = model.state
    reference = [act.logits for act in model.reference()]
    return [
        *weights,
        state.scaling.gain,
        state.scaling.whitening,
        state.head.weights,
        state.mix,
        state.temperature,
        *reference,
    ]


@pytest.mark.parametrize("protocol", ["protocol=within_subject", "protocol=cross_subject", "protocol=auto"])
def test_a_fold_depends_neither_on_other_folds_nor_on_its_test_acts(tmp_path, protocol):
    recordings = [p300dl.simulate(person, n_acts=7, n_rounds=4) for person in range(4)]
    judged = 1 if "within" in protocol else 2
    one, acts = recordings[judged], recordings[judged].acts
    data = one.data.copy()
    data[:, acts.sample[acts.act == 5][0] - 400 :] *= 100
    other = p300dl.Acts.build(
        sample=acts.sample,
        act=acts.act,
        round=acts.round,
        lit=acts.lit,
        calibration=acts.calibration,
        target=np.where(acts.act >= 5, (acts.target + 1) % 5, acts.target),
    )
    altered = [*recordings[:judged], replace(one, data=data, acts=other), *recordings[judged + 1 :]]
    alone, after, changed = (
        fold_model(own, [protocol, "protocol.curve=[]"], order, tmp_path / str(number))
        for number, (own, order) in enumerate([(recordings, [1]), (recordings, [0, 1]), (altered, [1])])
    )
    for first, second, third in zip(alone, after, changed, strict=True):
        np.testing.assert_array_equal(first, second)
        np.testing.assert_array_equal(first, third)


def test_acts_without_pauses_lose_their_border_flashes(tmp_path, no_plots):
    (tmp_path / "data").mkdir()
    write_plain_ny(tmp_path / "data" / "a.npz", speller_labels(100), onsets=400 + 13 * np.arange(1200))
    result = on_files(tmp_path / "data", "model=none")
    split = json.loads((result.output_dir / "split.json").read_text())["subjects"]["1"]
    assert (len(split["calibration"]), len(split["test"]), split["border_flashes_dropped"]) == (5, 5, 28)
    assert result.metrics["estimated"]
    assert 0.4 < result.metrics["mean"]["auc"] < 0.6


def test_a_killed_run_resumes_to_the_very_same_result_and_seeds_matter(tmp_path, capsys, no_plots):
    options = [
        *QUICK,
        "dataset.n_people=1",
        "model=mlp",
        "model.hidden=[16,8]",
        "trainer.max_epochs=25",
        "trainer.patience=25",
        "trainer.checkpoint_seconds=0",
    ]
    kill_when(
        ["train", *options, f"output_dir={tmp_path / 'killed'}"],
        lambda: any(tmp_path.glob("killed/work/*/person-0/*/last.ckpt")),
    )
    for checkpoint in tmp_path.rglob("last.ckpt"):
        assert torch.load(checkpoint, weights_only=True)["optimizer_states"]
    finished = list(tmp_path.rglob("done.pt"))
    assert 2 <= len(finished) < 4
    resumed = train(*options, f"output_dir={tmp_path / 'killed'}")
    assert "Resuming" in capsys.readouterr().out
    whole, other = (train(*options, f"seed={seed}", f"output_dir={tmp_path / str(seed)}") for seed in (0, 1))
    flashes = [(result.output_dir / "predictions_flashes.csv").read_text() for result in (resumed, whole, other)]
    assert flashes[0] == flashes[1] != flashes[2]


def test_early_stopping_keeps_the_best_epoch(tmp_path):
    options = [
        "dataset.n_people=1",
        "protocol=pretrain",
        "trainer.members=1",
        "trainer.max_epochs=40",
        "trainer.patience=2",
    ]
    result = train(*QUICK, *options, "trainer.learning_rate=0.05", "logger=csv", f"output_dir={tmp_path}")
    losses = [float(row["val/flash_loss"]) for row in table(tmp_path / "log.csv") if row["val/loss"]]
    assert len(losses) == np.argmin(losses) + 3 < 40
    assert result.metrics["judged_on"] == "validation"
    assert "VALIDATION" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_published_bi2012_pair_trains_as_it_is(real, tmp_path):
    metrics = train(
        "dataset=ny", f"dataset.path={real('bi2012')}", *ON_FILES, "model=eegnet", f"output_dir={tmp_path}"
    ).metrics
    assert (metrics["estimated"], metrics["protocol"]) == (True, "within_subject")
    assert metrics["mean"]["auc"] > 0.85


def test_people_with_one_act_are_judged_across_people(real, tmp_path):
    metrics = train(
        "dataset=files", f"dataset.path={real('guess-the-number-21')}", *ON_FILES, f"output_dir={tmp_path}"
    ).metrics
    assert (metrics["protocol"], len(metrics["subjects"])) == ("cross_subject", 21)
    assert metrics["mean"]["accuracy"] > 0.4


def test_epochs_of_one_lab_teach_raw_signal_of_another(real, tmp_path, no_plots):
    options = ["dataset=ny", f"dataset.path={real('guger-7')}", "dataset.exclude=[4,5,6,7,8]", *ON_FILES, "model=none"]
    result = train(
        *options, "protocol=cross_dataset", f"protocol.source={real('speller-16')}", f"output_dir={tmp_path}"
    )
    assert result.metrics["mean"]["auc"] > 0.75
    assert list(result.metrics["calibration_curve"]["points"]) == ["0", "1"]


def test_a_model_of_epochs_takes_such_epochs(real, tmp_path):
    file = real("speller-16") / "subject_01_session_01-epo.fif"
    result = train(
        "dataset=files", f"dataset.path={file}", *ON_FILES, "protocol.calibration_acts=2", f"output_dir={tmp_path}"
    )
    model = p300dl.load_model(tmp_path / "subjects" / "1" / "model.onnx")
    logits = [float(row["logit"]) for row in table(tmp_path / "predictions_flashes.csv")]
    assert model.signal.n_samples == 14
    np.testing.assert_allclose(all_logits(p300dl.decode(model, file, adapt=False)[2:]), logits, atol=1e-3)
    assert result.metrics["mean"]["seconds_per_round"] is None


@pytest.mark.parametrize(
    ("options", "methods", "exported"),
    [
        ("model=lda baselines=[mdm]", "mix network mdm", True),
        (
            "model=xdawn_ts protocol=cross_subject model.pooled=true protocol.curve=[] baselines=[]",
            "mix network",
            False,
        ),
        ("model=mdm_adaptive baselines=[]", "mix network", False),
        ("head=none experiment=transfer loss=flash baselines=[]", "mix network", True),
        (
            "frontend=rvd_paper frontend.reference=average decision.choice=probability_sum baselines=[]",
            "mix network head",
            True,
        ),
        (
            "frontend=muse_paper model=none frontend.reference=[O1,O2] dataset.channels=[pz,cz,p3] baselines=[]",
            "mix head",
            True,
        ),
    ],
)
def test_other_models_and_front_ends(tmp_path, options, methods, exported):
    metrics = train(*QUICK, *options.split(), f"output_dir={tmp_path}").metrics
    assert list(metrics["mean"]["methods"]) == methods.split()
    assert metrics["mean"]["auc"] > 0.58
    assert (tmp_path / "model.onnx").exists() == (tmp_path / "model.ckpt").exists() == exported


def test_evaluations_adaptation_is_that_of_decode(run, tmp_path, no_plots):
    recording, model = p300dl.simulate(7, n_acts=6, n_rounds=6), run.output_dir / "model.onnx"
    options = ["protocol.calibration_acts=0", "protocol.test_acts=6", "protocol.adapt=true", "protocol.rounds=3"]
    result = on_files(folder_of(tmp_path, [recording]), "protocol=cross_dataset", f"protocol.source={model}", *options)
    logits = [float(row["logit"]) for row in table(result.output_dir / "predictions_flashes.csv")]
    decisions = p300dl.decode(model, recording, rules=p300dl.Rules(max_rounds=3))
    np.testing.assert_allclose(logits[: len(logits) // 2], all_logits(decisions), atol=1e-3)
    acts = table(result.output_dir / "predictions_acts.csv")[:6]
    assert [(int(row["choice"]), row["accepted"] == "0") for row in acts] == [
        (one["choice"], one["rejected"]) for one in decisions
    ]
    np.testing.assert_allclose(
        [float(row["confidence"]) for row in acts], [one["confidence"] for one in decisions], atol=1e-3
    )


def test_ones_own_module_and_another_braindecode_model_plug_in(tmp_path, capsys, monkeypatch, no_plots):
    (tmp_path / "my_net.py").write_text(
        "from torch import nn\n"
        "class Net(nn.Sequential):\n"
        "    def __init__(self, n_chans, n_times, size):\n"
        "        super().__init__(nn.Flatten(), nn.Linear(n_chans * n_times, size), nn.Tanh(), nn.Linear(size, 2))\n"
    )
    monkeypatch.chdir(tmp_path)
    conformer = [
        "+model.filter_time_length=5",
        "+model.pool_time_length=4",
        "+model.pool_time_stride=3",
        "+model.num_layers=1",
    ]
    for name, options in (("my_net.Net", ["+model.size=4"]), ("braindecode.models.EEGConformer", conformer)):
        status, _, error = cli(
            capsys,
            "train",
            *QUICK,
            "dataset.n_people=1",
            "model=custom",
            f"model._target_={name}",
            *options,
            f"output_dir={name}",
        )
        assert status == 0, error
        assert (
            p300dl.load_model(p300dl.export(f"{name}/model.ckpt", "again.onnx")).about["model"]
            == name.rpartition(".")[2]
        )


def test_nan_and_unlabelled_acts_are_handled_and_counted(tmp_path):
    recording = p300dl.simulate(n_acts=8)
    recording.data[3, recording.acts.sample[60]] = np.nan
    recording.acts.target[recording.acts.act == 7], recording.acts.label[recording.acts.act == 7] = -1, -1
    result = on_files(folder_of(tmp_path, [recording]))
    assert (
        json.loads((result.output_dir / "split.json").read_text())["subjects"]["simulated-1"]["nan_flashes_dropped"]
        == 5
    )
    assert (result.metrics["mean"]["n_acts"], table(result.output_dir / "predictions_acts.csv")[-1]["target"]) == (
        2,
        "",
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda one: replace(one, acts=unlabelled(one).acts), "No person has flashes of both classes"),
        (lambda one: acts_of(one, 0), "has 1 act: too few"),
        (lambda one: replace(one, data=0 * one.data), "every channel is flat"),
    ],
)
def test_data_that_cannot_be_trained_on(tmp_path, change, message):
    with pytest.raises(P300Error, match=message):
        on_files(folder_of(tmp_path, [change(p300dl.simulate(n_acts=7))]))


def test_a_second_run_in_a_folder_loses_nothing(tmp_path, no_plots):
    first = train(*QUICK, "model=none", f"output_dir={tmp_path}")
    train(*QUICK, "model=mdm", f"output_dir={tmp_path}")
    assert json.loads((tmp_path / "earlier" / "1" / "metrics.json").read_text()) == first.metrics
    assert not (tmp_path / "model.onnx").exists()


def test_multirun_jobs_are_separate_closed_wandb_runs_even_when_one_fails(tmp_path, capsys, monkeypatch, no_plots):
    import wandb

    runs, start = [], wandb.init
    monkeypatch.setattr(wandb, "init", lambda **options: runs.append((start(**options), options)) or runs[-1][0])
    options = [*QUICK, "dataset.n_people=1", "logger=wandb", "model.filters=4,-1,8", f"hydra.sweep.dir={tmp_path}"]
    status, _, error = cli(capsys, "train", "-m", *options)
    assert (status, "Job 1 failed first" in error) == (1, True)
    assert [own["config"]["model"]["filters"] for _, own in runs] == [4, -1, 8]
    assert (len({one.id for one, _ in runs}), len({own["group"] for _, own in runs})) == (3, 1)
    assert all(one._is_finished and own["mode"] == "offline" for one, own in runs)
    assert len(list(tmp_path.glob("*/wandb/offline-run-*/*.wandb"))) == 3
    assert sorted(path.parent.name for path in tmp_path.glob("*/metrics.json")) == ["0", "2"]


def test_marked_acts_calibrate_wherever_they_are_and_a_cut_curve_is_noted():
    recording = p300dl.simulate(n_acts=9, n_rounds=3)
    people = p300dl.load_people([replace(recording, acts=replace(recording.acts, calibration=(4, 5, 6)))])
    plan = make_plan(
        check(compose(["protocol.calibration_acts=2", "protocol.curve=[1,2,8]"])), Data(people, [], None, [])
    )
    (split,) = plan.folds[0].splits
    assert [[act.id for act in acts] for acts in (split.calibration, split.test)] == [[4, 5], [0, 1, 2, 3, 7, 8]]
    assert (plan.curve, plan.notes[0][:17]) == ([1, 2], "The curve lacks 8")

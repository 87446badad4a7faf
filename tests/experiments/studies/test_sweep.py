import json
import math
import shutil
import sqlite3
import sys
from contextlib import closing
from importlib import import_module

import optuna
import pytest
from support import QUICK, ROOT, cli, kill_when

import p300dl
from p300dl import P300Error
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.validation_split import validation_plan

sweeping = import_module("p300dl.experiments.studies.sweep")
CHEAP = [*QUICK, "model=none", "sweep=frontend", "dataset.n_people=3", "protocol=within_subject"]


def trials(folder):
    return optuna.load_study(study_name=None, storage=f"sqlite:///{folder / 'study.db'}").trials


@pytest.mark.parametrize(
    "options",
    [
        "protocol=within_subject",
        "protocol=auto",
        "protocol=cross_subject protocol.calibration_acts=1 protocol.test_acts=3",
        "dataset.n_acts=1",
    ],
)
def test_no_trial_can_see_a_test_act(options):
    settings = check(compose([*QUICK, "dataset.n_people=6", *options.split()]))
    inner, outer, _ = validation_plan(settings, load_data(settings))
    tested = {(act.source, act.id) for fold in outer.folds for split in fold.splits for act in split.test}
    seen = [act for fold in inner.folds for acts in fold.population.values() for act in acts]
    seen += [act for fold in inner.folds for split in fold.splits for act in split.earlier + split.test]
    assert tested
    assert seen
    assert not tested & {(act.source, act.id) for act in seen}


def test_a_killed_sweep_goes_on_and_can_be_extended(tmp_path, capsys):
    options = [*QUICK, "trainer.members=1", "dataset.n_rounds=3", f"output_dir={tmp_path}"]

    def midway():
        if not (tmp_path / "trials" / "1").exists():
            return False
        with closing(sqlite3.connect(tmp_path / "study.db")) as database:
            return bool(database.execute("select count(*) from trials where state = 'RUNNING'").fetchone()[0])

    kill_when(["sweep", *options, "sweep.n_trials=5"], midway)
    before = [(trial.params, trial.value) for trial in trials(tmp_path) if trial.state.is_finished()]
    interrupted = [trial for trial in trials(tmp_path) if trial.state.name == "RUNNING"]
    assert 2 <= len(before) < 5
    assert not (tmp_path / "metrics.json").exists()
    result = p300dl.sweep(*options, "sweep.n_trials=5")
    after = trials(tmp_path)
    assert [(trial.params, trial.value) for trial in after[: len(before)]] == before
    assert all(trial.params.items() <= after[trial.number].params.items() for trial in interrupted)
    assert [trial.state.name for trial in after] == ["COMPLETE"] * 5
    assert len({json.dumps(trial.params) for trial in after}) == 5
    assert [trial.value for trial in after] == [trial.user_attrs["network_alone"] for trial in after]
    assert after[0].params["trainer.learning_rate"] == compose()["trainer"]["learning_rate"]
    assert {"sweep_history.svg", "sweep_importance.svg"} <= {path.name for path in (tmp_path / "figures").iterdir()}

    assert cli(capsys, "train", "--config", tmp_path / "best.yaml", f"output_dir={tmp_path / 'again'}")[0] == 0
    assert json.loads((tmp_path / "again" / "metrics.json").read_text())["mean"] == result.metrics["mean"]
    assert "Nothing is new" in cli(capsys, "sweep", *options, "sweep.n_trials=5")[1]
    p300dl.sweep(*options, "sweep.n_trials=6")
    assert len(trials(tmp_path)) == 6
    with pytest.raises(P300Error, match="made with other values of seed"):
        p300dl.sweep(*options, "seed=1")


def test_a_nan_trial_is_recorded_and_each_trial_is_a_wandb_run_of_one_group(tmp_path, monkeypatch, no_plots):
    import wandb

    objective, groups, start = sweeping.objective, [], wandb.init
    monkeypatch.setattr(
        sweeping, "objective", lambda *given: math.nan if len(trials(tmp_path)) == 2 else objective(*given)
    )
    monkeypatch.setattr(wandb, "init", lambda **options: groups.append(options["group"]) or start(**options))
    p300dl.sweep(*CHEAP, "sweep.n_trials=4", "logger=wandb", f"output_dir={tmp_path}")
    assert [trial.state.name for trial in trials(tmp_path)] == ["COMPLETE", "FAIL", "COMPLETE", "COMPLETE"]
    assert trials(tmp_path)[1].user_attrs["error"] == "the objective is NaN"
    assert (len(list(tmp_path.glob("trials/*/wandb/offline-run-*"))), len(groups), len(set(groups))) == (4, 5, 1)


def test_if_every_trial_fails_the_sweep_says_why(tmp_path, capsys):
    options = [
        "model=mlp",
        "+sweep.space.trainer.max_epochs={choices:[0]}",
        "sweep.n_trials=4",
        f"output_dir={tmp_path}",
    ]
    status, _, error = cli(capsys, "sweep", *[one for one in QUICK if "max_epochs" not in one], *options)
    assert (status, "All 4 trials failed: trainer.max_epochs is 0" in error) == (1, True)


def test_a_poor_trial_is_pruned_before_its_last_fold(tmp_path, monkeypatch):
    def objective(results, name, scored):
        """The first fold is the easiest, and each trial is a little worse than the last."""
        return 0.9 - 0.1 * len(results) - 0.01 * len(trials(tmp_path))

    monkeypatch.setattr(sweeping, "objective", objective)
    p300dl.sweep(*CHEAP, "sweep.n_trials=5", f"output_dir={tmp_path}")
    assert (trials(tmp_path)[-1].state.name, list(trials(tmp_path)[-1].intermediate_values)) == ("PRUNED", [1, 2])


def test_the_architecture_is_a_dimension_and_each_gets_a_trial(tmp_path, capsys, no_plots):
    options = [*QUICK, "dataset.n_people=1", "trainer.members=1", "export=false", f"output_dir={tmp_path}"]
    advice = "'+sweep.space.model=[mlp,conv1d]'"
    assert all(advice in cli(capsys, "sweep", *flag, "model=mlp,conv1d")[2] for flag in ([], ["-m"]))
    status, printed, error = cli(capsys, "sweep", *options, advice.strip("'"), "sweep.n_trials=3")
    assert (status, "alone, which is what was searched" in printed) == (0, True), error
    first, second, third = trials(tmp_path)
    assert (first.params["model"], second.params["model"], second.params["conv1d.filters"]) == ("mlp", "conv1d", 32)
    for trial in (first, second, third):
        model = compose(file=tmp_path / f"trials/{trial.number}/config.yaml")["model"]
        assert (model["name"], model["dropout"]) == (trial.params["model"], trial.params[f"{model['name']}.dropout"])
    winner = max((first, second, third), key=lambda trial: trial.value)
    assert compose(file=tmp_path / "best.yaml")["model"]["name"] == winner.params["model"]


def test_a_sweep_of_the_front_end_scores_the_whole_model(tmp_path, no_plots):
    options = [*QUICK, "dataset.n_people=1", "trainer.members=1", "export=false", "sweep=frontend", "sweep.n_trials=1"]
    p300dl.sweep(*options, f"output_dir={tmp_path}")
    assert trials(tmp_path)[0].value == trials(tmp_path)[0].user_attrs["whole_model"]
    with pytest.raises(P300Error, match="other values of sweep.score"):
        p300dl.sweep(*options, "sweep.score=network", f"output_dir={tmp_path}")


def test_an_ablation_draws_a_curve_per_classifier(tmp_path):
    options = ["experiment=rvd_epoch_end", "ablation.points=[0.15,0.6]", "ablation.models=[lda,none]"]
    curves = p300dl.train(*QUICK, *options, f"output_dir={tmp_path}").metrics["curves"]
    assert list(curves) == ["lda", "none"]
    assert all(
        curve["0.6"]["simulated-2"]["auc"] > curve["0.15"]["simulated-2"]["auc"] + 0.15 for curve in curves.values()
    )
    assert "SIMULATED" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (tmp_path / "figures" / "ablation.svg").exists()


def test_an_ablation_refuses_an_option_that_one_of_its_models_lacks(tmp_path):
    options = ["ablation.parameter=model.dropout", "ablation.points=[0.1]", "ablation.models=[conv1d,lda]"]
    with pytest.raises(P300Error, match="model.dropout, which lda lacks"):
        p300dl.train(*QUICK, *options, f"output_dir={tmp_path}")


def test_a_study_of_the_first_release_refuses_a_newer_option(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests" / "stored" / "format-1", tmp_path / "copy"))
    with pytest.raises(P300Error, match="made with other values of optimizer"):
        p300dl.sweep("optimizer._target_=torch.optim.Adam", "output_dir=sweep", config="sweep/options.yaml")


def test_an_edited_network_neither_joins_its_old_trials_nor_takes_its_old_weights(
    tmp_path, monkeypatch, tiny, no_plots
):
    def edit(factor):
        (tmp_path / "edited_net.py").write_text(
            "import torch\n"
            "class Net(torch.nn.Linear):\n"
            "    def __init__(self, n_chans, n_times):\n"
            "        super().__init__(n_chans * n_times, 1)\n"
            "    def forward(self, x):\n"
            f"        return {factor} * super().forward(x.flatten(1))\n"
        )
        monkeypatch.delitem(sys.modules, "edited_net", raising=False)

    def flashes(folder):
        return (p300dl.train(*options, f"output_dir={folder}").output_dir / "predictions_flashes.csv").read_text()

    monkeypatch.syspath_prepend(tmp_path)
    options = [*tiny, "model=custom", "model._target_=edited_net.Net", "trainer.max_epochs=1", "trainer.members=1"]
    options.append("export=false")
    edit("1")
    with monkeypatch.context() as killed:  # as if before the end, so that the finished fits stay
        killed.setattr("p300dl.experiments.outputs.clear_work", lambda _: None)
        p300dl.sweep(*options, "sweep.n_trials=1", f"output_dir={tmp_path / 'sweep'}")
        flashes(tmp_path / "reused")
    edit("-1.0")
    with pytest.raises(P300Error, match="another version of your code"):
        p300dl.sweep(*options, "sweep.n_trials=1", f"output_dir={tmp_path / 'sweep'}")
    assert flashes(tmp_path / "reused") == flashes(tmp_path / "fresh")

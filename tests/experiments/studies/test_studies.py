"""The shipped experiments on published studies, on simulated signal in those studies' layouts."""

import csv

import numpy as np
import pytest
from sets_support import write_cattan, write_player
from tables_support import muse_rows, write_rows

import p300dl
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.folds import Job, run_fold
from p300dl.experiments.evaluation.protocols import make_plan


@pytest.fixture(scope="module")
def cattan(tmp_path_factory):
    return write_cattan(tmp_path_factory.mktemp("cattan"), 3)


@pytest.fixture(scope="module")
def muse(tmp_path_factory):
    folder = tmp_path_factory.mktemp("muse")
    is_target = np.random.default_rng(0).random(300) < 0.2
    markers = {300 + 40 * index: 1 + int(own) for index, own in enumerate(is_target)}
    write_rows(folder / "run.csv", muse_rows(50, markers))
    p300dl.convert(folder / "run.csv", folder / "sheet.xlsx")
    return folder


def planned(*overrides):
    settings = check(compose(overrides))
    data = load_data(settings)
    return settings, data, make_plan(settings, data)


@pytest.mark.parametrize(("first", "second"), [("PC", "VR"), ("VR", "PC")])
def test_no_act_of_the_tested_condition_reaches_a_tested_model(cattan, first, second):
    *_, plan = planned(f"experiment={first.lower()}_to_{second.lower()}", f"dataset.path={cattan}")
    assert [len(fold.population) for fold in plan.folds] == [2, 2, 2]
    for fold in plan.folds:
        (split,) = fold.splits
        fitted = [*split.calibration, *(act for acts in fold.population.values() for act in acts)]
        assert [act.source[-6:-4] for act in [*fitted, *split.test]] == [first] * 9 + [second] * 3


def test_a_transfer_run_joins_the_questionnaire_to_its_results(cattan, tmp_path, no_plots):
    quick = ("model=none", "logger=none", "executor.workers=1", "baselines=[]", "export=false")
    metrics = p300dl.train("experiment=pc_to_vr", f"dataset.path={cattan}", *quick, f"output_dir={tmp_path}").metrics
    assert (metrics["mean"]["auc"] > 0.9, metrics["estimated"], "traits" in metrics["mean"]) == (True, True, False)
    assert metrics["subjects"]["2"]["traits"] == {"age": 22, "=fatigue<b>": 2}
    assert all(part in " ".join(metrics["notes"]) for part in ("Cite Cattan", "at one round is exact", "tested on VR"))
    with (tmp_path / "tables" / "people.csv").open(encoding="utf-8") as file:
        rows = [(row["person"], row["age"], row["'=fatigue<b>"]) for row in csv.DictReader(file)]
    assert rows == [("1", "21", "1"), ("2", "22", "2"), ("3", "23", "3"), ("mean", "", ""), ("sd", "", "")]
    assert "<th>=fatigue&lt;b&gt;</th>" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_brain_invaders_uses_no_label_of_the_player(tmp_path):
    for person in (1, 2, 62):
        write_player(tmp_path / f"subject_{person:02d}.mat", 19, seed=person)
    settings, _, plan = planned("experiment=brain_invaders", f"dataset.path={tmp_path}")
    assert [(list(fold.population), fold.splits[0].calibration) for fold in plan.folds] == [(["2"], []), (["1"], [])]
    assert settings.protocol.adapt
    assert any("62, 63, 64 are left out" in note for note in plan.notes)


@pytest.mark.parametrize(("model", "file"), [("lda", "sheet.xlsx"), ("conv1d", "run.csv")])
def test_the_muse_studys_models_fit_its_76_values_on_the_first_70_percent(muse, tmp_path, model, file):
    settings, data, plan = planned(f"experiment=muse_{model}", f"dataset.path={muse / file}", "trainer.max_epochs=1")
    (outcome,) = run_fold(Job.of(settings, data, plan.folds[0], tmp_path, brief=True)).outcomes
    assert outcome.acts[0].epochs.shape[1:] == (4, 19)
    assert 80 <= sum(len(act.logits) for act in outcome.outputs["mix"]) <= 100

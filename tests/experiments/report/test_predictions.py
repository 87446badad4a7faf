"""Every figure of a report, recomputed from the files of predictions alone, with none of p300dl's code."""

import json

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics as scores

import p300dl

METHODS = {"mix": "", "head": "_head", "lda": "_lda"}
PAUSE = 1.5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    options = "dataset.n_people=3 dataset.n_acts=8 dataset.n_rounds=6 dataset.strength=0.7 model=none baselines=[lda]"
    options += f" protocol.curve=[1,2] protocol.select_channels=3 protocol.pause={PAUSE} protocol.test_acts=4"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("p300dl.experiments.report.page._svg", lambda _: "<svg/>")
        quick = ["logger=none", "export=false", "executor.workers=1", f"output_dir={tmp_path_factory.mktemp('run')}"]
        return p300dl.train(*options.split(), *quick).output_dir


@pytest.fixture(scope="module")
def metrics(folder):
    return json.loads((folder / "metrics.json").read_text())


def read(folder, name):
    return pd.read_csv(folder / f"predictions_{name}.csv", dtype={"rule": str, "lit": str})


def blocks(folder):
    return read(folder, "rounds").query("calibration_acts.isna() and electrodes.isna()")


def assert_figure(metrics, path, by_person):
    """Each person's figure, their mean, and their deviation."""

    def at(node):
        for key in path:
            node = node[str(key)]
        return node

    assert by_person.to_dict() == pytest.approx({name: at(own) for name, own in metrics["subjects"].items()}, abs=1e-4)
    assert [at(metrics["mean"]), at(metrics["sd"])] == pytest.approx([by_person.mean(), by_person.std()], abs=1e-4)


def share(rows, holds):
    return holds.groupby(rows.subject).mean()


def wolpaw(accuracy, n):
    errors = (1 - accuracy) * np.log2(np.maximum(1 - accuracy, 1e-300) / (n - 1))
    return (np.log2(n) + accuracy * np.log2(np.maximum(accuracy, 1e-300)) + errors) * (accuracy > 1 / n)


@pytest.mark.parametrize(("method", "suffix"), METHODS.items())
def test_each_methods_flashes_selections_and_bits(folder, metrics, method, suffix):
    flashes, acts, rounds = read(folder, "flashes"), read(folder, "acts"), blocks(folder)
    people, logit, choice = flashes.groupby("subject"), f"logit{suffix}", f"choice{suffix}"
    assert_figure(metrics, ("methods", method, "auc"), people.apply(lambda f: scores.roc_auc_score(f.label, f[logit])))
    for name in ("precision", "recall", "f1", "balanced_accuracy"):
        score = getattr(scores, f"{name}_score")
        assert_figure(metrics, ("methods", method, name), people.apply(lambda f, s=score: s(f.label, f[logit] > 0)))
    assert_figure(metrics, ("methods", method, "accuracy"), share(acts, acts[choice] == acts.target))
    n_candidates, pace = (acts.groupby("subject")[key].mean() for key in ("candidates", "seconds_per_round"))
    for size, own in rounds.groupby("rounds"):
        accuracy = share(own, own[choice] == own.target)
        assert_figure(metrics, ("methods", method, "accuracy_by_rounds", size), accuracy)
        per_minute = 60 * wolpaw(accuracy, n_candidates) / (size * pace + PAUSE)
        assert_figure(metrics, ("methods", method, "bits_per_minute_by_rounds", size), per_minute)
    assert size == 6


def test_chance_probability_sums_and_the_confusion_matrix(folder, metrics):
    acts, three = read(folder, "acts"), blocks(folder).query("rounds == 3")
    assert_figure(metrics, ["chance"], share(acts, 1 / acts.candidates))
    assert_figure(metrics, ["probability_sum", "accuracy"], share(acts, acts.choice_probability_sum == acts.target))
    summed = share(three, three.choice_probability_sum == three.target)
    assert_figure(metrics, ["probability_sum", "accuracy_by_rounds", 3], summed)
    listed = pd.read_csv(folder / "tables" / "confusion.csv").set_index(["person", "target", "chosen"])["count"]
    assert three.groupby(["subject", "target", "likeliest"]).size().to_dict() == listed.to_dict()


def test_the_curves_over_calibration_and_electrodes(folder, metrics):
    rounds = read(folder, "rounds")
    for count, methods in metrics["calibration_curve"]["points"].items():
        own = rounds[rounds.calibration_acts == int(count)]
        for method, point in methods.items():
            accuracy = share(own, own[f"choice{METHODS[method]}"] == own.target)
            assert [point["accuracy"], point["sd"]] == pytest.approx([accuracy.mean(), accuracy.std()])
    for size, point in metrics["channel_selection"]["points"].items():
        own = rounds[rounds.electrodes == int(size)]
        assert point["accuracy"] == pytest.approx(share(own, own.choice_lda == own.target).mean())
    assert (count, size) == ("2", "8")


def test_acceptance_and_stopping(folder, metrics):
    acts, decisions = read(folder, "acts"), read(folder, "stopping")
    assert_figure(metrics, ["right_and_accepted"], share(acts, acts.correct & acts.accepted))
    assert len(metrics["mean"]["stopping"]) == 6
    for level in metrics["mean"]["stopping"]:
        own = decisions[decisions.rule == level]
        columns = {"accuracy": own.correct, "rounds": own.rounds, "flashes": own.flashes}
        columns |= {"right_and_accepted": own.correct * own.accepted, "wrong_and_accepted": own.accepted > own.correct}
        for name, values in columns.items():
            assert_figure(metrics, ["stopping", level, name], share(own, values))
    for rule, name in (("dealt", "idle_rejected"), ("short", "attended_rejected")):
        own = decisions[decisions.rule == rule]
        assert_figure(metrics, ["idle", name], share(own, 1 - own.accepted))
    sure = decisions.query("rule == '0.95' and accepted == 1")
    assert metrics["sure_choices"] == {"acts": len(acts), "accepted": len(sure), "right": sure.correct.sum()}


def test_reliability(folder, metrics):
    rounds = blocks(folder).assign(right=lambda rows: rows.likeliest == rows.target)
    bins = rounds.groupby(np.minimum(rounds.confidence * 10 // 1, 9))
    found = metrics["reliability"]
    assert [own["count"] for own in found["bins"] if own["count"]] == bins.size().tolist()
    assert found["ece"] == pytest.approx((bins.right.sum() - bins.confidence.sum()).abs().sum() / len(rounds))
    assert_figure(metrics, ["brier"], share(rounds, (rounds.confidence - rounds.right) ** 2))


def test_rejection_by_every_score(folder, metrics):
    selections = read(folder, "rejection")
    assert len(metrics["mean"]["rejection"]) == 15
    for score, by_rate in metrics["mean"]["rejection"].items():
        for rate, point in by_rate.items():
            rejected = selections[score] <= float(rate)
            assert_figure(metrics, ["rejection", score, rate, "rejected"], share(selections, rejected))
            assert rejected.all() or point["accuracy"] == pytest.approx(selections.correct[~rejected].mean())


def test_the_table_of_methods_has_means_and_deviations_and_no_interval_for_three_people(folder, metrics):
    (model, _, _) = pd.read_csv(folder / "tables" / "methods.csv").to_dict("records")
    assert [model["AUC"], model["AUC sd"]] == pytest.approx([metrics["mean"]["auc"], metrics["sd"]["auc"]])
    assert "95% interval" not in (folder / "report.html").read_text(encoding="utf-8")

import copy
import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
import torch
from matplotlib.figure import Figure
from support import ON_FILES, QUICK, cli, write_plain_ny

import p300dl
from p300dl.core.recordings.places import grid_positions
from p300dl.core.signal.epochs import Act
from p300dl.experiments.evaluation.patterns import waves_of
from p300dl.experiments.evaluation.statistics import holm, interval, paired, reliability
from p300dl.experiments.report.headline import answer, flags
from p300dl.experiments.report.signal_plots import Signals

NAMES = ["<script>alert(1)</script>", "=1+1", "../../up", r"$\frac$ [/bold]"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_offline_file_that_begins_with_the_answer(run):
    page = Page(run.output_dir / "report.html")
    assert all(link.startswith(("#", "data:")) for link in page.links)
    opening = page.text[page.text.index("The data is SIMULATED") : page.text.index("Per person")]
    assert f"chose right in {run.metrics['mean']['accuracy']:.1%} of acts after 6 rounds (" in opening
    assert "The best baseline on the same split" in opening
    assert "conv1d with the personal head chose right" in opening
    assert f"The network alone chose right in {run.metrics['mean']['methods']['network']['accuracy']:.1%}" in opening
    figures = list((run.output_dir / "figures").glob("*.svg"))
    assert page.tags.count("svg") == len(figures) >= 10
    assert all(ElementTree.parse(figure).getroot().tag.endswith("svg") for figure in figures)


@pytest.mark.parametrize(
    ("model", "dropped", "opening"),
    [
        ("Gru", [], "Gru with the personal head chose right in 100.0%"),
        ("Gru", ["head"], "Gru alone chose right"),
        ("head", ["network"], "The personal head, without a network, chose right"),
    ],
)
def test_the_headline_says_what_made_the_figure(run, model, dropped, opening):
    metrics = copy.deepcopy(run.metrics) | {"model": model}
    metrics["mean"]["accuracy"], metrics["mean"]["methods"]["network"]["accuracy"] = 1.0, 0.125
    for name in dropped:
        del metrics["mean"]["methods"][name]
    first = answer(metrics)[0]
    assert first.startswith(opening)
    assert ("The network alone chose right in 12.5%" in first) == (not dropped)


def test_the_report_has_sizes_times_and_named_curves(run):
    def words(name):
        return [text.strip() for text in ElementTree.parse(run.output_dir / f"figures/{name}.svg").getroot().itertext()]

    cost = run.metrics["training"]
    weights = torch.load(run.output_dir / "model.ckpt", weights_only=True)["state_dict"]
    counted = sum(value.numel() for name, value in weights.items() if name.endswith(("weight", "bias")))
    assert (cost["parameters"], cost["networks"], cost["fits"]) == (counted / 2, 2, 6)
    assert 0 < cost["seconds"] < cost["wall_seconds"]
    assert f"{cost['parameters']:,}" in Page(run.output_dir / "report.html").text
    assert f"network alone ({run.metrics['mean']['methods']['network']['auc']:.3f})" in words("roc")
    assert {"fold-1 (tests simulated-3, simulated-4)", "final (the shipped model)"} <= set(words("learning_curves"))


def test_signal_warnings_reach_the_metrics_and_the_report(tmp_path, monkeypatch, no_plots):
    from p300dl.experiments.parallel import executor

    def run_fold(job, original=executor.run_fold):
        result = original(job)
        for outcome in result.outcomes:
            outcome.warnings = ["Pz is flat."] * 2
        return result

    monkeypatch.setattr(executor, "run_fold", run_fold)
    metrics = p300dl.train(*QUICK, "dataset.n_people=1", "model=none", "export=false", f"output_dir={tmp_path}").metrics
    listed = ["Person simulated-1: Pz is flat."]
    assert metrics["signal_warnings"] == listed
    assert all(text in Page(tmp_path / "report.html").text for text in [*listed, *flags(metrics)])


def test_names_from_files_stay_text(tmp_path):
    for index, name in enumerate(NAMES):
        recording = p300dl.simulate(index, n_acts=7, n_rounds=3)
        names = (*NAMES, *(f"thing{number}" for number in range(recording.acts.lit.shape[1] - len(NAMES))))
        recording = replace(recording, acts=replace(recording.acts, candidates=names))
        p300dl.write_ny(
            replace(recording, subject=name, ch_names=(*NAMES, *"ABCD")), tmp_path / "data" / f"{index}.npz"
        )
    out = p300dl.train(
        "dataset=files", f"dataset.path={tmp_path / 'data'}", *ON_FILES, "model=none", f"output_dir={tmp_path / 'out'}"
    ).output_dir
    page = Page(out / "report.html")
    assert "script" not in page.tags
    assert all(name in page.text for name in NAMES)
    assert "Left out: a map needs 5 electrodes with standard names" in page.text
    legend = (out / "figures" / "rejection.svg").read_text("utf-8").partition('id="legend_1"')[2]
    assert (legend.count("<text"), "11 other scores" in legend) == (5, True)
    assert (out / "figures" / "confusion.svg").read_text("utf-8").count(">thing0<") == 2
    for table in ("tables/people.csv", "predictions_acts.csv"):
        assert "\n'=1+1," in (out / table).read_text(encoding="utf-8")
    assert len(list(out.glob("subjects/*/model.onnx"))) == 4


def test_an_oddball_is_judged_by_flashes_and_says_why(tmp_path):
    path = write_plain_ny(tmp_path / "a.npz", 1 + (np.random.default_rng(0).random(500) < 0.15))
    result = p300dl.train("dataset=files", f"dataset.path={path}", *ON_FILES, f"output_dir={tmp_path / 'out'}")
    assert (result.metrics["mean"]["accuracy"], result.metrics["mean"]["accuracy_by_rounds"]) == (None, {})
    assert "Left out: no act has both a known target and known groups" in Page(result.output_dir / "report.html").text


def test_intervals_and_paired_tests():
    values = np.random.default_rng(0).normal(0.7, 0.1, 400)
    centre, low, high = interval(values)
    assert (centre - low, high - centre) == pytest.approx([1.96 * values.std() / 20] * 2, rel=0.1)
    assert interval(values[:7])[0] == pytest.approx(values[:7].mean()) and np.isnan(interval(values[:7])[1:]).all()
    assert paired(np.arange(1, 8) + 0.5, [0.5] * 7)["p"] == pytest.approx(2 / 2**7)
    assert paired(values, values)["p"] == 1
    assert np.isnan(paired([1], [0])["p"])


def test_ece_and_the_brier_score():
    found = reliability(np.array([0.25, 0.95, 0.95, 1.0]), np.array([0, 1, 0, 1]))
    assert [own["count"] for own in found["bins"]] == [0, 0, 1, 0, 0, 0, 0, 0, 0, 3]
    assert (found["ece"], found["brier"]) == pytest.approx(((0.25 + 0.9) / 4, (0.0625 + 0.0025 + 0.9025) / 4))


@pytest.mark.parametrize(("right", "is_flagged"), [(19, False), (18, True)])
def test_the_summary_says_when_sure_choices_are_wrong_too_often(run, right, is_flagged):
    metrics = run.metrics | {"sure_choices": {"acts": 30, "accepted": 20, "right": right}}
    assert any("TOO HIGH" in flag for flag in flags(metrics)) == is_flagged
    assert f"{metrics['mean']['right_and_accepted']:.1%} were right and accepted" in answer(metrics)[0]


def test_side_waves_are_found_where_they_were_put_and_drawn_on_the_scalp():
    frontend, names, places = p300dl.FrontEnd(), ["Oz", "PO7", "PO8", "Cz", "Fz"], grid_positions(3, 3)
    lit = np.tile([places[:, axis] == line for axis in (0, 1) for line in range(3)], (150, 1))
    epochs = np.random.default_rng(0).normal(0, 1, (len(lit), len(names), len(frontend.padded_times)))
    epochs[3::6, 0] += 2  # the row above the middle cell
    epochs[2::6, 1] += 1  # the column to its right
    act = Act.of(epochs, lit, np.arange(len(lit)) // 6, positions=places).with_target(4)
    (waves,) = waves_of([act], frontend, names)
    found = [waves.sides[name].mean(axis=1) for name in ("above − below", "left − right")]
    np.testing.assert_allclose(found, [[2, 0, 0, 0, 0], [0, -1, 0, 0, 0]], atol=0.1)
    Signals([waves], [], frontend.times).side_waves(figure := Figure())
    assert len(figure.axes) == 2 * 4 + 1


def test_holms_correction():
    np.testing.assert_allclose(holm([0.04, np.nan, 0.01, 0.03, 0.005]), [0.06, np.nan, 0.03, 0.06, 0.02])
    assert (holm([0.6, 0.9]).tolist(), holm([]).tolist()) == ([1, 1], [])


def test_compare_pairs_people_and_warns_of_other_splits(run, tmp_path, capsys):
    other = shutil.copytree(run.output_dir, tmp_path / "other")
    metrics = json.loads((other / "metrics.json").read_text())
    metrics["subjects"] = {name: own | {"auc": own["auc"] - 0.1} for name, own in reversed(metrics["subjects"].items())}
    (other / "metrics.json").write_text(json.dumps(metrics))
    result = p300dl.compare([run.output_dir, other], tmp_path / "report")
    test = result["rows"][1]["minus_first"]
    assert [test[key] for key in ("difference", "low", "n")] == [pytest.approx(-0.1), None, 4]
    assert not [warning for warning in result["warnings"] if "split" in warning]
    assert Page(tmp_path / "report" / "report.html").tags.count("svg") == 2

    split = json.loads((other / "split.json").read_text())
    split["subjects"]["simulated-3"]["test"].pop()
    (other / "split.json").write_text(json.dumps(split))
    assert "differ (people simulated-3)" in cli(capsys, "compare", run.output_dir, other)[2]
    assert "metrics.json: no such file" in cli(capsys, "compare", run.output_dir, tmp_path)[2]
    assert "run's own folder" in cli(capsys, "compare", run.output_dir, other, "-o", other)[2]

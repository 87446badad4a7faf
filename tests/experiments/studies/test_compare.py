"""Tables for a paper, from copies of one run whose figures are set to known values."""

import csv
import json
import shutil

import numpy as np
import pytest
from scipy.stats import wilcoxon
from support import QUICK, cli

import p300dl
from p300dl.experiments.config.compose import compose, to_yaml

PEOPLE = np.linspace(0.5, 0.8, 9)
GAINS = {"conv1d": 0.0, "mlp": np.array([5, 4, -1, 6, 3, 7, 2, 8, 9]) / 200}
MAIN = "accuracy, 3 rounds"


def write_run(run, folder, overrides, gain=0.0, **changes):
    """Nine people. The model has ``PEOPLE + gain``, its network 0.2 less, and the rest the same in every run."""

    def figures(value):
        return {"auc": value, "accuracy": value, "accuracy_by_rounds": dict.fromkeys("123", value)}

    subjects = {
        str(number): figures(own)
        | {"methods": {"network": figures(own - 0.2), **dict.fromkeys(("head", "lda"), figures(base - 0.1))}}
        for number, (base, own) in enumerate(zip(PEOPLE, PEOPLE + gain, strict=True))
    }
    folder.mkdir(parents=True)
    metrics = run.metrics | {"subjects": subjects, "mean": subjects["0"]} | changes
    (folder / "metrics.json").write_text(json.dumps(metrics))
    (folder / "config.yaml").write_text(to_yaml(compose(overrides)))
    shutil.copy(run.output_dir / "split.json", folder)
    return folder


@pytest.fixture(scope="module")
def multirun(run, tmp_path_factory):
    root = tmp_path_factory.mktemp("multirun")
    for number, (model, seed) in enumerate((model, seed) for model in GAINS for seed in (0, 1)):
        write_run(run, root / str(number), [f"model={model}", f"seed={seed}"], GAINS[model] + 0.02 * seed)
    return root


def test_seeds_are_grouped_and_people_are_the_unit_of_the_tests(multirun):
    result = p300dl.compare([multirun])
    assert result["groups"] == {"model=conv1d": ["0", "1"], "model=mlp": ["2", "3"]}
    rows = {(row["group"], row["method"]): row["figures"][MAIN] for row in result["results"]}
    assert [method for _, method in rows] == ["with the head", "network alone"] * 2 + ["head alone", "shrinkage LDA"]
    assert rows["model=conv1d", "with the head"] == pytest.approx(
        {"mean": 0.66, "sd": 0.02 / np.sqrt(2), "sd_people": PEOPLE.std(ddof=1)}
    )
    assert rows["model=conv1d", "network alone"]["mean"] == pytest.approx(0.46)
    assert rows["baseline", "shrinkage LDA"] == pytest.approx({"mean": 0.55, "sd": 0, "sd_people": PEOPLE.std(ddof=1)})

    tests = [test for test in result["tests"] if test["measure"] == MAIN]
    assert (tests[0]["first"], tests[0]["second"]) == ("model=conv1d, with the head", "model=mlp, with the head")
    assert (tests[0]["n"], tests[0]["p"]) == (9, pytest.approx(wilcoxon(GAINS["mlp"]).pvalue))
    smallest = min(tests, key=lambda test: test["p"])
    assert (len(tests), smallest["p_holm"]) == (8, pytest.approx(8 * smallest["p"]))


def test_the_tables_are_written_in_three_forms(multirun, tmp_path, capsys):
    status, printed, _ = cli(capsys, "compare", *sorted(multirun.iterdir()), "-o", tmp_path)
    tables = {path.name: path.read_text(encoding="utf-8") for path in (tmp_path / "tables").iterdir()}
    assert (status, "0.660 ± 0.103 (0.014)" in printed) == (0, True)
    assert (
        "| model=conv1d | with the head | 2 |" in tables["results.md"]
        and "| 0.660 ± 0.103 (0.014) |" in tables["results.md"]
    )
    assert (
        r"& 0.660 $\pm$ 0.103 (0.014) \\" in tables["results.tex"] and "The data is simulated." in tables["results.tex"]
    )
    assert float(next(csv.DictReader(tables["results.csv"].splitlines()))["AUC mean"]) == pytest.approx(0.66)
    assert all("holm" in tables[f"paired_tests.{kind}"].lower() for kind in ("md", "csv", "tex"))
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "model=mlp, with the head, leads" in page and "The network alone: model=conv1d 0.460" in page


@pytest.mark.parametrize(
    ("jobs", "names"),
    [
        (
            ["model=mlp", "model=mlp model.dropout=0.5", "model=none"],
            ["model=mlp model.dropout=0.25", "model=mlp model.dropout=0.5", "model=none"],
        ),
        (
            ["head=none optimizer=sgd", "frontend=rvd_paper"],
            ["head=none optimizer=SGD", "frontend=rvd_paper head=personal optimizer=AdamW"],
        ),
        (
            ["dataset=files dataset.path=x/a/eeg", "dataset=files dataset.path=x/b/eeg"],
            ["dataset.path=a", "dataset.path=b"],
        ),
        (
            ["model=lda trainer.max_epochs=3 head=none", "model=none loss=flash", "model=mlp"],
            ["model=lda", "model=none", "model=mlp"],
        ),
        (["seed=0 logger=csv", "seed=1"], ["conv1d"]),
        (["seed=0", "seed=0"], ["conv1d (0)", "conv1d (1)"]),
    ],
)
def test_groups_are_named_by_what_differs(run, tmp_path, jobs, names, no_plots):
    folders = [write_run(run, tmp_path / str(number), job.split()) for number, job in enumerate(jobs)]
    assert list(p300dl.compare(folders)["groups"]) == names


def test_runs_are_labelled_and_the_tests_chosen(multirun, capsys):
    runs = [f"{label}={multirun / job}" for label, job in zip(["lr=1", "lr=1", "MLP", "MLP"], "0123", strict=True)]
    printed = cli(
        capsys, "compare", *runs, "--test", "MLP", "lda", "--test", "MLP", "lr=1", "--measure", "AUC", "--json"
    )
    result = json.loads(printed[1])
    assert result["groups"] == {"lr=1": ["0", "1"], "MLP": ["2", "3"]}
    assert [(test["measure"], test["second"]) for test in result["tests"]] == [
        ("AUC", "shrinkage LDA"),
        ("AUC", "lr=1, with the head"),
    ]
    assert result["tests"][0]["p_holm"] == pytest.approx(2 * result["tests"][0]["p"])
    assert "Did you mean MLP?" in cli(capsys, "compare", *runs, "--test", "MLPs", "lda")[2]
    assert list(p300dl.compare({"Mine": multirun})["groups"]) == ["Mine model=conv1d", "Mine model=mlp"]


def test_a_model_that_is_another_runs_baseline_stands_once(run, tmp_path, no_plots):
    options = [*QUICK, "dataset.n_people=4", "export=false", "baselines=[lda]"]
    others = [p300dl.train(*options, f"model={name}", f"output_dir={tmp_path / name}") for name in ("none", "lda")]
    result = p300dl.compare([one.output_dir for one in (run, *others)])
    assert [(row["group"], row["method"]) for row in result["results"]] == [
        ("model=conv1d", "with the head"),
        ("model=conv1d", "network alone"),
        ("model=none", "head alone"),
        ("model=lda", "alone"),
        ("baseline", "block-Toeplitz LDA"),
        ("baseline", "xDAWN and tangent space"),
    ]
    pairs = [frozenset((test["first"], test["second"])) for test in result["tests"] if test["measure"] == "AUC"]
    assert len(pairs) == len(set(pairs)) == 6


def test_names_stay_text_and_people_of_other_data_are_not_paired(run, tmp_path, no_plots):
    name = r"\input{x}|<b>_50%&"
    first = write_run(run, tmp_path / "a", ["model=custom", "model._target_=a.B"])
    second = write_run(run, tmp_path / "b", [f"model.name='{name}'"], dataset="other")
    (second / "split.json").unlink()
    result = p300dl.compare([first, second], tmp_path / "out")
    assert "are not paired" in result["warnings"][0] and result["rows"][1]["minus_first"]["n"] == 0
    assert not [test for test in result["tests"] if name in test["second"] and name not in test["first"]]
    tex, md = ((tmp_path / f"out/tables/results.{kind}").read_text(encoding="utf-8") for kind in ("tex", "md"))
    assert r"\textbackslash{}input\{x\}\textbar{}\textless{}b\textgreater{}\_50\%\&" in tex
    assert r"\\input{x}\|\<b>\_50%\&" in md

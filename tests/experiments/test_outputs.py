"""No command changes a file that p300dl did not write."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from support import ROOT, cli

import p300dl

pytestmark = pytest.mark.usefixtures("no_plots")
STORED = ROOT / "tests" / "stored" / "format-1"
COMMANDS = {
    "train": ["train"],
    "ablation": ["train", "ablation.parameter=frontend.tmax", "ablation.points=[0.6]", "ablation.models=[none]"],
    "sweep": ["sweep", "sweep=frontend", "sweep.n_trials=1"],
    "multirun": ["train", "-m"],
}


def plant(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"mine: {name}\n")
    return {name: (folder / name).read_bytes() for name in names}


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "names"),
    [
        ("train", "config.yaml metrics.json report.html model.onnx model.ckpt split.json predictions_acts.csv log.csv"),
        ("train", "work subjects"),
        ("train", "subjects/simulated-1/model.onnx"),
        ("ablation", "config.yaml ablation.json report.html"),
        ("sweep", "config.yaml best.yaml trials/0/config.yaml"),
        ("sweep", "study.db"),
        ("multirun", "0/config.yaml"),
    ],
)
def test_a_users_file_in_the_way_stops_the_command_before_any_work(tmp_path, monkeypatch, capsys, tiny, command, names):
    monkeypatch.chdir(tmp_path)
    planted = plant(tmp_path, *names.split())
    status, _, error = cli(capsys, *COMMANDS[command], *tiny, "logger=csv", "output_dir=.")
    assert (status, "Choose another" in error) == (1, True), error
    assert all(name.removeprefix("0/") in error for name in planted)
    assert contents(tmp_path) == planted


@pytest.mark.parametrize("command", COMMANDS)
def test_a_users_other_files_stay_through_a_run_and_its_repeat(tmp_path, monkeypatch, capsys, tiny, command):
    monkeypatch.chdir(tmp_path)
    names = ["subjects/1/notes.csv", "subjects/2/model.onnx", "figures/by_rounds.svg", "tables/people.csv", "log.csv"]
    names += [".lock", "work/draft", "earlier/1/old.txt", "trials/list", "multirun.yaml", "0/.hydra/config.yaml"]
    planted = plant(tmp_path, *names, "0/p300dl.log", "thesis.partial")
    for more in ([], ["sweep.n_trials=2"] if command == "sweep" else []):
        status, _, error = cli(capsys, *COMMANDS[command], *more, *tiny, "output_dir=.")
        assert status == 0, error
    assert planted.items() <= contents(tmp_path).items()
    assert (tmp_path / ("0/earlier/1" if command == "multirun" else "earlier/2") / "report.html").exists()


def test_a_strangers_database_gains_no_tables(tmp_path, capsys, tiny):
    with closing(sqlite3.connect(tmp_path / "study.db")) as database:
        database.execute("create table patients (name)")
    before = contents(tmp_path)
    assert "cannot be opened as a study" in cli(capsys, *COMMANDS["sweep"], *tiny, f"output_dir={tmp_path}")[2]
    assert contents(tmp_path) == before


def test_an_edited_config_is_kept_and_a_replaced_one_is_the_users(tmp_path, tiny):
    config = p300dl.train(*tiny, f"output_dir={tmp_path}").output_dir / "config.yaml"
    config.write_text(edited := config.read_text().replace("seed: 0", "seed: 1  # mine"))
    (stale := tmp_path / "figures" / ".0123456789ab.partial").touch()
    p300dl.train(f"output_dir={tmp_path}", config=config)
    assert ((tmp_path / "earlier" / "1" / "config.yaml").read_text(), stale.exists()) == (edited, False)
    plant(tmp_path, "config.yaml")
    with pytest.raises(p300dl.P300Error, match="already has config.yaml"):
        p300dl.train(*tiny, f"output_dir={tmp_path}")


def test_a_copy_of_a_runs_config_or_model_is_the_users(tmp_path, tiny):
    for name in ("config.yaml", "model.onnx"):
        shutil.copy(STORED / "conv1d" / name, tmp_path)
    with pytest.raises(p300dl.P300Error, match="already has config.yaml, model.onnx"):
        p300dl.train(*tiny, f"output_dir={tmp_path}")


def test_a_folder_of_the_first_release_is_set_aside_without_the_users_files(tmp_path, tiny):
    before = contents(folder := shutil.copytree(STORED / "conv1d", tmp_path / "run"))
    before["subjects/1/model.onnx"] = before["model.onnx"]
    planted = plant(folder, "subjects/1/notes.csv", "figures/mine.svg")
    shutil.copy(folder / "model.onnx", folder / "subjects" / "1")
    p300dl.train(*tiny, f"output_dir={folder}")
    assert contents(folder / "earlier" / "1") == before
    assert planted.items() <= contents(folder).items()


def test_compare_replaces_only_its_own_files(run, tmp_path, capsys):
    runs = [run.output_dir, shutil.copytree(run.output_dir, tmp_path / "copy")]
    for name in ("report.html", "tables/results.tex"):
        planted = plant(folder := tmp_path / name.replace("/", ""), name)
        assert f"already has {name}" in cli(capsys, "compare", *runs, "-o", folder)[2]
        assert contents(folder) == planted
    assert [cli(capsys, "compare", *runs, "-o", tmp_path / "twice")[0] for _ in range(2)] == [0, 0]


def test_results_survive_a_network_that_cannot_be_exported(tmp_path, monkeypatch, capsys, tiny):
    (tmp_path / "eigen_net.py").write_text(
        "import torch\n"
        "class Net(torch.nn.Linear):\n"
        "    def __init__(self, n_chans):\n"
        "        super().__init__(n_chans, 1)\n"
        "    def forward(self, x):\n"
        "        return super().forward(torch.linalg.eigvalsh(x @ x.mT / 25))\n"
    )
    monkeypatch.chdir(tmp_path)
    options = [*tiny, "model=custom", "model._target_=eigen_net.Net", "trainer.max_epochs=1", "trainer.members=1"]
    status, printed, error = cli(capsys, "train", *options, "output_dir=out")
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert (status, metrics["export"]["written"], "chose right" in printed) == (0, False, True), error
    assert all(text in error for text in ("Warning: No ONNX file", "Net", "model.ckpt has the weights", "export=false"))
    assert {"report.html", "model.ckpt"} <= set(contents(tmp_path / "out")) and not list(tmp_path.rglob("*.onnx"))

    status, _, error = cli(capsys, "train", *options, "export=false", "output_dir=out")
    assert (status, "ONNX" in error, (tmp_path / "out" / "model.ckpt").exists()) == (0, False, True)

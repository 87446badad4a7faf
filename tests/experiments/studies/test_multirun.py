import json

import pytest
import yaml
from support import cli


def test_cfg_job_prints_every_job_and_runs_none(tmp_path, capsys):
    options = ["model=conv1d,mlp", "seed=0,1", "hydra/launcher=basic", f"output_dir={tmp_path / 'out'}"]
    status, printed, _ = cli(capsys, "train", "-m", "--cfg", "job", *options)
    jobs = [(config["model"]["name"], config["seed"]) for config in yaml.safe_load_all(printed)]
    assert (status, jobs) == (0, [("conv1d", 0), ("conv1d", 1), ("mlp", 0), ("mlp", 1)])
    assert not (tmp_path / "out").exists()


def test_a_configs_own_sweep_and_folder_names_are_followed(tmp_path, capsys, tiny, no_plots):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "seeds.yaml").write_text(
        "# @package _global_\nhydra: {sweeper: {params: {seed: '3,4'}}, "
        f"sweep: {{dir: '{tmp_path / 'out'}', subdir: 'seed-${{seed}}'}}}}\n"
    )
    options = ["-cd", tmp_path, "experiment=seeds", *tiny, "export=false"]
    assert cli(capsys, "train", "-m", *options)[0] == 0
    assert sorted(path.parent.name for path in tmp_path.glob("out/*/metrics.json")) == ["seed-3", "seed-4"]


def test_jobs_with_folders_of_their_own_go_there(tmp_path, monkeypatch, capsys, tiny, no_plots):
    monkeypatch.chdir(tmp_path)
    assert cli(capsys, "train", "-m", *tiny, "seed=3,4", "output_dir=${seed}", "hydra.job.chdir=true")[0] == 0
    assert sorted(path.name for path in tmp_path.iterdir() if (path / "metrics.json").exists()) == ["3", "4"]


@pytest.fixture
def submitit():
    return pytest.importorskip("hydra_plugins.hydra_submitit_launcher")


def test_submitit_runs_the_jobs_in_other_processes_and_reports_a_failed_one(submitit, tmp_path, capsys, tiny):
    options = [*tiny, "protocol.test_acts=1,9", "export=false", "executor.workers=null", f"output_dir={tmp_path}"]
    status, _, error = cli(capsys, "train", "-m", "hydra/launcher=submitit_local", *options)
    assert (status, "Job 1 failed" in error, "too few" in error) == (1, True, True)
    assert json.loads((tmp_path / "0" / "metrics.json").read_text())["mean"]["n_acts"] == 1
    assert yaml.safe_load((tmp_path / "0" / "config.yaml").read_text())["executor"]["workers"] == 1
    assert sum("chose right" in log.read_text() for log in tmp_path.glob(".submitit/*/*_log.out")) == 1


def test_slurms_options_are_shown_and_checked(submitit, tmp_path, capsys, monkeypatch):
    slurm = ["train", "-m", "hydra/launcher=submitit_slurm", f"output_dir={tmp_path}"]
    printed = cli(capsys, *slurm, "hydra.launcher.partition=gpu", "--cfg", "hydra")[1]
    assert yaml.safe_load(printed)["hydra"]["launcher"]["partition"] == "gpu"
    assert "every task would do the same run" in cli(capsys, *slurm, "hydra.launcher.tasks_per_node=2")[2]
    assert "not an option of Hydra" in cli(capsys, *slurm, "hydra.launcher.partitoin=gpu")[2]
    monkeypatch.setenv("PATH", str(tmp_path))  # so that no job is submitted where these tests run on a cluster
    status, _, error = cli(capsys, *slurm)
    assert (status, "submitit_slurm could not run the jobs" in error, "srun" in error) == (1, True, True)

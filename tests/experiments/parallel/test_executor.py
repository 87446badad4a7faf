import json
import os
import threading
import time

import psutil
import pytest
import torch
from support import QUICK

from p300dl import P300Error, train
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.parallel.cluster import share_of
from p300dl.experiments.parallel.executor import Executor
from p300dl.training.settings import TrainerSettings

OPTIONS = [
    *QUICK,
    "trainer.max_epochs=20",
    "trainer.patience=20",
    "trainer.checkpoint_seconds=0",
    "protocol=cross_subject",
    "protocol.curve=[]",
]


def predictions(folder, *overrides):
    train(*OPTIONS, *overrides, f"output_dir={folder}")
    return (folder / "predictions_flashes.csv").read_text()


@pytest.fixture(scope="module")
def in_this_process(tmp_path_factory):
    return predictions(tmp_path_factory.mktemp("inline"))


def test_local_workers_give_the_same_result(in_this_process, tmp_path):
    assert predictions(tmp_path, "executor.workers=2") == in_this_process
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    assert metrics["export"]["written"] and metrics["mean"]["rejection"]
    assert "<svg" in (tmp_path / "figures" / "roc.svg").read_text()


@pytest.mark.parametrize(("model", "usable", "workers"), [("lda", True, 4), ("eegnet", False, 4), ("eegnet", True, 1)])
def test_only_a_gpu_that_networks_will_use_cuts_a_run_to_one_worker(monkeypatch, model, usable, workers):
    monkeypatch.setattr("shutil.which", lambda name: f"/usr/bin/{name}")
    monkeypatch.setattr("p300dl.experiments.parallel.executor.cpu_count", lambda: 4)
    monkeypatch.setattr("p300dl.training.devices.usable_gpu", lambda: usable)
    assert Executor(check(compose([f"model={model}"])), 8).workers == workers


def test_ray_gives_the_same_result_with_a_worker_killed(in_this_process, tmp_path, monkeypatch, no_plots):
    monkeypatch.setenv("RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", "0")
    ray, seen = pytest.importorskip("ray"), {}

    def kill_the_workers():
        deadline = time.monotonic() + 200
        while not any(tmp_path.glob("work/*/fold-0/*/last.ckpt")) and time.monotonic() < deadline:
            time.sleep(0.01)
        seen["addresses"] = {node["NodeManagerAddress"] for node in ray.nodes()}
        for child in psutil.Process().children(recursive=True):
            if child.status() != psutil.STATUS_ZOMBIE and "ray::work" in " ".join(child.cmdline()):
                seen["reporting"] = child.parent().environ()["RAY_USAGE_STATS_ENABLED"]
                child.kill()

    killer = threading.Thread(target=kill_the_workers, daemon=True)
    killer.start()
    assert predictions(tmp_path, "executor=ray") == in_this_process
    assert seen == {"addresses": {"127.0.0.1"}, "reporting": "0"}


@pytest.mark.parametrize(
    ("cluster", "options", "trains", "expected"),
    [
        ({"CPU": 32, "GPU": 4}, {}, True, (1, 4)),
        ({"CPU": 32, "GPU": 4}, {"devices": 2}, True, (2, 2)),
        ({"CPU": 32, "GPU": 4}, {"accelerator": "cuda", "threads": 16}, True, (1, 2)),
        ({"CPU": 32, "GPU": 4}, {"accelerator": "cpu"}, True, (0, 32)),
        ({"CPU": 32, "GPU": 4}, {}, False, (0, 32)),
        ({"CPU": 32}, {"threads": 4}, True, (0, 8)),
    ],
)
def test_under_ray_a_job_that_would_use_a_gpu_reserves_one(cluster, options, trains, expected):
    assert share_of(cluster, TrainerSettings(**options), trains=trains, may_grow=False) == expected


def test_a_job_that_ray_could_never_place_is_refused_unless_the_cluster_may_grow(caplog):
    with pytest.raises(P300Error, match="1 GPUs .* the Ray cluster has 2 and 0"):
        share_of({"CPU": 2}, TrainerSettings(accelerator="gpu"), trains=True, may_grow=False)
    assert share_of({"CPU": 2}, TrainerSettings(accelerator="gpu"), trains=True, may_grow=True) == (1, 1)
    assert "wait until it has grown" in caplog.text


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")
def test_under_ray_each_fit_runs_on_the_one_gpu_that_it_reserved(tmp_path, monkeypatch):
    pytest.importorskip("ray")
    (tmp_path / "gpu_witness.py").write_text(
        "import lightning, ray, torch\n"
        "class Witness(lightning.Callback):\n"
        "    def on_train_end(self, trainer, module):\n"
        "        if ray.is_initialized():\n"
        "            seen = (module.device.type, len(ray.get_gpu_ids()), torch.cuda.device_count())\n"
        f"            print(seen, file=open({str(tmp_path / 'seen.txt')!r}, 'a'), flush=True)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    train(*QUICK, "executor=ray", "+callbacks.witness._target_=gpu_witness.Witness", f"output_dir={tmp_path / 'out'}")
    assert set((tmp_path / "seen.txt").read_text().splitlines()) == {"('cuda', 1, 1)"}

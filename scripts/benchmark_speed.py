"""p300dl beside its peers: P300DL_DATA=DIR python scripts/benchmark_speed.py [PART ...] [--repeats N]

The parts are training, flash, calibration, step and start. Both sides of a row take turns in one run, with the
same cores, after a turn each that is not timed. Run it on an otherwise idle machine.
"""

import argparse
import contextlib
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import peers
import torch
from joblib import Parallel, delayed
from measuring import data, files, markdown
from threadpoolctl import threadpool_limits

import p300dl
from p300dl.decoding.metrics import measure
from p300dl.decoding.onnx.network import open_session
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.protocols import make_plan
from p300dl.experiments.parallel.executor import Executor
from p300dl.models.factory import build_network
from p300dl.training.fit import fit_network, make_module
from p300dl.training.settings import LossSettings, TrainerSettings

SCRATCH = tempfile.TemporaryDirectory()
HEADER = ["Side", "Median", "Fastest", "Slowest", "First row ÷ this", "AUC"]
PASSES, FINE_TUNING_PASSES = 30, 10
EEGNETS_ALONE = ("protocol=cross_session", "model=eegnet", "head=none")
QUICK = ("trainer.members=1", "trainer.max_epochs=6", "trainer.learning_rate=0.02")


def scratch() -> Path:
    return Path(tempfile.mkdtemp(dir=SCRATCH.name))


def race(title: str, sides: dict[str, Callable[[int], float | None]], repeats: int, scale: float = 1) -> None:
    """Each side takes a seed, and may return an AUC."""
    seconds, aucs = np.zeros((2, len(sides), repeats + 1))
    for turn in range(repeats + 1):
        for index, side in enumerate(sides.values()):
            torch.manual_seed(turn)
            start = time.perf_counter()
            aucs[index, turn] = side(turn) or np.nan
            seconds[index, turn] = time.perf_counter() - start
    times, ratios = scale * seconds[:, 1:], np.median(seconds[0, 1:] / seconds[:, 1:], axis=1)
    columns = (np.median(times, axis=1), times.min(axis=1), times.max(axis=1), ratios, aucs[:, 1:].mean(axis=1))
    markdown(title, HEADER, zip(sides, *(column.tolist() for column in columns), strict=True))


def sessions() -> list[tuple[Path, Path]]:
    paths = sorted(data("guger-7").glob("*.npz"))
    return list(zip(paths[::2], paths[1::2], strict=True))


def training(repeats: int) -> None:
    """Every turn reads and cuts the files anew, trains on each person's first session, and scores their second."""

    def peer(seed: int) -> float:
        # A process to a core is faster for it too than its default, threads within one fit.
        jobs = (delayed(peers.person_auc)(*pair, PASSES, seed) for pair in sessions())
        return float(np.mean(Parallel(n_jobs=-1)(jobs)))

    def ours(seed: int, *overrides: str) -> float:
        os.environ["P300DL_CACHE"] = str(scratch())
        settings = check(compose([*files("guger-7"), *EEGNETS_ALONE, *overrides, f"seed={seed}"]))
        loaded, folder = load_data(settings), scratch()
        jobs = [Job.of(settings, loaded, fold, folder, brief=True) for fold in make_plan(settings, loaded).folds]
        with Executor(settings, len(jobs)) as executor:
            results = executor.run(jobs)
        return float(np.mean([measure(result.outcomes[0].outputs["network"])["auc"] for result in results]))

    def whole_run(seed: int) -> float:
        os.environ["P300DL_CACHE"] = str(scratch())
        with contextlib.redirect_stdout(io.StringIO()):
            run = p300dl.train(*files("guger-7"), *EEGNETS_ALONE, f"seed={seed}", f"output_dir={scratch()}")
        return run.metrics["mean"]["auc"]

    sides = {
        "MNE and braindecode": peer,
        "p300dl, one EEGNet a person, 6 passes": lambda seed: ours(seed, *QUICK),
        "p300dl by default: three a person, 10 passes": ours,
        "p300dl.train, with baselines, a last fit, export and report": whole_run,
    }
    race("Files to trained EEGNets, in seconds", sides, repeats)


def flash(repeats: int) -> None:
    path, calls = sessions()[0][0], 500
    epochs = peers.cut(*peers.open_raw(path))
    pipeline, recording = peers.train_xdawn(epochs), p300dl.read(path)
    model = p300dl.calibrate(recording, "standard8")
    session = open_session(p300dl.save_model(model, scratch() / "personal.onnx").read_bytes())
    before, after = model.frontend.window(recording.sfreq)
    feeds = [
        {"eeg": np.ascontiguousarray(recording.data[None, :, at - before : at + after]), "lit": lit[None].astype("f")}
        for at, lit in zip(recording.acts.sample[:calls], recording.acts.lit, strict=False)
    ]

    def peer(seed: int) -> None:
        for epoch in epochs[0][:calls]:
            pipeline.predict_proba(epoch[None])

    def ours(seed: int) -> None:
        for feed in feeds:
            session.run(["posterior"], feed)

    with threadpool_limits(1):
        sides = {"xDAWN and tangent space, from a filtered epoch": peer, "standard8, from the raw window": ours}
        race("One flash, in µs", sides, 5 * repeats, 1e6 / calls)


def calibration(repeats: int) -> None:
    """From a person's raw first session, in memory, to their model. The other people give the peer's start."""
    cut = [[peers.cut(*peers.open_raw(path)) for path in pair] for pair in sessions()]
    others = [peers.scaled(first, first) for first, _ in cut[:-1]]
    start = peers.train_eegnet(tuple(map(np.concatenate, zip(*others, strict=True))), FINE_TUNING_PASSES)
    first, second = sessions()[-1]
    raw, recording, model, fitted = peers.open_raw(first), p300dl.read(first), p300dl.load_model("standard8"), {}

    def peer(seed: int) -> None:
        epochs = peers.cut(*raw)
        fitted["peer"] = peers.train_eegnet(peers.scaled(epochs, epochs), FINE_TUNING_PASSES, start)

    def ours(seed: int) -> None:
        fitted["ours"] = p300dl.calibrate(recording, model)

    race("Calibrating on 5 acts, in ms", {"Fine-tuning EEGNet": peer, "calibrate": ours}, 3 * repeats, 1000)
    tuned = peers.auc(fitted["peer"], peers.scaled(cut[-1][1], cut[-1][0]))
    calibrated = p300dl.evaluate(fitted["ours"], second, adapt=False)["mean"]["auc"]
    print(f"\nAUC on the second session: {tuned:.3f} fine-tuned, {calibrated:.3f} calibrated")


def step(repeats: int) -> None:
    """A whole fit without validation, the Trainer's set-up and checkpoints included."""
    people, settings = p300dl.load_people(data("guger-7")), TrainerSettings(max_epochs=8, step_budget=None)
    parts = p300dl.ActDataModule.from_people(people, validation_acts=0, test_acts=0, batch_size=settings.batch_size)
    loader, frontend = parts.train_dataloader(), people.frontend

    def network() -> torch.nn.Module:
        spec = {"_target_": "p300dl.models.networks.eegnet"}
        return build_network(spec, people.signal.channels, frontend.n_times, frontend.rate)

    def ours(seed: int) -> None:
        fit_network(network(), parts.train, parts.validation, settings, LossSettings(), seed=seed, folder=scratch())

    def bare(seed: int) -> None:
        module = make_module(network(), settings, LossSettings(), frontend.rate)
        config = module.optimizer_config(settings.max_epochs * len(loader), settings.max_epochs)
        optimizer, schedule = config["optimizer"], config["lr_scheduler"]["scheduler"]
        for _ in range(settings.max_epochs):
            for batch in loader:
                optimizer.zero_grad()
                module.training_step(batch, 0).backward()
                optimizer.step()
                schedule.step()

    sides = {"Lightning": ours, "A bare torch loop": bare}
    race("A training step of EEGNet, in ms", sides, 3 * repeats, 1000 / (settings.max_epochs * len(loader)))


def start(repeats: int) -> None:
    """Whole commands, from start to exit."""
    path, program = sessions()[0][0], shutil.which("p300dl", path=Path(sys.executable).parent) or "p300dl"
    model = p300dl.save_model(p300dl.calibrate(path, "standard8"), scratch() / "personal.onnx")
    commands = {
        "--help": ["--help"],
        "train --help": ["train", "--help"],
        "inspect, 5 acts": ["inspect", path],
        "decode --no-adapt, 5 acts": ["decode", model, path, "--no-adapt"],
        "decode standard8, 5 acts": ["decode", "standard8", path],
        "calibrate standard8, 5 acts": ["calibrate", "standard8", path, "-o", scratch() / "personal.onnx"],
    }
    rows = []
    for name, arguments in commands.items():
        seconds = []
        for _ in range(repeats):
            begun = time.perf_counter()
            subprocess.run([program, *arguments], check=True, capture_output=True)
            seconds.append(time.perf_counter() - begun)
        rows.append([name, float(np.median(seconds)), max(seconds)])
    markdown("p300dl from start to exit, in seconds", ["Command", "Median", "Slowest"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (training, flash, calibration, step, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    torch.set_num_threads(1)  # networks this small are slower on more
    for part in options.parts:
        parts[part](options.repeats)

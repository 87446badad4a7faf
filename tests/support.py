"""Small files and commands for the tests."""

import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import yaml

import p300dl
from p300dl.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, "-m", "p300dl"]
QUICK = (
    "model=conv1d", "dataset.n_people=2", "dataset.n_acts=7", "dataset.n_rounds=6", "trainer.max_epochs=2",
    "trainer.members=2", "protocol.folds=2", "logger=none", "executor.workers=1", "dataset.strength=1",
)  # fmt: skip
ON_FILES = tuple(override for override in QUICK if not override.startswith("dataset."))


def cli(capsys, *arguments):
    """(status, stdout, stderr) of a command, run in this process."""
    capsys.readouterr()
    status = main([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def kill_when(arguments, ready, seconds=240):
    """Run a command, and kill it without warning as soon as ``ready()``."""
    process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.DEVNULL)
    deadline = time.monotonic() + seconds
    try:
        while not ready():
            assert process.poll() is None, "the command ended before it could be killed"
            assert time.monotonic() < deadline
            time.sleep(0.01)
    finally:
        process.kill()
        process.wait()


def acts_of(recording, *ids):
    return replace(recording, acts=recording.acts.take(np.isin(recording.acts.act, ids)))


def unlabelled(recording):
    unknown = np.full(len(recording.acts), -1)
    return replace(recording, acts=replace(recording.acts, target=unknown, label=unknown))


def targets(recording):
    return [int(recording.acts.target[rows.start]) for rows in recording.acts.slices()]


def all_logits(decisions):
    return np.concatenate([decision["logits"] for decision in decisions])


def write_plain_ny(path, labels, *, onsets=None, data=None, sfreq=128, sensors=("Fz", "Cz", "Pz"), codes=None, **stim):
    """``labels`` are the event codes, by default 0.25 s apart on noise."""
    onsets = 3 * sfreq + np.arange(len(labels)) * (sfreq // 4) if onsets is None else np.asarray(onsets)
    if data is None:
        data = np.random.default_rng(0).normal(0, 10, (onsets[-1] + 2 * sfreq, len(sensors)))
    events = np.zeros(len(data), np.int16)
    events[onsets] = labels
    np.savez(path, data=data.astype(np.float32), stim=events)
    header = {
        "acquisition": {"samplingrate": sfreq, "sensors": list(sensors)},
        "id": {"subject": 1, "session": 1, "paradigm": "P300"},
        "stim": {"labels": codes or {"NonTarget": 1, "Target": 2}, "offset": 0} | stim,
    }
    path.with_suffix(".yml").write_text(yaml.safe_dump(header))
    return path


def speller_labels(n_rounds, seed=0):
    """Codes of a 6 × 6 speller: two targets among every twelve flashes."""
    random = np.random.default_rng(seed)
    return np.concatenate([random.permutation([2, 2] + [1] * 10) for _ in range(n_rounds)])


def write_rvd(folder, name, recording, *, n_train=5, lead=0.3, gain=1e-6):
    """A one-object-per-flash recording in the Raccoons vs Demons layout, in volts. Returns the game's targets."""
    from scipy.signal import resample_poly

    data = resample_poly(recording.data.astype(float), 500, int(recording.sfreq), axis=1, padtype="edge")
    acts, onsets = recording.acts, np.round(recording.acts.sample * 500 / recording.sfreq).astype(int)
    with h5py.File(folder / f"{name}.hdf5", "w") as file:
        group = file.create_group("p300dataset")
        for number, rows in enumerate(acts.slices()):
            rounds = [rows.start + np.flatnonzero(acts.round[rows] == one) for one in np.unique(acts.round[rows])]
            spans = [(onsets[own[0]] - int(500 * lead), onsets[own[-1]] + 500) for own in rounds]
            width, size = max(stop - start for start, stop in spans) + 7, len(rounds[0])
            records = np.zeros(len(rounds), [("a", "f4", (8, width)), ("b", "i4", (size,)), ("c", "i4", (size,))])
            for record, own, (start, stop) in zip(records, rounds, spans, strict=True):
                record["a"] = np.nan
                record["a"][:, : stop - start] = data[:, start:stop] * gain
                record["b"], record["c"] = 2 * (onsets[own] - start), acts.lit[own].argmax(axis=1)
            member = group.create_dataset(f"act_{number}", data=records)  # act_10 sorts before act_2
            target = int(acts.target[rows.start]) if number < n_train else -1
            member.attrs.update(id=number, target=target, is_train=number < n_train, prediction=0)
    return targets(recording)[n_train:]


def write_meta(folder, game_targets):
    rows = [["filename", *map(str, range(14))]]
    rows += [[f"{name}.hdf5", *map(str, own), *[""] * (14 - len(own))] for name, own in game_targets.items()]
    (folder / "meta.csv").write_text("".join(",".join(row) + "\n" for row in rows))


def row_flashes(recordings):
    """A speller's sessions joined, with the row flashes alone: six objects."""
    columns, offset = {name: [] for name in ("sample", "act", "round", "lit", "target")}, 0
    for number, recording in enumerate(recordings):
        grid = recording.acts.lit.reshape(-1, 6, 6).all(axis=2)
        own = recording.acts.take(grid.any(axis=1))
        values = (own.sample + offset, own.act + 5 * number, own.round, grid[grid.any(axis=1)], own.target // 6)
        for name, value in zip(columns, values, strict=True):
            columns[name].append(value)
        offset += recording.data.shape[1]
    acts = p300dl.Acts.build(**{name: np.concatenate(values) for name, values in columns.items()})
    data = np.pad(np.concatenate([one.data for one in recordings], axis=1), ((0, 0), (0, 512)), "edge")
    return replace(recordings[0], data=data, acts=acts)

"""Write a small simulated sample of every stored format: python scripts/store_samples.py tests/stored/format-N

Run it when a format's version rises. Every later release must open the samples, so they are never rewritten.
"""

import json
import os
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import p300dl
from p300dl.core.recordings.places import grid_positions
from p300dl.experiments.config.compose import compose, to_yaml
from p300dl.online.playback import markers_of
from p300dl.online.recorder.journal import Journal

SMALL = [
    "dataset=ny", "dataset.path=recordings", "frontend.rate=16", "frontend.lowpass=6", "frontend.context=0.5",
    "trainer.members=1", "trainer.max_epochs=2", "protocol.folds=2", "logger=none", "executor.workers=1",
]  # fmt: skip
NETWORKS = {
    "conv1d": ["model.filters=2", "model.hidden=2"],
    "eegnet": ["model.F1=2"],
    "transformer": ["model.width=4"],
    "mlp": ["model.hidden=[2]"],
    "lda": [],
}
KEPT = ("metrics.json", "split.json", "config.yaml", "model.onnx")


def keep(folder: str, *names: str) -> None:
    for path in Path(folder).iterdir():
        if path.name not in names:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def journal(recording: p300dl.Recording) -> None:
    header = {"sfreq": recording.sfreq, "ch_names": recording.ch_names, "simulated": True, "subject": "simulated"}
    written = Journal(Path("first-act.journal"), header | {"session": "1", "grid": None, "display_latency": 0.0})
    first = replace(recording, acts=recording.acts.take(recording.acts.act == 0))
    n_samples = first.acts.sample[-1] + round(recording.sfreq)
    written.add_signal(recording.data[:, :n_samples].T, np.arange(n_samples) / recording.sfreq)
    for sample, marker in markers_of(first, targets=True):
        written.add_marker(sample / recording.sfreq, json.dumps(marker))
    written.close()


def later_formats(recording: p300dl.Recording) -> None:
    """Those that the first release did not have."""
    import lightning

    from p300dl.core.storage.files import tracked, write_text
    from p300dl.models.networks import MLP

    n_candidates = recording.acts.lit.shape[1]
    prior = np.arange(1, n_candidates + 1) / np.arange(1, n_candidates + 1).sum()
    acts = replace(
        recording.acts, priors={0: prior}, names={1: tuple(f"word {index}" for index in range(n_candidates))}
    )
    p300dl.write_ny(replace(recording, acts=acts), "priors/priors.npz")
    longer = p300dl.simulate(1, n_acts=4, n_rounds=10, sfreq=50, strength=2)  # a new person must prove attention
    p300dl.decode("anycap", replace(longer, data=longer.data[:2], ch_names=recording.ch_names), state="anycap.state")
    p300dl.save_model(p300dl.load_model("personal.onnx"), "no-eeg.onnx", eeg=False)
    with tracked(Path("tracked")):
        write_text(Path("tracked/a.txt"), "a")
    language = p300dl.Language()
    language.learn("Call Zbigniew")
    Path("own_words.json").write_text(json.dumps(language.own_words))
    trainer = lightning.Trainer(max_steps=1, logger=False, enable_checkpointing=False, enable_progress_bar=False)
    trainer.fit(
        p300dl.SelectionModule(MLP(2, 25, (2,))), p300dl.ActDataModule.from_people(p300dl.load_people(recording))
    )
    trainer.save_checkpoint("lightning.ckpt")
    options = {"simulate": True, "headless": True, "speed": np.inf, "response": 3, "headset": "muse"}
    p300dl.spell(profile=Path("profile"), copy="HI", theme="warm", output="spelled", **options)
    shutil.rmtree("spelled")


def with_places(recording: p300dl.Recording) -> None:
    """A recording with places and what the proof of attention needs, and models that use places."""
    acts = recording.acts
    chances = np.full(acts.lit.shape, 1 / acts.lit.shape[1])
    placed = replace(acts, positions=grid_positions(1, acts.lit.shape[1]))
    planned = replace(placed, chances=chances, full_proof=(1,), cancelled=(3,), stop_at={0: 0.9})
    p300dl.write_ny(replace(recording, acts=planned), "planned/planned.npz")
    p300dl.write_ny(replace(recording, acts=placed), "places/places.npz")
    grid = f"dataset.grid=[1,{acts.lit.shape[1]}]"
    p300dl.train(*SMALL, "model=conv1d", *NETWORKS["conv1d"], grid, "output_dir=field")
    keep("field", "model.ckpt")
    model = p300dl.calibrate("places/places.npz", p300dl.export("field/model.ckpt", "population.onnx"), acts=3)
    p300dl.save_model(model, "places/personal.onnx")
    Path("population.onnx").unlink()
    decisions = p300dl.decode(
        "places/personal.onnx", "places/places.npz", adapt=False, rules=p300dl.Rules(max_rounds=1)
    )
    Path("places/posteriors.json").write_text(json.dumps([one["posterior"] for one in decisions]) + "\n")


def store() -> None:
    for person in range(2):
        whole = p300dl.simulate(person, n_acts=4, n_rounds=3, sfreq=50, strength=2)
        recording = replace(whole, data=whole.data[:2], ch_names=whole.ch_names[:2])
        p300dl.write_ny(recording, f"recordings/simulated-{person}.npz")
    journal(recording)
    expected = {}
    for name, options in NETWORKS.items():
        p300dl.train(*SMALL, f"model={name}", *options, f"output_dir={name}")
        expected[f"{name}/model.ckpt"] = p300dl.decode(f"{name}/model.onnx", recording, adapt=False)[0]["logits"]
        keep(name, "model.ckpt", *KEPT * (name == "conv1d"))
    p300dl.save_model(p300dl.calibrate(recording, "conv1d/model.onnx", acts=2), "personal.onnx")
    p300dl.decode("personal.onnx", recording, state="personal.state")
    later_formats(recording)
    with_places(recording)
    for name in ("conv1d/model.onnx", "personal.onnx", "personal.state", "no-eeg.onnx"):
        expected[name] = p300dl.decode(name, recording, adapt=False)[0]["logits"]
    Path("logits.json").write_text(json.dumps(expected) + "\n")
    searched = [*SMALL, "model=none", "+sweep.space.head.separability={low:0.5,high:1.0}", "sweep.n_trials=2"]
    p300dl.sweep(*searched, "output_dir=sweep")
    keep("sweep", "study.db")
    Path("sweep/options.yaml").write_text(to_yaml(compose(searched)))
    for lock in Path().rglob(".*.lock"):
        lock.unlink()


if __name__ == "__main__":
    if len(sys.argv) != 2 or Path(sys.argv[1]).exists():
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir(parents=True)
    os.chdir(sys.argv[1])  # so that the files hold no path of this machine
    store()

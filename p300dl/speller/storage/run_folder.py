"""The folder of one run: its recordings and models, none of which replaces a file."""

import os
import time
from contextlib import suppress
from pathlib import Path

from p300dl.core.errors import P300Error
from p300dl.decoding.decision.rules import Rules
from p300dl.online.recorder.recorder import command_line, refuse_existing
from p300dl.speller.settings import SpellerSettings

CALIBRATION, SPELLING, CALIBRATED, PERSONAL = "calibration.npz", "spelling.npz", "calibrated.onnx", "personal.onnx"
RUNS_WITH_MODELS = 10
"""In a profile, only the latest runs keep the model that they started from."""


def free_folder(settings: SpellerSettings, run_id: str, profile: Path | None) -> Path:
    """It is made only when there is something to write."""
    kind = "simulated-speller" if settings.simulation.simulate else "speller"
    name = f"{kind}-{time.strftime('%Y%m%d-%H%M%S')}-{run_id[:4]}"
    if settings.run.output is not None:
        folder = Path(settings.run.output).expanduser()
    elif profile:
        folder = profile / "runs" / name
    else:
        folder = Path(name) if os.access(".", os.W_OK) else Path.home() / name
    nearest = next(place for place in (folder, *folder.absolute().parents) if place.exists())
    if folder.suffix == ".npz" or not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise P300Error(f"-o is {folder}, but it must be a folder that can be written, for the recordings and models.")
    for name in (CALIBRATION, SPELLING):
        refuse_existing(folder / name)
    if taken := [name for name in (CALIBRATED, PERSONAL) if os.path.lexists(folder / name)]:
        raise P300Error(f"{folder / taken[0]} exists, and is never overwritten. Choose another folder with -o.")
    return folder


def drop_old_models(runs: Path) -> None:
    """Of a profile's runs. Recordings stay; so does all of a run with a last model, as earlier releases left."""
    with_models = [run for run in sorted(runs.glob("*speller-*"), key=_start_of) if any(run.glob("*.onnx"))]
    for run in [run for run in with_models if not (run / PERSONAL).exists()][:-RUNS_WITH_MODELS]:
        for model in (*run.glob("calibrated*.onnx"), *run.glob("*.start.onnx")):
            with suppress(OSError):
                model.unlink()


def _start_of(run: Path) -> str:
    return run.name.removeprefix("simulated-")


def decode_command(model: Path, recording: Path, rules: Rules) -> str:
    """The one that gives a run's choices again."""
    flags: list[object] = []
    for name in ("stop_at", "stop_by", "max_rounds", "false_choice"):
        if getattr(rules, name) != getattr(Rules, name):
            flags += [Rules.flag(name), getattr(rules, name)]
    return command_line("decode", model, recording, *flags)

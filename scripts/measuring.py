"""What the benchmark scripts share."""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import p300dl
from p300dl.core.signal.epochs import cut_acts
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.inputs import model_for
from p300dl.experiments.console import cell
from p300dl.formats.registry import find_recordings

ROOT = Path(__file__).resolve().parents[1]


ANYCAP_SETS = {
    "speller-16": "speller-16-grid",
    "bi2012": "bi2012",
    "muse": "muse",
    "openvibe": "openvibe/speller.gdf",
    "bci2000": "bci2000/speller.dat",
}
"""The recordings whose terms allow a model to be shipped."""


def data(name: str, *, required: bool = True) -> Path | None:
    path = Path(os.environ.get("P300DL_DATA", "data"), name)
    if required and not path.exists():
        sys.exit(f"{path} is missing. Set P300DL_DATA to the folder that holds {name}; see docs/benchmarks.md.")
    return path.resolve() if path.exists() else None


def read_set(name: str, grid: tuple[int, int] | None = None) -> list[p300dl.Recording]:
    """The recordings of a folder or a file. ``speller-16-grid`` does not store its grid, and gets it here."""
    path, grid = data(name), (6, 6) if name == "speller-16-grid" else grid
    return [p300dl.read(file, grid=grid) for file in (find_recordings(path) if path.is_dir() else [path])]


def files(name: str) -> list[str]:
    grid = ["dataset.grid=[6,6]"] if name == "speller-16-grid" else []
    return ["dataset=files", f"dataset.path={data(name)}", *grid, "logger=none"]


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def markdown(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)


def decisions(model: Any, recording: p300dl.Recording, *, adapt: bool = False) -> np.ndarray:
    """(acts, 3): whether each choice was right, whether it was not rejected, and its confidence.

    They are those of ``p300dl.decode``, whose decoder is here given its epochs a round at a time, which is quicker.
    """
    model = model_for(p300dl.load_model(model), recording)
    decoder, rows = Decoder(model, p300dl.Rules(), adapt=adapt), []
    for act in cut_acts(recording, model.frontend, model.signal.channels):
        decision = decoder.decide(act.with_target(-1))
        rows.append([decision["choice"] == act.target, not decision["rejected"], decision["confidence"]])
    return np.array(rows, float)

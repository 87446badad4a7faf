"""The default train from start to exit, beside another checkout's.

    P300DL_DATA=DIR python scripts/benchmark_train.py OTHER_CHECKOUT [PART ...] [--repeats N]

The parts are guger, and rvd: 64 simulated people in the layout of Raccoons vs Demons, which says nothing of accuracy.
The checkouts take turns, on the same libraries, each time with an empty cache. Run it on an otherwise idle machine.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import ROOT, data, markdown

import p300dl

HEADER = ["Checkout", "Seconds", "Processor seconds", "Times the first", "AUC", "Network's AUC", "3 rounds"]
N_PEOPLE = 64


def guger(folder: Path) -> list[str]:
    return [f"dataset.path={data('guger-7')}"]


def rvd(folder: Path) -> list[str]:
    """In µV, and stated so, since releases differ in the unit that they expect."""
    sys.path.append(str(ROOT / "tests"))
    from support import write_meta, write_rvd

    names = {f"{person:02d}": person for person in range(N_PEOPLE)}
    write_meta(folder, {name: write_rvd(folder, name, p300dl.simulate(seed), gain=1) for name, seed in names.items()})
    return [f"dataset.path={folder}", "dataset.unit=uV"]


def train(checkout: Path, overrides: list[str], seed: int) -> list[float]:
    """Seconds on the clock and of the processor, and the run's figures."""
    with tempfile.TemporaryDirectory() as scratch:
        environment = os.environ | {"P300DL_CACHE": f"{scratch}/cache", "PYTHONPATH": str(checkout)}
        command = [sys.executable, "train.py", "dataset=files", *overrides, f"seed={seed}", f"output_dir={scratch}/out"]
        start, before = time.perf_counter(), os.times()
        subprocess.run(command, cwd=checkout, env=environment, check=True, stdout=subprocess.DEVNULL)
        seconds, after = time.perf_counter() - start, os.times()
        mean = json.loads(Path(scratch, "out", "metrics.json").read_text())["mean"]
    processor = after.children_user + after.children_system - before.children_user - before.children_system
    return [seconds, processor, mean["auc"], mean["methods"]["network"]["auc"], mean["accuracy_by_rounds"]["3"]]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (guger, rvd)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, metavar="OTHER_CHECKOUT")
    parser.add_argument("parts", nargs="*", default=list(parts), metavar="PART")
    parser.add_argument("--repeats", type=int, default=1)
    options = parser.parse_args()
    checkouts = {"The other": options.other.resolve(), "This one": ROOT}
    for part in options.parts:
        with tempfile.TemporaryDirectory() as folder:
            overrides = parts[part](Path(folder))
            turns = [[train(one, overrides, seed) for one in checkouts.values()] for seed in range(options.repeats)]
        figures = np.median(turns, axis=0).tolist()
        rows = [
            [name, *own[:2], own[0] / figures[0][0], *own[2:]] for name, own in zip(checkouts, figures, strict=True)
        ]
        markdown(f"train on {part}, as the median of {options.repeats}", HEADER, rows)

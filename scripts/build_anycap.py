"""Rebuild checkpoints/anycap.onnx and anycap.ckpt: P300DL_DATA=DIR python scripts/build_anycap.py [--public]

With --public, bigP3BCI and those sets of MOABB whose licences allow it are downloaded and join in. That needs the extra
"moabb", tens of gigabytes and some hours. It prints the constants, which are the defaults of Hyperparameters.
"""

import argparse
import logging
from dataclasses import replace

from measuring import ANYCAP_SETS, ROOT, data, read_set

import p300dl
from p300dl.datasets.published.catalogue import SETS
from p300dl.datasets.published.moabb import TRAINABLE, moabb_recordings
from p300dl.datasets.published.named import named_recordings
from p300dl.datasets.selection import Selection
from p300dl.training.checkpoint import save_checkpoint
from p300dl.training.episodes.pretrain import Lab, fit_any_cap, load_lab

FIRST_ACTS = 8
BIGP3BCI_STUDIES = (*"ABCDEFGHIJKLMNOPQR", "S1", "S2")


def public_labs() -> list[Lab]:
    """Each of bigP3BCI's studies has a cap of its own. A set that cannot be had is reported, and left out."""
    sets = {
        f"bigP3BCI {study}": lambda study=study: named_recordings(
            SETS["bigp3bci"], Selection([study]), path=None, url=None
        )
        for study in BIGP3BCI_STUDIES
    }
    sets |= {name: lambda name=name: moabb_recordings(name, subjects=()) for name in TRAINABLE}
    labs = []
    for name, recordings in sets.items():
        try:
            labs.append(load_lab(name, recordings()))
        except p300dl.P300Error as error:
            print(f"{name} is left out: {error}")
    return labs


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--public", action="store_true")
    parser.add_argument("--episodes", type=int, default=1000)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)
    labs = public_labs() if arguments.public else []
    for name, part in ANYCAP_SETS.items():
        if data(part, required=not arguments.public) is not None:
            labs.append(load_lab(name, read_set(part)))
    # The constants are also every run's defaults, so they must not see the acts that benchmarks are tested on.
    firsts = [replace(lab, subjects=[replace(one, acts=one.acts[:FIRST_ACTS]) for one in lab.subjects]) for lab in labs]
    constants = replace(fit_any_cap(firsts, arguments.episodes), population=(), about={})
    model = fit_any_cap(labs, 0, start=constants)
    save_checkpoint(model, ROOT / "checkpoints" / "anycap.ckpt")
    path = p300dl.save_model(model, ROOT / "checkpoints" / "anycap.onnx")
    print(
        f"Wrote {path}, {path.stat().st_size / 1e6:.2f} MB, from {', '.join(model.about['fitted_on'])}\n{model.learned}"
    )

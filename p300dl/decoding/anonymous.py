"""Taking out of a person's model all that tells of them, so that it can be shipped."""

import hashlib
from dataclasses import replace

import numpy as np

from p300dl.decoding.metrics import ScoredAct, dealing
from p300dl.decoding.model import Model
from p300dl.decoding.provenance import SEEN, without_sketches

_ANONYMOUS_FACTS = ("model", "simulated", "calibration_acts", "check", SEEN)


def without_person(model: Model) -> Model:
    """The decoder alone: without the person's EEG, their name, or the symbols that they attended to."""
    if not model.is_personal:
        return model
    # Seeded by EEG that the file will lack, the shuffle is the same each time, but cannot be undone.
    secret = b"" if model.statistics is None else model.statistics.noise.mean.tobytes()
    random = np.random.default_rng(list(hashlib.sha256(secret).digest()))
    held_out = tuple(
        (amount, [_without_symbols(act, random) for act in acts if act.judged]) for amount, acts in model.held_out
    )
    about = without_sketches({key: value for key, value in model.about.items() if key in _ANONYMOUS_FACTS})
    return replace(model, statistics=None, about=about, held_out=held_out)


def _without_symbols(act: ScoredAct, random: np.random.Generator) -> ScoredAct:
    """A held-out act that still sets a threshold of rejection, but does not tell which candidate was its target.

    The target becomes the first candidate, and the others are sorted by when they flashed. The flashes of a round are
    shuffled, since a fixed or seeded order would give the target away, and so would a language model's prior.
    """
    shuffled = dealing(act.round, random)
    lit = act.lit[shuffled]
    others = [candidate for candidate in np.lexsort(lit) if candidate != act.target and act.possible[candidate]]
    lit = lit[:, [act.target, *others]]
    possible = np.ones(lit.shape[1], bool)
    return ScoredAct(act.logits[shuffled], lit, act.round[shuffled], act.label[shuffled], possible, 0, act.response)

"""Choices that nobody made: P300DL_DATA=DIR python scripts/benchmark_attention.py [PART ...] [--acts N]

Real recordings are decoded from anycap, adapting, and stopping by flash at 0.95. To deal an act is to shuffle what its
flashes lit within each round: its signal then has responses, but to no candidate. docs/benchmarks.md has the figures.
"""

import argparse
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import cycle

import numpy as np
from measuring import data, markdown

import p300dl
from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act, cut_acts
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.fit import fit
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.decoder import Decoder
from p300dl.decoding.inputs import model_for
from p300dl.decoding.metrics import dealing
from p300dl.decoding.model import Model
from p300dl.formats.registry import find_recordings

RULES = p300dl.Rules(stop_at=0.95, stop_by="flash")
SETS = ("guger-7", "speller-16")
MISLABELLED = "03"  # this person of speller-16 seems to have watched other symbols in about seven acts
OUTCOME = np.dtype([("right", bool), ("accepted", bool), ("flashes", int)])

Sitting = tuple[Model, list[Act]]


@cache
def sittings(name: str, *, places: bool = False) -> list[Sitting]:
    """Each file of a set, which is decoded alone."""
    anycap, found = p300dl.load_model("anycap"), []
    for file in find_recordings(data(name)):
        recording = p300dl.read(file, **({"grid": (6, 6)} if places else {}))
        model = model_for(anycap, recording)
        acts = cut_acts(recording, model.frontend, model.signal.channels)
        found.append((model, acts if places else [replace(act, positions=None) for act in acts]))
    return found


def decided(model: Model, acts: Sequence[Act], rules: p300dl.Rules = RULES) -> np.ndarray:
    decoder = Decoder(model, rules)
    decisions = [(decoder.decide(act), act.target) for act in acts]
    return np.array(
        [(one["choice"] == target, not one["rejected"], one["flashes"]) for one, target in decisions], OUTCOME
    )


def dealt(act: Act, random: np.random.Generator) -> Act:
    return replace(act, lit=act.lit[dealing(act.round, random)]).with_target(UNKNOWN)


def right(outcomes: np.ndarray) -> float:
    return float((outcomes["right"] & outcomes["accepted"]).mean())


def wrong(outcomes: np.ndarray) -> float:
    return float((~outcomes["right"] & outcomes["accepted"]).mean())


def accepted(outcomes: np.ndarray) -> str:
    return f"{outcomes['accepted'].sum()} of {len(outcomes)} ({outcomes['accepted'].mean():.1%})"


def clean(options: argparse.Namespace) -> None:
    rows = []
    for name, places in [(name, False) for name in SETS] + [
        ("guger-7", True),
        ("speller-16-grid", True),
    ] * options.places:
        by_file = [(acts[0].source, decided(model, acts)) for model, acts in sittings(name, places=places)]
        outcomes = np.concatenate([own for _, own in by_file])
        labelled_right = np.concatenate([own for source, own in by_file if not is_mislabelled(name, source)])
        figures = right(outcomes), wrong(outcomes), wrong(labelled_right), outcomes["flashes"].mean()
        rows.append([name + ", with places" * places, *figures])
    markdown("Clean", ["Set", "Right and accepted", "Wrong and accepted", "Without person 3", "Flashes"], rows)


def is_mislabelled(name: str, source: str) -> bool:
    return name.startswith("speller-16") and MISLABELLED in source.rpartition("/")[2]


def too_sure(model: Model, acts: list[Act], random: np.random.Generator) -> Model:
    """Every score, and every bet, is three times too large."""
    return replace(model, fusion=replace(model.fusion, temperature=model.fusion.temperature / 3))


def from_noise(model: Model, acts: list[Act], random: np.random.Generator) -> Model:
    """A model whose template is made of noise: it took the likeliest choice of each dealt act for the truth."""
    for act in (dealt(act, random) for act in acts[:5]):
        model = fit(model, [act], learn=False).model if model.statistics is None else model
        model = fit(model, [act.with_target(int((model.logits(act.epochs) @ act.lit).argmax()))]).model
    assert model.statistics is not None
    return frozen(model, model.statistics)


def all_dealt(options: argparse.Namespace) -> None:
    starts: dict[str, Callable[..., Model]] = {
        "anycap": lambda model, *_: model,
        "Scores three times too large": too_sure,
        "A model learned from noise": from_noise,
    }
    rows = (
        [title, *(accepted(only_dealt(name, start, options.acts)) for name in SETS)] for title, start in starts.items()
    )
    markdown("Dealt acts accepted, when all are dealt", ["Start", *SETS], rows)


def only_dealt(name: str, start: Callable[..., Model], n_acts: int) -> np.ndarray:
    random, outcomes, files = np.random.default_rng(0), np.zeros(0, OUTCOME), cycle(sittings(name))
    while len(outcomes) < n_acts:
        model, acts = next(files)
        outcomes = np.concatenate([outcomes, decided(start(model, acts, random), [dealt(act, random) for act in acts])])
    return outcomes


def some_dealt(options: argparse.Namespace) -> None:
    rows = []
    for name in SETS:
        random = np.random.default_rng(0)
        idle, attended, alone = [], [], []
        for model, acts in sittings(name):
            is_dealt = np.array([index < 2 or index % 3 == 1 for index in range(len(acts))])
            alone.append(decided(model, [act for act, deal in zip(acts, is_dealt, strict=True) if not deal]))
            for _ in range(options.repeats * (3 if len(acts) < 10 else 1)):
                mixed = [dealt(act, random) if deal else act for act, deal in zip(acts, is_dealt, strict=True)]
                outcomes = decided(model, mixed)
                idle.append(outcomes[is_dealt])
                attended.append(outcomes[~is_dealt])
        rows.append([name, accepted(np.concatenate(idle)), *(right(np.concatenate(own)) for own in (attended, alone))])
    header = ["Set", "Dealt acts accepted", "The others: right and accepted", "The same acts without the dealt ones"]
    markdown("The first two acts and every third are dealt", header, rows)


def recovery(options: argparse.Namespace) -> None:
    """The model has learned noise from the sitting's first five acts, and then meets the attended ones."""
    random, name = np.random.default_rng(0), "speller-16"
    spoilt = np.array([decided(from_noise(model, acts, random), acts[5:]) for model, acts in sittings(name)])
    fresh = np.array([decided(model, acts[5:]) for model, acts in sittings(name)])
    rows = [
        [title, right(own[:, :2]), right(own[:, 2:5]), right(own[:, 5:]), wrong(own)]
        for title, own in (("A model learned from noise", spoilt), ("anycap", fresh))
    ]
    markdown("Right and accepted", ["Start", "Acts 1 and 2", "3 to 5", "6 to 11", "Wrong and accepted"], rows)


def rebuilt(act: Act, n_candidates: int, n_rounds: int, random: np.random.Generator, **kind: bool) -> Act:
    """A real act's epochs under another paradigm, in which one candidate flashes at a time.

    The target's flashes get target epochs and the others non-target ones; an ``idle`` act has only the latter. Without
    ``rounds``, each flash is drawn anew. With a ``distractor``, four flashes in six light one more candidate, of prior
    0, whose signal is another.
    """
    stimuli = [*range(n_candidates), *[n_candidates] * (4 * kind.get("distractor", False))]
    has_rounds, target = kind.get("rounds", True), int(random.integers(n_candidates))
    order = np.concatenate([random.choice(stimuli, len(stimuli), not has_rounds) for _ in range(n_rounds)])
    is_target = (order == target) & (not kind.get("idle", False))
    rows = np.zeros(len(order), int)
    for label in (0, 1):
        rows[is_target == label] = np.resize(
            random.permutation(np.flatnonzero(act.label == label)), (is_target == label).sum()
        )
    epochs = act.epochs[rows]
    epochs[order == n_candidates] -= act.epochs[act.label == 1].mean(axis=0) - act.epochs[act.label == 0].mean(axis=0)
    lit, size = np.eye(max(stimuli) + 1, dtype=bool)[order], len(stimuli) if has_rounds else n_candidates
    possible = np.arange(lit.shape[1]) < n_candidates
    made = Act.of(epochs, lit, np.arange(len(order)) // size, possible=possible, has_rounds=has_rounds)
    return made.with_target(target)


def paradigms(options: argparse.Namespace) -> None:
    """Half of the acts are idle, at random. No real person did these tasks: the acts are rebuilt from real epochs."""
    kinds = {
        "7 candidates": (7, 15, {}),
        "9 candidates, no rounds": (9, 15, {"rounds": False}),
        "2 candidates": (2, 25, {}),
        "2 candidates and a frequent distractor": (2, 25, {"distractor": True}),
    }
    rows = []
    for title, (n_candidates, n_rounds, kind) in kinds.items():
        random, idle, attended = np.random.default_rng(0), [], []
        for model, acts in sittings("speller-16"):
            is_idle = random.random(len(acts)) < 0.5
            made = [
                rebuilt(act, n_candidates, n_rounds, random, idle=own, **kind)
                for act, own in zip(acts, is_idle, strict=True)
            ]
            outcomes = decided(model, made)
            idle.append(outcomes[is_idle])
            attended.append(outcomes[~is_idle])
        own = np.concatenate(attended)
        rows.append([title, accepted(np.concatenate(idle)), right(own), wrong(own), own["flashes"].mean()])
    header = ["Paradigm", "Idle acts accepted", "Attended: right and accepted", "Wrong and accepted", "Flashes"]
    markdown("Acts rebuilt from the epochs of speller-16", header, rows)


def gaze(options: argparse.Namespace) -> None:
    """The eyes are on a cell, and no response to a target is left: real side waves stand in for a resting gaze.

    Only each person's first 8 acts are used, which are never test acts.
    """
    outcomes = [
        decided(model, [without_targets(act) for act in acts[:8]])
        for model, acts in sittings("speller-16-grid", places=True)
    ]
    markdown("Without the target's flashes", ["Accepted"], [[accepted(np.concatenate(outcomes))]])


def without_targets(act: Act) -> Act:
    """The flashes that missed the target, over the cells that are not in its row or column."""
    others = ~act.lit[act.label == 1].any(axis=0)
    return replace(act.take(act.label == 0), possible=others, prior=None).with_target(UNKNOWN)


def children(options: argparse.Namespace) -> None:
    """One act each, of nine digits without rounds, on three channels. Acts are used whole."""
    random, own = np.random.default_rng(0), sittings("guess-the-number-21")
    outcomes = np.concatenate([decided(model, acts, p300dl.Rules()) for model, acts in own])
    shuffled = [(model, replace(act, lit=random.permutation(act.lit))) for model, (act,) in own for _ in range(2)]
    idle = np.concatenate([decided(model, [act], p300dl.Rules()) for model, act in shuffled])
    row = [outcomes["right"].mean(), right(outcomes), wrong(outcomes), accepted(idle)]
    markdown(
        "guess-the-number-21", ["Right", "Right and accepted", "Wrong and accepted", "Shuffled acts accepted"], [row]
    )


@one_thread()
def main() -> None:
    parts = {part.__name__: part for part in (clean, all_dealt, some_dealt, recovery, paradigms, gaze, children)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--acts", type=int, default=500, help="the fewest dealt acts of each set, for all_dealt")
    parser.add_argument("--repeats", type=int, default=2, help="deals of each sitting, for some_dealt")
    parser.add_argument("--places", action="store_true", help="for clean: also with the candidates' places")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {min(unknown)}")
    logging.disable(logging.WARNING)
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()

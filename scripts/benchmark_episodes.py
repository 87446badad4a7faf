"""The hierarchical loss against the flash loss, in episodes: P300DL_DATA=DIR python scripts/benchmark_episodes.py"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from measuring import data, markdown

import p300dl
from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.population.averages import prior_for
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.pretraining import (
    SAME_SETUP,
    Subject,
    after_first_acts,
    average_of,
    blank_model,
)
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model
from p300dl.experiments.evaluation.statistics import interval
from p300dl.training.episodes.episode import Episode, Episodes, HeldOutPerson
from p300dl.training.episodes.fit import EpisodeModule, fit_episodes, held_out_people

NEUTRAL = Hyperparameters(
    noise_weights=(1.0,) * 5, noise_powers=(0.0,) * 5, mean_gain=1.0, population_variance=1.0, amplitude_variance=0.1,
    vague_variance=0.01, unknown_variance=0.1, vague_seconds=0.05, vague_peak=0.3, vague_width=0.2, act_variance=0.01,
    spacing=(1.0,) * 7, strength=0.1, frozen_targets=1.0,
)  # fmt: skip
"""Round numbers. The defaults would not do, since they were fitted to these people."""
SEEDS, ROUNDS, CALIBRATION_ACTS = (0, 1, 2), 3, (0, 1, 8)
HEAD_EPISODES = 200


@dataclass(frozen=True, eq=False)
class Fold:
    """Twelve people to train on, the model with their prior, and the acts of four others."""

    training: list[HeldOutPerson]
    start: Model
    held_out: list[list[Act]]


@cache
def folds() -> list[Fold]:
    people = p300dl.load_people(data("speller-16"))
    blank = replace(blank_model(people.frontend, people.signal, HeadSettings()), learned=NEUTRAL)
    subjects = [Subject.of(person.acts, blank.frontend) for person in people.members]
    averages, made = [average_of(subject, blank) for subject in subjects], []
    for held in np.arange(len(subjects)).reshape(4, -1):
        own, their = ([one for at, one in enumerate(all_) if at not in held] for all_ in (subjects, averages))
        start = replace(blank, prior=prior_for(their, blank.ch_names, blank.frontend.times, SAME_SETUP))
        made.append(
            Fold(held_out_people(blank, own, their, (), SAME_SETUP), start, [people.members[at].acts for at in held])
        )
    return made


def trained(episodes: list[Episode], *, act_weight: float = 1.0, spacing: bool = True) -> Hyperparameters:
    module = EpisodeModule(NEUTRAL, act_weight=act_weight)
    module.head.changes["spacing"].requires_grad_(spacing)
    fit_episodes(module, episodes)
    return module.head.hyperparameters()


def judged(scores: np.ndarray, targets: np.ndarray) -> tuple[float, float]:
    """The accuracy and the cross-entropy of selections, from their scores (selections, candidates)."""
    own = scores[np.arange(len(targets)), targets]
    return float(np.mean(scores.argmax(1) == targets)), float(np.mean(logsumexp(scores) - own))


def decoded(start: Model, acts: list[Act], n_acts: int) -> tuple[float, float]:
    """A person's last 8 acts, by the frozen NumPy model."""
    model, last = after_first_acts(start, acts, n_acts)
    blocks = [ScoredAct.of(act, model.logits(act.epochs), model.state.response).block_scores(ROUNDS) for act in last]
    return judged(np.concatenate(blocks), np.repeat([act.target for act in last], [len(own) for own in blocks]))


def difference(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Of two arrays (people, seeds, amounts of calibration), with its 95% interval over people."""
    return "{:+.3f} ({:+.3f} to {:+.3f})".format(*interval(ours.mean((1, 2)) - theirs.mean((1, 2))))


def loss() -> None:
    losses = {
        "Flash loss, spacing at 1": {"act_weight": 0.0, "spacing": False},
        "Hierarchical loss, spacing at 1": {"spacing": False},
        "Hierarchical loss": {},
    }
    results, spacings = {name: [] for name in ("Untrained", *losses)}, []
    for fold in folds():
        constants, source = (
            {name: [] for name in losses} | {"Untrained": [NEUTRAL]},
            Episodes([fold.training], HEAD_EPISODES, 0),
        )
        for source.seed in SEEDS:  # one source keeps its calibrations from seed to seed
            episodes = list(source)
            for name, options in losses.items():
                constants[name].append(trained(episodes, **options))
        spacings += [learned.spacing for learned in constants["Hierarchical loss"]]
        for name, by_seed in constants.items():
            starts = [replace(fold.start, learned=learned) for learned in by_seed]
            results[name] += [
                [[decoded(start, acts, n) for n in CALIBRATION_ACTS] for start in starts] for acts in fold.held_out
            ]
    rows, flash = [], np.array(results["Flash loss, spacing at 1"])[..., 0]
    for name, own in results.items():
        right, entropy = np.moveaxis(own, -1, 0)
        by_seed = ", ".join(f"{value:.3f}" for value in right.mean((0, 2)))
        rows.append([name, *right.mean((0, 1)), by_seed, difference(right, flash), entropy.mean()])
    header = ["Training", "0 acts", "1 act", "8 acts", "Mean, by seed", "Against the flash loss", "Cross-entropy"]
    markdown("speller-16, accuracy at 3 rounds", header, rows)
    print("\nSpacing factors:", np.mean(spacings, axis=0).round(2))


if __name__ == "__main__":
    loss()

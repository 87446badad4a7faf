"""Training the personal model's constants on episodes: the hierarchical loss against the flash loss.

    P300DL_DATA=DIR python scripts/benchmark_episodes.py [--seeds N] [--episodes N]

The 16 people of speller-16 are judged four at a time, with constants and a prior from the other twelve.
"""

import argparse
from collections import defaultdict
from dataclasses import replace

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
from p300dl.training.episodes.episode import Episodes, HeldOutPerson
from p300dl.training.episodes.fit import EpisodeModule, fit_episodes, held_out_people

NEUTRAL = Hyperparameters(
    noise_weights=(1.0,) * 5, noise_powers=(0.0,) * 5, mean_gain=1.0, population_variance=1.0, amplitude_variance=0.1,
    vague_variance=0.01, unknown_variance=0.1, vague_seconds=0.05, vague_peak=0.3, vague_width=0.2, act_variance=0.01,
    spacing=(1.0,) * 7, strength=0.1, frozen_targets=1.0,
)  # fmt: skip
"""Round numbers. The defaults would not do, since they were fitted to these people."""
N_FOLDS, ROUNDS, CALIBRATION_ACTS = 4, 3, (0, 1, 8)
FLASH, WHOLE = "Flash loss, spacing at 1", "Hierarchical loss"
LOSSES = {FLASH: (0.0, False), "Hierarchical loss, spacing at 1": (1.0, False), WHOLE: (1.0, True)}
"""The weight of the selections, and whether the spacing factors are trained."""


def constants_of(people: list[HeldOutPerson], n_seeds: int, n_episodes: int) -> dict[str, list[Hyperparameters]]:
    """By loss and by seed. Every loss gets the same episodes."""
    constants, source = defaultdict(list, Untrained=[NEUTRAL]), Episodes([people], n_episodes, 0)
    for seed in range(n_seeds):
        source.seed = seed  # one source keeps its calibrations from seed to seed
        episodes = list(source)
        for name, (act_weight, trains_spacing) in LOSSES.items():
            module = EpisodeModule(NEUTRAL, act_weight=act_weight)
            module.head.changes["spacing"].requires_grad_(trains_spacing)
            fit_episodes(module, episodes)
            constants[name].append(module.head.hyperparameters())
    return constants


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


def loss(n_seeds: int, n_episodes: int) -> None:
    people = p300dl.load_people(data("speller-16"))
    blank = replace(blank_model(people.frontend, people.signal, HeadSettings()), learned=NEUTRAL)
    subjects = [Subject.of(person.acts, blank.frontend) for person in people.members]
    results, spacings = defaultdict(list), []
    for held_out in np.array_split(np.arange(len(subjects)), N_FOLDS):
        others = [subject for index, subject in enumerate(subjects) if index not in held_out]
        averages = [average_of(subject, blank) for subject in others]
        prior = prior_for(averages, blank.ch_names, blank.frontend.times, SAME_SETUP)
        constants = constants_of(held_out_people(blank, others), n_seeds, n_episodes)
        spacings += [learned.spacing for learned in constants[WHOLE]]
        for name, by_seed in constants.items():
            starts = [replace(blank, prior=prior, learned=learned) for learned in by_seed]
            for acts in (subjects[index].acts for index in held_out):
                results[name].append([[decoded(start, acts, n) for n in CALIBRATION_ACTS] for start in starts])
    rows, flash = [], np.array(results[FLASH])[..., 0]
    for name, own in results.items():
        right, entropy = np.moveaxis(own, -1, 0)
        by_seed = ", ".join(f"{value:.3f}" for value in right.mean((0, 2)))
        rows.append([name, *right.mean((0, 1)), by_seed, difference(right, flash), entropy.mean()])
    header = ["Training", "0 acts", "1 act", "8 acts", "Mean, by seed", "Against the flash loss", "Cross-entropy"]
    markdown("speller-16, accuracy at 3 rounds", header, rows)
    print("\nSpacing factors:", np.mean(spacings, axis=0).round(2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--episodes", type=int, default=200)
    options = parser.parse_args()
    loss(options.seeds, options.episodes)

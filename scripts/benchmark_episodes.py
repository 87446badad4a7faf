"""Training in episodes: P300DL_DATA=DIR python scripts/benchmark_episodes.py [PART ...]

The parts are loss, networks and eegnet. Each prints its table of docs/episodes.md.
"""

import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import torch
from episode_networks import N_FEATURES, NETWORKS, ByPosition, FeatureModule, network_of, simulated
from measuring import data, markdown

import p300dl
from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.population.averages import prior_for
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.pretraining import SAME_SETUP, Subject, as_newcomer, average_of, blank_model
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.metrics import ScoredAct, auc
from p300dl.decoding.model import Model
from p300dl.experiments.evaluation.statistics import interval
from p300dl.training.episodes.episode import Calibrated, Episode, Episodes, Newcomer, split
from p300dl.training.episodes.fit import EpisodeModule, fit_episodes, newcomers_of

NEUTRAL = Hyperparameters(
    noise_weights=(1.0,) * 5, noise_powers=(0.0,) * 5, mean_gain=1.0, population_variance=1.0, amplitude_variance=0.1,
    vague_variance=0.01, unknown_variance=0.1, vague_seconds=0.05, vague_peak=0.3, vague_width=0.2, act_variance=0.01,
    spacing=(1.0,) * 7, strength=0.1, frozen_targets=1.0,
)  # fmt: skip
"""Round numbers. The defaults would not do, since they were fitted to these people."""
SEEDS, ROUNDS, CALIBRATION_ACTS = (0, 1, 2), 3, (0, 1, 8)
HEAD_EPISODES, NETWORK_EPISODES = 200, 500
WAYS = ("joined logit", "features", "positions", "simulated")


@dataclass(frozen=True, eq=False)
class Fold:
    """Twelve people to train on, the model with their prior, and the acts of four others as their files label them."""

    training: list[Newcomer]
    start: Model
    held_out: list[list[Act]]


@cache
def folds() -> list[Fold]:
    people = p300dl.load_people(data("speller-16"))
    blank = replace(blank_model(people.frontend, people.signal, HeadSettings()), learned=NEUTRAL)
    subjects = [Subject.without_lapses(person.acts, blank) for person in people.members]
    averages, made = [average_of(subject, blank) for subject in subjects], []
    for held in np.arange(len(subjects)).reshape(4, -1):
        own, their = ([one for at, one in enumerate(all_) if at not in held] for all_ in (subjects, averages))
        start = replace(blank, prior=prior_for(their, blank.ch_names, blank.frontend.times, SAME_SETUP))
        made.append(
            Fold(newcomers_of(blank, own, their, (), SAME_SETUP), start, [people.members[at].acts for at in held])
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
    model, last = as_newcomer(start, acts, n_acts)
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


@dataclass(frozen=True)
class Attempt:
    network: str
    way: str = "joined logit"

    def module(self, blank: Model, learned: Hyperparameters) -> EpisodeModule:
        if self.way == "features":
            return FeatureModule(learned, network_of(self.network, blank, N_FEATURES))
        network = network_of(self.network, blank)
        if self.way == "positions":
            network = torch.nn.Sequential(ByPosition(blank.ch_names, len(blank.ch_names)), network)
        return EpisodeModule(learned, network)


def judging(start: Model, acts: list[Act], n_acts: int) -> Episode:
    """Up to 8 last acts, in blocks, after the first ``n_acts``."""
    first, later = split(acts, n_acts, None)
    blocks = [act.rounds(at, at + ROUNDS) for act in later[-8:] for at in range(0, act.n_rounds - ROUNDS + 1, ROUNDS)]
    return Calibrated.of(start, first).judging(blocks)


@torch.no_grad()
def figures(modules: list[EpisodeModule], episode: Episode, shares: tuple[float, ...]) -> list[tuple[float, ...]]:
    """The frozen accuracy, cross-entropy and AUC of the first module, and with each share of what the others add."""
    (alone, *others), test = [module.eval()(episode) for module in modules], episode.test
    mixed = [[*map(torch.lerp, alone, other, (share, share))] for other in others for share in shares]
    labels, targets = test["label"][test["mask"]].numpy(), test["target"].numpy()
    return [
        (*judged(scores[0, -1].numpy(), targets), auc(logits[test["mask"]].numpy(), labels))
        for logits, scores in (alone, *mixed)
    ]


def added(fold: Fold, attempts: list[Attempt], seed: int, shares: tuple[float, ...]) -> np.ndarray:
    """The figures (people, first or last acts, amounts of calibration, the head and each attempt, 3).

    The head's constants are trained first and then held, so that all that differs comes from the network.
    """
    real = Episodes([fold.training], HEAD_EPISODES, seed)
    learned = trained(list(real))
    modules = [EpisodeModule(learned).requires_grad_(False)]
    head = modules[0].head
    head.forward = cache(head.forward)  # every attempt gets the same episodes
    real.count, real.prior_hidden = NETWORK_EPISODES, 0
    groups = [fold.training, simulated(fold.training, len(fold.training), learned.spacing, seed)]
    draws = cache(real.__getitem__), cache(Episodes(groups, len(real), seed, prior_hidden=0).__getitem__)
    for attempt in attempts:
        torch.manual_seed(seed)
        modules.append(attempt.module(fold.start, learned))
        modules[-1].head = head
        fit_episodes(modules[-1], list(map(draws[attempt.way == "simulated"], range(len(real)))))
    tests = [
        [
            [judging(fold.start, acts[:stop], n) for n in amounts]
            for stop, amounts in ((8, (0, 1, 4)), (None, (0, 1, 8)))
        ]
        for acts in fold.held_out
    ]
    return np.array([[[figures(modules, test, shares) for test in half] for half in own] for own in tests])


def compare(attempts: list[Attempt], seed: int, shares: tuple[float, ...] = (1.0,)) -> None:
    right, entropy, area = np.concatenate([added(fold, attempts, seed, shares) for fold in folds()]).transpose(
        4, 3, 0, 1, 2
    )
    names = [("None", None, None), *((one.network, one.way, share) for one in attempts for share in shares)]
    rows = [
        [
            *name,
            own[:, 0].mean(),
            *own[:, 1].mean(0),
            difference(own[:, 1:], right[0, :, 1:]),
            *(one[:, 1].mean() for one in rest),
        ]
        for name, own, *rest in zip(names, right, entropy, area, strict=True)
    ]
    header = ["Network", "Way", "Share", "First acts", "0 acts", "1 act", "8 acts", "Against the head"]
    markdown(f"speller-16, accuracy at 3 rounds, seed {seed}", [*header, "Cross-entropy", "AUC"], rows)


def networks() -> None:
    compare([*map(Attempt, NETWORKS), *(Attempt("Conv1D", way) for way in WAYS[1:])], 0)


def eegnet() -> None:
    """The network whose logit did best on the first acts. It overfits, so smaller shares of it are judged too."""
    compare([Attempt("EEGNet", way) for way in WAYS], 1, (1.0, 0.5, 0.25))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (loss, networks, eegnet)}
    for name in sys.argv[1:] or parts:
        parts[name]()

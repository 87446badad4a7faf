"""Networks alone, without calibration: P300DL_DATA=DIR python scripts/benchmark_networks.py [MODEL[:SEEDS] ...]

The folds, members and test acts are those of the transfer table on speller-16-grid. As in a run, a person's first act
gives their scaling and latency, without its label. The control scores each act on the signal of the person's next one.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from measuring import files, markdown
from threadpoolctl import threadpool_limits

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.population.pretraining import Subject, blank_model
from p300dl.decoding.likelihood import score_act
from p300dl.decoding.metrics import accuracy
from p300dl.decoding.model import Model, Network
from p300dl.decoding.network import further_evidence
from p300dl.experiments.config.compose import check, compose, model_config
from p300dl.experiments.config.settings import model_spec
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.estimators import ClassicalEstimator, NetworkEstimator
from p300dl.experiments.evaluation.pipelines import held_out_parts, train_population, without_labels
from p300dl.experiments.evaluation.protocols import make_plan

PROTOCOL = ["protocol=cross_subject", "protocol.test_acts=8", "protocol.calibration_acts=0", "protocol.curve=[]"]
ROUNDS = (1, 3, 5)
HEADER = ["Network", "Seeds", "1 round", "3 rounds", "5 rounds", "3 rounds, logits only", "Another act's signal"]


def blocks(network: Network, act: Act, epochs: np.ndarray, n_rounds: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each block of rounds, as an act of its own: the candidates' scores, and those from the logits only."""
    logits = network(epochs)
    for start in range(0, act.n_rounds - n_rounds + 1, n_rounds):
        rows = (act.round >= start) & (act.round < start + n_rounds)
        summed = logits[rows] @ act.lit[rows]
        yield summed + further_evidence(network, epochs[rows], act.lit[rows], None, act.positions).sum(axis=0), summed


def figures(network: Network, prepare: Callable[[np.ndarray], np.ndarray], acts: list[Act]) -> np.ndarray:
    """One person's columns of the table."""
    signals = [prepare(act.epochs) for act in acts]

    def right(signals: list[np.ndarray], n_rounds: int) -> np.ndarray:
        pairs = zip(acts, signals, strict=True)
        hits = [
            np.argmax(both, axis=1) == act.target for act, own in pairs for both in blocks(network, act, own, n_rounds)
        ]
        return np.mean(hits, axis=0)

    by_rounds = {count: right(signals, count) for count in ROUNDS}
    control = right([*signals[1:], signals[0]], 3)[0]
    return np.array([*(own[0] for own in by_rounds.values()), by_rounds[3][1], control])


def trained(name: str, seed: int, population: list[Subject]) -> Network:
    settings = check(compose([*BASE, f"model={name}", f"seed={seed}"]))
    if settings.classical:
        return ClassicalEstimator(model_spec(model_config(name)), BLANK.frontend).join([], population)
    with tempfile.TemporaryDirectory() as scratch:
        estimator, members = NetworkEstimator(settings, BLANK.frontend, BLANK.ch_names, Path(scratch)), []
        for index, part in enumerate(held_out_parts(len(population), settings.trainer.members)):
            train = [subject for position, subject in enumerate(population) if position not in part]
            members.append(estimator.fit(train, [population[position] for position in part], f"population/{index}"))
        return estimator.join(members, population)


def row(name: str, n_seeds: int) -> list:
    by_seed = []
    for seed in range(n_seeds):
        people = []
        for population, judged in FOLDS:
            network = trained(name, seed, population)
            people += [figures(network, model.prepare, acts) for model, acts in judged]
        by_seed.append(np.mean(people, axis=0))
        print(name, "seed", seed, by_seed[-1].round(3), file=sys.stderr, flush=True)
    cells = list(np.mean(by_seed, axis=0))
    if n_seeds > 1:
        cells[1] = f"{cells[1]:.3f} ± {np.std(by_seed, axis=0, ddof=1)[1]:.3f}"
    return [name, n_seeds, *cells]


def head_row() -> list:
    people = [[score_act(model, act)["head"] for act in acts] for _, judged in FOLDS for model, acts in judged]
    return ["head", 1, *(np.mean([accuracy(acts, count) for acts in people]) for count in ROUNDS), None, None]


def folds() -> Iterator[tuple[list[Subject], list[tuple[Model, list[Act]]]]]:
    """Each fold's other people, and its own people's models and test acts."""
    for fold in make_plan(SETTINGS, DATA).folds:
        others = list(fold.population.values())
        model = train_population(BLANK, others, None, 1).model
        judged = [(without_labels(model, split.first(1)), split.test) for split in fold.splits]
        yield [Subject.of(acts, BLANK.frontend) for acts in others], judged


if __name__ == "__main__":
    torch.set_num_threads(1)
    threadpool_limits(1)
    BASE = [*files("speller-16-grid"), *PROTOCOL]
    SETTINGS = check(compose(BASE))
    DATA = load_data(SETTINGS)
    BLANK = blank_model(DATA.people.frontend, DATA.people.signal, SETTINGS.head)
    FOLDS = list(folds())
    default = ["head", "toeplitz_lda", "places_lda", "act_transformer:3", "conv1d:3", "eegnet", "transformer"]
    asked = (argument.partition(":") for argument in sys.argv[1:] or default)
    rows = (head_row() if name == "head" else row(name, int(seeds or 1)) for name, _, seeds in asked)
    markdown("speller-16-grid, no calibration", HEADER, rows)

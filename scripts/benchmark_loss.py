"""The loss ablation: P300DL_DATA=DIR python scripts/benchmark_loss.py [MODEL ...]

One network is trained per fold of speller-16 and judged alone, on acts 1 to 7 of people whom it has not seen. Those
are never test acts, so the defaults may be chosen from this table.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from measuring import files, markdown
from threadpoolctl import threadpool_limits

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.decoding.calibration.population.pretraining import Subject
from p300dl.decoding.metrics import ScoredAct, measure
from p300dl.experiments.config.compose import check, compose
from p300dl.experiments.data import load_data
from p300dl.experiments.evaluation.estimators import NetworkEstimator

VARIANTS = {
    "flash": ["loss=flash"],
    "hierarchical, weight 0.03": [],
    "weight 0.15": ["loss.act_weight=0.15"],
    "weight 1": ["loss.act_weight=1"],
    "weight 1, temperature 3": ["loss.act_weight=1", "loss.temperature=3"],
    "weight 0.03, groups re-drawn": ["loss.redraw=1"],
    "a quarter labelled": [],
    "a quarter labelled, the rest by marginal likelihood": ["loss.unlabelled_weight=1"],
}
BASE = [*files("speller-16"), "trainer.step_budget=250"]


def score(model: str, variant: str, seed: int) -> list[float]:
    settings = check(compose([*BASE, f"model={model}", f"seed={seed}", *VARIANTS[variant]]))
    figures = []
    for fold in range(4):
        others = [member for index, member in enumerate(MEMBERS) if index // 4 != fold]
        train, validation = others[:-2], others[-2:]
        if "quarter" in variant:
            train = [
                replace(one, acts=[act.with_target(UNKNOWN) if act.id % 4 else act for act in one.acts])
                for one in train
            ]
        with tempfile.TemporaryDirectory() as scratch:
            estimator = NetworkEstimator(settings, FRONTEND, list(PEOPLE.signal.channels), Path(scratch))
            network = estimator.fit(train, validation, f"fold-{fold}")
        for person in PEOPLE.members[4 * fold : 4 * fold + 4]:
            scaling = Subject.of(person.acts[:1], FRONTEND).scaling
            own = measure(
                [
                    ScoredAct.of(act, network(scaling.apply(FRONTEND.crop(act.epochs), FRONTEND)))
                    for act in person.acts[1:8]
                ]
            )
            figures.append([own["auc"], own["accuracy_by_rounds"]["3"]])
    return np.mean(figures, axis=0).tolist()


def row(model: str, variant: str) -> list[str]:
    runs = np.array([score(model, variant, seed) for seed in range(3)])
    return [variant, *(f"{column.mean():.3f} ± {column.std(ddof=1):.3f}" for column in runs.T)]


if __name__ == "__main__":
    torch.set_num_threads(1)
    threadpool_limits(1)
    DEFAULTS = check(compose(BASE))
    PEOPLE = load_data(DEFAULTS).people
    FRONTEND = PEOPLE.frontend
    MEMBERS = [Subject.of(person.acts, FRONTEND) for person in PEOPLE.members]
    for name in sys.argv[1:] or ("conv1d", "eegnet", "transformer"):
        markdown(
            f"{name}: mean ± deviation over 3 seeds",
            ["Loss", "AUC", "3 rounds"],
            (row(name, variant) for variant in VARIANTS),
        )

"""The permutation test: a run's result among those of the control with shuffled targets.

With n draws of which k are as good as the run, p = (k + 1) / (n + 1) (Ojala and Garriga 2010, JMLR 11).
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.decoding.metrics import ScoredAct, auc, mean
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.console import progress
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.protocols import Plan, make_plan, shuffled
from p300dl.experiments.evaluation.results import Outcome, by_person
from p300dl.experiments.parallel.executor import Executor

_TIE = 1e-9  # means of the same counts may differ by their rounding


def p_value(observed: float, null: np.ndarray) -> float:
    if not np.isfinite(observed):
        return np.nan
    return (1 + int((null >= observed - _TIE).sum())) / (1 + len(null))


def _figures(acts: list[ScoredAct], choices: list[int]) -> tuple[float, float]:
    """One person's accuracy after all rounds, and their AUC."""
    right = [choice == act.target for act, choice in zip(acts, choices, strict=True) if act.judged]
    logits, label = np.concatenate([act.logits for act in acts]), np.concatenate([act.label for act in acts])
    return mean(right), auc(logits, label)


def _choices(outcome: Outcome, settings: RunSettings) -> list[int]:
    activations = settings.decision.choice != "posterior"
    acts = outcome.outputs["mix"]
    return [int(act.blocks(None, activations=activations)[0].argmax()) if act.judged else -1 for act in acts]


def _by_refitting(settings: RunSettings, data: Data, executor: Executor, work: Path) -> Iterator[dict[str, Any]]:
    """Each draw's figures by person, from a whole run on shuffled targets."""
    n_draws = settings.protocol.permutations
    unfinished: dict[Job, int] = {}  # each with its draw
    outcomes: dict[int, list[Outcome]] = defaultdict(list)

    def jobs() -> Iterator[Job]:
        for draw in range(1, n_draws + 1):
            folds, folder = make_plan(settings, data, draw).folds, work / f"permutation-{draw}"
            of_draw = {Job.of(settings, data, fold, folder, brief=True): draw for fold in folds}
            unfinished.update(of_draw)
            yield from of_draw

    with progress("Permutations", n_draws) as advance:
        for job, future in executor.completed(partial(next, jobs(), None)):
            draw = unfinished.pop(job)
            outcomes[draw] += executor.result(future).outcomes
            if draw not in unfinished.values():
                people = by_person(outcomes.pop(draw), data.people.members)
                yield {one.person.id: _figures(one.outputs["mix"], _choices(one, settings)) for one in people}
                advance(f"draw {draw}")


def _by_relabelling(settings: RunSettings, outcomes: list[Outcome]) -> Iterator[dict[str, Any]]:
    """The same where no fit saw a tested label. The choices then stay as they are, and the test is exact."""
    # Taken first, since a copy of a scored act lacks the scores that places or an adapting model gave it.
    choices = [_choices(outcome, settings) for outcome in outcomes]
    for draw in range(1, settings.protocol.permutations + 1):
        figures = {}
        for number, outcome in enumerate(outcomes):
            seeds = {key: seed for seed, key in enumerate({(act.source, act.id): None for act in outcome.acts})}
            scored = []
            for act, own in zip(outcome.acts, outcome.outputs["mix"], strict=True):
                # The blocks that protocol.rounds cuts from an act share its seed, and so its target.
                drawn = shuffled(act, np.random.default_rng([settings.seed, draw, number, seeds[act.source, act.id]]))
                scored.append(replace(own, label=drawn.label, target=drawn.target))
            figures[outcome.person.id] = _figures(scored, choices[number])
        yield figures


def permutation_test(
    settings: RunSettings, data: Data, plan: Plan, outcomes: list[Outcome], executor: Executor, work: Path
) -> dict[str, Any]:
    """``permutation`` of ``metrics.json``: the test of the mean accuracy, or of the AUC without selections."""
    refits = plan.trains_on_tested_acts
    draws = _by_refitting(settings, data, executor, work) if refits else _by_relabelling(settings, outcomes)
    people = [outcome.person.id for outcome in outcomes]
    observed = np.array([_figures(outcome.outputs["mix"], _choices(outcome, settings)) for outcome in outcomes])
    null = np.array([[draw.get(person, (np.nan, np.nan)) for person in people] for draw in draws])
    tests: dict[str, dict[str, Any]] = {}
    for index, name in enumerate(("accuracy", "auc")):
        own, means = observed[:, index], np.sort([mean(draw) for draw in null[:, :, index]])
        tests[name] = {
            "p": p_value(mean(own), means),
            "observed": mean(own),
            "null": means,
            "subjects": {person: p_value(own[at], null[:, at, index]) for at, person in enumerate(people)},
        }
    statistic = "accuracy" if np.isfinite(tests["accuracy"]["observed"]) else "auc"
    return {"statistic": statistic, "n": len(null), "refitted": refits, **tests[statistic], "auc": tests["auc"]}

"""A sweep's section of the winner's report."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.trial import FrozenTrial, TrialState

from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.report.accuracy_plots import GREY, colour, whole_ticks
from p300dl.experiments.report.page import Plot, Section, Table, Unsupported

_PARTS = {"network_alone": "network alone", "whole_model": "whole model"}


def _history(study: optuna.Study, objective: str, figure: Any) -> None:
    axes, complete = figure.subplots(), study.get_trials(states=[TrialState.COMPLETE])
    numbers, values = [trial.number for trial in complete], np.array([trial.value for trial in complete], float)
    axes.scatter(numbers, values, color=colour(0), s=18, label="complete")
    axes.step(numbers, np.maximum.accumulate(values), where="post", color=colour(1), label="best so far")
    # A pruned trial's value is over fewer folds and not comparable, so it is only marked at the foot.
    for state, label, marker in ((TrialState.PRUNED, "pruned", "v"), (TrialState.FAIL, "failed", "x")):
        if numbers := [trial.number for trial in study.get_trials(states=[state])]:
            heights = [0.03] * len(numbers)
            axes.scatter(numbers, heights, marker=marker, color=GREY, label=label, transform=axes.get_xaxis_transform())
    axes.set(xlabel="trial", ylabel=f"validation {objective}")
    axes.margins(y=0.15)
    whole_ticks(axes)
    figure.legend(loc="outside right center")


def _importance(study: optuna.Study, figure: Any) -> None:
    values = [trial.value for trial in study.get_trials(states=[TrialState.COMPLETE])]
    if len(values) < 4 or len(set(values)) < 2:
        raise Unsupported(f"it needs 4 complete trials with differing results, and the study has {len(values)}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        importance = optuna.importance.get_param_importances(study)
    if not importance:
        raise Unsupported("no parameter was varied in all complete trials.")
    axes = figure.subplots()
    axes.barh(list(importance)[::-1], list(importance.values())[::-1], color=colour(0))
    axes.set(xlabel="importance")


def what_was_scored(trial: FrozenTrial, settings: RunSettings, scored: str, *, is_pretrained: bool) -> str:
    """A sentence on whose figure a trial's value is."""
    name, alone = settings.model_name, trial.user_attrs.get("network_alone")
    if not is_pretrained and not settings.spec.get("_target_"):
        return "That is the personal head alone."
    if not is_pretrained and (settings.classical or not settings.head.enabled):
        return f"That is {name} alone."
    name = str(settings.protocol.source) if is_pretrained else name
    if scored == "network" and (whole := trial.user_attrs.get("whole_model")) is not None:
        return f"That is {name} alone, which is what was searched; with the personal head it has {whole:.3f}."
    own = "" if alone is None else f"; the network alone has {alone:.3f}"
    return f"That is {name} with the personal head{own}."


def sweep_section(study: optuna.Study, objective: str, method: str, n_tests: int) -> Section:
    best, trials = study.best_trial, study.trials
    keys = list(dict.fromkeys(key for trial in trials for key in trial.params))
    rows = [
        [
            trial.number,
            trial.state.name.lower(),
            trial.value if trial.state == TrialState.COMPLETE else None,
            *(_shown(trial.params.get(key)) for key in keys),
            trial.user_attrs.get("error", ""),
            *(trial.user_attrs.get(key) if trial.state == TrialState.COMPLETE else None for key in _PARTS),
        ]
        for trial in trials
    ]
    text = [
        f"Trial {best.number} of {len(trials)} won, with a validation {objective} of {best.value:.3f}. {method}",
        "The rest of this page is the winner's result on the test acts, which no trial saw."
        + (f" As the sweep was extended, {n_tests} winners have now been scored on them." if n_tests > 1 else ""),
    ]
    winner = [[key, _shown(value)] for key, value in best.params.items()]
    starts = "The first trial of each architecture has the values that the sweep started from."
    rough, height = "Optuna's estimate. With few trials it is rough.", 0.9 + 0.28 * len(keys)
    header = ["trial", "state", objective, *keys, "error", *_PARTS.values()]
    items: list[Table | Plot] = [
        Table("best", "The winner's values. best.yaml holds its whole config.", ["option", "value"], winner),
        Plot("sweep_history", "History", starts, partial(_history, study, objective), (8.5, 2.8)),
        Plot("sweep_importance", "Parameter importance", rough, partial(_importance, study), (6.5, height)),
        Table("trials", "All trials", header, rows, folded=True),
    ]
    return Section("Sweep", items, text)


def _shown(value: Any) -> Any:
    return f"{value:.4g}" if isinstance(value, float) else value

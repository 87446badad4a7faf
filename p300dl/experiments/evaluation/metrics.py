"""From scored acts to the figures of ``metrics.json``."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from p300dl.decoding.decision.rejection import Rejector, Selections
from p300dl.decoding.decision.rules import CONFIDENCE_SCORES, Rules, stopping_figures
from p300dl.decoding.metrics import ScoredAct, average, bits, mean, measure
from p300dl.experiments.evaluation.folds import Outcome
from p300dl.experiments.evaluation.statistics import interval, paired

Figures = dict[str, Any]
_STOP_AT = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_RATES = (0.0, 0.05, 0.12, 0.2, 0.3)
_IDLE_ROUNDS = 10


def usual_rounds(outcomes: list[Outcome], wanted: int) -> int:
    """``wanted``, or fewer if some person's acts are shorter."""
    longest = [max((act.n_rounds for act in outcome.outputs["mix"] if act.judged), default=0) for outcome in outcomes]
    return min([wanted, *filter(None, longest)])


def idle_acts(acts: list[ScoredAct], n_rounds: int, repeats: int = 5) -> list[ScoredAct]:
    """Real acts without a target: each act's first rounds, with every flash drawn from that act's non-targets."""
    random, idle = np.random.default_rng(0), []
    for act in (act for act in acts if act.judged):
        others, used = act.logits[act.label == 0], act.round < n_rounds
        for _ in range(repeats if len(others) else 0):
            logits = np.resize(random.permutation(others), used.sum())
            idle.append(
                replace(act, logits=logits, lit=act.lit[used], round=act.round[used], label=0 * act.label[used])
            )
    return idle


def idle_figures(acts: list[ScoredAct], rules: Rules, n_rounds: int) -> dict[str, float]:
    attended = [act for act in acts if act.judged]
    return {
        "rounds": n_rounds,
        "idle_rejected": mean(
            [rules.is_idle(act.evidence(None)[0]) for act in idle_acts(attended, n_rounds) if act.judged]
        ),
        "attended_rejected": mean([rules.is_idle(act.evidence(min(n_rounds, act.n_rounds))[0]) for act in attended]),
    }


def _rejection(outcomes: list[Outcome], rules: Rules, n_rounds: int, defer: Callable) -> Callable[[], list[Figures]]:
    """For each person, score and stated rate: what was rejected, and how good the rest is.

    Thresholds come from the held-out acts in each person's model, never from the acts being judged.
    """
    references = [outcome.model.reference() if outcome.model else [] for outcome in outcomes]
    people: dict[int, dict[int, tuple[list[ScoredAct], float | None]]] = {}
    for index, (outcome, reference) in enumerate(zip(outcomes, references, strict=True)):
        if any(act.judged for act in reference) and any(act.judged for act in outcome.outputs["mix"]):
            people.setdefault(id(reference), {})[index] = outcome.outputs["mix"], outcome.person.seconds_per_round
    groups = [defer(partial(_rejected, references[min(own)], own, rules, n_rounds)) for own in people.values()]

    def results() -> list[Figures]:
        found = {index: figures for group in groups for index, figures in group().items()}
        return [found.get(index, {}) for index in range(len(outcomes))]

    return results


def _rejected(
    reference: list[ScoredAct], people: dict[int, tuple[list[ScoredAct], float | None]], rules: Rules, n_rounds: int
) -> dict[int, Figures]:
    """``people`` share the ``reference``, and each has their acts and the seconds of a round."""
    activations, rates = rules.choice != "posterior", sorted({*_RATES, rules.reject_rate})
    held_out = Selections.of(reference, n_rounds, activations=activations)
    rejectors = [Rejector(held_out, name) for name in CONFIDENCE_SCORES]
    thresholds = [[rejector.threshold(rate) for rate in rates] for rejector in rejectors]
    results: dict[int, Figures] = {index: {} for index in people}
    for index, (acts, pace) in people.items():
        own = Selections.of(acts, n_rounds, activations=activations)
        n_candidates = mean([act.n_candidates for act in acts if act.judged])
        for rejector, levels in zip(rejectors, thresholds, strict=True):
            confidence = rejector.confidence(own)
            for rate, threshold in zip(rates, levels, strict=True):
                kept = confidence >= threshold
                # A rejected act is repeated, so its time is spent and its bits are not.
                per_act = bits(mean(own.correct[kept]), n_candidates) * kept.mean() if kept.any() else 0.0
                results[index].setdefault(rejector.name, {})[f"{rate:g}"] = {
                    "threshold": threshold,
                    "rejected": 1 - kept.mean(),
                    "right_and_kept": (own.correct & kept).mean(),
                    "accuracy": mean(own.correct[kept]),
                    "bits_per_act": per_act,
                    "bits_per_minute": 60 * per_act / (n_rounds * (pace or np.nan)),
                }
    return results


def _person(outcome: Outcome, rules: Rules, idle_rounds: int) -> dict[str, Any]:
    activations, pace = rules.choice != "posterior", outcome.person.seconds_per_round
    methods = {name: measure(acts, pace, activations=activations) for name, acts in outcome.outputs.items()}
    mix = outcome.outputs["mix"]
    return methods["mix"] | {
        "methods": methods,
        "probability_sum": {key: measure(mix, activations=True)[key] for key in ("accuracy", "accuracy_by_rounds")},
        "stopping": {
            f"{level:g}": stopping_figures(mix, replace(rules, stop_at=level))
            for level in sorted({*_STOP_AT, rules.stop_at or 0.95})
        },
        "idle": idle_figures(mix, rules, idle_rounds),
    }


def _curve(outcomes: list[Outcome], n_rounds: int) -> dict[str, Any]:
    """Accuracy against acts of calibration, with intervals, and each method tested against the model."""
    points: dict[str, Any] = {}
    for n_acts, methods in outcomes[0].curve.items():
        values = {
            name: [
                outcome.curve[n_acts].get(name, {}).get("accuracy_by_rounds", {}).get(str(n_rounds), np.nan)
                for outcome in outcomes
            ]
            for name in methods
        }
        points[str(n_acts)] = {
            name: dict(zip(("accuracy", "low", "high"), interval(own), strict=True))
            | ({} if name == "mix" else {"mix_minus_this": paired(values["mix"], own)})
            for name, own in values.items()
        }
    return {"rounds": n_rounds, "points": points} if points else {}


def summarise(outcomes: list[Outcome], rules: Rules, defer: Callable = lambda task: task) -> dict[str, Any]:
    """``mean``, ``subjects``, and the figures that only exist over people."""
    rounds, idle_rounds = usual_rounds(outcomes, 5), usual_rounds(outcomes, _IDLE_ROUNDS)
    rejections = _rejection(outcomes, rules, rounds, defer)
    subjects = {outcome.person.id: _person(outcome, rules, idle_rounds) for outcome in outcomes}
    for figures, rejection in zip(subjects.values(), rejections(), strict=True):
        figures["rejection"] = rejection
    for outcome in (outcome for outcome in outcomes if outcome.curve):
        subjects[outcome.person.id]["calibration_curve"] = {
            str(n_acts): {
                name: {key: own[key] for key in ("auc", "accuracy_by_rounds")} for name, own in methods.items()
            }
            for n_acts, methods in outcome.curve.items()
        }
    overall = _mean(list(subjects.values()))
    sets: dict[str, list[str]] = {}
    for outcome in outcomes:
        sets.setdefault(outcome.person.data_set, []).append(outcome.person.id)
    by_set = {name: _mean([subjects[one] for one in own]) | {"people": own} for name, own in sets.items() if name}
    for outcome in (outcome for outcome in outcomes if outcome.person.traits):
        subjects[outcome.person.id]["traits"] = outcome.person.traits  # after the mean, in which they have no place
    curve = _curve(outcomes, usual_rounds(outcomes, 3)) if outcomes else {}
    figures = {"mean": overall, "subjects": subjects, "rejection_rounds": rounds, "calibration_curve": curve}
    return figures | ({"sets": by_set} if by_set else {})


def _mean(people: list[dict[str, Any]]) -> dict[str, Any]:
    overall = average(people)
    for point in (point for by_rate in overall.get("rejection", {}).values() for point in by_rate.values()):
        # Over all kept acts: a mean over people would hide that weak people keep few.
        point["accuracy"] = point["right_and_kept"] / (1 - point["rejected"]) if point["rejected"] < 1 else np.nan
    return overall

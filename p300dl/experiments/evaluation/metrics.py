"""From scored acts and decisions to the figures of ``metrics.json``."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.metrics import PAUSE_SECONDS, ScoredAct, accuracy, bits, mean, measure, over_people
from p300dl.experiments.evaluation.decisions import DEALT, REJECTION_ROUNDS, SHORT, USUAL_LEVEL, WHOLE, Decision
from p300dl.experiments.evaluation.results import FoldResult, Outcome
from p300dl.experiments.evaluation.statistics import deviation, interval, paired, reliability

Figures = dict[str, Any]
FEW_ROUNDS = 3
"""Where curves and tests are taken: few enough rounds that methods still differ."""
RELIABILITY_ROUNDS = 10


def usual_rounds(outcomes: Sequence[Outcome], wanted: int) -> int:
    """``wanted``, or fewer if some person's acts are shorter."""
    longest = [max((act.n_rounds for act in outcome.outputs["mix"] if act.judged), default=0) for outcome in outcomes]
    return min([wanted, *filter(None, longest)])


def _of_decisions(decisions: list[Decision]) -> Figures:
    """``accuracy`` counts every choice, accepted or not."""
    return {
        "accuracy": mean([one.right for one in decisions]),
        "right_and_accepted": mean([one.right and one.accepted for one in decisions]),
        "wrong_and_accepted": mean([not one.right and one.accepted for one in decisions]),
        "rounds": mean([one.rounds for one in decisions]),
        "flashes": mean([one.flashes for one in decisions]),
    }


def _decided(outcome: Outcome) -> Figures:
    by_rule = defaultdict(list)
    for decision in outcome.decisions:
        if decision.is_judged:
            by_rule[decision.rule].append(decision)
    whole, short, dealt = (by_rule.pop(rule, []) for rule in (WHOLE, SHORT, DEALT))
    return _only(_of_decisions(whole), "right_and_accepted", "wrong_and_accepted") | {
        "stopping": {level: _of_decisions(own) for level, own in by_rule.items()},
        "idle": {
            "rounds": mean([one.rounds for one in short]),
            "idle_rejected": mean([not one.accepted for one in dealt]),
            "attended_rejected": mean([not one.accepted for one in short]),
        },
    }


def _rejection(outcome: Outcome, pause: float) -> Figures:
    """For each score and stated rate: what was rejected, and how good the rest is."""
    if not (parts := outcome.rejections):
        return {}
    correct = np.concatenate([part.correct for part in parts])
    n_candidates = mean([act.n_candidates for act in outcome.outputs["mix"] if act.judged])
    seconds = parts[0].n_rounds * (outcome.person.seconds_per_round or np.nan) + pause
    figures: Figures = defaultdict(dict)
    for name in parts[0].kept:
        for index, rate in enumerate(parts[0].rates):
            kept = np.concatenate([part.kept[name][index] for part in parts])
            # A rejected act is repeated, so its time is spent and its bits are not.
            per_act = bits(mean(correct[kept]), n_candidates) * kept.mean() if kept.any() else 0.0
            figures[name][f"{rate:g}"] = {
                "threshold": np.mean([part.thresholds[name][index] for part in parts]),
                "rejected": 1 - kept.mean(),
                "right_and_kept": (correct & kept).mean(),
                "accuracy": mean(correct[kept]),
                "bits_per_act": per_act,
                "bits_per_minute": 60 * per_act / seconds,
            }
    return dict(figures)


def _selections(acts: Sequence[ScoredAct]) -> tuple[np.ndarray, np.ndarray]:
    """The confidence of the likeliest candidate, and whether it was the target, in all blocks of few rounds."""
    confidence, right = [np.zeros(0)], [np.zeros(0)]
    for act in (act for act in acts if act.judged):
        for size in range(1, min(act.n_rounds, RELIABILITY_ROUNDS) + 1):
            posteriors = act.posteriors(size)
            confidence.append(posteriors.max(axis=1))
            right.append(posteriors.argmax(axis=1) == act.target)
    return np.concatenate(confidence), np.concatenate(right)


def _only(figures: Figures, *keys: str) -> Figures:
    return {key: figures[key] for key in keys}


def _person(outcome: Outcome, rules: Rules, pause: float) -> Figures:
    activations, pace, mix = rules.choice != "posterior", outcome.person.seconds_per_round, outcome.outputs["mix"]
    methods = {
        name: measure(acts, pace, pause=pause, activations=activations) for name, acts in outcome.outputs.items()
    }
    figures = methods["mix"] | _decided(outcome)
    figures["methods"] = methods
    figures["probability_sum"] = _only(measure(mix, activations=True), "accuracy", "accuracy_by_rounds")
    figures["rejection"] = _rejection(outcome, pause)
    for count, outputs in outcome.by_calibration.items():
        point = {name: _only(measure(acts), "auc", "accuracy_by_rounds") for name, acts in outputs.items()}
        figures.setdefault("calibration_curve", {})[str(count)] = point
    return figures


def _curve(outcomes: Sequence[Outcome], n_rounds: int) -> Figures:
    """Accuracy against acts of calibration, with intervals, and each method tested against the model."""
    points: Figures = {}
    for count, methods in outcomes[0].by_calibration.items():
        values = {
            name: [accuracy(outcome.by_calibration[count].get(name, []), n_rounds) for outcome in outcomes]
            for name in methods
        }
        points[str(count)] = {name: _over_people(own) for name, own in values.items()}
        for name in (name for name in methods if name != "mix"):
            points[str(count)][name]["mix_minus_this"] = paired(values["mix"], values[name])
    return {"rounds": n_rounds, "points": points} if points else {}


def _over_people(accuracies: list[float]) -> Figures:
    centre, low, high = interval(accuracies)
    return {"accuracy": centre, "sd": deviation(accuracies), "low": low, "high": high}


def _at_usual_level(outcomes: Sequence[Outcome]) -> Figures:
    """Counts over all people, since a confidence is a promise about choices and not about people."""
    decisions = [one for outcome in outcomes for one in outcome.decisions if one.rule == USUAL_LEVEL and one.is_judged]
    sure = [one for one in decisions if one.accepted and one.confidence >= float(USUAL_LEVEL)]
    return {"acts": len(decisions), "accepted": len(sure), "right": sum(one.right for one in sure)}


def summarise(outcomes: Sequence[Outcome], rules: Rules, pause: float = PAUSE_SECONDS) -> Figures:
    """``subjects``, their ``mean`` and ``sd``, and the figures that only exist over people."""
    subjects = {outcome.person.id: _person(outcome, rules, pause) for outcome in outcomes}
    confidence, right = np.zeros(0), np.zeros(0)
    for outcome in outcomes:
        own_confidence, own_right = _selections(outcome.outputs["mix"])
        subjects[outcome.person.id] |= _only(reliability(own_confidence, own_right), "ece", "brier")
        confidence, right = np.append(confidence, own_confidence), np.append(right, own_right)
    summary = {
        "mean": _mean(list(subjects.values())),
        "sd": over_people(list(subjects.values()), deviation),
        "subjects": subjects,
        "pause": pause,
        "rejection_rounds": usual_rounds(outcomes, REJECTION_ROUNDS),
        "calibration_curve": _curve(outcomes, usual_rounds(outcomes, FEW_ROUNDS)) if outcomes else {},
        "reliability": reliability(confidence, right),
        "sure_choices": _at_usual_level(outcomes),
    }
    sets = defaultdict(list)
    for person in (outcome.person for outcome in outcomes if outcome.person.data_set):
        sets[person.data_set].append(person.id)
    if sets:
        summary["sets"] = {name: _mean([subjects[one] for one in own]) | {"people": own} for name, own in sets.items()}
    for person in (outcome.person for outcome in outcomes if outcome.person.traits):
        subjects[person.id]["traits"] = person.traits  # after the means, in which they have no place
    return summary


def _mean(people: list[Figures]) -> Figures:
    overall = over_people(people)
    for point in (point for by_rate in overall.get("rejection", {}).values() for point in by_rate.values()):
        # Over all kept acts: a mean over people would hide that weak people keep few.
        point["accuracy"] = point["right_and_kept"] / (1 - point["rejected"]) if point["rejected"] < 1 else np.nan
    return overall


def channel_selection(outcomes: Sequence[Outcome], results: Sequence[FoldResult], count: int) -> Figures:
    """What each fold's search chose, and the accuracy of shrinkage LDA by the number of electrodes."""
    n_rounds = usual_rounds(outcomes, FEW_ROUNDS)
    points = {}
    for size in outcomes[0].by_electrodes if outcomes else ():
        scored = {outcome.person.id: outcome.by_electrodes[size].get("lda", []) for outcome in outcomes}
        accuracies = {person: accuracy(acts, n_rounds) for person, acts in scored.items()}
        aucs = {person: measure(acts)["auc"] for person, acts in scored.items()}
        points[str(size)] = _over_people(list(accuracies.values())) | {"auc": mean(list(aucs.values()))}
        points[str(size)]["subjects"] = {one: {"accuracy": accuracies[one], "auc": aucs[one]} for one in scored}
    return {
        "count": count,
        "chosen": {result.name: result.ranking[:count] for result in results},
        "ranking": {result.name: result.ranking for result in results},
        "rounds": n_rounds,
        "points": points,
    }

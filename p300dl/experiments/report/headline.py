"""A run's answer in plain words, and the warnings that stand before it. They need only ``metrics.json``."""

import math
from typing import Any

from p300dl.core.errors import listing
from p300dl.decoding.metrics import mean
from p300dl.experiments.evaluation.statistics import interval, paired
from p300dl.experiments.report.summary import (
    OWN_METHODS,
    PARTS,
    Metrics,
    column,
    few_rounds,
    has_both_parts,
    method_name,
    number,
    parts,
    rounds_text,
    shared_rounds,
)

_FEWEST_FOR_SIGNIFICANCE = 6  # with fewer people, Wilcoxon's p cannot fall below 0.05
_SURE = 0.95


def flags(metrics: Metrics) -> list[str]:
    said = []
    if metrics["simulated"]:
        said.append("The data is SIMULATED. These figures say nothing about real people.")
    has_selections = "mean" not in metrics or math.isfinite(number(metrics, "mean", "accuracy"))
    if metrics["estimated"] and has_selections:
        said.append(
            "Selection accuracy is ESTIMATED: the files do not say what each flash lit, so groups are invented."
        )
    if metrics["judged_on"] != "test":
        said.append("These are VALIDATION figures: the same acts set early stopping and the mix. There was no test.")
    if seen := metrics.get("seen_by_start"):
        said.append(_seen(seen, metrics["judged_on"]))
    if copies := metrics.get("copies"):
        said.append(f"The data holds a COPY, which could have put training acts into the test. {_first_of(copies)}")
    if (sure := metrics.get("sure_choices")) and sure["right"] < _SURE * sure["accepted"]:
        said.append(
            f"Confidence is TOO HIGH: choices accepted at {_SURE} were right less often than that, in {sure['right']} "
            f"of {sure['accepted']} ({sure['right'] / sure['accepted']:.0%})."
        )
    if warnings := metrics.get("signal_warnings"):
        said.append(f"The SIGNAL drew a warning. {_first_of(warnings)}")
    return said


def _first_of(sentences: list[str]) -> str:
    first, *others = sentences
    return f"{first} The report lists {len(others)} more." if others else first


def _seen(seen: dict[str, Any], judged_on: str) -> str:
    if seen.get("constants"):
        return (
            f"People {listing(seen['people'])} were SEEN in training the constants that every run starts from, which "
            f"are those of {seen['source']}. These figures may be a little too high for new people."
        )
    if seen["acts"] is None:
        return (
            f"The {judged_on} acts may have been SEEN in fitting: {seen['source']} was trained on a data set of the "
            "same name, and does not list its acts. If so, these figures are too high."
        )
    return (
        f"{seen['acts']} of the {seen['of']} {judged_on} acts were SEEN in fitting {seen['source']}, from which this "
        f"run started (people {listing(seen['people'])}). These figures are too high for new data."
    )


def _subject(metrics: Metrics) -> str:
    """What made the run's main figures, as the subject of a sentence."""
    name = metrics.get("model") or "The model"
    if parts(metrics) == ["head"]:
        whose = "" if name == "head" else f" of {name}"
        return f"The personal head{whose}, without a network,"
    return f"{name} with the personal head" if "head" in parts(metrics) else f"{name} alone"


def _duration(metrics: Metrics, rounds: float) -> str:
    seconds = rounds * number(metrics, "mean", "seconds_per_round")
    return f"{rounds_text(rounds)} ({seconds:.1f} s)" if math.isfinite(seconds) else rounds_text(rounds)


def _people(metrics: Metrics) -> str:
    return "1 person" if len(metrics["subjects"]) == 1 else f"{len(metrics['subjects'])} people"


def answer(metrics: Metrics) -> list[str]:
    overall = metrics["mean"]
    if not math.isfinite(number(overall, "auc")):
        return ["No labelled act was held out, so there is nothing to judge. The model was still trained."]
    auc = f"an AUC of {overall['auc']:.3f}"
    if has_both_parts(metrics):
        network, head = (overall["methods"][name]["auc"] for name in PARTS)
        auc += f" (the network alone {network:.3f}, the head alone {head:.3f})"
    if shared_rounds(metrics):
        few = few_rounds(metrics)
        sentences = [
            _accuracy(metrics),
            f"{_after_few_rounds(metrics, few)} It tells single flashes apart with {auc}.",
            _by_set(metrics),
            _against_baselines(metrics, few),
            _by_calibration(metrics),
            _stopping(metrics),
        ]
    else:
        sentences = [
            f"{_subject(metrics)} tells single flashes apart with {auc}. That is over {_people(metrics)}.",
            "No selection can be judged: the data does not say what its flashes lit.",
        ]
    return list(filter(None, [*sentences, _electrodes(metrics), _permutation(metrics)]))


def _accuracy(metrics: Metrics) -> str:
    overall = metrics["mean"]
    _, low, high = interval(column(metrics, "accuracy"))
    spread = f"; 95% interval {low:.1%} to {high:.1%}" if low < high else ""
    text = (
        f"{_subject(metrics)} chose right in {overall['accuracy']:.1%} of acts after "
        f"{_duration(metrics, overall['rounds'])}, where chance is {overall['chance']:.0%} "
        f"({_people(metrics)}{spread}). {overall['right_and_accepted']:.1%} were right and accepted."
    )
    if not has_both_parts(metrics):
        return text
    network, head = (overall["methods"][name]["accuracy"] for name in PARTS)
    return f"{text} The network alone chose right in {network:.1%}, and the head alone in {head:.1%}."


def _after_few_rounds(metrics: Metrics, few: int) -> str:
    text = f"After {_duration(metrics, few)} it chose right in {number(metrics, 'mean', 'accuracy_by_rounds', few):.0%}"
    alone = number(metrics, "mean", "methods", "network", "accuracy_by_rounds", few)
    return f"{text}, and the network alone in {alone:.0%}." if has_both_parts(metrics) else f"{text}."


def _by_set(metrics: Metrics) -> str | None:
    figures = []
    for name, own in metrics.get("sets", {}).items():
        if math.isfinite(number(own, "accuracy")):
            alone = f"; the network alone {number(own, 'methods', 'network', 'accuracy'):.1%}"
            details = f"chance {own['chance']:.0%}{alone if has_both_parts(metrics) else ''}"
            figures.append(f"{own['accuracy']:.1%} on {name} ({details})")
    return f"By data set, after all rounds, it has {listing(figures)}." if figures else None


def _against_baselines(metrics: Metrics, few: int) -> str:
    if not (rivals := [name for name in metrics["mean"]["methods"] if name not in OWN_METHODS]):
        return "No baseline was scored in this run."
    accuracies = {name: number(metrics, "mean", "methods", name, "accuracy_by_rounds", few) for name in rivals}
    best = max(rivals, key=accuracies.__getitem__)
    ours = column(metrics, "accuracy_by_rounds", few)
    theirs = column(metrics, "methods", best, "accuracy_by_rounds", few)
    test, verdict = paired(ours, theirs), "a tie"
    if test["difference"]:
        leader = "the model" if test["difference"] > 0 else "the baseline"
        verdict = f"{leader} leads by {abs(100 * test['difference']):.1f} points"
    if len(ours) >= _FEWEST_FOR_SIGNIFICANCE:
        verdict += f" (paired p = {test['p']:.2g})"
    elif len(ours) > 1:
        verdict += f", though {_people(metrics)} are too few to show a difference"
    return (
        f"The best baseline on the same split, {method_name(best)}, has {accuracies[best]:.0%} after "
        f"{rounds_text(few)}: {verdict}."
    )


def _by_calibration(metrics: Metrics) -> str | None:
    if not (curve := metrics.get("calibration_curve")):
        return None
    points = ", ".join(f"{number(own, 'mix', 'accuracy'):.0%} with {count}" for count, own in curve["points"].items())
    return f"By acts of calibration, accuracy after {_duration(metrics, curve['rounds'])} is {points}."


def _stopping(metrics: Metrics) -> str:
    stop = metrics["mean"]["stopping"][f"{_SURE}"]
    return (
        f"Stopping at a posterior of {_SURE} gives {stop['accuracy']:.0%} in {_duration(metrics, stop['rounds'])} on "
        f"average: {stop['right_and_accepted']:.0%} of acts are right and accepted, and "
        f"{stop['wrong_and_accepted']:.0%} wrong and accepted."
    )


def _electrodes(metrics: Metrics) -> str | None:
    if not (selection := metrics.get("channel_selection")):
        return None
    return (
        f"Each fold chose {selection['count']} electrodes on its training acts. On all acts, the search chose "
        f"{listing(selection['chosen']['final'], 32)}."
    )


def _permutation(metrics: Metrics) -> str | None:
    if not (test := metrics.get("permutation")):
        return None
    name = "accuracy" if test["statistic"] == "accuracy" else "AUC"
    return (
        f"A permutation test of the {name} gives p = {test['p']:.3g}: {test['n']} draws of shuffled targets have a "
        f"mean of {mean(test['null']):.3f}, against {test['observed']:.3f}."
    )

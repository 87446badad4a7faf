"""A run's answer in plain words, and the warnings that stand before it. They need only ``metrics.json``."""

import math
from typing import Any

from p300dl.core.errors import listing
from p300dl.experiments.evaluation.statistics import interval, paired
from p300dl.experiments.report.summary import OWN_METHODS, Metrics, column, method_name, number, shared_rounds

_FEWEST_FOR_SIGNIFICANCE = 6  # with fewer people, Wilcoxon's p cannot fall below 0.05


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
    if count := len(metrics.get("signal_warnings", ())):
        more = f" The report lists {count - 1} more." * (count > 1)
        said.append(f"The SIGNAL drew a warning. {metrics['signal_warnings'][0]}{more}")
    return said


def _seen(seen: dict[str, Any], judged_on: str) -> str:
    if seen["acts"] is None:
        return (
            f"The {judged_on} acts may have been SEEN in fitting: {seen['source']} was trained on a data set of the "
            "same name, and does not list its acts. If so, these figures are too high."
        )
    return (
        f"{seen['acts']} of the {seen['of']} {judged_on} acts were SEEN in fitting {seen['source']}, from which this "
        f"run started (people {listing(seen['people'])}). These figures are too high for new data."
    )


def parts(metrics: Metrics) -> list[str]:
    """Which of ``network`` and ``head`` the model has."""
    return [name for name in OWN_METHODS[1:] if name in metrics.get("mean", {}).get("methods", {})]


def maker(metrics: Metrics) -> str:
    """What made the run's main figures."""
    name = metrics.get("model") or "The model"
    if parts(metrics) == ["head"]:
        return f"The personal head{f' of {name}' * (name != 'head')}, without a network,"
    return f"{name} with the personal head" if "head" in parts(metrics) else f"{name} alone"


def _duration(metrics: Metrics, rounds: float) -> str:
    seconds = rounds * number(metrics, "mean", "seconds_per_round")
    return f"{round(rounds, 1):g} round{'s' * (rounds != 1)}" + (
        f" ({seconds:.1f} s)" if math.isfinite(seconds) else ""
    )


def answer(metrics: Metrics) -> list[str]:
    overall, n_people = metrics["mean"], len(metrics["subjects"])
    if not math.isfinite(number(overall, "auc")):
        return ["No labelled act was held out, so there is nothing to judge. The model was still trained."]
    people = "1 person" if n_people == 1 else f"{n_people} people"
    is_mixed = len(parts(metrics)) == 2
    network, head = (overall["methods"].get(name) for name in OWN_METHODS[1:])
    auc = f"an AUC of {overall['auc']:.3f}"
    auc += f" (the network alone {network['auc']:.3f}, the head alone {head['auc']:.3f})" if is_mixed else ""
    if not (rounds := shared_rounds(metrics)):
        return [
            f"{maker(metrics)} tells single flashes apart with {auc}. That is over {people}.",
            "No selection can be judged: the data does not say what its flashes lit.",
        ]
    _, low, high = interval(column(metrics, "accuracy"))
    spread = f"; 95% interval {low:.1%} to {high:.1%}" if low < high else ""
    few, (at_few, *_) = min(3, rounds[-1]), interval(column(metrics, "accuracy_by_rounds", min(3, rounds[-1])))
    sentences = [
        f"{maker(metrics)} chose right in {overall['accuracy']:.1%} of acts after "
        f"{_duration(metrics, overall['rounds'])}, "
        f"where chance is {overall['chance']:.0%} ({people}{spread}).",
        f"After {_duration(metrics, few)} it chose right in {at_few:.0%}",
    ]
    if is_mixed:
        sentences[0] += (
            f" The network alone chose right in {network['accuracy']:.1%}, and the head alone in "
            f"{head['accuracy']:.1%}."
        )
        sentences[1] += f", and the network alone in {number(network, 'accuracy_by_rounds', few):.0%}"
    sentences[1] += f". It tells single flashes apart with {auc}."
    if sets := metrics.get("sets"):
        by_set = (
            f"{number(own, 'accuracy'):.1%} on {name} (chance {number(own, 'chance'):.0%}"
            + f"; the network alone {number(own, 'methods', 'network', 'accuracy'):.1%}" * is_mixed
            + ")"
            for name, own in sets.items()
            if math.isfinite(number(own, "accuracy"))
        )
        sentences.append(f"By data set, after all rounds, it has {listing(by_set)}.")
    if rivals := [name for name in overall["methods"] if name not in OWN_METHODS]:
        best = max(rivals, key=lambda name: number(overall, "methods", name, "accuracy_by_rounds", few))
        theirs = column(metrics, "methods", best, "accuracy_by_rounds", few)
        test = paired(column(metrics, "accuracy_by_rounds", few), theirs)
        verdict = (
            "the model leads" if test["difference"] > 0 else "the baseline leads" if test["difference"] < 0 else "a tie"
        )
        margin = f" by {abs(100 * test['difference']):.1f} points" if test["difference"] else ""
        significance = f" (paired p = {test['p']:.2g})" if math.isfinite(test["p"]) else ""
        if significance and n_people < _FEWEST_FOR_SIGNIFICANCE:
            significance = f", though {people} are too few to show a difference"
        sentences.append(
            f"The best baseline on the same split, {method_name(best)}, has {interval(theirs)[0]:.0%} after "
            f"{few} round{'s' * (few != 1)}: {verdict}{margin}{significance}."
        )
    else:
        sentences.append("No baseline was scored in this run.")
    if curve := metrics.get("calibration_curve"):
        points = ", ".join(f"{number(own, 'mix', 'accuracy'):.0%} with {n}" for n, own in curve["points"].items())
        sentences.append(f"By acts of calibration, accuracy after {_duration(metrics, curve['rounds'])} is {points}.")
    stop = overall["stopping"]["0.95"]
    sentences.append(
        f"Stopping at a posterior of 0.95 gives {stop['accuracy']:.0%} in {_duration(metrics, stop['rounds'])} on "
        "average."
    )
    return sentences

"""Plots of how well, and how surely, selections are made. Each fills a matplotlib figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from p300dl.decoding.decision.rules import STACKERS
from p300dl.decoding.metrics import ScoredAct, mean
from p300dl.experiments.evaluation.results import Outputs
from p300dl.experiments.evaluation.statistics import FEWEST_FOR_AN_INTERVAL, interval
from p300dl.experiments.report.page import Unsupported
from p300dl.experiments.report.summary import Metrics, column, method_name, number, shared_rounds, shown_methods

COLOURS = ("#0b5a94", "#d55e00", "#009e73", "#8e5ea2", "#b8860b", "#56b4e9", "#cc79a7", "#555555")
GREY = "#b9c1c8"
_NAMED_SCORES = ("posterior", "max_minus_second", *STACKERS)
_MOST_CURVES_PER_FOLD = 6
_FALSE_POSITIVE_RATES = np.linspace(0, 1, 201)
NO_SELECTION = "no act has both a known target and known groups, so no selection can be judged."
NO_CLASSES = "no judged act has both target and non-target flashes."


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def band(axes: Any, x: Any, columns: list[list[float]], label: str, index: int, *, shaded: bool = True) -> None:
    """A mean over people, with its 95% interval."""
    centre, low, high = np.array([interval(values) for values in columns]).T
    axes.plot(x, centre, marker="o", markersize=3, color=colour(index), label=label, linewidth=2 if index == 0 else 1.2)
    if shaded:
        axes.fill_between(x, low, high, color=colour(index), alpha=0.13, linewidth=0)


def band_caption(n_people: int) -> str:
    if n_people < FEWEST_FOR_AN_INTERVAL:
        return f"Means over people, with no interval for fewer than {FEWEST_FOR_AN_INTERVAL}."
    return "Bands are 95% bootstrap intervals over people."


def whole_ticks(axes: Any) -> None:
    axes.locator_params(axis="x", integer=True)


def judged_rounds(metrics: Metrics) -> list[int]:
    if not (rounds := shared_rounds(metrics)):
        raise Unsupported(NO_SELECTION)
    return rounds


def by_rounds(metrics: Metrics, figure: Any) -> None:
    rounds = judged_rounds(metrics)
    left, right = figure.subplots(1, 2)
    timed = np.isfinite(number(metrics, "mean", "seconds_per_round"))
    rate = "bits_per_minute_by_rounds" if timed else "bits_by_rounds"
    for axes, key in ((left, "accuracy_by_rounds"), (right, rate)):
        axes.plot(rounds, [column(metrics, key, count) for count in rounds], color=GREY, linewidth=0.5, alpha=0.7)
        for index, name in enumerate(shown_methods(metrics)):
            columns = [column(metrics, "methods", name, key, count) for count in rounds]
            band(axes, rounds, columns, method_name(name), index, shaded=not index)
        whole_ticks(axes)
    left.axhline(metrics["mean"]["chance"], color="black", linestyle=":", linewidth=0.8, label="chance")
    left.set(xlabel="rounds", ylabel="accuracy", ylim=(0, 1.02))
    unit = f"bits per minute, with pauses of {metrics['pause']:g} s" if timed else "bits per selection (no flash times)"
    right.set(xlabel="rounds", ylabel=unit, ylim=(0, None))
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=6)


def calibration_curve(metrics: Metrics, figure: Any) -> None:
    judged_rounds(metrics)
    if not (curve := metrics["calibration_curve"]):
        raise Unsupported("only one amount of calibration was scored. Ask for more with protocol.curve=[1,2,4].")
    axes, counts = figure.subplots(), [int(count) for count in curve["points"]]
    for index, name in enumerate(shown_methods(metrics)):
        values = [
            column(metrics, "calibration_curve", count, name, "accuracy_by_rounds", curve["rounds"]) for count in counts
        ]
        band(axes, counts, values, method_name(name), index)
    axes.set(
        xlabel="acts of calibration", ylabel=f"accuracy after {curve['rounds']} rounds", xticks=counts, ylim=(0, 1.02)
    )
    figure.legend(loc="outside right center")


def roc_curves(metrics: Metrics, people: list[Outputs]) -> dict[str, np.ndarray]:
    """By each method's title, the mean over people of the true-positive rate, at 201 false-positive rates."""
    curves = {}
    for name in shown_methods(metrics):
        rates = []
        for acts in (outputs[name] for outputs in people if name in outputs):
            logits, label = np.concatenate([act.logits for act in acts]), np.concatenate([act.label for act in acts])
            if {0, 1} <= set(label):
                thresholds = np.quantile(logits[label == 0], 1 - _FALSE_POSITIVE_RATES)
                rates.append((logits[label == 1, None] > thresholds).mean(axis=0))
        if rates:
            curves[f"{method_name(name)} ({number(metrics, 'mean', 'methods', name, 'auc'):.3f})"] = np.mean(rates, 0)
    return curves


def roc(curves: dict[str, np.ndarray], figure: Any) -> None:
    if not curves:
        raise Unsupported(NO_CLASSES)
    axes = figure.subplots()
    for index, (title, rates) in enumerate(curves.items()):
        width = 1.2 if index else 2
        axes.plot([0, *_FALSE_POSITIVE_RATES, 1], [0, *rates, 1], color=colour(index), linewidth=width, label=title)
    axes.plot([0, 1], [0, 1], color="black", linestyle=":", linewidth=0.8)
    axes.set(xlabel="false-positive rate", ylabel="true-positive rate", xlim=(0, 1), ylim=(0, 1.01), aspect="equal")
    figure.legend(loc="outside right center", title="method (AUC)")


def permutation(metrics: Metrics, figure: Any) -> None:
    test, axes = metrics["permutation"], figure.subplots()
    if not np.isfinite(test["observed"]):
        raise Unsupported(NO_CLASSES)
    axes.hist(test["null"], bins="auto", color=GREY, label=f"{test['n']} draws of shuffled targets")
    axes.axvline(test["observed"], color=colour(1), label=f"this run: p = {test['p']:.3g}")
    axes.set(xlabel="accuracy after all rounds" if test["statistic"] == "accuracy" else "flash AUC", ylabel="draws")
    figure.legend(loc="outside upper center", ncols=2)


@dataclass(frozen=True)
class Activations:
    """Selections: their largest activations (selections, ranks), their confidence, and whether they were right."""

    ranked: np.ndarray
    confidence: np.ndarray
    right: np.ndarray

    @classmethod
    def of(cls, acts: list[ScoredAct], n_rounds: int) -> "Activations":
        judged = [(act, min(n_rounds, act.n_rounds)) for act in acts if act.judged]
        width = min([12, *(act.n_candidates for act, _ in judged)])
        ranked = [-np.sort(-act.blocks(size, activations=True))[:, :width] for act, size in judged]
        confidence = np.concatenate([[], *(act.posteriors(size).max(axis=1) for act, size in judged)])
        right = np.concatenate([[], *(act.correct(size) for act, size in judged)]).astype(bool)
        return cls(np.concatenate([np.zeros((0, width)), *ranked]), confidence, right)

    def draw(self, figure: Any) -> None:
        if not len(self.right):
            raise Unsupported(NO_SELECTION)
        first, second = figure.subplots(1, 2)
        for index, (name, rows) in enumerate((("right", self.right), ("wrong", ~self.right))):
            if not (count := rows.sum()):
                continue
            low, centre, high = np.quantile(self.ranked[rows], [0.25, 0.5, 0.75], axis=0)
            ranks = np.arange(1, len(centre) + 1) + 0.1 * index
            style = {"color": colour(index), "marker": "o", "markersize": 3, "label": f"{name} ({count})"}
            first.errorbar(ranks, centre, [centre - low, high - centre], **style)
            shares = np.full(count, 1 / count)
            second.hist(self.confidence[rows], np.linspace(0, 1, 21), weights=shares, color=colour(index), alpha=0.6)
        first.set(xlabel="candidates, from most to least active", ylabel="activation (sum of probabilities)")
        second.set(xlabel="confidence (posterior of the choice)", ylabel="share of selections")
        whole_ticks(first)
        first.legend()


def reliability(metrics: Metrics, figure: Any) -> None:
    judged_rounds(metrics)
    bins = [own for own in metrics["reliability"]["bins"] if own["count"]]
    curve, counts = figure.subplots(1, 2, sharex=True)
    curve.plot([0, 1], [0, 1], color="black", linestyle=":", linewidth=0.8)
    curve.plot([own["confidence"] for own in bins], [own["accuracy"] for own in bins], marker="o", color=colour(0))
    curve.set(xlabel="confidence", ylabel="accuracy", xlim=(0, 1.02), ylim=(0, 1.02))
    bars = counts.bar([own["from"] for own in bins], [own["count"] for own in bins], 0.095, align="edge", color=GREY)
    counts.bar_label(bars, fontsize=7)
    counts.set(xlabel="confidence", ylabel="selections")


def rejection(metrics: Metrics, figure: Any) -> None:
    judged_rounds(metrics)
    if not (scores := metrics["mean"].get("rejection")):
        raise Unsupported(
            "no acts were held out to set thresholds on. That needs two acts of calibration, or other people."
        )
    if number(scores, "posterior", "0", "accuracy") == 1:
        raise Unsupported(f"every selection was right after {metrics['rejection_rounds']} rounds, so none gains.")
    axes = figure.subplots()
    others = [name for name in scores if name not in _NAMED_SCORES]
    for name, by_rate in sorted(scores.items(), key=lambda item: item[0] in others):
        points = [[number(point, key) for point in by_rate.values()] for key in ("rejected", "accuracy")]
        if name in _NAMED_SCORES:
            index = _NAMED_SCORES.index(name)
            style = {"color": colour(index), "linewidth": 1.3 if index else 2.5, "marker": "o", "markersize": 3}
            axes.plot(*points, label=name.replace("_", " "), zorder=2 if index else 3, **style)
        else:
            label = f"{len(others)} other scores" if name == others[0] else None
            axes.plot(*points, color=GREY, linewidth=0.6, zorder=1, label=label)
    axes.set(
        xlabel="share of selections rejected",
        ylabel=f"accuracy of the rest, after {metrics['rejection_rounds']} rounds",
    )
    figure.legend(loc="outside right center")


def stopping(metrics: Metrics, figure: Any) -> None:
    rounds, axes = judged_rounds(metrics), figure.subplots()
    fixed = [mean(column(metrics, "accuracy_by_rounds", count)) for count in rounds]
    axes.plot(rounds, fixed, color=colour(1), label="fixed rounds")
    levels = metrics["mean"]["stopping"]
    lengths = [point["rounds"] for point in levels.values()]
    for index, key, label in ((0, "accuracy", "dynamic stopping"), (2, "right_and_accepted", "right and accepted")):
        axes.plot(lengths, [point[key] for point in levels.values()], marker="o", color=colour(index), label=label)
    usual = (levels["0.95"]["rounds"], levels["0.95"]["accuracy"])
    axes.annotate("0.95", usual, (-3, 6), textcoords="offset points", ha="right")
    axes.set(xlabel="mean rounds", ylabel="accuracy")
    axes.margins(0.1)
    axes.legend(loc="lower right")


def learning_curves(folds: dict[str, list[list[dict[str, float]]]], figure: Any) -> None:
    """``folds`` has the histories of each fold's networks, under the fold's title."""
    if not folds:
        raise Unsupported("no network was trained in this run.")
    panels = figure.subplots(1, 3, sharex=True)
    titles = {"train/loss": "training loss", "val/loss": "validation loss", "val/auc": "validation AUC"}
    # With more folds than colours, the first ones and the last fit are named, and the rest are grey.
    named = list(folds) if len(folds) <= len(COLOURS) else [*list(folds)[: len(COLOURS) - 2], list(folds)[-1]]
    handles = {}
    for axes, (key, title) in zip(panels, titles.items(), strict=True):
        for fold, histories in folds.items():
            label = fold if fold in named else f"{len(folds) - len(named)} other folds"
            style = {"color": colour(named.index(fold)), "zorder": 3} if fold in named else {"color": GREY}
            for history in histories[:: -(-len(histories) // _MOST_CURVES_PER_FOLD)]:
                values = [epoch.get(key, np.nan) for epoch in history]
                epochs = range(1, len(values) + 1)
                (handles[label],) = axes.plot(epochs, values, linewidth=0.9, marker=".", markersize=2, **style)
        axes.set(xlabel="epoch", ylabel=title)
        whole_ticks(axes)
    figure.legend(
        handles.values(), handles, loc="outside lower center", ncols=max(1, 120 // max(30, *map(len, handles)))
    )

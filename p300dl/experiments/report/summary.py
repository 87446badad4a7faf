"""A run's tables. They need only ``metrics.json``."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from p300dl.decoding.metrics import mean
from p300dl.experiments.evaluation.metrics import FEW_ROUNDS
from p300dl.experiments.evaluation.statistics import deviation, paired
from p300dl.experiments.report.page import Spread, Table

Metrics = dict[str, Any]
Measures = dict[str, tuple]
"""By its label, the path of keys to a figure of a person."""
PARTS = ("network", "head")
OWN_METHODS = ("mix", *PARTS)
_NAMES = {
    "mix": "the model", "network": "network alone", "head": "head alone", "lda": "shrinkage LDA",
    "toeplitz_lda": "block-Toeplitz LDA", "xdawn_ts": "xDAWN and tangent space", "mdm": "minimum distance to mean",
    "places_lda": "block-Toeplitz LDA with places", "none": "head alone",
}  # fmt: skip


def method_name(key: str) -> str:
    return _NAMES.get(key, key)


def rounds_text(count: float) -> str:
    return "1 round" if count == 1 else f"{round(count, 1):g} rounds"


def number(node: Any, *keys: Any) -> float:
    """The figure at a path of keys, or NaN."""
    for key in keys:
        node = node.get(str(key)) if isinstance(node, dict) else None
    return math.nan if node is None else float(node)


def column(metrics: Metrics, *keys: Any) -> list[float]:
    return [number(person, *keys) for person in metrics["subjects"].values()]


def spread(values: Sequence[float]) -> Spread:
    return Spread(mean(values), deviation(values))


def shared_rounds(metrics: Metrics) -> list[int]:
    """The counts of rounds that every judged person reaches."""
    lengths = [len(person["accuracy_by_rounds"]) for person in metrics["subjects"].values()]
    return list(range(1, min(filter(None, lengths), default=0) + 1))


def few_rounds(metrics: Metrics) -> int:
    """The count of rounds at which methods are compared."""
    return min([FEW_ROUNDS, *shared_rounds(metrics)[-1:]])


def parts(metrics: Metrics) -> list[str]:
    """Which of ``network`` and ``head`` the model has."""
    return [name for name in PARTS if name in metrics.get("mean", {}).get("methods", {})]


def has_both_parts(metrics: Metrics) -> bool:
    return parts(metrics) == list(PARTS)


def shown_methods(metrics: Metrics) -> list[str]:
    """The methods that differ: a model of one part is that part."""
    return [name for name in metrics["mean"].get("methods", {}) if name not in PARTS or has_both_parts(metrics)]


def accuracies(rounds: list[int]) -> Measures:
    """Those that tables show, where everyone reaches these counts of rounds."""
    counts = [count for count in (1, 3, 5) if count in rounds]
    return {rounds_text(count): ("accuracy_by_rounds", count) for count in counts} | {"all rounds": ("accuracy",)}


def _by_person(metrics: Metrics, name: str, caption: str, columns: Measures, *, folded: bool = True) -> Table:
    """A row for each person, and for several their mean and standard deviation."""
    values = [column(metrics, *path) for path in columns.values()]
    rows = [list(row) for row in zip(metrics["subjects"], *values, strict=True)]
    if len(rows) > 1:
        rows += [["mean", *map(mean, values)], ["sd", *map(deviation, values)]]
    return Table(name, caption, ["person", *columns], rows, folded)


def people_table(metrics: Metrics) -> Table:
    columns: Measures = {"acts": ("n_acts",), "AUC": ("auc",)}
    columns |= {f"{name} AUC": ("methods", name, "auc") for name in shown_methods(metrics) if name in PARTS}
    columns |= accuracies(shared_rounds(metrics))
    if "right_and_accepted" in metrics["mean"]:
        columns["right and accepted"] = ("right_and_accepted",)
    caption = "Flash AUC, and the share of right selections by rounds."
    table = _by_person(metrics, "people", caption, columns, folded=False)
    return replace(table, rows=[[name, f"{round(n_acts, 1):g}", *rest] for name, n_acts, *rest in table.rows])


def with_traits(table: Table, metrics: Metrics) -> Table:
    """The table of people, with a column for each thing that is known of them, such as a questionnaire's answers."""
    traits = [own.get("traits", {}) for own in metrics["subjects"].values()]
    names = list(dict.fromkeys(name for own in traits for name in own))
    traits += [{}] * (len(table.rows) - len(traits))
    rows = [[*row, *(own.get(name) for name in names)] for row, own in zip(table.rows, traits, strict=True)]
    return replace(table, header=[*table.header, *names], rows=rows)


def sets_table(metrics: Metrics) -> list[Table]:
    """One table where several data sets were pooled, and else none."""
    columns, rows = {"AUC": ("auc",)} | accuracies(shared_rounds(metrics)), []
    for name, own in metrics.get("sets", {}).items():
        people = {"subjects": {person: metrics["subjects"][person] for person in own["people"]}}
        for method in shown_methods(metrics):
            figures = [spread(column(people, "methods", method, *path)) for path in columns.values()]
            rows.append([name, method_name(method), len(own["people"]), number(own, "chance"), *figures])
    header = ["data set", "method", "people", "chance", *columns]
    return [Table("sets", "Mean ± standard deviation over the people of each data set.", header, rows)] if rows else []


def methods_table(metrics: Metrics) -> Table:
    rounds = shared_rounds(metrics)
    columns = {"AUC": ("auc",)} | accuracies(rounds)
    tested = ("accuracy_by_rounds", few_rounds(metrics)) if rounds else ("auc",)
    rows = []
    for name in shown_methods(metrics):
        test = {} if name == "mix" else paired(column(metrics, *tested), column(metrics, "methods", name, *tested))
        figures = [spread(column(metrics, "methods", name, *path)) for path in columns.values()]
        rows.append([method_name(name), *figures, *(test.get(key) for key in ("difference", "low", "high", "p"))])
    if rounds:
        figures = [spread(column(metrics, "probability_sum", *path)) for path in columns.values()]
        rows.append(["probability sums", *figures, *[None] * 4])
    what = f"accuracy after {tested[-1]} rounds" if rounds else "AUC"
    caption = (
        "The model mixes a network with the head, a linear classifier that is fitted to each person under other "
        "people's priors. Baselines learn from the person's calibration, or from the other people where there is none. "
        f"Mean ± standard deviation over people. The lead, its interval and Wilcoxon's paired p are for {what}."
    )
    return Table("methods", caption, ["method", *columns, "model's lead", "95% from", "to", "p"], rows)


def curve_table(metrics: Metrics) -> list[Table]:
    curve, rows = metrics["calibration_curve"], []
    for count, methods in curve.get("points", {}).items():
        for name, own in methods.items():
            test = [own.get("mix_minus_this", {}).get(key) for key in ("difference", "p")]
            rows.append([count, method_name(name), Spread(own["accuracy"], own["sd"]), own["low"], own["high"], *test])
    accuracy = f"accuracy after {curve.get('rounds')} rounds"
    header = ["acts", "method", accuracy, "95% from", "to", "model minus this", "p"]
    return [Table("calibration_curve", "The curve's values and paired tests", header, rows, True)] if rows else []


def by_rounds_table(metrics: Metrics, key: str, caption: str) -> Table:
    return _by_person(metrics, key, caption, {str(count): (key, count) for count in shared_rounds(metrics)})


def flash_table(metrics: Metrics) -> Table:
    keys = ("precision", "recall", "f1", "balanced_accuracy", "auc")
    return _by_person(metrics, "flashes", "Flash metrics per person", {key: (key,) for key in keys})


def reliability_table(metrics: Metrics) -> Table:
    keys = ("from", "to", "count", "confidence", "accuracy")
    rows = [[own[key] for key in keys] for own in metrics["reliability"]["bins"]]
    return Table("reliability", "Selections by their confidence", keys, rows, folded=True)


def stopping_table(metrics: Metrics) -> Table:
    keys = ("accuracy", "right_and_accepted", "wrong_and_accepted", "rounds", "flashes")
    rows = [
        [level, *(spread(column(metrics, "stopping", level, key)) for key in keys)]
        for level in metrics["mean"].get("stopping", ())
    ]
    header = ["stopping at", *(key.replace("_", " ") for key in keys)]
    return Table("stopping", "Stopping at each level, as mean ± standard deviation over people", header, rows, True)


def rejection_table(metrics: Metrics) -> Table:
    keys = ("threshold", "rejected", "accuracy", "bits_per_act", "bits_per_minute")
    rows = [
        [name, rate, *(number(point, key) for key in keys)]
        for name, by_rate in metrics["mean"].get("rejection", {}).items()
        for rate, point in by_rate.items()
    ]
    caption = "Rejection by every score, with repeated acts counted in the bit rate"
    return Table("rejection", caption, ["score", "asked", *keys], rows, folded=True)


def decisions_table(metrics: Metrics) -> Table:
    columns: Measures = {
        "accuracy, stopping at 0.95": ("stopping", "0.95", "accuracy"),
        "right and accepted": ("stopping", "0.95", "right_and_accepted"),
        "wrong and accepted": ("stopping", "0.95", "wrong_and_accepted"),
        "rounds": ("stopping", "0.95", "rounds"),
        "rejected, asking for 12%": ("rejection", "posterior", "0.12", "rejected"),
        "accuracy of the rest": ("rejection", "posterior", "0.12", "accuracy"),
        "dealt acts rejected": ("idle", "idle_rejected"),
        "attended acts rejected": ("idle", "attended_rejected"),
        "ECE": ("ece",),
        "Brier score": ("brier",),
    }
    return _by_person(metrics, "decisions", "Stopping, rejection and reliability per person", columns)


def electrode_tables(metrics: Metrics) -> list[Table]:
    selection = metrics["channel_selection"]
    chosen = [
        [fold, " ".join(names), " ".join(selection["ranking"][fold])] for fold, names in selection["chosen"].items()
    ]
    curve = [[int(size), Spread(own["accuracy"], own["sd"]), own["auc"]] for size, own in selection["points"].items()]
    header = ["electrodes", f"accuracy after {rounds_text(selection['rounds'])}", "AUC"]
    return [
        Table("electrodes_chosen", "What each fold chose", ["fold", "chosen", "order found"], chosen, folded=True),
        Table("electrodes", "Shrinkage LDA by the number of electrodes", header, curve, folded=True),
    ]


def permutation_table(metrics: Metrics) -> Table:
    test = metrics["permutation"]
    rows = [[value] for value in test["null"]]
    return Table("permutation", "The null distribution, sorted", [test["statistic"]], rows, folded=True)


def training_table(metrics: Metrics) -> Table:
    cost = metrics["training"]

    def seconds(key: str) -> str | None:
        return f"{value:.1f}" if math.isfinite(value := number(cost, key)) else None

    rows = [
        ["parameters of one network", cost["parameters"] and f"{cost['parameters']:,}"],
        ["networks in the ensemble", cost["networks"]],
        ["networks trained, over all folds", cost["fits"]],
        ["seconds of training, in all", seconds("seconds")],
        ["seconds of training for one network", seconds("seconds_per_fit")],
        ["seconds that the run took to fit, calibrate and score", seconds("wall_seconds")],
    ]
    return Table("training", "Size and time.", ["", "value"], [row for row in rows if row[1]])

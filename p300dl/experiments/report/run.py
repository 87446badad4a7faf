"""The report of one run."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from p300dl.core.errors import listing
from p300dl.datasets.people import People
from p300dl.experiments.evaluation.folds import FoldResult
from p300dl.experiments.report import accuracy_plots as plots
from p300dl.experiments.report import confusion, headline, summary
from p300dl.experiments.report.page import Plot, Section, Table, write_page
from p300dl.experiments.report.signal_plots import Signals
from p300dl.experiments.report.summary import Metrics


def _histories(results: list[FoldResult]) -> dict[str, list[list[dict[str, float]]]]:
    """By fold, under a title that says whom the fold tests."""

    def title(result: FoldResult) -> str:
        tested = listing((outcome.person.id[-24:] for outcome in result.outcomes), 2)
        return "final (the shipped model)" if result is results[-1] else f"{result.name} (tests {tested})"

    return {title(result): list(result.histories.values()) for result in results if result.histories}


def _listed(metrics: Metrics) -> list[Section]:
    titles = {"signal_warnings": "Warnings about the signal"}
    return [Section(title, text=metrics[key]) for key, title in titles.items() if metrics[key]]


def _curve_table(metrics: Metrics) -> list[Table]:
    rows = [
        [
            count,
            summary.method_name(name),
            own["accuracy"],
            own["low"],
            own["high"],
            *(own.get("mix_minus_this", {}).get(key) for key in ("difference", "p")),
        ]
        for count, methods in metrics["calibration_curve"].get("points", {}).items()
        for name, own in methods.items()
    ]
    rounds = metrics["calibration_curve"].get("rounds")
    header = ["acts", "method", f"accuracy after {rounds} rounds", "95% from", "to", "model minus this", "p"]
    return (
        [Table("calibration_curve", "The curve's values and paired tests", header, rows, folded=True)] if rows else []
    )


def write_run_report(
    folder: Path,
    metrics: Metrics,
    results: list[FoldResult],
    people: People,
    config: str,
    extra: Sequence[Section] = (),
    defer: Callable = lambda task: task,
) -> Path:
    """``results`` end with the last fit."""
    order = list(metrics["subjects"])
    outcomes = sorted(
        (one for result in results for one in result.outcomes), key=lambda one: order.index(one.person.id)
    )
    acts = [act for outcome in outcomes for act in outcome.outputs["mix"]]
    few = min([3, *summary.shared_rounds(metrics)[-1:]])
    names = people.frontend.spatial(people.signal.channels)[1]
    signals = Signals([outcome.patterns for outcome in outcomes if outcome.patterns], names, people.frontend.times)
    band = "Bands are 95% bootstrap intervals over people."
    accuracy: list[Table | Plot] = [
        summary.methods_table(metrics),
        *summary.sets_table(metrics),
        Plot(
            "by_rounds",
            "Accuracy and bit rate by rounds",
            f"Disjoint blocks of rounds. Grey lines are people. {band}",
            partial(plots.by_rounds, metrics),
            (8.5, 3.6),
        ),
        Plot("calibration_curve", "Calibration curve", band, partial(plots.calibration_curve, metrics)),
        *_curve_table(metrics),
        Plot(
            "roc",
            "ROC curve of single flashes",
            "The mean over people.",
            partial(plots.roc, metrics, [outcome.outputs for outcome in outcomes]),
            (6.4, 3.6),
        ),
    ]
    per_person: list[Table | Plot] = [
        summary.with_traits(summary.people_table(metrics), metrics),
        summary.by_rounds_table(metrics, "accuracy_by_rounds", "Accuracy by rounds"),
        summary.by_rounds_table(metrics, "bits_per_minute_by_rounds", "Bits per minute of flashing, by rounds"),
        summary.by_rounds_table(metrics, "bits_by_rounds", "Bits per selection, by rounds"),
        summary.flash_table(metrics),
        confusion.matrix(outcomes, few),
        confusion.as_list(outcomes, few),
    ]
    signal = [
        Plot(
            "averages",
            "Averages per electrode",
            "The judged acts, filtered, with artefacts clipped; the median over people.",
            signals.averages,
            (8.5, 0.9 + 1.5 * signals.grid[0]),
        ),
        Plot("scalp_maps", "Scalp maps", "Target minus non-target.", signals.scalp_maps, (8.5, 1.9)),
        Plot(
            "variance",
            "Variance by principal component",
            "Of the scaled, flattened epochs; the mean over people.",
            signals.variance,
            (6, 2.6),
        ),
        Plot(
            "reliance",
            "What the model relies on",
            "One whitened channel, or three samples, set to zero.",
            signals.reliance,
            (8.5, 2.8),
        ),
    ]
    confidence: list[Table | Plot] = [
        Plot(
            "activations",
            "Sorted activations, and confidence of right and wrong acts",
            f"After {few} rounds. Bars span the quartiles.",
            partial(plots.activations, metrics, acts, few),
        ),
        Plot(
            "reliability",
            "Reliability",
            "Blocks of 1 to 10 rounds. An honest posterior lies on the diagonal.",
            partial(plots.reliability, metrics, acts),
            (4, 3.4),
        ),
        Plot(
            "rejection",
            "Accuracy against rejection",
            "Thresholds for 0 to 30% were set on held-out acts, never on these. The table names every score.",
            partial(plots.rejection, metrics),
            (8.5, 3.9),
        ),
        Plot(
            "stopping",
            "Stopping",
            "Each act runs from its start until the posterior reaches a level from 0.5 to 0.99.",
            partial(plots.stopping, metrics),
            (6, 3),
        ),
        *summary.decision_tables(metrics),
    ]
    training: list[Table | Plot] = [
        summary.training_table(metrics),
        Plot(
            "learning_curves",
            "Learning curves",
            "One line per network, in its fold's colour. Validation is on held-out people or acts.",
            partial(plots.learning_curves, _histories(results)),
            (8.5, 3.5),
        ),
        Table("versions", "Versions", ["package", "version"], list(metrics["versions"].items()), folded=True),
    ]
    each = Section(
        "Each person's confusion matrices", folds=[confusion.of_person(outcome, few) for outcome in outcomes]
    )
    sections = [
        *extra,
        Section("Accuracy", accuracy, [f"Protocol {metrics['description']}.", *metrics["notes"]]),
        Section("Per person", per_person, folds=[each]),
        Section("Signal", signal),
        *_listed(metrics),
        Section("Confidence", confidence),
        Section("Training", training, folds=[Section("Config", code=config)]),
    ]
    return write_page(
        folder,
        f"{metrics['model']} on {metrics['dataset']}",
        headline.answer(metrics),
        headline.flags(metrics),
        sections,
        defer,
    )

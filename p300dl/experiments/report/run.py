"""The report of one run."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from p300dl.core.errors import listing
from p300dl.datasets.people import People
from p300dl.experiments.evaluation.folds import MOST_EXPLAINED
from p300dl.experiments.evaluation.results import FoldResult, Outcome
from p300dl.experiments.report import accuracy_plots as plots
from p300dl.experiments.report import confusion, headline, summary
from p300dl.experiments.report.page import Defer, Plot, Section, Table, write_page
from p300dl.experiments.report.signal_plots import Signals, electrodes
from p300dl.experiments.report.summary import Metrics


def write_run_report(
    folder: Path,
    metrics: Metrics,
    outcomes: list[Outcome],
    results: list[FoldResult],
    people: People,
    config: str,
    extra: Sequence[Section],
    defer: Defer,
) -> None:
    """``results`` end with the last fit. ``extra`` sections come first."""
    few = summary.few_rounds(metrics)
    lists = {"Warnings about the signal": metrics["signal_warnings"], "Copies left out": metrics["copies"]}
    sections = [
        *extra,
        _accuracy(metrics, outcomes),
        *([_permutation(metrics)] if "permutation" in metrics else []),
        *([_electrodes(metrics, people)] if "channel_selection" in metrics else []),
        _per_person(metrics, outcomes, few),
        _signal(outcomes, people),
        *(Section(title, text=sentences) for title, sentences in lists.items() if sentences),
        _confidence(metrics, outcomes, few),
        _training(metrics, results, config),
    ]
    title = f"{metrics['model']} on {metrics['dataset']}"
    write_page(folder, title, headline.answer(metrics), headline.flags(metrics), sections, defer)


def _accuracy(metrics: Metrics, outcomes: list[Outcome]) -> Section:
    bands = plots.band_caption(len(outcomes))
    blocks = f"Disjoint blocks of rounds. Grey lines are people. {bands}"
    curves = plots.roc_curves(metrics, [outcome.outputs for outcome in outcomes])
    items: list[Table | Plot] = [
        summary.methods_table(metrics),
        *summary.sets_table(metrics),
        Plot("by_rounds", "Accuracy and bit rate by rounds", blocks, partial(plots.by_rounds, metrics), (8.5, 3.6)),
        Plot("calibration_curve", "Calibration curve", bands, partial(plots.calibration_curve, metrics)),
        *summary.curve_table(metrics),
        Plot("roc", "ROC curve of single flashes", "The mean over people.", partial(plots.roc, curves), (6.4, 3.6)),
    ]
    return Section("Accuracy", items, [f"Protocol {metrics['description']}.", *metrics["notes"]])


def _permutation(metrics: Metrics) -> Section:
    if metrics["permutation"]["refitted"]:
        method = "Each draw gives every act a random target, and repeats all fits."
    else:
        method = "No fit saw a tested label, so each draw gives the tested acts random targets, and keeps the choices."
    plot = Plot("permutation", "Null distribution", method, partial(plots.permutation, metrics), (6, 2.8))
    return Section("Permutation test", [plot, summary.permutation_table(metrics)])


def _electrodes(metrics: Metrics, people: People) -> Section:
    caption = (
        "Each fold searched on its training acts alone, and the curve is scored on its test acts. On the scalp, blue "
        "is how often the folds chose an electrode, and orange rings are those of model.onnx."
    )
    draw = partial(electrodes, metrics, people.frontend.spatial(people.signal.channels)[1])
    plot = Plot("electrodes", "Accuracy against the number of electrodes", caption, draw, (8.5, 3.4))
    return Section("Electrodes", [plot, *summary.electrode_tables(metrics)])


def _per_person(metrics: Metrics, outcomes: list[Outcome], n_rounds: int) -> Section:
    per_minute = f"Bits per minute by rounds, with {metrics['pause']:g} s between selections"
    tallies = [confusion.Tally.of(outcome, n_rounds) for outcome in outcomes]
    items: list[Table | Plot] = [
        summary.with_traits(summary.people_table(metrics), metrics),
        summary.by_rounds_table(metrics, "accuracy_by_rounds", "Accuracy by rounds"),
        summary.by_rounds_table(metrics, "bits_per_minute_by_rounds", per_minute),
        summary.by_rounds_table(metrics, "bits_by_rounds", "Bits per selection, by rounds"),
        summary.flash_table(metrics),
        confusion.matrix(tallies, n_rounds),
        confusion.as_list(tallies),
    ]
    each = [confusion.of_person(*own, n_rounds) for own in zip(outcomes, tallies, strict=True)]
    return Section("Per person", items, folds=[Section("Each person's confusion matrices", folds=each)])


def _signal(outcomes: list[Outcome], people: People) -> Section:
    waves = [own for outcome in outcomes for own in outcome.waves]
    signals = Signals(waves, [own for outcome in outcomes for own in outcome.reliance], people.frontend.times)
    averaged = f"The judged acts, filtered, with artefacts clipped. {signals.band_caption}"
    sides = "Flashes that fell wholly on one side of the target, minus those on the other; the median over people."
    whose = "people" if len(outcomes) <= MOST_EXPLAINED else f"{MOST_EXPLAINED} people at most"
    scaled = f"Of the scaled epochs; the mean over {whose}."
    blanked = f"One whitened channel, or three samples, set to zero; the mean over {whose}."
    items = [
        Plot("averages", "Averages per electrode", averaged, signals.averages),
        Plot("scalp_maps", "Scalp maps", "Target minus non-target.", signals.scalp_maps, (8.5, 1.9)),
        Plot("side_waves", "Side waves", sides, signals.side_waves),
        Plot("variance", "Variance by principal component", scaled, signals.variance, (6, 2.6)),
        Plot("reliance", "What the model relies on", blanked, signals.reliance, (8.5, 2.8)),
    ]
    return Section("Signal", items)


def _confidence(metrics: Metrics, outcomes: list[Outcome], n_rounds: int) -> Section:
    selections = plots.Activations.of([act for outcome in outcomes for act in outcome.outputs["mix"]], n_rounds)
    quartiles = f"After {summary.rounds_text(n_rounds)}. Bars span the quartiles."
    ece, brier = (summary.number(metrics, "reliability", key) for key in ("ece", "brier"))
    honest = (
        f"Blocks of 1 to 10 rounds. An honest posterior lies on the diagonal. The expected calibration error (ECE) is "
        f"{ece:.3f}, and the Brier score of the choices {brier:.3f}."
    )
    held_out = "Thresholds for 0 to 30% were set on held-out acts, never on these. The table names every score."
    levels = "Each act runs until its posterior reaches a level from 0.5 to 0.99, and attention is proved."
    items: list[Table | Plot] = [
        Plot("activations", "Sorted activations, and confidence of right and wrong acts", quartiles, selections.draw),
        Plot("reliability", "Reliability", honest, partial(plots.reliability, metrics), (7, 3.2)),
        summary.reliability_table(metrics),
        Plot("rejection", "Accuracy against rejection", held_out, partial(plots.rejection, metrics), (8.5, 3.9)),
        summary.rejection_table(metrics),
        Plot("stopping", "Stopping", levels, partial(plots.stopping, metrics), (6, 3)),
        summary.stopping_table(metrics),
        summary.decisions_table(metrics),
    ]
    return Section("Confidence", items)


def _training(metrics: Metrics, results: list[FoldResult], config: str) -> Section:
    def title(result: FoldResult) -> str:
        tested = listing(dict.fromkeys(outcome.person.id[-24:] for outcome in result.outcomes), 2)
        return "final (the shipped model)" if result is results[-1] else f"{result.name} (tests {tested})"

    histories = {title(result): list(result.histories.values()) for result in results if result.histories}
    caption = "One line per network, in its fold's colour. Validation is on held-out people or acts."
    items: list[Table | Plot] = [
        summary.training_table(metrics),
        Plot("learning_curves", "Learning curves", caption, partial(plots.learning_curves, histories), (8.5, 3.5)),
        Table("versions", "Versions", ["package", "version"], list(metrics["versions"].items()), folded=True),
    ]
    return Section("Training", items, folds=[Section("Config", code=config)])

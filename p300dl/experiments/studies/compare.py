"""Runs side by side, with intervals and paired tests over people."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, listing, require, require_choice
from p300dl.core.storage.files import plain
from p300dl.decoding.metrics import mean
from p300dl.experiments import outputs
from p300dl.experiments.evaluation.statistics import interval, paired
from p300dl.experiments.report.accuracy_plots import GREY, band, band_caption, colour, whole_ticks
from p300dl.experiments.report.headline import flags
from p300dl.experiments.report.page import Plot, Section, Table, Unsupported, write_page
from p300dl.experiments.report.paper import PAPER_FILES, leader, paper_tables, write_paper_tables
from p300dl.experiments.report.summary import Measures, Metrics, accuracies, column, number, shared_rounds
from p300dl.experiments.studies.finished_runs import are_same_people, grouped, load_runs
from p300dl.experiments.studies.over_seeds import Entry, entries_of, paired_tests, results_of


def _warnings(runs: dict[str, Metrics]) -> list[str]:
    (first_name, first), *others = runs.items()
    warnings = []
    for name, run in others:
        if not are_same_people(first, run):
            warnings.append(
                f"The splits of {first_name} and {name} differ, and they are of different data ({first.get('dataset')} "
                f"and {run.get('dataset')}), so their people are not paired."
            )
        elif first["split"] is None or run["split"] is None:
            warnings.append(f"{name} or {first_name} has no split.json, so their splits may differ.")
        elif differing := [
            person for person in first["split"] | run["split"] if first["split"].get(person) != run["split"].get(person)
        ]:
            warnings.append(
                f"The splits of {first_name} and {name} differ (people {listing(differing)}), so a difference may come "
                "from the acts and not from the method."
            )
    flagged = defaultdict(list)
    for name, run in runs.items():
        for flag in flags(run):
            flagged[flag].append(name)
    return warnings + [f"{listing(names)}: {flag}" for flag, names in flagged.items()]


def _draw_rounds(entries: list[Entry], rounds: list[int], figure: Any) -> None:
    if not rounds:
        raise Unsupported("not every run could judge selections.")
    axes = figure.subplots()
    groups = list(dict.fromkeys(entry.group for entry in entries))
    for entry in entries:
        columns = [list(entry.by_person(("accuracy_by_rounds", count)).values()) for count in rounds]
        band(axes, rounds, columns, f" {entry.title[-48:]}", groups.index(entry.group), shaded=len(groups) <= 3)
        axes.lines[-1].set_linestyle("-" if entry.method == "mix" else "--")
    axes.set(xlabel="rounds", ylabel="accuracy", ylim=(0, 1.02))
    whole_ticks(axes)
    figure.legend(loc="outside right center")


def _draw_people(values: dict[str, list[float]], label: str, figure: Any) -> None:
    axes = figure.subplots()
    axes.plot(range(len(values)), list(values.values()), color=GREY, linewidth=0.7, marker=".")
    axes.plot(range(len(values)), [mean(own) for own in values.values()], color=colour(0), marker="o", linewidth=2)
    axes.set_xticks(range(len(values)), [name[-24:] for name in values], rotation=20 if len(values) > 3 else 0)
    axes.set(ylabel=label, xlim=(-0.3, len(values) - 0.7))


def _measures(rounds: list[int]) -> tuple[Measures, str]:
    """Those that are shown, and the label of the main one."""
    if not rounds:
        return {"AUC": ("auc",)}, "AUC"
    shown = {"AUC": ("auc",)} | {f"accuracy, {label}": keys for label, keys in accuracies(rounds).items()}
    return shown, "accuracy, 3 rounds" if 3 in rounds else "accuracy, all rounds"


def _tested(shown: Measures, wanted: Sequence[str]) -> Measures:
    """A measure is asked for by one word of its label: ``auc``, ``3`` or ``all``."""
    labels = {label.removeprefix("accuracy, ").split()[0].casefold(): label for label in shown}
    tested = {}
    for word in (str(one).casefold() for one in wanted):
        require_choice("A measure to test", word, labels)
        tested[labels[word]] = shown[labels[word]]
    return tested


def _rows(runs: dict[str, Metrics], groups: dict[str, list[str]], measures: Measures) -> list[dict[str, Any]]:
    """Each run by itself, tested against the first."""
    if sum("network" in run.get("mean", {}).get("methods", ()) for run in runs.values()) > 1:
        # The personal head is most of the mix, and hides how networks differ.
        measures = measures | {"AUC, network alone": ("methods", "network", "auc")}
    first, rows = next(iter(runs.values())), []
    for label, keys in measures.items():
        for name, run in runs.items():
            own = column(run, *keys)
            others = first["subjects"] if are_same_people(first, run) else {}
            theirs = [number(others, person, *keys) for person in run["subjects"]]
            rows.append(
                {"measure": label, "run": name, "model": run.get("model")}
                | dict(zip(("mean", "low", "high"), interval(own), strict=True))
                | {"minus_first": None if run is first else paired(own, theirs)}
                | {"group": next(group for group, names in groups.items() if name in names)}
            )
    return rows


def _labelled(runs: Any) -> list[tuple[str | None, str | Path]]:
    given = list(runs.items()) if isinstance(runs, Mapping) else [(None, runs)]
    labelled = []
    for label, folders in given:
        folders = [folders] if label is not None and isinstance(folders, str | Path) else folders
        are_paths = isinstance(folders, list | tuple) and all(isinstance(one, str | Path) for one in folders)
        require(are_paths, "runs", type(folders).__name__, "a list of output folders, or such folders by their labels")
        labelled += [(str(label) if label else None, folder) for folder in folders]
    return labelled


def compare(
    runs: Sequence[str | Path] | Mapping[str, str | Path | Sequence[str | Path]],
    output_dir: str | Path | None = None,
    *,
    tests: Sequence[Sequence[str]] | None = None,
    measures: Sequence[str] | None = None,
) -> dict[str, Any]:
    """Set runs side by side. Those that differ only in their seed form one group, which is named by its options.

    Parameters
    ----------
    runs
        Output folders. That of a multirun stands for all its jobs. In a mapping, the keys label the runs.
    output_dir
        Where to write a report, and the tables as Markdown, CSV and LaTeX.
    tests
        The pairs of rows to test, by name, such as ``[("EEGNet", "lda")]``. By default, models with each other, and
        each with its network and its baselines. Fewer tests make Holm's correction milder.
    measures
        What to test: any of ``"auc"``, the accuracy after ``"1"``, ``"3"`` or ``"5"`` rounds, and after ``"all"``.

    Returns
    -------
    dict
        ``groups`` has each group's runs. ``results`` has the mean of each group and method, with its deviations
        over seeds and people, and ``results_by_set`` the same for each pooled data set. ``tests`` has the paired tests,
        with Holm's correction. ``rows`` has each run by itself against the first, and ``warnings`` what to heed.
    """
    loaded = load_runs(_labelled(runs))
    groups, rounds = grouped(loaded), min((shared_rounds(run) for run in loaded.values()), key=len)
    shown, main = _measures(rounds)
    tested = _tested(shown, measures) if measures else {label: shown[label] for label in (main, "AUC")}
    entries = entries_of({group: [loaded[name] for name in names] for group, names in groups.items()})
    sets = dict.fromkeys(name for run in loaded.values() for name in run.get("sets", ()))
    result = plain(
        {
            "format": 1,
            "rows": _rows(loaded, groups, shown),
            "warnings": _warnings(loaded),
            "groups": groups,
            "main_measure": main,
            "results": results_of(entries, shown),
            "results_by_set": [row | {"set": name} for name in sets for row in results_of(entries, shown, name)],
            "tests": paired_tests(entries, tested, tests),
        }
    )
    if output_dir is not None:
        _write(Path(output_dir).expanduser().resolve(), result, entries, rounds, shown[main])
    return result


def _write(folder: Path, result: dict[str, Any], entries: list[Entry], rounds: list[int], keys: tuple) -> None:
    if (folder / "metrics.json").exists() or (folder / "ablation.json").exists():
        raise P300Error(f"{folder} is a run's own folder, and its report would be replaced. Choose another for -o.")
    main = result["main_measure"]
    means = {entry.group: entry.by_person(keys) for entry in entries if entry.method == "mix"}
    people = list(dict.fromkeys(person for own in means.values() for person in own))
    values = {group: [number(own, person) for person in people] for group, own in means.items()}
    by_person = [[person, *(own[index] for own in values.values())] for index, person in enumerate(people)]
    members = [[group, ", ".join(names)] for group, names in result["groups"].items()]
    caption = f"Each person is their mean over the seeds. {band_caption(len(people))}"
    curves = [entry for entry in entries if not entry.is_baseline]
    details: list[Table | Plot] = [
        Plot("by_rounds", "Accuracy by rounds", caption, partial(_draw_rounds, curves, rounds)),
        Plot("people", "Each person", "Grey lines are people; blue is the mean.", partial(_draw_people, values, main)),
        Table("people", f"Per person: {main}", ["person", *values], by_person, folded=True),
        Table(None, "The runs of each group", ["group", "runs"], members, folded=True),
        _each_run(result),
    ]
    sections = [Section("Comparison", paper_tables(result)), Section("People and runs", details)]
    title = f"{sum(map(len, result['groups'].values()))} runs compared"
    with outputs.claim(folder, ["report.html", *PAPER_FILES], "-o "):
        write_paper_tables(folder, result)
        write_page(folder, title, [leader(result)], result["warnings"], sections)


def _each_run(result: dict[str, Any]) -> Table:
    rows = [
        [
            *(row[key] for key in ("measure", "run", "model", "mean", "low", "high")),
            *((row["minus_first"] or {}).get(key) for key in ("difference", "low", "high", "p", "n")),
        ]
        for row in result["rows"]
    ]
    header = ["measure", "run", "model", "mean", "95% from", "to", "minus first", "95% from", "to", "p", "people"]
    return Table("comparison", "Each run against the first, with p not corrected", header, rows, folded=True)

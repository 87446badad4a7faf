"""One run of one plan: fit, judge, report and export."""

import importlib.metadata
import platform
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from p300dl import __version__
from p300dl.core.errors import listing
from p300dl.core.storage.files import plain, write_json, write_text
from p300dl.decoding.offline import METRICS_FORMAT
from p300dl.experiments import outputs
from p300dl.experiments.config.compose import Config, check, essentials, flatten, to_yaml
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.config.unused import unused
from p300dl.experiments.console import progress, say, show_table
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.metrics import channel_selection, summarise
from p300dl.experiments.evaluation.overlap import overlap
from p300dl.experiments.evaluation.protocols import Plan
from p300dl.experiments.evaluation.results import FoldResult, Outcome, by_person, training_cost
from p300dl.experiments.model_files import described, prepare_models, write_models
from p300dl.experiments.parallel.executor import Executor
from p300dl.experiments.predictions import write_predictions
from p300dl.experiments.report.headline import answer, flags
from p300dl.experiments.report.page import Section
from p300dl.experiments.report.run import write_run_report
from p300dl.experiments.report.summary import people_table, sets_table
from p300dl.experiments.studies.permutation import permutation_test
from p300dl.experiments.tracking import Tracker, tracking

_LIBRARIES = ("torch", "lightning", "braindecode", "numpy", "scipy", "mne", "onnxruntime", "pyriemann", "optuna")


@dataclass(frozen=True)
class Result:
    """Where the files are, and the content of ``metrics.json``."""

    output_dir: Path
    metrics: dict[str, Any] = field(repr=False)


def describe_data(settings: RunSettings, data: Data) -> str:
    people = data.people
    n_acts, n_people = sum(len(person.acts) for person in people.members), len(people.members)
    name = f"SIMULATED {settings.dataset.name}" if people.simulated else settings.dataset.name
    who = "1 person" if n_people == 1 else f"{n_people} people"
    signal = f"{len(people.signal.channels)} channels at {people.signal.sfreq:.5g} Hz"
    return f"Data: {name}, {who}, {n_acts} acts, {signal}."


def run_plan(
    config: Config, data: Data, plan: Plan, folder: Path, extra: Sequence[Section] = (), notes: Sequence[str] = ()
) -> Result:
    """``extra`` sections join the report, and so do ``notes``, which the terminal has shown already."""
    settings, work = check(config), outputs.work_folder(folder, config, data)
    seen, cautions = overlap(settings, data, plan)
    with outputs.claim(folder, outputs.run_files(settings, data)):
        say(describe_data(settings, data))
        say(f"Protocol: {plan.description}.")
        for note in [*plan.notes, *cautions]:
            say(f"Note: {note}")
        if earlier := outputs.set_aside(folder):
            say(f"The folder's earlier results are now in {earlier}.")
        if any(work.glob("*")):
            say("Resuming: fits that had started go on from their last checkpoint.")
        work.mkdir(0o700, parents=True, exist_ok=True)  # its checkpoints are of single people too
        write_text(folder / "config.yaml", to_yaml(config | {"output_dir": None}))
        # The last fit is the longest job, so it starts first. It sees every act, and nothing flows back from it.
        folds = (plan.final, *plan.folds)
        jobs = [Job.of(settings, data, fold, work, curve=plan.curve, baselines=plan.baselines) for fold in folds]
        most_jobs = len(jobs) * (1 + settings.protocol.permutations)
        with (
            tracking(settings.logger, config, folder, f"{settings.model_name}-{folder.name}") as tracker,
            Executor(settings, most_jobs) as executor,
        ):
            start = time.monotonic()
            results = _fit(jobs, executor, work, tracker)
            cost = training_cost(results, time.monotonic() - start)
            outcomes = by_person([one for result in results for one in result.outcomes], data.people.members)
            metrics = _about(settings, data, plan)
            assert results[-1].model is not None
            models = described(results[-1].model, outcomes, data, plan, metrics)
            model_files = executor.defer(prepare_models(folder, settings, data, *models))
            metrics |= _figures(settings, outcomes, results)
            metrics |= {"training": cost, "seen_by_start": seen, "notes": [*plan.notes, *cautions, *notes]}
            metrics["without_effect"] = list(unused(flatten(essentials(config)), settings, data, plan, "train"))
            if settings.protocol.permutations and plan.folds:
                metrics["permutation"] = permutation_test(settings, data, plan, outcomes, executor, work)
            write_json(folder / "split.json", plan.record())
            write_predictions(folder, outcomes, settings.decision)
            write_json(folder / "metrics.json", metrics)
            write_run_report(folder, metrics, outcomes, results, data.people, to_yaml(config), extra, executor.defer)
            metrics["export"] = write_models(folder, model_files())
            write_json(folder / "metrics.json", metrics)
            tracker.log_results(folder, metrics)
        outputs.clear_work(work)
    _conclude(folder, metrics, has_personal_files=bool(models[1]))
    return Result(folder, plain(metrics))


def _fit(jobs: list[Job], executor: Executor, work: Path, tracker: Tracker) -> list[FoldResult]:
    """The folds' results, then that of the last fit."""
    with progress("Training", len(jobs)) as advance, tracker.following(work):

        def on_done(result: FoldResult) -> None:
            tracker.log_histories(result.name, result.histories)
            advance(result.name)

        final, *folds = executor.run(jobs, on_done)
    return [*folds, final]


def _about(settings: RunSettings, data: Data, plan: Plan) -> dict[str, Any]:
    """The part of ``metrics.json`` that says what was run."""
    pretrained = data.pretrained
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return {
        "format": METRICS_FORMAT,
        "simulated": data.people.simulated,
        "estimated": data.people.estimated,
        "judged_on": "validation" if plan.protocol == "pretrain" else "test",
        "dataset": settings.dataset.title,
        "model": _source_name(settings, pretrained.about) if pretrained else settings.model_name,
        "protocol": plan.protocol,
        "description": plan.description,
        "fitted_on": pretrained.about.get("fitted_on", []) if pretrained else list(plan.final.population),
        "copies": data.people.copies,
        "export": {"written": False, "reason": "the run has not come to it."},
        "versions": {"p300dl": __version__, "python": platform.python_version()} | versions,
    }


def _figures(settings: RunSettings, outcomes: list[Outcome], results: list[FoldResult]) -> dict[str, Any]:
    figures = summarise(outcomes, settings.decision, settings.protocol.pause)
    if not outcomes:
        figures["mean"] = {"auc": None, "accuracy": None, "accuracy_by_rounds": {}}
    if count := settings.protocol.select_channels:
        figures["channel_selection"] = channel_selection(outcomes, results, count)
    warnings = [f"Person {one.person.id}: {text}" for one in outcomes for text in dict.fromkeys(one.warnings)]
    return figures | {"signal_warnings": warnings}


def _source_name(settings: RunSettings, about: dict[str, Any]) -> str:
    """Every run calls its file model.onnx, so that name says nothing."""
    stem = Path(str(settings.protocol.source)).stem
    return f"pretrained {about['model']}" if stem == "model" and about.get("model") else stem


def _conclude(folder: Path, metrics: dict[str, Any], *, has_personal_files: bool) -> None:
    for table in (people_table(metrics), *sets_table(metrics)):
        show_table(table.header, table.rows)
    for sentence in [*flags(metrics), *answer(metrics)]:
        say(sentence)
    say(f"\nFiles are in {folder}")
    say("  report.html, metrics.json, predictions_*.csv, split.json, config.yaml")
    export, people = metrics["export"], metrics["fitted_on"]
    if names := ["model.onnx"] * export["written"] + ["model.ckpt"] * (folder / "model.ckpt").exists():
        whose = f": fitted on all acts of {'person' if len(people) == 1 else 'people'} {listing(people)}"
        say(f"  {', '.join(names)}{whose * bool(people)}")
    if not export["written"]:
        say(f"  No {'ONNX' if names else 'model'} file: {export['reason']}")
    elif has_personal_files:
        say("  subjects/ID/model.onnx: each person's model as it was tested")

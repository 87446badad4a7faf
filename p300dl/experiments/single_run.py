"""One run of one plan: fit, judge, report and export."""

import importlib.metadata
import platform
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from p300dl import __version__
from p300dl.core.errors import listing
from p300dl.core.storage.files import plain, write_json, write_text
from p300dl.decoding.offline import METRICS_FORMAT
from p300dl.experiments import outputs
from p300dl.experiments.config.compose import Config, check, to_yaml
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.console import progress, say, show_table
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.cost import training_cost
from p300dl.experiments.evaluation.folds import FoldResult, Job, Outcome
from p300dl.experiments.evaluation.metrics import summarise
from p300dl.experiments.evaluation.overlap import overlap
from p300dl.experiments.evaluation.protocols import Plan
from p300dl.experiments.model_files import described, prepare_models, write_models
from p300dl.experiments.parallel.executor import Executor
from p300dl.experiments.predictions import write_predictions
from p300dl.experiments.report.headline import answer, flags
from p300dl.experiments.report.page import Section
from p300dl.experiments.report.run import write_run_report
from p300dl.experiments.report.summary import people_table, sets_table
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
    return (
        f"Data: {'SIMULATED ' * people.simulated}{settings.dataset.name}, {n_people} "
        f"{'person' if n_people == 1 else 'people'}, "
        f"{n_acts} acts, {len(people.signal.channels)} channels at {people.signal.sfreq:.5g} Hz."
    )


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
        if work.exists():
            say("Resuming: fits that had started go on from their last checkpoint.")
        write_text(folder / "config.yaml", to_yaml(config | {"output_dir": None}))
        jobs = [Job.of(settings, data, fold, work, curve=plan.curve) for fold in (plan.final, *plan.folds)]
        with (
            tracking(settings.logger, config, folder, f"{settings.model_name}-{folder.name}") as tracker,
            Executor(settings, len(jobs)) as executor,
        ):
            start = time.monotonic()
            results = _fit(jobs, executor, work, tracker)
            cost = training_cost(results, time.monotonic() - start)
            outcomes = _outcomes(results, data)
            metrics = _metrics(settings, data, plan, outcomes, executor.defer) | {
                "training": cost,
                "seen_by_start": seen,
            }
            metrics["notes"] = [*plan.notes, *cautions, *notes]
            write_json(folder / "split.json", plan.record())
            write_predictions(folder, outcomes, settings.decision)
            write_json(folder / "metrics.json", metrics)
            assert results[-1].model is not None
            models = described(results[-1].model, outcomes, data, plan, metrics)
            model_files = executor.defer(prepare_models(folder, settings, data, *models))
            write_run_report(folder, metrics, results, data.people, to_yaml(config), extra, executor.defer)
            metrics["export"] = write_models(folder, model_files())
            write_json(folder / "metrics.json", metrics)
            tracker.log_results(folder, metrics)
        outputs.clear_work(work)
    _conclude(folder, metrics, has_personal_files=bool(models[1]))
    return Result(folder, plain(metrics))


def _fit(jobs: list[Job], executor: Executor, work: Path, tracker: Tracker) -> list[FoldResult]:
    """The folds' results, then that of the last fit. That fit sees every act, and nothing flows back from it."""
    with progress("Training", len(jobs)) as advance, tracker.following(work):

        def on_done(result: FoldResult) -> None:
            tracker.log_histories(result.name, result.histories)
            advance(result.name)
            importlib.import_module("scipy.stats")  # the report needs it, and would keep the workers waiting a second

        final, *folds = executor.run(jobs, on_done)  # the longest job starts first
    return [*folds, final]


def _outcomes(results: list[FoldResult], data: Data) -> list[Outcome]:
    """In the order of the people, each with all that is known of them: the last fit has only their ids."""
    people = {person.id: person for person in data.people.members}
    outcomes = {outcome.person.id: outcome for result in results for outcome in result.outcomes}
    for outcome in outcomes.values():
        outcome.person = people[outcome.person.id]
    return [outcomes[person] for person in people if person in outcomes]


def _metrics(settings: RunSettings, data: Data, plan: Plan, outcomes: list[Outcome], defer: Callable) -> dict[str, Any]:
    pretrained = data.pretrained
    figures = summarise(outcomes, settings.decision, defer)
    for own in (figures["mean"], *figures["subjects"].values()):
        for key, nothing in (("auc", None), ("accuracy", None), ("accuracy_by_rounds", {})):
            own.setdefault(key, nothing)

    def by_person(field: str) -> list[str]:
        return [f"Person {one.person.id}: {text}" for one in outcomes for text in dict.fromkeys(getattr(one, field))]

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
        "signal_warnings": by_person("warnings"),
        **figures,
        "export": {"written": False, "reason": "the run has not come to it."},
        "versions": {"p300dl": __version__, "python": platform.python_version()}
        | {name: importlib.metadata.version(name) for name in _LIBRARIES},
    }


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

"""One setting varied for several classifiers: the study of the Raccoons vs Demons paper, on any data set."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, hint, listing, require_choice
from p300dl.core.storage.files import plain, write_json, write_text
from p300dl.decoding.metrics import mean, measure
from p300dl.experiments import outputs
from p300dl.experiments.config.compose import (
    Config,
    check,
    choices,
    flatten,
    model_config,
    to_yaml,
    with_values,
)
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.config.unused import chosen_keys, unused, warn_of_unused
from p300dl.experiments.console import progress, say, show_table
from p300dl.experiments.data import Data, load_data
from p300dl.experiments.evaluation.folds import Job
from p300dl.experiments.evaluation.metrics import FEW_ROUNDS
from p300dl.experiments.evaluation.overlap import overlap
from p300dl.experiments.evaluation.protocols import Plan, make_plan
from p300dl.experiments.evaluation.results import by_person
from p300dl.experiments.parallel.executor import Executor
from p300dl.experiments.report.accuracy_plots import band, band_caption
from p300dl.experiments.report.headline import flags
from p300dl.experiments.report.page import Plot, Section, Table, write_page
from p300dl.experiments.report.summary import method_name, number, spread
from p300dl.experiments.request import Request
from p300dl.experiments.tracking import tracking

FORMAT = 1


@dataclass
class _Point:
    """One classifier at one value."""

    model: str
    index: int
    settings: RunSettings
    data: Data
    plan: Plan


def _points(request: Request) -> list[_Point]:
    base = check(request.config)
    parameter, known = str(base.ablation.parameter), flatten(request.config)
    if parameter not in known:
        raise P300Error(f"ablation.parameter is {parameter}, which is not an option.{hint(parameter, known)}")
    points, loaded = [], {}
    for (index, value), model in product(enumerate(base.ablation.points), base.ablation.models):
        settings = check(_alone(request, model, parameter, value))
        if (key := repr((settings.dataset, settings.frontend, settings.protocol, settings.trainer))) not in loaded:
            loaded[key] = load_data(replace(settings, head=base.head, model=base.model), request.memory, one_cap=True)
        points.append(_Point(model, index, settings, loaded[key], make_plan(settings, loaded[key])))
    if not any(point.plan.folds for point in points):
        raise P300Error("An ablation needs test acts, and protocol=pretrain has none. Choose another protocol.")
    reasons = [unused([parameter], one.settings, one.data, one.plan, "ablation").get(parameter) for one in points]
    if all(reasons):
        raise P300Error(
            f"ablation.parameter is {parameter}, but {parameter} has no effect: {reasons[0]}. Vary another."
        )
    return points


def _alone(request: Request, model: str, parameter: str, value: Any) -> Config:
    """Each classifier runs without the head, so that its curve is its own."""
    require_choice("ablation.models", model, sorted(set(choices("model")) - {"custom", "mdm_adaptive"}))
    own = request.config["model"] if request.config["model"].get("name") == model else model_config(model)
    alone = with_values(
        request.config, {"model": own, "head.enabled": model == "none" or parameter.startswith("head.")}
    )
    if parameter not in flatten(alone):
        raise P300Error(f"ablation.parameter is {parameter}, which {model} lacks. Take it out of ablation.models.")
    typed = [one for one in (*request.overrides, f"{parameter}={value}") if one.lstrip("+").startswith("frontend")]
    return Request(with_values(alone, {parameter: value}), typed, request.memory).settled()[0]


def _label(point: Any) -> str:
    return "none" if point is None else f"{point:g}" if isinstance(point, float) else str(point)


def _values(curve: dict[str, dict], *keys: Any) -> list[list[float]]:
    return [[number(person, *keys) for person in people.values()] for people in curve.values()]


def _draw(result: dict[str, Any], figure: Any) -> None:
    panels: list[tuple[tuple, str]] = [(("auc",), "flash AUC")]
    if result["rounds"]:
        panels.append((("accuracy_by_rounds", result["rounds"]), f"accuracy after {result['rounds']} rounds"))
    for axes, (keys, label) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for index, (model, curve) in enumerate(result["curves"].items()):
            band(axes, range(len(curve)), _values(curve, *keys), method_name(model), index)
            axes.set_xticks(range(len(curve)), list(curve))
        axes.set(xlabel=result["parameter"], ylabel=label)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def _report(folder: Path, result: dict[str, Any], config: Config) -> None:
    curves, parameter = result["curves"], result["parameter"]
    means = {model: [mean(values) for values in _values(curve, "auc")] for model, curve in curves.items()}
    points = list(next(iter(curves.values())))
    overall = [sum(column) / len(column) for column in zip(*means.values(), strict=True)]
    best, worst = (points[overall.index(pick(overall))] for pick in (max, min))
    how = "each with the personal head" if parameter.startswith("head.") else "each by itself"
    answer = [
        f"Over the classifiers ({listing(map(method_name, curves))}, {how}), flash AUC is highest at "
        f"{parameter}={best} ({max(overall):.3f}) and lowest at {worst} ({min(overall):.3f})."
    ]
    n_people = len(next(iter(curves.values()))[points[0]])
    spreads = [[method_name(model), *map(spread, _values(curve, "auc"))] for model, curve in curves.items()]
    table = Table("ablation", "Flash AUC, as mean ± standard deviation over people.", ["classifier", *points], spreads)
    rows = [
        [model, point, person, own["auc"], number(own, "accuracy_by_rounds", result["rounds"])]
        for model, curve in curves.items()
        for point, people in curve.items()
        for person, own in people.items()
    ]
    items: list[Table | Plot] = [
        Plot("ablation", parameter, band_caption(n_people), partial(_draw, result), (8.5, 3.4)),
        table,
        Table(
            "ablation_people", "Per person", ["classifier", parameter, "person", "auc", "accuracy"], rows, folded=True
        ),
    ]
    note = "Every point is scored on the test acts. To choose a value without bias, use p300dl sweep."
    sections = [Section("Curves", items, [note], folds=[Section("Config", code=to_yaml(config))])]
    write_page(folder, f"Ablation of {parameter}", answer, flags(result), sections)
    show_table(table.header, table.rows)
    say("\n".join([*flags(result), *answer, f"Files are in {folder}: report.html, ablation.json, figures/, tables/"]))


def run_ablation(request: Request) -> tuple[Path, dict[str, Any]]:
    config, settings, points = request.config, check(request.config), _points(request)
    folder, data, plan = outputs.output_folder(settings.output_dir), points[0].data, points[0].plan
    warn_of_unused(chosen_keys(config, request.overrides), settings, data, plan, "ablation")
    work = outputs.work_folder(folder, config, data)
    jobs = {
        Job.of(point.settings, point.data, fold, work / f"{point.model}-{point.index}", brief=True): point
        for point in points
        for fold in point.plan.folds
    }
    names = ["config.yaml", "ablation.json", "report.html", *["log.csv"] * (settings.logger.name == "csv")]
    with outputs.claim(folder, names):
        if earlier := outputs.set_aside(folder):
            say(f"The folder's earlier results are now in {earlier}.")
        write_text(folder / "config.yaml", to_yaml(config | {"output_dir": None}))
        with tracking(settings.logger, config, folder, f"ablation-{folder.name}") as tracker:
            with Executor(settings, len(jobs)) as executor, progress("Ablation", len(jobs)) as advance:
                results = dict(zip(jobs, executor.run(list(jobs), lambda done: advance(done.name)), strict=True))
            curves: dict[str, dict[str, dict]] = {}
            for point in points:
                label = _label(settings.ablation.points[point.index])
                outcomes = [one for job, own in jobs.items() if own is point for one in results[job].outcomes]
                people = curves.setdefault(point.model, {}).setdefault(label, {})
                for outcome in by_person(outcomes, point.data.people.members):
                    person, pause = outcome.person, settings.protocol.pause
                    people[person.id] = measure(outcome.outputs["mix"], person.seconds_per_round, pause=pause)
                    row = {"model": point.model, "point": label, "person": person.id}
                    tracker.log(row | {"test/auc": people[person.id]["auc"]})
        first = curves[points[0].model].values()
        lengths = [len(own["accuracy_by_rounds"]) for people in first for own in people.values()]
        result = {
            "format": FORMAT,
            "simulated": data.people.simulated,
            "estimated": data.people.estimated,
            "judged_on": "test",
            "seen_by_start": overlap(settings, data, plan)[0],
            "copies": data.people.copies,
            "parameter": settings.ablation.parameter,
            "rounds": min(FEW_ROUNDS, min(filter(None, lengths), default=0)),
            "curves": curves,
        }
        write_json(folder / "ablation.json", result)
        _report(folder, result, config)
        outputs.clear_work(work)
    return folder, plain(result)

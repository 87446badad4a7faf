"""Telling p300dl's files by their content, in an output folder that has no manifest.

The first release wrote none, and a copy of a folder may have lost its hidden files.
"""

import json
import re
import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import yaml

STUDY = "p300dl"
RESULTS = {
    "metrics.json": b'"judged_on"',
    "ablation.json": b'"curves"',
    "split.json": b'"trained_on"',
    "config.yaml": b"output_dir:",
    "report.html": b"default-src 'none'; style-src 'unsafe-inline'; img-src data:",
    "model.ckpt": b"decoder",
    "model.onnx": b"p300dl.learning",
    "predictions_flashes.csv": b"subject,session,act,round,sample,lit,label,logit",
    "predictions_acts.csv": b"subject,session,act,rounds,target,choice",
    "predictions_rounds.csv": b"subject,session,act,stream,calibration_acts",
    "predictions_stopping.csv": b"subject,session,act,stream,rule",
    "predictions_rejection.csv": b"subject,session,act,stream,rounds,correct",
    "log.csv": b"",
}
"""The files of a run, each with something that it always holds."""
_FIGURES = (
    "by_rounds calibration_curve roc confusion averages scalp_maps variance reliance activations reliability rejection "
    "stopping learning_curves sweep_history sweep_importance ablation people electrodes permutation side_waves"
)
_TABLES = (
    "methods sets calibration_curve people accuracy_by_rounds bits_per_minute_by_rounds bits_by_rounds flashes "
    "confusion rejection decisions training versions best trials ablation ablation_people comparison results "
    "results_by_set paired_tests electrodes electrodes_chosen permutation reliability stopping"
)


def studies_in(path: Path) -> list[str]:
    """The names of the studies in Optuna's database. Opened by Optuna, a stranger's database would gain its tables."""
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        return [name for (name,) in database.execute("select study_name from studies")]


def looks_ours(path: Path) -> bool:
    """Whether the file is of the kind that p300dl writes under its name."""
    with suppress(OSError, ValueError, TypeError, yaml.YAMLError, sqlite3.Error):
        if path.is_symlink() or not path.is_file():
            return False
        if path.name == "study.db":
            return studies_in(path) == [STUDY]
        content = path.read_bytes()
        if path.name == "log.csv":
            return bool(re.match(rb"\s*$|fit,epoch|model,point|state,|(test|validation)/", content))
        if path.suffix == ".yaml":
            return {"format", "dataset", "frontend", "protocol", "ablation"} <= set(yaml.safe_load(content))
        if path.suffix == ".json" and "format" not in json.loads(content):
            return False
        return RESULTS.get(path.name, b"") in content
    return False


def _is_as_dumped(path: Path) -> bool:
    """Whether a config has no comment or layout of a user's."""
    text = path.read_text(encoding="utf-8")
    return yaml.safe_dump(yaml.safe_load(text), sort_keys=False, allow_unicode=True) == text


def recognised_files(folder: Path) -> list[Path]:
    """The files that a run, sweep or comparison left. A config or model without one of those around it is a user's."""
    found = [folder / name for name in RESULTS if looks_ours(folder / name)]
    is_finished = any(path.name in ("metrics.json", "ablation.json", "report.html") for path in found)
    has_work = any(re.fullmatch(r"[0-9a-f]{16}", path.name) for path in folder.glob("work/*"))
    is_sweep = looks_ours(folder / "study.db")
    if not is_finished:
        # The first release left its lock. Nothing is set aside from here, so an edited config must be spared.
        is_started = has_work or is_sweep or (folder / ".lock").is_file()
        found = [path for path in found if is_started and (path.suffix != ".yaml" or _is_as_dumped(path))]
    elif not any(path.suffix == ".json" for path in found):  # a comparison, which has only a report
        found = [folder / "report.html"]
    if found:
        beside = [folder / "figures" / f"{name}.svg" for name in _FIGURES.split()]
        beside += [folder / "tables" / f"{name}.{kind}" for name in _TABLES.split() for kind in ("csv", "md", "tex")]
        found += filter(looks_ours, [*beside, *folder.glob("subjects/*/model.onnx")])
    if is_sweep:
        configs = filter(looks_ours, [folder / "best.yaml", *folder.glob("trials/*/config.yaml")])
        found += [*filter(_is_as_dumped, configs), *filter(looks_ours, folder.glob("trials/*/log.csv"))]
    return found

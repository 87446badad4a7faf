"""Reading runs' output folders, and grouping the runs by what differs between them."""

import json
import logging
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from p300dl.core.errors import P300Error, listing, reading, require_format
from p300dl.core.sorting import natural_key
from p300dl.datasets.identity import short_names
from p300dl.decoding.offline import METRICS_FORMAT
from p300dl.experiments.config.compose import choices, compose, essentials, flatten
from p300dl.experiments.config.settings import TRAINING_GROUPS
from p300dl.experiments.report.summary import Metrics, column, shared_rounds

log = logging.getLogger(__name__)

_ABSENT = object()
_NAMELESS_GROUPS = ("frontend", "head", "scheduler", "augmentation", "callbacks")
_NO_DIFFERENCE = (
    "seed", "format", "baselines", "trainer.checkpoint_seconds", "trainer.num_workers", "protocol.permutations",
    "protocol.pause", "protocol.curve",
)  # fmt: skip
_NO_EFFECT = "(no effect)"
"""Stands for the value of an option that made no difference to its run."""


def _load(folder: Path) -> Metrics:
    """``metrics.json``, with the run's ``split`` and ``config`` where the folder has them.

    ``test_labels`` has each person with the checksum of their test's labels.
    """
    with reading(folder / "metrics.json", "a finished run's metrics.json"):
        metrics = json.loads((folder / "metrics.json").read_text(encoding="utf-8-sig"))
        require_format(folder / "metrics.json", metrics["format"], METRICS_FORMAT)
        metrics = {"simulated": False, "estimated": False, "judged_on": "test"} | metrics
        shared_rounds(metrics), column(metrics, "auc")  # a file of another shape fails here, by name
    metrics |= {"split": None, "test_labels": set(), "config": None}
    if (folder / "split.json").exists():
        with reading(folder / "split.json", "a run's split.json"):
            people = json.loads((folder / "split.json").read_text(encoding="utf-8-sig"))["subjects"]
            metrics["split"] = {
                person: (own["calibration"], own["test"], own.get("test_labels"), own.get("folds"))
                for person, own in people.items()
            }
            metrics["test_labels"] = {(one, own["test_labels"]) for one, own in people.items() if "test_labels" in own}
    if (folder / "config.yaml").exists():
        with reading(folder / "config.yaml", "a run's config.yaml"):
            metrics["config"] = essentials(yaml.safe_load((folder / "config.yaml").read_text(encoding="utf-8-sig")))
    return metrics


def _jobs(folder: Path) -> list[Path]:
    """A run's folder itself, or the finished jobs of a multirun's."""
    if folder.name == "metrics.json":
        return [folder.parent]
    if (folder / "metrics.json").exists() or len(done := [path.parent for path in folder.glob("*/metrics.json")]) < 2:
        return [folder]
    if unfinished := sorted(path.parent.name for path in folder.glob("*/config.yaml") if path.parent not in done):
        log.warning("%s: the jobs %s have no metrics.json, and are left out.", folder, listing(unfinished))
    return sorted(done, key=natural_key)


def load_runs(runs: Sequence[tuple[str | None, str | Path]]) -> dict[str, Metrics]:
    """Runs by the names of their folders. Each is given with its ``label``, which may be None."""
    jobs = [(label, job) for label, run in runs for job in _jobs(Path(run).expanduser().resolve())]
    folders = [folder for _, folder in jobs]
    if len(set(folders)) < max(2, len(folders)):
        raise P300Error("compare needs two or more different runs. Give their output folders, each once.")
    is_one_drive = len({folder.drive for folder in folders}) == 1
    root = os.path.commonpath([folder.parent for folder in folders]) if is_one_drive else ""
    return {str(folder).removeprefix(root).lstrip("/\\"): _load(folder) | {"label": label} for label, folder in jobs}


def are_same_people(first: Metrics, second: Metrics) -> bool:
    """Whether one id is one person in both: the data has one name, or somebody's test has the same labels."""
    if first.get("dataset") == second.get("dataset") or None in (first.get("dataset"), second.get("dataset")):
        return True
    return bool(first["test_labels"] & second["test_labels"])


def effective_options(run: Metrics) -> dict[str, Any] | None:
    """The options that may set a run apart, by their dotted keys. None without a config."""
    if not (config := run["config"]):
        return None
    options = {key: value for key, value in flatten(config).items() if key not in _NO_DIFFERENCE}
    model, idle = config.get("model", {}), set(run.get("without_effect", ()))
    if model.get("classical") or not model.get("_target_") or "model._target_" in idle:
        idle |= {key for key in options if key.partition(".")[0] in TRAINING_GROUPS} - {"trainer.init_from"}
    if model.get("classical"):  # it has no head, but its temperature comes from as many held-out parts as members
        idle = (idle | set(_section(options, "head"))) - {"trainer.members"}
    return options | {key: _NO_EFFECT for key in options if key in idle}


def grouped(runs: dict[str, Metrics]) -> dict[str, list[str]]:
    """Runs that differ only in their seed, under their label, or a name made of the options in which groups differ.

    A run without a config, or a repeat of a seed, is a group of its own, and goes by its folder.
    """
    groups: list[tuple[str | None, dict[str, Any] | None, list[str]]] = []
    for name, run in runs.items():
        options = effective_options(run)
        for label, own, names in groups:
            is_alike = own and (label, own) == (run["label"], options)
            if is_alike and all(runs[one]["config"]["seed"] != run["config"]["seed"] for one in names):
                names.append(name)
                break
        else:
            groups.append((run["label"], options, [name]))
    titles = []
    for label, options, names in groups:
        peers = [other for own, other, _ in groups if other and label in (own, None)]
        title = " ".join(filter(None, [label, _differences(options or {}, peers)]))
        titles.append(title or (str(runs[names[0]].get("model")) if options else names[0]))
    return {
        title if titles.count(title) == 1 else f"{title} ({names[0]})": names
        for title, (_, _, names) in zip(titles, groups, strict=True)
    }


def _section(options: dict[str, Any], group: str) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key.partition(".")[0] == group}


def _differing(options: dict[str, Any], others: list[dict[str, Any]]) -> dict[str, Any]:
    """The options that had an effect, and have another value in some run in which they had one too."""
    return {
        key: value
        for key, value in options.items()
        if value != _NO_EFFECT and any(other.get(key, _ABSENT) not in (value, _NO_EFFECT) for other in others)
    }


def _differences(options: dict[str, Any], everyone: list[dict[str, Any]]) -> str:
    """Overrides that tell this config from the others: ``model=mlp``, not each key that comes with that choice."""
    words = []
    for group in dict.fromkeys(key.partition(".")[0] for key in options):
        own = _section(options, group)
        sections = [section for other in everyone if _has_effect(section := _section(other, group))]
        if not _has_effect(own) or not any(_differing(own, [one]) or _differing(one, [own]) for one in sections):
            continue
        kind = _kind(group, own)
        peers = [section for section in sections if _kind(group, section) == kind]
        if kind and len(peers) < len(sections):
            words.append(f"{group}={kind}")
        for key, value in _differing(own, peers).items():
            words.append(f"{key}={_shown(key, value, [peer.get(key) for peer in peers])}")
    return " ".join(words)


def _has_effect(section: dict[str, Any]) -> bool:
    return any(value != _NO_EFFECT for value in section.values())


def _kind(group: str, section: dict[str, Any]) -> str | None:
    """The choice that a section of a config came from, as far as that can be told."""
    name, target = section.get(f"{group}.name"), str(section.get(f"{group}._target_") or "").rpartition(".")[2]
    if name and name != "custom":
        return "none" if group == "model" and not target else str(name)
    if target or group not in _NAMELESS_GROUPS:
        return target or None
    if group == "head":
        return "personal" if section.get("head.enabled") else "none"
    shipped = _shipped_sections(group).items()
    return next(
        (name for name, own in shipped if own.keys() == section.keys() and not _differing(section, [own])), None
    )


@cache
def _shipped_sections(group: str) -> dict[str, dict[str, Any]]:
    names = [name for name in choices(group) if name != "default"]
    return {name: _section(flatten(compose([f"{group}={name}"])), group) for name in names}


def _shown(key: str, value: Any, values: list[Any]) -> str:
    if key in ("dataset.path", "protocol.source", "trainer.init_from") and isinstance(value, str):
        paths = list(dict.fromkeys(one for one in values if isinstance(one, str)))
        return short_names([Path(path).parts for path in paths])[paths.index(value)]
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))

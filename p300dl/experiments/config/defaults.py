"""The config that the declared options make, and saved configs brought up to it."""

from collections.abc import Iterator
from dataclasses import MISSING, fields
from typing import Any, get_type_hints

import yaml

from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.storage.files import plain, shipped
from p300dl.experiments.config.settings import DatasetSettings, RunSettings

_SECTIONS = ("frontend", "head", "loss", "protocol", "trainer", "decision", "executor", "sweep", "ablation")
_OF_ANY_DATASET = (
    "channels", "subjects", "exclude", "condition", "test_condition", "calibration_share", "source_options",
    "same_people", "allow_leak",
)  # fmt: skip
_COMPONENTS = {"optimizer": "adamw", "scheduler": "one_cycle", "augmentation": "none", "callbacks": "none"}
RETIRED = ("head.relabel",)
"""Keys that earlier releases saved, and that no longer exist."""


def _defaults_of(group: Any) -> dict[str, Any]:
    return {one.name: plain(one.default) for one in fields(group) if one.default is not MISSING}


def run_defaults() -> dict[str, Any]:
    """Every key that does not depend on the choice of a data set, a model or a logger."""
    kinds = get_type_hints(RunSettings)
    config = _defaults_of(RunSettings) | {name: _defaults_of(kinds[name]) for name in _SECTIONS}
    config["sweep"]["space"] = {}
    return config


def dataset_defaults(*, has_files: bool) -> dict[str, Any]:
    of_files = ["path", *(one.name for one in fields(ReadOptions) if one.name != "targets")]
    defaults = _defaults_of(DatasetSettings)
    return {key: defaults[key] for key in [*_OF_ANY_DATASET, *(of_files if has_files else ())]}


def shipped_config(name: str) -> dict[str, Any]:
    """One file of ``configs``, such as ``model/lda``, as it is written."""
    return yaml.safe_load((shipped("configs") / f"{name}.yaml").read_text(encoding="utf-8")) or {}


def upgraded(saved: dict[str, Any]) -> dict[str, Any]:
    """A saved config with the keys that were added since, at their defaults, and without those that are gone."""
    config = plain(saved)
    for group, choice in _COMPONENTS.items():
        config.setdefault(group, shipped_config(f"{group}/{choice}"))
    defaults = run_defaults()
    if isinstance(config.get("dataset"), dict):
        defaults["dataset"] = dataset_defaults(has_files="path" in config["dataset"])
    for name, default in defaults.items():
        own = config.setdefault(name, default)
        if isinstance(own, dict) and isinstance(default, dict):
            config[name] = {key: value for key, value in (default | own).items() if f"{name}.{key}" not in RETIRED}
    return config


def option_help() -> Iterator[tuple[str, Any, str]]:
    """Each declared key, with its default and its help."""
    kinds = get_type_hints(RunSettings)
    groups = {"": RunSettings} | {f"{name}.": kinds[name] for name in ("dataset", *_SECTIONS, "logger")}
    for prefix, group in groups.items():
        for one in fields(group):
            if "option" in one.metadata and one.name not in ("name", "targets"):
                yield prefix + one.name, plain(one.default), one.metadata["option"].help

"""Configs as plain values: what decides a result, and how one that an earlier release saved is read today."""

import copy
from collections.abc import Iterator
from functools import cache
from typing import Any

import yaml

from p300dl.core.storage.files import shipped

Config = dict[str, Any]

# Each section's file of defaults, and the keys that it had in the first release.
_SECTIONS = {
    "dataset": ("common/dataset", "channels subjects exclude condition test_condition calibration_share "
                "source_options"),
    "frontend": ("frontend/default", "highpass lowpass highpass_order lowpass_order rate tmin tmax context max_latency "
                 "reference zero_mean clip_microvolts scale clip whiten clip_whitened"),
    "head": ("head/personal", "enabled separability latency_spread memory_flashes"),
    "loss": ("loss/hierarchical", "flash_weight act_weight temperature unlabelled_weight redraw"),
    "protocol": ("protocol/auto", "name calibration_acts test_acts folds adapt rounds curve source shuffle_targets"),
    "trainer": ("trainer/default", "max_epochs step_budget patience batch_size piece_rounds learning_rate weight_decay "
                "channel_mixing time_shift members finetune checkpoint_seconds accelerator devices threads"),
}  # fmt: skip
_FILE_KEYS = "path format unit sfreq ch_names codes events grid display_latency eeg markers"
_DECISION_KEYS = "choice stop_at min_rounds max_rounds idle_prior reject_rate"
_NEW_GROUPS = {"optimizer": "adamw", "scheduler": "one_cycle", "augmentation": "none", "callbacks": "none"}
_INESSENTIAL = ("output_dir", "logger", "executor", "sweep", "export")


def flatten(config: Config, prefix: str = "") -> dict[str, Any]:
    def walk(node: Config, prefix: str) -> Iterator[tuple[str, Any]]:
        for key, value in node.items():
            if isinstance(value, dict) and value:
                yield from walk(value, f"{prefix}{key}.")
            else:
                yield f"{prefix}{key}", value

    return dict(walk(config, prefix))


@cache
def _shipped(name: str) -> Config:
    return yaml.safe_load((shipped("configs") / f"{name}.yaml").read_text(encoding="utf-8"))


def _additions(config: Config) -> Iterator[tuple[Config, Config]]:
    """Each part of the config, with the defaults of the keys that it has gained since the first release."""

    def new(defaults: Config, released: str) -> Config:
        return {key: value for key, value in defaults.items() if key not in ("defaults", *released.split())}

    groups = {group: _shipped(f"{group}/{name}") for group, name in _NEW_GROUPS.items()}
    yield config, groups | {"export": _shipped("train")["export"]}
    sections = [(section, new(_shipped(file), keys)) for section, (file, keys) in _SECTIONS.items()]
    sections.append(("decision", new(_shipped("train")["decision"], _DECISION_KEYS)))
    if isinstance(config.get("dataset"), dict) and "path" in config["dataset"]:
        sections.append(("dataset", new(_shipped("common/files"), _FILE_KEYS)))
    yield from ((config[name], added) for name, added in sections if isinstance(config.get(name), dict))


def upgraded(config: Config) -> Config:
    """A copy with the keys that it lacks for its age. Their defaults do what the release did without them."""
    config = copy.deepcopy(config)
    for part, added in _additions(config):
        part |= {key: copy.deepcopy(value) for key, value in added.items() if key not in part}
    return config


def essentials(config: Config) -> Config:
    """The part of a config that decides its results."""
    return {key: value for key, value in upgraded(config).items() if key not in _INESSENTIAL}


def as_first_released(config: Config) -> Config:
    """A copy without the newer keys that have their defaults: the same job then has one name in every release."""
    config = copy.deepcopy(config)
    for part, added in _additions(config):
        for key in (key for key, default in added.items() if key in part and part[key] == default):
            del part[key]
    return config

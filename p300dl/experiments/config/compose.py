"""Composing Hydra configs, and checking them before any work starts."""

import dataclasses
import hashlib
import json
import math
import time
import types
import typing
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from p300dl.core.errors import P300Error, first_line, hint, listing, require_choice, require_format
from p300dl.core.storage.files import shipped
from p300dl.experiments.config.loading import Loader
from p300dl.experiments.config.overrides import choices as choices
from p300dl.experiments.config.overrides import parse
from p300dl.experiments.config.saved import Config as Config
from p300dl.experiments.config.saved import flatten as flatten
from p300dl.experiments.config.settings import Settings

FORMAT = 1
_HYDRAS_FOLDERS = tuple(f"{top}/${{now:%Y-%m-%d}}/${{now:%H-%M-%S}}" for top in ("outputs", "multirun"))
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text", list: "a list, such as [a,b]"}


def compose(overrides: Sequence[str] = (), *, file: str | Path | None = None, search: Sequence[str] = ()) -> Config:
    """The resolved config as plain values. ``file`` is a saved config to start from; ``search`` has users' groups."""
    return compose_with_hydra(overrides, Loader(file, search))[0]


def compose_with_hydra(overrides: Sequence[str], loader: Loader) -> tuple[Config, DictConfig]:
    """The resolved config, and Hydra's own options."""
    for override in parse(overrides):
        if override.is_sweep_override():
            raise P300Error(
                f"{override.input_line} lists several values. Add -m to run each, or write a list as [a,b]."
            )
    composed = loader.load(overrides)
    with loader.explaining(overrides):
        ours = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        return typing.cast(Config, OmegaConf.to_container(ours, resolve=True, throw_on_missing=True)), composed.hydra


def folder_of(config: Config, hydra_folder: DictConfig) -> str | None:
    """``output_dir``; or else the ``dir`` of ``hydra.run`` or ``hydra.sweep``, if a config changed that."""
    as_written: Any = OmegaConf.to_container(hydra_folder)
    if config.get("output_dir") is not None or as_written["dir"] in _HYDRAS_FOLDERS:
        return config.get("output_dir")
    try:
        return str(hydra_folder.dir)
    except OmegaConfBaseException as error:
        raise P300Error(f"Hydra's output folder cannot be resolved ({first_line(error)}). Give output_dir.") from error


def with_values(config: Config, values: dict[str, Any]) -> Config:
    """A copy with dotted keys set."""
    config = json.loads(json.dumps(config))
    for key, value in values.items():
        *groups, name = key.split(".")
        node = config
        for group in groups:
            if not isinstance(node.get(group), dict):
                raise P300Error(f"{key} is not an option.{hint(key, flatten(config))}")
            node = node[group]
        node[name] = value
    return config


def _convert(value: Any, kind: Any, key: str) -> Any:
    options = typing.get_args(kind) if typing.get_origin(kind) in (types.UnionType, typing.Union) else (kind,)
    if value is None and type(None) in options:
        return None
    for option in options:
        origin = typing.get_origin(option) or option
        if dataclasses.is_dataclass(option) and isinstance(value, dict):
            return _build(option, value, f"{key}.")
        if origin in (list, tuple) and isinstance(value, list):
            return origin(_convert(item, typing.get_args(option)[0], key) for item in value)
        if origin is Any or (origin in (bool, dict) and isinstance(value, origin)):
            return value
        if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
            if origin is float or origin is str or (origin is int and value == int(value)):
                return origin(value)
        elif origin is str and isinstance(value, str):
            return value
    expected = _KINDS.get(typing.get_origin(options[0]) or options[0], "a mapping, such as {a:1}")
    raise P300Error(f"{key} is {value!r}, but it must be {expected}.")


def _build(cls: Any, values: Config, prefix: str) -> Any:
    kinds = typing.get_type_hints(cls)
    if "arguments" in kinds:  # keys that are not ours go to the class that the group builds; preflight checks them
        others = {key: value for key, value in values.items() if key not in kinds}
        values = {key: value for key, value in values.items() if key in kinds}
        values["arguments"] = _convert(values.get("arguments", {}), dict, f"{prefix}arguments") | others
    for key in (key for key in values if key not in kinds):
        raise P300Error(f"{prefix}{key} is not an option.{hint(key, kinds)} The options here are {listing(kinds, 30)}.")
    try:
        return cls(**{key: _convert(value, kinds[key], prefix + key) for key, value in values.items()})
    except TypeError as error:
        raise P300Error(f"The config is incomplete ({first_line(error)}). Start from a run's config.yaml.") from error


def check(config: Config) -> Settings:
    require_format("The config", config.get("format", FORMAT), FORMAT)
    settings: Settings = _build(Settings, {key: value for key, value in config.items() if key != "format"}, "")
    for name in settings.baselines:
        require_choice("baselines", name, ("lda", "toeplitz_lda", "xdawn_ts", "mdm"))
    return settings


def model_config(name: str) -> Config:
    """A shipped model's own keys."""
    content = yaml.safe_load((shipped("configs") / "model" / f"{name}.yaml").read_text(encoding="utf-8"))
    return content.get("model", content)


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def output_folder(given: str | None, root: str = "outputs") -> Path:
    """The folder that was asked for, or a new one that no other job can have."""
    if given is None:
        return Path(root, f"{time.strftime('%Y-%m-%d_%H-%M-%S')}_{uuid.uuid4().hex[:4]}").resolve()
    return Path(given).expanduser().resolve()


def to_yaml(config: Config) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)

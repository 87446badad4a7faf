"""A run's config as plain values: composed by Hydra, changed, and checked before any work starts."""

import hashlib
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from p300dl.core.errors import P300Error, first_line, hint, require_format
from p300dl.core.storage.files import shipped
from p300dl.core.text.files import read_text
from p300dl.experiments.config.conversion import build
from p300dl.experiments.config.defaults import RETIRED, dataset_defaults, run_defaults, shipped_config, upgraded
from p300dl.experiments.config.overrides import quoted, require_single_values
from p300dl.experiments.config.settings import RunSettings

Config = dict[str, Any]
FORMAT = 1
_SAVED = "p300dl_saved_config"
_INESSENTIAL = ("output_dir", "logger", "executor", "sweep", "export")


def choices(group: str) -> list[str]:
    """The shipped choices of a config group."""
    return sorted(path.stem for path in (shipped("configs") / group).glob("*.yaml"))


def chosen_groups(overrides: Sequence[str]) -> list[str]:
    """The overrides that choose a shipped file which is complete by itself."""
    pairs = (override.partition("=")[::2] for override in overrides)
    return [f"{group}={name}" for group, name in pairs if name in choices(group) and name != "custom"]


def model_config(name: str) -> Config:
    """A shipped model's own keys."""
    content = shipped_config(f"model/{name}")
    return content.get("model", content)


def primary_config(file: str | Path | None = None) -> tuple[Path, str]:
    """The folder and the name that Hydra starts from. The declared defaults, and a saved config, go into its store."""
    store = ConfigStore.instance()
    store.store("options", run_defaults(), group="common", package="_global_")
    store.store("dataset", dataset_defaults(has_files=False), group="common")
    store.store("files", dataset_defaults(has_files=True), group="common")
    if file is None:
        return shipped("configs"), "train"
    path = Path(file).expanduser().resolve()
    if not path.is_file():
        raise P300Error(f"{path}: no such config file. Give a run's config.yaml or a sweep's best.yaml.")
    content: Any = OmegaConf.to_container(OmegaConf.create(read_text(path)))
    if not isinstance(content, dict) or "defaults" in content:
        return path.parent, path.name
    store.store(_SAVED, {"defaults": ["common/hydra", "_self_"]} | upgraded(content))
    return shipped("configs"), _SAVED


def search_path() -> str:
    """The override that lets a config in a user's folder name the shipped groups."""
    place = f"file://{shipped('configs').resolve().as_posix()}"
    return f"hydra.searchpath={json.dumps([place], ensure_ascii=False)}"


def compose(overrides: Sequence[str] = (), *, file: str | Path | None = None) -> Config:
    """The resolved config. ``file`` is a saved config to start from."""
    require_single_values(overrides)
    outer = GlobalHydra.instance().hydra  # the caller may be a Hydra application itself
    GlobalHydra.instance().clear()
    try:
        with explaining(overrides):
            folder, name = primary_config(file)
            with hydra.initialize_config_dir(str(folder), job_name="p300dl", version_base="1.3"):
                composed = hydra.compose(name, [*map(quoted, overrides), search_path()])
            return resolved(composed)
    finally:
        GlobalHydra.instance().hydra = outer


def resolved(composed: DictConfig) -> Config:
    return cast(Config, OmegaConf.to_container(composed, resolve=True, throw_on_missing=True))


@contextmanager
def explaining(overrides: Sequence[str]) -> Iterator[None]:
    """Within the block, Hydra's errors become messages that name the remedy."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError) as error:
        raise P300Error(_explanation(error, overrides)) from error


def _explanation(error: Exception, overrides: Sequence[str]) -> str:
    if isinstance(error, MissingConfigException) and "/" in (error.missing_cfg_file or ""):
        group, _, name = str(error.missing_cfg_file).rpartition("/")
        options = sorted({*choices(group), *(error.options or ())})
        message = f"{group}={name} does not exist. Choose from {', '.join(options)}.{hint(name, options)}"
        lacks_slurm = group == "hydra/launcher" and "submitit_slurm" not in options
        return f"{message} For SLURM: pip install hydra-submitit-launcher" if lacks_slurm else message
    if isinstance(error, MissingMandatoryValue):
        return f"{error.full_key} has no value. Give it as {error.full_key}=VALUE."
    if found := re.search(r"Could not override '([^']+)'", str(error)):
        return _unknown_key(found[1], overrides)
    return f"The config cannot be composed: {first_line(error)}. See the options with --cfg job."


def _unknown_key(key: str, overrides: Sequence[str]) -> str:
    if choices(key):
        return f"{key}= cannot be changed in a config that is already composed. Set its keys, as in {key}.KEY=VALUE."
    if key in RETIRED:
        return f"{key} no longer exists. Leave it out; the changelog says why."
    if key.startswith("hydra"):
        return f"{key} is not an option of Hydra or of the chosen hydra/launcher. List them with --cfg hydra."
    if key == "dataset.path":
        return "dataset.path is not an option of this data set. For your own recordings, add dataset=files."
    if key.startswith("model.") and "model=custom" in overrides:
        return f"{key} is an argument of your own network, so it needs a plus: +{key}=VALUE."
    groups = [path.name for path in shipped("configs").iterdir() if path.is_dir()]
    known = [*flatten(compose(chosen_groups(overrides))), *groups]
    return (
        f"{key} is not an option.{hint(key, known)} List them with --cfg job; add an argument of a model, an "
        f"optimizer or Lightning's Trainer with +{key}=VALUE."
    )


def check(config: Config) -> RunSettings:
    require_format("The config", config.get("format", FORMAT), FORMAT)
    return build(RunSettings, {key: value for key, value in config.items() if key != "format"})


def flatten(config: Config, prefix: str = "") -> dict[str, Any]:
    """The values by their dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in config.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {f"{prefix}{key}": value}
    return flat


def with_values(config: Config, values: dict[str, Any]) -> Config:
    """A copy with dotted keys set."""
    config = json.loads(json.dumps(config))
    for key, value in json.loads(json.dumps(values)).items():
        *groups, name = key.split(".")
        node = config
        for group in groups:
            if not isinstance(node.get(group), dict):
                raise P300Error(f"{key} is not an option.{hint(key, flatten(config))}")
            node = node[group]
        node[name] = value
    return config


def essentials(config: Config) -> Config:
    """The part of a config that decides its results."""
    return {key: value for key, value in upgraded(config).items() if key not in _INESSENTIAL}


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def to_yaml(config: Config) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True)

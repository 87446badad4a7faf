"""Hydra at work on the shipped configs, a user's groups or a saved config, with its errors put plainly."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from hydra import compose as hydra_compose
from hydra import initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from p300dl.core.errors import P300Error, first_line, hint
from p300dl.core.storage.files import shipped
from p300dl.experiments.config.overrides import choices, key_of, quoted
from p300dl.experiments.config.saved import flatten, upgraded

_SAVED = "p300dl_saved_config"


@dataclass(frozen=True)
class Loader:
    """``file`` is a saved config to start from, and ``search`` has folders with a user's groups."""

    file: str | Path | None = None
    search: Sequence[str] = ()

    @property
    def primary(self) -> Path:
        return shipped("configs") / "train.yaml" if self.file is None else Path(self.file).expanduser().resolve()

    @contextmanager
    def started(self) -> Iterator[Any]:
        """Yield Hydra's config loader. The caller may be a Hydra application itself, whose state is put back."""
        if not self.primary.is_file():
            raise P300Error(f"{self.primary}: no such config file. Give a run's config.yaml or a sweep's best.yaml.")
        outer = GlobalHydra.instance().hydra
        GlobalHydra.instance().clear()
        try:
            with initialize_config_dir(str(self.primary.parent), job_name="p300dl", version_base="1.3"):
                yield GlobalHydra.instance().config_loader()
        finally:
            GlobalHydra.instance().hydra = outer

    def load(self, overrides: Sequence[str]) -> DictConfig:
        """The config before its interpolations are resolved, with Hydra's own part under ``hydra``."""
        folders = [Path(folder).resolve() for folder in self.search] + ([shipped("configs")] if self.file else [])
        places = json.dumps([f"file://{folder.as_posix()}" for folder in folders], ensure_ascii=False)
        with self.started(), self.explaining(overrides):
            extra = [f"hydra.searchpath={places}"] if folders else []
            return hydra_compose(self._name(), [*map(quoted, overrides), *extra], return_hydra_config=True)

    def _name(self) -> str:
        """A config that an earlier release saved gains the keys added since, so that they too can be overridden."""
        content: Any = OmegaConf.to_container(OmegaConf.load(self.primary)) if self.file else None
        if not isinstance(content, dict) or "defaults" in content:
            return self.primary.name
        ConfigStore.instance().store(_SAVED, upgraded(content))
        return _SAVED

    @contextmanager
    def explaining(self, overrides: Sequence[str]) -> Iterator[None]:
        try:
            yield
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, UnicodeError) as error:
            raise P300Error(self._explain(error, overrides)) from error

    def _explain(self, error: Exception, overrides: Sequence[str]) -> str:
        if isinstance(error, MissingConfigException) and error.missing_cfg_file:
            group, _, name = error.missing_cfg_file.rpartition("/")
            options = sorted({*choices(group), *(error.options or ())})
            lacks_slurm = group == "hydra/launcher" and "submitit_slurm" not in options
            install = " For SLURM: pip install hydra-submitit-launcher" * lacks_slurm
            return f"{group}={name} does not exist. Choose from {', '.join(options)}.{hint(name, options)}{install}"
        if isinstance(error, MissingMandatoryValue):
            return f"{error.full_key} has no value. Give it as {error.full_key}=VALUE."
        if found := re.search(r"Could not override '([^']+)'", str(error)):
            return self._unknown_key(found[1], overrides)
        return (
            f"The config from {self.primary.name} cannot be composed: {first_line(error)}. See the options with --cfg "
            "job."
        )

    def _unknown_key(self, key: str, overrides: Sequence[str]) -> str:
        if choices(key):
            return (
                f"{key}= cannot be changed in {self.primary.name}, which is already composed. Set its keys, as in "
                f"{key}.KEY=VALUE."
            )
        if key.startswith("hydra"):
            return f"{key} is not an option of Hydra or of the chosen hydra/launcher. List them with --cfg hydra."
        if key == "dataset.path":
            return "dataset.path is not an option of this data set. For your own recordings, add dataset=files."
        if key.startswith("model.") and "model=custom" in overrides:
            return f"{key} is an argument of your own network, so it needs a plus: +{key}=VALUE."
        groups = [override for override in overrides if choices(key_of(override)) and not self.file]
        content: Any = OmegaConf.to_container(self.load(groups))
        known = [name for name in flatten(content) if not name.startswith("hydra.")]
        known += [path.name for path in shipped("configs").iterdir() if path.is_dir()]
        return (
            f"{key} is not an option.{hint(key, known)} List them with --cfg job; add an argument of a model, an "
            f"optimizer or Lightning's Trainer with +{key}=VALUE."
        )

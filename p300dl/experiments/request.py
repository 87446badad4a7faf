"""From what a user asked for to a checked config, for ``train`` and ``sweep`` alike."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from p300dl.core.errors import P300Error
from p300dl.experiments.config.compose import Config, check, compose, with_values
from p300dl.experiments.config.overrides import key_of, require_single_values
from p300dl.experiments.data import first_recordings
from p300dl.experiments.data_sets import InMemory, Memory, as_memory
from p300dl.experiments.preflight import preflight
from p300dl.models.targets import name_of

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Request:
    """A composed config, the overrides that it came from, and recordings that Python passed in."""

    config: Config
    overrides: Sequence[str] = ()
    memory: Memory | None = None

    @classmethod
    def of(
        cls,
        command: str,
        overrides: Sequence[str],
        file: str | Path | None = None,
        network: type | None = None,
        recordings: InMemory | None = None,
    ) -> "Request":
        """From the arguments of the Python function that is named ``command``."""
        require_single_values(overrides, command)
        refuse_launcher(overrides)
        if network is not None:
            overrides = ["model=custom", f"model._target_={name_of(network)}", *overrides]
        if recordings is None:
            return cls(compose(overrides, file=file), overrides)
        memory = as_memory(recordings)
        if clash := [one for one in overrides if key_of(one) in ("dataset", "dataset.path")]:
            raise P300Error(f"{clash[0]} and recordings= both say what to train on. Give one of them.")
        config = compose(overrides if file else ["dataset=memory", *overrides], file=file)
        if config["dataset"]["name"] != "memory":  # a saved config of a run on files
            config = with_values(config, {"dataset.name": "memory", "dataset.path": None})
        return cls(config, overrides, memory)

    def settled(self) -> tuple[Config, list[str]]:
        """The config once every ``_target_`` was tried and the network's needs are met, with notes on those."""
        return preflight(self.config, self.overrides, partial(first_recordings, check(self.config), self.memory))


def refuse_launcher(overrides: Sequence[str]) -> None:
    """Hydra's launchers serve ``-m`` alone. A job that was meant for a cluster must not start here unnoticed."""
    for override in overrides:
        if key_of(override) == "hydra/launcher" and not override.endswith("=basic"):
            raise P300Error(
                f"{override} launches the jobs of train -m. Add -m, for a single job too. To spread a sweep's trials, "
                "use executor=ray."
            )
        if key_of(override).startswith(("hydra.launcher", "hydra.sweep")):
            log.warning("%s has no effect without train -m.", key_of(override))

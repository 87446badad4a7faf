"""The task of Hydra's ``-m``: one run for each combination of the listed values, under any of Hydra's launchers."""

import contextlib
import logging
import os
import re
import shlex
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from p300dl.core.errors import P300Error, first_line
from p300dl.core.storage.manifest import HIDDEN
from p300dl.experiments.config.compose import Config, check, resolved, with_values
from p300dl.experiments.config.overrides import key_of, parse
from p300dl.experiments.console import say
from p300dl.experiments.outputs import output_folder
from p300dl.experiments.request import Request
from p300dl.experiments.run import run
from p300dl.models.targets import import_from

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Multirun:
    """What the jobs share. They go below ``root``, unless ``output_dir`` names a swept key and so differs by job."""

    root: Path
    has_own_folders: bool
    working_folder: Path
    launcher: str
    has_submitit: bool

    @classmethod
    def of(cls, first: Config, hydra: Any, written_folder: str, overrides: Sequence[str]) -> "Multirun":
        """From the first job's config and Hydra's own. ``written_folder`` is ``output_dir`` before interpolation."""
        if (sweeper := hydra.runtime.choices["hydra/sweeper"]) != "basic":
            raise P300Error(
                f"hydra/sweeper={sweeper} would choose values by the test acts. Use p300dl sweep, which keeps them "
                "apart."
            )
        for key in ("nodes", "tasks_per_node"):
            if (hydra.launcher.get(key) or 1) > 1:
                raise P300Error(
                    f"hydra.launcher.{key} is {hydra.launcher[key]}, so every task would do the same run. Leave it at "
                    "1, and raise hydra.launcher.cpus_per_task or hydra.launcher.gpus_per_node."
                )
        swept = [one.key_or_group for one in parse(overrides, is_multirun=True) if one.is_sweep_override()]
        swept += map(key_of, hydra.sweeper.params or ())
        has_own_folders = any(re.search(rf"[{{:]{re.escape(key)}\b", written_folder) for key in swept)
        has_submitit = "submitit_folder" in hydra.launcher and "hydra.launcher.submitit_folder" not in map(
            key_of, overrides
        )
        root = output_folder(check(first).output_dir, "outputs/multirun")
        return cls(root, has_own_folders, Path.cwd(), hydra.runtime.choices["hydra/launcher"], has_submitit)

    @contextlib.contextmanager
    def started(self) -> Iterator[tuple[Callable[[DictConfig], None], list[str]]]:
        """Yield the task, and the overrides that keep Hydra's own files, such as ``multirun.yaml``, from a user's."""

        def task(composed: DictConfig) -> None:
            self._run_job(resolved(composed), HydraConfig.get())

        if self.launcher == "basic":
            with tempfile.TemporaryDirectory() as folder:
                yield task, [f"hydra.sweep.dir={folder}"]
        else:
            say(f"{self.launcher} is running the jobs. Its logs are below {self.root}")
            logs = [f"hydra.launcher.submitit_folder={self.root / '.submitit' / '%j'}"] if self.has_submitit else []
            try:
                yield task, [f"hydra.sweep.dir={self.root / HIDDEN / 'hydra'}", *logs]
            except (RuntimeError, OSError) as error:  # as the launchers' plug-ins raise them
                raise P300Error(
                    f"hydra/launcher={self.launcher} could not run the jobs ({first_line(error)}). Check its options "
                    "with --cfg hydra. The same command and output_dir resume unfinished jobs."
                ) from error
        folders = "FOLDER..." if self.has_own_folders else shlex.quote(str(self.root))
        say(f"\nSet the jobs side by side with: p300dl compare {folders} -o DIR")

    def _run_job(self, config: Config, hydra: Any) -> None:
        """It may run on another machine. Hydra goes on after a job that fails, and raises its error at the end."""
        overrides = list(hydra.overrides.task)
        say(f"\nJob {hydra.job.num}: {' '.join(overrides)}")
        import_from(self.working_folder)
        try:
            with contextlib.chdir(self.working_folder):  # paths are the caller's, whatever hydra.job.chdir says
                run(Request(with_values(config, self._placed(config, hydra)), overrides))
        except P300Error as error:
            log.error("Job %s failed: %s", hydra.job.num, error)
            raise P300Error(f"Not every job finished. Job {hydra.job.num} failed first: {error}") from None

    def _placed(self, config: Config, hydra: Any) -> dict[str, Any]:
        """A job's folder, its group in the logger, and its share of the cores."""
        values: dict[str, Any] = {}
        if not self.has_own_folders:
            values["output_dir"] = str(self.root / os.path.relpath(hydra.runtime.output_dir, hydra.sweep.dir))
        if config["logger"].get("group", "") is None:
            values["logger.group"] = f"multirun-{self.root.name}"
        executor = config["executor"]
        if self.launcher != "basic" and executor["name"] == "local" and executor["workers"] is None:
            # Jobs run side by side. With a GPU, one fit at a time has it.
            has_gpu = any(hydra.launcher.get(key) for key in ("gpus_per_node", "gpus_per_task", "gres"))
            cores = 1 if has_gpu else hydra.launcher.get("cpus_per_task") or 1
            values["executor.workers"] = max(1, cores // config["trainer"]["threads"])
        return values

"""Hydra's ``-m``: one run for each combination of the listed values, under any of Hydra's launchers."""

import contextlib
import logging
import os
import re
import shlex
import tempfile
from collections.abc import Callable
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

_SUBMITIT_FOLDER = "hydra.launcher.submitit_folder"
Task = Callable[[DictConfig], None]


def run_multirun(
    launch: Callable[[Task, list[str]], None], overrides: list[str], first: Config, hydra: Any, written_folder: str
) -> None:
    """``launch`` has Hydra run a task for each combination of some overrides.

    ``first`` is the first job's config, ``hydra`` Hydra's own, and ``written_folder`` is ``output_dir`` before
    interpolation. The jobs go below one folder, unless that names a swept key and so differs by job.
    """
    _check_plugins(hydra)
    root, working_folder = output_folder(check(first).output_dir, "outputs/multirun"), Path.cwd()
    swept = [one.key_or_group for one in parse(overrides, is_multirun=True) if one.is_sweep_override()]
    swept += map(key_of, hydra.sweeper.params or ())
    has_own_folders = any(re.search(rf"[{{:]{re.escape(key)}\b", written_folder) for key in swept)

    def task(composed: DictConfig) -> None:
        """It may run on another machine."""
        config = resolved(composed)
        import_from(working_folder)
        with contextlib.chdir(working_folder):  # paths are the caller's, whatever hydra.job.chdir says
            _run_job(config, HydraConfig.get(), root, has_own_folder=has_own_folders)

    # hydra.sweep.dir gets Hydra's own files, such as multirun.yaml, which must not replace a user's.
    launcher = hydra.runtime.choices["hydra/launcher"]
    if launcher == "basic":
        with tempfile.TemporaryDirectory() as folder:
            launch(task, [*overrides, f"hydra.sweep.dir={folder}"])
    else:
        places = [f"hydra.sweep.dir={root / HIDDEN / 'hydra'}"]
        if "submitit_folder" in hydra.launcher and _SUBMITIT_FOLDER not in map(key_of, overrides):
            places.append(f"{_SUBMITIT_FOLDER}={root / '.submitit' / '%j'}")
        say(f"{launcher} is running the jobs. Its logs are below {root}")
        try:
            launch(task, [*overrides, *places])
        except (RuntimeError, OSError) as error:  # as the launchers' plug-ins raise them
            raise P300Error(
                f"hydra/launcher={launcher} could not run the jobs ({first_line(error)}). Check its options with "
                "--cfg hydra. The same command and output_dir resume unfinished jobs."
            ) from error
    folders = "FOLDER..." if has_own_folders else shlex.quote(str(root))
    say(f"\nSet the jobs side by side with: p300dl compare {folders} -o DIR")


def _check_plugins(hydra: Any) -> None:
    if (sweeper := hydra.runtime.choices["hydra/sweeper"]) != "basic":
        raise P300Error(
            f"hydra/sweeper={sweeper} would choose values by the test acts. Use p300dl sweep, which keeps them apart."
        )
    for key in ("nodes", "tasks_per_node"):
        if (hydra.launcher.get(key) or 1) > 1:
            raise P300Error(
                f"hydra.launcher.{key} is {hydra.launcher[key]}, so every task would do the same run. Leave it at 1, "
                "and raise hydra.launcher.cpus_per_task or hydra.launcher.gpus_per_node."
            )


def _run_job(config: Config, hydra: Any, root: Path, *, has_own_folder: bool) -> None:
    """Give the job its folder, its group in the logger and its share of the cores, and run it."""
    values: dict[str, Any] = {}
    if not has_own_folder:
        values["output_dir"] = str(root / os.path.relpath(hydra.runtime.output_dir, hydra.sweep.dir))
    if config["logger"].get("group", "") is None:
        values["logger.group"] = f"multirun-{root.name}"
    executor, are_side_by_side = config["executor"], hydra.runtime.choices["hydra/launcher"] != "basic"
    if are_side_by_side and executor["name"] == "local" and executor["workers"] is None:
        has_gpu = any(hydra.launcher.get(key) for key in ("gpus_per_node", "gpus_per_task", "gres"))
        cores = 1 if has_gpu else hydra.launcher.get("cpus_per_task") or 1  # one fit at a time has a GPU
        values["executor.workers"] = max(1, cores // config["trainer"]["threads"])

    overrides = list(hydra.overrides.task)
    say(f"\nJob {hydra.job.num}: {' '.join(overrides)}")
    try:
        run(Request(with_values(config, values), overrides))
    except P300Error as error:  # Hydra goes on with the other jobs, and raises the first error at the end
        log.error("Job %s failed: %s", hydra.job.num, error)
        raise P300Error(f"Not every job finished. Job {hydra.job.num} failed first: {error}") from None

"""``p300dl train`` and ``p300dl sweep``. Hydra parses their flags and overrides, and runs the jobs of ``-m``."""

import atexit
import gc
import os
import re
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from p300dl.core.errors import P300Error
from p300dl.core.storage.files import shipped
from p300dl.experiments.config.compose import Config, choices, explaining, primary_config, resolved, search_path
from p300dl.experiments.config.defaults import option_help
from p300dl.experiments.config.overrides import key_of, parse, quoted, require_single_values

_OVERRIDE = re.compile(r"\+{0,2}[\w./@]+=.*|~[\w.@]\S*", re.DOTALL)
_MULTIRUN = ("-m", "--multirun", "hydra.mode=MULTIRUN")
# A run keeps its own config and log, and Hydra's would replace a user's files of the same names.
_QUIET = ("hydra.output_subdir=null", "hydra/job_logging=none", "hydra/hydra_logging=none")
_UNSET_FOLDER = "."  # as configs/common/hydra.yaml has it


class _HydraApp:
    """Hydra's own command line, on the shipped configs or on the file of ``--config``."""

    def __init__(self, command: str, flags: list[str]) -> None:
        self.command, self.flags = command, flags
        with explaining(()):
            self.folder, self.name = primary_config(_take(flags, "--config"))
        if own := _take(flags, "-cp", "--config-path"):  # Hydra would look for it beside this file
            self.folder, self.name = Path(own).resolve(), "config"

    def __call__(self, task: Callable[[DictConfig], Any], overrides: list[str], flags: Sequence[str] = ()) -> None:
        overrides = [quoted(override, is_multirun="-m" in flags) for override in overrides]
        argv = [f"p300dl {self.command}", *self.flags, *flags, *_QUIET, search_path(), *overrides]
        main = hydra.main(str(self.folder), self.name, version_base="1.3")(task)
        # Without the variable, Hydra prints an error itself, and exits.
        with mock.patch.object(sys, "argv", argv), mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"):  # noqa: SIM117
            with explaining(overrides):
                main()

    def job(self, overrides: list[str]) -> tuple[Config, Any, str] | None:
        """One job's config, Hydra's own, and ``output_dir`` as it is written. None if a flag had Hydra only print."""
        found = []

        def keep(composed: DictConfig) -> None:
            written: Any = OmegaConf.to_container(composed)
            found.append((resolved(composed), HydraConfig.get(), str(written.get("output_dir"))))

        self(keep, overrides)
        return found[0] if found else None


def _take(flags: list[str], *names: str) -> str | None:
    """Remove a flag, and return its value, which is empty if it has none."""
    for index, flag in enumerate(flags):
        if flag in names:
            del flags[index]
            return flags.pop(index) if flags[index:] and not flags[index].startswith("-") else ""
    return None


def _sorted_arguments(argv: list[str]) -> tuple[list[str], list[str]]:
    """The flags with their values, and the overrides. wandb's agent writes ``--key=value``, and None for null."""
    flags: list[str] = []
    overrides: list[str] = []
    takes_value = False
    for argument in argv:
        argument = re.sub(r"^--(?!(config|cfg|package|info)=)(?=[+\w.]+=)", "", argument)
        if argument.startswith("-"):
            flags += argument.split("=", 1)
        elif takes_value and not _OVERRIDE.fullmatch(argument):
            flags.append(argument)
        else:
            argument = re.sub(r"^hydra\.(run|sweep)\.dir=", "output_dir=", argument)
            overrides.append(re.sub(r"=None$", "=null", argument))
        takes_value = argument.startswith("-") and "=" not in argument
    return flags, overrides


def train_or_sweep(command: str, argv: list[str]) -> None:
    is_multirun = any(argument in _MULTIRUN for argument in argv)
    flags, overrides = _sorted_arguments([argument for argument in argv if argument not in _MULTIRUN])
    if {"-h", "--help"} & set(flags):
        print(_help(command))
        return
    if command == "sweep" or not is_multirun:
        require_single_values(overrides, command)
    if command == "sweep" and is_multirun:
        raise P300Error("-m belongs to train. Give each sweep a command and an output_dir of its own.")
    if any(flag.startswith("--e") for flag in flags):  # argparse takes any start of --experimental-rerun
        raise P300Error("--experimental-rerun would unpickle a file. Repeat a run with --config OUT/config.yaml.")
    shown = _take(flags, "-c", "--cfg")
    app = _HydraApp(command, flags)
    first = _first_values(overrides) if is_multirun else overrides
    if shown is None:
        if job := app.job(first):
            _start(app, overrides, *job, is_multirun=is_multirun)
    elif shown not in ("job", ""):
        app(print, first, ["--cfg", shown])  # as written, since some of Hydra's part exists only once a job runs
    elif is_multirun:
        _show_jobs(app, overrides)
    else:
        app(print, overrides, ["--cfg", "job", "--resolve"])


def _first_values(overrides: list[str]) -> list[str]:
    """The overrides of a multirun's first job, but for globs, which only the sweeper can expand."""
    first = []
    for override in parse(overrides, is_multirun=True):
        if not override.is_sweep_override():
            first.append(str(override.input_line))
        elif override.is_hydra_override():
            raise P300Error(f"{override.input_line} lists several values, but the jobs share Hydra's own. Give one.")
        elif not override.is_discrete_sweep():
            raise P300Error(f"{override.input_line} is a continuous range. Use p300dl sweep, or range(a,b,step).")
        elif "glob(" not in str(override.input_line):
            values = list(override.sweep_string_iterator())
            first += [f"{override.get_key_element()}={value}" for value in values[:1]]
    return first


def _show_jobs(app: _HydraApp, overrides: list[str]) -> None:
    def show_job(composed: DictConfig) -> None:
        own = HydraConfig.get()
        print(f"--- # Job {own.job.num}: {' '.join(own.overrides.task)}")
        print(OmegaConf.to_yaml(composed, resolve=True), end="")

    here = [override for override in overrides if not re.match("hydra[./]launcher", key_of(override))]
    with tempfile.TemporaryDirectory() as folder:
        app(show_job, [*here, "hydra/launcher=basic", f"hydra.sweep.dir={folder}"], ["-m"])


def _start(app: _HydraApp, overrides: list[str], config: Config, own: Any, written: str, *, is_multirun: bool) -> None:
    # torch and its kin make a million objects, which the collector would search for seconds, and again at the exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from p300dl.experiments.parallel.executor import stop_workers
    from p300dl.experiments.request import Request, refuse_launcher
    from p300dl.models.targets import import_from

    import_from(Path.cwd())
    hydras_folder = (own.sweep if is_multirun else own.run).dir
    if config.get("output_dir") is None and hydras_folder != _UNSET_FOLDER:
        config["output_dir"] = str(hydras_folder)
    try:
        if is_multirun:
            from p300dl.experiments.studies.multirun import run_multirun

            run_multirun(partial(app, flags=["-m"]), overrides, config, own, written)
            return
        refuse_launcher(overrides)
        if app.command == "sweep":
            from p300dl.experiments.studies.sweep import run_sweep

            run_sweep(Request(config, overrides))
        else:
            from p300dl.experiments.run import run

            run(Request(config, overrides))
    finally:
        stop_workers()


def _help(command: str) -> str:
    lines = [
        f"usage: p300dl {command} [--config FILE] [Hydra's flags] [KEY=VALUE ...]",
        f"\nExample: p300dl {command} dataset=files dataset.path=DIR model=eegnet output_dir=OUT",
        "\n--config FILE starts from a saved config.yaml or best.yaml. --cfg job prints the config, -m runs every",
        "combination of KEY=A,B, and --config-dir DIR adds groups of your own. --hydra-help lists Hydra's flags.",
        "\nconfig groups:",
    ]
    groups = sorted(path.name for path in shipped("configs").iterdir() if path.is_dir() and path.name != "common")
    lines += [f"  {group}: {', '.join(choices(group))}" for group in groups]
    lines.append("\nkeys, with their defaults:")
    for key, default, text in option_help():
        value = yaml.safe_dump([default], default_flow_style=True).strip()[1:-1].replace(" ", "")
        lines.append(f"  {f'{key}={value}':34} {text}")
    return "\n".join(lines)

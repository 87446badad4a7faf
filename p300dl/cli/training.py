"""``p300dl train`` and ``p300dl sweep``: Hydra's overrides and its everyday flags."""

import argparse
import re
from pathlib import Path

from p300dl.core.errors import P300Error
from p300dl.core.storage.files import shipped

_FOLDER_KEYS = ("hydra.run.dir=", "hydra.sweep.dir=")
_MULTIRUN = "hydra.mode=MULTIRUN"


def _parser(command: str) -> argparse.ArgumentParser:
    groups = sorted(path for path in shipped("configs").iterdir() if path.is_dir() and path.name != "common")
    listed = "\n".join(
        f"  {group.name}: {', '.join(sorted(file.stem for file in group.glob('*.yaml')))}" for group in groups
    )
    parser = argparse.ArgumentParser(
        f"p300dl {command}",
        description=f"Example: p300dl {command} dataset=files dataset.path=DIR model=eegnet output_dir=OUT",
        epilog=f"config groups:\n{listed}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides; --KEY=VALUE works too")
    parser.add_argument("-m", "--multirun", action="store_true", help="run every combination of KEY=A,B")
    parser.add_argument(
        "-c", "--cfg", nargs="?", const="job", choices=["job", "hydra", "all"], help="print the config and exit"
    )
    parser.add_argument("--resolve", action="store_true", help=argparse.SUPPRESS)  # the config is always resolved
    parser.add_argument("--config", metavar="FILE", help="start from a saved config.yaml or best.yaml")
    parser.add_argument("-cp", "--config-path", metavar="DIR", help="Hydra's way to say --config, with --config-name")
    parser.add_argument("-cn", "--config-name", metavar="NAME")
    parser.add_argument("-cd", "--config-dir", metavar="DIR", help="a folder with config groups of your own")
    return parser


def _as_override(argument: str) -> str:
    """wandb's agent passes ``--key=value``, with Python's spelling of None."""
    if found := re.fullmatch(r"--(?!config\b|cfg=)([+\w.]+)=(.*)", argument):
        argument = f"{found[1]}={found[2]}"
    for key in _FOLDER_KEYS:
        argument = re.sub(f"^{re.escape(key)}", "output_dir=", argument)
    return re.sub(r"=None$", "=null", argument)


def train_or_sweep(command: str, argv: list[str]) -> None:
    arguments = _parser(command).parse_intermixed_args([_as_override(argument) for argument in argv])
    overrides, file = [one for one in arguments.overrides if one != _MULTIRUN], arguments.config
    if arguments.config_name or arguments.config_path:
        name = (arguments.config_name or "config").removesuffix(".yaml")
        file = Path(arguments.config_path or arguments.config_dir or shipped("configs"), f"{name}.yaml")
    search = [arguments.config_dir] if arguments.config_dir else []
    is_multirun = arguments.multirun or _MULTIRUN in arguments.overrides
    if is_multirun and command == "sweep":
        raise P300Error("-m belongs to train. Give each sweep a command and an output_dir of its own.")
    if arguments.cfg:
        _print_configs(arguments.cfg, overrides, file, search, is_multirun=is_multirun)
        return
    from p300dl.experiments.preparation import Request
    from p300dl.models.targets import import_from

    import_from(Path.cwd())
    if command == "sweep":
        from p300dl.experiments.studies.sweep import run_sweep

        run_sweep(Request.of(overrides, file, search))
    elif is_multirun:
        from p300dl.experiments.studies.multirun import multirun

        multirun(overrides, file, search)
    else:
        from p300dl.experiments.run import run

        run(Request.of(overrides, file, search))


def _print_configs(part: str, overrides: list[str], file: Path | None, search: list[str], *, is_multirun: bool) -> None:
    """One YAML document for each job. Hydra's own part is as written, since some of it exists only once a job runs."""
    from omegaconf import OmegaConf

    from p300dl.experiments.config.compose import compose_with_hydra, to_yaml
    from p300dl.experiments.config.loading import Loader
    from p300dl.experiments.studies.multirun import list_jobs

    loader = Loader(file, search)
    jobs = [job for job, _ in list_jobs(overrides, loader)] if is_multirun else [overrides]
    for number, job in enumerate(jobs[:1] if part == "hydra" else jobs):
        config, hydra = compose_with_hydra(job, loader)
        shown = {} if part == "hydra" else config
        shown |= {} if part == "job" else {"hydra": OmegaConf.to_container(hydra)}
        if is_multirun and part != "hydra":
            print("---\n" * bool(number) + f"# Job {number}: {' '.join(job)}")
        print(to_yaml(shown), end="")

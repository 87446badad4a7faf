"""Joining a Ray cluster, or starting a private one that stays on this machine."""

import logging
import os
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, first_line, import_extra
from p300dl.training.settings import TrainerSettings

log = logging.getLogger(__name__)


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                del os.environ[name]
            else:
                os.environ[name] = value


def _private_settings(home: Path) -> dict[str, str]:
    # Even with usage reporting off, Ray asks cloud metadata services where it runs, unless it finds a cluster
    # description in the home folder. So its processes get a home folder that has an empty one.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n", encoding="utf-8")
    return {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on every system, this keeps Ray to the loopback address
    }


def cluster_address(given: str | None) -> str | None:
    return given or os.environ.get("RAY_ADDRESS")


def share_of(
    cluster: Mapping[str, float], trainer: TrainerSettings, *, trains: bool, may_grow: bool
) -> tuple[int, int]:
    """The GPUs that a job reserves, and how many jobs a cluster with these resources can run at once.

    Ray shows a job only the GPUs that it reserved. One that reserved none would see all, and take the first.
    """
    n_cores, n_gpus = int(cluster.get("CPU", 0)), int(cluster.get("GPU", 0))
    wants_gpu = trainer.accelerator in ("gpu", "cuda") or (trainer.accelerator == "auto" and n_gpus > 0)
    reserved = trainer.n_devices if trains and wants_gpu else 0
    if reserved and isinstance(trainer.devices, list):
        raise P300Error(
            f"trainer.devices is {trainer.devices}, but Ray chooses each job's GPUs. Give their count instead."
        )
    if trainer.threads > n_cores or reserved > n_gpus:
        shortage = (
            f"A job needs {trainer.threads} CPUs (trainer.threads) and {reserved} GPUs (trainer.accelerator and "
            f"trainer.devices), but the Ray cluster has {n_cores} and {n_gpus}."
        )
        if not may_grow:
            raise P300Error(f"{shortage} Ask for fewer, or give executor.address.")
        log.warning("%s The jobs wait until it has grown.", shortage)
    return reserved, max(1, min(n_cores // trainer.threads, n_gpus // reserved if reserved else n_cores))


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Yield the ``ray`` module, connected. A connection that the caller already has is used and left open."""
    address = cluster_address(address)
    with ExitStack() as lifetime:
        home = Path(lifetime.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
        with _environment(**({} if address else _private_settings(home))):
            ray = import_extra("ray", "ray", "executor=ray")
            if not ray.is_initialized():
                try:
                    ray.init(
                        address or "local", include_dashboard=False, log_to_driver=False, logging_level=logging.ERROR
                    )
                except (ConnectionError, ValueError, RuntimeError) as error:
                    raise P300Error(
                        f"executor.address={address}: no Ray cluster answers ({first_line(error)}). Start one with "
                        "ray start --head, or leave the address out."
                    ) from error
                lifetime.callback(ray.shutdown)
        yield ray

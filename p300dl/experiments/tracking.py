"""Logging a job to wandb, TensorBoard, a CSV file or any Lightning logger.

Every job is a run of its own, closed even when the job fails.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error, hint, import_extra, require
from p300dl.core.storage.files import plain, write_csv
from p300dl.experiments.config.compose import Config
from p300dl.experiments.tracker import Row, Tracker
from p300dl.experiments.wandb_tracker import WandbTracker, is_logged_in
from p300dl.models.targets import arguments_for, find_target, instantiate, options_of, parameters_of
from p300dl.training.settings import LOGGERS, LoggerSettings


class _Csv(Tracker):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path, self.rows = path, list[Row]()

    def log(self, row: Row) -> None:
        self.rows.append(plain(row))

    def close(self, *, failed: bool) -> None:
        header = list(dict.fromkeys(key for row in self.rows for key in row))
        write_csv(self.path, header, ([row.get(key) for key in header] for row in self.rows))


class _Lightning(Tracker):
    """Any of Lightning's loggers. Each fit has curves of its own, named ``val/loss/FIT``, against its epochs."""

    is_live = True

    def __init__(self, logger: Any, config: Config) -> None:
        super().__init__()
        self.logger, self.step = logger, 0
        logger.log_hyperparams(config)

    def _send(self, row: Row, step: int) -> None:
        numbers = {key: value for key, value in plain(row).items() if isinstance(value, int | float)}
        self.logger.log_metrics(numbers, step)

    def log(self, row: Row) -> None:
        self._send(row, self.step)
        self.step += 1

    def _write_epoch(self, fit: str, epoch: Row) -> None:
        self._send({f"{key}/{fit}": value for key, value in epoch.items() if key != "epoch"}, int(epoch["epoch"]))

    def close(self, *, failed: bool) -> None:
        self.logger.save()
        self.logger.finalize("failed" if failed else "success")


def check_logger(settings: LoggerSettings) -> None:
    """Refuse a logger that could not start, without starting it."""
    options = options_of(settings.arguments)
    if name := settings.arguments.get("_target_"):
        from lightning.fabric.loggers import Logger

        target = find_target(name, "logger")
        require(
            not isinstance(target, type) or issubclass(target, Logger), "logger._target_", name, "a Lightning Logger"
        )
        arguments_for(target, options, {}, "logger")
    elif settings.name == "wandb" and (options or settings.mode == "online"):
        import wandb

        arguments_for(wandb.init, options, {}, "logger")
        if settings.mode == "online" and not is_logged_in():
            raise P300Error("logger.mode=online needs a wandb account. Run wandb login, or leave the mode at offline.")
    elif options:
        key = min(options)
        raise P300Error(
            f"logger.{key} is not an option of logger={settings.name}.{hint(key, parameters_of(LoggerSettings))}"
        )
    elif settings.name == "tensorboard":
        import_extra("tensorboard", "tensorboard", "logger=tensorboard")


def _start(settings: LoggerSettings, config: Config, folder: Path, name: str) -> Tracker:
    check_logger(settings)
    if settings.arguments.get("_target_"):
        # Keys such as logger.project are ours, but a logger that takes them gets them.
        ours = {key: getattr(settings, key) for key in ("project", "entity", "group") if getattr(settings, key)}
        ours |= {} if settings.name in LOGGERS else {"name": settings.name}
        return _Lightning(instantiate(settings.arguments, "logger", save_dir=str(folder), **ours), config)
    if settings.name == "tensorboard":
        from lightning.pytorch.loggers import TensorBoardLogger

        return _Lightning(TensorBoardLogger(folder, "tensorboard", default_hp_metric=False, flush_secs=5), config)
    if settings.name == "wandb":
        return WandbTracker(settings, config, folder, name)
    return _Csv(folder / "log.csv") if settings.name == "csv" else Tracker()


@contextmanager
def tracking(settings: LoggerSettings, config: Config, folder: Path, name: str) -> Iterator[Tracker]:
    tracker, failed = _start(settings, config, folder, name), True
    try:
        yield tracker
        failed = False
    finally:
        tracker.close(failed=failed)

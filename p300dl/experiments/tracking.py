"""A job's Lightning logger, which gets its fits' epochs as they end, and then its results.

Fits run in other processes, each with a ``CSVLogger`` of its own, which the job follows. Every job is a run of its own,
closed even when the job fails.
"""

import logging
import netrc
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from p300dl.core.errors import P300Error, first_line, hint, import_extra, require
from p300dl.core.storage.files import plain, write_bytes
from p300dl.experiments.config.compose import Config, flatten
from p300dl.models.targets import arguments_for, find_target, instantiate, options_of, parameters_of
from p300dl.training.history import History, grown_logs, read_history
from p300dl.training.settings import LOGGERS, LoggerSettings

log = logging.getLogger(__name__)

Row = dict[str, Any]
_POLL_SECONDS = 1.0
_KEY_VARIABLES = ("WANDB_API_KEY", "WANDB_IDENTITY_TOKEN_FILE")
_WANDB_CURVES = ("epoch", "train/loss", "val/loss", "val/auc")


class Tracker:
    """``logger=none``, and the base of the others. Lightning is slow to import, so a logger starts at first use."""

    def __init__(self, settings: LoggerSettings, config: Config, folder: Path, name: str) -> None:
        self.settings, self.config, self.folder, self.name = settings, config, folder, name
        self._logged: set[tuple[str, float]] = set()
        self._lock, self._step = threading.RLock(), 0

    @cached_property
    def logger(self) -> Any:
        return None

    def _loggable(self, row: Row) -> Row:
        return {key: value for key, value in plain(row).items() if value is not None}

    def log(self, row: Row) -> None:
        """Figures of the job as a whole."""
        with self._lock:
            if self.logger is not None:
                self.logger.log_metrics(self._loggable(row), self._step)
                self._step += 1

    def _log_epoch(self, fit: str, epoch: Row) -> None:
        self.log({"fit": fit, **epoch})

    def _log_new_epochs(self, fit: str, history: History) -> None:
        with self._lock:
            for epoch in history:
                if (fit, epoch["epoch"]) not in self._logged:
                    self._log_epoch(fit, epoch)
                    self._logged.add((fit, epoch["epoch"]))

    @contextmanager
    def following(self, work: Path) -> Iterator[None]:
        """Within the block, log the epochs of the fits below ``work`` as they end."""
        if type(self) is Tracker:
            yield
            return
        ended, sizes = threading.Event(), dict[Path, int]()

        def follow() -> None:
            # The job logs the rest when the fits end, and a logger that cannot start says so again then.
            with suppress(P300Error, OSError):
                while not ended.wait(_POLL_SECONDS):
                    for fit, folder in grown_logs(work, sizes):
                        self._log_new_epochs(fit, read_history(folder))

        thread = threading.Thread(target=follow, daemon=True)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()

    def log_histories(self, fold: str, histories: dict[str, History]) -> None:
        """The epochs that were not seen live, such as those of a fit on another machine."""
        for key, history in histories.items():
            self._log_new_epochs(f"{fold}/{key}", history)

    def log_figures(self, prefix: str, figures: Row) -> None:
        left_out = ("rejection", "methods", "calibration_curve")
        self.log(flatten({key: value for key, value in figures.items() if key not in left_out}, f"{prefix}/"))

    def log_results(self, folder: Path, metrics: Row) -> None:
        """A finished run, whose files are in ``folder``."""
        self.log_figures(metrics["judged_on"], metrics["mean"])

    def close(self, *, failed: bool) -> None:
        if self.logger is not None:
            self.logger.save()
            self.logger.finalize("failed" if failed else "success")


class _CsvTracker(Tracker):
    """``log.csv`` appears whole at the end, like a run's other files."""

    @cached_property
    def logger(self) -> Any:
        from lightning.pytorch.loggers import CSVLogger

        self._scratch = tempfile.TemporaryDirectory()
        return CSVLogger(self._scratch.name)

    def close(self, *, failed: bool) -> None:
        super().close(failed=failed)
        with self._scratch:
            for file in Path(self.logger.log_dir).glob("metrics.csv"):
                write_bytes(self.folder / "log.csv", file.read_bytes())


class _ScalarTracker(Tracker):
    """TensorBoard, or the logger of ``logger._target_``. Each fit has curves of its own, named ``val/loss/FIT``."""

    @cached_property
    def logger(self) -> Any:
        from lightning.pytorch.loggers import TensorBoardLogger

        settings = self.settings
        if settings.arguments.get("_target_"):
            # Keys such as logger.project are ours, but a logger that takes them gets them.
            ours = {key: getattr(settings, key) for key in ("project", "entity", "group") if getattr(settings, key)}
            ours |= {} if settings.name in LOGGERS else {"name": settings.name}
            logger = instantiate(settings.arguments, "logger", save_dir=str(self.folder), **ours)
        else:
            logger = TensorBoardLogger(self.folder, "tensorboard", default_hp_metric=False, flush_secs=5)
        logger.log_hyperparams(self.config)
        return logger

    def _loggable(self, row: Row) -> Row:
        return {key: value for key, value in plain(row).items() if isinstance(value, int | float)}

    def _log_epoch(self, fit: str, epoch: Row) -> None:
        curves = {f"{key}/{fit}": value for key, value in epoch.items() if key != "epoch"}
        self.logger.log_metrics(self._loggable(curves), int(epoch["epoch"]))


class _WandbTracker(Tracker):
    @cached_property
    def logger(self) -> Any:
        """Left to start the run itself, ``WandbLogger`` would join one that the user's script has open."""
        import wandb
        from lightning.pytorch.loggers import WandbLogger

        options = {key: getattr(self.settings, key) for key in ("project", "entity", "group", "mode")}
        options |= {"name": self.name, "config": self.config, "dir": self.folder, "reinit": "create_new"}
        private = {"disable_git": True, "disable_code": True, "x_disable_stats": True, "x_disable_meta": True}
        # Its links to the latest run would replace those of a user's own wandb folder.
        options["settings"] = wandb.Settings(silent=True, console="off", symlink=False, **private)  # type: ignore[arg-type]
        try:
            return WandbLogger(experiment=wandb.init(**(options | self.settings.arguments)))
        except (wandb.Error, OSError, TypeError, ValueError) as error:
            raise P300Error(
                f"wandb could not start ({first_line(error)}). Use logger.mode=offline or logger=csv."
            ) from error

    def _log_epoch(self, fit: str, epoch: Row) -> None:
        """Under the plain names, where the fits follow one another, and as curves of this fit's own."""
        if not epoch["epoch"]:
            self.logger.experiment.define_metric(f"fits/{fit}/*", step_metric=f"fits/{fit}/epoch")
        curves = {f"fits/{fit}/{key}": epoch[key] for key in _WANDB_CURVES if key in epoch}
        self.log({"fit": fit, **epoch, **curves})

    def log_results(self, folder: Path, metrics: Row) -> None:
        import wandb

        super().log_results(folder, metrics)
        for name, figures in (("person", metrics["subjects"]), ("method", metrics["mean"].get("methods", {}))):
            self.logger.log_table(f"{metrics['judged_on']}/by_{name}", *_table(name, plain(figures)))
        if files := [folder / name for name in ("model.onnx", "model.ckpt") if (folder / name).is_file()]:
            run, about = self.logger.experiment, ("model", "dataset", "simulated", "fitted_on")
            artifact = wandb.Artifact(f"model-{run.id}", "model", metadata=plain({key: metrics[key] for key in about}))
            try:
                for file in (*files, folder / "config.yaml"):
                    artifact.add_file(str(file))
                run.log_artifact(artifact)
            except (wandb.Error, OSError) as error:  # it keeps a copy in the home folder, which may be read-only
                log.warning("wandb did not take the model (%s). It is in %s all the same.", first_line(error), folder)

    def close(self, *, failed: bool) -> None:
        self.logger.experiment.finish(exit_code=int(failed))


def _table(name: str, figures: dict[str, Row]) -> tuple[list[str], list[list[Any]]]:
    rows = []
    for key, own in figures.items():
        by_rounds = {f"accuracy_{rounds}": value for rounds, value in (own.get("accuracy_by_rounds") or {}).items()}
        rows.append({name: key, "auc": own.get("auc"), "accuracy": own.get("accuracy"), **by_rounds})
    columns = list(dict.fromkeys([name, *(column for row in rows for column in row)]))
    return columns, [[row.get(column) for column in columns] for row in rows]


def _is_logged_in() -> bool:
    """Whether wandb will find a key for its server, and so will not ask for one."""
    import wandb

    own = wandb.setup().settings  # as they were when this process first used wandb
    if own.api_key or own.identity_token_file or any(map(os.environ.get, _KEY_VARIABLES)):
        return True
    host = urlsplit(os.environ.get("WANDB_BASE_URL") or own.base_url).netloc
    files = [Path(os.environ["NETRC"])] if os.environ.get("NETRC") else [Path.home() / ".netrc", Path.home() / "_netrc"]
    for file in files:
        with suppress(OSError, ValueError, netrc.NetrcParseError):
            # Not authenticators(), which would answer with the file's default entry.
            return bool(netrc.netrc(file.expanduser()).hosts.get(host, ("", "", ""))[2])
    return False


def check_logger(settings: LoggerSettings) -> None:
    """Refuse a logger that could not start, without starting it."""
    options = options_of(settings.arguments)
    if name := settings.arguments.get("_target_"):
        from lightning.fabric.loggers import Logger

        target = find_target(name, "logger")
        is_logger = not isinstance(target, type) or issubclass(target, Logger)
        require(is_logger, "logger._target_", name, "a Lightning Logger")
        arguments_for(target, options, {}, "logger")
    elif settings.name == "wandb" and (options or settings.mode == "online"):
        import wandb

        arguments_for(wandb.init, options, {}, "logger")
        if settings.mode == "online" and not _is_logged_in():
            raise P300Error("logger.mode=online needs a wandb account. Run wandb login, or leave the mode at offline.")
    elif options:
        key = min(options)
        raise P300Error(
            f"logger.{key} is not an option of logger={settings.name}.{hint(key, parameters_of(LoggerSettings))}"
        )
    elif settings.name == "tensorboard":
        import_extra("tensorboard", "tensorboard", "logger=tensorboard")


@contextmanager
def tracking(settings: LoggerSettings, config: Config, folder: Path, name: str) -> Iterator[Tracker]:
    check_logger(settings)
    kinds = {"none": Tracker, "csv": _CsvTracker, "wandb": _WandbTracker, "tensorboard": _ScalarTracker}
    kind = _ScalarTracker if settings.arguments.get("_target_") else kinds[settings.name]
    tracker = kind(settings, config, folder, name)
    if settings.arguments or settings.mode == "online":
        _ = tracker.logger  # these may fail, which must not come after the training
    try:
        yield tracker
    except BaseException:
        with suppress(P300Error):  # the job's own error matters more
            tracker.close(failed=True)
        raise
    tracker.close(failed=False)

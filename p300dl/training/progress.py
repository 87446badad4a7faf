"""The callback that carries a fit: its history, best weights, early stopping, and files to resume from."""

import logging
import math
import random
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.loggers import Logger

from p300dl.core.storage.files import atomic
from p300dl.training import curves
from p300dl.training.settings import TrainerSettings

log = logging.getLogger(__name__)

History = list[dict[str, float]]
LAST, DONE = "last.ckpt", "done.pt"
_KEYS = {LAST: {"epoch", "state_dict", "optimizer_states", "callbacks", "loops"}, DONE: {"best", "history"}}


def read_saved(path: Path) -> dict[str, Any] | None:
    """A fit's ``LAST`` or ``DONE`` file. One that a full disk or a crash has damaged counts as missing."""
    if not path.exists():
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            is_whole = archive.testzip() is None  # torch would not notice a changed byte
        content = torch.load(path, map_location="cpu", weights_only=True) if is_whole else {}
        if _KEYS[path.name] <= content.keys():
            return content
    except Exception:  # a damaged archive raises nearly every type
        pass
    log.warning("%s is damaged, so that fit is done again.", path)
    path.unlink()
    return None


class HistoryLogger(Logger):
    """The Trainer's logger where a fit has callbacks. What they log joins that epoch's row of the history."""

    name, version = "history", 0

    def __init__(self) -> None:
        super().__init__()
        self.latest: dict[str, Any] = {}

    def log_metrics(self, metrics: Mapping[str, float], step: int | None = None) -> None:
        self.latest |= metrics

    def log_hyperparams(self, params: Any, *args: Any, **kwargs: Any) -> None:
        """The run's logger has the whole config."""


class Progress(lightning.Callback):
    """Lightning's own callbacks write paths and classes into checkpoints; this state is tensors and plain types only.

    ``monitor`` is the figure whose lowest value marks the best epoch. Without validation, the last epoch is the best.
    """

    state_key = "_Progress"  # as in the first release's checkpoints

    def __init__(self, folder: Path, name: str, settings: TrainerSettings, seed: int, monitor: str) -> None:
        self.folder, self.name, self.settings, self.seed, self.monitor = folder, name, settings, seed, monitor
        self.saved = self.started = time.monotonic()
        self.history: History = []
        self.figures: dict[str, float] = {}
        self.best: dict[str, torch.Tensor] = {}
        self.best_loss, self.waited = math.inf, 0

    def state_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("history", "best", "best_loss", "waited")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        vars(self).update(state_dict)

    def on_train_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if self.history and trainer.is_global_zero:
            curves.append(self.folder, self.name, self.history)

    def on_train_epoch_start(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        seed = int(np.random.default_rng([self.seed, trainer.current_epoch, trainer.global_rank]).integers(2**31))
        # On the CPU, torch.manual_seed would spend milliseconds on recording its call for devices that are not in use.
        (torch.default_generator.manual_seed if pl_module.device.type == "cpu" else torch.manual_seed)(seed)
        if pl_module.components.augmentation:  # braindecode's, and many others, draw from these
            np.random.seed(seed)  # noqa: NPY002
            random.seed(seed)
        self.started, self.figures = time.monotonic(), {}

    def on_validation_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        if trainer.sanity_checking:
            return
        self.figures = {name: float(value) for name, value in pl_module.figures.items()}
        loss = self.figures[self.monitor]
        self.waited += 1
        if loss < self.best_loss:
            self.best_loss, self.waited, self.best = loss, 0, _weights(pl_module)
        if not math.isfinite(loss) or (self.waited >= self.settings.patience and self.settings.keep == "best"):
            trainer.should_stop = True

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        row = {"epoch": trainer.current_epoch, **self.figures, "seconds": time.monotonic() - self.started}
        self.history.append(
            row | {name: value for name, value in _logged(trainer, pl_module).items() if name not in row}
        )
        if trainer.is_global_zero:
            curves.append(self.folder, self.name, self.history[-1:])
        due = trainer.strategy.broadcast(time.monotonic() - self.saved >= self.settings.checkpoint_seconds)
        if due and not trainer.should_stop and trainer.current_epoch + 1 != trainer.max_epochs:
            trainer.save_checkpoint(self.folder / LAST)
            self.saved = time.monotonic()

    def on_train_end(self, trainer: lightning.Trainer, pl_module: Any) -> None:
        was_validated = self.best or self.waited
        kept = self.best if was_validated and self.settings.keep == "best" else _weights(pl_module)
        if trainer.is_global_zero:
            with atomic(self.folder / DONE) as partial, partial.open("wb") as file:
                torch.save({"best": kept, "history": self.history}, file)


def _weights(module: Any) -> dict[str, torch.Tensor]:
    return {name: value.detach().cpu().clone() for name, value in module.network.state_dict().items()}


def _logged(trainer: lightning.Trainer, module: Any) -> dict[str, float]:
    """What callbacks have logged, through the module or straight to the logger."""
    logger = next((logger for logger in trainer.loggers if isinstance(logger, HistoryLogger)), None)
    if logger is None:
        return {}
    stale = module.figures
    return {
        name: float(value) for name, value in (logger.latest | trainer.callback_metrics).items() if name not in stale
    }

"""One Lightning fit: seeded, stopped early on held-out acts, and resumable after a kill."""

import logging
import math
import random
import re
import time
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from filelock import FileLock
from lightning.pytorch.callbacks import Checkpoint, EarlyStopping, ModelCheckpoint, ProgressBar
from lightning.pytorch.loggers import CSVLogger
from lightning.pytorch.plugins.environments import ClusterEnvironment, LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.seed import isolate_rng

from p300dl.core.errors import P300Error, first_line, hint
from p300dl.core.storage.files import atomic
from p300dl.models.member import Member
from p300dl.models.targets import instantiate, parameters_of
from p300dl.training.checkpoint import load_tensors
from p300dl.training.components import build_augmentations, build_callbacks, build_loss
from p300dl.training.datamodule import ActDataModule
from p300dl.training.dataset import ActDataset
from p300dl.training.devices import usable_gpu
from p300dl.training.history import LAST_FIGURE, History, log_name, read_history
from p300dl.training.loss import HierarchicalLoss
from p300dl.training.module import SelectionModule
from p300dl.training.sampler import PieceSampler
from p300dl.training.settings import EPOCHS_FOR_ONE, Components, LossSettings, TrainerSettings
from p300dl.training.start import Freeze

log = logging.getLogger(__name__)

_LOCK, _BEST, _LAST, _DONE = "fit.lock", "best.ckpt", "last.ckpt", "done.pt"
_FEWEST_EPOCHS = 2
_EPOCHS_FOR_SEVERAL, _FEWEST_STEPS = 4, 60  # more passes over other people gave a new person no better model
_FEWEST_STEPS_PER_EPOCH = 6
_FEWEST_ACTS_FOR_ACT_LOSS = 5  # over fewer, the selection term is mostly noise and would stop the fit at random
_NEEDLESS_ADVICE = (
    ".* does not have many workers",  # the epochs are in memory
    "Checkpoint directory .* is not empty",  # it holds the fit's lock and log
    ".PU available but not used",
    r"Found \d+ module\(s\) in eval mode",  # trainer.freeze does that
    "You defined a `validation_step` but have no",
    "`isinstance.treespec, LeafSpec.` is deprecated",  # torch, to Lightning
    "The number of training batches .* is smaller than the logging interval",  # figures are logged by epoch
)


def quieten() -> None:
    """Lightning announces its hardware and offers tips at every one of a run's many fits."""
    for name in ("lightning", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    for asked_for in ("profilers", "callbacks.model_summary"):
        logging.getLogger(f"lightning.pytorch.{asked_for}").setLevel(logging.INFO)


@contextmanager
def without_needless_advice() -> Iterator[None]:
    """Every other warning, such as one from a user's network, is shown."""
    quieten()
    with warnings.catch_warnings():
        for message in _NEEDLESS_ADVICE:
            warnings.filterwarnings("ignore", message)
        yield


class BestCheckpoint(ModelCheckpoint):
    """Lightning refuses two callbacks of one class that watch the same figure, and a user may add one."""


class ResumeCheckpoint(ModelCheckpoint):
    """Saves at most every ``seconds``, and only between epochs, from where a resumed fit repeats an unbroken one."""

    def __init__(self, path: Path, seconds: float) -> None:
        super().__init__(path.parent, path.stem, save_on_train_epoch_end=True, enable_version_counter=False)
        self.seconds, self.saved_at = seconds, time.monotonic()

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        is_due = trainer.strategy.broadcast(time.monotonic() - self.saved_at >= self.seconds)
        if is_due and not trainer.should_stop and trainer.current_epoch + 1 != trainer.max_epochs:
            super().on_train_epoch_end(trainer, pl_module)
            self.saved_at = time.monotonic()

    def on_train_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        """A finished fit is not resumed."""


class SeededEpochs(lightning.Callback):
    """Seeds each epoch by its number, so that a resumed fit draws what an unbroken one would, and logs its seconds."""

    def __init__(self, seed: int) -> None:
        self.seed, self.started = seed, 0.0

    def on_train_epoch_start(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        seed = int(np.random.default_rng([self.seed, trainer.current_epoch, trainer.global_rank]).integers(2**31))
        torch.manual_seed(seed)
        np.random.seed(seed)  # noqa: NPY002  # braindecode's augmentations, and many others, draw from these two
        random.seed(seed)
        self.started = time.monotonic()

    def on_train_epoch_end(self, trainer: lightning.Trainer, pl_module: lightning.LightningModule) -> None:
        pl_module.log(LAST_FIGURE, time.monotonic() - self.started, sync_dist=True)


def fit_network(
    network: Member,
    train: ActDataset,
    validation: ActDataset,
    trainer: TrainerSettings,
    loss: LossSettings,
    components: Components = Components(),  # noqa: B008  # frozen
    *,
    seed: int,
    folder: Path,
    name: str = "fit",
) -> History:
    """Train ``network`` in place and leave it in evaluation mode.

    A fit found in ``folder`` goes on, or is reused. One that another worker is running there is waited for.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / _LOCK):
        _discard_if_damaged(folder)
        if not (folder / _DONE).exists():
            module = make_module(network.train(), trainer, loss, train.frontend.rate, components)
            with without_needless_advice(), isolate_rng(include_cuda=False):
                _fit(module, _data(train, validation, trainer, loss, seed), trainer, folder, name)
            with atomic(folder / _DONE) as partial, partial.open("wb") as file:
                history = read_history(folder / log_name(name))
                torch.save({"state_dict": _kept_weights(network, folder), "history": history}, file)
        done = load_tensors(folder / _DONE)
    weights, history = done["state_dict"], done["history"]
    if not history:
        raise P300Error("The fit ended before its first step. Check the limits that you gave with +trainer.NAME.")
    never_finite = not any(math.isfinite(epoch.get("train/loss", math.nan)) for epoch in history)
    if never_finite or not all(value.isfinite().all() for value in weights.values()):
        rate = "optimizer.lr" if components.optimizer.get("lr") else "trainer.learning_rate"
        raise P300Error(f"Training diverged: the loss is NaN. Lower {rate}.")
    network.cpu().float().eval().requires_grad_().load_state_dict(weights)
    return history


def _discard_if_damaged(folder: Path) -> None:
    """After a full disk or a crash, a fit with a damaged file starts again."""
    files = [folder / name for name in (_DONE, _LAST, _BEST) if (folder / name).exists()]
    needed = [folder / _DONE] if folder / _DONE in files else files
    for path in needed:
        if not _is_whole(path):
            log.warning("%s is damaged, so that fit is done again.", path)
            for file in files:
                file.unlink()
            return


def _is_whole(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:  # torch would not notice a changed byte
            return archive.testzip() is None and "state_dict" in load_tensors(path)
    except Exception:  # a damaged archive raises nearly every type
        return False


def _kept_weights(network: Member, folder: Path) -> dict[str, torch.Tensor]:
    """Those of the best epoch, or of the last where none was chosen."""
    if not (folder / _BEST).exists():
        return network.state_dict()
    best = load_tensors(folder / _BEST)["state_dict"]
    return {name: best[f"network.{name}"] for name in network.state_dict()}


def make_module(
    network: Member,
    settings: TrainerSettings,
    loss: LossSettings,
    sfreq: float,
    components: Components = Components(),  # noqa: B008  # frozen
) -> SelectionModule:
    transforms = {}
    if components.augmentation and network.build_arguments:
        _, ch_names, n_times, _ = network.build_arguments
        transforms = build_augmentations(components.augmentation, len(ch_names), n_times, sfreq)
    return SelectionModule(
        network,
        build_loss(loss),
        learning_rate=settings.learning_rate,
        weight_decay=settings.weight_decay,
        channel_mixing=settings.channel_mixing,
        shift_samples=settings.time_shift * sfreq,
        mirror=settings.mirror,
        transforms=transforms,
        components=components,
    )


def _n_pieces(train: ActDataset, settings: TrainerSettings) -> int:
    return len(PieceSampler(train, 1, piece_rounds=settings.piece_rounds)) // settings.n_devices


def _data(
    train: ActDataset, validation: ActDataset, settings: TrainerSettings, loss: LossSettings, seed: int
) -> ActDataModule:
    return ActDataModule(
        train,
        validation,
        batch_size=max(1, min(settings.batch_size, _n_pieces(train, settings) // _FEWEST_STEPS_PER_EPOCH)),
        piece_rounds=settings.piece_rounds,
        redraw=loss.redraw,
        seed=seed,
        num_workers=settings.num_workers,
    )


def n_epochs(data: ActDataModule, settings: TrainerSettings) -> int:
    steps_per_epoch = max(1, math.ceil(_n_pieces(data.train, settings) / data.batch_size))
    count = settings.max_epochs or EPOCHS_FOR_ONE
    if settings.max_epochs is None and len({origin.person for origin in data.train.origins}) > 1:
        count = min(count, max(_EPOCHS_FOR_SEVERAL, math.ceil(_FEWEST_STEPS / steps_per_epoch)))
    if settings.step_budget:
        count = min(count, max(_FEWEST_EPOCHS, math.ceil(settings.step_budget / steps_per_epoch)))
    return count


def _fit(module: SelectionModule, data: ActDataModule, settings: TrainerSettings, folder: Path, name: str) -> None:
    callbacks: list[lightning.Callback] = [SeededEpochs(data.seed)]
    if len(data.validation) and settings.keep == "best":
        is_noisy = len(data.validation) < _FEWEST_ACTS_FOR_ACT_LOSS and isinstance(module.loss, HierarchicalLoss)
        monitor = "val/flash_loss" if is_noisy else "val/loss"
        callbacks += [
            EarlyStopping(monitor, patience=settings.patience, strict=False),
            BestCheckpoint(folder, Path(_BEST).stem, monitor, save_weights_only=True, enable_version_counter=False),
        ]
    callbacks.append(ResumeCheckpoint(folder / _LAST, settings.checkpoint_seconds))
    trainer = make_trainer(
        settings,
        module.components,
        callbacks,
        logger=CSVLogger(folder, log_name(name)),
        max_epochs=n_epochs(data, settings),
        default_root_dir=folder,
    )
    if not len(data.validation):
        trainer.limit_val_batches = 0
        for callback in trainer.early_stopping_callbacks:
            callback.strict = False
    last = folder / _LAST if (folder / _LAST).exists() else None
    if last is None:
        (folder / _BEST).unlink(missing_ok=True)
    data.first_epoch = load_tensors(last)["epoch"] + 1 if last else 0
    try:
        trainer.fit(module, data, ckpt_path=last, weights_only=True)
    except MisconfigurationException as error:
        raise P300Error(f"Lightning refused the fit ({first_line(error)}). Correct trainer or callbacks.") from error
    except SystemExit:  # how Lightning answers Ctrl-C
        raise KeyboardInterrupt from None


def _hardware(settings: TrainerSettings) -> dict[str, Any]:
    """A CUDA GPU that was asked for and is missing is left to Lightning to refuse. One that does not work is not."""
    if settings.accelerator == "auto" or (settings.accelerator in ("gpu", "cuda") and torch.cuda.is_available()):
        if usable_gpu():
            return {"accelerator": "cuda", "devices": settings.devices}
        return {"accelerator": "cpu", "devices": settings.n_devices}
    return {"accelerator": settings.accelerator, "devices": settings.devices}


def make_trainer(
    settings: TrainerSettings, components: Components, own_callbacks: list[lightning.Callback], **own: Any
) -> lightning.Trainer:
    """Our defaults and ``own``, under what the config passes through. Its callbacks, loggers and plugins join ours."""
    given = trainer_arguments(settings.arguments)
    callbacks = [*build_callbacks(components.callbacks), *_listed(given.pop("callbacks", None))]
    taken = {callback.state_key for callback in callbacks}  # a user's EarlyStopping on the same figure replaces ours
    callbacks += [callback for callback in own_callbacks if callback.state_key not in taken]
    loggers = [*_listed(given.pop("logger", None)), *_listed(own.pop("logger", None))]
    plugins = _listed(given.pop("plugins", None))
    if not any(isinstance(plugin, ClusterEnvironment) for plugin in plugins):
        plugins.append(LightningEnvironment())  # a fit is one job of a run, whatever scheduler started that run
    if isinstance(strategy := given.get("strategy", "auto"), str):
        # Plain "ddp" would start the whole command again for each device.
        strategy = "ddp" if strategy == "auto" and settings.n_devices > 1 else strategy
        given["strategy"] = re.sub(r"^ddp(?=$|_find)", "ddp_spawn", strategy)
    defaults: dict[str, Any] = {
        **_hardware(settings),
        "plugins": plugins,
        "callbacks": [*([Freeze(settings.freeze)] if settings.freeze else []), *callbacks],
        "logger": [logger for logger in loggers if logger is not True] or False,
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": False,
        "num_sanity_val_steps": 0,
    }
    # A fit needs its checkpoints to keep its best weights and to resume, whatever the config says.
    needed: dict[str, Any] = {"enable_checkpointing": any(isinstance(callback, Checkpoint) for callback in callbacks)}
    try:
        return lightning.Trainer(**(defaults | own | given | needed))
    except Exception as error:  # Lightning checks its arguments with every type of error
        shown = {"accelerator": settings.accelerator, "devices": settings.devices, **settings.arguments}
        remedy = "Correct them." if settings.arguments else "Use trainer.accelerator=auto and trainer.devices=1."
        raise P300Error(
            f"{' with '.join(f'trainer.{name}={value}' for name, value in shown.items())} is not available here "
            f"({first_line(error)}). {remedy}"
        ) from error


def trainer_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The keys that pass through to Lightning, with any ``_target_`` among them built."""

    def built(value: Any, key: str) -> Any:
        if isinstance(value, list):
            return [built(item, key) for item in value]
        return instantiate(value, key) if isinstance(value, dict) and "_target_" in value else value

    known = parameters_of(lightning.Trainer)
    for name in sorted(arguments.keys() - known.keys()):
        close = hint(name, [*known, *parameters_of(TrainerSettings)])
        raise P300Error(f"trainer.{name} is not an option, nor an argument of Lightning's Trainer.{close}")
    return {name: built(value, f"trainer.{name}") for name, value in arguments.items()}


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else [value] if value else []

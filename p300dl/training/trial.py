"""One step of a fit on noise, so that a wrong target or argument is found before any training."""

import logging
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import lightning
import numpy as np
import torch

from p300dl.core.errors import P300Error, first_line, hint
from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.noise.scaling import Scaling
from p300dl.models.causality import require_causal
from p300dl.models.factory import build_network
from p300dl.models.targets import find_target, parameters_of
from p300dl.training.components import takes_trainers_decay
from p300dl.training.dataset import ActDataset, ActOrigin, Batch
from p300dl.training.fit import make_module, make_trainer, without_needless_advice
from p300dl.training.loss import HierarchicalLoss
from p300dl.training.metrics import ROUNDS
from p300dl.training.module import SelectionModule
from p300dl.training.settings import Components, LossSettings, TrainerSettings
from p300dl.training.start import frozen_parameters, load_weights

log = logging.getLogger(__name__)

_FIGURES = ("loss", "flash_loss", "flashes", "auc", "precision", "recall", "f1", "balanced_accuracy")
_LOGGED = (
    "train/loss",
    "step",
    "epoch",
    *(f"val/{name}" for name in _FIGURES),
    *(f"val/{name}_{rounds}" for name in ("accuracy", "bits_per_round") for rounds in ROUNDS),
)


@contextmanager
def _blaming(part: str) -> Iterator[None]:
    try:
        yield
    except P300Error:
        raise
    except Exception as error:  # the user's or a library's code
        raise P300Error(
            f"{part} failed on a trial batch ({type(error).__name__}: {first_line(error)}). Correct it or its options."
        ) from error


def trial_step(
    spec: Mapping[str, Any],
    ch_names: Sequence[str],
    frontend: FrontEnd,
    trainer: TrainerSettings,
    loss: LossSettings,
    components: Components,
) -> None:
    """Raises what the real fit would, and warns of options that cannot take effect. No callback's hook is called."""
    network = build_network(spec, ch_names, frontend.n_times, frontend.rate)
    if trainer.init_from and load_weights(network, trainer.init_from):
        frozen_parameters(network, trainer.freeze or [])
    with _blaming("The network of model._target_"):
        require_causal(network.module, len(ch_names), frontend.n_times)
    module = make_module(network, trainer, loss, frontend.rate, components)
    optimization = module.optimizer_config(n_steps=100, n_epochs=10)
    _step(module, optimization["optimizer"], _noise(ch_names, frontend))
    with without_needless_advice(), tempfile.TemporaryDirectory() as scratch:
        built = make_trainer(trainer, components, [], max_epochs=10, default_root_dir=scratch)
    _check_monitors(built, optimization.get("lr_scheduler", {}))
    _warn_of_unused(trainer, loss, components)


def _warn_of_unused(trainer: TrainerSettings, loss: LossSettings, components: Components) -> None:
    if name := loss.arguments.get("_target_"):
        for key in sorted(parameters_of(HierarchicalLoss).keys() - parameters_of(find_target(name)).keys()):
            if getattr(loss, key) != getattr(LossSettings, key):
                log.warning("loss.%s cannot take effect, since %s has no such argument.", key, name)
    if components.optimizer.get("lr") and trainer.learning_rate != TrainerSettings.learning_rate:
        log.warning("trainer.learning_rate cannot take effect, since optimizer.lr is set.")
    if not takes_trainers_decay(components.optimizer) and trainer.weight_decay != TrainerSettings.weight_decay:
        log.warning("trainer.weight_decay cannot take effect with this optimizer. Set optimizer.weight_decay.")


def _noise(ch_names: Sequence[str], frontend: FrontEnd) -> Batch:
    """Two acts of two rounds over three candidates in a row."""
    n_channels, places = len(ch_names), np.array([[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]])
    epochs = np.random.default_rng(0).standard_normal((6, n_channels, len(frontend.padded_times)), np.float32)
    act = Act.of(epochs, np.tile(np.eye(3, dtype=bool), (2, 1)), np.arange(6) // 3, positions=places)
    scaling = Scaling(np.zeros((n_channels, 1)), np.ones((n_channels, 1)), np.eye(n_channels))
    acts, origins = [act.with_target(0), act.with_target(1)], [ActOrigin(0, 0, ch_names)] * 2
    dataset = ActDataset(acts, [scaling] * 2, frontend, origins=origins)
    return ActDataset.collate([dataset[0], dataset[1]])


def _step(module: SelectionModule, optimizer: torch.optim.Optimizer, batch: Batch) -> None:
    def closure() -> Any:
        optimizer.zero_grad()
        for key, augmentation in module.transforms.items():
            with _blaming(key):
                augmentation(batch["epochs"][0].clone())
        with _blaming("The network of model._target_"):
            logits = module(batch)
        with _blaming("The loss of loss._target_"):
            loss = module.loss(logits, batch)
        if not isinstance(loss, torch.Tensor) or loss.numel() != 1 or not loss.requires_grad:
            raise P300Error("loss._target_ must give a tensor of one number, which depends on the network's weights.")
        with _blaming("The gradient of the network or the loss"):
            loss.backward()
        return loss

    with _blaming("The optimizer"):
        optimizer.step(closure)


def _check_monitors(trainer: lightning.Trainer, scheduler: Mapping[str, Any]) -> None:
    """What Lightning's own callbacks watch must be logged. A user's callback may log anything."""
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    if not all(type(callback).__module__.startswith(("lightning.", "p300dl.")) for callback in callbacks):
        return
    watched = {f"The monitor of {type(own).__name__}": getattr(own, "monitor", None) for own in callbacks}
    for key, name in (watched | {"scheduler.monitor": scheduler.get("monitor")}).items():
        if name and name not in _LOGGED and not name.startswith("lr-"):
            raise P300Error(
                f"{key} is {name}, which a fit does not log.{hint(name, _LOGGED)} It logs train/loss, val/loss, "
                "val/auc, val/accuracy_1 and the like."
            )

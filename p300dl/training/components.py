"""The parts of a fit that a config may replace: optimizer, scheduler, loss, augmentation and callbacks."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import lightning
import torch
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from p300dl.core.errors import P300Error, require, require_choice
from p300dl.models.targets import find_target, instantiate, options_of, parameters_of
from p300dl.training.dataset import Batch
from p300dl.training.loss import HierarchicalLoss
from p300dl.training.settings import LossSettings

Spec = Mapping[str, Any]
_WARM_UP_SHARE = 0.15
_FEWEST_CYCLE_STEPS = 20  # one cycle needs a few steps in each of its phases
_LENGTHS = ("total_steps", "T_max", "total_iters")
_LABEL_NAMES = ("target", "targets", "label", "labels", "y", "y_true")


def _given(spec: Spec) -> dict[str, Any]:
    """In an optimizer's or scheduler's config, null asks for the value that suits the fit."""
    return {name: value for name, value in spec.items() if value is not None and name != "_partial_"}


def _require_kind(built: Any, kind: type, key: str, spec: Spec) -> None:
    require(isinstance(built, kind), f"{key}._target_", spec["_target_"], f"a {kind.__module__}.{kind.__name__}")


def takes_trainers_decay(spec: Spec) -> bool:
    """``trainer.weight_decay`` is sized for AdamW. Added to the gradient, as elsewhere, it would drown the loss."""
    target = find_target(spec.get("_target_", "torch.optim.AdamW"), "optimizer")
    return isinstance(target, type) and issubclass(target, torch.optim.AdamW) and spec.get("weight_decay") is None


def build_optimizer(
    spec: Spec, parameters: Iterable[nn.Parameter], learning_rate: float, weight_decay: float, *, fused: bool
) -> Optimizer:
    require(not spec or spec.get("_target_"), "optimizer._target_", None, "an optimizer, such as torch.optim.SGD")
    spec = _given(spec or {"_target_": "torch.optim.AdamW"})
    offered: dict[str, Any] = {"lr": learning_rate}
    if takes_trainers_decay(spec):
        offered["weight_decay"] = weight_decay
    if fused and spec["_target_"] == "torch.optim.AdamW" and not {"foreach", "differentiable"} & spec.keys():
        offered["fused"] = True
    optimizer = instantiate(spec, "optimizer", list(parameters), **offered)
    _require_kind(optimizer, Optimizer, "optimizer", spec)
    return optimizer


def build_scheduler(
    spec: Spec, optimizer: Optimizer, optimizer_spec: Spec, n_steps: int, n_epochs: int
) -> dict[str, Any] | None:
    """Lightning's ``lr_scheduler`` config. A scheduler that is given the fit's length steps with every batch."""
    spec = _given(spec or {"_target_": "torch.optim.lr_scheduler.OneCycleLR"})
    interval, monitor = spec.pop("interval", None), spec.pop("monitor", "val/loss")
    if "_target_" not in spec:
        for name in options_of(spec):
            raise P300Error(f"scheduler.{name} is set, but there is no scheduler. Give scheduler._target_ too.")
        return None
    takes = parameters_of(find_target(spec["_target_"], "scheduler"))
    is_cyclic = "cycle_momentum" in takes
    if interval is None:
        interval = "step" if is_cyclic or any(name in takes and name not in spec for name in _LENGTHS) else "epoch"
    require_choice("scheduler.interval", interval, ("step", "epoch"))
    length = max(1, n_steps if interval == "step" else n_epochs)
    offered = dict.fromkeys(_LENGTHS, max(length, _FEWEST_CYCLE_STEPS) if is_cyclic and interval == "step" else length)
    # A cycle would silently replace a momentum that the config sets.
    momenta = {"momentum", "betas"}
    cycles = bool(momenta & optimizer.defaults.keys()) and not momenta & _given(optimizer_spec).keys()
    rate = [group["lr"] for group in optimizer.param_groups]
    scheduler = instantiate(
        spec, "scheduler", optimizer, max_lr=rate, pct_start=_WARM_UP_SHARE, cycle_momentum=cycles, **offered
    )
    _require_kind(scheduler, lr_scheduler.LRScheduler, "scheduler", spec)
    watches = isinstance(scheduler, lr_scheduler.ReduceLROnPlateau)
    require(not watches or interval == "epoch", "scheduler.interval", interval, "epoch for ReduceLROnPlateau")
    # A fit with too few acts to validate on has nothing to watch, and keeps its rate.
    return {"scheduler": scheduler, "interval": interval} | ({"monitor": monitor, "strict": False} if watches else {})


def _build_callable(spec: Spec, key: str, **offered: Any) -> Callable[..., Any]:
    """A class or a factory is called to make it. A function that still lacks its input is the thing itself."""
    target = find_target(spec["_target_"], key)
    first = next(iter(parameters_of(target).values()), None)
    takes_input = first and first.default is first.empty and first.name not in {*spec, *offered}
    is_itself = inspect.isroutine(target) and takes_input
    built = instantiate({**spec, "_partial_": True} if is_itself else spec, key, **offered)
    require(callable(built), f"{key}._target_", spec["_target_"], "a torch.nn.Module, or something else to call")
    return built


class _OnFlashes(nn.Module):
    """A loss of torch's kind, ``loss(input, target)``, on the flashes that have a label."""

    def __init__(self, loss: Callable[..., torch.Tensor]) -> None:
        super().__init__()
        self.loss = loss

    def forward(self, logits: torch.Tensor, batch: Batch) -> torch.Tensor:
        known = batch["label"] >= 0
        return self.loss(logits[known], batch["label"][known].to(logits.dtype)) if known.any() else 0 * logits.sum()


def on_batches(loss: Callable[..., torch.Tensor]) -> Callable[[torch.Tensor, Batch], torch.Tensor]:
    """Any loss as ``loss(logits, batch)``. The name of its second argument tells which kind it is."""
    names = list(parameters_of(getattr(loss, "forward", loss)))
    return _OnFlashes(loss) if len(names) > 1 and names[1] in _LABEL_NAMES else loss


def build_loss(settings: LossSettings) -> Callable[..., torch.Tensor]:
    weights = {name: getattr(settings, name) for name in parameters_of(HierarchicalLoss)}
    if not settings.arguments.get("_target_"):
        for name in options_of(settings.arguments):
            raise P300Error(f"loss.{name} is not an option. For a loss of your own, give +loss._target_ too.")
        return HierarchicalLoss(**weights)
    return _build_callable(settings.arguments, "loss", **weights)


def trains_evidence(settings: LossSettings) -> bool:
    """Whether the loss has a term for selections. Only that can train the field over places."""
    name = settings.arguments.get("_target_")
    kind = find_target(name, "loss") if name else HierarchicalLoss
    return bool(settings.act_weight) and isinstance(kind, type) and issubclass(kind, HierarchicalLoss)


def entries(group: Spec, key: str) -> dict[str, Spec]:
    """A group's specs by their keys. It holds one spec, or several under names; null turns one off."""
    if "_target_" in group:
        return {key: group} if group["_target_"] else {}
    found = {f"{key}.{name}": spec for name, spec in group.items() if spec is not None}
    for name, spec in found.items():
        if not isinstance(spec, Mapping) or not spec.get("_target_"):
            raise P300Error(f"{name} has no _target_. Give it as +{name}._target_=module.Class.")
    return found


def build_augmentations(group: Spec, n_chans: int, n_times: int, sfreq: float) -> dict[str, Callable[..., Any]]:
    facts = {"n_chans": n_chans, "n_channels": n_chans, "n_times": n_times, "sfreq": sfreq}
    return {key: _build_callable(spec, key, **facts) for key, spec in entries(group, "augmentation").items()}


def build_callbacks(group: Spec) -> list[lightning.Callback]:
    callbacks = []
    for key, spec in entries(group, "callbacks").items():
        callbacks.append(instantiate(spec, key))
        _require_kind(callbacks[-1], lightning.Callback, key, spec)
    return callbacks

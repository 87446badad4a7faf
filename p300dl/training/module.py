"""The LightningModule that trains a network on acts."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import lightning
import torch
from torch import nn

from p300dl.core.errors import P300Error, listing
from p300dl.models.causality import require_causal
from p300dl.models.interface import is_of_acts, score_batch
from p300dl.models.member import Member
from p300dl.training import augmentation, module_checkpoint
from p300dl.training.components import build_optimizer, build_scheduler, on_batches
from p300dl.training.dataset import BATCH_KEYS, Batch
from p300dl.training.loss import HierarchicalLoss, flash_loss
from p300dl.training.metrics import FlashMetrics, LossMetrics, SelectionMetrics
from p300dl.training.settings import Components, TrainerSettings


def _widened(logits: torch.Tensor, batch: Batch) -> tuple[torch.Tensor, Batch]:
    """Sums over an act's flashes, and counts of them, do not fit in 16 bits."""

    def widen(value: Any) -> Any:
        return value.float() if getattr(value, "dtype", None) in (torch.float16, torch.bfloat16) else value

    return widen(logits), {name: widen(value) for name, value in batch.items()}


class SelectionModule(lightning.LightningModule):
    """Trains a network on acts, with AdamW and one cycle. Override ``configure_optimizers`` for anything else.

    It logs ``train/loss``, ``val/loss``, the flash metrics, and ``val/accuracy_1`` and ``val/bits_per_round_1``
    onwards; likewise under ``test/``. ``trainer.predict`` gives each batch's logits (acts, flashes), or the evidence
    (acts, flashes, candidates) of a network of acts. Both are zero where padded.

    Parameters
    ----------
    network
        Maps epochs (flashes, channels, samples) to one logit a flash, or to two with the target second. Or a network
        of acts, whose ``forward`` also names ``lit``. It becomes the attribute ``network``.
    loss
        Called as ``loss(logits, batch)``, or as ``loss(input, target)`` on the labelled flashes if that is its
        signature. The default is :class:`HierarchicalLoss`.
    learning_rate, weight_decay
        AdamW's peak rate and its decay.
    channel_mixing
        Augmentation: the deviation of the noise that is added to the identity across channels.
    shift_samples
        Augmentation: the largest shift in time, in samples.
    mirror
        Augmentation, for a network of acts: the share of acts whose left and right are swapped.
    transforms
        Further augmentations of epochs (flashes, channels, samples), by name.
    components
        A run's configs of the optimizer and the scheduler.
    """

    def __init__(
        self,
        network: nn.Module,
        loss: Callable[..., torch.Tensor] | None = None,
        *,
        learning_rate: float = TrainerSettings.learning_rate,
        weight_decay: float = TrainerSettings.weight_decay,
        channel_mixing: float = 0.0,
        shift_samples: float = 0.0,
        mirror: float = 0.0,
        transforms: Mapping[str, augmentation.Transform] | None = None,
        components: Components | None = None,
    ) -> None:
        super().__init__()
        self.network = network
        self.loss = on_batches(loss or HierarchicalLoss())
        self.learning_rate, self.weight_decay = learning_rate, weight_decay
        self.channel_mixing, self.shift_samples, self.mirror = channel_mixing, shift_samples, mirror
        self.transforms, self.components = dict(transforms or {}), components or Components()
        # Registered, those that are layers move to the device with the module.
        self.transform_layers = nn.ModuleList(one for one in self.transforms.values() if isinstance(one, nn.Module))
        self.losses, self.flashes, self.selections = LossMetrics(), FlashMetrics(), SelectionMetrics()
        self._training_losses: list[torch.Tensor] = []

    def forward(self, batch: Batch) -> torch.Tensor:
        """Score a batch. The network's other outputs, such as ``evidence``, are added to it for the loss.

        Parameters
        ----------
        batch
            From :meth:`ActDataset.collate`. In training mode, the network gets it augmented.

        Returns
        -------
        logits : (acts, flashes)
            Zero where padded.
        """
        inputs = self._augmented(batch) if self.training else batch
        outputs = self.network.score(inputs) if isinstance(self.network, Member) else score_batch(self.network, inputs)
        if taken := sorted(outputs.keys() & BATCH_KEYS):
            raise P300Error(f"The network returns {listing(taken)}, which a batch has already. Choose another name.")
        logits = outputs.pop("logits")
        batch.update(outputs)
        return logits

    def _augmented(self, batch: Batch) -> Batch:
        takes_acts = self.network.takes_acts if isinstance(self.network, Member) else is_of_acts(self.network)
        batch = augmentation.mirrored(batch, self.mirror) if self.mirror and takes_acts else dict(batch)
        if self.channel_mixing:
            batch["epochs"] = augmentation.mix_channels(batch["epochs"], self.channel_mixing)
        if self.shift_samples:
            batch["epochs"] = augmentation.shift_in_time(batch["epochs"], self.shift_samples)
        if self.transforms:
            batch["epochs"] = augmentation.transformed(batch, self.transforms)
        return batch

    def on_train_batch_start(self, batch: Batch, batch_index: int) -> None:
        """The first batch gives the epochs' size. A subclass with its own ``forward`` may hold any kind of network."""
        if batch_index == 0 and self.current_epoch == 0 and type(self).forward is SelectionModule.forward:
            network = self.network.module if isinstance(self.network, Member) else self.network
            require_causal(network, *batch["epochs"].shape[2:])

    def training_step(self, batch: Batch, batch_index: int) -> torch.Tensor:
        logits, batch = _widened(self(batch), batch)
        with torch.autocast(self.device.type, enabled=False):
            loss = self.loss(logits, batch)
        self._training_losses.append(loss.detach())
        return loss

    def on_train_epoch_end(self) -> None:
        if self._training_losses:
            self.log("train/loss", torch.stack(self._training_losses).mean(), sync_dist=True)
        self._training_losses.clear()

    def validation_step(self, batch: Batch, batch_index: int) -> None:
        if not batch:  # under DDP, a process may run out of acts one step before the others
            return
        logits, batch = _widened(self(batch), batch)
        known = batch["label"] >= 0
        with torch.autocast(self.device.type, enabled=False):
            self.losses.update(self.loss(logits, batch), flash_loss(logits, batch), batch["mask"].sum())
            if known.any():
                self.flashes.update(logits[known].sigmoid().nan_to_num(), batch["label"][known])
            self.selections.update(logits, batch)

    def test_step(self, batch: Batch, batch_index: int) -> None:
        self.validation_step(batch, batch_index)

    def predict_step(self, batch: Batch, batch_index: int = 0, dataloader_idx: int = 0) -> torch.Tensor:
        if not batch:
            return torch.zeros(0, 0)
        logits, batch = _widened(self(batch), batch)
        return batch.get("evidence", logits)

    def on_validation_epoch_end(self) -> None:
        self._log_metrics("val")

    def on_test_epoch_end(self) -> None:
        self._log_metrics("test")

    def _log_metrics(self, stage: str) -> None:
        for metrics in (self.losses, self.flashes, self.selections):
            self.log_dict({f"{stage}/{name}": value for name, value in metrics.compute().items()}, sync_dist=True)
            metrics.reset()

    def configure_optimizers(self) -> Any:
        trainer = self.trainer
        # A fused optimizer unscales gradients inside its step, which is too late for Lightning to clip them.
        fused = not (trainer.gradient_clip_val and "mixed" in str(trainer.precision))
        return self.optimizer_config(int(trainer.estimated_stepping_batches), trainer.max_epochs or 1, fused=fused)

    def optimizer_config(self, n_steps: int, n_epochs: int, *, fused: bool = True) -> dict[str, Any]:
        """What ``configure_optimizers`` returns, for a fit of that length."""
        own = self.components
        optimizer = build_optimizer(
            own.optimizer, self.parameters(), self.learning_rate, self.weight_decay, fused=fused
        )
        scheduler = build_scheduler(own.scheduler, optimizer, own.optimizer, n_steps, n_epochs)
        return {"optimizer": optimizer} | ({"lr_scheduler": scheduler} if scheduler else {})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[module_checkpoint.KEY] = module_checkpoint.describe(self)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if not isinstance(self.network, Member):
            module_checkpoint.unwrap_network(checkpoint)

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: Any,
        map_location: Any = None,
        hparams_file: Any = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **kwargs: Any,
    ) -> Self:
        """Build the module that a Lightning checkpoint holds.

        Parameters
        ----------
        checkpoint_path, map_location, hparams_file, strict
            As in Lightning.
        weights_only
            Unless it is False, only a network is ever built from what the file names.
        **kwargs
            They replace the constructor's stored arguments. Pass ``network=`` if the network's class does not keep its
            options as attributes, and ``loss=`` for a loss of your own.

        Returns
        -------
        SelectionModule
            With the checkpoint's weights.
        """
        trusted = weights_only is False
        arguments = module_checkpoint.constructor_arguments(cls, checkpoint_path, kwargs, trusted=trusted)
        return super().load_from_checkpoint(
            checkpoint_path, map_location, hparams_file, strict, not trusted, **arguments
        )

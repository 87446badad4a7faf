"""The Lightning fit of the personal model's constants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import lightning
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from torch.nn import functional
from torch.utils.data import DataLoader, Dataset

from p300dl.decoding.calibration.held_out import LAPSES_LEFT
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.pretraining import Subject, average_of
from p300dl.decoding.model import Model
from p300dl.training.episodes.episode import Episode, Episodes, HeldOutPerson
from p300dl.training.episodes.twin import PersonalModel
from p300dl.training.fit import without_needless_advice

_RATE = 0.04
_IDLE_ODDS = 0.1  # nothing being attended is one more rival, so that the evidence stays calibrated against it


def _flash_loss(logits: torch.Tensor, label: torch.Tensor) -> torch.Tensor:
    is_target = (label[label >= 0] == 1).to(logits)
    prior_odds = torch.logit(is_target.mean(), 0.01)
    return functional.binary_cross_entropy_with_logits(logits[label >= 0] + prior_odds, is_target)


def _selection_loss(scores: torch.Tensor, possible: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
    """``scores`` are (..., pieces, candidates)."""
    n_candidates, scores = possible.sum(1, keepdim=True), scores.masked_fill(~possible, -1e9)
    idle = (_IDLE_ODDS * n_candidates).log().to(scores).expand(*scores.shape[:-1], 1)
    chances = torch.cat([scores, idle], dim=-1).softmax(-1)[..., torch.arange(len(target)), target]
    return -((1 - LAPSES_LEFT) * chances + LAPSES_LEFT / n_candidates[:, 0]).log().mean()


class EpisodeModule(lightning.LightningModule):
    """One episode is one step. The loss is hierarchical: each flash's cross-entropy, and each selection's."""

    def __init__(self, start: Hyperparameters, *, act_weight: float = 1.0) -> None:
        super().__init__()
        self.head, self.act_weight = PersonalModel(start), act_weight

    def transfer_batch_to_device(self, batch: Episode, device: torch.device, dataloader_idx: int) -> Episode:
        return batch

    def training_step(self, episode: Episode, batch_index: int) -> torch.Tensor:
        outputs, test = self.head(episode), episode.test
        scores = torch.stack([outputs.frozen, outputs.adaptive])
        of_selections = _selection_loss(scores, test["possible"], test["target"])
        return _flash_loss(outputs.logits, test["label"]) + self.act_weight * of_selections

    def configure_optimizers(self) -> Any:
        optimizer = torch.optim.Adam(self.parameters(), _RATE)
        schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, int(self.trainer.estimated_stepping_batches))
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


def fit_episodes(module: EpisodeModule, episodes: Dataset) -> None:
    """On the CPU: the matrices are small, and need double precision."""
    with without_needless_advice():
        lightning.Trainer(
            max_epochs=1,
            accelerator="cpu",
            plugins=[LightningEnvironment()],
            gradient_clip_val=1.0,
            barebones=True,
        ).fit(module, DataLoader(episodes, batch_size=None))


def held_out_people(blank: Model, subjects: Sequence[Subject]) -> list[HeldOutPerson]:
    """Each person's prior comes from the rest and from ``blank.population``, so that it never knows them."""
    averages, alone = [average_of(subject, blank) for subject in subjects], replace(blank, population=())
    return [
        HeldOutPerson(alone, subject.acts, [*blank.population, *averages[:index], *averages[index + 1 :]])
        for index, subject in enumerate(subjects)
    ]


def fit_hyperparameters(blank: Model, subjects: Sequence[Subject], *, seed: int = 0) -> Hyperparameters:
    """The constants after ``head.episodes`` episodes of these people, who share one cap."""
    module = EpisodeModule(blank.learned)
    fit_episodes(module, Episodes([held_out_people(blank, subjects)], blank.settings.episodes, seed))
    return module.head.hyperparameters()

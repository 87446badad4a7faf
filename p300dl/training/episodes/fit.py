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
from p300dl.decoding.calibration.population.averages import Average
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.pretraining import SAME_SETUP, Subject, average_of
from p300dl.decoding.model import Model
from p300dl.training.episodes.episode import Episode, Episodes, HeldOutPerson
from p300dl.training.episodes.twin import PersonalModel
from p300dl.training.fit import without_needless_advice

_RATE = 0.04
_IDLE_ODDS = 0.1  # nothing being attended is one more rival, so that the evidence stays calibrated against it


class EpisodeModule(lightning.LightningModule):
    """One episode is one step. The loss is hierarchical: each flash's cross-entropy, and each selection's."""

    def __init__(self, start: Hyperparameters, *, act_weight: float = 1.0) -> None:
        super().__init__()
        self.head, self.act_weight = PersonalModel(start), act_weight

    def forward(self, episode: Episode) -> tuple[torch.Tensor, torch.Tensor]:
        """Logits (pieces, flashes), and the frozen and adaptive scores (2, judged rounds, pieces, candidates)."""
        outputs = self.head(episode)
        scores = torch.stack([outputs.frozen, outputs.adaptive])
        return outputs.logits, scores.masked_fill(~episode.test["possible"], -1e9)

    def transfer_batch_to_device(self, batch: Episode, device: torch.device, dataloader_idx: int) -> Episode:
        return batch

    def training_step(self, episode: Episode, batch_index: int) -> torch.Tensor:
        (logits, scores), test = self(episode), episode.test
        known = test["label"] >= 0
        is_target = (test["label"][known] == 1).to(logits)
        flashes = functional.binary_cross_entropy_with_logits(
            logits[known] + torch.logit(is_target.mean(), 0.01), is_target
        )
        n_candidates = test["possible"].sum(1, keepdim=True)
        idle = (_IDLE_ODDS * n_candidates).log().to(scores).expand(*scores.shape[:-1], 1)
        chances = torch.cat([scores, idle], dim=-1).softmax(-1)[..., torch.arange(len(test["target"])), test["target"]]
        acts = -((1 - LAPSES_LEFT) * chances + LAPSES_LEFT / n_candidates[:, 0]).log().mean()
        return flashes + self.act_weight * acts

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


def held_out_people(
    blank: Model, subjects: Sequence[Subject], averages: Sequence[Average], others: Sequence[Average], same_setup: float
) -> list[HeldOutPerson]:
    """Each person's prior comes from the rest and from ``others``, so that it never knows them."""
    return [
        HeldOutPerson(blank, subject, [*others, *averages[:index], *averages[index + 1 :]], same_setup)
        for index, subject in enumerate(subjects)
    ]


def fit_hyperparameters(
    blank: Model, subjects: Sequence[Subject], *, seed: int = 0, act_weight: float = 1.0
) -> Hyperparameters:
    """The constants after ``head.episodes`` episodes of these people, who share one cap."""
    averages = [average_of(subject, blank) for subject in subjects]
    strangers = held_out_people(replace(blank, population=()), subjects, averages, blank.population, SAME_SETUP)
    module = EpisodeModule(blank.learned, act_weight=act_weight)
    fit_episodes(module, Episodes([strangers], blank.settings.episodes, seed))
    return module.head.hyperparameters()

"""torchmetrics for flashes and for acts. Their states add up across DDP processes."""

import torch
from torchmetrics import Metric, classification

from p300dl.decoding.metrics import bits
from p300dl.training.dataset import Batch
from p300dl.training.loss import evidence_of, running_scores, with_prior

ROUNDS = (1, 2, 3, 5, 10)


class LossMetrics(Metric):
    """The means of the batches' losses, weighted by their flashes. Unlike ``MeanMetric``, it passes a NaN on."""

    full_state_update = False
    sums: torch.Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("sums", torch.zeros(3), dist_reduce_fx="sum")

    def update(self, loss: torch.Tensor, flash_loss: torch.Tensor, n_flashes: torch.Tensor) -> None:
        self.sums += n_flashes * torch.stack([loss.reshape(()), flash_loss, torch.ones_like(flash_loss)])

    def compute(self) -> dict[str, torch.Tensor]:
        loss, flash_loss, n_flashes = self.sums.clone()
        return {"loss": loss / n_flashes, "flash_loss": flash_loss / n_flashes, "flashes": n_flashes}


class FlashMetrics(classification.BinaryAUROC):
    """AUC, precision, recall, F1 and balanced accuracy, of ``sigmoid(logits)`` against labels.

    A flash is positive when its likelihood ratio is at least 1. Counts at fixed thresholds keep the state small, and
    let a process that saw no act take part.
    """

    def __init__(self) -> None:
        super().__init__(thresholds=201, validate_args=False)

    def compute(self) -> dict[str, torch.Tensor]:  # type: ignore[override]
        (rejections, false_alarms), (misses, hits) = self.confmat[len(self.confmat) // 2]
        recall = hits / (hits + misses).clamp(min=1)
        return {
            "auc": super().compute(),
            "precision": hits / (hits + false_alarms).clamp(min=1),
            "recall": recall,
            "f1": 2 * hits / (2 * hits + false_alarms + misses).clamp(min=1),
            "balanced_accuracy": (recall + rejections / (rejections + false_alarms).clamp(min=1)) / 2,
        }


class SelectionMetrics(Metric):
    """Accuracy, and Wolpaw's bits per round, over disjoint blocks of each count of ``ROUNDS`` that the acts reach."""

    full_state_update = False
    counts: torch.Tensor

    def __init__(self) -> None:
        super().__init__()
        self.add_state("counts", torch.zeros(len(ROUNDS), 3), dist_reduce_fx="sum")

    def update(self, logits: torch.Tensor, batch: Batch) -> None:
        running, exists = running_scores(evidence_of(logits, batch), batch)
        running = torch.cat([torch.zeros_like(running[:, :1]), running], dim=1)
        exists, n_candidates = exists & (batch["target"] >= 0)[:, None], batch["possible"].sum(1, keepdim=True)
        for counts, size in zip(self.counts, ROUNDS, strict=True):
            scores = with_prior(running[:, ::size].diff(dim=1), batch)
            judged = exists[:, size - 1 :: size]
            right = (scores.argmax(2) == batch["target"][:, None]) & judged
            counts += torch.stack([right.sum(), judged.sum(), (judged * n_candidates).sum()])

    def compute(self) -> dict[str, torch.Tensor]:
        figures = {}
        for size, (right, judged, candidates) in zip(ROUNDS, self.counts.tolist(), strict=True):
            if judged:
                figures[f"accuracy_{size}"] = right / judged
                figures[f"bits_per_round_{size}"] = bits(right / judged, candidates / judged) / size
        return {name: self.counts.new_tensor(value) for name, value in figures.items()}

"""The hierarchical loss: flashes, and the selection after every round."""

import torch
from torch import nn
from torch.nn import functional

from p300dl.training.dataset import Batch
from p300dl.training.settings import LossSettings

_RULED_OUT = -1e9  # not -inf, which would give NaN gradients for an act without candidates
_LEAST_PRIOR = 1e-6  # a target that its prior ruled out must not make the loss infinite
_LEAST_SHARE = 0.01  # nor must a flash that lights every candidate


def evidence_of(logits: torch.Tensor, batch: Batch) -> torch.Tensor:
    """(acts, flashes, candidates): what a network of acts put in the batch, or else ``logit × lit``."""
    return batch["evidence"] if "evidence" in batch else logits[..., None] * batch["lit"]


def running_scores(evidence: torch.Tensor, batch: Batch) -> tuple[torch.Tensor, torch.Tensor]:
    """The evidence summed up to each round's end, (acts, rounds, candidates), and which exist, (acts, rounds)."""
    rounds = torch.arange(int(batch["round"].max()) + 1, device=evidence.device)
    counts = batch["mask"] & (batch["lit"].sum(2) > 0)
    in_round = (batch["round"][:, None] == rounds[:, None]) & counts[:, None]
    return (in_round.to(evidence.dtype) @ evidence).cumsum(1), in_round.any(2)


def with_prior(scores: torch.Tensor, batch: Batch) -> torch.Tensor:
    """Scores (acts, rounds, candidates) plus each act's log prior. What an act did not offer is ruled out."""
    if "prior" in batch:
        scores = scores + batch["prior"].clamp(min=_LEAST_PRIOR).log()[:, None]
    return scores.masked_fill(~batch["possible"][:, None], _RULED_OUT)


def _prior_log_odds(batch: Batch) -> torch.Tensor:
    """(acts, flashes): the odds of being a target before any signal. Adding them keeps logits free of class balance."""
    n_lit, known = batch["lit"].sum(2), batch["label"] >= 0
    observed = ((batch["label"] == 1).sum() + 1) / (known.sum() + 6)
    share = torch.where(n_lit > 0, n_lit / batch["possible"].sum(1, keepdim=True).clamp(min=1), observed)
    if "planned_share" in batch:  # a planner lights the likely candidates, so a group's size says little
        share = torch.where(batch["planned_share"][:, None] > 0, batch["planned_share"][:, None], share)
    return torch.logit(share, eps=_LEAST_SHARE)


class HierarchicalLoss(nn.Module):
    """Flash cross-entropy, plus the act's cross-entropy after each round.

    The act's posterior is ``softmax(sum of evidence / temperature + log prior)``, with the prior that the act carries.
    A flash's evidence is ``logit × lit``, unless a network of acts has put its own in the batch.

    Parameters
    ----------
    flash_weight, act_weight
        Weights of the two means. ``act_weight=0`` is the flash loss.
    temperature
        Divides the candidates' scores in the act term.
    unlabelled_weight
        Weight of the acts without a label, through the likelihood that exactly one candidate was their target.
    """

    def __init__(
        self,
        flash_weight: float = 1.0,
        act_weight: float = LossSettings.act_weight,
        temperature: float = 1.0,
        unlabelled_weight: float = 0.0,
    ) -> None:
        super().__init__()
        LossSettings(flash_weight, act_weight, temperature, unlabelled_weight)  # checks the ranges
        self.flash_weight, self.act_weight = flash_weight, act_weight
        self.temperature, self.unlabelled_weight = temperature, unlabelled_weight

    def forward(self, logits: torch.Tensor, batch: Batch) -> torch.Tensor:
        """The loss of a batch.

        Parameters
        ----------
        logits : (acts, flashes)
            The network's. Evidence (acts, flashes, candidates) serves too.
        batch
            From :meth:`ActDataset.collate`.

        Returns
        -------
        Tensor
            One number.
        """
        if logits.ndim == 3:
            logits, batch = _lit_over_unlit(logits, batch), batch | {"evidence": logits}
        loss = self.flash_weight * flash_loss(logits, batch)
        if self.act_weight:
            loss = loss + self.act_weight * _act_loss(evidence_of(logits, batch) / self.temperature, batch)
        if self.unlabelled_weight:
            loss = loss + self.unlabelled_weight * _unlabelled_loss(logits, batch)
        return loss


def _mean(values: torch.Tensor, counted: torch.Tensor) -> torch.Tensor:
    """Zero where nothing is counted."""
    return (values * counted).sum() / counted.sum().clamp(min=1)


def _lit_over_unlit(evidence: torch.Tensor, batch: Batch) -> torch.Tensor:
    """(acts, flashes): the mean evidence for the candidates that a flash lit, less that for the others."""
    lit, unlit = batch["lit"], (1 - batch["lit"]) * batch["possible"][:, None]
    weights = lit / lit.sum(2, keepdim=True).clamp(min=1) - unlit / unlit.sum(2, keepdim=True).clamp(min=1)
    return (evidence * weights).sum(2)


def flash_loss(logits: torch.Tensor, batch: Batch) -> torch.Tensor:
    """The mean cross-entropy of the labelled flashes."""
    odds = logits + _prior_log_odds(batch)
    losses = functional.binary_cross_entropy_with_logits(odds, (batch["label"] == 1).to(odds.dtype), reduction="none")
    return _mean(losses, batch["label"] >= 0)


def _act_loss(evidence: torch.Tensor, batch: Batch) -> torch.Tensor:
    """The mean cross-entropy of the posterior after each round, in the acts that have a target."""
    scores, exists = running_scores(evidence, batch)
    log_posterior = with_prior(scores, batch).log_softmax(2)
    of_target = log_posterior.take_along_dim(batch["target"].clamp(min=0)[:, None, None], 2)[..., 0]
    return _mean(-of_target, exists & (batch["target"] >= 0)[:, None])


def _unlabelled_loss(logits: torch.Tensor, batch: Batch) -> torch.Tensor:
    """For each flash of the acts without a label: the negative log-likelihood that one candidate was the target."""
    odds = logits + _prior_log_odds(batch)
    counted = (batch["lit"].sum(2) > 0) & ~(batch["label"] >= 0).any(1, keepdim=True)
    scores = with_prior((odds * counted)[:, None] @ batch["lit"], batch)[:, 0]
    marginal = (functional.softplus(odds) * counted).sum(1) - scores.logsumexp(1)
    return (marginal * counted.any(1)).sum() / counted.sum().clamp(min=1)

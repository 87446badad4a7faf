"""The personal model in torch. It calls decoding's own formulas, so gradients flow through the closed form.

It trains the constants of the response to a target. So it leaves places out, and counts spacing in flashes.
"""

from dataclasses import fields
from typing import NamedTuple

import torch
from torch import nn

from p300dl.decoding.calibration.noise.covariance import shrunk_covariance
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.population.prior import template_prior
from p300dl.decoding.calibration.response.evidence import (
    Eigenbasis,
    dispersion,
    eigenbasis,
    evidence_gain,
    flash_power,
    frozen_filter,
    log_evidence,
    update,
)
from p300dl.decoding.calibration.response.head import student_weight
from p300dl.decoding.calibration.response.template import WEAK_ACTS, WEAK_RESPONSE
from p300dl.decoding.decision.response import Sums, known_response_evidence
from p300dl.training.episodes.episode import Episode

JUDGED_ROUNDS = (2, 5)
"""The rounds after which a piece's selection is judged."""
_SIGNED = {"noise_powers": 1.0}
"""Constants that may be negative, with the size of a usual change. The others are learned as logarithms."""
_SMALL_STEPS = {"spacing": 0.3, "mean_gain": 0.4, "vague_peak": 0.3}
_JITTER = 1e-7  # the gradient of an eigendecomposition needs distinct eigenvalues


class Outputs(NamedTuple):
    """``logits`` (pieces, flashes) are the frozen head's, whose mean difference is ``separation``.

    ``frozen`` and ``adaptive`` are the candidates' scores (judged rounds, pieces, candidates).
    """

    logits: torch.Tensor
    separation: torch.Tensor
    frozen: torch.Tensor
    adaptive: torch.Tensor


class PersonalModel(nn.Module):
    """Its parameters are the changes to ``start``."""

    def __init__(self, start: Hyperparameters) -> None:
        super().__init__()
        self._start = {one.name: torch.tensor(getattr(start, one.name), dtype=torch.float64) for one in fields(start)}
        self.changes = nn.ParameterDict({name: torch.zeros_like(value) for name, value in self._start.items()})

    def _value(self, name: str) -> torch.Tensor:
        start, change = self._start[name].to(self.changes[name].device), self.changes[name]
        if name in _SIGNED:
            return start + _SIGNED[name] * change
        return start * (_SMALL_STEPS.get(name, 1.0) * change).exp()

    def tensors(self) -> Hyperparameters:
        return Hyperparameters(**{name: self._value(name) for name in self._start})  # type: ignore[arg-type]

    def hyperparameters(self) -> Hyperparameters:
        values = {name: self._value(name).tolist() for name in self._start}
        return Hyperparameters(**{name: tuple(own) if isinstance(own, list) else own for name, own in values.items()})  # type: ignore[arg-type]

    def regressors(self, distance: torch.Tensor, episode: Episode) -> torch.Tensor:
        """The size of the response at each ``distance``, about the person's mean."""
        factors = nn.functional.pad(self._value("spacing"), (1, 0)) - episode.share
        return factors.to(episode.epochs)[distance.clamp(max=len(factors) - 1)]

    def frozen_scores(self, logits: torch.Tensor, separation: torch.Tensor, episode: Episode) -> torch.Tensor:
        """(judged rounds, pieces, candidates), as :class:`Response` gives them."""
        centred = logits + (0.5 - episode.share) * separation
        regressor = self.regressors(episode.test["distance"], episode)
        z, n = Sums.of(regressor, _judged(episode), centred[..., None]).contrast()
        return known_response_evidence(z[..., 0], n, separation)

    def forward(self, episode: Episode) -> Outputs:
        learned, test = self.tensors(), episode.test
        noise = shrunk_covariance(episode.estimates, episode.n_flashes, learned)
        mean, covariance = template_prior(episode.prior, learned)
        jitter = _JITTER * noise.diagonal().mean().detach() * torch.linspace(1, 2, len(noise)).to(noise).diag()
        # As in decoding, only the eigenbasis needs double precision.
        basis = Eigenbasis(*(part.to(episode.epochs) for part in eigenbasis(noise, mean, covariance + jitter)))
        noise, sample = noise.to(episode.epochs), episode.sample.to(episode.epochs)

        def shifted(waves: torch.Tensor) -> torch.Tensor:
            """(..., components, padded samples) to (..., shifts, values)."""
            return torch.einsum("...cp,spt->...sct", waves, episode.shifts).flatten(-2)

        regressor = self.regressors(episode.distance, episode)
        z, n = Sums.of(regressor, episode.weight, episode.epochs.flatten(2)).contrast()
        z, n = shifted(z.sum(0).view(episode.epochs.shape[2:]))[:, None] @ basis.filters, n.sum()
        prior_means = basis.mean.expand(len(z), 1, -1)
        alignment = (episode.alignment + log_evidence(prior_means, basis.variance, z, n[None])[:, 0, 0]).log_softmax(0)
        means, variance = update(prior_means, basis.variance, z, n)
        best, epochs = int(alignment.argmax()), shifted(test["epochs"])
        mean, features = means[best, 0], epochs @ basis.filters
        gain = evidence_gain(mean @ mean, learned)

        midway = epochs[:, :, best] - (0.5 - episode.share) * (noise @ (basis.filters @ mean))
        typical = ((sample @ basis.whitening) * basis.whitening).sum()
        weight = student_weight((midway @ basis.whitening).square().sum(2) / typical)
        weights = gain * frozen_filter(mean, variance, learned)
        logits, separation = weight * (midway @ (basis.filters @ weights)), weights @ mean

        used, power = _judged(episode) * weight, flash_power(features[:, :, best], mean, variance)
        excess = dispersion((used * weight * power).sum(2), used.sum(2))[..., None]
        # A contrast is linear in the flashes: that of the identity gives its coefficients, and is far smaller.
        identity = torch.eye(used.shape[2]).to(used)
        coefficients, counts = Sums.of(self.regressors(test["distance"], episode), used, identity).contrast()
        z = (coefficients / excess[..., None])[:, :, None] @ features.transpose(1, 2)
        hypotheses = torch.cat([means, WEAK_RESPONSE * means], dim=1)
        ratios = log_evidence(hypotheses, variance + learned.act_variance * basis.variance, z, counts / excess)
        chances = alignment[:, None, None] + alignment.new_tensor([1 - WEAK_ACTS, WEAK_ACTS]).log()
        adaptive = (gain * ratios + chances).logsumexp((-3, -1))
        return Outputs(logits, separation, self.frozen_scores(logits, separation, episode), adaptive)


def _judged(episode: Episode) -> torch.Tensor:
    """(judged rounds, pieces, flashes): 1 for the flashes that each selection uses."""
    test = episode.test
    used = test["mask"] & test["lit"].any(2)
    return torch.stack([used & (test["round"] < count) for count in JUDGED_ROUNDS]).to(episode.epochs)

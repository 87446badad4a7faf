"""The fusion weights and the temperature, fitted to held-out acts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from p300dl.decoding.decision.posterior import softmax
from p300dl.decoding.likelihood import Parts
from p300dl.decoding.metrics import ScoredAct

LAPSES_LEFT = 0.01
"""The share of acts whose stated target is not the one that the person watched."""
_BLOCK_ROUNDS = (2, 3, 5, 7, 10)  # single rounds would double the cost, and say the least
_USUAL_STOP = 0.95
_FEWEST_TO_CHECK_STOPPING = 20  # acts; with fewer, one error would decide the temperature
_USUAL_TEMPERATURE, _TEMPERATURE_PULL = 1.15, 2  # a log-normal prior, for when acts are few
_MOST_RAISED = 1.3  # raising the temperature further would only chase lapses
_SHARE_PULL, _SIZE_PULL = 10, 2  # Gaussian priors about the default weights, in nats and in flashes of variance
_LEAST_SIZE = 0.02  # with no evidence for either part, candidates are still ranked
_PEOPLE_FOR_HALF = 3  # held-out people whose fit is trusted by half, since people differ more than populations do
_MOST_CORRECTION = 2.0  # the factor by which held-out acts may change the head's scale; beyond it, they hold lapses


def fused(parts: Parts, weights: np.ndarray) -> ScoredAct:
    """The act under ``weights`` (network, head), which include any temperature."""
    network, head = parts
    response = head.response
    if response.separation is not None:
        response = replace(response, separation=float(weights @ [network.response.separation, response.separation]))
    mixed = replace(head, logits=weights[0] * network.logits + weights[1] * head.logits, response=response)
    for span in head.span_scores.keys() & network.span_scores.keys():  # they are linear, and slow to work out again
        mixed.span_scores[span] = weights[0] * network.span_scores[span] + weights[1] * head.span_scores[span]
    for span, scores in head.further_scores.items():
        mixed.further_scores[span] = weights[0] * network.further_scores[span] + weights[1] * scores
    return mixed


def _selection_loss(acts: Sequence[Sequence[ScoredAct]], weights: np.ndarray) -> np.ndarray:
    """How unlikely the targets are in blocks of rounds, for each row of ``weights`` (rows, parts).

    Flashes of one act share errors that a flash-level fit cannot see, so long blocks count as much as short ones.
    Lapses are allowed for: no weight makes up for an act in which the person watched another candidate.
    """
    loss = np.zeros(len(weights))
    for parts in (parts for parts in acts if parts[0].judged):
        act = parts[0]
        for n_rounds in [count for count in _BLOCK_ROUNDS if count <= act.n_rounds] or [1]:
            scores = np.tensordot(weights, [part.block_scores(n_rounds) for part in parts], 1)
            right = softmax(scores + act.log_prior)[..., act.target]
            loss -= np.log((1 - LAPSES_LEFT) * right + LAPSES_LEFT / act.n_candidates).mean(axis=1)
    return loss


class _FlashMoments(NamedTuple):
    """Of the (network, head) scores: the mean ``difference`` (2,) of targets from the others, the ``covariance``
    (2, 2) within those classes, and the ``information`` behind both, in flashes' worth of label variance.
    """

    difference: np.ndarray
    covariance: np.ndarray
    information: float

    @classmethod
    def of(cls, acts: Sequence[Parts]) -> "_FlashMoments":
        label = np.concatenate([head.label for _, head in acts])
        scores = np.hstack([[part.logits for part in parts] for parts in acts])[:, label >= 0]
        centred = label[label >= 0] - np.mean(label[label >= 0])
        information = max(float(centred @ centred), 1e-6)
        difference = scores @ centred / information
        return cls(difference, np.cov(scores - np.outer(difference, centred), bias=True), information)

    def variance(self, weights: np.ndarray) -> np.ndarray:
        return ((weights @ self.covariance) * weights).sum(axis=-1) + 1e-12

    def at_spread_of_head(self, share: np.ndarray | float) -> np.ndarray:
        """Weights (..., 2) in which the network has this share, and whose scores spread as the head's alone do."""
        weights = np.stack([share, 1 - np.asarray(share)], axis=-1)
        return weights * np.sqrt(self.variance(np.array([0, 1])) / self.variance(weights))[..., None]

    def size(self, weights: np.ndarray) -> float:
        """What makes Gaussian scores a log-likelihood ratio: their mean difference over their variance."""
        difference = self.information * weights @ self.difference + _SIZE_PULL
        return max(float(difference / (self.information * self.variance(weights) + _SIZE_PULL)), _LEAST_SIZE)


def _network_share(acts: Sequence[Parts], moments: _FlashMoments, usual: float) -> float:
    """The share under which held-out selections are likeliest, each at its best size. Flashes stand in for none."""
    shares, sizes = np.linspace(0, 1, 11), np.geomspace(0.3, 2, 8)
    weights = moments.at_spread_of_head(shares)
    if any(head.judged for _, head in acts):
        loss = _selection_loss(acts, np.kron(weights, sizes[:, None])).reshape(len(shares), -1).min(axis=1)
    else:
        loss = -moments.information * np.maximum(weights @ moments.difference, 0) ** 2 / moments.variance(weights) / 2
    return float(shares[(loss + _SHARE_PULL * (shares - usual) ** 2).argmin()])


def _overconfidence(acts: Sequence[ScoredAct], temperatures: np.ndarray) -> np.ndarray:
    """For each temperature: the confidence at which acts stop, less how often they are then right."""
    excess, stops = np.zeros((2, len(temperatures)))
    for act in acts:
        for start in range(0, act.n_rounds, 2):  # any round may come first, which gives more runs to judge
            running = np.roll(act.block_scores(1), start, axis=0).cumsum(axis=0)
            chances = softmax(running / temperatures[:, None, None] + act.log_prior)
            reached = chances.max(axis=2) >= _USUAL_STOP
            last = chances[np.arange(len(chances)), reached.argmax(axis=1)]
            excess += reached.any(axis=1) * (last.max(axis=1) - (last.argmax(axis=1) == act.target))
            stops += reached.any(axis=1)
    return excess / np.maximum(stops, 1)


def fit_temperature(acts: Sequence[ScoredAct]) -> float:
    """The temperature under which held-out targets are likeliest, raised until stopping is honest too.

    People differ, so the likeliest temperature is still overconfident where it matters most: at the high posteriors
    that end an act early. With few acts, the result stays near the usual value.
    """
    acts, grid = [act for act in acts if act.judged], np.geomspace(0.5, 8, 41)
    loss = _selection_loss([(act,) for act in acts], 1 / grid[:, None])
    likeliest = float(grid[(loss + _TEMPERATURE_PULL * np.log(grid / _USUAL_TEMPERATURE) ** 2).argmin()])
    if len(acts) < _FEWEST_TO_CHECK_STOPPING:
        return likeliest
    raised = likeliest * np.linspace(1, _MOST_RAISED, 13)
    honest = _overconfidence(acts, raised) <= LAPSES_LEFT
    return float(raised[honest.argmax() if honest.any() else -1])


def fit_fusion(acts: Sequence[Parts], default: np.ndarray, n_people: int | None = None) -> tuple[np.ndarray, float]:
    """The weights (network, head) and the temperature. A part whose ``default`` weight is zero is absent.

    A network changes what the scores say, but not how widely they spread, so a weak one cannot make the head surer.
    The head is already calibrated by its constants, so the temperature only corrects it within bounds. ``n_people``
    gave these acts, if the result is for other people: the fit then counts only as far as they are many.
    """
    moments, weights = _FlashMoments.of(acts), default / default.sum()
    trust = 1.0 if n_people is None else n_people / (n_people + _PEOPLE_FOR_HALF)
    if default.all():
        weights = moments.at_spread_of_head(trust * _network_share(acts, moments, weights[0]))
    size = moments.size(weights)
    temperature = fit_temperature([fused(parts, size * weights) for parts in acts])
    if not default[1]:
        return size * weights, temperature
    correction = np.clip(temperature / size / _USUAL_TEMPERATURE, 1 / _MOST_CORRECTION, _MOST_CORRECTION)
    return weights, float(_USUAL_TEMPERATURE * correction**trust)

"""The candidates' scores within an act, from a frozen model or from one that adapts."""

from functools import cached_property

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.freezing import network_separation
from p300dl.decoding.calibration.response.evidence import dispersion, flash_power
from p300dl.decoding.calibration.response.head import student_weight
from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.decision.response import Response, Sums, distances, known_response_evidence, regressors
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Flashes, Model


class ActLikelihood:
    """Takes an act's flashes in order. Each costs the same, however many came before it.

    Frozen, the scores come from the logits. With ``adaptive``, the template, the latency and the polarity are
    integrated out, if the model has a head and statistics.
    """

    def __init__(
        self, model: Model, n_candidates: int, *, adaptive: bool = False, positions: np.ndarray | None = None
    ) -> None:
        self.model, self.positions = model, positions
        self.adaptive = adaptive and model.statistics is not None and model.state.head is not None
        self._sums: Sums | None = None
        self._since: np.ndarray | None = None
        self._n_lit, self._n_flashes = np.zeros(n_candidates), 0

    def add(self, padded: np.ndarray, lit: np.ndarray, times: np.ndarray | None = None) -> Flashes:
        """Padded epochs (flashes, channels, samples) in µV, what they lit (flashes, candidates), and their seconds."""
        flashes = self.model.read(padded)
        distance, self._since = distances(lit, self._since)
        if self.adaptive:
            sums = self.sums_of(self.values(flashes), flashes.distance, distance)
        else:
            sums = self.model.state.response.sums(flashes.logits, distance)
        self._sums = sums if self._sums is None else self._sums.plus(sums)
        self._n_lit, self._n_flashes = self._n_lit + lit.sum(axis=0), self._n_flashes + len(lit)
        vars(self).pop("scores", None)
        return flashes

    def values(self, flashes: Flashes) -> np.ndarray:
        """(flashes, 2 + shifts × components): the network's logit, the flash's weighted power, and the features."""
        model, space = self.model, self.model.template.space
        features = space.features(model.state.scaling.mixing @ flashes.whitened - space.noise.mean).swapaxes(0, 1)
        network = flashes.scores[:, :1] + (0.5 - space.noise.share) * self._network_separation * (
            model.network is not None
        )
        template, shift = model.template, model.template.best[0]
        power = flash_power(features[:, shift], template.means[template.best], template.variance)
        first = np.hstack([network, (student_weight(flashes.distance) * power)[:, None]])
        return np.hstack([first.astype(np.float32), features.reshape(len(features), -1)])

    def sums_of(self, values: np.ndarray, squared_distance: np.ndarray, distance: np.ndarray) -> Sums:
        response = self.model.state.response
        regressor = regressors(distance, response.spacing) - np.float32(response.share)
        return Sums.of(regressor, student_weight(squared_distance).astype(np.float32), values)

    @cached_property
    def _network_separation(self) -> float:
        assert self.model.statistics is not None
        return network_separation(self.model, self.model.statistics)

    def head_contrast(self, sums: Sums | None = None) -> tuple[np.ndarray, np.ndarray]:
        """``z`` (shifts, candidates, components) and ``n`` (candidates,), when adaptive."""
        sums = sums or self._sums
        assert sums is not None
        z, n = (part / dispersion(sums.value[1], sums.weight) for part in sums.contrast())
        return z[:, 2:].reshape(len(n), len(self.model.template.means), -1).swapaxes(0, 1), n

    def parts(self, sums: Sums) -> np.ndarray:
        """(2, candidates): the network's and the head's log-likelihood ratios against no target, when adaptive."""
        assert self.model.statistics is not None
        z, n = sums._replace(value=sums.value[:1], product=sums.product[:, :1]).contrast()
        head = self.model.template.scores(*self.head_contrast(sums), self.model.statistics.jump)
        return np.stack([known_response_evidence(z[:, 0], n, self._network_separation), head])

    @cached_property
    def scores(self) -> np.ndarray:
        """(candidates,): the log-likelihood of each being the target, up to a constant."""
        state = self.model.state
        if self._sums is None:
            return np.zeros(len(self._n_lit))
        if self.adaptive:
            return (state.mix / state.temperature @ self.parts(self._sums)).astype(float)
        return state.response.scores(self._sums)

    @property
    def scores_without_places(self) -> np.ndarray:
        """(candidates,): the scores from the response to a target alone, which resting eyes do not give."""
        return self.scores

    def evidence(self, log_prior: np.ndarray) -> float:
        """The log-likelihood ratio of some target against none."""
        if self.adaptive:
            return float(logsumexp(self.scores_without_places + log_prior))
        lit_share = self._n_lit[np.isfinite(log_prior)].mean() / max(self._n_flashes, 1)
        return float(self.model.state.response.evidence(self.scores_without_places, log_prior, lit_share))


def part_responses(model: Model) -> tuple[Response, Response]:
    """How the network's and the head's own scores respond. Weighed as those scores are, they add up to the model's."""
    response = model.state.response
    if response.separation is None:
        return response, response
    head = response.separation * model.state.temperature / max(float(model.state.mix.sum()), 1e-9)
    separations = (head, head)
    if model.statistics is not None:
        separations = (network_separation(model, model.statistics), model.template.frozen()[1])
    network, own = (Response(separation, response.share, response.spacing) for separation in separations)
    return network, own


def score_act(model: Model, act: Act, *, adaptive: bool = False, by_flash: bool = False) -> dict[str, ScoredAct]:
    """The act as scored by the model (``mix``), and by each of ``network`` and ``head`` that it has.

    The network alone gets the plain sum of its logits, as a baseline does. ``by_flash`` prepares for stopping by flash.
    """
    flashes, state = model.read(act.epochs), model.state
    scored = {"mix": ScoredAct.of(act, flashes.logits, state.response)}
    if model.network is not None:
        scored["network"] = ScoredAct.of(act, flashes.scores[:, 0])
    if state.head is not None:
        scored["head"] = ScoredAct.of(act, flashes.scores[:, 1], part_responses(model)[1])
    likelihood = ActLikelihood(model, act.lit.shape[1], adaptive=adaptive)
    if likelihood.adaptive and act.lit.any():
        values = likelihood.values(flashes)
        for start, stop in scored["mix"].spans(by_flash=by_flash):
            used = np.flatnonzero(act.lit[start:stop].any(axis=1)) + start
            parts = likelihood.parts(
                likelihood.sums_of(values[used], flashes.distance[used], distances(act.lit[used])[0])
            )
            scored["mix"].span_scores[start, stop] = state.mix / state.temperature @ parts.astype(float)
            scored["head"].span_scores[start, stop] = parts[1].astype(float)
    return scored

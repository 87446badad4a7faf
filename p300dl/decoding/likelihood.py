"""The candidates' scores within an act, from a frozen model or from one that adapts."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import groupby

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.response.alignment import POLARITIES
from p300dl.decoding.calibration.response.evidence import dispersion, flash_power
from p300dl.decoding.calibration.response.head import student_weight
from p300dl.decoding.calibration.response.places import RunningSides, if_field_holds
from p300dl.decoding.calibration.response.spacing import gaps
from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.decision.response import Response, Sums, distances, known_response_evidence
from p300dl.decoding.metrics import ScoredAct, Span
from p300dl.decoding.model import Flashes, Model
from p300dl.decoding.network import RunningEvidence, evidence_of_spans, takes_acts

Parts = tuple[ScoredAct, ScoredAct]
"""One act, as scored by the network and by the head."""
_CACHED_VALUES = 2**18  # of the contrasts that are scored at once, so that they stay in the processor's cache


class ActLikelihood:
    """Takes an act's flashes in order. Each costs the same, however many came before it.

    Frozen, the scores come from the logits. With ``adaptive``, the template, the latency and the polarity are
    integrated out, if the model has a head and statistics. ``positions`` (candidates, 2) are the candidates' places.
    """

    def __init__(
        self, model: Model, n_candidates: int, *, adaptive: bool = False, positions: np.ndarray | None = None
    ) -> None:
        self.model = model
        self.adaptive = adaptive and model.has_fitted_head
        self._n_lit, self._n_flashes = np.zeros(n_candidates), 0
        self._sums: Sums | None = None
        self._last_lit: np.ndarray | None = None
        self._network, self._from_network = RunningEvidence(model.network, positions), np.zeros(n_candidates)
        self._sides: RunningSides | None = None
        if positions is not None and (sides := model.side_waves if self.adaptive else model.state.sides) is not None:
            self._sides = RunningSides(positions, sides.gram, sides.odds)

    def add(self, padded: np.ndarray, lit: np.ndarray, times: np.ndarray | None = None) -> Flashes:
        """Padded epochs (flashes, channels, samples) in µV, what they lit (flashes, candidates), and their seconds."""
        flashes = self.model.read(padded, adaptive=self.adaptive)
        from_network = self._from_network + self._network.add(flashes.epochs, lit, times).sum(axis=0)
        self.add_read(flashes, lit, times, from_network)
        return flashes

    def add_read(self, flashes: Flashes, lit: np.ndarray, times: np.ndarray | None, from_network: np.ndarray) -> None:
        """``from_network`` (candidates,) is the further evidence of a network of acts, from all flashes so far."""
        state, weight = self.model.state, student_weight(flashes.distance).astype(np.float32)
        if self.adaptive:
            recovery = self.model.recovery
            seconds, self._last_lit = gaps(lit, recovery.clock(times, self._n_flashes, len(lit)), self._last_lit)
            columns = lit * recovery.factors(seconds), weight, self._values(flashes, weight)
            self._sums = Sums.of(*columns) if self._sums is None else self._sums.add(*columns)
        else:
            distance, self._last_lit = distances(lit, self._last_lit)
            sums = state.response.sums(flashes.logits, distance)
            self._sums = sums if self._sums is None else self._sums.plus(sums)
        if self._sides is not None:
            self._sides.add(lit, weight, self._side_scores(flashes))
        self._from_network = from_network
        self._n_lit, self._n_flashes = self._n_lit + lit.sum(axis=0), self._n_flashes + len(lit)
        for result in ("_dispersion", "_by_alignment", "parts", "further", "scores_without_places", "scores"):
            vars(self).pop(result, None)

    def _values(self, flashes: Flashes, weight: np.ndarray) -> np.ndarray:
        """(flashes, 2 + shifts × components): the network's logit, the flash's weighted power, and the features."""
        template, features = self.model.template, flashes.features
        assert features is not None
        network = flashes.scores[:, 0] + (0.5 - template.space.noise.share) * self.model.network_separation
        power = weight * flash_power(features[:, template.best[0]], template.means[template.best], template.variance)
        return np.hstack([network[:, None], power[:, None], features.reshape(len(features), -1)], dtype=np.float32)

    def _side_scores(self, flashes: Flashes) -> np.ndarray:
        """(flashes, shifts, side waves). A frozen model has one shift."""
        if flashes.features is not None:
            return flashes.features @ self.model.side_waves.filters.T
        assert self.model.state.sides is not None
        return flashes.epochs.reshape(len(flashes.epochs), 1, -1) @ self.model.state.sides.weights

    @cached_property
    def _dispersion(self) -> float:
        assert self._sums is not None
        return float(dispersion(self._sums.value[1], self._sums.weight))

    def _contrast(self, values: slice, candidates: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        assert self._sums is not None
        weight, regressor, square, value, product = self._sums
        own = Sums(weight, regressor[candidates], square[candidates], value[values], product[candidates, values])
        return own.contrast(self.model.template.space.noise.share)

    def head_contrast(self, candidates: slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        """``z`` (shifts, candidates, components) and ``n`` (candidates,), when adaptive."""
        z, n = self._contrast(slice(2, None), candidates)
        z *= 1 / self._dispersion
        return z.reshape(len(n), len(self.model.template.means), -1).swapaxes(0, 1), n / self._dispersion

    @cached_property
    def _log_chances(self) -> np.ndarray:
        assert self.model.statistics is not None
        return self.model.template.log_chances(self.model.statistics.jump)

    @cached_property
    def _by_alignment(self) -> np.ndarray:
        """(2, shifts, candidates), when adaptive."""
        template = self.model.template
        size = max(1, _CACHED_VALUES // template.means[:, 0].size)
        batches = (self.head_contrast(slice(start, start + size)) for start in range(0, len(self._n_lit), size))
        return np.concatenate([template.by_alignment(z, n, self._log_chances) for z, n in batches], axis=2)

    @cached_property
    def parts(self) -> np.ndarray:
        """(2, candidates): the network's and the head's log-likelihood ratios against no target, when adaptive."""
        z, n = self._contrast(slice(1))
        head = logsumexp(self._by_alignment.reshape(-1, len(n)), 0)
        return np.stack([known_response_evidence(z[:, 0], n, self.model.network_separation), head]).astype(float)

    @cached_property
    def further(self) -> np.ndarray:
        """(2, candidates): what a network of acts, and the head's side waves, add to those two parts.

        Both count only as far as the field holds for this person.
        """
        if self._sides is None or not self._n_flashes:
            return np.stack([self._from_network, np.zeros(len(self._n_lit))])
        match, cost = self._sides.terms()
        if self.adaptive:
            by_alignment = (POLARITIES[:, None, None] * match - cost) / self._dispersion
            from_sides = logsumexp((self._by_alignment + by_alignment).reshape(-1, len(cost)), 0) - self.parts[1]
        else:
            from_sides = match[0] - cost
        return if_field_holds(np.stack([self._from_network, from_sides]), self._sides.odds)

    @cached_property
    def scores_without_places(self) -> np.ndarray:
        """(candidates,): the scores from the response to a target alone, which resting eyes do not give."""
        state = self.model.state
        if self._sums is None:
            return np.zeros(len(self._n_lit))
        return state.weights @ self.parts if self.adaptive else state.response.scores(self._sums)

    @cached_property
    def scores(self) -> np.ndarray:
        """(candidates,): the log-likelihood of each being the target, up to a constant."""
        return self.scores_without_places + self.model.state.weights @ self.further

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
        separations = (model.network_separation, model.template.frozen()[1])
    network, own = (Response(separation, response.share, response.spacing) for separation in separations)
    return network, own


def has_further_scores(model: Model, act: Act) -> bool:
    """Whether a frozen model has more to say of this act than its logits do."""
    return takes_acts(model.network) or (act.positions is not None and model.state.sides is not None)


def _by_span(
    model: Model, act: Act, flashes: Flashes, spans: Iterable[Span], *, adaptive: bool
) -> Iterator[tuple[Span, ActLikelihood, np.ndarray]]:
    """Each span that has a flash that counts, its likelihood, and the further evidence of a network of acts on it."""
    counted = np.flatnonzero(act.lit[:, act.possible].any(axis=1))
    act, flashes = act.take(counted), flashes.take(counted)
    within = {span: (int(counted.searchsorted(span[0])), int(counted.searchsorted(span[1]))) for span in sorted(spans)}
    within = {span: (start, stop) for span, (start, stop) in within.items() if start < stop}
    from_network = evidence_of_spans(model.network, flashes.epochs, act.lit, act.times, act.positions, within.values())
    for _, same_start in groupby(within, key=lambda span: span[0]):
        likelihood, done = ActLikelihood(model, len(act.possible), adaptive=adaptive, positions=act.positions), 0
        for span in same_start:
            start, stop = within[span]
            if stop > done:
                new, done = slice(max(start, done), stop), stop
                times = None if act.times is None else act.times[new]
                likelihood.add_read(flashes.take(new), act.lit[new], times, from_network[start, stop])
            yield span, likelihood, from_network[start, stop]


def score_parts(model: Model, act: Act) -> Parts:
    """The act under each part of a frozen model. Weighed by the model's mix, they add up to its scores."""
    flashes, responses = model.read(act.epochs), part_responses(model)
    network, head = (ScoredAct.of(act, flashes.scores[:, part], responses[part]) for part in (0, 1))
    if has_further_scores(model, act) and act.lit.any():
        for span, likelihood, _ in _by_span(model, act, flashes, head.spans(), adaptive=False):
            network.further_scores[span], head.further_scores[span] = likelihood.further
    return network, head


def score_act(model: Model, act: Act, *, adaptive: bool = False, by_flash: bool = False) -> dict[str, ScoredAct]:
    """The act as scored by the model (``mix``), and by each of ``network`` and ``head`` that it has.

    The network alone gets the plain sum of its evidence, as a baseline does. ``by_flash`` prepares to stop by flash.
    """
    adaptive = adaptive and model.has_fitted_head
    flashes, state = model.read(act.epochs, adaptive=adaptive), model.state
    mix = ScoredAct.of(act, flashes.logits, state.response)
    network = ScoredAct.of(act, flashes.scores[:, 0])
    head = ScoredAct.of(act, flashes.scores[:, 1], part_responses(model)[1])
    if (adaptive or has_further_scores(model, act)) and act.lit.any():
        spans = mix.spans(by_flash=by_flash)
        for span, likelihood, from_network in _by_span(model, act, flashes, spans, adaptive=adaptive):
            if adaptive:
                mix.span_scores[span], head.span_scores[span] = likelihood.scores_without_places, likelihood.parts[1]
            mix.further_scores[span] = state.weights @ likelihood.further
            network.further_scores[span], head.further_scores[span] = from_network, likelihood.further[1]
    scored = {"mix": mix}
    if model.network is not None:
        scored["network"] = network
    if state.head is not None:
        scored["head"] = head
    return scored

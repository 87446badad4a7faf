"""The candidates' scores within an act, from a frozen model or from one that adapts."""

from collections.abc import Iterable, Iterator
from itertools import groupby

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.response.alignment import POLARITIES
from p300dl.decoding.calibration.response.evidence import dispersion
from p300dl.decoding.calibration.response.places import RunningSides, if_field_holds
from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.decision.response import Response, Sums, distances, gaps, known_response_evidence
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Flashes, Model
from p300dl.decoding.network import RunningEvidence, Span, evidence_of_spans, takes_acts

Parts = tuple[ScoredAct, ScoredAct]
"""One act, as scored by the network and by the head."""
# The values that are summed when adapting: the network's logit, the flash's weighted power, and then its features.
_LOGIT, _POWER, _FEATURES = range(3)


class ActLikelihood:
    """Takes an act's flashes in order. Each costs the same, however many came before it.

    Frozen, the scores come from the logits. With ``adaptive``, the template, the latency and the polarity are
    integrated out, if the model has a fitted head. ``positions`` (candidates, 2) are the candidates' places.

    Attributes
    ----------
    scores : (candidates,)
        The log-likelihood of each being the target, up to a constant.
    scores_without_places : (candidates,)
        Those from the response to a target alone, which resting eyes do not give.
    head_scores : (candidates,)
        When adaptive, the head's own part of the latter: its log-likelihood ratios against no target.
    head_contrast
        When adaptive, the ``z`` (shifts, candidates, components) and ``n`` (candidates,) behind those.
    from_network : (candidates,)
        The further evidence of a network of acts.
    further : (2, candidates)
        What that and the side waves add to the network's and the head's scores, as far as the field holds.
    """

    def __init__(
        self, model: Model, n_candidates: int, *, adaptive: bool = False, positions: np.ndarray | None = None
    ) -> None:
        self.model, self.adaptive = model, adaptive and model.has_fitted_head
        self.scores = self.scores_without_places = self.head_scores = self.from_network = np.zeros(n_candidates)
        self.further = np.zeros((2, n_candidates))
        self.head_contrast: tuple[np.ndarray, np.ndarray]
        self._sums = Sums.empty(n_candidates, _FEATURES + model.template.means[:, 0].size if self.adaptive else 1)
        self._n_lit, self._n_flashes = np.zeros(n_candidates), 0
        self._last_lit: np.ndarray | None = None
        self._network = RunningEvidence(model.network, positions)
        self._sides: RunningSides | None = None
        if positions is not None and (sides := model.side_waves if self.adaptive else model.state.sides) is not None:
            self._sides = RunningSides(positions, sides.gram, sides.odds)

    def add(self, padded: np.ndarray, lit: np.ndarray, times: np.ndarray | None = None) -> Flashes:
        """Padded epochs (flashes, channels, samples) in µV, what they lit (flashes, candidates), and their seconds."""
        flashes = self.model.read(padded, adaptive=self.adaptive)
        from_network = self.from_network + self._network.add(flashes.epochs, lit, times).sum(axis=0)
        self.add_read(flashes, lit, times, from_network)
        return flashes

    def add_read(self, flashes: Flashes, lit: np.ndarray, times: np.ndarray | None, from_network: np.ndarray) -> None:
        """``from_network`` is from all flashes so far."""
        from_sides = self._add_adaptive(flashes, lit, times) if self.adaptive else self._add_frozen(flashes, lit)
        self._n_lit, self._n_flashes = self._n_lit + lit.sum(axis=0), self._n_flashes + len(lit)
        self.from_network, self.further = from_network, np.stack([from_network, from_sides])
        if self._sides is not None:
            self.further = if_field_holds(self.further, self._sides.odds)
        self.scores = self.scores_without_places + self.model.state.weights @ self.further

    def _add_frozen(self, flashes: Flashes, lit: np.ndarray) -> np.ndarray:
        """Sets the scores without places, and returns the side waves' (candidates,)."""
        response, sides = self.model.state.response, self.model.state.sides
        distance, self._last_lit = distances(lit, self._last_lit)
        self._sums = self._sums.plus(response.sums(flashes.logits, distance))
        self.scores_without_places = response.scores(self._sums)
        if self._sides is None or sides is None:
            return np.zeros(lit.shape[1])
        match, cost = self._sides.add(lit, flashes.weight, flashes.epochs.reshape(len(lit), 1, -1) @ sides.weights)
        return match[0] - cost

    def _add_adaptive(self, flashes: Flashes, lit: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """The same, with the template and its alignment integrated out."""
        model, share, features, weight = self.model, self.model.person.noise.share, flashes.features, flashes.weight
        assert features is not None
        seconds, self._last_lit = gaps(lit, model.recovery.clock(times, self._n_flashes, len(lit)), self._last_lit)
        logits = flashes.scores[:, 0] + (0.5 - share) * model.network_separation
        columns = logits[:, None], (weight * model.template.power(features))[:, None], features.reshape(len(lit), -1)
        self._sums = self._sums.add(lit * model.recovery.factors(seconds), weight, np.hstack(columns, dtype=np.float32))

        z, n = self._sums.contrast(share)
        network = known_response_evidence(z[:, _LOGIT], n, model.network_separation)
        spread = float(dispersion(self._sums.value[_POWER], self._sums.weight))
        z *= 1 / spread
        self.head_contrast = z[:, _FEATURES:].reshape(len(n), *features.shape[1:]).swapaxes(0, 1), n / spread
        by_alignment = model.template.by_alignment(*self.head_contrast, model.person.jump)
        self.head_scores = logsumexp(by_alignment.reshape(-1, len(n)), 0).astype(float)
        self.scores_without_places = model.state.weights @ np.stack([network, self.head_scores])
        if self._sides is None:
            return np.zeros(len(n))

        match, cost = self._sides.add(lit, weight, features @ model.side_waves.filters.T)
        with_sides = by_alignment + (POLARITIES[:, None, None] * match - cost) / spread
        return logsumexp(with_sides.reshape(-1, len(n)), 0) - self.head_scores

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
) -> Iterator[tuple[Span, ActLikelihood]]:
    """Each span that has a flash that counts, and its likelihood. Spans with one start share the work."""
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
            yield span, likelihood


def score_parts(model: Model, act: Act) -> Parts:
    """The act under each part of a frozen model. Weighed by the model's mix, they add up to its scores."""
    flashes, responses = model.read(act.epochs), part_responses(model)
    network, head = (ScoredAct.of(act, flashes.scores[:, part], responses[part]) for part in (0, 1))
    if has_further_scores(model, act) and act.lit.any():
        for span, likelihood in _by_span(model, act, flashes, head.spans(), adaptive=False):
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
        for span, likelihood in _by_span(model, act, flashes, mix.spans(by_flash=by_flash), adaptive=adaptive):
            if adaptive:
                mix.span_scores[span] = likelihood.scores_without_places
                head.span_scores[span] = likelihood.head_scores
            mix.further_scores[span] = state.weights @ likelihood.further
            network.further_scores[span], head.further_scores[span] = likelihood.from_network, likelihood.further[1]
    scored = {"mix": mix}
    if model.network is not None:
        scored["network"] = network
    if state.head is not None:
        scored["head"] = head
    return scored

"""How a model bets in the proof of attention. Only the response to a target takes part, and never the places."""

import numpy as np

from p300dl.decoding.calibration.response.evidence import dispersion, log_evidence, update
from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.decision.proof import Bettor, Stakes
from p300dl.decoding.decision.response import KNOWN_OFFSET, Sums
from p300dl.decoding.model import Flashes, Model

_RESPONSE = 0.85
"""The usual spacing factor. A flash's own depends on what its round lit before it, which a bet must not know."""
_MOST_BETS, _LEAST_SHARE = 400, 1e-4
"""On one draw. What the likeliest bets leave of the wealth is not staked."""


class FrozenBettor(Bettor):
    """Bets by a model's logits."""

    def see(self, flashes: Flashes) -> None:
        self.add(flashes.logits)


class AdaptingBettor(FrozenBettor):
    """Bets on pairs of a candidate and an alignment, each by the template that the act's earlier draws imply for it.

    So it can prove attention that a frozen filter misses: of a new person, or after the latency has changed.
    """

    def __init__(self, model: Model, log_prior: np.ndarray) -> None:
        super().__init__(log_prior)
        template, jump = model.template, model.person.jump
        self._model, self._possible = model, np.flatnonzero(np.isfinite(log_prior))
        self._gain = template.gain * model.state.weights[1]
        # At each shift: the template as it would be there, upright and inverted; then the likeliest one, moved there.
        self._means, self._variance = np.concatenate([template.means, template.moved], axis=1), template.act_variance
        self._log_chances = np.hstack([template.alignment + np.log1p(-jump.sum()), np.log(jump + 1e-300)])
        self._features: list[np.ndarray] = []
        self._weights: list[float] = []
        self._powers: list[float] = []
        self._sums = Sums.empty(len(self._possible), template.means[:, 0].size)

    def see(self, flashes: Flashes) -> None:
        assert flashes.features is not None
        self.add(flashes.scores[:, 0] * self._model.state.weights[0])
        self._features += list(flashes.features)
        self._weights += flashes.weight.tolist()
        self._powers += (flashes.weight**2 * self._model.template.power(flashes.features)).tolist()

    def stakes(self, flashes: slice) -> Stakes:
        n_shifts, _, n_components = self._means.shape
        spread = np.float32(dispersion(np.sum(self._powers[: flashes.stop]), np.sum(self._weights[: flashes.stop])))
        z, n = self._sums.contrast()
        z, n = z.reshape(len(n), n_shifts, n_components).swapaxes(0, 1) / spread, (n / spread).astype(np.float32)
        z = z.astype(np.float32, copy=False)

        shares = self._gain * log_evidence(self._means, self._variance, z, n) + self._log_chances[:, None]
        shares = shares + self._log_posterior[self._possible, None]
        shares = shares - logsumexp(shares.ravel())
        shift, candidate, kind = np.unravel_index(_likeliest(shares.ravel()), shares.shape)
        templates = update(self._means[shift, kind], self._variance, z[shift, candidate], n[candidate, None])[0]

        # The log-likelihood ratio of lit against dark, about the act's own offset as the earlier draws tell it.
        known = self._sums.weight + KNOWN_OFFSET
        features = np.stack(self._features[flashes]) - (self._sums.value / known).reshape(n_shifts, n_components)
        usual = self._model.person.noise.share + self._sums.regressor[candidate] / known
        projections = np.einsum("fbk,bk->fb", features.astype(np.float32)[:, shift], templates)
        ratios = _RESPONSE * (projections - (_RESPONSE / 2 - usual) * np.square(templates).sum(axis=1))
        scores = self._gain / spread * np.array(self._weights[flashes])[:, None] * ratios + self.logits[flashes, None]
        return Stakes(self._possible[candidate], shares[shift, candidate, kind], scores)

    def reveal(self, flashes: slice, lit: np.ndarray) -> None:
        super().reveal(flashes, lit)
        regressor = _RESPONSE * lit[:, self._possible] - self._model.person.noise.share
        weights, features = np.array(self._weights[flashes], np.float32), np.stack(self._features[flashes])
        new = Sums.of(regressor.astype(np.float32), weights, features.reshape(len(lit), -1))
        self._sums = self._sums.plus(new)


def _likeliest(log_shares: np.ndarray) -> np.ndarray:
    """The indices of the bets that are worth placing."""
    worthwhile = np.flatnonzero(log_shares >= np.log(_LEAST_SHARE) + log_shares.max())
    if len(worthwhile) <= _MOST_BETS:
        return worthwhile
    # Bets that tie are taken or left together, or rounding would choose among them.
    least = np.partition(log_shares[worthwhile], -_MOST_BETS)[-_MOST_BETS]
    return worthwhile[log_shares[worthwhile] >= least]


def bettor_of(model: Model, log_prior: np.ndarray, *, adaptive: bool) -> FrozenBettor:
    if adaptive and model.has_fitted_head:
        return AdaptingBettor(model, log_prior)
    return FrozenBettor(log_prior)

"""The proof of attention: bets on the random order of the flashes, which no one can win unless the person attends.

If the signal is independent of the order, every bet here is fair, however wrong the scores are. The wealth is then a
martingale that starts at 1, and it ever reaches ``1 / alpha`` with a chance of at most ``alpha`` (Ville 1939).
``docs/method.md`` derives this. It rests on one condition: **the stakes on a draw may use any signal, and what earlier
draws lit, but nothing of what that draw lit.** Arrays over bets have them on the last axis.
"""

import math
from typing import NamedTuple

import numpy as np

from p300dl.decoding.decision.posterior import logsumexp

_SCALES, _SCALE_SHARES = np.array([1.5, 1.0, 0.4]), np.array([0.3, 0.55, 0.15])
"""The wealth is split over these scales of the scores, so that a model that is too sure or too timid still gains."""
_SHORTEST_STRETCH = 6
"""Flashes of one draw in an act without rounds. Each draw gives away how often it lit a candidate, about one flash."""
_LONGEST_DRAW = 512
"""Flashes, which bounds the work for a round that never ends."""


def round_factors(scores: np.ndarray, lit: np.ndarray) -> np.ndarray:
    """(..., bets): the log of what each bet multiplies its stake by, on flashes that came in a shuffled order.

    ``scores`` is (..., flashes, bets), and ``lit`` (flashes, bets) marks the flashes of each bet's candidate. The
    factor is ``exp(sum of their scores)`` over the mean of that in all orders. For a candidate that is lit ``k`` times,
    the sum over orders is the ``k``-th elementary symmetric polynomial of ``exp(scores)``.
    """
    counts, n_flashes = lit.sum(axis=0), len(lit)
    log_mean = np.zeros_like(scores[..., 0, :])
    # Row t of `partial` sums over the ways to pick `count` of the first `count + t` flashes.
    partial = np.zeros_like(scores)
    for count in range(1, counts.max() + 1):
        ending_here = scores[..., count - 1 :, :] + partial[..., : n_flashes - count + 1, :]
        partial = np.logaddexp.accumulate(ending_here, axis=-2)
        log_mean = np.where(counts == count, partial[..., -1, :] - math.log(math.comb(n_flashes, count)), log_mean)
    return (scores * lit).sum(axis=-2) - log_mean


def flash_factors(scores: np.ndarray, lit: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """(..., bets): ``log(exp(s × lit) / (q × exp(s) + 1 - q))``, for one flash that lit each with the chance ``q``."""
    with np.errstate(divide="ignore"):
        return scores * lit - np.logaddexp(np.log(chances) + scores, np.log1p(-chances))


class Stakes(NamedTuple):
    """Bets on one draw: each one's candidate and log share of the wealth (bets,), and its scores (flashes, bets)."""

    candidates: np.ndarray
    log_shares: np.ndarray
    scores: np.ndarray


class Bettor:
    """Bets by a fixed logit for each flash, on each candidate as far as it is likely from the draws before."""

    def __init__(self, log_prior: np.ndarray) -> None:
        self.logits = np.zeros(0)
        self.possible, self._log_posterior = np.isfinite(log_prior), log_prior

    def add(self, logits: np.ndarray) -> None:
        """The act's next flashes."""
        self.logits = np.append(self.logits, logits)

    def stakes(self, flashes: slice) -> Stakes:
        candidates = np.flatnonzero(self.possible)
        shares = self._log_posterior[candidates]
        scores = np.repeat(self.logits[flashes, None], len(candidates), axis=1)
        return Stakes(candidates, shares - logsumexp(shares), scores)

    def reveal(self, flashes: slice, lit: np.ndarray) -> None:
        """What those flashes lit (flashes, candidates), once the bets on them are settled."""
        self._log_posterior = self._log_posterior + self.logits[flashes] @ lit


class AttentionTest:
    """One act's wealth. It groups the flashes into draws: a planned flash, a round, or a stretch without rounds.

    ``history`` maps the number of flashes that had come, whenever bets were settled, to the log wealth then.
    """

    def __init__(self, *, has_rounds: bool = True) -> None:
        self.lit: list[np.ndarray] = []
        self.history: dict[int, float] = {}
        self.log_wealth = 0.0
        self._shortest = 1 if has_rounds else _SHORTEST_STRETCH
        self._by_scale = np.log(_SCALE_SHARES)
        self._unsettled: list[tuple[slice, np.ndarray | None]] = []
        self._n_drawn = self._n_settled = 0

    @property
    def has_open_bets(self) -> bool:
        return bool(self._unsettled)

    def add(self, lit: np.ndarray, chances: np.ndarray | None = None) -> None:
        """One flash, with what it lit and, if it was planned, with which chances. Both are (candidates,)."""
        if chances is not None:
            self.end_draw()
        self.lit.append(lit)
        if chances is not None or len(self.lit) - self._n_drawn >= _LONGEST_DRAW:
            self.end_draw(chances)

    def end_round(self) -> None:
        if len(self.lit) - self._n_drawn >= self._shortest:
            self.end_draw()

    def end_draw(self, chances: np.ndarray | None = None) -> None:
        """Also at the act's end: the first flashes of a shuffled round are in a shuffled order themselves."""
        if len(self.lit) > self._n_drawn:
            self._unsettled.append((slice(self._n_drawn, len(self.lit)), chances))
            self._n_drawn = len(self.lit)

    def introduce(self, bettor: Bettor) -> None:
        """Tell a bettor who takes over what the settled draws lit. Those bets stand, or this would be a second try."""
        if self._n_settled:
            bettor.reveal(slice(self._n_settled), np.stack(self.lit[: self._n_settled]))

    def settle(self, bettor: Bettor, *, known_from: int = 0) -> None:
        """Bet on each complete draw in turn. ``known_from`` is the number of flashes that this bettor had to await."""
        for flashes, chances in self._unsettled:
            stakes, lit = bettor.stakes(flashes), np.stack(self.lit[flashes])
            scores, own = _SCALES[:, None, None] * stakes.scores, lit[:, stakes.candidates]
            if chances is None:
                factors = round_factors(scores, own)
            else:
                given_counted = _given_counted(chances, bettor.possible)
                factors = flash_factors(scores[:, 0], own[0], given_counted[stakes.candidates])
            unstaked = max(1 - np.exp(stakes.log_shares).sum(), 1e-300)
            self._by_scale = self._by_scale + np.logaddexp(logsumexp(factors + stakes.log_shares), np.log(unstaked))
            self.log_wealth = self.history[max(flashes.stop, known_from)] = float(logsumexp(self._by_scale))
            bettor.reveal(flashes, lit)
            self._n_settled = flashes.stop
        self._unsettled = []


def _given_counted(chances: np.ndarray, possible: np.ndarray) -> np.ndarray:
    """The chances, given that the flash lights a possible candidate: the others never get here.

    This is exact for single flashes, and changes nothing where every flash lights a possible candidate.
    """
    own = np.where(possible, chances, 0.0).astype(float)
    return np.minimum(own / np.clip(own.sum(), 1e-300, 1), 1)


def whole_act_test(
    lit: np.ndarray, rounds: np.ndarray, chances: np.ndarray | None, *, has_rounds: bool
) -> AttentionTest:
    """The test of flashes that are all at hand, with its bets still to be settled."""
    test = AttentionTest(has_rounds=has_rounds)
    for flash, row in enumerate(lit):
        if flash and rounds[flash] != rounds[flash - 1]:
            test.end_round()
        test.add(row, None if chances is None else chances[flash])
    test.end_draw()
    return test


def wealth_by_flash(history: dict[int, float], counted: np.ndarray) -> np.ndarray:
    """(flashes,): the log wealth after each of an act's flashes, of which a test has seen those ``counted``."""
    values = np.array([0.0, *history.values()])
    return values[np.searchsorted(list(history), np.cumsum(counted), side="right")]

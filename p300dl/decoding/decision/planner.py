"""Drawing each flash at random, by the posterior. ``docs/method.md`` derives the rule."""

import math
from collections import deque
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from p300dl.core.errors import P300Error, require
from p300dl.core.options import number, whole
from p300dl.core.recordings.prior import log_prior
from p300dl.decoding.decision.posterior import softmax

REST = 2
"""Flashes for which a candidate stays dark after its own. A target that comes sooner gives a much weaker response."""
MOST_FLASHES_A_SECOND = 3
"""Of one candidate. It is the rate in WCAG 2, success criterion 2.3.1."""
_MOST_GROUPS = 6
"""That one flash is drawn from. With so many, a draw already gives nearly all the proof that a flash can."""
_GREED, _MOST_CHANCE, _CHANCE_TO_PROVE = 4.0, 0.65, 0.4
"""A group's chance grows with this power of its worth, up to the second number: a flash that was certain proves
nothing. The third holds where a candidate has reached ``stop_at``, so that only the proof can still be lacking."""
_LEAST_CHANCE = 1e-3
"""Of a group, beside the best one. It keeps every chance within what a recording can store."""
_LEFT_BY_PENDING = 0.5
"""The part of two candidates' confusion that is expected to outlast a flash in flight which lit just one of them."""
_PRICE_OF_REST = 0.3
"""What lighting a candidate costs, as a part of its confusion. It takes the best group from a half to about a third."""
_FLOORS, _LIFT = (0.1, 0.3), 0.06
"""The least that a candidate starts with, in equal shares. It is as high as lifting all to it by ``_LIFT`` allows."""
_SUREST_START, _LEAST_EVIDENCE = 0.75, 6.0
"""No candidate starts above the first, nor so near ``stop_at`` that a likelihood ratio below the second would do."""
_NEIGHBOURHOOD = 1.5
"""In smallest distances between candidates: on a grid, the eight cells around one."""
_MOST_PASSES = 30
"""By default, decide after as many flashes as could light each candidate this often: 15 rounds of a 6 × 6 grid."""
_TINY = 1e-100
"""Stands for a posterior that has rounded to 0. Its square is still a float."""


class Planner:
    """Draws the flashes of one act at random, so that each tells the likely candidates apart.

    Call :meth:`next_flash` for every flash, and :meth:`observe` as the logits come, until :attr:`choice` is set. With
    an :class:`Engine`, send it :attr:`prior` and each :meth:`next_marker`, and take its decision instead: only that
    has proof that the person attended.

    Parameters
    ----------
    n_candidates
        How many there are to choose from.
    prior : (candidates,), optional
        Non-negative weights, such as :func:`language_prior` gives. Exactly 0 rules a candidate out.
    stop_at
        Decide as soon as one candidate's posterior reaches this.
    max_lit
        The most candidates in one flash.
    seed
        For the draws. The same seed and logits give the same flashes.
    positions : (candidates, 2), optional
        Where the candidates are, such as each cell's row and column. Neighbours then never flash together.
    max_flashes
        Decide after the logit of this many flashes, however unsure. The default is 180 for 36 candidates, 6 at a time.
    flash_seconds
        The time from one flash to the next, if it is known. Candidates then rest longer where that is short.

    Attributes
    ----------
    prior : (candidates,)
        The prior in use: tiny chances are raised and overwhelming ones lowered, so that all stay within reach.
    choice
        None until it has decided. Later logits still move the posterior, but never the choice.
    n_flashes
        How many it has planned, which is the number of the next.
    chances : list of float
        For the flash that was drawn last: the chance that each candidate had of being in it.
    rest, least_seconds
        The flashes for which a candidate stays dark after its own; and the shortest time from one flash to the next at
        which none flashes more than three times a second. Never flash faster, and never pace by what was drawn.
    """

    def __init__(
        self,
        n_candidates: int,
        prior: Any = None,
        *,
        stop_at: float = 0.95,
        max_lit: int = 6,
        seed: int | np.random.Generator | None = None,
        positions: ArrayLike | None = None,
        max_flashes: int | None = None,
        flash_seconds: float | None = None,
    ) -> None:
        for name, value, must in (
            ("n_candidates", n_candidates, whole(1)),
            ("max_lit", max_lit, whole(1)),
            ("max_flashes", 1 if max_flashes is None else max_flashes, whole(1)),
            ("stop_at", stop_at, number(above=0, most=1)),
            ("flash_seconds", 1 if flash_seconds is None else flash_seconds, number(above=0)),
            ("seed", seed if isinstance(seed, Real) else 0, whole(0)),
        ):
            require(must.holds(value), name, value, must.expected)
        self._offered = np.isfinite(weights := log_prior(prior, n_candidates))
        n_offered = int(self._offered.sum())
        self.prior = np.zeros(n_candidates)
        self.prior[self._offered] = within_reach(np.exp(weights[self._offered]), stop_at)
        self.stop_at = stop_at
        self.max_flashes = max_flashes or _MOST_PASSES * max(math.ceil(n_offered / max_lit), REST + 1)
        self.n_flashes = 0
        self.choice: int | None = None
        self.chances: list[float] = []
        # Two groups must always have rested, or there would be nothing to draw from.
        needed = 0 if flash_seconds is None else math.ceil(1 / MOST_FLASHES_A_SECOND / flash_seconds) - 1
        self.rest = min(max(REST, needed), max(n_offered - 2, 0))
        self.least_seconds = 1 / MOST_FLASHES_A_SECOND / (self.rest + 1)
        self._most_lit = max(min(max_lit, n_offered // (self.rest + 2)), 1)
        self._neighbours = neighbours(positions, n_candidates)
        self._random = np.random.default_rng(seed)
        self._scores = log_prior(self.prior, n_candidates)
        self._last_lit = np.full(n_candidates, -np.inf)
        self._pending: deque[np.ndarray] = deque()
        self._parted = np.zeros((n_candidates, n_candidates))

    @property
    def posterior(self) -> np.ndarray:
        """(candidates,): the softmax of the log prior and of the evidence of the flashes observed so far."""
        return softmax(self._scores)

    def next_flash(self) -> list[int]:
        """Draw the next flash. It can be called however many logits are pending, and even after the choice.

        Returns
        -------
        lit : list of int
            The 1 to ``max_lit`` candidates to light.
        """
        ties = self._random.uniform(1, 1.001, len(self._scores))
        posterior = np.maximum(self.posterior, _TINY)
        pairs = confusion(posterior * ties, self._parted)
        rested = self._offered & (self.n_flashes - self._last_lit > self.rest)
        groups, worths = best_groups(pairs, rested, self._neighbours, self._most_lit)
        by_group = group_chances(worths, _CHANCE_TO_PROVE if posterior.max() >= self.stop_at else _MOST_CHANCE)
        group = groups[self._random.choice(len(groups), p=by_group)]
        chances = np.zeros(len(posterior))
        for members, chance in zip(groups, by_group, strict=True):
            chances[members] = chance
        self.chances = chances.tolist()
        self._last_lit[group] = self.n_flashes
        self._pending.append(lit := self._last_lit == self.n_flashes)
        self._parted += lit[:, None] != lit
        self.n_flashes += 1
        return group

    def next_marker(self) -> dict[str, Any]:
        """Draw the next flash, as :meth:`next_flash` does.

        Returns
        -------
        marker : dict
            The ``flash`` marker for an engine or a recording, with ``lit`` and the ``chances`` that the proof needs.
        """
        return {"event": "flash", "lit": self.next_flash(), "chances": self.chances}

    def observe(self, flash: int, logit: ArrayLike, posterior: Any = None) -> None:
        """Take a flash's logit, any number of flashes after it was shown.

        Parameters
        ----------
        flash
            Its number, from 0. Numbers must rise, and one that is left out counts as lost.
        logit
            The log-likelihood ratio of target against non-target. Or the flash's evidence for every candidate,
            (candidates,), from a model that also knows where the flash fell.
        posterior : (candidates,), optional
            An engine's posterior after this flash. It replaces the planner's own, so that the two cannot drift apart.
        """
        oldest = self.n_flashes - len(self._pending)
        if not isinstance(flash, Integral) or not oldest <= flash < self.n_flashes:
            waiting = f"flashes {oldest} to {self.n_flashes - 1} await" if self._pending else "no flash awaits"
            raise P300Error(f"flash is {flash!r}, but {waiting} a logit. Count from 0, and give each once, in order.")
        evidence = _as_evidence(logit, len(self._scores))
        given = None if posterior is None else np.exp(log_prior(posterior, len(self._scores)))
        for _ in range(oldest, flash + 1):
            lit = self._pending.popleft()
            self._parted -= lit[:, None] != lit
        self._scores += evidence if evidence.ndim else evidence * lit
        if given is not None:
            self._scores = np.where(self._offered, np.log(np.maximum(given, _TINY)), -np.inf)
        if self.choice is None and (self.posterior.max() >= self.stop_at or flash + 1 >= self.max_flashes):
            self.choice = int(self._scores.argmax())


def confusion(chances: np.ndarray, parted: np.ndarray) -> np.ndarray:
    """(candidates, candidates): how much each pair still needs telling apart, once the flashes in flight are known.

    It is ``p_i p_j``, whose sum is the posterior's Gini impurity, discounted ``parted[i, j]`` times: once for each
    flash in flight that lit one of the two and not the other.
    """
    pairs = np.outer(chances, chances) * np.exp(math.log(_LEFT_BY_PENDING) * parted)
    np.fill_diagonal(pairs, 0)
    return pairs


def best_groups(
    pairs: np.ndarray, allowed: np.ndarray, neighbours: np.ndarray, size: int
) -> tuple[list[list[int]], np.ndarray]:
    """Disjoint groups, each a greedy maximum cut of the confusion ``pairs``, and how much of that each parts.

    The first has up to ``size`` members, and the others have as many as it has: a larger flash gives a larger response
    even when nobody attends, which would give the draw away.
    """
    confused, left = pairs.sum(axis=1), allowed.copy()
    groups: list[list[int]] = []
    worths = []
    while len(groups) < _MOST_GROUPS and left.sum() >= size:
        gain = np.where(left, (1 - _PRICE_OF_REST) * confused, -np.inf)
        group: list[int] = []
        while len(group) < size and gain.max() > (0 if group and not groups else -np.inf):
            group.append(best := int(gain.argmax()))
            # A further member is no longer parted from this one, nor this one from it.
            gain -= 2 * pairs[best]
            gain[neighbours[best]] = -np.inf
        size = size if groups else len(group)
        left[group] = False
        groups.append(sorted(group))
        worths.append(confused[group].sum() - pairs[group][:, group].sum())
    return groups, np.array(worths)


def group_chances(worths: np.ndarray, most: float) -> np.ndarray:
    """(groups,): their chances of being drawn. None is above ``most``, unless the groups are too few for that."""
    worths = np.maximum(worths, _TINY)
    chances = np.maximum((worths / worths.max()) ** _GREED, _LEAST_CHANCE)
    chances /= chances.sum()
    best, most = chances.argmax(), max(most, 1 / len(chances))
    if len(chances) > 1 and chances[best] > most:
        chances *= (1 - most) / (1 - chances[best])
        chances[best] = most
    return chances


def within_reach(prior: np.ndarray, stop_at: float) -> np.ndarray:
    """``prior``, which sums to 1, with a floor and a ceiling: the signal, and never the prior alone, makes a choice.

    A wrong candidate gathers a likelihood ratio of ``k`` over the target with a chance of at most ``1 / k`` (Ville's
    inequality). So the nearer the prior is to ``stop_at``, the less often can the person overrule it.
    """
    ceiling = min(_SUREST_START, stop_at / (stop_at + _LEAST_EVIDENCE * (1 - stop_at)))
    ceiling = max(ceiling, 1 / len(prior))
    lowest, highest = (floor / len(prior) for floor in _FLOORS)
    raised = np.maximum(prior, np.clip(_LIFT / max(int((prior < highest).sum()), 1), lowest, highest))
    # With the k largest cut to one level, that level is the share `ceiling` of itself k times and of the rest.
    rest = np.cumsum(np.sort(raised))[::-1][: min(math.ceil(1 / ceiling - 1e-9), len(prior))]
    lowered = np.minimum(raised, (ceiling * rest / (1 - ceiling * np.arange(len(rest)))).min())
    return lowered / lowered.sum()


def neighbours(positions: ArrayLike | None, n_candidates: int) -> np.ndarray:
    """bool, (candidates, candidates): those that must not flash together, and each with itself."""
    if positions is None:
        return np.eye(n_candidates, dtype=bool)
    try:
        points = np.asarray(positions, float)
    except (TypeError, ValueError):
        points = np.zeros(0)
    if points.ndim != 2 or len(points) != n_candidates or not np.isfinite(points).all():
        raise P300Error(f"positions must be {n_candidates} pairs of numbers, such as each candidate's row and column.")
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    return distance <= _NEIGHBOURHOOD * distance[distance > 0].min(initial=np.inf)


def _as_evidence(logit: ArrayLike, n_candidates: int) -> np.ndarray:
    evidence = np.asarray(logit)
    is_valid = evidence.dtype.kind in "iuf" and evidence.shape in ((), (n_candidates,)) and np.isfinite(evidence).all()
    require(is_valid, "logit", logit, "a finite number, or one for each candidate; give 0 for a flash that was lost")
    return evidence.astype(float)

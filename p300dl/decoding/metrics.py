"""Judging scored acts: flashes, selections by rounds, and bits."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from p300dl.core.recordings.acts import rows_of
from p300dl.core.recordings.prior import log_prior
from p300dl.core.signal.epochs import Act
from p300dl.decoding.decision.posterior import sigmoid, softmax
from p300dl.decoding.decision.proof import Bettor, wealth_by_flash, whole_act_test
from p300dl.decoding.decision.response import USUAL_SHARE, Response, distances
from p300dl.decoding.network import Span

PAUSE_SECONDS = 2.0
"""Between two selections, to see the result and find the next symbol. Bit rates count it."""


@dataclass(frozen=True, eq=False)
class ScoredAct:
    """An act's logits (flashes,), with the columns of :class:`Act` that judging needs.

    ``span_scores`` has the candidates' scores for flashes [start, stop). An adapting model fills in its own; the rest
    come from the logits. The same holds for ``wealth_history``, which is that of its :class:`AttentionTest`.
    ``further_scores`` has what places and a network of acts add to a span's scores. It says nothing of attention.
    """

    logits: np.ndarray
    lit: np.ndarray
    round: np.ndarray
    label: np.ndarray
    possible: np.ndarray
    target: int
    response: Response = field(default_factory=Response)
    prior: np.ndarray | None = None
    chances: np.ndarray | None = None
    has_rounds: bool = True
    full_proof: bool = False
    stop_at: float | None = None
    wealth_history: dict[int, float] = field(default_factory=dict, init=False, repr=False)
    span_scores: dict[Span, np.ndarray] = field(default_factory=dict, init=False, repr=False)
    further_scores: dict[Span, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, act: Act, logits: np.ndarray, response: Response | None = None) -> "ScoredAct":
        columns = np.asarray(logits, float), act.lit, act.round, act.label, act.possible
        drawing = act.chances, act.has_rounds, act.full_proof, act.stop_at
        return cls(*columns, act.target, response or Response(), act.prior, *drawing)

    @property
    def n_candidates(self) -> int:
        return int(self.possible.sum())

    @property
    def judged(self) -> bool:
        return self.target >= 0 and self.n_candidates > 1 and bool(self.lit.any())

    @cached_property
    def log_prior(self) -> np.ndarray:
        return log_prior(self.possible * (1 if self.prior is None else self.prior + 1e-300), len(self.possible))

    @cached_property
    def counted(self) -> np.ndarray:
        """bool, (flashes,): those that light a possible candidate. The others count for nothing."""
        return np.asarray(self.lit[:, self.possible].any(axis=1))

    @cached_property
    def log_wealth(self) -> np.ndarray:
        """(flashes,): the proof of attention after each flash."""
        history, counted = self.wealth_history, self.counted
        if not history:
            bettor, chances = Bettor(self.log_prior), None if self.chances is None else self.chances[counted]
            bettor.add(self.logits[counted])
            test = whole_act_test(self.lit[counted], self.round[counted], chances, has_rounds=self.has_rounds)
            test.settle(bettor)
            history = test.history
        return wealth_by_flash(history, counted)

    @cached_property
    def round_edges(self) -> list[int]:
        """The flashes at which rounds start, and the act's end. Rounds without groups are left out."""
        rounds = np.unique(self.round[self.lit.any(axis=1)])
        return [0, *np.searchsorted(self.round, rounds[1:]).tolist(), len(self.round)] if len(rounds) else [0]

    @property
    def n_rounds(self) -> int:
        return len(self.round_edges) - 1

    def _blocks(self, n_rounds: int | None) -> list[Span]:
        return list(pairwise(self.round_edges[:: n_rounds or self.n_rounds]))

    def spans(self, *, by_flash: bool = False) -> set[Span]:
        """Every span that judging asks for: the blocks of each size, and the act up to each place where it may stop."""
        stops = range(1, len(self.round) + 1) if by_flash else self.round_edges[1:]
        return {(0, stop) for stop in stops}.union(*(self._blocks(size + 1) for size in range(self.n_rounds)))

    def scores(self, span: Span) -> np.ndarray:
        """(candidates,): their log-likelihood from these flashes alone, up to a constant."""
        return self._scores_without_places(span) + self.further_scores.get(span, 0.0)

    def _scores_without_places(self, span: Span) -> np.ndarray:
        if span not in self.span_scores:
            logits, lit = self.logits[slice(*span)], self.lit[slice(*span)]
            used = self.counted[slice(*span)]
            if self.response.separation is None:
                self.span_scores[span] = logits @ lit
            else:
                self.span_scores[span] = self.response.scores(self.response.sums(logits[used], distances(lit[used])[0]))
        return self.span_scores[span]

    def span_evidence(self, span: Span) -> float:
        """The log-likelihood ratio of some target against none."""
        lit = self.lit[slice(*span)]
        lit_share = lit[:, self.possible].sum() / max(self.counted[slice(*span)].sum() * self.n_candidates, 1)
        return float(self.response.evidence(self._scores_without_places(span), self.log_prior, lit_share))

    def block_scores(self, n_rounds: int | None) -> np.ndarray:
        """(blocks, candidates), for disjoint blocks of rounds or for the whole act."""
        return np.reshape([self.scores(span) for span in self._blocks(n_rounds)], (-1, len(self.possible)))

    def blocks(self, n_rounds: int | None, *, activations: bool = False) -> np.ndarray:
        """(blocks, candidates): the log posterior up to a constant, or summed probabilities. Absent ones: -inf."""
        if not activations:
            return self.block_scores(n_rounds) + (self.log_prior - self.log_prior.max())
        weighted = flash_probabilities(self.logits, self.lit, self.n_candidates)[:, None] * self.lit
        sums = [weighted[slice(*span)].sum(axis=0) for span in self._blocks(n_rounds)]
        return np.where(self.possible, np.reshape(sums, (-1, len(self.possible))), -np.inf)

    def correct(self, n_rounds: int | None, *, activations: bool = False) -> np.ndarray:
        """(blocks,): whether each block chose the target."""
        return self.blocks(n_rounds, activations=activations).argmax(axis=1) == self.target

    def posteriors(self, n_rounds: int | None) -> np.ndarray:
        return softmax(self.blocks(n_rounds))

    def evidence(self, n_rounds: int | None) -> np.ndarray:
        """(blocks,): the log-likelihood ratio of some target against none."""
        return np.array([self.span_evidence(span) for span in self._blocks(n_rounds)])

    def until(self, stop: int) -> "ScoredAct":
        """The act's first flashes."""
        part = replace(self, **rows_of(self, ("logits", "lit", "round", "label", "chances"), slice(stop)))
        part.span_scores.update({span: scores for span, scores in self.span_scores.items() if span[1] <= stop})
        part.further_scores.update({span: scores for span, scores in self.further_scores.items() if span[1] <= stop})
        return part

    def dealt(self, random: np.random.Generator) -> "ScoredAct":
        """The act with what its flashes lit shuffled within each round: it has responses, but to no candidate."""
        return replace(self, lit=self.lit[dealing(self.round, random)], chances=None)


def dealing(rounds: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """(flashes,): an order of the flashes that is shuffled within each round."""
    return np.lexsort((random.random(len(rounds)), rounds))


def flash_probabilities(logits: np.ndarray, lit: np.ndarray, n_candidates: int) -> np.ndarray:
    """(flashes,): the chance of each being a target, taken alone."""
    share = np.where(lit.any(axis=1), lit.sum(axis=1) / max(n_candidates, 1), USUAL_SHARE).clip(0.01, 0.99)
    return sigmoid(logits + np.log(share / (1 - share)))


def auc(logits: np.ndarray, label: np.ndarray) -> float:
    others = np.sort(logits[label == 0])
    targets = logits[label == 1]
    if not len(others) or not len(targets):
        return np.nan
    return float(
        (np.searchsorted(others, targets) + np.searchsorted(others, targets, "right")).mean() / 2 / len(others)
    )


def bits(accuracy: float, n_candidates: float) -> float:
    """Wolpaw's bits per selection; 0 at or below chance."""
    if n_candidates < 2 or accuracy <= 1 / n_candidates:
        return 0.0
    errors = (1 - accuracy) * np.log2((1 - accuracy) / (n_candidates - 1)) if accuracy < 1 else 0.0
    return float(np.log2(n_candidates) + accuracy * np.log2(accuracy) + errors)


def mean(values: object) -> float:
    """The mean of those values that exist, or NaN."""
    array = np.asarray(values, float)
    return float(array[np.isfinite(array)].mean()) if np.isfinite(array).any() else np.nan


def accuracy(acts: list[ScoredAct], n_rounds: int | None = None, *, activations: bool = False) -> float:
    return mean(np.concatenate([[], *(act.correct(n_rounds, activations=activations) for act in acts if act.judged)]))


def measure(
    acts: list[ScoredAct],
    seconds_per_round: float | None = None,
    *,
    pause: float = PAUSE_SECONDS,
    activations: bool = False,
) -> dict:
    """One person's figures. A flash counts as positive when its logit, a likelihood ratio, is above 0.

    With ``activations``, choices follow the sum of probabilities instead of the sum of logits. Bits a minute count
    a ``pause`` in seconds after each selection.
    """
    logits, label = (np.concatenate([[], *(getattr(act, name) for act in acts)]) for name in ("logits", "label"))
    recall, precision = mean(logits[label == 1] > 0), mean(label[(logits > 0) & (label >= 0)])
    judged = [act for act in acts if act.judged]
    by_rounds = {
        rounds: accuracy(judged, rounds, activations=activations)
        for rounds in range(1, max((act.n_rounds for act in judged), default=0) + 1)
    }
    n_candidates = mean([act.n_candidates for act in judged])
    bits_by_rounds = {str(rounds): bits(value, n_candidates) for rounds, value in by_rounds.items()}
    return {
        "auc": auc(logits, label),
        "precision": precision,
        "recall": recall,
        "f1": 2 * precision * recall / (precision + recall) if precision + recall > 0 else 0 * recall,
        "balanced_accuracy": (recall + mean(logits[label == 0] <= 0)) / 2,
        "accuracy": accuracy(judged, activations=activations),
        "accuracy_by_rounds": {str(rounds): value for rounds, value in by_rounds.items()},
        "bits_by_rounds": bits_by_rounds,
        "bits_per_minute_by_rounds": {
            rounds: 60 * value / (int(rounds) * (seconds_per_round or np.nan) + pause)
            for rounds, value in bits_by_rounds.items()
        },
        "chance": mean([1 / act.n_candidates for act in judged]),
        "rounds": mean([act.n_rounds for act in judged]),
        "seconds_per_round": seconds_per_round or np.nan,
        "n_acts": len(judged),
        "n_flashes": int((label >= 0).sum()),
    }


def over_people(figures: list[dict], statistic: Callable[[list], float] = mean) -> dict:
    """The mean, or another ``statistic``, of every number of the people's figures, in the same nesting."""
    keys = dict.fromkeys(key for person in figures for key in person)
    columns = {key: [person[key] for person in figures if key in person] for key in keys}
    return {
        key: over_people(values, statistic) if isinstance(values[0], dict) else statistic(values)
        for key, values in columns.items()
        if not isinstance(values[0], str | list)
    }

"""Confidence scores of a selection, and thresholds that reject a stated share of acts."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice
from typing import Any

import numpy as np

from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.decision.response import distances
from p300dl.decoding.decision.rules import PAPER_SCORES, STACKERS, Rules, replay
from p300dl.decoding.metrics import ScoredAct

_RECOVERED = 4  # flashes after a target from which later ones are pooled, since a calibration has few of each


def _kinds(act: ScoredAct) -> np.ndarray:
    """(flashes,): 0 for a non-target, and for a target the distance to the last one."""
    return np.minimum(distances((act.label == 1)[:, None])[0][:, 0], _RECOVERED)


def redrawn(acts: list[ScoredAct], count: int = 120) -> list[ScoredAct]:
    """Many acts from one person's few: each flash gets the logit of some flash of its kind.

    A quantile of five acts cannot reject less than a sixth of new ones.
    """
    acts = [act for act in acts if act.judged]
    return [replace(act, logits=own) for act, own in zip(cycle(acts), redrawn_logits(acts, count))]


def redrawn_logits(acts: list[ScoredAct], count: int) -> list[np.ndarray]:
    """The logits of :func:`redrawn`, for each of the judged ``acts`` in turn. With one class, they stay as they are."""
    random, kinds = np.random.default_rng(0), [_kinds(act) for act in acts]
    known, kind = np.concatenate([[], *(act.logits for act in acts)]), np.concatenate([[], *kinds])
    if kind.all() or not kind.any():
        return [act.logits for act in acts]
    chosen = list(islice(cycle(kinds), count))
    wanted = np.concatenate(chosen)
    logits = np.zeros(len(wanted))
    for value in np.flatnonzero(counts := np.bincount(wanted)):
        logits[wanted == value] = random.choice(known[kind == value], counts[value])
    return np.split(logits, np.cumsum([len(own) for own in chosen])[:-1])


def paper_scores(activations: np.ndarray) -> np.ndarray:
    """The twelve scores of the Raccoons vs Demons paper: (selections, candidates) to (selections, 12)."""
    ranked = np.sort(activations, axis=1)
    best, rest = ranked[:, -1], ranked[:, :-1] if ranked.shape[1] > 1 else ranked
    total, mean, median = ranked.sum(axis=1), ranked.mean(axis=1), np.median(ranked, axis=1)
    margins = [best - mean, best - median, rest[:, -1], best - rest[:, -1], best - rest.mean(axis=1)]
    return np.column_stack(
        [total, best, mean, median, ranked[:, 0], *margins, best - np.median(rest, axis=1), best - total]
    )


def posterior_odds(scores: np.ndarray) -> np.ndarray:
    """(selections,): the log odds of the best candidate. Unlike its probability, they do not round to a tie at 1."""
    ranked = np.sort(scores, axis=1)
    return (
        np.minimum(ranked[:, -1] - logsumexp(ranked[:, :-1]), 1e6) if ranked.shape[1] > 1 else np.full(len(ranked), 1e6)
    )


@dataclass(frozen=True, eq=False)
class Selections:
    """Judged selections: posterior log odds (n,), the paper's scores (n, 12), and whether each was right (n,)."""

    odds: np.ndarray
    paper: np.ndarray
    correct: np.ndarray

    @classmethod
    def of(cls, acts: list[ScoredAct], n_rounds: int | None, *, activations: bool = False) -> "Selections":
        """From disjoint blocks of ``n_rounds``. A shorter act counts whole."""
        odds, paper, correct = [np.zeros(0)], [np.zeros((0, len(PAPER_SCORES)))], [np.zeros(0, bool)]
        for act in (act for act in acts if act.judged):
            size = min(n_rounds or act.n_rounds, act.n_rounds)
            odds.append(posterior_odds(act.blocks(size)))
            paper.append(paper_scores(act.blocks(size, activations=True)[:, act.possible]))
            correct.append(act.correct(size, activations=activations))
        return cls(np.concatenate(odds), np.concatenate(paper), np.concatenate(correct))


@dataclass(frozen=True, eq=False)
class Rejector:
    """One confidence score, with everything that it learns taken from ``reference``, never from test acts."""

    reference: Selections
    name: str

    def confidence(self, selections: Selections) -> np.ndarray:
        if self.name == "posterior":
            return selections.odds
        if self.name in PAPER_SCORES:
            return selections.paper[:, PAPER_SCORES.index(self.name)]
        if self._stacker is None:
            return selections.paper[:, PAPER_SCORES.index("max_minus_median")]
        return self._stacker.predict_proba(selections.paper)[:, 1]

    def threshold(self, rate: float) -> float:
        """Reject below this, and about ``rate`` of the selections go."""
        if rate == 0:
            return -np.inf
        if self.name == "random_forest" and self._stacker is not None:
            # A forest knows its training selections by heart; its out-of-bag votes are what new ones will get.
            return float(np.quantile(self._stacker.oob_decision_function_[:, 1], rate))
        return float(np.quantile(self.confidence(self.reference), rate))

    @cached_property
    def _stacker(self) -> Any:
        """None when the reference holds too few right or wrong selections to learn from."""
        from sklearn.ensemble import RandomForestClassifier
        from sklearn.linear_model import LogisticRegression
        from sklearn.pipeline import make_pipeline
        from sklearn.preprocessing import StandardScaler

        if np.bincount(self.reference.correct, minlength=2).min() < 2:
            return None
        if self.name == STACKERS[0]:
            stacker = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
        else:
            stacker = RandomForestClassifier(60, min_samples_leaf=3, oob_score=True, random_state=0)
        return stacker.fit(self.reference.paper, self.reference.correct)


class RateRejection:
    """``--reject`` in a decoder: thresholds from held-out acts that were decided as the act at hand was."""

    def __init__(self) -> None:
        self._rejectors: dict[tuple[int, int | None, Rules], Rejector] = {}

    def rejects(
        self,
        reference: list[ScoredAct],
        rules: Rules,
        log_posterior: np.ndarray,
        activations: np.ndarray,
        n_rounds: int,
    ) -> bool:
        """Whether an act with these scores, both (candidates,), is among the least confident."""
        size = None if rules.stop_at else min(n_rounds, max(act.n_rounds for act in reference))
        if (key := (id(reference), size, rules)) not in self._rejectors:
            acts = reference if size else [outcome.act for outcome in replay(reference, rules)]
            selections = Selections.of(acts, size, activations=rules.choice != "posterior")
            self._rejectors[key] = Rejector(selections, rules.reject_by)
        rejector, paper = self._rejectors[key], paper_scores(activations[None, np.isfinite(activations)])
        confidence = rejector.confidence(Selections(posterior_odds(log_posterior[None]), paper, np.ones(1, bool)))
        return bool(confidence[0] < rejector.threshold(rules.reject_rate))

"""What the decoder's rules make of a run's scored acts: stopping, acceptance, and the rejection of a stated share."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.decoding.calibration.fit import offers_choice
from p300dl.decoding.decision.rejection import Rejector, Selections
from p300dl.decoding.decision.rules import CONFIDENCE_SCORES, Rules, replay
from p300dl.decoding.metrics import ScoredAct

WHOLE, SHORT, DEALT = "whole", "short", "dealt"
"""The rules beside the levels of stopping: whole acts; their first rounds; and those with the flashes dealt anew."""
USUAL_LEVEL = "0.95"
IDLE_ROUNDS, REJECTION_ROUNDS = 10, 5
_LEVELS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_RATES = (0.0, 0.05, 0.12, 0.2, 0.3)
_DEALS = 2


class Decision(NamedTuple):
    """The end of one act under a ``rule``, which is a level of stopping, or one of the three above."""

    act: Act
    stream: int
    rule: str
    choice: int
    confidence: float
    proof: str | None
    accepted: bool
    rounds: int
    flashes: int
    is_judged: bool

    @property
    def right(self) -> bool:
        return self.choice == self.act.target


def decide(acts: list[Act], scored: list[ScoredAct], stream: int, rules: Rules) -> list[Decision]:
    """One stream's decisions under each rule, with the credit carried from act to act as a decoder carries it."""
    offered = [index for index, act in enumerate(acts) if offers_choice(act)]
    acts, scored = [acts[index] for index in offered], [scored[index] for index in offered]
    short = replace(rules, stop_at=None, min_rounds=1, max_rounds=IDLE_ROUNDS)
    random = np.random.default_rng(0)
    trials = [(WHOLE, scored, replace(rules, stop_at=None, max_rounds=None)), (SHORT, scored, short)]
    trials += [(DEALT, [act.dealt(random) for act in scored], short) for _ in range(_DEALS)]
    for level in sorted({*_LEVELS, rules.stop_at or _LEVELS[0]}):
        trials.append((f"{level:g}", scored, replace(rules, stop_at=level)))
    decisions = []
    for rule, own_acts, own_rules in trials:
        for act, own, end in zip(acts, own_acts, replay(own_acts, own_rules), strict=True):
            verdict = end.choice, end.confidence, end.proof, not end.rejected
            decisions.append(Decision(act, stream, rule, *verdict, end.rounds, end.flashes, own.judged))
    return decisions


@dataclass(frozen=True)
class Rejection:
    """Blocks of ``n_rounds`` as selections. ``acts`` and ``correct`` have an entry for each.

    By confidence score, ``thresholds`` (rates,) were set for the ``rates``, and ``kept`` is (rates, selections).
    """

    n_rounds: int
    rates: list[float]
    acts: list[tuple[Act, int]]
    correct: np.ndarray
    thresholds: dict[str, np.ndarray]
    kept: dict[str, np.ndarray]


class Thresholds:
    """Levels of confidence that reject stated shares of a model's held-out acts. They never see a judged act."""

    def __init__(self, reference: list[ScoredAct], n_rounds: int, rules: Rules) -> None:
        self._n_rounds, self._activations = n_rounds, rules.choice != "posterior"
        self._rates = sorted({*_RATES, rules.reject_rate})
        held_out = Selections.of(reference, n_rounds, activations=self._activations)
        self._rejectors = [Rejector(held_out, name) for name in CONFIDENCE_SCORES]
        self._levels = {one.name: np.array([one.threshold(rate) for rate in self._rates]) for one in self._rejectors}

    def apply(self, acts: list[Act], scored: list[ScoredAct], streams: list[int]) -> Rejection:
        selections = Selections.of(scored, self._n_rounds, activations=self._activations)
        owners = []
        for act, own, stream in zip(acts, scored, streams, strict=True):
            if own.judged:
                owners += [(act, stream)] * max(1, own.n_rounds // self._n_rounds)
        kept = {one.name: one.confidence(selections) >= self._levels[one.name][:, None] for one in self._rejectors}
        return Rejection(self._n_rounds, self._rates, owners, selections.correct, self._levels, kept)

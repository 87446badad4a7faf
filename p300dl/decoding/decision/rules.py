"""When to stop, what to choose and when to reject: one rule for the engine and for a run's figures."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from p300dl.core.errors import P300Error, require
from p300dl.core.options import Options, number, one_of, option, whole
from p300dl.decoding.decision.posterior import softmax
from p300dl.decoding.metrics import ScoredAct, mean

PAPER_SCORES = (
    "sum", "max", "mean", "median", "min", "max_minus_mean", "max_minus_median", "second_max", "max_minus_second",
    "max_minus_mean_of_rest", "max_minus_median_of_rest", "max_minus_sum",
)  # fmt: skip
STACKERS = ("logistic_regression", "random_forest")
CONFIDENCE_SCORES = ("posterior", *PAPER_SCORES, *STACKERS)
FULL, CREDIT = "full", "credit"
"""The two kinds of proof: by an act's own wealth alone, or with what the acts before it have left."""
MOST_CREDIT = 0.5
"""As a share of full proof. Every accepted act must thus at least double its stake, which idle ones cannot keep up."""
_CLEARLY_LOST = math.log(0.5)  # a short act of someone who attends often ends a little below its stake

_SHARE = number(least=0, below=1)


@dataclass(frozen=True, kw_only=True)
class Rules(Options):
    """How an act's flashes become a decision. A choice is accepted only with proof that the person attended.

    Attributes
    ----------
    stop_at
        Decide as soon as one candidate's posterior reaches this and attention is proved. An act that ends below it is
        rejected. None waits for the act's end.
    stop_by
        ``round`` tests ``stop_at`` after each round. ``flash`` tests it after every flash, as flashes that a
        :class:`Planner` chose call for; ``min_rounds`` above 1 still counts whole rounds.
    min_rounds, max_rounds
        The fewest rounds before stopping early, and the most that are ever used.
    false_choice
        The allowed chance that an act gets full proof although the person attended to nothing.
    idle_prior
        The chance, before any signal, that the person attends to nothing. The higher it is, the more an act must show
        to be accepted on credit. 0 means always to choose, with proof or without.
    reject_rate, reject_by
        Also reject this share of acts, the least confident by the named score. The threshold comes from held-out acts.
    choice
        ``posterior``, or ``probability_sum`` for the choice of the Raccoons vs Demons paper.
    """

    stop_at: float | None = option(None, "decide once a posterior reaches this", number(above=0, most=1), metavar="P")
    stop_by: str = option("round", "how often to test whether to stop", one_of(("round", "flash")))
    min_rounds: int = option(1, "never stop before so many rounds", whole(1), metavar="N")
    max_rounds: int | None = option(
        None, "use at most so many of each act's rounds", whole(1), metavar="N", flag="--rounds"
    )
    false_choice: float = option(
        0.01, "the allowed chance of accepting a choice that nobody made", number(above=0, below=0.5), metavar="P"
    )
    idle_prior: float = option(0.3, "the chance that an act has no target; 0 always chooses", _SHARE, metavar="P")
    reject_rate: float = option(
        0.0, "also reject the least confident share of acts", _SHARE, metavar="RATE", flag="--reject"
    )
    reject_by: str = option(
        "posterior", "the score by which that share is found", one_of(CONFIDENCE_SCORES), metavar="SCORE"
    )
    choice: str = option("posterior", "what ranks the candidates", one_of(("posterior", "probability_sum")))

    def __post_init__(self) -> None:
        super().__post_init__()
        enough = self.max_rounds is None or self.max_rounds >= self.min_rounds
        require(enough, self.named("max_rounds"), self.max_rounds, f"at least min_rounds, which is {self.min_rounds}")

    @property
    def full_wealth(self) -> float:
        """The log wealth of full proof."""
        return -math.log(self.false_choice)

    def for_act(self, stop_at: float | None) -> "Rules":
        """The rules of an act whose own marker may say when to stop it."""
        return self if stop_at is None else replace(self, stop_at=stop_at, stop_by="flash")

    def proof(self, log_wealth: float, credit: float, evidence: float, *, planned: bool) -> str | None:
        """The kind of proof that an act has, if any.

        ``evidence`` is the model's own log-likelihood ratio of some target against none. Credit says that the model
        has been right, so it only goes to an act that the model too takes for attended, as surely as ``stop_at`` asks.
        The wealth must say the same, unless the act is ``planned``: its flashes are half certain, and prove less.
        """
        if log_wealth >= self.full_wealth:
            return FULL
        looks_attended = (evidence if planned else min(evidence, log_wealth)) >= self._least_evidence
        return CREDIT if looks_attended and log_wealth + credit >= self.full_wealth else None

    @property
    def _least_evidence(self) -> float:
        level = max(self.stop_at or 0.5, 0.5)
        with np.errstate(divide="ignore"):
            return float(np.log(self.idle_prior * level + 1e-300) - np.log((1 - self.idle_prior) * (1 - level)))

    def credit_after(self, credit: float, log_wealth: float, *, rejected: bool) -> float:
        """In nats: the wealth that carries over to the next act. A rejected act that lost half its stake loses all."""
        if rejected and log_wealth < _CLEARLY_LOST:
            return 0.0
        return min(max(credit + log_wealth, 0.0), self.full_wealth + math.log(MOST_CREDIT))

    def is_proof_enough(self, proof: str | None, *, full_proof: bool) -> bool:
        return proof == FULL if full_proof else proof is not None or not self.idle_prior

    def is_sure(self, confidence: float) -> bool:
        return self.stop_at is None or confidence >= self.stop_at

    def accepts(self, proof: str | None, confidence: float, *, full_proof: bool) -> bool:
        always_chooses = not self.idle_prior and not full_proof
        return always_chooses or (self.is_proof_enough(proof, full_proof=full_proof) and self.is_sure(confidence))

    def may_stop(self, n_rounds: int, *, round_ended: bool) -> bool:
        """Whether ``stop_at`` is tested now, after so many whole rounds."""
        due = round_ended or self.stop_by == "flash"
        return self.stop_at is not None and due and max(n_rounds, 1) >= self.min_rounds

    def is_out_of_rounds(self, n_rounds: int) -> bool:
        return self.max_rounds is not None and n_rounds >= self.max_rounds


@dataclass(frozen=True, kw_only=True)
class Adapting(Options):
    """Whether a model learns while it decodes, from what, and where that is kept."""

    adapt: bool = option(True, "learn the person from each proved act, without labels; --no-adapt freezes the model")
    supervised: bool = option(False, "also learn from target markers")
    state: str | Path | None = option(None, "keep what is learned here, and go on from it", metavar="FILE")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.adapt and (self.state is not None or self.supervised):
            raise P300Error("--state and --supervised belong to adaptation, so they cannot go with --no-adapt.")


class ReplayedAct(NamedTuple):
    """What the rules made of a scored act. ``act`` is its part up to the decision."""

    act: ScoredAct
    choice: int
    confidence: float
    proof: str | None
    rejected: bool

    @property
    def right(self) -> bool:
        return self.choice == self.act.target

    @property
    def rounds(self) -> int:
        return self.act.n_rounds

    @property
    def flashes(self) -> int:
        return len(self.act.logits)


def replay(acts: Sequence[ScoredAct], rules: Rules) -> list[ReplayedAct]:
    """Decide a person's acts in order, as a decoder would, from scores that are at hand. ``reject_rate`` is left out.

    An act whose flashes light no candidate is rejected.
    """
    outcomes, credit = [], 0.0
    for act in acts:
        if not act.n_rounds:
            outcomes.append(ReplayedAct(act, 0, 0.0, None, True))
            continue
        outcome = _outcome(act, rules.for_act(act.stop_at), credit)
        credit = rules.credit_after(credit, float(act.log_wealth[outcome.flashes - 1]), rejected=outcome.rejected)
        outcomes.append(outcome)
    return outcomes


def _outcome(act: ScoredAct, rules: Rules, credit: float) -> ReplayedAct:
    for stop, is_last in _stops(act, rules):
        posterior = softmax(act.scores((0, stop)) + act.log_prior)
        if is_last or rules.is_sure(posterior.max()):
            log_wealth, evidence = float(act.log_wealth[stop - 1]), act.span_evidence((0, stop))
            proof = rules.proof(log_wealth, credit, evidence, planned=act.chances is not None)
            if is_last or rules.is_proof_enough(proof, full_proof=act.full_proof):
                break
    part = act.until(stop)
    ranking = posterior if rules.choice == "posterior" else part.blocks(None, activations=True)[0]
    choice, accepted = int(ranking.argmax()), rules.accepts(proof, float(posterior.max()), full_proof=act.full_proof)
    return ReplayedAct(part, choice, float(posterior[choice]), proof, not accepted)


def _stops(act: ScoredAct, rules: Rules) -> Iterator[tuple[int, bool]]:
    """The numbers of flashes after which the act may be decided, and whether it must be."""
    for n_before, (start, end) in enumerate(pairwise(act.round_edges)):
        if rules.may_stop(n_before, round_ended=False):
            yield from ((stop, False) for stop in range(start + 1, end))
        is_last = end == len(act.logits) or rules.is_out_of_rounds(n_before + 1)
        if is_last or rules.may_stop(n_before + 1, round_ended=True):
            yield end, is_last


def acceptance(outcomes: Sequence[ReplayedAct]) -> dict[str, float]:
    """The shares of the judged acts whose choice was accepted, and was right or wrong."""
    judged = [one for one in outcomes if one.act.judged]
    return {
        "right_and_accepted": mean([one.right and not one.rejected for one in judged]),
        "wrong_and_accepted": mean([not one.right and not one.rejected for one in judged]),
    }

"""A simulated speller's loop on real logits, for benchmark_planner.py. No real person is in this loop."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from p300dl.decoding.decision.planner import Planner
from p300dl.decoding.decision.posterior import logsumexp, softmax
from p300dl.decoding.decision.proof import AttentionTest, Bettor
from p300dl.decoding.decision.response import Response, distances
from p300dl.decoding.decision.rules import Rules
from p300dl.decoding.metrics import ScoredAct
from p300dl.speller.language.predictor import Language
from p300dl.speller.language.text import complete

SYMBOLS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ12345678_<"
FLASH_SECONDS, PAUSE_SECONDS, DELAY, STOP_AT = 0.1875, 2.0, 5, 0.95
RULES = Rules(stop_at=STOP_AT, stop_by="flash")
_MOST_TRIES = 5
"""After so many rejected acts, the last one's choice stands, so that every letter ends."""
_SIDE, _ROUND, _MOST_FLASHES = 6, 12, 180
_SPACINGS = (2, 3, 4, 6)
"""Flashes since the last target are pooled as 1, 2, 3, 4 to 5, and more."""
_SELECTIONS_PER_CHARACTER = 6
"""A sentence is given up after so many."""


class Selection(NamedTuple):
    """``flashes`` includes those that were in flight at the decision, and those of all its ``tries``."""

    choice: int
    confidence: float
    flashes: int
    right: bool
    tries: int = 1

    @property
    def seconds(self) -> float:
        return PAUSE_SECONDS * self.tries + FLASH_SECONDS * self.flashes


class Person:
    """Answers each flash with one of their real logits, of the same class and distance to the last target."""

    def __init__(self, acts: list[ScoredAct], seed: int) -> None:
        self.acts, self.random = acts, np.random.default_rng(seed)
        self.credit = 0.0
        self._pools: dict[tuple[bool, int], list[float]] = {}
        for act in acts:
            last = -np.inf
            for flash, (logit, is_target) in enumerate(zip(act.logits, act.lit[:, act.target], strict=True)):
                self._pools.setdefault((bool(is_target), _spacing(flash - last)), []).append(float(logit))
                last = flash if is_target else last

    def attending(self, target: int | None) -> Callable[[int, list[int]], float]:
        """For one act: from a flash's number and group to its logit."""
        last = -np.inf

        def respond(flash: int, group: list[int]) -> float:
            nonlocal last
            pool = self._pools[target in group, _spacing(flash - last)]
            last = flash if target in group else last
            return pool[int(self.random.random() * len(pool))]

        return respond


def _spacing(distance: float) -> int:
    return sum(distance >= edge for edge in _SPACINGS)


def planned(person: Person, prior: np.ndarray, target: int, *, apart: bool = False) -> Selection:
    """By the planner's own posterior, with no proof of attention."""
    planner, respond = _planner(person, prior, apart), person.attending(target)
    logits = []
    while planner.choice is None:
        logits.append(respond(planner.n_flashes, planner.next_flash()))
        if (flash := len(logits) - 1 - DELAY) >= 0:
            planner.observe(flash, logits[flash])
    return Selection(planner.choice, planner.posterior[planner.choice], planner.n_flashes, planner.choice == target)


def proved(person: Person, prior: np.ndarray, target: int, *, apart: bool = False) -> Selection:
    """As a frozen model's engine decides: by its posterior and the proof of attention. A rejected act is repeated."""
    flashes = tries = 0
    accepted = False
    while not accepted and tries < _MOST_TRIES:
        planner = _planner(person, prior, apart)
        accepted = engine_accepts(person, planner, target)
        flashes, tries = flashes + planner.n_flashes, tries + 1
    choice = int(planner.posterior.argmax())
    return Selection(choice, planner.posterior[choice], flashes, choice == target, tries)


def _planner(person: Person, prior: np.ndarray, apart: bool) -> Planner:
    positions = [divmod(cell, _SIDE) for cell in range(len(prior))] if apart else None
    return Planner(len(prior), prior, stop_at=STOP_AT, seed=person.random, positions=positions)


def engine_accepts(
    person: Person, planner: Planner, target: int | None, *, delay: int = DELAY, full_proof: bool = False
) -> bool:
    """Run one act, and carry its wealth over in ``person.credit``. Without a target, nothing is attended."""
    respond, log_prior = person.attending(target), np.log(planner.prior)
    score, test, bettor = _scorer(person.acts[0].response), AttentionTest(has_rounds=False), Bettor(log_prior)
    in_flight, accepted = deque[tuple[int, dict, float]](), False
    while not accepted and len(test.lit) < planner.max_flashes:
        flash, marker = planner.n_flashes, planner.next_marker()
        in_flight.append((flash, marker, respond(flash, marker["lit"])))
        if len(in_flight) <= delay:
            continue
        flash, marker, logit = in_flight.popleft()
        lit = np.bincount(marker["lit"], minlength=len(log_prior)) > 0
        bettor.add(np.array([logit]))
        test.add(lit, np.array(marker["chances"]))
        test.settle(bettor)
        log_joint = score(lit, logit) + log_prior
        planner.observe(flash, logit, posterior := softmax(log_joint))
        proof = RULES.proof(test.log_wealth, person.credit, float(logsumexp(log_joint)), planned=True)
        accepted = RULES.accepts(proof, posterior.max(), full_proof=full_proof)
    person.credit = RULES.credit_after(person.credit, test.log_wealth, rejected=not accepted)
    return accepted


def _scorer(response: Response) -> Callable[[np.ndarray, float], np.ndarray]:
    """For one act: from what each flash lit and its logit, in order, to the candidates' scores."""
    sums, since = None, None

    def score(lit: np.ndarray, logit: float) -> np.ndarray:
        nonlocal sums, since
        distance, since = distances(lit[None], since)
        new = response.sums(np.array([logit]), distance)
        sums = new if sums is None else sums.plus(new)
        return response.scores(sums)

    return score


def fixed(
    person: Person, prior: np.ndarray, target: int, *, by_flash: bool = False, shuffled: bool = True
) -> Selection:
    """Each round ``shuffled``, as in the recordings; or all rows before all columns, which keeps most targets apart."""
    grid, respond = np.arange(_SIDE**2).reshape(_SIDE, _SIDE), person.attending(target)
    parts = [np.vstack([grid, grid.T])] if shuffled else [grid, grid.T]
    groups = (
        group
        for _ in range(_MOST_FLASHES // _ROUND)
        for lines in parts
        for group in person.random.permutation(lines).tolist()
    )
    flashes = ((group, respond(flash, group)) for flash, group in enumerate(groups))
    return _decide(flashes, prior, target, by_flash)


def replayed(person: Person, prior: np.ndarray, target: int, *, by_flash: bool = False) -> Selection:
    """A real act as it was recorded, with the symbols dealt to its cells so that its target is the one wanted."""
    act = person.acts[person.random.integers(len(person.acts))]
    symbols = np.insert(person.random.permutation(np.delete(np.arange(len(prior)), target)), act.target, target)
    return _decide(zip((symbols[lit] for lit in act.lit), act.logits, strict=True), prior, target, by_flash)


def _decide(flashes: Iterator[tuple], prior: np.ndarray, target: int, by_flash: bool) -> Selection:
    scores = np.log(prior)
    for count, (group, logit) in enumerate(flashes, 1):
        scores[group] += logit
        if (by_flash or count % _ROUND == 0) and softmax(scores).max() >= STOP_AT:
            break
    choice = int(scores.argmax())
    return Selection(choice, softmax(scores)[choice], count + DELAY, choice == target)


@dataclass
class _Step:
    """The text after a selection, what was chosen and how surely, and what has been taken back since."""

    text: str
    chosen: str = ""
    wrong: float | None = None
    erased: tuple[str, ...] = ()


def write(person: Person, language: Language, goal: str, n_suggestions: int) -> tuple[int, list[Selection]]:
    """Write a sentence, mend every error with backspace, and take any suggestion that fits.

    Returns the number of right characters at the end, and all selections.
    """
    steps, selections = [_Step("")], []
    while (now := steps[-1]).text.rstrip() != goal and len(selections) < _SELECTIONS_PER_CHARACTER * len(goal):
        predicted = language.predict(now.text, SYMBOLS, n_suggestions=n_suggestions, wrong=now.wrong, erased=now.erased)
        cells = [*SYMBOLS, *predicted.suggestions]
        outcomes = [now.text + symbol.replace("_", " ") for symbol in SYMBOLS]
        outcomes += [complete(now.text, word) for word in predicted.suggestions]
        fitting = [cell for cell, text in enumerate(outcomes) if f"{goal} ".startswith(text)]
        target = max(fitting, key=lambda cell: len(outcomes[cell]), default=cells.index("<"))
        selections.append(made := proved(person, predicted.prior, target, apart=True))
        if cells[made.choice] != "<":
            steps.append(_Step(outcomes[made.choice], cells[made.choice], 1 - made.confidence))
        elif len(steps) > 1:
            steps[-2].erased = (now.chosen,)
            steps.pop()
    return max(len(step.text.rstrip()) for step in steps if f"{goal} ".startswith(step.text)), selections

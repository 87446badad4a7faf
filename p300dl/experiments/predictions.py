"""Every judged flash, act, block of rounds and decision of a run, as CSV. The report's figures follow from these."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.core.storage.files import write_csv
from p300dl.decoding.decision.posterior import idle_chance
from p300dl.decoding.decision.rules import CONFIDENCE_SCORES, Rules
from p300dl.experiments.evaluation.decisions import WHOLE
from p300dl.experiments.evaluation.metrics import FEW_ROUNDS, usual_rounds
from p300dl.experiments.evaluation.results import Outcome, Outputs

FILES = [f"predictions_{name}.csv" for name in ("flashes", "acts", "rounds", "stopping", "rejection")]
Rows = Iterator[list[Any]]
_WHOSE = ["subject", "session", "act"]


def _whose(outcome: Outcome, act: Act) -> list[Any]:
    return [outcome.person.id, act.session, act.id]


def _verdict(act: Act, choice: int) -> list[int | None]:
    """The target, the choice, and whether they agree."""
    return [act.target, choice, int(choice == act.target)] if act.target >= 0 else [None, choice, None]


def _choices(outputs: Outputs, index: int, n_rounds: int | None, *, activations: bool) -> dict[str, list]:
    """By method, the choice in each block of one act."""
    blocks = {name: acts[index].blocks(n_rounds, activations=activations) for name, acts in outputs.items()}
    return {name: scores.argmax(axis=1).tolist() for name, scores in blocks.items()}


class _Tables:
    """Each method yields its header first. Columns for ``methods`` other than the model end in the method's name."""

    def __init__(self, outcomes: Sequence[Outcome], rules: Rules) -> None:
        self.outcomes, self.rules, self.activations = outcomes, rules, rules.choice != "posterior"
        every = (outputs for one in outcomes for outputs in (one.outputs, *one.by_electrodes.values()))
        self.methods = list(dict.fromkeys(name for outputs in every for name in outputs if name != "mix"))

    def _columns(self, prefix: str) -> list[str]:
        return [f"{prefix}_{name}" for name in self.methods]

    def flashes(self) -> Rows:
        yield [*_WHOSE, "round", "sample", "lit", "label", "logit", *self._columns("logit"), "stream"]
        for outcome in self.outcomes:
            for index, act in enumerate(outcome.acts):
                columns = [act.round.tolist(), act.sample.tolist()]
                columns.append([" ".join(map(str, np.flatnonzero(lit).tolist())) for lit in act.lit])
                columns.append([label if label >= 0 else None for label in act.label.tolist()])
                for name in ("mix", *self.methods):
                    scored = outcome.outputs.get(name)
                    columns.append(scored[index].logits.round(6).tolist() if scored else [None] * len(act))
                whose, stream = _whose(outcome, act), outcome.streams[index]
                yield from ([*whose, *row, stream] for row in zip(*columns, strict=True))

    def acts(self) -> Rows:
        header = [*_WHOSE, "rounds", "target", "choice", "correct", "confidence", "idle", "accepted", "proof"]
        header += ["stream", "candidates", "seconds_per_round", "choice_probability_sum"]
        yield [*header, *self._columns("choice")]
        for outcome in self.outcomes:
            decisions = {one.act: one for one in outcome.decisions if one.rule == WHOLE}
            for index, act in enumerate(outcome.acts):
                if (decision := decisions.get(act)) is None:
                    continue
                scored = outcome.outputs["mix"][index]
                idle = float(idle_chance(scored.evidence(None)[0], self.rules.idle_prior))
                choices = _choices(outcome.outputs, index, None, activations=self.activations)
                (choice,) = choices["mix"]
                row = [*_whose(outcome, act), scored.n_rounds, *_verdict(act, choice)]
                row += [float(scored.posteriors(None)[0, choice]), idle, int(decision.accepted), decision.proof]
                row += [decision.stream, scored.n_candidates, outcome.person.seconds_per_round]
                row.append(int(scored.blocks(None, activations=True)[0].argmax()))
                yield row + [choices.get(name, [None])[0] for name in self.methods]

    def rounds(self) -> Rows:
        """A row for each block of each size; and for the curves, which name their point, for blocks of one size."""
        header = [*_WHOSE, "stream", "calibration_acts", "electrodes", "rounds", "block", "target", "choice"]
        header += ["likeliest", "confidence", "choice_probability_sum"]
        yield [*header, *self._columns("choice")]
        few = usual_rounds(self.outcomes, FEW_ROUNDS)
        for outcome in self.outcomes:
            for index, scored in enumerate(outcome.outputs["mix"]):
                if not scored.judged:
                    continue
                whose = [*_whose(outcome, outcome.acts[index]), outcome.streams[index]]
                points: list[tuple[int | None, int | None, Outputs, int]] = []
                points += [(None, None, outcome.outputs, size) for size in range(1, scored.n_rounds + 1)]
                points += [(count, None, outputs, few) for count, outputs in outcome.by_calibration.items()]
                points += [(None, count, outputs, few) for count, outputs in outcome.by_electrodes.items()]
                for n_acts, n_electrodes, outputs, size in points:
                    is_main = n_acts is None and n_electrodes is None
                    for block, row in enumerate(self._blocks(outputs, index, size, is_main=is_main)):
                        yield [*whose, n_acts, n_electrodes, size, block, scored.target, *row]

    def _blocks(self, outputs: Outputs, index: int, size: int, *, is_main: bool) -> Iterator[tuple]:
        """The curves choose by the posterior, whatever ``decision.choice`` says."""
        choices = _choices(outputs, index, size, activations=is_main and self.activations)
        blank = [None] * len(next(iter(choices.values()), []))
        details = [blank] * 3
        if is_main:
            scored = outputs["mix"][index]
            posteriors, summed = scored.posteriors(size), scored.blocks(size, activations=True)
            details = [own.tolist() for own in (posteriors.argmax(1), posteriors.max(1), summed.argmax(1))]
        others = [choices.get(name, blank) for name in self.methods]
        return zip(choices.get("mix", blank), *details, *others, strict=True)

    def stopping(self) -> Rows:
        header = [*_WHOSE, "stream", "rule", "rounds", "flashes", "target", "choice", "correct", "confidence"]
        yield [*header, "accepted", "proof"]
        for outcome in self.outcomes:
            for one in (one for one in outcome.decisions if one.is_judged):
                row = [*_whose(outcome, one.act), one.stream, one.rule, one.rounds, one.flashes]
                yield [*row, *_verdict(one.act, one.choice), one.confidence, int(one.accepted), one.proof]

    def rejection(self) -> Rows:
        """Under each score, the lowest of the stated rates at which the selection is rejected."""
        yield [*_WHOSE, "stream", "rounds", "correct", *CONFIDENCE_SCORES]
        for outcome in self.outcomes:
            for part in outcome.rejections:
                for index, (act, stream) in enumerate(part.acts):
                    kept = (part.kept[name][:, index] for name in CONFIDENCE_SCORES)
                    rates = [None if own.all() else part.rates[own.argmin()] for own in kept]
                    yield [*_whose(outcome, act), stream, part.n_rounds, int(part.correct[index]), *rates]


def write_predictions(folder: Path, outcomes: Sequence[Outcome], rules: Rules) -> None:
    tables = _Tables(outcomes, rules)
    contents = tables.flashes(), tables.acts(), tables.rounds(), tables.stopping(), tables.rejection()
    for name, rows in zip(FILES, contents, strict=True):
        write_csv(folder / name, next(rows), rows)

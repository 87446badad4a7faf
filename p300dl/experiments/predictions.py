"""Every judged flash and act of a run, as CSV."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.storage.files import write_csv
from p300dl.decoding.decision.posterior import idle_chance
from p300dl.decoding.decision.rules import Rules
from p300dl.experiments.evaluation.folds import Outcome


def write_predictions(folder: Path, outcomes: list[Outcome], rules: Rules) -> None:
    methods = list(dict.fromkeys(name for outcome in outcomes for name in outcome.outputs if name != "mix"))

    def flashes() -> Iterator[list[Any]]:
        for outcome in outcomes:
            for index, act in enumerate(outcome.acts):
                logits = [
                    outcome.outputs[name][index].logits if name in outcome.outputs else None
                    for name in ("mix", *methods)
                ]
                for flash in range(len(act)):
                    place = [outcome.person.id, act.session, act.id, int(act.round[flash]), int(act.sample[flash])]
                    label = int(act.label[flash]) if act.label[flash] >= 0 else None
                    lit = " ".join(map(str, np.flatnonzero(act.lit[flash])))
                    yield [
                        *place,
                        lit,
                        label,
                        *(None if own is None else round(float(own[flash]), 6) for own in logits),
                    ]

    def acts() -> Iterator[list[Any]]:
        for outcome in outcomes:
            for act, scored in zip(outcome.acts, outcome.outputs["mix"], strict=True):
                if act.lit.any():
                    choice = int(scored.blocks(None, activations=rules.choice != "posterior")[0].argmax())
                    target, correct = (act.target, int(choice == act.target)) if act.target >= 0 else (None, None)
                    idle = float(idle_chance(scored.evidence(None)[0], rules.idle_prior))
                    confidence = float(scored.posteriors(None)[0, choice])
                    yield [
                        outcome.person.id,
                        act.session,
                        act.id,
                        scored.n_rounds,
                        target,
                        choice,
                        correct,
                        confidence,
                        idle,
                    ]

    header = [
        "subject",
        "session",
        "act",
        "round",
        "sample",
        "lit",
        "label",
        "logit",
        *(f"logit_{name}" for name in methods),
    ]
    write_csv(folder / "predictions_flashes.csv", header, flashes())
    header = ["subject", "session", "act", "rounds", "target", "choice", "correct", "confidence", "idle"]
    write_csv(folder / "predictions_acts.csv", header, acts())

"""What a fold's job gives back."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from p300dl.core.signal.epochs import Act
from p300dl.datasets.people import Person
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model
from p300dl.experiments.evaluation.decisions import Decision, Rejection
from p300dl.experiments.evaluation.patterns import Reliance, Waves
from p300dl.training.ensemble import Ensemble

Outputs = dict[str, list[ScoredAct]]
"""Scored acts by method: ``mix`` is the model itself; then ``network`` and ``head`` alone, and the baselines."""
Histories = dict[str, list[dict[str, float]]]


@dataclass
class Outcome:
    """One person's judged ``acts``. ``streams`` says which block of ``protocol.rounds`` each is.

    ``by_calibration`` has the same acts scored after other amounts of calibration, and ``by_electrodes`` on other
    numbers of electrodes. ``model`` is the one that was tested, if one alone was.
    """

    person: Person
    acts: list[Act]
    outputs: Outputs
    streams: list[int] = field(default_factory=list)
    model: Model | None = None
    by_calibration: dict[int, Outputs] = field(default_factory=dict)
    by_electrodes: dict[int, Outputs] = field(default_factory=dict)
    decisions: list[Decision] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    waves: list[Waves] = field(default_factory=list)
    reliance: list[Reliance] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class FoldResult:
    """``model`` is that of the last fit. ``ranking`` has the electrodes in the order that a search found them."""

    name: str
    outcomes: list[Outcome]
    histories: Histories
    model: Model | None = None
    ranking: list[str] = field(default_factory=list)


def _joined(parts: Sequence[Outputs]) -> Outputs:
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: [act for part in parts for act in part[name]] for name in shared}


def by_person(outcomes: Sequence[Outcome], people: Sequence[Person]) -> list[Outcome]:
    """One outcome for each judged person, in the people's order. The folds of a session are joined."""
    parts = defaultdict(list)
    for outcome in outcomes:
        parts[outcome.person.id].append(outcome)
    joined = []
    for person in (person for person in people if person.id in parts):
        own = parts[person.id]
        whole = Outcome(person, [], _joined([part.outputs for part in own]))
        whole.model = own[0].model if len(own) == 1 else None
        for name in ("acts", "streams", "decisions", "rejections", "waves", "reliance", "warnings"):
            setattr(whole, name, [item for part in own for item in getattr(part, name)])
        for name in ("by_calibration", "by_electrodes"):
            curves = [getattr(part, name) for part in own]
            setattr(whole, name, {count: _joined([curve[count] for curve in curves]) for count in curves[0]})
        joined.append(whole)
    return joined


def training_cost(results: list[FoldResult], wall_seconds: float) -> dict[str, Any]:
    """``training`` of ``metrics.json``. ``results`` end with the last fit, whose network is the one that is counted.

    ``seconds`` sums the epochs of every fit, those before a kill included. ``wall_seconds`` is the time that this run
    spent on fitting, calibrating and scoring.
    """
    network = results[-1].model.network if results[-1].model else None
    sizes = network.sizes if isinstance(network, Ensemble) else []
    histories = [history for result in results for history in result.histories.values()]
    seconds = sum(epoch.get("seconds", math.nan) for history in histories for epoch in history)
    return {
        "parameters": sizes[0] if sizes else None,
        "networks": len(sizes) or None,
        "fits": len(histories),
        "seconds": seconds if histories else None,
        "seconds_per_fit": seconds / len(histories) if histories else None,
        "wall_seconds": wall_seconds,
    }

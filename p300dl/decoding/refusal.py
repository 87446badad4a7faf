"""Why a decoder rejects its own choice."""

import numpy as np

from p300dl.decoding.calibration.adaptation import is_dead
from p300dl.decoding.calibration.fit import SURE
from p300dl.decoding.calibration.response.statistics import Statistics
from p300dl.decoding.decision.posterior import idle_chance, softmax
from p300dl.decoding.decision.rejection import Rejector, Selections, paper_scores, posterior_odds
from p300dl.decoding.decision.rules import Rules, stopped
from p300dl.decoding.model import Model
from p300dl.decoding.running_act import RunningAct

_FAMILIAR = (0.2, 4.0)  # bounds on an act's median distance, which is 1 on the signal that the head was fitted to


def is_doubtful(evidence: float, model: Model, statistics: Statistics | None) -> bool:
    """Under another noise than the model's, evidence is inflated. A frozen model of format 1 decides as it did."""
    unfamiliar = statistics is not None and statistics.unfamiliar and model.state.response.separation is not None
    return unfamiliar and evidence < 2 * SURE


class Refusals:
    def __init__(self, rules: Rules, *, adapt: bool) -> None:
        self._rules, self._adapt = rules, adapt
        self._rejectors: dict[tuple[int, int | None], Rejector] = {}

    def reason(self, act: RunningAct, model: Model, statistics: Statistics | None) -> str | None:
        """None if the choice stands. ``statistics`` are those that follow the signal, even beside a frozen model."""
        rules, evidence = self._rules, act.evidence
        if act.likelihood is None or is_dead(act.epochs):
            return "no_signal"
        if rules.is_idle(evidence):
            return "idle"
        if rules.idle_prior:
            # Without the person's own scaling, even strong evidence from an unfamiliar signal means nothing.
            convincing, familiar = (
                model.is_personal and evidence >= SURE,
                _FAMILIAR[0] < np.median(act.distances) < _FAMILIAR[1],
            )
            if not (convincing or familiar) or is_doubtful(evidence, model, statistics):
                return "unfamiliar_signal"
            # Until two acts have shown a response, no evidence either way is the likeliest result, and is no choice.
            searching = self._adapt and (statistics is None or not statistics.is_established)
            if searching and softmax(act.log_posterior).max() * (1 - idle_chance(evidence, rules.idle_prior)) < 0.5:
                return "low_confidence"
        return "low_confidence" if rules.reject_rate and self._is_among_the_least_sure(act, model) else None

    def _is_among_the_least_sure(self, act: RunningAct, model: Model) -> bool:
        activations, rejector = act.activations(), self._rejector(model, act.n_rounds)
        paper = paper_scores(activations[None, np.isfinite(activations)])
        confidence = rejector.confidence(Selections(posterior_odds(act.log_posterior[None]), paper, np.ones(1, bool)))
        return bool(confidence[0] < rejector.threshold(self._rules.reject_rate))

    def _rejector(self, model: Model, n_rounds: int) -> Rejector:
        """Thresholds from held-out acts that were decided as this one was."""
        reference, rules = model.reference(), self._rules
        size = None if rules.stop_at else min(n_rounds, max(act.n_rounds for act in reference))
        if (key := (id(reference), size)) not in self._rejectors:
            acts = reference if size else [stopped(act, rules) for act in reference if act.judged]
            selections = Selections.of(acts, size, activations=rules.choice != "posterior")
            self._rejectors[key] = Rejector(selections, rules.reject_by)
        return self._rejectors[key]

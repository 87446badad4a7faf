"""Scoring a split's test acts: by the model, on the decoder's own path, and by the baselines."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.adaptation import warm_up
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.decoding.calibration.population.pretraining import Subject
from p300dl.decoding.decision.posterior import posterior
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model, Network
from p300dl.decoding.network import evidence_of_spans, takes_acts
from p300dl.decoding.offline import score_acts
from p300dl.experiments.config.compose import model_config
from p300dl.experiments.config.settings import RunSettings, model_spec
from p300dl.experiments.evaluation.estimators import ClassicalEstimator
from p300dl.experiments.evaluation.results import Outcome, Outputs
from p300dl.experiments.evaluation.splits import Split


def score_split(model: Model, split: Split, n_acts: int, settings: RunSettings) -> Outcome:
    """``model`` was calibrated on ``n_acts``. If it adapts, it meets the acts between those and the test first."""
    lead = split.earlier[n_acts:] if settings.protocol.adapt else []
    outcome = Outcome(split.person, [], {})
    for stream, (before, test) in enumerate(_streams(lead, split.test, settings.protocol.rounds)):
        for scored in _score_stream(model, [*before, *test], settings)[len(before) :]:
            for name, own in scored.items():
                outcome.outputs.setdefault(name, []).append(own)
        outcome.acts += test
        outcome.streams += [stream] * len(test)
    return outcome


def _streams(lead: list[Act], test: list[Act], n_rounds: int | None) -> list[tuple[list[Act], list[Act]]]:
    """One stream of acts; or one for each position of a block of ``n_rounds``, so that none sees another's rounds."""
    if n_rounds is None:
        return [(lead, test)]

    def blocks(acts: list[Act], start: int) -> list[Act]:
        parts = (act.rounds(start, start + n_rounds) for act in acts)
        return [part for part in parts if len(part) and (not start or part.n_rounds == n_rounds)]

    starts = range(0, max(1, max(act.n_rounds for act in test) - n_rounds + 1), n_rounds)
    return [(blocks(lead, start), blocks(test, start)) for start in starts]


def _score_stream(model: Model, acts: list[Act], settings: RunSettings) -> list[dict[str, ScoredAct]]:
    rules, adapts = settings.decision, settings.protocol.adapt
    if adapts and hasattr(model.network, "learn"):
        scored = []
        for act in acts:
            scored += score_acts(warm_up(model, act), [act], rules, adapt=False)
            model = _with_own_adaptation(model, act)
        return scored
    if adapts or model.is_personal:
        return score_acts(model, acts, rules, adapt=adapts)
    # With no act before the test, each is decoded as a first act is.
    return [scored for act in acts for scored in score_acts(model, [act], rules, adapt=True)]


def _with_own_adaptation(model: Model, act: Act) -> Model:
    """A baseline with an adaptive form of its own learns from those of its choices that are likely right."""
    if not act.possible.any():
        return model
    warmed = warm_up(model, act)
    chances = posterior(warmed.logits(act.epochs), act.lit, act.possible)
    chosen = act.lit[:, chances.argmax()]
    labels = chosen.astype(int) if chances.max() > 0.5 and 0 < chosen.sum() < len(chosen) else None
    # Its means are in the scaling of the first act, which must therefore stay.
    network = warmed.network.learn(warmed.prepare(act.epochs), labels)  # type: ignore[union-attr]
    return replace(warmed, network=network)


class Baselines:
    """The usual methods, fitted to a person's calibration, or to the ``others`` where there is none."""

    def __init__(self, names: Sequence[str], frontend: FrontEnd, others: Sequence[list[Act]]) -> None:
        self._estimators = {name: ClassicalEstimator(model_spec(model_config(name)), frontend) for name in names}
        self._frontend, self._others = frontend, others

    @cached_property
    def _pooled(self) -> dict[str, Network]:
        return self._fitted([Subject.of(acts, self._frontend) for acts in self._others]) if self._others else {}

    def _fitted(self, subjects: list[Subject]) -> dict[str, Network]:
        return {name: estimator.join([], subjects) for name, estimator in self._estimators.items()}

    def score(self, calibration: list[Act], first: list[Act], judged: list[Act]) -> Outputs:
        """Without calibration, the person's ``first`` act gives their scaling; without that too, each act its own."""
        if not self._estimators:
            return {}
        own = Subject.of(calibration or first, self._frontend) if calibration or first else None
        classifiers = self._fitted([own]) if own and has_both_classes(calibration) else self._pooled
        outputs: Outputs = {name: [] for name in classifiers}
        for act in judged:
            scaling = (own or Subject.of([act], self._frontend)).scaling
            epochs = scaling.apply(self._frontend.crop(act.epochs), self._frontend)
            for name, classifier in classifiers.items():
                outputs[name].append(_scored_by(classifier, epochs, act))
        return outputs


def _scored_by(classifier: Network, epochs: np.ndarray, act: Act) -> ScoredAct:
    """The plain sum of its logits, with what it makes of the places."""
    scored = ScoredAct.of(act, classifier(epochs))
    if takes_acts(classifier) and act.lit.any():
        spans = scored.spans()
        scored.further_scores.update(evidence_of_spans(classifier, epochs, act.lit, act.times, act.positions, spans))
    return scored

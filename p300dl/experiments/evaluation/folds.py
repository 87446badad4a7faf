"""The job that one worker runs: fit a fold, and score its people's test acts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.people import Person, Signal
from p300dl.decoding.calibration.adaptation import adapt, warm_up
from p300dl.decoding.calibration.fit import as_population
from p300dl.decoding.calibration.held_out import fused
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.decoding.calibration.population.pretraining import Subject, blank_model
from p300dl.decoding.decision.posterior import posterior
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.likelihood import score_act
from p300dl.decoding.metrics import ScoredAct, measure
from p300dl.decoding.model import Model
from p300dl.decoding.signal_monitor import signal_warnings
from p300dl.experiments.config.compose import model_config
from p300dl.experiments.config.settings import RunSettings, model_spec
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation import patterns
from p300dl.experiments.evaluation.estimators import (
    ClassicalEstimator,
    Estimator,
    NetworkEstimator,
)
from p300dl.experiments.evaluation.pipelines import Fitted, train_person, train_population, without_labels
from p300dl.experiments.evaluation.protocols import Fold, Split

Outputs = dict[str, list[ScoredAct]]
"""Scored acts by method: ``mix`` is the model itself; then ``network`` and ``head`` alone, and the baselines."""


@dataclass(frozen=True, eq=False)
class Job:
    """All that a fold needs. A ``brief`` job skips what only a report would use."""

    settings: RunSettings
    frontend: FrontEnd
    signal: Signal
    pretrained: Model | None
    fold: Fold
    folder: Path
    curve: list[int] = field(default_factory=list)
    brief: bool = False
    priors: Model | None = None

    @classmethod
    def of(cls, settings: RunSettings, data: Data, fold: Fold, folder: Path, **rest: Any) -> "Job":
        rest.setdefault("priors", getattr(data, "priors", None))
        return cls(
            settings, data.people.frontend, data.people.signal, data.pretrained, fold, folder / fold.name, **rest
        )

    @property
    def trains(self) -> bool:
        return self.settings.has_network and self.pretrained is None


@dataclass
class Outcome:
    person: Person
    acts: list[Act]
    outputs: Outputs
    model: Model | None = None
    curve: dict[int, dict[str, dict]] = field(default_factory=dict)
    patterns: dict[str, np.ndarray] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass
class FoldResult:
    name: str
    outcomes: list[Outcome]
    histories: dict[str, list[dict[str, float]]]
    model: Model | None = None


class _Runner:
    def __init__(self, job: Job) -> None:
        self.job, self.settings = job, job.settings
        head = replace(self.settings.head, enabled=False) if self.settings.classical else self.settings.head
        self.blank = blank_model(job.frontend, job.signal, head)
        self.alone = self.blank
        if job.priors is not None:
            # The starting model's people join the population, and give a prior to someone who is trained alone.
            self.blank = replace(self.blank, learned=job.priors.learned, population=job.priors.population)
            self.alone = for_channels(replace(self.blank, prior=job.priors.prior), job.signal.channels)
        self.estimator: Estimator | None = None
        if job.pretrained is None and self.settings.classical:
            self.estimator = ClassicalEstimator(self.settings.spec, job.frontend)
        elif job.pretrained is None and self.settings.spec.get("_target_"):
            self.estimator = NetworkEstimator(self.settings, job.frontend, self.blank.ch_names, job.folder)
        self._pooled: dict[str, Any] = {}

    @cached_property
    def population(self) -> Fitted:
        if self.job.pretrained is not None:
            return Fitted(replace(as_population(self.job.pretrained), signal=self.job.signal))
        return train_population(
            self.blank,
            list(self.job.fold.population.values()),
            self.estimator,
            self.settings.trainer.members,
            validate_all=self.settings.protocol.name == "pretrain",
            seed=self.settings.seed,
        )

    @cached_property
    def others(self) -> list[Subject]:
        return [Subject.of(acts, self.job.frontend) for acts in self.job.fold.population.values()]

    def personal(self, split: Split, n_acts: int) -> Fitted:
        acts, members, key = split.first(n_acts), self.settings.trainer.members, f"{split.person.id}/{n_acts}"
        if not has_both_classes(acts):
            model = self.population.model
            return Fitted(model if self.settings.protocol.adapt else without_labels(model, split.first(1)))
        if self.job.pretrained is None and (self.settings.classical or not self.job.fold.population):
            others = self.others if self.settings.model.get("pooled") else []
            return train_person(Fitted(self.alone), acts, self.estimator, members, key, others)
        finetune = self.settings.trainer.finetune
        tunes = not self.settings.head.enabled if finetune is None else finetune
        return train_person(self.population, acts, self.estimator if tunes else None, members, key)

    def blocks(self, acts: list[Act], like: list[Act]) -> list[list[Act]]:
        """Streams of acts: one, or with ``protocol.rounds`` one for each block of that many rounds."""
        size = self.settings.protocol.rounds
        if size is None:
            return [acts]
        starts = range(0, max(1, max(act.n_rounds for act in like) - size + 1), size)
        return [[act.rounds(start, start + size) for act in acts] for start in starts]

    def score(self, model: Model, split: Split, n_acts: int) -> tuple[list[Act], Outputs]:
        adapting = self.settings.protocol.adapt
        lead = split.earlier[n_acts:] if adapting else []
        judged, outputs = [], dict[str, list[ScoredAct]]()
        for position, stream in enumerate(self.blocks([*lead, *split.test], split.test)):
            current = model
            for index, act in enumerate(stream):
                if not len(act) or (position and act.n_rounds < (self.settings.protocol.rounds or 0)):
                    continue
                if index >= len(lead):
                    judged.append(act)
                    # Someone with no act before this one is decoded as --adapt decodes a first act.
                    adaptive, by_flash = adapting or not current.is_personal, self.settings.decision.stop_by == "flash"
                    for name, scored in score_act(
                        warm_up(current, act), act, adaptive=adaptive, by_flash=by_flash
                    ).items():
                        outputs.setdefault(name, []).append(scored)
                if adapting and index + 1 < len(stream):
                    current = _learn(current, act.with_target(UNKNOWN))
        return judged, outputs

    def baselines(self, split: Split, n_acts: int, judged: list[Act]) -> Outputs:
        """The usual methods: on the person's own calibration, or on the other people where there is none."""
        frontend, acts, outputs = self.job.frontend, split.first(n_acts), {}
        calibrated = has_both_classes(acts)
        if not calibrated and not self.job.fold.population:
            return {}
        own = Subject.of(acts or split.first(1), frontend) if acts or split.first(1) else None
        for name in (name for name in self.settings.baselines if name != self.settings.model_name):
            estimator = ClassicalEstimator(model_spec(model_config(name)), frontend)
            if not calibrated and name not in self._pooled:
                self._pooled[name] = estimator.join([], self.others)
            classifier = estimator.join([], [own]) if calibrated and own else self._pooled[name]
            outputs[name] = [
                ScoredAct.of(
                    act,
                    classifier((own or Subject.of([act], frontend)).scaling.apply(frontend.crop(act.epochs), frontend)),
                )
                for act in judged
            ]
        return outputs

    def outcome(self, split: Split) -> Outcome:
        fitted = self.personal(split, split.n_calibration)
        model = fitted.model
        judged, outputs = self.score(model, split, split.n_calibration)
        outcome = Outcome(split.person, judged, outputs)
        if self.job.brief:
            return outcome
        outputs |= self.baselines(split, split.n_calibration, judged)
        outcome.model, outcome.patterns = model, patterns.gather(warm_up(model, split.test[0]), split.test)
        outcome.warnings = signal_warnings(model, split.test)
        for n_acts in self.job.curve:
            point = outputs
            if n_acts != split.n_calibration:
                point = self.score(self.personal(split, n_acts).model, split, n_acts)[1] | self.baselines(
                    split, n_acts, judged
                )
            outcome.curve[n_acts] = {name: measure(acts) for name, acts in point.items()}
        return outcome

    def final(self) -> FoldResult:
        """The model to ship, with the outcomes of its validation."""
        people = list(self.job.fold.population.items())
        if self.job.pretrained is None and len(people) == 1:
            fitted = train_person(
                Fitted(self.alone), people[0][1], self.estimator, self.settings.trainer.members, "all"
            )
        else:
            fitted = self.population
        outcomes = []
        for index, scored in fitted.validation.items() if self.settings.protocol.name == "pretrain" else ():
            outcome = Outcome(Person(people[index][0]), [act for act, _, _ in scored], {})
            outcome.outputs["mix"] = [fused(parts, weights) for _, parts, weights in scored]
            if fitted.model.network is not None:
                outcome.outputs["network"] = [ScoredAct.of(act, parts[0].logits) for act, parts, _ in scored]
            if fitted.model.state.head is not None:
                outcome.outputs["head"] = [parts[1] for _, parts, _ in scored]
            outcome.patterns = patterns.gather(warm_up(fitted.model, outcome.acts[0]), outcome.acts)
            outcomes.append(outcome)
        return FoldResult("final", outcomes, self.histories, fitted.model)

    def run(self) -> FoldResult:
        fold = self.job.fold
        if not fold.splits:
            return self.final()
        return FoldResult(fold.name, [self.outcome(split) for split in fold.splits], self.histories)

    @property
    def histories(self) -> dict[str, list[dict[str, float]]]:
        return self.estimator.histories if isinstance(self.estimator, NetworkEstimator) else {}


def _learn(model: Model, act: Act) -> Model:
    """Adapt without labels. A baseline with an adaptive form of its own learns from choices that are likely right."""
    if hasattr(model.network, "learn") and act.possible.any():
        warmed = warm_up(model, act)
        chances = posterior(warmed.logits(act.epochs), act.lit, act.possible)
        chosen = act.lit[:, chances.argmax()]
        labels = chosen.astype(int) if chances.max() > 0.5 and 0 < chosen.sum() < len(chosen) else None
        # Its means are in the scaling of the first act, which must therefore stay.
        network = warmed.network.learn(warmed.prepare(act.epochs), labels)  # type: ignore[union-attr]
        return replace(warmed, network=network) if model.is_personal else warm_up(replace(model, network=network), act)
    return adapt(model, act)


def run_fold(job: Job) -> FoldResult:
    return _Runner(job).run()

"""The job that one worker runs: fit a fold, and score its people's test acts."""

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from p300dl.core.errors import P300Error
from p300dl.core.signal.epochs import Act, on_channels
from p300dl.core.signal.frontend import FrontEnd
from p300dl.datasets.people import Person, Signal
from p300dl.decoding.calibration.adaptation import warm_up
from p300dl.decoding.calibration.fit import as_population
from p300dl.decoding.calibration.held_out import fused
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.decoding.calibration.population.pretraining import Subject, blank_model
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model
from p300dl.decoding.signal_monitor import signal_warnings
from p300dl.experiments.config.settings import RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.decisions import REJECTION_ROUNDS, Thresholds, decide
from p300dl.experiments.evaluation.electrodes import LONGEST_RANKING, rank_channels
from p300dl.experiments.evaluation.estimators import ClassicalEstimator, Estimator, NetworkEstimator
from p300dl.experiments.evaluation.patterns import reliance_of, waves_of
from p300dl.experiments.evaluation.pipelines import Fitted, train_person, train_population, without_labels
from p300dl.experiments.evaluation.protocols import Fold
from p300dl.experiments.evaluation.results import FoldResult, Histories, Outcome
from p300dl.experiments.evaluation.scoring import Baselines, score_split
from p300dl.experiments.evaluation.splits import Split

MOST_EXPLAINED = 8
"""People for whom a report blanks channels and times, at about twenty passes of the model each."""
Cap = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Job:
    """All that a fold needs. A ``brief`` job skips what only a report would use.

    ``caps`` has the channels of those people whose channels are not ``signal``'s. ``explained`` are the people for
    whom the report shows what the model relies on.
    """

    settings: RunSettings
    frontend: FrontEnd
    signal: Signal
    pretrained: Model | None
    fold: Fold
    folder: Path
    curve: list[int] = field(default_factory=list)
    brief: bool = False
    priors: Model | None = None
    baselines: tuple[str, ...] = ()
    caps: dict[str, Cap] = field(default_factory=dict)
    explained: frozenset[str] = frozenset()

    @classmethod
    def of(cls, settings: RunSettings, data: Data, fold: Fold, folder: Path, **rest: Any) -> "Job":
        people, signal = data.people.members, data.people.signal
        caps = {one.id: one.signal.channels for one in [*people, *data.source] if one.signal}
        known: dict[str, Any] = {
            "priors": data.priors,
            "baselines": settings.baselines or (),
            "caps": {person: cap for person, cap in caps.items() if cap != signal.channels},
            "explained": frozenset(one.id for one in people[:: -(-len(people) // MOST_EXPLAINED)]),
        }
        return cls(settings, data.people.frontend, signal, data.pretrained, fold, folder / fold.name, **known | rest)

    @property
    def trains(self) -> bool:
        return self.settings.has_network and self.pretrained is None

    def cap_of(self, person: str) -> Cap:
        return self.caps.get(person, self.signal.channels)


class _FoldModels:
    """The models of one fold, each fitted when it is first asked for."""

    def __init__(self, job: Job) -> None:
        self.job, self.settings = job, job.settings
        self.histories: Histories = {}
        self._carried: dict[Cap, Fitted] = {}

    def blank(self, cap: Cap) -> Model:
        """With ``trainer.init_from=anycap``, that model's people join the population."""
        job, head = self.job, self.settings.head
        head = replace(head, enabled=False) if self.settings.classical else head
        blank = blank_model(job.frontend, replace(job.signal, channels=cap), head)
        return replace(blank, learned=job.priors.learned, population=job.priors.population) if job.priors else blank

    def alone(self, cap: Cap) -> Fitted:
        """The start for someone who is trained without the fold's other people."""
        blank, priors = self.blank(cap), self.job.priors
        return Fitted(for_channels(replace(blank, prior=priors.prior), cap) if priors else blank)

    def estimator(self, cap: Cap) -> Estimator | None:
        job, settings = self.job, self.settings
        if job.trains:
            return NetworkEstimator(settings, job.frontend, self.blank(cap).ch_names, job.folder, self.histories)
        return ClassicalEstimator(settings.spec, job.frontend) if settings.classical and not job.pretrained else None

    def others(self, cap: Cap) -> list[list[Act]]:
        return [acts for person, acts in self.job.fold.population.items() if self.job.cap_of(person) == cap]

    @cached_property
    def _pooled(self) -> list[Subject]:
        """The other people, for a classical model that learns from them beside the calibration."""
        wanted = self.settings.model.get("pooled")
        return [Subject.of(acts, self.job.frontend) for acts in self.job.fold.population.values()] if wanted else []

    @cached_property
    def _population(self) -> Fitted:
        """It is fitted on the cap that most of the people have."""
        job = self.job
        if job.pretrained is not None:
            return Fitted(replace(as_population(job.pretrained), signal=job.signal))
        caps = [job.cap_of(person) for person in job.fold.population]
        cap = Counter(caps).most_common(1)[0][0]
        return train_population(
            self.blank(cap),
            list(job.fold.population.values()),
            self.estimator(cap),
            self.settings.trainer.members,
            ch_names=[job.frontend.spatial(own)[1] for own in caps] if job.caps else None,
            validate_all=self.settings.protocol.name == "pretrain",
            seed=self.settings.seed,
        )

    def population(self, cap: Cap) -> Fitted:
        if cap == self._population.model.signal.channels:
            return self._population
        if cap not in self._carried:
            self._carried[cap] = self._population.carried_to(cap)
        return self._carried[cap]

    def personal(self, split: Split, n_acts: int) -> Model:
        job, settings = self.job, self.settings
        acts, cap, members = split.first(n_acts), job.cap_of(split.person.id), settings.trainer.members
        key = "/".join(filter(None, (split.person.id, split.part, str(n_acts))))
        if not has_both_classes(acts):
            model = self.population(cap).model
            return model if settings.protocol.adapt else without_labels(model, split.first(1))
        if job.pretrained is None and (settings.classical or not job.fold.population):
            return train_person(self.alone(cap), acts, self.estimator(cap), members, key, self._pooled).model
        finetune = settings.trainer.finetune
        tunes = not settings.head.enabled if finetune is None else finetune
        return train_person(self.population(cap), acts, self.estimator(cap) if tunes else None, members, key).model

    def shipped(self) -> Fitted:
        """The last fit, on every act. With one person, it is theirs."""
        people, cap = list(self.job.fold.population.values()), self.job.signal.channels
        if self.job.pretrained is None and len(people) == 1:
            cap = self.job.cap_of(*self.job.fold.population)
            return train_person(self.alone(cap), people[0], self.estimator(cap), self.settings.trainer.members, "all")
        return self.population(cap)


class _Judge:
    """Scores a fold's people, and gathers what a report shows of them."""

    def __init__(self, models: _FoldModels) -> None:
        self.models, self.job, self.settings = models, models.job, models.settings
        self._baselines: dict[Cap, Baselines] = {}
        self._thresholds: dict[tuple[ScoredAct, int], Thresholds] = {}

    def _scored(self, split: Split, n_acts: int) -> Outcome:
        model = self.models.personal(split, n_acts)
        outcome = score_split(model, split, n_acts, self.settings)
        if self.job.brief:
            return outcome
        cap = self.job.cap_of(split.person.id)
        if cap not in self._baselines:
            names = [name for name in self.job.baselines if name != self.settings.model_name]
            self._baselines[cap] = Baselines(names, self.job.frontend, self.models.others(cap))
        outcome.outputs |= self._baselines[cap].score(split.first(n_acts), split.first(1), outcome.acts)
        outcome.model = model
        for act in (act for acts in outcome.outputs.values() for act in acts):
            for span in act.spans():  # here, on a worker's core, and not in the main process
                act.scores(span)
        return outcome

    def test(self, split: Split) -> Outcome:
        outcome = self._scored(split, split.n_calibration)
        if outcome.model is None:
            return outcome
        self._describe(outcome, outcome.model, split.test)
        self._reject(outcome, outcome.model)
        outcome.warnings = signal_warnings(outcome.model, split.test)
        for count in self.job.curve:
            point = outcome if count == split.n_calibration else self._scored(split, count)
            outcome.by_calibration[count] = point.outputs
        return outcome

    def validation(self, fitted: Fitted) -> list[Outcome]:
        """The last fit's held-out acts, which are all that ``protocol=pretrain`` can be judged on."""
        people, outcomes = list(self.job.fold.population), []
        for index, scored in fitted.validation.items():
            acts = [act for act, _, _ in scored]
            outputs = {"mix": [fused(parts, weights) for _, parts, weights in scored]}
            if fitted.model.network is not None:
                outputs["network"] = [ScoredAct.of(act, parts[0].logits) for act, parts, _ in scored]
                for alone, (_, parts, _) in zip(outputs["network"], scored, strict=True):
                    alone.further_scores.update(parts[0].further_scores)
            if fitted.model.state.head is not None:
                outputs["head"] = [parts[1] for _, parts, _ in scored]
            outcomes.append(Outcome(Person(people[index]), acts, outputs, [0] * len(acts)))
            cap = self.job.cap_of(people[index])
            is_same = cap == fitted.model.signal.channels
            self._describe(outcomes[-1], fitted.model if is_same else self.models.population(cap).model, acts)
        return outcomes

    def _describe(self, outcome: Outcome, model: Model, whole_acts: list[Act]) -> None:
        for stream in dict.fromkeys(outcome.streams):
            rows = [row for row, own in enumerate(outcome.streams) if own == stream]
            acts, scored = [outcome.acts[row] for row in rows], [outcome.outputs["mix"][row] for row in rows]
            outcome.decisions += decide(acts, scored, stream, self.settings.decision)
        outcome.waves = waves_of(whole_acts, model.frontend, model.ch_names)
        if outcome.person.id in self.job.explained:
            outcome.reliance = reliance_of(warm_up(model, whole_acts[0]), whole_acts)

    def _reject(self, outcome: Outcome, model: Model) -> None:
        reference, scored = model.reference(), outcome.outputs["mix"]
        n_rounds = min(REJECTION_ROUNDS, max((act.n_rounds for act in scored if act.judged), default=0))
        if n_rounds and any(act.judged for act in reference):
            key = reference[0], n_rounds  # the people of a fold often share the population's held-out acts
            if key not in self._thresholds:
                self._thresholds[key] = Thresholds(reference, n_rounds, self.settings.decision)
            outcome.rejections = [self._thresholds[key].apply(outcome.acts, scored, outcome.streams)]


def run_fold(job: Job) -> FoldResult:
    if count := job.settings.protocol.select_channels:
        return _on_selected_channels(job, count)
    return _run(job)


def _run(job: Job) -> FoldResult:
    models = _FoldModels(job)
    judge = _Judge(models)
    if job.fold.splits:
        return FoldResult(job.fold.name, [judge.test(split) for split in job.fold.splits], models.histories)
    fitted = models.shipped()
    outcomes = judge.validation(fitted) if job.settings.protocol.name == "pretrain" else []
    return FoldResult(job.fold.name, outcomes, models.histories, fitted.model)


def _on_selected_channels(job: Job, count: int) -> FoldResult:
    """The fold on the electrodes that its training acts choose, and shrinkage LDA on each number of them."""
    names = job.frontend.spatial(job.signal.channels)[1]
    length = count if job.brief else max(count, LONGEST_RANKING)
    if not (ranking := rank_channels(job.fold.training_acts(), job.frontend, length)):
        raise P300Error(
            f"protocol.select_channels has too few labelled flashes to search on in {job.fold.name}. Raise "
            "protocol.calibration_acts."
        )
    inputs = job.frontend.inputs([names[pick] for pick in sorted(ranking[:count])])
    fold = job.fold.changed(partial(on_channels, picks=ranking[:count]))
    result = _run(replace(job, signal=replace(job.signal, channels=tuple(inputs)), fold=fold))
    result.ranking = [names[pick] for pick in ranking]
    if job.brief or not job.fold.splits:
        return result
    for split, outcome in zip(job.fold.splits, result.outcomes, strict=True):
        outcome.waves = waves_of(split.test, job.frontend, names)  # the report shows every electrode
    subsets = [ranking[:size] for size in range(1, len(ranking) + 1)]
    for picks in subsets if len(ranking) == len(names) else [*subsets, list(range(len(names)))]:
        _score_lda(job, picks, result.outcomes)
    return result


def _score_lda(job: Job, picks: list[int], outcomes: list[Outcome]) -> None:
    """Give each outcome its point of the curve over electrodes."""
    fold = job.fold.changed(partial(on_channels, picks=picks))
    lda = Baselines(["lda"], job.frontend, list(fold.population.values()))
    for split, outcome in zip(fold.splits, outcomes, strict=True):
        stores = {(act.source, act.id): act.store for act in split.test}
        judged = [replace(act, store=stores[act.source, act.id]) for act in outcome.acts]
        outcome.by_electrodes[len(picks)] = lda.score(split.calibration, split.first(1), judged)

"""Who is trained on, who is judged, and on which acts."""

import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.signal.epochs import Act
from p300dl.datasets.people import Person
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.experiments.config.settings import ALL, ProtocolSettings, RunSettings
from p300dl.experiments.data import Data
from p300dl.experiments.evaluation.splits import Split, sessions_of, split_in_time, splits_of_session

_CURVE = (0, 1, 2, 4, 8)
_ACROSS_PEOPLE = ("cross_subject", "cross_dataset")
_FOLDS_OF_PEOPLE = 4  # for transfer within sessions, where protocol.folds counts the folds of acts
_CHEAP_FITS, _CHEAP_FLASHES = 40, 50_000  # within these, a Riemannian baseline adds a few seconds to a run

ActsByPerson = dict[str, list[Act]]


@dataclass(frozen=True)
class Fold:
    """An independent job: train on ``population``, then calibrate and judge each split."""

    name: str
    population: ActsByPerson
    splits: list[Split] = field(default_factory=list)

    def changed(self, change: Callable[[list[Act]], list[Act]]) -> "Fold":
        """The same fold of other acts."""
        splits = [replace(split, earlier=change(split.earlier), test=change(split.test)) for split in self.splits]
        return Fold(self.name, {person: change(acts) for person, acts in self.population.items()}, splits)

    def training_acts(self) -> list[list[Act]]:
        """For each person, the labelled acts that this fold learns from and never tests."""
        tested = {(act.source, act.id) for split in self.splits for act in split.test}
        own = ([act for act in split.calibration if (act.source, act.id) not in tested] for split in self.splits)
        return [*self.population.values(), *filter(None, own)]


@dataclass(frozen=True)
class Plan:
    """``final`` is the last fit, on everything. ``curve`` has the amounts of calibration to score."""

    protocol: str
    folds: list[Fold]
    final: Fold
    curve: list[int]
    description: str
    notes: list[str]
    baselines: tuple[str, ...] = ()

    @property
    def splits(self) -> list[Split]:
        return [split for fold in self.folds for split in fold.splits]

    @property
    def trains_on_tested_acts(self) -> bool:
        """Whether one fold learns from the labels of acts that another tests, as in any cross-validation."""
        tested = {(act.source, act.id) for split in self.splits for act in split.test}
        learned = [acts for fold in self.folds for acts in fold.population.values()]
        learned += [split.earlier for split in self.splits]
        return any((act.source, act.id) in tested for acts in learned for act in acts)

    def record(self) -> dict[str, Any]:
        """What ``split.json`` holds."""
        by_person = defaultdict(list)
        for fold in self.folds:
            for split in fold.splits:
                by_person[split.person.id].append((fold.name, split))
        return {
            "format": 1,
            "protocol": self.protocol,
            "subjects": {person: _record_of(own) for person, own in by_person.items()},
            "trained_on": {fold.name: list(fold.population) for fold in self.folds},
        }


def _record_of(splits: list[tuple[str, Split]]) -> dict[str, Any]:
    """One person's sides. Within a session, each of ``folds`` has its own, and ``test`` is all of their tests."""

    def names(acts: list[Act]) -> list[list[Any]]:
        return [[act.session, act.id] for act in acts]

    sides = [{"fold": fold, "calibration": names(one.calibration), "test": names(one.test)} for fold, one in splits]
    test, person = [act for _, split in splits for act in split.test], splits[0][1].person
    whole = {"fold": None, "calibration": [], "test": names(test), "folds": sides} if splits[0][1].part else sides[0]
    return whole | {
        "test_labels": zlib.crc32(b"".join(act.label.astype(np.int8).tobytes() for act in test)),
        "border_flashes_dropped": sum(split.border_flashes for _, split in splits),
        "nan_flashes_dropped": person.dropped,
        "flashes_padded": person.padded,
    }


def shuffled(act: Act, random: np.random.Generator) -> Act:
    """The act with a target drawn at random, by its prior. Flashes that serve no selection exchange their labels."""
    if act.target < 0 or not act.possible.any():
        return replace(act, label=random.permutation(act.label))
    weights = act.possible * (1.0 if act.prior is None else act.prior)
    return act.with_target(int(random.choice(len(weights), p=weights / weights.sum())))


def _with_shuffled_targets(people: list[Person], random: np.random.Generator) -> list[Person]:
    """Test acts are shuffled too. A filter of random labels is a noisy plus or minus the true one, and on true targets
    its gains outweigh its losses, which stop at an accuracy of 0.
    """
    return [replace(person, acts=[shuffled(act, random) for act in person.acts]) for person in people]


def make_plan(settings: RunSettings, data: Data, permutation: int = 0) -> Plan:
    """``permutation``, from 1 on, gives that draw of the control with shuffled targets."""
    protocol, notes = settings.protocol, list(data.notes)
    people, source = data.people.members, data.source
    if protocol.shuffle_targets or permutation:
        random = np.random.default_rng([settings.seed, permutation])
        people, source = _with_shuffled_targets(people, random), _with_shuffled_targets(source, random)
        notes.append("Control run: every act, in training and test, got a random target, so all is at chance.")
    name, everyone = _resolved_name(protocol, people), _teaching([*source, *people])
    if not everyone and data.pretrained is None:
        labels = np.concatenate([act.label for act in people[0].acts])
        raise P300Error(
            f"No person has flashes of both classes: {people[0].acts[0].source} has {(labels == 1).sum()} target and "
            f"{(labels == 0).sum()} non-target flashes. Check the labels, or the code table (dataset.codes)."
        )
    final = Fold("final", everyone)
    if name == "pretrain":
        description = "pretrain: all acts are trained on, and the figures are from validation"
        return Plan(name, [], final, [], description, notes)

    splits = _splits(people, name, protocol, notes)
    if name == "cross_dataset":
        folds, others = [Fold("source", _teaching(source), splits)], "the model or people of protocol.source"
    else:
        folds, others = _folds(splits, everyone, name, settings)
    if data.pretrained is None:
        _require_someone_to_learn_from(folds, name, everyone)
    curve = _curve(protocol, name, splits, notes, can_be_zero=bool(folds[0].population or data.pretrained))
    if not all(split.earlier for split in splits):
        notes.append("With no act before the test, each act is scaled on its own signal, as decode does at first.")
    plan = Plan(name, folds, final, curve, _description(name, protocol, splits, others), notes)
    return replace(plan, baselines=_baselines(settings, plan))


def _resolved_name(protocol: ProtocolSettings, people: list[Person]) -> str:
    if protocol.name != "auto":
        return protocol.name
    sets = {person.data_set for person in people}
    has_single_acts = any(np.median([len(one.acts) for one in people if one.data_set == name]) < 2 for name in sets)
    needs_others = has_single_acts or protocol.calibration_acts == 0
    return "cross_subject" if len(people) > 1 and needs_others else "within_subject"


def _teaching(people: list[Person]) -> ActsByPerson:
    return {person.id: person.acts for person in people if has_both_classes(person.acts)}


def _splits(people: list[Person], name: str, protocol: ProtocolSettings, notes: list[str]) -> list[Split]:
    splits, faults = [], []
    for person in people:
        for acts in sessions_of(person) if name == "within_session" else [person.acts]:
            try:
                if name == "within_session":
                    splits += splits_of_session(person, acts, protocol)
                else:
                    splits.append(split_in_time(person, name, protocol))
            except P300Error as error:
                faults.append(f"Person {person.id} ({acts[0].source}) {error}.")
    if not splits:
        raise P300Error(faults[0])
    left_out = "That session is" if name == "within_session" else "They are"
    notes += [f"{fault} {left_out} left out of the test." for fault in faults]
    return splits


def _folds(splits: list[Split], everyone: ActsByPerson, name: str, settings: RunSettings) -> tuple[list[Fold], str]:
    """The folds, and words for what they learn from beyond a person's own calibration."""
    n_people, n_folds = len({split.person.id for split in splits}), settings.protocol.folds
    transfer = settings.transfer
    if transfer is None:
        transfer = settings.protocol.name == "auto" and n_people > 2
    if name != "cross_subject" and not (transfer and n_people > 1):
        return [Fold(f"person-{index}", {}, [split]) for index, split in enumerate(splits)], "no other people"
    if name in ("cross_subject", "within_session"):
        folds = _folds_of_people(splits, everyone, n_folds if name == "cross_subject" else _FOLDS_OF_PEOPLE)
        return folds, "all acts of the people in the other folds"
    pool = {split.person.id: split.calibration or split.first(len(split.earlier)) for split in splits}
    pool = {person: acts for person, acts in pool.items() if has_both_classes(acts)}
    return _folds_of_people(splits, pool, n_folds), "the calibration acts of the people in the other folds"


def _folds_of_people(splits: list[Split], pool: ActsByPerson, wanted: int | str) -> list[Fold]:
    people = list(dict.fromkeys(split.person.id for split in splits))
    n_folds, order = len(people) if wanted == ALL else min(int(wanted), len(people)), np.arange(len(people))
    # People come set by set. Dealt out in turn, every fold gets its share of each set.
    is_pooled = len({split.person.data_set for split in splits}) > 1
    parts = [order[start::n_folds] for start in range(n_folds)] if is_pooled else np.array_split(order, n_folds)
    folds = []
    for index, positions in enumerate(parts):
        judged = {people[position] for position in positions}
        population = {person: acts for person, acts in pool.items() if person not in judged}
        folds.append(Fold(f"fold-{index}", population, [split for split in splits if split.person.id in judged]))
    return folds


def _require_someone_to_learn_from(folds: list[Fold], name: str, everyone: ActsByPerson) -> None:
    for fold in (fold for fold in folds if not fold.population):
        if name in _ACROSS_PEOPLE:
            raise P300Error(
                f"protocol={name} needs other people with labelled acts to train on, but the data has only "
                f"{listing(everyone)}. Add people, or use protocol=within_subject."
            )
        if any(not split.n_calibration for split in fold.splits):
            raise P300Error("protocol.calibration_acts=0 needs other people to learn from. Use protocol=cross_subject.")


def _curve(
    protocol: ProtocolSettings, name: str, splits: list[Split], notes: list[str], *, can_be_zero: bool
) -> list[int]:
    asked = protocol.curve
    if asked is None:
        asked = list(_CURVE) if name in _ACROSS_PEOPLE and not protocol.adapt else []
    shortest = min(len(split.earlier) for split in splits)
    curve = sorted({count for count in asked if count <= shortest and (count or can_be_zero)})
    if beyond := sorted(set(protocol.curve or ()) - set(curve)):
        notes.append(
            f"The curve lacks {listing(beyond)}: people have {shortest} acts before the test, and 0 needs other "
            "people. Lower protocol.test_acts."
        )
    return curve if len(curve) > 1 else []


def _baselines(settings: RunSettings, plan: Plan) -> tuple[str, ...]:
    """Those asked for; or else the linear ones that suit the data, and the Riemannian one where it is cheap."""
    if settings.baselines is not None:
        return settings.baselines
    has_places = any(act.positions is not None for split in plan.splits for act in split.test)
    linear = ("lda", "toeplitz_lda", "places_lda") if has_places else ("lda", "toeplitz_lda")
    amounts = [(split, count) for split in plan.splits for count in {split.n_calibration, *plan.curve}]
    fits = [split.earlier[:count] for split, count in amounts if count]
    if any(not count for _, count in amounts):
        fits += [[act for acts in fold.population.values() for act in acts] for fold in plan.folds]
    if len(fits) <= _CHEAP_FITS and sum(len(act) for acts in fits for act in acts) <= _CHEAP_FLASHES:
        return *linear, "xdawn_ts"
    plan.notes.append(f"A Riemannian baseline would be slow here. baselines=[{','.join(linear)},xdawn_ts] adds one.")
    return linear


def _description(name: str, protocol: ProtocolSettings, splits: list[Split], others: str) -> str:
    calibration = _range([len(split.calibration) for split in splits])
    test = _range([len(split.test) for split in splits])
    title = f"{name} (chosen for this data)" if protocol.name == "auto" else name
    sides = f"each person calibrates on {calibration} and is tested on {test}"
    if name == "within_session":
        sides = f"each fold of a session is tested once, on {test}, by a model of that session's other {calibration}"
    adapting = ", adapting without labels" if protocol.adapt else ""
    return f"{title}: {sides}{adapting}; learning draws on {others}"


def _range(counts: list[int]) -> str:
    if min(counts) != max(counts):
        return f"{min(counts)} to {max(counts)} acts"
    return f"{counts[0]} act{'s' * (counts[0] != 1)}"

"""Who is trained on, who is judged, and on which acts."""

import zlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.signal.epochs import Act, purge
from p300dl.datasets.people import Person
from p300dl.decoding.calibration.fit import FEWEST_FLASHES
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.experiments.config.settings import ProtocolSettings, RunSettings
from p300dl.experiments.data import Data

_CURVE = (0, 1, 2, 4, 8)


@dataclass(frozen=True)
class Split:
    """One person's acts: ``earlier`` ones, of which the first ``n_calibration`` calibrate, then ``test``."""

    person: Person
    earlier: list[Act]
    n_calibration: int
    test: list[Act]

    def first(self, n_acts: int) -> list[Act]:
        """The first acts, without the flashes that share a raw sample with the test."""
        return purge(self.earlier[:n_acts], self.test)

    @property
    def calibration(self) -> list[Act]:
        return self.first(self.n_calibration)


@dataclass(frozen=True)
class Fold:
    """An independent job: train on ``population``, then calibrate and judge each split."""

    name: str
    population: dict[str, list[Act]]
    splits: list[Split] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    protocol: str
    folds: list[Fold]
    final: Fold
    curve: list[int]
    description: str
    notes: list[str]

    def record(self) -> dict[str, Any]:
        """What ``split.json`` holds."""

        def names(acts: list[Act]) -> list[list[Any]]:
            return [[act.session, act.id] for act in acts]

        return {
            "format": 1,
            "protocol": self.protocol,
            "subjects": {
                split.person.id: {
                    "fold": fold.name,
                    "calibration": names(split.calibration),
                    "test": names(split.test),
                    "test_labels": zlib.crc32(b"".join(act.label.astype(np.int8).tobytes() for act in split.test)),
                    "border_flashes_dropped": sum(map(len, split.earlier[: split.n_calibration]))
                    - sum(map(len, split.calibration)),
                    "nan_flashes_dropped": split.person.dropped,
                    "flashes_padded": split.person.padded,
                }
                for fold in self.folds
                for split in fold.splits
            },
            "trained_on": {fold.name: list(fold.population) for fold in self.folds},
        }


def _resolve(protocol: ProtocolSettings, people: list[Person]) -> str:
    if protocol.name != "auto":
        return protocol.name
    sets = {person.data_set for person in people}
    single_acts = any(np.median([len(one.acts) for one in people if one.data_set == name]) < 2 for name in sets)
    return "cross_subject" if len(people) > 1 and (single_acts or protocol.calibration_acts == 0) else "within_subject"


def _split(person: Person, name: str, protocol: ProtocolSettings) -> Split:
    """Raises an error that is worded for one person."""
    acts, n_calibration, n_test = person.acts, protocol.calibration_acts, protocol.test_acts
    alone = name in ("within_subject", "cross_session")
    marked = [] if all(act.calibration for act in acts) else [act for act in acts if act.calibration]
    if name == "cross_session":
        if acts[0].session == acts[-1].session:
            raise P300Error("has one session, and protocol=cross_session needs two. Use protocol=within_subject")
        later = [act for act in acts if act.session == acts[-1].session]
    elif marked and n_calibration is None and n_test is None:
        later = [act for act in acts if not act.calibration]
    else:
        acts = [*marked, *(act for act in acts if act not in marked)]
        if n_calibration is None and not alone:
            n_calibration = len(marked) or min(1, len(acts) - (n_test or 1))
        if n_test is None:
            n_test = len(acts) // 2 if n_calibration is None else len(acts) - max(n_calibration, len(marked))
            n_test -= n_calibration == 0 and not marked and n_test > 1  # the first act gives the scaling
        later = acts[-n_test:] if 0 < n_test <= len(acts) else []
    test = later[-n_test:] if n_test and name == "cross_session" else later
    earlier = [act for act in acts if act not in later]
    n_calibration = len(earlier) if n_calibration is None else n_calibration
    if not test or not 0 <= n_calibration <= len(earlier) or (alone and not earlier):
        raise P300Error(
            f"has {len(acts)} act{'s' * (len(acts) != 1)}: too few for {max(n_calibration, int(alone))} to "
            "calibrate on "
            f"and {max(n_test or 1, 1)} to test. Lower protocol.calibration_acts or protocol.test_acts, or record more"
        )
    split = Split(person, earlier, n_calibration, test)
    if n_calibration and not (
        has_both_classes(split.calibration) and sum(map(len, split.calibration)) >= FEWEST_FLASHES
    ):
        labels = np.concatenate([[], *(act.label for act in split.calibration)])
        raise P300Error(
            f"has {(labels == 1).sum()} target and {(labels == 0).sum()} non-target flashes to calibrate on, and both "
            f"classes are needed, {FEWEST_FLASHES} flashes at least. Check the labels, or raise "
            "protocol.calibration_acts"
        )
    return split


def _splits(people: list[Person], name: str, protocol: ProtocolSettings, notes: list[str]) -> list[Split]:
    splits, faults = [], []
    for person in people:
        try:
            splits.append(_split(person, name, protocol))
        except P300Error as error:
            faults.append(f"Person {person.id} ({person.acts[0].source}) {error}.")
    if not splits:
        raise P300Error(faults[0])
    notes += [f"{fault} They are left out of the test." for fault in faults]
    return splits


def _shuffled(acts: list[Act], seed: int) -> list[Act]:
    """The control: each labelled act gets a target at random."""
    shuffled = []
    for act in acts:
        random = np.random.default_rng([seed, zlib.crc32(act.sample.tobytes()), act.id, max(act.target, 0)])
        if act.target >= 0 and act.possible.any():
            shuffled.append(act.with_target(int(random.choice(np.flatnonzero(act.possible)))))
        else:
            shuffled.append(replace(act, label=random.permutation(act.label)))
    return shuffled


def make_plan(settings: RunSettings, data: Data) -> Plan:
    protocol, people, notes = settings.protocol, data.people.members, list(data.notes)
    name = _resolve(protocol, people)

    def taught(acts: dict[str, list[Act]]) -> dict[str, list[Act]]:
        kept = {person: own for person, own in acts.items() if has_both_classes(own)}
        return {
            person: _shuffled(own, settings.seed) if protocol.shuffle_targets else own for person, own in kept.items()
        }

    everyone = taught({person.id: person.acts for person in [*data.source, *people]})
    if not everyone and data.pretrained is None:
        labels = np.concatenate([act.label for act in people[0].acts])
        raise P300Error(
            f"No person has flashes of both classes: {people[0].acts[0].source} has {(labels == 1).sum()} target and "
            f"{(labels == 0).sum()} non-target flashes. Check the labels, or the code table (dataset.codes)."
        )
    final = Fold("final", everyone)
    if protocol.shuffle_targets:
        notes.append("Control run: the targets of all training acts were shuffled, so accuracy should be at chance.")
    if name == "pretrain":
        return Plan(
            name, [], final, [], "pretrain: all acts are trained on, and the figures are from validation", notes
        )
    splits = _splits(people, name, protocol, notes)
    if protocol.shuffle_targets:
        splits = [replace(split, earlier=_shuffled(split.earlier, settings.seed)) for split in splits]

    wants_transfer = settings.transfer if settings.transfer is not None else protocol.name == "auto" and len(splits) > 2
    if name == "cross_dataset":
        folds = [Fold("source", taught({person.id: person.acts for person in data.source}), splits)]
        others = "the model or people of protocol.source"
    elif name == "cross_subject":
        folds, others = _people_folds(splits, everyone, protocol.folds), "all acts of the people in the other folds"
    elif wants_transfer and len(splits) > 1:
        pool = {split.person.id: split.calibration or split.first(len(split.earlier)) for split in splits}
        folds = _people_folds(
            splits, {key: acts for key, acts in pool.items() if has_both_classes(acts)}, protocol.folds
        )
        others = "the calibration acts of the people in the other folds"
    else:
        folds, others = [Fold(f"person-{index}", {}, [split]) for index, split in enumerate(splits)], "no other people"
    for fold in folds:
        if not fold.population and data.pretrained is None and (name.startswith("cross_") and name != "cross_session"):
            raise P300Error(
                f"protocol={name} needs other people with labelled acts to train on, but the data has only "
                f"{listing(everyone)}. Add people, or use protocol=within_subject."
            )
        if not fold.population and data.pretrained is None and any(not split.n_calibration for split in fold.splits):
            raise P300Error("protocol.calibration_acts=0 needs other people to learn from. Use protocol=cross_subject.")
    curve = protocol.curve
    if curve is None:
        curve = list(_CURVE) if name in ("cross_subject", "cross_dataset") and not protocol.adapt else []
    shortest = min(len(split.earlier) for split in splits)
    curve = sorted({n for n in curve if n <= shortest and (n or folds[0].population or data.pretrained)})
    if beyond := sorted(set(protocol.curve or ()) - set(curve)):
        notes.append(
            f"The curve lacks {listing(beyond)}: people have {shortest} acts before the test, and 0 needs other "
            "people. "
            "Lower protocol.test_acts."
        )
    if not shortest:
        notes.append(
            "With no act before the test, each act is scaled on its own signal, as decode --adapt does at first."
        )
    calibration, test = (_range([len(getattr(split, part)) for split in splits]) for part in ("calibration", "test"))
    description = (
        f"{name}{' (chosen for this data)' * (protocol.name == 'auto')}: each person calibrates on {calibration} "
        f"and is tested on {test}{', adapting without labels' * protocol.adapt}; learning draws on {others}"
    )
    return Plan(name, folds, final, curve if len(curve) > 1 else [], description, notes)


def _people_folds(splits: list[Split], pool: dict[str, list[Act]], n_folds: int) -> list[Fold]:
    folds = []
    n_folds, order = min(n_folds, len(splits)), np.arange(len(splits))
    # People come set by set. Dealt out in turn, every fold gets its share of each set.
    is_pooled = len({split.person.data_set for split in splits}) > 1
    parts = [order[start::n_folds] for start in range(n_folds)] if is_pooled else np.array_split(order, n_folds)
    for index, positions in enumerate(parts):
        judged = [splits[position] for position in positions]
        ids = {split.person.id for split in judged}
        folds.append(
            Fold(f"fold-{index}", {person: acts for person, acts in pool.items() if person not in ids}, judged)
        )
    return folds


def _range(counts: list[int]) -> str:
    if min(counts) != max(counts):
        return f"{min(counts)} to {max(counts)} acts"
    return f"{counts[0]} act{'s' * (counts[0] != 1)}"

"""How a population's model and a person's model are fitted.

Networks are cross-fitted: each member of an ensemble holds out other people, or other acts. The held-out part stops
it early, and gives honest logits for the mix, the temperature and the thresholds. The ensemble still sees everything.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act, purge
from p300dl.decoding.calibration.fit import with_latency_of
from p300dl.decoding.calibration.fusion import Fusion
from p300dl.decoding.calibration.person import calibrated, has_both_classes
from p300dl.decoding.calibration.population.averages import Average
from p300dl.decoding.calibration.population.pretraining import Subject, Validation, average_of, fit_population
from p300dl.decoding.inputs import for_channels
from p300dl.decoding.model import Model, Network
from p300dl.experiments.evaluation.estimators import Estimator

_USUAL_WEIGHTS = (0.25, 0.75)  # of the network and the head, until held-out acts say otherwise


@dataclass
class Fitted:
    """A model, the members of its ensemble, and its held-out acts by person (the only person is 0).

    Where the people have several caps, ``averages`` has everyone's, from which a prior is made for any cap.
    """

    model: Model
    members: list[Any] = field(default_factory=list)
    validation: Validation = field(default_factory=dict)
    averages: tuple[Average, ...] = ()

    def carried_to(self, channels: Sequence[str]) -> "Fitted":
        """The same population for another cap. Its network must be one that takes the electrodes' places."""
        model = for_channels(replace(self.model, population=self.averages), channels)
        network = model.network.on_cap(model.ch_names)  # type: ignore[union-attr]
        members = [member.on_cap(model.ch_names) for member in self.members]
        return replace(self, model=replace(model, network=network), members=members)


def held_out_parts(count: int, n_members: int) -> list[np.ndarray]:
    """What each member holds out: stretches that cover everything, or the last fifth for a single member."""
    if count < 2:
        return [np.zeros(0, int)]
    if n_members == 1:
        return [np.arange(count - max(1, count // 5), count)]
    return np.array_split(np.arange(count), min(n_members, count))


def _by_acts(subject: Subject, part: np.ndarray) -> tuple[Subject, Subject]:
    """The person's acts to train on, and those at the positions ``part`` to validate on. They share no raw sample."""
    validation = [subject.acts[index] for index in part]
    train = purge([act for act in subject.acts if act not in validation], validation)
    if not has_both_classes(train):
        train, validation = subject.acts, []
    return replace(subject, acts=train), replace(subject, acts=validation)


def _by_people(population: list[Subject], part: np.ndarray) -> tuple[list[Subject], list[Subject]]:
    """The people to train on, and those at the positions ``part``. A single person holds out their last acts."""
    if len(population) == 1:
        train, validation = _by_acts(population[0], held_out_parts(len(population[0].acts), 1)[0])
        return [train], [validation]
    return [one for index, one in enumerate(population) if index not in part], [population[index] for index in part]


def train_population(
    blank: Model,
    people: list[list[Act]],
    estimator: Estimator | None,
    n_members: int,
    *,
    ch_names: Sequence[Sequence[str]] | None = None,
    validate_all: bool = False,
    seed: int = 0,
) -> Fitted:
    """``ch_names`` has each person's channels, where those differ.

    People of another cap than ``blank``'s then train the network and join the prior. Those of its own also set the mix.
    """
    population = [Subject.of(acts, blank.frontend) for acts in people]
    on_this_cap, averages = list(range(len(people))), blank.population
    if ch_names is not None:
        population = [replace(one, ch_names=tuple(names)) for one, names in zip(population, ch_names, strict=True)]
        on_this_cap = [index for index, names in enumerate(ch_names) if list(names) == blank.ch_names]
        own = [average_of(subject, blank) for subject in population]
        elsewhere = [average for index, average in enumerate(own) if index not in on_this_cap]
        averages, blank = (*averages, *own), replace(blank, population=(*averages, *elsewhere))
    here = [population[index] for index in on_this_cap]
    if blank.settings.episodes and blank.settings.enabled and len(here) + len(blank.population) > 1:
        from p300dl.training.episodes.fit import fit_hyperparameters

        blank = replace(blank, learned=fit_hyperparameters(blank, here, seed=seed))
    members = []
    unseen: dict[int, Network] = {}  # by person, the member that was not trained on them
    if estimator is not None:
        for index, part in enumerate(held_out_parts(len(population), n_members)):
            members.append(estimator.fit(*_by_people(population, part), f"population/{index}"))
            unseen |= dict.fromkeys(part.tolist(), members[-1])
        blank = with_network(blank, estimator.join(members, population))
    model, scored = fit_population(blank, here, lambda index: unseen.get(on_this_cap[index]), validate_all=validate_all)
    return Fitted(model, members, {on_this_cap[index]: own for index, own in scored.items()}, averages)


def with_network(blank: Model, network: Network) -> Model:
    weights = np.array(_USUAL_WEIGHTS if blank.settings.enabled else (1.0, 0.0))
    return replace(blank, network=network, state=replace(blank.state, mix=weights), fusion=Fusion.constant(weights))


def with_fixed_latency(model: Model) -> Model:
    """For a network that was trained on one person, and so has learned their timing."""
    return replace(model, settings=replace(model.settings, latency_spread=0.0))


def train_person(
    start: Fitted,
    acts: list[Act],
    estimator: Estimator | None,
    n_members: int,
    key: str,
    others: Sequence[Subject] = (),
) -> Fitted:
    """Train the classifier on a person's own acts, from the members of ``start`` if it has any, and then calibrate.

    ``others`` join the training data.
    """
    model, members = start.model, []
    unseen: dict[int, Network] | None = None  # by act, the member that was not trained on it
    if estimator is not None:
        own, unseen = Subject.of(acts, model.frontend), {}
        parts = held_out_parts(len(acts), n_members)
        for index in range(max(len(parts), len(start.members))):
            train, validation = _by_acts(own, parts[index % len(parts)])
            origin = start.members[index % len(start.members)] if start.members else None
            members.append(estimator.fit([*others, train], [validation], f"{key}/{index}", origin))
            unseen |= {acts.index(act): members[-1] for act in validation.acts}
        network = estimator.join(members, [*others, own])
        model = with_fixed_latency(replace(model, network=network) if start.members else with_network(model, network))
    done = calibrated(model, acts, unseen)
    validation_acts = [(act, scored, done.model.state.weights) for act, scored in done.held_out]
    return Fitted(done.model, members, {0: validation_acts} if validation_acts else {})


def without_labels(population: Model, first: list[Act]) -> Model:
    """No calibration: the person's first act, if one comes before the test, gives scaling and latency."""
    return with_latency_of(population, first[0].with_target(UNKNOWN)) if first else population

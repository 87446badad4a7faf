"""What other people give to a new person: a prior, a default state, and fusion weights from held-out data."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act, purge
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.threads import one_thread
from p300dl.datasets.people import Signal
from p300dl.decoding.calibration.fit import FEWEST_FLASHES, fit, with_latency_of
from p300dl.decoding.calibration.fusion import Fusion
from p300dl.decoding.calibration.held_out import Parts, fit_fusion, fused
from p300dl.decoding.calibration.noise.fit import flash_weights, time_covariance
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics, Scaling, fit_scaling
from p300dl.decoding.calibration.person import without_lapses
from p300dl.decoding.calibration.population.any_cap import with_default_state
from p300dl.decoding.calibration.population.averages import Average, prior_for
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.calibration.response.soft_labels import label_regressor
from p300dl.decoding.likelihood import part_responses
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model, Network, State

CALIBRATION_ACTS = (0, 1, 2, 4, 8)
SAME_SETUP = 5 / 6
"""The chance that a model of one cap is used on the set-up that it was trained on."""
_MOST_HELD_OUT_PEOPLE, _MOST_JUDGED_ACTS = 24, 8  # more would no longer move three numbers
_MOST_FLASHES_PER_PERSON, _SCALING_FLASHES = 6000, 600  # these bound the memory that one person takes
_UNCHECKED_TEMPERATURE = 1.5  # for a population in which no one can be held out

Validation = dict[int, list[tuple[Act, Parts, np.ndarray]]]
"""By person: held-out acts, their scores by the file's own labels, and the weights (network, head) that fuse them."""


@dataclass(frozen=True, eq=False)
class Subject:
    """One person of the population, with their own scaling. ``ch_names`` are given if their cap is not the model's."""

    acts: list[Act]
    scaling: Scaling
    stated: dict[Act, Act] = field(default_factory=dict)
    ch_names: tuple[str, ...] = ()
    relabelled: tuple[str, ...] = ()

    @classmethod
    def of(cls, acts: list[Act], frontend: FrontEnd) -> "Subject":
        step = max(1, sum(map(len, acts)) // _SCALING_FLASHES)
        return cls(acts, fit_scaling(np.concatenate([act.store[act.rows[::step]] for act in acts]), frontend))

    @classmethod
    def without_lapses(cls, acts: list[Act], blank: Model) -> "Subject":
        corrected, relabelled = without_lapses(blank, acts)
        stated = {new: old for new, old in zip(corrected, acts, strict=True) if new is not old}
        return replace(cls.of(corrected, blank.frontend), stated=stated, relabelled=tuple(relabelled))

    def labelled(self) -> list[Act]:
        """The labelled flashes, act by act, thinned if there are very many."""
        labelled = [act.take(act.label >= 0) for act in self.acts if act.labelled]
        return labelled[:: max(1, -(-sum(map(len, labelled)) // _MOST_FLASHES_PER_PERSON))]

    def flashes(self, frontend: FrontEnd) -> tuple[np.ndarray, np.ndarray]:
        """Labelled epochs (flashes, channels, samples), scaled, and their labels."""
        labelled = self.labelled() or [self.acts[0].take(slice(0))]
        epochs = frontend.crop(np.concatenate([act.epochs for act in labelled]))
        return self.scaling.apply(epochs, frontend), np.concatenate([act.label for act in labelled])


def blank_model(frontend: FrontEnd, signal: Signal, settings: HeadSettings) -> Model:
    """A model that has no network and knows no one yet."""
    n_channels = len(frontend.spatial(signal.channels)[0])
    scaling = Scaling(np.zeros((n_channels, 1)), np.ones((n_channels, 1)), np.eye(n_channels))
    weights = np.array([0.0, 1.0])
    state = State(scaling, 0.0, None, np.zeros(2), weights, 1.0)
    return Model(frontend, signal, state, Fusion.constant(weights), settings=settings)


@one_thread()
def average_of(subject: Subject, blank: Model) -> Average:
    """The person's template and noise."""
    frontend, acts = blank.frontend, subject.labelled()
    padded = np.concatenate([act.epochs for act in acts])
    channels = ChannelStatistics.of(padded, frontend)
    scaling = channels.scaling()
    whitened = scaling.apply(frontend.crop(padded), frontend)
    weight = flash_weights(whitened)
    regressor = np.concatenate([label_regressor(act, blank.learned.spacing)[:, 0] for act in acts])
    regressor = regressor - weight @ regressor / weight.sum()
    template = np.tensordot(weight * regressor, whitened, 1) / max(weight @ regressor**2, 1e-9)
    time = time_covariance(whitened * np.sqrt(weight)[:, None, None].astype(np.float32))
    lags = np.array([time.diagonal(lag).mean() for lag in range(len(time))])
    template = np.linalg.solve(scaling.whitening, template)
    ch_names = subject.ch_names or tuple(blank.ch_names)
    return Average(ch_names, frontend.times, template, channels.deviation, channels.covariance, lags)


def as_newcomer(
    model: Model, acts: Sequence[Act], n_acts: int, among: Collection[Act] | None = None
) -> tuple[Model, list[Act]] | None:
    """The model calibrated on a person's first acts, and their last acts to judge it on, if there are any."""
    acts = [act for act in acts if act.labelled]
    judged = [act for act in acts[max(n_acts, 1) :] or acts if among is None or act in among][-_MOST_JUDGED_ACTS:]
    calibration = purge(acts[:n_acts], judged) if n_acts else acts[:1]
    if n_acts >= len(acts) or not judged or sum(map(len, calibration)) < FEWEST_FLASHES:
        return None
    if n_acts:
        return fit(model, calibration).model, judged
    return with_latency_of(model, calibration[0].with_target(UNKNOWN)), judged


def scored_parts(model: Model, act: Act) -> Parts:
    scores, (network, head) = model.read(act.epochs).scores, part_responses(model)
    return ScoredAct.of(act, scores[:, 0], network), ScoredAct.of(act, scores[:, 1], head)


@one_thread()
def fit_population(
    blank: Model,
    subjects: list[Subject],
    unbiased: Callable[[int], Network | None],
    *,
    validate_all: bool = False,
    held_out: Collection[Act] | None = None,
) -> tuple[Model, Validation]:
    """Give ``blank`` its prior and defaults. ``unbiased(i)`` is a network that was not trained on person ``i``.

    ``held_out``, if given, are the only acts that it was not trained on. People in ``blank.population`` join the prior.
    The validation is after one act of calibration, or none where people have a single act.
    """
    averages = [average_of(subject, blank) for subject in subjects]
    earlier, blank = blank.population, replace(blank, population=())
    trials: dict[int, list[tuple[int, float, list[tuple[Act, Parts]]]]] = {}
    strangers = [index for index in range(len(subjects)) if blank.network is None or unbiased(index) is not None]
    step = max(1, -(-len(strangers) // _MOST_HELD_OUT_PEOPLE))
    for position, index in enumerate(strangers if len(subjects) + len(earlier) > 1 else []):
        if position % step and not validate_all:
            continue
        others = [*earlier, *averages[:index], *averages[index + 1 :]]
        model = replace(
            blank, prior=prior_for(others, blank.ch_names, blank.frontend.times, SAME_SETUP), network=unbiased(index)
        )
        stated = [subjects[index].stated.get(act, act) for act in subjects[index].acts]
        for n_acts in CALIBRATION_ACTS[:2] if position % step else CALIBRATION_ACTS:
            if newcomer := as_newcomer(model, stated, n_acts, held_out):
                scored = [(act, scored_parts(newcomer[0], act)) for act in newcomer[1]]
                trials.setdefault(n_acts, []).append((index, newcomer[0].state.information, scored))
    knots = {n_acts: _knot(group, blank) for n_acts, group in trials.items() if n_acts < 2 or len(group) > 1}
    ordered = sorted(knots.values(), key=lambda knot: knot[0])
    model = replace(blank, fusion=Fusion.constant(blank.state.mix, _UNCHECKED_TEMPERATURE))
    if ordered:
        references = tuple(
            (information, [fused(parts, weights) for own in validation.values() for _, parts, weights in own])
            for information, _, _, validation in ordered
        )
        fusion = Fusion(*(np.array([knot[column] for knot in ordered]) for column in range(3)))
        model = replace(blank, fusion=fusion, held_out=references)
    people = [*earlier, *averages]
    prior = prior_for(people, blank.ch_names, blank.frontend.times, SAME_SETUP)
    model = with_default_state(model, people, prior, _network_moments(model, subjects))
    return model, (knots.get(1) or ordered[0])[3] if ordered else {}


def _knot(
    trials: list[tuple[int, float, list[tuple[Act, Parts]]]], blank: Model
) -> tuple[float, np.ndarray, float, Validation]:
    """The information, weights and temperature of one amount of calibration."""
    weights, temperature = fit_fusion([parts for _, _, scored in trials for _, parts in scored], blank.state.mix)
    validation = {index: [(act, parts, weights / temperature) for act, parts in scored] for index, _, scored in trials}
    return float(np.mean([information for _, information, _ in trials])), weights, temperature, validation


def _network_moments(model: Model, subjects: list[Subject]) -> tuple[float, float]:
    if model.network is None:
        return 0.0, 0.0
    sample = subjects[:: -(-len(subjects) // _MOST_HELD_OUT_PEOPLE)]
    crop = model.frontend.crop
    logits = np.concatenate(
        [model.network(one.scaling.apply(crop(one.acts[0].epochs), model.frontend)) for one in sample]
    )
    return float(logits.mean()), float(logits.var())

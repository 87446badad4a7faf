"""What other people give to a new person: a prior, a default state, and fusion weights from held-out data."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act, purge
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.threads import one_thread
from p300dl.datasets.people import Signal
from p300dl.decoding.calibration.fit import FEWEST_FLASHES, fit, with_latency_of
from p300dl.decoding.calibration.fusion import UNCHECKED_TEMPERATURE, Fusion
from p300dl.decoding.calibration.held_out import fit_fusion, fused
from p300dl.decoding.calibration.noise.fit import flash_weights, time_covariance
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics, Scaling, fit_scaling
from p300dl.decoding.calibration.population.any_cap import with_default_state
from p300dl.decoding.calibration.population.averages import Average, prior_for
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.calibration.response.places import has_placed_target, side_contrast
from p300dl.decoding.calibration.response.spacing import SpacingStatistics
from p300dl.decoding.likelihood import Parts, score_parts
from p300dl.decoding.metrics import ScoredAct
from p300dl.decoding.model import Model, Network, State

CALIBRATION_ACTS = (0, 1, 2, 4, 8)
SAME_SETUP = 5 / 6
"""The chance that a model of one cap is used on the set-up that it was trained on."""
_MOST_HELD_OUT_PEOPLE, _MOST_JUDGED_ACTS = 16, 8  # more would no longer move three numbers
_MOST_FLASHES_PER_PERSON, _SCALING_FLASHES = 6000, 600  # these bound the memory that one person takes
_SIDE_RIDGE = 30.0  # of a side wave's precision, about two rounds: a wave that the layout hardly shows stays near zero

Validation = dict[int, list[tuple[Act, Parts, np.ndarray]]]
"""By person: held-out acts, their scores, and the weights (network, head) that fuse them."""


@dataclass(frozen=True, eq=False)
class Subject:
    """One person of the population, with their own scaling. ``ch_names`` are given if their cap is not the model's."""

    acts: list[Act]
    scaling: Scaling
    ch_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, acts: list[Act], frontend: FrontEnd) -> "Subject":
        step = max(1, sum(map(len, acts)) // _SCALING_FLASHES)
        return cls(acts, fit_scaling(np.concatenate([act.store[act.rows[::step]] for act in acts]), frontend))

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
    """The person's template, side waves and noise."""
    frontend, acts = blank.frontend, subject.labelled()
    padded = np.concatenate([act.epochs for act in acts])
    channels = ChannelStatistics.of(padded, frontend)
    scaling = channels.scaling
    whitened = scaling.apply(frontend.crop(padded), frontend)
    weight = flash_weights(whitened)
    recovery = SpacingStatistics().at_pace_of(acts[-1]).recovery(blank.learned.spacing)
    regressor = np.concatenate([recovery.of_labels(act)[:, 0] for act in acts])
    regressor = regressor - weight @ regressor / weight.sum()
    template = np.tensordot(weight * regressor, whitened, 1) / max(weight @ regressor**2, 1e-9)
    time = time_covariance(whitened * np.sqrt(weight)[:, None, None].astype(np.float32))
    lags = np.array([time.diagonal(lag).mean() for lag in range(len(time))])
    colouring, sides = np.linalg.inv(scaling.whitening.astype(float)), _side_waves(acts, weight, whitened)
    return Average(
        ch_names=subject.ch_names or tuple(blank.ch_names),
        times=frontend.times,
        template=colouring @ template,
        deviation=channels.deviation,
        covariance=channels.covariance,
        autocovariance=lags,
        sides=None if sides is None else colouring @ sides,
    )


def _side_waves(acts: Sequence[Act], weight: np.ndarray, epochs: np.ndarray) -> np.ndarray | None:
    """(side waves, channels, samples) by ridge regression, or None if no act has places."""
    edges = np.cumsum([len(act) for act in acts])[:-1]
    by_act = zip(acts, np.split(weight, edges), np.split(epochs, edges), strict=True)
    contrasts = [side_contrast(*own) for own in by_act if has_placed_target(own[0])]
    if not contrasts:
        return None
    z, n = (np.sum(column, axis=0) for column in zip(*contrasts, strict=True))
    return np.tensordot(np.linalg.inv(n + _SIDE_RIDGE * np.eye(len(n))), z, 1)


def after_first_acts(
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


class _Trial(NamedTuple):
    """One held-out person after some calibration: its ``information``, and their later acts' scores."""

    person: int
    information: float
    scored: list[tuple[Act, Parts]]


class _Knot(NamedTuple):
    """The fusion that suits one amount of calibration."""

    information: float
    weights: np.ndarray
    temperature: float
    validation: Validation

    @classmethod
    def of(cls, trials: Sequence[_Trial], default: np.ndarray) -> "_Knot":
        weights, temperature = fit_fusion([parts for one in trials for _, parts in one.scored], default, len(trials))
        validation = {one.person: [(act, parts, weights / temperature) for act, parts in one.scored] for one in trials}
        return cls(float(np.mean([one.information for one in trials])), weights, temperature, validation)

    def reference(self) -> tuple[float, list[ScoredAct]]:
        acts = [fused(parts, weights) for own in self.validation.values() for _, parts, weights in own]
        return self.information, acts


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
    trials: dict[int, list[_Trial]] = {}
    strangers = [index for index in range(len(subjects)) if blank.network is None or unbiased(index) is not None]
    step = max(1, -(-len(strangers) // _MOST_HELD_OUT_PEOPLE))
    for position, index in enumerate(strangers if len(subjects) + len(earlier) > 1 else []):
        is_sampled = position % step == 0  # the others give no more than a validation
        if not is_sampled and not validate_all:
            continue
        others = [*earlier, *averages[:index], *averages[index + 1 :]]
        prior = prior_for(others, blank.ch_names, blank.frontend.times, SAME_SETUP)
        start = replace(blank, prior=prior, network=unbiased(index))
        for n_acts in CALIBRATION_ACTS if is_sampled else CALIBRATION_ACTS[:2]:
            if trial := after_first_acts(start, subjects[index].acts, n_acts, held_out):
                own, judged = trial
                scored = [(act, score_parts(own, act)) for act in judged]
                trials.setdefault(n_acts, []).append(_Trial(index, own.state.information, scored))
    default = blank.state.mix
    knots = {n_acts: _Knot.of(group, default) for n_acts, group in trials.items() if n_acts < 2 or len(group) > 1}
    ordered = sorted(knots.values(), key=lambda knot: knot.information)
    model, validation = replace(blank, fusion=Fusion.constant(default, UNCHECKED_TEMPERATURE)), {}
    if ordered:
        information, weights, temperature, _ = zip(*ordered, strict=True)
        fusion = Fusion(np.array(information), np.array(weights), np.array(temperature))
        model = replace(blank, fusion=fusion, held_out=tuple(knot.reference() for knot in ordered))
        validation = knots.get(1, ordered[0]).validation
    people = [*earlier, *averages]
    prior = prior_for(people, blank.ch_names, blank.frontend.times, SAME_SETUP)
    return with_default_state(model, people, prior, _network_moments(model, subjects)), validation


def _network_moments(model: Model, subjects: list[Subject]) -> tuple[float, float]:
    if model.network is None:
        return 0.0, 0.0
    sample = subjects[:: -(-len(subjects) // _MOST_HELD_OUT_PEOPLE)]
    crop = model.frontend.crop
    logits = np.concatenate(
        [model.network(one.scaling.apply(crop(one.acts[0].epochs), model.frontend)) for one in sample]
    )
    return float(logits.mean()), float(logits.var())

"""The one way in which a model learns a person: add acts to their statistics, and freeze the result.

Training, ``calibrate``, adaptation and the speller all come through :func:`fit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from p300dl.core.recordings.acts import IDLE
from p300dl.core.recordings.prior import log_prior
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.freezing import aligned, blank_statistics, frozen, scaling_of
from p300dl.decoding.calibration.noise.fit import carried_covariance, flash_weights, sample_covariance
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics
from p300dl.decoding.calibration.population.prior import Prior, best_components
from p300dl.decoding.calibration.response.alignment import covered_shifts, jump_prior, latencies
from p300dl.decoding.calibration.response.places import SideStatistics, has_placed_target, side_contrast
from p300dl.decoding.calibration.response.soft_labels import contrasts, revised
from p300dl.decoding.calibration.response.spacing import Recovery, SpacingStatistics
from p300dl.decoding.calibration.response.statistics import Noise, SoftLabelledAct
from p300dl.decoding.decision.posterior import logsumexp, softmax
from p300dl.decoding.decision.response import USUAL_SHARE, known_response_evidence
from p300dl.decoding.likelihood import ActLikelihood
from p300dl.decoding.model import Model
from p300dl.decoding.network import takes_acts

FEWEST_FLASHES = 10
"""Fewer do not give a scaling."""
FEWEST_TO_ADAPT = 3
"""Flashes of an act from which it starts or moves a scaling. Later acts make up for a rough start."""
RECENT_ACTS = 10
"""The acts whose soft labels are still revised. A wrong start is put right within about five."""
NEW_SITTING = 0.2
"""The chance that a calibrated model is next used with another latency or polarity."""
_CERTAIN, _CONFIRMATIONS = 0.999, 3  # a label this likely is settled once so many later ones are, too
_MOST_CANDIDATES = 128  # of an act that is kept; the others are those that the prior all but rules out
_IDLE = 0.1  # the chance that nothing was attended in an act without labels
_LIKELY = 0.5  # the posterior from which an act without labels teaches the spacing and the side waves
_INTACT_FLOOR = 0.05  # with nothing else to go by, even repaired flashes give a covariance


class _Taught(NamedTuple):
    """The act at ``position`` under its own labels or its likeliest, and how much each of its flashes counts.

    ``chances`` (candidates,) are what all but the places say of its target.
    """

    position: int
    act: Act
    weight: np.ndarray
    chances: np.ndarray


@dataclass(frozen=True, eq=False)
class Fit:
    """The fitted model, and its acts as it saw them.

    By act, ``centred`` has the repaired epochs about the person's mean in µV, ``weights`` how much each flash counted,
    ``replaced`` (flashes, channels) how far each channel was repaired, and ``logits`` the network's, or zeros. After a
    person's first fit, those are at the latency that it found.
    """

    model: Model
    centred: list[np.ndarray]
    weights: list[np.ndarray]
    replaced: list[np.ndarray]
    logits: list[np.ndarray]


def offers_choice(act: Act) -> bool:
    """Whether a flash lit a possible candidate. In a plain oddball, none does."""
    return bool(act.lit[:, act.possible].any())


def _expected_regressor(act: Act, recovery: Recovery, posterior: np.ndarray | None) -> np.ndarray:
    """(flashes,), by the labels, or else by the ``posterior`` or the prior over candidates."""
    if act.labelled:
        return recovery.of_labels(act)[:, 0]
    if not offers_choice(act):
        return np.full(len(act), USUAL_SHARE)
    chances = np.exp(act_log_prior(act)) if posterior is None else posterior
    return recovery.of_candidates(act) @ chances


def act_log_prior(act: Act) -> np.ndarray:
    """(possible candidates,)."""
    weights = np.ones(int(act.possible.sum())) if act.prior is None else act.prior[act.possible] + 1e-300
    return log_prior(weights, len(weights))


def _fit_channels(model: Model, padded: np.ndarray, old: Noise | None, known: float) -> ChannelStatistics:
    """``known`` is the number of flashes that the ``old`` noise still counts for."""
    if old is None:
        return ChannelStatistics.of(padded, model.frontend)
    # A failed electrode must stay unusual, so that it is still repaired, and is known again when it recovers.
    intact = scaling_of(old.channels, old.n_flashes, model).clean(padded, model.frontend)[1].max(axis=1) < 0.5
    count = int(intact.sum())
    if count < np.clip(len(padded) // 2, FEWEST_TO_ADAPT, FEWEST_FLASHES):
        return old.channels
    return old.channels.towards(ChannelStatistics.of(padded[intact], model.frontend), count / (known + count))


def _fit_noise(
    model: Model, padded: np.ndarray, old: Noise | None, expected: np.ndarray
) -> tuple[Noise, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """The noise, and the ``centred``, ``weights`` and ``replaced`` of :class:`Fit` for all flashes together.

    ``expected`` (flashes,) is the regressor that each flash is expected to have.
    """
    frontend = model.frontend
    known = 0.0 if old is None else min(old.n_flashes, max(model.settings.memory_flashes - len(padded), len(padded)))
    channels = _fit_channels(model, padded, old, known)
    scaling = scaling_of(channels, known or len(padded), model)
    whitened, replaced = scaling.clean(padded, frontend)
    weight = flash_weights(frontend.crop(whitened))
    intact = np.maximum(1 - replaced.max(axis=1), 0 if known else _INTACT_FLOOR)
    counted = weight * intact + 1e-9
    n_flashes = known + float(intact.sum())
    new_part = 1 - known / n_flashes

    mean = scaling.mixing @ np.tensordot(counted / counted.sum(), whitened, 1)
    share = float(counted @ expected / counted.sum())
    if old is not None:
        mean, share = old.mean + new_part * (mean - old.mean), old.share + new_part * (share - old.share)
    whitened = whitened - (scaling.unmixing @ mean).astype(np.float32)

    prior = model.prior or Prior.vague(len(mean), frontend.n_times)
    components = best_components(prior, channels.health, channels.covariance, frontend.times, model.learned)
    covariance = sample_covariance(components.astype(np.float32) @ frontend.crop(whitened), counted)
    if old is not None:
        covariance = new_part * covariance + (1 - new_part) * carried_covariance(old, components, scaling)

    filters, covered = components @ scaling.unmixing, covered_shifts(padded, frontend)
    failed = np.zeros(len(mean), bool) if old is None else old.failed
    noise = Noise(channels, n_flashes, mean, share, filters, covariance, covered, failed)
    return noise, (scaling.mixing.astype(np.float32) @ whitened, weight, replaced)


def _with_noise(model: Model, acts: Sequence[Act], posterior: np.ndarray | None, *, new_noise: bool) -> Fit:
    """The first step, which needs no labels: the model has the acts' noise and pace, and its template as it was."""
    before = model.statistics
    old = None if before is None or new_noise else before.noise
    spacing = (SpacingStatistics() if before is None else before.spacing).at_pace_of(acts[-1])
    recovery = spacing.recovery(model.learned.spacing)
    expected = np.concatenate([_expected_regressor(act, recovery, posterior) for act in acts])
    noise, columns = _fit_noise(model, np.concatenate([act.epochs for act in acts]), old, expected)

    statistics = replace(before or blank_statistics(model, noise), noise=noise, spacing=spacing)
    if statistics.sides is None and model.settings.enabled and any(act.positions is not None for act in acts):
        statistics = replace(statistics, sides=SideStatistics.blank(*noise.mean.shape))
    edges = np.cumsum([len(act) for act in acts])[:-1]
    centred, weights, replaced = (np.split(column, edges) for column in columns)
    return Fit(replace(model, statistics=statistics), centred, weights, replaced, [np.zeros(len(act)) for act in acts])


def _with_network(done: Fit) -> Fit:
    """With the network's logits on the acts at the model's latency, and their mean and variance in the statistics."""
    model, person, noise = done.model, done.model.person, done.model.person.noise
    if model.network is None:
        return done
    unmixing = noise.channels.scaling.unmixing.astype(np.float32)
    logits = [model.network(unmixing @ (own + noise.mean.astype(np.float32)) @ model.shift) for own in done.centred]
    everything = np.concatenate(logits).astype(float)
    share = min(1.0, len(everything) / max(noise.n_flashes, 1.0)) if person.network_variance else 1.0
    mean = person.network_mean + share * (everything.mean() - person.network_mean)
    variance = person.network_variance + share * (np.square(everything - mean).mean() - person.network_variance)
    return replace(done, model=model.with_statistics(network_mean=mean, network_variance=variance), logits=logits)


def _unlabelled(done: Fit, index: int, act: Act, further: np.ndarray) -> SoftLabelledAct:
    """An act's contrasts under each candidate. Its prior holds the network's evidence, and the ``further`` scores."""
    model, person, weight = done.model, done.model.person, done.weights[index]
    regressor = model.recovery.of_candidates(act) - person.noise.share
    weights, temperature = model.fusion.at(person.contrast[1])
    z, n = contrasts(regressor, weight, done.logits[index] - person.network_mean)
    network = weights[0] / temperature * known_response_evidence(z, n, model.network_separation)
    odds = act_log_prior(act) + network + further + np.log((1 - _IDLE) / _IDLE)
    z, n = contrasts(regressor, weight, done.centred[index])
    return SoftLabelledAct(z, n, odds, np.zeros(len(n), np.float32))


def _further_scores(model: Model, act: Act) -> np.ndarray:
    """(possible candidates,): what places add to the scores. They say which candidate, but not that one was wanted."""
    if act.positions is None and not takes_acts(model.network):
        return np.zeros(act.possible.sum())
    likelihood = ActLikelihood(frozen(model, model.person), len(act.possible), adaptive=True, positions=act.positions)
    likelihood.add(act.epochs, act.lit, act.times)
    whole, plain = (scores[act.possible] for scores in (likelihood.scores, likelihood.scores_without_places))
    prior = act_log_prior(act)
    return whole - plain - logsumexp(whole + prior) + logsumexp(plain + prior)


def _likeliest(act: SoftLabelledAct) -> SoftLabelledAct:
    kept = np.sort(np.argsort(-np.log(act.posterior + 1e-38) - 1e-3 * act.log_prior)[:_MOST_CANDIDATES])
    return SoftLabelledAct(act.z[kept], act.n[kept], act.log_prior[kept], act.posterior[kept])


@one_thread()
def fit(
    model: Model,
    acts: Sequence[Act],
    *,
    posterior: np.ndarray | None = None,
    new_noise: bool = False,
    learn: bool = True,
) -> Fit:
    """Add acts to what the model knows of the person. Labelled ones are settled at once; the others get soft labels.

    Parameters
    ----------
    posterior
        For one act without labels: the chances of its possible candidates.
    new_noise
        The noise has become another, so it is fitted to these acts alone.
    learn
        Off, the acts give their noise and nothing else.
    """
    is_first = model.statistics is None
    done = _with_noise(model, acts, posterior, new_noise=new_noise)
    if not is_first or (learn and not all(act.labelled for act in acts)):  # soft labels need the logits
        done = _with_network(done)
    if learn:
        done = _with_spacing_and_sides(*_with_template(done, acts))
    if is_first:  # the network's moments count from the latency that was just found
        found = aligned(model, replace(done.model.person, network_mean=0.0, network_variance=0.0))
        done = _with_network(replace(done, model=found))
    return replace(done, model=frozen(model, done.model.person))


def _with_template(done: Fit, acts: Sequence[Act]) -> tuple[Fit, list[_Taught]]:
    model, person = done.model, done.model.person
    z, n, recent = person.z, person.n, list(person.recent)
    taught, unlabelled = [], {}
    for index, act in enumerate(acts):
        if act.labelled and act.target != IDLE:
            known, regressor = done.weights[index] * (act.label >= 0), model.recovery.of_labels(act)
            (added,), (precision,) = contrasts(regressor - person.noise.share, known, done.centred[index])
            z, n = z + added, n + float(precision)
            taught.append(_Taught(index, act, known, np.arange(len(act.possible)) == act.target))
        elif not act.labelled and offers_choice(act):
            unlabelled[index] = _further_scores(model, act)
            recent.append(_unlabelled(done, index, act, unlabelled[index]))
    if unlabelled:
        weights, temperature = model.fusion.at(person.contrast[1])
        recent = revised(recent, (z, n), model.template_space, person.alignment, weights[1] / temperature)
    for (index, further), soft in zip(unlabelled.items(), recent[len(person.recent) :], strict=True):
        if (chance := soft.posterior.max()) > _LIKELY:
            act = acts[index]
            likeliest = act.with_target(int(np.flatnonzero(act.possible)[soft.posterior.argmax()]))
            without_places = _chances(act, np.log(soft.posterior + 1e-30) - further)
            taught.append(_Taught(index, likeliest, chance * done.weights[index], without_places))
    n_settled = _n_to_settle(recent)
    for own in recent[:n_settled]:
        z, n = z + own.contrast[0], n + own.contrast[1]
    kept = tuple(_likeliest(own) for own in recent[n_settled:])
    return replace(done, model=model.with_statistics(z=z, n=n, recent=kept)), taught


def _with_spacing_and_sides(done: Fit, taught: Sequence[_Taught]) -> Fit:
    """Both are fitted at the alignment of the template, which already holds these acts."""
    model, spacing, sides = done.model, done.model.person.spacing, done.model.person.sides
    if not taught or not model.settings.enabled:
        return done
    weights = model.template.frozen()[0]
    pattern = model.template.pattern(weights / max(np.linalg.norm(weights), 1e-9))
    for index, act, weight, chances in taught:
        centred = done.centred[index]
        spacing = spacing.plus(model.learned.spacing, act, weight, np.tensordot(centred, pattern))
        if sides is not None and has_placed_target(act):  # each act tests the field before it is added to it
            sides = sides.after(model.side_waves_of(sides).on_target(act, weight, centred, chances))
            sides = sides.plus(*side_contrast(act, weight, centred))
    return replace(done, model=model.with_statistics(spacing=spacing, sides=sides))


def _chances(act: Act, scores: np.ndarray) -> np.ndarray:
    """(candidates,), from the log weights of the possible ones."""
    chances = np.zeros(len(act.possible))
    chances[act.possible] = softmax(scores)
    return chances


def _n_to_settle(recent: Sequence[SoftLabelledAct]) -> int:
    """How many of the oldest acts need no more revising: those beyond the window, or that later ones confirm."""
    certain = np.array([act.posterior.max() > _CERTAIN for act in recent], int)
    confirmed = certain * (certain[::-1].cumsum()[::-1] > _CONFIRMATIONS)
    first = max(len(recent) - RECENT_ACTS, 0)
    return first + int(confirmed[first:].cumprod().sum())


def as_population(model: Model) -> Model:
    """The model without what it knows of a person, so that the next fit starts afresh."""
    state = replace(model.state, latency=0.0, polarity=1.0)
    return replace(model, statistics=None, is_personal=False, state=state) if model.is_personal else model


def for_new_sitting(model: Model) -> Model:
    """The model, ready to find that the latency has changed since it was calibrated."""
    jump = jump_prior(latencies(model.frontend)[0], *model.template.best, model.person.noise.covered)
    return model.with_statistics(jump=NEW_SITTING * jump)


@one_thread()
def with_latency_of(model: Model, act: Act) -> Model:
    """The model with one act's noise, latency and odds that the field holds, and nothing of its template or labels."""
    done = fit(model, [act], learn=False)
    if not offers_choice(act):
        return done.model
    template, person = done.model.template, done.model.person
    regressor = done.model.recovery.of_candidates(act) - person.noise.share
    z, n = contrasts(regressor, done.weights[0], done.centred[0])
    by_alignment = template.evidence(template.space.features(z), n)[1] + act_log_prior(act)[:, None, None]
    found = done.model.with_statistics(alignment=person.alignment + np.logaddexp(0, logsumexp(by_alignment, 0)))
    if person.sides is not None and act.positions is not None:
        chances = _chances(act, logsumexp((by_alignment + template.alignment).reshape(len(n), -1)))
        evidence = found.side_waves.on_target(act, done.weights[0], done.centred[0], chances)
        found = found.with_statistics(sides=person.sides.after(evidence))
    return frozen(model, found.person)

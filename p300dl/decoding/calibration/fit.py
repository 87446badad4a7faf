"""The one way in which a model learns a person: add acts to their statistics, and freeze the result.

Training, ``calibrate``, adaptation and the speller all come through :func:`fit`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p300dl.core.recordings.acts import IDLE
from p300dl.core.recordings.prior import log_prior
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.freezing import (
    aligned,
    blank_statistics,
    can_repair,
    frozen,
    network_separation,
    scaling_of,
)
from p300dl.decoding.calibration.noise.fit import carried_covariance, flash_weights, sample_covariance
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics
from p300dl.decoding.calibration.population.prior import Prior, best_components
from p300dl.decoding.calibration.response.alignment import covered_shifts, jump_prior, latencies
from p300dl.decoding.calibration.response.soft_labels import candidate_regressors, contrasts, label_regressor, revised
from p300dl.decoding.calibration.response.statistics import Noise, SoftLabelledAct, Statistics
from p300dl.decoding.decision.posterior import logsumexp
from p300dl.decoding.decision.response import USUAL_SHARE, known_response_evidence
from p300dl.decoding.model import Model

FEWEST_FLASHES = 10
"""Fewer do not give a scaling."""
FEWEST_TO_ADAPT = 3
"""Flashes of an act from which it starts or moves a scaling. Later acts make up for a rough start."""
SURE = 3.0
"""The log-likelihood ratio from which an act surely had a target. Under 5% of idle acts reach it (Markov)."""
RECENT_ACTS = 10
"""The acts whose soft labels are still revised. A wrong start is put right within about five."""
NEW_SITTING = 0.2
"""The chance that a calibrated model is next used with another latency or polarity."""
_CERTAIN, _CONFIRMATIONS = 0.999, 3  # a label this likely is settled once so many later ones are, too
_MOST_CANDIDATES = 128  # of an act that is kept; the others are those that the prior all but rules out
_INTACT_FLOOR = 0.05  # with nothing else to go by, even repaired flashes give a covariance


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
    logits: Sequence[np.ndarray] = ()


def _expected_regressor(act: Act, model: Model, posterior: np.ndarray | None) -> np.ndarray:
    """(flashes,), by the labels, or else by the ``posterior`` or the prior over candidates."""
    if act.labelled:
        return label_regressor(act, model.learned.spacing)[:, 0]
    if not act.lit[:, act.possible].any():
        return np.full(len(act), USUAL_SHARE)
    chances = np.exp(act_log_prior(act)) if posterior is None else posterior
    return candidate_regressors(act, model.learned.spacing) @ chances


def act_log_prior(act: Act) -> np.ndarray:
    """(possible candidates,)."""
    weights = np.ones(int(act.possible.sum())) if act.prior is None else act.prior[act.possible] + 1e-300
    return log_prior(weights, len(weights))


def _fit_noise(model: Model, acts: Sequence[Act], old: Noise | None, posterior: np.ndarray | None) -> tuple[Noise, Fit]:
    frontend, padded = model.frontend, np.concatenate([act.epochs for act in acts])
    known = 0.0 if old is None else min(old.n_flashes, max(model.settings.memory_flashes - len(padded), len(padded)))
    if old is None:
        channels = ChannelStatistics.of(padded, frontend)
    else:
        # A failed electrode must stay unusual, so that it is still repaired, and is known again when it recovers.
        intact = scaling_of(old, model).clean(padded, frontend)[1].max(axis=1) < 0.5
        channels, count = old.channels, int(intact.sum())
        if count >= np.clip(len(padded) // 2, FEWEST_TO_ADAPT, FEWEST_FLASHES):
            channels = channels.towards(ChannelStatistics.of(padded[intact], frontend), count / (known + count))
    scaling = replace(channels.scaling(), repairs=can_repair(model, known or len(padded)))
    whitened, replaced = scaling.clean(padded, frontend)
    weight, mixing = flash_weights(frontend.crop(whitened)), scaling.mixing
    intact = np.maximum(1 - replaced.max(axis=1), 0 if known else _INTACT_FLOOR)
    counted, share = weight * intact + 1e-9, float(intact.sum() / (known + intact.sum()))
    expected = np.concatenate([_expected_regressor(act, model, posterior) for act in acts])
    mean = mixing @ np.tensordot(counted / counted.sum(), whitened, 1)
    target_share = float(counted @ expected / counted.sum())
    if old is not None:
        mean, target_share = old.mean + share * (mean - old.mean), old.share + share * (target_share - old.share)
    whitened = whitened - (scaling.unmixing @ mean).astype(np.float32)
    prior = model.prior or Prior.vague(len(mean), frontend.n_times)
    components = best_components(prior, channels.health, channels.covariance, frontend.times, model.learned)
    covariance = sample_covariance(components.astype(np.float32) @ frontend.crop(whitened), counted)
    if old is not None:
        covariance = share * covariance + (1 - share) * carried_covariance(old, components, scaling)
    covered, failed = covered_shifts(padded, frontend), np.zeros(len(mean), bool) if old is None else old.failed
    noise = Noise(
        channels,
        known + float(intact.sum()),
        mean,
        target_share,
        components @ scaling.unmixing,
        covariance,
        covered,
        failed,
    )
    edges = np.cumsum([len(act) for act in acts])[:-1]
    return noise, Fit(
        model, *(np.split(part, edges) for part in (mixing.astype(np.float32) @ whitened, weight, replaced))
    )


def _with_network(statistics: Statistics, done: Fit, model: Model) -> tuple[Statistics, Fit]:
    """Both with the network's logits on these acts, at the model's latency."""
    if model.network is None:
        return statistics, replace(done, logits=[np.zeros(len(weight)) for weight in done.weights])
    noise = statistics.noise
    unmixing = noise.channels.scaling().unmixing.astype(np.float32)
    logits = [model.network(unmixing @ (own + noise.mean.astype(np.float32)) @ model.shift) for own in done.centred]
    everything = np.concatenate(logits).astype(float)
    share = min(1.0, len(everything) / max(noise.n_flashes, 1.0)) if statistics.network_variance else 1.0
    mean = statistics.network_mean + share * (everything.mean() - statistics.network_mean)
    variance = statistics.network_variance + share * (np.square(everything - mean).mean() - statistics.network_variance)
    return replace(statistics, network_mean=mean, network_variance=variance), replace(done, logits=logits)


def _unlabelled(
    act: Act, done: Fit, index: int, logits: np.ndarray, statistics: Statistics, idle: float
) -> SoftLabelledAct:
    model, weight = done.model, done.weights[index]
    regressor, prior = candidate_regressors(act, model.learned.spacing) - statistics.noise.share, act_log_prior(act)
    weights, temperature = model.fusion.at(statistics.contrast[1])
    z, n = contrasts(regressor, weight, logits[:, None])
    network = weights[0] / temperature * known_response_evidence(z[:, 0], n, network_separation(model, statistics))
    z, n = contrasts(regressor, weight, done.centred[index])
    return SoftLabelledAct(z, n, prior + network + np.log((1 - idle) / idle), np.zeros(len(n), np.float32))


def _likeliest(act: SoftLabelledAct) -> SoftLabelledAct:
    kept = np.sort(np.argsort(-np.log(act.posterior + 1e-38) - 1e-3 * act.log_prior)[:_MOST_CANDIDATES])
    return SoftLabelledAct(act.z[kept], act.n[kept], act.log_prior[kept], act.posterior[kept])


@one_thread()
def fit(
    model: Model,
    acts: Sequence[Act],
    *,
    posterior: np.ndarray | None = None,
    idle: float = Statistics.idle_share,
    new_noise: bool = False,
    learn: bool = True,
) -> Fit:
    """Add acts to what the model knows of the person. Labelled ones are settled at once; the others get soft labels.

    Parameters
    ----------
    posterior, idle
        For one act without labels: the chances of its possible candidates, and that of nothing before its signal.
    new_noise
        The noise has become another, so it is fitted to these acts alone.
    learn
        Off, the acts give their noise and nothing else.
    """
    old = model.statistics
    noise, done = _fit_noise(model, acts, None if old is None or new_noise else old.noise, posterior)
    before = blank_statistics(model, noise) if old is None else replace(old, noise=noise)
    statistics = before
    if old is not None or (learn and not all(act.labelled for act in acts)):  # else they wait for the latency
        statistics, done = _with_network(before, done, model)
    z, n, new = statistics.z, statistics.n, []
    for index, act in enumerate(acts if learn else ()):
        if act.labelled and act.target != IDLE:
            regressor = label_regressor(act, model.learned.spacing) - noise.share
            (added,), (precision,) = contrasts(regressor, done.weights[index] * (act.label >= 0), done.centred[index])
            z, n = z + added, n + float(precision)
        elif not act.labelled and act.lit[:, act.possible].any():
            new.append(_unlabelled(act, done, index, done.logits[index] - statistics.network_mean, statistics, idle))
    recent = [*statistics.recent, *new]
    if new:
        weights, temperature = model.fusion.at(statistics.contrast[1])
        recent = revised(recent, (z, n), model.template_space(noise), statistics.alignment, weights[1] / temperature)
    n_settled = _n_to_settle(recent)
    for own in recent[:n_settled]:
        z, n = z + own.contrast[0], n + own.contrast[1]
    kept = tuple(_likeliest(own) for own in recent[n_settled:])
    n_shown = statistics.n_shown + 2 * learn * sum(act.labelled for act in acts)
    statistics = replace(statistics, z=z, n=n, n_shown=n_shown, recent=kept)
    if old is None:
        found = aligned(model, statistics)
        if not done.logits or not np.array_equal(found.shift, model.shift):
            moved, done = _with_network(before, done, found)
            statistics = replace(statistics, network_mean=moved.network_mean, network_variance=moved.network_variance)
    return replace(done, model=frozen(model, statistics))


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
    assert model.statistics is not None
    jump = NEW_SITTING * jump_prior(latencies(model.frontend)[0], *model.template.best, model.statistics.noise.covered)
    return replace(model, statistics=replace(model.statistics, jump=jump))


@one_thread()
def with_latency_of(model: Model, act: Act) -> Model:
    """The model with the noise and the latency of one act, and nothing of its template or labels."""
    done = fit(model, [act], learn=False)
    statistics = done.model.statistics
    assert statistics is not None
    if not act.lit[:, act.possible].any():
        return done.model
    own, template = (
        _unlabelled(act, done, 0, np.zeros(len(act)), statistics, statistics.idle_share),
        done.model.template,
    )
    by_alignment = template.evidence(template.space.features(own.z), own.n)[1] + act_log_prior(act)[:, None, None]
    return frozen(
        model, replace(statistics, alignment=statistics.alignment + np.logaddexp(0, logsumexp(by_alignment, 0)))
    )

"""Learning act by act, while the gain, the latency and the noise may change and the person may look away."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from p300dl.core.channels.matching import FLAT_MICROVOLTS
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.fit import (
    FEWEST_FLASHES,
    FEWEST_TO_ADAPT,
    NEW_SITTING,
    SURE,
    act_log_prior,
    as_population,
    fit,
)
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.calibration.noise.fit import mismatch
from p300dl.decoding.calibration.noise.scaling import quiet_level
from p300dl.decoding.calibration.response.alignment import delayed, jump_prior, latencies, moved
from p300dl.decoding.calibration.response.evidence import ACT_INFORMATION
from p300dl.decoding.calibration.response.statistics import Statistics
from p300dl.decoding.decision.posterior import idle_chance, logsumexp, softmax
from p300dl.decoding.likelihood import ActLikelihood
from p300dl.decoding.model import Model

# The factor within which the amplitude of long real acts wanders by itself, and the flashes at which it is twice that.
_STEADY_GAIN, _STEADY_FLASHES = 1.35, 6
_JUMP_CHANCE = 0.03  # for each act, of a new latency or polarity
_JUMP_TAKEN = 0.8  # the posterior from which the statistics are moved to the new alignment
# The ``mismatch`` that one person's long real acts stay below, and the flashes at which it is twice that.
_OTHER_NOISE, _OTHER_NOISE_FLASHES = 0.12, 20
_MOST_JUMP = 0.99  # the old alignment is never ruled out
_REPAIRED_OFTEN = 0.15  # of an act's flashes: such a channel says nothing of the gain or of the noise
_FAILED_SHARE = 0.7  # an electrode that fails less often is still worth having in between
_IDLE_SHARES, _IDLE_RATE = (Statistics.idle_share, 0.999), 0.4  # its bounds, and the weight of the latest act
_PAUSED = 0.7  # an idle share above which no single act is believed: it takes a few to end the pause
_MOST_IDLE_AT_FIRST = 0.2  # a higher share would explain a weak response away before it is found
_FLASHES_PER_ACT = 180  # of the act that ``ACT_INFORMATION`` describes


class Reading(NamedTuple):
    """An act as a model judged it: the chances of its possible candidates, and the evidence that it had a target."""

    posterior: np.ndarray | None
    evidence: float
    other_noise: bool
    replaced: np.ndarray


def is_dead(epochs: np.ndarray | list[np.ndarray]) -> bool:
    """Whether every channel is flat for most of an act's epochs, as before the electrodes are connected."""
    spreads = np.ptp(epochs[:: max(1, len(epochs) // 9)], axis=2).max(axis=1)
    return bool((spreads < FLAT_MICROVOLTS).mean() > 0.5)


def warm_up(model: Model, act: Act) -> Model:
    """For a model that knows nothing of the person yet: the noise of this act's signal alone."""
    if model.is_personal or len(act) < FEWEST_FLASHES or is_dead(act.epochs):
        return model
    return fit(model, [act], learn=False).model


def _has_other_noise(model: Model, padded: np.ndarray, replaced: np.ndarray) -> bool:
    """Whether the channels that did not fail hold another noise than the model's, or a flat one has come alive.

    Once the noise is another, it must come twice as near before it counts as the old one again.
    """
    assert model.statistics is not None
    noise, alive = model.statistics.noise, model.state.scaling.gain[:, 0] > 0
    if len(padded) < 2 * FEWEST_FLASHES:
        return False
    if ((noise.channels.quiet < FLAT_MICROVOLTS) & (quiet_level(padded) > FLAT_MICROVOLTS)).any():
        return True
    healthy = alive & (replaced.mean(axis=0) < _REPAIRED_OFTEN)
    healthy = healthy if 2 * healthy.sum() >= alive.sum() else alive  # so many do not fail one by one
    bound = _OTHER_NOISE * (1 + _OTHER_NOISE_FLASHES / len(padded))
    return mismatch(noise, padded, healthy, model.frontend) > (bound / 2 if model.statistics.unfamiliar else bound)


def _follow_gain(model: Model, statistics: Statistics, padded: np.ndarray) -> Model:
    """A gain scales the response with the noise, and leaves the noise's pattern across channels as it was."""
    noise = statistics.noise
    alive = noise.channels.deviation[:, 0] > FLAT_MICROVOLTS
    if model.frontend.scale not in ("robust", "standard") or not alive.any():
        return model
    gain = float(np.median(quiet_level(padded)[alive] / np.maximum(noise.channels.quiet[alive], 1e-12)))
    steady = _STEADY_GAIN * (1 + _STEADY_FLASHES / len(padded))
    if gain == 0 or 1 / steady < gain < steady:
        return model
    changed = statistics.transformed(lambda waves: gain * waves)
    noise = replace(changed.noise, channels=noise.channels.amplified(gain), filters=noise.filters / gain)
    amplified = frozen(model, replace(changed, noise=noise, gain=statistics.gain * gain))
    replaced = amplified.state.scaling.clean(padded, model.frontend)[1]
    return model if _has_other_noise(amplified, padded, replaced) else amplified


def _follow_alignment(model: Model, statistics: Statistics, likelihood: ActLikelihood, act: Act) -> Model:
    """One step of a hidden Markov model's forward pass (Rabiner 1989, Proc. IEEE 77, 257) over the alignment."""
    seconds, (shift, polarity) = latencies(model.frontend)[0], model.template.best
    prior = act_log_prior(act) + np.log((1 - statistics.idle_share) / statistics.idle_share)
    if act.target >= 0 and act.possible[act.target]:
        prior = np.where(np.flatnonzero(act.possible) == act.target, logsumexp(prior), -np.inf)
    stayed, jumped = model.template.evidence(*likelihood.head_contrast())
    by_alignment = logsumexp(jumped + prior[:, None, None], 0)
    weights = np.append(
        np.log(statistics.jump + 1e-300) + np.logaddexp(0, by_alignment),
        np.log1p(-statistics.jump.sum()) + np.logaddexp(0, logsumexp(stayed + prior)),
    )
    jump = softmax(weights)[:-1].reshape(-1, 2)
    # Only an act that shows a target at a new alignment moves the statistics. A long pause is at most a new sitting.
    shown = logsumexp((np.log(statistics.jump + 1e-300) + by_alignment).ravel()) - logsumexp(weights)
    if jump.sum() < _JUMP_TAKEN or shown < np.log(0.5) or statistics.idle_share > _PAUSED:
        chance = _JUMP_CHANCE * max(1 - jump.sum() / NEW_SITTING, 0)
        jump = jump * min(1, _MOST_JUMP / max(jump.sum(), 1e-9)) + chance * jump_prior(
            seconds, shift, polarity, statistics.noise.covered
        )
        return replace(model, statistics=replace(statistics, jump=jump))
    new_shift, new_polarity = divmod(int(jump.argmax()), 2)
    delay, flipped = float(seconds[new_shift] - seconds[shift]), new_polarity != polarity
    changed = statistics.transformed(lambda waves: (-1 if flipped else 1) * delayed(waves, delay, model.frontend))
    # The new alignment is known to a step or two, and what remains of that doubt goes on to the next act.
    doubt = (
        _JUMP_CHANCE * jump_prior(seconds, new_shift, new_polarity, statistics.noise.covered)
        + (1 - _JUMP_CHANCE) * jump
    )
    doubt[new_shift, new_polarity] = 0
    doubt[shift, polarity] += (1 - _JUMP_CHANCE) * (1 - jump.sum())
    return frozen(
        model,
        replace(
            changed,
            alignment=moved(statistics.alignment, new_shift - shift, flipped),
            jump=doubt,
            shift=statistics.shift + delay,
            inverted=statistics.inverted != flipped,
        ),
    )


def _follow_channels(model: Model, statistics: Statistics, replaced: np.ndarray) -> Model:
    """An electrode that was out for most of an act is left out of the next, until an act shows that it is back."""
    failed = replaced.mean(axis=0) > _FAILED_SHARE
    if (failed == statistics.noise.failed).all():
        return model
    return frozen(model, replace(statistics, noise=replace(statistics.noise, failed=failed)))


def _read(model: Model, act: Act) -> tuple[ActLikelihood, Reading]:
    likelihood, padded = ActLikelihood(model, int(act.possible.sum()), adaptive=True), act.epochs
    replaced = likelihood.add(padded, act.lit[:, act.possible]).replaced
    other_noise = _has_other_noise(model, padded, replaced)
    if not act.lit[:, act.possible].any():
        return likelihood, Reading(None, 0.0, other_noise, replaced)
    prior = act_log_prior(act)
    return likelihood, Reading(softmax(likelihood.scores + prior), likelihood.evidence(prior), other_noise, replaced)


@one_thread()
def follow(model: Model, act: Act) -> tuple[Model, Reading]:
    """Move a model's statistics to the gain, alignment and electrodes that this act shows. Nothing else is learned."""
    assert model.statistics is not None
    model = _follow_gain(model, model.statistics, act.epochs)
    likelihood, reading = _read(model, act)
    if (
        likelihood.adaptive
        and model.statistics is not None
        and reading.posterior is not None
        and not reading.other_noise
    ):
        model = _follow_alignment(model, model.statistics, likelihood, act)
    if model.statistics is not None and not reading.other_noise:
        model = _follow_channels(model, model.statistics, reading.replaced)
    if model.statistics is not None and model.statistics.unfamiliar != reading.other_noise:
        model = replace(model, statistics=replace(model.statistics, unfamiliar=reading.other_noise))
    return model, reading


def _settled_for_new_noise(statistics: Statistics, padded: np.ndarray) -> Statistics:
    """Contrasts must be no noisier than the new noise says, so a channel that was noisier then counts for less."""
    z, n = statistics.contrast
    quieter = np.minimum(_STEADY_GAIN * quiet_level(padded) / np.maximum(statistics.noise.channels.quiet, 1e-12), 1)
    return replace(statistics, z=quieter * z, n=n, recent=(), unfamiliar=False)


def _next_idle_share(share: float, idle: float) -> float:
    """A running mean. It falls in log odds, so that one act which passes by chance does not end a long pause."""
    idle = float(np.clip(idle, *_IDLE_SHARES))
    odds = (share / (1 - share)) ** (1 - _IDLE_RATE) * (idle / (1 - idle)) ** _IDLE_RATE
    return share + _IDLE_RATE * (idle - share) if idle > share else odds / (1 + odds)


@one_thread()
def adapt(model: Model, act: Act) -> Model:
    """Learn from one finished act: from its labels if it has any, and else from its posterior."""
    padded = act.epochs
    if is_dead(padded) or (model.statistics is None and len(act) < FEWEST_TO_ADAPT):
        return model
    if model.statistics is None:
        return fit(model, [act]).model
    model, reading = follow(model, act)
    statistics = model.statistics
    assert statistics is not None
    established = statistics.is_established
    if reading.other_noise and not established:
        return fit(as_population(model), [act]).model
    changed, idle_before = model, statistics.idle_share
    if reading.other_noise:
        # Evidence only holds under the right noise, and that noise is only taken up if the act then shows a target.
        changed = replace(model, statistics=_settled_for_new_noise(statistics, padded))
        own = _read(fit(changed, [act], new_noise=True, learn=False).model, act)[1]
        reading = own._replace(other_noise=True)
    idle_share = idle_before
    if not act.labelled:
        # Some idle acts look attended by chance. The longer the person has been idle, the more it takes to learn.
        idle = float(idle_chance(reading.evidence - SURE * reading.other_noise, idle_before))
        idle_share = _next_idle_share(idle_before, idle)
        if not established:  # a prior that does not fit makes attended acts look idle, so they are kept and revised
            idle_share = min(idle_share, _MOST_IDLE_AT_FIRST)
        elif idle > 0.5 or idle_before > _PAUSED or reading.evidence < SURE * reading.other_noise:
            return replace(model, statistics=replace(statistics, idle_share=idle_share))
    n_shown = statistics.n_shown + int(reading.evidence >= SURE)
    statistics = replace(changed.statistics or statistics, idle_share=idle_share, n_shown=n_shown)
    most = 2 * model.settings.memory_flashes * ACT_INFORMATION / _FLASHES_PER_ACT
    if statistics.n > most:
        statistics = replace(statistics, z=statistics.z * most / statistics.n, n=most)
    model = replace(model, statistics=statistics)
    return fit(model, [act], posterior=reading.posterior, idle=idle_before, new_noise=reading.other_noise).model

"""Learning act by act, while the gain, the latency and the noise may change and the person may look away."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from p300dl.core.channels.matching import FLAT_MICROVOLTS
from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.signal.epochs import Act
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.fit import (
    FEWEST_FLASHES,
    FEWEST_TO_ADAPT,
    NEW_SITTING,
    act_log_prior,
    as_population,
    fit,
)
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.calibration.noise.fit import mismatch
from p300dl.decoding.calibration.noise.scaling import quiet_level
from p300dl.decoding.calibration.response.alignment import delayed, jump_prior, latencies, moved
from p300dl.decoding.calibration.response.evidence import ACT_INFORMATION
from p300dl.decoding.decision.posterior import logsumexp, softmax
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
_IDLE_IF_PROVED, _IDLE_IF_NOT = 0.1, 0.7  # the chance that an act had no target, before the model's own evidence
_SURE_OF_SIGN = 0.95  # the usual level to stop at
_FLASHES_PER_ACT = 180  # of the act that ``ACT_INFORMATION`` describes


class Reading(NamedTuple):
    """An act as a model judged it. One that offers no choice has no ``likelihood``, and no ``posterior``."""

    likelihood: ActLikelihood | None
    posterior: np.ndarray | None
    replaced: np.ndarray
    other_noise: bool


def is_dead(epochs: np.ndarray | list[np.ndarray]) -> bool:
    """Whether every channel is flat for most of an act's epochs, as before the electrodes are connected."""
    spreads = np.ptp(epochs[:: max(1, len(epochs) // 9)], axis=2).max(axis=1)
    return bool((spreads < FLAT_MICROVOLTS).mean() > 0.5)


def has_template(model: Model) -> bool:
    """Whether the model has learned anything of the person's response."""
    return model.statistics is not None and model.statistics.contrast[1] > 0


def _hides_the_sign(act: Act) -> bool:
    """Of two candidates, one's response looks like the other's turned over, or half a wave later.

    Without labels, such acts agree just as well with every answer reversed, and a model would drift there.
    """
    return int(act.possible.sum()) == 2 and not act.labelled and bool(act.lit.any())


def warm_up(model: Model, act: Act) -> Model:
    """For a model that knows nothing of the person yet: the noise of this act's signal alone."""
    if model.is_personal or len(act) < FEWEST_FLASHES or is_dead(act.epochs):
        return model
    return fit(model, [_without_order(act)], learn=False).model


def _without_order(act: Act) -> Act:
    """The act with made-up groups of the same mean size, for a model that is to bet on its true ones."""
    lit, own = np.zeros_like(act.lit), act.lit[:, act.possible]
    lit[:, act.possible] = np.random.default_rng(0).random(own.shape) < own.sum() / max(own.size, 1)
    return replace(act.with_target(UNKNOWN), lit=lit)


def _has_other_noise(model: Model, padded: np.ndarray, replaced: np.ndarray) -> bool:
    """Whether the channels that did not fail hold another noise than the model's, or a flat one has come alive.

    Once the noise is another, it must come twice as near before it counts as the old one again.
    """
    noise, alive = model.person.noise, model.state.scaling.gain[:, 0] > 0
    if len(padded) < 2 * FEWEST_FLASHES:
        return False
    if ((noise.channels.quiet < FLAT_MICROVOLTS) & (quiet_level(padded) > FLAT_MICROVOLTS)).any():
        return True
    healthy = alive & (replaced.mean(axis=0) < _REPAIRED_OFTEN)
    healthy = healthy if 2 * healthy.sum() >= alive.sum() else alive  # so many do not fail one by one
    bound = _OTHER_NOISE * (1 + _OTHER_NOISE_FLASHES / len(padded))
    return mismatch(noise, padded, healthy, model.frontend) > (bound / 2 if model.person.unfamiliar else bound)


def _follow_gain(model: Model, padded: np.ndarray) -> Model:
    """A gain scales the response with the noise, and leaves the noise's pattern across channels as it was."""
    statistics, noise = model.person, model.person.noise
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


def _follow_alignment(model: Model, likelihood: ActLikelihood, act: Act, *, attended: bool) -> Model:
    """One step of a hidden Markov model's forward pass (Rabiner 1989, Proc. IEEE 77, 257) over the alignment."""
    statistics = model.person
    seconds, (shift, polarity) = latencies(model.frontend)[0], model.template.best
    idle = _IDLE_IF_PROVED if attended else _IDLE_IF_NOT
    prior = act_log_prior(act) + np.log((1 - idle) / idle)
    if act.target >= 0 and act.possible[act.target]:
        prior = np.where(np.flatnonzero(act.possible) == act.target, logsumexp(prior), -np.inf)
    stayed, jumped = model.template.evidence(*likelihood.head_contrast)
    log_jump, by_alignment = np.log(statistics.jump + 1e-300), logsumexp(jumped + prior[:, None, None], 0)
    log_stay = np.log1p(-statistics.jump.sum()) + np.logaddexp(0, logsumexp(stayed + prior))
    weights = np.append(log_jump + np.logaddexp(0, by_alignment), log_stay)
    jump = softmax(weights)[:-1].reshape(-1, 2)
    if _hides_the_sign(act):
        return model.with_statistics(jump=np.minimum(jump, statistics.jump))
    # Only an act that shows a target at a new alignment moves the statistics. A long pause is at most a new sitting.
    shown = logsumexp((log_jump + by_alignment).ravel()) - logsumexp(weights)
    if not attended or jump.sum() < _JUMP_TAKEN or shown < np.log(0.5):
        chance = _JUMP_CHANCE * max(1 - jump.sum() / NEW_SITTING, 0)
        carried = jump * min(1, _MOST_JUMP / max(jump.sum(), 1e-9))
        fresh = chance * jump_prior(seconds, shift, polarity, statistics.noise.covered)
        return model.with_statistics(jump=carried + fresh)
    new_shift, new_polarity = divmod(int(jump.argmax()), 2)
    delay, flipped = float(seconds[new_shift] - seconds[shift]), new_polarity != polarity
    changed = statistics.transformed(lambda waves: (-1 if flipped else 1) * delayed(waves, delay, model.frontend))
    # The new alignment is known to a step or two, and what remains of that doubt goes on to the next act.
    next_jump = jump_prior(seconds, new_shift, new_polarity, statistics.noise.covered)
    doubt = _JUMP_CHANCE * next_jump + (1 - _JUMP_CHANCE) * jump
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


def _follow_channels(model: Model, replaced: np.ndarray) -> Model:
    """An electrode that was out for most of an act is left out of the next, until an act shows that it is back."""
    failed, noise = replaced.mean(axis=0) > _FAILED_SHARE, model.person.noise
    if (failed == noise.failed).all():
        return model
    return frozen(model, replace(model.person, noise=replace(noise, failed=failed)))


def _read(model: Model, act: Act) -> Reading:
    lit, padded = act.lit[:, act.possible], act.epochs
    if not lit.any():
        replaced = model.state.scaling.clean(padded, model.frontend)[1]
        return Reading(None, None, replaced, _has_other_noise(model, padded, replaced))
    positions = None if act.positions is None else act.positions[act.possible]
    likelihood = ActLikelihood(model, lit.shape[1], adaptive=True, positions=positions)
    replaced = likelihood.add(padded, lit, act.times).replaced
    posterior = softmax(likelihood.scores + act_log_prior(act))
    return Reading(likelihood, posterior, replaced, _has_other_noise(model, padded, replaced))


@one_thread()
def follow(model: Model, act: Act, *, attended: bool = True) -> tuple[Model, Reading]:
    """Move a model's statistics to the gain and the electrodes that this act shows, and, if it was ``attended``, to
    its alignment. Nothing else is learned.
    """
    model = _follow_gain(model, act.epochs)
    reading = _read(model, act)
    if not reading.other_noise:
        if reading.likelihood is not None and model.has_fitted_head:
            model = _follow_alignment(model, reading.likelihood, act, attended=attended)
        model = _follow_channels(model, reading.replaced)
    return model.with_statistics(unfamiliar=reading.other_noise), reading


def _for_new_noise(model: Model, padded: np.ndarray) -> Model:
    """Contrasts must be no noisier than the new noise says, so a channel that was noisier then counts for less."""
    quieter = np.minimum(_STEADY_GAIN * quiet_level(padded) / np.maximum(model.person.noise.channels.quiet, 1e-12), 1)
    return replace(model, statistics=replace(model.person.settled(quieter), unfamiliar=False))


def under_own_noise(model: Model, act: Act) -> Model:
    """The model's template under the noise of this act alone."""
    return fit(_for_new_noise(model, act.epochs), [_without_order(act)], new_noise=True, learn=False).model


def _begin_template(model: Model, act: Act, posterior: np.ndarray | None, *, attended: bool) -> Model:
    """An act that hides the sign begins a template only if the prior alone is sure of it, and then stays as it is."""
    if not (attended and _hides_the_sign(act)):
        return fit(model, [act], posterior=posterior, learn=attended).model
    noise_only = fit(model, [act], learn=False).model
    posterior = _read(noise_only, act).posterior
    if posterior is None or posterior.max() < _SURE_OF_SIGN:
        return noise_only
    return fit(model, [act.with_target(int(np.flatnonzero(act.possible)[posterior.argmax()]))]).model


@one_thread()
def adapt(model: Model, act: Act, *, attended: bool = True) -> Model:
    """Learn from one finished act: from its labels if it has any, and else from its posterior.

    An act that is not known to be ``attended`` teaches no template and moves no latency. It gives its noise only to a
    model that has no template yet, since the cap may be off.
    """
    if is_dead(act.epochs) or (model.statistics is None and len(act) < FEWEST_TO_ADAPT):
        return model
    if model.statistics is None:
        return _begin_template(model, act, None, attended=attended)
    model, reading = follow(model, act, attended=attended)
    if not has_template(model):
        start = as_population(model) if reading.other_noise else model
        return _begin_template(start, act, reading.posterior, attended=attended)
    if not attended:
        return model
    posterior = reading.posterior
    if reading.other_noise:  # the act's posterior only holds under the right noise
        posterior = _read(under_own_noise(model, act), act).posterior
        model = _for_new_noise(model, act.epochs)
    most = 2 * model.settings.memory_flashes * ACT_INFORMATION / _FLASHES_PER_ACT
    model = replace(model, statistics=model.person.at_most(most))
    return fit(model, [act], posterior=posterior, new_noise=reading.other_noise).model

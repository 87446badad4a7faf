"""From a person's statistics to the frozen decoder that a file holds."""

from dataclasses import replace

import numpy as np

from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics, Scaling
from p300dl.decoding.calibration.response.alignment import POLARITIES, latencies
from p300dl.decoding.calibration.response.statistics import Noise, Statistics
from p300dl.decoding.decision.response import Response
from p300dl.decoding.model import Model, State

_FEWEST_TO_REPAIR = 48  # flashes. A covariance from fewer would take healthy channels for faulty ones


def scaling_of(channels: ChannelStatistics, n_flashes: float, model: Model) -> Scaling:
    """For ``channels`` that are known from so many flashes."""
    repairs = model.settings.enabled and model.frontend.whiten and n_flashes >= _FEWEST_TO_REPAIR
    return replace(channels.scaling, repairs=repairs)


def aligned(model: Model, statistics: Statistics) -> Model:
    """The model with these statistics, and with their likeliest latency and polarity, but otherwise its old state."""
    model = replace(model, statistics=statistics, is_personal=True)
    shift, polarity = model.template.best
    latency = float(latencies(model.frontend)[0][shift])
    return replace(model, state=replace(model.state, latency=latency, polarity=float(POLARITIES[polarity])))


@one_thread()
def frozen(model: Model, statistics: Statistics) -> Model:
    """The model with these statistics, and the state that follows from them."""
    model, noise = aligned(model, statistics), statistics.noise
    template, scaling, share = model.template, scaling_of(noise.channels, noise.n_flashes, model), noise.share
    weights, temperature = model.fusion.at(template.n)
    separations = np.array([model.network_separation, template.frozen()[1]])
    midpoint = np.array([statistics.network_mean + (0.5 - share) * separations[0], 0], np.float32)
    weights, temperature = weights.astype(np.float32), float(np.float32(temperature))
    head, response, sides = None, Response(), None
    if model.settings.enabled:
        head = template.head(scaling.mixing)
        response = Response(float(separations @ weights / temperature), share, model.recovery.by_flashes())
        sides = None if statistics.sides is None else model.side_waves.frozen(scaling.mixing)
    latency, polarity = model.state.latency, model.state.polarity
    state = State(scaling, latency, head, midpoint, weights, temperature, template.n, polarity, response, sides)
    return replace(model, state=state)


def blank_statistics(model: Model, noise: Noise) -> Statistics:
    alignment = model.latency_prior
    return Statistics(noise, np.zeros_like(noise.mean), 0.0, (), alignment, np.zeros_like(alignment))

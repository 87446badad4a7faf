"""A population's model on one cap: its prior there, and a state for someone who has given no signal yet."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from p300dl.core.channels.electrodes import positions
from p300dl.core.errors import P300Error, listing
from p300dl.core.threads import one_thread
from p300dl.decoding.calibration.freezing import blank_statistics, frozen
from p300dl.decoding.calibration.population.averages import Average, prior_for, typical_noise
from p300dl.decoding.calibration.population.prior import Prior, best_components
from p300dl.decoding.calibration.response.alignment import latencies
from p300dl.decoding.calibration.response.statistics import Noise
from p300dl.decoding.decision.response import USUAL_SHARE
from p300dl.decoding.model import Model

log = logging.getLogger(__name__)

_FLASHES_WORTH = 200  # how well a typical noise describes a stranger's, in flashes of their own


def with_default_state(
    model: Model, people: Sequence[Average], prior: Prior, network: tuple[float, float] = (0, 0)
) -> Model:
    """``network`` is the mean and the variance of the network's logits."""
    frontend = model.frontend
    channels, time = typical_noise(people, model.ch_names, frontend.times)
    components = best_components(prior, channels.health, channels.covariance, frontend.times, model.learned)
    mean, filters = np.zeros((len(prior.mean), len(frontend.padded_times))), components @ channels.scaling.unmixing
    noise = Noise(
        channels,
        _FLASHES_WORTH,
        mean,
        USUAL_SHARE,
        filters,
        np.kron(np.eye(len(filters)), time),
        np.ones(len(latencies(frontend)[0]), bool),
        np.zeros(len(mean), bool),
    )
    model = replace(model, prior=prior)
    statistics = replace(blank_statistics(model, noise), network_mean=network[0], network_variance=network[1])
    state = frozen(model, statistics).state
    # A guess at the scaling cannot tell a failed electrode from an unfamiliar amplifier.
    return replace(model, state=replace(state, scaling=replace(state.scaling, repairs=False)))


@one_thread()
def on_cap(model: Model, ch_names: Sequence[str], source: str) -> Model:
    """A model that takes any channels, made into one for these."""
    if not len(ch_names):
        raise P300Error(
            f"{source} has no EEG channel. Name its channels with --ch-names, or choose them with --channels."
        )
    assert model.prior is not None
    bound = replace(model, signal=replace(model.signal, channels=tuple(map(str, ch_names))), population=())
    has_no_place = np.isnan(positions(bound.ch_names)[:, 0])
    if unplaced := list(compress(bound.ch_names, has_no_place)):
        log.warning(
            "%s: the channels %s have no known place on the scalp, so their response is learned from the person alone, "
            "which takes more acts. If you know their places, name them with --ch-names, as in Fz,Cz,Pz.",
            source, listing(unplaced),
        )  # fmt: skip
    prior = prior_for(model.population, bound.ch_names, bound.frontend.times, model.prior.same_setup)
    return with_default_state(bound, model.population, prior)

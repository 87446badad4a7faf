"""Other people's average responses, each on their own electrodes, and the prior that they give for any cap."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p300dl.core.channels.electrodes import positions
from p300dl.core.channels.matching import channel_key
from p300dl.core.signal.frontend import interpolation
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics, matrix_power
from p300dl.decoding.calibration.population.prior import Prior

_REACH = 1.1
"""The scalp kernel's length in head radii: the one under which templates best predict an electrode that is left out."""
_OWN_VARIANCE = 0.03  # the share of a template that belongs to its electrode alone
_NEARNESS = (
    4  # the power of their coverage by which people count, so that one who has an electrode outweighs many near it
)
_JITTER = (-0.02, 0.0, 0.02)  # seconds. With mirror images, these copies stand for people whom a small population lacks
_MOST_DEVIATIONS = 128  # the later principal components of the templates hold next to nothing


@dataclass(frozen=True, eq=False)
class Average:
    """One person's mean response to targets, less that to other flashes, and their noise.

    ``template`` (channels, samples) is in each channel's deviations, at ``times`` in seconds. ``deviation`` and
    ``covariance`` are those of :class:`ChannelStatistics`, and ``autocovariance`` (samples,) is the noise's over lags.
    ``weight`` is how much the person counts beside the others.
    """

    ch_names: tuple[str, ...]
    times: np.ndarray
    template: np.ndarray
    deviation: np.ndarray
    covariance: np.ndarray
    autocovariance: np.ndarray
    weight: float = 1.0


def scalp_kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The Matérn 3/2 correlation between two sets of positions (n, 3). A channel with no place correlates with none."""
    distance = np.sqrt(3) * np.linalg.norm(first[:, None] - second, axis=2) / _REACH
    return np.nan_to_num((1 - _OWN_VARIANCE) * (1 + distance) * np.exp(-distance) + _OWN_VARIANCE * (distance < 1e-6))


def carry(source: Sequence[str], target: Sequence[str], *, mirror: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Gaussian-process regression from one cap to another (Rasmussen and Williams 2006, section 2.2).

    Returns the weights (target, source) and the covariance (target, target) that they leave unexplained. Channels
    with no known place match only by their name. With ``mirror``, the source's left and right are swapped.
    """

    def kernel(rows: Sequence[str], columns: Sequence[str], flip: bool = False) -> np.ndarray:
        here, there = positions(rows), positions(columns) * [-1 if flip else 1, 1, 1]
        same = np.array([[channel_key(row) == channel_key(column) for column in columns] for row in rows])
        return scalp_kernel(here, there) + (same & np.isnan(here[:, :1]) & np.isnan(there[:, 0]))

    between = kernel(target, source, mirror)
    weights = between @ np.linalg.pinv(kernel(source, source), 1e-8, hermitian=True)
    return weights, kernel(target, target) - weights @ between.T


def _on_cap(person: Average, weights: np.ndarray, rest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The person's template and spatial covariance as that cap would have recorded them."""
    level = person.covariance.diagonal().mean()
    return weights @ person.template, weights @ person.covariance @ weights.T + level * (
        rest + 1e-4 * np.eye(len(rest))
    )


def prior_for(people: Sequence[Average], ch_names: Sequence[str], times: np.ndarray, same_setup: float) -> Prior:
    """The prior on a cap. Each person counts at each channel as far as their own electrodes tell of it."""
    caps = {
        (names, side): carry(names, ch_names, mirror=side)
        for names in {one.ch_names for one in people}
        for side in (False, True)
    }
    templates, coverage = [], []
    for person in people:
        step = person.times[1] - person.times[0]
        recorded = (times > person.times[0] - step) & (times < person.times[-1] + 2 * step)
        copies = [interpolation(len(person.times), (times + delay - person.times[0]) / step) for delay in _JITTER]
        for mirror in (False, True):
            template, covariance = _on_cap(person, *caps[person.ch_names, mirror])
            whitened = matrix_power(covariance, -0.5) @ template
            explained = (1 - caps[person.ch_names, mirror][1].diagonal()).clip(0, 1)
            templates += [whitened @ copy for copy in copies]
            coverage += [np.outer(explained, recorded)] * len(copies)
    counts = np.repeat([person.weight for person in people], 2 * len(_JITTER))[:, None, None]
    samples, weight = np.array(templates), np.array(coverage) ** _NEARNESS * counts * len(people) / counts.sum()
    n_people = weight.sum(axis=0) + 1e-9
    # As if one more person had shown no response: a few people, or far electrodes, leave the prior vague.
    known = np.max(coverage, axis=0) * n_people / (n_people + 1)
    mean = (weight * samples).sum(axis=0) / n_people
    deviations = ((samples - mean) * np.sqrt(known * weight / n_people)).reshape(len(samples), -1)
    if len(deviations) > _MOST_DEVIATIONS:
        _, sizes, directions = np.linalg.svd(deviations, full_matrices=False)
        deviations = (sizes[:, None] * directions)[:_MOST_DEVIATIONS]
    arrays = (known * mean, deviations.reshape(-1, *mean.shape), known)
    return Prior(*(array.astype(np.float32) for array in arrays), same_setup)  # type: ignore[call-arg, arg-type]


def typical_noise(
    people: Sequence[Average], ch_names: Sequence[str], times: np.ndarray
) -> tuple[ChannelStatistics, np.ndarray]:
    """For someone who has given no signal yet: their channels, and their noise's covariance across time."""
    caps = {names: carry(names, ch_names) for names in {one.ch_names for one in people}}
    covariances, deviations, lags = [], [], []
    for person in people:
        weights, rest = caps[person.ch_names]
        covariances.append(_on_cap(person, weights, rest)[1])
        nearness = np.abs(weights) + 1e-6
        deviations.append(nearness @ person.deviation / nearness.sum(axis=1, keepdims=True))
        lags.append(np.interp(times - times[0], person.times - person.times[0], person.autocovariance, right=0))
    deviation, index = np.median(deviations, axis=0), np.arange(len(times))
    values, vectors = np.linalg.eigh(np.mean(lags, axis=0)[np.abs(index[:, None] - index)])
    channels = ChannelStatistics(0 * deviation, deviation, np.mean(covariances, axis=0), deviation)
    return channels, (vectors * values.clip(min=1e-3)) @ vectors.T

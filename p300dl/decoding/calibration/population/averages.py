"""Other people's average responses, each on their own electrodes, and the prior that they give for any cap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from p300dl.core.channels.electrodes import positions
from p300dl.core.channels.matching import channel_key
from p300dl.core.signal.frontend import interpolation
from p300dl.decoding.calibration.noise.scaling import ChannelStatistics, matrix_power
from p300dl.decoding.calibration.population.prior import Prior
from p300dl.decoding.calibration.response.places import MIRRORED

_REACH = 1.1
"""The scalp kernel's length in head radii: the one under which templates best predict an electrode that is left out."""
_OWN_VARIANCE = 0.03  # the share of a template that belongs to its electrode alone
_NEARNESS = 4  # the power of their coverage by which people count: one who has an electrode outweighs many near it
_JITTER = (-0.02, 0.0, 0.02)  # seconds. With mirror images, these copies stand for people whom a small population lacks
_MOST_DEVIATIONS, _MOST_SIDE_DEVIATIONS = 128, 32  # the later principal components hold next to nothing


@dataclass(frozen=True, eq=False)
class Average:
    """One person's mean response to targets, less that to other flashes, and their noise.

    ``template`` (channels, samples) is in each channel's deviations, at ``times`` in seconds. ``deviation`` and
    ``covariance`` are those of :class:`ChannelStatistics`, and ``autocovariance`` (samples,) is the noise's over lags.
    ``weight`` is how much the person counts beside the others. ``sides`` (side waves, channels, samples) are in the
    template's unit, if they had places.
    """

    ch_names: tuple[str, ...]
    times: np.ndarray
    template: np.ndarray
    deviation: np.ndarray
    covariance: np.ndarray
    autocovariance: np.ndarray
    weight: float = 1.0
    sides: np.ndarray | None = None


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


def _covariance_on_cap(person: Average, weights: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The person's spatial covariance as that cap would have recorded it."""
    unexplained = person.covariance.diagonal().mean() * (rest + 1e-4 * np.eye(len(rest)))
    return weights @ person.covariance @ weights.T + unexplained


def _copies_on_cap(
    person: Average, carriers: Sequence[tuple[np.ndarray, np.ndarray]], times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The person and their mirror image, each at every jitter, whitened on the cap that the two ``carriers`` lead to.

    Returns the waves (copies, 1 + side waves, channels, samples), and how far the person's own electrodes and epoch
    tell of each value (copies, channels, samples).
    """
    step = person.times[1] - person.times[0]
    recorded = (times > person.times[0] - step) & (times < person.times[-1] + 2 * step)
    delays = [interpolation(len(person.times), (times + delay - person.times[0]) / step) for delay in _JITTER]
    own = person.template[None] if person.sides is None else np.concatenate([person.template[None], person.sides])
    mirrored = np.append(1, MIRRORED)[: len(own), None, None] * own
    waves, coverage = [], []
    for image, (weights, rest) in zip((own, mirrored), carriers, strict=True):
        whitened = matrix_power(_covariance_on_cap(person, weights, rest), -0.5) @ weights @ image
        explained = (1 - rest.diagonal()).clip(0, 1)
        waves += [whitened @ delay for delay in delays]
        coverage += [np.outer(explained, recorded)] * len(delays)
    return np.array(waves), np.array(coverage)


def _moments(waves: np.ndarray, coverage: np.ndarray, counts: np.ndarray, most_deviations: int) -> Prior:
    """Of ``waves`` and their ``coverage``, both (people, copies, channels, samples), and the people's ``counts``."""
    shares = counts / counts.mean() / waves.shape[1]
    weight = coverage**_NEARNESS * shares[:, None, None, None]
    n_people = weight.sum(axis=(0, 1)) + 1e-9
    # As if one more person had shown no response: a few people, or far electrodes, leave the prior vague.
    known = coverage.max(axis=(0, 1)) * n_people / (n_people + 1)
    mean = (weight * waves).sum(axis=(0, 1)) / n_people
    deviations = ((waves - mean) * np.sqrt(known * weight / n_people)).reshape(-1, mean.size)
    if len(deviations) > most_deviations:
        _, sizes, directions = np.linalg.svd(deviations, full_matrices=False)
        deviations = (sizes[:, None] * directions)[:most_deviations]
    deviations = deviations.reshape(-1, *mean.shape)
    return Prior((known * mean).astype(np.float32), deviations.astype(np.float32), known.astype(np.float32), 1.0)


def prior_for(people: Sequence[Average], ch_names: Sequence[str], times: np.ndarray, same_setup: float) -> Prior:
    """The prior on a cap. Each person counts at each channel as far as their own electrodes tell of it."""
    caps = {person.ch_names for person in people}
    carriers = {cap: [carry(cap, ch_names, mirror=mirror) for mirror in (False, True)] for cap in caps}
    waves, covered = zip(*(_copies_on_cap(one, carriers[one.ch_names], times) for one in people), strict=True)
    coverage, counts = np.array(covered), np.array([person.weight for person in people])
    prior = _moments(np.array([own[:, 0] for own in waves]), coverage, counts, _MOST_DEVIATIONS)
    sides = []
    if placed := [index for index, person in enumerate(people) if person.sides is not None]:
        side_waves = np.moveaxis(np.array([waves[index][:, 1:] for index in placed]), 2, 0)
        sides = [_moments(own, coverage[placed], counts[placed], _MOST_SIDE_DEVIATIONS) for own in side_waves]
    return replace(prior, same_setup=same_setup, sides=tuple(sides))


def typical_noise(
    people: Sequence[Average], ch_names: Sequence[str], times: np.ndarray
) -> tuple[ChannelStatistics, np.ndarray]:
    """For someone who has given no signal yet: their channels, and their noise's covariance across time."""
    caps = {names: carry(names, ch_names) for names in {one.ch_names for one in people}}
    covariances, deviations, lags = [], [], []
    for person in people:
        weights, rest = caps[person.ch_names]
        covariances.append(_covariance_on_cap(person, weights, rest))
        nearness = np.abs(weights) + 1e-6
        deviations.append(nearness @ person.deviation / nearness.sum(axis=1, keepdims=True))
        lags.append(np.interp(times - times[0], person.times - person.times[0], person.autocovariance, right=0))
    deviation, index = np.median(deviations, axis=0), np.arange(len(times))
    values, vectors = np.linalg.eigh(np.mean(lags, axis=0)[np.abs(index[:, None] - index)])
    channels = ChannelStatistics(0 * deviation, deviation, np.mean(covariances, axis=0), deviation)
    return channels, (vectors * values.clip(min=1e-3)) @ vectors.T

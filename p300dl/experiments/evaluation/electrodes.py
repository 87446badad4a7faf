"""Which electrodes matter: a forward search on training acts, and acts as a cap of fewer electrodes gives them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from p300dl.core.arrays import median
from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.person import has_both_classes

LONGEST_RANKING = 16
"""The search goes on to this many electrodes, for the report's curve. Its cost grows with their fourth power."""
_BINS = 8  # of time, about 0.1 s each, which keeps the covariances small
_SHRINKAGE = 0.1
_CLIP = 5.0  # robust deviations
_MOST_PEOPLE, _MOST_FLASHES = 24, 3000


@dataclass(frozen=True)
class _Moments:
    """Of some flashes: the classes' ``difference`` (channels, bins), and the noise's ``covariance`` over those axes."""

    difference: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, features: np.ndarray, label: np.ndarray) -> "_Moments":
        means = np.stack([features[label == value].mean(axis=0) for value in (0, 1)])
        noise = (features - means[label]).reshape(len(label), -1)
        return cls(means[1] - means[0], (noise.T @ noise / len(label)).reshape(2 * features.shape[1:]))

    def on(self, picks: list[int]) -> tuple[np.ndarray, np.ndarray]:
        size = self.difference[picks].size
        return self.difference[picks].ravel(), self.covariance[picks][:, :, picks].reshape(size, size)


def _halves(acts: Sequence[Act], frontend: FrontEnd) -> list[_Moments]:
    """The moments of a person's earlier and later flashes; none if either half lacks a class."""
    labelled = [act.take(act.label >= 0) for act in acts if act.labelled]
    labelled = labelled[:: max(1, sum(map(len, labelled)) // _MOST_FLASHES)]
    epochs = frontend.crop(np.concatenate([act.epochs for act in labelled]))
    label = np.concatenate([act.label for act in labelled])
    # Each channel is scaled by itself. Whitening would carry an electrode's signal into the others.
    centred = epochs - median(epochs, (0, 2))[:, None]
    scaled = np.clip(centred / np.maximum(1.48 * median(np.abs(centred), (0, 2)), 1e-9)[:, None], -_CLIP, _CLIP)
    bins = np.array_split(scaled, min(_BINS, scaled.shape[2]), axis=2)
    features = np.stack([part.mean(axis=2) for part in bins], axis=2).astype(float)
    halves = np.array_split(np.arange(len(label)), 2)
    if any(len(np.unique(label[half])) < 2 for half in halves):
        return []
    return [_Moments.of(features[half], label[half]) for half in halves]


def _separation(fitted: _Moments, held_out: _Moments, picks: list[int]) -> float:
    """The d′ on held-out flashes of Fisher's discriminant, shrunk towards the identity, on these channels."""
    difference, covariance = fitted.on(picks)
    ridge = _SHRINKAGE * np.trace(covariance) / len(covariance) + 1e-9
    weights = np.linalg.solve(covariance + ridge * np.eye(len(covariance)), difference)
    difference, covariance = held_out.on(picks)
    return float(weights @ difference / np.sqrt(weights @ covariance @ weights + 1e-12))


def rank_channels(people: Sequence[Sequence[Act]], frontend: FrontEnd, count: int) -> list[int]:
    """The first ``count`` channels of a greedy search: each adds the most to the mean held-out d′ over people."""
    people = [acts for acts in people if has_both_classes(list(acts))]
    people = people[:: max(1, -(-len(people) // _MOST_PEOPLE))]
    pairs = [halves for acts in people if (halves := _halves(acts, frontend))]
    pairs += [pair[::-1] for pair in pairs]
    if not pairs:
        return []
    ranking: list[int] = []
    rest = list(range(len(pairs[0][0].difference)))
    while rest and len(ranking) < count:
        gains = [sum(_separation(first, second, [*ranking, channel]) for first, second in pairs) for channel in rest]
        ranking.append(rest.pop(int(np.argmax(gains))))
    return ranking

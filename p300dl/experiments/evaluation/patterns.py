"""What a report shows of one person's signal, and of what the model relies on."""

from dataclasses import dataclass

import numpy as np

from p300dl.core.arrays import median
from p300dl.core.signal.epochs import Act
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.person import has_both_classes
from p300dl.decoding.metrics import auc
from p300dl.decoding.model import Model

_AVERAGED_FLASHES, _BLANKED_FLASHES = 1500, 450
_MOST_COMPONENTS = 30
_BLANKED_SAMPLES = 3
_FEWEST_ON_A_SIDE = 10


@dataclass(frozen=True)
class Waves:
    """``averages`` and their standard ``errors`` are (2, channels, samples) in µV, non-targets first.

    ``sides`` are differences (channels, samples) in µV, by name.
    """

    ch_names: list[str]
    averages: np.ndarray
    errors: np.ndarray
    sides: dict[str, np.ndarray]


@dataclass(frozen=True)
class Reliance:
    """The AUC lost when one whitened channel, ``by_channel`` (channels,), or a few samples, ``by_time`` (samples,), are
    blanked; and the shares of the epochs' ``variance`` (components,).
    """

    ch_names: list[str]
    by_channel: np.ndarray
    by_time: np.ndarray
    variance: np.ndarray


def _sample(acts: list[Act], n_flashes: int) -> list[Act]:
    """About so many labelled flashes, from all over the acts; none without both classes."""
    acts = [act.take(act.label >= 0) for act in acts if act.labelled]
    acts = acts[:: max(1, round(sum(map(len, acts)) / n_flashes))]
    return acts if has_both_classes(acts) else []


def _tamed(epochs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centred and clipped, or one transient would be the whole average; and each channel's deviation (channels, 1)."""
    centred = epochs - median(epochs, (0, 2))[:, None]
    spread = 1.48 * median(np.abs(centred), (0, 2))[:, None]
    return np.clip(centred, -5 * spread, 5 * spread), spread


def waves_of(acts: list[Act], frontend: FrontEnd, ch_names: list[str]) -> list[Waves]:
    """One entry, or none without both classes."""
    if not (acts := _sample(acts, _AVERAGED_FLASHES)):
        return []
    epochs = _tamed(frontend.crop(np.concatenate([act.epochs for act in acts])))[0]
    label = np.concatenate([act.label for act in acts])
    classes = [epochs[label == value] for value in (0, 1)]
    errors = np.stack([own.std(axis=0) / np.sqrt(len(own)) for own in classes])
    return [Waves(ch_names, np.stack([own.mean(axis=0) for own in classes]), errors, _side_waves(acts, epochs))]


def _side_waves(acts: list[Act], epochs: np.ndarray) -> dict[str, np.ndarray]:
    """The mean of the flashes that lay wholly on one side of the target, minus that of those on the other side."""
    sides = np.concatenate([_sides(act) for act in acts])
    waves = {}
    for axis, name in ((1, "above − below"), (0, "left − right")):
        first, second = epochs[sides[:, axis] < 0], epochs[sides[:, axis] > 0]
        if min(len(first), len(second)) >= _FEWEST_ON_A_SIDE:
            waves[name] = first.mean(axis=0) - second.mean(axis=0)
    return waves


def _sides(act: Act) -> np.ndarray:
    """(flashes, 2): along x and y, -1 where all that a flash lit comes before the target, 1 where after, and else 0."""
    if act.positions is None or act.target < 0:
        return np.zeros((len(act), 2))
    lit = act.lit & act.possible
    signs = np.sign(np.nan_to_num(act.positions - act.positions[act.target]))
    return np.trunc(lit @ signs / np.maximum(lit.sum(axis=1, keepdims=True), 1))


def reliance_of(model: Model, acts: list[Act]) -> list[Reliance]:
    """One entry, or none without both classes. It takes a pass of the model for each channel and stretch of time."""
    if not (acts := _sample(acts, _BLANKED_FLASHES)):
        return []
    padded, label = np.concatenate([act.epochs for act in acts]), np.concatenate([act.label for act in acts])
    prepared = model.prepare(padded)

    def auc_without(*blanked: int | slice) -> float:
        altered = prepared.copy()
        altered[(slice(None), *blanked)] = 0
        return auc(model.combine(model.score_prepared(altered)[0]), label)

    _, n_channels, n_times = prepared.shape
    whole, starts = auc_without(slice(0)), range(0, n_times, _BLANKED_SAMPLES)
    by_channel = np.array([whole - auc_without(channel) for channel in range(n_channels)])
    by_time = [whole - auc_without(slice(None), slice(start, start + _BLANKED_SAMPLES)) for start in starts]
    variance = _variance_shares(model.frontend.crop(padded))
    return [Reliance(model.ch_names, by_channel, np.repeat(by_time, _BLANKED_SAMPLES)[:n_times], variance)]


def _variance_shares(epochs: np.ndarray) -> np.ndarray:
    tamed, spread = _tamed(epochs)
    flat = (tamed / np.maximum(spread, 1e-9)).reshape(len(epochs), -1).astype(float)
    variance = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False) ** 2
    shares = (variance / max(variance.sum(), 1e-12))[:_MOST_COMPONENTS]
    return np.pad(shares, (0, _MOST_COMPONENTS - len(shares)))

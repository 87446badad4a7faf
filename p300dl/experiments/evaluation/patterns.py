"""What a report shows of one person's signal, and of what the model relies on."""

from dataclasses import dataclass, field

import numpy as np

from p300dl.core.signal.epochs import Act
from p300dl.core.signal.median import median
from p300dl.decoding.metrics import auc
from p300dl.decoding.model import Model

_MOST_FLASHES, _MOST_BLANKED = 900, 480
_MOST_COMPONENTS = 30
_BLANKED_SAMPLES = 3
_FEWEST_ON_A_SIDE = 10


@dataclass
class Patterns:
    """``averages`` and their standard ``errors`` are (2, channels, samples) in µV, non-targets first.

    ``side_waves`` are differences (channels, samples) in µV. The rest is only there on request: ``variance``
    (components,) as shares, and the AUC lost when one whitened channel, ``by_channel`` (channels,), or a few samples,
    ``by_time`` (samples,), are blanked.
    """

    ch_names: list[str]
    averages: np.ndarray
    errors: np.ndarray
    side_waves: dict[str, np.ndarray] = field(default_factory=dict)
    variance: np.ndarray | None = None
    by_channel: np.ndarray | None = None
    by_time: np.ndarray | None = None


def gather(model: Model, acts: list[Act], *, in_full: bool) -> list[Patterns]:
    """One entry, or none without both classes. ``in_full`` adds what takes many passes of the model."""
    acts = [act.take(act.label >= 0) for act in acts if act.labelled]
    acts = acts[:: max(1, sum(map(len, acts)) // _MOST_FLASHES)]
    label = np.concatenate([[], *(act.label for act in acts)])
    if len(np.unique(label)) < 2:
        return []
    padded = np.concatenate([act.epochs for act in acts])
    epochs = model.frontend.crop(padded)
    centre = median(epochs, (0, 2))[:, None]
    spread = 1.48 * median(np.abs(epochs - centre), (0, 2))[:, None]
    tamed = np.clip(epochs - centre, -5 * spread, 5 * spread)  # or one transient would be the whole average
    classes = [tamed[label == value] for value in (0, 1)]
    patterns = Patterns(
        model.ch_names,
        np.stack([own.mean(axis=0) for own in classes]),
        np.stack([own.std(axis=0) / np.sqrt(len(own)) for own in classes]),
    )
    patterns.side_waves = _side_waves(acts, tamed)
    if in_full:
        flat = (tamed / np.maximum(spread, 1e-9)).reshape(len(label), -1).astype(float)
        variance = np.linalg.eigvalsh(np.atleast_2d(np.cov(flat.T)))[::-1]
        shares = (variance / max(variance.sum(), 1e-12))[:_MOST_COMPONENTS]
        patterns.variance = np.pad(shares, (0, _MOST_COMPONENTS - len(shares)))
        patterns.by_channel, patterns.by_time = _reliance(
            model, model.prepare(padded[:_MOST_BLANKED]), label[:_MOST_BLANKED]
        )
    return [patterns]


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


def _reliance(model: Model, prepared: np.ndarray, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    def auc_without(*blanked: int | slice) -> float:
        altered = prepared.copy()
        altered[(slice(None), *blanked)] = 0
        return auc(model.combine(model.score_prepared(altered)[0]), label)

    _, n_channels, n_times = prepared.shape
    whole, starts = auc_without(slice(0)), range(0, n_times, _BLANKED_SAMPLES)
    by_channel = [whole - auc_without(channel) for channel in range(n_channels)]
    by_time = [whole - auc_without(slice(None), slice(start, start + _BLANKED_SAMPLES)) for start in starts]
    return np.array(by_channel), np.repeat(by_time, _BLANKED_SAMPLES)[:n_times]

"""Channels that give a flash's label away at its onset, before any brain could have answered."""

import logging
import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from p300dl.core.channels.matching import match_channels
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.recording import Recording

log = logging.getLogger(__name__)

_BEFORE_SECONDS, _AFTER_SECONDS = 0.03, 0.06  # two streams disagree by this much; the visual cortex answers later
_LEAST_AUC = 0.85  # one sample of real EEG stays far below, even at the P300's peak
_FALSE_ALARMS = 1e-4  # the chance that a recording without a leak is refused
_MOST_PER_CLASS = 300


def require_no_leak(recording: Recording, channels: Sequence[str] | None = None, *, allow: bool = False) -> None:
    """Refuse to train on ``channels`` (by default all) if one tells the label at the onset. ``allow`` only warns."""
    if leaks := leaking_channels(recording, channels):
        if not allow:
            raise P300Error(
                f"{recording.source}: {describe_leaks(leaks)} To train on it all the same, give --allow-leak or "
                "dataset.allow_leak=true."
            )
        log.warning("%s: %s Accuracy with it says nothing of the EEG.", recording.source, describe_leaks(leaks))


def describe_leaks(leaks: dict[str, float]) -> str:
    without = ",".join(f"-{name}" for name in leaks)
    return (
        f"the label is given away at the flash's onset, before any brain response, by "
        f"{listing(f'{name} (AUC {auc:.2f})' for name, auc in leaks.items())}. That is a marker channel, or a trigger "
        f"that leaks into an electrode. Leave it out with --channels 'auto,{without}' or "
        f"'dataset.channels=[auto,{without}]'."
    )


def leaking_channels(recording: Recording, channels: Sequence[str] | None = None) -> dict[str, float]:
    """The channels in which one sample near the onset tells targets from non-targets, with its ROC AUC."""
    names = list(channels or recording.ch_names)
    targets, others = (_spread(np.flatnonzero(recording.acts.label == label)) for label in (1, 0))
    if recording.paradigm != "P300" or not len(targets) or not len(others):
        return {}
    leaks = {}
    for name, pick in zip(names, match_channels(names, recording.ch_names, recording.source), strict=True):
        features = _features(_onsets(recording, pick, np.concatenate([targets, others])), len(targets))
        suspects = features[_most_auc(features, len(targets)) >= _LEAST_AUC]
        auc = max((_auc(feature[: len(targets)], feature[len(targets) :]) for feature in suspects), default=0.5)
        if auc >= _LEAST_AUC and len(names) * len(features) * _chance(auc, len(targets), len(others)) < _FALSE_ALARMS:
            leaks[name] = auc
    return leaks


def _spread(rows: np.ndarray) -> np.ndarray:
    return rows[:: math.ceil(len(rows) / _MOST_PER_CLASS) or 1]


def _onsets(recording: Recording, pick: int, rows: np.ndarray) -> np.ndarray:
    """(samples, flashes) of one channel, from before the marker until just after the flash."""
    first, last = min(0.0, -recording.display_latency) - _BEFORE_SECONDS, _AFTER_SECONDS
    if recording.ready_cut:
        times = recording.tmin + np.arange(recording.data.shape[2]) / recording.sfreq
        window = recording.data[rows, pick][:, (times >= first) & (times <= last)].T
    else:
        lags = np.arange(math.floor(first * recording.sfreq), math.floor(last * recording.sfreq) + 1)
        samples = (recording.acts.sample[rows] + lags[:, None]).clip(0, recording.data.shape[1] - 1)
        window = recording.data[pick][samples]
    return np.nan_to_num(window.astype(float), posinf=0, neginf=0)


def _features(window: np.ndarray, n_targets: int) -> np.ndarray:
    """(features, flashes): steps, the extremes among them wherever they fall, and levels where those are codes."""
    if not len(window):
        return window
    steps = np.diff(window, axis=0)
    extremes = [steps.max(axis=0), steps.min(axis=0)] if len(steps) else []
    # The targets' code may lie between those of other flashes, so levels count by their distance from it.
    codes = window[1 + np.count_nonzero(np.diff(np.sort(window)), axis=1) <= window.shape[1] / 4]
    levels = [np.abs(level - np.median(level[:n_targets])) for level in codes]
    return np.vstack([steps, window[2:] - window[0], *extremes, *levels])


def _most_auc(features: np.ndarray, n_targets: int) -> np.ndarray:
    """(features,): a bound that needs no sorting, which makes the whole test five times as fast.

    Pairs on opposite sides of any level are in a known order.
    """
    above = features > features.mean(axis=1, keepdims=True)
    targets, others = above[:, :n_targets].mean(axis=1), above[:, n_targets:].mean(axis=1)
    return 1 - np.minimum(targets * (1 - others), (1 - targets) * others)


def _auc(targets: np.ndarray, others: np.ndarray) -> float:
    """The area under the ROC curve, in whichever direction is the larger. Ties count half."""
    ordered = np.sort(others)
    below = np.searchsorted(ordered, targets, "left").sum() + np.searchsorted(ordered, targets, "right").sum()
    auc = below / (2 * len(targets) * len(others))
    return float(max(auc, 1 - auc))


def _chance(auc: float, n_targets: int, n_others: int) -> float:
    """The two-sided p of Mann and Whitney's test: exact for a full separation, and else by the normal approximation."""
    if auc == 1:
        return 2 / math.comb(n_targets + n_others, n_targets)
    deviation = math.sqrt((n_targets + n_others + 1) / (12 * n_targets * n_others))
    return 2 * NormalDist().cdf((0.5 - auc) / deviation)

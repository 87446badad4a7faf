"""Whether a recording shows a response to its targets. NumPy alone, and bounded work at any length."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from p300dl.core.channels.matching import FLAT_MICROVOLTS
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.frontend import FrontEnd
from p300dl.core.signal.windows import apply_matrix, gather_windows, unbroken_spans, usable

LEVEL = 0.01
"""The chance of reporting a response where there is none."""
FEWEST_PER_CLASS = 5
_MOST_FLASHES = 3000
_PERMUTATIONS = 999
_TESTED_SECONDS = (0.1, 0.7)
_WAVE_SECONDS = (0.03, 0.08)  # the deviations of Gaussians as wide as an N200 and a P300
_FRONTEND = FrontEnd(tmin=-0.125, context=1.0, max_latency=0.0)


@dataclass(frozen=True)
class LabelledEpochs:
    """Labelled epochs (flashes, channels, times) in µV, with ``times`` in seconds after the flash."""

    epochs: np.ndarray
    is_target: np.ndarray
    times: np.ndarray
    ch_names: tuple[str, ...]

    def scaled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The epochs in robust deviations around each channel's median; that median; and that deviation."""
        centre = np.median(self.epochs, axis=(0, 2), keepdims=True)
        deviation = 1.48 * np.median(np.abs(self.epochs - centre), axis=(0, 2), keepdims=True)
        deviation[deviation < FLAT_MICROVOLTS] = 0
        return (self.epochs - centre) / np.where(deviation, deviation, np.inf), centre, deviation

    def clipped(self) -> np.ndarray:
        """The epochs in µV, cut at five deviations so that one artefact cannot make an average."""
        scaled, centre, deviation = self.scaled()
        return centre + deviation * scaled.clip(-5, 5)


def sample_epochs(recording: Recording) -> LabelledEpochs:
    """Up to 3,000 labelled flashes from all over the recording, without those that touch missing samples."""
    rows = np.flatnonzero(recording.acts.label >= 0)
    if len(rows) > _MOST_FLASHES:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_FLASHES, replace=False))
    if recording.ready_cut:
        step = max(1, round(recording.sfreq / _FRONTEND.rate))
        n_times = recording.data.shape[2] // step
        times = recording.tmin + (np.arange(n_times) * step + (step - 1) / 2) / recording.sfreq
        rows = rows[usable(recording.data[rows], axis=(1, 2))]
        epochs = recording.data[rows, :, : n_times * step].astype(np.float64)
        epochs = epochs.reshape(*epochs.shape[:2], n_times, step).mean(axis=3)
        epochs -= epochs.sum(axis=2, keepdims=True) / max(n_times, 1)
    else:
        rows, epochs, times = _filtered(recording, rows)
    return LabelledEpochs(epochs, recording.acts.label[rows] == 1, times, recording.ch_names)


def _filtered(recording: Recording, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Unlike training's cut, this touches only the windows that it needs, and survives a channel that is all NaN.
    if not 8 <= recording.sfreq <= 50_000:
        return rows[:0], np.zeros((0, len(recording.ch_names), 0)), np.zeros(0)
    frontend = replace(_FRONTEND, rate=min(_FRONTEND.rate, recording.sfreq))
    window, matrix = frontend.window(recording.sfreq), frontend.raw_matrix(recording.sfreq)
    onsets = recording.acts.sample[rows]
    span = unbroken_spans(recording, onsets, window)
    epochs = np.zeros((len(rows), len(recording.ch_names), frontend.n_times), np.float32)
    sound = np.zeros(epochs.shape[:2], bool)
    for part in (slice(start, start + 32) for start in range(0, len(rows), 32)):
        windows = gather_windows(recording.data, onsets[part], span[part], window)
        sound[part] = usable(windows, axis=2)
        windows[~sound[part]] = 0
        epochs[part] = apply_matrix(windows, matrix, np.eye(len(recording.ch_names)))
    mostly_missing = 2 * sound.sum(axis=0) < len(rows)
    epochs[:, mostly_missing] = 0
    kept = sound[:, ~mostly_missing].all(axis=1)
    return rows[kept], epochs[kept], frontend.times


def judge_response(sample: LabelledEpochs) -> dict[str, Any]:
    """A permutation test of the difference between the target and non-target averages.

    Two measures count: the distance over all channels and times, and the largest single wave, which shows sooner in
    few flashes. Scaling, filtering and whitening never see the labels, so shuffling those gives the distribution of
    both without a response. ``visible`` is None where no test is possible, and ``reason`` then says why.
    """
    counts = {"n_targets": int(sample.is_target.sum()), "n_nontargets": int((~sample.is_target).sum())}
    tested = (sample.times >= _TESTED_SECONDS[0]) & (sample.times <= _TESTED_SECONDS[1])
    untested = {"visible": None, "p": None, **counts}
    if min(counts.values()) < FEWEST_PER_CLASS:
        return untested | {"reason": f"it needs {FEWEST_PER_CLASS} usable flashes of each class"}
    if not tested.any():
        return untested | {"reason": "the epochs hold nothing from {} to {} s".format(*_TESTED_SECONDS)}
    scaled = sample.scaled()[0]
    if not scaled.any():
        return untested | {"reason": "every channel is flat"}
    labels = np.tile((sample.is_target - sample.is_target.mean()).astype(np.float32), (_PERMUTATIONS + 1, 1))
    labels[1:] = np.random.default_rng(0).permuted(labels[1:], axis=1)
    distance = np.square(_contrasts(labels, _whitened(scaled[:, :, tested].clip(-20, 20)).clip(-4, 4))).sum(axis=1)
    lags = sample.times[:, None] - sample.times[tested]
    waves = np.hstack([np.exp(-(lags**2) / (2 * width**2)) for width in _WAVE_SECONDS])
    largest = np.abs(_contrasts(labels, scaled.clip(-3, 3) @ waves)).max(axis=1)
    combined = _share_as_large(distance) * _share_as_large(largest)  # Fisher's combination, for every shuffle alike
    p = float((combined <= combined[0]).mean())
    return {"visible": p <= LEVEL, "p": p, **counts} | (_peak(sample, tested) if p <= LEVEL else {})


def _contrasts(labels: np.ndarray, epochs: np.ndarray) -> np.ndarray:
    """(labellings, features): the difference between the classes in each feature, for that feature's deviation."""
    features = (epochs - epochs.mean(axis=0)).reshape(len(epochs), -1).astype(np.float32)
    return labels @ (features / (features.std(axis=0) + 1e-6))


def _share_as_large(values: np.ndarray) -> np.ndarray:
    """For each value, the share of all that reach it. Rounding breaks no tie."""
    return (values >= values[:, None] * (1 - 1e-4)).mean(axis=1)


def _whitened(epochs: np.ndarray) -> np.ndarray:
    """Decorrelate channels, then times. The ridge keeps directions that hold only noise from counting in full."""
    epochs = epochs - epochs.mean(axis=0)
    for axis, ridge in ((1, 0.02), (2, 0.3)):
        moved = np.moveaxis(epochs, axis, -1)
        rows = moved.reshape(-1, moved.shape[-1]).astype(np.float64)
        values, vectors = np.linalg.eigh(rows.T @ rows / len(rows))
        rows = rows @ (vectors / np.sqrt(np.abs(values) + ridge * values.mean() + 1e-12) @ vectors.T)
        epochs = np.moveaxis(rows.reshape(moved.shape), -1, axis)
    return epochs


def _peak(sample: LabelledEpochs, tested: np.ndarray) -> dict[str, Any]:
    """Where the averages differ most for the noise there."""
    epochs = sample.clipped()[:, :, tested]
    difference = epochs[sample.is_target].mean(axis=0) - epochs[~sample.is_target].mean(axis=0)
    clearness = np.abs(difference) / np.maximum(epochs.std(axis=0), FLAT_MICROVOLTS)
    channel, time = np.unravel_index(clearness.argmax(), clearness.shape)
    return {
        "channel": sample.ch_names[channel],
        "seconds": float(sample.times[tested][time]),
        "microvolts": float(difference[channel, time]),
    }

"""What the signal alone says of a channel: that it counts, holds codes, or comes from a sensor that is not EEG."""

from collections.abc import Mapping, Sequence

import numpy as np

from p300dl.core.arrays import stretches
from p300dl.core.channels.matching import RAIL_MICROVOLTS, amplitude

COUNTER = "count like a clock"
CODES = "hold codes or states"
SENSOR = "move like a motion sensor"

_STRETCHES, _STRETCH_SAMPLES = 32, 2048
_LEAST_SAMPLES = 128  # fewer say too little
_LIVE_RUN = 8  # EEG changes at this many samples in a row, while a code or a slow sensor's value is held
_ONE_WAY = 0.9  # of a counter's steps have one sign: it only goes back to wrap round. For EEG it is half
_LEAST_STEPS = 32  # by which to tell that
_SENSOR_STEP = 0.02  # of the EEG's step: an accelerometer in g moves by thousandths, where EEG moves by µV
_MOST_STEP_IN_G, _MOST_G = 0.05, 16.0


def kinds_by_signal(signals: Mapping[int, np.ndarray], doubtful: Sequence[int]) -> dict[int, str]:
    """Those of the ``doubtful`` among ``signals``, each (samples,) or (epochs, samples), that are not EEG, and why.

    They are compared with all the others. If none of those is lively, as EEG is, nothing can be told. A flat or
    railed channel may be an electrode, and is never among the result.
    """
    if not doubtful or signals[doubtful[0]].size < _LEAST_SAMPLES:
        return {}
    kinds, sizes = {}, {}
    for at, signal in signals.items():
        steps = _steps(_sampled(signal))
        if _counts(steps):
            kinds[at] = COUNTER
        elif _is_lively(steps):
            sizes[at] = float(np.median(np.abs(steps[steps != 0])))
    if not sizes:
        return {}
    kinds = {at: kinds[at] for at in doubtful if at in kinds}
    usual = np.quantile(list(sizes.values()), 0.75, method="higher")
    for at in doubtful:
        if at in sizes:
            if sizes[at] < min(_SENSOR_STEP * usual, _MOST_STEP_IN_G) and np.nanmax(np.abs(signals[at])) < _MOST_G:
                kinds[at] = SENSOR
        elif at not in kinds and (kind := _kind_of_held(signals[at].ravel())):
            kinds[at] = kind
    return kinds


def typical_amplitude(data: np.ndarray, sfreq: float) -> float:
    """The usual deviation within a second of (channels, samples), or within an epoch of (epochs, channels, samples)."""
    if not data.size:
        return 0.0
    if data.ndim == 2:
        length = max(1, min(round(sfreq), data.shape[1]))
        starts = np.linspace(0, data.shape[1] - length, 100).astype(int)
        data = data[:, starts[:, None] + np.arange(length)].swapaxes(0, 1)
    with np.errstate(invalid="ignore", over="ignore"):
        return amplitude(data)


def _sampled(signal: np.ndarray) -> np.ndarray:
    """(stretches, samples), spread over the signal, so that a long recording takes no longer."""
    if signal.ndim == 2:
        return signal[:: max(1, signal.size // (_STRETCHES * _STRETCH_SAMPLES))]
    if len(signal) <= _STRETCHES * _STRETCH_SAMPLES:
        return signal[None]
    starts = np.linspace(0, len(signal) - _STRETCH_SAMPLES, _STRETCHES).astype(int)
    return signal[starts[:, None] + np.arange(_STRETCH_SAMPLES)]


def _steps(signal: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(np.diff(signal).ravel(), posinf=0, neginf=0)


def _counts(steps: np.ndarray) -> bool:
    moving = steps[steps != 0]
    if len(moving) < _LEAST_STEPS or (moving > 0).mean() < _ONE_WAY:
        return False
    # An electrode that settles rises at nearly every sample too, but by steps of ever other sizes.
    return bool((moving > 0).all() or len(np.unique(moving.round(3))) < 16)


def _is_lively(steps: np.ndarray) -> bool:
    """Whether most changes come in long runs."""
    lengths = np.diff(stretches(steps != 0))
    return bool(lengths[lengths >= _LIVE_RUN].sum() > 0.2 * lengths.sum())


def _kind_of_held(signal: np.ndarray) -> str | None:
    """What a channel is that seldom changes, or None if it may be a dead electrode."""
    changes = np.flatnonzero(steps := _steps(signal))
    if not len(changes) or _is_lively(steps):
        return None
    values = signal[changes + 1]
    if (steps[changes] > 0).all() and len(changes) > 2:
        return COUNTER
    if np.abs(np.nanmedian(signal[:: max(1, len(signal) // 1000)])) >= RAIL_MICROVOLTS:
        return None
    is_whole = (np.abs(values - np.round(values)) < 0.01).all()
    return CODES if is_whole or len(np.unique(values)) <= 4 else SENSOR

"""How a person's responses lie against the population's: earlier or later, and the same way up or inverted.

Arrays over alignments are (shifts, 2), upright first.
"""

from functools import lru_cache

import numpy as np

from p300dl.core.signal.frontend import FrontEnd, interpolation

POLARITIES = np.array([1.0, -1.0], np.float32)
_STEP = 1 / 64  # seconds. The sharpest waves last about 60 ms, so half a step costs a few percent of their power
_SAME_SETUP_SPREAD = 0.008  # seconds: what people on one set-up differ by, beyond what their templates show
_INVERTED = 0.01  # the chance of an amplifier or a reference that turns the response over
_JUMP_SPREAD = 0.08  # seconds: what another monitor or driver adds or takes away
_HELD = 0.3  # of the usual step between samples; interpolation leaves a held edge well below this
RULED_OUT = -1e4
"""A log weight that no evidence makes up for, and that stays finite."""


@lru_cache(maxsize=16)
def latencies(frontend: FrontEnd) -> tuple[np.ndarray, np.ndarray]:
    """The seconds (shifts,) that the epochs' margin allows, and their matrices (shifts, padded samples, samples)."""
    steps = int(frontend.margin / frontend.rate / _STEP + 1e-3)
    seconds = np.arange(-steps, steps + 1) * _STEP
    return seconds, np.stack([frontend.shift(latency) for latency in seconds]).astype(np.float32)


def covered_shifts(padded: np.ndarray, frontend: FrontEnd) -> np.ndarray:
    """(shifts,): those whose window holds real samples. Ready-cut epochs are padded with copies of their edges."""
    steps = np.abs(np.diff(padded[:: max(1, len(padded) // 50)], axis=2)).mean(axis=(0, 1))
    real = np.flatnonzero(steps >= _HELD * np.median(frontend.crop(steps)))
    early, late = real[0] - frontend.margin, real[-1] + 2 - frontend.margin - frontend.n_times
    samples = latencies(frontend)[0] * frontend.rate
    return (samples >= min(early, 0) - 1e-6) & (samples <= max(late, 0) + 1e-6)


def _gaussian(seconds: np.ndarray, spread: float) -> np.ndarray:
    weights = np.exp(-0.5 * (seconds / spread) ** 2)
    return weights / weights.sum()


def latency_prior(seconds: np.ndarray, spread: float, same_setup: float) -> np.ndarray:
    """The log prior over alignments. A ``spread`` of 0 allows only the population's own."""
    if spread == 0:
        return np.where((seconds == 0)[:, None] & (POLARITIES > 0), 0.0, RULED_OUT)
    shifts = same_setup * _gaussian(seconds, _SAME_SETUP_SPREAD) + (1 - same_setup) * _gaussian(seconds, spread)
    return np.log(np.outer(shifts, [1 - _INVERTED, _INVERTED]) + 1e-30)


def jump_prior(seconds: np.ndarray, shift: int, polarity: int, covered: np.ndarray) -> np.ndarray:
    """The chance of each new alignment, if the one at these indices has just changed."""
    chances = np.zeros((len(seconds), 2))
    chances[:, polarity] = _gaussian(seconds - seconds[shift], _JUMP_SPREAD)
    chances[shift] = chances.max()
    chances[shift, polarity] = 0
    return chances * covered[:, None] / chances.sum()


def delayed(padded: np.ndarray, seconds: float, frontend: FrontEnd) -> np.ndarray:
    """(..., padded samples) as it would be if it came that much later."""
    n_samples = padded.shape[-1]
    return padded @ interpolation(n_samples, np.arange(n_samples) - seconds * frontend.rate).astype(padded.dtype)


def moved(log_weights: np.ndarray, steps: int, flipped: bool) -> np.ndarray:
    """Weights over alignments, after every response has moved by that many steps."""
    source = np.arange(len(log_weights)) - steps
    inside = (source >= 0) & (source < len(log_weights))
    weights = np.where(inside[:, None], log_weights[source.clip(0, len(log_weights) - 1)], RULED_OUT)
    return weights[:, ::-1] if flipped else weights

"""Electrodes that fail during a flash's epoch. The ONNX graph repeats these steps, so each flash stands alone.

The model lets any channel have extra noise of its own. That shows in what the other channels cannot predict of it.
The epoch is then replaced by its expectation without that noise (a Wiener filter). For a flat or very noisy channel the
extra variance is infinite, and the result is exactly what the other channels alone would give.
"""

import numpy as np

NOISY = 6.0
"""From this many times its usual power, the unpredicted part of a channel is faded out, and from twice that it is gone.

Healthy channels rarely reach it. A gradual fade keeps the logit continuous, so that every runtime agrees.
"""
LOUDEST_BACKGROUND = 4.0
"""The other channels raise that bar by their own power, up to this factor: beyond it, a second one has failed."""
FLAT = 2e-3
"""The variance, as a share of the usual one, below which a channel is flat or railed."""
FLOOR = 1e-3
"""Of a channel's usual precision. It keeps the power of one that was just replaced from being 0 over 0."""
_MOST_REPAIRS = 3  # each costs the graph twenty nodes
FLAT_FIRST = 1e6
"""Ranks a flat channel above any noisy one."""


def n_repairs(n_channels: int) -> int:
    """How many channels of one epoch can be replaced. At least half must remain to predict them."""
    return min(_MOST_REPAIRS, n_channels // 2)


def tie_breaks(n_channels: int) -> np.ndarray:
    return (1 + 1e-3 * np.arange(n_channels, dtype=np.float32))[:, None]


def repair(scaled: np.ndarray, whitening: np.ndarray, alive: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whitened epochs, and how far each channel was replaced, (flashes, channels) from 0 to 1.

    ``scaled`` is (flashes, channels, samples), ``whitening`` is symmetric, and ``alive`` (channels, 1) is false for a
    channel that was already flat at calibration.
    """
    whitened, precision = whitening @ scaled, whitening @ whitening
    flat = np.maximum(1 - scaled.var(axis=2, keepdims=True) / FLAT, 0) * alive
    unpredicted = np.square(whitening @ whitened).mean(axis=2) / precision.diagonal()
    replaced = np.zeros(scaled.shape[:2], np.float32)
    if (suspect := (unpredicted > NOISY).any(axis=1) | flat.any(axis=(1, 2))).any():
        residual, replaced[suspect] = _replace(scaled[suspect], precision, flat[suspect])
        whitened[suspect] = np.linalg.inv(whitening) @ residual
    return whitened, replaced


def _replace(scaled: np.ndarray, precision: np.ndarray, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The worst channel first: each step adds noise to one, by the Sherman-Morrison formula."""
    n_channels = len(precision)
    residual, diagonal = precision @ scaled, precision.diagonal()[:, None]
    floor, replaced, unused = FLOOR * diagonal, np.zeros_like(flat), np.ones_like(flat)
    for _ in range(n_repairs(n_channels)):
        power = np.square(residual).mean(axis=2, keepdims=True) / (diagonal + floor)
        rank = (power + FLAT_FIRST * flat + 1) * unused * tie_breaks(n_channels)
        pick = (rank == rank.max(axis=1, keepdims=True)).astype(scaled.dtype)
        row = pick.swapaxes(1, 2)
        total = (scaled * residual).mean(axis=2, keepdims=True).sum(axis=1, keepdims=True)
        others = ((total - row @ power) / (n_channels - 1)).clip(1, LOUDEST_BACKGROUND)
        share = np.maximum(row @ flat, (row @ power / (NOISY * others) - 1).clip(0, 1))
        column = precision @ pick
        step = column * (share / (row @ diagonal))
        residual, precision = residual - step * (row @ residual), precision - step * column.swapaxes(1, 2)
        diagonal, unused, replaced = diagonal - step * column, unused - pick, replaced + share * pick
    return residual, replaced[..., 0]

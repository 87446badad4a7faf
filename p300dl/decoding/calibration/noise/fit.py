"""Fitting a person's noise, which needs no labels, and telling when it has become another."""

import numpy as np

from p300dl.core.arrays import median
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.noise.covariance import separable_factors, stable_inverse
from p300dl.decoding.calibration.noise.scaling import Scaling, emphasised, robust_covariance
from p300dl.decoding.calibration.response.head import student_weight
from p300dl.decoding.calibration.response.statistics import Noise

_SAMPLED_EPOCHS = 200  # enough for a median, or for a covariance across time


def time_covariance(epochs: np.ndarray) -> np.ndarray:
    """(samples, samples), of whitened epochs (flashes, channels, samples), over all channels."""
    sample = epochs[:: max(1, len(epochs) // _SAMPLED_EPOCHS)]
    rows = (sample - median(sample, 0)).reshape(-1, epochs.shape[2]).astype(float)
    return rows.T @ rows / len(rows)


def flash_weights(epochs: np.ndarray) -> np.ndarray:
    """(flashes,): near 1 for an ordinary whitened epoch, and small for an artefact."""
    centred = epochs - median(epochs[:: max(1, len(epochs) // _SAMPLED_EPOCHS)], 0)
    root = np.linalg.cholesky(stable_inverse(time_covariance(epochs))).astype(epochs.dtype)
    distance = np.square(centred.reshape(-1, len(root)) @ root).reshape(len(epochs), -1).sum(axis=1)
    return student_weight(distance / max(float(np.median(distance)), 1e-9))


def sample_covariance(centred: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """(values, values), of epochs (flashes, components, samples) about their mean."""
    rows = centred.reshape(len(centred), -1) * np.sqrt(weight)[:, None].astype(centred.dtype)
    return (rows.T @ rows).astype(float) / max(float(weight.sum()), 1e-9)


def carried_covariance(noise: Noise, components: np.ndarray, scaling: Scaling) -> np.ndarray:
    """The covariance so far, behind new spatial filters: regressed on the old ones, and separable beyond them."""
    old = noise.filters @ scaling.mixing
    regression = components @ np.linalg.pinv(old, 1e-4)
    missed = components @ components.T - regression @ old @ components.T
    space, time = separable_factors(noise.covariance, len(old))
    blocks = noise.covariance.reshape(len(old), len(time), len(old), len(time))
    carried = regression @ np.tensordot(regression, blocks, 1)
    return carried.reshape(len(components) * len(time), -1) + np.kron(missed, space.diagonal().mean() * time)


def mismatch(noise: Noise, padded: np.ndarray, healthy: np.ndarray, frontend: FrontEnd) -> float:
    """By how many nats for each channel an act's first half predicts its second half better than ``noise`` does.

    Only the directions of samples across the ``healthy`` channels count (the angular Gaussian; Tyler 1987,
    Biometrika 74, 579), so that neither the gain nor a burst matters.
    """
    if healthy.sum() < 2 or len(padded) < 2:
        return 0.0
    scaled = frontend.crop(noise.channels.scaling.scale(padded, frontend))[:, healthy].astype(float)
    first, second = (emphasised(half) for half in np.array_split(scaled, 2))

    def cost(covariance: np.ndarray) -> float:
        distance = ((second @ np.linalg.inv(covariance)) * second).sum(axis=1)
        return (np.linalg.slogdet(covariance)[1] / len(covariance) + np.log(distance + 1e-12).mean()) / 2

    return float(cost(noise.channels.covariance[healthy][:, healthy]) - cost(robust_covariance(first)))

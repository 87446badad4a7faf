"""A person's channel scaling, clipping and whitening. Fitting them needs no labels."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from p300dl.core.arrays import median
from p300dl.core.channels.matching import FLAT_MICROVOLTS
from p300dl.core.signal.frontend import FrontEnd
from p300dl.decoding.calibration.noise.repair import repair

DEVIATIONS_PER_MAD = 1.48
"""A Gaussian's standard deviation over its median absolute deviation."""
_MOST_EPOCHS = 600  # more no longer change a median
_RIDGE = 0.02  # of the mean variance; it keeps the whitening of a nearly redundant channel bounded
_PRE_EMPHASIS = 0.85  # of the previous sample; it keeps blinks and drift from deciding the whitening
_DEGREES_OF_FREEDOM, _ROBUST_STEPS = 5, 4  # of the Student's t that is fitted to samples across channels
_QUIET_SHARE = 0.25  # bursts of noise in up to three quarters of the flashes leave this quantile alone
# On a dense cap, each further channel explains a little of any other by chance: one part in the independent samples of
# an act or two.
_SPARSE_CAP, _INDEPENDENT_SAMPLES = 16, 400
_HEALTHY_SHARE = 0.4  # of the best channel's shared variance; electrodes at the edge of a sparse cap reach this


@dataclass(frozen=True, eq=False)
class Scaling:
    """``clip(whitening @ clip((epoch - offset) * gain))``. ``offset`` and ``gain`` are (channels, 1).

    With ``repairs``, a channel that fails is replaced by what the others predict of it.
    """

    offset: np.ndarray
    gain: np.ndarray
    whitening: np.ndarray
    repairs: bool = False

    def scale(self, epochs: np.ndarray, frontend: FrontEnd) -> np.ndarray:
        return _clip((_clip(epochs, frontend.clip_microvolts) - self.offset) * self.gain, frontend.clip)

    def clean(self, epochs: np.ndarray, frontend: FrontEnd) -> tuple[np.ndarray, np.ndarray]:
        """What :meth:`apply` gives, and how far each channel was replaced, (flashes, channels)."""
        scaled = self.scale(epochs, frontend)
        if self.repairs:
            whitened, replaced = repair(scaled, self.whitening, self.gain > 0)
        else:
            whitened, replaced = self.whitening @ scaled, np.zeros(scaled.shape[:2])
        return _clip(whitened, frontend.last_clip), replaced

    def apply(self, epochs: np.ndarray, frontend: FrontEnd) -> np.ndarray:
        """(flashes, channels, samples) in µV to the same shape in deviations."""
        return self.clean(epochs, frontend)[0]

    @cached_property
    def unmixing(self) -> np.ndarray:
        """(channels, channels): from µV to whitened channels."""
        return self.whitening.astype(float) * self.gain.T

    @cached_property
    def mixing(self) -> np.ndarray:
        """The way back. A flat channel gets zeros."""
        deviation = np.divide(1, self.gain, out=np.zeros(self.gain.shape), where=self.gain > 0)
        return deviation * np.linalg.inv(self.whitening.astype(float))


def _clip(values: np.ndarray, limit: float | None) -> np.ndarray:
    return values if limit is None else values.clip(-limit, limit)


def matrix_power(symmetric: np.ndarray, power: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 1e-9) ** power) @ vectors.T


@dataclass(frozen=True, eq=False)
class ChannelStatistics:
    """What a scaling is made from, in a form that can be averaged over acts.

    ``offset``, ``deviation`` and ``quiet`` are (channels, 1) in µV, and ``covariance`` is that of the scaled channels.
    """

    offset: np.ndarray
    deviation: np.ndarray
    covariance: np.ndarray
    quiet: np.ndarray

    @classmethod
    def of(cls, padded: np.ndarray, frontend: FrontEnd) -> "ChannelStatistics":
        """From padded epochs (flashes, channels, samples) in µV."""
        epochs = frontend.crop(padded[:: max(1, -(-len(padded) // _MOST_EPOCHS))]).astype(float)
        epochs, n_channels = _clip(epochs, frontend.clip_microvolts), padded.shape[1]
        offset, deviation = np.zeros((n_channels, 1)), np.ones((n_channels, 1))
        if frontend.scale == "robust":
            offset = median(epochs, (0, 2))[:, None]
            deviation = DEVIATIONS_PER_MAD * median(np.abs(epochs - offset), (0, 2))[:, None]
        elif frontend.scale == "standard":
            offset, deviation = epochs.mean(axis=(0, 2))[:, None], epochs.std(axis=(0, 2))[:, None]
        elif frontend.scale == "range" and frontend.clip_microvolts:
            offset, deviation = offset - frontend.clip_microvolts, 2 * frontend.clip_microvolts * deviation
        covariance, scaled = np.eye(n_channels), _clip((epochs - offset) * _gain(deviation), frontend.clip)
        if frontend.whiten and scaled.any():
            covariance = robust_covariance(emphasised(scaled))
            sizes = np.abs(matrix_power(covariance, -0.5) @ scaled)
            covariance = covariance * (DEVIATIONS_PER_MAD * median(sizes[sizes > 1e-9], 0)) ** 2
        return cls(offset, deviation, covariance, quiet_level(padded))

    @cached_property
    def scaling(self) -> Scaling:
        """Whitening is symmetric, which keeps each output near its electrode, so that people stay comparable."""
        arrays = (self.offset, _gain(self.deviation), matrix_power(self.covariance, -0.5))
        return Scaling(*(np.ascontiguousarray(array, np.float32) for array in arrays))  # type: ignore[arg-type]

    def towards(self, other: "ChannelStatistics", share: float) -> "ChannelStatistics":
        names = [field.name for field in fields(self)]
        return ChannelStatistics(*((1 - share) * getattr(self, name) + share * getattr(other, name) for name in names))

    def amplified(self, gain: float) -> "ChannelStatistics":
        return replace(self, offset=gain * self.offset, deviation=gain * self.deviation, quiet=gain * self.quiet)

    @property
    def health(self) -> np.ndarray:
        """(channels,): 1 for a channel that shares its signal with others, as EEG does, and 0 for one that does not."""
        shared = 1 - 1 / (self.covariance.diagonal() * np.linalg.inv(self.covariance).diagonal()) + _RIDGE
        by_chance = min(max(len(shared) - _SPARSE_CAP, 0) / _INDEPENDENT_SAMPLES, shared.max() / 2)
        shared = np.maximum(shared - by_chance, _RIDGE / 4)
        return np.minimum(shared / (_HEALTHY_SHARE * shared.max()), 1) * (self.deviation[:, 0] > FLAT_MICROVOLTS)


def _gain(deviation: np.ndarray) -> np.ndarray:
    """A flat channel gets a gain of zero."""
    return np.where(deviation > FLAT_MICROVOLTS, 1 / np.maximum(deviation, FLAT_MICROVOLTS), 0)


def _without_slow_waves(epochs: np.ndarray) -> np.ndarray:
    return epochs[..., 1:] - _PRE_EMPHASIS * epochs[..., :-1]


def emphasised(epochs: np.ndarray) -> np.ndarray:
    """(flashes, channels, samples) as (samples of all flashes, channels), with slow waves damped."""
    return _without_slow_waves(epochs).swapaxes(1, 2).reshape(-1, epochs.shape[1])


def quiet_level(epochs: np.ndarray) -> np.ndarray:
    """(channels, 1): the amplitude of the quieter epochs, which follows the amplifier's gain and ignores bursts."""
    return np.quantile(_without_slow_waves(epochs).std(axis=2), _QUIET_SHARE, axis=0)[:, None].astype(float)


def robust_covariance(samples: np.ndarray) -> np.ndarray:
    """The scatter of a Student's t about zero, by EM, up to its scale. ``samples`` is (samples, channels)."""
    weight, identity = np.ones(len(samples)), np.eye(samples.shape[1])
    for _ in range(_ROBUST_STEPS):
        covariance = (samples.T * weight) @ samples / weight.sum()
        covariance += (_RIDGE * covariance.diagonal().mean() + 1e-30) * identity
        weight = 1 / (_DEGREES_OF_FREEDOM + np.einsum("ij,ij->i", samples @ np.linalg.inv(covariance), samples))
    return covariance


def fit_scaling(padded: np.ndarray, frontend: FrontEnd) -> Scaling:
    """Fit to padded epochs (flashes, channels, samples) in µV."""
    return ChannelStatistics.of(padded, frontend).scaling

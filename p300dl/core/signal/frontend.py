"""The stateless front end: offset removal, causal filtering and decimation as one matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from p300dl.core.channels.matching import channel_key, match_channels
from p300dl.core.errors import P300Error, require
from p300dl.core.options import Must, Options, number, one_of, option, whole

_KERNEL_REACH = 4.0  # zero crossings on each side of the interpolation kernel
_POSITIVE_OR_NONE = Must(lambda value: value is None or number(above=0).holds(value), "above 0, or null")


@dataclass(frozen=True)
class FrontEnd(Options):
    """Every step from raw signal to a model's input. These are the keys of the config group ``frontend``.

    Its matrix gives *padded* epochs, with ``max_latency`` to spare on each side. A person's latency then picks
    ``n_times`` samples from those.

    Attributes
    ----------
    highpass, lowpass
        The edges of the causal Butterworth filters, in Hz. None leaves a filter out.
    highpass_order, lowpass_order
        The orders of those filters.
    rate
        The epochs' rate in Hz, after anti-aliased decimation.
    tmin, tmax
        The epoch, in seconds after the flash.
    context
        Seconds of raw signal before the flash, in which the filters settle.
    max_latency
        Seconds by which the epoch can be shifted either way.
    reference
        ``"average"``, or the channels whose mean is subtracted.
    zero_mean
        Subtract each epoch's own mean.
    scale
        How each person's channels are scaled: ``robust``, ``standard``, ``range`` or ``none``.
    whiten
        Whiten across each person's channels.
    clip_microvolts, clip, clip_whitened
        Limits in µV before scaling, in deviations after it, and in deviations after whitening.
    """

    section = "frontend"

    highpass: float | None = option(0.5, "Hz", _POSITIVE_OR_NONE)
    lowpass: float | None = option(12.0, "Hz", _POSITIVE_OR_NONE)
    highpass_order: int = option(2, "of the high-pass", whole(1, 10))
    lowpass_order: int = option(4, "of the low-pass", whole(1, 10))
    rate: float = option(32.0, "of the epochs, in Hz", number(above=0))
    tmin: float = option(0.0, "seconds after the flash", number(least=-5, most=5))
    tmax: float = option(0.8, "seconds after the flash", number(above=0, most=5))
    context: float = option(2.0, "seconds in which the filters settle", number(least=0, most=60))
    max_latency: float = option(0.125, "seconds of shift either way", number(least=0, most=1))
    reference: str | tuple[str, ...] | None = option(None, "average, or channels")
    zero_mean: bool = option(False, "subtract each epoch's mean")
    clip_microvolts: float | None = option(None, "the limit before scaling", _POSITIVE_OR_NONE)
    scale: str = option("robust", "of each channel", one_of(("robust", "standard", "range", "none")))
    clip: float | None = option(20.0, "the limit after scaling", _POSITIVE_OR_NONE)
    whiten: bool = option(True, "whiten across channels")
    clip_whitened: float | None = option(5.0, "the limit after whitening", _POSITIVE_OR_NONE)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.reference, list) or (isinstance(self.reference, str) and self.reference != "average"):
            names = [self.reference] if isinstance(self.reference, str) else self.reference
            object.__setattr__(self, "reference", tuple(map(str, names)) or None)
        leaves_a_band = self.highpass is None or self.highpass < min(self.lowpass or math.inf, self.rate / 2)
        require(leaves_a_band, "frontend.highpass", self.highpass, "below frontend.lowpass and half of frontend.rate")
        require(self.n_times >= 2, "frontend.tmax", self.tmax, "at least two samples after frontend.tmin")
        has_range = self.scale != "range" or self.clip_microvolts
        require(has_range, "frontend.clip_microvolts", self.clip_microvolts, "set when frontend.scale is range")

    @property
    def n_times(self) -> int:
        """The number of samples in an epoch."""
        return math.floor((self.tmax - self.tmin) * self.rate + 1e-3)

    @property
    def margin(self) -> int:
        return math.ceil(self.max_latency * self.rate - 1e-3)

    @property
    def padded_times(self) -> np.ndarray:
        """Seconds after the flash of each sample of a padded epoch."""
        return self.tmin + np.arange(-self.margin, self.n_times + self.margin) / self.rate

    @property
    def times(self) -> np.ndarray:
        """(samples,): the seconds after the flash of each sample of an epoch."""
        return self.tmin + np.arange(self.n_times) / self.rate

    @property
    def last_clip(self) -> float | None:
        return self.clip_whitened if self.whiten else None

    def window(self, sfreq: float) -> tuple[int, int]:
        """Raw samples before and after the flash. A low high-pass needs more context to settle."""
        context = max(self.context, min(0.5 / self.highpass, 10.0) if self.highpass and self.highpass < 0.25 else 0)
        before = max(context, -self.padded_times[0], 0.0)
        return math.ceil(before * sfreq), math.ceil((self.tmax + self.margin / self.rate) * sfreq)

    def raw_matrix(self, sfreq: float) -> np.ndarray:
        """(raw samples, padded samples). It maps any constant to zero."""
        return _raw_matrix(self, float(sfreq))

    def epoch_matrix(self, sfreq: float, tmin: float, n_samples: int, source: str) -> np.ndarray:
        """(samples of a ready-cut epoch, padded samples): resampling alone, since a short epoch cannot be filtered."""
        tmax = tmin + (n_samples - 1) / sfreq
        slack = 1.01 / self.rate
        if tmin > self.tmin + slack or tmax < self.times[-1] - slack or sfreq < 0.9 * self.rate:
            raise P300Error(
                f"{source} has epochs from {tmin:.3g} to {tmax:.3g} s at {sfreq:.4g} Hz, but the model needs "
                f"{self.tmin:.3g} to {self.times[-1]:.3g} s at {self.rate:.4g} Hz or more. Give the continuous "
                "recording, or train a model on epochs like these."
            )
        return self.centre(interpolation(n_samples, (self.padded_times - tmin) * sfreq, min(1.0, self.rate / sfreq)))

    def fitted_to_epochs(self, sfreq: float, tmin: float, n_samples: int) -> "FrontEnd":
        """This front end, narrowed to what ready-cut epochs hold."""
        rate = min(self.rate, sfreq)
        start = tmin + max(0, math.ceil((self.tmin - tmin) * sfreq - 1e-3)) / sfreq
        # Epochs too coarse for our low-pass say nothing of their band: raw signal then keeps all that the rate can.
        lowpass = 20.0 if self.lowpass == FrontEnd.lowpass and rate < self.rate else self.lowpass
        return replace(self, rate=rate, tmin=start, tmax=min(self.tmax, tmin + n_samples / sfreq), lowpass=lowpass)

    def shift(self, latency: float) -> np.ndarray:
        """(padded samples, n_times): the epoch of a response that comes ``latency`` seconds late."""
        return _shift(self, latency)

    def crop(self, padded: np.ndarray) -> np.ndarray:
        """Drop the margins from the last axis."""
        return padded[..., self.margin : self.margin + self.n_times]

    def centre(self, matrix: np.ndarray) -> np.ndarray:
        return matrix - self.crop(matrix).mean(axis=1, keepdims=True) if self.zero_mean else matrix

    def inputs(self, channels: Sequence[str]) -> list[str]:
        """The channels to read: those asked for, and the reference's."""
        extra = self.reference if isinstance(self.reference, tuple) else ()
        return [*channels, *(name for name in extra if channel_key(name) not in map(channel_key, channels))]

    def spatial(self, inputs: Sequence[str]) -> tuple[np.ndarray, list[str]]:
        """The re-referencing matrix (outputs, inputs) and its outputs' names. Reference channels are used up."""
        matrix = np.eye(len(inputs))
        if self.reference == "average":
            matrix -= 1 / len(inputs)
        elif self.reference:
            used = match_channels(self.reference, inputs, "the data")
            matrix[:, used] -= 1 / len(used)
            matrix, inputs = np.delete(matrix, used, 0), [name for i, name in enumerate(inputs) if i not in used]
        require(matrix.any(), "frontend.reference", self.reference, "a choice that leaves some signal")
        return matrix, list(inputs)


def interpolation(n_samples: int, positions: np.ndarray, cutoff: float = 1.0) -> np.ndarray:
    """(n_samples, positions): Lanczos interpolation that holds the edge values.

    ``cutoff`` is the share of the band to keep. Below 1, this is the anti-aliasing filter of a decimation.
    """
    reach = math.ceil(_KERNEL_REACH / cutoff)
    taps = np.floor(positions).astype(int) + np.arange(-reach, reach + 2)[:, None]
    distance = (taps - positions) * cutoff
    kernel = np.sinc(distance) * np.sinc(distance / _KERNEL_REACH) * (np.abs(distance) < _KERNEL_REACH)
    matrix = np.zeros((n_samples, len(positions)))
    np.add.at(matrix, (np.clip(taps, 0, n_samples - 1), np.arange(len(positions))), kernel / kernel.sum(axis=0))
    return matrix


@lru_cache(maxsize=256)  # every fit of a person tries the same grid of latencies
def _shift(frontend: FrontEnd, latency: float) -> np.ndarray:
    positions = np.arange(frontend.n_times) + frontend.margin + latency * frontend.rate
    matrix = interpolation(len(frontend.padded_times), positions)
    matrix.flags.writeable = False
    return matrix


@lru_cache(maxsize=8)
def _raw_matrix(frontend: FrontEnd, sfreq: float) -> np.ndarray:
    if not 0.9 * frontend.rate <= sfreq <= 50_000:
        raise P300Error(
            f"The sampling rate is {sfreq:g} Hz, but it must be from frontend.rate ({frontend.rate:g} Hz) to 50 kHz."
        )
    before, after = frontend.window(sfreq)
    matrix = interpolation(before + after, before + frontend.padded_times * sfreq, min(1.0, frontend.rate / sfreq))
    if frontend.lowpass and frontend.lowpass < sfreq / 2:
        matrix = _after_filter(matrix, "lowpass", frontend.lowpass_order, frontend.lowpass, sfreq)
    if frontend.highpass:
        matrix = _after_filter(matrix, "highpass", frontend.highpass_order, frontend.highpass, sfreq)
    matrix = frontend.centre(matrix).copy()
    # The filters start from rest on the window's first quarter second; without a high-pass, on all of its context.
    baseline = max(1, min(before, round(sfreq / 4)) if frontend.highpass else before)
    matrix[:baseline] -= matrix.sum(axis=0) / baseline
    matrix.flags.writeable = False
    return matrix


def _after_filter(matrix: np.ndarray, kind: str, order: int, corner: float, sfreq: float) -> np.ndarray:
    """The matrix that applies a causal Butterworth filter, and then ``matrix`` (raw samples, outputs).

    That is the filter run backwards over its few columns, which is far cheaper than passing an identity through it.
    """
    from scipy.signal import butter, sosfilt

    sections = butter(order, corner, kind, fs=sfreq, output="sos")
    return sosfilt(sections, matrix[::-1], axis=0)[::-1]

"""The stateless front end: offset removal, causal filtering and decimation as one matrix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from p300dl.core.channels.matching import channel_key, match_channels
from p300dl.core.errors import P300Error, require, require_choice

_KERNEL_REACH = 4.0  # zero crossings on each side of the interpolation kernel


@dataclass(frozen=True)
class FrontEnd:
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

    highpass: float | None = 0.5
    lowpass: float | None = 12.0
    highpass_order: int = 2
    lowpass_order: int = 4
    rate: float = 32.0
    tmin: float = 0.0
    tmax: float = 0.8
    context: float = 2.0
    max_latency: float = 0.125
    reference: str | tuple[str, ...] | None = None
    zero_mean: bool = False
    clip_microvolts: float | None = None
    scale: str = "robust"
    clip: float | None = 20.0
    whiten: bool = True
    clip_whitened: float | None = 5.0

    def __post_init__(self) -> None:
        if isinstance(self.reference, list) or (isinstance(self.reference, str) and self.reference != "average"):
            names = [self.reference] if isinstance(self.reference, str) else self.reference
            object.__setattr__(self, "reference", tuple(map(str, names)) or None)
        for name in ("highpass", "lowpass", "rate", "clip", "clip_microvolts", "clip_whitened"):
            value = getattr(self, name)
            require(value is None or 0 < value < math.inf, f"frontend.{name}", value, "above 0")
        for name in ("highpass_order", "lowpass_order"):
            require(1 <= getattr(self, name) <= 10, f"frontend.{name}", getattr(self, name), "from 1 to 10")
        require(
            self.highpass is None or self.highpass < min(self.lowpass or math.inf, self.rate / 2),
            "frontend.highpass",
            self.highpass,
            "below frontend.lowpass and half of frontend.rate",
        )
        require(-5 <= self.tmin <= 5, "frontend.tmin", self.tmin, "in seconds, from -5 to 5")
        require(
            0 < self.tmax <= 5 and self.n_times >= 2,
            "frontend.tmax",
            self.tmax,
            "in seconds, at most 5, and at least two samples after frontend.tmin",
        )
        require(0 <= self.context <= 60, "frontend.context", self.context, "from 0 to 60 seconds")
        require(0 <= self.max_latency <= 1, "frontend.max_latency", self.max_latency, "from 0 to 1 second")
        require_choice("frontend.scale", self.scale, ("robust", "standard", "range", "none"))
        require(
            self.scale != "range" or self.clip_microvolts,
            "frontend.clip_microvolts",
            self.clip_microvolts,
            "set when frontend.scale is range",
        )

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
    # Running a filter backwards over the few output kernels gives the same matrix as passing an identity through it.
    if frontend.lowpass and frontend.lowpass < sfreq / 2:
        matrix = _butterworth(matrix[::-1], frontend.lowpass_order, frontend.lowpass / sfreq, high=False)[::-1]
    if frontend.highpass:
        matrix = _butterworth(matrix[::-1], frontend.highpass_order, frontend.highpass / sfreq, high=True)[::-1]
    matrix = frontend.centre(matrix).copy()
    # The filters start from rest on the window's first quarter second; without a high-pass, on all of its context.
    baseline = max(1, min(before, round(sfreq / 4)) if frontend.highpass else before)
    matrix[:baseline] -= matrix.sum(axis=0) / baseline
    matrix.flags.writeable = False
    return matrix


def _butterworth(columns: np.ndarray, order: int, corner: float, *, high: bool) -> np.ndarray:
    """Causal Butterworth filter along axis 0; ``corner`` is in cycles per sample.

    It equals SciPy's, but importing ``scipy.signal`` takes 0.5 s or more, which is ten times a whole calibration.
    The product of spectra is taken just
    outside the unit circle, which damps the impulse response's tail before it can wrap around.
    """
    size = 1 << (4 * len(columns)).bit_length()
    radius = 1e12 ** (1 / size)
    z = radius * np.exp(2j * np.pi * np.fft.rfftfreq(size))
    s = ((z - 1) / (z + 1) / np.tan(np.pi * corner)) ** (-1 if high else 1)
    poles = np.exp(1j * np.pi * (2 * np.arange(order) + order + 1) / (2 * order))
    response = 1 / np.prod(s[:, None] - poles, axis=1, keepdims=True)
    growth = radius ** np.arange(len(columns))[:, None]
    return np.fft.irfft(np.fft.rfft(columns / growth, size, axis=0) * response, size, axis=0)[: len(columns)] * growth

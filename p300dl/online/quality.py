"""Each channel's signal quality, from its last few seconds."""

from dataclasses import dataclass

import numpy as np

from p300dl.core.channels.matching import FLAT_MICROVOLTS
from p300dl.core.signal.epochs import usable

SECONDS = 3.0
_BAND = (1.0, 30.0)
_FAINT, _NOISY, _VERY_NOISY = 0.5, 20.0, 50.0  # µV of robust deviation within the band
_LOUD_MAINS = 50.0  # µV RMS; filtering removes the hum, but it tells of a poor contact
_CLIPPED_SHARE = 0.05
_MISSING_SHARE = 0.05  # a wireless headset loses a packet now and then, which costs only a few flashes
_TRACE_POINTS = 240


@dataclass(frozen=True, eq=False)
class Quality:
    """``grade`` is good, fair or poor, and ``fault`` why it is not good. The figures are for 1 to 30 Hz."""

    name: str
    grade: str
    fault: str
    microvolts: float
    trace: np.ndarray

    def __str__(self) -> str:
        return f"{self.grade}, {self.microvolts:.0f} µV" + f", {self.fault}" * bool(self.fault)


def judge_channel(name: str, samples: np.ndarray, sfreq: float) -> Quality:
    """``samples`` (samples,) are in µV. A blink does not lower the grade."""
    present = usable(samples[None], axis=0)
    if present.mean() < 1 - _MISSING_SHARE:
        return Quality(name, "poor", "missing samples", 0.0, np.zeros(2))
    samples = np.interp(np.arange(len(samples)), np.flatnonzero(present), samples[present])
    # A mirrored copy joins the ends, so that drift does not leak into the band.
    spectrum = np.fft.rfft(np.concatenate([samples, samples[::-1]]).astype(float))
    frequencies = np.fft.rfftfreq(2 * len(samples), 1 / sfreq)

    def band(low: float, high: float) -> np.ndarray:
        return np.fft.irfft(spectrum * ((frequencies >= low) & (frequencies <= high)))[: len(samples)]

    eeg = band(*_BAND)
    microvolts = 1.48 * float(np.median(np.abs(eeg - np.median(eeg))))
    at_limit = max(np.mean(samples == samples.max()), np.mean(samples == samples.min()))
    faults = (
        (np.ptp(samples) < FLAT_MICROVOLTS, "poor", "flat"),
        (at_limit > _CLIPPED_SHARE, "poor", "clipping"),
        (microvolts < _FAINT, "poor", "too faint"),
        (microvolts > _VERY_NOISY, "poor", "very noisy"),
        (microvolts > _NOISY, "fair", "noisy"),
        (max(band(48, 52).std(), band(58, 62).std()) > _LOUD_MAINS, "fair", "mains hum"),
    )
    grade, fault = next(((grade, fault) for found, grade, fault in faults if found), ("good", ""))
    return Quality(name, grade, fault, microvolts, eeg[:: max(1, len(eeg) // _TRACE_POINTS)])

"""Whether a live signal looks like EEG in µV."""

from collections.abc import Sequence

import numpy as np

from p300dl.core.channels.matching import FLAT_MICROVOLTS, amplitude, amplitude_fault
from p300dl.core.errors import listing
from p300dl.core.signal.epochs import usable
from p300dl.decoding.signal_monitor import Event, warning

_STRETCH_SECONDS = 2
_SETTLING_STRETCHES = 5


class SignalCheck:
    """Judges the signal's start once, in stretches that do not depend on how it was chunked.

    An amplifier may start with seconds of silence or of a huge transient, so only a fault that lasts is reported.
    """

    def __init__(self, ch_names: Sequence[str], sfreq: float, *, check_unit: bool) -> None:
        self._ch_names, self._check_unit = ch_names, check_unit
        self._length, self._stretches_left = max(2, round(_STRETCH_SECONDS * sfreq)), _SETTLING_STRETCHES
        self._pending = np.zeros((len(ch_names), 0))

    def feed(self, signal: np.ndarray) -> list[Event]:
        """``signal`` is (channels, samples) in µV."""
        if not self._stretches_left:
            return []
        self._pending = np.hstack([self._pending, signal[:, usable(signal, axis=0)]])
        while self._stretches_left and self._pending.shape[1] >= self._length:
            stretch, self._pending = np.hsplit(self._pending, [self._length])
            faults = self._faults(stretch)
            self._stretches_left = self._stretches_left - 1 if faults else 0
            if not self._stretches_left:
                return faults
        return []

    def _faults(self, stretch: np.ndarray) -> list[Event]:
        if self._check_unit and (fault := amplitude_fault(amplitude(stretch[None]))):
            return [warning("unit", f"The signal: {fault}")]
        flat = [name for name, own in zip(self._ch_names, stretch, strict=True) if np.ptp(own) < FLAT_MICROVOLTS]
        if flat:
            return [warning("flat_channel", f"The channels {listing(flat)} are flat. Check their electrodes.")]
        return []

"""The unit of a published data set, where its amplitude leaves no doubt."""

import logging
from dataclasses import replace

import numpy as np

from p300dl.core.channels.matching import EEG_MICROVOLTS, amplitude_fault
from p300dl.core.channels.signals import typical_amplitude
from p300dl.core.recordings.recording import Recording

log = logging.getLogger(__name__)

_MISTAKES = (1e-6, 1e-3, 1e3, 1e6)  # the ratios of V, mV, µV and nV


def in_evident_unit(recording: Recording, data_set: str) -> Recording:
    """The recording, scaled by a power of 1000 if its amplitude cannot be that of EEG and would then be usual.

    A published set is known to hold EEG, which a user's own file is not. So that one gets a question instead.
    """
    amplitude = typical_amplitude(recording.data, recording.sfreq)
    lowest, highest = EEG_MICROVOLTS
    factor = next((factor for factor in _MISTAKES if lowest <= amplitude * factor <= highest), None)
    if factor is None or not amplitude_fault(amplitude):
        return recording
    log.warning(
        "The amplitude of %s is not that of EEG in the expected unit, so it is multiplied by %g. dataset.unit or "
        "--unit overrules that.",
        data_set,
        factor,
    )
    return replace(recording, data=recording.data * np.float32(factor))

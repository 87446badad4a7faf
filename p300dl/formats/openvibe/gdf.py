"""GDF files, through MNE. Those from OpenViBE's speller hold its stimulations; others are read like any raw file."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.formats.mne.common import reading_with_mne
from p300dl.formats.mne.raw import from_raw
from p300dl.formats.mne.raw import timing as timing


def read(path: Path, options: ReadOptions) -> Recording:
    import mne

    with reading_with_mne(path, "GDF"):
        raw = mne.io.read_raw_gdf(path)
        recording = from_raw(raw, replace(options, unit=None), str(path), path)
    if options.unit is not None:
        # The stated unit replaces the file's, and MNE does not publish the factors that it took from that.
        volts = dict(zip(raw.ch_names, raw._raw_extras[0]["units"], strict=True))
        gains = np.array([options.gain() / (1e6 * volts[name]) for name in recording.ch_names])
        np.multiply(recording.data, gains[:, None], out=recording.data)
    return recording

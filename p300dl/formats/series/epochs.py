"""One recording from the ready-cut epochs of a table or a MATLAB file, which keep no times between them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from p300dl.core.channels.kinds import screen_channels
from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.epoch_acts import untimed_acts
from p300dl.formats.series.assembly import Series, Setup, eeg_of
from p300dl.formats.series.event_columns import listed_events
from p300dl.formats.series.events import acts_of
from p300dl.formats.series.stimuli import Speller
from p300dl.formats.subjects import identified

log = logging.getLogger(__name__)

_LONGEST_EPOCH = 10.0  # seconds; times beyond it are milliseconds
_ROUNDING = 0.002  # of a rate that is measured from times in whole milliseconds


def assemble_epochs(
    series: Series, times: np.ndarray | None, columns: Mapping[str, Sequence[object]], options: ReadOptions
) -> Recording:
    """``times`` (samples,) are after the flash, in s or ms. ``columns`` say what each epoch is."""
    source = str(series.path)
    if times is not None and np.ptp(times) > _LONGEST_EPOCH:
        times = times / 1000
    if not (sfreq := options.sfreq or series.sfreq or _rate(times)):
        raise P300Error(f"{source} does not give its sampling rate. State it with --sfreq HZ.")
    if times is None and options.display_latency is None:
        log.warning(
            "%s: its epochs are taken to start at the flash. If 0.2 s before it, give --display-latency 0.2.", source
        )
    signal = series.signal
    kept = screen_channels(series.names, source, data=signal, ch_names=options.ch_names, channels=options.channels)

    def acts_at(sample: np.ndarray, _dropped: np.ndarray) -> Acts:
        events = listed_events(sample, columns, source, options)
        return acts_of(events, Speller(), sfreq, source, replace(options, markers=None))

    acts, rows = untimed_acts(np.arange(len(signal)) + 1, acts_at, sfreq, source)
    flashes = replace(series, signal=signal[rows]) if len(rows) else series
    data, names = eeg_of(flashes, kept, Setup(unit=None), options)
    acts = replace(acts, sample=acts.sample * data.shape[2])
    tmin = 0.0 if times is None else float(times[0])
    return identified(Recording(data, float(sfreq), names, acts, tmin=tmin, source=source), series.path)


def _rate(times: np.ndarray | None) -> float | None:
    if times is None:
        return None
    rate = (len(times) - 1) / float(np.ptp(times))
    return round(rate) if abs(rate - round(rate)) < _ROUNDING * rate else round(rate, 3)

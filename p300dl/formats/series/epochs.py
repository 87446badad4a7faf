"""One recording from the ready-cut epochs of a table or a MATLAB file, which keep no times between them."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.kinds import screen_channels
from p300dl.core.channels.matching import to_microvolts
from p300dl.core.errors import P300Error
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.epoch_acts import untimed_acts
from p300dl.formats.series.assembly import unit_by_amplitude
from p300dl.formats.series.event_columns import listed_events
from p300dl.formats.series.events import acts_of
from p300dl.formats.series.stimuli import Speller
from p300dl.formats.subjects import identified

log = logging.getLogger(__name__)

_LONGEST_EPOCH = 10.0  # seconds; times beyond it are milliseconds
_ROUNDING = 0.002  # of a rate that is measured from times in whole milliseconds


@dataclass(frozen=True, kw_only=True)
class EpochArray:
    """``data`` is (epochs, channels, samples), and ``times`` (samples,) are after the flash, in s or ms.

    ``columns`` say what each epoch is. ``sfreq`` and ``unit`` are those that the file states.
    """

    path: Path
    data: np.ndarray
    names: Sequence[str]
    times: np.ndarray | None
    columns: Mapping[str, Sequence[object]]
    sfreq: float | None
    unit: str | None


def assemble_epochs(epochs: EpochArray, options: ReadOptions) -> Recording:
    source, times = str(epochs.path), epochs.times
    if times is not None and np.ptp(times) > _LONGEST_EPOCH:
        times = times / 1000
    if not (sfreq := options.sfreq or epochs.sfreq or _rate(times)):
        raise P300Error(f"{source} does not give its sampling rate. State it with --sfreq HZ.")
    if times is None and options.display_latency is None:
        log.warning(
            "%s: its epochs are taken to start at the flash. If 0.2 s before it, give --display-latency 0.2.", source
        )
    kept = screen_channels(epochs.names, source, data=epochs.data, ch_names=options.ch_names, channels=options.channels)

    def acts_at(sample: np.ndarray, _dropped: np.ndarray) -> Acts:
        events = listed_events(sample, epochs.columns, source, options)
        return acts_of(events, Speller(), sfreq, source, replace(options, markers=None))

    acts, rows = untimed_acts(np.arange(len(epochs.data)) + 1, acts_at, sfreq, source)
    with np.errstate(over="ignore", invalid="ignore"):
        data = epochs.data[rows if len(rows) else slice(None)][:, list(kept.picks)].astype(np.float32)
        data *= to_microvolts(options.unit or epochs.unit or unit_by_amplitude(data, source))
    acts = replace(acts, sample=acts.sample * data.shape[2])
    tmin = 0.0 if times is None else float(times[0])
    return identified(Recording(data, float(sfreq), kept.names, acts, tmin=tmin, source=source), epochs.path)


def _rate(times: np.ndarray | None) -> float | None:
    if times is None:
        return None
    rate = (len(times) - 1) / float(np.ptp(times))
    return round(rate) if abs(rate - round(rate)) < _ROUNDING * rate else round(rate, 3)

"""Ready-cut epochs in a MATLAB file: an array of three axes, and a label or code for each epoch."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.devices import numbered
from p300dl.core.channels.kinds import screen_channels
from p300dl.core.channels.matching import to_microvolts
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.formats.matlab.runs import Run, inventory, is_numeric, leaf
from p300dl.formats.matlab.settings import channel_names, stated_rate, stated_unit
from p300dl.formats.series.assembly import unit_by_amplitude
from p300dl.formats.series.clock import TIME
from p300dl.formats.series.event_list import listed_events
from p300dl.formats.series.events import acts_of, role_of
from p300dl.formats.series.stimuli import Speller
from p300dl.formats.subjects import identified

log = logging.getLogger(__name__)

_LONGEST_EPOCH = 10.0  # seconds; times beyond it are milliseconds


def are_epochs(runs: list[Run]) -> bool:
    """Whether the runs are a cell of epochs, as FieldTrip keeps them: of one shape, and with a label for each."""
    has_labels = any(one.shape == (len(runs),) and role_of(leaf(name)) for name, one in runs[0].others.items())
    return has_labels and runs[0].signal.ndim == 2 and len({run.signal.shape for run in runs}) == 1


def read_epochs(runs: list[Run], path: Path, options: ReadOptions) -> Recording:
    if are_epochs(runs):
        runs = [replace(runs[0], signal=np.stack([run.signal for run in runs]))]
    run, source = runs[0], str(path)
    contents = inventory({one.name: one.signal for one in runs} | run.others)
    if len(runs) > 1:
        raise P300Error(f"{path} holds several sets of epochs: {contents}. Choose one with --eeg.")
    stated = [run.stated(one.strip(), "--markers", path) for one in (options.markers or "").split(",") if one]
    per_epoch = {
        name: one for name, one in run.others.items()
        if (name in stated if stated else role_of(leaf(name))) and one.ndim == 1 and len(one) in run.signal.shape
        and len(np.unique(one)) < len(one)
    }  # fmt: skip
    if not per_epoch:
        raise P300Error(
            f"{path} has epochs but no label for each. It holds {contents}. Name the labels with --markers."
        )
    n_epochs = len(next(iter(per_epoch.values())))
    data = np.moveaxis(run.signal, run.signal.shape.index(n_epochs), 0)
    named = [
        axis for axis in (1, 2) if len(options.ch_names or channel_names(run, data.shape[axis])) == data.shape[axis]
    ]
    data = np.moveaxis(data, named[0] if named else 1 + int(np.argmin(data.shape[1:])), 1)
    times = _times(run, data.shape[2])
    sfreq = options.sfreq or stated_rate(run) or (None if times is None else round(1 / np.diff(times).mean(), 3))
    if not sfreq:
        raise P300Error(f"{path} does not give its sampling rate. State it with --sfreq HZ. It holds {contents}.")
    if times is None:
        log.warning(
            "%s: its epochs are taken to start at the flash. If 0.2 s before it, give --display-latency 0.2.", path
        )
    names = channel_names(run, data.shape[1]) or numbered(data.shape[1])
    kept = screen_channels(names, source, data=data, ch_names=options.ch_names, channels=options.channels)
    columns = {leaf(name): one.tolist() for name, one in per_epoch.items() if len(one) == n_epochs}
    events = listed_events(np.arange(n_epochs) * data.shape[2], columns, source)
    acts = acts_of(events, Speller(), sfreq, source, replace(options, markers=None))
    with np.errstate(over="ignore", invalid="ignore"):
        data = data[np.ix_(acts.sample // data.shape[2], kept.picks)].astype(np.float32)
        data *= to_microvolts(options.unit or stated_unit(run) or unit_by_amplitude(data, source))
    tmin = 0.0 if times is None else float(times[0])
    return identified(Recording(data, float(sfreq), kept.names, acts, tmin=tmin, source=source), path)


def _times(run: Run, n_samples: int) -> np.ndarray | None:
    """The seconds after the flash of an epoch's samples."""
    name = run.find(TIME, lambda one: is_numeric(one) and one.shape == (n_samples,) and (np.diff(one * 1.0) > 0).all())
    if name is None or not np.isfinite(times := run.others[name].astype(float)).all():
        return None
    return times / 1000 if np.ptp(times) > _LONGEST_EPOCH else times

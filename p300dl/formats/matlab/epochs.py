"""Ready-cut epochs in a MATLAB file: an array of three axes, and a label or code for each epoch."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.devices import numbered
from p300dl.core.errors import P300Error
from p300dl.core.options import comma_separated
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.formats.matlab.runs import Run, inventory, is_numeric, leaf
from p300dl.formats.series.clock import TIME
from p300dl.formats.series.columns import role_of
from p300dl.formats.series.epochs import assemble_epochs

_SHORTEST_EPOCH = 0.4  # seconds; an axis that is shorter cannot be the time of a P300


def are_epochs(runs: list[Run]) -> bool:
    """Whether the runs are a cell of epochs, as FieldTrip keeps them: of one shape, and with a label for each."""
    has_labels = any(one.shape == (len(runs),) and role_of(leaf(name)) for name, one in runs[0].others.items())
    return has_labels and runs[0].signal.ndim == 2 and len({run.signal.shape for run in runs}) == 1


def read_epochs(runs: list[Run], path: Path, options: ReadOptions) -> Recording:
    if are_epochs(runs):
        runs = [replace(runs[0], signal=np.stack([run.signal for run in runs]))]
    run = runs[0]
    contents = inventory({one.name: one.signal for one in runs} | run.others)
    if len(runs) > 1:
        raise P300Error(f"{path} holds several sets of epochs: {contents}. Choose one with --eeg.")
    stated = [run.stated(one, "--markers", path) for one in comma_separated(options.markers or "") if one]
    per_epoch = {
        name: one
        for name, one in run.others.items()
        if (name in stated if stated else role_of(leaf(name))) and _may_label(one, run.signal)
    }
    if not per_epoch:
        raise P300Error(
            f"{path} has epochs but no label for each. It holds {contents}. Name the labels with --markers."
        )
    n_epochs = len(next(iter(per_epoch.values())))
    data = np.moveaxis(run.signal, run.signal.shape.index(n_epochs), 0)
    named = [
        axis for axis in (1, 2) if len(options.ch_names or run.channel_names(data.shape[axis])) == data.shape[axis]
    ]
    data = np.moveaxis(data, named[0] if named else 1 + int(np.argmin(data.shape[1:])), 1)
    times, sfreq = _times(run, data.shape[2]), options.sfreq or run.sfreq
    if not named and times is None and sfreq and data.shape[1] >= _SHORTEST_EPOCH * sfreq:
        raise P300Error(
            f"{path}: its epochs have {data.shape[1]} channels of {data.shape[2]} samples, or the reverse. Name the "
            "channels with --ch-names."
        )
    names = run.channel_names(data.shape[1]) or numbered(data.shape[1])
    columns = {leaf(name): one.tolist() for name, one in per_epoch.items() if len(one) == n_epochs}
    return assemble_epochs(run.series(path, data, names), times, columns, options)


def _may_label(values: np.ndarray, signal: np.ndarray) -> bool:
    """Whether the values run along an axis of the signal, and repeat as classes do."""
    return values.ndim == 1 and len(values) in signal.shape and len(np.unique(values)) < len(values)


def _times(run: Run, n_samples: int) -> np.ndarray | None:
    """The times after the flash of an epoch's samples."""
    for name in run.find(TIME, lambda one: is_numeric(one) and one.shape == (n_samples,)):
        times = run.others[name].astype(float)
        if np.isfinite(times).all() and (np.diff(times) > 0).all():
            return times
    return None

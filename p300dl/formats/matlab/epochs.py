"""Ready-cut epochs in a MATLAB file: an array of three axes, and a label or code for each epoch."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from p300dl.core.channels.devices import numbered
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.formats.matlab.runs import (
    SignalVariable,
    channel_names,
    inventory,
    is_numeric,
    leaf,
    stated_rate,
    stated_unit,
)
from p300dl.formats.series.clock import TIME
from p300dl.formats.series.columns import role_of
from p300dl.formats.series.epochs import EpochArray, assemble_epochs

_SHORTEST_EPOCH = 0.4  # seconds; an axis that is shorter cannot be the time of a P300


def are_epochs(runs: list[SignalVariable]) -> bool:
    """Whether the runs are a cell of epochs, as FieldTrip keeps them: of one shape, and with a label for each."""
    has_labels = any(one.shape == (len(runs),) and role_of(leaf(name)) for name, one in runs[0].others.items())
    return has_labels and runs[0].signal.ndim == 2 and len({run.signal.shape for run in runs}) == 1


def read_epochs(runs: list[SignalVariable], path: Path, options: ReadOptions) -> Recording:
    if are_epochs(runs):
        runs = [replace(runs[0], signal=np.stack([run.signal for run in runs]))]
    run = runs[0]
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
    times, sfreq = _times(run, data.shape[2]), options.sfreq or stated_rate(run)
    if not named and times is None and sfreq and data.shape[1] >= _SHORTEST_EPOCH * sfreq:
        raise P300Error(
            f"{path}: its epochs have {data.shape[1]} channels of {data.shape[2]} samples, or the reverse. Name the "
            "channels with --ch-names."
        )
    epochs = EpochArray(
        path=path,
        data=data,
        names=channel_names(run, data.shape[1]) or numbered(data.shape[1]),
        times=times,
        columns={leaf(name): one.tolist() for name, one in per_epoch.items() if len(one) == n_epochs},
        sfreq=sfreq,
        unit=stated_unit(run),
    )
    return assemble_epochs(epochs, options)


def _times(run: SignalVariable, n_samples: int) -> np.ndarray | None:
    """The times after the flash of an epoch's samples."""

    def are_times(one: np.ndarray) -> bool:
        return (
            is_numeric(one) and one.shape == (n_samples,) and np.isfinite(one).all() and (np.diff(one * 1.0) > 0).all()
        )

    name = run.find(TIME, are_times)
    return None if name is None else run.others[name].astype(float)

"""Recordings from data in memory, under the same checks as files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from p300dl.core.errors import P300Error, require
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.epoch_acts import EpochEvent, EpochEvents, epoch_acts
from p300dl.events.marker_acts import acts_from_markers
from p300dl.formats.guards import events_within, require_one_rate
from p300dl.formats.mne.epochs import from_epochs
from p300dl.formats.mne.raw import from_raw
from p300dl.formats.registry import as_stated, checked


def from_mne(
    inst: Any,
    mne_events: ArrayLike | None = None,
    *,
    subject: str | int | None = None,
    session: str | int = 1,
    **options: Any,
) -> Recording:
    """A recording from ``mne.io.Raw`` or ``mne.Epochs``, which is left as it is.

    Parameters
    ----------
    inst
        The raw signal or the epochs.
    mne_events : int, (events, 3)
        For a raw signal, events as ``mne.find_events`` gives them, in place of its annotations and trigger channels.
    subject, session
        Who was recorded, and when. Recordings of one subject are joined in training.
    **options
        Those of :func:`p300dl.read`. MNE's ``event_id`` serves as ``codes``.

    Returns
    -------
    Recording
        Its EEG channels in µV, with the flashes that its events describe.
    """
    import mne

    stated = ReadOptions.of(options)
    if isinstance(inst, mne.BaseEpochs):
        require(mne_events is None, "mne_events", "given", "left out for epochs, which have their own")
        recording = from_epochs(inst if inst.preload else inst.copy(), stated, "the epochs")
    else:
        require(isinstance(inst, mne.io.BaseRaw), "inst", type(inst), "an mne.io.Raw or mne.Epochs")
        table = None if mne_events is None else _whole(mne_events, "mne_events")
        if table is not None:
            require(table.shape[1:] == (3,), "The shape of mne_events", table.shape, "(events, 3)")
        recording = from_raw(inst, stated, "the raw signal", events=table)
    return _finished(recording, stated, recording.subject if subject is None else subject, session)


def from_arrays(
    data: ArrayLike,
    sfreq: float,
    ch_names: Sequence[str],
    *,
    onsets: ArrayLike | None = None,
    labels: ArrayLike | None = None,
    markers: Sequence[Any] | np.ndarray | None = None,
    acts: Acts | None = None,
    tmin: float = 0.0,
    subject: str | int = 1,
    session: str | int = 1,
    **options: Any,
) -> Recording:
    """A recording from arrays. Its flashes come from one of ``labels``, ``markers`` and ``acts``.

    Parameters
    ----------
    data : (channels, samples), or (flashes, channels, samples) for ready-cut epochs
        In µV, unless ``unit`` says otherwise. It is copied.
    sfreq, ch_names
        The sampling rate in Hz, and the channels' names in order.
    onsets : int, (flashes,)
        The sample of each label or marker. Epochs without onsets get acts only as a map states them.
    labels : (flashes,)
        1 for a target and 0 for a non-target. Acts are then estimated.
    markers
        A code or text at each onset. The option ``events`` or ``codes`` says what they mean.
    acts
        The whole table, from :meth:`Acts.build`.
    tmin
        For epochs, the time of their first sample after the flash, in seconds.
    subject, session
        Who was recorded, and when. Recordings of one subject are joined in training.
    **options
        Those of :func:`p300dl.read`, such as ``events``, ``unit`` and ``grid``.

    Returns
    -------
    Recording
        It has passed the same checks as a file.
    """
    if sum(given is not None for given in (labels, markers, acts)) != 1:
        raise P300Error("from_arrays needs exactly one of labels, markers and acts.")
    require(acts is None or isinstance(acts, Acts), "acts", type(acts), "a table from Acts.build")
    stated = ReadOptions.of(options | {"sfreq": sfreq, "ch_names": ch_names})
    require(markers is not None or stated.events is None, "events", stated.events, "left out, or come with markers")
    if labels is not None:
        stated = replace(stated, codes={"target": 1, "nontarget": 0})
    signal, source = np.asarray(data), "the array"
    if signal.dtype.kind not in "fiu" or signal.ndim not in (2, 3) or signal.shape[-2] != len(ch_names):
        raise P300Error(
            f"data is {signal.dtype} of shape {signal.shape}, with {len(ch_names)} channel names. Give numbers as "
            "(channels, samples) or (flashes, channels, samples)."
        )
    signal = np.multiply(signal, stated.gain(), dtype=np.float32)
    if acts is None:
        sample, values = _events(signal, onsets, labels, markers)
        if signal.ndim == 2:
            require_one_rate(sample, signal.shape[1], sfreq, "onsets", "give only the events within it")
            timed = events_within(list(zip(sample.tolist(), values, strict=True)), signal.shape[1], source)
            acts = acts_from_markers(timed, sfreq, source, stated)
        else:
            events = [EpochEvent(epoch, 0, str(value)) for epoch, value in enumerate(values)]
            acts, rows = epoch_acts(EpochEvents(events, sample, signal.shape[2], sfreq), source, stated)
            signal = signal[rows] if len(rows) else signal
    recording = Recording(signal, float(sfreq), tuple(ch_names), acts, tmin=tmin, source=source)
    return _finished(recording, stated, subject, session)


def _events(signal: np.ndarray, onsets: Any, labels: Any, markers: Any) -> tuple[np.ndarray, list[Any]]:
    values = list(markers) if labels is None else _whole(labels, "labels").ravel().tolist()
    if labels is not None and not set(values) <= {0, 1}:
        raise P300Error(f"labels holds {sorted(set(values))[:10]}. Give 1 and 0, or pass other codes as markers.")
    if onsets is None and signal.ndim == 2:
        raise P300Error("A continuous signal needs onsets: the sample of each label or marker.")
    sample = np.arange(len(signal)) * signal.shape[2] if onsets is None else _whole(onsets, "onsets").ravel()
    if len(values) != len(sample):
        raise P300Error(f"There are {len(values)} labels or markers for {len(sample)} flashes. Give one for each.")
    if signal.ndim == 3 and not len(signal) == len(sample) == len(np.unique(sample)):
        raise P300Error(f"There are {len(np.unique(sample))} distinct onsets for {len(signal)} epochs. Give one each.")
    return sample, values


def _whole(values: ArrayLike, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all() or (array != np.round(array * 1.0)).any():
        raise P300Error(f"{name} must hold whole numbers. Times are counted in samples, not in seconds.")
    return array.astype(np.int64)


def _finished(recording: Recording, options: ReadOptions, subject: str | int, session: str | int) -> Recording:
    named = replace(recording, subject=str(subject), session=str(session))
    return checked(as_stated(named, options), options)

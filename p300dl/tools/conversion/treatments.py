"""What conversion can do to a recording, mostly as the FII BCI Corpus does. Acts and breaks follow the signal."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from p300dl.core.arrays import stretches
from p300dl.core.channels.matching import match_channels
from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import Acts
from p300dl.core.recordings.recording import Recording

log = logging.getLogger(__name__)

HIGHEST_RATE = 256


def without_empty_samples(recording: Recording) -> Recording:
    """Drop the samples that are all zero or hold NaN, and flashes that start on one. Each cut leaves a break."""
    if recording.ready_cut:
        kept = np.isfinite(recording.data).all(axis=(1, 2)) & recording.data.any(axis=(1, 2))
        return replace(recording, data=recording.data[kept], acts=_remaining(recording, kept[: len(recording.acts)]))
    keep = np.isfinite(recording.data).all(axis=0) & recording.data.any(axis=0)
    if keep.all():
        return recording
    if not keep.any():
        raise P300Error(f"{recording.source}: every sample is all zero or holds NaN. See p300dl inspect.")
    acts = _remaining(recording, keep[recording.acts.sample])
    before = np.concatenate([[0], np.cumsum(keep)])
    acts = replace(acts, sample=before[acts.sample])
    breaks = before[[*recording.breaks, *stretches(~keep)[:, 0]]]
    return replace(recording, data=recording.data[:, keep], acts=acts, breaks=_inner(breaks, before[-1]))


def _remaining(recording: Recording, kept: np.ndarray) -> Acts:
    if not kept.all():
        log.warning("%s: dropped %d flashes with the empty samples.", recording.source, (~kept).sum())
    return recording.acts.take(kept)


def _inner(breaks: Sequence[int] | np.ndarray, n_samples: int) -> tuple[int, ...]:
    return tuple(int(sample) for sample in np.unique(breaks) if 0 < sample < n_samples)


def decimation_factor(sfreq: float) -> int:
    """The smallest whole factor that gives at most 256 Hz, and a whole rate if one is near, as NY readers expect."""
    if sfreq == 1000:
        return 5  # the corpus has its 1000 Hz recordings at 200 Hz, not 250
    least = math.ceil(sfreq / HIGHEST_RATE - 1e-3)  # a measured 256.02 Hz is 256
    return next((factor for factor in range(least, 2 * least) if sfreq % factor == 0), max(least, 1))


def decimated(recording: Recording) -> Recording:
    """At most 256 Hz, after a zero-phase Butterworth low-pass at the largest whole frequency within a third of that."""
    factor = decimation_factor(recording.sfreq)
    if factor == 1:
        return recording
    from scipy.signal import butter, sosfiltfilt

    sfreq = recording.sfreq / factor
    sections = butter(4, sfreq // 3, fs=recording.sfreq, output="sos")
    data = recording.data[..., ::factor].copy()
    if recording.ready_cut:
        for epoch, own in zip(data, recording.data, strict=True):
            epoch[:] = sosfiltfilt(sections, own, padlen=min(own.shape[1] - 1, 10 * factor))[:, ::factor]
        return replace(recording, data=data, sfreq=sfreq, onset_sfreq=recording.onset_sfreq or recording.sfreq)
    for channel, own in zip(data, recording.data, strict=True):
        for start, stop in _sound_pieces(own, recording.breaks):  # no NaN and no jump spreads to its neighbours
            filtered = sosfiltfilt(sections, own[start:stop], padlen=min(stop - start - 1, 10 * factor))
            channel[-(-start // factor) : -(-stop // factor)] = filtered[-start % factor :: factor]
    edges = np.unique([0, *recording.breaks, recording.data.shape[1]])
    piece, new_edges = np.searchsorted(edges, recording.acts.sample, side="right"), -(-edges // factor)
    sample = ((recording.acts.sample + factor // 2) // factor).clip(new_edges[piece - 1], new_edges[piece] - 1)
    return replace(
        recording,
        data=data,
        sfreq=sfreq,
        acts=replace(recording.acts, sample=sample),
        breaks=_inner(new_edges, data.shape[1]),
    )


def _sound_pieces(channel: np.ndarray, breaks: Sequence[int]) -> list[tuple[int, int]]:
    finite = np.isfinite(channel)
    edges = np.unique([0, *breaks, *stretches(finite).ravel(), len(channel)]).tolist()
    return [(start, stop) for start, stop in pairwise(edges) if finite[start]]


def continuous(recording: Recording) -> Recording:
    """Ready-cut epochs end to end, each a piece of its own, for formats that store continuous signal."""
    if not recording.ready_cut:
        return recording
    log.warning(
        "%s holds ready-cut epochs, which are laid end to end. The flashes' true times are lost, and the copy will be "
        "filtered like raw signal: train on the original.",
        recording.source,
    )
    onset, n_times = round(-recording.tmin * recording.sfreq), recording.data.shape[2]
    epochs = np.pad(recording.data, ((0, 0), (0, 0), (max(0, -onset), max(0, onset + 1 - n_times))), "edge")
    starts = np.arange(len(epochs)) * epochs.shape[2]
    return replace(
        recording,
        data=epochs.swapaxes(0, 1).reshape(len(recording.ch_names), -1),
        acts=replace(recording.acts, sample=starts[: len(recording.acts)] + max(0, onset), timed=False),
        breaks=tuple(starts[1:].tolist()),
        tmin=0.0,
        onset_sfreq=None,
    )


def unmarked(recording: Recording) -> Recording:
    """Bad channels as ordinary ones, for a sheet. Their missing samples become zero, so that they cost no epoch."""
    if not recording.bads:
        return recording
    log.warning(
        "%s: the channels %s are marked bad, which a sheet cannot say. It keeps their signal, and is read as if they "
        "were sound. Convert to NY to keep the marks.",
        recording.source,
        listing(recording.bads),
    )
    is_bad = np.isin(recording.ch_names, recording.bads)[:, None]
    return replace(recording, data=np.where(is_bad & ~np.isfinite(recording.data), 0, recording.data), bads=())


def joined(runs: Sequence[Recording]) -> Recording:
    """Continuous runs of one rate and montage, end to end with a break between them. Acts are numbered anew."""
    first = runs[0]
    if len(runs) == 1:
        return first
    starts = np.cumsum([0, *(run.data.shape[1] for run in runs)])
    acts = Acts.joined([run.acts for run in runs], starts.tolist())
    data = np.concatenate([run.data[match_channels(first.ch_names, run.ch_names, run.source)] for run in runs], axis=1)
    breaks = [start + sample for run, start in zip(runs, starts, strict=False) for sample in (0, *run.breaks)]
    simulated = any(run.simulated for run in runs)
    return replace(first, data=data, acts=acts, breaks=_inner(breaks, starts[-1]), simulated=simulated)

"""What is wrong with a recording's signal and labels. The signal is read once or twice, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from p300dl.core.arrays import stretches
from p300dl.core.channels.matching import FLAT_MICROVOLTS, RAIL_MICROVOLTS
from p300dl.core.recordings.acts import IDLE, Acts
from p300dl.core.recordings.recording import Recording
from p300dl.core.signal.windows import LARGEST_MICROVOLTS

_SECONDS_PER_BLOCK = 64
_FLAT_SHARE = 0.1  # of the seconds
_RAILED_SHARE = 0.005  # of the samples
_ODD_SCALE = 20.0  # times the amplitude of the median channel


@dataclass(frozen=True)
class SignalFaults:
    """Channels by their fault, and the stretches without signal.

    Attributes
    ----------
    flat, railed, missing
        Channel names, with the share of the recording in which they stand still, stay at their limit, or are NaN.
    odd_scale
        Channel names, with their amplitude as a multiple of the median channel's.
    gaps : int, (gaps, 2)
        Samples [start, stop) in which some channel is NaN, or for ready-cut epochs the rows.
    zeros : int, (stretches, 2)
        Likewise, where all channels are zero for two samples or more, as they are where a converter padded.
    """

    flat: dict[str, float]
    railed: dict[str, float]
    missing: dict[str, float]
    odd_scale: dict[str, float]
    gaps: np.ndarray
    zeros: np.ndarray


def _blocks(recording: Recording) -> Iterator[np.ndarray]:
    """The signal as (channels, segments, samples), where a segment is a second or an epoch."""
    data = recording.data
    if recording.ready_cut:
        for start in range(0, len(data), _SECONDS_PER_BLOCK):
            yield data[start : start + _SECONDS_PER_BLOCK].swapaxes(0, 1)
        return
    length = max(8, round(recording.sfreq))
    whole = data.shape[1] // length * length
    for start in range(0, whole, _SECONDS_PER_BLOCK * length):
        block = data[:, start : min(start + _SECONDS_PER_BLOCK * length, whole)]
        yield np.ascontiguousarray(block).reshape(len(data), -1, length)
    if whole < data.shape[1]:
        yield data[:, None, whole:]


def signal_faults(recording: Recording) -> SignalFaults:
    if not recording.data.size:
        return SignalFaults({}, {}, {}, {}, np.zeros((0, 2), int), np.zeros((0, 2), int))
    lows, highs, holes, zeros = [], [], [], []
    n_missing = np.zeros(len(recording.ch_names))
    over = (0, 2) if recording.ready_cut else 0
    for block in _blocks(recording):
        absent = ~(np.abs(block) < LARGEST_MICROVOLTS)
        if absent.any():
            n_missing += absent.sum(axis=(1, 2))
            block = np.where(absent, np.nan, block)
        lows.append(np.fmin.reduce(block, axis=2))
        highs.append(np.fmax.reduce(block, axis=2))
        holes.append(absent.any(axis=over).ravel())
        zeros.append((block == 0).all(axis=over).ravel())
    low, high = np.concatenate(lows, axis=1), np.concatenate(highs, axis=1)
    n_samples = recording.data.size / len(recording.ch_names)
    still, spread = high - low < FLAT_MICROVOLTS, high - low
    flat = (still & (np.abs(high) < RAIL_MICROVOLTS)).mean(axis=1)
    flat[(flat < _FLAT_SHARE) | (low.shape[1] == 1 and n_samples < 8)] = 0
    railed = np.maximum(
        _held_at_limits(recording, np.fmin.reduce(low, axis=1), np.fmax.reduce(high, axis=1)) / n_samples,
        (still & (np.abs(high) >= RAIL_MICROVOLTS)).sum(axis=1) / (low.shape[1] + 1),
    )
    railed[(railed < _RAILED_SHARE) | (flat >= 0.9 * railed)] = 0
    flat[np.isin(recording.ch_names, recording.bads)] = 0  # the reader set these to zero, and has said so

    def named(values: np.ndarray) -> dict[str, float]:
        return {name: float(value) for name, value in zip(recording.ch_names, values, strict=True) if value}

    silent = stretches(np.concatenate(zeros))
    return SignalFaults(
        named(flat),
        named(railed),
        named(n_missing / n_samples),
        named(_odd_scales(spread)),
        stretches(np.concatenate(holes)),
        silent if recording.ready_cut else silent[silent[:, 1] - silent[:, 0] > 1],
    )


def _held_at_limits(recording: Recording, lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """(channels,): the samples that repeat their channel's smallest or largest value. A peak does not stay."""
    count = np.zeros(len(lowest))
    for block in _blocks(recording):
        for limit in (lowest, np.where(highest == lowest, np.nan, highest)):
            if (there := block == limit[:, None, None]).any():
                count += (there[..., 1:] & there[..., :-1]).sum(axis=(1, 2))
    return count


def _odd_scales(spread: np.ndarray) -> np.ndarray:
    """From each segment's range (channels, segments): an amplitude over the median channel's where it is odd, or 0."""
    typical = np.median(np.where(spread >= FLAT_MICROVOLTS, spread, 0), axis=1)
    if np.count_nonzero(typical) < 3:
        return 0 * typical
    ratio = typical / np.median(typical[typical > 0])
    return np.where((ratio > _ODD_SCALE) | (ratio < 1 / _ODD_SCALE), ratio, 0.0)


def wrong_rounds(acts: Acts) -> list[dict[str, Any]]:
    """The labelled rounds whose count of targets is not the usual one. An idle act rightly has none."""
    if not len(acts):
        return []
    starts = np.flatnonzero(np.r_[True, (np.diff(acts.act) != 0) | (np.diff(acts.round) != 0)])
    n_targets = np.add.reduceat((acts.label == 1).astype(int), starts)
    n_flashes = np.diff(starts, append=len(acts))
    labelled = np.minimum.reduceat(acts.label, starts) >= 0
    counted = labelled & (acts.round[starts] >= 0) & (acts.target[starts] != IDLE)
    if not n_targets[counted].any():
        return []
    usual = int(np.bincount(n_targets[counted & (n_targets > 0)]).argmax())
    return [
        {
            "act": int(acts.act[starts[index]]),
            "round": int(acts.round[starts[index]]),
            "n_flashes": int(n_flashes[index]),
            "n_targets": int(n_targets[index]),
            "expected": usual,
        }
        for index in np.flatnonzero(counted & (n_targets != usual))
    ]

"""One recording from a stream of signal and a stream of markers, each with its own time stamps."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from p300dl.core.channels.matching import channel_key
from p300dl.core.channels.names import is_trigger
from p300dl.core.errors import P300Error
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.core.recordings.recording import Recording
from p300dl.events.clock import LATEST_STAMP, RATE_TOLERANCE, burst_seconds, measure_rate
from p300dl.events.marker_acts import acts_from_markers, marks_break, spot_flashes
from p300dl.events.stamps import NOWHERE, place_markers, report_losses

log = logging.getLogger(__name__)

MOST_SFREQ = 1e6
_LONG_BURST_SECONDS = 0.1  # a headset's own packets are shorter; a longer wait is a buffer's


def recording_from_streams(
    data: np.ndarray,
    stamps: np.ndarray,
    markers: Sequence[tuple[float, Any]],
    *,
    sfreq: float,
    ch_names: Sequence[str],
    source: str,
    options: ReadOptions,
    triggers: Sequence[tuple[int, Any]] = (),
    counter: np.ndarray | None = None,
) -> Recording:
    """``data`` is (channels, samples) in µV, ``stamps`` (samples,) in seconds, ``markers`` (time, marker) as sent.

    Gaps, clock resets and ``break`` markers become breaks. Flashes where there is no signal are left out; if that is
    all of them, the clocks differ, which is an error. ``triggers`` are (sample, code) from a channel of the signal,
    and ``counter`` (samples,) is the device's count of its samples or packets.
    """
    if not 0 < sfreq <= MOST_SFREQ:
        measured = measure_rate(stamps)
        raise P300Error(
            f"{source} has the sampling rate {sfreq:g}. State the true one, in Hz, with --sfreq."
            + (f" Its stamps give {measured:.5g} Hz." if measured else "")
        )
    if not (stamped := np.abs(stamps) < LATEST_STAMP).all():
        log.warning("%s: left out %d samples that have no time.", source, (~stamped).sum())
        data, stamps = data[:, stamped], stamps[stamped]
        counter = None if counter is None else counter[stamped]
        position = np.cumsum(stamped) - 1
        triggers = [(int(position[at]), code) for at, code in triggers if stamped[at]]
    times, raws = np.array([time for time, _ in markers], float), [raw for _, raw in markers]
    times[~(np.abs(times) < LATEST_STAMP)] = np.nan
    samples, breaks = place_markers(stamps, times, sfreq, counter)
    _check_rate(stamps, breaks, sfreq, source)
    report_bursts(stamps, sfreq, source)
    is_break = np.array([marks_break(raw) for raw in raws], bool)
    # A gap with a break marker in it is meant, as when the speller rests.
    is_meant = ((stamps[breaks - 1, None] < times[is_break]) & (times[is_break] < stamps[breaks, None])).any(axis=1)
    report_losses(stamps, breaks[~is_meant], source)
    timed = [(None if sample == NOWHERE else sample, raw) for sample, raw in zip(samples.tolist(), raws, strict=True)]
    if (lost := samples == NOWHERE).any():
        _check_lost(lost[spot_flashes(raws, source, options)[1]], times, stamps, source)
    acts = acts_from_markers([*timed, *triggers], sfreq, source, options)
    stated = samples[is_break & (samples > 0)].tolist()
    return Recording(data, sfreq, tuple(ch_names), acts, tuple(sorted({*breaks.tolist(), *stated})), source=source)


def report_bursts(stamps: np.ndarray, sfreq: float, source: str) -> None:
    """Warn if the samples were stamped in long bursts."""
    seconds = burst_seconds(stamps, sfreq) if len(stamps) else 0.0
    if seconds >= _LONG_BURST_SECONDS and 2 < seconds * sfreq < len(stamps) / 2:
        log.warning(
            "%s: its samples were stamped on arrival, in bursts of %.2g s. Their times are recovered from each burst's "
            "last sample. With a USB dongle, set its latency timer to 1 ms to avoid the bursts.", source, seconds,
        )  # fmt: skip


def channel_names(labels: Sequence[str]) -> list[str]:
    """The labels, with ``Channel 3`` for a third that is missing, and the number added to one that is used twice."""
    names = [label.strip("\0 \t\r\n") or f"Channel {number}" for number, label in enumerate(labels, 1)]
    uses = Counter(map(channel_key, names))
    return [name if uses[channel_key(name)] == 1 else f"{name} {number}" for number, name in enumerate(names, 1)]


def declared_as_eeg(kinds: Sequence[str]) -> np.ndarray:
    """(channels,), from their types in a stream: all but triggers, unless it calls some EEG and others not."""
    kinds = [kind.lower() for kind in kinds]
    return np.array([not is_trigger(kind) and (kind in ("eeg", "") or "eeg" not in kinds) for kind in kinds], bool)


def _span(times: np.ndarray) -> str:
    times = times[np.isfinite(times)]
    return f"{times.min():.3f} to {times.max():.3f} s" if len(times) else "no known time"


def _check_rate(stamps: np.ndarray, breaks: np.ndarray, sfreq: float, source: str) -> None:
    """Compare the stated rate with that of the longest piece."""
    edges = np.concatenate([[0], breaks, [len(stamps)]])
    if len(stamps) > 10 and len(breaks) > len(stamps) / 2:
        raise P300Error(
            f"{source}: the signal's stamps are {np.median(np.diff(stamps)):.4g} apart, where {sfreq:g} Hz gives "
            f"{1 / sfreq:.4g} s. They must be in seconds; if they are, state the true rate with --sfreq."
        )
    start, stop = edges[np.diff(edges).argmax() :][:2]
    seconds = stamps[stop - 1] - stamps[start] if stop else 0.0
    if seconds <= 10 or abs((stop - start - 1) / seconds / sfreq - 1) <= RATE_TOLERANCE:
        return
    # A burst at either end is enough to mislead the count above.
    if (rate := measure_rate(stamps[start:stop])) and abs(rate / sfreq - 1) > RATE_TOLERANCE:
        log.warning("%s states %g Hz, but its stamps give %.1f Hz. If so, use --sfreq %.4g.", source, sfreq, rate, rate)


def _check_lost(lost: np.ndarray, times: np.ndarray, stamps: np.ndarray, source: str) -> None:
    """``lost`` says of each flash whether it has no signal."""
    if not lost.any():
        return
    ranges = f"The markers run from {_span(times)}, the signal from {_span(stamps)}"
    if lost.all():
        raise P300Error(
            f"{source}: no flash falls within the signal. {ranges}. Stamp both from one clock, in seconds, such as "
            "pylsl.local_clock()."
        )
    log.warning("%s: left out %d flashes that fall in gaps or outside the signal. %s.", source, lost.sum(), ranges)

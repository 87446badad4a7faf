"""Placing markers in a signal by time stamps that jitter, drift, skip lost samples and start again."""

import logging
from itertools import pairwise

import numpy as np

from p300dl.core.errors import listing
from p300dl.events.clock import CLOCK_RESET_SECONDS, HISTORY_SECONDS, SampleClock
from p300dl.events.counter import with_lost_samples

log = logging.getLogger(__name__)

NOWHERE = -1
"""The sample of a time at which there is no signal."""


def place_markers(
    stamps: np.ndarray, times: np.ndarray, sfreq: float, counter: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Each marker's sample, or ``NOWHERE``; and the samples that follow a gap or a clock reset.

    ``stamps`` (samples,) and ``times`` (markers,) are in seconds, in the order in which they were sent. A marker is
    placed by the stamps around it, as it is live. The device's ``counter`` (samples,) makes short losses certain.
    """
    if counter is None or not len(stamps):
        return _by_stamps(stamps, times, sfreq)
    all_stamps, positions = with_lost_samples(stamps, counter, sfreq)
    among_all, breaks = _by_stamps(all_stamps, times, sfreq)
    samples = positions.searchsorted(among_all)
    samples[positions[samples] != among_all] = NOWHERE
    after_losses = np.flatnonzero(np.diff(positions) > 1) + 1
    return samples, np.union1d(positions.searchsorted(breaks), after_losses)


def _by_stamps(stamps: np.ndarray, times: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray]:
    samples, breaks = np.full(len(times), NOWHERE), [np.zeros(0, int)]
    if not len(stamps):
        return samples, breaks[0]
    edges = [0, *(np.flatnonzero(np.diff(stamps) < -CLOCK_RESET_SECONDS) + 1), len(stamps)]
    runs = _run_of_each(times, np.array([(stamps[start], stamps[stop - 1]) for start, stop in pairwise(edges)]))
    for number, (start, stop) in enumerate(pairwise(edges)):
        clock, mine = SampleClock(stamps[start:stop], sfreq), slice(*np.searchsorted(runs, (number, number + 1)))
        found = _on_one_clock(clock, times[mine])
        samples[mine] = np.where(found == NOWHERE, NOWHERE, start + found)
        breaks += [np.array([start]), start + clock.gaps]
    return samples, np.concatenate(breaks)[1:]


def _run_of_each(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Which run of the clock stamped each marker. Runs may cover the same times, so the markers' order decides."""
    runs, current, previous = np.zeros(len(times), int), 0, -np.inf
    for index, time in enumerate(times if len(spans) > 1 else ()):
        ahead = spans[current : current + 100]
        distance = np.maximum(ahead[:, 0] - time, time - ahead[:, 1]).clip(0)
        if time < previous - CLOCK_RESET_SECONDS:
            distance[0] += CLOCK_RESET_SECONDS
        if np.isfinite(time):
            current, previous = current + int(distance.argmin()), time
        runs[index] = current
    return runs


def _on_one_clock(clock: SampleClock, times: np.ndarray) -> np.ndarray:
    stamps, samples = clock.stamps, np.full(len(times), NOWHERE)
    if not len(times):
        return samples
    before_end = np.isfinite(times) & (times - 0.5 / clock.rate <= clock.arrived[-1])
    steps = np.diff(stamps) * clock.rate
    if len(steps) and np.ptp(steps) < 1e-5 and steps[0] > 0.5:  # stamps made by counting need no fit
        inside = before_end & (times >= stamps[0] - 1 / clock.rate)
        position = (times[inside] - stamps[0]) * (len(stamps) - 1) / (stamps[-1] - stamps[0])
        samples[inside] = np.rint(position).clip(0, len(stamps) - 1)
        return samples
    for index in np.flatnonzero(before_end):
        sample, first, last, _ = clock.place(times[index])
        if first <= sample < last:
            samples[index] = sample
    return samples


def report_losses(stamps: np.ndarray, breaks: np.ndarray, source: str) -> None:
    """Warn of the stretches in which samples were lost. ``breaks`` are those that :func:`place_markers` gives."""
    gaps = breaks[stamps[breaks] >= stamps[breaks - 1] - CLOCK_RESET_SECONDS]
    if not len(gaps):
        return
    starts, stops = stamps[gaps - 1] - stamps[0], stamps[gaps] - stamps[0]
    apart = np.flatnonzero(starts[1:] - stops[:-1] > HISTORY_SECONDS)
    stretches = zip(starts[np.append(0, apart + 1)], stops[np.append(apart, -1)], strict=True)
    where = listing((f"{start:.1f} to {stop:.1f} s" for start, stop in stretches), 5)
    log.warning("%s: samples were lost from %s after its start. No epoch crosses a gap.", source, where)

"""The acts of ready-cut epochs, which may have been counted, thinned, sorted or rejected since they were cut."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from p300dl.core.recordings.acts import UNKNOWN, Acts
from p300dl.core.recordings.estimate import UNPACED_SECONDS, is_sorted, shortest_pause
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.event_map import mapped_acts
from p300dl.events.responses import RESPONSE_SECONDS

log = logging.getLogger(__name__)

FASTEST_FLASHES = 0.03  # seconds; no display shows them faster
_BLOCKS, _LONGEST_BLOCK = 10, 100
_ENOUGH_NEIGHBOURS = 0.05  # the share of epochs with no ignored event between them that tells the flashes' pace
_SAME_PACE = 0.25  # an event that takes no flash's time halves the pace, and one that does leaves it within this
_MOST_TARGETS = 1 / 3  # epochs with more were balanced afterwards, and any pattern in their labels comes of that


class EpochEvent(NamedTuple):
    """An event ``lag`` samples after an epoch's time zero."""

    epoch: int
    lag: int
    text: str


@dataclass(frozen=True)
class EpochEvents:
    """What a file says of its epochs. All samples count at ``sfreq``.

    Attributes
    ----------
    sample : int, (epochs,)
        Each epoch's time zero as the file gives it, which need not be a time.
    length
        The samples of one epoch.
    dropped : int, (dropped,)
        The samples of the flashes whose epochs are gone.
    n_rejected : int, (epochs,)
        For samples that are no clock, how many flashes are gone before each epoch, in the samples' order.
    """

    events: Sequence[EpochEvent]
    sample: np.ndarray
    length: int
    sfreq: float
    dropped: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    n_rejected: np.ndarray | int = 0


def is_clock(sample: np.ndarray, length: int, sfreq: float) -> bool:
    """False where the samples merely count the epochs, or lay them end to end. Some may have been dropped since."""
    gaps = np.diff(np.sort(sample))
    if not len(gaps):
        return False
    is_counted = gaps.min() == 0 or np.median(gaps) <= max(1, FASTEST_FLASHES * sfreq)
    return not (is_counted or (gaps.min() == length and not (gaps % length).any()))


def epoch_acts(epochs: EpochEvents, source: str, options: ReadOptions) -> tuple[Acts, np.ndarray]:
    """The acts, and for each of their flashes its epoch."""
    kinds = [""] * len(epochs.sample)
    for event in epochs.events:
        if event.lag == 0:
            kinds[event.epoch] += f"/{event.text}"
    order = np.argsort(epochs.sample, kind="stable")

    def acts_at(sample: np.ndarray, dropped: np.ndarray) -> Acts:
        of_epoch = sample[order.argsort()].tolist()
        events = dict.fromkeys((of_epoch[epoch] + lag, text) for epoch, lag, text in epochs.events)
        acts = mapped_acts(events, epochs.sfreq, source, options, dropped)
        return acts.take(np.isin(acts.sample, sample))  # a flash within another's epoch has none of its own

    if not is_clock(epochs.sample, epochs.length, epochs.sfreq) or is_sorted(np.array(kinds)[order]):
        number = np.cumsum(np.ones(len(order), int) + epochs.n_rejected)
        acts, rows = untimed_acts(number, acts_at, epochs.sfreq, source)
        first = epochs.sample.min(initial=epochs.length) % epochs.length
        return replace(acts, sample=first + acts.sample * epochs.length), order[rows]
    acts = acts_at(epochs.sample[order], epochs.dropped)
    is_balanced = options.events is None and len(acts) and np.mean(acts.label == 1) > _MOST_TARGETS
    if acts.estimated and not acts.is_oddball and (is_balanced or not acts.lit.any()):
        acts = in_blocks(acts.sample, acts.label, np.arange(len(acts)), timed=True)
    return acts, order[np.searchsorted(epochs.sample[order], acts.sample)]


def untimed_acts(
    number: np.ndarray, acts_at: Callable[[np.ndarray, np.ndarray], Acts], sfreq: float, source: str
) -> tuple[Acts, np.ndarray]:
    """The acts of epochs without times, whose samples count them; and for each flash its epoch.

    ``number`` counts each epoch from 1 among all that were cut. ``acts_at`` reads their events as if the epochs, and
    then those that are gone, were at the given samples.
    """
    step = max(1, round(2 * UNPACED_SECONDS * sfreq))  # too far apart to make pauses, rounds or each other's responses
    acts = acts_at(number * step, np.setdiff1d(np.arange(1, number.max(initial=0)), number) * step)
    flash, rows = np.arange(len(acts)), np.searchsorted(number * step, acts.sample)
    if is_sorted(acts.label):
        log.warning("%s is sorted by class. Its classes are interleaved for splits, which cannot follow time.", source)
    is_one_muddle = len(acts.slices()) == 1 and acts.target[0] == UNKNOWN and (acts.label == 1).any()
    if is_one_muddle and not acts.estimated:
        log.warning(
            "%s keeps no times, so no pause tells where an act ends, and only flashes are judged. If the epochs are "
            "whole and in order, state flashes_per_act in an event map.",
            source,
        )
    if is_one_muddle or acts.is_oddball:
        return in_blocks(flash, acts.label, flash), rows
    return replace(acts, sample=flash, timed=False), rows


def in_blocks(sample: np.ndarray, label: np.ndarray, flash: np.ndarray, *, timed: bool = False) -> Acts:
    """Flashes that serve no known selection, in blocks by which to split the data. ``flash`` numbers them from 0."""
    block = min(_LONGEST_BLOCK, flash.max(initial=0) // _BLOCKS + 1)
    lit = np.zeros((len(flash), 0))
    return Acts.build(sample=sample, act=flash // block, lit=lit, label=label, estimated=True, timed=timed)


def events_by_epoch(events: Sequence[tuple[int, str]], zero: int, length: int, sfreq: float) -> list[EpochEvent]:
    """The (sample, text) of epochs that lie end to end, each with its time zero at its sample ``zero``.

    Overlapping epochs repeat their neighbours' events. So each keeps those at its time zero, and the others only
    between the flashes before and after it.
    """
    by_epoch: dict[int, list[tuple[int, str]]] = {}
    for sample, text in events:
        epoch, lag = sample // length, sample % length - zero
        by_epoch.setdefault(epoch, []).append((lag if abs(lag) > 1 else 0, text))  # programs round their latencies
    # A press may fall on a time zero by chance, but is never alone there.
    at_zero = [{text for lag, text in own if lag == 0} for own in by_epoch.values()]
    flashes = set().union(*([texts for texts in at_zero if len(texts) == 1] or at_zero))
    kept = []
    for epoch, own in by_epoch.items():
        neighbours = [lag for lag, text in own if text in flashes]
        before = max((lag for lag in neighbours if lag < 0), default=-np.inf)
        after = min((lag for lag in neighbours if lag > 0), default=np.inf) + RESPONSE_SECONDS[0] * sfreq
        kept += [
            EpochEvent(epoch, lag, text)
            for lag, text in own
            if lag == 0 or (text not in flashes and before < lag < after)
        ]
    return kept


def dropped_flashes(sample: np.ndarray, n_rejected: np.ndarray, n_ignored: np.ndarray, sfreq: float) -> np.ndarray:
    """Where the flashes were whose epochs are gone, by their counts before, between and after the sorted ``sample``.

    Ignored events are those that made no epoch, or that the user thinned out. They count if they took a flash's time.
    """
    gaps, between, others = np.diff(sample), n_rejected[1:-1], n_ignored[1:-1]
    paces = gaps / (1 + between)
    usual = float(np.median(paces[others == 0] if np.mean(others == 0) > _ENOUGH_NEIGHBOURS else paces))
    thinned_paces = (gaps / (1 + between + others))[others > 0]
    is_thinned = len(thinned_paces) > 0 and abs(np.median(thinned_paces) / usual - 1) < _SAME_PACE
    n_missing = n_rejected + n_ignored * is_thinned
    index = np.arange(len(sample)) + np.cumsum(n_missing[:-1])  # among all flashes
    is_pause = gaps - usual * n_missing[1:-1] > shortest_pause(np.array([usual / sfreq])) * sfreq
    per_act = _act_length(index, is_pause, len(sample) + n_missing.sum())
    # Acts that are gone altogether are left out.
    found = [sample[0] - usual * np.arange(1, index[0] % per_act + 1)]
    for gap in np.flatnonzero(n_missing[1:-1]):
        count = n_missing[gap + 1]
        if not is_pause[gap]:
            found.append(np.linspace(sample[gap], sample[gap + 1], count + 2))
            continue
        n_ending = min(count, -(index[gap] + 1) % per_act)
        n_starting = min(count - n_ending, index[gap + 1] % per_act)
        found.append(sample[gap] + usual * np.arange(1, n_ending + 1))
        found.append(sample[gap + 1] - usual * np.arange(1, n_starting + 1))
    return np.setdiff1d(np.round(np.concatenate(found)).astype(np.int64), sample)


def _act_length(index: np.ndarray, is_pause: np.ndarray, n_flashes: int) -> int:
    """The flashes of an act, if equal acts would begin in every pause and nowhere else; otherwise all of them."""

    def fits(length: int) -> bool:
        return bool(((np.diff(index // length) > 0) == is_pause).all())

    longest = index[1:][is_pause][0] if is_pause.any() else 0
    return min(filter(fits, range(longest, 1, -1)), key=lambda length: -n_flashes % length, default=n_flashes)

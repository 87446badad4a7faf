"""From events to acts, under the rules of an event map."""

import logging
from collections import Counter
from collections.abc import Container, Sequence

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import UNKNOWN, Acts, renumbered
from p300dl.core.recordings.estimate import acts_from_pauses, estimate_acts, find_round_size, invent_groups, rank_within
from p300dl.events.event_rules import EventRules, event_keys
from p300dl.events.flash_table import reconciled
from p300dl.events.grouping import rounds_from_stimuli
from p300dl.events.responses import answered

log = logging.getLogger(__name__)

SAME_FLASH_SECONDS = 0.02
"""A label that is sent as an event of its own may be stamped this far from its flash."""


class NamedEvents:
    """Events at sorted samples. ``kind`` indexes the distinct ``texts``, so that each is looked up only once."""

    def __init__(self, sample: Sequence[int], texts: Sequence[str]) -> None:
        self.sample, self.counts = np.array(sample, np.int64), Counter(texts)
        self.texts, self.kind = np.unique(np.array(texts, object), return_inverse=True)
        self.keys = [event_keys(text) for text in self.texts]

    def among(self, keys: Container[str]) -> np.ndarray:
        """bool, (events,): those that answer to any of these keys."""
        return np.array([any(key in keys for key in own) for own in self.keys], bool)[self.kind]

    def values(self, table: dict[str, int]) -> np.ndarray:
        """(events,): what the table says of each, or -1."""
        found = [next((table[key] for key in own if key in table), UNKNOWN) for own in self.keys]
        return np.array(found, int)[self.kind]

    def samples(self, keys: Container[str]) -> np.ndarray:
        return self.sample[self.among(keys)]

    def passed(self, onsets: np.ndarray, starts: Container[str] = (), ends: Container[str] = ()) -> np.ndarray:
        """How many such borders lie before each flash. One on its own sample starts before it, or ends after it."""
        return self.samples(starts).searchsorted(onsets, "right") + self.samples(ends).searchsorted(onsets, "left")


def apply_rules(
    events: NamedEvents, rules: EventRules, sfreq: float, source: str, *, targets: bool, dropped: np.ndarray | None
) -> Acts:
    """The acts of the events. Those on one sample make one flash, with all that they say.

    ``dropped`` are the samples of further flashes, of which nothing is left. They count towards pauses and rounds.
    """
    known = {*rules.flashes, *rules.labels, *rules.cues, *rules.response, *rules.ignore, *rules.borders}
    if len(ignored := np.unique(events.kind[~events.among(known)])):
        log.warning("%s: ignored the events %s.", source, listing(events.texts[ignored]))
    flashes = np.unique(events.samples(rules.flashes))
    onsets = _inside_acts(flashes if dropped is None else np.union1d(flashes, dropped), events, rules, source)
    kept = np.isin(onsets, flashes)
    label = np.where(kept, _labels(onsets, events, rules, sfreq, source), UNKNOWN)
    states_grouping = rules.borders or rules.pause is not None or rules.flashes_per_act or rules.flashes_per_round
    if not len(onsets) or not (rules.lit or states_grouping):
        return estimate_acts(onsets, label, sfreq, source, None if rules.response else 0).take(kept)
    lit = np.zeros((len(onsets), len(rules.candidates)), bool)
    lit[kept] = _lit(onsets[kept], events, rules)
    act = _acts(onsets, events, rules, sfreq)
    rounds = _rounds(onsets, act, lit, label, events, rules)
    if not rules.lit:
        acts = Acts.build(sample=onsets, act=act, round=rounds, lit=lit, label=label, estimated=True)
        return invent_groups(acts, source).take(kept)
    unknown = np.full(len(onsets), UNKNOWN)
    target, label = (_targets(onsets, act, events, rules, source), label) if targets else (unknown, unknown)
    table = Acts(onsets, act, rounds, lit, target, label, rules.candidates, positions=rules.positions)
    return reconciled(source, **vars(table.take(kept)))


def _inside_acts(onsets: np.ndarray, events: NamedEvents, rules: EventRules, source: str) -> np.ndarray:
    starts, ends = events.samples(rules.act_start), events.samples(rules.act_end)
    if not len(starts) or not len(ends):
        return onsets
    last_start = np.append(-np.inf, starts)[events.passed(onsets, starts=rules.act_start)]
    last_end = np.append(-np.inf, ends)[events.passed(onsets, ends=rules.act_end)]
    outside = last_end > last_start
    if starts[0] < ends[0]:  # otherwise the file begins in the middle of an act
        outside |= onsets < starts[0]
    if outside.any():
        log.warning("%s: left out %d flashes that lie outside every act.", source, outside.sum())
    return onsets[~outside]


def _labels(onsets: np.ndarray, events: NamedEvents, rules: EventRules, sfreq: float, source: str) -> np.ndarray:
    if rules.response:
        return answered(onsets / sfreq, events.samples(rules.response) / sfreq).astype(int)
    said = np.zeros((2, len(onsets)), bool)
    for value in (0, 1) if len(onsets) else ():
        at = events.samples({key for key, own in rules.labels.items() if own == value})
        nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, at)
        near = np.abs(onsets[nearest] - at) <= max(1, SAME_FLASH_SECONDS * sfreq)
        said[value, nearest[near]] = True
        if not near.all() and not rules.labels_are_flashes:
            log.warning("%s: ignored %d labels that belong to no flash.", source, (~near).sum())
    if (both := said.all(axis=0)).any():
        raise P300Error(
            f"{source}: the flash at sample {onsets[both][0]} is marked both target and non-target ({both.sum()} such "
            "flashes). Correct the events, or the event map."
        )
    return np.select([said[1], said[0]], [1, 0], 0 if set(rules.labels.values()) == {1} else UNKNOWN)


def _lit(onsets: np.ndarray, events: NamedEvents, rules: EventRules) -> np.ndarray:
    by_kind = np.zeros((len(events.texts), len(rules.candidates)), bool)
    for row, keys in zip(by_kind, events.keys, strict=True):
        row[[index for key in keys for index in rules.lit.get(key, ())]] = True
    own = np.isin(events.sample, onsets)
    if not own.any():
        return by_kind[:0]
    return np.logical_or.reduceat(by_kind[events.kind[own]], np.searchsorted(events.sample[own], onsets))


def _acts(onsets: np.ndarray, events: NamedEvents, rules: EventRules, sfreq: float) -> np.ndarray:
    starts = {*rules.cues, *rules.act_start}
    n_borders = events.passed(onsets, starts, rules.act_end)
    is_marked = events.among({*starts, *rules.act_end}).any()
    if rules.pause is not None or not (is_marked or rules.flashes_per_act):
        n_borders += acts_from_pauses(onsets, sfreq, rules.pause)
    act = renumbered(n_borders)
    return np.cumsum(rank_within(act) % rules.flashes_per_act == 0) - 1 if rules.flashes_per_act else act


def _rounds(
    onsets: np.ndarray, act: np.ndarray, lit: np.ndarray, label: np.ndarray, events: NamedEvents, rules: EventRules
) -> np.ndarray:
    marked = renumbered(events.passed(onsets, rules.round_start, rules.round_end))
    if marked.any():
        return marked - marked[np.searchsorted(act, act)]
    if rules.lit and not rules.flashes_per_round:
        stimulus = np.unique(np.packbits(lit, axis=1), axis=0, return_inverse=True)[1].ravel()
        return rounds_from_stimuli(np.where(lit.any(axis=1), stimulus, UNKNOWN), act)
    size = rules.flashes_per_round or find_round_size(label, act)
    return rank_within(act) // size if size else np.full(len(act), UNKNOWN)


def _targets(onsets: np.ndarray, act: np.ndarray, events: NamedEvents, rules: EventRules, source: str) -> np.ndarray:
    firsts = np.flatnonzero(rank_within(act) == 0)
    if rules.attended is None:
        latest = events.passed(onsets[firsts], rules.cues)
        cued = np.append(UNKNOWN, events.values(rules.cues)[events.among(rules.cues)])[latest]
        return np.where(np.diff(latest, prepend=0) > 0, cued, UNKNOWN)[act]  # a cue holds for one act
    if isinstance(rules.attended, list) and len(rules.attended) != len(firsts):
        raise P300Error(
            f"{source} has {len(firsts)} acts (of {listing(np.bincount(act))} flashes), but the event map lists "
            f"{len(rules.attended)} under attended. Correct the list, or state act_start, pause or flashes_per_act."
        )
    return np.broadcast_to(rules.attended, len(firsts))[act]

"""Events with what their columns tell of stimuli and classes, and the acts that follow from them."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from p300dl.core.errors import listing
from p300dl.core.recordings.acts import UNKNOWN, Acts
from p300dl.core.recordings.labels import require_rare_targets
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.event_rules import read_map
from p300dl.events.marker_acts import acts_from_markers
from p300dl.formats.series.columns import EventValue, classes_of, key_of
from p300dl.formats.series.stimuli import Speller, stimulus_acts

log = logging.getLogger(__name__)

_WORDS = ("nontarget", "target")
_FLASH_KEYS = {"objects", "rows", "columns", "groups", "target", "nontarget"}


@dataclass
class Events:
    """Events in time order.

    Attributes
    ----------
    label : int, (events,)
        1, 0 or -1 for unknown, where a column of its own tells the class.
    are_stimuli
        ``values`` numbers what flashed.
    borders
        Samples at which an act starts, besides those after a pause.
    by_codes
        ``label`` follows the user's codes, which are therefore not those of ``values``.
    """

    sample: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    values: list[EventValue] = field(default_factory=list)
    label: np.ndarray | None = None
    are_stimuli: bool = False
    borders: tuple[int, ...] = ()
    by_codes: bool = False

    @classmethod
    def of(cls, pairs: Sequence[tuple[int, EventValue]]) -> "Events":
        """From (sample, code or text) in any order. One that is repeated counts once."""
        ordered = sorted(dict.fromkeys(pairs), key=lambda pair: pair[0])
        return cls(np.array([at for at, _ in ordered], int), [value for _, value in ordered])

    @classmethod
    def joined(cls, parts: Sequence["Events"]) -> "Events":
        labels = [np.full(len(one.sample), UNKNOWN) if one.label is None else one.label for one in parts]
        label = np.concatenate(labels) if any(one.label is not None for one in parts) else None
        values = [value for one in parts for value in one.values]
        return replace(parts[0], sample=np.concatenate([one.sample for one in parts]), values=values, label=label)

    def pairs(self) -> list[tuple[int, EventValue]]:
        return list(zip(self.sample.tolist(), self.values, strict=True))

    def take(self, kept: np.ndarray) -> "Events":
        values = [one for one, keep in zip(self.values, kept.tolist(), strict=True) if keep]
        return replace(
            self, sample=self.sample[kept], values=values, label=None if self.label is None else self.label[kept]
        )


def acts_of(events: Events, speller: Speller, sfreq: float, source: str, options: ReadOptions) -> Acts:
    """By the user's codes or event map if there are any, and otherwise by what the columns tell."""
    speller = replace(speller, grid=options.grid or speller.grid)
    is_told = events.by_codes if options.codes else events.are_stimuli or events.label is not None
    if not is_told or not len(events.sample):
        return acts_from_markers(events.pairs(), sfreq, source, options)
    if events.by_codes:
        options = replace(options, codes={word: word for word in _WORDS})
    if options.events is not None:
        return _mapped(events, speller, sfreq, source, options)
    if all(isinstance(one, str) for one in events.values) and (classes := classes_of(events.values)) is not None:
        events = replace(events, values=[_WORDS[own] for own in classes])  # a second spelling is no further stimulus
    events = _without_other_codes(events, source)
    if events.label is not None and len(set(events.values)) == 2 and not events.by_codes:
        codes = {word: value for own, word in enumerate(_WORDS) for value in events.take(events.label == own).values}
        require_rare_targets(events.label, codes, source)
    label = np.full(len(events.sample), UNKNOWN) if events.label is None else events.label
    if len(set(events.values)) > 2 or (speller.grid and events.are_stimuli):
        are_ids = all(isinstance(one, int) for one in events.values)
        names, index = np.unique(events.values if are_ids else list(map(str, events.values)), return_inverse=True)
        speller = speller if speller.grid else replace(speller, symbols=list(map(str, names)))
        acts = stimulus_acts(
            events.sample, names[index] if are_ids else index + 1, label, speller, sfreq, source,
            borders=events.borders, targets=options.targets,
        )  # fmt: skip
        if acts is not None:
            return acts
    named = [value if own < 0 else _WORDS[own] for value, own in zip(events.values, label, strict=True)]
    return acts_from_markers(replace(events, values=named).pairs(), sfreq, source, options)


def _without_other_codes(events: Events, source: str) -> Events:
    """Beside a column of labels, a trigger that marks the start or the end would count as a non-target."""
    if events.are_stimuli or events.label is None or not (events.label == 1).any():
        return events
    counts, chosen = Counter(events.values), set(events.take(events.label == 1).values)
    others = [value for value, count in counts.items() if 2 * count < min(map(counts.__getitem__, chosen))]
    kept = ~np.isin(list(map(str, events.values)), list(map(str, others)))
    if not (events.label[kept] == 0).any():
        return events  # they are the only non-targets
    if others:
        log.warning("%s: ignored the events %s, which are too rare to be flashes.", source, listing(others))
    return events.take(kept)


def _mapped(events: Events, speller: Speller, sfreq: float, source: str, options: ReadOptions) -> Acts:
    """Each event answers to its code, to ``target`` or ``nontarget``, and after a border to ``first``."""
    piece = np.searchsorted(events.borders, events.sample, "right")
    label = np.full(len(piece), UNKNOWN) if events.label is None else events.label
    tags = {0: "/nontarget", 1: "/target", UNKNOWN: ""}
    is_first = np.diff(piece, prepend=0) > 0
    texts: list[EventValue] = [
        f"{value}{tags[own]}{'/first' * first}"
        for value, own, first in zip(events.values, label.tolist(), is_first.tolist(), strict=True)
    ]
    stated = read_map(options.events) if isinstance(options.events, str | Path) else options.events or {}
    if speller.grid and not _FLASH_KEYS & set(map(key_of, stated)):
        options = replace(options, events=_map_of(speller, bool(events.borders)) | dict(stated))
    return acts_from_markers(replace(events, values=texts).pairs(), sfreq, source, options)


def _map_of(speller: Speller, has_borders: bool) -> dict[str, Any]:
    """The part of an event map that a known speller need not be told, so that ``attended`` alone will do."""
    n_rows, n_columns = speller.grid or (0, 0)
    ids = list(range(1, n_rows + n_columns + 1))
    rows = ids[n_columns:] if speller.columns_first else ids[:n_rows]
    known: dict[str, Any] = {"rows": rows, "columns": [one for one in ids if one not in rows]}
    known |= {"candidates": list(speller.symbols)} if len(speller.symbols) == n_rows * n_columns else {}
    return known | ({"act_start": "first"} if has_borders else {})

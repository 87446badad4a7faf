"""What an OpenViBE speller's file leaves unsaid: its grid, which flash a label belongs to, and unmarked borders."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import UNKNOWN
from p300dl.core.recordings.estimate import acts_from_pauses
from p300dl.core.recordings.labels import class_by_code
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.dialects import Timed
from p300dl.events.event_acts import SAME_FLASH_SECONDS
from p300dl.events.grouping import rounds_from_stimuli
from p300dl.events.openvibe_codes import ACT_END, ACT_START, FIRST_LABEL, FLASH, REST_START, ROUND_END
from p300dl.events.openvibe_grid import Trial, find_grid, shared_codes

log = logging.getLogger(__name__)

_GROUP_CODES = range(FIRST_LABEL - 1, FIRST_LABEL + 255)  # Label_00 to Label_FF
_CLASSES = {"target": 0x8205, "nontarget": 0x8206}


@dataclass(frozen=True)
class SpellerMarkers:
    """The stimulations as the default scenario would have sent them, and the flashes' labels by position."""

    markers: list[Timed]
    labels: dict[int, int]
    grid: tuple[int, int]


def _is_group(raw: object) -> bool:
    return isinstance(raw, int) and raw in _GROUP_CODES


def has_speller(raws: Sequence[object]) -> bool:
    return FLASH in raws and any(map(_is_group, raws))


def read_speller(markers: Sequence[Timed], sfreq: float, source: str, options: ReadOptions) -> SpellerMarkers | None:
    """None if no flash has a row or column. That includes files whose label codes are, by ``options``, the classes."""
    classes = class_by_code(options.codes or _CLASSES)
    markers = [(sample, raw) for sample, raw in markers if isinstance(raw, int)]
    if all(code != FLASH for _, code in markers):
        markers = _inserted(markers, FLASH, _labelled_groups(markers, classes, sfreq))
    if any(map(_is_group, classes)) or not has_speller([code for _, code in markers]):
        return None
    markers = _flash_last(markers, classes)
    _refuse_both_classes(markers, classes, source)
    codes = {code for _, code in markers}
    if not codes & {ACT_START, ACT_END}:
        markers = _inserted(markers, ACT_END, _before_pauses(markers, sfreq))
    if ROUND_END not in codes:
        markers = _inserted(markers, ROUND_END, _round_ends(_trials(markers, classes)))
    if not (trials := _trials(markers, classes)):
        return None
    if shared := shared_codes(trials):
        log.warning(
            "%s: OpenViBE's labels %s flash twice as often as the others, so each stands for a row and for a column. "
            "The scenario's Column stimulation base lies among its rows. Only targets and non-targets are read. Before "
            "the next recording, set that base beyond the last row's code.",
            *(source, listing(code - FIRST_LABEL + 1 for code in shared)),
        )
        return None
    order, grid = find_grid(trials, source, options.grid, has_whole_round=ROUND_END in codes)
    # A label that never flashes is no part of the grid.
    renumbered = [
        (sample, (FIRST_LABEL + order[code] if code in order else 0) if _is_group(code) else code)
        for sample, code in markers
    ]
    labels = {at: label for trial in trials for at, label in zip(trial.positions, trial.labels, strict=True)}
    return SpellerMarkers(renumbered, labels, grid)


def _labelled_groups(markers: list[Timed], classes: dict[int, int], sfreq: float) -> set[int]:
    """Where a group and a class come together. Without a code for the flash itself, every class must be in a pair."""
    ends: set[int] = set()
    for at, ((before, first), (sample, second)) in enumerate(pairwise(markers), 1):
        is_pair = (_is_group(first) and second in classes) or (first in classes and _is_group(second))
        is_near = before is None or sample is None or abs(sample - before) <= max(1, SAME_FLASH_SECONDS * sfreq)
        if is_pair and is_near and at - 1 not in ends:
            ends.add(at)
    return ends if len(ends) == sum(code in classes for _, code in markers) else set()


def _refuse_both_classes(markers: list[Timed], classes: dict[int, int], source: str) -> None:
    stated = {(sample, classes[code]) for sample, code in markers if code in classes and sample is not None}
    if both := sorted(sample for sample, label in stated if label and (sample, 0) in stated):
        raise P300Error(
            f"{source}: sample {both[0]} is marked both target and non-target ({len(both)} in all), but a flash is one "
            "or the other. Remove the wrong stimulation."
        )


def _flash_last(markers: list[Timed], classes: dict[int, int]) -> list[Timed]:
    """Some writers sort the events of one sample by code, which puts a flash before its group and label."""
    ordered: list[Timed] = []
    for sample, group in groupby(markers, key=lambda marker: marker[0]):
        codes = [code for _, code in group]
        if sample is not None and codes.count(FLASH) == 1:
            last = max(at for at, code in enumerate(codes) if code == FLASH or code in classes or _is_group(code))
            codes.remove(FLASH)
            codes.insert(last, FLASH)
        ordered += [(sample, code) for code in codes]
    return ordered


def _trials(markers: list[Timed], classes: dict[int, int]) -> list[Trial]:
    trials, label = [Trial()], UNKNOWN
    waiting: list[int] = []
    for position, (_, code) in enumerate(markers):
        if _is_group(code):
            waiting.append(code)
        elif code in classes:
            label = classes[code]
        elif code == FLASH:
            if waiting:
                trials[-1].groups.append(waiting[-1])
                trials[-1].positions.append(position)
                trials[-1].labels.append(label)
            waiting, label = [], UNKNOWN
        elif code in (ACT_START, ACT_END):
            trials.append(Trial(cue=waiting[-2:] if code == ACT_START else []))
            waiting = []
        elif code in (REST_START, ROUND_END):
            waiting = []
    return [trial for trial in trials if trial.groups]


def _inserted(markers: list[Timed], code: int, after: set[int]) -> list[Timed]:
    """With the code after each of these positions, on the same sample."""
    longer = []
    for position, (sample, own) in enumerate(markers):
        longer.append((sample, own))
        if position in after:
            longer.append((sample, code))
    return longer


def _before_pauses(markers: list[Timed], sfreq: float) -> set[int]:
    flashes = [(at, sample) for at, (sample, code) in enumerate(markers) if code == FLASH and sample is not None]
    position, sample = np.array(flashes, int).reshape(-1, 2).T
    return set(position[:-1][np.diff(acts_from_pauses(sample, sfreq)) > 0].tolist())


def _round_ends(trials: list[Trial]) -> set[int]:
    ends = set()
    for trial in trials:
        rounds = rounds_from_stimuli(np.array(trial.groups), np.zeros(len(trial.groups), int))
        ends.update(np.array(trial.positions[:-1], int)[np.diff(rounds) > 0].tolist())
    return ends

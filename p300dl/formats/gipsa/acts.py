"""Acts from the event columns of bi2014a and Cattan2019.

A round flashes two families of six groups, and one group of each holds the target. Groups are drawn anew for every
round and their members are not stored. So each round's groups are dealt out afresh as the rows and columns of a
6 × 6 grid: a choice after one round is right exactly when both real groups are, and later ones are estimates.
"""

import logging
from collections.abc import Sequence

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import UNKNOWN, Acts, renumbered, runs
from p300dl.core.recordings.estimate import estimate_acts, invent_groups
from p300dl.core.recordings.labels import P300_CODES, label_events
from p300dl.core.recordings.read_options import ReadOptions
from p300dl.events.triggers import find_tags

log = logging.getLogger(__name__)

_SIDE = 6
_ROUND = 2 * _SIDE
FLASH_CODES = np.add.outer([20, 40, 60, 80], np.arange(_SIDE)).ravel()
"""The groups of the first and the second family as non-targets, then as targets."""
_BLOCK_START, _ROUND_END = 100, 102
_LONG_PAUSE = 5.0  # seconds; rounds are at most 2 s apart, and targets at least 8


def acts_from_events(columns: Sequence[np.ndarray], sfreq: float, source: str, options: ReadOptions) -> Acts:
    """``columns`` are those from the event code on, each (samples,)."""
    events = [find_tags(column, source, held=True) for column in columns]
    at, codes = events[0]
    sample, label = _flashes(events, source, options)
    if not len(sample):
        return estimate_acts(sample, label, sfreq, source)
    starts, ends = at[codes == _BLOCK_START], at[codes == _ROUND_END]
    if len(events) > 3 and not len(starts):
        starts = events[3][0]
    if len(events) > 4 and not len(ends):
        ends = events[4][0]
    if not len(starts):
        starts = sample[1:][np.diff(sample) > _LONG_PAUSE * sfreq]
    act = renumbered(np.searchsorted(starts, sample, side="right"))
    group = _groups(columns[0][sample], label, source)
    rounds = _rounds(act, np.searchsorted(ends, sample), group)
    lit, target, failed = _deal(act, rounds, group, label)
    if lit.any(axis=1).mean() < 0.5:
        log.warning("%s: the event codes do not tell the groups, so accuracy at one round is an estimate too.", source)
        rounds = _rounds(act, np.searchsorted(ends, sample), np.full(len(act), UNKNOWN))
        acts = Acts.build(sample=sample, act=act, round=rounds, lit=lit[:, :0], label=label, estimated=True)
        return invent_groups(acts, source)
    if failed:
        log.warning(
            "%s: a round should flash 12 groups, with one target in each family. These %d do not, and count only as "
            "flashes: %s.",
            *(source, len(failed), listing(failed)),
        )
    return Acts.build(sample=sample, act=act, round=rounds, lit=lit, target=target, label=label, estimated=True)


def _flashes(
    events: list[tuple[np.ndarray, np.ndarray]], source: str, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """Onsets and labels: from bi2014a's label column, from Cattan2019's two flags, or else from the event codes."""
    at, codes = events[0]
    coded = np.isin(codes, FLASH_CODES)
    sample, tags = events[1]
    if len(events) > 2:
        targets, others = events[1][0], events[2][0]
        if len(both := np.intersect1d(targets, others)):
            raise P300Error(f"{source} flags sample {both[0]} as both target and non-target. Get the file again.")
        sample = np.union1d(targets, others)
        tags = 1 + np.isin(sample, targets)
    if not len(sample):
        sample, tags = at[coded], 1 + (codes[coded] >= 60)
    if len(unlabelled := np.setdiff1d(at[coded], sample)):
        log.warning("%s: ignored the flash codes at samples %s, which have no label.", source, listing(unlabelled))
    if len(others := np.setdiff1d(codes[~coded], (_BLOCK_START, _ROUND_END))):
        log.warning("%s: ignored events with the codes %s.", source, listing(others))
    label = label_events(tags, options.codes or P300_CODES, source, trusted=bool(options.codes))
    return sample[label != UNKNOWN], label[label != UNKNOWN]


def _groups(codes: np.ndarray, label: np.ndarray, source: str) -> np.ndarray:
    """Each flash's group, 0 to 5 in the first family and 6 to 11 in the second, or -1."""
    known = np.isin(codes, FLASH_CODES)
    is_target, group = np.divmod(np.searchsorted(FLASH_CODES, codes), _ROUND)
    if (wrong := known & (is_target != label)).any():
        log.warning("%s: the codes of %d flashes contradict their labels. The labels count.", source, wrong.sum())
    return np.where(known & ~wrong, group, UNKNOWN)


def _rounds(act: np.ndarray, stretch: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Rounds within each act. One ends with its ``stretch`` between end marks, when full, or as a group recurs."""
    rounds, number = np.zeros(len(act), int), 0
    seen: list[int] = []
    for flash in range(len(act)):
        recurs = group[flash] >= 0 and group[flash] in seen
        if flash == 0 or act[flash] != act[flash - 1]:
            number, seen = 0, []
        elif recurs or stretch[flash] != stretch[flash - 1] or len(seen) == _ROUND:
            number, seen = number + 1, []
        seen.append(int(group[flash]))
        rounds[flash] = number
    return rounds


def _deal(
    act: np.ndarray, rounds: np.ndarray, group: np.ndarray, label: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """``lit`` (flashes, 36), each flash's invented target, and the names of the rounds that are not whole."""
    random = np.random.default_rng(0)
    cells = np.divmod(np.arange(_SIDE**2), _SIDE)
    lit, target, failed = np.zeros((len(act), _SIDE**2), bool), np.full(len(act), UNKNOWN), []
    for rows in runs(act):
        chosen = random.integers(_SIDE**2)
        for part in runs(rounds[rows]):
            own = np.arange(rows.start + part.start, rows.start + part.stop)
            own = own[np.argsort(group[own])]
            if group[own].tolist() != list(range(_ROUND)) or (label[own].reshape(2, _SIDE).sum(axis=1) != 1).any():
                failed.append(f"act {act[rows.start]} round {rounds[own[0]]}")
                continue
            for family, line_of in zip(own.reshape(2, _SIDE), cells, strict=True):
                lines = np.full(_SIDE, line_of[chosen])
                lines[label[family] == 0] = random.permutation(np.delete(np.arange(_SIDE), line_of[chosen]))
                lit[family] = lines[:, None] == line_of
            target[rows.start] = chosen
    return lit, target, failed

"""Acts, rounds and groups for files that only say which flashes were targets."""

import logging
import math
from dataclasses import replace

import numpy as np

from p300dl.core.errors import listing
from p300dl.core.recordings.acts import IDLE, UNKNOWN, USUAL_ROUND, Acts, count_rounds, grid_groups, has_rounds, runs

log = logging.getLogger(__name__)

UNPACED_SECONDS = 30.0
"""Flashes that are usually this far apart form no rounds."""
_ROUNDS_WITHOUT_PAUSES = 10
_LONGEST_ROUND = 100
_SORTED_CHANGES = 0.1  # of the changes of kind that a random order has
_LUCK = 0.01  # the chance below which regular rounds in a row are no accident
_LONGEST_REST = 4.0  # seconds between the rounds of an act


def estimate_acts(sample: np.ndarray, label: np.ndarray, sfreq: float, source: str, round_size: int | None = 0) -> Acts:
    """Find acts from pauses and rounds from counts, and invent what each flash lit.

    ``label`` is 1 for a target and 0 for a non-target. Where the labels follow no pattern of rounds, as in a plain
    oddball, ``lit`` stays unknown and only flashes can be judged. ``round_size`` is the system's flashes per round,
    if known: labels alone cannot tell rows and then columns from two rounds of single objects. None says
    that there are no rounds, whatever pattern the labels have by chance.
    """
    gaps = np.diff(sample) / sfreq
    pauses = gaps > shortest_pause(gaps)
    piece = _numbered(pauses, len(sample))
    has_no_rounds = round_size is None or (len(gaps) and np.median(gaps) > UNPACED_SECONDS)
    size = 0 if has_no_rounds else find_round_size(label, piece) or _usual_round_size(label)
    # Each half of a round may hold one target. Then only the system's rests, or knowing it, tell the whole.
    is_half = size and size * np.mean(label == 1) < 1.5
    if is_half and (round_size == 2 * size or _rest(gaps, piece, 2 * size) > _rest(gaps, piece, size)):
        size *= 2
    # Where a system rests after every round, as Brain Invaders does, only far longer pauses end an act.
    if size and (longer := pauses & (gaps > 2.5 * _rest(gaps, piece, size))).any():
        pauses = longer
    act = _numbered(pauses, len(sample))
    if not pauses.any():
        act = np.arange(len(sample)) // (_ROUNDS_WITHOUT_PAUSES * (size or 10))
    elif size and np.median(np.bincount(act)) <= size:
        log.info("%s pauses after every round, so each round counts as an act.", source)
    rounds = rank_within(act) // size if size else None
    acts = Acts.build(sample=sample, act=act, round=rounds, lit=np.zeros((len(sample), 0)), label=label, estimated=True)
    return invent_groups(acts, source)


def shortest_pause(gaps: np.ndarray) -> float:
    """The seconds between flashes that end an act: three times the usual ``gaps``, and at least 1 s more."""
    usual = float(np.median(gaps)) if len(gaps) else 0.0
    return max(3 * usual, usual + 1)


def acts_from_pauses(sample: np.ndarray, sfreq: float, pause: float | None = None) -> np.ndarray:
    """Each flash's act. A ``pause`` is in seconds; by default it is three times the usual interval, and 1 s longer."""
    gaps = np.diff(sample) / sfreq
    return _numbered(gaps > (shortest_pause(gaps) if pause is None else pause), len(sample))


def rank_within(ids: np.ndarray) -> np.ndarray:
    """Each element's position among those of its id, for ids in rising order."""
    return np.arange(len(ids)) - np.searchsorted(ids, ids)


def is_sorted(kinds: np.ndarray) -> bool:
    """Whether like flashes stand together, as no experiment shows them."""
    shares = np.unique(kinds, return_counts=True)[1] / max(1, len(kinds))
    at_random = len(kinds) * (1 - np.square(shares).sum())
    return bool(0 < np.count_nonzero(kinds[1:] != kinds[:-1]) <= _SORTED_CHANGES * at_random)


def interleaved(label: np.ndarray) -> np.ndarray:
    """Each flash's place. If they are sorted by class, every class is spread evenly, in its own order."""
    share = np.arange(len(label), dtype=float)
    for own in np.unique(label) if is_sorted(label) else ():
        count = np.count_nonzero(label == own)
        share[label == own] = (np.arange(count) + 0.5) / count
    return share.argsort(kind="stable").argsort()


def _numbered(pauses: np.ndarray, n_flashes: int) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(pauses)])[:n_flashes]


def _rest(gaps: np.ndarray, piece: np.ndarray, size: int) -> float:
    """The seconds of the short rest that follows every ``size`` flashes, or 0 if there is none."""
    after_round = gaps[rank_within(piece)[:-1] % size == size - 1]
    # A low quantile, since many of these gaps may be the ends of short acts.
    rest = float(np.quantile(after_round, 0.25)) if len(after_round) else 0.0
    return rest if 2 * np.median(gaps) < rest <= _LONGEST_REST else 0.0


def find_round_size(label: np.ndarray, act: np.ndarray) -> int:
    """The fewest flashes after which the same count of targets, one or two, keeps recurring within acts; or 0."""
    best, best_coverage = 0, 0.0
    so_far, length = np.concatenate([[0], np.cumsum(label == 1)]), rank_within(act) + 1
    for size in range(2, _LONGEST_ROUND + 1):
        stops = np.flatnonzero(length % size == 0) + 1
        counts = so_far[stops] - so_far[stops - size]
        for n_targets in (1, 2):
            regular = counts == n_targets
            if size < 2 * n_targets or regular.sum() < 3 or regular.sum() * n_targets < 0.8 * counts.sum():
                continue
            coverage = float(regular.sum() * size / len(label))
            if regular.mean() >= 0.5 and coverage > best_coverage + 0.02 and _beyond_chance(regular, size, n_targets):
                best, best_coverage = size, coverage
    return best


def _usual_round_size(label: np.ndarray) -> int:
    """One or two rounds are too few to show a pattern, so they count only if they are of the usual kind."""
    fits = len(label) in (USUAL_ROUND, 2 * USUAL_ROUND) and (label.reshape(-1, USUAL_ROUND).sum(axis=1) == 2).all()
    return USUAL_ROUND if fits else 0


def _beyond_chance(regular: np.ndarray, size: int, n_targets: int) -> bool:
    """Whether the regular rounds, in a row or in all, are more than a random oddball would have by luck."""
    share = n_targets / size
    chance = math.comb(size, n_targets) * share**n_targets * (1 - share) ** (size - n_targets)
    in_a_row = np.ptp(np.flatnonzero(regular)) < regular.sum()
    if regular.all() or (in_a_row and chance ** regular.sum() < _LUCK):
        return True
    return bool(regular.mean() - chance > 3.5 * math.sqrt(chance * (1 - chance) / len(regular)))


def invent_groups(acts: Acts, source: str) -> Acts:
    """Fill in ``lit`` for flashes whose rounds and labels are known, and mark the result as estimated.

    One target per round gives one candidate per flash; two give rows and columns. Rounds of another size or with
    another count of targets stay without groups, so they take no part in any selection.
    """
    rounds = [
        slice(act.start + part.start, act.start + part.stop)
        for act in acts.slices()
        if has_rounds(acts.round[act])
        for part in runs(count_rounds(acts.round[act], 0))
        if (acts.label[act][part] >= 0).all()
    ]
    shapes = np.array([(rows.stop - rows.start, acts.label[rows].sum()) for rows in rounds]).reshape(-1, 2)
    kinds, counts = np.unique(shapes[np.isin(shapes[:, 1], (1, 2))], axis=0, return_counts=True)
    if not len(kinds):
        return acts
    size, n_targets = (int(value) for value in kinds[counts.argmax()])
    if not 2 * n_targets <= size <= _LONGEST_ROUND:
        return acts
    groups = np.eye(size, dtype=bool) if n_targets == 1 else grid_groups(size // 2, size - size // 2)
    random = np.random.default_rng(0)
    lit, grouped, failed = np.zeros((len(acts), groups.shape[1]), bool), set(), []
    chosen = {int(act): int(random.integers(groups.shape[1])) for act in np.unique(acts.act)}
    for rows, shape in zip(rounds, shapes, strict=True):
        act = int(acts.act[rows.start])
        if acts.target[rows.start] == IDLE:
            continue
        if tuple(shape) != (size, n_targets):
            failed.append(f"act {act} round {acts.round[rows.start]}")
            continue
        for is_target in (True, False):
            options = groups[groups[:, chosen[act]] == is_target]
            lit[rows][acts.label[rows] == is_target] = random.permutation(options)
        grouped.add(act)
    target = np.full(len(acts), UNKNOWN)
    for rows in acts.slices():
        if (act := int(acts.act[rows.start])) in grouped:
            target[rows] = chosen[act]
    if failed:
        log.warning(
            "%s: a round should hold %d flashes with %d targets. These %d do not, and count only as flashes: %s.",
            *(source, size, n_targets, len(failed), listing(failed)),
        )
    target = np.where(acts.target == IDLE, IDLE, target)
    return replace(acts, lit=lit, target=target, candidates=(), estimated=True)

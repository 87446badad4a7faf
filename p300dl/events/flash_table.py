"""Acts from flashes as a recording program logged them, where labels, cues and rounds may be missing or at odds."""

import logging
from typing import Any

import numpy as np

from p300dl.core.errors import P300Error, listing
from p300dl.core.recordings.acts import IDLE, UNKNOWN, Acts, runs

log = logging.getLogger(__name__)

MOST_LIT_CELLS = 2**31


def require_table_size(n_flashes: int, n_candidates: int, source: str) -> None:
    if n_flashes * n_candidates > MOST_LIT_CELLS:
        raise P300Error(
            f"{source} has {n_flashes:,} flashes of {n_candidates} candidates; their product may be up to "
            f"{MOST_LIT_CELLS:,}. Split the recording."
        )


def no_flashes() -> Acts:
    return Acts.build(sample=[], act=[], lit=np.zeros((0, 0)))


def reconciled(
    source: str,
    *,
    act: np.ndarray,
    round: np.ndarray,
    lit: np.ndarray,
    target: np.ndarray,
    label: np.ndarray,
    priors: dict[int, np.ndarray] | None = None,
    **rest: Any,
) -> Acts:
    """The acts of these columns, which are those of :class:`Acts`. ``target`` is what was cued.

    An act whose labels fit no candidate keeps them but gets no target, so that no selection is learned or judged on it.
    """
    target, label, faults = target.copy(), label.copy(), []
    for rows in runs(act):
        cue, prior = int(target[rows.start]), (priors or {}).get(int(act[rows.start]))
        is_offered = cue >= 0 and prior is not None and prior[cue] > 0
        if is_offered and not lit[rows, cue].any() and not (label[rows] == 1).any():
            continue  # a planner need not light every candidate
        target[rows], fault = _reconcile(lit[rows], cue, label[rows], round[rows])
        if fault:
            faults.append(f"act {act[rows.start]} ({fault})")
    if faults:
        log.warning("%s: labels and targets disagree in %s.", source, listing(faults))
    return Acts.build(act=act, round=round, lit=lit, target=target, label=label, priors=priors, **rest)


def _reconcile(lit: np.ndarray, cue: int, label: np.ndarray, rounds: np.ndarray) -> tuple[int, str]:
    """One act's target, and what is wrong with it. Labels that say nothing are made unknown in place."""
    if cue == IDLE:
        return (UNKNOWN, "it is idle but has target flashes") if (label == 1).any() else (IDLE, "")
    offered = np.asarray(lit.any(axis=0))
    cue_is_lit = cue >= 0 and offered[cue]
    if cue >= 0 and not cue_is_lit and not (label == 1).any():
        label[:] = 0  # cut off before its target flashed
        return UNKNOWN, ""
    if not (label == 1).any():
        if cue_is_lit and not (label[lit[:, cue]] == 0).any():
            return cue, ""
        if rounds[-1] != rounds[0] or offered.all():
            label[:] = UNKNOWN  # free spelling calls every flash a non-target
        return UNKNOWN, "no flash of its cued target is labelled so" if cue_is_lit else ""
    wrong = (lit != (label[:, None] == 1)) & (label[:, None] >= 0)
    errors = wrong.sum(axis=0)
    if cue_is_lit and errors[cue] == 0:
        return cue, ""
    if errors.min() == 0:
        return UNKNOWN, f"the cue is candidate {cue}, but the labels, which count, say otherwise" if cue >= 0 else ""
    failed = np.unique(rounds[wrong[:, cue if cue_is_lit else errors.argmin()]])
    return UNKNOWN, (f"in rounds {listing(failed)}; " if failed[0] >= 0 else "") + "it counts only as flashes"

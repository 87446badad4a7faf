"""Whether a calibration worked, judged on acts that each score was not fitted on."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist
from typing import Any

import numpy as np

from p300dl.core.errors import listing
from p300dl.decoding.calibration.fit import Fit
from p300dl.decoding.decision.rejection import redrawn_logits
from p300dl.decoding.metrics import ScoredAct, auc

Check = dict[str, Any]
CHANCE_OF_NOISE = 0.001  # that a signal without any response passes
_ROUNDS = (1, 2, 3, 5, 10, 15)
_DRAWN_ACTS = 150
_REPAIRED_SHARE, _LOUD = 0.25, 4.0  # a bad channel is repaired in this share of flashes, or this many times as loud


def beats_chance(area: float, label: np.ndarray) -> bool:
    """The Mann-Whitney test of an AUC, in its normal approximation."""
    n_others, n_targets = (int((label == value).sum()) for value in (0, 1))
    if not n_others or not n_targets:
        return False
    deviation = np.sqrt((n_others + n_targets + 1) / (12 * n_others * n_targets))
    return bool(1 - NormalDist(0.5, deviation).cdf(area) < CHANCE_OF_NOISE)


def bad_channels(done: Fit) -> list[str]:
    """Those that are flat, that fail often, or that are far louder than the rest and share nothing with them."""
    channels = done.model.person.noise.channels
    loud = (channels.quiet[:, 0] > _LOUD * np.median(channels.quiet)) & (channels.health < 1)
    flat = channels.quiet[:, 0] <= 1e-3 * np.median(channels.quiet)
    bad = flat | loud | (np.concatenate(done.replaced).mean(axis=0) > _REPAIRED_SHARE)
    return [name for name, is_bad in zip(done.model.ch_names, bad, strict=True) if is_bad]


def _with_rounds(act: ScoredAct, n_rounds: int) -> ScoredAct:
    """The act's flashes repeated, so that accuracy can be predicted for more rounds than calibration had."""
    repeats, size = -(-n_rounds // act.n_rounds), int(act.round.max()) + 1
    rounds = (act.round + size * np.arange(repeats)[:, None]).ravel()
    columns = np.tile(act.logits, repeats), np.tile(act.lit, (repeats, 1)), rounds, np.tile(act.label, repeats)
    return ScoredAct(*columns, act.possible, act.target)


def _right_by_rounds(act: ScoredAct, logits: np.ndarray) -> np.ndarray:
    """(rounds,): for how many rows of ``logits`` (draws, flashes) the sums choose the act's target after each."""
    spans = pairwise(act.round_edges[: max(_ROUNDS) + 1])
    sums = np.cumsum([logits[:, start:stop] @ act.lit[start:stop] for start, stop in spans], axis=0)
    return (np.where(act.possible, sums, -np.inf).argmax(axis=2) == act.target).sum(axis=1)


def check_calibration(done: Fit, held_out: Sequence[ScoredAct]) -> Check:
    """``auc`` and ``better_than_chance`` are None where no act had labels.

    The accuracy draws each flash's logit independently from those of its class. Real flashes are not quite
    independent, so it errs on the high side, which plain sums of the logits partly make up for.
    """
    logits, label = (np.concatenate([[], *(getattr(act, name) for act in held_out)]) for name in ("logits", "label"))
    area = auc(logits, label)
    acts = [_with_rounds(act, max(_ROUNDS)) for act in held_out if act.judged]
    drawn = redrawn_logits(acts, _DRAWN_ACTS)
    counts = [_right_by_rounds(act, np.array(drawn[at :: len(acts)])) for at, act in enumerate(acts[: len(drawn)])]
    right = np.sum(counts, axis=0) / max(len(drawn), 1)
    return {
        "auc": area if np.isfinite(area) else None,
        "accuracy_by_rounds": {str(n_rounds): float(right[n_rounds - 1]) for n_rounds in _ROUNDS if drawn},
        "bad_channels": bad_channels(done),
        "better_than_chance": beats_chance(area, label) if np.isfinite(area) else None,
        "n_acts": len(held_out),
        "n_flashes": int((label >= 0).sum()),
    }


def describe(check: Check) -> list[str]:
    """The check in sentences. Those that start with "Warning" are for the standard error."""
    if check["auc"] is None:
        proof = "They do prove that the person attended." if check["better_than_chance"] else ""
        sentences = [f"The acts have no labels, so their accuracy cannot be checked. {proof}".strip()]
    else:
        sentences = [f"On flashes that were held out, the AUC is {check['auc']:.2f}, where chance is 0.50."]
    if check["better_than_chance"] is False:
        sentences.append(
            "Warning: This calibration is no better than chance. Check the electrodes and the markers, make sure that "
            "the person attends to the target, and record more acts."
        )
    elif by_rounds := check["accuracy_by_rounds"]:
        figures = ", ".join(f"{value:.0%} after {rounds}" for rounds, value in by_rounds.items())
        sentences.append(f"Expect about this many right choices, by the number of rounds: {figures}.")
    if check["bad_channels"]:
        sentences.append(
            f"Warning: The channels {listing(check['bad_channels'])} are flat or noisy. Check their electrodes."
        )
    return sentences

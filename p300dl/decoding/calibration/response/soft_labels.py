"""Acts as contrasts under each candidate, and their soft labels, each from a template that was fitted without it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from p300dl.decoding.calibration.response.alignment import POLARITIES
from p300dl.decoding.calibration.response.evidence import log_evidence, update
from p300dl.decoding.calibration.response.statistics import SoftLabelledAct
from p300dl.decoding.calibration.response.template import TemplateSpace
from p300dl.decoding.decision.posterior import logsumexp, softmax
from p300dl.decoding.decision.response import Sums

_BEAM = 96  # labellings that are followed. Before the template is known, the right one is seldom among the first few
_NEGLIGIBLE = 8.0  # nats below the best, from which a labelling or a latency is dropped
_MOST_SHIFTS = 9  # while more latencies than this are likely, every other one does as well


def contrasts(regressor: np.ndarray, weight: np.ndarray, centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """``z`` (candidates, ...) and ``n`` (candidates,), of values (flashes, ...) about the person's mean."""
    z, n = Sums.of(regressor, weight.astype(np.float32), centred.reshape(len(centred), -1)).contrast()
    return z.reshape(len(n), *centred.shape[1:]).astype(np.float32), n.astype(np.float32)


def revised(
    acts: Sequence[SoftLabelledAct],
    settled: tuple[np.ndarray, float],
    space: TemplateSpace,
    alignment: np.ndarray,
    head_weight: float,
) -> list[SoftLabelledAct]:
    """Soft labels for all ``acts`` at once, given the ``settled`` contrast: a beam search over their joint labellings.

    With the template integrated out, a labelling is likely if its acts agree with each other, whatever the wave looks
    like. Labelling one act at a time from the others' average would miss that agreement, or confirm a wrong start.
    """
    start = space.posterior(*settled, alignment)
    basis, gain = space.basis, np.float32(head_weight * start.gain)
    act_variance = np.float32(space.learned.act_variance) * basis.variance
    shifts = np.flatnonzero(start.alignment.max(axis=1) > -_NEGLIGIBLE)
    if len(shifts) > _MOST_SHIFTS:
        shifts = shifts[(shifts - start.best[0]) % 2 == 0]
    likely = start.alignment.max(axis=0) > -_NEGLIGIBLE
    signs = POLARITIES[likely]
    # Each labelling of the beam has log weights (shifts, signs, beam), and z (shifts, 1, beam, components) and n.
    weights = start.alignment[shifts][:, likely, None].astype(np.float32)
    z, n = space.features(settled[0][None], shifts)[:, None], np.array([settled[1]], np.float32)
    labels = np.zeros((1, 0), int)
    for act in acts:
        features = space.features(act.z, shifts)
        means = update(signs[:, None, None] * basis.mean, basis.variance, z, n[:, None])[0]
        usual_n = np.float32(_chances(weights) @ n)
        variance = update(basis.mean, basis.variance, 0, usual_n)[1] + act_variance
        ratios = log_evidence(means.reshape(len(shifts), -1, means.shape[-1]), variance, features, act.n)
        ratios = ratios.swapaxes(1, 2).reshape(*weights.shape, len(act.n))
        odds = _with_idle(gain * ratios + act.log_prior.astype(np.float32), axis=3)
        grown = (weights[..., None] + odds).reshape(len(shifts), len(signs), -1)

        totals = logsumexp(grown.reshape(-1, grown.shape[2]), 0)
        kept = np.flatnonzero(totals > totals.max() - _NEGLIGIBLE)
        kept = kept[np.argsort(-totals[kept], kind="stable")[:_BEAM]]
        parent, label = np.divmod(kept, len(act.n) + 1)
        weights, labels = grown[..., kept] - grown.max(), np.column_stack([labels[parent], label])
        z = z[:, :, parent] + _with_idle(features, axis=1)[:, None, label]
        n = n[parent] + _with_idle(act.n, axis=0)[label]

        alive = weights.max(axis=(1, 2)) > -_NEGLIGIBLE
        upright = weights.max(axis=(0, 2)) > -_NEGLIGIBLE
        shifts, signs, weights, z = shifts[alive], signs[upright], weights[alive][:, upright], z[alive]
    chances = _chances(weights)
    return [
        replace(act, posterior=np.bincount(own, chances, len(act.n) + 1)[:-1].astype(np.float32))
        for act, own in zip(acts, labels.T, strict=True)
    ]


def _chances(weights: np.ndarray) -> np.ndarray:
    """(beam,), over all alignments."""
    return softmax(logsumexp(weights.reshape(-1, weights.shape[2]), 0))


def _with_idle(values: np.ndarray, axis: int) -> np.ndarray:
    """With one more candidate along ``axis``, all zeros, which stands for nothing being attended."""
    return np.concatenate([values, np.zeros_like(values.take([0], axis))], axis)

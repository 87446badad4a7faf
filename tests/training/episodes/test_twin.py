"""The torch twin against the NumPy model that decodes."""

from dataclasses import fields, replace

import numpy as np
import pytest
import torch

from p300dl.core.recordings.acts import UNKNOWN
from p300dl.decoding.calibration.fit import fit
from p300dl.decoding.calibration.freezing import frozen
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.calibration.response.alignment import RULED_OUT, latencies
from p300dl.decoding.calibration.response.spacing import SpacingStatistics
from p300dl.decoding.likelihood import ActLikelihood
from p300dl.training.episodes.episode import Calibrated
from p300dl.training.episodes.fit import EpisodeModule
from p300dl.training.episodes.twin import JUDGED_ROUNDS, PersonalModel

CLOSE = {"atol": 2e-3, "rtol": 1e-3}
"""NumPy decodes in single precision, and the twin adds a little to the prior's variance. Scores reach tens of nats."""


@pytest.fixture(scope="module", params=[0, 1, 4], ids="{} acts".format)
def both(request, strangers):
    """An episode, and the NumPy model of the same acts with the twin's alignments: upright, at every other shift."""
    stranger, n_acts = strangers[0], request.param
    acts = [replace(act, times=None) for act in stranger.acts]
    first = acts[:n_acts] or [acts[0].with_target(UNKNOWN)]
    calibrated, model = Calibrated.of(stranger.start(), first), fit(stranger.start(), first, learn=bool(n_acts)).model
    kept = [(shift == calibrated.informed.shifts.numpy()).all((1, 2)).any() for shift in latencies(model.frontend)[1]]
    alignment = np.where(np.outer(kept, [True, False]), model.statistics.alignment, RULED_OUT)
    model = frozen(model, replace(model.statistics, alignment=alignment, spacing=SpacingStatistics()))
    # Pieces of unequal length are padded, and a loud one makes the dispersion count.
    pieces = [acts[-1].rounds(0, 5), acts[-2].rounds(1, 4), replace(acts[-3], store=2 * acts[-3].store[:]).rounds(0, 5)]
    with torch.no_grad():
        outputs = PersonalModel(model.learned)(calibrated.judging(pieces))
    return model, pieces, outputs


def test_frozen_logits_are_numpys(both):
    model, pieces, outputs = both
    assert float(outputs.separation) == pytest.approx(model.state.response.separation, rel=1e-3)
    for logits, piece in zip(outputs.logits, pieces, strict=True):
        np.testing.assert_allclose(logits[: len(piece)], model.read(piece.epochs).logits, **CLOSE)


@pytest.mark.parametrize("kind", ["frozen", "adaptive"])
def test_candidates_scores_are_numpys(both, kind):
    model, pieces, outputs = both
    for n_rounds, all_scores in zip(JUDGED_ROUNDS, getattr(outputs, kind), strict=True):
        for scores, piece in zip(all_scores, pieces, strict=True):
            judged = piece.rounds(0, n_rounds)
            likelihood = ActLikelihood(model, judged.lit.shape[1], adaptive=kind == "adaptive")
            likelihood.add(judged.epochs, judged.lit)
            assert np.ptp(likelihood.scores) > 0.5
            np.testing.assert_allclose(scores, likelihood.scores, **CLOSE)


@pytest.mark.parametrize("name", [one.name for one in fields(Hyperparameters)])
def test_every_constants_gradient_is_its_finite_difference(name, precise_episode):
    module = EpisodeModule(Hyperparameters())
    module.training_step(precise_episode, 0).backward()
    change = module.head.changes[name]
    direction, step = torch.linspace(1, 2, change.numel()).view_as(change).double(), 1e-4
    losses = []
    with torch.no_grad():
        for sign in (1, -1):
            change.copy_(sign * step * direction)
            losses.append(float(module.training_step(precise_episode, 0)))
    slope = float((change.grad * direction).sum())
    assert slope != 0
    assert slope == pytest.approx((losses[0] - losses[1]) / (2 * step), rel=1e-3, abs=1e-8)


@pytest.fixture(scope="module")
def precise_episode(strangers):
    """In double precision, which finite differences need."""
    acts = strangers[0].acts
    episode = Calibrated.of(strangers[0].start(), acts[:1]).judging([act.rounds(0, 5) for act in acts[-3:]])
    doubled = {name: getattr(episode, name).double() for name in ("shifts", "alignment", "epochs", "weight")}
    return replace(episode, **doubled, test=episode.test | {"epochs": episode.test["epochs"].double()})


def test_the_constants_come_back_as_they_went_in():
    assert PersonalModel(Hyperparameters()).hyperparameters() == Hyperparameters()

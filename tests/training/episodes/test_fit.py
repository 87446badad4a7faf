from dataclasses import replace

import numpy as np
import pytest
import torch
from support import QUICK

import p300dl
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.training.episodes.episode import Episodes
from p300dl.training.episodes.fit import EpisodeModule, fit_episodes


def _loss(module, episodes):
    with torch.no_grad():
        return np.mean([float(module.eval().training_step(episode, 0)) for episode in episodes])


def test_a_short_fit_mends_poor_constants_for_a_person_whom_it_never_judged(strangers):
    module = EpisodeModule(replace(Hyperparameters(), mean_gain=3.0, strength=1.0))
    unseen = list(Episodes([strangers[:1]], 8, 1))
    before = _loss(module, unseen)
    fit_episodes(module, Episodes([strangers[1:]], 25, 0))
    assert _loss(module, unseen) < 0.9 * before
    assert module.head.hyperparameters().mean_gain < 3


def test_a_run_keeps_the_constants_that_it_trained(tmp_path):
    quick = [override for override in QUICK if not override.startswith(("model=", "dataset.n_people"))]
    run = p300dl.train(*quick, "dataset.n_people=3", "model=none", "head.episodes=4", f"output_dir={tmp_path}")
    learned = p300dl.load_model(run.output_dir / "model.onnx").learned
    assert learned.mean_gain != pytest.approx(Hyperparameters().mean_gain, rel=1e-4)
    assert learned.spacing == pytest.approx(Hyperparameters().spacing, rel=0.1)

from dataclasses import replace

import numpy as np
import pytest
import torch
from support import QUICK

import p300dl
from p300dl.decoding.calibration.population.hyperparameters import Hyperparameters
from p300dl.decoding.metrics import auc
from p300dl.models.networks import Conv1D
from p300dl.training.episodes.episode import Episodes
from p300dl.training.episodes.fit import EpisodeModule, fit_episodes


def _loss(module, episodes):
    with torch.no_grad():
        return np.mean([float(module.eval().training_step(episode, 0)) for episode in episodes])


def test_a_short_fit_mends_poor_constants_for_a_person_whom_it_never_judged(newcomers):
    module = EpisodeModule(replace(Hyperparameters(), mean_gain=3.0, strength=1.0))
    unseen = list(Episodes([newcomers[:1]], 8, 1))
    before = _loss(module, unseen)
    fit_episodes(module, Episodes([newcomers[1:]], 25, 0))
    assert _loss(module, unseen) < 0.9 * before
    assert module.head.hyperparameters().mean_gain < 3


def test_a_network_learns_what_the_head_lacks(newcomers):
    """The head knows neither a population nor a label here, so all that is gained comes from the network."""
    torch.manual_seed(0)
    blank = newcomers[0].blank
    module = EpisodeModule(Hyperparameters(), Conv1D(len(blank.ch_names), blank.frontend.n_times))
    module.head.requires_grad_(False)
    episodes = [replace(one, weight=0 * one.weight) for one in Episodes([newcomers[:1]], 50, 0, prior_hidden=1)]
    fit_episodes(module, episodes[:40])
    with torch.no_grad():
        logits = torch.cat([module.eval()(one)[0][one.test["mask"]] for one in episodes[40:]])
    labels = torch.cat([one.test["label"][one.test["mask"]] for one in episodes[40:]])
    assert auc(logits.numpy(), labels.numpy()) > 0.7


def test_a_run_keeps_the_constants_that_it_trained(tmp_path):
    quick = [override for override in QUICK if not override.startswith(("model=", "dataset.n_people"))]
    run = p300dl.train(*quick, "dataset.n_people=3", "model=none", "head.episodes=4", f"output_dir={tmp_path}")
    learned = p300dl.load_model(run.output_dir / "model.onnx").learned
    assert learned.mean_gain != pytest.approx(Hyperparameters().mean_gain, rel=1e-4)
    assert learned.spacing == pytest.approx(Hyperparameters().spacing, rel=0.1)

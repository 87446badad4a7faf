"""Flashes that were chosen from the posterior bias nothing that learns from them or judges them.

One simulated person meets the same priors, targets and noise with a planner and with rows and columns. What was
learned from either is then judged on other acts, of rows and columns.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from closed_loop_support import BY_FLASH, run_loop
from support import acts_of

import p300dl
from p300dl.core.signal.epochs import cut_acts
from p300dl.decoding.metrics import auc

START = "anycap"
N_ACTS = {True: 36, False: 20}
"""By whether they are planned. Planned acts are shorter, so both give about as many flashes."""


class Quality(NamedTuple):
    """Of true log-likelihood ratios, the ``midpoint`` of the two classes is 0, and their gap is their variance."""

    auc: float
    midpoint: float
    gap_by_variance: float

    @classmethod
    def of(cls, logits, label):
        targets, others = logits[label == 1], logits[label == 0]
        gap = targets.mean() - others.mean()
        return cls(auc(logits, label), others.mean() + gap / 2, gap / others.var())


@cache
def probe():
    return run_loop(None, planned=False, n_acts=8, seed=1).recording


@cache
def calibrated():
    return p300dl.calibrate(run_loop(None, planned=False, n_acts=3).recording, START)


@cache
def adapted(planned):
    return run_loop(calibrated(), planned=planned, n_acts=N_ACTS[planned], seed=2, adapt=True)


def quality(model):
    acts = cut_acts(probe(), model.frontend, model.signal.channels)
    return Quality.of(*map(np.concatenate, zip(*((model.logits(act.epochs), act.label) for act in acts), strict=True)))


def assert_alike(planned, fixed):
    assert fixed.auc > 0.75 and planned.auc > fixed.auc - 0.04
    assert abs(planned.midpoint) < abs(fixed.midpoint) + 0.3
    # Logits that are too large choose wrongly, while those that are too small only cost flashes.
    assert 0.7 * min(fixed.gap_by_variance, 1) < planned.gap_by_variance < 1.7 * max(fixed.gap_by_variance, 1)


def test_the_planner_does_light_targets_far_more_often_and_saves_flashes():
    planned, fixed = (adapted(planned).recording.acts for planned in (True, False))
    assert planned.label.mean() > 1.5 * fixed.label.mean()
    assert len(planned) / N_ACTS[True] < 0.85 * len(fixed) / N_ACTS[False]
    assert adapted(True).accuracy > 0.9


def test_adaptation_learns_the_same_from_planned_flashes():
    assert_alike(quality(adapted(True).model), quality(adapted(False).model))
    assert quality(adapted(True).model).auc > quality(calibrated()).auc


@pytest.mark.parametrize("start", [START, None])
def test_so_does_calibration(start):
    assert_alike(*(quality(p300dl.calibrate(adapted(planned).recording, start)) for planned in (True, False)))


def test_a_new_person_is_not_taught_the_priors_favourites():
    planned, fixed = (run_loop(START, planned=way, n_acts=12, seed=2) for way in (True, False))
    assert planned.accuracy > fixed.accuracy - 0.15 and planned.accuracy > 0.75
    assert_alike(quality(planned.model), quality(fixed.model))


def test_the_proof_tells_as_well_whether_the_person_attends():
    planned, fixed = (
        run_loop(adapted(False).model, planned=planned, n_acts=16, seed=3, idle=True, most_flashes=60)
        for planned in (True, False)
    )
    assert planned.accepted == fixed.accepted == 0
    assert adapted(True).accepted >= adapted(False).accepted - 0.1


def test_a_network_learns_the_same_from_planned_flashes():
    import torch

    def trained(planned):
        people = p300dl.load_people(adapted(planned).recording)
        data = p300dl.ActDataModule.from_people(people, validation_acts=0, test_acts=0)
        network, loss = torch.nn.Linear(data.train[0]["epochs"][0].numel(), 1), p300dl.HierarchicalLoss()
        for parameter in network.parameters():
            torch.nn.init.zeros_(parameter)
        optimizer = torch.optim.Adam(
            [{"params": network.weight, "weight_decay": 0.5}, {"params": network.bias, "lr": 0.05}], 0.003
        )
        batches = list(data.train_dataloader())
        for batch in batches * (120 // len(batches)):
            optimizer.zero_grad()
            loss(network(batch["epochs"].flatten(2))[..., 0], batch).backward()
            optimizer.step()
        acts = cut_acts(probe(), people.frontend, probe().ch_names)
        test = p300dl.ActDataset(acts, data.train.scalings[:1] * len(acts), people.frontend)
        logits = [network(test[index]["epochs"].flatten(1))[:, 0].detach().numpy() for index in range(len(test))]
        return Quality.of(np.concatenate(logits), np.concatenate([act.label for act in acts]))

    assert_alike(trained(True), trained(False))


def test_decode_gives_the_live_choices_again_from_the_file(tmp_path):
    live = adapted(True)
    again = p300dl.decode(
        calibrated(),
        p300dl.write_ny(acts_of(live.recording, *range(8)), tmp_path / "live.npz"),
        rules=BY_FLASH,
        adapt=True,
    )
    for first, second in zip(live.decisions[:8], again, strict=True):
        assert (first["choice"], first["reason"]) == (second["choice"], second["reason"])
        np.testing.assert_allclose(first["logits"], second["logits"], atol=1e-2)

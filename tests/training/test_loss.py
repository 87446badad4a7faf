from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import softmax

import p300dl
from p300dl import ActDataModule, ActDataset, HierarchicalLoss, P300Error, posterior
from p300dl.decoding.metrics import ScoredAct, bits, measure
from p300dl.training.metrics import FlashMetrics, SelectionMetrics


@pytest.fixture(scope="module")
def people():
    return p300dl.load_people([p300dl.simulate(person, n_acts=9, n_rounds=4) for person in range(2)])


@pytest.fixture(scope="module")
def dataset(people):
    return ActDataModule.from_people(people, validation_acts=0, test_acts=0).train


def batch_of(act, like):
    return ActDataset.collate([ActDataset([act], like.scalings, like.frontend)[0]])


def random_logits(batch):
    return torch.randn(batch["mask"].shape, generator=torch.Generator().manual_seed(0)) + batch["label"].clamp(min=0)


def test_the_act_term_is_the_posteriors_cross_entropy_after_each_round(dataset):
    batch = ActDataset.collate([dataset[index] for index in range(9)])
    logits = random_logits(batch)
    assert not batch["mask"].all()
    expected = [
        -np.log(posterior(own[: len(act)][act.round <= last], act.lit[act.round <= last], act.possible)[act.target])
        for act, own in zip(dataset.acts, logits.numpy(), strict=False)
        for last in range(4)
    ]
    assert HierarchicalLoss(flash_weight=0, act_weight=1)(logits, batch).item() == pytest.approx(
        np.mean(expected), rel=1e-5
    )


def test_the_act_term_counts_the_acts_prior(dataset):
    act = dataset.acts[0]
    act = replace(act, prior=act.possible * np.arange(1.0, len(act.possible) + 1))
    batch = batch_of(act, dataset)
    logits = random_logits(batch)
    own = logits[0].numpy()
    expected = [
        -np.log(posterior(own[act.round <= last], act.lit[act.round <= last], act.prior)[act.target])
        for last in range(4)
    ]
    assert HierarchicalLoss(0, 1)(logits, batch).item() == pytest.approx(np.mean(expected), rel=1e-5)
    ruled_out = batch_of(replace(act, prior=act.prior * (np.arange(len(act.prior)) != act.target)), dataset)
    assert HierarchicalLoss()(logits, ruled_out).isfinite()


def test_a_planners_acts_stay_whole_and_leave_the_logits_unbiased(dataset):
    lit = np.eye(12, dtype=bool)[[0, 1, 2, 0, 3, 4, 0, 5, 6, 0, 7, 8, 0, 9, 10, 0, 11, 1]]
    act = dataset.acts[0].take(slice(18))
    act = replace(act, lit=lit, possible=lit.any(axis=0), round=np.arange(18) // 3).with_target(0)
    planned = ActDataset([act], dataset.scalings, dataset.frontend)
    (batch,) = ActDataModule(planned, planned, batch_size=1).train_dataloader()
    constant = torch.zeros((), requires_grad=True)
    HierarchicalLoss(act_weight=0)(constant.expand(1, 18), batch).backward()
    assert constant.grad.item() == pytest.approx(0, abs=1e-6)
    assert not dataset.planned.any()


def test_padding_has_no_effect_and_no_gradient(dataset):
    batch = ActDataset.collate([dataset[index] for index in range(9)])
    logits, loss = random_logits(batch).requires_grad_(), HierarchicalLoss(unlabelled_weight=1)
    loss(logits, batch).backward()
    assert not logits.grad[~batch["mask"]].any()
    assert logits.grad[batch["mask"]].all()


def test_logits_are_free_of_class_balance(dataset):
    batch = ActDataset.collate([dataset[0]])
    constant = torch.zeros((), requires_grad=True)
    HierarchicalLoss()(constant.expand(batch["mask"].shape), batch).backward()
    assert constant.grad.item() == pytest.approx(0, abs=1e-6)


def test_an_unlabelled_act_counts_only_through_its_marginal_likelihood(dataset):
    act = dataset.acts[0].with_target(-1)
    batch = batch_of(act, dataset)
    logits = random_logits(batch)
    chance = softmax(np.stack([0 * logits[0], logits[0] + np.log(1 / 4)]), axis=0)[1]
    likelihood = sum(np.prod(np.where(lit, chance, 1 - chance)) for lit in act.lit.T[act.possible])
    assert HierarchicalLoss()(logits, batch).item() == 0
    assert HierarchicalLoss(unlabelled_weight=1)(logits, batch).item() == pytest.approx(
        -np.log(likelihood) / len(act), rel=1e-4
    )


def test_flashes_without_groups_count_at_flash_level(dataset):
    act = replace(dataset.acts[0], lit=np.zeros((20, 0), bool), possible=np.zeros(0, bool), target=-1)
    batch = batch_of(act, dataset)
    logits = random_logits(batch)
    assert HierarchicalLoss(1, 1, 1, 1)(logits, batch) == HierarchicalLoss(act_weight=0)(logits, batch) > 0


def test_torchmetrics_agree_with_the_reported_figures(dataset):
    batch = ActDataset.collate([dataset[index] for index in range(len(dataset))])
    logits = random_logits(batch)
    expected = measure(
        [ScoredAct.of(act, own[: len(act)]) for act, own in zip(dataset.acts, logits.numpy(), strict=True)]
    )
    selections = SelectionMetrics()(logits, batch)
    accuracies = {name[9:]: value.item() for name, value in selections.items() if name.startswith("accuracy_")}
    assert accuracies == pytest.approx({rounds: expected["accuracy_by_rounds"][rounds] for rounds in "123"})
    rate = bits(expected["accuracy_by_rounds"]["2"], np.mean([act.possible.sum() for act in dataset.acts])) / 2
    assert selections["bits_per_round_2"].item() == pytest.approx(rate, rel=1e-4)
    for name, value in FlashMetrics()(logits[batch["mask"]].sigmoid(), batch["label"][batch["mask"]]).items():
        assert value.item() == pytest.approx(expected[name], abs=2e-3), name


def test_the_datamodule_splits_by_act_in_time_order(people):
    data = ActDataModule.from_people(people, validation_acts=2, test_acts=3)
    assert [[act.id for act in part.acts] for part in (data.train, data.validation, data.test)] == [
        [0, 1, 2, 3] * 2,
        [4, 5] * 2,
        [6, 7, 8] * 2,
    ]
    assert sum(int(batch["mask"].sum()) for batch in data.train_dataloader()) == sum(map(len, data.train.acts))
    with pytest.raises(P300Error, match="has 9 acts: too few"):
        ActDataModule.from_people(people, validation_acts=4, test_acts=5)


def test_a_set_too_large_to_hold_gives_the_same_batches(people, monkeypatch):
    held = list(ActDataModule.from_people(people).train_dataloader())
    monkeypatch.setattr("p300dl.training.dataset._MOST_VALUES_HELD", 0)
    torch.testing.assert_close(list(ActDataModule.from_people(people).train_dataloader()), held)


def test_redrawn_pieces_keep_their_labels_and_stay_among_the_training_acts(people):
    data = ActDataModule.from_people(people, validation_acts=2, test_acts=3)
    known = {
        epoch.numpy().tobytes(): int(label)
        for item in map(data.train.__getitem__, range(8))
        for epoch, label in zip(item["epochs"], item["label"], strict=True)
    }
    plain = next(iter(data.train_dataloader()))
    data.redraw = 1.0
    batch = next(iter(data.train_dataloader()))
    assert not torch.equal(plain["epochs"], batch["epochs"])
    assert [known[epoch.numpy().tobytes()] for epoch in batch["epochs"][batch["mask"]]] == batch["label"][
        batch["mask"]
    ].tolist()

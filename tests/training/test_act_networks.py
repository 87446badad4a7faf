"""Networks of acts, and the field over places."""

from dataclasses import replace

import lightning
import numpy as np
import onnx
import pytest
import torch
from support import ON_FILES
from training_support import BatchCentred, Foreseeing, Remembering, fit, prepared
from unity_support import unity_faults

import p300dl
from p300dl import ActDataModule, ActDataset, HierarchicalLoss, P300Error, SelectionModule
from p300dl.core.recordings.places import grid_positions
from p300dl.core.signal.epochs import Act
from p300dl.decoding.network import RunningEvidence, evidence_of_spans, further_evidence
from p300dl.experiments.network_input import takes_any_cap
from p300dl.models.baselines import PlacesLDA
from p300dl.models.factory import build_network
from p300dl.models.field import Field
from p300dl.training.augmentation import mirrored
from p300dl.training.ensemble import Ensemble
from p300dl.training.export import to_onnx

PLACES = grid_positions(4, 4)
LINES = np.concatenate([PLACES[:, axis] == np.arange(4)[:, None] for axis in (0, 1)])


def noisy(network):
    torch.manual_seed(0)
    with torch.no_grad():
        for weights in network.parameters():
            weights.add_(0.2 * torch.randn_like(weights))
    return network.eval()


@pytest.fixture(scope="module")
def data():
    sessions = [(0, "1"), (0, "2"), (1, "1"), (2, "1")]
    recordings = [replace(p300dl.simulate(one, n_acts=2 + int(day), n_rounds=2), session=day) for one, day in sessions]
    people = p300dl.load_people(recordings)
    return ActDataModule.from_people(people, validation_people=["simulated-3"], test_acts=0)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("Foreseeing", "depends on a later flash"),
        ("Eavesdropping", "depends on the other acts"),
        ("Forgetful", "has_memory = False, but"),
        ("BatchCentred", "mixes the flashes of a batch"),
    ],
)
def test_a_network_that_could_not_run_live_is_refused_before_training(short, name, message):
    with pytest.raises(P300Error, match=message):
        prepared(short, "model=custom", f"model._target_=training_support.{name}")


@pytest.mark.parametrize("kind", [Foreseeing, BatchCentred])
def test_ones_own_loop_refuses_it_too_and_leaves_its_weights(data, kind):
    network = kind(8, 25)
    with pytest.raises(P300Error, match="later flash"):
        lightning.Trainer(accelerator="cpu", barebones=True).fit(SelectionModule(network), data)
    assert network.training and not network.linear.weight.any()


def test_batches_number_people_and_their_sessions(data):
    train, validation = (ActDataset.collate(list(part)) for part in (data.train, data.validation))
    pairs = zip(train["person"].tolist(), train["session"].tolist(), strict=True)
    assert list(dict.fromkeys(pairs)) == [(0, 0), (0, 1), (1, 0)] and validation["person"].unique().tolist() == [2]


def test_further_outputs_reach_the_batch_and_the_loss_sums_the_evidence(data):
    module, batch = SelectionModule(noisy(Remembering(8, 25))), ActDataset.collate([data.train[0], data.train[1]])
    logits = module(batch)
    assert batch["scores"].shape == (*logits.shape, 1)
    expected = [
        -batch["evidence"][row, batch["round"][row] <= last]
        .sum(0)[batch["possible"][row]]
        .log_softmax(0)[batch["possible"][row, : batch["target"][row]].sum()]
        for row in range(2)
        for last in range(2)
    ]
    for given in (logits, batch["evidence"]):
        torch.testing.assert_close(HierarchicalLoss(0, 1)(given, batch), torch.stack(expected).mean())


@pytest.mark.parametrize("target", ["training_support.Remembering", "p300dl.models.act_transformer.ActTransformer"])
def test_flash_by_flash_is_as_the_whole_act_and_a_block_owes_nothing_to_earlier_ones(target):
    network = Ensemble([noisy(build_network({"_target_": target}, "abc", 14, 21.33))])
    lit, times = np.tile(LINES, (2, 1)), 7 + 0.2 * np.arange(16)
    epochs = np.random.default_rng(0).normal(size=(16, 3, 14))
    whole, running = further_evidence(network, epochs, lit, times, PLACES), RunningEvidence(network, PLACES)
    one_by_one = [running.add(epochs[[flash]], lit[[flash]], times[[flash]]) for flash in range(16)]
    np.testing.assert_allclose(np.concatenate(one_by_one), whole, rtol=1e-3, atol=1e-3)
    (block,) = evidence_of_spans(network, epochs, lit, times, PLACES, [(8, 16)]).values()
    np.testing.assert_allclose(block, further_evidence(network, epochs[8:], lit[8:], times[8:], PLACES).sum(0))
    assert not np.allclose(block, whole[8:].sum(0), atol=1e-2)


def test_the_field_favours_no_place_and_needs_no_unit():
    field, lit = noisy(Field(5)), torch.tensor(LINES[None], dtype=torch.float32)
    places, possible = torch.tensor(PLACES[None], dtype=torch.float32), torch.ones(1, 16, dtype=torch.bool)
    epochs = torch.randn(1, 8, 5)
    evidence = field(epochs, lit, places, possible)
    assert evidence.abs().max() > 0.01
    torch.testing.assert_close(field.train()(epochs, lit, 120 * places + 7, possible), evidence)
    assert field(epochs[:, :1].expand(-1, 8, -1), lit, places, possible).sum(1).abs().max() < 1e-6
    assert not field(epochs, lit, 0 * places, possible).any()


def test_the_exported_field_is_torchs_on_any_layout_and_suits_unity():
    spec = {"_target_": "p300dl.models.networks.Conv1D", "_field_": True}
    network = Ensemble([noisy(build_network(spec, "abc", 14, 21.33))])
    exported, epochs = to_onnx(network, (3, 14)), np.random.default_rng(0).normal(size=(8, 3, 14))
    assert unity_faults(onnx.load_model_from_string(exported.serialized)) == [] and not exported.has_memory
    for places in (PLACES * [160, 90] + 500, grid_positions(1, 16), None):
        found, expected = (further_evidence(one, epochs, LINES, None, places) for one in (exported, network))
        np.testing.assert_allclose(found, expected, atol=1e-4)
        assert expected.any() == (places is not None)


def test_mirroring_swaps_the_scalp_and_the_screen_together():
    def batch_on(*ch_names):
        electrodes = build_network({"_target_": "p300dl.models.networks.Linear"}, ch_names, 2, 4.0).channel_positions
        epochs, places = torch.arange(1.0, 7).view(1, 1, 3, 2), torch.tensor([[[1.0, 2.0]]])
        return {"epochs": epochs, "positions": places, "channel_positions": electrodes[None]}

    swapped = mirrored(batch_on("PO7", "Oz", "PO8"), 1)
    assert (swapped["epochs"][0, 0, :, 0].tolist(), swapped["positions"].tolist()) == ([5, 3, 1], [[[-1, 2]]])
    for cap in (("PO7", "Oz", "P4"), ("a", "b", "c")):
        torch.testing.assert_close(mirrored(batch_on(*cap), 1), batch_on(*cap))


def test_the_field_is_left_out_where_it_could_not_learn(short, tmp_path):
    width = short.acts.lit.shape[1]
    placed = replace(short, acts=replace(short.acts, positions=grid_positions(1, width)))
    unplaced = replace(short, acts=replace(short.acts, positions=None, act_positions={}))
    runs = [(placed, "seed=0"), (placed, "loss=flash"), (unplaced, "seed=0")]
    fields = [
        fit(recording, tmp_path / str(index), "model=conv1d", "trainer.max_epochs=1", option)[0].field
        for index, (recording, option) in enumerate(runs)
    ]
    assert fields[0].features.weight.any() and fields[1:] == [None, None]


def test_the_lda_with_places_reads_side_waves_and_no_other_acts():
    random, acts = np.random.default_rng(0), []
    for target in random.integers(16, size=120):
        lit = LINES[random.permutation(8)]
        side = np.sign(lit @ PLACES / 4 - PLACES[target]) * (lit @ PLACES**2 / 4 == (lit @ PLACES / 4) ** 2)
        epochs = random.normal(size=(8, 3, 2)) + 2 * np.column_stack([lit[:, target] / 4, side])[..., None]
        acts.append(Act.of(epochs, lit, np.zeros(8, int), positions=PLACES).with_target(target))
    flashes = [np.concatenate([getattr(act, name) for act in acts[:40]]) for name in ("epochs", "label")]
    lda = PlacesLDA().fit(*flashes).fit_places((act, act.epochs) for act in acts[:40])

    def accuracy(signals, places):
        scores = [
            lda(signal.epochs) @ act.lit + further_evidence(lda, signal.epochs, act.lit, None, places).sum(0)
            for act, signal in zip(acts[40:], signals, strict=True)
        ]
        return np.mean(np.argmax(scores, axis=1) == [act.target for act in acts[40:]])

    assert accuracy(acts[40:], PLACES) > accuracy(acts[40:], None) + 0.15
    assert accuracy(acts[39:-1], PLACES) < 0.15


def test_a_network_of_electrodes_goes_to_any_cap_and_ignores_padding():
    spec = {"_target_": "p300dl.models.networks.ScalpNet"}
    network, epochs = Ensemble([noisy(build_network(spec, ["Fz", "Cz", "Pz"], 14, 21.33))]), np.ones((2, 3, 14))
    epochs *= np.arange(1, 4)[:, None]
    padded = np.concatenate([epochs[:, ::-1], 0 * epochs[:, :1]], axis=1)
    np.testing.assert_allclose(network.on_cap(["Pz", "Cz", "Fz", "?"])(padded), network(epochs), rtol=1e-4)
    assert not np.allclose(network.on_cap(["Pz", "Cz", "Fz"])(epochs), network(epochs))
    assert takes_any_cap(spec) and not takes_any_cap({"_target_": "training_support.Remembering"})


def test_a_users_network_of_acts_trains_exports_and_decides_live_as_in_torch(tmp_path, no_plots):
    from p300dl.training.checkpoint import load_checkpoint

    recording = p300dl.simulate(n_acts=8, n_rounds=5, strength=2)
    options = [one for one in ON_FILES if not one.startswith(("model", "trainer.members"))]
    options += ["trainer.members=1", "protocol=pretrain", "baselines=[]", f"output_dir={tmp_path}"]
    run = p300dl.train(*options, network=Remembering, recordings=recording)
    assert run.metrics["export"]["written"] and run.metrics["mean"]["methods"]["network"]["auc"] > 0.7
    in_torch, exported = load_checkpoint(tmp_path / "model.ckpt"), p300dl.load_model(tmp_path / "model.onnx")
    assert exported.network.has_memory

    class OfFlashes:
        def __call__(self, epochs):
            return exported.network(epochs)

    stopped = p300dl.simulate(n_acts=2, n_rounds=1, strength=0.5)
    live, offline, without = (
        np.array(p300dl.decode(model, stopped, adapt=False)[0]["posterior"])
        for model in (exported, in_torch, replace(exported, network=OfFlashes()))
    )
    np.testing.assert_allclose(live, offline, atol=1e-4)
    assert np.abs(live - without).max() > 1e-3

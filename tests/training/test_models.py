import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import all_logits

import p300dl
from p300dl import P300Error
from p300dl.experiments.config.compose import choices, model_config
from p300dl.experiments.config.settings import model_spec
from p300dl.models.factory import build_network
from p300dl.models.layers import ELU, Dropout
from p300dl.models.targets import find_target
from p300dl.training.ensemble import Ensemble
from p300dl.training.export import export_model, network_difference, to_onnx
from p300dl.training.merged_graphs import is_usual_eegnet

SHIPPED = {name: model_config(name) for name in choices("model") if name not in ("none", "custom")}
NETWORKS = [name for name, config in SHIPPED.items() if not config.get("classical")]


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize(
    ("n_channels", "n_times", "sfreq"), [(3, 14, 21.33), (1, 4, 6.0), (4, 19, 32.0), (16, 102, 128.0)]
)
def test_every_network_adapts_to_the_epoch(name, n_channels, n_times, sfreq):
    network = build_network(model_spec(SHIPPED[name]), "c" * n_channels, n_times, sfreq)
    assert network(torch.randn(5, n_channels, n_times)).shape == (5,)


@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_exports_and_travels(name):
    members = [build_network(model_spec(SHIPPED[name]), "abc", 14, 21.33).eval() for _ in range(2)]
    with torch.no_grad():
        for parameter in torch.nn.ModuleList(members).parameters():
            parameter.add_(0.1 * torch.randn_like(parameter))
    ensemble, epochs = Ensemble(members), np.random.default_rng(0).normal(size=(7, 3, 14))
    exported = to_onnx(ensemble, (3, 14))
    assert network_difference(ensemble, exported, epochs) < 2e-5
    assert (exported.takes_acts, exported.has_memory) == (ensemble.takes_acts, name == "act_transformer")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(ensemble))(epochs), ensemble(epochs))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel_length": 8, "pool1_kernel_size": 2, "D": 3, "F2": 5, "batch_norm_momentum": None},
        {"pool_mode": "max", "final_layer_with_constraint": True},
    ],
)
def test_the_reordered_eegnet_has_braindecodes_outputs_gradients_and_statistics(options):
    from braindecode.models import EEGNet

    from p300dl.models.spatial_first import SpatialFirstEEGNet

    torch.manual_seed(0)
    options = {"n_chans": 5, "n_times": 25, "n_outputs": 1, "drop_prob": 0, "pool2_kernel_size": 2} | options
    theirs, ours = EEGNet(**options).double(), SpatialFirstEEGNet(**options, activation=ELU).double()
    with torch.no_grad():
        for parameter in theirs.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
    ours.load_state_dict(theirs.state_dict())
    epochs, results = torch.randn(9, 5, 25, dtype=torch.float64) + 0.5, []
    for network in (theirs, ours):
        logits = network(epochs)
        gradients = torch.autograd.grad(logits.square().sum(), list(network.parameters()))
        results.append([logits, gradients, network.eval()(epochs), network.state_dict()])
    torch.testing.assert_close(*results)


@pytest.mark.parametrize(
    "options",
    [
        {"pool_mode": "max"},
        {"activation": torch.nn.ReLU},
        {"final_layer_with_constraint": True},
        {"final_conv_length": 3},
    ],
)
def test_an_eegnet_with_other_layers_is_not_merged(options):
    assert not is_usual_eegnet(build_network(model_spec(SHIPPED["eegnet"]) | options, "abc", 25, 32.0).module)


@pytest.mark.parametrize(
    "options",
    [{"kernel_length": 8, "pool1_kernel_size": 2, "D": 3, "F2": 5}, {"pool2_kernel_size": 1}, {"pool_mode": "max"}],
)
def test_an_ensemble_of_eegnets_exports_with_its_statistics(options):
    torch.manual_seed(0)
    members = [build_network(model_spec(SHIPPED["eegnet"]) | options, "abc", 27, 32.0).eval() for _ in range(2)]
    with torch.no_grad():
        for value in torch.nn.ModuleList(members).state_dict().values():
            value.add_((0.3 * torch.rand(value.shape)).to(value.dtype))
        epochs = torch.randn(7, 3, 27)
        expected = (members[0](epochs) + members[1](epochs)) / 2
    np.testing.assert_allclose(to_onnx(Ensemble(members), (3, 27))(epochs.numpy()), expected, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("share", [0.0, 0.1, 0.5, 0.9])
def test_dropout_drops_its_share_and_keeps_the_mean(share):
    torch.manual_seed(0)
    values, dropout = torch.ones(301, 333), Dropout(share)
    assert (dropout(values) == 0).float().mean().item() == pytest.approx(share, abs=0.005)
    assert dropout(values).mean().item() == pytest.approx(1, abs=0.03)
    assert torch.equal(dropout.eval()(values), values)


def test_eegnets_max_norm_holds_through_export_which_changes_nothing():
    network = build_network(model_spec(SHIPPED["eegnet"]), "abcd", 25, 32.0).eval()
    raw = network.module.conv_spatial.parametrizations.weight.original
    with torch.no_grad():
        raw *= 5 / raw.flatten(1).norm(dim=1)[:, None, None, None]
    before = {name: value.clone() for name, value in network.state_dict().items()}
    exported, epochs = to_onnx(Ensemble([network]), (4, 25)), np.random.default_rng(0).normal(size=(7, 4, 25))
    assert network.module.conv_spatial.weight.flatten(1).norm(dim=1).max() <= 1 + 1e-5
    for size in (1, 7):
        np.testing.assert_allclose(exported(epochs[:size]), Ensemble([network])(epochs[:size]), atol=1e-4)
    assert all(torch.equal(value, before[name]) for name, value in network.state_dict().items())


@pytest.mark.parametrize("name", [name for name in SHIPPED if name not in NETWORKS])
@pytest.mark.parametrize("flat", [False, True])
def test_every_baseline_learns_even_from_rank_deficient_signal(name, flat):
    random, label = np.random.default_rng(0), (np.arange(600) % 6 == 0).astype(int)
    epochs = random.normal(size=(600, 8, 25)) + label[:, None, None] * np.outer(np.arange(8) / 6, np.hanning(25))
    epochs = epochs * (np.arange(8) != 3)[:, None] if flat else epochs - epochs.mean(axis=1, keepdims=True)
    spec = model_spec(SHIPPED[name])
    logits = find_target(spec.pop("_target_"))(**spec).fit(epochs[:300], label[:300])(epochs[300:])
    assert p300dl.decoding.metrics.auc(logits, label[300:]) > 0.85


def test_the_batched_shrinkage_is_pyriemanns():
    from pyriemann.geometry.covariance import covariances

    from p300dl.models.baselines import _ErpCovariances

    epochs = np.random.default_rng(0).normal(size=(60, 8, 25)).cumsum(axis=2)
    features = _ErpCovariances(epochs, np.arange(60) % 6 == 0, 3)
    rows = np.concatenate([np.broadcast_to(features.waveform, (60, 3, 25)), features.filters @ epochs], axis=1)
    np.testing.assert_allclose(features(epochs), covariances(rows, "oas"), atol=1e-9)


def test_a_network_that_does_not_fit_says_why():
    with pytest.raises(P300Error, match="model.filtres is not an option.*filters"):
        build_network({"_target_": "p300dl.models.networks.Conv1D", "filtres": 3}, "abc", 14, 21.33)
    with pytest.raises(P300Error, match="Deep4Net does not work on 3 channels of 2 samples"):
        build_network({"_target_": "braindecode.models.Deep4Net"}, "abc", 2, 21.33)


def test_a_file_that_departs_from_torch_is_not_written(run, tmp_path):
    from p300dl.training.checkpoint import load_checkpoint

    class Drifting(Ensemble):
        def __call__(self, epochs):
            return super().__call__(epochs) + 0.5

    model = load_checkpoint(run.output_dir / "model.ckpt")
    model = replace(model, network=Drifting(model.network.members), state=replace(model.state, mix=np.ones(2)))
    with pytest.raises(P300Error, match="differ from torch's"):
        export_model(model, tmp_path / "model.onnx")
    assert not list(tmp_path.iterdir())


def test_the_checkpoint_loads_with_weights_only_in_a_new_process(run):
    script = "import sys, torch; c = torch.load(sys.argv[1], weights_only=True); assert c['format'] and c['state_dict']"
    subprocess.run([sys.executable, "-c", script, run.output_dir / "model.ckpt"], check=True)


@pytest.mark.parametrize("sfreq", [None, 500])
def test_export_from_the_checkpoint_gives_the_runs_model(run, newcomer, tmp_path, sfreq):
    path = p300dl.export(run.output_dir / "model.ckpt", tmp_path / "again.onnx", sfreq=sfreq)
    assert p300dl.load_model(path).signal.sfreq == (sfreq or 250)
    again, original = (
        all_logits(p300dl.decode(model, newcomer, adapt=True)) for model in (path, run.output_dir / "model.onnx")
    )
    np.testing.assert_allclose(again, original, atol=1e-4)


def test_a_checkpoint_whose_class_was_edited_since_is_refused(run, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.nn, "GELU", torch.nn.Tanh)
    with pytest.raises(P300Error, match="another version of p300dl.models.networks.Conv1D"):
        p300dl.export(run.output_dir / "model.ckpt", tmp_path / "model.onnx")


def test_export_replaces_only_a_model_that_p300dl_wrote(run, tmp_path):
    import onnx

    path = p300dl.export(run.output_dir / "model.ckpt", tmp_path / "model.onnx")
    p300dl.export(run.output_dir / "model.ckpt", path)
    theirs = onnx.load(path)
    theirs.ClearField("metadata_props")
    for content in (theirs.SerializeToString(), b"notes"):
        path.write_bytes(content)
        with pytest.raises(P300Error, match="The file was left as it is"):
            p300dl.export(run.output_dir / "model.ckpt", path)
        assert path.read_bytes() == content


def test_a_checkpoint_cannot_run_code(run, tmp_path):
    content = torch.load(run.output_dir / "model.ckpt", weights_only=True)
    torch.save(content | {"network": {"_target_": "os.mkdir", "path": str(tmp_path / "made")}}, tmp_path / "call.ckpt")
    torch.save(content | {"decoder": tmp_path}, tmp_path / "object.ckpt")
    for name, message in (("call", "not a torch.nn.Module"), ("object", "more than tensors")):
        with pytest.raises(P300Error, match=message):
            p300dl.export(tmp_path / f"{name}.ckpt", tmp_path / "model.onnx")
    assert not (tmp_path / "made").exists()

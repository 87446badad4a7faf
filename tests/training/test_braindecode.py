"""Giving a network what it asks for, and an epoch that it takes."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from training_support import fit, prepared

import p300dl
from p300dl import P300Error
from p300dl.models.factory import build_network
from p300dl.models.layers import Adapted
from p300dl.training.ensemble import Ensemble
from p300dl.training.export import to_onnx

STANDARD8 = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")


def model(name):
    return "model=custom", f"model._target_=braindecode.models.{name}"


@pytest.mark.parametrize(
    ("name", "rate", "network_rate"),
    [
        ("Deep4Net", 32, 32),
        ("DGCNN", 32, 32),
        ("EEGNet", 64, 128),
        ("EEGInceptionERP", 64, 128),
        ("ShallowFBCSPNet", 50, 250),
        ("EEGTCNet", 50, 250),
        ("EEGSym", 50, 250),
        ("SignalJEPA_PreLocal", 40, 200),
    ],
)
def test_a_model_gets_an_epoch_that_it_takes_and_trains(short, tmp_path, name, rate, network_rate):
    recording = replace(short, ch_names=STANDARD8)
    settings, notes = prepared(recording, *model(name))
    assert (settings.frontend.rate, rate * settings.model.get("_upsample_", 1)) == (pytest.approx(rate), network_rate)
    assert [f"frontend.rate={rate}" in note for note in notes] == [True] * (rate != 32)
    _, history = fit(recording, tmp_path, *model(name), "+trainer.max_steps=1", "+trainer.limit_train_batches=1")
    assert np.isfinite(history[0]["val/loss"])


def test_atcnet_is_sized_to_learn_unless_the_user_sizes_it(short, tmp_path):
    assert "conv_block_pool_size_1=2" in prepared(short, *model("ATCNet"))[1][0]
    assert prepared(short, *model("ATCNet"), "+model.conv_block_pool_size_2=2")[1] == []
    _, history = fit(short, tmp_path, *model("ATCNet"), "trainer.max_epochs=5")
    assert history[-1]["val/auc"] > 0.75


def test_atcnet_exports_although_the_graph_optimizer_fails_on_it():
    spec = {"_target_": "braindecode.models.ATCNet", "n_windows": 1, "tcn_depth": 1}
    ensemble = Ensemble([build_network(spec, "abc", 25, 32.0).eval()])
    exported, epochs = to_onnx(ensemble, (3, 25)), np.random.default_rng(0).normal(size=(5, 3, 25))
    np.testing.assert_allclose(exported(epochs), ensemble(epochs), atol=1e-5)
    assert b"site-packages" not in exported.serialized


@pytest.mark.parametrize("own", ["frontend.rate=32", "frontend=default", "frontend.lowpass=10"])
def test_the_users_front_end_is_never_changed(short, own):
    with pytest.raises(P300Error, match="ShallowFBCSPNet does not work on .* 25 samples.*works with frontend.rate=50"):
        prepared(short, *model("ShallowFBCSPNet"), own)


def test_slow_epochs_are_interpolated_inside_the_network(tmp_path):
    random = np.random.default_rng(0)
    recording = p300dl.from_arrays(10 * random.normal(size=(360, 3, 14)), 20, [*"abc"], labels=np.arange(360) % 6 == 0)
    settings, (note,) = prepared(recording, *model("EEGNet"))
    assert settings.frontend == p300dl.FrontEnd() and "+model._upsample_=6" in note
    network, _ = fit(recording, tmp_path, *model("EEGNet"), "trainer.max_epochs=1")
    assert (network.module.network.n_times, network.module.network.sfreq) == (84, 120)


def test_upsampling_follows_a_slow_wave():
    wave = torch.sin(torch.arange(100) / 8)
    torch.testing.assert_close(Adapted(torch.nn.Identity(), 25, 4)(wave[::4])[16:-16], wave[16:-16], atol=0.01, rtol=0)


def test_channels_come_with_their_positions():
    network = build_network({"_target_": "training_support.Placed"}, ["FZ", "p3", "Aux"], 16, 32.0).module
    front, left, unknown = (channel["loc"][:3] for channel in network.chs_info)
    assert [channel["ch_name"] for channel in network.chs_info] == ["FZ", "p3", "Aux"]
    assert front[1] > 0.05 and left[0] < -0.03 and np.isnan(unknown).all() and network.seconds == 0.5


def test_an_activation_is_named_by_its_class_in_torch():
    spec = {"_target_": "braindecode.models.EEGNet", "activation": "torch.nn.Tanh"}
    assert isinstance(build_network(spec, "abc", 64, 64.0).module.elu_1, torch.nn.Tanh)
    with pytest.raises(P300Error, match="model.activation is 'os.system', but it must be a class of torch.nn"):
        build_network(spec | {"activation": "os.system"}, "abc", 64, 64.0)

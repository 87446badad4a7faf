"""trainer.init_from and trainer.freeze."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from training_support import fit, prepared, same_weights

import p300dl
from p300dl import P300Error
from p300dl.models.factory import build_network
from p300dl.training.start import Freeze, load_start, networks_of

STANDARD8 = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")


@pytest.fixture(scope="module")
def capped(short):
    return replace(short, ch_names=STANDARD8[::-1])


def test_standard8s_networks_come_back_out_of_onnx():
    start, epochs = load_start("standard8"), np.random.default_rng(0).normal(size=(50, 8, 14))
    assert len(networks_of(start)) == 3
    np.testing.assert_allclose(start.network(epochs), p300dl.load_model("standard8").network(epochs), atol=1e-5)


@pytest.mark.parametrize("model", [[], ["model=conv1d"]])
def test_a_run_takes_its_network_front_end_and_channels_from_the_start(capped, model):
    settings, (note,) = prepared(capped, "trainer.init_from=standard8", *model)
    assert (settings.model_name, settings.model["filters"]) == ("conv1d", 16)
    assert (settings.frontend, settings.dataset.channels) == (p300dl.load_model("standard8").frontend, STANDARD8)
    assert "starts from the weights of standard8" in note


@pytest.mark.parametrize(("start", "model"), [("anycap", "none"), ("anycap.ckpt", "conv1d")])
def test_priors_for_any_cap_leave_the_network_and_the_channels_to_the_run(capped, start, model):
    settings, (note,) = prepared(capped, f"trainer.init_from={start}", f"model={model}")
    assert (settings.dataset.channels, settings.frontend) == (None, p300dl.FrontEnd())
    assert "starts from the priors of anycap" in note and not networks_of(load_start(start))


def test_what_the_user_sets_goes_over_the_start(capped, caplog):
    settings, _ = prepared(capped, "trainer.init_from=standard8", "model=conv1d", "model.dropout=0", "frontend.clip=9")
    assert (settings.model["dropout"], settings.frontend.clip, settings.frontend.n_times) == (0, 9, 14)
    assert "another frontend.clip" in caplog.text


def test_frozen_layers_keep_their_weights_and_the_others_learn(capped, tmp_path):
    options = ["trainer.init_from=standard8", "trainer.freeze=[deep.0,deep.2.w*]", "trainer.max_epochs=1"]
    tuned, start = fit(capped, tmp_path, *options)[0].module, networks_of(load_start("standard8"))[0].module
    kept = [name for name, value in tuned.state_dict().items() if torch.equal(value, start.state_dict()[name])]
    assert kept == ["deep.0.weight", "deep.0.bias", "deep.2.weight"]


def test_a_frozen_normalisation_keeps_its_statistics(short):
    import lightning

    network = build_network({"_target_": "p300dl.models.networks.eegnet"}, short.ch_names, 25, 32.0)
    data = p300dl.ActDataModule.from_people(p300dl.load_people(short))
    quiet = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)
    trainer = lightning.Trainer(max_epochs=2, accelerator="cpu", callbacks=[Freeze("bnorm_[t1]*")], **quiet)
    trainer.fit(p300dl.SelectionModule(network), data)
    moved = [bool(getattr(network.module, f"bnorm_{name}").running_mean.any()) for name in ("temporal", "1", "2")]
    assert moved == [False, False, True]


def test_a_fit_starts_from_a_runs_checkpoint_and_again_when_that_is_replaced(short, run, tmp_path):
    path = shutil.copy(run.output_dir / "model.ckpt", tmp_path / "start.ckpt")
    options = [f"trainer.init_from={path}", "optimizer.lr=0", "scheduler=none", "trainer.max_epochs=1"]
    first, second = networks_of(load_start(str(path)))
    assert same_weights(fit(short, tmp_path, *options)[0], first)
    content = torch.load(path, weights_only=True)
    swapped = {f"{1 - int(name[0])}{name[1:]}": value for name, value in content["state_dict"].items()}
    torch.save(content | {"state_dict": swapped}, path)
    assert same_weights(fit(short, tmp_path, *options)[0], second)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("trainer.init_from=anycap trainer.freeze=deep", "anycap has no network"),
        ("trainer.init_from=anycap head=none", "holds only priors for the personal head"),
        ("trainer.init_from=lost.ckpt", "lost.ckpt, which is no file"),
        ("trainer.init_from=standard8 model=mlp", "do not fit this network.*Leave model"),
        ("trainer.init_from=standard8 frontend.rate=64", "do not fit this network.*14 samples"),
        ("trainer.init_from=standard8 dataset.channels=[Fz,Cz]", "are for Fz, Cz, P3"),
        ("trainer.init_from=standard8 trainer.freeze=conv", "names conv, which is no layer.*deep.0, deep.2"),
        ("trainer.init_from=standard8 trainer.freeze=[deep,linear]", "leaves nothing to train"),
        ("trainer.freeze=deep", "given with trainer.init_from"),
    ],
)
def test_a_start_that_cannot_work_says_why(capped, overrides, message):
    with pytest.raises(P300Error, match=message):
        prepared(capped, *overrides.split())


def test_a_start_needs_its_channels_and_a_folder_of_its_own(short, run):
    with pytest.raises(P300Error, match="lacks the channels"):
        prepared(replace(short, ch_names=tuple("abcdefgh")), "trainer.init_from=standard8")
    with pytest.raises(P300Error, match="is in output_dir"):
        prepared(short, f"trainer.init_from={run.output_dir / 'model.ckpt'}", f"output_dir={run.output_dir}")

"""trainer.init_from with weights that another program trained. They are small and random: none is published."""

from dataclasses import replace

import pytest
import torch
from braindecode.models import CBraMod, EEGNet, Labram
from safetensors.torch import save_file
from training_support import fit, prepared

from p300dl import P300Error
from p300dl.models.layers import unwrapped
from p300dl.models.networks import Conv1D

CAP = ("Fz", "Cz", "P3", "Pz", "P4", "PO7", "Oz", "PO8")
ONE_STEP = ("+trainer.limit_train_batches=1", "+trainer.limit_val_batches=1", "trainer.max_epochs=1")


@pytest.fixture(scope="module")
def capped(short):
    return replace(short, ch_names=CAP)


def described(ch_names):
    import mne

    return mne.create_info(list(ch_names), 200.0, "eeg")["chs"]


def changed(network, saved):
    """The top-level layers that no longer have the saved weights."""
    weights = saved.state_dict()
    own = unwrapped(network.module).state_dict().items()
    return {name.partition(".")[0] for name, value in own if not torch.equal(value, weights[name])}


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("plain.pt", torch.save),
        ("own.safetensors", save_file),
        (
            "own.ckpt",
            lambda state, path: torch.save({"state_dict": {f"net.module.{k}": state[k] for k in state}}, path),
        ),
    ],
)
def test_a_state_dict_gives_a_linear_probe(short, tmp_path, name, save):
    saved = Conv1D(8, 25)
    save(saved.state_dict(), tmp_path / name)
    options = ["model=conv1d", f"trainer.init_from={tmp_path / name}", "trainer.freeze=backbone", *ONE_STEP]
    assert changed(fit(short, tmp_path, *options)[0], saved) == {"linear"}
    assert "low-passed at 12 Hz, scaled by channel, whitened, clipped" in prepared(short, *options)[1][0]


def test_cbramod_from_its_folder_gets_the_signal_that_it_was_trained_on(capped, tmp_path):
    saved = CBraMod(n_outputs=4, n_chans=19, n_times=800, sfreq=200, n_layer=1, dim_feedforward=16)
    saved(torch.zeros(1, 19, 800))
    saved.save_pretrained(tmp_path / "saved")
    options = [f"trainer.init_from={tmp_path / 'saved'}", "trainer.freeze=backbone", *ONE_STEP]
    settings, (note, _) = prepared(capped, *options)
    frontend = settings.frontend
    assert not settings.head.enabled and prepared(capped, *options, "head=personal")[0].head.enabled
    assert (frontend.rate, frontend.n_times, frontend.highpass, frontend.lowpass) == (200, 200, 0.3, 75)
    assert (frontend.scale, frontend.whiten, frontend.clip) == ("none", False, None)
    assert "final_layer, which is new" in note and "in units of 100 µV, not whitened, not clipped" in note
    network, seen = fit(capped, tmp_path, *options)[0], []
    assert changed(network, saved) == {"final_layer"}
    unwrapped(network.module).register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0]))
    network(torch.full((1, 8, 200), 50.0))
    torch.testing.assert_close(seen[0], torch.full((1, 8, 200), 0.5))


def test_labram_from_the_hub_gets_the_channels_names_and_its_first_patches(capped, tmp_path, monkeypatch):
    saved = Labram(n_outputs=4, chs_info=described(["C3", "C4"]), n_times=800, sfreq=200, num_layers=1, mlp_ratio=0.1)
    saved.save_pretrained(tmp_path / "snapshot")
    asked = []
    monkeypatch.setattr(
        "huggingface_hub.snapshot_download", lambda name, **_: asked.append(name) or tmp_path / "snapshot"
    )
    network, _ = fit(capped, tmp_path, "trainer.init_from=someone/labram", "trainer.freeze=backbone", *ONE_STEP)
    assert set(asked) == {"someone/labram"} and network.module.constants == {"ch_names": list(CAP)}
    assert torch.equal(unwrapped(network.module).temporal_embedding, saved.temporal_embedding[:, :2])


def test_weights_of_single_channels_get_those_channels(capped, tmp_path):
    EEGNet(n_outputs=2, chs_info=described(["Pz", "Cz"]), n_times=96, sfreq=128, F1=2).save_pretrained(tmp_path)
    settings, _ = prepared(capped, f"trainer.init_from={tmp_path}")
    assert (settings.dataset.channels, settings.frontend.n_times, settings.model["F1"]) == (("Pz", "Cz"), 96, 2)
    with pytest.raises(P300Error, match="are for the channels Pz, Cz, and this run lacks Cz"):
        prepared(capped, f"trainer.init_from={tmp_path}", "dataset.channels=[Pz,Oz]")


def test_what_cannot_be_a_start_says_why_and_runs_no_code(short, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("huggingface_hub.snapshot_download", lambda *_, **__: pytest.fail("a path was sent out"))
    torch.save(Conv1D(8, 25), "pickled.pt")
    torch.save(Conv1D(8, 25, filters=4).state_dict(), "narrow.pt")
    (tmp_path / "empty").mkdir()
    for name, message in (
        ("pickled.pt", "more than tensors"),
        ("narrow.pt", r"deep.0.weight has the shape \(4, 8, 3\) there"),
        ("empty", "holds no model.safetensors"),
        ("empty/run", "which is no file"),
        ("lost/model.ckpt", "which is no file"),
    ):
        with pytest.raises(P300Error, match=message):
            prepared(short, "model=conv1d", f"trainer.init_from={name}")

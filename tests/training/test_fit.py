"""Changing a fit through its config, and what a fit finds in its folder."""

import importlib
import math
import sys
import types

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping
from lightning.pytorch.loggers import CSVLogger
from support import QUICK, cli
from torch.utils.data import DataLoader
from training_support import fit, prepared, same_weights

import p300dl
from p300dl import P300Error
from p300dl.experiments.config.compose import choices
from p300dl.models.targets import code_fingerprint
from p300dl.training.devices import usable_gpu
from p300dl.training.fit import make_trainer, n_epochs
from p300dl.training.settings import Components, TrainerSettings

SMALL = ("model=conv1d", "trainer.max_epochs=3")
WITNESS = "+callbacks.mine._target_=training_support.Witness"


def test_the_optimizer_and_the_schedule_are_those_of_the_config(short, tmp_path, notes):
    fit(short, tmp_path, *SMALL, WITNESS, "optimizer=sgd", "scheduler=cosine", "optimizer.lr=0.01")
    (optimizer,), steps = notes["trainer"][0].optimizers, np.arange(len(notes["rate"]))
    assert (type(optimizer), optimizer.param_groups[0]["momentum"]) == (torch.optim.SGD, 0.9)
    np.testing.assert_allclose(notes["rate"], 0.005 * (1 + np.cos(np.pi * steps / len(steps))))


def test_a_scheduler_without_a_length_steps_by_epoch(short, tmp_path, notes):
    step = ["scheduler._target_=torch.optim.lr_scheduler.StepLR", "+scheduler.step_size=1"]
    fit(short, tmp_path, *SMALL, WITNESS, *step, "optimizer._target_=torch.optim.Adagrad")
    assert list(dict.fromkeys(notes["rate"])) == pytest.approx([0.015, 0.0015, 0.00015])
    assert notes["trainer"][0].optimizers[0].defaults["weight_decay"] == 0


@pytest.mark.parametrize(
    "choice",
    [f"{group}={name}" for group in ("optimizer", "scheduler", "callbacks", "augmentation") for name in choices(group)],
)
def test_every_shipped_choice_trains(short, tmp_path, choice):
    _, history = fit(short, tmp_path, *SMALL, choice)
    assert history[-1]["train/loss"] < history[0]["train/loss"]
    assert ("lr-AdamW" in history[-1]) == (choice == "callbacks=lr_monitor")


@pytest.mark.parametrize(
    "choice",
    ["scheduler=plateau", "+callbacks.stop={_target_:lightning.pytorch.callbacks.EarlyStopping,monitor:val/loss}"],
)
def test_without_validation_acts_a_fit_runs_to_its_end(short, tmp_path, choice):
    assert len(fit(short, tmp_path, *SMALL, choice, n_validation=0)[1]) == 3


def test_a_fit_is_made_of_lightnings_own_parts_and_hides_no_warning(short, tmp_path, notes):
    with pytest.warns(UserWarning, match="from the loss"):
        fit(short, tmp_path, *SMALL, WITNESS, "+loss._target_=training_support.complaining_loss")
    (trainer,) = notes["trainer"]
    assert type(trainer.lightning_module) is p300dl.SelectionModule and type(trainer.logger) is CSVLogger
    assert type(trainer.early_stopping_callback) is EarlyStopping and trainer.checkpoint_callback.best_model_path


def test_the_best_epochs_weights_are_kept_beside_a_users_own_checkpoint_and_stopping(short, tmp_path):
    theirs = f"{{_target_:lightning.pytorch.callbacks.ModelCheckpoint,monitor:val/flash_loss,dirpath:{tmp_path}/own}}"
    stop = "{_target_:lightning.pytorch.callbacks.EarlyStopping,monitor:val/flash_loss,patience:2}"
    options = [
        "model=mlp",
        "model.dropout=0",
        "trainer.weight_decay=0",
        f"+callbacks.a={theirs}",
        f"+callbacks.b={stop}",
    ]
    network, history = fit(short, tmp_path, *options)
    losses, (path,) = [epoch["val/flash_loss"] for epoch in history], (tmp_path / "own").iterdir()
    assert len(losses) == np.argmin(losses) + 3 < 10
    assert same_weights(network.module, p300dl.SelectionModule.load_from_checkpoint(path).network)


@pytest.mark.parametrize("accelerator", ["auto", "gpu"])
def test_a_gpu_that_runs_no_kernel_falls_back_to_the_cpu(monkeypatch, caplog, accelerator):
    def no_kernel(*shape, ones=torch.ones, **options):
        if options.get("device") == "cuda":
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device")
        return ones(*shape, **options)

    with monkeypatch.context() as broken:
        broken.setattr(torch, "ones", no_kernel)
        broken.setattr(torch.cuda, "is_available", lambda: True)
        broken.setattr("p300dl.training.fit.usable_gpu", usable_gpu.__wrapped__)
        trainer = make_trainer(TrainerSettings(accelerator=accelerator), Components(), [])
    assert trainer.strategy.root_device.type == "cpu"
    assert "no kernel image" in caplog.text and "runs on the CPU" in caplog.text


@pytest.mark.parametrize(
    ("n_people", "options", "passes"),
    [(1, {}, 10), (3, {}, 4), (3, {"max_epochs": 7}, 7), (3, {"step_budget": 10}, 2)],
)
def test_other_people_are_passed_over_less_often(n_people, options, passes):
    people = p300dl.load_people([p300dl.simulate(person, n_acts=4, n_rounds=6) for person in range(n_people)])
    data = p300dl.ActDataModule.from_people(people, test_acts=0, batch_size=1)
    assert n_epochs(data, TrainerSettings(**options)) == passes


def test_a_callback_can_log_and_stop_the_fit(short, tmp_path, notes):
    _, history = fit(short, tmp_path, *SMALL, WITNESS, "+callbacks.mine.stop_in=1")
    assert [epoch["mine"] for epoch in history] == [7, 7]


def test_ones_own_loss_trains_and_validates(short, tmp_path):
    own = ["+loss._target_=training_support.constant_loss", "+loss.value=2.5"]
    _, history = fit(short, tmp_path, *SMALL, *own)
    assert {epoch[name] for epoch in history for name in ("train/loss", "val/loss")} == {2.5}
    _, history = fit(short, tmp_path / "torch", *SMALL, "+loss._target_=torch.nn.BCEWithLogitsLoss")
    assert history[-1]["val/auc"] > 0.7


def test_an_augmentation_sees_training_epochs_only(short, tmp_path):
    network, history = fit(short, tmp_path, *SMALL, "+augmentation._target_=training_support.blank_out")
    assert not network.module.linear.weight.any()
    assert history[-1]["val/auc"] != 0.5


@pytest.mark.parametrize(("model", "precision"), [("eegnet", "bf16-mixed"), ("conv1d", "16-mixed"), ("mlp", "64-true")])
def test_any_precision_trains_with_clipping(short, tmp_path, notes, model, precision):
    passed = [f"+trainer.precision={precision}", "+trainer.gradient_clip_val=1", "trainer.accelerator=cpu"]
    network, history = fit(short, tmp_path, f"model={model}", "trainer.max_epochs=3", WITNESS, *passed)
    assert (notes["trainer"][0].gradient_clip_val, notes["trainer"][0].precision[-7:]) == (1, precision[-7:])
    assert history[-1]["train/loss"] < history[0]["train/loss"]
    assert network(torch.zeros(1, 8, 25)).dtype == torch.float32


def test_lightnings_limits_pass_through(short, tmp_path, notes):
    limits = ["+trainer.max_steps=20", "+trainer.check_val_every_n_epoch=2", "+trainer.num_sanity_val_steps=1"]
    _, history = fit(short, tmp_path, "model=conv1d", WITNESS, *limits)
    assert len(notes["rate"]) == 20
    assert ["val/loss" in epoch for epoch in history] == [False, True, False]


def test_keeping_the_last_weights_never_stops_early(short, tmp_path, notes):
    options = [*SMALL, WITNESS, "trainer.patience=1", "+loss._target_=training_support.constant_loss"]
    assert len(fit(short, tmp_path / "best", *options)[1]) == 2
    network, history = fit(short, tmp_path / "last", *options, "trainer.keep=last")
    assert len(history) == 3 and same_weights(network, notes["trainer"][1].lightning_module.network)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA GPU")
@pytest.mark.parametrize("precision", ["32-true", "16-mixed"])
def test_a_fit_on_a_gpu_hands_back_a_network_on_the_cpu(short, tmp_path, notes, precision):
    options = [WITNESS, "augmentation=noise", f"+trainer.precision={precision}", "+trainer.gradient_clip_val=1"]
    network, history = fit(short, tmp_path, *options)
    assert notes["trainer"][0].strategy.root_device.type == "cuda"
    assert max(epoch["val/auc"] for epoch in history) > 0.7
    assert network(torch.zeros(1, 8, 25)).device.type == "cpu"


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("optimizer._target_=torch.optim.SDG", "optimizer._target_ is 'torch.optim.SDG'.*Did you mean SGD"),
        ("optimizer=sgd +optimizer.momentun=0", "optimizer.momentun is not an option of SGD.*momentum"),
        ("optimizer.lr=-1", "optimizer: .* cannot be built.*Invalid learning rate"),
        ("optimizer._target_=torch.optim.SparseAdam", "The optimizer failed on a trial batch"),
        ("scheduler._target_=torch.optim.lr_scheduler.StepLR", r"step_size.*\+scheduler.NAME=VALUE"),
        ("scheduler=plateau scheduler.monitor=val_loss", "Did you mean val/loss"),
        ("+callbacks.a._target_=no_such.Thing", "callbacks.a._target_ is 'no_such.Thing', which cannot be imported"),
        ("+callbacks.a._target_=torch.nn.ReLU", "callbacks.a._target_ .* must be a .*Callback"),
        ("+callbacks.a.patience=1", "callbacks.a has no _target_"),
        ("+callbacks.a={_target_:lightning.pytorch.callbacks.EarlyStopping,monitor:auc}", "Did you mean val/auc"),
        ("+loss.gamma=2", "loss.gamma is not an option"),
        ("+loss._target_=torch.nn.ReLU", "The loss .* failed on a trial batch"),
        ("+augmentation.a._target_=training_support.shorten", "augmentation.a must return a tensor of its input's"),
        ("+trainer.gradient_clip=1", "trainer.gradient_clip is not an option.*gradient_clip_val"),
        ("+trainer.precision=12", "trainer.precision=12 is not available"),
        ("+model.filtres=3", "model.filtres is not an option.*filters"),
        ("+logger._target_=torch.nn.ReLU", "must be a Lightning Logger"),
        ("logger=csv +logger.every=2", "logger.every is not an option"),
        ("model=none trainer.init_from=standard8", "trainer.init_from cannot take effect"),
    ],
)
def test_a_wrong_target_or_argument_is_named_before_any_training(short, overrides, message):
    with pytest.raises(P300Error, match=message):
        prepared(short, "model=conv1d", *overrides.split())


def test_a_cluster_is_not_asked_for_its_gpus_here(short):
    assert prepared(short, "model=conv1d", "executor=ray", "trainer.accelerator=gpu")[0].trainer.accelerator == "gpu"


def test_a_refused_run_leaves_no_folder(tmp_path, capsys):
    status, _, error = cli(capsys, "train", *QUICK, "+callbacks.a._target_=a.B", f"output_dir={tmp_path / 'out'}")
    assert status == 1 and "callbacks.a._target_" in error and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        ("protocol=cross_dataset protocol.source=standard8 trainer.finetune=true", "trainer.finetune"),
        ("model=lda optimizer=sgd", "optimizer"),
        ("model=conv1d +loss._target_=torch.nn.BCEWithLogitsLoss loss.act_weight=1", "loss.act_weight"),
        ("model=conv1d optimizer.lr=0.1 trainer.learning_rate=0.2", "trainer.learning_rate"),
        ("model=conv1d optimizer=sgd trainer.weight_decay=0.2", "trainer.weight_decay"),
    ],
)
def test_an_option_that_cannot_take_effect_gets_a_warning(short, caplog, overrides, key):
    prepared(short, *overrides.split())
    assert f"{key} cannot take effect" in caplog.text


def test_fine_tuning_on_one_act_has_nothing_to_validate_on(tmp_path):
    options = ["protocol=cross_subject", "protocol.calibration_acts=1", "protocol.curve=[]", "dataset.n_acts=3"]
    result = p300dl.train(*QUICK, *options, "head=none", "trainer.members=1", "baselines=[]", f"output_dir={tmp_path}")
    assert math.isfinite(result.metrics["mean"]["auc"])


RESUMABLE = ("model=conv1d", "trainer.max_epochs=4", "trainer.checkpoint_seconds=0", WITNESS)


def interrupted(recording, folder, notes, *overrides):
    notes["interrupt"] = [2]
    with pytest.raises(KeyboardInterrupt):
        fit(recording, folder, *overrides)
    notes.clear()


def test_loader_workers_and_an_augmentation_resume_to_the_same_weights(short, tmp_path, notes):
    options = [*RESUMABLE, "augmentation=noise", "trainer.keep=last"]
    whole, _ = fit(short, tmp_path / "whole", *options)
    interrupted(short, tmp_path, notes, *options, "trainer.num_workers=1")
    resumed, history = fit(short, tmp_path, *options, "trainer.num_workers=1")
    loader = notes["trainer"][0].train_dataloader
    assert isinstance(loader, DataLoader) and loader.num_workers == 1
    assert notes["epoch"] == [2, 3] and same_weights(resumed, whole)
    assert [epoch["epoch"] for epoch in history] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("last.ckpt", "truncated"),
        ("last.ckpt", "other"),
        ("best.ckpt", "truncated"),
        ("done.pt", "empty"),
        ("done.pt", "changed"),
    ],
)
def test_a_damaged_file_costs_only_its_fit(short, tmp_path, notes, caplog, name, damage):
    whole, _ = fit(short, tmp_path, *RESUMABLE)
    (path,) = tmp_path.rglob(name)
    if name != "done.pt":
        path.with_name("done.pt").unlink()
    content, middle = path.read_bytes(), path.stat().st_size // 2
    changed = content[:middle] + bytes(byte ^ 1 for byte in content[middle : middle + 200]) + content[middle + 200 :]
    path.write_bytes({"truncated": content[:middle], "changed": changed}.get(damage, b""))
    if damage == "other":
        torch.save([1], path)
    assert same_weights(fit(short, tmp_path, *RESUMABLE)[0], whole)
    assert f"{name} is damaged" in caplog.text


NETWORK = """
import torch
class Net(torch.nn.Module):
    def __init__(self, n_chans, n_times):
        super().__init__()
        self.linear = torch.nn.Linear(n_chans * n_times, 1)
    def forward(self, epochs):
        from edited_layers import GAIN
        return GAIN * self.linear(epochs.flatten(1))
"""


@pytest.mark.parametrize("edited", [None, "edited_net", "edited_layers"])
def test_weights_are_reused_until_the_networks_code_is_edited(short, tmp_path, monkeypatch, notes, edited):
    sources = {"edited_net": NETWORK, "edited_layers": "GAIN = 1.0\n"}
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for is_rerun in (False, True):
        for name, source in sources.items():
            is_edited = is_rerun and name == edited
            (tmp_path / f"{name}.py").write_text(
                source.replace("1.0", "2.0").replace("N *", "N +") if is_edited else source
            )
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        fit(short, tmp_path, "model=custom", "model._target_=edited_net.Net", "trainer.max_epochs=1", WITNESS)
    assert len(notes["trainer"]) == (2 if edited else 1)


def test_a_class_without_a_file_has_a_fingerprint_too(monkeypatch):
    def fingerprint(source):
        monkeypatch.setitem(sys.modules, "notebook", types.ModuleType("notebook"))
        exec(source, vars(sys.modules["notebook"]))
        return code_fingerprint({"model": {"_target_": "notebook.Net"}})

    assert (
        fingerprint(NETWORK) == fingerprint(f"# a comment\n{NETWORK}") != fingerprint(NETWORK.replace(", 1)", ", 2)"))
    )
    assert code_fingerprint({"_target_": "p300dl.models.networks.Conv1D"}) == ""


@pytest.mark.parametrize(
    ("folder", "is_the_users"), [("site-packages", False), ("dist-packages", False), ("lab", True)]
)
def test_libraries_from_outside_the_environment_are_not_part_of_a_fingerprint(
    folder, is_the_users, tmp_path, monkeypatch
):
    (library := tmp_path / folder).mkdir()
    (tmp_path / "borrowing_net.py").write_text("class Net:\n    def build(self):\n        import borrowed\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(library)
    monkeypatch.delitem(sys.modules, "borrowing_net", raising=False)
    fingerprints = set()
    for version in (1, 2):
        (library / "borrowed.py").write_text(f"VERSION = {version}\n")
        importlib.invalidate_caches()
        fingerprints.add(code_fingerprint({"model": {"_target_": "borrowing_net.Net"}}))
    assert len(fingerprints) == (2 if is_the_users else 1)

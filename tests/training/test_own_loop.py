"""SelectionModule and ActDataModule in a Lightning script of one's own."""

from dataclasses import replace

import lightning
import numpy as np
import pytest
import torch
from support import all_logits
from torch.utils.data import DataLoader

import p300dl
from p300dl import ActDataModule, HierarchicalLoss, P300Error, SelectionModule
from p300dl.decoding.provenance import seen_among
from p300dl.models.networks import MLP, Conv1D, eegnet

QUIET = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar", "enable_model_summary"), False)


@pytest.fixture(scope="module")
def recordings():
    return [p300dl.simulate(person, n_acts=7, n_rounds=6, strength=2) for person in range(4)]


@pytest.fixture(scope="module")
def people(recordings):
    return p300dl.load_people(recordings)


@pytest.fixture(scope="module")
def data(people):
    return ActDataModule.from_people(people, validation_people=["simulated-3"], test_people=["simulated-4"])


def trained(module, data, **options):
    trainer = lightning.Trainer(accelerator="cpu", num_sanity_val_steps=0, **QUIET, **({"max_epochs": 4} | options))
    trainer.fit(module, data)
    return trainer


def test_people_are_held_out_whole_and_no_scaler_sees_a_test_act(people, data):
    owner = {act.store: person.id[-1] for person in people.members for act in person.acts}
    parts = [[(owner[act.store], act.id) for act in part.acts] for part in (data.train, data.validation, data.test)]
    assert parts[0] == [(person, act) for person in "12" for act in range(7)]
    assert parts[1:] == [[("3", act) for act in range(7)], [("4", act) for act in range(1, 7)]]
    last = people.members[3]
    fewer = replace(people, members=[*people.members[:3], replace(last, acts=last.acts[:2])])
    again = ActDataModule.from_people(fewer, test_people=[last.id])
    np.testing.assert_array_equal(again.test.scalings[-1].gain, data.test.scalings[-1].gain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test_people": ["nobody"]}, "test_people is 'nobody', but it must be one of simulated-1"),
        ({"test_people": "simulated-2", "validation_people": ["simulated-2"]}, "both name simulated-2"),
        ({"test_people": [f"simulated-{person + 1}" for person in range(4)]}, "no one to train on"),
    ],
)
def test_a_wrong_choice_of_people_is_named(people, options, message):
    with pytest.raises(P300Error, match=message):
        ActDataModule.from_people(people, **options)


def test_a_subclass_gets_the_network_that_it_passed_in_even_with_lazy_layers(data):
    class WithHead(SelectionModule):
        def __init__(self, encoder):
            super().__init__(encoder)
            self.head = torch.nn.Linear(5, 1)

        def forward(self, batch):
            return self.head(self.network(batch["epochs"].flatten(2)))[..., 0]

    encoder, lazy = torch.nn.Linear(200, 5), torch.nn.Sequential(torch.nn.Flatten(), torch.nn.LazyLinear(1))
    for module, network in ((WithHead(encoder), encoder), (SelectionModule(lazy), lazy)):
        assert trained(module, data, max_epochs=2).callback_metrics["val/auc"] > 0.6
        assert module.network is network


def test_predict_gives_each_test_acts_logits(data):
    module = SelectionModule(Conv1D(8, 25))
    assert type(module.network) is Conv1D
    trainer = trained(module, data, max_epochs=1, precision="bf16-mixed", gradient_clip_val=1)
    assert all(isinstance(getattr(data, f"{part}_dataloader")(), DataLoader) for part in ("train", "val", "test"))
    (logits,) = trainer.predict(module, data)
    first = data.test[0]
    assert len(logits) == len(data.test)
    torch.testing.assert_close(
        logits[0][: len(first["mask"])], module.network.eval()(first["epochs"]), atol=0.05, rtol=0.05
    )
    torch.testing.assert_close(trainer.predict(module, data.test_dataloader())[0], logits)


@pytest.mark.parametrize("make", [lambda: MLP(8, 25, (6, 4), dropout=0.4), lambda: eegnet(8, 25, 32.0, F1=2)])
def test_a_checkpoint_builds_its_module_again(data, tmp_path, make):
    module = SelectionModule(make(), HierarchicalLoss(act_weight=0.5), learning_rate=0.002)
    trained(module, data, max_steps=2).save_checkpoint(tmp_path / "own.ckpt")
    again = SelectionModule.load_from_checkpoint(tmp_path / "own.ckpt", weight_decay=0.1)
    assert (again.learning_rate, again.weight_decay, again.loss.act_weight) == (0.002, 0.1, 0.5)
    assert repr(again.network) == repr(module.network)
    batch = next(iter(data.test_dataloader()))
    torch.testing.assert_close(again.eval()(batch), module.eval()(batch))


def test_a_network_that_cannot_be_described_is_asked_for_and_a_checkpoint_runs_no_code(data, tmp_path):
    def make():
        return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(200, 1))

    module, path = SelectionModule(make()), tmp_path / "own.ckpt"
    trained(module, data, max_steps=1).save_checkpoint(path)
    with pytest.raises(P300Error, match=r"network=MyNet"):
        SelectionModule.load_from_checkpoint(path)
    again = SelectionModule.load_from_checkpoint(path, network=make())
    torch.testing.assert_close(again.state_dict(), module.state_dict())

    content, spec = torch.load(path, weights_only=True), {"_target_": "os.mkdir", "path": str(tmp_path / "made")}
    for changed, message in (
        ({"p300dl": content["p300dl"] | {"network": (spec, ["Cz"], 25, 32.0)}}, "not a torch.nn.Module"),
        ({"hyper_parameters": {"_instantiator": "os.mkdir"}}, "names a function to call"),
        ({"p300dl": {"format": 99}}, "format version 99"),
    ):
        torch.save(content | changed, path)
        with pytest.raises(P300Error, match=message):
            SelectionModule.load_from_checkpoint(path)
    assert not (tmp_path / "made").exists()


def test_to_model_gives_a_population_that_calibrates_to_a_newcomer(recordings, data, tmp_path):
    module = SelectionModule(Conv1D(8, 25))
    trained(module, data)
    model = p300dl.load_model(p300dl.save_model(p300dl.to_model(module, data), tmp_path / "own.onnx"))
    epochs = data.test[0]["epochs"]
    np.testing.assert_allclose(model.network(epochs.numpy()), module.network.eval()(epochs).detach(), atol=1e-4)
    assert model.about["simulated"] and model.about["fitted_on"] == [f"simulated-{person + 1}" for person in range(3)]
    assert (len(seen_among(model.about, data.train.acts)), len(seen_among(model.about, data.test.acts))) == (14, 0)
    assert p300dl.evaluate(p300dl.calibrate(recordings[3], model, acts=2), recordings[3])["mean"]["auc"] > 0.8


def test_to_model_gives_one_person_a_model_that_owes_nothing_to_the_test_acts(recordings, people):
    person = people.members[0]
    module, models = SelectionModule(Conv1D(8, 25)), []
    for last in (person.acts[-1], person.acts[-1].with_target(-1)):
        alone = replace(people, members=[replace(person, acts=[*person.acts[:-1], last])])
        data = ActDataModule.from_people(alone, validation_acts=2)
        if not models:
            trained(module, data)
        models.append(p300dl.to_model(module, data))
    np.testing.assert_array_equal(*(all_logits(p300dl.decode(model, recordings[0])) for model in models))
    assert len(seen_among(models[0].about, data.test.acts)) == 0
    assert p300dl.evaluate(models[0], recordings[0])["mean"]["auc"] > 0.8
    with pytest.raises(P300Error, match="needs labelled acts that the network was not trained on"):
        p300dl.to_model(module, ActDataModule.from_people(alone, validation_acts=0))

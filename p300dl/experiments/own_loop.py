"""From a network that was trained in a Lightning script of one's own to a whole model."""

import copy
from dataclasses import replace

import numpy as np

from p300dl.core.errors import P300Error, require
from p300dl.decoding.calibration.person import calibrated, has_both_classes
from p300dl.decoding.calibration.population.pretraining import Subject, blank_model, fit_population
from p300dl.decoding.calibration.response.head import HeadSettings
from p300dl.decoding.model import Model, Network
from p300dl.decoding.provenance import with_seen
from p300dl.experiments.evaluation.pipelines import with_fixed_latency, with_network
from p300dl.models.causality import require_causal
from p300dl.models.member import Member
from p300dl.training.datamodule import ActDataModule
from p300dl.training.ensemble import Ensemble
from p300dl.training.export import TOLERANCE, network_difference, to_onnx
from p300dl.training.module import SelectionModule


def to_model(module: SelectionModule, data: ActDataModule) -> Model:
    """Give a trained network a personal head and a temperature, as ``p300dl train`` does.

    The head learns from the training and validation acts. The network's weight and the temperature come from the
    validation acts alone, and the test acts are not used.

    Parameters
    ----------
    module
        With the weights to ship. It is left as it is.
    data
        What it was trained on, from :meth:`ActDataModule.from_people`, with validation acts or people.

    Returns
    -------
    A model for :func:`save_model`, :func:`calibrate` and :func:`decode`: personal for one person, and else a
    population's.
    """
    require(isinstance(module, SelectionModule), "module", type(module).__name__, "a trained SelectionModule")
    if not isinstance(data, ActDataModule) or data.people is None:
        raise P300Error("data must come from ActDataModule.from_people, which knows its people and their channels.")
    held_out = data.validation.acts
    if not has_both_classes(held_out):
        raise P300Error(
            "to_model needs labelled acts that the network was not trained on, to fit its temperature. Give "
            "from_people validation_acts or validation_people."
        )
    acts: dict[str, list] = {}
    for person, subject in (*data.parts["train"].items(), *data.parts["validation"].items()):
        acts.setdefault(person, []).extend(subject.acts)
    network, people = _exported(module, data), list(acts.values())
    blank = with_network(blank_model(data.people.frontend, data.people.signal, HeadSettings()), network)
    if len(people) == 1:
        unseen = {index: network for index, act in enumerate(people[0]) if act in held_out}
        model = calibrated(with_fixed_latency(blank), people[0], unseen).model
    else:
        subjects = [Subject.of(own, blank.frontend) for own in people]
        model, _ = fit_population(blank, subjects, lambda _: network, held_out=held_out)
    bare = module.network.module if isinstance(module.network, Member) else module.network
    about = {"simulated": data.people.simulated, "model": type(bare).__name__, "fitted_on": list(acts)}
    return replace(model, about=with_seen(about, (act for own in people for act in own)))


def _exported(module: SelectionModule, data: ActDataModule) -> Network:
    """The network as ONNX, checked against torch on a validation act."""
    act, network = data.validation[0], copy.deepcopy(module.network).cpu().float().eval()
    member = network if isinstance(network, Member) else Member(network, act["channel_positions"]).eval()
    ensemble, epochs = Ensemble([member]), act["epochs"].numpy()
    if not np.isfinite(ensemble(epochs)).all():
        raise P300Error("The network gives NaN, so its training diverged. Train it again, at a lower learning_rate.")
    require_causal(member.module, *epochs.shape[1:])
    exported = to_onnx(ensemble, epochs.shape[1:])
    if not network_difference(ensemble, exported, epochs) <= TOLERANCE:
        raise P300Error(
            f"As ONNX, {type(member.module).__name__} gives other logits than in torch. Check that it "
            "gives the same logit for a flash in any batch, and at every call."
        )
    return exported
